"""Lay out a figure of fields in a volume, with a column for each mode: as a slice, or as iso-surfaces."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch as Swatch

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.model.volume import Field, extent, pieces, real_part, surface_cells
from randres_hpc.results.plots import colours, style
from randres_hpc.results.plots.boundary import unrolled
from randres_hpc.results.plots.panels import Redraw, add_colour_bar
from randres_hpc.results.plots.sheet import ISO, Column, Shown, sheet
from randres_hpc.results.plots.volume import filters, focus
from randres_hpc.results.plots.volume.focus import Sample
from randres_hpc.results.plots.volume.scene import BLUE, ORANGE, RED, Scene
from randres_hpc.results.plots.volume.slices import Cut, Plane, boundary_cut, is_complex, volume_cut

_LEVEL = 0.35  # of the colour scale's limit
_FAINT = 0.05
_STRONG = 0.4  # of that limit
_LEAST_LIMIT = (
    0.25  # of the limit in the volume: on a scale of its own, the noise in a nodal plane would pass for a mode
)


@dataclass(frozen=True, eq=False)
class VolumeColumn:
    """What is shown of one mode: its fields by the titles of their panels. A real field is a magnitude."""

    fields: dict[str, Field]
    sample: Sample
    boundaries: tuple[tuple[str, np.ndarray], ...] = ()  # if the mode lies on them


def volume_sheet(
    domain: Domain, columns: Sequence[VolumeColumn], title: str, shown: Shown, guide: Field | None = None
) -> tuple[Figure, list[Redraw]]:
    """A slice is framed and cut where each column is strong or, with a `guide`, where that field is."""
    box = None if shown.view is None else _box_of(domain, shown.view)
    if shown.plane in (None, ISO):
        return _iso_sheet(domain, columns, box, title, shown), []
    plane = Plane.named(str(shown.plane))
    if shown.level is not None or shown.camera is not None:
        raise InputError("a level and a camera are for iso-surfaces, not for a plane: leave them out")
    if box is None and guide:
        (frame,) = focus.frames(domain, [(columns[0].sample, columns[0].sample.energy([guide]))])
        box = focus.widened(frame, extent(domain), 0.2)
    cuts = [
        _cut(domain, each, _placed(domain, each, plane, [guide] if guide else [*each.fields.values()]))
        for each in columns
    ]
    return sheet(cuts, title, None if box is None else box[plane.axes].ravel().tolist())


def _box_of(domain: Domain, view: Sequence[float]) -> np.ndarray:
    """With four numbers it spans all z."""
    box = np.reshape(view, (-1, 2)).astype(float) if len(view) in (4, 6) else np.zeros((1, 2))
    if not (np.isfinite(box).all() and (box[:, 0] < box[:, 1]).all()):
        raise InputError(f"the view is {list(view)}: give X0 X1 Y0 Y1, and perhaps Z0 Z1, each pair in rising order")
    whole = extent(domain)
    box = np.vstack([box, whole[len(box) :]])
    if ((box[:, 0] >= whole[:, 1]) | (box[:, 1] <= whole[:, 0])).any():
        raise InputError(f"the view {list(view)} misses the mesh: choose one within {whole.ravel().round(6).tolist()}")
    return box


def _placed(domain: Domain, column: VolumeColumn, plane: Plane, fields: Sequence[Field]) -> Plane:
    """Through the middle of the body or the mesh if each of these fields is strong there, and else through the peak."""
    if plane.place is not None:
        return plane
    middle = plane.at(focus.middle(domain)[plane.normal])
    with suppress(InputError):  # it may miss a boundary
        _, values = _section(domain, column, middle, {str(number): field for number, field in enumerate(fields)})
        pairs = zip(values.values(), fields, strict=True)
        if all(abs(there.real).max() >= _STRONG * column.sample.limit(field) for there, field in pairs):
            return middle
    energies = [column.sample.energy([real_part(field)]) for field in fields]
    return plane.at(focus.peak_place(column.sample, energies, plane.normal))


def _section(domain: Domain, column: VolumeColumn, plane: Plane, fields: dict[str, Field]) -> Cut:
    if column.boundaries:
        return boundary_cut(domain, plane, column.boundaries, fields)
    return volume_cut(domain, plane, fields)


def _cut(domain: Domain, column: VolumeColumn, plane: Plane) -> Column:
    fields = {f"{title},  {plane}": field for title, field in column.fields.items()}
    grid, values = _section(domain, column, plane, fields)
    if grid.pieces:
        return Column(*unrolled(grid, values))
    least = {title: _LEAST_LIMIT * column.sample.limit(field) for title, field in fields.items()}
    return Column(grid, values, least_limits=least)


def _iso_sheet(
    domain: Domain, columns: Sequence[VolumeColumn], view: np.ndarray | None, title: str, shown: Shown
) -> Figure:
    if shown.level is not None and not 0 < shown.level < 1:
        raise InputError(f"the level is {shown.level:g}: give a share of the largest value, between 0 and 1")
    levels = {field: _level(domain, each, field, shown.level) for each in columns for field in each.fields.values()}
    shown_cells = [
        np.max([each.sample.reaching(field, levels[field]) for field in each.fields.values()], axis=0)
        for each in columns
    ]
    frames = focus.frames(domain, [(each.sample, cells) for each, cells in zip(columns, shown_cells, strict=True)])
    boxes = frames if view is None else [view] * len(columns)
    may_stretch = bool(np.isnan(focus.body_box(domain)).all())  # never distort a body
    width = style.PAGE_WIDTH if len(columns) > 1 else 1.15 * style.COLUMN_WIDTH
    widths = np.array([np.clip(1 / Scene(box, shown.camera, may_stretch).shape, 1, 2.5) for box in boxes])
    bars = sum(bool(column.boundaries) for column in columns)
    height, rows = (width - 0.5 * len(columns) - 0.8 * bars) / widths.sum(), max(len(each.fields) for each in columns)
    figure, axes = style.new_figure(width, rows * (height + 0.6) + 0.3, rows, len(columns), width_ratios=widths)
    for column, box, panels in zip(columns, boxes, axes.T, strict=True):
        for panel, (name, field) in zip(panels, column.fields.items(), strict=False):
            scene = Scene(box, shown.camera, may_stretch)
            if column.boundaries:
                _paint_boundary(panel, scene, domain, column, field)
            else:
                _add_iso_surfaces(panel, scene, domain, field, levels[field])
            scene.draw(panel)
            panel.set_title(name, pad=4 if column.boundaries else 15)
        for panel in panels[len(column.fields) :]:
            panel.remove()
    figure.suptitle(title)
    return figure


def _level(domain: Domain, column: VolumeColumn, field: Field, share: float | None) -> float:
    """The usual one ignores spikes, and is lowered if the real part is small. On a boundary it only frames."""
    sample = column.sample
    if column.boundaries:
        level = _FAINT * sample.limit(field)
    elif share is None:
        level = _LEVEL * min(sample.limit(field), sample.size(real_part(field)).max())
    else:
        level = share * max(abs(field(own).real).max() for piece in pieces(domain.cells) for own in piece.values())
    return float(f"{level:.2g}")


def _add_iso_surfaces(axes: Any, scene: Scene, domain: Domain, field: Field, level: float) -> None:
    scene.add_boundary(filters.of_faces(domain, surface_cells(*domain.wall_faces.values())))
    levels = {level: RED, -level: BLUE} if is_complex(field) else {level: ORANGE}
    for value, colour in levels.items() if level else ():
        scene.add_surface(filters.iso_surface(domain, field, value, scene.box), colour)
    swatches = [Swatch(color=colour, label=style.number(value)) for value, colour in levels.items()]
    look = {"fontsize": 8, "handlelength": 0.8, "handletextpad": 0.4, "borderaxespad": 0, "borderpad": 0.2}
    legend = axes.legend(handles=swatches, ncol=2, loc="lower center", bbox_to_anchor=(0.5, 1), **look)
    legend.set_in_layout(False)


def _paint_boundary(axes: Any, scene: Scene, domain: Domain, column: VolumeColumn, field: Field) -> None:
    painted, scale = dict(column.boundaries), colours.signed(column.sample.limit(field))
    others = [_without(faces, painted.get(name)) for name, faces in domain.wall_faces.items()]
    scene.add_boundary(filters.of_faces(domain, surface_cells(*others)))
    scene.add_boundary(filters.of_faces(domain, surface_cells(*painted.values()), [real_part(field)]), scale)
    add_colour_bar(axes, scale, [1.12, 0.15, 0.03, 0.7])


def _without(faces: np.ndarray, others: np.ndarray | None) -> np.ndarray:
    return faces if others is None else faces[~np.isin(faces, others).all(axis=1)]
