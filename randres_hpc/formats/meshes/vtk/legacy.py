"""Legacy VTK files: text or binary, with cells in the old layout or in that of version 5.1."""

import re

import numpy as np

from randres_hpc.formats.cells.polyhedra import Polyhedra
from randres_hpc.formats.io.input_file import InputFile
from randres_hpc.formats.io.numerals import plain_characters
from randres_hpc.formats.meshes.vtk.piece import POLYDATA_TYPES, POLYHEDRON, VtkPiece, image_points, lattice_points

_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_TYPES |= {"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"}
_TYPES |= {"float": "f4", "double": "f8"}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_POLYDATA = dict(zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), POLYDATA_TYPES, strict=True))
_AXES = ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_HEADER = re.compile(rb"[^\n]*\n(?:[^\n]*\n)??\s*(ASCII|BINARY)[ \t\r]*\n", re.IGNORECASE)

Cells = tuple[np.ndarray, np.ndarray]  # connectivity and counts


class _Stream:
    def __init__(self, source: InputFile) -> None:
        header = _HEADER.match(source.bytes_at(0, 4096))
        self.is_binary = header is not None and header[1].upper() == b"BINARY"
        self.content = source.content() if self.is_binary else plain_characters(source.text()).lstrip().encode()
        if not (header := _HEADER.match(self.content)):
            raise ValueError("its third line is neither ASCII nor BINARY")
        self.position = header.end()

    def words(self) -> list[str]:
        """Of the next line that has any."""
        return self.take(_LINE)[1].decode(errors="replace").split()

    def take(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        if not (found := pattern.match(self.content, self.position)):
            raise ValueError("it ends too early")
        self.position = found.end()
        return found

    def next_is(self, keyword: str) -> bool:
        return bool(re.compile(rb"\s*%b\b" % keyword.encode(), re.IGNORECASE).match(self.content, self.position))

    def array(self, rows: int, width: int, kind: str) -> np.ndarray | None:
        """None for text."""
        if not kind.lower().endswith("string"):
            return self.numbers(rows, width, kind)
        for _ in range(rows * width):
            self._skip_string()
        self._skip_metadata(width)
        return None

    def numbers(self, rows: int, width: int, kind: str) -> np.ndarray:
        count, kind = rows * width, kind.lower()
        dtype = np.dtype("u1" if kind == "bit" else _TYPES.get(kind, kind.removeprefix("vtktype")))
        if self.is_binary:
            stored = (count + 7) // 8 if kind == "bit" else count
            values = np.frombuffer(self.content, dtype.newbyteorder(">"), stored, self.position)
            self.position += values.nbytes
            values = np.unpackbits(values)[:count] if kind == "bit" else values
        else:
            words = self.content[self.position :].split(None, count)
            if len(words) < count:
                raise ValueError(f"it ends after {len(words):,} of an array's {count:,} values")
            self.position = len(self.content) - len(b"".join(words[count:]))
            values = np.array(words[:count], float)
        self._skip_metadata(width)
        return values.astype(dtype).reshape(rows, width)

    def _skip_string(self) -> None:
        if not self.is_binary:
            self.take(re.compile(rb"[^\n]*\n"))
            return
        # Two bits tell how many bytes hold the length.
        size = 8 >> (self.content[self.position] >> 6)
        length = int.from_bytes(self.content[self.position : self.position + size], "big")
        self.position += size + length % (1 << (8 * size - 2))

    def _skip_metadata(self, width: int) -> None:
        if self.next_is("METADATA"):
            names = rb"(?:COMPONENT_NAMES\r?\n(?:[^\n]*\n){%d})?" % width
            self.take(re.compile(rb"\s*METADATA\r?\n" + names + rb"(?:[ \t]*\S[^\n]*\n)*", re.IGNORECASE))


def legacy_piece(source: InputFile) -> VtkPiece:
    stream = _Stream(source)
    piece = VtkPiece(np.zeros((0, 3)), {}, {})
    geometry: dict[str, np.ndarray] = {"ORIGIN": np.zeros(3), "SPACING": np.ones(3), "DIRECTION": np.eye(3)}
    cells: dict[str, Cells] = {}
    arrays: dict[str, np.ndarray] = {}  # until POINT_DATA or CELL_DATA, those of the whole data set, which are unused
    rows, dataset = 0, ""
    while words := stream.words():
        keyword = words[0].upper().replace("ASPECT_RATIO", "SPACING")
        if keyword == "DATASET":
            dataset = words[1].upper()
        elif keyword in ("DIMENSIONS", "EXTENT", "ORIGIN", "SPACING", "DIRECTION"):
            geometry[keyword] = np.array(words[1:], float)
        elif keyword == "POINTS":
            piece.points = stream.numbers(int(words[1]), 3, words[2])
        elif keyword in _AXES:
            geometry[keyword] = stream.numbers(int(words[1]), 1, words[2]).ravel()
        elif keyword == "CELLS" or keyword in _POLYDATA:
            cells[keyword] = _cells(stream, int(words[1]), int(words[2]))
        elif keyword == "CELL_TYPES":
            types = stream.numbers(int(words[1]), 1, "int").ravel()
            _add_cells(piece, *cells.pop("CELLS"), types)
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            rows = int(words[1])
            arrays = piece.point_data if keyword == "POINT_DATA" else piece.cell_data
        else:
            arrays |= {name: values for name, values in _attributes(stream, words, rows) if values is not None}
    if "CELLS" in cells:
        raise ValueError("it has no CELL_TYPES")
    for keyword, code in _POLYDATA.items():
        if keyword in cells:
            piece.add_cells(*cells[keyword], code)
    if dataset.startswith(("STRUCTURED", "RECTILINEAR")):
        _add_lattice(str(source), piece, dataset, geometry)
    if not len(piece.points):
        raise ValueError("it has no points")
    return piece


def _add_lattice(label: str, piece: VtkPiece, dataset: str, geometry: dict[str, np.ndarray]) -> None:
    extent = geometry["EXTENT"] if "EXTENT" in geometry else np.outer(geometry["DIMENSIONS"] - 1, [0, 1])
    extent = extent.astype(int).reshape(3, 2)
    piece.set_extent(extent, label)
    if dataset == "RECTILINEAR_GRID":
        piece.points = lattice_points([geometry[axis] for axis in _AXES])
    elif dataset == "STRUCTURED_POINTS":
        piece.points = image_points(extent, geometry["ORIGIN"], geometry["SPACING"], geometry["DIRECTION"])


def _attributes(stream: _Stream, words: list[str], rows: int) -> list[tuple[str, np.ndarray | None]]:
    keyword = words[0].upper()
    if keyword in _WIDTHS:
        return [(words[1], stream.array(rows, _WIDTHS[keyword], words[2]))]
    if keyword == "SCALARS":
        if stream.next_is("LOOKUP_TABLE"):
            stream.words()
        return [(words[1], stream.array(rows, int(words[3]) if words[3:] else 1, words[2]))]
    if keyword == "TEXTURE_COORDINATES":
        return [(words[1], stream.array(rows, int(words[2]), words[3]))]
    if keyword == "FIELD":
        heads = (stream.words() for _ in range(int(words[2])))
        return [(h[0], stream.array(int(h[2]), int(h[1]), h[3])) for h in heads if h != ["NULL_ARRAY"]]
    # Colours are bytes, or fractions in text. VTK stores any active scalars of bytes so, such as a mask.
    kind, scale = ("unsigned_char", 1) if stream.is_binary else ("float", 255)
    if keyword == "COLOR_SCALARS":
        return [(words[1], np.rint(stream.numbers(rows, int(words[2]), kind) * scale))]
    if keyword == "LOOKUP_TABLE":
        stream.numbers(int(words[2]), 4, kind)
        return []
    raise ValueError(f"{words[0][:30]!r} stands where a keyword should")


def _cells(stream: _Stream, count: int, size: int) -> Cells:
    if stream.next_is("OFFSETS"):
        offsets = stream.numbers(count, 1, stream.words()[1]).ravel().astype(np.int64)
        return stream.numbers(size, 1, stream.words()[1]).ravel(), np.diff(offsets)
    return _counted(stream.numbers(size, 1, "int").ravel(), count)


def _counted(values: np.ndarray, count: int) -> Cells:
    """From lists that each start with their length."""
    if count and values.size == count * (values[0] + 1.0) and (values[:: values[0] + 1] == values[0]).all():
        starts = np.arange(count) * (values[0] + 1)
    else:
        listed, walked = values.tolist(), [0]
        for _ in range(count):
            walked.append(walked[-1] + max(listed[walked[-1]], 0) + 1)
        starts = np.array(walked[:-1], int)
    return np.delete(values, starts), values[starts]


def _add_cells(piece: VtkPiece, connectivity: np.ndarray, counts: np.ndarray, types: np.ndarray) -> None:
    """A polyhedron is stored as its faces, from which its nodes follow."""
    if (cells := np.flatnonzero(types == POLYHEDRON)).size:
        faces = piece.polyhedra = Polyhedra.of_streams(connectivity, (np.cumsum(counts) - counts)[cells], cells)
        span = faces.nodes.max() + 1
        owners, corners = np.divmod(np.unique(faces.cells.repeat(faces.counts) * span + faces.nodes), span)
        cell = np.arange(types.size).repeat(counts)
        is_plain = types[cell] != POLYHEDRON
        owners = np.append(cell[is_plain], owners)
        connectivity = np.append(connectivity[is_plain], corners)[np.argsort(owners, kind="stable")]
        counts = np.bincount(owners, minlength=types.size)
    piece.add_cells(connectivity, counts, types)
