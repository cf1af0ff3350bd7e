"""The exceptions that reach a user as one message, each with its exit status."""

import copyreg
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

TOLERANCE_NOT_MET = 3


class RandresError(Exception):
    """The work failed, for a reason that the message explains."""

    exit_status = 1

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without calling `__init__`, whose arguments in a subclass need not be the message."""
        return vars(copyreg)["__newobj__"], (type(self), *self.args), vars(self)


class InputError(RandresError):
    """A file, option or argument cannot be used as it is."""

    exit_status = 2


class SolveError(RandresError):
    """A linear solve failed at one point of a sweep; other points may still succeed."""


class StoppedError(RandresError):
    """SIGTERM or SIGUSR1 ended the sweep; the finished points are kept."""


class FoldError(RandresError):
    """The branch of steady flows turns back at `value`, which is known to within `error`."""

    def __init__(self, key: str, value: float, error: float) -> None:
        super().__init__(f"the branch of steady flows turns back at a fold, at {key} = {value:.7g}")
        self.value, self.error = value, error


class RandresWarning(UserWarning):
    """A result was produced, but must not be trusted without a look."""


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Prefix the file's name to the message of any InputError raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def explained(error: BaseException) -> str:
    """Any exception as one message."""
    if isinstance(error, RandresError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return "out of memory: use more nodes, or fewer ranks or groups on each"
    return f"{type(error).__name__}: {' '.join(str(error).split())} (--debug shows where)"
