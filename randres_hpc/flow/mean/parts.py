"""A part of a mean flow in a volume, for a rank that has only a part of the mesh.

One rank loads and checks the whole. Its `Survey` holds all that was decided, so every part is read alike. A part is a
block of a structured grid in HDF5, XDMF or .npz, or some pieces of a .pvtu. Any other file is read whole.
"""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

from randres_hpc.errors import naming
from randres_hpc.flow.mean.interpolation.seams import seam_of
from randres_hpc.flow.mean.interpolation.tricubic import TricubicInterpolant
from randres_hpc.flow.mean.layout.arranged import concatenated, split
from randres_hpc.flow.mean.layout.masks import masked, with_marks
from randres_hpc.flow.mean.layout.volumes import arrange_volume, as_rectilinear, fills_volume
from randres_hpc.flow.mean.layout.zones import chosen_zones
from randres_hpc.flow.mean.naming.matching import fields
from randres_hpc.flow.mean.noise import smoothed_volume, smoothing_passes
from randres_hpc.flow.mean.units.state import primitive_state
from randres_hpc.flow.mean.volume import MeanVolume
from randres_hpc.flow.mean.volume_zone import prepare_volume
from randres_hpc.formats.fields.stored import StoredArray
from randres_hpc.formats.fields.vtk import read_vtk_pieces
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.formats.loading.flows import read_zones
from randres_hpc.reporter import Reporter

_STENCIL = 4  # cells: no value depends on points farther away


def _gaps(boxes: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The distances of boxes [k, (low, high), 3] from one."""
    return np.linalg.norm(np.maximum(boxes[:, 0] - box[1], box[0] - boxes[:, 1]).clip(min=0), axis=1)


@dataclass(frozen=True)
class _Line:
    """One index of a structured grid."""

    boxes: np.ndarray  # [layer of cells, (low, high), 3]
    knots: np.ndarray
    span: np.ndarray  # from the first layer to the last
    is_ring: bool

    def window(self, box: np.ndarray, halo: int, periods: np.ndarray) -> slice:
        gaps = _gaps(self.boxes, box)
        near = np.flatnonzero(gaps <= gaps.min())
        start, stop = near[0] - halo, near[-1] + 2 + halo
        misses = np.linalg.norm(abs(periods) - abs(self.span), axis=1)
        has_seam = self.is_ring or (misses < np.linalg.norm(self.span)).any()
        if has_seam and (start < 0 or stop > self.knots.size):
            return slice(0, self.knots.size)
        return slice(max(start, 0), min(stop, self.knots.size))


@dataclass(frozen=True)
class Survey:
    """Small enough to be sent to every rank."""

    mean: MeanVolume  # without its zones
    halo: int  # of cells round a part
    is_rectilinear: bool  # whether its cells were found to be a grid
    lines: tuple[_Line, ...] = ()
    # Of each variable: its array, and the index of the grid along each axis of that.
    arrays: tuple[tuple[str, StoredArray, list[int]], ...] = ()
    pieces: tuple[tuple[Path, np.ndarray], ...] = ()  # each file, and the box of the points that depend on it

    @classmethod
    def of(cls, mean: MeanVolume) -> "Survey":
        zone, source, settings = mean.zones[0], mean.sources[0], mean.settings
        is_filled = any(zone.filled for zone in mean.zones)
        halo = _STENCIL * (1 + smoothing_passes(settings.smooth)) + is_filled * (_STENCIL + settings.fill_holes)
        settings = replace(settings, fill_holes=settings.fill_holes * is_filled)
        if zone.layout.order and len(mean.zones) == 1:
            settings = replace(settings, first_axis=zone.layout.order)  # type: ignore[arg-type]
        reading = replace(mean.reading, arrays={}, report=Reporter(), settings=settings)
        bare = replace(mean, zones=[], sources=[], reading=reading, settings=settings, whole=mean.ranges)
        survey = cls(bare, halo, any(not zone.layout.mesh for zone in mean.zones))
        if len(mean.zones) > 1:
            return survey
        if source.pieces and source.cells:
            return replace(survey, pieces=_piece_boxes(source, mean, halo))
        names = {*reading.names.values(), *mean.masks, *mean.scalings}
        if not (isinstance(zone.interpolant, TricubicInterpolant) and names <= source.stored.keys()):
            return survey
        of_field = ["xyz".index(axis) for axis in zone.layout.order or "xyz"]
        indices = {reading.names[axis]: [k] for k, axis in enumerate("xyz") if zone.layout.over_axes}
        arrays = tuple((name, source.stored[name], indices.get(name, of_field)) for name in sorted(names))
        if any(len(array.shape) != len(along) for _, array, along in arrays):
            return survey
        return replace(survey, lines=_lines(zone.interpolant), arrays=arrays)

    @property
    def has_parts(self) -> bool:
        return bool(self.lines or self.pieces)

    def load(self, places: np.ndarray) -> MeanVolume:
        """The part that gives the whole's values in the box round these places [point, 3]. Not collective.

        It has the variables that the case uses. Deep inside a hole, the nearest value may be another.
        """
        mean, reading, knots = self.mean, self.mean.reading, None
        box = np.array([places.min(axis=0), places.max(axis=0)]) if len(places) else mean.ranges.box[[0, 0]]
        box = box.clip(*mean.ranges.box)
        if self.lines:
            windows = [line.window(box, self.halo, mean.periods) for line in self.lines]
            knots = tuple(line.knots[window] for line, window in zip(self.lines, windows, strict=True))
            sources = [Zone({name: self._block(array, along, windows) for name, array, along in self.arrays})]
        elif self.pieces:
            boxes = np.array([own for _, own in self.pieces])
            turns = product((-1, 0, 1), repeat=len(mean.periods))
            gaps = np.min([_gaps(boxes, box + np.array(turn) @ mean.periods) for turn in turns], axis=0)
            sources = [
                read_vtk_pieces([path for (path, _), gap in zip(self.pieces, gaps, strict=True) if gap <= gaps.min()])
            ]
        else:
            stored = read_zones(mean.path, [*reading.names.values(), *mean.masks, *mean.scalings])
            sources = chosen_zones(stored, mean.settings.zones, Reporter())
            sources = [zone for zone in sources if fills_volume(zone, mean.settings)]
        with naming(mean.path):
            layouts = [arrange_volume(with_marks(zone, mean.masks), reading.names, mean.settings) for zone in sources]
            if self.is_rectilinear:
                layouts = [
                    as_rectilinear(each, sparsest=0) if self.pieces else as_rectilinear(each) for each in layouts
                ]
            layouts = [masked(layout, mean.masks) for layout in layouts]
            variables = {part: concatenated(layouts, name) for part, name in fields(reading.names).items()}
            states = split(layouts, primitive_state(variables, reading)[0])
            zones = [prepare_volume(*pair, mean.settings, knots) for pair in zip(layouts, states, strict=True)]
        if not (zones := [zone for zone in zones if zone.shares.any()]):  # all inside a body
            return self.load(mean.ranges.box)
        if mean.settings.smooth:
            zones = [smoothed_volume(zone, mean.settings.smooth, Reporter()) for zone in zones]
        return replace(mean, zones=zones)

    def _block(self, array: StoredArray, along: list[int], windows: list[slice]) -> np.ndarray:
        """An array of the nodes round cell-centred values has one more layer."""
        spare = [size - self.lines[k].knots.size for size, k in zip(array.shape, along, strict=True)]
        return array[
            tuple(slice(windows[k].start, windows[k].stop + more) for k, more in zip(along, spare, strict=True))
        ].read()


def _lines(interpolant: TricubicInterpolant) -> tuple[_Line, ...]:
    found = []
    for axis, knots in enumerate(interpolant.knots):
        layers = np.moveaxis(interpolant.grid, axis, 0)
        low, high = layers.min(axis=(1, 2)), layers.max(axis=(1, 2))
        boxes = np.stack([np.minimum(low[1:], low[:-1]), np.maximum(high[1:], high[:-1])], axis=1)
        is_ring = seam_of(layers, np.zeros((1, 3))) is not None
        found.append(_Line(boxes, knots, (layers[-1] - layers[0]).mean(axis=(0, 1)), is_ring))
    return tuple(found)


def _piece_boxes(source: Zone, mean: MeanVolume, halo: int) -> tuple[tuple[Path, np.ndarray], ...]:
    names, settings, blocks = mean.reading.names, mean.settings, source.corners
    points = np.stack([settings.sign(axis) * source.nodal[names[axis]].astype(float) for axis in "xyz"], axis=-1)
    paths = list(dict.fromkeys(path for path, _ in source.pieces))
    of_point = np.repeat([paths.index(path) for path, _ in source.pieces], [count for _, count in source.pieces])
    of_cell, each = np.concatenate([of_point[block[:, 0]] for block in blocks]), np.arange(len(paths))
    boxes = np.empty((len(paths), 2, 3))
    for axis, along in enumerate(settings.placed_in_volume(points).T):
        widths = np.concatenate([np.ptp(along[block], axis=1) for block in blocks])
        margin = halo * np.array(ndimage.maximum(widths, of_cell, each))
        boxes[:, 0, axis] = ndimage.minimum(along, of_point, each) - margin
        boxes[:, 1, axis] = ndimage.maximum(along, of_point, each) + margin
    return tuple(zip(paths, boxes, strict=True))
