"""The finished gains or eigenvalues whose error is still to be estimated."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from randres_hpc.analysis.resolvent.frequencies import asked_points
from randres_hpc.reporter import Reporter
from randres_hpc.results.model.error_estimates import write_estimate
from randres_hpc.results.model.spectrum import file_names, leading_of_each
from randres_hpc.results.place import Place
from randres_hpc.results.results import Results
from randres_hpc.settings.analysis import Settings
from randres_hpc.system.family import ProblemFamily
from randres_hpc.wavenumbers import Wavenumbers

_NEARLY_ZERO = 0.01  # of the third smallest eigenvalue; the two smallest may be a pair. Or else of a typical rate


class Subject(NamedTuple):
    """The gains at one point, or the eigenvalues at one pair of wavenumbers as growth rate + iω."""

    key: Any  # a Place or Wavenumbers
    wavenumbers: Wavenumbers
    values: np.ndarray
    omega: float
    path: Path | None
    discount: float = 0.0
    least_size: float = 0.0  # the errors of a smaller eigenvalue are relative to this, since one may be zero

    @property
    def is_gain(self) -> bool:
        return isinstance(self.key, Place)

    def shifts(self, time_sign: int) -> np.ndarray:
        """The s of S = sM − L: the point's one, or each eigenvalue."""
        values = np.array([complex(self.discount, self.omega)]) if self.is_gain else self.values
        return values.real + 1j * time_sign * values.imag

    def store(self, kind: str, error: np.ndarray, origin: dict[str, Any]) -> None:
        """As `write_estimate`, if it has a file."""
        if self.path is not None:
            write_estimate(
                self.path, kind, error, origin, **{"gain" if self.is_gain else "growth_rate": self.values.real}
            )


def unchecked_gains(results: Results, family: ProblemFamily, settings: Settings, kind: str | None) -> list[Subject]:
    """The points that the settings ask for and that lack this `kind` of error; all of them for None."""
    points = (own for own in asked_points(results, family, settings) if not kind or getattr(own, kind) is None)
    return [Subject(Place.of(own), own.wavenumbers, own.gain, own.omega, own.path, own.discount) for own in points]


def unchecked_eigenvalues(
    results: Results, family: ProblemFamily, settings: Settings, kind: str | None
) -> list[Subject]:
    """The same for the spectrum at each wavenumber."""
    spectrum, subjects = results.spectrum, []
    assert spectrum is not None
    values, pairs = spectrum.growth_rate + 1j * spectrum.omega, np.array(spectrum.wavenumbers)
    errors = getattr(spectrum, kind) if kind else None
    for wavenumbers in family.wavenumbers(settings):
        rows = np.flatnonzero(np.isclose(pairs, wavenumbers, rtol=1e-11, atol=0).all(axis=1))
        if errors is None or np.isnan(errors[rows]).all():
            path = results.folder and results.folder / file_names(spectrum)[rows[0]]
            own = spectrum.wavenumbers[rows[0]]
            least_size = _NEARLY_ZERO * float(np.sort(abs(values[rows]))[2] if len(rows) > 2 else family.typical_rate)
            subjects.append(Subject(own, own, values[rows], values[rows[0]].imag, path, least_size=least_size))
    return subjects


def report_nearly_zero(subjects: Sequence[Subject], report: Reporter) -> None:
    """Say what the errors of such an eigenvalue are relative to, for the first that there is."""
    for subject in subjects:
        if (size := abs(subject.values).min()) < subject.least_size:
            scale = "a neighbouring one" if len(subject.values) > 2 else "the flow's speed over its width"
            report(
                f"an eigenvalue of size {size:.2g} is nearly zero, so its error is relative to "
                f"{subject.least_size:.2g}, which is {100 * _NEARLY_ZERO:g} % of {scale}"
            )
            return


def leading_errors(results: Results, subjects: Sequence[Subject]) -> np.ndarray:
    """The `grid_error` of the first value of each; NaN where it has none."""
    errors: dict[Any, float] = dict(
        zip(map(Place.of, results), results.grid_error[:, 0] if results else (), strict=True)
    )
    if (spectrum := results.spectrum) is not None and spectrum.grid_error is not None:
        errors |= {pair: spectrum.grid_error[index] for pair, index in leading_of_each(spectrum).items()}
    return np.array([errors.get(subject.key, np.nan) for subject in subjects], float)
