"""The choice of ordering: S's graph is formed on grid nodes or on finer vertices, and the cheapest tree is kept."""

import hashlib

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.solvers.direct.multifrontal.equilibration import Pattern, ScaledRows
from randres_hpc.solvers.direct.multifrontal.tree import Graph, Tree, find_tree, starts_of
from randres_hpc.solvers.kernels.machine_code import kernels
from randres_hpc.solvers.shifted import ShiftedMatrix

_WEAK_BELOW = 1e-5  # a diagonal entry, in a row and a column of size 1
_SPARSE_BELOW = 0.15  # the share of its vertices' blocks that a matrix fills
_LIKELY_SAVING = {True: 0.3, False: 0.02}  # of the graph of unknowns, by whether those blocks are sparse
_ORDERING_SECONDS_PER_VERTEX, _ORDERING_SECONDS_PER_ENTRY = 1.5e-5, 6e-7

# The latest, by its graph's checksum: the groups of a sweep, and its wavenumbers, nearly always share one.
_known: dict[str, Tree] = {}


def cheapest_tree(matrix: ShiftedMatrix, rows: Pattern, points: int) -> tuple[Tree, str, float]:
    """The tree, a name for its ordering, and the share of unknowns with a near-zero diagonal. Collective."""
    comm, size, width = matrix.comm, matrix.layout.size, matrix.nodes.width
    diagonal = ScaledRows(matrix, rows).diagonal()
    weak = np.concatenate(comm.allgather((abs(diagonal) < _WEAK_BELOW) & ~matrix.has_inertia))
    name = f"METIS on nodes of {width}" if width > 1 else "METIS"
    reach = _reach(rows, width)
    # If most variables have narrow stencils, separators need fewer of them: a tenth fewer entries in the factors.
    if np.mean(reach < reach.max()) > 0.5:
        name = f"METIS on parts of nodes of {width}"
    else:
        reach[:] = 0
    vertex_of, site_of = (_node_vertices(kinds, weak) for kinds in (_uncoupled_kinds(matrix) + width * reach, reach))
    tree, pairs = _tree_of(comm, rows, vertex_of, site_of, weak)
    saving = _LIKELY_SAVING[matrix.entries < _SPARSE_BELOW * pairs] * points * tree.seconds / comm.size
    if width > 1 and saving > _ORDERING_SECONDS_PER_VERTEX * size + _ORDERING_SECONDS_PER_ENTRY * matrix.entries:
        each = np.arange(size, dtype=np.int32)
        other, _ = _tree_of(comm, rows, each, each, weak)
        tree, name = (other, "METIS") if other.seconds < tree.seconds else (tree, name)
    return tree, name, float(weak.mean())


def _uncoupled_kinds(matrix: ShiftedMatrix) -> np.ndarray:
    """For each variable, the number of its set."""
    kinds = np.empty(matrix.nodes.width, int)
    for number, variables in enumerate(matrix.variable_sets):
        kinds[variables] = number
    return kinds


def _reach(rows: Pattern, width: int) -> np.ndarray:
    """For each variable, the most nodes that a row touches: mixed derivatives widen only some stencils. Collective."""
    layout, nodes = rows.layout, rows.columns // width
    is_new = np.append(True, nodes[1:] != nodes[:-1])[: len(nodes)]  # the columns are sorted, and no row is empty
    is_new[rows.starts[:-1]] = True
    counts = np.add.reduceat(is_new, rows.starts[:-1], dtype=np.int32) if layout.count else np.zeros(0)
    reach = np.array(
        [counts[(variable - layout.start) % width :: width].max(initial=0) for variable in range(width)], np.int64
    )
    layout.comm.Allreduce(MPI.IN_PLACE, reach, op=MPI.MAX)
    return reach


def _node_vertices(kinds: np.ndarray, weak: np.ndarray) -> np.ndarray:
    """One for each node, split where its variables are of different kinds or only some are weak."""
    kinds = np.unique(kinds, return_inverse=True)[1]
    node, variable = np.divmod(np.arange(len(weak)), len(kinds))
    labels = 2 * (node * (kinds.max() + 1) + kinds[variable]) + weak
    return (np.cumsum(np.bincount(labels) > 0) - 1).astype(np.int32)[labels]


def _tree_of(
    comm: MPI.Comm, rows: Pattern, vertex_of: np.ndarray, site_of: np.ndarray, weak: np.ndarray
) -> tuple[Tree, float]:
    """Also the number of entries that the matrix would have if each edge were a full block."""
    pieces = comm.gather(_own_edges(rows, vertex_of))
    count = int(vertex_of.max()) + 1

    def analysed() -> tuple[str, Tree, float]:
        ends = tuple(np.concatenate(side) for side in zip(*pieces, strict=True))
        edges = sp.csr_matrix((np.ones(len(ends[0]), bool), ends), (count, count))
        edges = edges + edges.T
        key = hashlib.sha256(b"".join(part.tobytes() for part in (edges.indptr, edges.indices, vertex_of, weak)))
        site = np.empty(count, np.int32)
        site[vertex_of] = site_of
        graph = Graph(edges, vertex_of, np.bincount(vertex_of, weak) > 0, site)
        weights = np.bincount(vertex_of).astype(float)
        return key.hexdigest(), _known.get(key.hexdigest()) or find_tree(graph), weights @ (edges @ weights + weights)

    key, tree, pairs = on_root(comm, analysed)
    _known.clear()
    _known[key] = tree
    return tree, pairs


def _own_edges(rows: Pattern, vertex_of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
