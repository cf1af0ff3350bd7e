"""The eigenvalues of (L, M) nearest a shift, by SLEPc's Krylov–Schur method (Stewart 2001) on (sM − L)⁻¹M."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from randres_hpc.analysis.shift_invert import ShiftInvert
from randres_hpc.parallel.linalg.blocks import column_norms, combined, gram, new_block, subtract
from randres_hpc.parallel.linalg.matrices import as_shell, as_vector
from randres_hpc.parallel.linalg.tsqr import tsqr
from randres_hpc.parallel.runtime.libraries import load_slepc
from randres_hpc.parallel.runtime.options import prefixed_options

_INFINITE_BELOW = 1e-7  # of the size of T: rounding splits a defective θ = 0 by about the root of its own size
_EQUAL_WITHIN = 1e-8
_MOST_RESTARTS = 100
_ROUGH_TOLERANCE = 1e-3
_SPARE_ROUNDS = 8  # for the copies that tie at the edge of what was asked for


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """L x = λ M x and wᴴL = λ wᴴM with wᴴMx = 1; the residual is the larger ‖Tx − θx‖/‖θx‖ of x and w."""

    values: np.ndarray
    direct: np.ndarray
    adjoint: np.ndarray
    residuals: np.ndarray

    def picked(self, which: np.ndarray) -> "Eigenpairs":
        return Eigenpairs(self.values[which], self.direct[:, which], self.adjoint[:, which], self.residuals[which])


class NearestEigenpairs:
    """A search with `operator`, which is factored at `shift`. Every method is collective."""

    def __init__(self, operator: ShiftInvert, shift: complex, count: int, tolerance: float, subspace: int | None):
        self._operator, self._shift, self._count, self._comm = operator, shift, count, operator.layout.comm
        # SLEPc looks for convergence only when its basis is full, and each solve by multigrid is dear.
        is_dear = operator.solver.is_iterating
        self._tolerance = tolerance / 100 if is_dear else min(tolerance / 1e4, 1e-12)
        self._subspace = subspace or max(2 * count + 10, 24 if is_dear else 40)

    def to(self, target: complex) -> Eigenpairs:
        """Up to `count` pairs, nearest first, for a target at the shift or close beside it."""
        from scipy.optimize import linear_sum_assignment  # slow to load

        slack = 2 * abs(target - self._shift)
        thetas, direct = self._with_copies(False, slack)
        nearest = np.argsort(abs(self._shift - 1 / thetas - target), kind="stable")[: self._count]
        thetas, direct = thetas[nearest], direct[:, nearest]
        adjoint_thetas, candidates = self._with_copies(True, slack)
        found, partners = linear_sum_assignment(abs(thetas[:, None] - adjoint_thetas.conj()))
        thetas = thetas[found]
        direct, direct_residuals = self._purified(direct[:, found], thetas, False)
        adjoint, adjoint_residuals = self._purified(candidates[:, partners], thetas.conj(), True)
        residuals = np.maximum(direct_residuals, adjoint_residuals)
        return Eigenpairs(self._shift - 1 / thetas, direct, self._dual(adjoint, direct, thetas), residuals)

    def _with_copies(self, adjoint: bool, slack: float) -> tuple[np.ndarray, np.ndarray]:
        """θ and vectors of the nearest `count`, and of those within `slack` of the last.

        A Krylov space holds one copy of a repeated value. So the search deflates all that it has found and restarts,
        until the nearest value left is farther than the wanted ones.
        """
        size = self._operator.layout.size
        basis = new_block(self._operator.layout.count, 0)
        start = self._apply(self._operator.noise(), adjoint)
        floor = _INFINITE_BELOW * column_norms(self._comm, start)[0] / np.sqrt(size)

        def deflated(block: np.ndarray) -> np.ndarray:
            image = self._apply(block, adjoint)
            for _ in range(2):
                image = subtract(image, basis, gram(self._comm, basis, image))
            return image

        thetas, vectors = self._converged(deflated, start, self._count, self._tolerance)
        sizes, least = np.zeros(0), floor
        for seed in range(1, self._count + _SPARE_ROUNDS + 1):
            is_new = abs(thetas) > least
            if not is_new.any():
                break
            sizes = np.sort(np.append(sizes, abs(thetas[is_new])))[::-1]
            basis = tsqr(self._comm, np.asfortranarray(np.hstack([basis, vectors[:, is_new]])[:, :size]))[0]
            if basis.shape[1] == size:
                break
            if len(sizes) >= self._count:
                least = max(floor, (1 - _EQUAL_WITHIN) / (1 / sizes[self._count - 1] + slack))
            with self._operator.solver.loosely(_ROUGH_TOLERANCE / 100):
                start = deflated(self._operator.noise(seed))
                thetas, vectors = self._converged(deflated, start, 1, _ROUGH_TOLERANCE)
            if (abs(thetas) > (1 - 10 * _ROUGH_TOLERANCE) * least).any():
                thetas, vectors = self._converged(deflated, start, 1, self._tolerance)
        if not basis.shape[1]:
            return np.zeros(0, complex), basis
        projected = gram(self._comm, basis, self._apply(basis, adjoint))
        thetas, mixtures = self._comm.bcast(scipy.linalg.eig(projected))
        return thetas, combined(basis, mixtures)

    def _converged(
        self, apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, count: int, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of largest size that SLEPc converges on, and their vectors."""
        slepc, layout = load_slepc(), self._operator.layout
        with ExitStack() as stack:
            solver = slepc.EPS().create(self._comm)
            stack.callback(solver.destroy)
            solver.setOptionsPrefix(stack.enter_context(prefixed_options({}, "eps_")))
            solver.setOperators(stack.enter_context(as_shell(layout, layout, apply)))
            solver.setProblemType(slepc.EPS.ProblemType.NHEP)
            solver.setWhichEigenpairs(slepc.EPS.Which.LARGEST_MAGNITUDE)
            solver.setDimensions(min(count, layout.size), min(max(self._subspace, count + 1), layout.size))
            solver.setTolerances(tolerance, _MOST_RESTARTS)
            solver.setInitialSpace(stack.enter_context(as_vector(start[:, 0].copy(), layout)))
            solver.setFromOptions()
            solver.solve()
            vectors = new_block(layout.count, solver.getConverged())
            thetas = np.zeros(vectors.shape[1], dtype=complex)
            for number in range(len(thetas)):
                with as_vector(vectors[:, number], layout) as vector:
                    thetas[number] = solver.getEigenpair(number, vector)
        return thetas, vectors

    def _purified(self, vectors: np.ndarray, thetas: np.ndarray, adjoint: bool) -> tuple[np.ndarray, np.ndarray]:
        """T x/θ, which has no part along the infinite eigenvalues, and the residual of x."""
        if not len(thetas):
            return vectors, np.zeros(0)
        image = np.asfortranarray(self._apply(vectors, adjoint) / thetas)
        return image, column_norms(self._comm, image - vectors) / column_norms(self._comm, vectors)

    def _dual(self, adjoint: np.ndarray, direct: np.ndarray, thetas: np.ndarray) -> np.ndarray:
        """Adjoint modes with WᴴMX = I. Only those of a repeated value need to be mixed for that."""
        if not len(thetas):
            return adjoint
        is_equal = abs(thetas[:, None] - thetas) <= _EQUAL_WITHIN * abs(thetas)
        products = gram(self._comm, self._operator.mass.apply(direct), adjoint)
        return combined(adjoint, np.linalg.pinv(products * is_equal, rcond=0))

    def _apply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        return self._operator.apply(block, adjoint, refine=self._operator.solver.is_inexact)
