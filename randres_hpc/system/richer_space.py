"""What an estimate of the grid's error needs of a flow: the same elements with a higher degree."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from randres_hpc.system.family import ProblemAt
from randres_hpc.wavenumbers import Wavenumbers


class ModeBlock(NamedTuple):
    """This rank's rows [unknown, mode] of direct states q and of their adjoint states z, at one pair of wavenumbers.

    `shifts` has the s of each mode, in S = sM − L. Those of eigenmodes are the eigenvalues, with zᴴMq = 1.
    With `gains`, the response of q and the forcing of z have the norm 1, and zᴴSq = 1/σ. A mode after those
    that were asked for is near the last of them, and is scaled by that one's gain.
    The change of an eigenvalue is relative to its size, or to `least_size` if that is more.
    """

    wavenumbers: Wavenumbers
    shifts: np.ndarray
    direct: np.ndarray
    adjoint: np.ndarray
    gains: np.ndarray | None = None
    least_size: float = 0.0

    @property
    def scales(self) -> np.ndarray:
        """What turns −zᴴ δS q into the relative change of each gain or eigenvalue."""
        sizes = np.maximum(abs(self.shifts), self.least_size)
        return 1 / np.where(sizes, sizes, np.inf) if self.gains is None else self.gains

    def leading(self) -> "ModeBlock":
        gains = None if self.gains is None else self.gains[:1]
        return self._replace(
            shifts=self.shifts[:1], direct=self.direct[:, :1], adjoint=self.adjoint[:, :1], gains=gains
        )


class BaseFlowAdjoint(NamedTuple):
    """At this rank's nodes of the richer mesh: the steady equations' adjoint, and the residuals that it weights."""

    field: np.ndarray  # [node, variable], per volume
    weighted_residual: np.ndarray  # [node]


class Indicator(NamedTuple):
    """Where the error of one gain or eigenvalue comes from, by the causes "modes", "base_flow" and "regions".

    `elements` has each cause's contribution to the relative change, for each element of this rank's mesh. It is real
    for a gain. Sums over the ranks take the elements that are `is_own`. `densities` are their sizes per volume, at this
    rank's run of the nodes.

    `fields` are [node, variable] on the richer mesh, ghosts included: the "direct" and the "adjoint" mode, the
    "base_flow", and for a computed flow its "base_adjoint".
    """

    elements: dict[str, np.ndarray]
    centres: np.ndarray
    is_own: np.ndarray
    densities: dict[str, np.ndarray]
    fields: dict[str, np.ndarray]


class RicherSpace(Protocol):
    """Every method is collective, and `solve_base_flow` comes first."""

    order: int
    saturation: float  # the share of the run's error that the higher degree leaves, at the worst

    def solve_base_flow(self, located: Sequence[ModeBlock]) -> list[BaseFlowAdjoint | None]:
        """Correct a computed base flow, and give its adjoint for the first mode of each of these blocks of the run."""

    def problems(self, wavenumbers: Collection[Wavenumbers]) -> ProblemAt:
        """Those at any of these wavenumbers. Their masks follow the regions of the forcing and the response exactly."""

    def prolonged(self, modes: ModeBlock) -> ModeBlock:
        """The run's modes, given in any runs of rows, as this rank's rows of the nodes' unknowns here."""

    def region_change(self, modes: ModeBlock) -> np.ndarray:
        """The part of each relative change that comes from the edges of the regions, for the run's modes."""

    def indicator(
        self, modes: ModeBlock, corrected: ModeBlock, weighted_residuals: np.ndarray, base: BaseFlowAdjoint | None
    ) -> Indicator:
        """That of the first mode."""
