"""A sweep as a table to draw from: where each point lies, its gains, and what is doubtful about them."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from randres_hpc.errors import RandresWarning
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.gain_curve import GainCurve
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.point_warnings import WarningKind
from randres_hpc.results.model.selection import coordinate
from randres_hpc.results.plots import style
from randres_hpc.results.plots.scales import Scaling, stated

# Stands in for the tolerance of a run that has none, so that a rough estimate is still marked.
LARGE_RESIDUAL = 0.01
_DRAWN_BETWEEN = 24  # samples of the curve between two points
_DRAWN_BELOW = 0.25  # its estimated error there, above which the points are joined by a straight line
FAILED, UNSTABLE, UNRESOLVED, INCOMPLETE = "failed", "unstable", "not resolved", "frequencies missing"


@dataclass(frozen=True, eq=False)
class Sweep:
    """A row for each point, and one with NaN gains for each failure."""

    frequency: str
    places: dict[str, np.ndarray]  # by the frequency's name, "kz" and "kx"
    omega: np.ndarray
    gain: np.ndarray  # [row, mode], as the next two and each of the doubts
    slope: np.ndarray  # by ω
    grid_error: np.ndarray
    doubts: dict[str, np.ndarray]  # by their labels in a legend

    @classmethod
    def of(cls, results: Collection, axis: str | None) -> Self:
        frequency = style.frequency_axis(results, axis)
        places = {
            name: np.array([*getattr(results, name), *(coordinate(results, each, name) for each in results.failures)])
            for name in (frequency, "kz", "kx")
        }
        gain = results.gain

        def padded(table: Any, of_failures: Any) -> np.ndarray:
            return np.vstack(
                [np.broadcast_to(table, gain.shape), np.full((len(results.failures), gain.shape[1]), of_failures)]
            )

        tolerance = np.array([[tolerance_of(point)] for point in results])
        missed = f"residual > {LARGE_RESIDUAL:g}" if results[0].tolerance is None else "not converged"
        doubts = {
            missed: padded(~(results.residual <= tolerance) & ~np.isnan(gain), False),
            UNRESOLVED: padded([["unresolved" in point.metadata] for point in results], False),
            UNSTABLE: padded([[is_unstable(point)] for point in results], False),
            FAILED: padded(False, True),
        }
        omega = np.array([each.omega for each in (*results, *results.failures)])
        gain, slope, errors = (
            padded(own, np.nan) for own in (gain, results._table("slope", np.nan), results.grid_error)
        )
        sweep = cls(frequency, places, omega, gain, slope, errors, doubts)
        if frequency != "phase_speed":
            return sweep
        return sweep._by_speed(omega == 0)

    def _by_speed(self, is_steady: np.ndarray) -> Self:
        """At k_x = 0, ω = 0 belongs to every phase speed, and other frequencies to none."""
        speed = np.array([float(f"{value:.11g}") for value in self.places[self.frequency]])
        moving, still = np.flatnonzero(~np.isnan(speed)), np.flatnonzero(np.isnan(speed) & is_steady)
        if lost := len(speed) - len(moving) - len(still):
            warnings.warn(f"{lost} point(s) with kx = 0 have no phase speed, and are not drawn", RandresWarning, 2)
        speeds = np.unique(speed[moving])
        sweep = self[np.append(moving, np.repeat(still, len(speeds)))]
        sweep.places[self.frequency] = np.append(speed[moving], np.tile(speeds, len(still)))
        return sweep

    def __getitem__(self, rows: np.ndarray) -> Self:
        return replace(
            self,
            places={name: values[rows] for name, values in self.places.items()},
            omega=self.omega[rows],
            gain=self.gain[rows],
            slope=self.slope[rows],
            grid_error=self.grid_error[rows],
            doubts={label: table[rows] for label, table in self.doubts.items()},
        )

    @property
    def varying(self) -> list[str]:
        """The coordinates of the sweep. A frequency that only follows k_x, as at one phase speed, is none."""
        names = [name for name, values in self.places.items() if np.ptp(values) > 0]
        follows = "kx" in names and len(np.unique(self.places["kx"] + 1j * self.places["kz"])) == len(self.gain)
        return [name for name in names if name != self.frequency or not follows]

    def between_points(self, index: int) -> tuple[dict[str, np.ndarray], np.ndarray] | None:
        """The places and gains of a smooth curve through a mode's, if they differ in nothing but the frequency."""
        known = self[np.flatnonzero(np.isfinite(self.gain[:, index]))]
        known = known[np.argsort(known.omega)]
        if len(known.omega) < 2 or known.varying != [self.frequency] or not np.diff(known.omega).all():
            return None
        curve = GainCurve(known.omega, known.gain[:, index:], known.slope[:, index:])
        shares = np.linspace(0, 1, _DRAWN_BETWEEN, endpoint=False) * (curve.errors < _DRAWN_BELOW)[:, None]
        omega = np.unique(np.append(known.omega[:-1, None] + shares * np.diff(known.omega)[:, None], known.omega[-1]))
        return {name: np.interp(omega, known.omega, values) for name, values in known.places.items()}, curve(omega)

    def largest_over(self, name: str, index: int) -> Self:
        """The rows of the largest gain over one coordinate. Each has the doubts of all that it was compared with."""
        others = np.column_stack([values for other, values in self.places.items() if other != name])
        _, group, counts = np.unique(others, axis=0, return_inverse=True, return_counts=True)
        order = np.lexsort((-np.nan_to_num(self.gain[:, index], nan=-1), group.ravel()))
        starts = np.cumsum(counts) - counts
        doubts = {label: np.logical_or.reduceat(table[order], starts) for label, table in self.doubts.items()}
        if counts.max() == len(np.unique(self.places[name])):  # else each has values of its own
            label = INCOMPLETE if name == self.frequency else "wavenumbers missing"
            doubts[label] = np.repeat((counts < counts.max())[:, None], self.gain.shape[1], axis=1)
        return replace(self[order[starts]], doubts=doubts)

    def fixed(self, results: Collection, scaling: Scaling, shown: tuple[str, ...]) -> list[str]:
        """For a title: the coordinates other than those `shown`, unless they are 0, and any one discount."""
        parts = [
            f"at several {style.symbol(results, name)}" if np.ptp(values) else stated(results, name, values[0], scaling)
            for name, values in self.places.items()
            if name not in shown and values.any()
        ]
        if len({point.discount for point in results}) == 1 and results[0].discount:
            parts.append(style.equation(r"$\beta$", results[0].discount))
        return parts


def tolerance_of(point: Point) -> float:
    return LARGE_RESIDUAL if point.tolerance is None else point.tolerance


def is_unconverged(point: Point, index: int) -> bool:
    return not point.residual[index] <= tolerance_of(point)


def is_unstable(point: Point) -> bool:
    return any(warning.kind is WarningKind.UNSTABLE for warning in point.warnings)
