"""The state outside a far field along a supersonic stream, when a steady wave leaves by it.

The characteristic condition absorbs only waves that meet the boundary head on. A steady wave is oblique, and a part of
it would come back. So the state outside is not the stream's, but that behind the shock or expansion which leaves the
stream at the boundary's own pressure. The shock polar gives both, an expansion to the third order of its strength.
"""

import numpy as np

from randres_hpc.flow.equations.contract import Equations, along_normal, derivative

# Of the way from a Mach wave to a normal shock, in pressure. Beyond it the polar turns back.
_STRONGEST = 0.5
_WEAKEST = 0.3  # of the stream's pressure
_LEAST_SLOPE = 0.2  # the cosine of a Mach wave's normal with the boundary's, below which it does not leave


class LeavingWaves:
    """For a `stream` [variable, face, point] of a gas, at points with the outward `normal` [face, point, axis]."""

    def __init__(self, equations: Equations, stream: np.ndarray, normal: np.ndarray) -> None:
        self._equations, self._stream, unknowns = equations, stream, equations.unknowns
        velocity, self._sound = stream[unknowns.velocity], equations.sound_speed(stream)
        self._gamma = self._sound**2 * derivative(equations.density, stream, unknowns.pressure)
        speed = np.maximum(np.linalg.norm(velocity, axis=0), self._sound)
        self._mach, self._along = speed / self._sound, velocity / speed
        outward = along_normal(self._along, normal)
        across = np.moveaxis(np.pad(normal, [(0, 0), (0, 0), (0, 3 - normal.shape[-1])]), -1, 0) - outward * self._along
        sideways = np.linalg.norm(across, axis=0)
        self._across = across / np.maximum(sideways, 1e-300)
        slope = (np.sqrt(self._mach**2 - 1) * sideways - outward) / self._mach
        self.leave = (self._mach > 1) & (abs(outward) * self._mach < 1) & (slope > _LEAST_SLOPE)

    def departure(self, state: np.ndarray) -> np.ndarray:
        """Of the state outside from the stream, for the `state` inside. Both are [variable, face, point]."""
        equations, stream, unknowns = self._equations, self._stream, self._equations.unknowns
        gamma, mach = self._gamma, np.where(self.leave, self._mach, 2)
        pressure, steepness = equations.density(stream) * self._sound**2 / gamma, 2 * gamma / (gamma + 1)
        rise = (state - stream)[unknowns.pressure] / pressure
        most = _STRONGEST * steepness * (mach**2 - 1)
        rise = np.where(rise.real > most, most, np.where(rise.real < _WEAKEST - 1, _WEAKEST - 1, rise))
        normal_mach = np.sqrt(1 + rise / steepness)
        volume = (gamma - 1 + 2 / normal_mach**2) / (gamma + 1)
        sine, departure = normal_mach / mach, np.zeros_like(state)
        direction = np.sqrt(1 - sine**2) * self._across - sine * self._along
        departure[unknowns.pressure] = rise * pressure
        departure[unknowns.velocity] = (1 - volume) * normal_mach * self._sound * direction
        temperature = unknowns.names.index("T")
        departure[temperature] = ((1 + rise) * volume - 1) * stream[temperature]
        return departure * self.leave
