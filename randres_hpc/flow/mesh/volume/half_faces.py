"""The half-face structure (Dyedov et al. 2015) of straight tetrahedra, hexahedra, prisms and pyramids."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import format_place
from randres_hpc.flow.mesh.tolerances import tolerance
from randres_hpc.flow.planar import component_labels
from randres_hpc.formats.cells.kinds import edges_of, faces_of
from randres_hpc.formats.cells.matching import as_quads, face_numbers, row_numbers


def format_extent(points: np.ndarray) -> str:
    """The bounding box of points [..., (x, y, z)], as [x0, x1, y0, y1, z0, z1]."""
    return f"[{', '.join(f'{end(axis) + 0:.4g}' for axis in points.reshape(-1, 3).T for end in (np.min, np.max))}]"


def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", one, other)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Zero stays zero."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(min=np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class HalfFaceMesh:
    """A side is a half-face. Cells are numbered through the blocks in turn, and sides cell by cell."""

    points: np.ndarray  # [point, (x, y, z)]
    blocks: dict[str, np.ndarray]  # by shape: [cell, corner], right-handed
    twin: np.ndarray  # for each side, that of the neighbouring cell; −1 on the boundary

    @classmethod
    def of(cls, points: np.ndarray, blocks: dict[str, np.ndarray]) -> "HalfFaceMesh":
        unlinked = cls(points, blocks, np.zeros(0, int))
        corners = unlinked.corners
        face = face_numbers(corners)
        order = np.argsort(face, kind="stable")
        is_pair = np.diff(face[order]) == 0
        one, other = order[:-1][is_pair], order[1:][is_pair]
        # Neighbours run round their face in opposite senses, unless both lie on the same side of it.
        after, before = _beside_lowest(corners)
        is_overlap = (after[one] != before[other]) | (np.bincount(face)[face[one]] > 2)
        if is_overlap.any():
            place = format_place(unlinked.centres(one[is_overlap][:1])[0])
            raise InputError(f"the mesh is tangled: cells overlap at {place}. Mend it there")
        twin = np.full(len(face), -1)
        twin[one], twin[other] = other, one
        return cls(points, blocks, twin)

    @cached_property
    def corners(self) -> np.ndarray:
        """[side, 4], counterclockwise from outside. A triangle repeats its last corner."""
        return _of_sides(self.blocks)

    @cached_property
    def cell(self) -> np.ndarray:
        """Of each side."""
        counts = np.concatenate([np.full(len(block), len(faces_of(shape))) for shape, block in self.blocks.items()])
        return np.arange(len(counts)).repeat(counts)

    @cached_property
    def boundary(self) -> np.ndarray:
        return np.flatnonzero(self.twin < 0)

    def places(self, sides: np.ndarray) -> np.ndarray:
        """[side, 4, (x, y, z)]"""
        return self.points[self.corners[sides]]

    def is_triangle(self, sides: np.ndarray) -> np.ndarray:
        return self.corners[sides, 2] == self.corners[sides, 3]

    def centres(self, sides: np.ndarray) -> np.ndarray:
        places = self.places(sides)
        return np.where(self.is_triangle(sides)[:, None], places[:, :3].mean(axis=1), places.mean(axis=1))

    def vector_areas(self, sides: np.ndarray) -> np.ndarray:
        """[side, (x, y, z)], outward."""
        places = self.places(sides)
        return np.cross(places[:, 2] - places[:, 0], places[:, 3] - places[:, 1]) / 2

    def normals(self, sides: np.ndarray) -> np.ndarray:
        return unit(self.vector_areas(sides))

    def widths(self, sides: np.ndarray) -> np.ndarray:
        """The shortest edge of each."""
        places = self.places(sides)
        lengths = np.linalg.norm(places - np.roll(places, 1, axis=1), axis=2)
        return np.where(lengths > 0, lengths, np.inf).min(axis=1)

    def tolerances(self, sides: np.ndarray) -> np.ndarray:
        """How far a copy of each side may lie from it."""
        return tolerance(self._shortest_edges[self.cell[sides]], abs(self.places(sides)).max(axis=(1, 2), initial=0))

    def sides_at(self, faces: np.ndarray) -> np.ndarray:
        """A side with the corners of each face [face, 4], or −1."""
        is_used = np.bincount(faces.ravel(), minlength=len(self.points)) > 0
        near = np.flatnonzero(is_used[self.corners].all(axis=1))
        number = face_numbers(np.concatenate([self.corners[near], faces]))
        side = np.full(len(number), -1)
        side[number[: len(near)]] = near
        return side[number[len(near) :]]

    def aligned(self, sides: np.ndarray, others: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """[side, 4]: the corner of each of the `others` that is nearest to each corner of the shifted `sides`."""
        offsets = self.places(others)[:, None] - self.places(sides)[:, :, None] - shift
        return np.take_along_axis(self.corners[others], dot(offsets, offsets).argmin(axis=2), axis=1)

    def adjacent(self, sides: np.ndarray) -> np.ndarray:
        """[2, pair]: the edges that exactly two of these sides share. Edge 4 i + k runs from corner k of `sides[i]`."""
        start, end = self.corners[sides].ravel(), np.roll(self.corners[sides], -1, axis=1).ravel()
        edges = np.flatnonzero(start != end)
        number = row_numbers(np.column_stack([np.minimum(start, end), np.maximum(start, end)])[edges])
        is_shared = np.bincount(number)[number] == 2
        return edges[is_shared][np.argsort(number[is_shared], kind="stable")].reshape(-1, 2).T

    def cut_open(self, sides: np.ndarray) -> "HalfFaceMesh":
        """With these inner sides and their opposites on the boundary. Sides keep their numbers."""
        twin = self.twin.copy()
        twin[sides] = twin[self.twin[sides]] = -1
        point = np.concatenate([block.ravel() for block in self.blocks.values()])  # of each corner of each cell
        is_cut = np.bincount(self.corners[sides].ravel(), minlength=len(self.points)) > 0
        inner = np.flatnonzero((twin >= 0) & is_cut[self.corners].any(axis=1))
        of_sides = _of_sides(self._in_blocks(np.arange(len(point))))
        pair, here, there = np.nonzero(self.corners[inner, :, None] == self.corners[twin[inner], None])
        copy = component_labels(len(point), of_sides[inner[pair], here], of_sides[twin[inner[pair]], there])
        number = row_numbers(np.column_stack([point, copy * is_cut[point]]))
        points = np.empty((number.max() + 1, 3))
        points[number] = self.points[point]
        return replace(self, points=points, blocks=self._in_blocks(number), twin=twin)

    def _in_blocks(self, at_corners: np.ndarray) -> dict[str, np.ndarray]:
        parts = np.split(at_corners, np.cumsum([block.size for block in self.blocks.values()]))
        return {shape: parts[k].reshape(block.shape) for k, (shape, block) in enumerate(self.blocks.items())}

    @cached_property
    def _shortest_edges(self) -> np.ndarray:
        return np.concatenate([edge_lengths(self.points, *block).min(axis=0) for block in self.blocks.items()])

    def __reduce__(self) -> tuple[type, tuple]:
        return HalfFaceMesh, (self.points, self.blocks, self.twin)  # the rest is quicker to derive than to send


def edge_lengths(points: np.ndarray, shape: str, cells: np.ndarray) -> np.ndarray:
    """[edge, cell]"""
    chords = (points[cells[:, end]] - points[cells[:, start]] for start, end in edges_of(shape))
    return np.sqrt([dot(chord, chord) for chord in chords])


def _of_sides(blocks: dict[str, np.ndarray]) -> np.ndarray:
    local = {shape: [as_quads(np.array(face)) for face in faces_of(shape)] for shape in blocks}
    return np.concatenate([block[:, local[shape]].reshape(-1, 4) for shape, block in blocks.items()])


def _beside_lowest(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corner after the lowest of each side, and the one before it."""
    side, lowest, count = np.arange(len(corners)), corners.argmin(axis=1), 4 - (corners[:, 2] == corners[:, 3])
    return corners[side, (lowest + 1) % count], corners[side, (lowest - 1) % count]
