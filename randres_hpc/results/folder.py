"""What a folder holds so far: finished points, failed ones, and `gains.csv`, which is derived from them."""

import os
import warnings
from dataclasses import dataclass
from fnmatch import filter as matching
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from randres_hpc.errors import InputError, RandresWarning
from randres_hpc.results.files import (
    FORMAT_VERSION,
    DamagedFileError,
    make_folder,
    read_json,
    versioned_json,
    write_text,
)
from randres_hpc.results.names import FAILURE_FILES, GAINS_TABLE, POINT_FILES, failure_name, point_name
from randres_hpc.results.point import Point, read_point

_GAINS_HEADER = "omega,mode,gain,residual,file,strouhal,kz,discount,converged,slope,format_version\n"


class Failure(NamedTuple):
    """A point that could not be computed."""

    omega: float
    kz: float
    message: str


@dataclass(frozen=True)
class _Seen:
    """What was read from one state of a point's file."""

    state: tuple[int, int, int]
    point: Point | None
    rows: str = ""
    damage: str = ""


def finished_points(folder: Path | str) -> list[Point]:
    """The points with a whole file, by (kz, omega). A damaged file is warned of, and counts as not finished."""
    points = []
    for seen in _scan(Path(folder).absolute()).values():
        if seen.point is None:
            warnings.warn(f"{seen.damage}; the point counts as not computed", RandresWarning, stacklevel=2)
        else:
            points.append(seen.point)
    return sorted(points, key=lambda point: (point.kz, point.omega))


def write_gains_table(folder: Path | str) -> int:
    """Derive `gains.csv` from the files, and return how many points it lists."""
    folder = Path(folder).absolute()
    while True:
        files = _scan(folder)
        rows = sorted((seen.point.kz, seen.point.omega, seen.rows) for seen in files.values() if seen.point)
        write_text(folder / GAINS_TABLE, _GAINS_HEADER + "".join(text for _, _, text in rows))
        # If another job finished a point meanwhile, its newer table may just have been overwritten.
        if set(_point_files(folder)) == set(files):
            return len(rows)


def record_failure(folder: Path | str, omega: float, kz: float, message: str) -> None:
    """Note why a point failed, until it succeeds."""
    text = versioned_json(omega=float(omega), kz=float(kz), message=message)
    write_text(make_folder(Path(folder)) / failure_name(omega, kz), text)


def recorded_failures(folder: Path) -> list[Failure]:
    failures = []
    for path in folder.glob(FAILURE_FILES):
        entries = read_json(path, *Failure._fields)
        if entries is not None and not (folder / point_name(*entries[:2])).exists():
            failures.append(Failure(*entries))
    return sorted(failures, key=lambda failure: (failure.kz, failure.omega))


@lru_cache(maxsize=4)
def _seen_in(folder: Path) -> dict[str, _Seen]:
    return {}


def _point_files(folder: Path) -> list[str]:
    try:
        return matching(os.listdir(folder), POINT_FILES)
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from error


def _scan(folder: Path) -> dict[str, _Seen]:
    """Look at every point's file, opening only those that are new or have changed."""
    known = _seen_in(folder)
    present = {}
    for name in _point_files(folder):
        try:
            status = os.stat(f"{folder}/{name}")
        except OSError as error:
            present[name] = _Seen((0, 0, 0), None, damage=f"cannot read {folder / name}: {error.strerror}")
            continue
        state = (status.st_ino, status.st_mtime_ns, status.st_size)
        if name not in known or known[name].state != state:
            try:
                point = read_point(folder / name)
                known[name] = _Seen(state, point, _gains_rows(point, name))
            except DamagedFileError as error:
                known[name] = _Seen(state, None, damage=str(error))
        present[name] = known[name]
    return present


def _gains_rows(point: Point, name: str) -> str:
    verdicts = [""] * len(point.gain) if point.tolerance is None else point.converged.astype(int)
    modes = zip(point.gain.tolist(), point.residual.tolist(), verdicts, point.slope.tolist(), strict=True)
    return "".join(
        f"{point.omega},{number},{gain},{residual},{name},{point.strouhal},{point.kz},{point.discount},"
        f"{verdict},{slope},{FORMAT_VERSION}\n"
        for number, (gain, residual, verdict, slope) in enumerate(modes, 1)
    )
