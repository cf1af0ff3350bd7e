"""The loop that adds shifts to a Krylov space until its projection has converged."""

import cmath
import math
from dataclasses import dataclass
from typing import cast

from randres_hpc.analysis.reduction.channels import Channels
from randres_hpc.analysis.reduction.checkpoint import Checkpoints
from randres_hpc.analysis.reduction.krylov import ResponseSpace
from randres_hpc.analysis.reduction.projection import Projection
from randres_hpc.analysis.reduction.shifts import Assessment, assess, suits
from randres_hpc.errors import InputError, SolveError
from randres_hpc.parallel.runtime.together import kept_on_root, on_root
from randres_hpc.reporter import Reporter
from randres_hpc.solvers.contract import FactorsDoNotFitError, UnstableFlowError
from randres_hpc.sweep.task import Worker

MOST_STATES = 2000  # of the intermediate model, whose dense algebra takes minutes by then
_MOST_SHIFTS = 80
_SHARE_OF_MEMORY = 0.5
_LEAST_VECTORS = {"factors": 32, "multigrid": 12}  # for each shift
_GROWTH = 0.15  # of the basis at each shift, so that a large one needs few factorizations


@dataclass(frozen=True, eq=False)
class Work:
    """What the stages of one reduction share."""

    worker: Worker
    report: Reporter
    checkpoints: Checkpoints
    frequency: float  # a guess of the system's own
    fastest: float  # the operator's fastest rate


class AdaptiveSpace:
    """A space that resumes from its checkpoints. Collective, but only the first rank has the `projection`."""

    def __init__(self, name: str, channels: Channels, aim: float, work: Work) -> None:
        self._name, self._aim, self._work = name, aim, work
        self.space = ResponseSpace(channels)
        self.projection = cast(Projection, None)
        if origin := work.checkpoints.restore(name, self.space):
            work.report(f"{len(self.space.shifts)} shifts are in the folder already")
        else:
            origin = 1.07 * work.frequency  # no round number, which might be a pole
            self._grow(cmath.rect(work.frequency, math.pi / 4), origin)
        self.assessment = self._assessed(origin)

    @property
    def is_full(self) -> bool:
        """Whether it may grow no more."""
        basis, worker = self.space.basis, self._work.worker
        held = basis.size * self.space.channels.rows * (8 if basis.is_real else 16)
        lacks_memory = worker.comm.allreduce(held > _SHARE_OF_MEMORY * worker.memory, op=max)
        return bool(lacks_memory or basis.size >= MOST_STATES or len(self.space.shifts) >= _MOST_SHIFTS)

    def converge(self) -> None:
        while (shift := self.assessment.shift) is not None and self.add(shift):
            pass
        if not on_root(self._work.worker.comm, lambda: suits(self.projection, self.assessment.origin)):
            self.assessment = self._assessed(self.assessment.origin)

    def add(self, shift: complex) -> bool:
        """Add a shift, unless the space is invariant or full."""
        if self.is_full or not self.space.open_directions:
            return False
        self._grow(shift, self.assessment.origin)
        self.assessment = self._assessed(self.assessment.origin)
        return True

    def _grow(self, shift: complex, origin: float) -> None:
        space, work = self.space, self._work
        work.worker.stop_if_asked()
        solver, columns = space.channels.solver, space.pencil.k.shape[1]
        try:
            solver.factor(shift)
        except (FactorsDoNotFitError, UnstableFlowError):
            raise
        except SolveError:  # on an eigenvalue that the space does not know
            solver.factor(shift := shift + 0.03 * abs(shift))
        wanted = max(_LEAST_VECTORS["multigrid" if solver.is_iterating else "factors"], _GROWTH * space.basis.size)
        each_step = space.open_directions * (2 if space.basis.is_real and shift.imag else 1)
        space.grow(shift, max(1, round(wanted / each_step)))
        if not space.basis.size:
            raise InputError("the actuators move nothing that has mass, so there is no state to model: check B and M")
        work.checkpoints.save_shift(self._name, space, columns, origin)

    def _assessed(self, origin: float) -> Assessment:
        space, work = self.space, self._work
        comm, channels = work.worker.comm, space.channels
        self.projection = kept_on_root(
            comm, lambda: Projection(space.pencil, channels.width, channels.sensors, origin, work.fastest)
        )
        found = on_root(comm, lambda: assess(self.projection, space.shifts, self._aim))
        work.report(
            f"shift {len(space.shifts)} at {space.shifts[-1]:.3g}: {space.basis.size} states, "
            f"estimated error {found.error:.1e} of {self._aim:.0e}"
        )
        return found
