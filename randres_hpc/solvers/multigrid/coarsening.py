"""The interpolation from the coarse nodes: a flow's own, or one that is found from the graph of S."""

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import moved
from randres_hpc.solvers.multigrid.fine import FineLevel


def own_rows(array: Distributed, fine: FineLevel, pad: float = 0.0) -> sp.csr_matrix | np.ndarray:
    """The rows of the fine level's nodes. Unknowns after a flow's nodes get `pad`. Collective."""
    nodes, size = fine.nodes, array.layout.size
    rows = moved(array.local, nodes.comm, min(nodes.start, size), min(nodes.stop, size))
    missing = nodes.count - rows.shape[0]
    if array.is_vector:
        return np.append(rows, np.full(missing, pad))
    return sp.vstack([rows, sp.csr_matrix((missing, rows.shape[1]))], format="csr")


def graph_interpolation(fine: FineLevel) -> sp.csr_matrix:
    """The coarse nodes are a maximal independent set, and each other node takes the mean of its coarse neighbours.

    On a structured grid of hexahedra that is trilinear interpolation from every second node. Collective.
    """
    matrix, count = fine.matrix, fine.nodes.count
    is_coarse = np.zeros(fine.halo.count, np.int32)
    matrix.kernels.independent_nodes(count, matrix.starts, matrix.indices, is_coarse)
    is_coarse[:count][np.diff(matrix.starts) == 1] = 0  # the smoother solves for a lone node
    coarse = Layout.of_counts(fine.nodes.comm, int(is_coarse.sum()))
    numbers = np.where(is_coarse, coarse.start + np.cumsum(is_coarse) - 1, -1)
    numbers[count:] = fine.halo.fetched(numbers)
    rows, columns = matrix.row_numbers(), numbers[matrix.indices]
    is_kept = (columns >= 0) & ((rows == matrix.indices) | (is_coarse[rows] == 0))
    rows, columns = rows[is_kept], columns[is_kept]
    return sp.csr_matrix((1 / np.bincount(rows)[rows], (rows, columns)), (count, max(coarse.size, 1)))
