"""Medit's text format, as Gmsh, Mmg and FreeFEM's BAMG write it.

meshio refuses the keywords that it does not know, and rounds the nodes of versions 0 and 1 to single precision.
"""

import re

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.cells.kinds import node_count
from randres_hpc.formats.io.input_file import InputFile
from randres_hpc.formats.io.number_streams import Stream, damaged, numbers_in
from randres_hpc.formats.meshes.contents import Elements, by_label, with_gmsh_order

_KINDS = {
    "Edges": "line", "Triangles": "triangle", "Quadrilaterals": "quad", "Tetrahedra": "tetra",
    "Pyramids": "pyramid", "Prisms": "wedge", "Hexahedra": "hexahedron", "Hexaedra": "hexahedron",
    "EdgesP2": "line3", "TrianglesP2": "triangle6", "QuadrilateralsQ2": "quad9",
    "TetrahedraP2": "tetra10", "HexahedraQ2": "hexahedron27", "PrismsP2": "wedge18", "PyramidsP2": "pyramid14",
}  # fmt: skip


def read_medit(source: InputFile) -> tuple[np.ndarray, list[Elements]]:
    """A keyword is followed by a count, and by that many rows that each end in a label."""
    _, *parts = re.split(r"(?<!\S)([A-Za-z]\w*)", re.sub(r'"[^"\n]*"|#.*', "", source.text()))
    sections = list(zip(parts[::2], parts[1::2], strict=True))
    bodies = dict(sections)
    if missing := [key for key in ("Dimension", "Vertices") if key not in bodies]:
        raise damaged(f"it lacks {missing[0]}")
    if (dimension := bodies["Dimension"].strip()) not in ("2", "3"):
        raise InputError(f"its Dimension must be 2 or 3, not {dimension[:20]!r}")
    points = _rows(bodies["Vertices"], int(dimension) + 1, "f8")[:, :-1]
    elements = []
    for key, body in sections:
        if key in _KINDS:
            rows = _rows(body, node_count(_KINDS[key]) + 1, "i8")
            elements += by_label(_KINDS[key], rows[:, :-1] - 1, rows[:, -1], {0: ""})
        elif re.fullmatch(r"[A-Za-z]+[PQ]\d(Ordering)?", key):
            raise InputError(f"it has {key}: save its curved cells in Gmsh's format (.msh)")
    return points, with_gmsh_order(points, elements)


def _rows(body: str, width: int, dtype: str) -> np.ndarray:
    stream = Stream(numbers_in(body))
    rows = stream.take(stream.counts(1, "i8")[0] * width, dtype).reshape(-1, width)
    stream.require_end()
    return rows
