"""A rank's contiguous rows of a distributed sparse matrix or dense array, with reductions and redistribution."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import abort_if_alone, kept_on_root, together
from randres_hpc.slabs import Slabs

Local = Any  # a CSR matrix with global column numbers, or an ndarray whose first axis is the distributed one
Result = TypeVar("Result")
_ROWS_AT_ONCE = 2**13


@dataclass(frozen=True, eq=False)
class Rows:
    """This rank's rows of a distributed array: the whole is every rank's `local`, stacked in rank order."""

    local: Local
    label: str = ""  # where it came from, for messages
    is_given_away: bool = False  # whether the receiver may keep and change `local`, in place of a copy
    is_norm: bool = False  # whether it is Hermitian and positive semi-definite by its construction


def count(comm: MPI.Comm, marks: np.ndarray) -> int:
    """The number of nonzero entries, over all ranks."""
    return int(comm.allreduce(np.count_nonzero(marks)))


def largest(comm: MPI.Comm, sizes: np.ndarray) -> float:
    return float(comm.allreduce(sizes.max(initial=0), op=MPI.MAX))


def least(comm: MPI.Comm, sizes: np.ndarray) -> float:
    return float(comm.allreduce(sizes.min(initial=np.inf), op=MPI.MIN))


def typical(comm: MPI.Comm, sizes: np.ndarray) -> float:
    """The power of two nearest the geometric mean of the nonzero sizes: the same on any number of ranks."""
    exponents = np.frexp(sizes[sizes > 0])[1]
    mean = comm.allreduce(int(exponents.sum(dtype=np.int64))) / max(comm.allreduce(len(exponents)), 1)
    return 2.0 ** round(mean - 0.5)


def magnitude_sums(matrix: sp.csr_matrix, weights: np.ndarray | None = None) -> np.ndarray:
    """Σⱼ |aᵢⱼ| weightsⱼ for each row. It works in pieces, which need no copy of the matrix."""
    sizes = np.zeros(matrix.shape[0])
    for first in range(0, len(sizes), _ROWS_AT_ONCE):
        starts = matrix.indptr[first : first + _ROWS_AT_ONCE + 1]
        magnitudes = abs(matrix.data[starts[0] : starts[-1]])
        if weights is not None:
            magnitudes *= weights[matrix.indices[starts[0] : starts[-1]]]
        filled = np.flatnonzero(np.diff(starts))
        sizes[first + filled] = np.add.reduceat(magnitudes, starts[filled] - starts[0])
    return sizes


def gathered(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    return np.concatenate(comm.allgather(values))


def gathered_on_root(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """All ranks' rows on rank 0, and none on the others."""
    channel = large_messages(comm)
    if comm.rank:
        channel.send(values, dest=0)
        return values[:0].copy()
    return np.concatenate([values, *(channel.recv(source=rank) for rank in range(1, comm.size))])


def dealt(comm: MPI.Comm, pieces: Callable[[], Iterator[Result]]) -> Result:
    """This rank's piece. Rank 0 makes them in the order of the ranks, and holds only its own and one other."""
    channel = large_messages(comm)
    with abort_if_alone(comm):
        if comm.rank:
            return cast(Result, channel.recv(source=0))
        own = next(made := pieces())
        for rank, piece in enumerate(made, 1):
            channel.send(piece, dest=rank)
    return own


def computed_on_root(comm: MPI.Comm, rows: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """This rank's rows of what a function makes of all ranks' rows, for one that needs what only rank 0 has."""
    layout, whole = Layout.of_counts(comm, len(rows)), gathered_on_root(comm, rows)
    return np.asarray(scattered(kept_on_root(comm, lambda: function(whole)), layout))


def first_marked(layout: Layout, marks: np.ndarray) -> int:
    """The number of the first marked row on any rank."""
    return int(least(layout.comm, layout.start + np.flatnonzero(marks).astype(float)))


def stacked(pieces: list[Local]) -> Local:
    """Stack dense or sparse pieces vertically."""
    filled = [piece for piece in pieces if piece.shape[0]] or pieces[:1]
    if len(filled) == 1:
        return filled[0]
    return sp.vstack(filled, format="csr") if sp.issparse(filled[0]) else np.concatenate(filled)


def exchanged(comm: MPI.Comm, piece_for: Callable[[int], Any]) -> list[Any]:
    """Send `piece_for(r)` to each rank r, one at a time; return what each rank sent here."""
    channel = large_messages(comm)
    received: list[Any] = [None] * comm.size
    received[comm.rank] = piece_for(comm.rank)
    for step in range(1, comm.size):
        target, source = (comm.rank + step) % comm.size, (comm.rank - step) % comm.size
        received[source] = channel.sendrecv(piece_for(target), dest=target, source=source)
    return received


def moved(local: Local, comm: MPI.Comm, start: int, stop: int) -> Local:
    """Rows `start` to `stop` of the whole. Collective; the ranks' ranges may overlap."""
    owned = Layout.of_counts(comm, local.shape[0])
    ranges = np.array(comm.allgather((start, stop)))
    if np.array_equal(ranges, np.column_stack([owned.offsets[:-1], owned.offsets[1:]])):
        return local
    wanted = np.clip(ranges - owned.start, 0, owned.count)
    pieces = exchanged(comm, lambda rank: row_range(local, *wanted[rank]))
    rows = stacked(pieces)
    return rows.copy() if sp.issparse(rows) and rows is pieces[comm.rank] else rows  # a view would keep the whole


def row_range(local: Local, first: int, last: int) -> Local:
    """These rows. They share the entries' memory, which SciPy's own slices do not."""
    if not sp.issparse(local):
        return local[first:last]
    rows, starts = sp.csr_matrix((last - first, local.shape[1]), dtype=local.dtype), local.indptr[first : last + 1]
    entries = slice(starts[0], starts[-1])
    rows.data, rows.indices, rows.indptr = local.data[entries], local.indices[entries], starts - starts[0]
    return rows


def scattered(whole: Local | None, layout: Layout) -> Local:
    """This rank's rows of an array that rank 0 alone holds."""
    comm, channel = layout.comm, large_messages(layout.comm)
    if whole is None:
        return channel.recv(source=0)
    for rank in range(1, comm.size):
        channel.send(whole[layout.offsets[rank] : layout.offsets[rank + 1]], dest=rank)
    return whole if comm.size == 1 else whole[: layout.stop].copy()


def streamed_to_root(
    comm: MPI.Comm, shares: dict[str, Local], consume: Callable[[dict[str, Iterator[Local]]], Result]
) -> Result:
    """Call `consume` on rank 0 with an iterator over the ranks' pieces of each array, so it holds one at a time.

    The iterators may be used in any order or not at all. Every rank gets the result, or the error.
    """
    channel = large_messages(comm)

    def pieces(name: str) -> Iterator[Local]:
        yield shares[name]
        for rank in range(1, comm.size):
            channel.send(name, dest=rank)
            yield channel.recv(source=rank)

    result = None
    with together(comm):
        if comm.rank:
            while (name := channel.recv(source=0)) is not None:
                channel.send(shares[name], dest=0)
        else:
            try:
                result = consume({name: pieces(name) for name in shares})
            finally:
                for rank in range(1, comm.size):
                    channel.send(None, dest=rank)
    return comm.bcast(result)


def slabs_to_root(
    comm: MPI.Comm,
    arrays: dict[str, np.ndarray],
    consume: Callable[[dict[str, Slabs], dict[str, Iterator[Local]]], Result],
    shares: dict[str, Local] | None = None,
) -> Result:
    """As `streamed_to_root`. `consume` gets the dense `arrays` as Slabs, and then the pieces of any other `shares`."""
    lengths = comm.allreduce(np.array([len(own) for own in arrays.values()], int)).tolist()

    def with_shapes(pieces: dict[str, Iterator[Local]]) -> Result:
        sized = zip(arrays.items(), lengths, strict=True)
        slabs = {name: Slabs((size, *own.shape[1:]), own.dtype, pieces.pop(f"/{name}")) for (name, own), size in sized}
        return consume(slabs, pieces)

    return streamed_to_root(comm, {f"/{name}": own for name, own in arrays.items()} | (shares or {}), with_shapes)


def large_messages(comm: MPI.Comm) -> Any:
    """A view of `comm` that sends arrays without a copy and has no 2 GiB limit."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)
