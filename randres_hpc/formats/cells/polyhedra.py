"""The faces of polyhedral cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Polyhedra(NamedTuple):
    nodes: np.ndarray  # round each face in turn
    counts: np.ndarray  # of each face's nodes
    cells: np.ndarray  # whose face each is

    @classmethod
    def of_streams(cls, values: np.ndarray, starts: np.ndarray, cells: np.ndarray) -> "Polyhedra":
        """From VTK's lists: at each cell's start the number of its faces, and then for each its count and its nodes."""
        values = values.astype(np.int64)
        left, at, heads, owners = values[starts], starts + 1, [], []
        while (is_open := left > 0).any():  # a face of every cell at a time
            left, at, cells = left[is_open] - 1, at[is_open], cells[is_open]
            heads.append(at)
            owners.append(cells)
            at = at + np.maximum(values[at], 0) + 1
        head = np.concatenate(heads)
        return cls.of_runs(values, head + 1, values[head], np.concatenate(owners))

    @classmethod
    def of_runs(cls, values: np.ndarray, starts: np.ndarray, counts: np.ndarray, cells: np.ndarray) -> "Polyhedra":
        """Each face's nodes are a run of the values."""
        if (counts < 3).any():
            raise ValueError("a face of a polyhedron has fewer than three nodes")
        places = np.arange(counts.sum()) + (starts - np.cumsum(counts) + counts).repeat(counts)
        return cls(values[places].astype(np.int64), counts, cells)

    @classmethod
    def joined(cls, parts: Sequence["Polyhedra"]) -> "Polyhedra | None":
        return cls(*map(np.concatenate, zip(*parts, strict=True))) if parts else None

    def renumbered(self, number: np.ndarray) -> "Polyhedra | None":
        """With this new number for each cell, and without those for which it is −1."""
        is_kept = number[self.cells] >= 0
        kept = Polyhedra(self.nodes[is_kept.repeat(self.counts)], self.counts[is_kept], number[self.cells[is_kept]])
        return kept if is_kept.any() else None
