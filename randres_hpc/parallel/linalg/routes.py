"""Communication patterns that are set up once and reused, like PETSc's VecScatter: all-to-all, and halo exchange."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.runtime.libraries import MPI

_TAG = 77


class Route:
    """A pattern that sends row k of an array to the rank `destinations[k]`. Every method is collective."""

    def __init__(self, comm: MPI.Comm, destinations: np.ndarray) -> None:
        self._comm = comm
        if comm.size == 1:
            self._leaving, self.order = np.array([len(destinations)]), np.arange(len(destinations), dtype=np.int32)
        else:
            self._leaving = np.bincount(destinations, minlength=comm.size)
            # Narrow numbers are sorted by radix, in linear time.
            self.order = np.argsort(destinations.astype(np.min_scalar_type(comm.size)), kind="stable").astype(np.int32)
        self.arriving = np.array(comm.alltoall(self._leaving.tolist()))

    def send(self, rows: np.ndarray) -> np.ndarray:
        """Send the rows, and return those received, ordered by their source rank."""
        return self.there(rows if self._comm.size == 1 else rows[self.order])

    def there(self, rows: np.ndarray) -> np.ndarray:
        """`send`, for rows that are in `order` already."""
        return self._exchanged(rows, self._leaving, self.arriving)

    def back(self, rows: np.ndarray) -> np.ndarray:
        """The reverse of `there`."""
        return self._exchanged(rows, self.arriving, self._leaving)

    def _exchanged(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return rows
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        row_type = MPI.BYTE.Create_contiguous(rows.itemsize * int(np.prod(rows.shape[1:]))).Commit()
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent, row_type], [arrived, received, row_type])
        row_type.Free()
        return arrived


class Rearrangement:
    """A permutation of distributed rows, after which this rank has the global rows `wanted`, and no other has them."""

    def __init__(self, layout: Layout, wanted: np.ndarray) -> None:
        self.route = Route(layout.comm, layout.owners(wanted))
        self.asked = (self.route.send(wanted) - layout.start).astype(np.int32)  # of this rank's rows, by the others
        self.places = np.empty(len(wanted), np.int32)  # of the wanted rows among those that arrive
        self.places[self.route.order] = np.arange(len(wanted))

    def taken(self, rows: np.ndarray) -> np.ndarray:
        """The `wanted` rows of an array that is in the layout's order."""
        return self.route.back(rows[self.asked])[self.places]

    def returned(self, rows: np.ndarray) -> np.ndarray:
        """The inverse of `taken`: the rows back in the layout's order."""
        result = np.empty((len(self.asked), *rows.shape[1:]), rows.dtype)
        result[self.asked] = self.route.send(rows)
        return result


def in_order(comm: MPI.Comm, numbers: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """This rank's even share of an array, of which each rank has the `rows` with these `numbers`. Collective."""
    return Rearrangement(Layout.even(comm, comm.allreduce(len(numbers))), numbers).returned(rows)


class Halo:
    """Halo exchange: ghost copies of other ranks' rows, stored after a rank's own, for repeated sparse products.

    The sorted `ghosts` are those of a matrix's global `columns` that this rank does not own. Creation is collective.
    """

    def __init__(self, layout: Layout, columns: np.ndarray) -> None:
        self._layout = layout
        self.ghosts = ghosts = np.unique(columns[(columns < layout.start) | (columns >= layout.stop)])
        self.count = layout.count + len(ghosts)
        rearrangement = Rearrangement(layout, ghosts)
        wanted = np.split(rearrangement.asked, np.cumsum(rearrangement.route.arriving)[:-1])
        self._wanted = {rank: rows for rank, rows in enumerate(wanted) if len(rows)}
        bounds = layout.count + np.searchsorted(ghosts, layout.offsets)
        self._places = {rank: slice(*bounds[rank : rank + 2]) for rank in np.flatnonzero(np.diff(bounds)).tolist()}

    def local(self, columns: np.ndarray) -> np.ndarray:
        """The local indices of global rows, in an array of owned rows followed by ghosts."""
        places = columns - self._layout.start
        is_ghost = (places < 0) | (places >= self._layout.count)
        places[is_ghost] = self._layout.count + np.searchsorted(self.ghosts, columns[is_ghost])
        return places

    def ghost_rows(self, local: sp.csr_matrix) -> sp.csr_matrix:
        """The rows of a distributed matrix that belong to the ghosts. Collective."""
        pieces = [local[self._wanted.get(rank, [])] for rank in range(self._layout.comm.size)]
        return sp.vstack(self._layout.comm.alltoall(pieces), format="csr")

    def fetched(self, own: np.ndarray) -> np.ndarray:
        """The ghosts' rows of a distributed array. It involves only neighbouring ranks."""
        comm, count = self._layout.comm, self._layout.count
        ghosts = np.empty((len(self.ghosts), *own.shape[1:]), own.dtype)
        leaving = {rank: np.ascontiguousarray(own[rows]) for rank, rows in self._wanted.items()}
        requests = [comm.Irecv(ghosts[at.start - count : at.stop - count], r, _TAG) for r, at in self._places.items()]
        MPI.Request.Waitall(requests + [comm.Isend(part, rank, _TAG) for rank, part in leaving.items()])
        return ghosts

    def return_to(self, own: np.ndarray, ghosts: np.ndarray, combine: np.ufunc = np.add) -> None:
        """The transpose of `fetched`: combine the ghosts' rows with their owners', in place."""
        comm, count, ghosts = self._layout.comm, self._layout.count, np.ascontiguousarray(ghosts)
        arriving = {rank: np.empty((len(rows), *own.shape[1:]), ghosts.dtype) for rank, rows in self._wanted.items()}
        requests = [comm.Isend(ghosts[at.start - count : at.stop - count], r, _TAG) for r, at in self._places.items()]
        MPI.Request.Waitall(requests + [comm.Irecv(part, rank, _TAG) for rank, part in arriving.items()])
        for rank, rows in self._wanted.items():
            own[rows] = combine(own[rows], arriving[rank])

    def filler(self, array: np.ndarray) -> Callable[[], None]:
        """A function that updates the ghost rows of this row-major array. It involves only neighbouring ranks."""
        comm = self._layout.comm
        arriving = [(array[place], rank) for rank, place in self._places.items()]
        leaving = [(rows, array[rows], rank) for rank, rows in self._wanted.items()]

        def fill() -> None:
            requests = [comm.Irecv(part, rank, _TAG) for part, rank in arriving]
            requests += [comm.Isend(array.take(rows, 0, part, "clip"), rank, _TAG) for rows, part, rank in leaving]
            MPI.Request.Waitall(requests)

        return fill if arriving or leaving else lambda: None
