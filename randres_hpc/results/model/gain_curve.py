"""The leading gain between the frequencies of a sweep, from their gains and slopes, and where it needs more of them.

Between two points the curve is a Hermite cubic in a power of σ. Near an eigenvalue 1/σ² is a parabola in ω, and where a
flow amplifies convectively log σ nearly is. So each interval takes the power in which it best continues a neighbour,
and the quintic through that neighbour corrects it. The size of the correction is the estimate of its error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from randres_hpc.results.model.point import Point

_POWERS = (-2.0, -1.0, 0.0, 1.0)  # 0 stands for the logarithm
_NEAR_END = np.geomspace(1e-5, 1e-2, 20)  # a narrow peak may lie just beside a point
_SAMPLES = np.sort([*np.linspace(0, 1, 65), *_NEAR_END, *(1 - _NEAR_END)])
_SAFETY = 0.5  # the estimate errs too
_LOOSEST = 0.02  # a larger tolerance would save few points, and miss low peaks
_PEAK_SHARPNESS = 0.01  # of the tolerance: how far a peak may rise above its best point
_CORNER = 3.0  # a curvature this many times that of a neighbour is a corner
_EXPLAINED = 0.01  # of the tolerance: with less error a neighbour foretells the turn, as on a resonance's flank
_CLOSE = 0.7  # a difference of log σ: two gains within a factor of two
_SMOOTHER = 0.25  # two modes cross if their curves then bend by no more than this share


class _Fits(NamedTuple):
    """For each interval, a polynomial in t from 0 to 1: of (σ^power − 1) / power, with σ over its value at the left."""

    power: np.ndarray
    coefficients: np.ndarray  # [interval, degree], to the fifth

    def at(self, t: np.ndarray, intervals: np.ndarray | slice = slice(None)) -> np.ndarray:
        """log σ [interval, t]; infinite where the polynomial gives no σ."""
        values, power = np.zeros(1), self.power[intervals, None]
        for coefficient in self.coefficients[intervals].T[::-1]:
            values = values * t + coefficient[:, None]
        logs = np.where(power == 0, values, np.log1p(power * values) / power)
        return np.where(np.isfinite(logs), logs, np.inf)


class GainCurve:
    """`omega` rises, and `gain` and `slope` are [point, mode], with NaN for a mode that a point lacks.

    `errors` has the estimated relative error in each interval.
    """

    def __init__(self, omega: np.ndarray, gain: np.ndarray, slope: np.ndarray) -> None:
        self._omega, self._gain, self._width = omega, gain[:, 0], np.diff(omega)
        with _quiet():
            lacking = np.full((len(omega), 1), np.nan)
            self._log, self._rate = np.hstack([np.log(gain), lacking]), np.hstack([slope / gain, lacking])
            self._fits, self.errors = self._best_fits()
            self._is_smooth = np.isfinite(self._fits.coefficients).all(axis=1)  # a gain of zero has no logarithm
            self._crossed = [self._fit(0.0, modes) for modes in ((0, 1), (1, 0))]
            uncrossed = [self._fit(0.0, (mode, mode)) for mode in (0, 1)]
            self._is_crossing = np.less(sum(map(_bending, self._crossed)), _SMOOTHER * sum(map(_bending, uncrossed)))
            self._smooth = self._fits.at(_SAMPLES)
            self.errors = np.maximum(self.errors, _distance(self._logs(_SAMPLES, slice(None)), self._smooth))
            self.errors = np.maximum(self.errors, self._veering(*uncrossed))

    def __call__(self, omega: np.ndarray) -> np.ndarray:
        """σ₁ at these frequencies; NaN outside the points."""
        straight = np.interp(omega, self._omega, self._gain, np.nan, np.nan)
        if not len(self._width):
            return straight
        left = self.intervals(omega)
        with _quiet():
            logs = self._logs(((omega - self._omega[left]) / self._width[left])[:, None], left)[:, 0]
            is_between = self._is_smooth[left] & ~np.isnan(straight) & ~np.isin(omega, self._omega)
            return np.where(is_between, self._gain[left] * np.exp(logs), straight)

    def intervals(self, omega: np.ndarray) -> np.ndarray:
        return (np.searchsorted(self._omega, omega) - 1).clip(0, len(self._width) - 1)

    def wanted(self, tolerance: float) -> np.ndarray:
        """For each interval, the share of it at which it needs a new point; NaN if it needs none."""
        tolerance, curve = min(tolerance, _LOOSEST), self._smooth
        with _quiet():
            has_peak = curve.max(axis=1) > curve[:, [0, -1]].max(axis=1) + _PEAK_SHARPNESS * tolerance
            peaks = np.where(has_peak, _SAMPLES[curve.argmax(axis=1)], np.nan)
            is_rough = self.errors > _SAFETY * tolerance
            reasons = [
                self._without_creeping(self._resonances()),
                self._without_creeping(self._corners(tolerance)),
                np.where(is_rough, self._without_creeping(peaks), peaks),
                np.where(is_rough, 0.5, np.nan),
                self._hidden_peaks(tolerance),
            ]
        return np.select([self._is_smooth & ~np.isnan(reason) for reason in reasons], reasons, np.nan)

    def _logs(self, t: np.ndarray, intervals: np.ndarray | slice) -> np.ndarray:
        crossing = np.maximum(*(branch.at(t, intervals) for branch in self._crossed))
        return np.where(self._is_crossing[intervals, None], crossing, self._fits.at(t, intervals))

    def _local(self, offset: int, mode: int, power: float) -> np.ndarray:
        """[(t, value, slope), interval] at the point so many after each interval's left one; NaN if there is none."""
        points = np.arange(len(self._width)) + offset
        own = points.clip(0, len(self._width))
        log, rate = self._log[own, mode] - self._log[:-1, 0], self._rate[own, mode] * self._width
        value, t = np.expm1(power * log) / power if power else log, (self._omega[own] - self._omega[:-1]) / self._width
        return np.where(own == points, [t, value, rate * np.exp(power * log)], np.nan)

    def _fit(self, power: float, modes: tuple[int, int] = (0, 0), neighbour: int | None = None) -> _Fits:
        """The cubic from one mode at the left to one at the right, or the quintic that also meets a neighbour."""
        (_, a, da), (_, b, db) = (self._local(end, mode, power) for end, mode in enumerate(modes))
        coefficients = _hermite((a, da), (b, db))
        if neighbour is not None:  # add t² (t − 1)² (c + d t)
            t, value, slope = self._local(neighbour, 0, power)
            value = value - np.polyval(coefficients[::-1], t)
            slope = slope - np.polyval((coefficients * np.arange(6)[:, None])[:0:-1], t)
            bump = (t * (t - 1)) ** 2
            d = (slope - value * 2 * (2 * t - 1) / (t * (t - 1))) / bump
            c = value / bump - d * t
            coefficients[2:] += [c, d - 2 * c, c - 2 * d, d]
        return _Fits(np.full(len(a), power), coefficients.T)

    def _best_fits(self) -> tuple[_Fits, np.ndarray]:
        """The quintic with the least correction, whose error is that or its distance from the next best."""
        fits = [self._fit(power, neighbour=neighbour) for power in _POWERS for neighbour in (-1, 2)]
        curves, each = np.array([fit.at(_SAMPLES) for fit in fits]), np.arange(len(self._width))
        corrections = _distance(curves, np.repeat([self._fit(power).at(_SAMPLES) for power in _POWERS], 2, axis=0))
        best, rival = np.argsort(corrections, axis=0)[:2]
        errors = np.maximum(corrections[best, each], _distance(curves[best, each], curves[rival, each]))
        fits.append(self._fit(0.0))
        best[np.isinf(corrections[best, each])] = -1
        return _Fits(*(np.array(part)[best, each] for part in zip(*fits, strict=True))), errors

    def _veering(self, first: _Fits, second: _Fits) -> np.ndarray:
        """How far the curve may be off where the first two gains come close and part again.

        Their logarithms then follow a hyperbola, so the mean and the squared gap are smooth where neither gain is.
        """
        gaps = [(self._local(end, 0, 0.0) - self._local(end, 1, 0.0))[1:] for end in (0, 1)]
        squares = _Fits(first.power, _hermite(*((gap**2, 2 * gap * slope) for gap, slope in gaps)).T).at(_SAMPLES)
        veering = (first.at(_SAMPLES) + second.at(_SAMPLES) + np.sqrt(np.maximum(squares, 0))) / 2
        is_closing = (gaps[0][1] < 0) | (gaps[1][1] > 0)
        is_close = is_closing & (np.minimum(gaps[0][0], gaps[1][0]) < _CLOSE)
        return np.where(is_close, _distance(veering, first.at(_SAMPLES)), 0.0)

    def _without_creeping(self, shares: np.ndarray) -> np.ndarray:
        """A point close to an end, beyond which the last one fell just as close, goes further than that."""
        widths = np.pad(self._width, 1, constant_values=np.inf)
        left, right = (
            np.where(own < 0.15, 4 * own, 0) for own in (widths[:-2] / self._width, widths[2:] / self._width)
        )
        return np.where(shares < 0.5, np.maximum(shares, left), np.minimum(shares, 1 - right))

    def _resonances(self) -> np.ndarray:
        """Where the cubic for 1/σ² passes through zero, between a rising and a falling gain."""
        is_between = (self._rate[:-1, 0] > 0) & (self._rate[1:, 0] < 0)
        return _middle(np.isinf(self._fit(-2.0).at(_SAMPLES)) & is_between[:, None], 0.05)

    def _corners(self, tolerance: float) -> np.ndarray:
        """Where the tangents of 1/σ meet, if log σ turns upward far more sharply than in a neighbouring interval."""
        turn = np.diff(self._rate[:, 0])
        beside = np.pad(abs(turn / self._width), 1, constant_values=np.inf)
        is_corner = turn / self._width > _CORNER * np.minimum(beside[:-2], beside[2:])
        is_corner &= self.errors > _EXPLAINED * tolerance
        (_, _, first), (_, rise, last) = (self._local(end, 0, -1.0) for end in (0, 1))
        meeting = np.where(last > first, np.clip((last - rise) / (last - first), 0.05, 0.95), 0.5)
        return np.where(is_corner & (turn * self._width / 4 > _SAFETY * tolerance), meeting, np.nan)

    def _hidden_peaks(self, tolerance: float) -> np.ndarray:
        """Where a lesser gain may overtake the curve. Towards an eigenvalue, 1/σ falls no faster than its tangent."""
        is_above = np.zeros(self._smooth.shape, bool)
        for end in (0, 1):
            ends = (self._local(end, mode, -1.0) for mode in range(self._log.shape[1]))
            first, *others = (1 - value[:, None] - slope[:, None] * (_SAMPLES - end) for _, value, slope in ends)
            # A mode that keeps pace with the first, as a twin does, tells nothing new.
            leading = np.minimum(first, np.exp(-self._smooth))
            is_above |= (np.array(others) < leading / (1 + tolerance)).any(axis=0) & (leading > 0)
        return _middle(is_above, 0.1)


def curve_of(points: Sequence[Point]) -> GainCurve:
    """Of points that share their wavenumbers and rise in ω."""
    count = min(len(point.gain) for point in points)
    gain, slope = (np.array([getattr(point, name)[:count] for point in points]) for name in ("gain", "slope"))
    return GainCurve(np.array([point.omega for point in points]), gain, slope)


def _quiet() -> np.errstate:
    """A fit that fails is infinite or NaN, and is not taken."""
    return np.errstate(divide="ignore", over="ignore", invalid="ignore")


def _hermite(left: Sequence[np.ndarray], right: Sequence[np.ndarray]) -> np.ndarray:
    """[degree, interval] to the fifth, of the cubics with these values and slopes at their ends."""
    (a, da), (b, db) = left, right
    return np.array([a, da, 3 * (b - a) - 2 * da - db, 2 * (a - b) + da + db, 0 * a, 0 * a])


def _distance(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.nan_to_num(abs(one - other), nan=np.inf, posinf=np.inf).max(axis=-1)


def _bending(cubics: _Fits) -> np.ndarray:
    """∫ (y″)² dt"""
    b, a = cubics.coefficients[:, 2:4].T
    return np.asarray(12 * a**2 + 12 * a * b + 4 * b**2)


def _middle(is_marked: np.ndarray, margin: float) -> np.ndarray:
    """The centre of each interval's marked part, at least `margin` from its ends; NaN if it has none."""
    lengths = is_marked * np.gradient(_SAMPLES)
    return np.asarray(np.clip(lengths @ _SAMPLES / lengths.sum(axis=1), margin, 1 - margin))
