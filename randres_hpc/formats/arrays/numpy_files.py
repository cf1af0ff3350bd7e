"""NumPy's .npy and .npz, and the sparse matrices that SciPy keeps in an .npz. Nothing is unpickled."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from randres_hpc.errors import InputError
from randres_hpc.formats.arrays import sparse
from randres_hpc.formats.arrays.sparse_parts import with_sparse_matrices
from randres_hpc.formats.io.contents import Array, Contents, Entry, Hints, is_numeric, widened
from randres_hpc.formats.io.input_file import InputFile, library_reading, require_memory

_PICKLED = (
    "holds pickled Python objects, which are never loaded because they can run code. "
    "Save a sparse matrix with scipy.sparse.save_npz"
)


def recognises(source: InputFile) -> bool:
    return source.bytes_at(0, 16).startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06"))


def contents(source: InputFile, hints: Hints) -> Contents:
    return _npz(source, hints) if source.bytes_at(0, 2) == b"PK" else _npy(source)


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    version = npy.read_magic(file)
    shape, by_columns, dtype = (npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0)(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"shape {shape}")
    return shape, by_columns, dtype


def _npy(source: InputFile) -> Contents:
    with library_reading(source, "NumPy"), source.open() as file:
        shape, by_columns, dtype = npy_header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise InputError(f"{source} {_PICKLED}")
    source.require(offset, math.prod(shape) * dtype.itemsize, f"an array of shape {shape}")

    def load(field: str | None = None) -> np.ndarray:
        values = source.numbers_at(offset, dtype, math.prod(shape), "the array")
        return (values[field] if field else values).reshape(shape, order="F" if by_columns else "C")

    def load_rows(start: int, stop: int) -> np.ndarray:
        return source.numbers_at(offset + start * dtype.itemsize, dtype, stop - start, "the array")

    if is_numeric(dtype):
        entries = [Entry("array", shape, dtype.kind == "c", load, load_rows=load_rows if len(shape) == 1 else None)]
    else:
        fields = [name for name in dtype.names or () if is_numeric(dtype[name])]
        entries = [Entry(name, shape, dtype[name].kind == "c", partial(load, name)) for name in fields]
    return Contents("NumPy .npy", entries)


def _npz(source: InputFile, hints: Hints) -> Contents:
    entries, layout, pickled = [], "", []
    with library_reading(source, ".npz"), source.open() as file, zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members and archive.namelist():
            is_workbook = any(name.startswith(("xl/", "content.xml")) for name in archive.namelist())
            cure = "a workbook: save the sheet as CSV" if is_workbook else "a zip archive with no .npy: unpack it"
            raise InputError(f"{source} is {cure}")
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as packed:
                shape, _, dtype = npy_header(packed)
            size = math.prod(shape) * dtype.itemsize
            if dtype.hasobject:
                pickled.append(name)
            elif size > member.file_size:
                raise InputError(f"{source}:{name} claims shape {shape} in {member.file_size:,} bytes: it is damaged")
            elif is_numeric(dtype):
                entries.append(Entry(name, shape, dtype.kind == "c", partial(_member, source, member.filename, size)))
            elif name == "format" and dtype.kind in "SU" and size < 100:
                layout = str(_member(source, member.filename, size).astype(str).item())
    if pickled and (hints.name in pickled or not entries):
        raise InputError(f"{source}:{hints.name if hints.name in pickled else pickled[0]} {_PICKLED}")
    named = {entry.name: entry for entry in entries}
    if layout and {"shape", "data"} <= named.keys() and (layout in ("bsr", "dia") or "coords" in named):
        matrix = _other_layout(str(source), layout, {name: entry.load() for name, entry in named.items()})
        return Contents("SciPy sparse .npz", [Entry.of("matrix", matrix)])
    entries = with_sparse_matrices(str(source), entries, hints, {"": {"format": layout}} if layout else {})
    return Contents("SciPy sparse .npz" if layout else "NumPy .npz", entries)


def _member(source: InputFile, filename: str, size: int) -> np.ndarray:
    require_memory(f"{source}:{filename}", size)
    with library_reading(source, ".npz"), source.open() as file, zipfile.ZipFile(file).open(filename) as packed:
        return npy.read_array(packed, allow_pickle=False)


def _other_layout(label: str, layout: str, parts: dict[str, np.ndarray]) -> Array:
    """SciPy's layouts BSR and DIA, and its COO arrays with `coords`."""
    sizes = sparse.whole_numbers(parts["shape"], sparse.by_entry(label), "size").tolist()
    values = widened(parts["data"])
    if len(sizes) not in (1, 2):
        raise InputError(f"{label} is a sparse array of {len(sizes)} dimensions: save a matrix")
    shape = (sizes[0], sizes[1] if len(sizes) == 2 else 1)
    sparse.require_shape(label, *shape, values.size)
    with library_reading(Path(label), "sparse .npz"):
        if layout == "dia":
            return scipy.sparse.dia_matrix((values, parts["offsets"]), shape=shape).tocsr()
        if layout == "bsr":
            _, height, width = values.shape
            pointers = sparse.checked_pointers(parts["indptr"], shape[0] // height, len(values), label)
            columns = sparse.checked_indices(
                parts["indices"], shape[1] // width, 0, sparse.by_entry(label), "block column"
            )
            if shape[0] % height or shape[1] % width:
                raise ValueError("the blocks do not fill the matrix")
            return scipy.sparse.bsr_matrix((values, columns, pointers), shape=shape).tocsr()
        rows = parts["coords"][0]
        columns = parts["coords"][1] if len(sizes) == 2 else np.zeros_like(rows)
        return sparse.from_coordinates(rows, columns, values, shape, 0, sparse.by_entry(label))


def write_npz(path: Path, name: str, array: Array) -> None:
    with path.open("wb") as file:
        if scipy.sparse.issparse(array):
            scipy.sparse.save_npz(file, array, compressed=False)
        else:
            with zipfile.ZipFile(file, "w") as archive, archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, array)
