"""The search for an eigenvalue above the discount, where a gain would describe no real response.

With s well to the right of the discount β, (s − β)(sM − L)⁻¹M is like an implicit Euler step: it damps the stable modes
of every frequency. Ritz values that remain above β are candidates. The shift of a rational Krylov space moves to one
after another, until a candidate converges or none is left.
"""

import cmath
import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.shift_invert import ShiftInvert
from randres_hpc.analysis.stability.rational_krylov import RationalKrylov, RitzPairs, VectorMap
from randres_hpc.parallel.linalg.blocks import column_norms, gram
from randres_hpc.parallel.linalg.rows import largest, least
from randres_hpc.solvers.contract import VALUE_TYPES, UnstableFlowError
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.lifting import DERIVATIVE, NEUTRAL_WITHIN
from randres_hpc.system.problem import Problem

_FIRST_SOLVES = {"real": 24, "complex": 30}
_FURTHER_SOLVES = 8
_MOST_CANDIDATES, _PATIENT_FOR = 8, 1
_BATCH_SOLVES, _MOST_BATCHES = 4, 8  # to confirm a candidate
_ROUGH_ERROR = 1e-3  # of an iterative solve that only looks for candidates

# Distances, as shares of the scale that the search works at.
_NEUTRAL_WITHIN = 1e-6
_CLEARED_WITHIN = 1e-3
_LEAST_OFFSET = 0.02  # of a shift from its candidate, which single-precision factors can still solve at
_SHARP_WITHIN = 0.1

_GROWTH_MARGIN = 0.05  # of a Ritz value's radius: the growth that it may still gain
_VAGUE_ABOVE = 0.5  # a relative residual at which a Ritz value says nothing
_INFINITE_BEYOND = 1e3  # times the distance of the nearest: rounding brings an infinite eigenvalue this close
_SETTLED_BELOW = 1e-2
_CONVERGED_BELOW = 1e-10
_ROUNDING = 1e-14
_CERTAIN_WITHIN = 0.05  # of the growth above the discount
_WIDEST_WEIGHTS = 1e12


class Instability(NamedTuple):
    """An eigenvalue above the discount. An uncertain one would not converge, as if rounding alone moved it."""

    value: complex
    is_certain: bool


class _Pair(NamedTuple):
    value: complex
    radius: float
    vector: np.ndarray


def resonant_instability(shift: complex, gain: float, derivative: complex, scale: float) -> complex | None:
    """The growing eigenvalue λ that a gain points to, if it is near: beside one, d gain/ds is gain / (λ − s)."""
    is_sharp = derivative.real > 0 and gain < _SHARP_WITHIN * scale * abs(derivative)
    return shift + gain / derivative if is_sharp else None


def fastest(found: Iterable[Instability | None]) -> Instability | None:
    return max(filter(None, found), key=lambda one: (one.is_certain, one.value.real), default=None)


class StabilitySearch:
    """A search that factors `solver` at its own shifts. It owns PETSc objects until `close`, and is collective."""

    def __init__(self, problem: Problem, solver: Solver, discount: float) -> None:
        self._solver, self._discount, self._comm = solver, discount, problem.comm
        if problem.harmonics and DERIVATIVE in problem.arrays:
            self._discount = max(discount, NEUTRAL_WITHIN * problem.harmonics.omega)
        self.is_real = all(problem.arrays[name].is_real for name in ("operator", "mass") if name in problem.arrays)
        self._operator = ShiftInvert(problem, solver)
        self._units = _units(problem)

    def around(self, scales: Sequence[float], known: Sequence[complex] = ()) -> Instability | None:
        """The fastest instability near these frequencies, other than the `known` eigenvalues."""
        try:
            if not self._solver.backend_at(self._first_shift(scales[0])).detects_instability:
                return fastest(self._around(scale, known) for scale in scales)
            self._solver.factor(complex(self._discount, scales[0]))  # so that the steps resolve that frequency
        except UnstableFlowError as error:
            return Instability(error.eigenvalue, True)
        return None

    def near(self, shift: complex, guess: complex, state: np.ndarray, scale: float) -> Instability | None:
        """What grows near `guess`, by the present factors at `shift`, from a state that is close to its mode."""
        return self._confirmed(shift, guess, self._units * state, scale)

    def close(self) -> None:
        self._operator.close()

    def _first_shift(self, scale: float) -> complex:
        # A real problem gets the conjugate shift for nothing, so its shift is better off the real axis.
        # Any other leaves it a little too, so as not to hit a round eigenvalue.
        return self._discount + cmath.rect(scale, math.pi / 4 if self.is_real else 0.01)

    def _around(self, scale: float, known: Sequence[complex]) -> Instability | None:
        first = self._first_shift(scale)
        self._solver.factor(first)
        with self._solver.loosely(_ROUGH_ERROR):
            space = RationalKrylov(self._comm, self._first_vector())
            space.grow(first, self._apply, _FIRST_SOLVES["real" if self.is_real else "complex"])
        found: Instability | None = None
        cleared = list(known)
        candidates = self._candidates(space.ritz_pairs(first), first, scale, cleared)
        for number in range(_MOST_CANDIDATES):
            if not len(candidates.values) or (found and found.is_certain):
                break
            shift = candidates.values[0] + max(candidates.radii[0] / 2, _LEAST_OFFSET * scale)
            self._solver.factor(shift)
            with self._solver.loosely(_ROUGH_ERROR):
                space.grow(shift, self._apply, _FURTHER_SOLVES)
            pairs = space.ritz_pairs(first)
            candidates = self._candidates(pairs, first, scale, cleared)
            settled = np.flatnonzero(_is_within(candidates, shift, _SETTLED_BELOW))
            # At first a settled candidate waits for any that is sure to grow faster: the user needs the fastest.
            if len(settled) and (settled[0] == 0 or number >= _PATIENT_FOR):
                guess = candidates.values[settled[0]]
                start = space.vector(candidates.coordinates[:, settled[0]])
                new = self._confirmed(shift, guess, start, scale)
                if new and all(abs(new.value - value) > _CLEARED_WITHIN * scale for value in known):
                    found = fastest([found, new])
                cleared.append(guess)
                candidates = self._candidates(pairs, first, scale, cleared)
        return found

    def _candidates(self, pairs: RitzPairs, first: complex, scale: float, cleared: list[complex]) -> RitzPairs:
        """The Ritz pairs that may grow, by decreasing lower bound of their growth rate."""
        values = pairs.values
        doubt = _ROUGH_ERROR * abs(values - first) if self._solver.is_iterating else 0.0
        is_candidate = values.real + _GROWTH_MARGIN * pairs.radii + doubt > self._discount + _NEUTRAL_WITHIN * scale
        is_candidate &= _is_within(pairs, first, _VAGUE_ABOVE)
        is_candidate &= abs(values[:, None] - np.array(cleared)).min(axis=1, initial=np.inf) > _CLEARED_WITHIN * scale
        if self.is_real:
            is_candidate &= values.imag > -_CLEARED_WITHIN * scale
        chosen = np.flatnonzero(is_candidate)
        return pairs.picked(chosen[np.argsort((pairs.radii - values.real)[chosen])])

    def _confirmed(self, shift: complex, guess: complex, start: np.ndarray, scale: float) -> Instability | None:
        """What grows near `guess`, by the factors at `shift`. If it is uncertain, refined solves decide."""
        found = self._measured(shift, guess, start, scale, refine=False)
        if self._solver.is_inexact and not (found and found.is_certain):
            return self._measured(shift, guess, start, scale, refine=True)
        return found

    def _measured(
        self, shift: complex, guess: complex, start: np.ndarray, scale: float, refine: bool
    ) -> Instability | None:
        """The growing eigenvalue near `guess`. It is certain if its direct and adjoint modes and S itself agree.

        They do not in the pseudospectrum of a strongly non-normal flow, where residuals are tiny far from eigenvalues.
        """
        neutral = self._discount + _NEUTRAL_WITHIN * scale
        direct = self._converged(shift, guess, start, partial(self._apply, refine=refine), neutral)
        if direct is None:
            return None
        backwards = partial(self._apply, adjoint=True, refine=refine)
        value = direct.value
        adjoint = self._converged(shift.conjugate(), value.conjugate(), backwards(direct.vector), backwards, neutral)
        if adjoint is None:
            return Instability(value, False)
        state = (direct.vector / self._units)[:, None]
        inertia = self._operator.mass.apply(state)
        defect = self._solver.defect(state, (shift - value) * inertia)
        overlap, change = gram(self._comm, (adjoint.vector * self._units)[:, None], np.hstack([inertia, defect]))[0]
        inertia_length = column_norms(self._comm, (self._units * inertia[:, 0])[:, None])[0]
        # Each error is that of the eigenvalue times the overlap, which may be zero.
        radius = max(direct.radius, adjoint.radius, _ROUNDING * scale)
        errors = abs(change), abs((value - adjoint.value.conjugate()) * overlap), radius * inertia_length
        if max(errors) >= _CERTAIN_WITHIN * (value.real - self._discount) * abs(overlap):
            return Instability(value, False)
        return Instability(complex(value + change / overlap), True)

    def _converged(
        self, shift: complex, guess: complex, start: np.ndarray, apply: VectorMap, neutral: float
    ) -> _Pair | None:
        """The growing Ritz pair nearest `guess`, in a new space of double precision."""
        space = RationalKrylov(self._comm, start.astype(complex))
        pair = None
        for _ in range(_MOST_BATCHES):
            space.grow(shift, apply, _BATCH_SOLVES)
            pairs = space.ritz_pairs(shift)
            pairs = pairs.picked(_is_within(pairs, shift, _VAGUE_ABOVE))
            if not len(pairs.values):
                continue
            pair = pairs.picked(abs(pairs.values - guess).argsort()[:1])
            if _is_within(pair, shift, _CONVERGED_BELOW)[0]:
                break
        if pair is None or pair.values[0].real <= neutral or not _is_within(pair, shift, _SETTLED_BELOW)[0]:
            return None
        return _Pair(complex(pair.values[0]), pair.radii[0], space.vector(pair.coordinates[:, 0]))

    def _first_vector(self) -> np.ndarray:
        """A random start in the precision of the factors, with no part along the infinite eigenvalues."""
        vector = self._apply(self._operator.noise()[:, 0].real)
        vector /= column_norms(self._comm, vector[:, None])[0]
        vector = vector.astype(VALUE_TYPES[self._solver.backend.precision])
        return vector.real + vector.imag if self.is_real else vector

    def _apply(self, vector: np.ndarray, adjoint: bool = False, refine: bool = False) -> np.ndarray:
        units = 1 / self._units if adjoint else self._units
        return units * self._operator.apply((vector / units)[:, None], adjoint, refine)[:, 0]


def _is_within(pairs: RitzPairs, shift: complex, residual: float) -> np.ndarray:
    """Which are finite eigenvalues, to this residual relative to their distance from the shift."""
    distances = abs(pairs.values - shift)
    return (pairs.radii < residual * distances) & (distances < _INFINITE_BEYOND * np.nanmin(distances, initial=np.inf))


def _units(problem: Problem) -> np.ndarray | float:
    """Factors that make the unknowns comparable, if their weights say that they are far from it.

    Otherwise all count alike. That favours the finely resolved regions, and finds an instability sooner.
    """
    weight = problem.arrays.get("response_weight")
    comm = problem.comm
    if weight is None or weight.layout.size != problem.size:
        return 1.0
    weights = weight.diagonal().real
    low, high = least(comm, weights[weights > 0]), largest(comm, weights)
    if high < _WIDEST_WEIGHTS * low:
        return 1.0
    return np.sqrt(np.where(weights > 0, weights, low) / high)
