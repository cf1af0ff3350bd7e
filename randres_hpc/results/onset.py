"""`Onset`: where the leading growth rate is zero. A file for each wavenumber, and the tables that are made of them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.model.crossing import Crossing
from randres_hpc.results.storage.files import DamagedFileError, make_folder, read_json, versioned_json, write_text
from randres_hpc.results.storage.tables import csv_text
from randres_hpc.wavenumbers import Wavenumbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ("value", "omega", "kx", "kz", "error", "outcome")
_TABLE, _LEAST_TABLE, _SUMMARY = "critical.csv", "critical_least.csv", "critical.json"
_CROSSING_FILES = "critical_kz_*.json"
_MOST_LISTED = 5
_NO_CROSSING = {
    "stable": "NO CROSSING: no eigenvalue grows at either end of {interval}, nor at three points between{where}. Widen "
    "the interval or, if the mode is much faster than the flow, give its frequency with --omega. A wave on a line "
    "needs --kx or --kz",
    "unstable": "NO CROSSING: the flow is unstable at both ends of {interval}{where}. Move one end to a stable value",
}


@dataclass(frozen=True)
class Onset:
    """Where the leading growth rate is zero. The columns of `critical.csv` are arrays under their names.

    `value`, `omega` and `error` are NaN where there is no crossing. `outcome` is "onset" if the flow is unstable above
    the value, "end" if below, "fold", or else "stable" or "unstable".

    parameter, between: its name and the interval that was searched.
    rows: one for each pair of wavenumbers, with the same columns.
    least: of several wavenumbers, the row of the first instability, which may lie between them; else None.
    failures: a message for each pair that could not be computed.
    folder: where the results are stored, if they are.
    """

    parameter: str
    between: tuple[float, float]
    rows: list[Crossing]
    least: Crossing | None = None
    failures: list[str] = field(default_factory=list)
    folder: Path | None = None

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in COLUMNS:
            raise AttributeError(f"Onset has no attribute or column {name!r}")
        return np.array([getattr(row, name) for row in self.rows])

    @property
    def warnings(self) -> list[str]:
        """What was asked for and is not met."""
        interval = f"{self.between[0]:g} ≤ {self.parameter} ≤ {self.between[1]:g}"
        messages = [
            text.format(interval=interval, where=self._where(rows))
            for outcome, text in _NO_CROSSING.items()
            if (rows := [row for row in self.rows if row.outcome == outcome])
        ]
        return messages + self._remarks("warnings")

    @property
    def notes(self) -> list[str]:
        """What else should be known of the result."""
        return self._remarks("notes")

    def plot(self) -> "Figure":
        """The neutral curve or, for one pair of wavenumbers, the growth rates that were followed."""
        from randres_hpc.results.plots.onset import onset_picture

        return onset_picture(self.parameter, self.between, self.rows, self.least)

    def _remarks(self, kind: str) -> list[str]:
        texts = dict.fromkeys(text for row in self.rows for text in getattr(row, kind))
        placed = [text + self._where([row for row in self.rows if text in getattr(row, kind)]) for text in texts]
        return placed + (getattr(self.least, kind) if self.least else [])

    def _where(self, rows: list[Crossing]) -> str:
        if len(rows) == len(self.rows):
            return ""
        pairs = "; ".join(Wavenumbers(row.kx, row.kz).suffix[2:] or "kx = kz = 0" for row in rows[:_MOST_LISTED])
        return f" (at {pairs}{f' and {len(rows) - _MOST_LISTED} more' * (len(rows) > _MOST_LISTED)})"


@dataclass(frozen=True)
class CrossingFiles:
    """The files of one search. `inputs` are the system's fingerprints at the low end."""

    folder: Path
    parameter: str
    between: list[float]
    inputs: dict[str, str]
    settings: dict[str, Any]

    def claim(self) -> dict[Wavenumbers, Crossing]:
        """What this same search has stored. Another interval or tolerance replaces it; another system is refused."""
        known = {}
        for path in make_folder(self.folder).glob(_CROSSING_FILES):
            with suppress(DamagedFileError):  # it is computed again
                if not (stored := read_json(path, "search", "wavenumbers", "crossing")):
                    continue
                search, pair, row = stored
                if search == self._search:
                    known[Wavenumbers(*pair)] = Crossing(**row)
                elif row["outcome"] not in _NO_CROSSING and self._is_other_system(search):
                    raise InputError(
                        f"{self.folder} holds the critical {search['parameter']} of other inputs: choose another "
                        "folder with -o"
                    )
        return known

    def write(self, wavenumbers: Wavenumbers, crossing: Crossing) -> None:
        text = versioned_json(search=self._search, wavenumbers=wavenumbers, crossing=asdict(crossing))
        write_text(self.folder / f"critical_{wavenumbers.stem}.json", text)

    def finish(self, onset: Onset) -> None:
        """Write the tables, and what `read_onset` reads."""
        content = {name: part for name, part in asdict(onset).items() if name != "folder"}
        write_text(self.folder / _SUMMARY, versioned_json(**content))
        write_text(self.folder / _TABLE, _table(onset.rows))
        (self.folder / _LEAST_TABLE).unlink(missing_ok=True)
        if onset.least:
            write_text(self.folder / _LEAST_TABLE, _table([onset.least]))

    @property
    def _search(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "folder"}

    def _is_other_system(self, search: dict[str, Any]) -> bool:
        is_comparable = search["between"][0] == self.between[0]
        return bool(search["parameter"] != self.parameter or (is_comparable and search["inputs"] != self.inputs))


def read_onset(folder: Path) -> Onset | None:
    """The result of the last search that finished in the folder."""
    if not (stored := read_json(folder / _SUMMARY, "parameter", "between", "rows", "least", "failures")):
        return None
    parameter, (low, high), rows, least, failures = stored
    return Onset(
        parameter, (low, high), [Crossing(**row) for row in rows], least and Crossing(**least), failures, folder
    )


def save_picture(onset: Onset, folder: Path, suffix: str = "png") -> Path:
    from randres_hpc.results.plots.saving import save

    path = make_folder(folder) / f"critical.{suffix}"
    save(onset.plot(), path)
    return path


def _table(rows: Iterable[Crossing]) -> str:
    return csv_text(COLUMNS, ([getattr(row, name) for name in COLUMNS] for row in rows))
