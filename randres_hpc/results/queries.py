"""The questions that results answer with numbers."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from randres_hpc.errors import InputError, RandresWarning
from randres_hpc.results.model import line, low_rank
from randres_hpc.results.model.collection import Collection, peak
from randres_hpc.results.model.coordinates import locate
from randres_hpc.results.model.error_sources import ErrorSources
from randres_hpc.results.model.gain_curve import curve_of
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.selection import selection
from randres_hpc.results.model.sensitivity import Sensitivity, Subject
from randres_hpc.settings.documenting import with_parameters

Names = Sequence[str] | None
_ROUGH_CURVE = 0.05
CHOICES = {
    "point": "a Point of these results, such as `results.at(omega=0.5)`. Default: that of the largest gain.",
    "mode": "which one, counted from 1.",
    "kx": "the streamwise wavenumber. Default: that of the fastest-growing eigenvalue.",
    "kz": "the wavenumber. Default: that of the fastest-growing eigenvalue.",
}


@with_parameters(CHOICES)
class Queries(Collection):
    def gain_curve(self, omega: Any, *, kx: float | None = None, kz: float | None = None) -> Any:
        """The leading gain between the points, from their gains and slopes. It warns where it may be 5 % wrong.

        omega: a frequency, or an array of them, inside the band of the points.
        kx, kz: the wavenumbers, if there are several.
        """
        points = list(self.select(kx=kx, kz=kz))
        if len({point.wavenumbers for point in points}) != 1:
            raise InputError("there are several wavenumbers: give kx or kz" if points else "there are no points")
        asked, low, high = np.asarray(omega, float), points[0].omega, points[-1].omega
        rounding = 1e-9 * max(abs(low), abs(high))
        if not ((low - rounding <= asked) & (asked <= high + rounding)).all():
            raise InputError(f"the gain curve is known only from omega = {low:g} to {high:g}")
        curve, known, asked = curve_of(points), [point.omega for point in points], asked.clip(low, high)
        between = curve.intervals(asked[~np.isin(asked, known)])
        if len(between) and curve.errors[worst := between[curve.errors[between].argmax()]] > _ROUGH_CURVE:
            warnings.warn(
                f"the points are too far apart to show the gain curve between omega = {known[worst]:g} and "
                f"{known[worst + 1]:g}: add some, as --adaptive does",
                RandresWarning,
                stacklevel=2,
            )
        return curve(asked.ravel()).reshape(asked.shape)[()]

    """The part of `Results` that neither draws nor writes."""

    def on_coordinates(
        self,
        x: np.ndarray,
        y: np.ndarray | None = None,
        *,
        names: Names = None,
        layout: str | None = None,
        labels: Sequence[str] = ("x", "y"),
    ) -> Self:
        """The same results, with the unknowns of a bare operator placed at these points.

        x, y: the 2-D arrays of a grid, its two axes, or lists of points. Without y, the points lie on a line.
        names: those of the variables.
        layout: the indices of a state from slowest to fastest, as in "vji": v is the variable, and i and j are the
            grid's. Default: the one in which the leading mode is smooth.
        labels: those of the axes.
        """
        sample = max(np.split(self._sample_mode(), self._harmonic_count), key=lambda part: float(np.linalg.norm(part)))
        located = copy.copy(self)
        located._coordinates = replace(locate(x, y, names, layout, sample), labels=(*labels, "y"))
        return located

    def select(
        self,
        omega: float | None = None,
        *,
        strouhal: float | None = None,
        phase_speed: float | None = None,
        kx: float | None = None,
        kz: float | None = None,
    ) -> Self:
        """The part of these results with these values, which need only the digits that a table prints.

        omega, strouhal, phase_speed: the frequency of its points; `omega` also of spatial eigenvalues. Default: any.
        kx, kz: the wavenumbers of its points and eigenvalues. Default: any.
        """
        wanted = {"kx": kx, "kz": kz, "omega": omega, "strouhal": strouhal, "phase_speed": phase_speed}
        return selection(self, {name: value for name, value in wanted.items() if value is not None})

    def wall_units(self) -> line.WallUnits:
        """A parallel flow's friction `velocity` and viscous `length`, and the `y` of the wall that gives them."""
        return line.wall_units(self.domain)

    def apply(self, forcing: np.ndarray, point: Point) -> np.ndarray:
        """The low-rank response Σ σⱼ uⱼ ⟨vⱼ, f⟩ to a forcing. It warns if `apply_error` is above 1 %.

        forcing: f, or several as the rows of an array.
        point: a Point of these results.
        """
        return low_rank.apply(self, self._chosen(point), forcing)

    def apply_error(self, forcing: np.ndarray, point: Point) -> np.ndarray:
        """For each forcing, a bound on the norm of what `apply` misses, over the norm of what it gives.

        forcing, point: as for `apply`.
        """
        return low_rank.apply_error(self, self._chosen(point), forcing)

    def overlap(self, point: Point | None = None, mode: int = 1) -> np.ndarray:
        """|forcing| · |response| for each unknown: the resolvent wavemaker."""
        return low_rank.overlap(self, self._chosen(point), mode)

    def energy_shares(self, point: Point | None = None, mode: int = 1, side: str = "response") -> dict[str, float]:
        """Each variable's part of the weighted energy of a mode.

        side: "forcing" or "response".
        """
        return low_rank.energy_shares(self, self._chosen(point), mode, side)

    def gain_sensitivity(self, point: Point | None = None) -> Sensitivity:
        """That of a point's leading gain, from a run with `sensitivity`."""
        return self._found(Subject.of_gain(self._chosen(point)), "run")

    def eigenvalue_sensitivity(self, kz: float | None = None, *, kx: float | None = None) -> Sensitivity:
        """That of the fastest-growing eigenvalue, at one wavenumber or at any, from a search with `sensitivity`."""
        if self.spectrum is None:
            raise InputError("there are no eigenvalues: find them with randres eigs --sensitivity")
        return self._found(Subject.of_eigenvalue(self.spectrum, self.spectrum.leading(kz, kx=kx)), "eigs")

    def grid_error_sources(self, point: Point | None = None, *, eigenvalue: bool = False) -> ErrorSources:
        """Where the grid's error in a leading gain comes from. A run with `grid_error` finds that for its largest.

        eigenvalue: give it for the fastest-growing eigenvalue. That is the default if there are no gains.
        """
        if self and not eigenvalue:
            subject, cure = Subject.of_gain(self._chosen(point)), "run --grid-error at that point alone"
        elif self.spectrum is not None:
            subject, cure = Subject.of_eigenvalue(self.spectrum, self.spectrum.leading()), "eigs with --grid-error"
        else:
            raise InputError("there are no eigenvalues: find them with randres eigs --grid-error")
        if (found := self._error_sources(subject)) is None:
            raise InputError(f"the grid's error has not been located there: repeat randres {cure}")
        return found

    def _sample_mode(self) -> np.ndarray:
        if not self and self.spectrum is not None:
            return self.spectrum.direct[0]
        if not self and (item := next((item for item in self._answers if item.counts), None)):
            return item.modes(list(item.counts)[-1])[0]
        return peak(self).response[0]

    def _found(self, subject: Subject, command: str) -> Sensitivity:
        if (found := self._sensitivity(subject)) is None:
            raise InputError(f"that sensitivity has not been computed: repeat randres {command} with --sensitivity")
        return found

    def _chosen(self, point: Point | None) -> Point:
        if point is not None and not isinstance(point, Point):
            raise InputError(f"point must be a Point, such as results.at(omega=0.5), not {type(point).__name__}")
        return peak(self) if point is None else point
