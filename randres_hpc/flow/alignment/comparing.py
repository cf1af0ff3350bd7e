"""`compare_modes`, for Python and for the command line."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from randres_hpc.errors import RandresWarning
from randres_hpc.flow.alignment.projection import alignment_table
from randres_hpc.reporter import Reporter
from randres_hpc.results.alignment import Alignment
from randres_hpc.results.results import Results, read_results


def compare_modes(
    results: Results | str | os.PathLike[str],
    modes: Any,
    *,
    omega: Any = None,
    coordinates: Sequence[Any] | None = None,
    names: Sequence[str] | None = None,
    convention: str | None = None,
    kx: float | None = None,
    kz: float | None = None,
) -> Alignment:
    """How your own modes, such as SPOD's or DMD's, project on the response modes in the case's norm.

    Each guess gives a RandresWarning.

    results: Results, or their folder.
    modes: a folder of PySPOD, a file of arrays, FILE:NAME, an array, or a dict of arrays by name.
    omega: their angular frequencies. Default: those that they state.
    coordinates: their x, y and z, as arrays or FILE:NAME: a grid, its axes, or points. Default: those that they state.
    names: those of their variables, in their order.
    convention: "plus" if they go as exp(+iωt), or "minus". Default: "plus" for PySPOD, or else the one that fits.
    kx, kz: the wavenumbers of the results to compare with, if there are several.
    """
    opened = results if isinstance(results, Results) else read_results(os.fspath(results))
    chosen, notes = opened if kx is None and kz is None else opened.select(kx=kx, kz=kz), _Notes()
    try:
        return Alignment(alignment_table(chosen, modes, omega, coordinates, names, convention, notes), notes.lines)
    finally:
        for guess in notes.guesses:
            warnings.warn(guess, RandresWarning, stacklevel=2)


class _Notes(Reporter):
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.guesses: list[str] = []

    def __call__(self, line: str) -> None:
        self.lines.append(line)

    def warn(self, message: str) -> None:
        if message not in self.guesses:
            self.guesses.append(message)
