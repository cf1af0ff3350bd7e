"""The files of a case's periodic operator."""

import glob
import re
from collections.abc import Callable
from pathlib import Path

from randres_hpc.errors import InputError
from randres_hpc.parallel.libraries import MPI
from randres_hpc.parallel.rows import Rows
from randres_hpc.parallel.together import on_root
from randres_hpc.reporter import Reporter
from randres_hpc.settings.periodic import PeriodicSettings
from randres_hpc.system.periodic import Periodic

Reader = Callable[[Path, str], Rows]  # of a file, and the role of its array


def read_periodic(settings: PeriodicSettings, read: Reader, comm: MPI.Comm, report: Reporter) -> Periodic:
    """Collective."""

    def series(key: str, role: str) -> list[Rows]:
        paths = on_root(comm, lambda: _listed(getattr(settings, key), key))
        if paths:
            report(f"periodic.{key}: {len(paths)}, from {paths[0].name} to {paths[-1].name}")
        return [read(path, role) for path in paths]

    def table(key: str, role: str) -> dict[int, Rows]:
        return {number: read(path, role) for number, path in settings.numbered(key).items()}

    return Periodic(
        settings.omega,
        settings.harmonics,
        table("operators", "operator"),
        series("snapshots", "operator"),
        table("derivatives", "derivative"),
        series("derivative_snapshots", "derivative"),
    )


def _listed(given: tuple[Path, ...] | Path, key: str) -> list[Path]:
    """A pattern's files go by the numbers in their names, so that 10 comes after 9 and 0.5 after 0.25."""
    if isinstance(given, tuple):
        return list(given)
    pattern, colon, array = given.name.partition(":")
    found = list(given.parent.glob(glob.escape(pattern).replace("[*]", "*")))
    if len(found) < 2:
        raise InputError(
            f"periodic.{key}: {given} matches {len(found)} files. Give a list of them, or a pattern with *"
        )

    def by_numbers(file: Path) -> list[str | float]:
        parts = re.split(r"([0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?)", file.name)
        return [float(part) if place % 2 else part for place, part in enumerate(parts)]

    return [Path(f"{file}{colon}{array}") for file in sorted(found, key=by_numbers)]
