"""`flow.incident_shock`: a stream with a plane oblique shock in it, for the boundary values and the first guess.

The jump is spread over a few of the nodes at which the shock enters, so that its place does not depend on theirs.
The states in between are those behind weaker shocks, so they send in no wave of another family.
"""

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.mesh.connectivity import Mesh, format_place
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.shock_settings import oblique_jump

_SPREAD = 0.75  # to either side, in spacings of the nodes for each order of accuracy


class ShockedStream:
    """The case's incident shock, on this mesh. In a volume it spans z."""

    def __init__(self, case: FlowCase, mesh: Mesh) -> None:
        self._flow, shock = case.flow, case.flow.incident_shock
        assert shock is not None
        self._angle, self._through = shock.radians(case.flow.mach, case.flow.gamma), complex(*shock.through)
        self._sense = 1 if shock.side == "below" else -1
        self._stream = np.exp(1j * np.radians(case.flow.angle))
        faces = mesh.faces[np.isin(face_conditions(mesh, case.boundary, perturbation=False), ("inlet", "farfield"))]
        along, behind = self._coordinates(mesh.face_points(faces))
        enters = mesh.on(faces).normal.mean(axis=1)[:, :2] @ [self._direction.real, self._direction.imag] < 0
        crossed = np.flatnonzero((behind.min(axis=1) <= 0) & (behind.max(axis=1) >= 0) & enters)
        if not len(crossed):
            raise InputError(
                f"flow.incident_shock: a shock from {shock.side} through {format_place(np.array(shock.through))} "
                "enters by no 'inlet' or 'farfield'. Check its point, its side and [boundary]"
            )
        first = crossed[along[crossed].min(axis=1).argmin()]
        self._half_width = _SPREAD * np.ptp(behind[first]) * (mesh.degree + 1) / mesh.degree

    def over(self, given: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The stream `given` [point, (ρ, u, v, w, T)] at these places, once it has passed the shock."""
        flow, share = self._flow, np.clip((self._coordinates(places)[1] / self._half_width + 1) / 2, 0, 1)
        share = share**2 * (3 - 2 * share)
        mach_angle = np.arcsin(1 / flow.mach)
        jump = oblique_jump(flow.mach, flow.gamma, mach_angle + share * (self._angle - mach_angle))
        velocity = (given[:, 1] + 1j * given[:, 2]) / self._stream
        # A boundary layer's displacement ends at the shock: behind it the stream has the stated turn alone.
        turned = velocity.real * (jump.velocity.real + 1j * self._sense * jump.velocity.imag)
        velocity = (turned + 1j * (1 - share) * velocity.imag) * self._stream
        columns = given[:, 0] * jump.density, velocity.real, velocity.imag, given[:, 3], given[:, 4] * jump.temperature
        return np.column_stack(columns)

    @property
    def _direction(self) -> complex:
        return complex(self._stream * np.exp(1j * self._sense * self._angle))

    def _coordinates(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distances along the shock and behind it."""
        local = (places[..., :2] @ [1, 1j] - self._through) / self._direction
        return local.real, -self._sense * local.imag
