"""H = (C + sE) S⁻¹ B + D at one shift, by a solve for each actuator or an adjoint solve for each sensor.

The error of a value is measured by a step of iterative refinement: it is the change that the step makes in that value.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from randres_hpc.parallel.linalg.blocks import column_norms, summed
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.solvers.accuracy import FULL_ACCURACY, USABLE_BELOW
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.plant import Plant

COLUMNS_AT_ONCE = 16
_MOST_CORRECTIONS = 3


class Transfer(NamedTuple):
    """The small arrays are [sensor, actuator], on every rank."""

    values: np.ndarray
    errors: np.ndarray  # absolute
    residuals: np.ndarray  # ‖b − Sx‖ / ‖b‖ of the solve for each actuator [1, actuator], or each sensor [sensor, 1]
    is_met: bool
    states: np.ndarray | None  # S⁻¹B, if it is kept

    def mirrored(self) -> "Transfer":
        """That of a real system at the conjugate shift."""
        return self._replace(values=self.values.conj(), states=None if self.states is None else self.states.conj())


def transfer_at(plant: Plant, solver: Solver, shift: complex, tolerance: float, keeps_states: bool) -> Transfer:
    """The states need direct solves. Without them, it makes whichever solves are fewer. Collective."""
    solver.factor(shift)
    adjoint = not keeps_states and 0 < len(plant.sensors) < len(plant.actuators)
    source: Callable[[slice], np.ndarray]
    read: Callable[[np.ndarray], np.ndarray]
    if adjoint:
        source, read = partial(plant.adjoint_forcing, shift), lambda block: plant.excited(block).T
    else:
        source, read = plant.forcing, partial(plant.observed, shift=shift)
    sizes, parts = _column_sizes(plant.inputs if adjoint else plant.outputs), []
    for first in range(0, len(plant.sensors if adjoint else plant.actuators), COLUMNS_AT_ONCE):
        part = _solved(solver, source(slice(first, first + COLUMNS_AT_ONCE)), adjoint, read, sizes, tolerance)
        parts.append(part if keeps_states else part._replace(states=None))
    values, errors, residuals = map(np.hstack, zip(*(part[:3] for part in parts), strict=True))
    if adjoint:
        values, errors, residuals = values.T, errors.T, residuals.T
    if plant.feedthrough is not None:
        values = values + plant.feedthrough
    states = np.hstack([part.states for part in parts if part.states is not None]) if keeps_states else None
    return Transfer(values, errors, residuals, all(part.is_met for part in parts), states)


def _solved(
    solver: Solver,
    block: np.ndarray,
    adjoint: bool,
    read: Callable[[np.ndarray], np.ndarray],
    sizes: np.ndarray,
    tolerance: float,
) -> Transfer:
    """For some right-hand sides. `read` gives a row of values for each of some vectors, whose lengths are `sizes`."""
    norms = partial(column_norms, solver.comm)
    lengths = norms(block)
    lengths[lengths == 0] = 1
    block = block / lengths
    solution = solver.solve(block, adjoint, refine=solver.is_inexact)
    for _ in range(_MOST_CORRECTIONS):
        defect = solver.defect(solution, block, adjoint)
        left = norms(defect)
        with solver.loosely(USABLE_BELOW):
            correction = solver.solve(defect / np.where(left > 0, left, 1), adjoint) * left
        solution += correction
        values, errors, scale = read(solution), abs(read(correction)), norms(solution)
        # A value that is zero by symmetry has nothing but an error, of the size of rounding.
        allowed = tolerance * abs(values) + FULL_ACCURACY * np.outer(sizes, scale)
        if is_met := bool((errors <= allowed).all() and (norms(correction) <= tolerance * scale).all()):
            break
    residuals = norms(solver.defect(solution, block, adjoint))
    return Transfer(values * lengths, errors * lengths, residuals[None], is_met, solution * lengths)


def _column_sizes(array: Distributed) -> np.ndarray:
    squares = np.bincount(array.local.indices, abs(array.values) ** 2, array.shape[1])
    return np.sqrt(summed(array.layout.comm, squares.astype(float)))
