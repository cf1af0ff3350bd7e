"""Cases whose mean flow is a volume, or a plane in a volume."""

import csv

import numpy as np
import pytest
from volume_files import WRITERS, axes_of, box, cells_of, named, parabola, product, saved, swirl, vtk_mesh, warped
from volumes import write_tetrahedra

from randres_hpc.errors import InputError

SPAN = {"z": [0, 1], "dz": 0.25}
BOX = {"kind": "rectangle", "order": 3, "x": [0, 2], "dx": 0.5, "y": [0, 1], "dy": 0.25} | SPAN
OPEN = dict.fromkeys(("left", "right", "bottom", "top"), "farfield")
WALLS = {"left": "periodic", "right": "periodic", "bottom": "wall", "top": "wall"}


def flow_of(path, **keys):
    return {"file": str(path), "reynolds": 50, "mach": 0, **keys}


def error(flow, exact):
    return abs(flow.fields[:, flow.case.flow.equations.unknowns.velocity] - exact(flow.mesh.positions)).max()


def streaks(places):
    """Periodic over 1 in z, between walls at y = 0 and 1."""
    y, z = places[..., 1], places[..., 2]
    return np.array([1, 0, 0]) * (4 * y * (1 - y) * (1 + 0.2 * np.sin(2 * np.pi * z)))[..., None]


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["hdf5", "pvtu", "vts"])
def test_the_fields_are_the_same_on_any_number_of_ranks(prepared, comm, shared_tmp_path, kind):
    grid = box(25, 7, 17)[:, :, : -1 if kind == "hdf5" else None]
    path = comm.bcast(comm.rank == 0 and WRITERS[kind](shared_tmp_path, grid, swirl, kind == "pvtu"))
    tables = {"flow": flow_of(path), "grid": BOX, "boundary": OPEN}
    alone, flow = prepared(**tables), prepared(comm, **tables)
    assert error(alone, swirl) < (1e-2 if kind == "pvtu" else 5e-4)
    assert flow.fields == pytest.approx(alone.fields[flow.mesh.numbers], abs=1e-12)
    assert any("each rank reads" in line for line in prepared.lines) == (comm.size > 1 and kind != "vts")


@pytest.mark.parametrize(
    ("kind", "centred"),
    [
        ("vtr", True),
        ("table", False),
        ("polyhedra", True),
        ("pvtu", False),
        ("multiblock", False),
        ("tecplot bricks", True),
    ],
)
def test_a_volume_is_its_own_grid(prepared, tmp_path, kind, centred):
    path = WRITERS[kind](tmp_path, box(7, 5, 9), streaks, centred)
    flow = prepared(
        flow=flow_of(path), boundary=WALLS | {"front": "periodic", "back": "periodic"}, mean={"velocity_scale": 1}
    )
    assert flow.mesh.dimension == 3 and np.ptp(flow.mesh.points, axis=0) == pytest.approx([2, 1, 1])
    assert error(flow, streaks) < (0.05 if centred else 1e-12)
    assert any("its own cells are a three-dimensional grid" in line for line in prepared.lines)


def test_a_fourier_grid_gets_the_cell_that_ends_its_period(prepared, tmp_path):
    path = WRITERS["hdf5"](tmp_path, box(4, 5, 13)[:, :, :-1], streaks)
    flow = prepared(flow=flow_of(path), boundary=WALLS | {"front": "periodic", "back": "periodic"})
    assert np.ptp(flow.mesh.points, axis=0) == pytest.approx([2, 1, 1]) and error(flow, streaks) < 1e-12
    assert not [line for line in prepared.lines if "warning" in line]


def test_a_masked_body_is_a_boundary_of_the_own_grid(prepared, tmp_path):
    grid = product(np.arange(9.0), np.arange(8.0), np.arange(7.0))
    distance = abs(grid - [3, 3, 3]).max(axis=-1, keepdims=True)
    values = np.where(distance < 1, np.nan, np.minimum(distance - 1, 1) * [1, 0, 0])
    np.savez(tmp_path / "mean.npz", **axes_of(grid), **named(values, "uvw"))
    boundary = OPEN | {"front": "farfield", "back": "farfield", "body": "wall"}
    flow = prepared(flow=flow_of(tmp_path / "mean.npz"), boundary=boundary, mean={"fill_holes": 0})
    assert (flow.mesh.faces.name == "body").sum() == 24 and len(flow.mesh.elements) == 8 * 7 * 6 - 8


def test_a_mesh_file_in_the_datas_units_with_an_eddy_viscosity(prepared, tmp_path):
    grid = warped(box(6, 6, 6))
    fields = named(30 * grid, "xyz") | named(2 * parabola(grid), "uvw") | {"nut": 0.6 * grid[..., 2]}
    np.savez(tmp_path / "mean.npz", **fields)
    mesh = write_tetrahedra(tmp_path / "box.msh", *(np.linspace(0, end, 3) for end in (60, 30, 30)))
    flow = prepared(
        flow=flow_of(tmp_path / "mean.npz", eddy_viscosity="nut"),
        grid={"kind": "mesh", "file": str(mesh), "order": 3},
        boundary=OPEN | {"front": "farfield", "back": "farfield"},
        mean={"length_scale": 30, "velocity_scale": 2, "eddy_viscosity_scale": 60},
    )
    assert error(flow, parabola) < 1e-3 and flow.eddy_viscosity == pytest.approx(
        0.01 * flow.mesh.positions[:, 2], abs=1e-9
    )


def test_a_small_seam_is_not_hidden_by_a_large_one(prepared, tmp_path):
    path = WRITERS["hdf5"](tmp_path, box(9, 5, 13), lambda at: streaks(at) * (1 + 0.05 * at[..., :1]))
    prepared(flow=flow_of(path), grid=BOX | {"dx": 0.125}, boundary=WALLS)
    assert any("give left, right, front and back other conditions" in line for line in prepared.lines)


def test_a_volume_that_is_not_periodic_or_too_narrow_is_told(prepared, tmp_path):
    grid = box(5, 5, 9)
    prepared(flow=flow_of(WRITERS["hdf5"](tmp_path, grid, parabola, True)), grid=BOX, boundary=OPEN)
    assert any("not periodic" in line for line in prepared.lines)
    with pytest.raises(InputError, match=r"The data covers .* z = 0 to 0\.2, the grid"):
        prepared(flow=flow_of(WRITERS["hdf5"](tmp_path, grid * [1, 1, 0.2], parabola)), grid=BOX, boundary=OPEN)
    path = saved(tmp_path / "mean.vtu", vtk_mesh(grid.reshape(-1, 3), cells_of(grid, "tetra"), "tetra", parabola))
    with pytest.raises(InputError, match="three-dimensional already"):
        prepared(flow=flow_of(path), grid=SPAN, boundary=OPEN)


CAVITY = """
omega = 0.5
[flow]
reynolds = 100
mach = 0
[grid]
kind = "rectangle"
order = 3
x = [0, 1]
dx = 0.25
y = [0, 1]
dy = 0.25
[boundary]
left = "wall"
right = "wall"
bottom = "wall"
top = { condition = "wall", u = "16 * x^2 * (1 - x)^2" }
"""


def test_stored_flows_give_the_gain_of_the_computed_one(tmp_path, randres):
    def gain(name, *keys):
        settings = [word for key in keys for word in ("--set", key)]
        done = randres("run", "case.toml", *settings, "--set", f"flow.store={name}", "-o", f"{name}-out", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        with open(tmp_path / f"{name}-out/gains.csv") as stream:
            return float(next(csv.DictReader(stream))["gain"])

    (tmp_path / "case.toml").write_text(CAVITY)
    extruded = "grid.z=[0, 1]", "grid.dz=0.34"
    computed = gain("volume", *extruded)
    stored = max((tmp_path / "volume").glob("*.h5"), key=lambda path: path.stat().st_size)
    assert gain("again", *extruded, f"flow.file={stored}") == pytest.approx(computed, rel=1e-6)
