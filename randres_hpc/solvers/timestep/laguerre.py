"""exp(tλ) as a series of Laguerre functions (Weeks 1966), which needs solves at one real shift only.

With κ = σ / (β + σ − λ) and the Cayley transform w = 2κ − 1,

    exp(t (λ − β)) = κ Σ gₖ wᵏ,     gₖ = 2 (−1)ᵏ exp(−σt) Lₖ(2σt).

The frequency ω is carried by the terms near k = t (σ² + ω²) / 2σ. So a series that is tapered off smoothly after them
is exact up to that frequency, and gives zero for faster modes, stiff modes and constraints. β is a discount, which
should be near the rate at which the solution grows.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Series:
    """The coefficients for one time. Those that share σ and β multiply the same terms."""

    time: float
    sigma: float
    frequency: float  # where the taper begins
    accuracy: float  # what the taper aims at, well below that frequency

    @property
    def length(self) -> int:
        return self._untapered + self._tapered

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self._factors * self._functions

    @cached_property
    def rates(self) -> np.ndarray:
        """The coefficients of the derivative in time, from Lₖ′ = −(L₀ + … + Lₖ₋₁)."""
        return self._factors * self.sigma * (self._functions - 2 * np.cumsum(self._functions))

    @cached_property
    def _functions(self) -> np.ndarray:
        return laguerre_functions(2 * self.sigma * self.time, self.length)

    @cached_property
    def _factors(self) -> np.ndarray:
        """The taper is the integral of a Kaiser window."""
        window = np.cumsum(np.kaiser(self._tapered + 1, self._sharpness))
        taper = np.concatenate([np.ones(self._untapered), 1 - window[:-1] / window[-1]])
        return 2 * (-1.0) ** np.arange(self.length) * taper

    @property
    def _untapered(self) -> int:
        return math.ceil(self.time * (self.sigma**2 + self.frequency**2) / (2 * self.sigma))

    @property
    def _sharpness(self) -> float:
        return -1.3 * math.log(self.accuracy)

    @property
    def _tapered(self) -> int:
        """A multiple of the root of the length, which is how many terms carry one frequency. The multiple is fitted."""
        multiple = self._sharpness / 4 + 0.7
        return math.ceil(multiple * (multiple / 2 + math.sqrt(multiple**2 / 4 + self._untapered)))


def laguerre_functions(x: float, count: int) -> np.ndarray:
    """exp(−x/2) Lₖ(x) for k < count, by the recurrence. The exponent is kept apart, lest a factor overflow."""
    values, exponents = np.empty(count), np.empty(count)
    before, value, exponent = 0.0, 1.0, -x / 2
    for k in range(count):
        values[k], exponents[k] = value, exponent
        before, value = value, ((2 * k + 1 - x) * value - k * before) / (k + 1)
        if (size := abs(value)) > 1e50:
            before, value, exponent = before / size, value / size, exponent + math.log(size)
    return values * np.exp(exponents)
