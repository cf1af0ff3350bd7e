"""How far data is extrapolated: to a wall, an axis or a seam that its points stop short of."""

from typing import Protocol

import numpy as np

REACH = 1.5  # in cells
NEGLIGIBLE = 1e-6
_FULLY = 1.1


def extrapolated_share(excess: np.ndarray) -> np.ndarray:
    """Of the way to a target that lies so many cells beyond the data. It falls to zero without a step."""
    return np.clip((REACH - excess) / (REACH - _FULLY), 0, 1)


class Located(Protocol):
    """Where some targets lie in one zone of a volume."""

    @property
    def distance(self) -> np.ndarray:
        """From its cells: zero inside them."""

    @property
    def excess(self) -> np.ndarray:
        """The same in cells."""

    @property
    def is_extrapolated(self) -> np.ndarray:
        """Whether a target lies beyond the points that have values."""

    def values(self, fields: np.ndarray, rows: np.ndarray, linear: bool) -> np.ndarray:
        """The fields (k, points) at the targets with these numbers, as (k, rows)."""
