"""`Alignment`: how a user's own modes project on the response modes."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from randres_hpc.results.storage.files import make_folder, write_text
from randres_hpc.results.storage.tables import csv_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("omega", "mode", "response_mode", "alignment", "captured", "coverage", "gain", "kx", "kz", "given_omega",
            "conjugated")  # fmt: skip
ROW = [(name, int if name in ("mode", "response_mode", "conjugated") else float) for name in _COLUMNS]


@dataclass(frozen=True, eq=False)
class Alignment:
    """What `compare_modes` returns.

    table: a structured array with the columns of alignment.csv.
    notes: what was matched or left out. Guesses are warnings.
    """

    table: np.ndarray
    notes: list[str]

    def save(self, path: Path | str) -> None:
        """Write the table.

        path: that of the CSV file.
        """
        path = Path(path)
        write_text(make_folder(path.parent) / path.name, csv_text(_COLUMNS, self.table.tolist()))

    def plot(self) -> "Figure":
        """The first mode's alignment over the frequency, and that of every pair of modes where it is best."""
        from randres_hpc.results.plots.alignment import alignment_picture

        return alignment_picture(self.table)
