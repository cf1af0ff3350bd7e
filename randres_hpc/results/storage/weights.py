"""The weights of the norms, which are written, read and applied in pieces of rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from randres_hpc.results.storage.files import reading

# The W of ‖q‖² = qᴴWq: None for the identity, a vector for a diagonal, or a sparse matrix.
Weight = Any

_ENTRIES = 1 << 21  # in a piece


@dataclass(frozen=True, eq=False)
class StoredWeight:
    """A weight that stays in its file. It may be far larger than a mode."""

    path: Path
    name: str
    shape: tuple[int, ...]
    entries: int

    @classmethod
    def of(cls, path: Path, group: Any) -> "StoredWeight":
        if "diagonal" in group:
            return cls(path, group.name, group["diagonal"].shape, len(group["diagonal"]))
        return cls(path, group.name, (len(group["indptr"]) - 1,) * 2, len(group["data"]))

    @cached_property
    def whole(self) -> Weight:
        return self[0 : self.shape[0]]

    def __getitem__(self, rows: slice) -> Weight:
        with reading(self.path) as file:
            group = file[self.name]
            if "diagonal" in group:
                return group["diagonal"][rows]
            pointers = group["indptr"][rows.start : rows.stop + 1]
            data, indices = (group[name][pointers[0] : pointers[-1]] for name in ("data", "indices"))
            data = data.real.copy() if np.iscomplexobj(data) and not data.imag.any() else data
            return scipy.sparse.csr_matrix((data, indices, pointers - pointers[0]), (len(pointers) - 1, self.shape[1]))


def entries_of(weight: Weight | StoredWeight) -> int:
    return weight.entries if isinstance(weight, StoredWeight) else 0 if weight is None else weight.size


def weighted(weight: Weight, rows: np.ndarray) -> np.ndarray:
    """W times each row."""
    if weight is None:
        return rows
    return rows * weight if weight.ndim == 1 else (weight @ rows.T).T


def rows_per_piece(size: int, *weights: Weight | StoredWeight) -> int:
    return max(_ENTRIES * size // max(*map(entries_of, weights), 8 * size, 1), 1)


def weight_pieces(weight: Weight | StoredWeight, size: int, step: int = 0) -> Iterator[tuple[slice, Weight]]:
    """Consecutive rows of a weight of this size. Those of a matrix are CSR."""
    if isinstance(weight, StoredWeight) and weight.entries <= _ENTRIES:
        weight = weight.whole
    if scipy.sparse.issparse(weight):
        weight = scipy.sparse.csr_matrix(weight)
    step = step or rows_per_piece(size, weight)
    for start in range(0, size, step):
        rows = slice(start, min(start + step, size))
        yield rows, None if weight is None else weight[rows]


def weighted_pieces(
    weight: Weight | StoredWeight, states: Sequence[Any], step: int = 0
) -> Iterator[tuple[slice, np.ndarray]]:
    """Consecutive entries [state, entry] of W times each state. Of a state, only the entries that count are read."""
    for rows, piece in weight_pieces(weight, len(states[0]), step):
        if scipy.sparse.issparse(piece):
            shape = piece.shape[0], piece.nnz
            sums = scipy.sparse.csr_matrix((piece.data, np.arange(piece.nnz), piece.indptr), shape)
            yield rows, np.array([sums @ state[piece.indices] for state in states], complex)
        else:
            yield rows, weighted(piece, np.array([state[rows] for state in states], complex))


def inner_products(weight: Weight | StoredWeight, first: Sequence[Any], second: Sequence[Any]) -> np.ndarray:
    """[i, j]: secondⱼᴴ W firstᵢ"""
    products = np.zeros((len(first), len(second)), complex)
    for rows, times_weight in weighted_pieces(weight, second):
        products += np.reshape([state[rows] for state in first], (-1, times_weight.shape[1])) @ times_weight.conj().T
    return products


def write_weight(group: Any, pieces: Iterable[Any]) -> None:
    """From consecutive pieces of rows, vectors or CSR."""
    for piece in pieces:
        if piece.shape[0] == 0:
            continue
        if not scipy.sparse.issparse(piece):
            _append(group, "diagonal", np.real(piece).astype(float))
            continue
        rows = piece.tocsr()
        if "indptr" not in group:
            _append(group, "indptr", np.zeros(1, np.int64))
        _append(group, "indptr", rows.indptr[1:].astype(np.int64) + group["indptr"][-1])
        _append(group, "indices", rows.indices.astype(np.int32 if rows.shape[1] < 2**31 else np.int64, copy=False))
        is_complex = np.iscomplexobj(rows.data) and rows.data.imag.any()
        _append(group, "data", rows.data.astype(complex) if is_complex else rows.data.real.astype(float))


def _append(group: Any, name: str, values: np.ndarray) -> None:
    earlier = ()
    if name in group and np.iscomplexobj(values) and group[name].dtype.kind != "c":
        earlier = group.pop(name)  # the first ranks' rows happened to be real
    if name not in group:
        packing = {"chunks": (16384,), "compression": "gzip", "compression_opts": 1, "shuffle": name != "data"}
        group.create_dataset(name, (0,), values.dtype, maxshape=(None,), **packing)
    for first in range(0, len(earlier), _ENTRIES):
        _append(group, name, np.asarray(earlier[first : first + _ENTRIES]))
    dataset = group[name]
    start = len(dataset)
    dataset.resize((start + len(values),))
    if len(values):
        dataset[start:] = values.astype(dataset.dtype, copy=False)
