"""The solver of a problem, given the tolerance and the memory."""

from collections.abc import Callable

from randres_hpc.analysis.triplets import held_columns
from randres_hpc.reporter import Reporter
from randres_hpc.settings.analysis import DEFAULT_TOLERANCE, Settings
from randres_hpc.solvers.contract import SolverChoice
from randres_hpc.solvers.solver import Solver
from randres_hpc.stopwatch import Stopwatch
from randres_hpc.system.problem import Problem

_COMPLEX_BYTES = 16
_BYTES_PER_ENTRY = 50  # of S: PETSc's copy and the coordinate form that it hands to the solver
_WORKING_BLOCKS = 7


def solver_for(
    problem: Problem,
    settings: Settings,
    points: int,
    memory: float,
    report: Reporter,
    *,
    accuracy: float | None = None,
    stopwatch: Stopwatch | None = None,
    before_solve: Callable[[], None] = lambda: None,
) -> Solver:
    """For about `points` shifts, with `memory` bytes that one rank may take in all. The caller closes it."""
    tolerance = settings.tolerance or DEFAULT_TOLERANCE
    choice = SolverChoice(
        name=settings.solver,
        precision=settings.precision,
        tolerance=tolerance,
        accuracy=accuracy or min(max(tolerance**2, 1e-12), 1e-8),
        preconditioner=settings.preconditioner,
        points=points,
        memory=max(memory - bytes_beside_factors(problem, settings) / problem.comm.size / 2, 0),
        out_of_core=settings.out_of_core,
        report=report,
    )
    return Solver(problem.arrays["operator"], problem.arrays.get("mass"), choice, stopwatch, before_solve)


def bytes_beside_factors(problem: Problem, settings: Settings) -> float:
    entries = problem.comm.allreduce(problem.arrays["operator"].local.nnz)
    columns = held_columns(settings) + _WORKING_BLOCKS * settings.columns
    return _BYTES_PER_ENTRY * entries + _COMPLEX_BYTES * columns * problem.size
