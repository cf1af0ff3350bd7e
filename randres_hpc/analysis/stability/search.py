"""The search for an eigenvalue above the discount, where a gain would describe no real response.

With s well to the right of the discount β, (s − β)(sM − L)⁻¹M is like an implicit Euler step: it damps the stable modes
of every frequency. Ritz values that remain above β are candidates. The shift of a rational Krylov space moves to one
after another, until a candidate converges or none is left.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from randres_hpc.analysis.stability.confirmation import (
    NEUTRAL_WITHIN,
    SETTLED_BELOW,
    VAGUE_ABOVE,
    Confirmation,
    Instability,
    is_within,
)
from randres_hpc.analysis.stability.operator import ScaledOperator, is_real_as_given
from randres_hpc.analysis.stability.rational_krylov import RitzPairs
from randres_hpc.analysis.stability.survey import COMPLEX, REAL, REAL_FACTORS, REAL_FORM, ROUGH_ERROR, Plan, Survey
from randres_hpc.solvers.contract import UnstableFlowError
from randres_hpc.solvers.solver import Solver
from randres_hpc.system import lifting
from randres_hpc.system.problem import Problem

_FURTHER_SOLVES = 8
_MOST_CANDIDATES, _PATIENT_FOR = 8, 1
_GROWTH_MARGIN = 0.05  # of a Ritz value's radius: the growth that it may still gain
_BESIDE, _STAYS = 0.1, 0.5  # of a doubtful value's growth: the distance of its own shift, and how far it may move

# Distances, as shares of the scale that the search works at.
_CLEARED_WITHIN = 1e-3
_LEAST_OFFSET = 0.02  # of a shift from its candidate, which single-precision factors can still solve at
_SHARP_WITHIN = 0.1


def resonant_instability(shift: complex, gain: float, derivative: complex, scale: float) -> complex | None:
    """The growing eigenvalue λ that a gain points to, if it is near: beside one, d gain/ds is gain / (λ − s)."""
    is_sharp = derivative.real > 0 and gain < _SHARP_WITHIN * scale * abs(derivative)
    return shift + gain / derivative if is_sharp else None


def fastest(found: Iterable[Instability | None]) -> Instability | None:
    return max(filter(None, found), key=lambda one: (one.is_certain, one.value.real), default=None)


class StabilitySearch:
    """A search that factors `solver` at its own shifts. It owns PETSc objects until `close`, and is collective.

    Without `in_real_form`, the two eigenvalues of a complex problem's conjugate pair are found one by one.
    """

    def __init__(self, problem: Problem, solver: Solver, discount: float, in_real_form: bool = True) -> None:
        self._solver, self._discount = solver, discount
        if problem.harmonics and lifting.DERIVATIVE in problem.arrays:
            self._discount = max(discount, lifting.NEUTRAL_WITHIN * problem.harmonics.omega)
        self._operator = ScaledOperator(problem, solver, in_real_form)
        self._is_real_as_given = is_real_as_given(problem)
        self.is_real = self._operator.is_real  # if so, each eigenvalue stands for its conjugate too

    def around(self, scales: Sequence[float], known: Sequence[complex] = ()) -> Instability | None:
        """The fastest instability near these frequencies, other than the `known` eigenvalues."""
        try:
            backend = self._solver.backend_at((REAL if self.is_real else COMPLEX).shift(self._discount, scales[0]))
            if not backend.detects_instability:
                return self._downwards(sorted(scales, reverse=True), known)
            self._solver.factor(complex(self._discount, scales[0]))  # so that the steps resolve that frequency
        except UnstableFlowError as error:
            return Instability(error.eigenvalue, True)
        return None

    def near(self, shift: complex, guess: complex, state: np.ndarray, scale: float) -> Instability | None:
        """What grows near `guess`, by the present factors at `shift`, from a state that is close to its mode."""
        return self._confirmed(shift, guess, self._operator.factors * state, scale)

    def close(self) -> None:
        self._operator.close()

    def _plan(self) -> Plan:
        if self._is_real_as_given:
            return REAL
        if self.is_real:
            return REAL_FACTORS if self._solver.backend.has_real_factors else REAL_FORM
        return COMPLEX

    def _downwards(self, scales: list[float], known: Sequence[complex]) -> Instability | None:
        """The lower of two scales sees further only below their geometric mean. If that band is clear, it is spared."""
        found = None
        for scale, lower in zip(scales, [*scales[1:], 0.0], strict=True):
            survey, band = Survey(self._operator, self._plan(), self._discount, scale), math.sqrt(scale * lower)
            if band:
                survey.reach_for(band)
            new, is_clear = self._examined(survey, known)
            found = fastest([found, new])
            if band and is_clear and survey.rules_out(band):
                break
            del survey  # before the next takes as much memory
        return found

    def _examined(self, survey: Survey, known: Sequence[complex]) -> tuple[Instability | None, bool]:
        """The fastest candidate that is confirmed, and whether all have faded before any needed confirming."""
        found: Instability | None = None
        space, scale, cleared = survey.space, survey.scale, list(known)
        candidates = self._candidates(space.ritz_pairs(survey.shift), survey, cleared)
        for number in range(_MOST_CANDIDATES):
            if not len(candidates.values) or (found and found.is_certain):
                break
            shift = complex(candidates.values[0] + max(candidates.radii[0] / 2, _LEAST_OFFSET * scale))
            if self.is_real and abs(shift.imag) < _CLEARED_WITHIN * scale:  # the solves' imaginary parts would be noise
                shift = complex(shift.real)
            self._solver.factor(shift)
            survey.grow(shift, _FURTHER_SOLVES)
            pairs = space.ritz_pairs(survey.shift)
            candidates = self._candidates(pairs, survey, cleared)
            settled = np.flatnonzero(is_within(candidates, shift, SETTLED_BELOW))
            # At first a settled candidate waits for any that is sure to grow faster: the user needs the fastest.
            if len(settled) and (settled[0] == 0 or number >= _PATIENT_FOR):
                guess = candidates.values[settled[0]]
                start = space.vector(candidates.coordinates[:, settled[0]])
                new = self._confirmed(shift, guess, start, scale)
                if new and all(abs(new.value - value) > _CLEARED_WITHIN * scale for value in known):
                    found = fastest([found, new])
                cleared.append(guess)
                candidates = self._candidates(pairs, survey, cleared)
        return found, not len(candidates.values) and len(cleared) == len(known)

    def _confirmed(self, shift: complex, guess: complex, start: np.ndarray, scale: float) -> Instability | None:
        """What grows near `guess`. A value that does not converge gets a shift beside it, where a true one must.

        Among many lightly damped waves, a far shift leaves Ritz values well to the right of every eigenvalue.
        """
        found = Confirmation(self._operator, shift, self._discount, scale).near(guess, start)
        if found is None or found.has_converged:
            return found
        growth = found.value.real - self._discount
        shift = found.value + max(_BESIDE * growth, _CLEARED_WITHIN * scale)
        self._solver.factor(shift)
        again = Confirmation(self._operator, shift, self._discount, scale).near(found.value, start)
        return again if again and (again.has_converged or abs(again.value - found.value) < _STAYS * growth) else None

    def _candidates(self, pairs: RitzPairs, survey: Survey, cleared: list[complex]) -> RitzPairs:
        """The Ritz pairs that may grow, by decreasing lower bound of their growth rate."""
        values, scale = pairs.values, survey.scale
        doubt = ROUGH_ERROR * abs(values - survey.shift) if self._solver.is_iterating else 0.0
        is_candidate = values.real + _GROWTH_MARGIN * pairs.radii + doubt > self._discount + NEUTRAL_WITHIN * scale
        is_candidate &= is_within(pairs, survey.shift, VAGUE_ABOVE)
        is_candidate &= abs(values[:, None] - np.array(cleared)).min(axis=1, initial=np.inf) > _CLEARED_WITHIN * scale
        if self.is_real:
            is_candidate &= values.imag > -_CLEARED_WITHIN * scale
        chosen = np.flatnonzero(is_candidate)
        return pairs.picked(chosen[np.argsort((pairs.radii - values.real)[chosen])])
