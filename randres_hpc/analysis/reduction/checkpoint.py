"""The work that a folder keeps: each shift's part of a Krylov space, and then the intermediate model alone."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from randres_hpc.analysis.reduction.krylov import Pencil, ResponseSpace
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import streamed_to_root
from randres_hpc.parallel.runtime.together import on_root, together
from randres_hpc.results.storage.files import DamagedFileError, reading, remove_files, to_json, writing
from randres_hpc.results.storage.modes import drained
from randres_hpc.results.storage.names import INTERMEDIATE_FILE, KRYLOV_FILES


class Checkpoints:
    """Files of another `identity`, and damaged ones, are passed over. Without a folder nothing is kept. Collective."""

    def __init__(self, folder: Path | None, identity: Mapping[str, Any], layout: Layout) -> None:
        self._folder, self._layout, self._comm = folder, layout, layout.comm
        self._identity = to_json(dict(sorted(identity.items())))

    def save_shift(self, name: str, space: ResponseSpace, columns_before: int, origin: float) -> None:
        """Keep what the last shift has added to the space of this name."""
        if not self._folder:
            return
        path, vectors = self._path(name, len(space.shifts)), space.basis.newest
        small = space.pencil.picked(slice(columns_before, None))._asdict()

        def write(pieces: dict[str, Iterator[Any]]) -> None:
            with drained(pieces["basis"]), writing(path) as file:
                file.attrs.update(identity=self._identity, shifts=space.shifts, origin=origin)
                file.update(small)
                basis = file.create_dataset("basis", (len(vectors), self._layout.size), vectors.dtype)
                for start, piece in zip(self._layout.offsets, pieces["basis"], strict=False):
                    if piece.size:
                        basis[:, start : start + piece.shape[1]] = piece

        streamed_to_root(self._comm, {"basis": vectors}, write)

    def restore(self, name: str, space: ResponseSpace) -> float | None:
        """Fill an empty space with the stored shifts, and return the origin of its last projection."""
        origin = None
        while self._folder:
            found = None
            with together(self._comm):
                found = self._read_shift(self._path(name, len(space.shifts) + 1), space.shifts)
            if not self._comm.allreduce(found is not None, op=min) or found is None:
                on_root(self._comm, lambda: self._remove_after(name, len(space.shifts)))
                break
            space.shifts, origin, pencil, vectors = found
            space.pencil = space.pencil.joined(pencil)
            space.basis.extend(vectors)
        return origin

    def save_model(self, arrays: Mapping[str, Any]) -> None:
        """Keep the intermediate model, from the first rank, in place of the spaces."""

        def write(folder: Path) -> None:
            with writing(folder / INTERMEDIATE_FILE) as file:
                file.attrs["identity"] = self._identity
                file.update(arrays)
            remove_files(folder, KRYLOV_FILES)

        if folder := self._folder:
            on_root(self._comm, lambda: write(folder))

    def stored_model(self) -> dict[str, Any] | None:
        """Not collective."""
        if self._folder and (path := self._folder / INTERMEDIATE_FILE).exists():
            with suppress(DamagedFileError), reading(path) as file:
                return {name: file[name][()] for name in file} if file.attrs["identity"] == self._identity else None
        return None

    def _read_shift(self, path: Path, before: list[complex]) -> tuple[list[complex], float, Pencil, np.ndarray] | None:
        if path.exists():
            with suppress(DamagedFileError), reading(path) as file:
                shifts = file.attrs["shifts"].tolist()
                if file.attrs["identity"] == self._identity and shifts[:-1] == before:
                    pencil = Pencil(*(file[name][()] for name in Pencil._fields))
                    vectors = file["basis"][:, self._layout.start : self._layout.stop]
                    return shifts, float(file.attrs["origin"]), pencil, vectors
        return None

    def _remove_after(self, name: str, count: int) -> None:
        """The files of later shifts belong to a basis that is lost."""
        pattern, kept = self._path(name, "*"), {self._path(name, number + 1) for number in range(count)}
        for path in set(pattern.parent.glob(pattern.name)) - kept:
            path.unlink(missing_ok=True)

    def _path(self, name: str, number: int | str) -> Path:
        assert self._folder is not None
        return self._folder / KRYLOV_FILES.replace("*", f"{name}_{number}")
