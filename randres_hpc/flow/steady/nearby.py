"""The steady flow on another mesh of the same case, from a close guess, which keeps it on the same branch."""

from contextlib import closing

import numpy as np

from randres_hpc.errors import RandresError
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.flow.steady.step_control import NEARBY_COURANT, FullSteps, StepControl, pseudo_time_for
from randres_hpc.reporter import Reporter
from randres_hpc.settings.solvers import SolverRequest

_TOLERANCE = 1e-4


def steady_flow_near(
    guess: np.ndarray, case: FlowCase, nodes: Ownership, stream: np.ndarray, solver: SolverRequest
) -> tuple[np.ndarray, np.ndarray | None]:
    """Its fields and driving force, from the state `guess` and the fields `stream` of the boundaries. Collective."""
    equations, state = case.flow.equations, None
    controls: list[StepControl] = [FullSteps(_TOLERANCE), pseudo_time_for(equations)(_TOLERANCE, NEARBY_COURANT)]
    how = equations.as_state(stream), Reporter(), Driving.of(case.flow), solver
    with closing(Newton(nodes.comm, nodes.mesh, equations, case.boundary, *how)) as newton:
        for control in controls[equations.steady_method == "pseudo-transient" :]:
            if (state := newton.solve(equations, guess, control)) is not None:
                return equations.as_fields(state), newton.residual.driving_force(equations, state)
    raise RandresError("Newton's method finds no steady flow")
