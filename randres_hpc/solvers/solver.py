"""Checked solves with S = sM − L, whichever package does the work."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from randres_hpc.errors import InputError, SolveError
from randres_hpc.parallel.blocks import column_norms
from randres_hpc.parallel.distribute import Distributed
from randres_hpc.parallel.libraries import PETSc
from randres_hpc.parallel.memory import gigabytes, return_freed_memory
from randres_hpc.solvers.backend import SINGULAR, WAYS_TO_FIT, Backend, FactorsDoNotFitError, SolverChoice
from randres_hpc.solvers.krylov import Krylov
from randres_hpc.solvers.lu import has_single_precision
from randres_hpc.solvers.shifted import ShiftedMatrix
from randres_hpc.solvers.superlu import SuperLU
from randres_hpc.solvers.uncoupled import AnyMumps, mumps_for
from randres_hpc.stopwatch import Stopwatch

# Backward errors: above the first, a solve is refined; one still above the second is wrong.
_REFINE_ABOVE = {"double": 1e-11, "single": 1e-5}
_WRONG_ABOVE = 1e-8
_PIVOT_STRICTLY_ABOVE = 3e-6  # single-precision factors this coarse miss the default tolerance, and need a second pass
_MOST_REFINEMENTS = 8
_SINGLE_UNDERFLOWS_BELOW = 1e-24  # a column's length: its entries, and their corrections, must stay above 1e-38


class Solver:
    """S⁻¹ and S⁻ᴴ on blocks. It owns PETSc objects until `close`; every method is collective.

    Single-precision factors give way to double ones, for good, as soon as they prove too coarse.
    """

    def __init__(
        self,
        operator: Distributed,
        mass: Distributed | None,
        choice: SolverChoice,
        stopwatch: Stopwatch | None = None,
        before_solve: Callable[[], None] = lambda: None,
    ) -> None:
        if choice.name in ("mumps", "superlu_dist") and not PETSc.Sys.hasExternalPackage(choice.name):
            raise InputError(f"this PETSc was built without {choice.name}: choose another --solver (randres doctor)")
        self.choice, self.comm = choice, operator.layout.comm
        self._stopwatch, self._before_solve = stopwatch or Stopwatch(), before_solve
        with self._stopwatch.phase("assemble"):
            self.matrix = ShiftedMatrix(operator, mass)
        self._backend: Backend | None = None
        self._unchecked: set[bool] = set()
        self.refining = False  # whether every solve is refined against the double-precision S
        self.block_solves = self.columns_solved = 0

    @property
    def backend(self) -> Backend:
        """Made on first use, since MUMPS's analysis looks at the values."""
        if self._backend is None:
            with self._stopwatch.phase("analyse"):
                if self.choice.name == "mumps":
                    self._backend = mumps_for(self.matrix, self.choice)
                elif self.choice.name == "superlu_dist":
                    self._backend = SuperLU(self.matrix)
                else:
                    self._backend = Krylov(self.matrix, self.choice)
                return_freed_memory()
        return self._backend

    def factor(self, shift: complex) -> None:
        self.block_solves = self.columns_solved = 0
        with self._stopwatch.phase("assemble"):
            self.matrix.set_shift(shift)
        self._factor()

    def solve(self, block: np.ndarray, adjoint: bool = False, refine: bool = False) -> np.ndarray:
        """S⁻¹ block or S⁻ᴴ block. The first solve each way with new factors is checked against S."""
        right_side = self.matrix.reordered(np.asfortranarray(block, dtype=complex))
        return self.matrix.reordered(self._checked(right_side, adjoint, refine), back=True)

    def defect(self, solution: np.ndarray, block: np.ndarray) -> np.ndarray:
        """block − S solution."""
        return block - self.matrix.reordered(self.matrix.apply(self.matrix.reordered(solution)), back=True)

    def close(self) -> None:
        if self._backend is not None:
            self._backend.close()
        self.matrix.close()
        PETSc.garbage_cleanup(self.comm)

    def _factor_anew(self, single: bool) -> None:
        self.backend.close()
        self._backend, self.choice = None, replace(self.choice, single=single, single_to_fit=False)
        self._factor()

    def _factor(self) -> None:
        backend = self.backend
        if isinstance(backend, AnyMumps) and backend.bytes > self.choice.memory * self.comm.size:
            if self.choice.single_to_fit and backend.precision == "double" and has_single_precision():
                return self._factor_anew(single=True)
            raise FactorsDoNotFitError(
                f"the {backend.precision}-precision factors need {gigabytes(backend.bytes)} of memory, and "
                f"{gigabytes(self.choice.memory * self.comm.size)} is left for them: {WAYS_TO_FIT}"
            )
        self._unchecked, self.refining = {False, True}, False
        try:
            with self._stopwatch.phase("factor"):
                backend.factor()
        except SolveError as error:
            if backend.precision == "double" or isinstance(error, FactorsDoNotFitError):
                raise
            self._factor_anew(single=False)

    def _checked(self, right_side: np.ndarray, adjoint: bool, refine: bool) -> np.ndarray:
        solution = self._plain(right_side, adjoint)
        suspect = self._is_suspect(solution, right_side, adjoint)
        self.refining |= suspect
        sound = self._refine(solution, right_side, adjoint) if refine or self.refining else True
        if self.backend.precision == "single":
            if sound and self._within_single_range(solution, right_side):
                return solution
            self._factor_anew(single=False)
            return self._checked(right_side, adjoint, refine=False)
        if suspect and not (error := self.matrix.backward_error(solution, right_side, adjoint)) <= _WRONG_ABOVE:
            if not np.isfinite(error):
                raise SolveError(SINGULAR)
            raise SolveError(
                f"the {'adjoint' if adjoint else 'forward'} solve by {self.choice.name} is wrong (backward error "
                f"{error:.0e}): S is singular or nearly so, or needs pivoting. Try a --discount, or another --solver"
            )
        return solution

    def _is_suspect(self, solution: np.ndarray, right_side: np.ndarray, adjoint: bool) -> bool:
        backend = self.backend
        # Only MUMPS pivots for stability, so only there does one good solve vouch for the next.
        if isinstance(backend, AnyMumps) and adjoint not in self._unchecked:
            return False
        self._unchecked.discard(adjoint)
        error = self.matrix.backward_error(solution, right_side, adjoint)
        if isinstance(backend, AnyMumps) and backend.precision == "single" and error > _PIVOT_STRICTLY_ABOVE:
            backend.pivot_strictly()
        return not error <= (_WRONG_ABOVE if isinstance(backend, Krylov) else _REFINE_ABOVE[backend.precision])

    def _within_single_range(self, solution: np.ndarray, right_side: np.ndarray) -> bool:
        """What underflows is lost without a sign, and a correction lost so looks like convergence."""
        found, given = column_norms(self.comm, solution), column_norms(self.comm, right_side)
        return bool(np.isfinite(found).all() and (np.minimum(found, given) > _SINGLE_UNDERFLOWS_BELOW)[given > 0].all())

    def _refine(self, solution: np.ndarray, right_side: np.ndarray, adjoint: bool) -> bool:
        """Iterative refinement in place; whether it reached the accuracy."""
        lengths, previous = column_norms(self.comm, solution), 1.0
        if not np.isfinite(lengths).all():
            return False
        for _ in range(_MOST_REFINEMENTS):
            correction = self._plain(right_side - self.matrix.apply(solution, adjoint), adjoint)
            change = (column_norms(self.comm, correction) / np.where(lengths > 0, lengths, 1)).max()
            if not change < previous / 3:
                return bool(change <= self.choice.accuracy)
            solution += correction
            if change * (change / previous) <= self.choice.accuracy:  # the error left, at this rate of convergence
                return True
            previous = change
        return False

    def _plain(self, right_side: np.ndarray, adjoint: bool) -> np.ndarray:
        self._before_solve()
        self.block_solves += 1
        self.columns_solved += right_side.shape[1]
        with self._stopwatch.phase("solve"):
            return self.backend.solve(right_side, adjoint)
