"""Meshes whose boundaries are moved outward, against the sizes of the shapes that they then have."""

import numpy as np
import pytest
from volume_meshing import areas, box, built, volume

from randres_hpc.errors import InputError
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.mesh.extension import Extension

GIVEN = {"reynolds": 10, "mach": 0, "profile": {"u": "1"}}
SQUARE = {"kind": "rectangle", "x": [0, 1, 2], "dx": 0.4, "y": [0, 1], "dy": 0.3}


def moved(mesh, **distances):
    extension = Extension.none(mesh)
    for name, distance in distances.items():
        extension = extension.moved(mesh.faces.name == name, distance)
    return extension


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_box_of_all_four_shapes_becomes_a_larger_box(degree):
    mesh, _ = built(*box(*[np.linspace(0, 1, 4)] * 3, jitter=0.15), degree=degree)
    longer, foot, layer, _ = moved(mesh, right=2, top=3)
    assert abs(volume(longer)) == pytest.approx(3 * 4)
    assert areas(longer) == pytest.approx({"left": 4, "right": 4, "bottom": 3, "top": 3, "front": 12, "back": 12})
    assert np.array_equal(longer.positions[~layer.any(axis=1)], mesh.positions)
    assert np.allclose(np.minimum(longer.positions, 1), mesh.positions[foot])


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_patch_is_continued_by_the_faces_that_adjoin_it(prepared, order):
    patches = [{"side": "bottom", "region": [0, 1, -1, 1], "condition": "symmetry"}]
    flow = prepared(flow=GIVEN, grid=SQUARE | {"order": order}, boundary={"bottom": "wall", "patches": patches})
    longer = moved(flow.mesh, left=5, right=3, top=2).mesh
    conditions = face_conditions(longer, flow.case.boundary, perturbation=False)
    lengths = {name: longer.on(longer.faces[conditions == name]).size.sum() for name in set(conditions)}
    assert lengths == pytest.approx({"symmetry": 6, "wall": 4, "outlet": 3, "farfield": 13})


def test_a_periodic_seam_goes_on(prepared):
    flow = prepared(flow=GIVEN, grid=SQUARE, boundary={"left": "periodic", "right": "periodic", "bottom": "wall"})
    longer = moved(flow.mesh, top=4).mesh
    assert areas(longer) == pytest.approx({"bottom": 2, "top": 2})
    assert np.count_nonzero(np.bincount(longer.node) == 2) == len(np.unique(longer.positions[:, 1].round(9)))


@pytest.mark.parametrize(("slope", "length", "height"), [(0.2, 10, 3.2), (-0.2, 2, 0.4)])
def test_a_duct_keeps_the_slope_of_its_walls_and_does_not_close(prepared, grid_file, slope, length, height):
    grid = grid_file(lambda s, t: (s, t * (1 + slope * s)), (4, 5))
    longer = moved(prepared(flow=GIVEN, grid=grid, boundary={"bottom": "wall"}).mesh, right=10).mesh
    end = longer.face_points(longer.faces[longer.faces.name == "right"]).reshape(-1, 2)
    assert [*end.min(axis=0), *end.max(axis=0)] == pytest.approx([1 + length, 0, 1 + length, height], rel=0.01)
    top = longer.face_points(longer.faces[longer.faces.name == "top"]).reshape(-1, 2)
    assert top[:, 1] == pytest.approx(1 + slope * top[:, 0], abs=1e-4)


def test_a_part_of_a_flat_side_cannot_be_moved(prepared):
    mesh = prepared(flow=GIVEN, grid=SQUARE, boundary={"bottom": "wall"}).mesh
    with pytest.raises(InputError, match="cannot be continued"):
        Extension.none(mesh).moved((mesh.faces.name == "top") & (mesh.face_centres(mesh.faces)[:, 0] < 1), 3)
