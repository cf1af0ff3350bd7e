"""The dual-weighted residual (Becker and Rannacher 2001) of gains and eigenvalues, in a richer space.

With the norms as the matrices F = B W⁻¹ Bᴴ and G = Cᴴ W C, the direct and the adjoint state of a gain solve

    S q = F z / σ,      Sᴴ z = G q / σ,

and those of an eigenvalue S q = 0 = Sᴴ z. The run's states leave residuals r and r* in the richer space. The weights
S⁻¹r and S⁻ᴴr* are the parts of q and z that the grid misses. Those are of small scales, and hardly depend on the shift
in S. So one damped S₀ gives them for a whole band of frequencies, and amplifies no part that the grid resolves.

The estimate is the two-sided Rayleigh quotient (Parlett 1974) of the corrected states. It holds the weighted residuals,
and also the change of the stabilization, the norms, the regions and the base flow. Its own error is of the second order
in that of the weights. The gains are corrected together with the next one, which may overtake the last.
"""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cached_property
from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.resolvent.operator import Resolvent
from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.blocks import combined, gram
from randres_hpc.parallel.linalg.rows import moved
from randres_hpc.solvers.kernels.sparse_map import kernel_map
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem
from randres_hpc.system.richer_space import ModeBlock

_WEIGHT_ERROR = 0.01  # that an iterative solver may leave in a weight


class Correction(NamedTuple):
    change: np.ndarray  # of each gain or eigenvalue, over its size
    modes: ModeBlock
    # [own unknown, mode]: the adjoint's weight times r. The other product has the same sum, but is noisy in the
    # pressure's rows, since the stabilization is not adjoint consistent.
    weighted_residuals: np.ndarray
    norm_change: np.ndarray | float = 0.0  # of each response, by the better quadrature and the exact region


class Corrector:
    """For a problem in the richer space. It owns PETSc objects until `close`; every method is collective."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._solver, self.comm = problem, solver, problem.comm
        self._resources = ExitStack()
        mass = kernel_map(problem.arrays["mass"].local, problem.layout, problem.layout)
        self._mass = self._resources.enter_context(closing(mass))

    def factor(self, shift: complex) -> None:
        """Take this shift for S₀."""
        self._solver.factor(shift)
        self._shift = shift

    def __call__(self, modes: ModeBlock) -> Correction:
        """`modes` may have any runs of rows, and lack the unknowns of a wall's stress, which come last."""
        comm, layout = self.comm, self._problem.layout
        known = comm.allreduce(len(modes.direct))
        padding = (0, (layout.size - known) * (comm.rank == comm.size - 1)), (0, 0)
        direct, adjoint = (
            moved(np.pad(block, padding), comm, layout.start, layout.stop) for block in (modes.direct, modes.adjoint)
        )
        if known < layout.size:  # they follow from the others, on which they have no effect
            residual = -self._times_s(direct, modes.shifts)
            residual[: max(known - layout.start, 0)] = 0
            direct += self._solved(residual)
        modes = modes._replace(direct=direct, adjoint=adjoint)
        return self._of_eigenvalues(modes) if modes.gains is None else self._of_gains(modes)

    def close(self) -> None:
        self._resources.close()

    @cached_property
    def _resolvent(self) -> Resolvent:
        return self._resources.enter_context(closing(Resolvent(self._problem, self._solver)))

    def _of_gains(self, modes: ModeBlock) -> Correction:
        """The adjoint comes first, since the small scales of the forcing drive some of those of the response."""
        comm, resolvent, shifts = self.comm, self._resolvent, modes.shifts
        direct, measured, scaling = self._orthonormal(modes.direct, resolvent.response_metric)
        norm_change = np.linalg.norm(np.linalg.inv(scaling), axis=0) - 1
        image = self._times_s(direct, shifts)
        adjoint_image = self._times_s(modes.adjoint, shifts, adjoint=True)
        adjoint_residual = combined(measured, gram(comm, direct, adjoint_image)) - adjoint_image
        adjoint_weight = self._solved(adjoint_residual, adjoint=True)

        adjoint, forced, _ = self._orthonormal(modes.adjoint + adjoint_weight, resolvent.forcing_metric)
        residual = combined(forced, gram(comm, adjoint, image)) - image
        weight = self._solved(residual)
        image += residual + (shifts - self._shift) * self._mass.apply(weight)
        direct, _, scaling = self._orthonormal(direct + weight, resolvent.response_metric)

        gains = 1 / np.linalg.svd(gram(comm, adjoint, image) @ scaling, compute_uv=False)[::-1]
        products = adjoint_weight.conj() * residual * modes.scales
        corrected = modes._replace(direct=direct, adjoint=adjoint, gains=gains)
        return Correction(gains / modes.scales - 1, corrected, products, norm_change)

    def _of_eigenvalues(self, modes: ModeBlock) -> Correction:
        from scipy.linalg import eigvals
        from scipy.optimize import linear_sum_assignment

        comm, values = self.comm, modes.shifts
        residual, adjoint_residual = -self._times_s(modes.direct, values), -self._times_s(modes.adjoint, values, True)
        weight, adjoint_weight = self._solved(residual), self._solved(adjoint_residual, adjoint=True)
        direct, adjoint = modes.direct + weight, modes.adjoint + adjoint_weight

        inertia = gram(comm, adjoint, self._mass.apply(direct))
        defect = gram(comm, adjoint, self._mass.apply(weight)) * (values - self._shift)  # zᴴ(λM − L)q
        found = eigvals(inertia * values - defect, inertia)
        if not np.isfinite(found).all():
            raise SolveError("the eigenmodes cannot be told apart")
        found = found[linear_sum_assignment(abs(values[:, None] - found))[1]]
        products = adjoint_weight.conj() * residual * modes.scales
        corrected = modes._replace(shifts=found, direct=direct, adjoint=adjoint)
        return Correction((found - values) * modes.scales, corrected, products)

    def _times_s(self, block: np.ndarray, shifts: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """S or Sᴴ, at each column's shift."""
        block, offsets = np.asfortranarray(block), shifts - self._shift
        inertia = self._mass.apply(block, adjoint) * (offsets.conj() if adjoint else offsets)
        return -self._solver.defect(block, -inertia, adjoint)

    def _solved(self, residual: np.ndarray, adjoint: bool = False) -> np.ndarray:
        with self._solver.loosely(_WEIGHT_ERROR):
            return self._solver.solve(residual, adjoint)

    def _orthonormal(
        self, block: np.ndarray, metric: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The block times the triangular matrix that makes it orthonormal, its image by the metric, and that matrix."""
        image = metric(np.asfortranarray(block))
        try:
            scaling = np.linalg.inv(np.linalg.cholesky(gram(self.comm, block, image))).conj().T
        except np.linalg.LinAlgError:
            raise SolveError("the modes cannot be told apart") from None
        return combined(block, scaling), combined(image, scaling), scaling
