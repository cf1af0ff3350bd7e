"""A plant in the direction in which it is solved: from its actuators, or transposed, from its sensors."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from randres_hpc.analysis.response.transfer import transfer_at
from randres_hpc.analysis.shift_invert import ShiftInvert
from randres_hpc.analysis.stability.scales import rate_of
from randres_hpc.parallel.linalg.blocks import summed
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.rows import largest, magnitude_sums
from randres_hpc.system.plant import Plant
from randres_hpc.system.problem import Problem

_CHECK_TOLERANCE = 1e-8
_PENALTY_ABOVE = 1e8  # times the typical rate: such a row imposes a boundary condition


class Channels:
    """B, C, M and the solves of H(s) or of its transpose, at the shift last factored. Every method is collective.

    The transpose leaves out the plant's `rates`, but in its `response`.
    """

    def __init__(self, problem: Problem, plant: Plant, operator: ShiftInvert, is_transposed: bool) -> None:
        self._problem, self._plant, self._operator = problem, plant, operator
        self.comm, self.solver, self.is_transposed = problem.comm, operator.solver, is_transposed
        self.is_real = plant.is_real and all(
            problem.arrays[name].is_real for name in ("operator", "mass") if name in problem.arrays
        )
        self._inputs, self._outputs = (plant.inputs.local, plant.outputs.local)[:: -1 if is_transposed else 1]
        self.rows, self.width = self._inputs.shape
        self.sensors = self._outputs.shape[1]
        if plant.rates and not is_transposed:
            self._outputs = sp.hstack([self._outputs, plant.rates.local], "csr")
        self.feedthrough = 0.0 if plant.feedthrough is None else self._oriented(plant.feedthrough)
        masses = _row_masses(problem)
        self._units = np.sqrt(np.where(masses > 0, masses, largest(self.comm, masses)))[:, None]

    def along(self, directions: np.ndarray | None) -> "Channels":
        """With these combinations of the inputs in place of them, if any are given."""
        if directions is None:
            return self
        plant, names = self._plant, tuple(map(str, range(directions.shape[1])))
        inputs = Distributed(sp.csr_matrix(self._inputs @ directions), plant.inputs.layout, "")
        direct = None if plant.feedthrough is None else self._oriented(self.feedthrough @ directions)
        if self.is_transposed:
            plant = replace(plant, sensors=names, outputs=inputs, rates=None, feedthrough=direct)
        else:
            plant = replace(plant, actuators=names, inputs=inputs, feedthrough=direct)
        return Channels(self._problem, plant, self._operator, self.is_transposed)

    def opposite(self) -> "Channels":
        return Channels(self._problem, self._plant, self._operator, not self.is_transposed)

    def response(self, shift: complex) -> np.ndarray:
        """That of the full system, by a factorization at this shift."""
        return self._oriented(transfer_at(self._plant, self.solver, shift, _CHECK_TOLERANCE, False).values)

    def forced(self, momenta: np.ndarray | None = None) -> np.ndarray:
        """The states that these `momenta` force, or else the inputs."""
        block = self._inputs.toarray() if momenta is None else self._units * momenta
        if self.is_transposed:
            return self.solver.solve(block.conj(), adjoint=True, refine=True).conj()
        return self.solver.solve(block, refine=True)

    def momenta(self, states: np.ndarray) -> np.ndarray:
        """M states, scaled so that their length is close to the root of the states' energy."""
        mass = self._operator.mass
        product = mass.apply(states.conj(), adjoint=True).conj() if self.is_transposed else mass.apply(states)
        return product / self._units

    def outputs(self, states: np.ndarray) -> np.ndarray:
        """C states, and below it E states if the sensors read rates of change."""
        return summed(self.comm, np.asarray(self._outputs.T @ states, complex))

    def _oriented(self, matrix: np.ndarray) -> np.ndarray:
        return matrix.T if self.is_transposed else matrix


def fastest_rate(problem: Problem) -> float:
    """The largest |L|/|M| of a row, which about bounds the finite eigenvalues. Collective."""
    masses, typical = _row_masses(problem), rate_of(problem)
    rates = magnitude_sums(problem.arrays["operator"].local)[masses > 0] / masses[masses > 0]
    return max(typical, largest(problem.comm, rates[rates < _PENALTY_ABOVE * typical]))


def _row_masses(problem: Problem) -> np.ndarray:
    if (mass := problem.arrays.get("mass")) is None:
        return np.ones(problem.layout.count)
    return abs(mass.local) if mass.is_vector else magnitude_sums(mass.local)
