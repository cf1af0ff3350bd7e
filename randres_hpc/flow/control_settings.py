"""The [[actuators]] and [[sensors]] of a flow's case."""

import re
from collections import Counter
from dataclasses import dataclass

from randres_hpc.errors import InputError
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.settings.schema import REQUIRED, nearest, setting

FORCES = ("drag", "lift", "side")
SHEARS = ("shear", "shear_x", "shear_y", "shear_z")
MOST_OF_EACH = 1000


@dataclass(frozen=True)
class Actuator:
    name: str = setting(REQUIRED, "its name in tables and plots")
    boundary: str | None = setting(None, "the wall or inlet at which it gives the velocity; else it is a body force")
    u: Formula | None = setting(None, "the force per volume along x, or the velocity")
    v: Formula | None = setting(None, "the same along y")
    w: Formula | None = setting(None, "the same along z")
    normal: Formula | None = setting(None, "on a boundary: the velocity along its normal, into the fluid")

    def __post_init__(self) -> None:
        if not (self.u or self.v or self.w or self.normal):
            raise InputError(f"{self.title} does nothing: give its u, v or w, or on a boundary its normal")
        if self.normal and not self.boundary:
            raise InputError(f"{self.title} has a velocity along the normal of a boundary: name that boundary")

    @property
    def title(self) -> str:
        return f"the actuator {self.name!r}"


@dataclass(frozen=True)
class Sensor:
    name: str = setting(REQUIRED, "its name in tables and plots")
    variable: str = setting(REQUIRED, "one of the flow's, or p, shear, shear_x, shear_y, shear_z, drag, lift or side")
    point: tuple[float, ...] | float | None = setting(None, "where it measures")
    weight: Formula | None = setting(None, "in place of a point: it measures the integral with this weight")
    boundary: str | None = setting(None, "the boundary on which it measures; for a shear or a force, all walls")

    def __post_init__(self) -> None:
        if self.point is not None and self.weight:
            raise InputError(f"{self.title} has a point and a weight: keep one")
        if self.point is not None and self.variable in FORCES:
            raise InputError(
                f"{self.title} measures the force on a whole wall: remove its point, or measure p or shear"
            )
        if self.point is None and not (self.weight or self.boundary or self.variable in FORCES):
            raise InputError(f"{self.title} has no place: give its point, weight or boundary")

    @property
    def title(self) -> str:
        return f"the sensor {self.name!r}"


def check_control(actuators: tuple[Actuator, ...], sensors: tuple[Sensor, ...], variables: tuple[str, ...]) -> None:
    """Refuse names that a table could not hold or tell apart, and what a flow with these `variables` lacks."""
    for key, tables in (("actuators", actuators), ("sensors", sensors)):
        if len(tables) > MOST_OF_EACH:
            raise InputError(f"the case has {len(tables):,} {key}, and takes at most {MOST_OF_EACH:,}")
        for name, count in Counter(table.name for table in tables).items():
            if not re.fullmatch(r"\w[\w .+-]{0,39}", name):
                raise InputError(
                    f"{key}: the name {name!r} must start with a letter or a digit, and have at most 40 of those, "
                    "spaces and _ . + -"
                )
            if count > 1:
                raise InputError(f"{count} {key} have the name {name!r}: give each its own")
    known = (*variables, "p", *SHEARS, *FORCES)
    for sensor in sensors:
        if sensor.variable not in known:
            advice = nearest(sensor.variable, known)
            raise InputError(f"{sensor.title}: this flow has no variable {sensor.variable!r}: {advice}")
