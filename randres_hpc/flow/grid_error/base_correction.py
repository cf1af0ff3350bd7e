"""A computed base flow in the richer space, and the adjoint that tells which residuals move a result."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from randres_hpc.errors import RandresError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.linear.sensitivity import FlowGradients
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.flow.steady.step_control import NEARBY_COURANT, FullSteps, Status, StepControl, pseudo_time_for
from randres_hpc.reporter import Reporter
from randres_hpc.system.family import ModePair
from randres_hpc.system.richer_space import BaseFlowAdjoint, ModeBlock

_REDUCTION = 0.1  # of the first step: the correction is an error, and needs only one digit
_NEGLIGIBLE_STEP, _DAMPED_TOLERANCE = 1e-6, 1e-2
_CONTRACTION = 0.5  # factors are kept while each step is smaller than the last by this ratio


class _ChordSteps(FullSteps):
    """One step of Newton's method, and further ones with its factors until it is known to be right."""

    @property
    def keeps_factors(self) -> bool:
        return len(self._sizes) > 1 and self._sizes[-1] < _CONTRACTION * self._sizes[-2]

    def status_after(self, size: float) -> Status:
        status = super().status_after(size)
        return "converged" if size < _REDUCTION * self._sizes[1] else status


def corrected_flow(
    given: PreparedFlow, nodes: Ownership, guess: np.ndarray, located: Sequence[ModeBlock]
) -> tuple[PreparedFlow, list[BaseFlowAdjoint | None]]:
    """The steady flow near the state `guess`, and its adjoint for each mode. `given` has the boundary values.

    The adjoint is None for a Bloch wave, which has no gradient yet. Collective.
    """
    case, equations = given.case, given.case.flow.equations
    controls: list[StepControl] = [pseudo_time_for(equations)(_DAMPED_TOLERANCE, NEARBY_COURANT)]
    if equations.steady_method != "pseudo-transient":
        controls.insert(0, _ChordSteps(_NEGLIGIBLE_STEP))
    how = given.state, Reporter(), Driving.of(case.flow), given.solver
    with closing(Newton(nodes.comm, nodes.mesh, equations, case.boundary, *how)) as newton:
        states = (newton.solve(equations, guess, control) for control in controls)
        if (state := next((state for state in states if state is not None), None)) is None:
            raise RandresError("Newton's method finds no steady flow")
        force = newton.residual.driving_force(equations, state)
        flow = replace(given, fields=equations.as_fields(state), driving_force=force)
        if not located:
            return flow, []
        residual = newton.residual.at(equations, guess)
        gradients = FlowGradients(flow, nodes.comm, newton.residual.rows, is_rough=True)
        return flow, [
            None if modes.wavenumbers.kx else _adjoint(newton, gradients, modes, residual) for modes in located
        ]


def _adjoint(newton: Newton, gradients: FlowGradients, modes: ModeBlock, residual: np.ndarray) -> BaseFlowAdjoint:
    """A gain's norms and forcing depend on the density too, which is too weak an effect to matter for a map."""
    direct, nothing = modes.direct[:, 0], np.zeros(len(modes.direct))
    by_state = gradients.by_state(
        ModePair(modes.shifts[0], modes.wavenumbers, direct, modes.adjoint[:, 0], nothing, nothing)
    )
    by_state = modes.scales[0] * (by_state if modes.gains is None else by_state.real)
    multipliers, field = newton.multipliers(by_state), np.zeros(by_state.shape, complex)
    field[:, newton.residual.variables] = newton.residual.tested(multipliers)
    return BaseFlowAdjoint(field, -(multipliers * residual).sum(axis=1))
