"""S on the fine nodes: in blocks, equilibrated and rounded."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.routes import Halo, Route
from randres_hpc.parallel.linalg.rows import row_range
from randres_hpc.solvers.contract import VALUE_TYPES, Precision
from randres_hpc.solvers.kernels.processor import WIDEST_NODE
from randres_hpc.solvers.multigrid.blocks import BlockMatrix, block_kernels
from randres_hpc.solvers.shifted import ShiftedMatrix


class FineLevel:
    """A node belongs to the rank that has its first unknown, and the last is filled up with rows of the identity.

    Vectors are [column, node, variable], with this rank's nodes and then its ghosts. Methods are collective.
    """

    def __init__(self, matrix: ShiftedMatrix, width: int, precision: Precision) -> None:
        self._source, self.width, self.value_type = matrix, width, VALUE_TYPES[precision]
        self._kernels, layout = block_kernels(precision), matrix.layout
        self.nodes = nodes = Layout(matrix.comm, -(-layout.offsets // width))
        self._route = Route(matrix.comm, nodes.owners(np.arange(layout.start, layout.stop) // width))
        graph = self._graph()
        self.halo = Halo(nodes, graph.indices)
        local = graph.data, self.halo.local(graph.indices), graph.indptr
        self.matrix = BlockMatrix(sp.csr_matrix(local, (nodes.count, self.halo.count)), width, precision)

    def fill(self, weights: np.ndarray) -> None:
        """Take the values at the present shift. Each row gets the size of its node's weight, and then each column 1."""
        matrix, width, count = self.matrix, self.width, self.nodes.count
        shift, own = self._source.shifts[0], self.nodes.start * width
        terms = zip((-1, shift), self._source.rows(), (-1.0, 0.0), strict=True)
        pieces = [(factor, *piece) for factor, rows, pad in terms if factor for piece in self._pieces(rows, pad)]
        sizes = np.zeros(count * width)
        for factor, first, rows in pieces:
            largest, part = np.empty(rows.shape[0]), sizes[first - own :][: rows.shape[0]]
            starts, _, *entries = _arrays(rows)
            self._kernels.largest_entries(len(largest), starts, *entries, largest)
            np.maximum(part, abs(factor) * largest, out=part)
        scale = np.repeat(weights, width) / np.where(sizes > 0, sizes, 1)

        places = np.zeros((self.nodes.size, width), np.int32)  # only the pages of this rank's nodes are touched
        known = np.append(np.arange(self.nodes.start, self.nodes.stop), self.halo.ghosts)
        places[known] = WIDEST_NODE * np.arange(len(known))[:, None] + np.arange(width)
        slots = np.zeros(self.halo.count, np.int32)
        matrix.blocks[:] = 0
        for factor, first, rows in pieces:
            factors = complex(factor) * scale[first - own :][: rows.shape[0]]
            self._kernels.add_rows(first, len(factors), width, *_arrays(rows), factors, places, *matrix.arrays, slots)
        self.row_scale = scale.reshape(count, width)
        self.column_scale = self._equilibrate_columns()

    def zeros(self, columns: int) -> np.ndarray:
        return np.zeros((columns, self.halo.count, self.width), self.value_type)

    def fill_ghosts(self, vectors: np.ndarray) -> None:
        vectors[:, self.nodes.count :] = self.halo.fetched(vectors.swapaxes(0, 1)).swapaxes(0, 1)

    def subtract(self, source: np.ndarray, target: np.ndarray, transposed: bool) -> None:
        """target −= S source, or Sᵀ source. The ghosts of both may change."""
        count = self.nodes.count
        if transposed:
            target[:, count:] = 0
            self.matrix.subtract(source, target, True)
            self.halo.return_to(target.swapaxes(0, 1), target[:, count:].swapaxes(0, 1))
        else:
            self.fill_ghosts(source)
            self.matrix.subtract(source, target, False)

    def taken(self, block: np.ndarray) -> np.ndarray:
        """A block of the ShiftedMatrix as vectors without ghosts."""
        arrived = self._route.there(block).T
        padded = np.zeros((len(arrived), self.nodes.count * self.width), block.dtype)
        padded[:, : arrived.shape[1]] = arrived
        return padded.reshape(len(arrived), -1, self.width)

    def returned(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse of `taken`."""
        rows = vectors.reshape(len(vectors), -1).T
        return np.asfortranarray(self._route.back(rows[: self._route.arriving.sum()]))

    def _equilibrate_columns(self) -> np.ndarray:
        """Returns the scales, for the ghosts too."""
        blocks, count = (len(self.matrix.indices), self.width, *self.matrix.arrays[1:]), self.nodes.count
        sizes = np.zeros((self.halo.count, self.width))
        self._kernels.largest_in_columns(*blocks, sizes)
        self.halo.return_to(sizes, sizes[count:], np.maximum)
        sizes[count:] = self.halo.fetched(sizes)
        scale = 1 / np.where(sizes > 0, sizes, 1)
        self._kernels.scale_columns(*blocks, scale)
        return scale

    def _graph(self) -> sp.csr_matrix:
        """Which nodes the rows of this rank's nodes touch, each itself among them."""
        nodes, width = self.nodes, self.width
        graph = sp.eye(nodes.count, nodes.size, nodes.start, bool, "csr")
        for starts, columns in self._source.pattern():
            pattern = sp.csr_matrix((len(starts) - 1, self._source.layout.size), dtype=bool)
            pattern.data, pattern.indices, pattern.indptr = np.broadcast_to(True, len(columns)), columns, starts
            for first, rows in self._pieces(pattern, 0.0):
                seen, found = np.zeros(nodes.size, np.int32), np.empty(len(rows.indices), np.int32)
                ends = np.zeros(nodes.count + 1, np.int64)
                given = rows.indptr.astype(np.int64), rows.indices.astype(np.int32, copy=False)
                self._kernels.list_neighbours(
                    first - nodes.start * width, rows.shape[0], width, *given, seen, ends, found
                )
                lists = np.ones(ends.max(), bool), found[: ends.max()], np.maximum.accumulate(ends)
                graph = graph + sp.csr_matrix(lists, graph.shape)
        return graph.sorted_indices()

    def _pieces(self, rows: sp.csr_matrix, pad: float) -> Iterator[tuple[int, sp.csr_matrix]]:
        """The rows of this rank's nodes with the number of the first: its own, uncopied, then a few of others'."""
        layout, width = self._source.layout, self.width
        start, stop = self.nodes.start * width, self.nodes.stop * width
        head = min(start, layout.stop) - layout.start
        for first, others in layout.comm.allgather((layout.start, row_range(rows, 0, head).copy())):
            if others.shape[0] and start <= first < stop:
                yield first, others
        if head < layout.count:
            yield start, row_range(rows, head, layout.count)
        if pad and start < layout.size < stop:
            yield layout.size, pad * sp.eye(stop - layout.size, stop, layout.size, format="csr")


def _arrays(rows: sp.csr_matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """As the kernels take rows: the pointers, the columns, the entries' parts, and how many parts each has."""
    parts = 2 if np.iscomplexobj(rows.data) else 1
    entries = np.ascontiguousarray(rows.data, complex if parts == 2 else float).view(float)
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int32, copy=False), entries, parts
