"""The colours, marks and labels with which a check's pictures show the boundaries and the findings."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.checks.boundaries import BoundaryPart, boundary_parts
from randres_hpc.flow.checks.finding import Finding
from randres_hpc.flow.checks.summary import FlowCheck

MARKED: dict[str, Any] = {"color": "#d50000", "markersize": 3, "markerfacecolor": "none"}
_HEADLINE = 70  # characters of a warning, in the legend
_COLOURS = {
    "wall": "black", "isothermal-wall": "#555555", "moving-wall": "#8c564b", "inlet": "#009e73", "farfield": "#0072b2",
    "outlet": "#e69f00", "symmetry": "#cc79a7", "axis": "#cc79a7", "antisymmetry": "#9467bd", "dirichlet": "#17becf",
    "neumann": "#bcbd22",
}  # fmt: skip


def labelled_parts(flow: PreparedFlow, check: FlowCheck) -> Iterator[tuple[BoundaryPart, str, str]]:
    """Each part of the boundary, with the colour of its condition and its label."""
    for part in boundary_parts(flow):
        row = part.row
        fluxes = {"in": row.inflow, "out": row.outflow}
        flux = "".join(f", {value:.4g} {way}" for way, value in fluxes.items() if value > check.least_flux)
        yield part, _COLOURS[row.condition], plain(f"{row.name}: {row.condition}{flux}")


def labelled_findings(check: FlowCheck) -> Iterator[tuple[Finding, str, str]]:
    """Each finding, with its marker and its label."""
    for finding, marker in zip(check.findings, cycle("osD^vP")):
        yield finding, marker, plain(finding.message[:_HEADLINE] + "…" * (len(finding.message) > _HEADLINE))


def findings_title(check: FlowCheck) -> str:
    count = len(check.findings)
    return f"{count or 'no'} warning{'s' * (count > 1)}"


def plain(text: str) -> str:
    """A user's name is no formula, and matplotlib would hide one that starts with an underscore."""
    return " " + text.replace("$", r"\$")
