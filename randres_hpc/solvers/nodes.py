"""Find which unknowns share a grid node, from the operator's pattern alone.

Ordering the graph of nodes is several times quicker than ordering that of unknowns, and often better. A wrong
guess costs time, never accuracy.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.blocks import summed
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.solvers.metis import dissection_positions

_WIDTHS = range(2, 13)
_SAMPLE_ROWS = 3000
_SMALLEST_SIZE = 1000  # below this, ordering does not matter


@dataclass(frozen=True)
class Nodes:
    """`width` variables at each node, stored node by node or, if `stacked`, variable by variable."""

    size: int
    width: int = 1
    stacked: bool = False

    def node_major(self, unknowns: np.ndarray) -> np.ndarray:
        """The position of each unknown when they are stored node by node."""
        if not self.stacked:
            return unknowns
        variable, node = np.divmod(unknowns, self.size // self.width)
        return node * self.width + variable

    def as_given(self, positions: np.ndarray) -> np.ndarray:
        """The reverse of `node_major`."""
        if not self.stacked:
            return positions
        node, variable = np.divmod(positions, self.width)
        return variable * (self.size // self.width) + node


def find_nodes(operator: Distributed) -> Nodes:
    """Collective."""
    layout = operator.layout
    widths = [width for width in _WIDTHS if layout.size % width == 0]
    if layout.size < _SMALLEST_SIZE or not widths:
        return Nodes(layout.size)
    first = max(0, layout.count - _SAMPLE_ROWS) // 2
    sample = operator.local[first : first + _SAMPLE_ROWS].tocoo()
    rows = sample.row.astype(np.int64) + layout.start + first
    columns = sample.col.astype(np.int64)
    counts = [
        (
            # Variable by variable, the couplings within a node lie a multiple of the node count off the diagonal.
            np.count_nonzero(((columns - rows) % (layout.size // width) == 0) & (columns != rows)),
            # Node by node, the pattern fills fewer blocks on the right boundaries than on shifted ones.
            _blocks_touched(rows, columns, width),
            _blocks_touched(rows + width // 2, columns + width // 2, width),
        )
        for width in widths
    ]
    within_node, aligned, shifted = summed(layout.comm, np.array(counts)).T
    if within_node.max() > 0.15 * layout.comm.allreduce(sample.shape[0]):
        return Nodes(layout.size, widths[np.argmax(within_node > 0.98 * within_node.max())], stacked=True)
    saving = shifted / np.maximum(aligned, 1)
    if saving.max() > 1.1:
        return Nodes(layout.size, widths[np.argmax(saving > 0.98 * saving.max())])
    return Nodes(layout.size)


def uncoupled_variables(patterns: list[tuple[np.ndarray, np.ndarray]], layout: Layout, width: int) -> list[np.ndarray]:
    """The smallest sets of variables that no entry joins, from the row pointers and columns of node-major matrices."""
    if width == 1:
        return [np.zeros(1, int)]
    from scipy.sparse.csgraph import connected_components  # slow to load

    couplings = np.zeros((width, width), dtype=np.int64)
    own = np.arange(layout.start, layout.stop) % width
    for starts, columns in patterns:
        variables = sp.csr_matrix((np.ones(len(columns), bool), columns % width, starts), (layout.count, width))
        for variable, is_touched in enumerate(variables.toarray().T):
            couplings[own[is_touched], variable] = 1
    count, labels = connected_components(summed(layout.comm, couplings), directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def nested_dissection(indptr: np.ndarray, indices: np.ndarray, width: int) -> np.ndarray:
    """The elimination position of each unknown of a whole node-major pattern, by METIS on the graph of nodes."""
    count = (len(indptr) - 1) // width
    graph = sp.csr_matrix((np.ones(len(indices), dtype=bool), indices // width, indptr[::width].copy()), (count, count))
    graph.sum_duplicates()
    graph = sp.triu(graph + graph.T, 1)
    graph = (graph + graph.T).tocsr()
    if graph.nnz == 0:
        return np.arange(count * width)
    return (dissection_positions(graph)[:, None] * width + np.arange(width)).ravel()


def _blocks_touched(rows: np.ndarray, columns: np.ndarray, width: int) -> int:
    keys = np.sort((rows // width << 32) + columns // width)
    return np.count_nonzero(np.diff(keys))
