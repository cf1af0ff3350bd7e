"""The solver of a problem, given the tolerance and the memory, and the memory and time that a sweep will need."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from randres_hpc.analysis.resolvent.triplets import basis_columns
from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.parallel.runtime.memory import Headroom, gigabytes
from randres_hpc.parallel.runtime.together import abort_if_alone
from randres_hpc.reporter import Reporter, Stopwatch
from randres_hpc.settings.analysis import DEFAULT_TOLERANCE, Settings
from randres_hpc.settings.solvers import WITHOUT_FACTORS
from randres_hpc.settings.values import MOST_COUNT
from randres_hpc.solvers.accuracy import refined_error
from randres_hpc.solvers.contract import (
    USUAL_SOLVES,
    VALUE_TYPES,
    Backend,
    Cycle,
    DirectSolver,
    Preconditioner,
    SolverChoice,
    batch_size,
)
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem, coarse_space_of

_COMPLEX_BYTES = 16
_BYTES_PER_ENTRY = 50  # of S: PETSc's copy and the coordinate form that it hands to the solver
_PENCIL_BYTES_PER_ENTRY = 5  # what multigrid needs of that: the temporary copies of indices
_WORKING_BLOCKS = 7
_USUAL_WIDTH = 20
_SHARE_FOR_SHIFTS = 0.8
_USABLE_SHARE = 0.9


def solver_for(
    problem: Problem,
    settings: Settings,
    points: int,
    memory: float,
    report: Reporter,
    *,
    accuracy: float | None = None,
    solves: int | None = None,
    stopwatch: Stopwatch | None = None,
    before_solve: Callable[[], None] = lambda: None,
    has_all_memory: bool = True,
) -> Solver:
    """For about `points` shifts, with `memory` bytes that one rank may take in all. The caller closes it.

    `solves` of one column each are expected at a shift, if they are not those of a gain.
    One of several groups does not have all the memory: factors that do not fit then call for fewer groups.
    """
    tolerance = settings.tolerance or DEFAULT_TOLERANCE
    left = memory - bytes_beside_factors(problem, settings) / problem.comm.size / 2
    spared = _BYTES_PER_ENTRY * _entries(problem) / problem.comm.size / 2
    if left <= 0 and (large := _largest_width(settings)):
        raise InputError(
            f"the vectors for {large} need {gigabytes((memory - left) * 2 * problem.comm.size)} of memory, and there "
            f"is {gigabytes(memory * problem.comm.size)}: ask for fewer"
        )
    if min(settings.sketch or 0, problem.forcing_layout.size) > MOST_COUNT:  # a small problem cuts it to its own size
        raise InputError(f"sketch must be at most {MOST_COUNT:,}, not {settings.sketch:,}")
    choice = SolverChoice(
        name=settings.solver,
        precision=settings.precision,
        tolerance=tolerance,
        accuracy=accuracy or refined_error(tolerance),
        preconditioner=settings.preconditioner,
        points=points,
        memory=max(left, 0),
        spared=max(spared + min(left, 0), 0),
        solves=solves or usual_solves(settings),
        columns=1 if solves else settings.columns,
        out_of_core=settings.out_of_core,
        report=report,
        without_factors=WITHOUT_FACTORS if has_all_memory and not settings.out_of_core else (),
        frequency=max(map(abs, (*settings.omegas, 0.0 if settings.discount == "auto" else settings.discount))),
        sweep=len(settings.omegas),
        blocks=problem.harmonics.count if problem.harmonics else 1,
        is_on_line=problem.domain is not None and problem.domain.is_line,
    )
    operator, mass = problem.arrays["operator"], problem.arrays.get("mass")
    return Solver(operator, mass, choice, stopwatch, before_solve, coarse_space=coarse_space_of(problem))


def bytes_beside_factors(problem: Problem, settings: Settings) -> float:
    return _BYTES_PER_ENTRY * _entries(problem) + _vector_bytes(problem, settings)


def shifts_at_once(problem: Problem, settings: Settings, backend: Backend) -> int:
    """As many as the solver takes and the memory holds. SLEPc cannot be paused between its solves."""
    room = backend.choice.memory * problem.comm.size - backend.required_bytes
    fitting = min(_SHARE_FOR_SHIFTS * room / bytes_per_shift(problem, settings, backend), batch_size(type(backend)))
    return 1 if settings.method == "slepc" else max(1, int(fitting))


def bytes_per_shift(problem: Problem, settings: Settings, backend: Backend) -> float:
    """The SVD's vectors, and those of a solver that iterates."""
    steps = backend.restart if isinstance(backend, Preconditioner) else 0
    if isinstance(backend, Cycle):  # it seldom fills its basis
        steps = min(steps, round(3 * backend.usual_steps))
    krylov = 2 * steps * VALUE_TYPES[backend.precision].itemsize * settings.columns * problem.size
    return _vector_bytes(problem, settings) + krylov


def usual_solves(settings: Settings) -> int:
    """For one point; a model."""
    if settings.power_iterations is not None:
        return 4 + 2 * settings.power_iterations
    digits = math.log(settings.tolerance or DEFAULT_TOLERANCE) / math.log(DEFAULT_TOLERANCE)
    return 2 + 2 * round((USUAL_SOLVES - 2) / 2 * digits)


@dataclass(frozen=True)
class Needs:
    """The needs of one group, beyond what its ranks already hold."""

    solver: str
    precision: str
    ordering: str
    flops: float
    factor_bytes: float
    other_bytes: float
    at_once: int  # frequencies
    is_stand_in: bool  # an iterative solver replaces factors that even all the ranks cannot hold
    core_seconds: float  # for one point; a model
    stored_bytes: float  # for one point
    compared: dict[str, tuple[float, float]]  # the core seconds and bytes of multigrid and of factors, if known

    @property
    def bytes(self) -> float:
        return self.factor_bytes + self.other_bytes

    def most_groups(self, ranks: int, bytes_per_rank: float) -> int:
        """Single-precision factors may give way to double ones, so further groups count only if those fit too."""
        if self.is_stand_in or self.at_once > 1:
            return 1
        safe_bytes = self.bytes + (self.factor_bytes if self.precision == "single" else 0)
        return max(1, ranks // math.ceil(safe_bytes / max(_USABLE_SHARE * bytes_per_rank, 1)))


@contextmanager
def trial_solver(problem: Problem, settings: Settings, room: Headroom, report: Reporter) -> Iterator[Solver]:
    """A solver for what comes before the sweep. It analyses the matrix only when it is first used. Collective."""
    solver = solver_for(problem, settings, 1, room.bytes, report)
    with closing(solver), abort_if_alone(problem.comm):
        yield solver


def estimate_needs(problem: Problem, settings: Settings, solver: Solver) -> Needs:
    """The needs of a sweep with this solver. Nothing is factored. Collective."""
    backend = solver.backend_at((1 + 1j) * solver.choice.frequency)
    costs = backend.costs()
    at_once = min(shifts_at_once(problem, settings, backend), len(settings.omegas))
    iterates = isinstance(backend, Preconditioner)
    further_bytes = (at_once - 0.5) * bytes_per_shift(problem, settings, backend) if iterates else 0
    if isinstance(backend, Cycle):
        further_bytes -= (_BYTES_PER_ENTRY - _PENCIL_BYTES_PER_ENTRY) * _entries(problem)
    value_bytes = {"double": 16, "single": 8, "none": 0}[settings.store_modes]
    return Needs(
        solver=solver.name,
        precision=backend.precision,
        ordering=backend.ordering,
        flops=costs.flops,
        factor_bytes=costs.bytes,
        other_bytes=bytes_beside_factors(problem, settings) + further_bytes,
        at_once=at_once,
        is_stand_in=settings.solver == "auto" and not isinstance(backend, DirectSolver | Cycle),
        core_seconds=costs.seconds(usual_solves(settings), settings.columns),
        stored_bytes=2e4 + value_bytes * settings.modes * (problem.forcing_layout.size + problem.response_layout.size),
        compared={
            way: (each.seconds(usual_solves(settings), settings.columns), each.bytes + _vector_bytes(problem, settings))
            for way, each in solver.compared.items()
        },
    )


def timed_seconds(problem: Problem, settings: Settings, solver: Solver, at_once: int) -> float:
    """The time of `at_once` frequencies by an iterative solver, extrapolated from one real solve."""
    discount = 0.0 if settings.discount == "auto" else settings.discount
    rows = np.arange(problem.layout.start, problem.layout.stop)
    started = time.monotonic()
    solver.factor(*(complex(discount, settings.time_sign * omega) for omega in settings.omegas[:at_once]))
    prepared = time.monotonic()
    solver.solve(random_block(rows, at_once * settings.columns, (0,)))
    return problem.comm.bcast(prepared - started + usual_solves(settings) * (time.monotonic() - prepared))


def after_timing(needs: Needs, problem: Problem, settings: Settings, taken_bytes: float) -> Needs:
    """The needs with the memory that `timed_seconds` took: an iteration fills only as many vectors as it has steps."""
    columns = min(basis_columns(settings, problem.forcing_layout.size), settings.columns * usual_solves(settings) // 2)
    basis_bytes = _COMPLEX_BYTES * (columns + settings.columns) * problem.size  # one SVD's, after the usual solves
    return replace(needs, factor_bytes=taken_bytes, other_bytes=needs.at_once * basis_bytes)


def _entries(problem: Problem) -> int:
    return int(problem.comm.allreduce(problem.arrays["operator"].local.nnz))


def _vector_bytes(problem: Problem, settings: Settings) -> float:
    working = _WORKING_BLOCKS * min(settings.columns, problem.size)
    return _COMPLEX_BYTES * (basis_columns(settings, problem.forcing_layout.size) + working) * problem.size


def _largest_width(settings: Settings) -> str | None:
    """The setting that makes the blocks unusually wide, if one does."""
    widths = {"modes": settings.modes, "sketch": settings.sketch or 0, "subspace": (settings.subspace or 0) // 10}
    name = max(widths, key=widths.__getitem__)
    return f"--{name} {getattr(settings, name)}" if widths[name] > _USUAL_WIDTH else None
