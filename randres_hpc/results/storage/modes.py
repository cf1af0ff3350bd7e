"""Writing modes piece by piece as the ranks send them, and reading them."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.storage.files import mapping

# The length of a mode, and consecutive (count × piece) column pieces of all the modes.
ModePieces = tuple[int, Iterable[np.ndarray]]


class ModesLeftOutError(InputError):
    """Modes were asked for that the run did not keep."""


@contextmanager
def drained(*streams: Iterable[Any] | None) -> Iterator[None]:
    """Take every piece even if writing fails: the ranks that send them would otherwise wait for ever."""
    try:
        yield
    except Exception:
        for stream in streams:
            deque(stream or (), maxlen=0)
        raise


def write_modes(files: list[tuple[Any, Any]], name: str, modes: ModePieces, count: int, single: bool = False) -> None:
    """Stream `count` modes into the dataset `name` of each (file, the rows that it takes)."""
    size, pieces = modes
    value_type = np.complex64 if single else np.complex128
    datasets = [file.create_dataset(name, (np.arange(count)[rows].size, size), value_type) for file, rows in files]
    start = 0
    for piece in pieces:
        stop = start + piece.shape[1]
        if piece.shape[0] != count or stop > size:
            raise ValueError(f"a piece of shape {piece.shape} at column {start} does not fit {name} ({count} × {size})")
        if piece.size:
            for dataset, (_, rows) in zip(datasets, files, strict=True):
                dataset[:, start:stop] = np.ascontiguousarray(piece[rows], value_type)
        start = stop
    if start != size:
        raise ValueError(f"the pieces of {name} cover {start} of {size} columns")


def read_modes(path: Path, name: str) -> np.ndarray:
    return stored_modes(path, name).astype(np.complex128, copy=False)


def stored_modes(path: Path, name: str) -> np.ndarray:
    """[mode, entry], in the file's precision. Of large modes, only the entries that are used are read."""
    with mapping(path) as (file, mapped):
        if name not in file:
            raise ModesLeftOutError(f"{path} holds no {name} modes: the run left them out; run again and keep them")
        return mapped(file[name])


def kept_modes(owner: Any, *names: str) -> dict[str, np.ndarray]:
    """The named modes of a point or a spectrum, without those that the run left out."""
    return {name: np.array(modes, complex) for name, modes in lazily_kept_modes(owner, *names).items()}


def lazily_kept_modes(owner: Any, *names: str) -> dict[str, Any]:
    """The same as sequences of `stored_modes`."""
    kept = {}
    for name in names:
        with suppress(ModesLeftOutError):
            kept[name] = owner._stored(name)
    return kept
