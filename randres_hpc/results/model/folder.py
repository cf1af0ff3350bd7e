"""What a folder holds so far: finished points, failed ones, and `gains.csv`, which is derived from them."""

import json
import os
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import filter as matching
from functools import cached_property, lru_cache
from itertools import compress
from pathlib import Path
from typing import NamedTuple, Self

from randres_hpc.errors import InputError, RandresWarning
from randres_hpc.results.model.error_estimates import KINDS, cells, estimate_name, read_estimate
from randres_hpc.results.model.index import INDEXED_FROM, index_entry, indexed_point, read_index, write_index
from randres_hpc.results.model.point import Point, read_point
from randres_hpc.results.place import Place
from randres_hpc.results.storage.files import (
    FORMAT_VERSION,
    DamagedFileError,
    make_folder,
    read_json,
    versioned_json,
    write_text,
)
from randres_hpc.results.storage.names import FAILURE_FILES, GAINS_TABLE, POINT_FILES, failure_name, point_name
from randres_hpc.results.storage.tables import derive_table

_GAINS_HEADER = (
    "omega,mode,gain,residual,file,strouhal,kz,discount,converged,slope,format_version,energy_gain",
    "grid_error",
    "kx,phase_speed",
    "domain_error",
)
_STAMP = slice(1, 3)  # of a file's state: the part that a copy of the folder keeps
_WORTH_THE_INDEX = 0.03  # the share of the points whose files take as long to open as the whole index


class _FailureTuple(NamedTuple):
    omega: float
    kz: float
    message: str


class Failure(_FailureTuple):
    """A point that could not be computed. It unpacks as (omega, kz, message), and has `kx` as an attribute."""

    kx: float

    def __new__(cls, omega: float, kz: float, message: str, kx: float = 0.0) -> Self:
        failure = super().__new__(cls, omega, kz, message)
        failure.kx = kx
        return failure

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, kx={self.kx!r})"


@dataclass(frozen=True)
class _Seen:
    """A cache entry: what a point's files held when they had this inode, time and size."""

    state: tuple[int, ...]
    point: Point | None
    damage: str = ""

    @cached_property
    def rows(self) -> tuple[tuple[str, ...], ...]:
        """Of the table: the cells under each part of the header."""
        return _gains_rows(self.point) if self.point else ()

    @cached_property
    def entry(self) -> str:
        return index_entry(self.point, self.state[_STAMP]) if self.point else "null"


def finished_points(folder: Path | str) -> list[Point]:
    """The points with a whole file, by (kx, kz, omega). A damaged file is warned of, and counts as not finished."""
    points = []
    for seen in _scan(Path(folder).absolute()).values():
        if seen.point is None:
            warnings.warn(f"{seen.damage}; the point counts as not computed", RandresWarning, stacklevel=2)
        else:
            points.append(seen.point)
    return sorted(points, key=Place.of)


def write_gains_table(folder: Path | str, is_last: bool = True) -> int:
    """Derive `gains.csv` and the index from the files, and return how many points it lists."""
    folder = Path(folder).absolute()
    return derive_table(folder / GAINS_TABLE, lambda: _listing(folder), lambda: _gains_table(folder), is_last)


def note_written(path: Path, point: Point) -> None:
    """Save this process from reading the point that it has just written to `path`."""
    with suppress(OSError):
        state = _state(str(path))
        stored = indexed_point(json.loads(index_entry(point, ())), path, ())
        _seen_in(path.parent)[path.name] = _Seen(state, stored)


def record_failure(folder: Path | str, place: Place, message: str) -> None:
    """Note why a point failed, until it succeeds."""
    text = versioned_json(omega=float(place.omega), **place.wavenumbers.stored, message=message)
    write_text(make_folder(Path(folder)) / failure_name(place), text)


def recorded_failures(folder: Path) -> list[Failure]:
    failures = []
    for path in folder.glob(FAILURE_FILES):
        entries = read_json(path, *Failure._fields, kx=0.0)
        if entries is not None and not (folder / point_name(Place.of(Failure(*entries)))).exists():
            failures.append(Failure(*entries))
    return sorted(failures, key=Place.of)


@lru_cache(maxsize=4)
def _seen_in(folder: Path) -> dict[str, _Seen]:
    return {}


def _listing(folder: Path) -> set[str]:
    """The files that the table is derived from."""
    try:
        names = os.listdir(folder)
    except FileNotFoundError:
        return set()
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from error
    patterns = POINT_FILES, *(estimate_name(POINT_FILES, kind) for kind in KINDS)
    return {name for pattern in patterns for name in matching(names, pattern)}


def _scan(folder: Path) -> dict[str, _Seen]:
    """Look at every point's files, opening only those that are new or have changed, and that the index lacks."""
    known, names = _seen_in(folder), _listing(folder)
    states, present = {}, {}
    for name in (name for name in names if name.endswith(".h5")):
        try:
            states[name] = _state(f"{folder}/{name}")
            for kind in KINDS:
                if (beside := estimate_name(name, kind)) in names:
                    states[name] += _state(f"{folder}/{beside}")
        except OSError as error:
            states.pop(name, None)
            present[name] = _Seen((), None, damage=f"cannot read {error.filename}: {error.strerror}")
    changed = [name for name, state in states.items() if name not in known or known[name].state != state]
    index = read_index(folder) if len(changed) > _WORTH_THE_INDEX * len(states) else {}
    for name in changed:
        path, state = folder / name, states[name]
        try:
            point = indexed_point(index.get(name), path, state[_STAMP]) or read_point(path)
            for kind in KINDS:
                if estimate_name(name, kind) in names:
                    point = replace(point, **{kind: read_estimate(path, kind, gain=point.gain)})  # type: ignore[arg-type]
            known[name] = _Seen(state, point)
        except DamagedFileError as error:
            known[name] = _Seen(state, None, damage=str(error))
    return present | {name: known[name] for name in states}


def _state(path: str) -> tuple[int, ...]:
    status = os.stat(path)
    return status.st_ino, status.st_mtime_ns, status.st_size


def _gains_table(folder: Path) -> tuple[str, int]:
    """The table and its number of points. It has the column of an error if any point has that estimate."""
    present = _scan(folder)
    if len(present) >= INDEXED_FROM:
        write_index(folder, {name: seen.entry for name, seen in present.items()})
    by_place = {Place.of(seen.point): seen for seen in present.values() if seen.point}
    rows = [row for place in sorted(by_place) for row in by_place[place].rows]
    is_shown = [name not in KINDS or any(row[part] for row in rows) for part, name in enumerate(_GAINS_HEADER)]
    lines = [",".join(compress(row, is_shown)) for row in (_GAINS_HEADER, *rows)]
    return "\n".join([*lines, ""]), len(by_place)


def _gains_rows(point: Point) -> tuple[tuple[str, ...], ...]:
    name, streamwise = point_name(Place.of(point)), f"{point.kx},{point.phase_speed if point.kx else ''}"
    converged = [""] * len(point.gain) if point.tolerance is None else point.converged.astype(int)
    errors = (cells(getattr(point, kind), len(point.gain)) for kind in KINDS)
    modes = zip(point.gain.tolist(), point.residual.tolist(), converged, point.slope.tolist(), *errors, strict=True)
    return tuple(
        (
            f"{point.omega},{number},{gain},{residual},{name},{point.strouhal},{point.kz},{point.discount},"
            f"{is_converged},{slope},{FORMAT_VERSION},{gain * gain}",
            grid_error,
            streamwise,
            domain_error,
        )
        for number, (gain, residual, is_converged, slope, grid_error, domain_error) in enumerate(modes, 1)
    )
