"""The factors of the fronts that one rank eliminates."""

from typing import NamedTuple

import numpy as np

from randres_hpc.solvers.contract import VALUE_TYPES, Precision
from randres_hpc.solvers.direct.multifrontal.tree import Tree, ranges, starts_of
from randres_hpc.solvers.kernels.machine_code import Kernels, aligned_zeros, kernels
from randres_hpc.solvers.kernels.processor import BREADTH, DEPTH, PANEL, processor


class Entries(NamedTuple):
    """The matrix's entries, sorted by the front that takes them; `sources` says where each one's value is."""

    start: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    sources: np.ndarray


def register_columns(precision: Precision) -> int:
    """How many columns of a block fill a register: a solve costs as much for fewer, down to half as many."""
    return processor().vector_bytes // VALUE_TYPES[precision].itemsize


class Fronts:
    """A forest in postorder, on `size` unknowns: first those that it eliminates, in turn, and then the shared ones.

    If it will be factored `again`, it keeps its workspace, whose pages take long to get.
    """

    def __init__(self, forest: Tree, size: int, precision: Precision, again: bool) -> None:
        pivots, parent, ncb = forest.pivots, forest.parent, forest.ncb
        self._again = again
        self._factors: list[np.ndarray] = []
        self._workspace: list[np.ndarray] = []
        self._block: np.ndarray = np.zeros(0)
        self._pivots, self._parent, self._ncb, self.precision = pivots, parent, ncb, precision
        self._type = self._factor_type = VALUE_TYPES[precision]
        self._slack = 2 * register_columns(precision)
        self._size, self._rows = size, size + PANEL
        self._exchanges = np.zeros(size, np.int32)
        self._member_start = starts_of(pivots + ncb)
        self._members = np.empty(self._member_start[-1], np.int32)
        self._members[ranges(self._member_start[:-1], pivots)] = np.arange(pivots.sum())
        self._members[ranges(self._member_start[:-1] + pivots, ncb)] = forest.cb_rows
        self._split_into_panels()
        self._link_children()
        self._place_updates()

    @property
    def bytes(self) -> int:
        """At the peak of a factorization."""
        values = self._lower_start[-1] + self._upper_start[-1] + sum(self._workspace_sizes())
        return int(values * self._type.itemsize + self._members.nbytes)

    def factor(self, entries: Entries, values: np.ndarray, wanted: np.ndarray) -> tuple[float, np.ndarray]:
        """The largest multiplier, NaN for a singular panel, and the `wanted` entries of `root_updates`.

        Real `values` give real factors, which take the first half of the same memory.
        """
        self._factor_type = values.dtype
        self._factors = self._factors or [
            np.empty(start[-1] + PANEL, self._type) for start in (self._lower_start, self._upper_start)
        ]
        updates, top, square, packed = self._workspace or [
            aligned_zeros(size, self._type) for size in self._workspace_sizes()
        ]
        self._workspace = [updates, top, square, packed] if self._again else []
        lower, upper, updates, top, square = self._in_factor_type(*self._factors, updates, top, square)
        lower[self._lower_start[-1] :][:PANEL] = upper[self._upper_start[-1] :][:PANEL] = 0  # read with the last rows
        places, runs = (np.empty(size, np.int32) for size in (self._size, 2 * self._ncb.max(initial=0) + 2))
        multiplier = self._kernels.eliminate(
            *(len(self._pivots), self._pivots, self._member_start, self._members),
            *(self._first_child, self._next_sibling),
            *(self._panel_start, self._panel_pivots, self._lower_start, self._upper_start, self._update_start),
            *(*entries, values),
            *(lower, upper, self._exchanges, updates, top, square, packed.view(top.real.dtype), places, runs),
        )
        return multiplier, updates[wanted]

    def root_updates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, the column and the place in memory of each entry of the roots' contribution blocks."""
        roots = np.flatnonzero(self._parent < 0)
        ncb = self._ncb[roots]
        first = self._member_start[roots] + self._pivots[roots]
        width = np.repeat(ncb, ncb)
        row_start = np.repeat(self._update_start[roots], ncb) + ranges(0 * ncb, ncb) * (width + self._slack)
        rows = np.repeat(self._members[ranges(first, ncb)], width)
        columns = ranges(np.repeat(first, ncb), width)
        return rows, self._members[columns], ranges(row_start, width)

    def groups(self, columns: int) -> np.ndarray:
        """Room for that many columns, as [group, row, column]. Each call gives the same memory."""
        width = register_columns(self.precision)
        width = width // 2 if 2 * columns <= width else width
        width = 1 if self._is_real and columns == 1 else width
        size = -(-columns // width) * self._rows * width
        if len(self._block) < size:
            self._block = aligned_zeros(size, self._type)
        return self._block[:size].reshape(-1, self._rows, width)

    def substitute(self, groups: np.ndarray, upwards: bool, transposed: bool) -> None:
        count, rows, width = groups.shape
        factors = (
            *(len(self._panel_pivots), self._panel_pivots, self._panel_rest, self._panel_members, self._members),
            *(self._lower_start, self._upper_start, *self._in_factor_type(*self._factors)),
        )
        if not (self._is_real and width == 1):
            return self._kernels.substitute(*factors, groups, rows, count, width, self._exchanges, upwards, transposed)
        parts = groups.reshape(-1).view(self._factor_type)
        for first in (0, 1) if groups[:, : self._size].imag.any() else (0,):  # the spare rows hold leftovers
            spare = aligned_zeros(PANEL * (self._slack + 1), self._factor_type)
            self._kernels.substitute_column(*factors, parts[first:], spare, self._exchanges, upwards, transposed)

    def release(self) -> None:
        self._factors, self._workspace = [], []

    @property
    def _is_real(self) -> bool:
        return self._factor_type != self._type

    @property
    def _kernels(self) -> Kernels:
        return kernels(f"real-{self.precision}" if self._is_real else self.precision)

    def _in_factor_type(self, *arrays: np.ndarray) -> list[np.ndarray]:
        return [array.view(self._factor_type) for array in arrays]

    def _split_into_panels(self) -> None:
        counts = -(-self._pivots // PANEL)
        self._panel_start = starts_of(counts)
        front = np.repeat(np.arange(len(counts)), counts)
        number = ranges(0 * counts, counts)
        first, last = (self._pivots[front] * each // counts[front] for each in (number, number + 1))
        self._panel_pivots, self._panel_rest = last - first, (self._pivots + self._ncb)[front] - last
        self._panel_members = self._member_start[front] + first
        self._lower_start = starts_of(self._panel_pivots * (self._panel_pivots + self._panel_rest))
        self._upper_start = starts_of(self._panel_pivots * self._panel_rest)

    def _link_children(self) -> None:
        children = np.argsort(self._parent, kind="stable")[np.count_nonzero(self._parent < 0) :]
        parents = self._parent[children]
        is_first = np.diff(parents, prepend=-1) != 0
        self._first_child, self._next_sibling = np.full((2, len(self._parent)), -1)
        self._first_child[parents[is_first]] = children[is_first]
        self._next_sibling[children[:-1]] = np.where(is_first[1:], -1, children[1:])

    def _place_updates(self) -> None:
        (side, start), peaks = np.zeros((2, len(self._parent)), np.int64), np.zeros(2, np.int64)
        sizes = self._ncb * (self._ncb + self._slack)
        kernels("symbolic").stack_updates(len(sizes), self._parent, sizes, side, start, peaks)
        self._update_start = start + side * peaks[0]
        self._stack_size = int(peaks.sum())

    def _workspace_sizes(self) -> tuple[int, ...]:
        """In complex numbers: contribution blocks, a front's pivot rows and columns, a panel, packed operands."""
        own, ncb, slack = self._pivots, self._ncb, self._slack
        top = (own * (own + ncb + slack) + ncb * (own + slack)).max(initial=0)
        packed_rows = BREADTH + np.maximum(own, ncb).max(initial=0) + processor().tile_rows + 1
        return self._stack_size + slack, top + 2 * slack, PANEL * (PANEL + slack), 3 * DEPTH * packed_rows // 2
