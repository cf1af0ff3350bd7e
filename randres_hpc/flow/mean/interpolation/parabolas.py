"""Weighted least-squares parabolas through the values round some places in a volume.

The fit is affine invariant, so thin cells cost no accuracy by themselves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from randres_hpc.flow.mean.interpolation.seams import NO_PERIODS, nearest_images
from randres_hpc.flow.mean.interpolation.stencils import Neighbours, batches, widened

_ENTRIES = 1 << 14  # of stencils, at a time
_MOST_RINGS = 3
_ENOUGH = 13  # points, for the ten terms of a parabola
# The greatest trace of the inverse of a fit's normal matrix, whose diagonal is near 1. Beyond it the stencil grows.
_WELL_POSED = 3e3
_RIDGE = np.array([0.0] + [1e-14] * 3 + [1e-11] * 6)
_IS_QUADRATIC = np.arange(10) > 3
_DAMPING, _DAMPING_IN_SHEET = 1e-3, 1e-6
_SHEET = 0.2  # a stencil's thickness over its width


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
    periods: np.ndarray = NO_PERIODS,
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
            offsets = nearest_images(points[members] - centres[at, None], periods)
            fits.frames[at], fits.terms[at], is_done[rows] = _fit(offsets, values, given, falloff)
            fits.ranges[at, 0], fits.ranges[at, 1] = values.min(axis=1), values.max(axis=1)
        waiting = waiting[~is_done]
        if is_last or not waiting.size:
            break
        stencils = widened(stencils[np.flatnonzero(~is_done)], neighbours)
    return fits


def monomials(local: np.ndarray) -> np.ndarray:
    a, b, c = np.moveaxis(local, -1, 0)
    return np.stack([np.ones_like(a), a, b, c, a * a, a * b, a * c, b * b, b * c, c * c], axis=-1)


def _fit(
    offsets: np.ndarray, values: np.ndarray, given: np.ndarray, falloff: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frames and terms of a batch of fits, and which of them are well posed."""
    spread = offsets.swapaxes(1, 2) @ offsets / offsets.shape[1]
    spread += (1e-15 * np.trace(spread, axis1=1, axis2=2)[:, None, None] + 1e-300) * np.eye(3)
    frames = np.linalg.inv(np.linalg.cholesky(spread)).swapaxes(1, 2)
    local = offsets @ frames
    terms, is_given = monomials(local), ~np.isnan(given[:, 0])
    terms[is_given, :, 0] = 0
    weights = 1 / (0.5 + np.einsum("cpj,cpj->cp", local, local)) ** falloff
    weights[is_given[:, None] & ~local.any(axis=2)] = 1e-30
    weighted = (terms * (weights / weights.sum(axis=1, keepdims=True))[..., None]).swapaxes(1, 2)
    normal = weighted @ terms
    normal[is_given, 0, 0] = 1
    inverse = np.linalg.inv(normal + np.diag(_RIDGE))
    is_posed = abs(np.trace(inverse, axis1=1, axis2=2)) < _WELL_POSED
    inverse[~is_posed] = np.linalg.inv(normal[~is_posed] + _damping(spread[~is_posed], frames[~is_posed]))
    level = np.where(is_given[:, None], given, values[:, 0])
    found = inverse @ (weighted @ (values - level[:, None]))
    found[:, 0] += level
    return frames, found, is_posed


def _damping(spread: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """[fit, term, term]: a penalty on the second derivatives of ill-posed fits, as in a gap two cells wide.

    Thin cells on a curved wall form a sheet. Its curvature is in the derivatives along it, so those stay nearly free.
    """
    variances, axes = np.linalg.eigh(spread)
    normal = np.einsum("cj,cjl->cl", axes[..., 0], frames)
    across = monomials(normal / np.linalg.norm(normal, axis=1, keepdims=True)) * _IS_QUADRATIC
    everywhere = np.where(variances[:, 0] < _SHEET**2 * variances[:, 1], _DAMPING_IN_SHEET, _DAMPING)
    diagonal = np.where(_IS_QUADRATIC, everywhere[:, None], _RIDGE)
    return diagonal[:, None] * np.eye(10) + _DAMPING * across[:, :, None] * across[:, None]
