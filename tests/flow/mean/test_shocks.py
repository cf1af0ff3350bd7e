"""Mean flows with a normal shock at Mach 2."""

import numpy as np
import pytest
from volume_files import add, box, cells_of, named, probes, saved, vtk_mesh

SCALES = dict.fromkeys(["velocity_scale", "density_scale", "temperature_scale"], 1)
NAMES = ["rho", "u", "v", "w", "T"]


def shocked(distance, width=1e-9):
    """[..., (ρ, u, v, w, T)], with the total temperature and the mass flux constant."""
    u = 1 - 0.625 * (1 + np.tanh(distance / width)) / 2
    return np.stack([1 / u, u, 0 * u, 0 * u, 1 + 0.8 * (1 - u**2)], axis=-1)


def data(layout, folder):
    grid = box(31, 9, 5)
    if layout in ("tetrahedra", "cells"):
        kind, points = "hexahedron" if layout == "cells" else "tetra", grid.reshape(-1, 3)
        cells = cells_of(grid, kind)
        mesh = vtk_mesh(points, cells, kind, lambda at: shocked(behind(at))[:, 1:4], centred=layout == "cells")
        state = shocked(behind(points[cells].mean(axis=1) if layout == "cells" else points))
        for name in ("rho", "T"):
            add(mesh.GetCellData() if layout == "cells" else mesh.GetPointData(), name, state[:, NAMES.index(name)])
        return saved(folder / "mean.vtu", mesh)
    places = {"volume": grid, "grid": grid[:, :, 0, :2], "triangles": probes(600, seed=1)[:, :2]}[layout]
    return named(places, "xyz"[: places.shape[-1]]) | named(shocked(behind(places)), NAMES)


def behind(places):
    return places[..., 0] - 0.9 - 0.3 * places[..., 1]


@pytest.mark.parametrize(
    ("layout", "axes"), [("grid", 2), ("triangles", 2), ("volume", 3), ("tetrahedra", 3), ("cells", 3)]
)
def test_a_shock_does_not_ring(bench, layout, axes):
    places = probes(3000)[:, :axes]
    mean = bench.load(data(layout, bench.folder), mach=2, axes=axes, **SCALES)
    state, (ahead, after) = mean.at(places, bench.report), shocked(np.array([-1, 1]))
    assert (state > np.minimum(ahead, after) - 1e-4).all() and (state < np.maximum(ahead, after) + 1e-4).all()
    is_clear = abs(behind(places)) > 0.3
    assert state[is_clear] == pytest.approx(shocked(behind(places[is_clear])), abs=1e-3)
    assert "overshoot" not in bench.log


def test_a_boundary_layer_under_a_shock_keeps_its_order(bench):
    def layered(places):
        return shocked(places[..., 0] - 1.03) * np.tanh(5 * places[..., 1:2]) ** [0, 1, 0, 0, 0]

    grid, places = box(31, 25, 2)[:, :, 0, :2], np.column_stack([np.full(50, 13 / 15), np.linspace(0, 1, 50)])
    mean = bench.load(named(grid, "xy") | named(layered(grid), NAMES), mach=2, **SCALES)
    assert mean.at(places) == pytest.approx(layered(places), abs=3e-5)


@pytest.mark.parametrize(
    ("spacing", "reynolds", "span", "fault"),
    [
        (0.1, 1e4, {}, "coarse"),
        (0.1, 1e4, {"z": [0, 0.2], "dz": 0.1}, "coarse"),
        (0.02, 1e4, {}, None),
        (0.004, 1e4, {}, "fine"),
        (0.004, 100, {}, None),  # viscosity makes it as thick
    ],
)
def test_the_check_compares_the_grid_with_the_shock(prepared, tmp_path, spacing, reynolds, span, fault):
    grid = box(101, 5, 2)[:, :, 0, :2]
    np.savez(tmp_path / "mean.npz", **named(grid, "xy"), **named(shocked(grid[..., 0] - 1.03, 0.025), NAMES))
    prepared(
        flow={"reynolds": reynolds, "mach": 2, "file": "mean.npz"},
        mean=SCALES,
        grid={"kind": "rectangle", "x": [0.6, 1.4], "dx": spacing, "y": [0, 1], "dy": 0.25} | span,
        boundary={"bottom": "symmetry", "top": "symmetry"},
    )
    found = [line for line in prepared.lines if "for the shock in the mean flow" in line]
    assert [f"too {fault} " in line and "at (1.0" in line for line in found] == [True] * bool(fault)
