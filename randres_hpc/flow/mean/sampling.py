"""What a mean flow does in any dimension: it is sampled at a grid's points, and says where they lie outside it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from randres_hpc.errors import InputError, naming
from randres_hpc.flow.mean.naming.headers import Header
from randres_hpc.flow.mean.naming.matching import find
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mean.shocks import Sections, limited, limits, sections, steep_points
from randres_hpc.flow.mean.units.auxiliary import Scaling
from randres_hpc.flow.mean.zone import AnyZone
from randres_hpc.reporter import Reporter

# From what one rank found to the list of what all did, as a communicator's `allgather`.
Gather = Callable[[Any], list[Any]]
_LABELS = ("density", "u", "v", "w", "temperature")
# Of the greatest speed. Values at the centres of cells are extrapolated to a wall, and do not quite vanish there.
_RESTING, _RESTING_IF_CENTRED = 1e-4, 0.05


def alone(found: Any) -> list[Any]:
    return [found]


class Sampling(Protocol):
    """Where some targets lie in the data. Those marked `outside` take the value of its nearest point."""

    places: np.ndarray  # [target, axis]
    distance: np.ndarray
    outside: np.ndarray
    is_extrapolated: np.ndarray

    def values(self, fields: list[np.ndarray], linear: bool) -> np.ndarray:
        """`fields` has an array (k, points) for each zone; the result is (k, targets)."""


class Ranges(NamedTuple):
    """Of all the data. The arrays have the least values, and then the greatest."""

    box: np.ndarray  # [2, axis]
    state: np.ndarray  # [2, 5]
    peak_speed: float
    further: dict[str, tuple[float, float]]  # of the further variables that the case uses


@dataclass(frozen=True, eq=False)
class MeanData(ABC):
    path: Path
    settings: MeanFlowSettings
    zones: Sequence[AnyZone]
    headers: dict[str, Header]
    scalings: dict[str, Scaling]  # of the further variables that the case uses
    # The other files that were read, and each way in which version 1 took other values from the same bytes.
    linked_files: list[Path]
    corrections: set[str]
    whole: Ranges | None = field(default=None, kw_only=True)  # if the zones are only a part of the data
    mach: float = field(default=0.0, kw_only=True)

    @property
    @abstractmethod
    def is_centred(self) -> bool:
        """Whether the data is cell-centred, on cells that the file gives."""

    @abstractmethod
    def at(self, places: np.ndarray, report: Reporter | None = None, gather: Gather = alone) -> np.ndarray:
        """Nondimensional (ρ, u, v, w, T) at places [point, axis], as [point, 5].

        With a `report`, it warns of places outside the data, or refuses them: with `gather`, alike on all ranks.
        """

    @abstractmethod
    def extra_at(self, name: str, places: np.ndarray) -> np.ndarray:
        """Any other variable, such as a sponge: scaled if the case uses it, and kept within its range."""

    def on_grid(self, points: np.ndarray, fluid: np.ndarray, report: Reporter) -> np.ndarray:
        """As `at`, for those of a grid's points [..., axis] that are `fluid`."""
        return self.at(points[fluid], report)

    def periodic(self, periods: np.ndarray) -> Self:
        """For a grid with these periods [period, 3]. A structured volume that stops short of a seam is joined there."""
        return self

    def depended_on(self, places: np.ndarray) -> np.ndarray:
        """Those coordinates of places [point, axis] on which it depends."""
        return places

    @property
    def is_profile(self) -> bool:
        return False

    @property
    def points(self) -> np.ndarray:
        """[point, axis]"""
        return np.concatenate([zone.points for zone in self.zones])

    @cached_property
    def ranges(self) -> Ranges:
        if self.whole:
            return self.whole
        box = _span([zone.points.T for zone in self.zones])
        peak = max(np.nanmax(np.linalg.norm(zone.state[1:4], axis=0)) for zone in self.zones)
        further = {name: tuple(_span(self._scaled(name))[:, 0]) for name in self.scalings}
        return Ranges(box, _span([zone.state for zone in self.zones]), float(peak), further)

    def shock_sections(self) -> list[Sections]:
        """Of each zone that has a shock."""
        steep = [] if self.is_profile else zip(self.zones, self._steep, strict=True)
        found = [sections(zone, points, self.mach, self.at) for zone, points in steep if points.size]
        return [own for own in found if len(own.places)]

    @cached_property
    def _steep(self) -> list[np.ndarray]:
        return [steep_points(zone, self.mach) for zone in self.zones]

    @cached_property
    def _limits(self) -> list[np.ndarray]:
        return list(map(limits, self.zones, self._steep))

    def _is_resting(self, sampling: Sampling) -> np.ndarray:
        speed = np.linalg.norm(sampling.values([zone.state[1:4] for zone in self.zones], linear=False), axis=0)
        return speed <= (_RESTING_IF_CENTRED if self.is_centred else _RESTING) * self.ranges.peak_speed

    def _scaled(self, name: str) -> list[np.ndarray]:
        return [self.scalings.get(name, Scaling()).applied(zone, name) for zone in self.zones]

    def _further(self, name: str) -> tuple[list[np.ndarray], float, float]:
        """A variable in each zone, and its least and greatest values."""
        with naming(self.path):
            name = find(name, self.headers, "the variable")
            fields = self._scaled(name)
            for zone, values in zip(self.zones, fields, strict=True):
                if (np.isnan(values[0]) & ~np.isnan(zone.state[0])).any():
                    raise InputError(f"'{name}' is missing (NaN) at points where the flow is not: fill it in")
        low, high = self.ranges.further.get(name) or _span(fields)[:, 0]
        return fields, low, high

    def _within_range(self, sampling: Sampling, fields: list[np.ndarray], low: float, high: float) -> np.ndarray:
        linear = sampling.values(fields, linear=True)
        values = linear if self.settings.interpolation == "linear" else sampling.values(fields, linear=False)
        # Where it is zero it stays exactly zero, for that is what marks the region without a sponge.
        return np.where(abs(linear) <= 1e-12 * max(high, -low), 0, np.clip(values, low, high))[0]

    def _state(self, sampling: Sampling, report: Reporter | None, gather: Gather = alone) -> np.ndarray:
        """(5, targets)"""
        with naming(self.path):
            if report:
                self._check_coverage(sampling, report, gather)
            state = sampling.values([zone.state for zone in self.zones], self.settings.interpolation == "linear")
            if self.settings.interpolation == "cubic" and any(points.size for points in self._steep):
                state = limited(state, sampling.values(self._limits, linear=True), sampling.is_extrapolated)
            self._check_overshoot(state, sampling, report or Reporter(), gather)
        return state

    def _check_coverage(self, sampling: Sampling, report: Reporter, gather: Gather) -> None:
        places, distance = sampling.places, np.where(sampling.outside, sampling.distance, 0)
        own = len(places) and (sampling.outside.sum(), len(places), distance.max(), places[distance.argmax()])
        parts = [part for part in gather(own and (*own, _span([places.T]))) if part]
        count, total = (sum(part[k] for part in parts) for k in (0, 1))
        if not count:
            return
        _, _, farthest, at, _ = max(parts, key=lambda part: part[2])
        found = (
            f"{count:,} of the grid's {total:,} points lie outside the data or in its holes, as far as"
            f" {farthest:.3g} from it at {_place(at)}"
        )
        if self.settings.outside == "refuse" or (self.settings.outside is None and 3 * count > total):
            data, grid = _extent(self.ranges.box), _extent(_span([part[4].T for part in parts]))
            raise InputError(
                f"{found}. The data covers {data}, the grid {grid}: check mean.length_scale,"
                ' mean.origin and mean.rotate, or shrink the grid, or accept it with mean.outside = "nearest"'
            )
        say = report if self.settings.outside else report.warn
        say(f"mean flow: {found}; they take the nearest value")

    def _check_overshoot(self, state: np.ndarray, sampling: Sampling, report: Reporter, gather: Gather) -> None:
        low, high = self.ranges.state
        # Against the speed rather than each component's own range, which may be mere noise.
        size = np.array([high[0], *[(high - low)[1:4].max() or 1.0] * 3, high[4]])
        excess = np.maximum(low[:, None] - state, state - high[:, None]) / size[:, None]
        excess[:, sampling.is_extrapolated] = 0  # extrapolated to a wall, the data rightly leaves its range
        excess[[0, 4]] = np.where(state[[0, 4]] > 0, excess[[0, 4]], np.inf)
        found = ""
        if excess.max(initial=0) > 0.05:
            part, worst = np.unravel_index(excess.argmax(), excess.shape)
            found = (
                f"the interpolated {_LABELS[part]} reaches {state[part, worst]:.3g} at"
                f" {_place(sampling.places[worst])}, where the data ({low[part]:.3g} to {high[part]:.3g}) jumps or is"
                ' too coarse: mean.interpolation = "linear" does not overshoot'
            )
        greatest, found = max(gather((excess.max(initial=0), found)))
        if np.isinf(greatest):
            raise InputError(found)
        if found:
            report.warn(f"mean flow: {found}")


def _span(arrays: list[np.ndarray]) -> np.ndarray:
    """[(least, greatest), k] of arrays (k, points)."""
    return np.array([end([end(values, axis=1) for values in arrays], axis=0) for end in (np.nanmin, np.nanmax)])


def _place(at: np.ndarray) -> str:
    return f"({', '.join(f'{part:.4g}' for part in at)})"


def _extent(box: np.ndarray) -> str:
    return ", ".join(f"{axis} = {low:.4g} to {high:.4g}" for axis, low, high in zip("xyz", *box, strict=False))
