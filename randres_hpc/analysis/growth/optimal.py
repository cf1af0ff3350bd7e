"""The optimal disturbances at one time. The series for the exponential is refined until they meet the tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.growth.exponential import add_term
from randres_hpc.analysis.growth.fast_modes import MOST_TERMS, FastModes
from randres_hpc.analysis.growth.propagator import Propagator
from randres_hpc.analysis.resolvent.triplets import basis_columns
from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.blocks import new_block
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.accuracy import added_strictness, is_worth_another_pass
from randres_hpc.solvers.timestep.laguerre import Series
from randres_hpc.svd.lanczos import block_lanczos
from randres_hpc.svd.operator import Triplets
from randres_hpc.svd.randomized import recover
from randres_hpc.svd.sketching import draw_test_matrix, warm_test_matrix

ROUNDING = 1e-11  # of the leading gain: an error that no further work reduces
_FIRST_RADIANS = 12.3  # σt. It is no round number, so that σ is no eigenvalue of a made-up matrix
_GAIN_SHARE = 1 / 200  # of the tolerance, for the time error of G: the SVD's own error in G is its square
_MOST_LATE_GROWTH = 30  # of the terms after those of the time itself, which must cancel
_LEAST_EXPONENT, _MOST_EXPONENT = -40, 340  # of βt. Below, G counts as zero; above, it overflows
_LOCK_RATIO = 100


class Optimum(NamedTuple):
    """For each mode. The errors are relative: `time_error` to G, and `residual` to the gain."""

    gain: np.ndarray
    residual: np.ndarray
    time_error: np.ndarray
    slope: np.ndarray  # d(gain)/dt
    initial: np.ndarray
    final: np.ndarray
    solves: int  # in one application of the propagator
    unchecked_from: float  # a frequency from which motion could not be followed, or 0


class _Trial(NamedTuple):
    """What the series and a longer one make of some initial states. All is discounted."""

    states: np.ndarray
    rates: np.ndarray
    changes: np.ndarray  # of the responses, by the longer series
    state_gains: np.ndarray
    noise: float  # what the errors of the solves leave in a response
    late_growth: float  # the logarithm of the largest term, over the largest of those up to the time
    decay: float  # that of the first column's state, over the latter
    length: int


@dataclass(eq=False)
class Optimizer:
    """For one problem. Each time starts from the last one's vectors and series. Every method is collective."""

    propagator: Propagator
    settings: Settings
    announce: Callable[[str], None]

    def __post_init__(self) -> None:
        self._fast_modes = FastModes(self.propagator)
        self._tolerance = self.propagator.tolerance
        dimension = min(self.propagator.source.dimension, self.propagator.target.dimension)
        self._count = min(self.settings.modes, dimension)
        self._previous: np.ndarray | None = None
        self._radians, self._discount, self._accuracy = _FIRST_RADIANS, 0.0, 0.0
        self._may_lower = True

    def at(self, time: float) -> Optimum:
        propagator, aim = self.propagator, _GAIN_SHARE * self._tolerance
        if time == 0:
            return self._at_the_start()
        self._radians = max(_FIRST_RADIANS, self._radians / 2)
        self._discount, self._accuracy, self._may_lower = 0.0, self._tolerance / 30, True
        right = self._start(self._previous)
        while True:
            right, series = self._settled(right, time)
            # Shorter series have purged the vectors of faster motion, so random content is added again.
            triplets, right = self._triplets(self._start(right[:, : self._count]))
            self.announce("checking the error in time")
            trial = self._trial(triplets.right, series)
            errors = 2 * triplets.relative(abs(propagator.target.inner(triplets.left, trial.changes).diagonal()))
            matters = self._matter(triplets.values, time)
            allowed = 2 * triplets.relative(np.full(self._count, max(trial.noise, ROUNDING * triplets.values[0])))
            if not (errors <= np.maximum(aim, allowed))[matters].all():
                self._refine(1.4)
                continue
            self.announce("looking for faster motion")
            least_gain = max(trial.state_gains[matters].min(initial=np.inf), 1e-3 * trial.state_gains[0])
            propagator.refine = False
            found = self._fast_modes.search(
                series, self._discount, triplets, least_gain if matters.any() else 1e-3, aim
            )
            is_felt = (found.effects > np.maximum(self._tolerance / 10, allowed))[matters].any()
            if found.is_too_long or not (found.alive or is_felt):
                break
            self._refine(2 * max(1, found.alive / series.frequency))
            self._discount, self._may_lower = max(self._discount, 0.0), True
            right = self._start(triplets.right)
        self._previous, scale = triplets.right, math.exp(self._discount * time)
        slopes = propagator.target.inner(triplets.left, propagator.observed(trial.rates)).diagonal().real
        slopes = scale * (slopes + self._discount * triplets.values)
        initial = propagator.initial_states(triplets.right)
        errors = errors + found.effects
        optimum = Optimum(
            scale * triplets.values,
            triplets.residuals,
            errors,
            slopes,
            initial,
            scale * trial.states,
            series.length,
            found.alive,
        )
        return self._without_noise(optimum, matters)

    def close(self) -> None:
        self.propagator.close()

    def _at_the_start(self) -> Optimum:
        exponential = self.propagator.exponential
        exponential.prepare_projection()
        triplets, _ = self._triplets(self._start(None))
        final = exponential.solve(self.propagator.impulses(triplets.right), refine=True)
        zeros, initial = np.zeros(self._count), self.propagator.initial_states(triplets.right)
        optimum = Optimum(triplets.values, triplets.residuals, zeros, zeros + np.nan, initial, final, 0, 0.0)
        return self._without_noise(optimum, triplets.values > self._tolerance * triplets.values[0])

    def _start(self, previous: np.ndarray | None) -> np.ndarray:
        space, seed = self.propagator.source, self.settings.seed
        columns = min(max(self.settings.columns, self._count + 1), space.dimension)
        if previous is None or previous.shape[1] >= columns:
            block = draw_test_matrix(space, columns, "gaussian", seed)
        else:
            block = warm_test_matrix(space, previous, columns, seed, self._tolerance)
        if self.propagator.exponential.is_real:
            block.imag = 0
        return space.qr(block)[0]

    def _refine(self, factor: float) -> None:
        self._radians *= factor
        self._accuracy = max(self._accuracy / 2, 1e-14)

    def _settled(self, right: np.ndarray, time: float) -> tuple[np.ndarray, Series]:
        """Steps of subspace iteration, with ever longer series, until one suits the leading vector. It is prepared."""
        propagator, is_fresh = self.propagator, True
        propagator.refine = False
        while True:
            series = Series(time, self._radians / time, self._radians / time, self._accuracy)
            if series.length > MOST_TERMS or self._discount * time > _MOST_EXPONENT:
                raise SolveError(_too_long(series, self._discount))
            self.announce(f"trying a series of {series.length} solves")
            propagator.exponential.prepare(series.sigma, self._discount, series.coefficients)
            trial = self._trial(right, series)
            if self._changes_discount(trial, series):
                self._refine(1.2)
                continue
            responses = propagator.observed(trial.states)
            gain, change = (propagator.target.norms(block).max() for block in (responses, trial.changes))
            is_enough = change <= max(math.sqrt(_GAIN_SHARE * self._tolerance) * gain, trial.noise)
            if (is_enough and not is_fresh) or not self._matter(np.array([gain]), time)[0]:
                return right, series
            if change < gain:  # or else the responses are only the series' error
                right, is_fresh = (
                    propagator.source.svd(propagator.apply_adjoint(propagator.target.qr(responses)[0]))[0],
                    False,
                )
            if not is_enough:
                self._refine(2 if change > 0.03 * gain else 1.4)
            is_fresh = is_fresh and not is_enough

    def _changes_discount(self, trial: _Trial, series: Series) -> bool:
        """Move β towards the rate of growth or decay, if the terms are so large that they would drown their sum."""
        if trial.late_growth > math.log(_MOST_LATE_GROWTH):
            per_term = trial.late_growth / max(trial.length - self._radians / 2, 1)
            self._discount += series.sigma * math.tanh(per_term / 2)  # the least growth rate with this |w|
            self._may_lower = False
            return True
        least = _LEAST_EXPONENT / series.time
        if self._may_lower and trial.decay < math.log(1e-2) and trial.late_growth == 0 and self._discount > least:
            self._discount = max(self._discount + trial.decay / series.time, least)
            return True
        return False

    def _trial(self, right: np.ndarray, series: Series) -> _Trial:
        propagator, solver = self.propagator, self.propagator.exponential.solver
        longer = replace(series, frequency=1.25 * series.frequency, accuracy=max(series.accuracy / 30, 1e-15))
        coefficients = series.coefficients, series.rates, longer.coefficients
        impulses = propagator.impulses(right)
        totals = [new_block(*impulses.shape) for _ in coefficients]
        sizes, largest_response = [], 0.0
        for number, term in enumerate(propagator.exponential.terms(impulses, longer.length, propagator.refine)):
            add_term(totals, coefficients, number, term)
            if number % 4 == 0:
                sizes.append(propagator.state_norms(term))
                largest_response = max(largest_response, propagator.target.norms(propagator.observed(term)).max())
                if sizes[-1].max() > 1e20 * sizes[0].max() and number > self._radians / 2:
                    break
        states, rates, better = totals
        largest, final = np.max(sizes, axis=1), propagator.state_norms(states)
        early = largest[: int(self._radians / 8) + 1].max() or 1.0
        error = 1e-13 if not solver.is_inexact else 1e-9 if propagator.refine else 1e-6
        return _Trial(
            states,
            rates,
            propagator.observed(better - states),
            final / np.where(sizes[0] > 0, sizes[0], np.inf),
            error * largest_response,
            math.log(max(largest.max() / early, 1)),
            math.log(max(final.max() / early, 1e-15)),
            4 * len(sizes),
        )

    def _triplets(self, right: np.ndarray) -> tuple[Triplets, np.ndarray]:
        """Block Lanczos, and again with refined solves and the large gains locked if rounding has held it back."""
        propagator, tolerance, solver = self.propagator, self._tolerance, self.propagator.exponential.solver
        capacity = basis_columns(self.settings, propagator.source.dimension)
        worst, count, locked = np.inf, min(self._count, right.shape[1]), 0
        self.announce("finding the optimal states")
        while True:
            right = block_lanczos(propagator, right, count, 0.9 * tolerance, capacity, locked)
            propagator.refine = solver.is_inexact
            triplets = recover(propagator, right[:, : self._count], self._count)
            values = triplets.values
            is_short = ~is_met(triplets.residuals, values, tolerance) & (values > tolerance * values[0])
            if not is_short.any() or not is_worth_another_pass(triplets.residuals[is_short].max(), worst):
                return triplets, right
            worst, propagator.refine = triplets.residuals[is_short].max(), True
            solver.strictness *= added_strictness(worst, tolerance)
            count = int(np.flatnonzero(is_short)[-1]) + 1
            locked = int(((values > _LOCK_RATIO * values[count - 1]) & ~is_short).argmin())
            right[:, : len(values)] = triplets.right
            right = propagator.source.qr(right)[0]

    def _matter(self, gains: np.ndarray, time: float) -> np.ndarray:
        """Which discounted gains are neither negligible beside the first, nor as good as zero."""
        floor = 1e-3 if self._discount * time <= _LEAST_EXPONENT * (1 - 1e-9) else 0.0
        return gains > max(self._tolerance * gains[0], floor)

    def _without_noise(self, optimum: Optimum, matters: np.ndarray) -> Optimum:
        """A negligible gain that misses the tolerance becomes 0. Its errors are then relative to the leading gain."""
        errors = np.maximum(optimum.residual, optimum.time_error)
        is_noise = ~matters & ~(errors <= self._tolerance)
        shares = optimum.gain / optimum.gain[0] if matters.any() else np.zeros(len(matters))
        return optimum._replace(
            gain=np.where(is_noise, 0.0, optimum.gain),
            residual=np.where(is_noise, shares, optimum.residual),
            time_error=np.where(is_noise, shares**2, optimum.time_error),
            slope=np.where(is_noise, 0.0, optimum.slope),
        )


def is_met(errors: np.ndarray, gains: np.ndarray, tolerance: float) -> np.ndarray:
    """Whether each relative error is within the tolerance, or is only the rounding of the leading gain."""
    return (errors <= tolerance) | (errors * gains <= ROUNDING * gains[0])


def _too_long(series: Series, discount: float) -> str:
    if discount * series.time > _MOST_EXPONENT:
        return f"the flow grows at about the rate {discount:.3g}, and G would overflow: ask for a shorter time"
    return (
        f"motion faster than omega = {series.frequency:.3g} lasts until this time, and following it takes over "
        f"{MOST_TERMS:,} solves: ask for a shorter time"
    )
