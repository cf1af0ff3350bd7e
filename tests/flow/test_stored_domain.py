"""The straight cells and faces that are stored for a volume."""

from collections import Counter

import numpy as np
import pytest
from pictures import read_vtk

from randres_hpc import Results
from randres_hpc.domain import CELL_FACES, Domain
from randres_hpc.flow.elements.shapes import triangle
from randres_hpc.flow.elements.volumes import extruded, volume_shape
from randres_hpc.flow.mesh.connectivity import Cells, Faces, Mesh
from randres_hpc.flow.stored_domain import straight_cells, straight_faces

KINDS = ("tetra", "hexahedron", "wedge", "pyramid")
SHAPES = [*(volume_shape(kind, degree) for kind in KINDS for degree in (1, 2, 3)), extruded(triangle(2))]
VOLUMES = {"tetra": 8**0.5 / 3, "hexahedron": 8, "wedge": 2 * 3**0.5, "pyramid": 4 * 2**0.5 / 3}  # with edges of 2


@pytest.mark.parametrize("hand", [1, -1])
@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: f"{shape.kind}{len(shape.nodes)}")
def test_the_cells_fill_an_element_face_to_face_and_its_faces_look_outwards(shape, hand, tmp_path):
    points = shape.nodes @ np.array([[2, 0.3, 0], [0, 1, 0.5], [0, 0, hand]])
    sides = np.arange(len(shape.sides))
    node = np.arange(len(points))
    mesh = Mesh(points, node, [Cells(shape, node[None])], Faces(0 * sides, sides, sides.astype(str)), False)
    cells, faces = straight_cells(mesh), straight_faces(mesh, mesh.faces)

    uses = Counter(frozenset(face) for kind, own in cells.items() for face in own[:, CELL_FACES[kind]].reshape(-1, 4))
    assert set(uses.values()) <= {1, 2}
    assert {face for face, count in uses.items() if count == 1} == set(map(frozenset, faces))
    corners = points[faces]
    areas = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]) / 2
    assert (corners[:, 0] * areas).sum() / 3 == pytest.approx(2 * VOLUMES[shape.kind])

    x, y, z = points.T
    Results([], Domain(("u",), x, y, node, {"u": x}, z=z, cells=cells)).export(tmp_path)
    sizes = read_vtk(tmp_path / "base_flow.vtu")[2]
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(2 * VOLUMES[shape.kind])


@pytest.mark.parametrize("turn", range(3))
def test_a_sheared_tetrahedron_is_cut_along_its_shortest_diagonal(turn):
    shape, node = volume_shape("tetra", 2), np.arange(10)
    corners = np.vstack([[0, 0, 0], np.roll([[1, 0, 0], [0, 1, 0], [1, 1, 0.3]], turn, axis=0)])
    points = shape.corner_weights @ corners
    mesh = Mesh(points, node, [Cells(shape, node[None])], Faces(*np.empty((3, 0), int)), False)
    cells = straight_cells(mesh)["tetra"]
    volumes = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])
    assert volumes == pytest.approx([0.3 / 8] * 8)
    lengths = np.linalg.norm(points[cells[:, None]] - points[cells[:, :, None]], axis=3)
    assert np.isclose(lengths, 0.15).any(axis=(1, 2)).sum() == 4  # the other diagonals are over 1 long
