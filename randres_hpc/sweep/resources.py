"""What a sweep will need, from the solver's analysis alone, and how many groups fit."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from randres_hpc.analysis.choice import bytes_beside_factors, solver_for
from randres_hpc.parallel.memory import Headroom
from randres_hpc.parallel.together import abort_if_alone
from randres_hpc.reporter import Reporter
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import USUAL_SOLVES
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem

_USABLE_SHARE = 0.9


@dataclass(frozen=True)
class Needs:
    """Of one group, beyond what its ranks already hold."""

    solver: str
    precision: str
    ordering: str
    flops: float
    factor_bytes: float
    other_bytes: float
    core_seconds: float  # for one point; a model
    stored_bytes: float  # for one point

    @property
    def bytes(self) -> float:
        return self.factor_bytes + self.other_bytes

    def most_groups(self, ranks: int, bytes_per_rank: float) -> int:
        """Single-precision factors may give way to double ones, so further groups count only if those fit too."""
        safe_bytes = self.bytes + (self.factor_bytes if self.precision == "single" else 0)
        return max(1, ranks // math.ceil(safe_bytes / max(_USABLE_SHARE * bytes_per_rank, 1)))


@contextmanager
def trial_solver(problem: Problem, settings: Settings, room: Headroom, report: Reporter) -> Iterator[Solver]:
    """A solver for what comes before the sweep. It analyses the matrix only when it is first used. Collective."""
    solver = solver_for(problem, settings, 1, room.bytes, report)
    with closing(solver), abort_if_alone(problem.comm):
        yield solver


def estimate_needs(problem: Problem, settings: Settings, solver: Solver) -> Needs:
    """Collective. Nothing is factored."""
    solver.matrix.set_shifts([complex(1, max(settings.omegas, default=1))])
    backend = solver.backend
    costs = backend.costs()
    block_solves = USUAL_SOLVES if settings.power_iterations is None else 4 + 2 * settings.power_iterations
    value_bytes = {"double": 16, "single": 8, "none": 0}[settings.store_modes]
    return Needs(
        solver=solver.name,
        precision=backend.precision,
        ordering=backend.ordering,
        flops=costs.flops,
        factor_bytes=costs.bytes,
        other_bytes=bytes_beside_factors(problem, settings),
        core_seconds=costs.seconds(block_solves, settings.columns),
        stored_bytes=2e4 + value_bytes * settings.modes * (problem.forcing_layout.size + problem.response_layout.size),
    )
