"""A point is found in any kind of element: there the shape functions give back its coordinates."""

import numpy as np
import pytest

from randres_hpc.flow.mesh.locating import locate

pytestmark = pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")
STREAM = {"reynolds": 1e4, "mach": 0, "solve": False}


def assert_found(mesh, points, faces=None):
    for point in points:
        found = locate(mesh, point, faces)
        nodes = mesh.element_points(np.array([found.element]))[0, : len(found.values)]
        assert found.values @ nodes == pytest.approx(point, abs=1e-9)
        assert found.values.min() > -0.4  # it interpolates, and does not extrapolate


def samples(mesh, count):
    """Some nodes and some quadrature points, and the same on the boundary."""
    rng = np.random.default_rng(0)
    inner = np.concatenate(
        [mesh.places(batch.elements, batch.points).reshape(-1, mesh.axes) for batch in mesh.batches()]
    )
    outer = mesh.places(mesh.faces.element, mesh.on(mesh.faces)).reshape(-1, mesh.axes)
    corners = mesh.face_points(mesh.faces).reshape(-1, mesh.axes)
    inside, on_faces = (
        [rng.choice(own, count) for own in pair] for pair in ((inner, mesh.positions), (outer, corners))
    )
    return np.concatenate(inside + on_faces), np.concatenate(on_faces)


def test_in_the_thin_curved_cells_about_an_airfoil(prepared):
    mesh = prepared(flow=STREAM, grid={"kind": "airfoil", "order": 3, "refine": 0.4}).mesh
    anywhere, on_faces = samples(mesh, 10)
    assert_found(mesh, anywhere)
    assert_found(mesh, on_faces, mesh.faces)


def test_in_a_volume_of_all_shapes(prepared, box_file):
    boundary = dict.fromkeys(("left", "right", "bottom", "top", "front", "back"), "farfield")
    mesh = prepared(flow=STREAM, grid=box_file([0, 1, 0, 1, 0, 1], 3, order=3), boundary=boundary).mesh
    anywhere, on_faces = samples(mesh, 4)
    assert len(mesh.cells) == 4
    assert_found(mesh, anywhere)
    assert_found(mesh, on_faces, mesh.faces)
