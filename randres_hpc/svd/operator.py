"""The interface that the algorithms see, and what they return."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from randres_hpc.svd.space import Space


class Operator(Protocol):
    """A linear map R from `source` to `target`. Both methods return a new block."""

    source: Space
    target: Space

    def apply(self, block: np.ndarray) -> np.ndarray:
        """R block."""

    def apply_adjoint(self, block: np.ndarray) -> np.ndarray:
        """Rᴴ block, the adjoint under the two spaces' inner products."""


@dataclass(frozen=True, eq=False)
class Triplets:
    """R v ≈ σ u, largest σ first; the residual is max(‖Rv − σu‖, ‖Rᴴu − σv‖)/σ, measured by applying R and Rᴴ."""

    values: np.ndarray
    left: np.ndarray
    right: np.ndarray
    residuals: np.ndarray
    adjoint_images: np.ndarray  # Rᴴu

    def relative(self, errors: np.ndarray) -> np.ndarray:
        """Errors over σ. A zero σ has no scale of its own, and takes the largest."""
        return errors / np.where(self.values > 0, self.values, self.values[0] or 1.0)
