"""The order of the interpolation in a volume, and how it treats bodies, walls and seams."""

import h5py
import numpy as np
import pytest
from volume_files import (
    WRITERS,
    axes_of,
    box,
    cells_of,
    centres,
    named,
    parabola,
    probes,
    product,
    saved,
    swirl,
    unstructured,
    vtk_mesh,
    warped,
)

from randres_hpc.errors import InputError


def velocity(mean, places, report=None):
    return mean.at(places, report)[:, 1:4]


def listed(points, values):
    return named(np.hstack([points.reshape(-1, 3), values.reshape(-1, 3)]), "xyzuvw")


@pytest.mark.parametrize(
    ("kind", "centred", "order"),
    [("npz", False, 3.7), ("npz", True, 3.5), ("tetra", False, 2.7), ("tetra", True, 2.7), ("hexahedron", True, 2.6),
     ("pyramid", False, 2.7), ("table", False, 2.7)],
)  # fmt: skip
def test_the_order_of_values_and_of_gradients_on_a_curved_grid(bench, kind, centred, order):
    places, step = probes(1000) * 0.98 + 0.01, 3e-3 * np.array([0.5, 0.6, 0.7])
    errors = []
    for size in (9, 17):
        write = WRITERS.get(kind) or (lambda *rest: unstructured(kind, *rest))
        mean = bench.load(write(bench.folder, warped(box(size, size, size + 2 * (size // 8))), swirl, centred), axes=3)
        misses = velocity(mean, np.vstack([places, places + step])) - swirl(np.vstack([places, places + step]))
        errors.append([misses.std(), (misses[:1000] - misses[1000:]).std()])
    of_values, of_gradients = np.log2(np.divide(*errors))
    assert of_values > order and of_gradients > order - 1


@pytest.mark.parametrize(("kind", "centred"), [("hdf5", False), ("layers", False), ("wedge", True), ("tetra", False)])
def test_a_periodic_seam_is_like_any_other_layer(bench, kind, centred):
    """The first two lack their last layer, as Fourier grids do."""
    grid, places = box(7, 8, 17), probes() * [1, 1, 1 / 8] + [0, 0, 15 / 16]
    if kind == "layers":
        grid = product([0], [0], np.arange(16) / 16)[0] + np.unique(probes(300) * [1, 1, 0], axis=0)[:, None]

    def across_seam(shift, periods):
        def flow(at):
            return swirl(at + np.array([0, 0, shift]))

        if kind == "layers":
            source = listed(grid, flow(grid))
        else:
            source = WRITERS[kind](bench.folder, grid[:, :, : -1 if kind == "hdf5" else None], flow, centred)
        at = (places - [0, 0, shift]) % [3, 3, 1]
        return velocity(bench.load(source, axes=3).periodic(np.reshape(periods, (-1, 3))), at)

    inside = across_seam(0.5, [])
    assert abs(across_seam(0, [0, 0, 1.0]) - inside).max() < 1e-9 < 1e-4 < abs(across_seam(0, []) - inside).max()


def ring(radii, count, closed=True):
    """About the z axis."""
    r, angle, z = np.moveaxis(product(radii, np.linspace(0, 2 * np.pi, count + 1), np.linspace(0, 1, 5)), -1, 0)
    return np.stack([r * np.cos(angle), r * np.sin(angle), z], axis=-1)[:, : None if closed else -1]


def layer(places):
    """On a cylinder, and far thinner than the cells are long."""
    x, y, z = np.moveaxis(places, -1, 0)
    speed = np.tanh((np.hypot(x, y) - 1) / 0.01) / np.hypot(x, y)
    return np.stack([-y * speed, x * speed, 0 * z], axis=-1)


def test_thin_cells_follow_a_curved_wall_and_a_ring_is_closed(bench):
    radii = 1 + np.append(0, np.geomspace(2e-4, 0.3, 50))
    grid, places = ring(radii, 64, closed=False), ring(1 + np.linspace(0, 0.03, 16), 97).reshape(-1, 3)
    mean = bench.load(named(grid, "xyz") | named(layer(grid), "uvw"), axes=3, outside="refuse")
    assert abs(velocity(mean, places, bench.report) - layer(places)).max() < 1e-3  # its chords are 0.12 off


def two_sides(places):
    """A parabola on each side of y = 0.5, with nothing in common."""
    return np.where(places[..., 1:2] < 0.5, parabola(places), 0.3 - parabola(places[..., ::-1]) / 2)


@pytest.mark.parametrize("hole", ["nan", "mask", "missing rows", "cells"])
def test_nothing_reaches_through_a_body_one_point_thick(bench, hole):
    grid = box(7, 13, 6, stretch=0)
    is_body, values = abs(grid[..., 1] - 0.5) < 1e-9, two_sides(grid)
    if hole == "nan":
        source = axes_of(grid) | named(np.where(is_body[..., None], np.nan, values), "uvw")
    elif hole == "mask":
        source = axes_of(grid) | named(values * ~is_body[..., None], "uvw") | {"iblank": 1 - is_body}
    elif hole == "cells":
        cells = cells_of(grid, "wedge")
        cells = cells[~is_body.ravel()[cells].any(axis=1)]
        source = saved(bench.folder / "mean.vtu", vtk_mesh(grid.reshape(-1, 3), cells, "wedge", two_sides))
    else:
        source = listed(grid, np.where(is_body[..., None], np.nan, values))
        source = {name: column[~is_body.ravel() | (grid[..., 0].ravel() > 0)] for name, column in source.items()}
    places = probes(2000)
    places = places[abs(places[:, 1] - 0.5) > 0.01]  # up to a cell beyond the last value
    assert abs(velocity(bench.load(source, axes=3), places) - two_sides(places)).max() < 1e-8


def test_the_sides_of_a_thin_plate_stay_apart_in_cell_data(bench):
    grid = box(7, 9, 6, stretch=0)
    points, cells = grid.reshape(-1, 3), cells_of(grid, "hexahedron")
    on_plate = (points[:, 1] == 0.5) & (points[:, 0] > 0)
    is_above = points[cells, 1].mean(axis=1, keepdims=True) > 0.5
    cells = np.where(on_plate[cells] & is_above, cells + len(points), cells)
    data = vtk_mesh(np.vstack([points, points]), cells, "hexahedron", two_sides, centred=True)
    places = probes() * [0.3, 0.1, 1] + [1.4, 0.45, 0]
    mean = bench.load(saved(bench.folder / "mean.vtu", data), axes=3)
    assert abs(velocity(mean, places) - two_sides(places)).max() < 1e-8


def test_a_body_among_scattered_points_is_found_and_its_wall_stays_at_rest(bench):
    def flow(places):
        return np.array([1, 0.2, 0.1]) * (1 - 0.25 / (places**2).sum(axis=1, keepdims=True)).clip(min=0) * 1.1

    random = np.random.default_rng(0)
    cloud, wall = random.uniform(-0.8, 0.8, (4000, 3)), random.standard_normal((300, 3))
    cloud, wall = cloud[np.linalg.norm(cloud, axis=1) > 0.55], wall / np.linalg.norm(wall, axis=1, keepdims=True) / 2
    mean = bench.load(listed(np.vstack([cloud, wall]), np.vstack([flow(cloud), 0 * wall])), axes=3, outside="refuse")
    assert abs(velocity(mean, 1.2 * wall, bench.report) - flow(1.2 * wall)).mean() < 0.005  # of 0.34
    with pytest.raises(InputError, match=r"outside the data or in its holes.* z = "):
        mean.at(0 * wall, bench.report)


def test_a_flat_wall_is_at_rest_between_its_points(bench):
    def flow(places):
        return swirl(places) * np.sin(2 * places[..., 1:2])

    mean = bench.load(WRITERS["tetra"](bench.folder, warped(box(6, 6, 6)), flow), axes=3)
    assert not velocity(mean, probes() * [1, 0, 1]).any()


@pytest.mark.parametrize("layout", ["cloud", "layers", "grid"])
def test_a_stored_flow_comes_back_bit_for_bit_at_its_points(bench, layout):
    points = {"cloud": probes(600), "grid": box()}.get(layout)
    if points is None:
        points = np.dstack([np.tile(probes(80)[:, None, :2], (1, 7, 1)), np.tile(np.linspace(0, 1, 7), (80, 1))])
    points = np.unique(points.reshape(-1, 3), axis=0)
    state = np.column_stack([1 + 0.01 * points[:, 0], swirl(points), 1 - 0.02 * points[:, 2]])
    with h5py.File(bench.folder / "flow.h5", "w") as file:
        file.update(named(np.hstack([points, state]), ["x", "y", "z", "rho", "u", "v", "w", "T"]))
    mean = bench.load(bench.folder / "flow.h5", axes=3)
    assert np.array_equal(mean.at(points[::-1], bench.report), state[::-1])
    assert {"cloud": "scattered", "layers": "7 layers of", "grid": "11 × 12 × 13"}[layout] in bench.log


@pytest.mark.parametrize(("kind", "centred"), [("hdf5", False), ("tetra", False), ("wedge", True)])
def test_linear_interpolation_does_not_ring_at_a_jump(bench, kind, centred):
    def jump(places):
        return np.array([1.0, 0, 0]) * np.where(places[..., :1] < 1.03, 1.2, 0.4)

    path, scales = WRITERS[kind](bench.folder, box(11, 5, 6), jump, centred), {"axes": 3, "velocity_scale": 1}
    bench.load(path, **scales).at(probes(), bench.report)
    assert "does not overshoot" in bench.log
    u = velocity(bench.load(path, interpolation="linear", **scales), probes())[:, 0]
    assert (u.min(), u.max()) == pytest.approx((0.4, 1.2))


@pytest.mark.parametrize("kind", ["hdf5", "vts", "tetra"])
def test_points_far_outside_take_the_nearest_value(bench, kind):
    grid = warped(box(6, 7, 8)) if kind == "vts" else box(6, 7, 8)
    mean = bench.load(WRITERS[kind](bench.folder, grid, parabola), axes=3)
    places = np.vstack([probes(), [[1.1, 0.4, 3], [-4, 0.3, 0.6]]])
    assert abs(velocity(mean, places, bench.report) - parabola(places.clip(0, [2, 1, 1]))).max() < 2e-3
    assert (
        "2 of the grid's 402 points lie outside" in bench.log and "as far as 4 from it at (-4, 0.3, 0.6)" in bench.log
    )


def test_a_plane_flow_is_extruded_or_revolved(bench):
    plane = centres(box(nz=2))[:, :, 0]
    x, r = plane[..., 0], plane[..., 1]
    arrays = {"x": x, "y": r, "u": 1 + 0.2 * x - r**2 / 2, "v": -0.1 * r, "w": 0.3 * r}
    x, y, z = (places := probes() * [1, 0.7, 0.7]).T
    assert (
        pytest.approx(np.array([1 + x / 5 - y**2 / 2, -y / 10, 0.3 * y]), abs=2e-3)
        == velocity(bench.load(arrays, axes=3), places).T
    )
    x, y, z = (places := places * [1, -1, 1]).T
    revolved = np.array([1 + x / 5 - (y**2 + z**2) / 2, -0.1 * y - 0.3 * z, 0.3 * y - 0.1 * z])
    assert pytest.approx(revolved, abs=2e-3) == velocity(bench.load(arrays, axes=3, revolve=True), places).T
    with pytest.raises(InputError, match="revolve needs a three-dimensional grid"):
        bench.load(arrays, revolve=True)


@pytest.mark.parametrize("first", [0, 0.05], ids=["with its axis", "staggered"])
def test_a_polar_grid_reaches_its_axis(bench, first):
    grid = ring(np.arange(first, 1.01, 0.1), 32, closed=False)
    places = probes() * [0.2, 0.4, 1] - [0.2, 0.2, 0]
    places[0, :2] = 0
    mean = bench.load(named(grid, "xyz") | named(parabola(grid), "uvw"), axes=3, outside="refuse")
    assert abs(velocity(mean, places, bench.report) - parabola(places)).max() < 1e-3


def test_a_grid_is_found_in_spite_of_rounding_and_its_listed_points_keep_their_values(bench):
    points = box().reshape(-1, 3)
    points = points * (1 + 1e-7 * np.random.default_rng(0).standard_normal(points.shape))
    mean = bench.load(listed(points, swirl(points)), axes=3)
    assert "a grid of 11 × 12 × 13" in bench.log and np.array_equal(velocity(mean, points), swirl(points))
    y = np.append(0, np.geomspace(1e-7, 1, 30))
    bench.load(listed(grid := product(np.arange(4), y, np.arange(5)), parabola(grid / 5)), axes=3)
    assert "a grid of 4 × 31 × 5" in bench.log


@pytest.mark.parametrize("centred", [False, True], ids=["points", "cells"])
def test_unstructured_cells_on_a_wall_that_bulges_by_six_times_their_height(bench, centred):
    grid = ring(1 + np.append(0, np.geomspace(2e-4, 0.3, 45)), 64)[:, :9]
    places = ring(1 + np.linspace(0, 0.03, 31), 256)[:, 2:30].reshape(-1, 3)
    mean = bench.load(WRITERS["hexahedron"](bench.folder, grid, layer, centred), axes=3, velocity_scale=1)
    assert abs(velocity(mean, places) - layer(places)).max() < 0.12 / 3  # of what its chords are off by
