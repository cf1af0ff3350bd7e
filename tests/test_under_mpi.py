"""Every test marked `parallel`, again under a real mpirun."""

from pathlib import Path

import pytest
from launching import run_python

from randres_hpc.parallel.runtime.limits import usable_cores
from randres_hpc.parallel.runtime.mpi_build import mpi_in_use

FEW_MESSAGES = "test_tsqr or one_seed or (more_ranks_than_unknowns and mumps) or petsc_matrices or other_sign"


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("ranks", [2, 3])
def test_parallel_tests_pass_on_several_ranks(ranks, pytestconfig):
    root = Path(__file__).parents[1]
    options = ["-m", "parallel", "-q", "-x", "-p", "no:cacheprovider"]
    if cases := pytestconfig.getoption("--cases"):
        options.append(f"--cases={cases}")
    if ranks > usable_cores() and not mpi_in_use().is_open_mpi:
        # MPICH sleeps for each message when ranks outnumber cores, so that the whole set would take an hour.
        options += ["-k", FEW_MESSAGES]
    one_thread = {"OPENBLAS_NUM_THREADS": "1"}  # most tests call internals, which leave the threads alone
    finished = run_python("-m", "pytest", *options, ranks=ranks, cwd=root, env=one_thread, timeout=1740)
    assert finished.returncode == 0, finished.stdout[-4000:] + finished.stderr[-6000:]
    assert finished.stdout.count(" passed") == ranks
