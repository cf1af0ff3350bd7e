"""What a sweep will need, from MUMPS's analysis alone, and how many groups fit."""

import math
from contextlib import closing
from dataclasses import dataclass, replace

from randres_hpc.analysis.choice import COMPLEX_BYTES, bytes_beside_factors, operator_entries, solver_choice
from randres_hpc.parallel.memory import Headroom
from randres_hpc.parallel.together import abort_if_alone
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.krylov import GMRES_RESTART
from randres_hpc.solvers.mumps import FLOPS_PER_SECOND
from randres_hpc.solvers.solver import Solver
from randres_hpc.solvers.uncoupled import AnyMumps
from randres_hpc.system.problem import Problem

_USABLE_SHARE = 0.9
_SOLVE_BYTES_PER_SECOND = 5e9
_BLOCK_SOLVES_TO_TOLERANCE = 28


@dataclass(frozen=True)
class Needs:
    """Of one group, beyond what its ranks already hold."""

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


def estimate_needs(problem: Problem, settings: Settings, room: Headroom) -> Needs:
    """Collective. Nothing is factored."""
    choice = solver_choice(problem, settings, 1, room.bytes)
    other_bytes = bytes_beside_factors(problem, settings)
    value_bytes = {"double": 16, "single": 8, "none": 0}[settings.store_modes]
    stored_bytes = 2e4 + value_bytes * settings.modes * (problem.forcing_layout.size + problem.response_layout.size)
    if settings.solver in ("gmres", "bicgstab"):
        # S, Sᴴ and an ILU of each, with its fill, and the Krylov vectors of both.
        vectors = 2 * (GMRES_RESTART if settings.solver == "gmres" else 10) * COMPLEX_BYTES * problem.size
        matrices = 20 * operator_entries(problem) * (14 if settings.preconditioner == "ilu" else 1)
        return Needs("double", "none", math.nan, vectors + matrices, other_bytes, math.nan, stored_bytes)
    if settings.solver == "superlu_dist":
        choice = replace(choice, name="mumps", single=False, single_to_fit=False)
    solver = Solver(problem.arrays["operator"], problem.arrays.get("mass"), choice)
    with closing(solver), abort_if_alone(problem.comm):
        solver.matrix.set_shift(complex(1, max(settings.omegas, default=1)))
        mumps = solver.backend
    assert isinstance(mumps, AnyMumps)
    # SuperLU_DIST factors Sᴴ too, in a poorer order.
    copies = 3 if settings.solver == "superlu_dist" else 1
    share = 0.5 if mumps.precision == "single" else 1.0
    block_solves = (
        _BLOCK_SOLVES_TO_TOLERANCE if settings.power_iterations is None else 4 + 2 * settings.power_iterations
    )
    solve_seconds = mumps.factor_entries * COMPLEX_BYTES / _SOLVE_BYTES_PER_SECOND * (0.9 + settings.columns / 9)
    seconds = share * copies * mumps.flops / FLOPS_PER_SECOND + block_solves * solve_seconds
    return Needs(mumps.precision, mumps.ordering, mumps.flops, copies * mumps.bytes, other_bytes, seconds, stored_bytes)
