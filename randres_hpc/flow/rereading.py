"""Inputs that a volume's first rank lets go, and reads again when it needs another grid."""

from collections.abc import Iterable
from pathlib import Path

from randres_hpc.errors import InputError


class Readings:
    """What has been read, with the sizes and times that its files then had."""

    def __init__(self) -> None:
        self._stamps: dict[str, dict[Path, tuple[int, int]]] = {}

    def is_repeated(self, name: str, paths: Iterable[Path | None]) -> bool:
        """Note a reading. If it is not the first of this name, files that have changed since are refused."""
        stamps = {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in paths if path and path.exists()}
        first = self._stamps.setdefault(name, stamps)
        if changed := [path for path in first if first[path] != stamps.get(path)]:
            raise InputError(f"{changed[0]} has changed during this run, which needs it once more: run again")
        return first is not stamps
