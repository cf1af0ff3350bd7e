"""Flow fields in VTK files, legacy or XML: a zone for each data set that `meshes.vtk` parses."""

from itertools import product
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from randres_hpc.errors import InputError, naming
from randres_hpc.formats.cells.kinds import VTK_SHAPES, vtk_reference, with_edges_as_placed
from randres_hpc.formats.fields.zone import Zone, components, ragged_cells
from randres_hpc.formats.io.input_file import InputFile, library_reading
from randres_hpc.formats.meshes.vtk.legacy import legacy_piece
from randres_hpc.formats.meshes.vtk.piece import CELL_TYPES, DEGREES, GHOST_TYPE, STRIP, VtkPiece, lattice_shape, merged
from randres_hpc.formats.meshes.vtk.xml import xml_pieces

_UNSUPPORTED = {27: "quadratic pyramids", 36: "quadratic polygons", 37: "quadratic pyramids", 74: "Lagrange pyramids"}
_UNSUPPORTED |= dict.fromkeys(range(76, 82), "Bézier cells")
_TRIANGLE, _PIXEL, _VOXEL, _LAGRANGE_HEXAHEDRON = 5, 8, 11, 72

# Bits of vtkGhostType, from vtkDataSetAttributes.h.
_HIDDEN_POINT, _REFINED_CELL, _HIDDEN_CELL = 2, 8, 32


def read_legacy_vtk(source: InputFile) -> list[Zone]:
    with library_reading(source, "VTK"):
        piece = legacy_piece(source)
        with naming(source.path):
            zone = _zone(piece)
    # A blank in a name is stored as %20.
    for arrays in (zone.nodal, zone.centred):
        for name in [name for name in arrays if unquote(name) != name]:
            arrays[unquote(name)] = arrays.pop(name)
            zone.aliases[name] = unquote(name)
            zone.corrections.add("escaped-names")
    return [zone]


def read_vtk_xml(source: InputFile) -> list[Zone]:
    """A zone for each piece or block. Blocks of a lower dimension than others are boundaries, and are left out."""
    linked_files: list[Path] = []
    pieces = xml_pieces(source, linked_files)
    if not pieces:
        raise InputError(f"{source}: this VTK file has no points: check the slice, and save it again")
    dimension = max(piece.dimension for piece in pieces) if linked_files else 0
    with library_reading(source, "VTK"), naming(source.path):
        zones = [_zone(piece) for piece in pieces if piece.dimension >= dimension]
    for zone in zones:
        zone.linked_files = linked_files
    if boundaries := len(pieces) - len(zones):
        zones[0].notes.append(f"blocks of a lower dimension are taken for boundaries and left out ({boundaries})")
    return zones


def read_vtk_pieces(paths: list[Path]) -> Zone:
    """Some of the `pieces` of a zone, as one."""
    pieces = [piece for path in paths for piece in xml_pieces(InputFile.at(path), [])]
    with library_reading(paths[0], "VTK"), naming(paths[0]):
        return _zone(merged(pieces))


def _zone(piece: VtkPiece) -> Zone:
    if unsupported := [name for code, name in _UNSUPPORTED.items() if code in piece.types]:
        raise InputError(f"it has {unsupported[0]}: apply Tessellate in ParaView, or save it with Lagrange cells")
    zone = Zone(components("Points", piece.points))
    for place, arrays in ((zone.nodal, piece.point_data), (zone.centred, piece.cell_data)):
        for name, values in arrays.items():
            place |= components(name, values)
    if any(len(values) != len(piece.points) for values in zone.nodal.values()):
        raise ValueError("its point data do not fit its points")
    if piece.extent is not None:
        for place, fewer in ((zone.nodal, 0), (zone.centred, 1)):
            shape = lattice_shape(piece.extent, fewer)
            place |= {name: values.reshape(shape, order="F").squeeze() for name, values in place.items()}
    elif piece.dimension > 1:
        _add_cells(zone, piece)
    elif zone.centred and (piece.counts == 1).all() and (np.diff(piece.connectivity) < 0).any():
        # A cloud whose values are stored with its vertices, in another order than its points.
        zone.centred = {name: values[np.argsort(piece.connectivity)] for name, values in zone.centred.items()}
        zone.corrections.add("vertex-order")
    blank(zone)
    return zone


def _add_cells(zone: Zone, piece: VtkPiece) -> None:
    """Add the cells of the highest dimension: the others are boundaries."""
    if any(len(values) != piece.counts.size for values in zone.centred.values()):
        raise ValueError("its cell data do not fit its cells")
    nodes, counts, types, parents = _without_strips(piece)
    if STRIP in piece.types:
        zone.corrections.add("triangle-strips")
    codes = CELL_TYPES[piece.dimension]
    is_linear = np.isin(types, codes) & ~np.isin(types, list(VTK_SHAPES))
    degrees = piece.degrees[parents]
    kinds, starts = np.column_stack([types, counts, degrees]), np.cumsum(counts) - counts
    voxels = starts[types == _VOXEL, None]
    nodes[voxels + np.arange(8)] = nodes[voxels + np.array([0, 1, 3, 2, 4, 5, 7, 6])]  # as a hexahedron has them
    higher = []
    for code, count, *own_degrees in np.unique(kinds[np.isin(types, codes) & ~is_linear], axis=0).tolist():
        reference = vtk_reference(code, count, own_degrees)
        own = np.flatnonzero((kinds == [code, count, *own_degrees]).all(axis=1))
        if count == reference.corners:
            is_linear[own] = True
            continue
        block = nodes[starts[own, None] + np.arange(count)]
        if code == _LAGRANGE_HEXAHEDRON:
            block = with_edges_as_placed(piece.points, block, reference)
        higher.append((block, own, reference))
    blocks, order = ragged_cells(nodes[np.repeat(is_linear, counts)], counts * is_linear)
    for block, own, reference in higher:
        zone.references[len(blocks)] = reference
        blocks, order = [*blocks, block], np.concatenate([order, own])
    zone.centred = {name: values[parents[order]] for name, values in zone.centred.items() if DEGREES not in name}
    zone.cells, zone.pieces = blocks or None, piece.files if len(piece.files) > 1 else []
    if piece.polyhedra:
        number = np.full(counts.size, -1)
        number[order] = np.arange(order.size)
        zone.polyhedra = piece.polyhedra.renumbered(number)
    zone.corners_in_order = piece.dimension == 2 and _PIXEL not in types


def _without_strips(piece: VtkPiece) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Connectivity, counts and types with the strips' triangles added, and the cell from which each comes."""
    owners = np.repeat(np.arange(piece.counts.size), piece.counts)
    place_in_cell = np.arange(owners.size) - (np.cumsum(piece.counts) - piece.counts)[owners]
    last = np.flatnonzero((piece.types[owners] == STRIP) & (place_in_cell >= 2))
    triangles = piece.connectivity[last[:, None] - np.arange(3)]
    has_area = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)  # a strip turns by repeating a node
    added = np.count_nonzero(has_area)
    return (
        np.concatenate([piece.connectivity, triangles[has_area].ravel()]),
        np.concatenate([piece.counts, np.full(added, 3)]),
        np.concatenate([piece.types, np.full(added, _TRIANGLE)]),
        np.concatenate([np.arange(piece.counts.size), owners[last[has_area]]]),
    )


def is_hidden(ghost_types: np.ndarray, *, cells: bool | None = None) -> np.ndarray:
    """Where vtkGhostType blanks a point or a cell. With `cells` unknown, as in a table, the bits of both count."""
    of_cells = _REFINED_CELL | _HIDDEN_CELL
    bits = {False: _HIDDEN_POINT, True: of_cells, None: _HIDDEN_POINT | of_cells}[cells]
    return np.nan_to_num(ghost_types).astype(np.int64) & bits != 0


def blank(zone: Zone) -> None:
    """Turn a VTK zone's vtkGhostType into NaN in its variables.

    As in VTK, a cell with a hidden corner is hidden. So is a point that only cells marked as hidden touch.
    """
    if GHOST_TYPE not in zone.nodal | zone.centred:
        return
    shape = zone.nodal["Points:0"].shape
    points = is_hidden(zone.nodal.pop(GHOST_TYPE, np.zeros(shape)), cells=False).ravel()
    corners = zone.cells or _corners(shape, zone.centred)
    ends = np.cumsum([len(block) for block in corners])
    marked = is_hidden(zone.centred.pop(GHOST_TYPE, np.zeros(ends[-1])), cells=True).ravel()
    cells = marked
    if marked.size == ends[-1] and all(block.max(initial=0) < points.size for block in corners):
        cells = marked | np.concatenate([points[block].any(axis=1) for block in corners])
        of_hidden, of_visible = np.zeros((2, points.size), bool)
        for block, is_marked in zip(corners, np.split(marked, ends[:-1]), strict=True):
            of_hidden[block[is_marked]] = of_visible[block[~is_marked]] = True
        points = points | (of_hidden & ~of_visible)
    for arrays, hidden, what in ((zone.nodal, points, "points"), (zone.centred, cells, "cells")):
        names = [name for name, values in arrays.items() if values.size == hidden.size and name[:7] != "Points:"]
        if names and hidden.any():
            zone.make_missing(arrays, names, hidden)
            zone.notes.append(f"{what} that {GHOST_TYPE} hides are taken as missing ({np.count_nonzero(hidden):,})")


def _corners(shape: tuple[int, ...], centred: dict[str, np.ndarray]) -> list[np.ndarray]:
    """The cells of a structured grid, or the vertices of a cloud, in the order of their flattened values."""
    node = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    if node.ndim < 2 and all(values.size == node.size for values in centred.values()):
        return [node.reshape(-1, 1)]
    ends = product((slice(None, -1), slice(1, None)), repeat=node.ndim)
    return [np.column_stack([node[end].ravel() for end in ends])]
