"""The folder of a `--vary` sweep: a results folder for each value, and tables that join theirs."""

import csv
import io
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.storage.files import make_folder, read_json, versioned_json, write_text
from randres_hpc.wavenumbers import digits

VARY_FILE = "vary.json"


class VariedFolder(NamedTuple):
    """`key` is the case's dotted key, and `column` its name in the tables."""

    folder: Path
    key: str
    column: str

    @classmethod
    def found(cls, folder: Path) -> Self | None:
        stored = read_json(folder / VARY_FILE, "key", "column")
        return cls(folder, *map(str, stored)) if stored else None

    def at(self, value: float) -> Path:
        return self.folder / f"{self.key}_{digits(value)}"

    def claim(self, case: str) -> None:
        """Reserve the folder for the case with this digest, or refuse it."""
        stored = read_json(make_folder(self.folder) / VARY_FILE, "key", "case")
        if any(self.folder.glob("*.csv")) and stored != [self.key, case]:
            held = "results without --vary" if stored is None else f"a sweep over {stored[0]}"
            held += " of another case" * bool(stored and stored[0] == self.key)
            raise InputError(f"{self.folder} holds {held}: choose another folder with -o")
        write_text(self.folder / VARY_FILE, versioned_json(key=self.key, column=self.column, case=case))

    def tables(self) -> dict[str, list[dict[str, str]]]:
        """The rows of each table of the values' folders, by its name and in the order of the values."""
        tables: dict[str, list[dict[str, str]]] = {}
        for value in self._values():
            for path in sorted(self.at(value).glob("*.csv")):
                for row in csv.DictReader(io.StringIO(path.read_text(encoding="utf-8"))):
                    if row.get("file"):
                        row["file"] = f"{path.parent.name}/{row['file']}"
                    tables.setdefault(path.stem, []).append(row | {self.column: row.get(self.column, digits(value))})
        return tables

    def write_tables(self) -> list[Path]:
        paths = []
        for name, rows in self.tables().items():
            text = io.StringIO()
            writer = csv.DictWriter(text, list({column: 0 for row in rows for column in row}), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
            paths.append(self.folder / f"{name}.csv")
            write_text(paths[-1], text.getvalue())
        return paths

    def _values(self) -> list[float]:
        values = set()
        for path in self.folder.glob(f"{self.key}_*"):
            with suppress(ValueError):
                values.add(float(path.name.removeprefix(f"{self.key}_")))
        return sorted(values)


def numbers(rows: list[dict[str, str]], column: str) -> np.ndarray:
    """A column of a table, with NaN for an empty cell."""
    return np.array([float(row.get(column) or "nan") for row in rows])
