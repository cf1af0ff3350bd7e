"""Lay out a figure of fields in a volume, with a column for each mode: as a slice, or as iso-surfaces."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.figure import Figure

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.model.volume import Field, extent, real_part
from randres_hpc.results.plots.boundary import unrolled
from randres_hpc.results.plots.panels import Redraw
from randres_hpc.results.plots.sheet import ISO, Column, Shown, sheet
from randres_hpc.results.plots.volume import focus
from randres_hpc.results.plots.volume.column import VolumeColumn
from randres_hpc.results.plots.volume.iso_surfaces import iso_sheet
from randres_hpc.results.plots.volume.slices import Cut, Plane, boundary_cut, volume_cut

_STRONG = 0.4  # of the colour scale's limit
_LEAST_LIMIT = (
    0.25  # of the limit in the volume: on a scale of its own, the noise in a nodal plane would pass for a mode
)


def volume_sheet(
    domain: Domain, columns: Sequence[VolumeColumn], title: str, shown: Shown, guide: Field | None = None
) -> tuple[Figure, list[Redraw]]:
    """A slice is framed and cut where each column is strong or, with a `guide`, where that field is."""
    box = None if shown.view is None else _box_of(domain, shown.view)
    if shown.plane in (None, ISO):
        return iso_sheet(domain, columns, box, title, shown), []
    plane = Plane.named(str(shown.plane))
    if shown.level is not None or shown.camera is not None:
        raise InputError("a level and a camera are for iso-surfaces, not for a plane: leave them out")
    if box is None and guide:
        (frame,) = focus.frames(domain, [focus.holding(columns[0].sample, columns[0].sample.energy([guide]))])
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
