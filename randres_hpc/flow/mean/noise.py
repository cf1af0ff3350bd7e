"""Noise in measured data: its size, as the residual of local polynomial fits, and its removal.

Smoothing is penalized least squares, min ‖q − data‖² + w⁶ roughness(q) + μ ‖∇·ρu‖². Generalized cross-validation
(Craven and Wahba 1979) chooses w and μ, so clean data stays as it is, and so does a divergence that is real.
In a volume those factors would be too large, so there it is local regression (Savitzky and Golay 1964).
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.interpolation.stencils import Neighbours, batches, exponents, widened
from randres_hpc.flow.mean.interpolation.triangles import assembled, neighbours
from randres_hpc.flow.mean.volume_zone import VolumeZone
from randres_hpc.flow.mean.zone import AnyZone, MeanZone
from randres_hpc.flow.planar import as_pairs
from randres_hpc.reporter import Reporter

# In spacings of the data. The weight of the roughness is the sixth power of a width.
_WIDTHS = 0.3 * 1.6 ** np.arange(10)
_DIVERGENCE_WEIGHTS = (0.0, 300.0)
# Each degree of freedom counts a little more, the usual guard against cross-validation's following the noise.
_INFLATION = 1.4
# A stronger penalty wins unless it fits worse by more than chance would: this many variances of the noise.
_CHANCE = 10
_MOST_POINTS = 200_000  # beyond which the factors take hours
_SAMPLES = {
    2: (1000, 30),
    3: (200, 50),
}  # by dimension: how many, and of how many points each
_WHITE = 0.75  # of a parabola's misfit: a quartic leaves at least this much of white noise
_LEAST_WIDTH = 2.0  # in a volume
_POINTS = 1 << 14  # at a time
_ENTRIES = 1 << 17  # of neighbourhoods, at a time


def smoothed(zone: MeanZone, width: float | None, axisymmetric: bool, report: Reporter) -> MeanZone:
    """Without a `width`, each field gets its own. Points at rest are walls, and stay at rest."""
    if (count := zone.interpolant.points.size) > _MOST_POINTS:
        raise InputError(f"mean.smooth takes up to {_MOST_POINTS:,} points, not {count:,}: average them onto fewer")
    # The two sides of a seam are one point.
    keys = np.column_stack([as_pairs(zone.interpolant.points), np.nan_to_num(zone.state.T)])
    _, first, number = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    number = number.ravel()
    points, triangles = zone.interpolant.points[first], number[zone.interpolant.triangles]
    data = np.nan_to_num(zone.state[:, first])
    rough = _roughness(points, triangles)
    used = rough.diagonal() > 0
    moving = used & data[1:4].any(axis=0)
    if not moving.any():
        return zone

    widths = np.array([max(width, _WIDTHS[0])]) if width else _WIDTHS
    noise, chosen = np.zeros_like(data), np.zeros(len(data))
    for rows, free in (([1, 2, 3], moving), ([0, 4], used)):
        if rows := [row for row in rows if np.ptp(data[row, used]) > 0]:
            noise[rows], best = _best_fits((each**6 * rough for each in widths), data[rows], free)
            chosen[rows] = widths[best]
    if chosen[1:3].all():
        both = sparse.block_diag([each**6 * rough for each in chosen[1:3]], "csr")
        divergence = _divergence(points, triangles, (data - noise)[0] * (points.imag if axisymmetric else 1))
        penalties = (both + weight * (divergence.T @ divergence) for weight in _DIVERGENCE_WEIGHTS)
        noise[1:3] = _best_fits(penalties, data[1:3].reshape(1, -1), np.tile(moving, 2))[0].reshape(2, -1)
    removed = noise[1:4, moving].std(axis=1).max() / np.linalg.norm(data[1:4], axis=0).max()
    report(f"mean flow: smoothing over {chosen[1]:.2g} points removes {removed:.2%} of the largest speed (rms)")
    return replace(zone, state=zone.state - noise[:, number])


def smoothing_passes(width: float) -> int:
    """In a volume, for `mean.smooth`."""
    return int(np.ceil((width / _LEAST_WIDTH) ** 2))


def smoothed_volume(zone: VolumeZone, width: float, report: Reporter) -> VolumeZone:
    """Each value becomes that of the parabola through its surroundings, over and again for a greater `width`."""
    state, width = zone.state.copy(), max(width, _LEAST_WIDTH)
    used = np.flatnonzero(zone.shares)
    is_moving = zone.state[1:4].any(axis=0)
    for _ in range(smoothing_passes(width)):
        before = state.copy()
        for points in np.array_split(used, 1 + used.size // _POINTS):
            rings = widened(zone.neighbours(points), zone.neighbours)
            state[:, points] = zone.parabolas(points, rings, before).terms[:, 0].T
        state[1:4] *= is_moving
    removed = (state - zone.state)[1:4, used].std(axis=1).max() / (np.linalg.norm(state[1:4, used], axis=0).max() or 1)
    report(f"mean flow: smoothing over {width:.2g} points removes {removed:.2%} of the largest speed (rms)")
    return replace(zone, state=state)


def _best_fits(
    penalties: Iterable[sparse.csr_matrix], fields: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the best of some ever stronger penalties takes from each field (k, nodes), and which penalty that is."""
    size = int(free.sum())
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (size, 16))
    noise = np.zeros_like(fields)
    best = np.zeros(len(fields), int)
    least = np.full(len(fields), np.inf)
    for trial, penalty in enumerate(penalties):
        system = (sparse.identity(size) + penalty[free][:, free]).tocsc()
        factors = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        removed = factors.solve((penalty @ fields.T)[free]).T
        freedom = (probes * factors.solve(probes)).sum(axis=0).mean()  # the smoother's trace, after Hutchinson (1989)
        score = (removed**2).sum(axis=1) / max(size - _INFLATION * freedom, (size - freedom) / 2) ** 2
        if (score > 1.2 * least).all():
            break
        better = score <= least * (1 + _CHANCE / size)
        noise[np.ix_(better, free)] = removed[better]
        best[better] = trial
        least = np.minimum(least, score)
    return noise, best


def _divergence(points: np.ndarray, triangles: np.ndarray, density: np.ndarray) -> sparse.csr_matrix:
    """From u and v at the nodes to the mass that leaves the triangles round each, in rows of unit length."""
    corners = points[triangles]
    normals = 1j * (np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)) * density[triangles]
    rows = assembled(np.tile(normals, 3), triangles, points.size)
    rows = sparse.hstack([rows.real, rows.imag], "csr")
    lengths = np.sqrt(np.asarray(rows.power(2).sum(axis=1))).ravel()
    return sparse.diags(1 / np.where(lengths > 0, lengths, 1)) @ rows


def scatter(zone: AnyZone) -> np.ndarray:
    """The standard deviation of the noise in u, v and w, at a sample of the points.

    It is zero where a quartic fits much better than a parabola: that is coarse data, not noise.
    """
    points = zone.points
    samples, ring = _SAMPLES[points.shape[1]]
    rings = _rings(zone.neighbours, np.random.default_rng(0).permutation(np.flatnonzero(zone.shares))[:samples], ring)
    of_parabola, of_quartic = (_misfits(points, rings, zone.state[1:4], degree) for degree in (2, 4))
    return np.where(of_quartic > _WHITE * of_parabola, of_quartic, 0)


def _misfits(points: np.ndarray, rings: sparse.csr_matrix, fields: np.ndarray, degree: int) -> np.ndarray:
    found = []
    for around, unexplained in _fits(points, rings, degree):
        freedom = np.maximum(np.trace(unexplained, axis1=1, axis2=2), 1)
        found.append(np.sqrt(((unexplained @ fields.T[around]) ** 2).sum(axis=1).T / freedom))
    return np.concatenate(found, axis=1)


def _roughness(points: np.ndarray, triangles: np.ndarray) -> sparse.csr_matrix:
    """The quadratic form that sums the squared misfits of a parabola round every node."""
    adjacent = neighbours(triangles, points.size)
    total = sparse.csr_matrix(adjacent.shape)
    rings = _rings(adjacent.__getitem__, np.flatnonzero(np.diff(adjacent.indptr)), 12)
    for around, unexplained in _fits(as_pairs(points), rings, degree=2):
        total += assembled(unexplained / around.shape[1], around, points.size)
    return total


def _rings(around: Neighbours, nodes: np.ndarray, wanted: int) -> sparse.csr_matrix:
    """Each node's k-ring, with k such that most have `wanted` nodes. It follows the cells, and crosses no body."""
    rings = widened(around(nodes), around)
    for _ in range(3):
        if np.median(np.diff(rings.indptr)) < wanted:
            rings = widened(rings, around)
    return rings


def _fits(points: np.ndarray, rings: sparse.csr_matrix, degree: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of neighbourhoods [node, k], and the projections [node, k, k] on what no polynomial there explains."""
    for _, around in batches(rings, _ENTRIES):
        count, offsets = around.shape[1], points[around] - points[around].mean(axis=1, keepdims=True)
        local = np.linalg.svd(offsets, full_matrices=False)[0] * count**0.5
        powers = local[..., None] ** np.arange(degree + 1)
        terms = powers[:, :, np.arange(local.shape[2]), exponents(local.shape[2], degree)].prod(axis=3)
        basis, sizes, _ = np.linalg.svd(terms, full_matrices=False)
        basis = basis * (sizes > 1e-8 * sizes[:, :1])[:, None, :]
        yield around, np.eye(count) - basis @ basis.swapaxes(1, 2)
