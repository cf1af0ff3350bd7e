"""Scratch files and folders that bear their process's name, so that those of a killed one can be cleared away."""

import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# It outlives the signals that end a job, and its input closes when the process that started it ends in any way.
_SWEEPER = 'trap "" HUP INT TERM USR1; read -r _; rm -rf -- "$0"'


def owner() -> str:
    """HOST.PID of this process."""
    return f"{socket.gethostname()}.{os.getpid()}"


def has_died_here(name: str) -> bool:
    """Whether a name ends in the `owner` of a process of this host that is gone."""
    rest, _, pid = name.rpartition(".")
    return pid.isdecimal() and rest.endswith(f".{socket.gethostname()}") and not _is_running(int(pid))


def new_folder(parent: Path, prefix: str) -> Path:
    """PREFIX-RANDOM.HOST.PID in `parent`, from which it first removes those of dead processes."""
    for old in parent.glob(f"{prefix}-*"):
        if has_died_here(old.name):
            shutil.rmtree(old, ignore_errors=True)
    return Path(tempfile.mkdtemp(f".{owner()}", f"{prefix}-", parent))


@contextmanager
def swept_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """A `new_folder` that is removed when the block ends, and also when this process is killed."""
    folder = new_folder(parent, prefix)
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        ["/bin/sh", "-c", _SWEEPER, folder], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ):
        yield folder


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        return True
    with suppress(OSError):  # in a container nobody may reap a killed rank, which then lingers as a zombie
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2][:1] != b"Z"
    return True
