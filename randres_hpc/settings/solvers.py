"""The table of solvers. A new one is a module with a kind of `solvers.contract.Backend`, and a line here."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple


class Entry(NamedTuple):
    backend: str  # by name only, so that parsing flags loads none of them
    package: str | None = None  # that PETSc must have been built with
    fallback: str | None = None  # the solver that takes over where this one fails
    for_newton: bool = True  # whether it can solve with the Jacobian of a steady flow, stable or not


SOLVERS = {
    "condensed": Entry("randres_hpc.solvers.direct.multifrontal.backend:Multifrontal", "mumps", fallback="mumps"),
    "mumps": Entry("randres_hpc.solvers.direct.mumps:Mumps", "mumps"),
    "banded": Entry("randres_hpc.solvers.direct.banded:Banded", fallback="mumps"),
    "superlu_dist": Entry("randres_hpc.solvers.direct.superlu:SuperLU", "superlu_dist"),
    "multigrid": Entry("randres_hpc.solvers.multigrid.backend:Multigrid", fallback="condensed"),
    "gmres": Entry("randres_hpc.solvers.iterative.krylov:Gmres"),
    "bicgstab": Entry("randres_hpc.solvers.iterative.krylov:BiCGStab"),
    "timestep": Entry("randres_hpc.solvers.timestep.backend:Timestep", for_newton=False),
    "schwarz": Entry("randres_hpc.solvers.iterative.schwarz:Schwarz", fallback="timestep"),
    "harmonics": Entry("randres_hpc.solvers.iterative.harmonics:HarmonicBlocks", for_newton=False),
}
AUTOMATIC = ("banded", "condensed", "mumps")  # what `auto` chooses from, the likeliest first
IN_VOLUMES = "multigrid"  # and for a three-dimensional flow
WITHOUT_FACTORS = ("harmonics", "timestep", "schwarz")  # and where no factors of S fit

if TYPE_CHECKING:
    SolverName = str
else:
    SolverName = Literal[("auto", *SOLVERS)]


class SolverRequest(NamedTuple):
    """The settings of a case that choose its linear solver."""

    name: str = "auto"
    precision: Literal["auto", "single", "double"] = "auto"
    preconditioner: str = "ilu"
    out_of_core: Path | None = None


DEFAULT_SOLVER = SolverRequest()


def may_share_folder(one: object, other: object) -> bool:
    """Whether these two settings ask for the same thing: `auto` may have chosen the other."""
    chosen = (*AUTOMATIC, IN_VOLUMES, *WITHOUT_FACTORS)
    return one == other or ("auto" in (one, other) and (one in chosen or other in chosen))
