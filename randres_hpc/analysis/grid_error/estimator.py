"""The estimates for finished gains or eigenvalues, in bands of frequencies that share one factorization."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from randres_hpc.analysis.grid_error.corrections import Correction, Corrector
from randres_hpc.analysis.resolvent.choice import solver_for
from randres_hpc.analysis.subjects import Subject
from randres_hpc.errors import SolveError
from randres_hpc.parallel.runtime.memory import headroom
from randres_hpc.parallel.runtime.together import abort_if_alone
from randres_hpc.reporter import Reporter
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.solvers import SOLVERS
from randres_hpc.solvers.contract import FactorsDoNotFitError
from randres_hpc.system.richer_space import Indicator, ModeBlock, RicherSpace
from randres_hpc.wavenumbers import Wavenumbers

Result = TypeVar("Result")
_TOLERANCE = 1e-2  # of the solver: its errors are relative to the corrections
_BAND = 3.0  # the ratio of the highest to the lowest frequency that share factors
_LEAST_DAMPING = 0.01  # of an eigenvalue's size, so that S₀ is regular


class Estimate(NamedTuple):
    """For each gain at a point, or each eigenvalue at a pair of wavenumbers. NaN where there is none.

    change: the exact value less the computed one, over the size of that or the subject's `least_size`. It is
        complex for λ = growth_rate − iω.
    error: the same without its sign, and with an allowance for what the richer space misses too. That of a gain is
        over the exact gain.
    indicator: where the first one's error comes from, if it was located.
    """

    change: np.ndarray
    error: np.ndarray
    indicator: Indicator | None


class Estimator:
    """For subjects at any of the `wavenumbers`, whose states `modes_of` gives. Everything is collective."""

    def __init__(
        self,
        space: RicherSpace,
        modes_of: Callable[[Subject], ModeBlock],
        located: Sequence[Subject],
        wavenumbers: Collection[Wavenumbers],
        settings: Settings,
        before_solve: Callable[[], None] = lambda: None,
    ) -> None:
        self.space, self._modes_of, self._before_solve = space, modes_of, before_solve
        name = settings.solver if settings.solver == "auto" or SOLVERS[settings.solver].for_newton else "auto"
        plain: dict[str, Any] = {"power_iterations": None, "sketch": None, "subspace": None}
        self._settings = replace(settings, method="randomized", tol=_TOLERANCE, solver=name, **plain)
        self._loaded = {subject.key: modes_of(subject) for subject in located}
        self._adjoints = dict(zip(self._loaded, space.solve_base_flow(list(self._loaded.values())), strict=True))
        self._problem_at = space.problems(wavenumbers)

    def estimates(self, subjects: Sequence[Subject]) -> Iterator[tuple[Subject, Estimate | SolveError]]:
        """Of subjects that have the same wavenumbers."""
        problem, sign = self._problem_at(subjects[0].wavenumbers), self._settings.time_sign
        bands = _bands(np.concatenate([subject.shifts(sign) for subject in subjects]))
        how = len(bands), headroom(problem.comm).bytes, Reporter()
        solver = solver_for(problem, self._settings, *how, solves=2 * len(subjects), before_solve=self._before_solve)
        with closing(solver), closing(Corrector(problem, solver)) as corrector, abort_if_alone(problem.comm):
            if subjects[0].is_gain:
                yield from self._of_gains(corrector, subjects, bands)
            else:
                yield subjects[0], _caught(lambda: self._of_eigenvalues(corrector, subjects[0], bands))

    def _of_gains(
        self, corrector: Corrector, subjects: Sequence[Subject], bands: list[tuple[complex, np.ndarray]]
    ) -> Iterator[tuple[Subject, Estimate | SolveError]]:
        for shift, members in bands:
            failure = _caught(partial(corrector.factor, shift))
            for subject in (subjects[member] for member in members):
                yield subject, failure or _caught(partial(self._estimate, corrector, subject))

    def _of_eigenvalues(
        self, corrector: Corrector, subject: Subject, bands: list[tuple[complex, np.ndarray]]
    ) -> Estimate:
        modes, indicator = self._modes(subject), None
        change, error = np.empty(len(modes.shifts), complex), np.empty(len(modes.shifts))
        for shift, members in bands:
            corrector.factor(shift + max(_LEAST_DAMPING * abs(shift), subject.least_size))
            members = np.sort(members)
            own = modes._replace(
                shifts=modes.shifts[members], direct=modes.direct[:, members], adjoint=modes.adjoint[:, members]
            )
            change[members], error[members], found = self._corrected(
                corrector, own, subject.key if 0 in members else None
            )
            indicator = indicator or found
        return Estimate(change, error, indicator)

    def _estimate(self, corrector: Corrector, subject: Subject) -> Estimate:
        """A gain of zero has no modes, and no estimate."""
        change, error, indicator = self._corrected(corrector, self._modes(subject), subject.key)
        count = np.count_nonzero(subject.values)
        lacking = np.full(len(subject.values) - count, np.nan)
        return Estimate(np.append(change[:count], lacking), np.append(error[:count], lacking), indicator)

    def _modes(self, subject: Subject) -> ModeBlock:
        return self._loaded.pop(subject.key, None) or self._modes_of(subject)

    def _corrected(self, corrector: Corrector, modes: ModeBlock, key: Any) -> Estimate:
        correction, indicator = corrector(self.space.prolonged(modes)), None
        if key in self._adjoints:
            indicator = self.space.indicator(
                modes, correction.modes, correction.weighted_residuals, self._adjoints[key]
            )
        change = correction.change
        error = np.hypot(abs(change), self.space.saturation * self._unsigned(corrector, modes, correction))
        return Estimate(change, error if modes.gains is None else error / (1 + change), indicator)

    def _unsigned(self, corrector: Corrector, modes: ModeBlock, correction: Correction) -> np.ndarray:
        """The change if its causes did not cancel. They need not in the error that the richer space leaves.

        A gain feels only the real part of the weighted residual, whose phase is luck too. The errors of its two norms
        cancel by rule, so they are not added. But a mode whose norm is wrong is not resolved, even if the next degree
        finds nothing to correct, as an even one may for a convected wave (Ainsworth 2014).
        """
        of_modes = corrector.comm.allreduce(correction.weighted_residuals.sum(axis=0))
        of_regions = self.space.region_change(modes)
        of_others = correction.change - of_regions - (of_modes if modes.gains is None else of_modes.real)
        return np.asarray(np.maximum(abs(of_modes) + abs(of_regions) + abs(of_others), np.abs(correction.norm_change)))


def _caught(work: Callable[[], Result]) -> Result | SolveError:
    try:
        return work()
    except FactorsDoNotFitError:
        raise
    except SolveError as error:
        return error


def _bands(shifts: np.ndarray) -> list[tuple[complex, np.ndarray]]:
    """The indices of neighbouring shifts, each with the shift of their S₀.

    That is damped by the radius of the band. So no resonance in it is much nearer to S₀ than to one of its members.
    """
    bands, left = [], np.argsort(abs(shifts), kind="stable")
    while len(left):
        is_near = abs(shifts[left] - shifts[left[0]]) <= (_BAND - 1) * abs(shifts[left[0]])
        is_near &= (shifts[left] * shifts[left[0]].conjugate()).real >= 0  # not −ω with ω
        members, left = left[is_near], left[~is_near]
        own = shifts[members]
        middle = 1j * (own.imag.min() + own.imag.max()) / 2 + own.real.max()
        bands.append((complex(middle + abs(own - middle).max()), members))
    return bands
