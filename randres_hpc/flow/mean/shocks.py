"""Shocks in a mean flow's data: where its interpolant must be limited, and how thick they are.

Near a shock a value is kept within the range of the data around it (Barth and Jespersen, AIAA 89-0366). The cubic then
cannot ring, and keeps its order wherever the flow is monotonic, as in a boundary layer.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from randres_hpc.flow.mean.interpolation.stencils import batches
from randres_hpc.flow.mean.zone import AnyZone

_STEEP = 0.01  # the relative change of pressure from a point to the next
# By the dimension, the rings of points that a jump disturbs. A spline's ripples fall by 3.7 with each.
_RINGS = {2: 8, 3: 3}
_POINTS_AT_ONCE = 1 << 15
_MOST_SECTIONS = 200
_ALONG_SECTION = np.linspace(-12, 12, 145)  # in spacings of the data
_FOOT = 0.05  # of the steepest slope: where a shock ends
_LEAST_RATIO, _LEAST_MACH = 1.05, 0.95  # of a shock's pressures, and along its normal ahead of it


class Sections(NamedTuple):
    """Cuts across the data's shocks. Lengths are along their normals."""

    places: np.ndarray  # [section, axis]
    normals: np.ndarray
    spacing: np.ndarray  # of the data
    thickness: np.ndarray  # the rise of pressure over its steepest slope
    ahead: np.ndarray  # [section, (ρ, u, v, w, T)]
    behind: np.ndarray


def steep_points(zone: AnyZone, mach: float) -> np.ndarray:
    """The supersonic points beside which the pressure changes steeply."""
    state = zone.state
    with np.errstate(invalid="ignore"):
        fast = np.flatnonzero(mach**2 * (state[1:4] ** 2).sum(axis=0) > state[4])
    if not fast.size:
        return fast
    low, high = _ranges(zone, (state[0] * state[4])[None], fast)[:, 0]
    return fast[high > (1 + 2 * _STEEP) * low]


def limits(zone: AnyZone, steep: np.ndarray) -> np.ndarray:
    """(11, points): 1 near these `steep` points and else 0; then there the least and the greatest state around each."""
    found = np.vstack([np.zeros(zone.state.shape[1]), zone.state, zone.state])
    is_reached, ring = np.zeros(found.shape[1], bool), steep
    is_reached[ring] = True
    for _ in range(_RINGS[zone.points.shape[1]] + 1):
        found[0, ring], is_beside = 1, np.zeros_like(is_reached)
        for _, members in _stencils(zone, ring):
            is_beside[members] = True
        ring = np.flatnonzero(is_beside & ~is_reached)
        is_reached |= is_beside
    reached = np.flatnonzero(is_reached)
    found[1:, reached] = _ranges(zone, zone.state, reached).reshape(10, -1)
    return found


def limited(state: np.ndarray, bounds: np.ndarray, is_extrapolated: np.ndarray) -> np.ndarray:
    """The `state` (5, targets) within the `limits` there, but for that extrapolated to a wall, where the flow stops."""
    share, low, high = bounds[0].clip(0, 1), bounds[1:6], bounds[6:]
    within = state.clip(low, high)
    stops = is_extrapolated & (3 * np.linalg.norm(state[1:4], axis=0) < np.linalg.norm(within[1:4], axis=0))
    return state + np.where(stops, 0, share) * (within - state)


def sections(zone: AnyZone, steep: np.ndarray, mach: float, at: Callable[[np.ndarray], np.ndarray]) -> Sections:
    """Through a sample of these `steep` points. `at` interpolates the state [place, 5] at places [place, axis]."""
    chosen = np.random.default_rng(0).permutation(steep)[:_MOST_SECTIONS]
    normals, spacing = _normals(zone, chosen)
    steps = spacing[:, None] * _ALONG_SECTION
    lines = zone.points[chosen, None] + steps[..., None] * normals[:, None]
    states = at(lines.reshape(-1, lines.shape[-1])).reshape(*steps.shape, 5)
    pressure, each, index = states[..., 0] * states[..., 4], np.arange(len(chosen)), np.arange(steps.shape[1] - 1)
    slopes = np.diff(pressure, axis=1) / np.diff(steps, axis=1)
    peak = (slopes * (abs(_ALONG_SECTION[1:]) < 4)).argmax(axis=1)
    is_level = slopes < _FOOT * slopes[each, peak, None]
    first = np.where(is_level & (index < peak[:, None]), index + 1, 0).max(axis=1)
    last = np.where(is_level & (index > peak[:, None]), index, len(index)).min(axis=1)
    ahead, behind = states[each, first], states[each, last]
    normal_mach = mach * (ahead[:, 1 : 1 + normals.shape[1]] * normals).sum(axis=1) / np.sqrt(ahead[:, 4])
    is_shock = (pressure[each, last] > _LEAST_RATIO * pressure[each, first]) & (normal_mach > _LEAST_MACH)
    thickness = (pressure[each, last] - pressure[each, first]) / np.where(is_shock, slopes[each, peak], 1)
    return Sections(*(part[is_shock] for part in (lines[each, peak], normals, spacing, thickness, ahead, behind)))


def _normals(zone: AnyZone, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The direction in which the pressure rises at each of these points, and the data's spacing along it."""
    places, pressure = zone.points, zone.state[0] * zone.state[4]
    normals, spacing = np.zeros((len(points), places.shape[1])), np.zeros(len(points))
    for rows, members in _stencils(zone, points):
        offsets, rises = places[members] - places[points[rows], None], pressure[members] - pressure[points[rows], None]
        gradient = (np.linalg.pinv(offsets) @ rises[..., None])[..., 0]
        normals[rows] = gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1e-300)
        spacing[rows] = abs(np.einsum("rmj,rj->rm", offsets, normals[rows])).max(axis=1)
    return normals, np.where(spacing > 0, spacing, 1)


def _ranges(zone: AnyZone, fields: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[(least, greatest), field, point] of `fields` (k, all points), over each of these points and its neighbours."""
    found = np.array([fields[:, points]] * 2)
    for rows, members in _stencils(zone, points):
        around = fields[:, members]
        found[0][:, rows] = np.fmin(found[0][:, rows], np.fmin.reduce(around, axis=2))
        found[1][:, rows] = np.fmax(found[1][:, rows], np.fmax.reduce(around, axis=2))
    return found


def _stencils(zone: AnyZone, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In batches: some rows of `points`, and their neighbours [row, k]."""
    for start in range(0, len(points), _POINTS_AT_ONCE):
        for rows, members in batches(zone.neighbours(points[start : start + _POINTS_AT_ONCE]), 32 * _POINTS_AT_ONCE):
            yield start + rows, members
