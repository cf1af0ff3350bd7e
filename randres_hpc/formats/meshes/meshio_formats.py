"""Meshes that meshio reads: Abaqus, Nastran, Netgen, MED, XDMF, Exodus and AVS. Each names boundaries its own way."""

import re
from typing import Any

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.cells.kinds import CORNERS, shape_of
from randres_hpc.formats.io.input_file import InputFile
from randres_hpc.formats.io.meshio_files import through_meshio, xdmf_through_meshio
from randres_hpc.formats.meshes.contents import LABELS, USUAL_CELLS, Elements, by_label, with_gmsh_order


def meshio_mesh(kind: str, source: InputFile) -> tuple[np.ndarray, list[Elements]]:
    """`kind` is meshio's name for the format."""
    mesh = xdmf_through_meshio(source) if kind == "xdmf" else through_meshio(source, kind, _content(source, kind))
    if unknown := [block.type for block in mesh.cells if shape_of(block.type) not in CORNERS]:
        raise InputError(f"it has cells of the kind {unknown[0]}: {USUAL_CELLS}")
    labels = next((mesh.cell_data[key] for key in LABELS if key in mesh.cell_data), None)
    sets = {name: members for name, members in mesh.cell_sets.items() if not name.startswith("gmsh:")}
    elements = []
    for number, block in enumerate(mesh.cells):
        nodes = np.asarray(block.data, np.int64)
        if labels is not None:
            elements += by_label(block.type, nodes, np.ravel(labels[number]).astype(int), _names(mesh, block.dim))
            continue
        elements.append(Elements(block.type, nodes))
        for name, members in sets.items():
            if number < len(members) and members[number] is not None:
                elements.append(Elements(block.type, nodes[np.asarray(members[number], int)], name))
    points = np.asarray(mesh.points, float)
    return points, with_gmsh_order(points, elements)


def _content(source: InputFile, kind: str) -> bytes:
    if kind != "nastran":
        return source.content()
    # Gmsh, and any file that is meant to be included in a deck, has the bulk data alone.
    text = source.text()
    return (text if re.search(r"(?m)^\s*BEGIN BULK", text) else f"BEGIN BULK\n{text}").encode("ascii", "replace")


def _names(mesh: Any, dimension: int) -> dict[int, str]:
    pairs = {name: value for name, value in mesh.field_data.items() if np.shape(value) == (2,)}
    names = {int(label): name for name, (label, own) in pairs.items() if own == dimension}
    families = getattr(mesh, "cell_tags", {})  # MED's
    return {0: ""} | names | {int(label): groups[0] for label, groups in families.items() if groups}
