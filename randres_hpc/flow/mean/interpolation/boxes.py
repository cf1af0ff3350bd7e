"""A bounding-volume hierarchy over the cells of a mesh, in any dimension.

It finds a point's cell where the nearest centroid misleads, among thin cells, and where a walk stops, at a body.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

_BRANCHES = 4
_CHUNK = 1 << 14


class BoxTree:
    def __init__(self, centres: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """All are [cell, axis]: a point in each cell, and the corners of the box round it."""
        self._order = cKDTree(centres, leafsize=_BRANCHES, compact_nodes=False).indices
        self._levels: list[np.ndarray] = []  # from the root down, each [end, axis, parent, branch]
        boxes = np.array([low[self._order].T, high[self._order].T])
        while not self._levels or boxes.shape[-1] > 1:
            padded = np.pad(boxes, ((0, 0), (0, 0), (0, -boxes.shape[-1] % _BRANCHES)), constant_values=np.nan)
            level = padded.reshape(*boxes.shape[:2], -1, _BRANCHES)
            self._levels.insert(0, level)
            boxes = np.array([np.fmin.reduce(level[0], axis=-1), np.fmax.reduce(level[1], axis=-1)])

    def candidates(self, targets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of the pairs (target, cell) in which the cell's box holds the target [target, axis]."""
        for start in range(0, len(targets), _CHUNK):
            target = np.arange(start, min(start + _CHUNK, len(targets)))
            box = np.zeros_like(target)
            for level in self._levels:
                is_in = np.ones((target.size, _BRANCHES), bool)
                for at, low, high in zip(targets[target].T[:, :, None], *level, strict=True):
                    is_in &= (low[box] <= at) & (at <= high[box])
                row, branch = np.nonzero(is_in)
                target, box = target[row], box[row] * _BRANCHES + branch
            yield target, self._order[box]
