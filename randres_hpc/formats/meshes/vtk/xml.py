"""VTK's XML files: one data set, the pieces that a parallel program wrote, or blocks.

meshio reads only unstructured grids. It still decodes every array, being handed them as the field data of one.
"""

import base64
import re
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.cells.polyhedra import Polyhedra
from randres_hpc.formats.io.input_file import MAX_NESTING, InputFile, library_reading, require_memory
from randres_hpc.formats.io.meshio_files import through_meshio
from randres_hpc.formats.meshes.vtk.piece import (
    POLYDATA_TYPES,
    POLYHEDRON,
    VtkPiece,
    image_points,
    lattice_points,
    merged,
)

Sections = dict[str, dict[str, np.ndarray]]

_KINDS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")
_OF_PIECES = (*(f"P{kind}" for kind in _KINDS), "vtkPartitionedDataSet")
_OF_BLOCKS = ("vtkMultiBlockDataSet", "vtkPartitionedDataSetCollection", "Collection")
_POLYDATA = dict(zip(("Verts", "Lines", "Polys", "Strips"), POLYDATA_TYPES, strict=True))
_ONE_VERTEX = """<Piece NumberOfPoints="1" NumberOfCells="1">
<Points><DataArray type="Float64" NumberOfComponents="3">0 0 0</DataArray></Points><Cells>
<DataArray type="Int64" Name="connectivity">0</DataArray><DataArray type="Int64" Name="offsets">1</DataArray>
<DataArray type="UInt8" Name="types">1</DataArray></Cells></Piece>"""


def xml_pieces(source: InputFile, parts: list[Path], depth: int = 0) -> list[VtkPiece]:
    markup, tag, appended = source.content().partition(b"<AppendedData")
    with library_reading(source, "VTK"):
        root = ElementTree.fromstring(markup.lstrip() + (b"</VTKFile>" if tag else b""))
        kind = root.attrib["type"]
        if kind in _KINDS:
            elements = [element for element in root.findall(f"{kind}/Piece") if _has_points(element)]
            decoded = zip(elements, _decoded(source, root, elements, tag + appended), strict=True)
            return [_piece(source, root.findall(kind)[0], element, sections) for element, sections in decoded]
        if kind not in (*_OF_PIECES, *_OF_BLOCKS) or depth > MAX_NESTING:
            raise InputError(f"{source}: this {kind} cannot be read: apply Merge Blocks in ParaView, and save a .vtu")
        names = [name for element in root.iter() if (name := element.get("file") or element.get("Source"))]
        if len(times := {element.get("timestep") for element in root.iter("DataSet")}) > 1:
            raise InputError(f"{source} lists {len(times)} times: name the file of one, such as {names[-1]}")
        pieces: list[VtkPiece] = []
        for part in map(source.beside, names):
            parts.append(part.path)
            pieces += xml_pieces(part, parts, depth + 1)
        return [merged(pieces)] if pieces and kind in _OF_PIECES else pieces


def _has_points(element: ElementTree.Element) -> bool:
    if "Extent" in element.attrib:
        return bool((np.diff(_extent(element)) >= 0).all())
    return int(element.get("NumberOfPoints", 1)) > 0


def _extent(element: ElementTree.Element) -> np.ndarray:
    return np.array(element.attrib["Extent"].split(), int).reshape(3, 2)


def _decoded(
    source: InputFile, root: ElementTree.Element, pieces: list[ElementTree.Element], appended: bytes
) -> list[Sections]:
    wrapper = ElementTree.Element("VTKFile", root.attrib | {"type": "UnstructuredGrid", "version": "1.0"})
    compressor = root.get("compressor")
    if is_lz4 := compressor == "vtkLZ4DataCompressor":
        del wrapper.attrib["compressor"]
    elif compressor not in (None, "vtkZLibDataCompressor", "vtkLZMADataCompressor"):
        raise InputError(f"{source} is compressed by '{compressor}': save it with ZLib, LZ4, LZMA or no compressor")
    grid = ElementTree.SubElement(wrapper, "UnstructuredGrid")
    arrays = ElementTree.SubElement(grid, "FieldData")
    grid.append(ElementTree.fromstring(_ONE_VERTEX))
    places = [(k, part.tag, a) for k, piece in enumerate(pieces) for part in piece for a in part.findall("DataArray")]
    # meshio fails on text, and on compressed arrays that are empty.
    places = [
        (k, section, array)
        for k, section, array in places
        if array.get("type") not in ("String", "Bit") and int(pieces[k].get(f"NumberOf{section}", 1))
    ]
    raw = re.match(rb"[^>]*raw[^>]*>\s*_", appended)
    for number, (_, _, array) in enumerate(places):
        copy = ElementTree.SubElement(arrays, "DataArray", array.attrib | {"Name": str(number)})
        copy.text = array.text or " "
        if array.get("format") == "appended":
            copy.set("format", "binary")
            copy.text = _appended(root, appended, int(array.attrib["offset"]), raw)
        if is_lz4 and copy.get("format") == "binary":
            copy.text = _without_lz4(source, copy.text, _header_type(root))
    values = through_meshio(source, "vtu", ElementTree.tostring(wrapper)).field_data
    decoded: list[Sections] = [{} for _ in pieces]
    for number, (k, section, array) in enumerate(places):
        name = str(number) if section == "Coordinates" else array.get("Name", "")
        decoded[k].setdefault(section, {})[name] = values[str(number)]
    return decoded


def _appended(root: ElementTree.Element, appended: bytes, offset: int, raw: re.Match[bytes] | None) -> str:
    """One appended array as it would stand inline. meshio's own pass over raw data confuses offsets."""
    start = appended.index(b"_") + 1 + offset
    if not raw:
        later = [int(other) - offset for a in root.iter() if int(other := a.get("offset", -1)) > offset]
        return appended[start : start + min(later) if later else appended.rindex(b"</Appended")].decode()
    word = _header_type(root)
    first = int(np.frombuffer(appended, word, 1, start)[0])
    if "compressor" not in root.attrib:
        return base64.b64encode(appended[start : start + word.itemsize + first]).decode()
    header = np.frombuffer(appended, word, 3 + first, start)
    body = appended[start + header.nbytes : start + header.nbytes + int(header[3:].sum())]
    return (base64.b64encode(header.tobytes()) + base64.b64encode(body)).decode()


def _header_type(root: ElementTree.Element) -> np.dtype:
    order = ">" if root.get("byte_order") == "BigEndian" else "<"
    return np.dtype(order + ("u8" if root.get("header_type") == "UInt64" else "u4"))


def _without_lz4(source: InputFile, text: str, word: np.dtype) -> str:
    """An inline array as it would stand uncompressed.

    Its header, encoded apart, has the number of blocks, the size of each and of the last, and their packed sizes.
    """
    try:
        import lz4.block
    except ImportError:
        raise InputError(f"{source} is compressed by LZ4: install the package lz4, or save it with ZLib") from None
    text = "".join(text.split())
    count, size, last = np.frombuffer(base64.b64decode(text[: 4 * word.itemsize]), word).tolist()
    require_memory(f"{source}: an array", count * size)
    length = -(-(3 + count) * word.itemsize // 3) * 4
    ends = np.cumsum(np.frombuffer(base64.b64decode(text[:length]), word)[3:]).tolist()
    packed = base64.b64decode(text[length:])
    blocks = (packed[start:end] for start, end in pairwise([0, *ends]))
    plain = b"".join(lz4.block.decompress(block, uncompressed_size=max(size, last)) for block in blocks)
    return base64.b64encode(np.array(len(plain), word).tobytes() + plain).decode()


def _piece(source: InputFile, grid: ElementTree.Element, element: ElementTree.Element, sections: Sections) -> VtkPiece:
    piece = VtkPiece(np.zeros((0, 3)), sections.get("PointData", {}), sections.get("CellData", {}))
    if "Extent" in element.attrib:
        piece.set_extent(_extent(element), str(source))
    if grid.tag == "ImageData":
        written = grid.attrib["Origin"], grid.attrib["Spacing"], grid.get("Direction", "1 0 0 0 1 0 0 0 1")
        piece.points = image_points(_extent(element), *(np.array(text.split(), float) for text in written))
    elif grid.tag == "RectilinearGrid":
        piece.points = lattice_points([axis.ravel() for axis in sections["Coordinates"].values()])
    else:
        (piece.points,) = sections["Points"].values()
    for name in ("Cells", *_POLYDATA):
        if cells := sections.get(name):
            counts = np.diff(cells["offsets"].ravel().astype(np.int64), prepend=0)
            piece.add_cells(cells["connectivity"], counts, _POLYDATA.get(name) or cells["types"].ravel())
    if POLYHEDRON in piece.types:
        piece.polyhedra = _polyhedra(sections["Cells"], np.flatnonzero(piece.types == POLYHEDRON))
    piece.files = [(source.path, len(piece.points))]
    return piece


def _polyhedra(arrays: dict[str, np.ndarray], cells: np.ndarray) -> Polyhedra | None:
    """VTK 9.4 changed from a list for each cell to a table of the faces."""
    arrays = {name: values.ravel().astype(np.int64) for name, values in arrays.items()}
    if "faces" in arrays:
        return Polyhedra.of_streams(arrays["faces"], np.append(0, arrays["faceoffsets"][cells[:-1]]), cells)
    if "face_offsets" not in arrays:
        return None
    ends, faces, last = arrays["face_offsets"], arrays["polyhedron_to_faces"], arrays["polyhedron_offsets"]
    counts, owners = np.diff(ends, prepend=0)[faces], cells.repeat(np.diff(last[cells], prepend=0))
    return Polyhedra.of_runs(arrays["face_connectivity"], ends[faces] - counts, counts, owners)
