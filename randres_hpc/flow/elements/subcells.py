"""Straight cells between the nodes of a volume element, for drawing.

They are the cells of a uniform lattice, each point of which is moved to its nearest node. A quadrilateral side is cut
into quadrilaterals and a triangular one into triangles, so the cells of neighbouring elements meet face to face.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.domain import CELL_FACES
from randres_hpc.flow.elements.volumes import VolumeShape

_SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
_TRIANGLE = [(0, 0, 0), (1, 0, 0), (0, 1, 0)]
_CORNERS = {  # in Gmsh's order. The pyramid's apex lies above its first corner, so that all fit one lattice.
    "tetra": [*_TRIANGLE, (0, 0, 1)],
    "hexahedron": [*_SQUARE, *((i, j, 1) for i, j, _ in _SQUARE)],
    "wedge": [*_TRIANGLE, *((i, j, 1) for i, j, _ in _TRIANGLE)],
    "pyramid": [*_SQUARE, (0, 0, 1)],
}
_MIRRORED = {
    "tetra": [0, 2, 1, 3],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
    "wedge": [0, 2, 1, 3, 5, 4],
    "pyramid": [0, 3, 2, 1, 4],
}
_EQUATOR = [(0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 0)]  # of the octahedron between four tetrahedra
_TILES = {  # what a cube of the lattice holds besides a copy of the element
    "tetra": [
        *(("tetra", [(1, 0, 0), (0, 1, 1), _EQUATOR[k - 1], _EQUATOR[k]]) for k in range(4)),
        ("tetra", [(1, 1, 0), (0, 1, 1), (1, 0, 1), (1, 1, 1)]),
    ],
    "hexahedron": [],
    "wedge": [("wedge", [(1 - i, 1 - j, k) for i, j, k in _CORNERS["wedge"]])],
    "pyramid": [
        ("pyramid", [(0, 0, 1), (0, 1, 1), (1, 1, 1), (1, 0, 1), (1, 1, 0)]),
        ("tetra", [(1, 0, 0), (1, 1, 0), (0, 0, 1), (1, 0, 1)]),
        ("tetra", [(0, 1, 0), (1, 1, 0), (0, 1, 1), (0, 0, 1)]),
    ],
}
_LIMITS = {  # the lattice point n lies in an element of degree p where each of these rows · n ≤ p
    "tetra": [(1, 1, 1)],
    "hexahedron": [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "wedge": [(1, 1, 0), (0, 0, 1)],
    "pyramid": [(1, 0, 1), (0, 1, 1)],
}


@cache
def subcells(shape: VolumeShape, is_mirrored: bool = False, diagonal: int = 0) -> dict[str, np.ndarray]:
    """For each kind of cell, the nodes [cell, corner] of a volume's shape, in Gmsh's order and sense.

    They keep that sense in an element that `is_mirrored`. A tetrahedron has one of three `shortest_diagonals`.
    """
    nodes = cKDTree(shape.corner_weights @ np.array(_CORNERS[shape.kind]) * shape.degree)
    lattice = {kind: np.roll(own, diagonal, axis=2) for kind, own in lattice_cells(shape.kind, shape.degree).items()}
    return {kind: nodes.query(own[:, _MIRRORED[kind]] if is_mirrored else own)[1] for kind, own in lattice.items()}


def shortest_diagonals(corners: np.ndarray) -> np.ndarray:
    """Of the octahedra in tetrahedra [element, corner, axis]. A long one gives slivers, and notches in contours."""
    diagonals = corners.sum(axis=1, keepdims=True) - 2 * (corners[:, :1] + corners[:, 1:])
    return np.linalg.norm(diagonals, axis=2).argmin(axis=1)


def lattice_cells(kind: str, divisions: int) -> dict[str, np.ndarray]:
    """For each kind of cell, the whole coordinates [cell, corner, 3] of those that fill an element, right-handed."""
    origins = np.array(list(product(range(divisions), repeat=3)))
    found: dict[str, list[np.ndarray]] = {}
    for own, corners in [(kind, _CORNERS[kind]), *_TILES[kind]]:
        cells = origins[:, None] + np.array(corners)
        cells = cells[(cells @ np.transpose(_LIMITS[kind]) <= divisions).all(axis=(1, 2))]
        if len(cells):
            found.setdefault(own, []).append(cells)
    return {own: np.concatenate(cells) for own, cells in found.items()}


@cache
def subfaces(shape: VolumeShape, is_mirrored: bool = False) -> np.ndarray:
    """[side, face, 4]: the faces of `subcells` on each side, counterclockwise from outside, as in CELL_FACES."""
    by_kind = subcells(shape, is_mirrored)
    faces = np.concatenate([cells[:, CELL_FACES[kind]].reshape(-1, 4) for kind, cells in by_kind.items()])
    return np.array([faces[np.isin(faces, side).all(axis=1)] for side in shape.sides])
