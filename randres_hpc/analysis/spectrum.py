"""Eigenvalues of (L, M), by SLEPc's Krylov–Schur method on the shifted and inverted operator.

With S = sM − L factored, T = S⁻¹M has the eigenvalues θ = 1/(s − λ). Those of largest size lie nearest the
shift; those with a negative real part grow faster than the discount Re s; an infinite λ of a singular M has θ = 0.
"""

from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from randres_hpc.parallel.blocks import column_norms, column_products, new_block
from randres_hpc.parallel.libraries import load_slepc
from randres_hpc.parallel.matrices import as_vector, linear_map
from randres_hpc.parallel.options import prefixed_options
from randres_hpc.parallel.random import random_block
from randres_hpc.parallel.shell import Shell
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem

_INFINITE_BELOW = 1e-7  # of the size of T: rounding splits a defective θ = 0 by about the root of its own size
_SEARCH_TOLERANCE = 1e-10  # a strongly amplifying flow has unstable pseudo-eigenvalues at any looser one
_SEARCH_SUBSPACE = 30


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """L x = λ M x and wᴴL = λ wᴴM with wᴴMx = 1; the residual is the larger ‖Tx − θx‖/‖θx‖ of x and w."""

    values: np.ndarray
    direct: np.ndarray
    adjoint: np.ndarray
    residuals: np.ndarray

    def picked(self, which: np.ndarray) -> "Eigenpairs":
        return Eigenpairs(self.values[which], self.direct[:, which], self.adjoint[:, which], self.residuals[which])


class ShiftInvert:
    """T at the shift that `solver` is factored for. It owns PETSc objects until `close`."""

    def __init__(self, problem: Problem, solver: Solver, shift: complex) -> None:
        self._problem, self._solver, self._shift = problem, solver, shift
        self._comm, self._layout = problem.comm, problem.layout
        self._refine = solver.is_coarse
        mass = problem.arrays.get("mass")
        self._mass = linear_map(mass.local if mass else np.ones(self._layout.count), self._layout, self._layout)

    def nearest(self, count: int, tolerance: float, subspace: int | None = None) -> Eigenpairs:
        """Up to `count` eigenpairs nearest the shift."""
        from scipy.optimize import linear_sum_assignment  # slow to load, and the discount check does without it

        work = (min(tolerance / 1e4, 1e-12), subspace or max(2 * count + 10, 40), 100)
        thetas, direct, residuals = self._eigenpairs(False, count, *work)
        thetas, direct, residuals = thetas[:count], direct[:, :count], residuals[:count]
        # Some to spare, since the two runs may break a tie at the edge differently.
        adjoint_thetas, candidates, _ = self._eigenpairs(True, count + 2, work[0], work[1] + 2, work[2])
        found, partners = linear_sum_assignment(abs(thetas[:, None] - adjoint_thetas.conj()))
        thetas, direct, adjoint = thetas[found], np.asfortranarray(direct[:, found]), candidates[:, partners]
        residuals = np.maximum(residuals[found], self._purified(adjoint, thetas.conj(), True)[1])
        adjoint = np.asfortranarray(adjoint / column_products(self._comm, adjoint, self._mass.apply(direct)).conj())
        return Eigenpairs(self._shift - 1 / thetas, direct, adjoint, residuals)

    def growing(self, restarts: int, start: np.ndarray | None = None) -> complex | None:
        """The fastest-growing eigenvalue above the discount that a search of bounded cost converges on."""
        search = (False, 2, _SEARCH_TOLERANCE, _SEARCH_SUBSPACE, restarts, start, True)
        if self._refine:  # most searches find nothing, which single-precision solves show at half the cost
            self._refine = False
            rough_thetas, _, _ = self._eigenpairs(*search)
            self._refine = True
            if not (rough_thetas.real < 0).any():
                return None
        thetas, _, residuals = self._eigenpairs(*search)
        values = self._shift - 1 / thetas[(thetas.real < -1e-8 * abs(thetas)) & (residuals < 1e-6)]
        return complex(values[values.real.argmax()]) if len(values) else None

    def close(self) -> None:
        self._mass.close()

    def _apply(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        return self._solver.solve(self._mass.apply(block, adjoint), adjoint, self._refine)

    def _eigenpairs(
        self,
        adjoint: bool,
        count: int,
        tolerance: float,
        subspace: int,
        restarts: int,
        start: np.ndarray | None = None,
        leftmost: bool = False,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """θ, vectors and residuals of the finite eigenvalues that converge, boundary penalties aside."""
        slepc, layout = load_slepc(), self._layout
        noise = self._apply(random_block(np.arange(layout.start, layout.stop), 1, (0,)), adjoint)
        noise_length = column_norms(self._comm, noise)[0]
        first = noise / noise_length
        if start is not None:
            first = start / column_norms(self._comm, start) + 1e-3 * first
        with ExitStack() as stack:
            shell = stack.enter_context(Shell())
            solver = slepc.EPS().create(self._comm)
            stack.callback(solver.destroy)
            solver.setOptionsPrefix(stack.enter_context(prefixed_options({}, "eps_")))
            solver.setOperators(shell.matrix(layout, layout, lambda block: self._apply(block, adjoint)))
            solver.setProblemType(slepc.EPS.ProblemType.NHEP)
            which = slepc.EPS.Which
            solver.setWhichEigenpairs(which.SMALLEST_REAL if leftmost else which.LARGEST_MAGNITUDE)
            solver.setDimensions(min(count, layout.size), min(max(subspace, count + 1), layout.size))
            solver.setTolerances(tolerance, restarts)
            solver.setInitialSpace(stack.enter_context(as_vector(first[:, 0], layout)))
            solver.setFromOptions()
            solver.solve()
            vectors = new_block(layout.count, solver.getConverged())
            thetas = np.zeros(vectors.shape[1], dtype=complex)
            for number in range(len(thetas)):
                with as_vector(vectors[:, number], layout) as vector:
                    thetas[number] = solver.getEigenpair(number, vector)
        finite = abs(thetas) > _INFINITE_BELOW * noise_length / np.sqrt(layout.size)
        thetas, vectors = thetas[finite], vectors[:, finite]
        values = self._shift - 1 / (thetas.conj() if adjoint else thetas)
        physical = ~np.isclose(values[:, None], penalty_rates(self._problem), rtol=1e-6).any(axis=1)
        return thetas[physical], *self._purified(vectors[:, physical], thetas[physical], adjoint)

    def _purified(self, vectors: np.ndarray, thetas: np.ndarray, adjoint: bool) -> tuple[np.ndarray, np.ndarray]:
        """T x/θ, which has no part along the infinite eigenvalues, and the residual of x."""
        if not len(thetas):
            return vectors, np.zeros(0)
        image = self._apply(vectors, adjoint) / thetas
        return image, column_norms(self._comm, image - vectors) / column_norms(self._comm, vectors)


def growing_eigenvalue(
    problem: Problem, solver: Solver, shift: complex, restarts: int, start: np.ndarray | None = None
) -> complex | None:
    """See `ShiftInvert.growing`."""
    with closing(ShiftInvert(problem, solver, shift)) as operator:
        return operator.growing(restarts, start)


def penalty_rates(problem: Problem) -> np.ndarray:
    """The eigenvalues that belong to boundary rows, not to the flow.

    A code imposes q = 0 by a row that holds only a diagonal entry, or one that swamps the rest. The sign of that
    entry is arbitrary, and its value, 1 or more, recurs on every such row.
    """
    operator, mass = problem.arrays["operator"], problem.arrays.get("mass")
    diagonal = operator.diagonal()
    masses = mass.diagonal() if mass else np.ones(len(diagonal))
    alone = (abs(operator.local) @ np.ones(problem.size) <= (1 + 1e-10) * abs(diagonal)) & (masses != 0)
    alone &= (diagonal.real >= 1) & (diagonal.imag == 0)
    entries, rates = (
        np.concatenate(problem.comm.allgather(x)) for x in (diagonal[alone], diagonal[alone] / masses[alone])
    )
    _, which, counts = np.unique(entries, return_inverse=True, return_counts=True)
    return np.unique(rates[(counts[which] > 1) | (entries.real >= 1e4)])
