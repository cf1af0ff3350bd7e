"""Installations in which numba, llvmlite or METIS is not what it should be."""

import json
import os
import shutil
import subprocess

import pytest
import scipy.sparse as sp
from launching import run_python

from randres_hpc import read_results

RUN = ("L.npz", "--omega", 1, "--modes", 1, "--discount", 1, "--no-discount-check")
# Only the last rank fails, as on a node with another installation.
ON_THE_LAST_RANK = """
import sys
from randres_hpc.cli.main import main
from randres_hpc.parallel.runtime.libraries import MPI
if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    sys.modules["llvmlite"] = None
sys.exit(main(sys.argv[1:]))
"""
NO_FACTORS_FIT = """
import sys
sys.modules["llvmlite"] = None
import scipy.sparse as sp
from randres_hpc import resolvent_analysis
from randres_hpc.solvers.contract import DirectSolver
from randres_hpc.solvers.fallback import FallbackChain
FallbackChain.fits = lambda _, backend: not (isinstance(backend, DirectSolver) and backend.choice.without_factors)
(point,) = resolvent_analysis(sp.diags([-1.0, -2, -3, -4]), omega=0, modes=1, discount_check=False)
print(point.metadata["solver"], round(point.gain[0], 6))
"""
USES_OF_METIS = """
import pymetis, scipy.sparse as sp
from solving import assert_solves, factored, grid_operator
from randres_hpc.solvers.iterative import schwarz
from randres_hpc.solvers.nodes import nested_dissection
operator, schwarz._FIRST_SIZE = grid_operator(12, 2), 100
for name in ("condensed", "schwarz"):
    with factored(operator, name=name, tolerance=1e-9) as solver:
        assert_solves(solver, operator, 0.3j, error=1e-8)
        print(solver.name)
print(nested_dissection(operator.indptr, operator.indices, 2).tolist())
"""


@pytest.fixture
def folder(tmp_path):
    """With an operator that is large enough for the compiled solver, and whose gain is known."""
    sp.save_npz(tmp_path / "L.npz", sp.diags([-0.5] + [-9.0] * 10_000).tocsr())
    return tmp_path


def broken(folder, package):
    (folder / "site" / package).mkdir(parents=True)
    (folder / "site" / package / "__init__.py").write_text("raise OSError('does not load')")
    path = os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))
    return {"cwd": folder, "env": {"PYTHONPATH": path, "RANDRES_CACHE": str(folder / "cache")}, "timeout": 100}


@pytest.mark.parametrize("package", ["numba", "llvmlite"])
def test_auto_falls_back_and_a_named_solver_is_refused(randres, folder, package):
    how = broken(folder, package)
    finished = randres("run", *RUN, **how)
    assert finished.returncode == 0
    assert "mumps took over from condensed" in finished.stderr and "does not load" in finished.stderr
    assert read_results(folder / "results").gain[0, 0] == pytest.approx(1 / abs(1.5 - 1j))
    assert json.loads(randres("estimate", *RUN, "--json", **how).stdout)["solver"] == "mumps"
    for command in (("run", *RUN, "--solver", "timestep", "-o", "other"), ("compile",)):
        finished = randres(*command, **how)
        assert (finished.returncode, finished.stderr.count("\n")) == (1, 1)
        assert "OSError: does not load" in finished.stderr and "--solver mumps" in finished.stderr


def test_doctor_names_the_cause_and_tries_the_other_solvers(randres, folder):
    finished = randres("doctor", "--ranks", 1, **broken(folder, "llvmlite"))
    assert finished.returncode == 3
    assert "condensed, multigrid, timestep cannot be used" in finished.stderr
    assert "OSError: does not load" in finished.stdout and "MUMPS         ok" in finished.stdout


@pytest.mark.parametrize(("ranks", "groups"), [(2, 2), (3, 1)])
def test_one_rank_without_kernels(folder, ranks, groups):
    options = ("--omega", "2:3:20", "--groups", groups) if groups > 1 else ()
    finished = run_python("-c", ON_THE_LAST_RANK, "run", *RUN, *options, ranks=ranks, cwd=folder, timeout=100)
    assert (finished.returncode, finished.stderr.count("mumps took over")) == (0, 1)
    results = read_results(folder / "results")
    assert results.gain[:, 0] == pytest.approx(1 / abs(1.5 - 1j * results.omega))


def test_without_factors_auto_passes_over_time_stepping():
    finished = run_python("-c", NO_FACTORS_FIT, timeout=100)
    assert finished.stdout == "schwarz 1.0\n"
    assert "schwarz took over from timestep" in finished.stderr


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_another_metis_in_the_process_is_never_called(tmp_path, pytestconfig):
    names = ("NodeND", "PartGraphKway", "PartGraphRecursive")
    source = "#include <stdlib.h>\n" + "".join(f"int METIS_{name}() {{ _Exit(9); }}\n" for name in names)
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "other.so"], input=source, text=True)
    assert (tmp_path / "other.so").exists()
    program = f"import sys; sys.path.append({str(pytestconfig.rootpath / 'tests')!r})\n{USES_OF_METIS}"
    alone, shadowed = (
        run_python("-c", program, env=env, timeout=200) for env in ({}, {"LD_PRELOAD": str(tmp_path / "other.so")})
    )
    assert alone.stdout.startswith("condensed\nschwarz\n["), alone.stderr
    assert (shadowed.returncode, shadowed.stdout) == (0, alone.stdout), shadowed.stderr
