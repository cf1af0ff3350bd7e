"""One rank's rows of the discrete equations, as a dense block for each pair of nodes that share an element.

A rank integrates every element that touches one of its nodes, so assembly needs no communication.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from randres_hpc.flow.mesh.connectivity import Batch, Mesh
from randres_hpc.flow.mesh.distribution import Ownership, with_whole_columns

_NODES_AT_ONCE = 512


class BlockRows:
    """The rows of nodes `start` to `stop`. Block n couples the node `start + row[n]` to the node `column[n]`."""

    def __init__(self, mesh: Mesh, start: int, stop: int) -> None:
        self.mesh = mesh
        self.start = start
        self.stop = stop
        self.count = stop - start
        self._elements = np.flatnonzero(self.owns(mesh.elements).any(axis=1))
        nodes = mesh.elements[self._elements]
        starts = np.arange(len(nodes) + 1) * nodes.shape[1]
        incidence = sp.csr_matrix((np.ones(nodes.size, bool), nodes.ravel(), starts), (len(nodes), mesh.size))
        row, column = (incidence[:, start:stop].T @ incidence).nonzero()
        self._set_pattern(self._key(row + start, column))
        # Those of a volume would take as much memory as the matrix, and cost little beside the weak form.
        self._batches = None if mesh.dimension == 3 else list(mesh.batches(self._elements))
        self.volume = np.zeros(self.count)  # the quadrature weight of each node
        for batch in self.batches:
            self.add_vector(self.volume, batch.nodes, batch.points.node_weights())

    @classmethod
    def of(cls, nodes: Ownership) -> "BlockRows":
        return cls(nodes.mesh, nodes.own.start, nodes.own.stop)

    @property
    def batches(self) -> Iterable[Batch]:
        """The elements that touch these rows."""
        return self._batches or self.mesh.batches(self._elements)

    def couple(self, first: np.ndarray, second: np.ndarray) -> None:
        """Add blocks, both ways, for these pairs of nodes. It renumbers the blocks, so it must come before any."""
        row, column = np.append(first, second), np.append(second, first)
        self._set_pattern(np.append(self._keys, self._key(row, column)[self.owns(row)]))

    def blocks_of(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The blocks of these pairs of nodes, the first of which this rank owns."""
        return np.searchsorted(self._keys, self._key(row, column))

    def owns(self, nodes: np.ndarray) -> np.ndarray:
        return (nodes >= self.start) & (nodes < self.stop)

    def release_elements(self) -> None:
        """Free the quadrature points, once everything inside the elements has been integrated."""
        self._batches = None

    def zeros(self, variables: int) -> np.ndarray:
        return np.zeros((len(self.row), variables, variables))

    def add_vector(self, total: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> None:
        """Add `values` [element, node, ...] at `nodes` to `total` [local node, ...]."""
        owned = self.owns(nodes)
        np.add.at(total, nodes[owned] - self.start, values[owned])

    def add_matrices(self, totals: list[np.ndarray], nodes: np.ndarray, matrices: list[np.ndarray]) -> None:
        """Add each of `matrices` [element, node, equation, variable, node] to its blocks in `totals`."""
        keys, owned = self._keys_of(nodes)
        pairs = np.flatnonzero(owned)
        pairs = pairs[np.argsort(keys[pairs])]
        firsts = np.flatnonzero(np.diff(keys[pairs], prepend=-1))
        summing = sp.csr_matrix((np.ones(len(pairs)), pairs, np.append(firsts, len(pairs))), (len(firsts), keys.size))
        blocks = np.searchsorted(self._keys, keys[pairs[firsts]])
        for total, matrix in zip(totals, matrices, strict=True):
            by_pair = matrix.transpose(0, 1, 4, 2, 3).reshape(keys.size, total.shape[1] ** 2)
            summed = (summing @ by_pair).reshape(-1, *total.shape[1:])
            summed += total.take(blocks, axis=0)
            total[blocks] = summed

    def csr(self, blocks: np.ndarray) -> sp.csr_matrix:
        """These rows of a distributed matrix."""
        return with_whole_columns(self.mesh, self.bsr(blocks))

    def without_zeros(self, blocks: np.ndarray) -> sp.csr_matrix:
        """As `csr`, but a few rows at a time, so that the zeros inside the blocks never take memory."""
        width, count = blocks.shape[1], np.count_nonzero(blocks)
        shape = self.count * width, self.mesh.whole_size * width
        index = np.int32 if max(count, shape[1]) < 2**31 else np.int64
        values, columns, starts = np.empty(count, blocks.dtype), np.empty(count, index), np.zeros(shape[0] + 1, index)
        for first in range(0, self.count, _NODES_AT_ONCE):
            pointers = self._pointers[first : first + _NODES_AT_ONCE + 1]
            own, height = slice(pointers[0], pointers[-1]), (len(pointers) - 1) * width
            arrays = blocks[own], self.mesh.numbers[self.column[own]], pointers - pointers[0]
            part = sp.bsr_matrix(arrays, (height, shape[1]), blocksize=(width, width)).tocsr()
            part.eliminate_zeros()
            done = starts[first * width]
            values[done : done + part.nnz], columns[done : done + part.nnz] = part.data, part.indices
            starts[first * width :][: height + 1] = part.indptr.astype(index) + done
        return sp.csr_matrix((values, columns, starts), shape)

    def bsr(self, blocks: np.ndarray) -> sp.bsr_matrix:
        """The blocks as a matrix that takes the values at the nodes of this rank's mesh."""
        width = blocks.shape[1]
        shape = self.count * width, self.mesh.size * width
        return sp.bsr_matrix((blocks, self.column, self._pointers), shape, blocksize=(width, width))

    def _set_pattern(self, keys: np.ndarray) -> None:
        self._keys = np.unique(keys)
        self.row, self.column = np.divmod(self._keys, self.mesh.size)
        self._pointers = np.searchsorted(self.row, np.arange(self.count + 1))

    def _key(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return (row.astype(np.int64) - self.start) * self.mesh.size + column

    def _keys_of(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        keys = self._key(nodes[:, :, None], nodes[:, None, :])
        return keys.ravel(), np.broadcast_to(self.owns(nodes)[:, :, None], keys.shape).ravel()
