"""Wall time by phase."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Stopwatch:
    """Adds up seconds under names. A phase inside another is taken out of the outer one."""

    def __init__(self) -> None:
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._open: list[str] = []
        self._is_whole = False

    @contextmanager
    def phase(self, name: str, whole: bool = False) -> Iterator[None]:
        """A `whole` phase keeps the time of those inside it."""
        if self._is_whole:
            yield
            return
        self._open.append(name)
        self._is_whole = whole
        start = time.perf_counter()
        try:
            yield
        finally:
            self._is_whole = False
            elapsed = time.perf_counter() - start
            self._seconds[self._open.pop()] += elapsed
            if self._open:
                self._seconds[self._open[-1]] -= elapsed

    def lap(self) -> dict[str, float]:
        """The seconds of each phase since the last lap."""
        seconds = dict(self._seconds)
        self._seconds.clear()
        return seconds
