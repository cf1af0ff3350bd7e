"""The picture of a check: the flow's speed, each boundary in the colour of its condition, and what was found."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.checks.legend import MARKED, findings_title, labelled_findings, labelled_parts
from randres_hpc.flow.checks.summary import FlowCheck
from randres_hpc.flow.line_picture import profile_figure
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.plots import framing, style
from randres_hpc.results.plots.panels import stretch
from randres_hpc.results.plots.saving import save
from randres_hpc.results.plots.surface import smooth_surface

_MARGIN = 0.05  # of the domain, so that its boundaries are not hidden by the axes
_BANDS = 12


def draw_check(flow: PreparedFlow, check: FlowCheck, path: Path) -> None:
    if flow.mesh.dimension == 3:
        from randres_hpc.flow.checks.volume_picture import volume_check_figure  # only a volume needs VTK

        save(volume_check_figure(flow, check), path)
    else:
        save(profile_figure(flow, check.warnings) if flow.mesh.dimension == 1 else check_figure(flow, check), path)


@style.styled()
def check_figure(flow: PreparedFlow, check: FlowCheck) -> Figure:
    grid = ModeGrid.of_domain(flow.domain)
    assert grid is not None
    whole = framing.extent_of(grid)
    view = whole + np.ptp(whole, axis=1, keepdims=True) * [-_MARGIN, _MARGIN]
    shape = min(stretch(view) * np.ptp(view[1]) / np.ptp(view[0]), 0.7)
    figure = Figure(figsize=(style.PAGE_WIDTH, shape * (style.PAGE_WIDTH - 1) + 0.7), dpi=300)
    axes = figure.subplots()
    axes.set(xlim=view[0], ylim=view[1], aspect=stretch(view))
    axes.set(xlabel=style.variable_label(grid.labels[0]), ylabel=style.variable_label(grid.labels[1]))
    axes.set_rasterization_zorder(-1)

    speed = np.sqrt(sum(grid.base_flow[name] ** 2 for name in "uvw"))
    levels = np.linspace(0, max(flow.peak_speed, 1e-3 * flow.case.flow.equations.speed), _BANDS + 1)
    if surface := smooth_surface(grid, speed, whole, band=levels[1]):
        shades = colormaps["Blues"](np.linspace(0.03, 0.55, _BANDS))
        values = np.clip(surface.values, 0, levels[-1] * (1 - 1e-9))  # a plateau at the last level would stay blank
        bands = axes.tricontourf(surface.mesh, values, levels, colors=shades, zorder=-2)
        figure.colorbar(bands, cax=axes.inset_axes((1.025, 0, 0.025, 1)), label="speed", format="%.2g")

    for part, colour, label in labelled_parts(flow, check):
        lines = list(flow.mesh.face_points(part.faces))
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=1.8, label=label))
    for finding, marker, label in labelled_findings(check):
        axes.plot(*finding.places.T, marker, label=label, **MARKED)
    axes.set_title(findings_title(check))
    if axes.get_legend_handles_labels()[0]:
        below = offset_copy(axes.transAxes, figure, y=-0.45, units="inches")
        axes.legend(loc="upper left", bbox_to_anchor=(0, 0), bbox_transform=below, borderaxespad=0, frameon=False)
    return figure
