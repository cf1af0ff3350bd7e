"""Make a further variable of the file nondimensional: an eddy viscosity, or the damping rate of a sponge."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.naming import vocabulary
from randres_hpc.flow.mean.naming.headers import Header, squashed
from randres_hpc.flow.mean.naming.matching import Reading, listed
from randres_hpc.flow.mean.naming.vocabulary import Dimension, Unit
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mean.zone import AnyZone

_RATIO = re.compile(r"ratio|(?:/|over)\W*(?:[mn]u|[μµν])")
# In order of precedence. A plain Eddy_Viscosity is dynamic in SU2, Fluent and CFX, but often kinematic elsewhere.
_KINDS = (
    ("dynamic", re.compile(r"dynamic|^(?:rho|ρ)")),
    ("kinematic", re.compile(r"kinematic|(?<![a-z])nu(?!m)|ν|<greek>n<")),
    ("dynamic", re.compile(r"(?<![a-z])mu(?!l)|[μµ]|<greek>m<|ratio")),
)
_KIND_OF_UNIT: dict[Dimension, str] = {
    vocabulary.KINEMATIC_VISCOSITY: "kinematic",
    vocabulary.DYNAMIC_VISCOSITY: "dynamic",
}
_OTHER_VISCOSITIES = {
    r"(?<!co)eff": "includes the molecular viscosity, which would then count twice",
    r"tild|~|\u0303|nuhat": "is the working variable of the Spalart-Allmaras model, which is too large near walls",
}
_EDDY = re.compile(r"(?:[mn]u|[μµν])(?:t|turb|sgs)(?:mean)?|(?=.*visc).*(?:eddy|turb|sgs).*")
# Of the density: what a wrong guess of the kind would then change.
_NOTICEABLE = 0.02


@dataclass(frozen=True)
class Scaling:
    reference: float = 1.0  # in the variable's own unit
    times_density: bool = False

    def applied(self, zone: AnyZone, name: str) -> np.ndarray:
        return zone.variable(name) * (zone.state[0] if self.times_density else 1) / self.reference

    def changes(self, zones: Sequence[AnyZone], name: str) -> bool:
        return any((abs(self.applied(p, name) - p.variable(name)) > 1e-6 * abs(p.variable(name))).any() for p in zones)


def further_scalings(
    zones: Sequence[AnyZone], eddy: str | None, sponge: str | None, reading: Reading
) -> dict[str, Scaling]:
    """Of the variables that the case names as its eddy viscosity and its sponge."""
    scalings = {}
    if sponge:
        unit = reading.headers[sponge].unit
        if unit and unit.dimension != vocabulary.RATE:
            raise InputError(f"'{sponge}' is in {unit.text}, which is no rate: check sponge.field")
        scalings[sponge] = Scaling(_reference(unit, reading)) if unit else Scaling()
    if eddy:
        scalings[eddy] = _eddy_scaling(eddy, zones, reading)
        _report_eddy_viscosity(eddy, scalings[eddy], zones, reading)
    elif unused := [name for name, header in reading.headers.items() if _EDDY.fullmatch(squashed(header.label))]:
        reading.report(f"mean flow: no eddy viscosity is added, unless flow.eddy_viscosity names {listed(unused)}")
    return scalings


def _eddy_scaling(name: str, zones: Sequence[AnyZone], reading: Reading) -> Scaling:
    """The scaling to a dynamic viscosity over ρUL."""
    header, settings, report = reading.headers[name], reading.settings, reading.report
    unit, kind = header.unit, _kind(name, header, settings)
    kinematic = kind == "kinematic"
    if kind is None and (excess := max(np.nanmax(abs(zone.state[0] - 1), initial=0) for zone in zones)) > _NOTICEABLE:
        report.warn(
            f"mean flow: '{name}' is taken to be a dynamic viscosity, and a kinematic one would differ by up to"
            f' {excess:.0%}, as the density does: set mean.eddy_viscosity_kind to "dynamic" or "kinematic"'
        )
    if settings.eddy_viscosity_scale is not None:
        return Scaling(settings.eddy_viscosity_scale, kinematic)
    if unit is None:
        scales = settings.length_scale, settings.velocity_scale, None if kinematic else settings.density_scale
        product = math.prod(scale or 1.0 for scale in scales)
        if not math.isclose(product, 1) and not _RATIO.search(header.label.lower()):
            reference = "UL" if kinematic else "ρUL"
            report.warn(
                f"mean flow: the flow is scaled, but '{name}' states no unit and is taken to be over {reference}"
                f" already: set mean.eddy_viscosity_scale to {reference} in its unit (the scales in [mean] give"
                f" {product:.6g}), or to 1 if that is right"
            )
        return Scaling(times_density=kinematic)
    if unit.dimension not in _KIND_OF_UNIT:
        raise InputError(f"'{name}' is in {unit.text}, which is no viscosity: check flow.eddy_viscosity")
    if not kinematic and settings.density_scale is None:
        raise InputError(
            f"'{name}' is in {unit.text}: set mean.density_scale to the reference density (in kg/m³ if the file has"
            " none), or mean.eddy_viscosity_scale to ρUL in that unit"
        )
    return Scaling(_reference(unit, reading), kinematic)


def _kind(name: str, header: Header, settings: MeanFlowSettings) -> str | None:
    """Kinematic or dynamic, by its unit, the case or its name. None if none of them tells."""
    stated = settings.eddy_viscosity_kind
    if header.unit and (kind := _KIND_OF_UNIT.get(header.unit.dimension)):
        if stated not in (None, kind):
            raise InputError(f"'{name}' is in {header.unit.text}, so it is {kind}: remove mean.eddy_viscosity_kind")
        return kind
    words = re.sub(r"mean|avg|turb|eddy", " ", header.label.lower())
    return stated or next((kind for kind, pattern in _KINDS if pattern.search(words)), None)


def _report_eddy_viscosity(name: str, scaling: Scaling, zones: Sequence[AnyZone], reading: Reading) -> None:
    settings, report = reading.settings, reading.report
    peak = max(np.nan_to_num(scaling.applied(zone, name)).max() for zone in zones)
    how = f"'{name}'{' times the density' * scaling.times_density} over {scaling.reference:.4g}"
    report(f"mean flow: the eddy viscosity is {how}, and reaches {peak:.3g} ρUL")
    cure = "If it is a ratio to the molecular viscosity, set mean.eddy_viscosity_scale to the Reynolds number"
    if peak > 1:
        report.warn(f"mean flow: so large an eddy viscosity stands for a Reynolds number below 1. {cure}")
    elif _RATIO.search(name.lower()) and settings.eddy_viscosity_scale is None:
        report.warn(f"mean flow: '{name}' is taken to be the eddy viscosity itself. {cure}")
    for pattern, meaning in _OTHER_VISCOSITIES.items():
        if re.search(pattern, name.lower()):
            report.warn(f"mean flow: by its name, '{name}' {meaning}: save the eddy viscosity itself, and name that")


def _reference(unit: Unit, reading: Reading) -> float:
    """The product of the reference density, length and speed that has this unit. A scale that states none is in SI."""
    units, settings = reading.units, reading.settings

    def in_si(scale: float | None, *parts: str) -> float:
        return (scale or 1.0) * next((units[part].size for part in parts if part in units), 1.0)

    mass, length, time, _ = unit.dimension
    density = in_si(settings.density_scale, "density") ** mass
    speed = in_si(settings.velocity_scale, "u", "v") ** -time
    return density * speed * in_si(settings.length_scale, "x", "y") ** (length + 3 * mass + time) / unit.size
