"""Read the zones of a mean flow: with its format's reader, or as the named arrays of a MAT-file, HDF5 or a table."""

import os
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.fields.stored import StoredArray, stored_in_hdf5, stored_in_npz
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.formats.io.contents import Hints
from randres_hpc.formats.io.input_file import InputFile, NotText, is_hdf5
from randres_hpc.formats.io.linked_files import hdf5_links
from randres_hpc.formats.io.unsupported import CGNS, FLUENT, OPENFOAM_CASE, PLOT3D_SOLUTION, PYFR, unsupported_format
from randres_hpc.formats.loading.arrays import contents_of, dense_arrays, unknown_binary
from randres_hpc.formats.meshes.plot3d import plot3d_kind
from randres_hpc.formats.registry import flow_format

_MOST_COMPONENTS = 9


def read_zones(path: Path, wanted: Collection[str] = ()) -> list[Zone]:
    """`wanted` are the names that a case asks for. A variable takes one of them that is its alias."""
    if not os.path.exists(path):
        raise InputError(f"cannot read {path}: there is no such file, or no way to it. Check the path of the mean flow")
    if os.path.exists(path / "system" / "controlDict"):
        raise OPENFOAM_CASE.refusal(path)
    source = InputFile.at(path)
    known = flow_format(source)
    zones = known.flow(source) if known and known.flow else [_read_named_arrays(source, wanted)]
    for zone in zones:
        asked = {name: alias for alias, name in zone.aliases.items() if alias in wanted}
        zone.nodal = {asked.get(name, name): values for name, values in zone.nodal.items()}
        zone.centred = {asked.get(name, name): values for name, values in zone.centred.items()}
    return zones


def _read_named_arrays(source: InputFile, wanted: Collection[str]) -> Zone:
    try:
        contents = contents_of(source, Hints(spare_columns=True))
    except InputError as error:
        if unsupported_format(source):  # the error says why, before all of a large file is read
            raise
        _refuse_plot3d(source)
        if isinstance(error, NotText):
            cure = "export it as VTK, Tecplot ASCII or CSV, or save its arrays as MATLAB, .npz or HDF5"
            raise unknown_binary(source, cure, "flow", "arrays") from None
        raise
    arrays = {name: np.squeeze(values) for name, values in dense_arrays(contents).items()}
    if arrays.keys().isdisjoint(wanted):  # whoever names the arrays knows the file
        if contents.format == "HDF5":
            _refuse_containers(source, arrays)
        if all(map(str.isdigit, arrays)):
            _refuse_plot3d(source)

    zone = Zone({}, linked_files=hdf5_links(source), aliases=contents.details.get("repeats", {}))
    if zone.linked_files and contents.format == "HDF5":
        from randres_hpc.formats.io.hdf5 import linked_arrays

        if linked := linked_arrays(source):
            arrays |= {name: np.squeeze(values) for name, values in linked.items()}
            zone.corrections.add("linked-arrays")
    if repeated := list(dict.fromkeys(zone.aliases.values())):
        zone.notes.append(f"columns that are repeated with equal values count once: {', '.join(repeated)}")
        zone.corrections |= set() if zone.aliases.keys() & set(wanted) else {"repeated-columns"}
    # As NaN: a field whose numbers are oddly written must not just vanish.
    rows = max((values.size for values in arrays.values()), default=0)
    text_columns = contents.details.get("text_columns", [])
    zone.nodal = {name: np.full(rows, np.nan) for name in text_columns} | arrays | _components(arrays)
    zone.notes += contents.details.get("notes", [])
    if source.unpacked is None and any(values.ndim > 2 for values in arrays.values()):
        zone.stored = _stored(source, contents.format, arrays)
    return zone


def _stored(source: InputFile, kind: str, arrays: dict[str, np.ndarray]) -> dict[str, StoredArray]:
    """Where those of the arrays and their components lie that can be read in parts."""
    found = (
        stored_in_npz(source) if kind == "NumPy .npz" else stored_in_hdf5(source, [*arrays]) if is_hdf5(source) else {}
    )
    stored = {name: array.squeezed() for name, array in found.items() if name in arrays}
    stored = {name: array for name, array in stored.items() if array.shape == arrays[name].shape}
    for name, array in list(stored.items()):
        if (axis := _axis_of_components(array.shape)) is not None:
            stored |= {f"{name}:{k}": array.component(axis, k) for k in range(array.shape[axis])}
    return stored


def _refuse_plot3d(source: InputFile) -> None:
    kind = plot3d_kind(source)
    if kind == "solution":
        raise PLOT3D_SOLUTION.refusal(source) from None
    if kind == "grid":
        raise InputError(f"{source} is a Plot3D grid, which holds no flow: name it in grid.file") from None


def _refuse_containers(source: InputFile, arrays: dict[str, np.ndarray]) -> None:
    """Formats built on HDF5 whose arrays mean nothing by themselves. CGNS's do if they lie on one grid."""
    if any(re.match(r"results/\d+/phase-\d+/|meshes/\d+/(nodes|faces)/", name) for name in arrays):
        raise FLUENT.refusal(source)
    if source.suffix in PYFR.suffixes.split():
        raise PYFR.refusal(source)
    if any(name.startswith("CGNSLibraryVersion/") for name in arrays):
        grids = [values for name, values in arrays.items() if "/CoordinateX/" in name]
        fields = [values for name, values in arrays.items() if re.search("/(Velocity|Momentum)X/", name)]
        if len(grids) != 1 or len(fields) != 1:
            raise CGNS.refusal(source)
        (grid,), (field,) = grids, fields
        if field.shape != grid.shape and (field.ndim < 2 or field.shape != tuple(n - 1 for n in grid.shape if n > 2)):
            raise CGNS.refusal(source)


def _components(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The slices of arrays with a short first or last axis, which may be vectors."""
    parts: dict[str, np.ndarray] = {}
    for name, values in arrays.items():
        if (axis := _axis_of_components(values.shape)) is not None:
            parts |= {f"{name}:{k}": part for k, part in enumerate(np.moveaxis(values, axis, 0))}
    return parts


def _axis_of_components(shape: tuple[int, ...]) -> int | None:
    if len(shape) < 2 or min(shape[0], shape[-1]) > _MOST_COMPONENTS:
        return None
    return 0 if shape[0] < shape[-1] else -1
