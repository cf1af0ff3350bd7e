"""SU2's own format. meshio would drop the names of its markers."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.cells.kinds import CORNERS
from randres_hpc.formats.io.input_file import InputFile
from randres_hpc.formats.io.number_streams import RaggedLines, damaged
from randres_hpc.formats.meshes.contents import USUAL_CELLS, Elements

_KINDS = {1: "vertex", 3: "line", 5: "triangle", 9: "quad", 10: "tetra", 12: "hexahedron", 13: "wedge", 14: "pyramid"}


def read_su2(source: InputFile) -> tuple[np.ndarray, list[Elements]]:
    sections = list(_sections(re.sub(r"%.*", "", source.text())))
    keys = [key for key, _, _ in sections]
    if keys.count("NPOIN") > 1:
        raise InputError(f"it has {keys.count('NPOIN')} zones: save one alone, or merge them")
    if missing := [key for key in ("NDIME", "NPOIN", "NELEM", "NMARK") if key not in keys]:
        raise damaged(f"it lacks {missing[0]}=")
    counts = {key: _count(key, value) for key, value, _ in sections if key in ("NDIME", "NMARK")}
    if counts["NDIME"] not in (2, 3):
        raise InputError(f"NDIME= must be 2 or 3, not {counts['NDIME']}")
    if min(keys.count("MARKER_TAG"), keys.count("MARKER_ELEMS")) < counts["NMARK"]:
        raise damaged("it has fewer markers than it announces")
    elements: list[Elements] = []
    name, exchanged = "", []
    for (key, value, body), (following, partner, rows) in pairwise([*sections, ("", "", "")]):
        if key == "NPOIN":
            points = _rows(key, value, body, float).columns(slice(None), 0, counts["NDIME"])
        elif key == "MARKER_TAG":
            name = value.strip("\"' \t")
        elif key == "MARKER_ELEMS" and following == "SEND_TO":
            exchanged.append((partner.strip().startswith("-"), _periodic_nodes(_rows(key, value, rows, np.int64))))
        elif key in ("NELEM", "MARKER_ELEMS"):
            elements += _elements(_rows(key, value, body, np.int64), "" if key == "NELEM" else name)
    return points, _without_halo(elements, exchanged) if exchanged else elements


def _periodic_nodes(rows: RaggedLines) -> np.ndarray:
    """The nodes of a SEND_RECEIVE marker. A row has a type, a node, and a periodic transformation's number or 0."""
    _, nodes, transformations = rows.columns(slice(None), 0, 3).T
    if not transformations.all():
        raise InputError("it is one part of a partitioned mesh: name the whole, which randres divides itself")
    return nodes


def _without_halo(elements: list[Elements], exchanged: list[tuple[bool, np.ndarray]]) -> list[Elements]:
    """Up to version 6, SU2_MSH copied a layer of cells to beyond a periodic marker.

    `exchanged` has lists of nodes, each with whether they receive values. Those that do are copies, or on that marker.
    """
    listed = np.concatenate([nodes for _, nodes in exchanged])
    periodic = [block.nodes for block in elements if block.name and np.isin(block.nodes, listed).all()]
    receivers = np.concatenate([listed[:0], *(nodes for receives, nodes in exchanged if receives)])
    copies = np.setdiff1d(receivers, np.concatenate([listed[:0], *periodic], axis=None))
    return [block._replace(nodes=block.nodes[~np.isin(block.nodes, copies).any(axis=1)]) for block in elements]


def _sections(text: str) -> Iterator[tuple[str, str, str]]:
    """Each line KEY= VALUE, and the lines up to the next."""
    starts = sorted({text.rfind("\n", 0, sign.start()) + 1 for sign in re.finditer("=", text)})
    for start, end in zip(starts, [*starts[1:], len(text)], strict=False):
        line, _, body = text[start:end].partition("\n")
        key, _, value = line.partition("=")
        yield key.strip().upper(), value, body


def _count(key: str, value: str) -> int:
    if not (match := re.match(r"\s*(\d+)(?!\S)", value)):
        raise damaged(f"{key}= has no count")
    return int(match[1])


def _rows(key: str, value: str, body: str, dtype: type) -> RaggedLines:
    rows = RaggedLines.of(body, dtype)
    if len(rows.starts) != _count(key, value):
        raise damaged(f"{key}= {_count(key, value)} is followed by {len(rows.starts)} lines")
    return rows


def _elements(rows: RaggedLines, name: str) -> Iterator[Elements]:
    codes = rows.values[rows.starts]
    for code in np.unique(codes).tolist():
        if code not in _KINDS:
            raise InputError(f"it has elements of the type {code}: {USUAL_CELLS}")
        yield Elements(_KINDS[code], rows.columns(codes == code, 1, CORNERS[_KINDS[code]]), name)
