"""An array that reaches its file a run of rows at a time, so that the writer never holds all of it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np


class Slabs(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    pieces: Iterable[np.ndarray]  # consecutive runs of the first axis


def write_array(group: Any, name: str, values: np.ndarray | Slabs, **options: Any) -> None:
    """Write a dataset of an HDF5 group, with the options of `create_dataset`."""
    if not isinstance(values, Slabs):
        group.create_dataset(name, data=values, **options)
        return
    dataset, start = group.create_dataset(name, values.shape, values.dtype, **options), 0
    for piece in values.pieces:
        if len(piece):
            dataset[start : start + len(piece)] = piece
        start += len(piece)
