"""What to ask of the solver, given the problem, the tolerance and the memory."""

from randres_hpc.analysis.triplets import held_columns
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.backend import SolverChoice
from randres_hpc.system.problem import Problem

_SINGLE_FROM_SIZE = 20_000  # below it, the refinement's extra solves cost more than the factors save
_SINGLE_FROM_TOLERANCE = 1e-5  # below it, every solve would have to be refined
COMPLEX_BYTES = 16
_BYTES_PER_ENTRY = 50  # of S: PETSc's copy and the coordinate form that it hands to the solver
_WORKING_BLOCKS = 7


def solver_choice(problem: Problem, settings: Settings, points: int, memory: float) -> SolverChoice:
    """`memory` is what one rank may take in all."""
    tolerance = settings.tolerance or 1e-4
    single_pays = problem.size >= _SINGLE_FROM_SIZE and tolerance >= _SINGLE_FROM_TOLERANCE
    return SolverChoice(
        name=settings.solver,
        single=settings.precision == "single" or (settings.precision == "auto" and single_pays),
        single_to_fit=settings.precision == "auto",
        preconditioner=settings.preconditioner,
        accuracy=min(max(tolerance**2, 1e-12), 1e-8),
        points=points,
        memory=max(memory - bytes_beside_factors(problem, settings) / problem.comm.size / 2, 0),
        out_of_core=settings.out_of_core,
    )


def operator_entries(problem: Problem) -> int:
    return int(problem.comm.allreduce(problem.arrays["operator"].local.nnz))


def bytes_beside_factors(problem: Problem, settings: Settings) -> float:
    columns = held_columns(settings) + _WORKING_BLOCKS * settings.columns
    return _BYTES_PER_ENTRY * operator_entries(problem) + COMPLEX_BYTES * columns * problem.size
