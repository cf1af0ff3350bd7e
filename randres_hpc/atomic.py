"""Files that appear whole or not at all."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from randres_hpc.errors import RandresError
from randres_hpc.leftovers import owner

TEMPORARY_SUFFIX = ".partial"


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a name to write to, `.NAME.HOST.PID.partial`, which becomes `path` when the block ends well."""
    temporary = path.with_name(f".{path.name}.{owner()}{TEMPORARY_SUFFIX}")
    try:
        yield temporary
        # Without the sync, a node that dies could leave the new name on an empty file.
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise RandresError(f"cannot write {path}: {reason}") from error
    finally:
        if temporary.exists():
            temporary.unlink()


class _PatientFile(io.FileIO):
    """Keeps a failed write to itself: HDF5 cannot close a file after one, and may crash the process at exit."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def whole_stream(path: Path) -> Iterator[io.FileIO]:
    """Like `whole_file`, as a stream for h5py. A failed write is raised only after HDF5 has closed the file."""
    with whole_file(path) as temporary, _PatientFile(temporary, "w+") as stream:
        try:
            yield stream
        finally:
            if stream.failure is not None:
                raise stream.failure
