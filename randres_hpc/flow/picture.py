"""The figure of `randres baseflow --plot`: the mesh, the sponge and the base flow."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial.polynomial import polyvander

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.elements.shapes import lobatto_points
from randres_hpc.flow.line_picture import profile_figure
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.picture_panels import REVERSED, draw_elements, draw_fields, field_count
from randres_hpc.results.model.mode_grid import ModeGrid, edges_of
from randres_hpc.results.plots import framing, style
from randres_hpc.results.plots.panels import stretch
from randres_hpc.results.plots.saving import save


def draw_base_flow(flow: PreparedFlow, path: Path) -> None:
    if flow.mesh.dimension == 3:
        from randres_hpc.flow.volume_picture import volume_figure  # only a volume needs VTK

        save(volume_figure(flow), path)
    else:
        save(profile_figure(flow) if flow.mesh.dimension == 1 else base_flow_figure(flow), path)


@style.styled()
def base_flow_figure(flow: PreparedFlow) -> Figure:
    """All the elements with the sponge; then, close up, the elements, u, v or the eddy viscosity, any w, and p."""
    grid = ModeGrid.of_domain(flow.domain)
    assert grid is not None
    u, v = grid.base_flow["u"], grid.base_flow["v"]
    damping = flow.mesh.at_points(flow.damping[:, None])[..., 0]
    whole = framing.extent_of(grid)
    speed = flow.peak_speed or 1.0
    is_along_z = flow.has_w and np.nanmax(np.hypot(u, v)) < REVERSED * speed  # then u and v are only noise
    near = framing.flow_frame(grid, grid.base_flow["w"] if is_along_z else u, v, counted=damping == 0)
    velocities = "vw" if flow.has_w else "v"
    views = [whole] if np.allclose(whole, near) else [whole, near]
    figure, panels = _panels(views, 1 + field_count(flow, grid, velocities))
    edges = _element_edges(flow.mesh)
    title = flow.mesh.description + " points" * bool(flow.mesh.grid) + ", and the sponge" * bool(flow.damping.any())
    for view, name in zip(views, (title, "close up"), strict=False):
        draw_elements(panels.pop(0), grid, edges, damping, view, name)
    draw_fields(panels, flow, grid, near, velocities)
    return figure


def _panels(views: list[np.ndarray], count: int) -> tuple[Figure, list[Any]]:
    """A figure with rows of two for `count` panels of the last view, under a wide one for any view before it."""
    *above, near = (stretch(view) * np.ptp(view[1]) / np.ptp(view[0]) for view in views)
    heights = [min(shape * (style.PAGE_WIDTH - 1), 2.2) for shape in above]
    pairs = [[f"{row} left", f"{row} right"] for row in range((count + 1) // 2)]
    heights += len(pairs) * [min(near, 1.0) * (style.PAGE_WIDTH / 2 - 1)]
    figure = Figure(figsize=(style.PAGE_WIDTH, sum(heights) + 0.72 * len(heights)), dpi=300, layout="constrained")
    rows = [["whole", "whole"]] * len(above) + pairs
    return figure, list(figure.subplot_mosaic(rows, height_ratios=heights).values())  # type: ignore[arg-type]


def _element_edges(mesh: Mesh) -> np.ndarray:
    """The distinct edges of the elements, as curves [edge, point along it, (x, y)]."""
    degree = mesh.degree
    sides = np.concatenate([block.points[:, block.shape.sides].reshape(-1, degree + 1) for block in mesh.cells])
    _, distinct = np.unique(edges_of(sides[:, [0, -1]])[:, 0], return_index=True)
    along = np.linspace(-1, 1, 5 * degree - 3)
    interpolation = polyvander(along, degree) @ np.linalg.inv(polyvander(lobatto_points(degree), degree))
    return interpolation @ mesh.points.reshape(-1, 2)[sides[distinct]]
