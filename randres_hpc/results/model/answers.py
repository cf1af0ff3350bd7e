"""The files of a `TabulatedTask`: one for each set of parameters, and the CSV table that is derived from them."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import Any, cast

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.storage.files import (
    DamagedFileError,
    make_folder,
    reading,
    remove_stale_temporaries,
    to_json,
    writing,
)
from randres_hpc.results.storage.identity import conflicts
from randres_hpc.results.storage.modes import ModePieces, ModesLeftOutError, drained, stored_modes, write_modes
from randres_hpc.results.storage.names import answer_files, answer_name
from randres_hpc.results.storage.tables import csv_text, derive_table
from randres_hpc.wavenumbers import Wavenumbers

Parameters = Mapping[str, float]  # by name; they are the first columns of the table
_STORED = ("analysis", "parameters", "rows", "counts", "warnings")


def wavenumbers_of(item: Parameters) -> Wavenumbers:
    return Wavenumbers(item["kx"], item["kz"])


@dataclass(frozen=True, eq=False)
class StoredAnswer:
    """The rows of the table and the fields at one set of parameters, in a file or in memory."""

    analysis: str
    parameters: dict[str, float]  # with kx and kz
    rows: list[dict[str, Any]] = field(repr=False)
    counts: dict[str, int]  # how many modes of each name were computed
    warnings: list[str] = field(repr=False)  # what was asked for and is not met
    identity: dict[str, Any] = field(repr=False)  # the settings, and under "inputs" the fingerprints
    path: Path | None = field(default=None, repr=False)
    held: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False)  # the modes, if there is no file

    @property
    def wavenumbers(self) -> Wavenumbers:
        return wavenumbers_of(self.parameters)

    @property
    def stem(self) -> str:
        """The name of its exported files."""
        return _file_name(self.analysis, self.parameters).removeprefix("answer_").removesuffix(".h5")

    def modes(self, name: str) -> np.ndarray:
        """The modes of that name, one a row."""
        return self._stored(name).astype(complex, copy=False)

    def _stored(self, name: str) -> np.ndarray:
        if name not in self.counts:
            raise InputError(f"{self.analysis} has no modes named '{name}': it has {', '.join(self.counts) or 'none'}")
        if name in self.held:
            return self.held[name]
        if self.path is None:
            raise ModesLeftOutError(f"the {name} modes were left out; run again and keep them")
        return stored_modes(self.path, name)


def read_answers(folder: Path | str, name: str = "*") -> list[StoredAnswer]:
    """The whole files of the analysis `name`, or of all, in the order of the table."""
    return in_order(whole_answers(Path(folder).glob(answer_files(name))))


def whole_answers(paths: Iterable[Path]) -> Iterator[StoredAnswer]:
    """A damaged file is left out, and so is computed again."""
    for path in paths:
        with suppress(DamagedFileError):
            with reading(path) as file:
                identity, table = json.loads(file.attrs["identity"]), json.loads(file["table"][()])
                answer = StoredAnswer(**{name: table[name] for name in _STORED}, identity=identity, path=path)
            yield answer


def in_order(answers: Iterable[StoredAnswer]) -> list[StoredAnswer]:
    return sorted(answers, key=lambda answer: (answer.analysis, *answer.wavenumbers, *answer.parameters.values()))


def columns_of(answers: Sequence[StoredAnswer]) -> dict[str, np.ndarray]:
    rows = [row for answer in answers for row in answer.rows]
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}


def answers_with(answers: Sequence[StoredAnswer], wanted: Mapping[str, Any]) -> list[StoredAnswer]:
    """Those whose parameters have these values, or one of a list of them, to about four digits."""
    if not answers:
        raise InputError("there are no results: no item has been finished")
    for name, values in wanted.items():
        if name not in (known := answers[0].parameters):
            raise InputError(f"{answers[0].analysis} has no parameter {name}: it has {', '.join(known)}")
        stored = np.array([answer.parameters[name] for answer in answers])
        is_kept = np.any([agreeing(stored, name, value) for value in np.ravel(values)], axis=0)
        answers = list(compress(answers, is_kept))
    return list(answers)


def agreeing(values: np.ndarray, name: str, wanted: float) -> np.ndarray:
    """Which values are the nearest to `wanted`, if that agrees to about four digits."""
    nearest = values[np.argmin(abs(values - wanted))]
    if not abs(nearest - wanted) <= 5e-4 * abs(nearest) + 1e-12 * abs(values).max():
        raise InputError(f"no point has {name} = {wanted:g}; the nearest is {nearest:.8g}")
    return abs(values - nearest) <= 1e-11 * abs(nearest)


def _file_name(analysis: str, item: Parameters) -> str:
    others = {name: value for name, value in item.items() if name not in Wavenumbers._fields}
    return answer_name(analysis, others, wavenumbers_of(item))


@dataclass(frozen=True, eq=False)
class AnswerFiles:
    """Each file holds `identity`, the settings and inputs, so several analyses can share a folder."""

    folder: Path
    name: str
    identity: dict[str, Any]
    single: bool = False  # the precision of the modes
    _known: dict[Path, StoredAnswer] = field(default_factory=dict)

    def write(self, answer: StoredAnswer, /, **modes: ModePieces | None) -> None:
        """Write an item's rows and modes. All pieces are taken, as by `write_point`."""
        kept = {name: pieces for name, pieces in modes.items() if pieces}
        with drained(*(pieces for _, pieces in kept.values())), writing(self._path(answer.parameters)) as file:
            file.attrs.update(answer.wavenumbers.stored)
            file.attrs["identity"] = to_json(self.identity)
            file["table"] = to_json({name: getattr(answer, name) for name in _STORED})
            for name, pieces in kept.items():
                write_modes([(file, slice(None))], name, pieces, answer.counts[name], self.single)

    def missing(self, items: Sequence[Parameters]) -> list[Parameters]:
        """The items without a whole file. A folder with answers for other settings or inputs is refused."""
        remove_stale_temporaries(make_folder(self.folder))
        whole = self._read()
        return [item for path, item in {self._path(item): item for item in items}.items() if path not in whole]

    def write_table(self, is_last: bool = True) -> int:
        """Derive NAME.csv, in the order of the parameters, and return how many items it lists."""
        return derive_table(self.folder / f"{self.name}.csv", self._listing, self._table, is_last)

    def _table(self) -> tuple[str, int]:
        answers = in_order(self._read().values())
        rows = [row | {"file": self._path(answer.parameters).name} for answer in answers for row in answer.rows]
        return csv_text(rows[0] if rows else (), ([*row.values()] for row in rows)), len(answers)

    def _path(self, item: Parameters) -> Path:
        return self.folder / _file_name(self.name, item)

    def _listing(self) -> set[Path]:
        return set(self.folder.glob(answer_files(self.name)))

    def _read(self) -> dict[Path, StoredAnswer]:
        """Each whole file, which is opened only once."""
        paths = self._listing()
        for answer in whole_answers(paths - self._known.keys()):
            if why := "; ".join(conflicts(answer.identity, self.identity)):
                raise InputError(f"{self.folder} holds another analysis: {why}. Choose another folder with -o")
            self._known[cast(Path, answer.path)] = answer
        return {path: answer for path, answer in self._known.items() if path in paths}
