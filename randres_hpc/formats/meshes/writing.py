"""Writing a mesh as text, in Gmsh's format 2.2."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from randres_hpc.formats.cells.kinds import shape_of
from randres_hpc.formats.meshes.contents import Elements
from randres_hpc.formats.meshes.gmsh import DIMENSIONS, KINDS
from randres_hpc.scratch import whole_file

_CODES = {kind: code for code, kind in KINDS.items()}
_ROWS_AT_ONCE = 1 << 14


def table_text(rows: np.ndarray) -> str:
    """A line for each row, with all digits."""
    line = " ".join(["%d" if rows.dtype.kind in "iu" else "%.17g"] * rows.shape[1]) + "\n"
    runs = (rows[first : first + _ROWS_AT_ONCE] for first in range(0, len(rows), _ROWS_AT_ONCE))
    return "".join(line * len(run) % tuple(run.ravel().tolist()) for run in runs)


def write_gmsh(path: Path, points: np.ndarray, elements: Sequence[Elements], comment: str) -> None:
    """Each block of elements becomes a physical group."""
    nodes = np.column_stack([np.arange(1, len(points) + 1), points, np.zeros((len(points), 3 - points.shape[1]))])
    names, tables, count = [], [], 0
    for tag, (kind, own, name) in enumerate(elements, 1):
        names.append(f'{DIMENSIONS[shape_of(kind)]} {tag} "{" ".join(name.splitlines())}"\n')
        heads = np.tile([_CODES[kind], 2, tag, tag], (len(own), 1))
        tables.append(table_text(np.column_stack([count + 1 + np.arange(len(own)), heads, own + 1])))
        count += len(own)
    sections = {
        "MeshFormat": ["2.2 0 8\n"],
        "Comments": [f"{comment}\n"],
        "PhysicalNames": [f"{len(names)}\n", *names],
        "Nodes": [f"{len(nodes)}\n", table_text(nodes)],
        "Elements": [f"{count}\n", *tables],
    }
    with whole_file(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        for title, parts in sections.items():
            file.writelines([f"${title}\n", *parts, f"$End{title}\n"])
