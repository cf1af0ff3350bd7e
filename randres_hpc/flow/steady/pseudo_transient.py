"""Pseudo-transient continuation (Kelley and Keyes 1998) on one mesh, with progress reports and checkpoints.

Each step solves (M / Δt + J) δq = −R(q) with a local Δt, which `step_control.PseudoTime` raises until it is Newton's.
"""

import time
from contextlib import closing
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from randres_hpc.flow.discretization.conditions import WALLS, face_conditions
from randres_hpc.flow.mesh.connectivity import Mesh, format_place
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.branch import Branch
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.newton import Change, Newton
from randres_hpc.flow.steady.step_control import (
    FINAL_TOLERANCE,
    FIRST_COURANT,
    INTERMEDIATE_TOLERANCE,
    NEARBY_COURANT,
    PseudoTime,
)
from randres_hpc.flow.steady.store import Checkpoint, Solution, Store, transferred
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import kept_on_root, on_root
from randres_hpc.reporter import Reporter
from randres_hpc.settings.solvers import SolverRequest

MOST_STEPS = 250
_MOST_RETRIES, _RETRY_FACTOR = 4, 0.1  # a step that fails is taken again, with this factor on the Courant number
_SECONDS_BETWEEN_CHECKPOINTS = 10.0


@dataclass
class PseudoTransient:
    """One such solve. `stream` is the state at open boundaries, and `state` the latest one, steady or not."""

    case: FlowCase
    mesh: Mesh
    stream: np.ndarray
    store: Store
    comm: MPI.Comm
    report: Reporter
    solver: SolverRequest

    def __post_init__(self) -> None:
        self._equations = self.case.flow.equations
        self._driving, self._nodes = Driving.of(self.case.flow), Ownership(self.comm, self.mesh)
        guess = self._driving.first_guess(self._equations, self.stream, self._nodes)
        self._startup = self._equations.startup(guess, self._extent_of_walls())
        self._parameters = {name: getattr(self._equations, name) for name in self._startup.parameters}
        self._change: Change | None = None
        self._saved_at = time.monotonic()
        self.steps = self.factorizations = 0

    def reaches_steady_flow(self, nearby: Solution | None) -> bool:
        """Step from a checkpoint, or else from `nearby` on another mesh, or else from the equations' `startup`."""
        final = self._parameters
        self._start(nearby)
        if self._parameters != final:
            if not self._converges(INTERMEDIATE_TOLERANCE):
                return False
            self._parameters, self._courant = final, NEARBY_COURANT
            self.report(f"base flow: {self._startup.note}")
        return self._converges(FINAL_TOLERANCE)

    @property
    def solution(self) -> Solution:
        """Collective."""
        fields = self._equations.as_fields(self.state)
        return Solution.gathered(self._nodes, self._equations, fields, Branch("pseudo-time"))

    @property
    def progress(self) -> str:
        if self._change is None:
            return "no step could be taken"
        size, position, place = self._change
        name, where = self._equations.unknowns.names[place], format_place(position)
        return f"step {self.steps} changes {name} by {size:.1e} at {where}, Courant {self._courant:.2g}"

    def _start(self, nearby: Solution | None) -> None:
        flow, mesh = self.case.flow, self.mesh
        stopped = kept_on_root(
            self.comm, lambda: self.store.load_checkpoint(flow.reynolds, mesh.whole, self._parameters)
        )
        if progress := self.comm.bcast(stopped and stopped[1:]):
            fields = self._nodes.from_root(lambda whole: whole.at_nodes(cast(Checkpoint, stopped).solution.fields))
            self.report(f"base flow: going on from where an earlier run stopped on {mesh.whole_size:,} nodes")
            self.state = self._equations.as_state(fields)
            self._parameters, self._courant = progress
        elif nearby is not None:
            self.state = transferred(nearby, self._equations, self._nodes)
            self._courant = NEARBY_COURANT
        else:
            self.state, self._parameters = self._startup.guess, self._startup.parameters
            self._courant = FIRST_COURANT

    def _extent_of_walls(self) -> float:
        is_wall = np.isin(face_conditions(self.mesh, self.case.boundary, perturbation=False), WALLS)
        walls = self.mesh.face_points(self.mesh.faces[is_wall]).reshape(-1, self.mesh.axes)
        return float(np.ptp(walls, axis=0).max()) if len(walls) else 1.0

    def _converges(self, tolerance: float) -> bool:
        equations = replace(self._equations, **self._parameters)
        stream = equations.in_freestream(self.stream)
        boundary, driving = self.case.boundary, self._driving
        newton = Newton(self.comm, self.mesh, equations, boundary, stream, self.report, driving, self.solver)
        with closing(newton):
            for _ in range(1 + _MOST_RETRIES):
                self._control = PseudoTime(tolerance, self._courant, MOST_STEPS - self.steps)
                steady = newton.solve(equations, self.state, self._control, self._after_step)
                if steady is not None or self.steps >= MOST_STEPS:
                    break
                self._courant *= _RETRY_FACTOR
            self.factorizations += newton.factorizations
        if steady is None and self._change is not None:
            self._checkpoint()
        return steady is not None

    def _after_step(self, state: np.ndarray, change: Change) -> None:
        self.steps += 1
        self.state, self._change, self._courant = state, change, self._control.finite_courant
        if self.comm.bcast(time.monotonic() - self._saved_at > _SECONDS_BETWEEN_CHECKPOINTS):
            self._checkpoint()
            self.report(f"base flow: {self.progress}")
            self._saved_at = time.monotonic()

    def _checkpoint(self) -> None:
        checkpoint = Checkpoint(self.solution, self._parameters, self._courant)
        on_root(self.comm, lambda: self.store.save_checkpoint(checkpoint))
