"""Meshes in three dimensions that are named, mended or refused."""

import numpy as np
import pytest
from volume_meshing import SIDES, areas, box, built, volume

from randres_hpc.errors import InputError

STEPS = np.arange(5.0)
UNIT = [0, 0.5, 1]


def together(*parts):
    """The points and cells of several meshes, with no node in common."""
    firsts = np.cumsum([0, *(len(part[0]) for part in parts)])
    cells = {}
    for (_, own, _), first in zip(parts, firsts, strict=False):
        for kind, nodes in own.items():
            cells[kind] = np.vstack([cells.get(kind, nodes[:0]), nodes + first])
    return np.vstack([part[0] for part in parts]), cells


def inner_faces(points, cells, low, high):
    """The faces of hexahedra at x = 2, between `low` and `high` in y and z."""
    faces = cells["hexahedron"][:, [0, 3, 7, 4]]
    return faces[((points[faces] >= [2, low, low]) & (points[faces] <= [2, high, high])).all(axis=(1, 2))]


@pytest.mark.parametrize(
    ("solid", "area"),
    [
        (lambda i, j, k: (i, j, k) == (1, 2, 1), 6),
        (lambda i, j, k: (i, j) == (1, 2), 16),
        (lambda i, j, k: i + j < 1, 8),
    ],
    ids=["hole", "column", "step"],
)
def test_names_by_place(solid, area):
    points, cells, faces = box(STEPS, STEPS, STEPS, "tetra", keep=lambda *place: not solid(*place))
    mesh, said = built(points, cells)
    assert not mesh.has_file_names and "named by their places" in said
    assert areas(mesh) == pytest.approx(areas(built(points, cells, faces)[0]))
    assert (set(mesh.faces.name), areas(mesh)["body"]) == ({*SIDES, "body"}, pytest.approx(area))


def test_faces_without_a_name_among_named_ones():
    points, cells, faces = box(UNIT, UNIT, UNIT)
    mesh, said = built(points, cells, {"left": faces["top"], "wall": faces["front"] + faces["back"]})
    assert mesh.has_file_names and "12 faces of its boundary have no name" in said
    assert areas(mesh) == pytest.approx({"left": 1, "wall": 2, "unnamed_left": 1, "right": 1, "bottom": 1})


def test_a_face_with_two_names():
    points, cells, faces = box(UNIT, UNIT, UNIT)
    mesh, said = built(
        points, cells, {"all": [own for parts in faces.values() for own in parts], "inlet": faces["left"]}
    )
    assert areas(mesh) == pytest.approx({"all": 5, "inlet": 1}) and "count as 'inlet'" in said


def test_cells_that_each_have_their_own_nodes_are_joined():
    points, cells, _ = box(STEPS, UNIT, UNIT, jitter=0.2)
    parts = [
        (points[own].reshape(-1, 3), {kind: np.arange(own.size).reshape(own.shape)}, {}) for kind, own in cells.items()
    ]
    apart, cells = together(*parts)
    mesh, said = built(apart + np.random.default_rng(0).uniform(-1e-6, 1e-6, apart.shape), cells)
    assert (mesh.size, set(mesh.faces.name)) == (len(points), set(SIDES))
    assert f"{len(apart) - len(points)} repeated nodes" in said


def test_a_polar_grid_of_hexahedra_is_closed():
    points, cells, _ = box([0, 1, 2], np.linspace(0, 2 * np.pi, 13), UNIT, "hexahedron")
    radius, angle, z = points.T
    mesh, said = built(np.transpose([radius * np.cos(angle), radius * np.sin(angle), z]), cells)
    assert (mesh.size, volume(mesh)) == (3 * 25, pytest.approx(12))
    assert "taken as wedge cells" in said and "repeated nodes" in said


def test_cells_that_are_stored_as_hexahedra():
    points, cells, faces = box(STEPS, UNIT, UNIT)
    orders = {"tetra": "01223333", "pyramid": "01234444", "wedge": "01223455", "hexahedron": "01234567"}
    stored = np.vstack([own[:, list(map(int, orders[kind]))] for kind, own in cells.items()])
    mesh, _ = built(points, {"hexahedron": stored}, faces)
    assert {shape.kind: len(own) for shape, own in mesh.cells} == {kind: len(own) for kind, own in cells.items()}
    assert volume(mesh) == pytest.approx(4)


@pytest.mark.parametrize(("degree", "more"), [(1, 1), (2, 9)])
def test_inner_faces_with_a_condition_are_a_plate(degree, more):
    points, cells, faces = box(STEPS, STEPS, STEPS, "hexahedron")
    faces["plate"] = [inner_faces(points, cells, 1, 3)]
    closed, said = built(points, cells, faces, degree=degree)
    assert "plate" not in closed.faces.name and "play no part" in said
    mesh, said = built(points, cells, faces, {"plate": "wall"}, degree=degree)
    assert (mesh.size - closed.size, areas(mesh)["plate"]) == (more, pytest.approx(8)) and "cut open" in said


def test_a_slit_stays_open():
    points, cells, faces = box(STEPS, STEPS, STEPS, "hexahedron")
    (middle,), own = np.flatnonzero((points == 2).all(axis=1)), cells["hexahedron"]
    own[(own == middle) & (points[own, 0].mean(axis=1, keepdims=True) > 2)] = len(points)
    mesh, said = built(np.vstack([points, points[middle]]), cells, faces)
    assert areas(mesh)["body"] == pytest.approx(8) and "slit of 4 faces" in said


def test_blocks_stay_apart_where_the_flow_is_at_rest():
    blocks = together(box([0, 2], STEPS, STEPS, "hexahedron"), box([2, 4], STEPS, STEPS, "hexahedron"))
    mesh, _ = built(*blocks, is_at_rest=lambda places: (places[:, 0] == 2) & (places[:, 1] <= 2))
    assert areas(mesh)["body"] == pytest.approx(16)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (
            box([1, 2], np.linspace(0, 1, 5), np.linspace(0, 1, 5), "hexahedron"),
            r"not conforming.*\[1, 1, 0, 1, 0, 1\]",
        ),
        (box([1, 2], UNIT, UNIT, "tetra"), r"not conforming.*at \(1, "),
        (box([1.5, 2], UNIT, UNIT, "hexahedron"), r"2 parts.*4 of its 12 cells, in \[1.5, 2, 0, 1, 0, 1\]"),
    ],
    ids=["hanging nodes", "triangles on quadrilaterals", "apart"],
)
def test_blocks_that_do_not_fit(other, message):
    with pytest.raises(InputError, match=message):
        built(*together(box(UNIT, UNIT, UNIT, "hexahedron"), other))


@pytest.mark.parametrize(
    ("kind", "place", "message"),
    [
        ("tetra", (1.2, 0.6, 0.55), "cells overlap at"),
        ("tetra", (1, 0.6, 0.55), "empty"),
        ("hexahedron", 1.3, "tangled"),
    ],
)
def test_a_node_out_of_place(kind, place, message):
    points, cells, faces = box(UNIT, UNIT, UNIT, kind)
    points[(points == 0.5).all(axis=1)] = place
    with pytest.raises(InputError, match=message):
        built(points, cells, faces)


def test_a_named_face_that_no_cell_has():
    points, cells, faces = box(UNIT, UNIT, UNIT, "hexahedron")
    with pytest.raises(InputError, match=r"'lid' has a face at \(.*, 1, .*\) that is the side of no cell"):
        built(points, cells, {"lid": [faces["top"][0][:1, :3]]})
