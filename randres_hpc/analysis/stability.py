"""The search for an eigenvalue above the discount, where a gain would describe no real response.

A shift well to the right of the discount damps every stable mode and no other, whatever its frequency, as steps in
time do. Ritz values that are left above the discount are suspects. The shift moves to one after another, until a
suspect converges or none is left.
"""

import cmath
import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.rational import RationalKrylov, RitzPairs
from randres_hpc.analysis.shift_invert import ShiftInvert
from randres_hpc.parallel.blocks import column_norms
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import VALUE_TYPES
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem

_REACH = 10  # one shift serves the flow's own frequency and a band up to this factor away from it
_FIRST_SOLVES = {"real": 24, "complex": 36}
_FURTHER_SOLVES = 8
_MOST_SUSPECTS = 8
_MOST_BATCHES = 3  # of further solves, to confirm a suspect

# Distances, as shares of the scale that the search works at.
_NEUTRAL_WITHIN = 1e-6
_CLEARED_WITHIN = 1e-3
_LEAST_OFFSET = 0.02  # of a shift from its suspect, which single-precision factors can still solve at
_SHARP_WITHIN = 0.1

_BENEFIT_OF_DOUBT = 0.05  # of a Ritz value's radius: the growth that it may still gain
_VAGUE_ABOVE = 0.5  # a relative residual at which a Ritz value says nothing
_INFINITE_BEYOND = 1e3  # times the distance of the nearest: rounding brings an infinite eigenvalue this close
_SETTLED_BELOW = 1e-2
_CONVERGED_BELOW = 1e-10  # a strongly amplifying flow has unstable pseudo-eigenvalues at any looser residual
_MEASURED_BELOW = 1e-6
_WIDEST_WEIGHTS = 1e12


class Growth(NamedTuple):
    """An eigenvalue above the discount. An uncertain one would not converge, as if rounding alone moved it."""

    value: complex
    is_certain: bool


def search_scales(settings: Settings, discount: float) -> list[float]:
    """The frequencies to search around: that of the flow, velocity over length, and that of the swept band."""
    own = max(settings.velocity / settings.length, discount)
    band = max(map(abs, settings.omegas)) / 2
    if band > _REACH * own or discount < band < own / _REACH:
        return [own, band]
    return [math.sqrt(own * max(own, band))]


def has_sharp_growth(gain: float, derivative: complex, scale: float) -> bool:
    """Whether a gain behaves as beside a growing eigenvalue, where its derivative by s is gain / (λ − s)."""
    return derivative.real > 0 and gain < _SHARP_WITHIN * scale * abs(derivative)


def fastest(found: Iterable[Growth | None]) -> Growth | None:
    return max(filter(None, found), key=lambda growth: (growth.is_certain, growth.value.real), default=None)


class StabilitySearch:
    """It factors `solver` at shifts of its own, and owns PETSc objects until `close`. Every method is collective."""

    def __init__(self, problem: Problem, solver: Solver, discount: float) -> None:
        self._solver, self._discount, self._comm = solver, discount, problem.comm
        self.is_real = all(problem.arrays[name].is_real for name in ("operator", "mass") if name in problem.arrays)
        self._operator = ShiftInvert(problem, solver)
        self._units = _units(problem)

    def around(self, scales: Sequence[float]) -> Growth | None:
        return fastest(self._around(scale) for scale in scales)

    def near(self, shift: complex, state: np.ndarray, scale: float) -> Growth | None:
        """What grows near the shift of the present factors, starting from a state that is close to its mode."""
        return self._confirmed(shift, self._units * state, scale)

    def close(self) -> None:
        self._operator.close()

    def _around(self, scale: float) -> Growth | None:
        # A real problem gets the conjugate shift for nothing, so its shift is better off the real axis.
        # Any other leaves it a little too, so as not to hit a round eigenvalue.
        home = self._discount + cmath.rect(scale, math.pi / 4 if self.is_real else 0.01)
        self._solver.factor(home)
        space = RationalKrylov(self._comm, self._first_vector())
        space.grow(home, self._apply, _FIRST_SOLVES["real" if self.is_real else "complex"])
        found: list[Growth | None] = []
        cleared: list[complex] = []
        for _ in range(_MOST_SUSPECTS):
            suspects = self._suspects(space.ritz_pairs(home), home, scale, cleared)
            best = fastest(found)
            if not len(suspects.values) or (best and best.is_certain and suspects.values[0].real < best.value.real):
                break
            shift = suspects.values[0] + max(suspects.radii[0] / 2, _LEAST_OFFSET * scale)
            self._solver.factor(shift)
            space.grow(shift, self._apply, _FURTHER_SOLVES)
            suspects = self._suspects(space.ritz_pairs(home), home, scale, cleared)
            settled = suspects.picked(suspects.radii < _SETTLED_BELOW * abs(suspects.values - shift))
            if len(settled.values):
                nearest = abs(settled.values - shift).argmin()
                found.append(self._confirmed(shift, space.vector(settled.coordinates[:, nearest]), scale))
                cleared.append(settled.values[nearest])
        return fastest(found)

    def _suspects(self, pairs: RitzPairs, home: complex, scale: float, cleared: list[complex]) -> RitzPairs:
        """Fastest-growing first."""
        values = pairs.values
        is_suspect = values.real + _BENEFIT_OF_DOUBT * pairs.radii > self._discount + _NEUTRAL_WITHIN * scale
        is_suspect &= _is_within(pairs, home, _VAGUE_ABOVE)
        is_suspect &= abs(values[:, None] - np.array(cleared)).min(axis=1, initial=np.inf) > _CLEARED_WITHIN * scale
        if self.is_real:
            is_suspect &= values.imag > -_CLEARED_WITHIN * scale
        chosen = np.flatnonzero(is_suspect)
        return pairs.picked(chosen[np.argsort(-values.real[chosen])])

    def _confirmed(self, shift: complex, start: np.ndarray, scale: float) -> Growth | None:
        """By a new space in double precision."""
        apply = partial(self._apply, refine=self._solver.is_coarse)
        space = RationalKrylov(self._comm, start.astype(complex))
        for _ in range(_MOST_BATCHES):
            space.grow(shift, apply, _FURTHER_SOLVES)
            pairs = space.ritz_pairs(shift)
            growing = pairs.values.real > self._discount + _NEUTRAL_WITHIN * scale
            pairs = pairs.picked(growing & _is_within(pairs, shift, _SETTLED_BELOW))
            if not len(pairs.values):
                return None
            best = (pairs.radii / abs(pairs.values - shift)).argmin()
            if is_converged := _is_within(pairs, shift, _CONVERGED_BELOW)[best]:
                break
        value, vector = complex(pairs.values[best]), space.vector(pairs.coordinates[:, best])
        residual = column_norms(self._comm, ((shift - value) * apply(vector) - vector)[:, None])[0]
        return Growth(value, bool(is_converged and residual < _MEASURED_BELOW))

    def _first_vector(self) -> np.ndarray:
        """In the precision of the factors, and with no part along the infinite eigenvalues."""
        vector = self._apply(self._operator.noise()[:, 0].real)
        vector /= column_norms(self._comm, vector[:, None])[0]
        vector = vector.astype(VALUE_TYPES[self._solver.backend.precision])
        return vector.real + vector.imag if self.is_real else vector

    def _apply(self, vector: np.ndarray, refine: bool = False) -> np.ndarray:
        return self._units * self._operator.apply((vector / self._units)[:, None], refine=refine)[:, 0]


def _is_within(pairs: RitzPairs, shift: complex, residual: float) -> np.ndarray:
    """Which are finite eigenvalues, to this residual relative to their distance from the shift."""
    distances = abs(pairs.values - shift)
    return (pairs.radii < residual * distances) & (distances < _INFINITE_BEYOND * np.nanmin(distances, initial=np.inf))


def _units(problem: Problem) -> np.ndarray | float:
    """Factors that make the unknowns comparable, if their weights say that they are far from it.

    Otherwise all count alike. That favours the finely resolved regions, and finds an instability sooner.
    """
    weight, comm = problem.arrays.get("response_weight"), problem.comm
    if weight is None or weight.layout.size != problem.size:
        return 1.0
    weights = weight.diagonal().real
    least = min(comm.allgather(weights[weights > 0].min(initial=np.inf)))
    largest = max(comm.allgather(weights.max(initial=0)))
    if largest < _WIDEST_WEIGHTS * least:
        return 1.0
    return np.sqrt(np.where(weights > 0, weights, least) / largest)
