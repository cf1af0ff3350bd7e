"""What a case's grid takes from its mean flow: its cells, or its scale and place; and what the mean flow takes back."""

from collections.abc import Mapping

import numpy as np

from randres_hpc.errors import InputError, naming
from randres_hpc.flow.mean.field import MeanFlow
from randres_hpc.flow.mean.own_cells import own_cells
from randres_hpc.flow.mean.parts import Survey
from randres_hpc.flow.mean.sampling import MeanData
from randres_hpc.flow.mean.volume import MeanVolume
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.unstructured.from_data import data_geometry, with_curves
from randres_hpc.flow.mesh.unstructured.geometry import UnstructuredGeometry
from randres_hpc.flow.mesh.volume.building import volume_geometry
from randres_hpc.flow.mesh.volume.geometry import VolumeGeometry
from randres_hpc.flow.settings import FlowCase
from randres_hpc.parallel.linalg.rows import computed_on_root
from randres_hpc.parallel.runtime.together import on_root, together
from randres_hpc.reporter import Reporter

_FITS, _BETTER = 0.25, 2.0  # the least overlap with the data that counts; its least ratio to the other reading's
_LOW_SIDES = ("left", "bottom", "front")


def own_geometry(
    case: FlowCase, mean: MeanFlow | MeanVolume, conditions: Mapping[str, str], report: Reporter
) -> UnstructuredGeometry | VolumeGeometry:
    """Of the mean flow's own cells."""
    with naming(mean.path):
        if isinstance(mean, MeanVolume):
            if case.grid.z:
                raise InputError("it is three-dimensional already: remove grid.z and grid.dz, or set grid.kind")
            case.require_axes(3)
            periodic = [axis for axis, side in enumerate(_LOW_SIDES) if conditions.get(side) == "periodic"]
            if solid := own_cells(mean, periodic, report):
                report("grid: the mean flow fills a volume, so its own cells are a three-dimensional grid")
                return volume_geometry(*solid, {}, conditions, report, mean.is_at_rest)
        elif cells := mean.cells:
            blocks, curves = cells.for_degree(case.grid.degree)
            plane = data_geometry(cells.points, blocks, mean.is_at_rest, conditions, case.flow.axisymmetric, report)
            return with_curves(plane, curves)
    raise InputError(
        f"{mean.path} has neither one structured grid nor cells: set grid.kind to the grid to interpolate to, "
        'or to "mesh" with the mesh that it was computed on'
    )


def placed_with(mean: MeanFlow | MeanVolume, points: np.ndarray, report: Reporter) -> np.ndarray:
    """The points [..., axis] of `grid.file`, scaled and placed as the mean flow's are if the two share coordinates."""
    settings, axes = mean.settings, points.shape[-1]
    if not np.isfinite(points).all():
        return points
    flipped = np.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, 3 - axes)]) * [settings.sign(axis) for axis in "xyz"]
    moved = settings.placed_in_volume(flipped)[..., :axes]
    if settings.moves_grid is None:
        as_it_is, as_moved = (_overlap(*extents(mean, own.reshape(-1, axes))) for own in (points, moved))
        if as_moved > max(_FITS, _BETTER * as_it_is):
            report(
                "grid.file has the extent of the mean flow's file, so [mean] scales and places it too "
                "(mean.moves_grid = false keeps it as it is)"
            )
            return moved
    return moved if settings.moves_grid else points


def extents(mean: MeanFlow | MeanVolume, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The boxes [(low, high), axis] of the data and of these places, along the axes on which the data depends."""
    own = mean.depended_on(places)
    return mean.depended_on(mean.ranges.box), np.array([own.min(axis=0), own.max(axis=0)])


def _overlap(one: np.ndarray, other: np.ndarray) -> float:
    """The volume of two boxes' intersection over that of the box around both."""
    lows, highs = np.array([one[0], other[0]]), np.array([one[1], other[1]])
    return float(np.prod((highs.min(axis=0) - lows.max(axis=0)).clip(min=0) / (highs.max(axis=0) - lows.min(axis=0))))


def state_in_volume(mean: MeanData | None, nodes: Ownership, report: Reporter) -> np.ndarray:
    """The state at this rank's nodes, from its own part of the file or else the first rank's `mean`. Collective."""
    comm, places = nodes.comm, nodes.mesh.positions[nodes.own]
    survey = on_root(comm, lambda: Survey.of(mean) if comm.size > 1 and isinstance(mean, MeanVolume) else None)

    def from_whole(places: np.ndarray) -> np.ndarray:
        assert mean is not None
        return mean.on_grid(places, np.ones(len(places), bool), report)

    if not (survey and survey.has_parts):
        return nodes.nodal(computed_on_root(comm, places, from_whole))
    report.once("mean flow: each rank reads the part that its nodes need")
    with together(comm):
        part = mean or survey.load(places)
    return nodes.nodal(part.at(places, report, comm.allgather))
