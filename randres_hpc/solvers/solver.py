"""Checked solves with S = sM − L: a backend from the fallback chain, held to the rules of `accuracy`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.runtime.allocator import return_freed_memory
from randres_hpc.parallel.runtime.libraries import PETSc
from randres_hpc.reporter import Stopwatch
from randres_hpc.solvers.accuracy import Refinement, fgmres_residual, is_inexact
from randres_hpc.solvers.contract import (
    WAYS_TO_FIT,
    Backend,
    BatchedShifts,
    Costs,
    Cycle,
    DirectSolver,
    FactorsDoNotFitError,
    OrderedSolves,
    Preconditioner,
    SolverChoice,
    TooSlowError,
    UnstableFlowError,
)
from randres_hpc.solvers.fallback import FallbackChain
from randres_hpc.solvers.fgmres import FlexibleGmres
from randres_hpc.solvers.least_error import LeastErrorGmres
from randres_hpc.solvers.nodes import Nodes
from randres_hpc.solvers.shifted import ShiftedMatrix
from randres_hpc.system.coarse_space import CoarseSpace

_TRIMMED_FROM_ENTRIES = 100_000  # of S: the pages that a smaller one frees are few, and wanted again at once


class Solver:
    """S⁻¹ and S⁻ᴴ on blocks. It owns PETSc objects until `close`; every method is collective.

    A solver or precision that fails gives way to the next for good, unless that fails too: then S is to blame.
    """

    def __init__(
        self,
        operator: Distributed,
        mass: Distributed | None,
        choice: SolverChoice,
        stopwatch: Stopwatch | None = None,
        before_solve: Callable[[], None] = lambda: None,
        nodes: Nodes | None = None,
        coarse_space: CoarseSpace | None = None,
    ) -> None:
        self.choice, self.comm = choice, operator.layout.comm
        self._chain = FallbackChain(choice, operator.layout.size, self.comm.size)
        self._stopwatch = stopwatch or Stopwatch()
        self._before_solve = before_solve
        with self._stopwatch.phase("assemble"):
            self.matrix = ShiftedMatrix(operator, mass, nodes, coarse_space)
        self._backend: Backend | None = None
        self._corrector: Refinement | FlexibleGmres | LeastErrorGmres | None = None  # of the present factors
        self.block_solves = self.columns_solved = 0
        self.strictness = 1.0  # divides the residual that flexible GMRES aims at, until the next `factor`
        self.loose_error = 0.0  # see `loosely`

    @property
    def name(self) -> str:
        """The name of the solver in use, once there is a `backend`."""
        return self._chain.name

    @property
    def backend(self) -> Backend:
        """The backend in use. It is made on first use, since its analysis looks at the values of S."""
        if self._backend is None:
            with self._stopwatch.phase("analyse"):
                self._backend = self._chain.new_backend(self.matrix)
                if self.matrix.entries > _TRIMMED_FROM_ENTRIES:
                    return_freed_memory()
            if isinstance(self._backend, Preconditioner):
                self._backend.callback = self._before_solve
            if note := self._chain.kernels_note:
                self.choice.report.once(note)
        return self._backend

    @property
    def compared(self) -> dict[str, Costs]:
        """The modelled costs of "multigrid" and of "factors", if the choice of the `backend` has found both."""
        return self._chain.compared

    @property
    def is_inexact(self) -> bool:
        return is_inexact(self.backend)

    @property
    def is_iterating(self) -> bool:
        """Whether the present solves are those of multigrid, which `loosely` makes cheaper."""
        return isinstance(self._corrector, LeastErrorGmres)

    @contextmanager
    def loosely(self, error: float) -> Iterator[None]:
        """For a while, multigrid may leave this relative error in a `solve`, if that is more than its usual."""
        before, self.loose_error = self.loose_error, error
        try:
            yield
        finally:
            self.loose_error = before

    @property
    def refining(self) -> bool:
        """Whether the present factors are so inaccurate that every solve is refined."""
        return isinstance(self._corrector, Refinement) and self._corrector.is_always_needed

    @property
    def substitution(self) -> str | None:
        """What to tell a user who named another solver than the one in use, or whose installation lacks one."""
        if self._chain.stalled and not isinstance(self._chain.stalled, TooSlowError):
            return f"multigrid stalled, so {self.name} took over. That costs time and memory, not accuracy"
        if self.choice.name in ("auto", self.name):
            return self._chain.kernels_note
        return f"{self.name} took over from {self.choice.name}, which could not solve with S or did not fit in memory"

    @property
    def precision_substitution(self) -> str | None:
        """What to tell a user who asked for single precision in vain."""
        if self.choice.precision == "single" and self.backend.precision == "double":
            return "the factors are in double precision: single is not offered here, or is too coarse for S"
        return None

    @property
    def ordered_solves(self) -> OrderedSolves | None:
        """Those of the factors, if they offer them and no check has found them too coarse. See `solve_in_order`."""
        backend, corrector = self.backend, self._corrector
        is_allowed = isinstance(corrector, Refinement) and corrector.is_usable_unrefined
        return backend.ordered_solves if isinstance(backend, DirectSolver) and is_allowed else None

    def metadata(self) -> dict[str, Any]:
        """What a stored result says of its solver."""
        names = ("precision", "ordering", "flops", "factor_entries")
        described = {name: getattr(self.backend, name) for name in names}
        if isinstance(self._corrector, LeastErrorGmres):
            described["iterations"] = self._corrector.steps
        return {"solver": self.name, **described}

    def backend_at(self, shift: complex) -> Backend:
        """The backend, before anything is factored. A new one analyses S at this shift."""
        if self._backend is None:
            self.matrix.set_shifts([shift])
        return self.backend

    def set_operator(self, local: sp.csr_matrix) -> None:
        """Give L new values on the same pattern, for the next `factor`."""
        self.matrix.set_operator(local)
        if isinstance(self._backend, Preconditioner) and not isinstance(self._backend, Cycle):
            self._drop_backend()

    def factor(self, *shifts: complex) -> None:
        """Prepare to solve at a shift, or at several if the backend has `BatchedShifts`."""
        self.block_solves = self.columns_solved = 0
        self.strictness = 1.0
        with self._stopwatch.phase("assemble"):
            self.matrix.set_shifts(shifts)
        if len(shifts) > (self.backend.most_shifts if isinstance(self.backend, BatchedShifts) else 1):
            raise ValueError(f"{self.name} cannot take {len(shifts)} shifts at once")
        self._chain.mark()
        self._factor()

    def solve(self, block: np.ndarray, adjoint: bool = False, refine: bool = False) -> np.ndarray:
        """S⁻¹ block or S⁻ᴴ block. The first solve each way with new factors is checked against S."""
        aim = fgmres_residual(self.choice.tolerance, refine, self.strictness)
        return self._corrected(np.asfortranarray(block, dtype=complex), adjoint, refine, aim, None)

    def iterate(self, block: np.ndarray, adjoint: bool, aims: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
        """`solve` by flexible GMRES, with a relative residual for each column. It overwrites the guess."""
        return self._corrected(block, adjoint, True, aims, None if guess is None else self.matrix.reordered(guess))

    def solve_in_order(self, block: np.ndarray, adjoint: bool, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """See `OrderedSolves`. Nothing is checked, so what is found this way must be measured with `solve`."""
        order = self.ordered_solves
        assert order is not None
        return self._counted(order.solve_in_order, block, adjoint, before, after)

    def defect(self, solution: np.ndarray, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """The residual block − S solution, or the same with Sᴴ."""
        return block - self.matrix.reordered(self.matrix.apply(self.matrix.reordered(solution), adjoint), back=True)

    def close(self) -> None:
        self._drop_backend()
        self.matrix.close()
        PETSc.garbage_cleanup(self.comm)

    def _drop_backend(self) -> None:
        if self._backend is not None:
            self._backend.close()
        self._backend = self._corrector = None

    def _factor(self) -> None:
        backend, self._corrector = self.backend, None
        if not self._chain.fits(backend):
            raise FactorsDoNotFitError(f"{self._chain.shortage(backend)}: {WAYS_TO_FIT}")
        try:
            with self._stopwatch.phase("factor"):
                backend.factor()
                if isinstance(backend, Cycle):
                    self._corrector = LeastErrorGmres(backend, self.name)
                elif isinstance(backend, Preconditioner):
                    self._corrector = FlexibleGmres(backend, self.name)
                else:
                    self._corrector = Refinement(backend, self.name, lambda *task: self._counted(backend.solve, *task))
        except SolveError as error:
            self._fall_back(error)

    def _fall_back(self, error: SolveError) -> None:
        """Factor with the next candidate, or raise `error` if none could do better."""
        if isinstance(error, FactorsDoNotFitError | UnstableFlowError):
            raise error
        if not self._chain.advance(error):
            if self._chain.rewind():
                self._drop_backend()
            raise error
        was_cycle = isinstance(self._backend, Cycle)
        self._drop_backend()
        if was_cycle and self._chain.stalled:
            if self._chain.fits(self.backend):
                self.choice.report.once(self.substitution or f"{error}, so {self.name} takes over")
            else:
                self._drop_backend()
                self._chain.do_without_factors()
        self._factor()

    def _corrected(
        self, block: np.ndarray, adjoint: bool, refine: bool, aims: np.ndarray | float, guess: np.ndarray | None
    ) -> np.ndarray:
        block = self.matrix.reordered(block)
        while True:
            if self._corrector is None:  # an earlier solve has failed with every candidate
                self._factor()
            try:
                if isinstance(self._corrector, LeastErrorGmres):
                    loose = np.maximum(aims, self.loose_error)
                    solution = self._counted(self._corrector.solve, block, adjoint, loose, guess)
                elif isinstance(self._corrector, FlexibleGmres):
                    solution = self._counted(self._corrector.solve, block, adjoint, aims, guess)
                else:
                    assert self._corrector is not None
                    solution = self._corrector.solve(block, adjoint, refine)
                return self.matrix.reordered(solution, back=True)
            except SolveError as error:
                self._fall_back(error)
                guess = None

    def _counted(self, solve: Callable[..., np.ndarray], block: np.ndarray, *arguments: Any) -> np.ndarray:
        self._before_solve()
        self.block_solves += 1
        self.columns_solved += block.shape[1]
        with self._stopwatch.phase("solve"):
            return solve(block, *arguments)
