"""`Answers`: the table and the fields of an analysis other than gains and eigenvalues."""

import copy
import importlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.model.answers import StoredAnswer, answers_with, columns_of
from randres_hpc.results.queries import Names, Queries

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The subclass of `Answers` for each analysis, by its task's name, as "module of results:class".
ANALYSES = {
    "hankel": "reduced:ReducedModel",
    "growth": "growth:Growth",
    "transfer": "transfer:Transfers",
}
_MOST_DRAWN = 4


class Answers(Sequence[StoredAnswer]):
    """A table of results, and an item with fields for each set of parameters.

    Each column of the table is an array under its name, such as `answers.kz`.

    results: those that hold the items, the grid and the norms.
    name: that of the analysis.
    """

    def __init__(self, results: Queries, name: str) -> None:
        self._results, self.name = copy.copy(results), name
        self._items = self._results._answers = [item for item in results._answers if item.analysis == name]
        self._results._points, self._results.spectrum = [], None
        self.folder = results.folder
        self.failures: list[str] = []  # a message for each item that this run could not compute

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in (table := self.table):
            raise AttributeError(f"{type(self).__name__} has no attribute or column {name!r}")
        return table[name]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} items of {self.name}, in {self.folder or 'memory'}>"

    @property
    def table(self) -> dict[str, np.ndarray]:
        """The columns of the CSV file, by name."""
        return columns_of(self._items)

    @property
    def domain(self) -> Any:
        """The grid, variables and base flow; None for a bare operator."""
        return self._results.domain

    @property
    def warnings(self) -> list[str]:
        """What was asked for and is not met."""
        return list(dict.fromkeys(text for item in self for text in item.warnings))

    def select(self, **parameters: Any) -> Self:
        """The part with these values, which need only the digits that a table prints.

        parameters: a value, or a list of them, for any parameter, such as `kz=2`.
        """
        return self._of(answers_with(self._items, parameters))

    def at(self, **parameters: float) -> StoredAnswer:
        """The one item with these values. Its `modes(name)` are its fields of that name, one a row.

        parameters: the value of each parameter that varies.
        """
        if len(found := answers_with(self._items, parameters)) == 1:
            return found[0]
        names = [name for name in found[0].parameters if len({each.parameters[name] for each in found}) > 1]
        raise InputError(f"{len(found)} items fit: give {' and '.join(names)}")

    def on_coordinates(self, *axes: np.ndarray, **options: Any) -> Self:
        """The same, with the unknowns of a bare operator placed at these points.

        axes, options: those of `Results.on_coordinates`.
        """
        return type(self)(self._results.on_coordinates(*axes, **options), self.name)

    def plot_fields(
        self,
        item: StoredAnswer | None = None,
        mode: int = 1,
        *,
        variables: Names = None,
        view: Sequence[float] | None = None,
        plane: str | None = None,
        level: float | None = None,
        camera: Sequence[float] | None = None,
    ) -> "Figure":
        """An item's fields side by side.

        item: one of these, from `at`. Default: the first that `randres plot` draws.
        mode: which row of each field, counted from 1.
        variables, view, plane, level, camera: as for `Results.plot_modes`.
        """
        from randres_hpc.results.plots.modes import answer_fields
        from randres_hpc.results.plots.sheet import shown_of

        item = item or self._featured()[0]
        shown = shown_of(self._results, variables, view, plane, level, camera)
        return answer_fields(self._results, item, mode, self._title(item, mode), shown)

    def export(self, folder: Path | str, format: str = "vtk", *, pieces: int | None = None) -> list[Path]:
        """Write the table and the fields for other programs, and return the paths.

        folder, format, pieces: as for `Results.export`.
        """
        from randres_hpc.results.export.writers import export

        return export(self._results, Path(folder), format, [], pieces)

    @property
    def _failure_summary(self) -> str:
        more = f" (and {len(self.failures) - 1} more)" * (len(self.failures) > 1)
        return f"no result at {self.failures[0]}{more}"

    def _curves(self) -> Iterator[tuple[str, "Figure"]]:
        """The analysis's own pictures, each with the name of its file."""
        return iter(())

    def _featured(self) -> list[StoredAnswer]:
        """The items whose fields are drawn unless the user chooses."""
        return self._items[:_MOST_DRAWN]

    def _title(self, item: StoredAnswer, mode: int) -> list[str]:
        """What the picture of these fields says after the item's parameters."""
        return []

    def _of(self, items: list[StoredAnswer]) -> Self:
        results = copy.copy(self._results)
        results._answers = items
        return type(self)(results, self.name)


def answers_of(results: Queries, name: str) -> Any:
    """The answers of one analysis, in its own class."""
    if name not in ANALYSES:
        return Answers(results, name)
    module, _, kind = ANALYSES[name].partition(":")
    return getattr(importlib.import_module(f"randres_hpc.results.{module}"), kind)(results, name)
