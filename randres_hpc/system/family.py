"""What a sweep analyses: a problem for each wavenumber, and for a flow its coarser grid and its gradients."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.settings.analysis import Settings
from randres_hpc.system.problem import Problem
from randres_hpc.wavenumbers import Wavenumbers

ProblemAt = Callable[[Wavenumbers], Problem]


@dataclass(frozen=True, eq=False)
class ProblemFamily:
    """The map (k_x, k_z) → Problem. `on(group, wavenumbers)` returns it, distributed over a subcommunicator of `comm`.

    `on` is collective on `comm`, and its result on `group`. `wavenumbers` lists all that will be asked for, or is
    empty if they are not known: a single one needs less memory.
    """

    comm: MPI.Comm
    fingerprints: dict[str, str]
    on: Callable[[MPI.Comm, Collection[Wavenumbers]], ProblemAt]
    has_shear: bool = True
    fixed: Wavenumbers | None = None  # a matrix has its wavenumbers built in
    plant_digest: str = ""  # of a flow's actuators and sensors, which the fingerprints leave out
    typical_rate: float = 0.0  # of a flow: its speed over the width of its domain

    @classmethod
    def of_problem(cls, problem: Problem, built_in: Wavenumbers | None = None) -> "ProblemFamily":
        def on(group: MPI.Comm, _wavenumbers: Collection[Wavenumbers]) -> ProblemAt:
            copy = problem.copied_to(group)
            return lambda _: copy

        return cls(problem.comm, problem.fingerprints(), on, "shear" in problem.arrays, built_in or Wavenumbers())

    def only_at(self, wavenumbers: Wavenumbers) -> Problem:
        """The problem at one pair of wavenumbers, keeping nothing for others. Collective."""
        return self.on(self.comm, (wavenumbers,))(wavenumbers)

    def wavenumbers(self, settings: Settings) -> tuple[Wavenumbers, ...]:
        """Each k_x of the settings with each k_z, or the pair that is built in."""
        if self.fixed is None:
            return tuple(Wavenumbers(kx, kz) for kx in settings.kx or (0.0,) for kz in settings.kz or (0.0,))
        for name, own in self.fixed._asdict().items():
            asked = getattr(settings, name)
            if asked and (len(asked) > 1 or abs(asked[0] - own) > 1e-12 * abs(own)):
                raise InputError(
                    f"{name} applies to a case that describes a flow; a stored operator has its own built in"
                )
        return (self.fixed,)


@dataclass(frozen=True, eq=False)
class SecondGrid:
    """A flow on a coarser grid, whose masks follow the regions of the forcing and the response exactly.

    The fine grid's masks take whole nodes. A surplus is, for each unknown here, the relative growth of its energy
    under those masks, as a sparse row.
    """

    family: ProblemFamily
    shape: tuple[int, ...]
    coarsening: float  # the size of its cells over the fine grid's
    order: int
    forcing_surplus: sp.csr_matrix
    response_surplus: sp.csr_matrix


SPONGE = "the sponge"


class LargerDomains(Protocol):
    """A flow with some of its `parts` moved away: its artificial boundaries, and the `SPONGE`. Collective."""

    parts: list[str]

    def family(self, moved: Collection[str], omega: float) -> ProblemFamily:
        """For waves of about this frequency. A RandresError says why there is none."""

    def risks(self, omega: float, wavenumbers: Wavenumbers) -> list[str]:
        """The signs, found with no solve, that a boundary is too near for a wave of this frequency."""


class ParallelFlow(NamedTuple):
    """A flow on a line, whole on each rank. `in_kx(kz)` gives the L₀, L₁, L₂ of L = L₀ + k_x L₁ + k_x² L₂, and M."""

    domain: Domain
    y: np.ndarray  # of the nodes
    velocity: np.ndarray  # [node, (u, v, w)]
    energy_weights: np.ndarray  # [node, variable]: of a perturbation's energy per volume
    free_streams: list[np.ndarray]  # for each, the nodes' distance from its end of the line, over its depth
    is_supersonic: bool
    in_kx: Callable[[float], tuple[list[sp.csr_matrix], sp.csr_matrix]]


class ModePair(NamedTuple):
    """The direct state x = S⁻¹Mf and adjoint state z. A gain or an eigenvalue varies as zᴴ(Mf − Sx).

    Each rank has a run of their entries. `by_weight` is a gain's derivative by the logarithm of each unknown's energy
    per volume, whose root multiplies that row and that column of the weights.

    If B is a matrix, `forcing` is zero, and a gain gives what is needed where B depends on the base flow: its forcing
    `mode`, its `receptivity` Mᴴz, and the response's part of `by_weight`.
    """

    shift: complex
    wavenumbers: Wavenumbers
    state: np.ndarray
    adjoint: np.ndarray
    forcing: np.ndarray
    by_weight: np.ndarray
    mode: np.ndarray | None = None
    receptivity: np.ndarray | None = None
    by_response_weight: np.ndarray | None = None

    @property
    def vectors(self) -> tuple[str, ...]:
        return tuple(name for name in self._fields[2:] if getattr(self, name) is not None)


class Gradient(NamedTuple):
    """Complex sensitivity fields per unit volume, at this rank's run of the nodes: see `randres_hpc.Sensitivity`."""

    volume: np.ndarray
    wavemaker: np.ndarray
    by_flow: np.ndarray
    by_force: np.ndarray | None


class Gradients(Protocol):
    """The map from a mode pair to its gradients with respect to the base flow. Every method is collective."""

    variables: tuple[str, ...]

    def __call__(self, pair: ModePair) -> Gradient: ...

    def close(self) -> None: ...
