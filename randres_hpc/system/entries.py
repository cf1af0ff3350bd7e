"""Row and column operations on a system's arrays. An edit makes a copy; a vector stands for a diagonal matrix."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import Local, count, exchanged, gathered, magnitude_sums
from randres_hpc.parallel.runtime.libraries import MPI

Arrays = dict[str, Distributed]  # a system's arrays, by the names of Problem's arguments and by `coupling_name`
_COUPLING = "the operator's harmonic "
_MOST = 0.75
_SAMPLED_ROWS = 1000
_GOLDEN = (5**0.5 - 1) / 2  # a Weyl sequence, so that the sample follows no period in the numbering


def coupling_name(number: int) -> str:
    return f"{_COUPLING}{number}"


def couplings(arrays: Arrays) -> dict[int, str]:
    """The names of a periodic operator's Fourier components other than its mean, by their numbers."""
    return {int(name.removeprefix(_COUPLING)): name for name in arrays if name.startswith(_COUPLING)}


def operator_names(arrays: Arrays) -> list[str]:
    """The names of L and of all its other Fourier components."""
    return ["operator", *couplings(arrays).values()]


def row_sizes(array: Distributed, columns: np.ndarray | None = None) -> np.ndarray:
    """The 1-norm of each row, Σⱼ |aᵢⱼ| cⱼ, with the mask or weights c = `columns`. Collective if they are given."""
    if array.is_vector:
        return abs(array.local) if columns is None else abs(array.local) * columns
    return magnitude_sums(array.local, None if columns is None else gathered(array.layout.comm, columns))


def magnitudes(array: Distributed) -> Distributed:
    return replace(array, local=abs(array.local))


def column_sums(array: Distributed, factors: np.ndarray) -> np.ndarray:
    """This rank's part of Aᵀ factors, the weighted sum of the rows. Collective."""
    if array.is_vector:
        return array.local * factors
    comm = array.layout.comm
    sums = np.ascontiguousarray(array.local.T @ factors, np.result_type(array.local.dtype, factors.dtype, float))
    comm.Allreduce(MPI.IN_PLACE, sums)
    columns = Layout.even(comm, array.shape[1])
    return sums[columns.start : columns.stop].copy()


def column_counts(matrix: Distributed, rows: np.ndarray) -> np.ndarray:
    """The number of each column's entries in the marked rows. Collective."""
    return column_sums(replace(matrix, local=matrix.local != 0), rows.astype(float))


def cleared(array: Distributed, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> Distributed:
    """A copy with zeros in the marked rows and columns. Each rank passes its own part of the masks. Collective."""
    local = array.local.copy()
    if array.is_vector:
        local[rows if rows is not None else columns] = 0
        return replace(array, local=local)
    if rows is not None:
        local.data[np.repeat(rows, np.diff(local.indptr))] = 0
    if columns is not None:
        local.data[gathered(array.layout.comm, columns)[local.indices]] = 0
    local.eliminate_zeros()
    return replace(array, local=local)


def diagonal_rows(layout: Layout, diagonal: np.ndarray) -> Local:
    """This rank's rows of a diagonal matrix."""
    places = np.flatnonzero(diagonal)
    return sp.csr_matrix((diagonal[places], (places, layout.start + places)), shape=(layout.count, layout.size))


def adjoint_rows(layout: Layout, local: Local) -> Local:
    """This rank's rows of the conjugate transpose of a square matrix. Collective."""
    return transposed_rows(layout, local).conj(copy=False)


def transposed_rows(layout: Layout, local: Local) -> Local:
    """This rank's rows, in this layout, of the transpose of a distributed matrix. Collective."""
    bounds = layout.offsets
    pieces = exchanged(layout.comm, lambda rank: local[:, bounds[rank] : bounds[rank + 1]].T.tocoo())
    return sp.hstack(pieces, format="coo").tocsr()


def shared_couplings(first: Distributed, second: Distributed, among: np.ndarray) -> float:
    """The fraction of `first`'s off-diagonal pattern among the marked unknowns that `second` has too. Collective."""
    return _share_present(second, *_sampled_couplings(first, among))


def couples_both_ways(matrix: Distributed, among: np.ndarray) -> bool:
    """Whether the sparsity pattern among the marked unknowns is mostly symmetric, as on a mesh. Collective."""
    rows, columns = _sampled_couplings(matrix, among)
    return _share_present(matrix, columns, rows) >= _MOST


def _sampled_couplings(matrix: Distributed, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sample of off-diagonal positions (rows, columns), the same on every rank and on any number of them."""
    layout, comm = matrix.layout, matrix.layout.comm
    numbers = layout.start + np.flatnonzero(among)
    sample = numbers[numbers * _GOLDEN % 1 * layout.size < _SAMPLED_ROWS]
    entries = matrix.local[sample - layout.start].tocoo()
    rows, columns = sample[entries.row], entries.col
    couples = gathered(comm, among)[columns] & (rows != columns)
    return gathered(comm, rows[couples]), gathered(comm, columns[couples])


def _share_present(matrix: Distributed, rows: np.ndarray, columns: np.ndarray) -> float:
    layout = matrix.layout
    own = (rows >= layout.start) & (rows < layout.stop)
    values = matrix.local[rows[own] - layout.start, columns[own]] if own.any() else []
    return count(layout.comm, np.asarray(values)) / max(len(rows), 1)


def agree(first: Distributed, second: Distributed, tolerance: float, rows: np.ndarray | slice = slice(None)) -> bool:
    """Whether two arrays have the same entries in these rows. Collective."""
    if first.shape != second.shape:
        return False
    difference = row_sizes(replace(first, local=first.local - second.local))
    return not count(first.layout.comm, (difference > tolerance * row_sizes(first))[rows])
