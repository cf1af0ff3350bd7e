"""The figure of `randres baseflow --plot` for a volume: its walls, and the mesh and the base flow in two planes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.mesh.connectivity import Faces, Mesh
from randres_hpc.flow.picture_panels import REVERSED, draw_elements, draw_fields, field_count
from randres_hpc.flow.stored_domain import straight_faces
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.volume import at, extent, of_nodes, surface_cells
from randres_hpc.results.plots import framing, style
from randres_hpc.results.plots.panels import stretch
from randres_hpc.results.plots.volume import filters, focus
from randres_hpc.results.plots.volume.iso_surfaces import add_walls
from randres_hpc.results.plots.volume.scene import BLUE, Scene
from randres_hpc.results.plots.volume.slices import Plane, segments, volume_cut

_PANEL_WIDTH = style.PAGE_WIDTH / 2 - 1


class _Section(NamedTuple):
    plane: Plane
    grid: ModeGrid
    damping: np.ndarray
    edges: np.ndarray
    near: np.ndarray
    velocities: str  # those that are drawn besides u


@style.styled()
def volume_figure(flow: PreparedFlow) -> Figure:
    """A column for each plane. If these are close up, all of the first plane and the walls come above them."""
    has_body = focus.has_body(flow.domain)
    first, second = sections = [_section(flow, "xy", "v"), _section(flow, "xz" if has_body else "zy", "w")]
    whole, scene = framing.extent_of(first.grid), _wall_scene(flow, has_body)
    rows = 1 + max(field_count(flow, each.grid, each.velocities) for each in sections)
    has_overview = has_body or not np.allclose(whole, first.near)
    heights = [max(_shape(whole), min(scene.shape, 0.8))] * has_overview
    heights += [max(_shape(first.near), _shape(second.near))] * rows
    size = style.PAGE_WIDTH, _PANEL_WIDTH * sum(heights) + 0.72 * len(heights) + 0.2
    figure = Figure(figsize=size, dpi=300, layout="constrained")
    axes: Any = figure.subplots(len(heights), 2, height_ratios=heights)
    figure.suptitle(flow.mesh.description + ", and the sponge" * bool(flow.damping.any()))
    if has_overview:
        draw_elements(axes[0, 0], first.grid, first.edges, first.damping, whole, f"all of {first.plane}")
        scene.draw(axes[0, 1])
        axes[0, 1].set_title("the walls" + ", and reversed flow" * _shows_reversal(flow, has_body), pad=4)
    for section, (of_elements, *panels) in zip(sections, axes[-rows:].T, strict=True):
        draw_elements(of_elements, section.grid, section.edges, section.damping, section.near, str(section.plane))
        draw_fields(panels, flow, section.grid, section.near, section.velocities)
    return figure


def _shape(view: np.ndarray) -> float:
    return min(stretch(view) * np.ptp(view[1]) / np.ptp(view[0]), 0.75)


def _section(flow: PreparedFlow, labels: str, velocities: str) -> _Section:
    domain, plane = flow.domain, Plane(labels)
    plane = plane.at(focus.middle(domain)[plane.normal])
    fields = {name: at(values) for name, values in domain.base_flow.items()}
    grid, values = volume_cut(domain, plane, fields | {"": of_nodes(domain, flow.damping)})
    damping, grid = values.pop(""), replace(grid, base_flow=values)
    edges = segments(domain, plane, surface_cells(_sides_near(flow.mesh, plane)))
    is_along_x = "x" in labels
    near = framing.flow_frame(grid, values["u"], values[velocities], damping == 0) if is_along_x else None
    return _Section(plane, grid, damping, edges, framing.extent_of(grid) if near is None else near, velocities)


def _sides_near(mesh: Mesh, plane: Plane) -> np.ndarray:
    """[face, 4]: all the sides of the elements that reach the plane."""
    heights = mesh.in_elements(mesh.points[:, plane.normal] - plane.place)
    reach = 1e-6 * np.ptp(heights, axis=1)
    elements = np.flatnonzero((heights.min(axis=1) <= reach) & (heights.max(axis=1) >= -reach))
    counts = np.repeat([len(block.shape.sides) for block in mesh.cells], [len(block.points) for block in mesh.cells])
    chosen, sides = np.nonzero(np.arange(counts.max()) < counts[elements, None])
    return straight_faces(mesh, Faces(elements[chosen], sides, np.zeros(len(sides), str)))


def _shows_reversal(flow: PreparedFlow, has_body: bool) -> bool:
    """Behind a body. In a closed vessel half of the flow is reversed."""
    return has_body and bool(flow.domain.base_flow["u"].min() < -REVERSED * flow.peak_speed)


def _wall_scene(flow: PreparedFlow, has_body: bool) -> Scene:
    domain = flow.domain
    whole, body = extent(domain), focus.body_box(domain)
    box, reversal = whole, None
    if _shows_reversal(flow, has_body):
        level = -REVERSED * flow.peak_speed
        reversal = filters.iso_surface(domain, at(domain.base_flow["u"]), level, whole)
    if has_body:
        box = np.where(np.isnan(body), whole, body)
        points = box.T if reversal is None else np.vstack([box.T, reversal.points])
        box = np.column_stack([points.min(axis=0), points.max(axis=0)])
        box = np.clip(box + 0.15 * np.nanmax(np.ptp(body, axis=1)) * np.array([-1, 1]), whole[:, :1], whole[:, 1:])
    scene = Scene(box, may_stretch=not has_body)
    add_walls(scene, domain)
    scene.add_surface(reversal, BLUE)
    return scene
