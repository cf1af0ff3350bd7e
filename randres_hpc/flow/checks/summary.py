"""All the checks of a flow, and their outcome as a table."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.checks.boundaries import Boundary, boundary_parts
from randres_hpc.flow.checks.data import input_findings, periodic_seam
from randres_hpc.flow.checks.finding import Finding
from randres_hpc.flow.checks.state import first_wall_units, is_at_rest, state_findings, typical_shear
from randres_hpc.flow.checks.stream import (
    divergent_profile,
    dragged_fluid,
    inflow_waves,
    misplaced_layer,
    missing_wall,
    unsolved_profile,
)
from randres_hpc.flow.checks.surfaces import forced_gas_findings
from randres_hpc.flow.checks.topology import extruded_findings, mesh_findings
from randres_hpc.flow.inputs import FlowInputs
from randres_hpc.flow.mesh.connectivity import Mesh, Resolution
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.extrusion import ExtrudedGeometry
from randres_hpc.flow.profiles.flat_plate import flat_plate
from randres_hpc.flow.settings import BLASIUS
from randres_hpc.parallel.runtime.together import on_root

_ROUNDING = 1e-11  # of the greatest flux, and of the peak speed
_LAYER = (
    "similarity layer at x = {x:g}: Re_x {reynolds:.7g}, skin friction {skin_friction:.6g}, wall temperature "
    "{wall_temperature:.7g}\n  thicknesses: displacement {displacement_thickness:.7g}, momentum "
    "{momentum_thickness:.7g}, to 99% {thickness:.4g}"
)


@dataclass(frozen=True)
class FlowCheck:
    """What an assembled flow does. `str()` gives it as a table.

    boundaries: a row for each boundary and condition, with `name`, `condition`, `inflow`, `outflow` and `misfit`.
    ranges: the least and the greatest speed, any w, and of a gas the Mach number, density and temperature, by name.
    y_plus: of a turbulent flow's first nodes off the walls, the mean and the greatest; else empty.
    findings: each with the `message` of a warning, and its `places` as [point, (x, y)], and z in a volume.
    driving_force: per volume in (x, y, z), of a flow with a bulk velocity or a body force; else empty.
    boundary_layer: of the "blasius" profile, `x` and the measures that the table prints at each end of the grid.
    """

    boundaries: tuple[Boundary, ...]
    ranges: dict[str, tuple[float, float]]
    y_plus: tuple[float, ...]
    findings: tuple[Finding, ...]
    driving_force: tuple[float, ...] = ()
    boundary_layer: tuple[dict[str, float], ...] = ()

    @property
    def warnings(self) -> list[str]:
        """The findings' messages; empty if all is well."""
        return [finding.message for finding in self.findings]

    @property
    def least_flux(self) -> float:
        """The flux that rounding alone may leave, below which the table shows 0."""
        fluxes = [flux for row in self.boundaries for flux in (row.inflow, row.outflow)]
        return _ROUNDING * float(np.nanmax([self.ranges["speed"][1], *fluxes]))

    def __str__(self) -> str:
        cells = [("boundary", "condition", "flux in", "flux out", "misfit")]
        for row in self.boundaries:
            inflow, outflow = (_shown(flux, ".7g", self.least_flux) for flux in (row.inflow, row.outflow))
            cells.append((row.name, row.condition, inflow, outflow, _shown(row.misfit, ".1e", _ROUNDING)))
        name, condition = (max(len(row[column]) for row in cells) for column in (0, 1))
        lines = [f"{a:<{name}}  {b:<{condition}}  {c:>12}  {d:>12}  {e:>8}" for a, b, c, d, e in cells]
        lines.append(", ".join(f"{key} {low:.4g} to {high:.4g}" for key, (low, high) in self.ranges.items()))
        if self.driving_force:
            lines.append("driving force [{:.7g}, {:.7g}, {:.7g}] per volume".format(*self.driving_force))
        lines += [_LAYER.format(**station) for station in self.boundary_layer]
        if self.y_plus:
            lines.append(
                "the first nodes off the wall lie at y+ = {:.2g} on average, and {:.2g} at most".format(*self.y_plus)
            )
        return "\n".join(lines)


def setup_findings(inputs: FlowInputs, mesh: Mesh, conditions: np.ndarray) -> Iterator[Finding]:
    """The findings on the mesh and the inputs, which come before the base flow since that may take long.

    They need the inputs' files, and of a volume only its boundary.
    """
    yield from mesh_findings(mesh, conditions)
    if isinstance(geometry := inputs.kept_geometry, ExtrudedGeometry):
        grid = inputs.case.grid
        yield from extruded_findings(geometry.plane.mesh(Resolution(grid.refine, grid.degree)), mesh, conditions)
    yield from input_findings(inputs, mesh)
    if inputs.case.flow.profile == BLASIUS:
        yield from misplaced_layer(plate := flat_plate(inputs.case, mesh), mesh)
        yield from inflow_waves(plate, mesh, inputs.case.flow)


def check_of(flow: PreparedFlow) -> FlowCheck:
    """Collective on the ranks that share the mesh. The first judges the boundary, for it has what the case gives."""
    nodes, shear = Ownership.of(flow.mesh), cache(lambda: typical_shear(flow))
    if nodes.is_in_parts and not flow.case.flow.steady:
        shear()
    findings = [*state_findings(flow), *missing_wall(flow)]
    divergent, unsolved = list(divergent_profile(flow)), list(unsolved_profile(flow))

    def at_boundary() -> tuple[tuple[Boundary, ...], list[Finding]]:
        parts, (seam_rows, seam_findings) = boundary_parts(flow), periodic_seam(flow)
        found = [*dragged_fluid(flow), *forced_gas_findings(flow), *divergent, *unsolved]
        if not (unsolved or is_at_rest(flow)):  # either is the cause of whatever the boundaries would show
            found += [finding for part in parts for finding in part.findings(shear)] + seam_findings
        return (*(part.row for part in parts), *seam_rows), found

    rows, further = on_root(nodes.comm, at_boundary)
    findings += further
    force = () if flow.driving_force is None else tuple(flow.driving_force.tolist())
    layer = flat_plate(flow.case, flow.mesh).stations(flow.mesh) if flow.case.flow.profile == BLASIUS else ()
    return FlowCheck(rows, _ranges(flow), tuple(first_wall_units(flow).tolist()), tuple(findings), force, layer)


def _ranges(flow: PreparedFlow) -> dict[str, tuple[float, float]]:
    equations = flow.case.flow.equations
    values = {"speed": np.linalg.norm(flow.fields[:, equations.unknowns.velocity], axis=1)}
    if flow.has_w and flow.mesh.dimension < 3:
        values["w"] = flow.fields[:, equations.unknowns.w]
    if gas := equations.gas_fields(flow.fields.T):
        values["Mach number"] = values["speed"] / equations.sound_speed(abs(flow.state.T))
        values |= gas
    spans = {name: Ownership.of(flow.mesh).span(own).tolist() for name, own in values.items()}
    return {name: (round(low, 11), round(high, 11)) for name, (low, high) in spans.items()}


def _shown(value: float, form: str, floor: float) -> str:
    return "-" if np.isnan(value) else format(value, form) if value > floor else "0"
