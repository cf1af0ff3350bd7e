"""How Newton's steps are taken and judged: plain, or damped and in pseudo-time.

A step's size is the largest change in any variable but the pressure. Unlike a residual, it means the same on any grid.
"""

import math
from typing import Literal

Verdict = Literal["converged", "diverged", "going"]
MAX_STEPS = 25
_REUSE_BELOW = 0.2  # factors are kept while each step is smaller than the last by this ratio
_WILD_ABOVE = 3

_MAX_PSEUDO_STEPS = 120
_LONGEST_STEP = 0.5
_FIRST_COURANT, _PLAIN_FROM_COURANT = 10.0, 1e7
_MOST_GROWTH, _MOST_SHRINKING = 4.0, 0.3  # of the Courant number in one step


class Plain:
    """Whole steps, which converge in a few or soon show that they will not."""

    courant = math.inf
    longest_step = math.inf

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._sizes = tolerance, [math.inf]

    @property
    def keeps_factors(self) -> bool:
        """Whether the next step can do with the last one's Jacobian."""
        return len(self._sizes) > 1 and self._sizes[-1] < min(0.05, _REUSE_BELOW * self._sizes[-2])

    def judged(self, size: float) -> Verdict:
        """After a step that would have had this size without damping."""
        is_growing = len(self._sizes) > 2 and not self.keeps_factors and size > max(self._sizes[-2:])
        self._sizes.append(size)
        if size < self._tolerance:
            return "converged"
        return "diverged" if is_growing or not size < _WILD_ABOVE or len(self._sizes) > MAX_STEPS else "going"


class PseudoTime:
    """Implicit steps in a local time, lengthened as the flow settles until they are Newton's own."""

    keeps_factors = False
    longest_step = _LONGEST_STEP

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._steps, self._courant = tolerance, 0, _FIRST_COURANT

    @property
    def courant(self) -> float:
        return self._courant if self._courant < _PLAIN_FROM_COURANT else math.inf

    def judged(self, size: float) -> Verdict:
        if size < self._tolerance and math.isinf(self.courant):
            return "converged"
        self._steps += 1
        factor = min(max(0.6 * _LONGEST_STEP / max(size, 1e-300), _MOST_SHRINKING), _MOST_GROWTH)
        self._courant = min(self._courant * factor, _PLAIN_FROM_COURANT)
        return "going" if math.isfinite(size) and self._steps < _MAX_PSEUDO_STEPS else "diverged"


Pacing = Plain | PseudoTime
