"""Reduce a mesh that is one cell thick to a plane: a slab between two planes, or a wedge about an axis."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.naming.headers import Header, parse_headers
from randres_hpc.flow.mean.naming.matching import find
from randres_hpc.flow.mean.settings import ABSENT, MeanFlowSettings
from randres_hpc.formats.cells.kinds import ReferenceCell
from randres_hpc.formats.cells.one_layer import Wedge, find_wedge, nodes_in_use, slab_faces
from randres_hpc.formats.fields.zone import Zone, ragged_cells
from randres_hpc.reporter import Reporter

_ROUND_OFF = 1e-6  # of a plane's extent


def flattened(
    zones: list[Zone], settings: MeanFlowSettings, axisymmetric: bool, report: Reporter
) -> tuple[list[Zone], MeanFlowSettings]:
    """The zones with each slab or wedge as its first face, and the settings with the names of a wedge's axes."""
    flat, notes = [], []
    for zone in zones:
        headers = parse_headers(zone.centred | zone.nodal)
        names = _coordinates(zone, headers)
        if not names:
            flat.append(zone)
            continue
        points = np.stack([zone.nodal[name].real.ravel() for name in names], axis=-1).astype(float)
        zone.require_nodes(len(points))
        corners = points[nodes_in_use(len(points), zone.corners)] if zone.cells else points
        if wedge := find_wedge(corners):
            if not axisymmetric:
                raise InputError(
                    f"it is {wedge}, which stands for an axisymmetric flow: set flow.axisymmetric = true, or "
                    "mean.revolve on a three-dimensional grid"
                )
            notes.append(f"it is {wedge}, and is taken as axial, radial and azimuthal components on one face")
            settings = replace(settings, x=settings.x or names[wedge.axis], y=settings.y or names[wedge.radial_axis])
            zone = _of_wedge(_in_cylindrical(zone, headers, names, points, wedge), points, wedge)
        elif zone.cells and not zone.corners_in_order:
            given = {
                find(name, headers, "a coordinate") for name in (settings.x, settings.y) if name not in (None, ABSENT)
            }
            zone = _of_slab(zone, points, corners, [axis for axis in (2, 1, 0) if names[axis] not in given])
        flat.append(zone)
    for note in dict.fromkeys(notes):
        report(f"mean flow: {note}")
    return flat, settings


def _coordinates(zone: Zone, headers: Mapping[str, Header]) -> list[str]:
    """The names of x, y and z, if the zone has them and all three vary."""
    names = [name for name in zone.nodal if headers[name].quantity == "position" and headers[name].direction in "xyz"]
    names.sort(key=lambda name: headers[name].direction)
    if [headers[name].direction for name in names] != list("xyz"):
        return []
    arrays = [zone.nodal[name].real for name in names]
    if len({values.shape for values in arrays}) > 1 or not (arrays[0].size and np.isfinite(arrays).all()):
        return []
    extents = [np.ptp(values.astype(float)) for values in arrays]
    return names if min(extents) > (_ROUND_OFF * max(extents) if zone.corners_in_order else 0) else []


def _in_cylindrical(
    zone: Zone, headers: Mapping[str, Header], coordinates: list[str], points: np.ndarray, wedge: Wedge
) -> Zone:
    """Radial components take the names of those along the wedge's radial axis, and azimuthal ones the third."""
    slots = [wedge.axis, wedge.radial_axis, 3 - wedge.axis - wedge.radial_axis]
    shape = zone.nodal[coordinates[0]].shape

    def turned(arrays: dict[str, np.ndarray], at: np.ndarray | None) -> dict[str, np.ndarray]:
        vectors: dict[str, dict[int, str]] = defaultdict(dict)
        for name in arrays.keys() - coordinates:
            if (header := headers[name]).component and (at is None or arrays[name].shape == shape):
                vectors[header.vector]["xyzuvw".index(header.component) % 3] = name
        arrays = dict(arrays)
        for names in ([parts[slot] for slot in range(3)] for parts in vectors.values() if len(parts) == 3):
            parts = wedge.cylindrical(np.stack([arrays[name].real for name in names], axis=-1), at)
            arrays |= {names[slot]: parts[..., k] for k, slot in enumerate(slots)}
        return arrays

    coordinate_values = [*wedge.flattened(points).T, np.zeros(len(points))]
    moved = {coordinates[slot]: values.reshape(shape) for slot, values in zip(slots, coordinate_values, strict=True)}
    return replace(
        zone, nodal=turned(zone.nodal, points.reshape(*shape, 3)) | moved, centred=turned(zone.centred, None)
    )


def _of_wedge(zone: Zone, points: np.ndarray, wedge: Wedge) -> Zone:
    first, second = wedge.faces(points)
    if zone.cells:
        number = wedge.node_numbers(points)
        is_kept = number == np.arange(len(points))
        if face := _first_face(replace(zone, cells=[number[block] for block in zone.cells]), first & is_kept, second):
            return face
    elif (first | second).all():
        # A structured grid keeps both faces, which now coincide.
        return replace(zone, nodal=_rows(zone.nodal, first), centred=_rows(zone.centred, first))
    raise InputError(f"it is {wedge}, but more than one cell thick: average it round the axis, and save one plane")


def _of_slab(zone: Zone, points: np.ndarray, corners: np.ndarray, axes: list[int]) -> Zone:
    for axis in axes:
        first, second = slab_faces(points, corners, axis)
        if first.sum() == second.sum() and (face := _first_face(zone, first, second)):
            return face
    return zone


def _rows(arrays: dict[str, np.ndarray], kept: np.ndarray, count: int | None = None) -> dict[str, np.ndarray]:
    """Of the arrays that have `count` rows."""
    shape = (len(kept) if count is None else count,)
    return {name: values[kept] if values.shape == shape else values for name, values in arrays.items()}


def _first_face(zone: Zone, first: np.ndarray, second: np.ndarray) -> Zone | None:
    """The nodes and the cells' faces on the first of two surfaces. None unless one layer of cells lies between them."""
    cells = zone.cells or []
    starts = np.cumsum([0, *map(len, cells)])
    linear, curved = [np.zeros((0, 3), np.int64)], []
    for number, (block, corners) in enumerate(zip(cells, zone.corners, strict=True)):
        cell = starts[number] + np.arange(len(block))
        apex = np.where(first[corners] | second[corners], -1, corners)
        centre = apex.max(axis=1)
        is_split = centre >= 0
        spans = first[corners].any(axis=1) & second[corners].any(axis=1)
        if ((apex >= 0) & (apex != centre[:, None])).any() or not (spans | is_split).all():
            return None
        if number in zone.references:
            if is_split.any():
                return None
            curved += _curved_faces(block, cell, zone.references[number], first, second)
        else:
            # The pyramids and tetrahedra about an added centre are parts of one polyhedron.
            whole = np.where(is_split, starts[-1] + centre, cell)
            rows = np.stack(np.broadcast_arrays(whole[:, None], block, cell[:, None]), axis=-1)
            linear.append(rows[first[block]])
    polygons, owners = _polygons(np.concatenate(linear), first & second)
    blocks = [*polygons, *(nodes for nodes, _, _ in curved)]
    if not blocks or not all(first[block].all() for block in blocks):
        return None
    owners, renumbered = np.concatenate([owners, *(cell for _, cell, _ in curved)]), np.cumsum(first) - 1
    return replace(
        zone,
        nodal=_rows(zone.nodal, first),
        centred=_rows(zone.centred, owners, starts[-1]),
        polyhedra=None,
        cells=[renumbered[block] for block in blocks],
        references={len(polygons) + k: reference for k, (_, _, reference) in enumerate(curved)},
    )


def _polygons(rows: np.ndarray, on_axis: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """From rows (polyhedron, node, cell): blocks of the polyhedra's faces, and a cell of each face."""
    rows = rows[np.unique(rows[:, 0] * len(on_axis) + rows[:, 1], return_index=True)[1]]
    rows = rows[np.isin(rows[:, 0], rows[~on_axis[rows[:, 1]], 0])]
    _, starts, counts = np.unique(rows[:, 0], return_index=True, return_counts=True)
    blocks, order = ragged_cells(rows[:, 1], counts)
    return blocks, rows[starts[order], 2]


def _curved_faces(
    block: np.ndarray, cells: np.ndarray, reference: ReferenceCell, first: np.ndarray, second: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray, ReferenceCell]]:
    """For each face of the reference cell: its nodes, and the cells in which it lies on the first surface."""
    faces = []
    for numbers, face in reference.faces():
        corners = block[:, numbers[: face.corners]]
        if (is_on := first[corners].all(axis=1) & ~second[corners].all(axis=1)).any():
            faces.append((block[is_on][:, numbers], cells[is_on], face))
    return faces
