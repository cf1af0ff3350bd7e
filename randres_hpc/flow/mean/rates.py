"""Make a further variable of the file nondimensional: an eddy viscosity, or the damping rate of a sponge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean import dimensions
from randres_hpc.flow.mean.dimensions import Unit
from randres_hpc.flow.mean.pieces import Piece
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.reporter import Reporter


@dataclass(frozen=True)
class Scaling:
    reference: float = 1.0  # in the variable's own unit
    times_density: bool = False

    def applied(self, piece: Piece, name: str) -> np.ndarray:
        return piece.variable(name) * (piece.state[0] if self.times_density else 1) / self.reference

    def changes(self, pieces: list[Piece], name: str) -> bool:
        return any((abs(self.applied(p, name) - p.variable(name)) > 1e-6 * abs(p.variable(name))).any() for p in pieces)


def sponge_scaling(name: str, unit: Unit | None, units: Mapping[str, Unit], settings: MeanFlowSettings) -> Scaling:
    if unit is None:
        return Scaling()
    if unit.dimension != dimensions.RATE:
        raise InputError(f"'{name}' is in {unit.text}, which is no rate: check sponge.field")
    return Scaling(_reference(unit, units, settings))


def eddy_scaling(
    name: str, unit: Unit | None, units: Mapping[str, Unit], settings: MeanFlowSettings, report: Reporter
) -> Scaling:
    """To a dynamic viscosity over ρUL. `units` are those that the parts of the flow state."""
    kinematic = unit is not None and unit.dimension == dimensions.KINEMATIC_VISCOSITY
    if settings.eddy_viscosity_scale is not None:
        return Scaling(settings.eddy_viscosity_scale, kinematic)
    if unit is None:
        scales = settings.length_scale, settings.velocity_scale, settings.density_scale
        if not math.isclose(math.prod(scale or 1.0 for scale in scales), 1):
            report.warn(
                f"mean flow: the flow is scaled, but '{name}' states no unit and is taken to be over ρUL already: set"
                " mean.eddy_viscosity_scale to ρUL in its unit (UL if it is kinematic), or to 1 if that is right"
            )
        return Scaling()
    if not kinematic and unit.dimension != dimensions.DYNAMIC_VISCOSITY:
        raise InputError(f"'{name}' is in {unit.text}, which is no viscosity: check flow.eddy_viscosity")
    if not kinematic and settings.density_scale is None:
        raise InputError(
            f"'{name}' is in {unit.text}: set mean.density_scale to the reference density (in kg/m³ if the file has"
            " none), or mean.eddy_viscosity_scale to ρUL in that unit"
        )
    return Scaling(_reference(unit, units, settings), kinematic)


def report_eddy_viscosity(name: str, scaling: Scaling, pieces: list[Piece], report: Reporter) -> None:
    peak = max(np.nan_to_num(scaling.applied(piece, name)).max() for piece in pieces)
    how = f"'{name}'{' times the density' * scaling.times_density} over {scaling.reference:.4g}"
    report(f"mean flow: the eddy viscosity is {how}, and reaches {peak:.3g} ρUL")
    if peak > 1:
        report.warn(
            "mean flow: so large an eddy viscosity stands for a Reynolds number below 1. If it is a ratio to the"
            " molecular viscosity, set mean.eddy_viscosity_scale to the Reynolds number"
        )


def _reference(unit: Unit, units: Mapping[str, Unit], settings: MeanFlowSettings) -> float:
    """The product of the reference density, length and speed that has this unit. A scale that states none is in SI."""

    def in_si(scale: float | None, *parts: str) -> float:
        return (scale or 1.0) * next((units[part].size for part in parts if part in units), 1.0)

    mass, length, time, _ = unit.dimension
    density = in_si(settings.density_scale, "density") ** mass
    speed = in_si(settings.velocity_scale, "u", "v") ** -time
    return density * speed * in_si(settings.length_scale, "x", "y") ** (length + 3 * mass + time) / unit.size
