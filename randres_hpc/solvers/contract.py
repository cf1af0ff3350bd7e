"""What a caller asks of a solver, and the three kinds of backend that can answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Literal, Protocol

import numpy as np

from randres_hpc.errors import SolveError
from randres_hpc.parallel.runtime.options import user_options
from randres_hpc.reporter import Reporter
from randres_hpc.solvers.shifted import ShiftedMatrix

Precision = Literal["single", "double"]
VALUE_TYPES: dict[Precision, np.dtype] = {"single": np.dtype(np.complex64), "double": np.dtype(np.complex128)}
USUAL_SOLVES = 26  # for one point at the default tolerance

SINGULAR = (
    "S is singular: an eigenvalue lies at this frequency, or unknowns are left undetermined (a pressure level, an "
    "empty row). Give a --discount above the largest growth rate, or mend the operator"
)
WAYS_TO_FIT = "use more nodes, fewer --groups, --precision single, --out-of-core DIR or --solver timestep"


@dataclass(frozen=True)
class SolverChoice:
    """How to solve with S."""

    name: str = "auto"
    precision: Literal["auto", "single", "double"] = "double"
    tolerance: float = 1e-4  # of what is computed from the solves
    accuracy: float = 1e-8  # relative error that a refined or iterative solve must reach
    preconditioner: str = "ilu"
    points: int = 1  # factorizations expected, which an ordering's cost is weighed against
    memory: float = float("inf")  # bytes that one rank may take for the factors
    spared: float = 0.0  # and those that it may take too, if S is never assembled
    solves: int = USUAL_SOLVES  # expected with each factorization
    columns: int = 4  # of each
    out_of_core: Path | None = None
    options_prefix: str = ""  # of the user's PETSc options that apply
    report: Reporter = field(default_factory=Reporter)
    without_factors: tuple[str, ...] = ()  # the solvers that `auto` may turn to if no factors of S fit
    falls_back_on_auto: bool = False  # whether a named solver that fails gives way to the direct ones of `auto`
    frequency: float = 0.0  # the highest to come, so that steps in time keep one length for all shifts
    sweep: int = 1  # the number of frequencies to be solved for, which steps in time take all at once
    blocks: int = 1  # the number of harmonics of a periodic operator, whose unknowns are ordered by harmonic
    patience: float = float("inf")  # the steps of a solve by a named multigrid, beyond which factors that fit take over
    is_on_line: bool = False  # whether the grid is a line, so that S is a narrow band

    @property
    def is_meant_for_mumps(self) -> bool:
        return bool(self.out_of_core or user_options("mat_mumps_", prefix=self.options_prefix))


class FactorsDoNotFitError(SolveError):
    """The factors need more memory than there is, at this point and at every other."""


class StalledError(SolveError):
    """Multigrid does not converge, and more digits would not help it."""


class TooSlowError(StalledError):
    """Multigrid converges, but factors would be quicker."""


class UnstableFlowError(SolveError):
    """An eigenvalue lies to the right of the shifts, so steps in time would never settle."""

    def __init__(self, eigenvalue: complex, discount: float) -> None:
        frequency = abs(eigenvalue.imag) if abs(eigenvalue.imag) > 1e-6 * abs(eigenvalue) else 0
        super().__init__(
            f"the flow is unstable: a mode of frequency {frequency:.4g} grows at the rate "
            f"{eigenvalue.real:.4g}, above the discount {discount:g}, so steps in time cannot settle. Give a larger "
            "--discount, or --discount auto"
        )
        self.eigenvalue = eigenvalue


@dataclass(frozen=True)
class Costs:
    """Costs summed over the ranks. The seconds come from a model, and are NaN where they depend on convergence."""

    bytes: float
    flops: float = np.nan
    factor_seconds: float = np.nan
    pass_seconds: float = np.nan  # of a solve, whatever its width
    column_seconds: float = np.nan

    def seconds(self, solves: int = USUAL_SOLVES, columns: int = 4) -> float:
        return self.factor_seconds + solves * (self.pass_seconds + columns * self.column_seconds)


class Backend(ABC):
    """One way of solving: a DirectSolver, an IterativeSolver or a Preconditioner. Creating it analyses the matrix.

    It owns PETSc objects until `close`, and every method is collective. Blocks are in the order of the ShiftedMatrix.
    It neither checks nor refines its solves: `Solver` does that, according to its kind.
    """

    offers_single: ClassVar[bool] = False  # whether it can work in single precision

    # What the analysis has found.
    ordering = "none"
    flops: float | None = None
    factor_entries: int | None = None
    required_bytes = 0.0  # the least memory that it needs, over all ranks
    may_be_slow = False  # whether `auto` should look at the next solver too
    column_step = 1  # a block whose width is no multiple of this costs as much as the next that is
    has_real_factors = False  # whether it works in real arithmetic at a real shift, if L and M have a real form
    detects_instability = False  # whether `factor` raises UnstableFlowError if any mode outgrows the discount

    def __init__(self, matrix: ShiftedMatrix, choice: SolverChoice, precision: Precision) -> None:
        self.matrix, self.choice, self.precision = matrix, choice, precision

    @classmethod
    def suits(cls, size: int, choice: SolverChoice) -> bool:
        """Whether `auto` should consider it at all."""
        return True

    def costs(self) -> Costs:
        """The predicted costs, before anything is factored."""
        return Costs(self.required_bytes)

    @abstractmethod
    def factor(self) -> None:
        """Prepare for the matrix's present shifts and values, or raise SolveError."""

    @abstractmethod
    def solve(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        """S⁻¹ block or S⁻ᴴ block, as a new block."""

    def increase_accuracy(self) -> None:  # noqa: B027
        """Make the next factors, or the next approximate solves, more accurate, if there is a cheap way to."""

    @abstractmethod
    def close(self) -> None:
        """Free the factors."""


class OrderedSolves(Protocol):
    """Solves on blocks that stay in the elimination order and the precision of the factors."""

    unknowns: np.ndarray  # this rank's, as the matrix numbers them
    value_type: np.dtype

    def solve_in_order(self, block: np.ndarray, adjoint: bool, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """diag(after) S⁻¹ diag(before) block, or the same with S⁻ᴴ, for real scales."""


class DirectSolver(Backend):
    """An LU factorization. Its solves are checked by their backward error, and refined if need be."""

    bounds_multipliers: ClassVar[bool] = False  # if so, only the first solve in each direction is checked
    ordered_solves: OrderedSolves | None = None


class IterativeSolver(Backend):
    """An iteration that reaches the accuracy by itself, or raises SolveError. Every solve is checked."""


class Preconditioner(Backend):
    """An approximation of S⁻¹ for flexible GMRES. It may keep a copy of L: a new L gets a new preconditioner."""

    offers_single = True
    restart = 60  # the steps of one cycle of GMRES
    # All ranks call this now and then during long work. It reports progress, and raises if the run is to stop.
    callback: Callable[[], None] = staticmethod(lambda: None)


class Cycle(Preconditioner):
    """A close approximation of S⁻¹, with its own equilibrated copy of S. Each `factor` takes the present L.

    Its vectors are [column, unknown], in its own order and precision.
    """

    scales: tuple[np.ndarray, ...]  # of the rows and of the columns of S, each as a block of one column
    levels: int
    usual_steps: float  # of one solve; a model
    patience = float("inf")  # the steps of an average solve beyond which factors would be quicker

    @abstractmethod
    def costs_of_factors(self) -> Costs:
        """Those of a direct solver in its place, extrapolated from the analysis of the coarse level."""

    @abstractmethod
    def entered(self, residual: np.ndarray, adjoint: bool) -> np.ndarray:
        """A block of equilibrated residuals as vectors."""

    @abstractmethod
    def left(self, vectors: np.ndarray, adjoint: bool) -> np.ndarray:
        """Vectors of equilibrated unknowns as a block of solutions."""

    @abstractmethod
    def preconditioned(self, vectors: np.ndarray, adjoint: bool) -> np.ndarray:
        """The approximate solutions for these residuals."""

    @abstractmethod
    def product(self, vectors: np.ndarray, adjoint: bool) -> np.ndarray:
        """The images under its copy of S."""

    def solve(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        vectors = self.entered((self.scales[adjoint] * block).astype(VALUE_TYPES[self.precision]), adjoint)
        return self.left(self.preconditioned(vectors, adjoint), adjoint)


class BatchedShifts:
    """A mixin for a backend that solves at several shifts at once, each on an equal share of a block's columns."""

    most_shifts: ClassVar[int]


def batch_size(kind: type[Backend]) -> int:
    """The frequencies that a sweep gives a backend at once. Only an iteration gains by sharing its solves."""
    return kind.most_shifts if issubclass(kind, BatchedShifts) and issubclass(kind, Preconditioner) else 1
