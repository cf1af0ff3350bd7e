"""The table `[boundary]` of a case: the condition on each boundary, and the values that it states."""

from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.formulas.fields import FieldFormulas
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.mesh.settings import ENDS_IN_Z, Box
from randres_hpc.reporter import Reporter
from randres_hpc.settings.schema import REQUIRED, nearest, setting

SIDES = ("left", "right", "bottom", "top", "body", "outer")  # of a structured grid
Condition = Literal[
    "wall", "isothermal-wall", "moving-wall", "inlet", "farfield", "outlet", "symmetry", "axis", "periodic",
    "dirichlet", "neumann", "antisymmetry",
]  # fmt: skip
_TAKE_VALUES = ("inlet", "farfield", "wall", "isothermal-wall", "moving-wall")


def check_box(name: str, box: Box | Formula | None) -> None:
    if isinstance(box, tuple) and not np.less(box[::2], box[1::2]).all():
        axes = "xyz"[: len(box) // 2]
        form, rule = ", ".join(f"{a}0, {a}1" for a in axes), " and ".join(f"{a}0 < {a}1" for a in axes)
        raise InputError(f"{name} must be [{form}] with {rule}, not {list(box)}")


@dataclass(frozen=True)
class BoundaryTable(FieldFormulas):
    """A condition, with the values that it states."""

    description = 'a table, as { condition = "inlet", u = "1 - y^2" }'

    condition: Condition = setting(REQUIRED, "what holds there")
    profile: Literal["blasius"] | None = setting(None, "on an inlet: the stream is this boundary layer")

    def __post_init__(self) -> None:
        if self.profile and self.condition not in ("inlet", "farfield"):
            raise InputError(f"a boundary's profile is for an 'inlet' or a 'farfield', not for '{self.condition}'")
        for formula in self.stated.values() if self.condition not in _TAKE_VALUES else ():
            is_pressure = self.condition == "outlet" and (self.density or self.temperature)
            back_pressure = ". State a back pressure by flow.profile's density and temperature" if is_pressure else ""
            raise InputError(
                f"{formula.key}: the condition '{self.condition}' takes no values. Remove it, or use an 'inlet', a "
                f"'farfield' or a 'wall'{back_pressure}"
            )
        if self.density and self.condition not in ("inlet", "farfield"):
            raise InputError(f"{self.density.key}: a wall's density follows from the flow: give its temperature")

    @property
    def kind(self) -> Condition:
        """The condition that holds: a wall with a temperature is isothermal."""
        return "isothermal-wall" if self.condition == "wall" and self.temperature else self.condition

    def over(
        self, given: np.ndarray, places: np.ndarray, domain: np.ndarray | None = None, report: Reporter | None = None
    ) -> np.ndarray:
        """A velocity that is left out is the stream's; but 0 on a wall, as on an inlet that states another.

        In a plane flow, w stands apart from u and v: it is a swirl or a sweep.
        """
        given = given.copy()
        if self.condition in ("wall", "isothermal-wall"):
            given[:, 1:4] = 0
        if self.condition == "inlet" and self.states_velocity_in(places.shape[-1]):
            given[:, 1 : 1 + places.shape[-1]] = 0
        return super().over(given, places, domain, report)


@dataclass(frozen=True, kw_only=True)
class Patch(BoundaryTable):
    side: str = setting(REQUIRED, "the boundary that it is part of")
    region: Box | Formula = setting(REQUIRED, "a box [x0, x1, y0, y1] around it, or a comparison that is true on it")


Statement = Condition | BoundaryTable


@dataclass(frozen=True)
class Conditions:
    left: Statement | None = setting(None, "at the lowest x, or the first i")
    right: Statement | None = setting(None, "at the highest x, the last i, or downstream of a body")
    bottom: Statement | None = setting(None, "at the lowest y, or the first j")
    top: Statement | None = setting(None, "at the highest y, or the last j")
    body: Statement | None = setting(None, "on a body or a blanked solid")
    outer: Statement | None = setting(None, "far from a body")
    patches: tuple[Patch, ...] = setting((), "parts of a side with another condition")
    named: dict[str, Statement] = setting(dict, "on each boundary of a mesh, by its own name", gathers=True)

    def __post_init__(self) -> None:
        """A table that states no value is its condition's name, in comparisons and in digests."""
        words = {name: own if own.stated or own.profile else own.condition for name, own in self.tables.items()}
        vars(self).update({side: words[side] for side in SIDES if getattr(self, side)})
        vars(self).update(named={name: words[name] for name in self.named})

    @property
    def tables(self) -> dict[str, BoundaryTable]:
        """What is given for whole boundaries, by the boundary's name."""
        given: dict[str, Statement] = {side: getattr(self, side) for side in SIDES if getattr(self, side)} | self.named
        return {name: BoundaryTable(each) if isinstance(each, str) else each for name, each in given.items()}

    @property
    def by_name(self) -> dict[str, Condition]:
        """The conditions of those boundaries."""
        return {name: table.kind for name, table in self.tables.items()}

    @property
    def with_values(self) -> list[BoundaryTable]:
        """The boundaries and the patches that state any value."""
        return [table for table in (*self.tables.values(), *self.patches) if table.stated]


@dataclass(frozen=True)
class BoundarySettings(Conditions):
    wall_temperature: float = setting(1.0, "of isothermal and moving walls in a computed or 'blasius' flow", above=0)
    perturbation: Conditions = setting(Conditions, "conditions that differ for the perturbations")

    def __post_init__(self) -> None:
        super().__post_init__()
        for patch in (*self.patches, *self.perturbation.patches):
            check_box("the region of a boundary patch", patch.region)
            if patch.condition == "periodic":
                raise InputError("a boundary patch cannot be periodic: only two whole opposite sides can")
        for table in self.perturbation.with_values:
            key = next(iter(table.stated.values())).key
            raise InputError(f"{key}: perturbations have no values on a boundary. Give the base flow's in [boundary]")
        for name, perturbed in self.perturbation.by_name.items():
            if (self.by_name.get(name) == "periodic") != (perturbed == "periodic"):
                raise InputError(f"boundary.perturbation.{name}: a side is periodic for both flows, or for neither")

    def extruded(self) -> "BoundarySettings":
        """These conditions for an extruded grid, whose ends in z are periodic unless one of them is given."""
        if not self.named.keys() & ENDS_IN_Z:
            return replace(self, named=self.named | dict.fromkeys(ENDS_IN_Z, "periodic"))
        if len({self.by_name.get(end) == "periodic" for end in ENDS_IN_Z}) > 1:
            raise InputError("boundary.front and boundary.back must both be periodic, or neither")
        return self

    def require_structured_names(self, is_extruded: bool) -> None:
        """Check the keys for a structured grid, whose boundaries are `SIDES`."""
        for prefix, table in (("boundary", self), ("boundary.perturbation", self.perturbation)):
            for name in sorted(table.named.keys() & ENDS_IN_Z) if not is_extruded else ():
                raise InputError(f"{prefix}.{name} is an end of a volume: give grid.z and grid.dz, or remove it")
            for name in (name for name in table.named if name not in ENDS_IN_Z):
                keys = [field.name for field in fields(table) if field.name != "named"] + [*ENDS_IN_Z] * is_extruded
                raise InputError(f"unknown key '{prefix}.{name}': {nearest(name, keys)}")
        for one, other in (("left", "right"), ("bottom", "top")):
            if (self.by_name.get(one) == "periodic") != (self.by_name.get(other) == "periodic"):
                raise InputError(f"boundary.{one} and boundary.{other} must both be periodic, or neither")
        for side in ("body", "outer"):
            if self.by_name.get(side) == "periodic":
                raise InputError(f"boundary.{side} cannot be periodic: only two opposite sides can")
