"""The optimal disturbances at one time. The series for the exponential is refined until they meet the tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.growth.fast_modes import MOST_TERMS, FastModes, Solution
from randres_hpc.analysis.growth.propagator import Propagator
from randres_hpc.analysis.growth.trial import Trial, measured_triplets, try_series
from randres_hpc.analysis.resolvent.triplets import basis_columns
from randres_hpc.errors import SolveError
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.accuracy import added_strictness, is_worth_another_pass
from randres_hpc.solvers.timestep.laguerre import Series
from randres_hpc.svd.lanczos import block_lanczos
from randres_hpc.svd.operator import Triplets
from randres_hpc.svd.randomized import recover
from randres_hpc.svd.sketching import draw_test_matrix, warm_gaussian, warm_test_matrix
from randres_hpc.svd.space import Space

_ROUNDING = 1e-11  # of the leading gain: an error that no further work reduces
_FIRST_RADIANS = 12.3  # σt. It is no round number, so that σ is no eigenvalue of a made-up matrix
_MOST_LATE_GROWTH = 30  # of the terms that stand for later times, which must cancel
_LEAST_EXPONENT, _MOST_EXPONENT = -40, 340  # of βt. Below, G counts as zero; above, it overflows
_LOCK_RATIO = 100  # a gain this far above another would drown it in rounding, as both are squared
_UNREFINED_FROM = 1e-3  # a tolerance that the errors of single-precision factors stay well below
_LEAST_COLUMNS = 4  # of a real system, which takes two at once


class Optimum(NamedTuple):
    """For each mode. The errors are relative: `time_error` to G, and `residual` to the gain."""

    gain: np.ndarray
    residual: np.ndarray
    time_error: np.ndarray
    slope: np.ndarray  # d(gain)/dt
    states: dict[str, np.ndarray]
    solves: int = 0  # in one application of the propagator
    unchecked_from: float = 0.0  # a frequency from which motion could not be followed
    given_up_from: float = 0.0  # and one from which it was followed only while it decayed


@dataclass(eq=False)
class Optimizer:
    """For one problem. Each time starts from the last one's vectors and series. Every method is collective."""

    propagator: Propagator
    settings: Settings
    announce: Callable[[str], None]

    def __post_init__(self) -> None:
        self._fast_modes = FastModes(self.propagator)
        self._tolerance = tolerance = self.propagator.tolerance
        self._aim = max(tolerance / 200, tolerance**2 / 10)  # for G, in which the SVD leaves about tolerance²
        self._count = min(self.settings.modes, self.propagator.source.dimension, self.propagator.target.dimension)
        self._previous: np.ndarray | None = None
        self._radians, self._discount, self._accuracy = _FIRST_RADIANS, 0.0, 0.0
        self._may_lower = True

    def at(self, time: float) -> Optimum:
        if time == 0:
            return self._at_the_start()
        propagator, right = self.propagator, self._start(self._previous)
        self._radians = max(_FIRST_RADIANS, self._radians / 2)
        self._discount, self._accuracy, self._may_lower = 0.0, self._tolerance / 30, True
        while True:
            right, series = self._settled(right, time)
            # Shorter series have purged the vectors of faster motion, so random content is added again.
            triplets, trial, right = self._triplets(self._start(right[:, : self._count]), series)
            matters = self._matter(triplets.values, time)
            errors = 2 * triplets.relative(abs(propagator.target.inner(triplets.left, trial.changes).diagonal()))
            noise = 2 * triplets.relative(np.full(self._count, max(trial.noise, _ROUNDING * triplets.values[0])))
            if (errors > np.maximum(self._aim, noise))[matters].any():
                self._refine(1.4)
                continue
            self.announce("looking for faster motion")
            found = self._fast_modes.search(
                Solution(series, self._discount, triplets, self._least_gain(trial, matters))
            )
            is_felt = (found.effects > np.maximum(self._tolerance / 10, noise))[matters].any()
            if found.is_too_long or not (found.alive or is_felt):
                break
            self._refine(2 * max(1, found.alive / series.frequency))
            self._discount, self._may_lower = max(self._discount, 0.0), True
            right = self._start(triplets.right)
        self._previous, scale = triplets.right, math.exp(self._discount * time)
        slopes = propagator.target.inner(triplets.left, propagator.observed(trial.rates)).diagonal().real
        optimum = Optimum(
            gain=scale * triplets.values,
            residual=triplets.residuals,
            time_error=errors + found.effects,
            slope=scale * (slopes + self._discount * triplets.values),
            states={"initial": propagator.initial_states(triplets.right), "final": scale * trial.states},
            solves=series.length,
            unchecked_from=found.alive,
            given_up_from=found.given_up,
        )
        return self._without_noise(optimum, matters)

    def close(self) -> None:
        self.propagator.close()

    def _at_the_start(self) -> Optimum:
        """No states are kept, since there is seldom one that is best."""
        with self.propagator.at_the_start() as operator:
            capacity = basis_columns(self.settings, operator.source.dimension)
            right = block_lanczos(
                operator, self._start(None, operator.source), self._count, self._tolerance / 2, capacity
            )
            triplets = recover(operator, right[:, : self._count], self._count)
        optimum = Optimum(triplets.values, triplets.residuals, np.zeros(self._count), np.full(self._count, np.nan), {})
        return self._without_noise(optimum, triplets.values > self._tolerance * triplets.values[0])

    def _start(self, previous: np.ndarray | None, space: Space | None = None) -> np.ndarray:
        space, seed, is_real = space or self.propagator.source, self.settings.seed, self.propagator.exponential.is_real
        columns = max(self.settings.columns, self._count + 1)
        columns = min(max(columns + columns % 2, _LEAST_COLUMNS) if is_real else columns, space.dimension)
        if previous is None or previous.shape[1] >= columns:
            block = draw_test_matrix(space, columns, "gaussian", seed)
        else:
            block = warm_test_matrix(warm_gaussian(space, columns, seed), previous, self._tolerance)
        if is_real:
            block.imag = 0
        return space.qr(block)[0]

    def _refine(self, factor: float) -> None:
        self._radians *= factor
        self._accuracy = max(self._accuracy / 2, 1e-14)

    def _settled(self, right: np.ndarray, time: float) -> tuple[np.ndarray, Series]:
        """Steps of subspace iteration, with ever longer series, until one suits the leading vector. It is prepared."""
        propagator, is_random = self.propagator, True
        propagator.refine = False
        while True:
            series = Series(time, self._radians / time, self._radians / time, self._accuracy)
            _require_feasible(series, self._discount)
            self.announce(f"trying a series of {series.length} solves")
            propagator.exponential.prepare(series.sigma, self._discount, series.coefficients)
            trial = try_series(propagator, series, right)
            if self._changes_discount(trial, series):
                self._refine(1.2)
                continue
            responses = propagator.observed(trial.states)
            gain, change = (propagator.target.norms(block).max() for block in (responses, trial.changes))
            is_enough = change <= max(math.sqrt(self._aim) * gain, trial.noise)
            if (is_enough and not is_random) or not self._matter(np.array([gain]), time)[0]:
                return right, series
            if change < gain or is_enough:  # or else the responses are only the series' error
                back = propagator.apply_adjoint(propagator.target.qr(responses)[0])
                right, is_random = propagator.source.svd(back)[0], False
            if not is_enough:
                self._refine(2 if change > 0.03 * gain else 1.4)

    def _changes_discount(self, trial: Trial, series: Series) -> bool:
        """Move β towards the rate of growth or decay, if the terms are so large that they would drown their sum."""
        if trial.late_growth > math.log(_MOST_LATE_GROWTH):
            self._discount += series.sigma * math.tanh(trial.late_growth / trial.late_terms / 2)  # |w| implies this
            self._may_lower = False
            return True
        least = _LEAST_EXPONENT / series.time
        if self._may_lower and trial.decay < math.log(1e-2) and trial.late_growth == 0 and self._discount > least:
            self._discount = max(self._discount + trial.decay / series.time, least)
            return True
        return False

    def _triplets(self, right: np.ndarray, series: Series) -> tuple[Triplets, Trial, np.ndarray]:
        """Block Lanczos, and again with refined solves and the large gains locked if rounding has held it back."""
        propagator, tolerance, solver = self.propagator, self._tolerance, self.propagator.exponential.solver
        capacity = basis_columns(self.settings, propagator.source.dimension)
        worst, count, locked = np.inf, self._count, 0
        self.announce("finding the optimal states")
        while True:
            right = block_lanczos(propagator, right, count, 0.9 * tolerance, capacity, locked)
            propagator.refine |= solver.is_iterating or (solver.is_inexact and tolerance < _UNREFINED_FROM)
            triplets, trial = measured_triplets(propagator, series, right[:, : self._count])
            values = triplets.values
            is_short = ~is_met(triplets.residuals, values, tolerance) & (values > tolerance * values[0])
            if not is_short.any() or not is_worth_another_pass(triplets.residuals[is_short].max(), worst):
                return triplets, trial, right
            worst, propagator.refine = triplets.residuals[is_short].max(), True
            solver.strictness *= added_strictness(worst, tolerance)
            count = int(np.flatnonzero(is_short)[-1]) + 1
            locked = int(((values > _LOCK_RATIO * values[count - 1]) & ~is_short).argmin())
            right[:, : len(values)] = triplets.right
            right = propagator.source.qr(right)[0]

    def _matter(self, gains: np.ndarray, time: float) -> np.ndarray:
        """Which discounted gains are neither negligible beside the first, nor as good as zero."""
        floor = 1e-3 if self._discount <= _LEAST_EXPONENT / time else 0.0
        return gains > max(self._tolerance * gains[0], floor)

    def _least_gain(self, trial: Trial, matters: np.ndarray) -> float:
        """That of the modes which matter, in the norm of the whole state."""
        before, after = (self.propagator.state_norms(block)[matters] for block in (trial.first, trial.states))
        return float(max((after / before).min(), 1e-3 * after[0] / before[0])) if after.any() else 1e-3

    def _without_noise(self, optimum: Optimum, matters: np.ndarray) -> Optimum:
        """A negligible gain that misses the tolerance becomes 0. Its errors are then relative to the leading gain."""
        is_noise = ~matters & ~(np.maximum(optimum.residual, optimum.time_error) <= self._tolerance)
        shares = optimum.gain / optimum.gain[0] if matters.any() else np.zeros(len(matters))
        return optimum._replace(
            gain=np.where(is_noise, 0.0, optimum.gain),
            residual=np.where(is_noise, shares, optimum.residual),
            time_error=np.where(is_noise, shares**2, optimum.time_error),
            slope=np.where(is_noise, 0.0, optimum.slope),
        )


def is_met(errors: np.ndarray, gains: np.ndarray, tolerance: float) -> np.ndarray:
    """Whether each relative error is within the tolerance, or is only the rounding of the leading gain."""
    return (errors <= tolerance) | (errors * gains <= _ROUNDING * gains[0])


def _require_feasible(series: Series, discount: float) -> None:
    if discount * series.time > _MOST_EXPONENT:
        raise SolveError(f"the flow grows at about the rate {discount:.3g}, and G overflows: ask for a shorter time")
    if series.length > MOST_TERMS:
        raise SolveError(
            f"motion as fast as omega = {series.frequency:.3g} lasts until this time, and following it takes over "
            f"{MOST_TERMS:,} solves: ask for a shorter time"
        )
