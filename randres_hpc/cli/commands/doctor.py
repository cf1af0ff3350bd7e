"""`randres doctor`: show the libraries in use, and try each solver against a dense SVD."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from randres_hpc.cli.parallel import add_ranks, on_all_ranks
from randres_hpc.errors import TOLERANCE_NOT_MET, RandresError
from randres_hpc.parallel.runtime import discovery, limits
from randres_hpc.parallel.runtime.job import under_launcher
from randres_hpc.parallel.runtime.mpi_build import mpi_in_use
from randres_hpc.reporter import counted
from randres_hpc.settings.solvers import AUTOMATIC, SOLVERS
from randres_hpc.solvers.kernels.loading import CURE, KernelsError, loading_kernels
from randres_hpc.version import __version__

_TITLES = {"mumps": "MUMPS", "superlu_dist": "SuperLU_DIST", "gmres": "GMRES", "bicgstab": "BiCGStab"}
_TRIALS = {_TITLES.get(name, name): {"solver": name} for name in SOLVERS} | {"SLEPc": {"method": "slepc"}}
_GRID, _OMEGA, _GAINS_WITHIN = 14, 0.7, 1e-6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_ranks(parser)
    parser.epilog = "Without --ranks or a launcher, it starts 2 ranks."


def main(args: argparse.Namespace) -> int:
    if args.ranks is None and not under_launcher():
        args.ranks = 2
    return _examine(args)


@on_all_ranks
def _examine(_args: argparse.Namespace, comm: Any, terminal: Any) -> int:
    from randres_hpc.solvers.fallback import is_installed

    def show(name: str, text: str) -> None:
        terminal.show(f"{name:<14}{text}")

    for name, text in (*_software(), *_machine(comm)):
        show(name, text)
    terminal.show(f"\nGains of an operator of {_GRID**2} unknowns, against a dense SVD:")
    faults, without_kernels = [], []
    for name, settings in _TRIALS.items():
        if (solver := settings.get("solver")) and solver not in AUTOMATIC and not is_installed(solver):
            show(name, f"not in this PETSc; only --solver {solver} needs it")
            continue
        try:
            show(name, f"ok, within {_gain_error(comm, settings):.0e}")
        except KernelsError as error:
            show(name, f"unavailable: {str(error).partition(CURE)[0]}")
            without_kernels.append(name)
        except RandresError as error:
            show(name, f"FAILED: {str(error).removesuffix(discovery.CURE)}")
            faults.append(name)
    if faults:
        raise discovery.unusable(f"not working: {', '.join(faults)}")
    if without_kernels:
        terminal.warn(f"the solvers {', '.join(without_kernels)} cannot be used, so runs fall back on MUMPS. {CURE}")
        return TOLERANCE_NOT_MET
    terminal.show("\nAll is well.")
    return 0


def _software() -> Iterator[tuple[str, str]]:
    import numpy as np

    from randres_hpc.parallel.runtime.libraries import PETSc, library_versions
    from randres_hpc.solvers.direct.lu import has_single_precision
    from randres_hpc.solvers.kernels.processor import processor

    versions, mpi = library_versions(), mpi_in_use()
    yield "randres-hpc", f"{__version__}, {Path(__file__).parents[2]}"
    yield "Python", f"{versions['python']}, {sys.executable}; NumPy {versions['numpy']}, SciPy {versions['scipy']}"
    yield "MPI", f"{versions['mpi']}, {mpi.library}; mpi4py {versions['mpi4py']}"
    yield "launcher", mpi.launcher or "no mpiexec found, so --ranks cannot work"
    bits = np.iinfo(PETSc.IntType).bits
    yield "PETSc", f"{versions['petsc']}, complex, {bits}-bit indices, {Path(PETSc.__file__).parents[1]}"
    of_mumps = "" if has_single_precision() else "; MUMPS's in double only"
    try:
        with loading_kernels():
            compiled = f"compiled for {processor().name}"
    except KernelsError:  # the trials tell the cause
        compiled = "no compiled kernels"
    yield "factors", f"double or single precision, {compiled}{of_mumps}"


def _machine(comm: Any) -> Iterator[tuple[str, str]]:
    from threadpoolctl import threadpool_info

    from randres_hpc.parallel.runtime.libraries import MPI
    from randres_hpc.parallel.runtime.memory import gigabytes, headroom

    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    for pool in pools:
        kernels = f" for {pool['architecture']}" if pool.get("architecture") else ""
        count = "no threads" if pool.get("threading_layer") == "disabled" else counted(pool["num_threads"], "thread")
        yield "BLAS", f"{pool['internal_api']} {pool['version']}{kernels}, {count}, {pool['filepath']}"
    if not pools:
        yield "BLAS", "not recognised. The reference BLAS is many times slower than OpenBLAS, MKL or BLIS"
    if any(pool.get("architecture") == "Prescott" for pool in pools) and _has_avx2():
        yield "", "this OpenBLAS does not know the processor and runs slowly: export OPENBLAS_CORETYPE=Haswell"
    nodes = len(set(comm.allgather(MPI.Get_processor_name())))
    room = headroom(comm)
    cores = counted(limits.usable_cores(), "core")
    yield "job", f"{counted(comm.size, 'rank')} on {counted(nodes, 'node')}; rank 0 may run on {cores}"
    yield "memory", f"{gigabytes(room.bytes)} for each rank, by {room.limit}"


def _gain_error(comm: Any, settings: dict[str, str]) -> float:
    """The error in the gains of a convection–diffusion operator, whose non-normality exposes a wrong adjoint."""
    import numpy as np
    import scipy.sparse as sp

    from randres_hpc.api import resolvent_analysis
    from randres_hpc.system.problem import Problem

    line = sp.diags([1.5 + 0.2j, -2.1, 0.5], [-1, 0, 1], shape=(_GRID, _GRID))
    operator = sp.kronsum(line, 0.5 * line).tocsr()
    results = resolvent_analysis(Problem(operator, comm=comm), omega=[_OMEGA], modes=3, groups=1, **settings)
    exact = 1 / np.linalg.svd(-1j * _OMEGA * np.eye(_GRID**2) - operator.toarray(), compute_uv=False)[:-4:-1]
    if (used := results[0].metadata["solver"]) != settings.get("solver", used):
        raise RandresError(f"{used} had to take over")
    error = comm.bcast(float(abs(results[0].gain / exact - 1).max()))
    if not error <= _GAINS_WITHIN:
        raise RandresError(f"the gains are wrong by {error:.1e}")
    return error


def _has_avx2() -> bool:
    with suppress(OSError):
        return "avx2" in Path("/proc/cpuinfo").read_text().split()
    return False
