"""Third-order interpolation in the cells of a volume: the Taylor polynomials of their corners, blended (Han 2003).

Those are parabolas that are fitted to the values nearby, which may be those of the nodes or of the cells.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from randres_hpc.flow.mean.interpolation.parabolas import Parabolas, fitted, monomials
from randres_hpc.flow.mean.interpolation.reach import NEGLIGIBLE, extrapolated_share
from randres_hpc.flow.mean.interpolation.seams import NO_PERIODS, opposite_nodes, seam_of
from randres_hpc.flow.mean.interpolation.solids import SolidMesh

_TARGETS = 1 << 15  # at a time


@dataclass(frozen=True, eq=False)
class TaylorInterpolant:
    """`points` have the values. They are the first of the `nodes` or, if it `is_centred`, the cells' centroids."""

    points: np.ndarray
    nodes: np.ndarray
    cells: np.ndarray  # [cell, 8]
    parents: np.ndarray  # the file's cell of which each is a part
    is_centred: bool
    valid: np.ndarray  # which points have values
    layers: int = 0  # if the points are those of a plane, each in so many layers in turn
    # Those that it is joined over, and then for each node the one that it is a copy of, or itself.
    periods: np.ndarray = field(default_factory=NO_PERIODS.copy)
    originals: np.ndarray | None = None

    def where(self, valid: np.ndarray) -> "TaylorInterpolant":
        """Without the cells that lack values."""
        if valid.all():
            return self
        if self.is_centred:
            kept = valid[self.parents]
        else:
            kept = np.pad(valid, (0, len(self.nodes) - valid.size), constant_values=True)[self.cells].all(axis=1)
        return replace(self, cells=self.cells[kept], parents=self.parents[kept], valid=valid)

    def periodic(self, periods: np.ndarray) -> "TaylorInterpolant":
        """With stencils that cross the seams of those periods [period, 3] that it spans."""
        joined = replace(self, originals=np.arange(len(self.nodes)))
        for period in periods:
            if self.layers:
                seam = seam_of(self.points.reshape(-1, self.layers, 3).swapaxes(0, 1), np.array([period, -period]))
                if seam and seam[1]:
                    joined = joined._with_cells_across(seam[0])
                    continue
            last, first = opposite_nodes(joined.nodes, period)
            if last.size and joined.originals is not None:
                is_known = self.is_centred | np.append(self.valid, True).take(first, mode="clip")
                joined.originals[last[is_known]] = joined.originals[first[is_known]]
                joined = replace(joined, periods=np.vstack([joined.periods, period]))
        return joined if len(joined.periods) else self

    def _with_cells_across(self, period: np.ndarray) -> "TaylorInterpolant":
        """Between the last layer and the first, on both sides."""
        assert self.originals is not None
        top, count = self.layers - 1, len(self.points) // self.layers
        first = np.arange(count) * self.layers
        bases = self.cells[self.cells[:, 0] % self.layers == 0, :4]
        bases = bases[self.valid[bases + top].all(axis=1)]
        after = len(self.nodes) + bases // self.layers
        cells = np.vstack([self.cells, np.hstack([bases + top, after]), np.hstack([after + count, bases])])
        return replace(
            self,
            nodes=np.vstack([self.nodes, self.nodes[first] + period, self.nodes[first + top] - period]),
            cells=cells,
            parents=np.arange(len(cells)),
            periods=np.vstack([self.periods, period]),
            originals=np.concatenate([self.originals, self.originals[first], self.originals[first + top]]),
        )

    @cached_property
    def shares(self) -> np.ndarray:
        """The volume that each point stands for, or one in proportion for a large mesh; zero if it is in no cell."""
        diagonals = self.nodes[self.cells[:, [6, 7, 4]]] - self.nodes[self.cells[:, [0, 1, 2]]]
        volumes = abs(np.einsum("cj,cj->c", np.cross(diagonals[:, 0], diagonals[:, 1]), diagonals[:, 2])) + 1e-300
        if self.is_centred:
            return np.bincount(self.parents, volumes, len(self.points))
        return np.sum([np.bincount(corner, volumes, len(self.nodes)) for corner in self.cells.T], axis=0)[
            : len(self.points)
        ]

    def neighbours(self, points: np.ndarray) -> sparse.csr_matrix:
        if self.is_centred:
            return self._corners[points] @ self._around
        return self._stencils(points)

    def locate(self, targets: np.ndarray) -> "_Located":
        return _Located(self, targets)

    def parabolas(self, nodes: np.ndarray, fields: np.ndarray) -> Parabolas:
        own = np.where(nodes < len(self.points), nodes, self._original(nodes))
        own[self.is_centred | (own >= len(self.points))] = -1
        stencils = self._stencils(nodes)
        return fitted(self.nodes[nodes], stencils, self.neighbours, self.points, fields, own, periods=self.periods)

    def _original(self, nodes: np.ndarray) -> np.ndarray:
        return nodes if self.originals is None else self.originals[nodes]

    @cached_property
    def mesh(self) -> SolidMesh:
        return SolidMesh(self.nodes, self.cells)

    def _stencils(self, nodes: np.ndarray) -> sparse.csr_matrix:
        """The points in the cells round each of these nodes."""
        around = self._around[self._original(nodes)]
        return around if self.is_centred else (around @ self._corners)[:, : len(self.points)]

    @cached_property
    def _corners(self) -> sparse.csr_matrix:
        """[cell of the file, node]"""
        is_new = np.column_stack([np.ones(len(self.cells), bool), self.cells[:, 1:] != self.cells[:, :-1]])
        where = self.parents.repeat(is_new.sum(axis=1)), self._original(self.cells[is_new])
        count = len(self.points) if self.is_centred else self.parents.max(initial=0) + 1
        return sparse.csr_matrix((np.ones(where[0].size, bool), where), (count, len(self.nodes)))

    @cached_property
    def _around(self) -> sparse.csr_matrix:
        return self._corners.T.tocsr()


class _Located:
    def __init__(self, interpolant: TaylorInterpolant, targets: np.ndarray) -> None:
        self.interpolant = interpolant
        cell, self.weights, self.excess = interpolant.mesh.locate(targets)
        self.corners = interpolant.cells[cell]
        offset = np.einsum("tc,tcj->tj", self.weights, targets[:, None] - interpolant.nodes[self.corners])
        offset[self.excess == 0] = 0
        self.distance = np.linalg.norm(offset, axis=1)
        self.offset = offset * extrapolated_share(self.excess)[:, None]
        self.is_extrapolated = self.excess > NEGLIGIBLE
        if interpolant.is_centred:  # the centres stop short of the boundary
            self.is_extrapolated |= interpolant.mesh.is_on_boundary[self.corners].any(axis=1)

    def values(self, fields: np.ndarray, rows: np.ndarray, linear: bool) -> np.ndarray:
        result = np.empty((len(fields), rows.size))
        order = np.argsort(self.corners[rows, 0], kind="stable")  # so that a batch's targets share corners
        for batch in np.array_split(order, 1 + rows.size // _TARGETS):
            result[:, batch] = self._blended(fields, rows[batch], linear).T
        return result

    def _blended(self, fields: np.ndarray, rows: np.ndarray, linear: bool) -> np.ndarray:
        source, weights, corners = self.interpolant, self.weights[rows], self.corners[rows]
        if linear and not source.is_centred and corners.max(initial=0) < len(source.points):
            return np.einsum("tc,ktc->tk", weights, fields[:, corners])
        target, corner = np.nonzero(weights)
        nodes, node = np.unique(corners[target, corner], return_inverse=True)
        fits = source.parabolas(nodes, fields)
        blend = sparse.csr_matrix((weights[target, corner], (target, np.arange(target.size))), (rows.size, target.size))
        if linear:
            return blend @ fits.terms[:, 0].clip(fits.ranges[:, 0], fits.ranges[:, 1])[node]
        spokes = source.nodes[corners] - source.nodes[corners[:, :1]]
        spokes = (np.einsum("tc,tcj->tj", weights, spokes)[:, None] - spokes)[target, corner]
        inner, outer = (
            monomials(np.einsum("pj,pjl->pl", offsets, fits.frames[node]))
            for offsets in (spokes, spokes + self.offset[rows[target]])
        )
        # With these factors on its terms, the blend would be exact for a cubic if the derivatives were.
        terms = inner * np.repeat([1, 2 / 3, 1 / 3], [1, 3, 6]) + (outer - inner)
        return blend @ np.einsum("pm,pmk->pk", terms, fits.terms[node])
