"""Pseudo-transient continuation (Kelley and Keyes 1998) on one mesh, with progress reports and checkpoints.

Each step solves (M / Δt + J) δq = −R(q) with a local Δt, which `step_control.PseudoTime` raises until it is Newton's.
"""

import time
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from randres_hpc.flow.discretization.conditions import WALLS, face_conditions
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Mesh, format_place
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.branch import Branch
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.newton import Change, Newton
from randres_hpc.flow.steady.sharpening import FROM_NEARBY, FROM_STREAM, SETTLED_WITHIN, Sharpening
from randres_hpc.flow.steady.solution import Solution, transferred
from randres_hpc.flow.steady.step_control import (
    FINAL_TOLERANCE,
    FIRST_COURANT,
    INTERMEDIATE_TOLERANCE,
    NEARBY_COURANT,
    pseudo_time_for,
)
from randres_hpc.flow.steady.store import Checkpoint, Store
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.reporter import Reporter
from randres_hpc.settings.solvers import SolverRequest

MOST_STEPS = 250
_MOST_RETRIES, _RETRY_FACTOR = 4, 0.1  # a step that fails is taken again, with this factor on the Courant number
_SECONDS_BETWEEN_CHECKPOINTS = 10.0
_RETREAT_BELOW = 1.0  # the Courant number at which a reduction of the smearing has failed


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
    stops_at_shock: bool = False  # as `Newton`'s

    def __post_init__(self) -> None:
        self._equations = self.case.flow.equations
        self._driving, self._nodes = Driving.of(self.case.flow), Ownership(self.comm, self.mesh)
        guess = self._driving.first_guess(self._equations, self.stream, self._nodes)
        self._startup = self._equations.startup(guess, self._extent_of_walls())
        self._parameters = {name: getattr(self._equations, name) for name in self._startup.parameters}
        self._sharpening = Sharpening(FROM_STREAM * self._equations.captures_shocks)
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
        return Solution.on(self.mesh, self._equations, fields, Branch("pseudo-time"))

    @property
    def progress(self) -> str:
        if self._change is None:
            return "no step could be taken"
        size, position, place = self._change
        name, where = self._equations.unknowns.names[place], format_place(position)
        return f"step {self.steps} changes {name} by {size:.1e} at {where}, Courant {self._courant:.2g}"

    def _start(self, nearby: Solution | None) -> None:
        flow, mesh = self.case.flow, self.mesh
        if stopped := self._nodes.once(lambda: self.store.load_checkpoint(flow.reynolds, mesh, self._notes)):
            self.report(f"base flow: going on from where an earlier run stopped on {mesh.whole_size:,} nodes")
            self.state = self._equations.as_state(stopped.solution.nodal(mesh))
            self._parameters, self._courant = stopped.parameters, stopped.courant
            self._sharpening = Sharpening(self._parameters.pop("smearing", 0.0))
        elif nearby is not None:
            self.state = transferred(nearby, self._equations, self._nodes)
            self._courant, self._sharpening = NEARBY_COURANT, Sharpening(FROM_NEARBY * self._equations.captures_shocks)
        else:
            self.state, self._parameters = self._startup.guess, self._startup.parameters
            self._courant = FIRST_COURANT

    @property
    def _notes(self) -> dict[str, float]:
        """What a checkpoint keeps of the equations that are in force."""
        smearing = {"smearing": self._sharpening.amount} if self._equations.captures_shocks else {}
        return self._parameters | smearing

    def _extent_of_walls(self) -> float:
        is_wall = np.isin(face_conditions(self.mesh, self.case.boundary, perturbation=False), WALLS)
        walls = self.mesh.face_points(self.mesh.faces[is_wall]).reshape(-1, self.mesh.axes)
        return float(np.ptp(walls, axis=0).max()) if len(walls) else 1.0

    def _converges(self, tolerance: float) -> bool:
        equations = replace(self._equations, **self._parameters)
        stream = equations.in_freestream(self.stream)
        boundary, driving = self.case.boundary, self._driving
        newton = Newton(self.comm, self.mesh, equations, boundary, stream, self.report, driving, self.solver)
        newton.stops_at_shock = self.stops_at_shock
        with closing(newton):
            is_steady = self._settles_when_sharp(newton, equations, tolerance)
            self.factorizations += newton.factorizations
        if not is_steady and self._change is not None:
            self._checkpoint()
        return is_steady

    def _settles_when_sharp(self, newton: Newton, equations: Equations, tolerance: float) -> bool:
        sharpening = self._sharpening
        while True:
            amount = sharpening.amount
            if self._settles(newton, equations.smeared(amount), SETTLED_WITHIN if amount else tolerance):
                if not amount:
                    return True
                sharpening.advance(self.state)
            elif sharpening.may_retreat and self.steps < MOST_STEPS:
                self.state = sharpening.retreat()
            else:
                return False
            self._courant = NEARBY_COURANT

    def _settles(self, newton: Newton, equations: Equations, tolerance: float) -> bool:
        control = pseudo_time_for(equations, self._sharpening.amount)
        for _ in range(1 + _MOST_RETRIES):
            self._control = control(tolerance, self._courant, MOST_STEPS - self.steps)
            self._control.least_courant = _RETREAT_BELOW * self._sharpening.may_retreat
            if newton.solve(equations, self.state, self._control, self._after_step) is not None:
                return True
            if self.steps >= MOST_STEPS or self._sharpening.may_retreat:
                break
            self._courant *= _RETRY_FACTOR
        return False

    def _after_step(self, state: np.ndarray, change: Change) -> None:
        self.steps += 1
        self.state, self._change, self._courant = state, change, self._control.finite_courant
        if self.comm.bcast(time.monotonic() - self._saved_at > _SECONDS_BETWEEN_CHECKPOINTS):
            self._checkpoint()
            self.report(f"base flow: {self.progress}")
            self._saved_at = time.monotonic()

    def _checkpoint(self) -> None:
        checkpoint = Checkpoint(self.solution, self._notes, self._courant)
        self._nodes.once(lambda: self.store.save_checkpoint(checkpoint))
