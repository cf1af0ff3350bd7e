"""Arrays that stay in their files, so that a rank can read a block of one: a hyperslab of HDF5, or of mapped bytes."""

import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from randres_hpc.formats.arrays.numpy_files import npy_header
from randres_hpc.formats.io.input_file import InputFile, library_reading


@dataclass(frozen=True, eq=False)
class StoredArray:
    """A view of an array that is stored with its last index the fastest. It is small enough to send to other ranks."""

    path: Path
    extents: tuple[int, ...]  # as stored
    dataset: str = ""  # of HDF5
    offset: int = 0  # else of its bytes, which are of this type
    dtype: np.dtype | None = None
    held: np.ndarray | None = None  # or else its values, which may be repeated along some axes
    chosen: tuple[range | int, ...] = ()  # along each stored axis, by default all; one number leaves the axis out
    is_reversed: bool = False  # whether the view has the axes in the opposite order

    @property
    def _chosen(self) -> tuple[range | int, ...]:
        return self.chosen or tuple(map(range, self.extents))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(own) for own in self._chosen if isinstance(own, range))[:: -1 if self.is_reversed else 1]

    def __getitem__(self, index: tuple[slice | int, ...]) -> "StoredArray":
        """With a slice or a number for each axis."""
        parts = iter(index[:: -1 if self.is_reversed else 1])
        return replace(self, chosen=tuple(own[next(parts)] if isinstance(own, range) else own for own in self._chosen))

    def transposed(self) -> "StoredArray":
        return replace(self, is_reversed=not self.is_reversed)

    def squeezed(self) -> "StoredArray":
        return self[tuple(0 if size == 1 else slice(None) for size in self.shape)]

    def component(self, axis: int, number: int) -> "StoredArray":
        return self[tuple(number if k == axis % len(self.shape) else slice(None) for k in range(len(self.shape)))]

    def read(self) -> np.ndarray:
        index = tuple(slice(own.start, own.stop, own.step) if isinstance(own, range) else own for own in self._chosen)
        if self.held is not None:
            values = np.broadcast_to(self.held, self.extents)[index]
        elif self.dataset:
            from randres_hpc.formats.io.hdf5 import opened  # h5py is slow to load

            with opened(InputFile.at(self.path)) as file:
                values = np.asarray(file[self.dataset][index])
        else:
            with library_reading(self.path, "binary"):
                values = np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.extents)[index])
        return values.T if self.is_reversed else values


def stored_in_hdf5(source: InputFile, names: list[str]) -> dict[str, StoredArray]:
    """Of those names that are its datasets, or variables of MATLAB 7.3."""
    from randres_hpc.formats.io.hdf5 import opened

    with opened(source) as file:
        datasets = {name: file.get(name) or file.get(name.replace(".", "/")) for name in names}
        return {
            name: StoredArray(source.path, found.shape, found.name, is_reversed="MATLAB_class" in found.attrs)
            for name, found in datasets.items()
            if getattr(found, "shape", None) and found.dtype.kind in "biuf" and found.file == file
        }


def stored_in_npz(source: InputFile) -> dict[str, StoredArray]:
    """Its arrays that are not compressed."""
    arrays = {}
    with library_reading(source, ".npz"), source.open() as file, zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy") and member.compress_type == zipfile.ZIP_STORED:
                # Its local header has 30 bytes, and then two texts whose lengths it ends with.
                file.seek(
                    member.header_offset + 30 + int(source.numbers_at(member.header_offset + 26, "<u2", 2, "").sum())
                )
                shape, by_columns, dtype = npy_header(file)
                if shape and dtype.kind in "biuf":
                    extents = shape[::-1] if by_columns else shape
                    array = StoredArray(source.path, extents, offset=file.tell(), dtype=dtype, is_reversed=by_columns)
                    arrays[member.filename.removesuffix(".npy")] = array
    return arrays
