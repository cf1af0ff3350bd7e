"""From the distributed matrix to the tree of its cheapest graph, which every rank then holds."""

import hashlib

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.libraries import MPI
from randres_hpc.parallel.together import on_root
from randres_hpc.solvers.compiled.machine_code import kernels
from randres_hpc.solvers.condensed.ranges import starts_of
from randres_hpc.solvers.condensed.tree import Graph, Tree, find_tree
from randres_hpc.solvers.scaled import ScaledRows
from randres_hpc.solvers.shifted import ShiftedMatrix

_WEAK_BELOW = 1e-5  # a diagonal entry, in a row and a column of size 1
_SPARSE_BELOW = 0.15  # the share of its nodes' blocks that a matrix fills
_LIKELY_SAVING = {True: 0.3, False: 0.02}  # of the graph of unknowns, by whether those blocks are sparse
_ORDERING_SECONDS_PER_VERTEX, _ORDERING_SECONDS_PER_ENTRY = 1.5e-5, 6e-7

# The latest, by its graph's checksum: the groups of a sweep, and its wavenumbers, nearly always share one.
_known: dict[str, Tree] = {}


def cheapest_tree(matrix: ShiftedMatrix, rows: ScaledRows, points: int) -> tuple[Tree, str, float]:
    """The tree, a name for its ordering, and the share of weak unknowns, which are put off. Collective."""
    comm, size, width = matrix.comm, matrix.layout.size, matrix.nodes.width
    weak = np.concatenate(comm.allgather((abs(rows.diagonal()) < _WEAK_BELOW) & ~matrix.has_inertia))
    tree, pairs = _tree_of(comm, rows, _node_vertices(matrix, weak), weak)
    if width > 1:
        saving = _LIKELY_SAVING[matrix.entries < _SPARSE_BELOW * pairs] * points * tree.seconds / comm.size
        if saving > _ORDERING_SECONDS_PER_VERTEX * size + _ORDERING_SECONDS_PER_ENTRY * matrix.entries:
            other, _ = _tree_of(comm, rows, np.arange(size, dtype=np.int32), weak)
            tree, width = (other, 1) if other.seconds < tree.seconds else (tree, width)
    return tree, "METIS" + (f" on nodes of {width}" if width > 1 else ""), float(weak.mean())


def _node_vertices(matrix: ShiftedMatrix, weak: np.ndarray) -> np.ndarray:
    """One for each node, split where its variables are uncoupled or only some are weak."""
    set_of = np.empty(matrix.nodes.width, int)
    for number, variables in enumerate(matrix.variable_sets):
        set_of[variables] = number
    node, variable = np.divmod(np.arange(matrix.layout.size), matrix.nodes.width)
    labels = 2 * (node * len(matrix.variable_sets) + set_of[variable]) + weak
    return (np.cumsum(np.bincount(labels) > 0) - 1).astype(np.int32)[labels]


def _tree_of(comm: MPI.Comm, rows: ScaledRows, vertex_of: np.ndarray, weak: np.ndarray) -> tuple[Tree, float]:
    """Also the number of entries that the matrix would have if each edge were a full block."""
    pieces = comm.gather(_own_edges(rows, vertex_of))
    count = int(vertex_of.max()) + 1

    def analysed() -> tuple[str, Tree, float]:
        ends = tuple(np.concatenate(side) for side in zip(*pieces, strict=True))
        edges = sp.csr_matrix((np.ones(len(ends[0]), bool), ends), (count, count))
        edges = edges + edges.T
        key = hashlib.sha256(b"".join(part.tobytes() for part in (edges.indptr, edges.indices, vertex_of, weak)))
        graph = Graph(edges, vertex_of, np.bincount(vertex_of, weak) > 0)
        weights = np.bincount(vertex_of).astype(float)
        return key.hexdigest(), _known.get(key.hexdigest()) or find_tree(graph), weights @ (edges @ weights + weights)

    key, tree, pairs = on_root(comm, analysed)
    _known.clear()
    _known[key] = tree
    return tree, pairs


def _own_edges(rows: ScaledRows, vertex_of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both ends of each edge that this rank's rows make."""
    own = vertex_of[rows.layout.start : rows.layout.stop]
    vertices, counts = np.unique(own, return_counts=True)
    members = np.argsort(own, kind="stable").astype(np.int32)
    ends = np.zeros(len(vertices), np.int64)
    neighbours = np.empty(len(rows.columns), np.int32)
    marks = np.full(vertex_of.max() + 1, -1)
    kernels("symbolic").vertex_graph(
        len(vertices), starts_of(counts), members, rows.starts, rows.columns, vertex_of, marks, ends, neighbours
    )
    first = np.repeat(vertices, np.diff(ends, prepend=0))
    second = neighbours[: len(first)]
    return first[first != second], second[first != second]
