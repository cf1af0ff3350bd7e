"""Kinds of cells, and where the nodes of quadratic and Lagrange cells lie, in VTK's order and in Gmsh's.

The names are meshio's: "triangle" is linear, and "triangle6" has six nodes. A "wedge" is a prism.
A reference cell is an array [node, coordinate] in the unit square or cube, with its corners first. The nodes inside
a solid, which come last, are left out.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from randres_hpc.errors import InputError

CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
SURFACES = ("triangle", "quad")
VOLUMES = ("tetra", "pyramid", "wedge", "hexahedron")
MAX_DEGREE = 16

_VERTICES = {
    "triangle": "00 10 01",
    "quad": "00 10 11 01",
    "tetra": "000 100 010 001",
    "pyramid": "000 100 110 010 001",
    "wedge": "000 100 010 001 101 011",
    "hexahedron": "000 100 110 010 001 101 111 011",
}
# The edges and faces that have nodes, in the order of those nodes. Each is the numbers of its corners.
_GMSH = {
    "triangle": "01 12 20 012",
    "quad": "01 12 23 30 0123",
    "tetra": "01 12 20 30 32 31 021 013 032 312",
    "pyramid": "01 03 04 12 14 23 24 34 014 304 124 234 0321",
    "wedge": "01 02 03 12 14 25 34 35 45 021 345 0143 0352 1254",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0321 0154 0473 1265 2376 4567",
}
_VTK = {
    "triangle": "01 12 20 012",
    "quad": "01 12 32 03 0123",
    "tetra": "01 12 20 03 13 23 013 231 032 021",
    "wedge": "01 12 20 34 45 53 03 14 25 012 345 0143 1254 2035",
    "hexahedron": "01 12 32 03 45 56 76 47 04 15 26 37 0374 1265 0154 3267 0123 4567",
}
# VTK's cell types of higher order. Those from 69 have any degree, and the others these along each axis.
VTK_SHAPES = {
    22: "triangle", 34: "triangle", 69: "triangle", 23: "quad", 28: "quad", 30: "quad", 70: "quad",
    24: "tetra", 71: "tetra", 26: "wedge", 31: "wedge", 32: "wedge", 73: "wedge",
    25: "hexahedron", 29: "hexahedron", 33: "hexahedron", 72: "hexahedron",
}  # fmt: skip
_VTK_DEGREES = {30: (2, 1), 31: (2, 2, 1)} | dict.fromkeys((22, 23, 24, 25, 26, 28, 29, 32, 33, 34), (2, 2, 2))


def shape_of(kind: str) -> str:
    """The linear cell of the same shape."""
    return kind.rstrip("0123456789")


def node_count(kind: str) -> int:
    return CORNERS.get(kind) or int(kind.removeprefix(shape_of(kind)))


def edges_of(shape: str) -> list[list[int]]:
    """The two corners of each edge, in Gmsh's order."""
    return [list(map(int, part)) for part in _GMSH[shape].split() if len(part) == 2]


def faces_of(shape: str) -> list[list[int]]:
    """The corners of each face, counterclockwise from outside."""
    return [list(map(int, part)) for part in _GMSH[shape].split() if len(part) > 2]


def complete_count(shape: str, degree: int) -> int:
    """The number of nodes of a Lagrange cell."""
    return _node_count(shape, degree, degree, degree)


def side_degree(kind: str) -> int:
    """The polynomial degree of a cell's edges, with inner nodes or without."""
    if kind in CORNERS:
        return 1
    shape, count = shape_of(kind), node_count(kind)
    complete = {complete_count(shape, p): p for p in range(2, MAX_DEGREE + 1)}
    return complete.get(count, 1 + (count - CORNERS[shape]) // len(edges_of(shape)))


class ReferenceCell(NamedTuple):
    shape: str  # meshio's name of the linear cell
    nodes: np.ndarray  # [node, coordinate]

    @property
    def corners(self) -> int:
        return CORNERS[self.shape]

    def faces(self) -> Iterator[tuple[np.ndarray, "ReferenceCell"]]:
        """Each face as a plane cell, with the numbers that its nodes have in this one."""
        for corners in faces_of(self.shape):
            offsets = self.nodes - self.nodes[corners[0]]
            axes = offsets[[corners[1], corners[-1]]]
            places = offsets @ np.linalg.pinv(axes)
            on_face = np.flatnonzero(abs(places @ axes - offsets).max(axis=1) < 1e-9)
            numbers = np.concatenate([corners, np.setdiff1d(on_face, corners)])
            yield numbers, ReferenceCell("triangle" if len(corners) == 3 else "quad", places[numbers].round(14))

    def sides(self) -> list[np.ndarray]:
        """Of a plane cell: the numbers of the nodes along each side in turn, with both its ends."""
        places, sides = self.nodes @ [1, 1j], []
        for first in range(self.corners):
            along = (places - places[first]) / (places[(first + 1) % self.corners] - places[first])
            on_side = np.flatnonzero(abs(along.imag) < 1e-9)
            sides.append(on_side[along.real[on_side].argsort()])
        return sides


def vtk_reference(code: int, count: int, degrees: Sequence[int] = ()) -> ReferenceCell:
    """The cell of a type in `VTK_SHAPES` with `count` nodes. `degrees` are the file's HigherOrderDegrees, if any."""
    shape = VTK_SHAPES[code]
    if shape == "triangle" and count == 7:
        return ReferenceCell(shape, np.vstack([vtk_reference(22, 6).nodes, [1 / 3, 1 / 3]]))
    if code in _VTK_DEGREES:
        degrees = _VTK_DEGREES[code]
    elif not (any(degrees) and _node_count(shape, *degrees) == count and max(degrees) <= MAX_DEGREE):
        degrees = (_degree(shape, count),) * 3

    def inside(corners: int, first: int, second: int) -> np.ndarray:
        return _in_rings(3, first) if corners == 3 and shape != "wedge" else _in_rows(corners, first, second)

    return _reference(shape, _VTK[shape], degrees, inside, count)


def gmsh_reference(shape: str, count: int) -> ReferenceCell:
    """A complete Lagrange cell, or an incomplete (serendipity) one, whose nodes all lie on its edges."""
    inner, rest = divmod(count - CORNERS[shape], len(edges_of(shape)))
    is_complete = any(_node_count(shape, p, p, p) == count for p in range(1, MAX_DEGREE + 1))
    degree = _degree(shape, count) if is_complete or rest else inner + 1
    return _reference(shape, _GMSH[shape], (degree,) * 3, lambda corners, p, _: _in_rings(corners, p), count)


def with_edges_as_placed(points: np.ndarray, hexahedra: np.ndarray, reference: ReferenceCell) -> np.ndarray:
    """Lagrange hexahedra [cell, node] in VTK's order. Before VTK 9, their last two edges were swapped."""
    third, fourth = (np.flatnonzero((reference.nodes[:, :2] == [x, 1]).all(axis=1))[2:] for x in (1, 0))
    if not len(third):
        return hexahedra
    middles = points[hexahedra[:, [2, 6]]].mean(axis=1)
    misses = [abs(points[hexahedra[:, edge]].mean(axis=1) - middles).sum(axis=1) for edge in (third, fourth)]
    order = np.arange(hexahedra.shape[1])
    if np.mean(misses[1] < misses[0]) > 0.5:
        order[third], order[fourth] = fourth, third
    return hexahedra[:, order]


def _node_count(shape: str, p: int, q: int, r: int) -> int:
    triangle, quad = (p + 1) * (p + 2) // 2, (p + 1) * (q + 1)
    solids = {"tetra": triangle * (p + 3) // 3, "wedge": triangle * (r + 1), "hexahedron": quad * (r + 1)}
    return ({"triangle": triangle, "quad": quad, "pyramid": triangle * (2 * p + 3) // 3} | solids)[shape]


def _degree(shape: str, count: int) -> int:
    for degree in range(1, MAX_DEGREE + 1):
        if _node_count(shape, degree, degree, degree) == count:
            return degree
    raise InputError(
        f"it has {shape} cells of {count} nodes, which are no Lagrange cells of one degree up to {MAX_DEGREE}: "
        "save it with such cells, or divided into linear ones"
    )


def _reference(
    shape: str, parts: str, degrees: Sequence[int], inside: Callable[[int, int, int], np.ndarray], count: int
) -> ReferenceCell:
    corners = np.array([list(corner) for corner in _VERTICES[shape].split()], float)
    nodes = [corners]
    for part in parts.split():
        first, *others = corners[list(map(int, part))]
        axes = np.array([others[0], others[-1]]) - first
        along, across = (degrees[abs(axis).argmax()] for axis in axes)
        if len(part) == 2:
            nodes.append(first + np.arange(1, along)[:, None] / along * axes[0])
        else:
            nodes.append(first + inside(len(part), along, across) / [along, across] @ axes)
    return ReferenceCell(shape, np.concatenate(nodes)[:count])


def _in_rows(corners: int, first: int, second: int) -> np.ndarray:
    """The inner points (i, j) of a face of these degrees, with i the faster."""
    points = [(i, j) for j in range(1, second) for i in range(1, first if corners == 4 else first - j)]
    return np.reshape(points, (-1, 2))


def _in_rings(corners: int, degree: int) -> np.ndarray:
    """The inner points (i, j) of a face, in the order of the nodes of a smaller cell."""
    degree -= 3 if corners == 3 else 2
    if degree <= 0:
        return np.ones((int(degree == 0), 2))
    shape = "triangle" if corners == 3 else "quad"
    return 1 + degree * gmsh_reference(shape, _node_count(shape, degree, degree, 0)).nodes
