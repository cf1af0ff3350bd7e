"""Third-order interpolation in the cells of a volume: Taylor polynomials at the corners, blended (Han 2003).

They are weighted least-squares parabolas through the values nearby, which may be those of the nodes or of the cells.
The fit and the blend are affine invariant, so thin cells cost no accuracy by themselves.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from randres_hpc.flow.mean.interpolation.reach import NEGLIGIBLE, extrapolated_share
from randres_hpc.flow.mean.interpolation.solids import SolidMesh
from randres_hpc.flow.mean.interpolation.stencils import Neighbours, batches, widened

_TARGETS, _ENTRIES = 1 << 15, 1 << 16  # at a time
_MOST_RINGS = 3
_ENOUGH = 13  # points, for the ten terms of a parabola
# The greatest trace of the inverse of a fit's normal matrix, whose diagonal is near 1. Beyond it the stencil grows.
_WELL_POSED = 3e3
_RIDGE = np.array([0.0] + [1e-14] * 3 + [1e-11] * 6)
_DAMPING = np.array([0.0] + [1e-10] * 3 + [1e-3] * 6)  # of a fit that stays ill-posed, as in a gap of one cell
_FIRST, _SECOND = np.triu_indices(3)


@dataclass(frozen=True)
class Parabolas:
    """Polynomials about some centres, each in coordinates in which its stencil is round."""

    frames: np.ndarray  # [centre, 3, 3]: from an offset to those coordinates
    terms: np.ndarray  # [centre, (constant, 3 linear, 6 quadratic), field]
    ranges: np.ndarray  # [centre, (least, greatest), field] of the values in the stencil

    @property
    def gradients(self) -> np.ndarray:
        """[centre, axis, field]"""
        return self.frames @ self.terms[:, 1:4]


def fitted(
    centres: np.ndarray,
    stencils: sparse.csr_matrix,
    neighbours: Neighbours,
    points: np.ndarray,
    fields: np.ndarray,
    own: np.ndarray | None = None,
    falloff: int = 2,
) -> Parabolas:
    """Parabolas through the fields (k, points) in the stencils [centre, point], which grow until they determine one.

    `own` are the numbers of the points that lie at the centres, or −1. A parabola has such a point's very value.
    The weights fall as this power of the squared distance: 0 averages noise best.
    """
    count, width = len(centres), len(fields)
    fits = Parabolas(np.zeros((count, 3, 3)), np.full((count, 10, width), np.nan), np.zeros((count, 2, width)))
    own, waiting = np.full(count, -1) if own is None else own, np.arange(count)
    for ring in range(1, _MOST_RINGS + 1):
        is_last, is_done = ring == _MOST_RINGS, np.zeros(waiting.size, bool)
        for rows, members in batches(stencils, _ENTRIES):
            if members.shape[1] < _ENOUGH and not is_last:
                continue
            at = waiting[rows]
            values = np.moveaxis(fields[:, members], 0, -1)
            given = np.where(own[at, None] >= 0, fields[:, own[at]].T, np.nan)
            fits.frames[at], fits.terms[at], is_done[rows] = _fit(
                points[members] - centres[at, None], values, given, falloff
            )
            fits.ranges[at, 0], fits.ranges[at, 1] = values.min(axis=1), values.max(axis=1)
        waiting = waiting[~is_done]
        if is_last or not waiting.size:
            break
        stencils = widened(stencils[np.flatnonzero(~is_done)], neighbours)
    return fits


def _monomials(local: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ones_like(local[..., :1]), local, local[..., _FIRST] * local[..., _SECOND]], axis=-1)


def _fit(
    offsets: np.ndarray, values: np.ndarray, given: np.ndarray, falloff: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frames and terms of a batch of fits, and which of them are well posed."""
    spread = offsets.swapaxes(1, 2) @ offsets / offsets.shape[1]
    spread += (1e-15 * np.trace(spread, axis1=1, axis2=2)[:, None, None] + 1e-300) * np.eye(3)
    frames = np.linalg.inv(np.linalg.cholesky(spread)).swapaxes(1, 2)
    local = offsets @ frames
    terms, is_given = _monomials(local), ~np.isnan(given[:, 0])
    terms[is_given, :, 0] = 0
    weights = 1 / (0.5 + np.einsum("cpj,cpj->cp", local, local)) ** falloff
    weights[is_given[:, None] & ~local.any(axis=2)] = 1e-30
    weighted = (terms * (weights / weights.sum(axis=1, keepdims=True))[..., None]).swapaxes(1, 2)
    normal = weighted @ terms
    normal[is_given, 0, 0] = 1
    inverse = np.linalg.inv(normal + np.diag(_RIDGE))
    is_posed = abs(np.trace(inverse, axis1=1, axis2=2)) < _WELL_POSED
    inverse[~is_posed] = np.linalg.inv(normal[~is_posed] + np.diag(_DAMPING))
    level = np.where(is_given[:, None], given, values[:, 0])
    found = inverse @ (weighted @ (values - level[:, None]))
    found[:, 0] += level
    return frames, found, is_posed


@dataclass(frozen=True, eq=False)
class TaylorInterpolant:
    """`points` have the values. They are the first of the `nodes` or, if there are `parents`, the cells' centroids."""

    points: np.ndarray
    nodes: np.ndarray
    cells: np.ndarray  # [cell, 8]
    parents: np.ndarray  # the file's cell of which each is a part
    is_centred: bool
    valid: np.ndarray  # which points have values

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
        """Cells reach their seams, so nothing is needed from beyond those."""
        return self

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
        own = np.where((nodes < len(self.points)) & ~np.bool_(self.is_centred), nodes, -1)
        return fitted(self.nodes[nodes], self._stencils(nodes), self.neighbours, self.points, fields, own)

    @cached_property
    def mesh(self) -> SolidMesh:
        return SolidMesh(self.nodes, self.cells)

    def _stencils(self, nodes: np.ndarray) -> sparse.csr_matrix:
        """The points in the cells round each of these nodes."""
        if self.is_centred:
            return self._around[nodes]
        return (self._around[nodes] @ self._corners)[:, : len(self.points)]

    @cached_property
    def _corners(self) -> sparse.csr_matrix:
        """[cell of the file, node]"""
        is_new = np.column_stack([np.ones(len(self.cells), bool), self.cells[:, 1:] != self.cells[:, :-1]])
        where = self.parents.repeat(is_new.sum(axis=1)), self.cells[is_new]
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
            _monomials(np.einsum("pj,pjl->pl", offsets, fits.frames[node]))
            for offsets in (spokes, spokes + self.offset[rows[target]])
        )
        # With these factors on its terms, the blend would be exact for a cubic if the derivatives were.
        terms = inner * np.repeat([1, 2 / 3, 1 / 3], [1, 3, 6]) + (outer - inner)
        return blend @ np.einsum("pm,pmk->pk", terms, fits.terms[node])
