"""Flow fields on grids, meshes or scattered points, whatever the file's format."""

from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats import read_arrays
from randres_hpc.formats.fields.blanking import is_hidden
from randres_hpc.formats.fields.meshes import mesh_format, read_mesh
from randres_hpc.formats.fields.tecplot import is_tecplot, parse_tecplot
from randres_hpc.formats.fields.vtk import read_vtk_xml
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.formats.table_layout import find_layout
from randres_hpc.formats.text import read_text

__all__ = ["Zone", "is_hidden", "read_zones"]

_MOST_COMPONENTS = 9


def read_zones(path: Path) -> list[Zone]:
    try:
        with open(path, "rb") as stream:
            head = stream.read(20_000)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path of the mean flow") from None
    kind = mesh_format(path, head[:1024])
    # Tecplot's keywords are ASCII, so dropping all other bytes uncovers them in any encoding.
    tecplot = is_tecplot(head.replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", "ignore"))
    text = read_text(path) if tecplot and not kind else None
    try:
        if head.startswith((b"#!TDV", b"#!SZPLT")):
            raise InputError("this is a binary Tecplot file: write it again as ASCII (.dat)")
        if kind:
            return read_vtk_xml(path) if kind == "vtk_xml" else [read_mesh(path, kind)]
        if text is not None:
            return parse_tecplot(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    arrays = {name: np.squeeze(values) for name, values in read_arrays(path).items()}
    return [Zone(_text_columns(path, arrays) | arrays | _components(arrays))]


def _text_columns(path: Path, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A table's columns of text, as NaN: a field whose numbers are oddly written must not just vanish."""
    try:
        layout = find_layout(str(path), read_text(path))
    except InputError:
        return {}
    rows = max((values.size for values in arrays.values()), default=0)
    names = [layout.names[column] for column in layout.dialect.text_columns]
    return {name: np.full(rows, np.nan) for name in names if name and arrays.keys() & set(layout.names)}


def _components(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The slices of arrays with a short first or last axis, which may be vectors."""
    parts: dict[str, np.ndarray] = {}
    for name, values in arrays.items():
        if values.ndim > 1 and min(values.shape[0], values.shape[-1]) <= _MOST_COMPONENTS:
            stacked = values if values.shape[0] < values.shape[-1] else np.moveaxis(values, -1, 0)
            parts |= {f"{name}:{k}": part for k, part in enumerate(stacked)}
    return parts
