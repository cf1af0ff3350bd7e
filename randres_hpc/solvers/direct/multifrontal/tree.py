"""The assembly tree: nested dissection (George 1973), with fronts amalgamated wherever that saves time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from randres_hpc.solvers.contract import USUAL_SOLVES
from randres_hpc.solvers.kernels.machine_code import kernels
from randres_hpc.solvers.metis import dissection_positions

_LARGE_SUBTREE = 500  # unknowns
_SAME_DEGREE = 1.2  # a ratio of two graphs' mean degrees
# Seconds for the terms of `front_counts`, on one AVX2 core in single precision. They shape the tree, not the results.
FACTOR_PRICES = np.array([1.8e-10, 9e-9, 1.3e-9, 1e-6])
SOLVE_PRICES = np.array([0, 1.3e-9, 0, 1e-7])
POINT_PRICES = FACTOR_PRICES + USUAL_SOLVES * SOLVE_PRICES


@dataclass(frozen=True, eq=False)
class Graph:
    """A vertex stands for some unknowns. A weak one has a diagonal near zero, as an incompressible pressure has."""

    edges: sp.csr_matrix  # symmetric, with an empty diagonal
    vertex_of: np.ndarray
    weak: np.ndarray
    site: np.ndarray  # of each vertex; those of uncoupled variables at one node have the same


@dataclass(frozen=True, eq=False)
class Tree:
    """Fronts in postorder. Each eliminates its `pivots` next unknowns of `order`, and updates `ncb` later ones."""

    order: np.ndarray
    pivots: np.ndarray
    parent: np.ndarray  # −1 for a root
    cb_start: np.ndarray
    cb_rows: np.ndarray  # the rows of each contribution block, as rising positions in `order`

    @cached_property
    def ncb(self) -> np.ndarray:
        return np.diff(self.cb_start)

    @cached_property
    def counts(self) -> np.ndarray:
        return front_counts(self.pivots, self.ncb)

    @property
    def seconds(self) -> float:
        """The modelled time of one factorization and its solves, on one core."""
        return float(self.counts.sum(axis=0) @ POINT_PRICES)


def find_tree(graph: Graph) -> Tree:
    symbolic, edges = kernels("symbolic"), graph.edges
    count = edges.shape[0]
    weights = np.bincount(graph.vertex_of, minlength=edges.shape[0])
    adjacency = edges.indptr.astype(np.int64), edges.indices.astype(np.int32, copy=False)
    order, is_late = _elimination_order(graph, weights)
    parent, ncb, scratch = np.zeros((3, count), np.int64)
    symbolic.elimination_tree(count, *adjacency, order, inverse(order), weights[order], parent, ncb, scratch)
    front_of, parent = _merged(parent, weights[order], ncb)
    front_of = front_of[inverse(order)]

    # Pivots that the same descendant touches are put together, so that its update falls into few runs.
    first_touch = _over_neighbours(np.minimum, edges, front_of)
    order = np.lexsort((first_touch, is_late, front_of)).astype(np.int32)
    ends, cb_rows = np.zeros(len(parent), np.int64), np.zeros(0, np.int32)
    symbolic.list_cb_rows(count, *adjacency, order, front_of, parent, np.full(len(parent), -1), ends, cb_rows, 0)
    cb_start = starts_of(ends)
    ends = cb_start[:-1].copy()
    cb_rows = np.empty(cb_start[-1], np.int32)
    symbolic.list_cb_rows(count, *adjacency, order, front_of, parent, np.full(len(parent), -1), ends, cb_rows, 1)

    weights = weights[order]
    return Tree(
        order=np.argsort(inverse(order)[graph.vertex_of], kind="stable").astype(np.int32),
        pivots=np.bincount(front_of[order], weights).astype(np.int64),
        parent=parent,
        cb_start=starts_of(weights[cb_rows])[cb_start],
        cb_rows=ranges(starts_of(weights)[cb_rows], weights[cb_rows]).astype(np.int32),
    )


def inverse(permutation: np.ndarray) -> np.ndarray:
    result = np.empty_like(permutation)
    result[permutation] = np.arange(len(permutation))
    return result


def _elimination_order(graph: Graph, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices in turn, and which of them must stay behind the others of their front."""
    edges, count = graph.edges, len(weights)
    is_border = np.diff(edges.indptr) > max(100, 10 * count**0.5)  # it would be in every separator, and slow METIS
    inner = np.flatnonzero(~is_border)
    inner_edges = edges[inner][:, inner] if is_border.any() else edges
    turn = np.arange(count, 2 * count)
    turn[inner] = np.arange(len(inner))
    if inner_edges.nnz:
        turn[inner] = _dissection(inner_edges, weights[inner], graph.site[inner])
    if graph.weak.any():
        # After all of its neighbours, a constraint's row is whole, and so as independent of the others as it is in S.
        latest = _over_neighbours(np.maximum, edges, np.where(graph.weak | is_border, -1, turn))
        turn = np.where(graph.weak, np.maximum(turn, latest), turn)
    return np.lexsort((graph.weak, turn)).astype(np.int32), graph.weak + 2 * is_border


def _dissection(edges: sp.csr_matrix, weights: np.ndarray, site: np.ndarray) -> np.ndarray:
    """Each vertex's turn. If uncoupled variables have much the same graph, one dissection serves them all."""
    sites, site = np.unique(site, return_inverse=True)
    if len(sites) < len(site):
        at_site = sp.csr_matrix((np.ones(len(site), bool), site, np.arange(len(site) + 1)))
        shared = (at_site.T @ edges @ at_site).tocsr()  # its diagonal is empty, since a site's vertices are uncoupled
        if shared.nnz / len(sites) < _SAME_DEGREE * edges.nnz / len(site):
            return dissection_positions(shared, np.bincount(site, weights).astype(np.int64))[site]
    return dissection_positions(edges, weights)


def _over_neighbours(choose: Any, edges: sp.csr_matrix, values: np.ndarray) -> np.ndarray:
    """The least or largest of the values of each vertex and its neighbours."""
    result = values.copy()
    joined = np.flatnonzero(np.diff(edges.indptr))
    if len(joined):
        result[joined] = choose(values[joined], choose.reduceat(values[edges.indices], edges.indptr[joined]))
    return result


def _merged(parent: np.ndarray, pivots: np.ndarray, ncb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each vertex's front, and each front's parent, numbered in postorder."""
    symbolic, count = kernels("symbolic"), len(parent)
    children = np.lexsort((-ncb, parent))[np.count_nonzero(parent < 0) :]
    # Where the tree forks into large subtrees, its fronts stay apart, so that ranks can take one each.
    below = pivots.astype(float)
    symbolic.sum_subtrees(count, parent, below)
    large_children = np.bincount(parent[children], below[children] > _LARGE_SUBTREE, count)
    children = children[large_children[parent[children]] < 2]
    merged = np.zeros(count, np.int64)
    symbolic.merge_fronts(len(children), children, parent, pivots, ncb, POINT_PRICES, merged)
    tops = np.flatnonzero(merged == 0)
    front_of = np.full(count, -1)
    front_of[tops] = np.arange(len(tops))
    symbolic.inherit(count, parent, front_of)
    above = np.where(parent[tops] < 0, -1, front_of[parent[tops]])

    sizes = np.ones(len(tops))
    (position, scratch) = np.zeros((2, len(tops)), np.int64)
    symbolic.sum_subtrees(len(tops), above, sizes)
    symbolic.postorder(len(tops), above, sizes, position, scratch)
    return position[front_of], np.where(above < 0, -1, position[above])[inverse(position)]


def front_counts(pivots: np.ndarray, ncb: np.ndarray) -> np.ndarray:
    """For each front: complex multiplications, entries of the factors, entries of the contribution block, and 1."""
    own, others = pivots.astype(float), ncb.astype(float)
    products = own * (own * own / 3 + others * (own + others))
    return np.column_stack([products, own * (own + 2 * others), others * others, np.ones(len(own))])


def starts_of(counts: np.ndarray) -> np.ndarray:
    """Where each run begins when they are laid end to end, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def ranges(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`counts[k]` numbers from `firsts[k]`, for each k in turn."""
    starts = starts_of(counts)
    return np.repeat(firsts - starts[:-1], counts) + np.arange(starts[-1])
