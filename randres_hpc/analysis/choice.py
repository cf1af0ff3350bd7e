"""The solver of a problem, given the tolerance and the memory."""

from collections.abc import Callable

from randres_hpc.analysis.triplets import held_columns
from randres_hpc.errors import InputError
from randres_hpc.parallel.memory import gigabytes
from randres_hpc.reporter import Reporter
from randres_hpc.settings.analysis import DEFAULT_TOLERANCE, Settings
from randres_hpc.solvers.contract import SolverChoice
from randres_hpc.solvers.solver import Solver
from randres_hpc.stopwatch import Stopwatch
from randres_hpc.system.problem import Problem

_COMPLEX_BYTES = 16
_BYTES_PER_ENTRY = 50  # of S: PETSc's copy and the coordinate form that it hands to the solver
_WORKING_BLOCKS = 7
_USUAL_WIDTH = 20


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
    left = memory - bytes_beside_factors(problem, settings) / problem.comm.size / 2
    if left <= 0 and (large := _largest_width(settings)):
        raise InputError(
            f"the vectors for {large} need {gigabytes((memory - left) * 2 * problem.comm.size)} of memory, and there "
            f"is {gigabytes(memory * problem.comm.size)}: ask for fewer"
        )
    choice = SolverChoice(
        name=settings.solver,
        precision=settings.precision,
        tolerance=tolerance,
        accuracy=accuracy or min(max(tolerance**2, 1e-12), 1e-8),
        preconditioner=settings.preconditioner,
        points=points,
        memory=max(left, 0),
        out_of_core=settings.out_of_core,
        report=report,
    )
    return Solver(problem.arrays["operator"], problem.arrays.get("mass"), choice, stopwatch, before_solve)


def bytes_beside_factors(problem: Problem, settings: Settings) -> float:
    entries = problem.comm.allreduce(problem.arrays["operator"].local.nnz)
    columns = held_columns(settings, problem.forcing_layout.size) + _WORKING_BLOCKS * min(
        settings.columns, problem.size
    )
    return _BYTES_PER_ENTRY * entries + _COMPLEX_BYTES * columns * problem.size


def _largest_width(settings: Settings) -> str | None:
    """The setting that makes the blocks unusually wide, if one does."""
    widths = {"modes": settings.modes, "sketch": settings.sketch or 0, "subspace": (settings.subspace or 0) // 10}
    name = max(widths, key=widths.__getitem__)
    return f"--{name} {getattr(settings, name)}" if widths[name] > _USUAL_WIDTH else None
