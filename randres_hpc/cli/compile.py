"""`randres compile`: fill the cache of the solvers' machine code, so that no run stops to."""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from randres_hpc.errors import RandresError
from randres_hpc.parallel.threads import usable_cores

_PROGRAM = "import sys; from randres_hpc.solvers.compiled.machine_code import machine_code; machine_code(sys.argv[1])"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--all", action="store_true", help="for every family of processors, not only this one's")


def main(args: argparse.Namespace) -> int:
    from randres_hpc.solvers.compiled.machine_code import LIBRARIES, cache_folders, cached_file
    from randres_hpc.solvers.compiled.processor import families, processor

    wanted = [(library, family) for family in (families() if args.all else [processor()]) for library in LIBRARIES]
    missing = [(library, family.name) for library, family in wanted if not cached_file(library, family)]
    if missing:
        print("compiling the solver; this takes up to a minute for each family of processors", flush=True)
    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(lambda job: _compile(*job), missing))
    paths = [cached_file(*job) for job in wanted]
    if None in paths:
        folders = " or ".join(map(str, cache_folders()))
        raise RandresError(f"cannot keep the compiled solver in {folders}: set RANDRES_CACHE to a folder of yours")
    print(f"the solver is compiled, in {' and '.join(sorted({str(path.parent) for path in paths if path}))}")
    return 0


def _compile(library: str, family: str) -> None:
    """In a process of its own, since the kernels take their tile sizes as they are imported."""
    command = [sys.executable, "-P", "-c", _PROGRAM, library]
    environment = os.environ | {"RANDRES_PROCESSOR": family}
    finished = subprocess.run(command, env=environment, capture_output=True, text=True)
    if finished.returncode:
        cause = finished.stderr.strip().rpartition("\n")[2]
        raise RandresError(f"the solver does not compile for {family} ({cause}); --solver mumps needs no compiling")
