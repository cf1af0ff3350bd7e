"""The rules for the accuracy of solves: precision, refinement, the targets of iterations, and what counts as failure.

A solve is judged by its backward error (Oettli and Prager 1964), and corrected by iterative refinement against the
double-precision S (Wilkinson 1963): x ← x + Ŝ⁻¹(b − S x). One that stays wrong raises SolveError, and `fallback` then
says what is tried next. The error that the solves leave in a gain is about the square of the tolerance.
"""

from collections.abc import Callable

import numpy as np

from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.blocks import column_norms
from randres_hpc.solvers.contract import SINGULAR, Backend, DirectSolver, Precision, Preconditioner, SolverChoice

FULL_ACCURACY = 1e-12  # the least relative error or residual that is ever asked for
USABLE_BELOW = 1e-2  # the relative error of an unrefined solve that an outer iteration can still work with
LARGEST_MULTIPLIER = {"single": 1e4, "double": 1e8}  # of the multipliers of an LU: each power of ten costs a digit
# GMRES has failed after this many cycles, or after this many that did not halve the residual.
MOST_CYCLES, MOST_STALLS, STALL_RATIO = 100, 7, 0.5
ROUNDING_ERROR = 1e-14  # a backward error that no solver improves on
UNCHECKED_FROM = 8e-6  # a relative error that one cycle of multigrid's GMRES reaches in single precision

_SINGLE_FROM_SIZE = 20_000  # below it, the refinement's extra solves cost more than the factors save
_SINGLE_FROM_TOLERANCE = 1e-5  # below it, every solve would have to be refined
_SINGLE_UNDERFLOWS_BELOW = 1e-24  # a column's length: its entries, and their corrections, must stay above 1e-38
# Backward errors: above the first, a solve is refined; one still above the second is wrong.
_REFINE_ABOVE, _WRONG_ABOVE = {"double": 1e-11, "single": 1e-5}, 1e-8
_INACCURATE_ABOVE = 3e-6  # single-precision factors with this error miss the default tolerance, and need a second pass
_MOST_REFINEMENTS = 8
_STRICTER_BY = 10  # beyond the shortfall: an iteration's error lies along the leading mode, and swamps the later ones


def precisions(choice: SolverChoice, size: int) -> tuple[Precision, ...]:
    """The precisions to try, in order. Single after double is a reserve for factors that do not fit."""
    if choice.precision == "double":
        return ("double",)
    single_pays = size >= _SINGLE_FROM_SIZE and choice.tolerance >= _SINGLE_FROM_TOLERANCE
    return ("single", "double") if choice.precision == "single" or single_pays else ("double", "single")


def is_inexact(backend: Backend) -> bool:
    """Whether its solves must be refined to be trusted beyond single precision, or beyond the tolerance."""
    return backend.precision == "single" or isinstance(backend, Preconditioner)


def refined_error(tolerance: float) -> float:
    """The relative error that a refined solve must reach."""
    return min(max(tolerance**2, FULL_ACCURACY), 1e-8)


def krylov_residual(choice: SolverChoice) -> float:
    """The relative residual at which an `IterativeSolver` stops."""
    return max(choice.accuracy / 100, FULL_ACCURACY)


def fgmres_residual(tolerance: float, refine: bool, strictness: float) -> float:
    """The relative residual at which flexible GMRES stops."""
    usual = min(tolerance / 10, 10 * tolerance**2) if refine else tolerance / 10
    return max(usual / strictness, min(tolerance / 10, FULL_ACCURACY))


def added_strictness(residual: float, tolerance: float) -> float:
    """The factor by which to tighten flexible GMRES after the singular triplets have missed the tolerance."""
    return max(1.0, _STRICTER_BY * residual / tolerance)


def is_worth_another_pass(residual: float, previous: float) -> bool:
    """Whether the residual of the singular triplets lies above rounding, and has halved in the last pass."""
    return FULL_ACCURACY < residual <= previous / 2


def solve_errors_matter(errors: np.ndarray, residuals: np.ndarray | float) -> bool:
    """Whether the relative errors that solves leave in the gains show beside the SVD's own, about residual²."""
    return bool((errors > np.maximum(0.1 * np.square(residuals), 1e-11)).any())


def require_meaningful(gain: float, solve_error: float) -> None:
    """Refuse a leading gain that is largely the error of the solves."""
    if not solve_error <= USABLE_BELOW * gain:
        raise SolveError(SINGULAR)


class Refinement:
    """Checked and refined solves with one factorization, whose unchecked solve is `plain`. Collective."""

    def __init__(self, backend: Backend, name: str, plain: Callable[[np.ndarray, bool], np.ndarray]) -> None:
        self._backend, self._name, self._plain = backend, name, plain
        self._matrix, self._comm = backend.matrix, backend.matrix.comm
        self._unchecked = {False, True}  # the values of `adjoint`
        self._largest_correction = 0.0
        self.is_always_needed = False

    @property
    def is_usable_unrefined(self) -> bool:
        """Whether an iteration can use the unrefined solves, by all that the solves so far have shown."""
        return not self._largest_correction > USABLE_BELOW

    def solve(self, block: np.ndarray, adjoint: bool, refine: bool) -> np.ndarray:
        """S⁻¹ block or S⁻ᴴ block. Raises SolveError if it cannot be made right."""
        solution = self._plain(block, adjoint)
        defect = self._defect(solution, block, adjoint) if refine or self.is_always_needed else None
        suspect = self._is_suspect(solution, block, adjoint, defect)
        self.is_always_needed |= suspect
        sound = self._refine(solution, block, adjoint, defect) if refine or self.is_always_needed else True
        if self._backend.precision == "single":
            error = 0.0 if sound and self._within_single_range(solution, block) else np.nan
        else:
            error = self._matrix.backward_error(solution, block, adjoint) if suspect or not sound else 0.0
        if error <= _WRONG_ABOVE:
            return solution
        wrong = (
            f"the {'adjoint' if adjoint else 'forward'} solve by {self._name} is wrong (backward error "
            f"{error:.0e}): S is singular or nearly so, or needs pivoting. Try a --discount, or another --solver"
        )
        raise SolveError(wrong if np.isfinite(error) else SINGULAR)

    def _defect(self, solution: np.ndarray, block: np.ndarray, adjoint: bool) -> np.ndarray:
        with np.errstate(all="ignore"):  # a failed solve may hold infinities
            return block - self._matrix.apply(solution, adjoint)

    def _is_suspect(self, solution: np.ndarray, block: np.ndarray, adjoint: bool, defect: np.ndarray | None) -> bool:
        backend = self._backend
        if isinstance(backend, DirectSolver) and backend.bounds_multipliers and adjoint not in self._unchecked:
            return False
        self._unchecked.discard(adjoint)
        error = self._matrix.backward_error(solution, block, adjoint, defect)
        if backend.precision == "single" and error > _INACCURATE_ABOVE:
            backend.increase_accuracy()
        return not error <= (_REFINE_ABOVE[backend.precision] if isinstance(backend, DirectSolver) else _WRONG_ABOVE)

    def _within_single_range(self, solution: np.ndarray, block: np.ndarray) -> bool:
        """Whether no column is near underflow, where a lost correction would look like convergence."""
        found, given = column_norms(self._comm, solution), column_norms(self._comm, block)
        return bool(np.isfinite(found).all() and (np.minimum(found, given) > _SINGLE_UNDERFLOWS_BELOW)[given > 0].all())

    def _refine(self, solution: np.ndarray, block: np.ndarray, adjoint: bool, defect: np.ndarray | None) -> bool:
        """Refine in place, and return whether the accuracy was reached."""
        lengths, previous, accuracy = column_norms(self._comm, solution), 1.0, self._backend.choice.accuracy
        if not np.isfinite(lengths).all():
            return False
        for _ in range(_MOST_REFINEMENTS):
            correction = self._plain(self._defect(solution, block, adjoint) if defect is None else defect, adjoint)
            defect = None
            change = (column_norms(self._comm, correction) / np.where(lengths > 0, lengths, 1)).max()
            self._largest_correction = max(self._largest_correction, change)
            if not change < previous / 3:
                return bool(change <= accuracy)
            solution += correction
            if change * (change / previous) <= accuracy:  # the error left, at this rate of convergence
                return True
            previous = change
        return False
