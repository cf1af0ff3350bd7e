"""The time of the largest transient growth, from the values and slopes of G at some times."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

_STRIDE = 3  # the factor in time by which a search goes beyond the known times
_FARTHEST = 1e4  # of the longest time over the shortest, once the search has had to go beyond them
_NARROW = 0.05  # in a shorter bracket the slopes alone are better, since the values hardly differ
_EXPONENTIAL = 1e-3  # two growth rates that agree so well, a stride apart, are an eigenvalue's


class Curve(NamedTuple):
    """The leading G and dG/dt, at ascending times above 0."""

    time: np.ndarray
    gain: np.ndarray
    slope: np.ndarray

    @property
    def rate(self) -> np.ndarray:
        """d ln G / dt. Where G has decayed to zero, it falls."""
        return np.divide(self.slope, self.gain, out=np.full(len(self.time), -1.0), where=self.gain > 0)


def located_peak(curve: Curve, tolerance: float) -> float | None:
    """The known time that lies within this relative distance of the highest maximum, if there is one."""
    if (found := _interpolated_peak(curve)) is None:
        return None
    nearest = float(curve.time[abs(curve.time - found).argmin()])
    return nearest if abs(nearest - found) <= max(tolerance / 2, 1e-7) * found else None


def next_time(curve: Curve, tolerance: float) -> float | None:
    """Where to compute G next. None if the peak is located, or if there is none."""
    time, rate = curve.time, curve.rate
    if not len(time):
        return 1.0
    if (found := _interpolated_peak(curve)) is not None:
        return None if located_peak(curve, tolerance) else float(f"{found:.9g}")
    if rate[curve.gain.argmax()] <= 0:
        has_levelled = len(time) > 1 and abs(np.log(curve.gain[0] or np.inf)) < tolerance
        return None if has_levelled or time[-1] > _FARTHEST * time[0] else float(f"{time[0] / _STRIDE:.3g}")
    earlier = rate[time < 0.6 * time[-1]]
    is_unstable = len(earlier) and abs(earlier[-1] / rate[-1] - 1) < _EXPONENTIAL and rate[-1] * time[-1] > 5
    is_endless = is_unstable or curve.gain[-1] > 1e40 or time[-1] > _FARTHEST * time[0]
    return None if is_endless else float(f"{time[-1] * _STRIDE:.3g}")


def _interpolated_peak(curve: Curve) -> float | None:
    """None if G is largest at an end, and rises towards it."""
    time, rate, best = curve.time, curve.rate, int(curve.gain.argmax())
    first = best if rate[best] > 0 else best - 1
    if not 0 <= first < len(time) - 1:
        return None
    # Close to the peak the values differ by less than their errors, so the slopes have the last word.
    turns = np.flatnonzero((rate[:-1] > 0) & (rate[1:] <= 0))
    near = turns[np.maximum(abs(time[turns] / time[best] - 1), abs(time[turns + 1] / time[best] - 1)) < _NARROW]
    ends = slice(near[0], near[0] + 2) if len(near) else slice(first, first + 2)
    (low, high), (rise, fall) = time[ends], rate[ends]
    if rise > 0 >= fall and high - low < _NARROW * high:
        return float(low + (high - low) * rise / (rise - fall))
    if not curve.gain[ends].all():
        return float(low + high) / 2
    spline = CubicHermiteSpline(time[ends], np.log(curve.gain[ends]), rate[ends])
    roots = spline.derivative().roots(extrapolate=False)
    return float(roots[spline(roots).argmax()]) if len(roots) else float(low + high) / 2
