"""Unstable eigenvalues that no actuator reaches or no sensor sees. A model without them would look stabilizable."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np
import scipy.linalg

from randres_hpc.analysis.eigen.krylov_schur import NearestEigenpairs
from randres_hpc.analysis.reduction.intermediate import Intermediate
from randres_hpc.analysis.shift_invert import ShiftInvert
from randres_hpc.analysis.stability.search import StabilitySearch
from randres_hpc.results.model.state_space import StateSpace
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem

_MOST_FOUND = 40
_SAME_WITHIN = 1e-6  # relative
_STEP_ASIDE = 1e-3


def hidden_poles(
    problem: Problem, solver: Solver, scales: Sequence[float], known: Sequence[complex]
) -> tuple[list[complex], list[complex]]:
    """The growing eigenvalues beside the `known` ones, and any that the search is unsure of. Collective."""
    found: list[complex] = []
    dismissed: list[complex] = []
    with closing(StabilitySearch(problem, solver, 0.0, in_real_form=False)) as search:
        while (mode := search.around(scales, [*known, *found, *dismissed])) is not None:
            value = mode.value
            if len(found) + len(dismissed) >= _MOST_FOUND:
                return found, [value]
            if not mode.is_certain:
                if _is_beside_new(problem, solver, value, [*known, *found]):
                    return found, [value]
                dismissed.append(value)
            elif not search.is_real:
                found.append(value)
            elif abs(value.imag) <= _SAME_WITHIN * abs(value):
                found.append(complex(value.real))
            else:
                found += [value, value.conjugate()]
    return found, []


def _is_beside_new(problem: Problem, solver: Solver, guess: complex, known: Sequence[complex]) -> bool:
    """Whether the eigenvalue nearest a guess may be a further one that grows."""
    shift = guess + _STEP_ASIDE * abs(guess)
    solver.factor(shift)
    with closing(ShiftInvert(problem, solver)) as operator:
        nearest = NearestEigenpairs(operator, shift, 1, _SAME_WITHIN, None).to(shift).values
    return all(value.real > 0 and not np.isclose(value, known, _SAME_WITHIN, 0).any() for value in nearest)


def with_hidden_poles(model: Intermediate, hidden: Sequence[complex], uncertain: Sequence[complex]) -> Intermediate:
    """The model with a state for each, which is coupled to nothing."""
    unstable, poles = model.parts.unstable, np.array(hidden, complex)
    if len(poles):
        pairs = ([[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles[poles.imag > 0])
        blocks = [*pairs, *poles[poles.imag == 0].real] if unstable.is_real else poles
        (outputs, inputs), count = unstable.D.shape, len(poles)
        matrix = scipy.linalg.block_diag(*blocks)
        unstable += StateSpace(matrix, np.zeros((count, inputs)), np.zeros((outputs, count)), unstable.D)
    parts = model.parts._replace(unstable=unstable)
    return replace(model, parts=parts, hidden=poles, uncertain=np.array(uncertain, complex))
