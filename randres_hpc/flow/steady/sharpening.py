"""Continuation from smeared shocks to sharp ones, in the amount of `Equations.smeared`.

A shock moves about its own width in one of Newton's steps. So it is first smeared over many cells, and sharpened once
it is in place. Where a reduction proves too bold, as at a separation, it is tried again in smaller ones.
"""

import math

import numpy as np

FROM_STREAM, FROM_NEARBY = 2.0, 0.02  # the first amounts
SETTLED_WITHIN = 0.1  # the size of a step at which a smeared flow is good enough
_RATIO, _LEAST_RATIO = 7.0, 1.5  # of one amount to the next
_LAST_BELOW, _MOST_RETREATS = 0.05, 8


class Sharpening:
    """`amount` is the smearing to solve with next. It ends at 0."""

    def __init__(self, amount: float) -> None:
        self.amount, self._ratio, self._last_below, self._retreats = amount, _RATIO, _LAST_BELOW, 0
        self._settled: tuple[float, np.ndarray] | None = None

    @property
    def may_retreat(self) -> bool:
        return self._settled is not None and self._retreats < _MOST_RETREATS

    def advance(self, state: np.ndarray) -> None:
        """Go on from this state, which has settled at `amount`."""
        self._reduce(self.amount, state)

    def retreat(self) -> np.ndarray:
        """Give up `amount` for a greater one, and return the state to start it from."""
        assert self._settled is not None
        before, state = self._settled
        self._ratio, self._retreats = max(math.sqrt(self._ratio), _LEAST_RATIO), self._retreats + 1
        if not self.amount:
            self._last_below = before / _RATIO
        self._reduce(before, state)
        return state

    def _reduce(self, amount: float, state: np.ndarray) -> None:
        self._settled = amount, state
        self.amount = 0.0 if amount < self._last_below else amount / self._ratio
