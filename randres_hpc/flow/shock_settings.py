"""The table `flow.incident_shock`, and the jump across an oblique shock in an ideal gas (NACA Report 1135, 1953)."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.settings.schema import REQUIRED, setting


class Jump(NamedTuple):
    """The state behind a shock, over that ahead of it."""

    density: np.ndarray
    temperature: np.ndarray
    velocity: np.ndarray  # u + iv, behind a shock that rises from a stream along x


def oblique_jump(mach: float, gamma: float, angle: np.ndarray | float) -> Jump:
    """The Rankine–Hugoniot relations, for a shock at this `angle` to the stream, in radians."""
    square = (mach * np.sin(angle)) ** 2
    density = (gamma + 1) * square / ((gamma - 1) * square + 2)
    pressure = 1 + 2 * gamma / (gamma + 1) * (square - 1)
    velocity = (np.cos(angle) - 1j * np.sin(angle) / density) * np.exp(1j * angle)
    return Jump(density, pressure / density, velocity)


@dataclass(frozen=True)
class IncidentShock:
    description = "a table, as { angle = 32, through = [1, 0] }"

    through: tuple[float, float] = setting(REQUIRED, "a point [x, y] of it, as where it enters or would meet the wall")
    angle: float | None = setting(None, "between the shock and the stream, in degrees", above=0, below=90)
    turn: float | None = setting(None, "of the stream by the shock, in degrees", above=0, below=90)
    side: Literal["above", "below"] = setting("above", "from which it comes")

    def __post_init__(self) -> None:
        if (self.angle is None) == (self.turn is None):
            raise InputError("flow.incident_shock needs its angle, or else its turn of the stream: give one of them")

    def radians(self, mach: float, gamma: float) -> float:
        """Its angle to the stream. Of the two shocks that make a turn, it is the weaker."""
        if mach <= 1:
            raise InputError(f"flow.incident_shock needs a supersonic stream, but flow.mach is {mach:g}")
        least = math.asin(1 / mach)
        if self.turn is not None:
            return _angle_of_turn(mach, gamma, self.turn)
        assert self.angle is not None
        if math.radians(self.angle) <= least:
            raise InputError(
                f"flow.incident_shock.angle must be above the Mach angle, {math.degrees(least):.4g}° at Mach {mach:g}. "
                f"If {self.angle:g}° is the angle of the wedge, give it as flow.incident_shock.turn"
            )
        return math.radians(self.angle)


def _angle_of_turn(mach: float, gamma: float, turn: float) -> float:
    from scipy.optimize import brentq, minimize_scalar  # slow to load

    def lacking(angle: float) -> float:
        return turn - float(np.angle(oblique_jump(mach, gamma, angle).velocity, deg=True))

    least = math.asin(1 / mach)
    detachment = minimize_scalar(lacking, bounds=(least, math.pi / 2), method="bounded")
    if detachment.fun > 0:
        raise InputError(
            f"flow.incident_shock.turn must be below {turn - detachment.fun:.4g}°, the most that a shock turns a "
            f"stream at Mach {mach:g}. If {turn:g}° is the shock's own angle, give it as flow.incident_shock.angle"
        )
    return float(brentq(lacking, least, detachment.x, xtol=1e-14))
