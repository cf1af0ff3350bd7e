"""The cells of a VTK file as a mesh: linear, quadratic or Lagrange cells of any degree."""

from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.cells.kinds import CORNERS, SURFACES, VTK_SHAPES, vtk_reference
from randres_hpc.formats.io.input_file import InputFile, library_reading
from randres_hpc.formats.meshes.contents import LABELS, USUAL_CELLS, Elements, by_label, with_gmsh_order
from randres_hpc.formats.meshes.vtk.legacy import legacy_piece
from randres_hpc.formats.meshes.vtk.piece import VtkPiece, merged
from randres_hpc.formats.meshes.vtk.xml import xml_pieces

# By VTK's cell type: the kind, and its nodes in order.
_FIXED = {
    5: ("triangle", [0, 1, 2]), 8: ("quad", [0, 1, 3, 2]), 9: ("quad", [0, 1, 2, 3]), 10: ("tetra", [0, 1, 2, 3]),
    11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]), 12: ("hexahedron", [*range(8)]), 13: ("wedge", [*range(6)]),
    14: ("pyramid", [*range(5)]), 27: ("pyramid13", [*range(13)]),
} | dict.fromkeys((3, 21, 35, 68), ("line", [0, 1]))  # fmt: skip
_BY_COUNT = {(4, 2): 3, (7, 3): 5, (7, 4): 9}  # a polyline and polygons, by their type and their number of nodes
_NO_CELLS = (0, 1, 2)  # empty ones and vertices
_OTHERS = {4: "polylines", 6: "triangle strips", 7: "polygons", 42: "polyhedra"}


def read_xml_mesh(source: InputFile) -> tuple[np.ndarray, list[Elements]]:
    parts: list[Path] = []
    pieces = xml_pieces(source, parts)
    if parts:
        raise InputError(
            f"it only lists other files, such as {parts[-1].name}: name the one with the mesh, or apply Merge Blocks "
            "in ParaView and save one .vtu"
        )
    return _mesh_of(pieces)


def read_legacy_mesh(source: InputFile) -> tuple[np.ndarray, list[Elements]]:
    with library_reading(source, "VTK"):
        piece = legacy_piece(source)
    return _mesh_of([piece])


def _mesh_of(pieces: list[VtkPiece]) -> tuple[np.ndarray, list[Elements]]:
    if not any(piece.types.size for piece in pieces):
        raise InputError(
            'it lists no cells: save it as an unstructured grid (.vtu), or make it flow.file, with grid.kind = "data"'
        )
    if any(len(values) != piece.types.size for piece in pieces for values in piece.cell_data.values()):
        raise InputError("its cell data do not fit its cells: save it again")
    whole = merged(pieces)
    labels = next((whole.cell_data[key].ravel() for key in LABELS if key in whole.cell_data), 0 * whole.types)
    starts = np.cumsum(whole.counts) - whole.counts
    kinds = np.column_stack([whole.types, whole.counts, whole.degrees])
    is_new = np.append(True, (kinds[1:] != kinds[:-1]).any(axis=1))
    elements = []
    for code, count, *own_degrees in dict.fromkeys(map(tuple, kinds[is_new].tolist())):
        if code not in _NO_CELLS:
            kind, order = _node_order(code, count, own_degrees)
            own = (kinds == [code, count, *own_degrees]).all(axis=1)
            elements += by_label(kind, whole.connectivity[starts[own, None] + order], labels[own].astype(int), {0: ""})
    points = whole.points.astype(float)
    return points, with_gmsh_order(points, elements)


def _node_order(code: int, count: int, degrees: list[int]) -> tuple[str, list[int]]:
    """A cell's kind, and the order in which `Elements` has its nodes."""
    code = _BY_COUNT.get((code, count), code)
    if code in _FIXED and count >= len(_FIXED[code][1]):
        return _FIXED[code]
    if code not in VTK_SHAPES:
        name = _OTHERS.get(code, f"cells of VTK's type {code}")
        raise InputError(f"it has {name} of {count} nodes: {USUAL_CELLS}")
    reference = vtk_reference(code, count, degrees)
    kind = reference.shape + ("" if count == CORNERS[reference.shape] else str(count))
    if reference.shape not in SURFACES:
        if code in (72, 73) and len(set(degrees)) > 1:
            raise InputError("its cells have another degree along each axis: save them with one degree")
        return kind, [*range(count)]
    sides = reference.sides()
    if len(set(map(len, sides))) > 1:
        raise InputError("its quadrilaterals have another degree along each axis: save them with one degree")
    outline = [*range(len(sides)), *(node for side in sides for node in side[1:-1].tolist())]
    return kind, [*outline, *range(len(outline), count)]
