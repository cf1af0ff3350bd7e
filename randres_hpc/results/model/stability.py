"""What the search for a growing eigenvalue found at one wavenumber, and its file."""

import math
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

from randres_hpc.results.model.point_warnings import PointWarning, WarningKind
from randres_hpc.results.storage.files import DamagedFileError, read_json, versioned_json, write_text
from randres_hpc.results.storage.names import stability_name
from randres_hpc.wavenumbers import Wavenumbers

_SAME_SCALE_WITHIN = 2
_REVISION = 2  # of the search: raise it when a correction finds more. The first could miss a slow steady mode


@dataclass(frozen=True)
class Stability:
    wavenumbers: Wavenumbers
    discount: float
    scales: list[float]  # the frequencies that it searched around
    growth_rate: float | None = None  # of the fastest-growing eigenvalue found above the discount
    omega: float | None = None
    is_certain: bool = False
    obstacle: str | None = None  # why a solve of the search failed

    def covers(self, scale: float) -> bool:
        return self.is_certain or any(
            abs(math.log(scale / done)) <= math.log(_SAME_SCALE_WITHIN) for done in self.scales
        )

    @property
    def warning(self) -> PointWarning | None:
        if self.growth_rate is None:
            text = f"stability cannot be checked, as the search for a growing eigenvalue failed: {self.obstacle}"
            return PointWarning(WarningKind.STABILITY_UNCHECKED, text) if self.obstacle else None
        place = f"omega = {self.omega:.3g}{self.wavenumbers.suffix}"
        eigenvalue = f"at {place} has the growth rate {self.growth_rate:.3g}, above the discount {self.discount:g}"
        if self.is_certain:
            return PointWarning(
                WarningKind.UNSTABLE,
                f"the flow is unstable: an eigenvalue {eigenvalue}, so these gains describe no real response. "
                "Give a larger --discount, or --discount auto. If L is your own, check its sign",
            )
        return PointWarning(
            WarningKind.STABILITY_UNCHECKED,
            f"stability cannot be checked, and the flow may be unstable: an approximate eigenvalue {eigenvalue}, but "
            "does not converge, as happens in a flow of enormous gain. Try --discount auto, or a shorter domain",
        )


_FOUND = [field.name for field in fields(Stability)[1:]]


def write_stability(folder: Path, stability: Stability, analysis: str = "") -> None:
    found = {name: getattr(stability, name) for name in _FOUND}
    text = versioned_json(**stability.wavenumbers.stored, **found, revision=_REVISION)
    write_text(folder / stability_name(stability.wavenumbers, analysis), text, durable=False)


def read_stability(folder: Path, wavenumbers: Wavenumbers, analysis: str = "") -> Stability | None:
    """The stored result, or None if it is missing or damaged: the search is then made again.

    So is an earlier revision's, unless it found growth.
    """
    with suppress(DamagedFileError):
        if entries := read_json(folder / stability_name(wavenumbers, analysis), *_FOUND, revision=1):
            stability = Stability(wavenumbers, *entries[:-1])
            return stability if stability.is_certain or entries[-1] == _REVISION else None
    return None
