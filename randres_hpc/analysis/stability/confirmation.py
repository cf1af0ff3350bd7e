"""Whether an approximate eigenvalue that seems to grow is a true one, by the solver's present factors."""

from functools import partial
from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.stability.operator import ScaledOperator
from randres_hpc.analysis.stability.rational_krylov import RationalKrylov, RitzPairs, VectorMap
from randres_hpc.parallel.linalg.blocks import column_norms, gram

NEUTRAL_WITHIN = 1e-6  # of the scale that the search works at
# Residuals of a Ritz value, relative to its distance from the shift.
VAGUE_ABOVE, SETTLED_BELOW = 0.5, 1e-2
_CONVERGED_BELOW, _ROUGHLY_CONVERGED_BELOW = 1e-10, 1e-7

_BATCH_SOLVES, _MOST_BATCHES = 4, 8
_INFINITE_BEYOND = 1e3  # times the distance of the nearest: rounding brings an infinite eigenvalue this close
_ROUNDING = 1e-14
_CERTAIN_WITHIN = 0.05  # of the growth above the discount


class Instability(NamedTuple):
    """An eigenvalue above the discount. An uncertain one is moved by rounding alone, or else has not converged."""

    value: complex
    is_certain: bool
    has_converged: bool = True


class _Pair(NamedTuple):
    value: complex
    radius: float
    vector: np.ndarray


class Confirmation:
    """For the factors at `shift`. Every method is collective."""

    def __init__(self, operator: ScaledOperator, shift: complex, discount: float, scale: float) -> None:
        self._operator, self._shift, self._discount, self._scale = operator, shift, discount, scale

    def near(self, guess: complex, start: np.ndarray) -> Instability | None:
        """What grows near `guess`, from a vector that is close to its mode. If in doubt, refined solves decide."""
        solver = self._operator.solver
        is_rough = solver.is_inexact
        found = self._measured(guess, start, _ROUGHLY_CONVERGED_BELOW if is_rough else _CONVERGED_BELOW, refine=False)
        if is_rough and not (found and found.is_certain):
            return self._measured(guess, start, _CONVERGED_BELOW, refine=True)
        return found

    def _measured(self, guess: complex, start: np.ndarray, aim: float, refine: bool) -> Instability | None:
        """The growing eigenvalue near `guess`. It is certain if its direct and adjoint modes and S itself agree.

        They do not in the pseudospectrum of a strongly non-normal flow, where residuals are tiny far from eigenvalues.
        """
        operator, shift = self._operator, self._shift
        direct = self._converged(shift, guess, start, partial(operator.apply, refine=refine), aim)
        if direct is None:
            return None
        backwards = partial(operator.apply, adjoint=True, refine=refine)
        value = direct.value
        uncertain = Instability(value, False, direct.radius < _ROUGHLY_CONVERGED_BELOW * abs(value - shift))
        adjoint = self._converged(shift.conjugate(), value.conjugate(), backwards(direct.vector), backwards, aim)
        if adjoint is None:
            return uncertain
        state, adjoint_state = direct.vector / operator.factors, adjoint.vector * np.conj(operator.factors)
        inertia = operator.unscaled.mass.apply(state[:, None])
        defect = operator.solver.defect(state[:, None], (shift - value) * inertia)
        overlap, change = gram(operator.comm, adjoint_state[:, None], np.hstack([inertia, defect]))[0]
        inertia_length = column_norms(operator.comm, (operator.factors * inertia[:, 0])[:, None])[0]
        # Each error is that of the eigenvalue times the overlap, which may be zero.
        radius = max(direct.radius, adjoint.radius, _ROUNDING * self._scale)
        errors = abs(change), abs((value - adjoint.value.conjugate()) * overlap), radius * inertia_length
        if max(errors) >= _CERTAIN_WITHIN * (value.real - self._discount) * abs(overlap):
            return uncertain
        value = complex(value + change / overlap)
        is_steady = operator.is_real and abs(value.imag) < NEUTRAL_WITHIN * self._scale
        return Instability(complex(value.real) if is_steady else value, True)

    def _converged(
        self, shift: complex, guess: complex, start: np.ndarray, apply: VectorMap, aim: float
    ) -> _Pair | None:
        """The growing Ritz pair nearest `guess`, in a new space of double precision."""
        space = RationalKrylov(self._operator.comm, start.astype(complex))
        pair = None
        for _ in range(_MOST_BATCHES):
            space.grow(shift, apply, _BATCH_SOLVES)
            pairs = space.ritz_pairs(shift)
            pairs = pairs.picked(is_within(pairs, shift, VAGUE_ABOVE))
            if not len(pairs.values):
                continue
            pair = pairs.picked(abs(pairs.values - guess).argsort()[:1])
            if is_within(pair, shift, aim)[0]:
                break
        neutral = self._discount + NEUTRAL_WITHIN * self._scale
        if pair is None or pair.values[0].real <= neutral or not is_within(pair, shift, SETTLED_BELOW)[0]:
            return None
        return _Pair(complex(pair.values[0]), pair.radii[0], space.vector(pair.coordinates[:, 0]))


def is_within(pairs: RitzPairs, shift: complex, residual: float) -> np.ndarray:
    """Which are finite eigenvalues, to this residual relative to their distance from the shift."""
    distances = abs(pairs.values - shift)
    return (pairs.radii < residual * distances) & (distances < _INFINITE_BEYOND * np.nanmin(distances, initial=np.inf))
