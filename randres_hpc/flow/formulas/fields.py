"""The velocity, density and temperature that a table of a case states by formulas."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.reporter import Reporter
from randres_hpc.settings.schema import setting

FIELD_KEYS = ("density", "u", "v", "w", "temperature")  # in the order of a given flow's columns
AT_REST = (1.0, 0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class FieldFormulas:
    description: ClassVar[str] = 'a table of formulas, as { u = "1 - y^2" }'

    u: Formula | None = setting(None, "the velocity along x")
    v: Formula | None = setting(None, "the velocity along y")
    w: Formula | None = setting(None, "the velocity along z, or the swirl about an axis")
    density: Formula | None = setting(None, "of a gas; by default that which keeps the pressure")
    temperature: Formula | None = setting(None, "of a gas; by default that which keeps the pressure")

    @property
    def stated(self) -> dict[str, Formula]:
        """The formulas that are given, by key."""
        return {key: getattr(self, key) for key in FIELD_KEYS if getattr(self, key) is not None}

    @property
    def states_velocity(self) -> bool:
        return bool(self.u or self.v or self.w)

    def states_velocity_in(self, axes: int) -> bool:
        """Whether it states any component along a mesh's coordinates."""
        return any((self.u, self.v, self.w)[:axes])

    def over(
        self, given: np.ndarray, places: np.ndarray, domain: np.ndarray | None = None, report: Reporter | None = None
    ) -> np.ndarray:
        """`given` [point, (ρ, u, v, w, T)] with the stated values in place of its own. See `Formula.at`."""
        values = np.array(np.broadcast_to(given, (len(places), len(FIELD_KEYS))))
        pressure = values[:, 0] * values[:, -1]
        for key, formula in self.stated.items():
            evaluate = formula.positive_at if key in ("density", "temperature") else formula.at
            values[:, FIELD_KEYS.index(key)] = evaluate(places, domain, report)
        if self.temperature and not self.density:
            values[:, 0] = pressure / values[:, -1]
        if self.density and not self.temperature:
            values[:, -1] = pressure / values[:, 0]
        return values
