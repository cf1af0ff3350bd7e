"""The edges of a case's regions and of its boundary patches, which an adapted mesh keeps as mesh lines."""

from dataclasses import replace

import numpy as np

from randres_hpc.flow.adaptation.simplices import Simplices
from randres_hpc.flow.discretization.conditions import inside
from randres_hpc.flow.mesh.connectivity import is_same_name
from randres_hpc.flow.mesh.settings import corners_of, within
from randres_hpc.flow.settings import FlowCase
from randres_hpc.formats.cells.matching import row_numbers

_ON_PLANE = 1e-9  # of the domain
_AT_END = {2: 1e-4, 3: 0.05}  # of an edge, by dimension: a patch that ends so near to a vertex ends there
_BISECTIONS = 45


class Zones:
    """Only the regions that are boxes count. The indicators see to the edge of one that is a formula."""

    def __init__(self, case: FlowCase) -> None:
        in_volume = [own for own in (case.forcing, case.response) if not own.boundaries]
        regions = [own.region or case.sponge.field or case.sponge.outside for own in in_volume]
        self.are_all_regions = all(isinstance(own, tuple | None) for own in regions)
        self._boxes = [box for box in dict.fromkeys(regions) if isinstance(box, tuple)]
        self._patches = (*case.boundary.patches, *case.boundary.perturbation.patches)

    def of_cells(self, mesh: Simplices) -> np.ndarray:
        """[cell, box]: whether it is in each."""
        centres = mesh.points[mesh.cells].mean(axis=1)
        return np.reshape([within(centres, box) for box in self._boxes], (-1, len(centres))).T.astype(int)

    def of_facets(self, mesh: Simplices, names: np.ndarray) -> np.ndarray:
        """A number for each facet, which is the same for those of one name that lie in the same patches."""
        centres, columns = mesh.points[mesh.facets].mean(axis=1), [np.unique(names, return_inverse=True)[1]]
        for patch in self._patches:
            is_in = are_named(names, [patch.side])
            is_in[is_in] = inside(centres[is_in], patch.region)
            columns.append(is_in)
        return row_numbers(np.column_stack(columns))

    def pinned(self, points: np.ndarray) -> np.ndarray:
        """[point, axis]: the coordinate of the box's side that each point lies on, or NaN."""
        found, slack = np.full(points.shape, np.nan), _ON_PLANE * np.ptp(points, axis=0).max()
        for low, high in (corners_of(box, points.shape[1]) for box in self._boxes):
            is_near = ((points > low - slack) & (points < high + slack)).all(axis=1, keepdims=True)
            for side in (low, high):
                found = np.where(is_near & (abs(points - side) < slack), side, found)
        return found

    def cut_at_boxes(self, mesh: Simplices) -> Simplices:
        """With no cell that is partly in a box."""
        for low, high in (corners_of(box, mesh.dimension) for box in self._boxes):
            for axis, level in (*enumerate(low), *enumerate(high)):
                corners, slack = mesh.points[mesh.cells], _ON_PLANE * mesh.extent
                is_near = ((corners.max(axis=1) > low + slack) & (corners.min(axis=1) < high - slack)).all(axis=1)
                if is_near.any() and np.isfinite(level):
                    edges = mesh.edges(mesh.cells if len(mesh.periods) else mesh.cells[is_near])
                    start, end = mesh.points[edges.T, axis] - level
                    crosses = (np.minimum(start, end) < -slack) & (np.maximum(start, end) > slack)
                    mesh = mesh.split(edges[crosses], start[crosses] / (start - end)[crosses])
        pinned = self.pinned(mesh.points)
        return replace(mesh, points=np.where(np.isnan(pinned), mesh.points, pinned))

    def cut_at_patch(self, mesh: Simplices, names: np.ndarray, number: int) -> Simplices:
        """With vertices where this one of the `patch_count` patches ends, found by bisection."""
        patch = self._patches[number]
        if not (is_on := are_named(names, [patch.side])).any():
            return mesh
        edges = mesh.edges(mesh.facets[is_on])
        is_in = inside(mesh.points[edges.ravel()], patch.region).reshape(edges.shape)
        edges, starts_in = edges[is_in[:, 0] != is_in[:, 1]], is_in[is_in[:, 0] != is_in[:, 1], 0]
        (start, end), fractions = mesh.points[edges.T], np.full(len(edges), 0.5)
        for step in 0.5 ** np.arange(2, _BISECTIONS) if len(edges) else ():
            is_before = inside(start + fractions[:, None] * (end - start), patch.region) == starts_in
            fractions += np.where(is_before, step, -step)
        is_within = abs(fractions - 0.5) < 0.5 - _AT_END[mesh.dimension]
        return mesh.split(edges[is_within], fractions[is_within])

    @property
    def patch_count(self) -> int:
        return len(self._patches)


def are_named(names: np.ndarray, keys: list[str]) -> np.ndarray:
    """Whether each of the names is one of the case's `keys`."""
    return np.isin(names, [name for name in np.unique(names) for key in keys if is_same_name(name, key)])
