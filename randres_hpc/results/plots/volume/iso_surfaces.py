"""A figure of iso-surfaces with the walls. A mode on a boundary is painted on it."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch as Swatch

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.model.volume import Field, extent, pieces, positions, real_part, surface_cells
from randres_hpc.results.plots import colours, style
from randres_hpc.results.plots.panels import add_colour_bar
from randres_hpc.results.plots.sheet import Shown
from randres_hpc.results.plots.volume import filters, focus
from randres_hpc.results.plots.volume.column import VolumeColumn
from randres_hpc.results.plots.volume.scene import BLUE, CAMERA, ORANGE, RED, Scene, directions
from randres_hpc.results.plots.volume.slices import is_complex

_LEVEL = 0.35  # of the colour scale's limit
_FAINT = 0.05  # of it: a boundary is framed where the mode is stronger


class _Panel:
    """One field, with its surfaces in the box that holds nearly all of them, or else in a given one."""

    def __init__(self, domain: Domain, column: VolumeColumn, field: Field, share: float | None, view: Any) -> None:
        self.column, self.field = column, field
        level = _FAINT * column.sample.limit(field) if column.boundaries else _level(domain, column, field, share)
        self.levels = {level: RED, -level: BLUE} if is_complex(field) else {level: ORANGE}
        self.box = focus.holding(column.sample, column.sample.reaching(field, level)) if view is None else view
        drawn = {} if column.boundaries or not level else self.levels
        whole = extent(domain) if view is None else view
        self.surfaces = {colour: filters.iso_surface(domain, field, value, whole) for value, colour in drawn.items()}
        if view is None and (points := [patch.points for patch in self.surfaces.values() if patch]):
            # The cells that gave the box may be far larger than what they hold.
            inside = np.clip(np.concatenate(points), *self.box.T)
            self.box = np.column_stack([inside.min(axis=0), inside.max(axis=0)])

    def draw(self, axes: Any, scene: Scene, domain: Domain) -> None:
        painted = dict(self.column.boundaries)
        add_walls(scene, domain, but=painted)
        if painted:
            scale = colours.signed(self.column.sample.limit(self.field))
            patch = filters.of_faces(domain, surface_cells(*painted.values()), [real_part(self.field)])
            for from_outside in (False, True):
                scene.add_boundary(patch, scale, from_outside)
            add_colour_bar(axes, scale, [1.12, 0.15, 0.03, 0.7])
        else:
            for colour, patch in self.surfaces.items():
                scene.add_surface(patch, colour)
            swatches = [Swatch(color=colour, label=style.number(value)) for value, colour in self.levels.items()]
            look = {"fontsize": 8, "handlelength": 0.8, "handletextpad": 0.4, "borderaxespad": 0, "borderpad": 0.2}
            legend = axes.legend(handles=swatches, ncol=2, loc="lower center", bbox_to_anchor=(0.5, 1), **look)
            legend.set_in_layout(False)
        scene.draw(axes)


def iso_sheet(
    domain: Domain, columns: Sequence[VolumeColumn], view: np.ndarray | None, title: str, shown: Shown
) -> Figure:
    if shown.level is not None and not 0 < shown.level < 1:
        raise InputError(f"the level is {shown.level:g}: give a share of the largest value, between 0 and 1")
    panels = [[_Panel(domain, each, field, shown.level, view) for field in each.fields.values()] for each in columns]
    frames = focus.frames(domain, [focus.around([panel.box for panel in own]) for own in panels])
    boxes = frames if view is None else [view] * len(columns)
    may_stretch = not focus.has_body(domain)  # never distort a body
    width = style.PAGE_WIDTH if len(columns) > 1 else 1.15 * style.COLUMN_WIDTH
    cameras = [_camera(domain, column) if shown.camera is None else shown.camera for column in columns]
    scenes = [partial(Scene, box, camera, may_stretch) for box, camera in zip(boxes, cameras, strict=True)]
    widths = np.array([np.clip(1 / scene().shape, 1, 2.5) for scene in scenes])
    bars = sum(bool(column.boundaries) for column in columns)
    height, rows = (width - 0.5 * len(columns) - 0.8 * bars) / widths.sum(), max(map(len, panels))
    figure, axes = style.new_figure(width, rows * (height + 0.6) + 0.3, rows, len(columns), width_ratios=widths)
    for column, scene, own, places in zip(columns, scenes, panels, axes.T, strict=True):
        for panel, name, place in zip(own, column.fields, places, strict=False):
            panel.draw(place, scene(), domain)
            place.set_title(name, pad=4 if column.boundaries else 15)
        for place in places[len(own) :]:
            place.remove()
    figure.suptitle(title)
    return figure


def add_walls(scene: Scene, domain: Domain, but: dict[str, np.ndarray] | None = None) -> None:
    """A body is drawn from within too, since the mesh's edge may cut it open."""
    bodies = focus.bodies(domain)
    for name, faces in domain.wall_faces.items():
        if but and name in but:
            faces = faces[~np.isin(faces, but[name]).all(axis=1)]
        patch = filters.of_faces(domain, surface_cells(faces))
        for from_outside in {False, name in bodies}:
            scene.add_boundary(patch, from_outside=from_outside)


def _camera(domain: Domain, column: VolumeColumn) -> Sequence[float]:
    """The usual one, unless a mode on a body lies on its far side."""
    if not set(dict(column.boundaries)) & set(focus.bodies(domain)):
        return CAMERA
    corners = positions(domain, column.sample.corners[:, :4])
    normals = np.cross(corners[:, 3] - corners[:, 1], corners[:, 2] - corners[:, 0])  # into the fluid
    energy = column.sample.energy(column.fields.values()) / np.linalg.norm(normals, axis=1).clip(1e-300)
    azimuth, elevation = CAMERA
    cameras = list(product((azimuth, -azimuth, 180 - azimuth, 180 + azimuth), (elevation, -elevation)))
    seen = np.array([energy @ np.maximum(normals @ directions(camera)[2], 0) for camera in cameras])
    return cameras[np.argmax(seen >= 0.5 * seen.max())]


def _level(domain: Domain, column: VolumeColumn, field: Field, share: float | None) -> float:
    """The usual one ignores spikes, and is lowered if the real part is small."""
    if share is None:
        level = _LEVEL * min(column.sample.limit(field), column.sample.size(real_part(field)).max())
    else:
        level = share * max(abs(field(own).real).max() for piece in pieces(domain.cells) for own in piece.values())
    return float(f"{level:.2g}")
