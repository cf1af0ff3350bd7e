"""Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

meshio reads 2.2 a line at a time, and refuses a 4.1 file of which only some elements are in physical groups.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.cells.kinds import SURFACES, VOLUMES, node_count, shape_of
from randres_hpc.formats.io.input_file import InputFile
from randres_hpc.formats.io.number_streams import RaggedLines, Stream, damaged, numbers_in
from randres_hpc.formats.meshes.contents import Elements, by_label

KINDS = {
    15: "vertex", 1: "line", 8: "line3", 26: "line4", 27: "line5", 28: "line6",
    2: "triangle", 9: "triangle6", 20: "triangle9", 21: "triangle10", 22: "triangle12", 23: "triangle15",
    25: "triangle21", 3: "quad", 16: "quad8", 10: "quad9", 39: "quad12", 36: "quad16", 37: "quad25", 38: "quad36",
    4: "tetra", 11: "tetra10", 29: "tetra20", 5: "hexahedron", 17: "hexahedron20", 12: "hexahedron27",
    92: "hexahedron64", 6: "wedge", 18: "wedge15", 13: "wedge18", 90: "wedge40", 7: "pyramid", 19: "pyramid13",
    14: "pyramid14", 30: "tetra35", 31: "tetra56", 93: "hexahedron125", 94: "hexahedron216",
    137: "tetra16", 32: "tetra22", 99: "hexahedron32", 91: "wedge75", 106: "wedge126",
    111: "wedge24", 118: "pyramid30", 119: "pyramid55", 120: "pyramid91", 125: "pyramid21",
    62: "line7", 63: "line8", 64: "line9", 65: "line10", 66: "line11",
    42: "triangle28", 43: "triangle36", 44: "triangle45", 45: "triangle55", 46: "triangle66",
    47: "quad49", 48: "quad64", 49: "quad81", 50: "quad100", 51: "quad121",
}  # fmt: skip
DIMENSIONS = {"vertex": 0, "line": 1} | dict.fromkeys(SURFACES, 2) | dict.fromkeys(VOLUMES, 3)
_NAME = r"(?m)^[ \t]*([0-3])[ \t]+(\d+)[ \t]+(.*\S)"
_LOOKAHEAD = 1 << 14  # elements

Rows = tuple[str, np.ndarray, np.ndarray]  # a kind of element; the tag and the nodes' tags of each; its group


class Block(NamedTuple):
    """Elements of one kind. One that is in several physical groups is listed for each."""

    kind: str  # meshio's name, which for a curved one ends in its number of nodes
    tags: np.ndarray
    nodes: np.ndarray  # [element, node], counted from 0
    groups: np.ndarray


class GmshMesh(NamedTuple):
    node_tags: np.ndarray
    points: np.ndarray
    blocks: list[Block]


def read_gmsh(source: InputFile) -> tuple[np.ndarray, list[Elements]]:
    file = Sections(source)
    mesh = gmsh_mesh(file)
    names = [{0: ""} for _ in range(4)]  # for each dimension
    if file.has("PhysicalNames"):
        for dimension, tag, name in re.findall(_NAME, file.text("PhysicalNames")):
            names[int(dimension)][int(tag)] = name.strip('"“”').strip() or tag
    elements = []
    for block in mesh.blocks:
        elements += by_label(block.kind, block.nodes, abs(block.groups), names[DIMENSIONS[shape_of(block.kind)]])
    return mesh.points, elements


def gmsh_mesh(file: "Sections") -> GmshMesh:
    if file.version in ("4.0", "4.1"):
        tags, points = _nodes_4(file)
        blocks = _elements_4(file)
    elif re.fullmatch(r"2(\.\d)?", file.version):
        tags, points = _parametric_nodes_2(file) if file.has("ParametricNodes") else _nodes_2(file)
        blocks = _binary_elements_2(file) if isinstance(file.content, bytes) else _text_elements_2(file)
    else:
        raise InputError(f"it has version {file.version!r} of Gmsh's format: save it as 4.1 or 2.2")
    index = index_of(tags)
    return GmshMesh(tags, points, [Block(kind, rows[:, 0], index(rows[:, 1:]), own) for kind, rows, own in blocks])


class Sections:
    def __init__(self, source: InputFile) -> None:
        binary = re.search(rb"\$MeshFormat\s+(\S+) 1 ([48])\r?\n(\x01\0\0\0|\0\0\0\x01)", source.bytes_at(0, 40_000))
        self.content = content = source.content() if binary else source.text()
        self.characters = content if isinstance(content, str) else content.decode("latin-1")  # one for each byte
        self.byte_order = ">" if binary and not binary[3][0] else "<"
        self.size = f"u{int(binary[2]) if binary else 8}"  # of the counts and tags of version 4
        if binary:
            version = binary[1].decode()
        else:
            version = "1" if self.has("ENDNOD") else "".join(self.text("MeshFormat").split()[:1])
        self.version = "4.0" if version == "4" else version

    def has(self, name: str) -> bool:
        return f"${name}" in self.characters

    def text(self, name: str) -> str:
        part = self.content[slice(*self._span(name))]
        return part if isinstance(part, str) else part.decode(errors="replace")

    def stream(self, name: str, dtype: type = float) -> Stream:
        if isinstance(self.content, str):
            return Stream(numbers_in(self.text(name), dtype))
        return Stream(self.content[slice(*self._span(name))], byte_order=self.byte_order)

    def counted(self, name: str) -> tuple[int, bytes]:
        """A binary section of version 2, whose first line is text."""
        assert isinstance(self.content, bytes)
        count, _, rest = self.content[slice(*self._span(name))].partition(b"\n")
        if not count.strip().isdigit():
            raise damaged(f"${name} does not start with a count")
        return int(count), rest

    def _span(self, name: str) -> tuple[int, int]:
        start, end = self.characters.find(f"${name}"), self.characters.find(f"$End{name}")
        if not 0 <= start < end:
            raise damaged(f"it lacks ${name if start < 0 else f'End{name}'}")
        # Gmsh repeats the mesh with each view that it appends.
        copies = self.characters.count(f"$End{name}") if name in ("Nodes", "Elements") else 1
        if copies > 1 and self.characters.count(self.characters[start:end]) != copies:
            raise InputError("it holds several meshes: save one alone")
        return self.characters.find("\n", start) + 1, end


def _kind(code: int) -> tuple[str, int]:
    """The kind of one of Gmsh's element types, and its number of nodes."""
    if code not in KINDS:
        raise InputError(
            f"it has elements of Gmsh's type {code}: mesh it with complete cells, of an order of up to 10 in the plane "
            "or 5 in a volume"
        )
    return KINDS[code], node_count(KINDS[code])


def index_of(tags: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From the nodes' tags, which may have gaps and any order, to their positions; −1 for an unknown one."""
    if np.array_equal(tags, np.arange(1, len(tags) + 1)):
        return partial(np.add, -1)
    order = np.argsort(tags)
    if not np.diff(tags[order]).all():
        raise damaged("two nodes have the same number")

    def index(wanted: np.ndarray) -> np.ndarray:
        found = order[np.searchsorted(tags[order], wanted).clip(max=len(tags) - 1)]
        return np.where(tags[found] == wanted, found, -1)

    return index


def _nodes_2(file: Sections) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(file.content, bytes):
        count, rest = file.counted("Nodes")
        record = _node_record(file)
        if len(rest) < count * record.itemsize:
            raise damaged("it has fewer nodes than it announces")
        nodes = np.frombuffer(rest, record, count)
        return nodes["tag"], nodes["place"].astype(float)
    stream = file.stream("Nodes")
    table = stream.take(4 * stream.counts(1, "i4")[0], "f8").reshape(-1, 4)
    stream.require_end()
    return table[:, 0], table[:, 1:]


def _parametric_nodes_2(file: Sections) -> tuple[np.ndarray, np.ndarray]:
    """After its place, a node has its entity's dimension and tag, and its parameters on that curve or surface."""
    if isinstance(file.content, str):
        rows = RaggedLines.of(file.text("ParametricNodes"), float)
        if not len(rows.values) or rows.values[0] != len(rows.starts) - 1:
            raise damaged("it has another number of nodes than it announces")
        table = rows.columns(slice(1, None), 0, 4)
        return table[:, 0], table[:, 1:]
    left, content = file.counted("ParametricNodes")
    head = _node_record(file, [("dimension", f"{file.byte_order}i4"), ("entity", "V4")])
    rest, runs = memoryview(content), [np.zeros(0, head)]
    while left > 0:
        dimension = int(np.frombuffer(rest, head, 1)["dimension"][0]) if len(rest) >= head.itemsize else 0
        size = head.itemsize + 8 * (dimension % 3)
        if len(rest) < size:
            raise damaged("it has fewer nodes than it announces")
        run: np.ndarray = np.ndarray(min(left, len(rest) // size), head, rest, strides=size)
        runs.append(run[np.logical_and.accumulate(run["dimension"] == dimension)])
        left, rest = left - len(runs[-1]), rest[len(runs[-1]) * size :]
    nodes = np.concatenate(runs)
    return nodes["tag"], nodes["place"].astype(float)


def _node_record(file: Sections, more: Sequence[tuple[str, str]] = ()) -> np.dtype:
    return np.dtype([("tag", f"{file.byte_order}i4"), ("place", f"{file.byte_order}f8", 3), *more])


def _text_elements_2(file: Sections) -> Iterator[Rows]:
    """A line holds a number, a type, a count of tags, those tags (the physical group first), and the nodes."""
    rows = RaggedLines.of(file.text("Elements"), np.int64)
    if not len(rows.values) or rows.values[0] != len(rows.starts) - 1:
        raise damaged("it has another number of elements than it announces")
    numbers, codes, tag_counts, first_tags = rows.columns(slice(1, None), 0, 4).T
    for code in np.unique(codes).tolist():
        kind, width = _kind(code)
        own = np.flatnonzero(codes == code)
        if (tag_counts[own] < 0).any() or (rows.lengths[own + 1] != 3 + tag_counts[own] + width).any():
            raise damaged(f"the line of a {kind} has too few or too many numbers")
        nodes = np.column_stack([numbers[own], rows.columns(own + 1, 3 + tag_counts[own], width)])
        yield kind, nodes, first_tags[own] * (tag_counts[own] > 0)


def _binary_elements_2(file: Sections) -> Iterator[Rows]:
    """Groups start with a type, a count and a count of tags. Gmsh makes a group of each element."""
    left, rest = file.counted("Elements")
    values = np.frombuffer(rest, f"{file.byte_order}i4", len(rest) // 4)
    while left > 0:
        code, count, tag_count = Stream(values).counts(3, "i4")
        kind, width = _kind(code)
        length = 3 + count * (1 + tag_count + width)
        if count < 1 or tag_count < 0 or length > len(values):
            raise damaged("it has fewer elements than it announces")
        groups = values[: length * min(_LOOKAHEAD, len(values) // length)].reshape(-1, length)
        groups = groups[np.logical_and.accumulate((groups[:, :3] == values[:3]).all(axis=1))]
        table = groups[:, 3:].reshape(-1, 1 + tag_count + width).astype(np.int64)
        yield kind, table[:, [0, *range(-width, 0)]], table[:, 1] * (tag_count > 0)
        left, values = left - len(table), values[groups.size :]


def _groups_4(file: Sections) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and tag."""
    if file.has("PartitionedEntities"):
        raise InputError("it is partitioned: save it whole, for randres divides it among the ranks itself")
    if not file.has("Entities"):
        return {}
    stream, size, groups = file.stream("Entities"), file.size, {}
    for dimension, count in enumerate(stream.counts(4, size)):
        for _ in range(count):
            (tag,) = stream.counts(1, "i4")
            stream.take(6 if dimension or file.version == "4.0" else 3, "f8")  # its bounding box
            groups[dimension, tag] = stream.counts(stream.counts(1, size)[0], "i4")
            if dimension:
                stream.take(stream.counts(1, size)[0], "i4")  # the entities that bound it
    return groups


def _heads_4(file: Sections, stream: Stream) -> Iterator[tuple[int, int, int, int]]:
    """Of each entity's block, before it is taken from the stream: the dimension, the tag, a type and a count."""
    is_older = file.version == "4.0"
    for _ in range(stream.counts(2 if is_older else 4, file.size)[0]):
        dimension, entity = stream.counts(2, "i4")[:: -1 if is_older else 1]
        yield dimension, entity, stream.counts(1, "i4")[0], stream.counts(1, file.size)[0]
    stream.require_end()


def _nodes_4(file: Sections) -> tuple[np.ndarray, np.ndarray]:
    """Version 4.1 lists a block's tags before its places, and 4.0 each tag with its place."""
    stream, tags, points = file.stream("Nodes"), [np.zeros(0, int)], [np.zeros((0, 3))]
    for dimension, _, is_parametric, count in _heads_4(file, stream):
        width = 3 + dimension % 4 * bool(is_parametric)
        if file.version == "4.1":
            tags.append(stream.take(count, file.size))
            points.append(stream.take(count * width, "f8").reshape(count, width)[:, :3])
        elif isinstance(file.content, str):
            table = stream.take(count * (1 + width), "f8").reshape(count, 1 + width)
            tags.append(table[:, 0])
            points.append(table[:, 1:4])
        else:
            size = 4 + 8 * width
            nodes: np.ndarray = np.ndarray(count, _node_record(file), stream.take(count, f"V{size}"), strides=size)
            tags.append(nodes["tag"])
            points.append(nodes["place"])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(file: Sections) -> Iterator[Rows]:
    stream, groups = file.stream("Elements", np.int64), _groups_4(file)
    for dimension, entity, code, count in _heads_4(file, stream):
        kind, width = _kind(code)
        nodes = stream.take(count * (1 + width), "i4" if file.version == "4.0" else file.size)
        for label in groups.get((dimension, entity)) or [0]:
            yield kind, nodes.reshape(count, 1 + width), np.full(count, label)
