"""T = (sM − L)⁻¹M in the units that suit the search: comparable in size, and real if any units make L and M so."""

import numpy as np

from randres_hpc.analysis.shift_invert import ShiftInvert
from randres_hpc.parallel.linalg.rows import largest, least
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem

_WIDEST_WEIGHTS = 1e12


class ScaledOperator:
    """U T U⁻¹ on single vectors, for the diagonal U of `factors`. It owns PETSc objects until `close`.

    With `in_real_form`, U also takes out the i of `solvers.real_form`. Every method is collective.
    """

    def __init__(self, problem: Problem, solver: Solver, in_real_form: bool) -> None:
        self.solver, self.comm, self.unscaled = solver, problem.comm, ShiftInvert(problem, solver)
        self.factors = _sizes(problem)
        self.is_real = is_real_as_given(problem)
        if in_real_form and not self.is_real and (imaginary := solver.matrix.imaginary_variables) is not None:
            positions = solver.matrix.nodes.node_major(np.arange(problem.layout.start, problem.layout.stop))
            self.factors = self.factors * np.where(imaginary, -1j, 1)[positions % len(imaginary)]
            self.is_real = True
        self._inverses = 1 / self.factors

    def apply(self, vector: np.ndarray, adjoint: bool = False, refine: bool = False) -> np.ndarray:
        before, after = (np.conj(self.factors), np.conj(self._inverses)) if adjoint else (self._inverses, self.factors)
        image = self.unscaled.apply((before * vector)[:, None], adjoint, refine)[:, 0]
        return np.multiply(image, after, out=image)

    def close(self) -> None:
        self.unscaled.close()


def is_real_as_given(problem: Problem) -> bool:
    return all(problem.arrays[name].is_real for name in ("operator", "mass") if name in problem.arrays)


def _sizes(problem: Problem) -> np.ndarray | float:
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
