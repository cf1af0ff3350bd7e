"""Where each front, each unknown and each entry of S goes.

Subtree-to-rank mapping (after Geist and Ng 1989): each rank takes whole subtrees; the fronts above are shared.
"""

import heapq
from dataclasses import dataclass
from functools import partial

import numpy as np

from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.routes import Route
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.solvers.contract import Precision
from randres_hpc.solvers.direct.multifrontal.equilibration import Pattern
from randres_hpc.solvers.direct.multifrontal.fronts import Entries, Fronts
from randres_hpc.solvers.direct.multifrontal.tree import POINT_PRICES, Tree, inverse, ranges, starts_of
from randres_hpc.solvers.kernels.machine_code import kernels

SHARED = -1
SHARED_SLOWNESS = 4  # of MUMPS on a shared front, with the forming of its entries, against one of ours
_SHARED_SCALING = 0.7  # the power of the ranks by which it speeds up
_PIECES_PER_RANK = 6
_MOST_CUTS_COMPARED = 40


def assign_ranks(tree: Tree, ranks: int) -> np.ndarray:
    """The rank of each front, or SHARED."""
    count = len(tree.parent)
    if ranks == 1:
        return np.zeros(count, np.int64)
    seconds = tree.counts @ POINT_PRICES
    subtrees = seconds.copy()
    kernels("symbolic").sum_subtrees(count, tree.parent, subtrees)
    # A parent's subtree is heavier than its child's, so the heaviest so many are always the top of the tree.
    heaviest = np.argsort(-subtrees, kind="stable")[: _PIECES_PER_RANK * ranks]
    best, least = np.zeros(0), np.inf
    for cut in np.unique(np.linspace(0, len(heaviest), _MOST_CUTS_COMPARED).astype(int)):
        is_shared = np.zeros(count, bool)
        is_shared[heaviest[:cut]] = True
        roots = np.flatnonzero(~is_shared & ((tree.parent < 0) | is_shared[tree.parent]))
        holders = _dealt(subtrees[roots], ranks)
        longest = np.bincount(holders, subtrees[roots], ranks).max()
        if (time := longest + SHARED_SLOWNESS * seconds[is_shared].sum() / ranks**_SHARED_SCALING) < least:
            best, least = np.full(count, SHARED), time
            best[roots] = holders
    kernels("symbolic").inherit(count, tree.parent, best)
    return best


def _dealt(loads: np.ndarray, ranks: int) -> np.ndarray:
    """Greedy load balancing: each large subtree goes to the least loaded rank, and the small ones fill the gaps."""
    order = np.argsort(-loads, kind="stable")
    holders = np.empty(len(loads), np.int64)
    heavy, light = np.split(order, [2 * _PIECES_PER_RANK * ranks])
    work = [(0.0, rank) for rank in range(ranks)]
    for piece in heavy:
        done, holders[piece] = work[0]
        heapq.heapreplace(work, (done + loads[piece], work[0][1]))
    if len(light):
        gaps = np.maximum(loads.sum() / ranks - np.bincount(holders[heavy], loads[heavy], ranks), 0)
        light = np.sort(light)
        places = np.cumsum(loads[light]) / loads[light].sum() * gaps.sum()
        holders[light] = np.searchsorted(np.cumsum(gaps)[:-1], places)
    return holders


@dataclass(frozen=True, eq=False)
class Delivery:
    """Entries travel by `route`. Of those that arrive, the fronts take some, and the rest lie among shared unknowns."""

    route: Route
    to_fronts: Entries
    shared_sources: np.ndarray
    shared_rows: np.ndarray
    shared_columns: np.ndarray


class Partition:
    """A rank numbers first the `own` unknowns, which it eliminates, and then all the shared ones."""

    def __init__(self, comm: MPI.Comm, tree: Tree, holders: np.ndarray) -> None:
        self._comm, self._tree = comm, tree
        self._fronts = np.flatnonzero(holders == comm.rank)
        self._holder_at = np.repeat(holders.astype(np.int32), tree.pivots)
        own, shared = (np.flatnonzero(self._holder_at == holder) for holder in (comm.rank, SHARED))
        self.own = len(own)
        self.shared = Layout.even(comm, len(shared))
        self._number_at = np.empty(len(tree.order), np.int32)
        self._number_at[np.concatenate([own, shared])] = np.arange(len(own) + len(shared))
        self.unknowns = tree.order[np.concatenate([own, shared[self.shared.start : self.shared.stop]])]

    def fronts(self, precision: Precision, again: bool) -> Fronts:
        tree, own = self._tree, self._fronts
        renumbered = np.full(len(tree.parent) + 1, -1)  # the last entry stands for a root's parent
        renumbered[own] = np.arange(len(own))
        cb_rows = self._number_at[tree.cb_rows[ranges(tree.cb_start[own], tree.ncb[own])]]
        order, parent = self.unknowns[: self.own], renumbered[tree.parent[own]]
        forest = Tree(order, tree.pivots[own], parent, starts_of(tree.ncb[own]), cb_rows)
        return Fronts(forest, self.own + self.shared.size, precision, again)

    def delivery(self, pattern: Pattern) -> Delivery:
        """An entry goes to the front that eliminates the earlier of its two unknowns. Collective."""
        position, layout, count = inverse(self._tree.order), pattern.layout, len(self._fronts)
        rows = np.arange(layout.start, layout.stop, dtype=np.int32).repeat(np.diff(pattern.starts))
        destinations = np.zeros(len(rows), np.int32)
        if self._comm.size > 1:
            holders = np.where(self._holder_at == SHARED, self._comm.rank, self._holder_at).astype(np.int32)
            destinations = holders[np.minimum(position[rows], position[pattern.columns])]
        route = Route(self._comm, destinations)
        rows, columns = route.send(rows), route.send(pattern.columns)

        # The shared unknowns count as a last front.
        sizes = np.append(self._tree.pivots[self._fronts], self.shared.size)
        front_of = np.arange(count + 1, dtype=np.int32).repeat(sizes)
        sort = partial(
            kernels("symbolic").sort_into_fronts, len(rows), rows, columns, self._number_at[position], front_of
        )
        counts, entries = np.zeros(count + 1, np.int64), np.empty((3, len(rows)), np.int32)
        sort(counts, entries, False)
        start = starts_of(counts)
        sort(start.copy(), entries, True)
        taken, (shared_rows, shared_columns, left) = np.hsplit(entries, [start[count]])
        return Delivery(route, Entries(start, *taken), left, shared_rows - self.own, shared_columns - self.own)
