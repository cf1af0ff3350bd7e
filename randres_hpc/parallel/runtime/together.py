"""Collective error handling: an error on one rank is raised on all, so that none is left waiting."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar, cast

from randres_hpc.errors import InputError, RandresError, explained
from randres_hpc.parallel.runtime.libraries import MPI

Result = TypeVar("Result")
_SECONDS_TO_AGREE = 5.0
ONE_CALL_FOR_ALL = "all ranks share one call, so give each the same, or pass comm=MPI.COMM_SELF to work apart"


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Run rank-local work; if any rank raises, all raise the error of the lowest such rank.

    The block must make no collective call after a point where it can fail on some ranks only.
    """
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.rank if failure else comm.size, op=MPI.MIN)
    if first == comm.size:
        return
    raise comm.bcast(_picklable(failure, comm) if failure and comm.rank == first else None, root=first) from failure


def _picklable(error: Exception, comm: MPI.Comm) -> RandresError:
    if isinstance(error, RandresError):
        return error
    return RandresError((f"on rank {comm.rank}: " if comm.size > 1 else "") + explained(error))


def on_root(comm: MPI.Comm, function: Callable[[], Result]) -> Result:
    """Run `function` on rank 0 alone; every rank gets its result, or its error."""
    result: Result = comm.bcast(kept_on_root(comm, function))
    return result


def kept_on_root(comm: MPI.Comm, function: Callable[[], Result]) -> Result:
    """As `on_root`, for a result that only rank 0 may use. The others get None."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = function()
    return cast(Result, result)


def require_same(comm: MPI.Comm, values: Mapping[str, object]) -> None:
    """Refuse arguments that differ between ranks: each would work on its own rows of another problem."""
    own = {name: repr(value) for name, value in values.items()}
    first = comm.bcast(own)
    with together(comm):
        if differing := [name for name in first | own if first.get(name) != own.get(name)]:
            raise InputError(f"{differing[0]} differs between ranks: {ONE_CALL_FOR_ALL}")


@contextmanager
def abort_if_alone(comm: MPI.Comm) -> Iterator[None]:
    """Guard collective work against deadlock: if only some ranks raise, abort the whole job after a few seconds.

    It must lie inside any block whose clean-up is collective, or may be slow on some ranks.
    """
    private = comm.Dup()
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:  # a rank that waits inside MPI never sees its own Ctrl-C
        everyone_failed = private.Ibarrier()
        # Later ranks wait longer, so that of several that failed only the first prints.
        deadline = time.monotonic() + _SECONDS_TO_AGREE * (1 + comm.rank / comm.size)
        while not everyone_failed.Test():
            if time.monotonic() > deadline:
                if "--debug" in sys.argv:
                    traceback.print_exception(error)
                print(f"randres: error: on rank {MPI.COMM_WORLD.rank}: {explained(error)}", file=sys.stderr, flush=True)
                time.sleep(0.2)  # for the launcher to pass the message on
                MPI.COMM_WORLD.Abort(getattr(error, "exit_status", 1))
            time.sleep(0.001)
        raise
    finally:
        private.Free()
