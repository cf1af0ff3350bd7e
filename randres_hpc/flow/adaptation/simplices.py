"""A mesh of straight triangles or tetrahedra with a metric at its vertices, as a remesher takes it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from randres_hpc.flow.adaptation.tensors import mapped
from randres_hpc.flow.elements.shapes import Shape
from randres_hpc.flow.elements.volumes import VolumeShape
from randres_hpc.flow.mean.interpolation.triangles import locate_or_nearest
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.formats.cells.matching import row_numbers

PER_CUBE = {2: 4 / 3**0.5, 3: 6 * 2**0.5}  # by dimension: the regular simplices with a cube's edge that have its volume


@dataclass(frozen=True, eq=False)
class Simplices:
    """Periodic images of a vertex have the same `node`. Cells have a positive volume."""

    points: np.ndarray  # [vertex, axis]
    cells: np.ndarray  # [cell, corner]
    node: np.ndarray
    periods: np.ndarray  # [period, axis]
    log_metric: np.ndarray  # [vertex, axis, axis]

    @classmethod
    def of(cls, mesh: Mesh) -> tuple["Simplices", np.ndarray]:
        """Of a whole mesh of the degree 1, and the element that each cell is part of. The metric is the identity."""
        points, node = mesh.points.reshape(-1, mesh.axes), mesh.node.ravel()
        rank = np.argsort(np.argsort(node, kind="stable"))  # alike on both sides of a periodic seam
        parts, parents, first = [], [], 0
        for shape, own in mesh.cells:
            cells, parent = _pulled(shape, own[:, shape.corner_nodes], rank)
            parts.append(cells)
            parents.append(first + parent)
            first += len(own)
        cells = np.concatenate(parts)
        is_mirrored = determinants(points[cells]) < 0
        cells[is_mirrored, :2] = cells[is_mirrored, 1::-1]
        shifts = (points - mesh.positions[node])[node >= 0]
        periods = _independent(shifts, np.ptp(points, axis=0).min())
        whole = cls(points, cells, node, periods, np.zeros((len(points), mesh.axes, mesh.axes)))
        return whole.shifted(np.zeros((len(cells), len(periods)), int)), np.concatenate(parents)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def extent(self) -> float:
        return float(np.ptp(self.points, axis=0).max())

    @property
    def volumes(self) -> np.ndarray:
        return determinants(self.points[self.cells]) / math.factorial(self.dimension)

    @property
    def qualities(self) -> np.ndarray:
        """Of each cell in its metric: its volume over that of a regular one with the same mean square of the edges."""
        metrics, corners = mapped(self.log_metric[self.cells].mean(axis=1), np.exp), self.points[self.cells]
        first, second = np.triu_indices(self.dimension + 1, 1)
        edges = corners[:, first] - corners[:, second]
        squares = ((edges @ metrics) * edges).sum(axis=2).mean(axis=1)
        volumes = self.volumes * np.sqrt(np.linalg.det(metrics))
        return np.asarray(PER_CUBE[self.dimension] * volumes / squares ** (self.dimension / 2))

    def with_metric_of(self, other: "Simplices") -> "Simplices":
        """With that of another mesh of the same plane, interpolated linearly."""
        cells, weights = locate_or_nearest(other.points @ [1, 1j], other.cells, self.points @ [1, 1j])
        return replace(self, log_metric=np.einsum("pc,pcij->pij", weights, other.log_metric[other.cells[cells]]))

    @cached_property
    def boundary(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each facet on the boundary or a seam, and its corner that is not on that facet."""
        numbers = row_numbers(np.sort(facets_of(self.cells), axis=2).reshape(-1, self.dimension))
        return np.divmod(np.flatnonzero(np.bincount(numbers)[numbers] == 1), self.dimension + 1)

    @cached_property
    def facets(self) -> np.ndarray:
        """[facet, corner], of the `boundary`."""
        return facets_of(self.cells)[self.boundary]

    @cached_property
    def normals(self) -> np.ndarray:
        """[facet, axis]: outward, and of length 1."""
        spokes = self.points[self.facets[:, 1:]] - self.points[self.facets[:, :1]]
        normals = np.cross(*spokes.swapaxes(0, 1)) if self.dimension == 3 else spokes[:, 0, ::-1] * [1, -1]
        inward = self.points[self.cells[self.boundary]] - self.points[self.facets[:, 0]]
        return -normals * (np.sign((normals * inward).sum(axis=1)) / np.linalg.norm(normals, axis=1))[:, None]

    @cached_property
    def adjacent_facets(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs [2, pair] of `facets` that meet, and the vertices [pair, corner] at which they do."""
        joints = np.sort(facets_of(self.facets), axis=2).reshape(-1, self.dimension - 1)
        pairs = equal_rows(joints)
        return pairs // self.dimension, joints[pairs[0]]

    def shifted(self, by: np.ndarray) -> "Simplices":
        """With each cell moved by these numbers [cell, period] of periods, and joined to those that it then meets."""
        first = np.zeros(self.node.max() + 1, int)
        first[self.node[self.cells]] = self.cells
        image = np.rint((self.points - self.points[first[self.node]]) @ np.linalg.pinv(self.periods)).astype(int)
        images = (image[self.cells] + by[:, None]).reshape(self.cells.size, -1)
        keys = np.column_stack([self.node[self.cells].ravel(), images - images.min(initial=0)])
        _, corner, cells = np.unique(row_numbers(keys), return_index=True, return_inverse=True)
        old = self.cells.ravel()[corner]
        points = self.points[old] + by[corner // (self.dimension + 1)] @ self.periods
        node = np.unique(self.node[old], return_inverse=True)[1]
        return Simplices(points, cells.reshape(self.cells.shape), node, self.periods, self.log_metric[old])

    def split(self, edges: np.ndarray, fractions: np.ndarray) -> "Simplices":
        """With a new vertex at a fraction of each of these edges [edge, 2], which start at their lower node.

        All cells divide their edges in one order, so they still meet face to face, across a periodic seam too.
        """
        if not len(edges):
            return self
        count, pairs = len(self.points), np.array(list(combinations(range(self.dimension + 1), 2)))
        chords = (self.points[edges[:, 1]] - self.points[edges[:, 0]]) @ np.linalg.pinv(self.periods)
        wraps = np.rint(2 * chords).astype(int)  # two edges may join the same nodes, each its own way round
        node = row_numbers(np.column_stack([self.node[edges], wraps - wraps.min(initial=0)]))
        order = np.argsort(node, kind="stable")
        edges, fractions, total = edges[order], fractions[order], count + len(edges)
        keys, cells = np.sort(edges, axis=1) @ [total, 1], self.cells
        sorter = np.argsort(keys)
        while True:
            own = np.sort(cells[:, pairs], axis=2) @ [total, 1]
            found = sorter[np.searchsorted(keys, own, sorter=sorter).clip(max=len(keys) - 1)]
            found = np.where(keys[found] == own, found, len(keys))
            if not len(cut := np.flatnonzero(found.min(axis=1) < len(keys))):
                break
            halves, ends = np.array([cells[cut]] * 2), pairs[found[cut].argmin(axis=1)]
            halves[np.arange(2)[:, None], np.arange(len(cut)), ends.T] = count + found[cut].min(axis=1)
            cells = np.concatenate([np.delete(cells, cut, axis=0), *halves])

        def extended(values: np.ndarray) -> np.ndarray:
            start, end = values[edges.T]
            return np.concatenate([values, start + (fractions * (end - start).T).T])

        node = np.append(self.node, self.node.max() + 1 + node[order])
        return replace(self, points=extended(self.points), cells=cells, node=node, log_metric=extended(self.log_metric))

    def edges(self, of: np.ndarray) -> np.ndarray:
        """[edge, 2]: those of some cells or facets, each once and from its lower node."""
        ends = np.sort(of[:, list(combinations(range(of.shape[1]), 2))].reshape(-1, 2), axis=1)
        ends = ends[np.unique(row_numbers(ends), return_index=True)[1]]
        return np.where(self.node[ends[:, :1]] <= self.node[ends[:, 1:]], ends, ends[:, ::-1])


def facets_of(simplices: np.ndarray) -> np.ndarray:
    """[simplex, facet, corner]: facet k lacks corner k."""
    count = simplices.shape[1]
    return simplices[:, [np.delete(np.arange(count), left_out) for left_out in range(count)]]


def determinants(corners: np.ndarray) -> np.ndarray:
    """Of simplices [cell, corner, axis]: their signed volumes, times 2 or 6."""
    return np.asarray(np.linalg.det(corners[:, 1:] - corners[:, :1]))


def equal_rows(rows: np.ndarray) -> np.ndarray:
    """[2, pair]: each row of integers with the next one that equals it."""
    numbers = row_numbers(rows)
    order = np.argsort(numbers, kind="stable")
    return np.array([order[:-1], order[1:]])[:, np.diff(numbers[order]) == 0]


def _pulled(shape: Shape, corners: np.ndarray, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The simplices of cells [cell, corner], and the cell of each. They conform (Dompierre and others 1999).

    The first corner of each cell is joined to the sides that lack it, and so is the first corner of each side.
    """
    count = corners.shape[1]
    sides = shape.side_corners if isinstance(shape, VolumeShape) else [(k, (k + 1) % count) for k in range(count)]
    apex, parts, parents = rank[corners].argmin(axis=1), [], []
    for side in sides:
        cells = np.flatnonzero(~np.isin(apex, side))
        base = corners[cells][:, side]
        base = np.take_along_axis(base, (rank[base].argmin(axis=1)[:, None] + range(len(side))) % len(side), axis=1)
        for facet in ([0, 1, 2], [0, 2, 3]) if len(side) == 4 else (list(range(len(side))),):
            parts.append(np.column_stack([corners[cells, apex[cells]], base[:, facet]]))
            parents.append(cells)
    return np.concatenate(parts), np.concatenate(parents)


def _independent(shifts: np.ndarray, width: float) -> np.ndarray:
    """The periods [period, axis], of which the shifts between periodic images are sums. The shortest come first."""
    periods = shifts[:0]
    for _ in range(shifts.shape[1]):
        shifts = shifts[np.linalg.norm(shifts - shifts @ np.linalg.pinv(periods) @ periods, axis=1) > 1e-3 * width]
        if len(shifts):
            periods = np.vstack([periods, shifts[np.linalg.norm(shifts, axis=1).argmin()]])
    return periods
