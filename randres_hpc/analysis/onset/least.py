"""The first instability over all wavenumbers, by successive parabolic interpolation (Brent 1973) along each in turn."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from randres_hpc.results.model.crossing import Crossing
from randres_hpc.wavenumbers import Wavenumbers

_GOLDEN = 0.382
_NEAR = 0.01  # of the wavenumber: how close a second point must be, for the parabola to be trusted


class Least(NamedTuple):
    crossing: Crossing
    error: float  # with what other wavenumbers may still gain
    wanted: Wavenumbers | None  # the next to compute
    at_end: list[str]  # the wavenumbers whose lists do not bracket it


def least_of(
    known: Mapping[Wavenumbers, Crossing], asked: Collection[Wavenumbers], axes: Sequence[str], tolerance: float
) -> Least | None:
    """The least value of an onset or, if the flow is stable at high values, the greatest. `axes` are continuous."""
    outcomes = {crossing.outcome for crossing in known.values()} - {"stable"}
    if not outcomes or not (outcomes <= {"onset", "fold"} or outcomes == {"end"}):
        return None
    sign = -1 if outcomes == {"end"} else 1
    heights = {pair: math.inf if own.outcome == "stable" else sign * own.value for pair, own in known.items()}
    best = min(heights, key=heights.__getitem__)
    error, at_end = known[best].error, []
    for axis in axes:
        here, listed = getattr(best, axis), sorted({getattr(pair, axis) for pair in asked})
        if not listed[0] < here < listed[-1]:
            at_end += [axis] * bool(here and len(listed) > 1)
            continue
        line = {getattr(pair, axis): own for pair, own in heights.items() if pair._replace(**{axis: here}) == best}
        sides = max(k for k in listed if k < here), min(k for k in listed if k > here)
        lacking = [side for side in sides if not any((k - here) * (side - here) > 0 for k in line)]
        wanted, gain = (lacking[0], 0.0) if lacking else _next_point(line, here, tolerance * abs(heights[best]))
        if wanted is not None:
            return Least(known[best], math.nan, best._replace(**{axis: float(f"{wanted:.9g}")}), at_end)
        error += gain
    return Least(known[best], error, None, at_end)


def _next_point(line: Mapping[float, float], here: float, allowed: float) -> tuple[float | None, float]:
    """The next wavenumber, if any is needed, and how far below the best point a parabola reaches."""
    below, above = max(k for k in line if k < here), min(k for k in line if k > here)
    wider = below if here - below > above - here else above
    near = _NEAR * max(abs(here), above - below)
    nearest = sorted((k for k in line if line[k] < math.inf), key=lambda k: abs(k - here))[:3]
    if len(nearest) == 3:
        curvature, slope, _ = np.polyfit(np.subtract(nearest, here), [line[k] - line[here] for k in nearest], 2)
        if curvature > 0 and below < here + (step := -slope / (2 * curvature)) < above:
            if (gain := float(curvature * step**2)) > allowed / 2:
                return here + step, gain
            return (None if abs(nearest[1] - here) <= near else here + math.copysign(near / 2, wider - here)), gain
    if abs(wider - here) < _NEAR * near:  # a corner, where two modes meet
        return None, min(line[below], line[above]) - line[here]
    return here + _GOLDEN * (wider - here), 0.0
