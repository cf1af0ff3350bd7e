"""The data of an analysis, from its folder or from memory."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, Self

import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.model.answers import StoredAnswer, agreeing, read_answers
from randres_hpc.results.model.coordinates import Coordinates
from randres_hpc.results.model.error_sources import ErrorSources, read_error_sources
from randres_hpc.results.model.folder import Failure
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.sensitivity import Sensitivity, Subject, read_sensitivity
from randres_hpc.results.model.spectrum import Spectrum, leading_of_each, read_spectrum, with_estimates
from randres_hpc.results.model.volume import VolumeGrid
from randres_hpc.results.place import Place
from randres_hpc.results.storage.names import SPACES_FILE
from randres_hpc.results.storage.spaces import Spaces, has_spaces, read_spaces
from randres_hpc.results.storage.weights import Weight
from randres_hpc.wavenumbers import Wavenumbers


class Collection(Sequence[Point]):
    """The points of an analysis, sorted by (kx, kz, omega).

    With a `folder`, the grid and the weights come from it unless they are given.
    """

    def __init__(
        self,
        points: Iterable[Point],
        domain: Domain | None = None,
        forcing_weight: Weight = None,
        response_weight: Weight = None,
        failures: Iterable[tuple[float, float, str]] = (),
        folder: Path | str | None = None,
        spectrum: Spectrum | None = None,
    ) -> None:
        self._points = sorted(points, key=Place.of)
        self.failures = tuple(each if isinstance(each, Failure) else Failure(*each) for each in failures)
        self.folder = None if folder is None else Path(folder).absolute()
        self._coordinates: Coordinates | None = None
        self._sensitivities: dict[Subject, Sensitivity] = {}
        self._sources: dict[Subject, ErrorSources] = {}
        if folder is None or any(given is not None for given in (domain, forcing_weight, response_weight)):
            self._spaces = Spaces(domain, {"forcing": forcing_weight, "response": response_weight})
        if folder is None or spectrum is not None:
            self.spectrum = spectrum

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, index: Any) -> Any:
        return self._points[index]

    def __repr__(self) -> str:
        where = "memory" if self.folder is None else self.folder
        return f"<Results: {len(self)} points, {len(self.failures)} failed, in {where}>"

    @property
    def omega(self) -> np.ndarray:
        return np.array([point.omega for point in self])

    @property
    def strouhal(self) -> np.ndarray:
        return np.array([point.strouhal for point in self])

    @property
    def phase_speed(self) -> np.ndarray:
        """Each point's speed along x; NaN where k_x = 0."""
        return np.array([point.phase_speed for point in self])

    @property
    def kx(self) -> np.ndarray:
        return np.array([point.kx for point in self])

    @property
    def kz(self) -> np.ndarray:
        return np.array([point.kz for point in self])

    @property
    def gain(self) -> np.ndarray:
        """Points × modes."""
        return self._table("gain", np.nan)

    @property
    def energy_gain(self) -> np.ndarray:
        """σ², points × modes."""
        return self._table("energy_gain", np.nan)

    @property
    def grid_error(self) -> np.ndarray:
        """The estimated relative error that a flow's grid leaves in each gain; NaN where there is no estimate."""
        return self._table("grid_error", np.nan)

    @property
    def domain_error(self) -> np.ndarray:
        """The relative change of each gain if the open boundaries were far away; NaN where there is no estimate."""
        return self._table("domain_error", np.nan)

    @property
    def residual(self) -> np.ndarray:
        """Points × modes."""
        return self._table("residual", np.nan)

    @property
    def converged(self) -> np.ndarray:
        """Points × modes."""
        return self._table("converged", False)

    @cached_property
    def spectrum(self) -> Spectrum | None:
        """The eigenvalues that `randres eigs` left in the folder."""
        return None if self.folder is None else read_spectrum(self.folder)

    @property
    def domain(self) -> Domain | None:
        """The grid, variables and base flow; None for a bare operator."""
        if "_spaces" not in vars(self) and self.folder is not None and not has_spaces(self.folder):
            return None
        return self._spaces.domain

    @property
    def forcing_weight(self) -> Weight:
        """The W of ‖f‖² = fᴴWf: a vector for a diagonal, a sparse matrix, or None for the identity."""
        return self._spaces.whole_weight("forcing")

    @property
    def response_weight(self) -> Weight:
        """The same for the response."""
        return self._spaces.whole_weight("response")

    def at(
        self,
        omega: float | None = None,
        *,
        strouhal: float | None = None,
        phase_speed: float | None = None,
        kx: float | None = None,
        kz: float | None = None,
    ) -> Point:
        """The point with these values, which need only the digits that a table prints.

        omega, strouhal, phase_speed: its frequency, as one of them.
        kx, kz: its wavenumbers, if there are several.
        """
        frequencies = {"omega": omega, "strouhal": strouhal, "phase_speed": phase_speed}
        if len(given := [name for name, value in frequencies.items() if value is not None]) > 1:
            raise InputError(f"give {given[0]} or {given[1]}, not both")
        candidates = self._points
        for name, wanted in {"kx": kx, "kz": kz, **frequencies}.items():
            if wanted is not None:
                candidates = points_with(candidates, name, wanted)
        if len(candidates) != 1:
            varying = [name for name in ("kx", "kz") if len({getattr(point, name) for point in candidates}) > 1]
            missing = " and ".join(varying) or "omega or strouhal"
            raise InputError(f"{len(candidates)} points fit: give {missing}" if candidates else "there are no points")
        return candidates[0]

    def with_grid_errors(self, errors: Mapping[Any, np.ndarray]) -> Self:
        """The same results, with estimates of the grid's error.

        errors: each mode's relative error, by (kx, kz, omega), or by (kz, omega) where kx is 0.
        """
        return self._with_estimates("grid_error", {(0.0, *place)[-3:]: error for place, error in errors.items()})

    def _with_estimates(self, kind: str, errors: Mapping[Any, np.ndarray]) -> Self:
        """`errors` are of the gains at each Place, and of the eigenvalues at each Wavenumbers."""
        checked = copy.copy(self)
        checked._points = [replace(own, **{kind: errors.get(Place.of(own), getattr(own, kind))}) for own in self]
        if any(isinstance(key, Wavenumbers) for key in errors) and self.spectrum is not None:
            checked.spectrum = with_estimates(self.spectrum, kind, errors)
        return checked

    @cached_property
    def _answers(self) -> list[StoredAnswer]:
        """Those of the other analyses in the folder."""
        return [] if self.folder is None else read_answers(self.folder)

    def _sensitivity(self, subject: Subject) -> Sensitivity | None:
        return self._sensitivities.get(subject) if self.folder is None else read_sensitivity(self.folder, subject)

    def _error_sources(self, subject: Subject) -> ErrorSources | None:
        return self._sources.get(subject) if self.folder is None else read_error_sources(self.folder, subject)

    def _sensitivities_at(self, points: Sequence[Point]) -> Iterator[tuple[Subject, Sensitivity]]:
        """The stored sensitivities of these points' gains, and of the leading eigenvalues."""
        subjects = [Subject.of_gain(point) for point in points]
        if spectrum := self.spectrum:
            subjects += [Subject.of_eigenvalue(spectrum, index) for index in leading_of_each(spectrum).values()]
        return ((subject, found) for subject in subjects if (found := self._sensitivity(subject)))

    def _grid(self, size: int, role: str = "", kx: float = 0.0) -> ModeGrid | None:
        """Where the entries of a mode of this size lie. A rectangular B or C can leave one side without a grid."""
        count = self._harmonic_count
        if self._coordinates is not None:
            grid = self._coordinates.grid(size // count)
        else:
            grid = None if self.domain is None else ModeGrid.of_domain(self.domain, size // count, role, kx)
        return grid.by_harmonic(count, size // count) if grid and count > 1 else grid

    @property
    def _volume(self) -> Domain | None:
        """The domain, if the modes lie in a volume. They then have a `_volume_grid` in place of a `_grid`."""
        domain = self.domain if self._coordinates is None else None
        return domain if domain is not None and domain.is_volume else None

    def _volume_grid(self, size: int, role: str = "", kx: float = 0.0) -> VolumeGrid | None:
        assert self._volume is not None
        return VolumeGrid.of(self._volume, size, role, kx, self._harmonic_count)

    @property
    def _harmonic_count(self) -> int:
        described = self[0] if self else self.spectrum
        return 2 * described.metadata.get("periodic", {}).get("harmonics", 0) + 1 if described else 1

    @cached_property
    def _spaces(self) -> Spaces:
        if self.folder is None or not has_spaces(self.folder):
            raise InputError(f"{self.folder} has lost its {SPACES_FILE}, so the norms are unknown; repeat the run")
        return read_spaces(self.folder)

    def _table(self, name: str, missing: Any) -> np.ndarray:
        table = np.full((len(self), max((len(point.gain) for point in self), default=0)), missing)
        for row, point in zip(table, self, strict=True):
            if (values := getattr(point, name)) is not None:
                row[: len(values)] = values
        return table


def points_with(points: Sequence[Point], name: str, wanted: float) -> list[Point]:
    """The points whose coordinate `name` is the nearest to `wanted`, if that agrees to about four digits."""
    if not points:
        return []
    if name == "phase_speed" and not (points := [point for point in points if point.kx]):
        raise InputError("points with kx = 0 have no phase_speed: choose them by omega")
    values = np.array([getattr(point, name) for point in points])
    return list(compress(points, agreeing(values, name, wanted)))


def peak(points: Sequence[Point]) -> Point:
    """The point of the largest gain."""
    if not points:
        raise InputError("there are no gains: no point has been finished")
    return max(points, key=lambda point: np.nan_to_num(point.gain[0]))
