"""Where the leading growth rate is zero, at one pair of wavenumbers."""

import math
from dataclasses import dataclass, field
from typing import Literal

Outcome = Literal["onset", "end", "fold", "stable", "unstable"]


@dataclass(frozen=True)
class Crossing:
    """The result at one pair of wavenumbers. Each row of `followed` is a mode's number, a value and its growth rate."""

    kx: float
    kz: float
    outcome: Outcome
    value: float = math.nan
    omega: float = math.nan
    error: float = math.nan
    followed: list[list[float]] = field(default_factory=list, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)  # what was asked for and is not met

    def summary(self, parameter: str) -> str:
        if math.isnan(self.value):
            return f"{self.outcome} at both ends"
        event = {"onset": "unstable above", "end": "unstable below", "fold": "a fold at"}[self.outcome]
        return f"{event} {parameter} = {self.value:.8g} ± {self.error:.0e}, with omega = {self.omega:.6g}"
