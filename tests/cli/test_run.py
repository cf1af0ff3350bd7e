"""`randres run` and its kin, as a user calls them."""

import csv
import json
import re

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from dense import assert_matches, dense_resolvent, random_system
from launching import run_python

from randres_hpc import read_results

SYSTEM = random_system(0, 30, "sparse", "mask", "matrix", "vector", "sparse")


@pytest.fixture
def folder(tmp_path):
    operator = SYSTEM["operator"]
    broken = operator.tolil()
    broken[29, 29] = np.nan
    extras = {"broken": broken.tocsr(), "wide": sp.eye(30, 31), "negative": -np.ones(30), "short": np.ones(7)}
    scipy.io.savemat(tmp_path / "system.mat", SYSTEM | extras)
    sp.save_npz(tmp_path / "L.npz", operator)
    return tmp_path


def one_message(finished, status):
    """The error's line, after checking that there is exactly one and no traceback."""
    lines = [line for line in finished.stderr.splitlines() if line.strip()]
    assert finished.returncode == status, finished.stderr
    assert len(lines) == 1, finished.stderr
    assert lines[0].startswith("randres: error: ")
    return lines[0]


@pytest.mark.parametrize("ranks", [1, 3])
def test_files_to_a_results_folder(randres, folder, ranks):
    flags = [f"--{name.replace('_', '-')}=system.mat:{name}" for name in SYSTEM if name != "operator"]
    options = ["--omega", "-1:1:3", "-2e-1", "--tol", "1e-9", "--ranks", ranks, "-o", "out", "-mat_mumps_icntl_14", 35]
    finished = randres("run", "system.mat:operator", *flags, *options, cwd=folder)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert re.search(rf"peak gain .*worst residual .*\n.* GB on {ranks} rank", finished.stdout)
    assert re.search(r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d point 4 of 4", finished.stdout, re.MULTILINE)

    results = read_results(folder / "out")
    assert list(results.omega) == [-1, -0.2, 0, 1]
    for point in results:
        assert_matches(point, dense_resolvent(SYSTEM, point.omega))
    row = list(csv.DictReader((folder / "out/gains.csv").read_text().splitlines()))[1]
    with h5py.File(folder / "out" / row["file"]) as file:
        assert (row["omega"], row["mode"], float(row["gain"])) == ("-1.0", "2", file["gain"][1])
        assert (file["forcing"].shape, file["response"].shape, file["residual"].shape) == ((3, 30), (3, 33), (3,))


def test_a_case_file_with_paths_of_its_own_and_overrides(randres, folder):
    (folder / "cases é").mkdir()
    text = 'operator = "../L.npz"\nforcing-weight = "../system.mat:forcing_weight"\nomega = [5]\nmethod = "SLEPc"\n'
    (folder / "cases é/my case.toml").write_text(text + "length\xa0= 2\n", encoding="utf-16", newline="\r\n")
    finished = randres("run", "cases é/my case.toml", "--strouhal", "0.25", "--set", "tol=1e-9", cwd=folder)
    assert finished.returncode == 0, finished.stderr
    (point,) = read_results(folder / "results")
    assert (point.omega, point.strouhal) == (pytest.approx(np.pi / 4), 0.25)
    assert_matches(point, dense_resolvent({name: SYSTEM[name] for name in ("operator", "forcing_weight")}, np.pi / 4))


def test_a_built_operator_brings_its_weights_and_maps(randres, folder):
    flags = [f"--{name.replace('_', '-')}=system.mat:{name}" for name in SYSTEM if name != "operator"]
    assert randres("build", "system.mat:operator", *flags, "--ranks", 2, cwd=folder).returncode == 0
    assert randres("run", "operator.h5", "--omega", 1, "--tol", 1e-9, "--ranks", 3, cwd=folder).returncode == 0
    assert_matches(read_results(folder / "results")[0], dense_resolvent(SYSTEM, 1))


def test_a_sparse_column_is_one_actuator_and_a_dense_one_a_mask(randres, folder):
    column = SYSTEM["forcing_map"][:, None]
    scipy.io.savemat(folder / "B.mat", {"B": sp.csc_matrix(column)})
    finished = randres("run", "L.npz", "--forcing-map", "B.mat", "--omega", 1, "--modes", 1, "--ranks", 2, cwd=folder)
    assert finished.returncode == 0, finished.stderr
    dense = dense_resolvent({"operator": SYSTEM["operator"], "forcing_map": column}, 1)
    assert_matches(read_results(folder / "results")[0], dense)


@pytest.mark.parametrize(
    ("arguments", "message", "ranks"),
    [
        ("system.mat:broken --omega 1", r"system.mat:broken.*(NaN|nan|finite)", 3),
        ("system.mat:wide --omega 1", "system.mat:wide.*square", 2),
        ("L.npz --weight system.mat:short --omega 1", "system.mat:short.* 7, but .* has 30", 3),
        ("L.npz --weight system.mat:negative --omega 1", "system.mat:negative.*negative", 2),
        ("L.npy --omega 1", "L.npy.*no such file", 2),
        ("case.toml", "case.toml: unknown key 'discont': did you mean 'discount'", 3),
        ("L.npz --omega 1 --discont 1", "did you mean '--discount'", 2),
        ("L.npz --omega 1 -discount 1", "did you mean '--discount'", 1),
        ("L.npz", "no frequency", 1),
        ("case", "did you mean 'case.toml'", 1),
        ("--omega 1 2 L.npz", "put the file before --omega", 1),
        ("L.npz --omega 1 -k 10", "did you mean '--sketch'", 1),
        ("L.npz --reynolds 50", "did you mean '--set flow.reynolds=VALUE'", 1),
        ("L.npz --set refine=2", "did you mean 'grid.refine'", 1),
        ("unquoted.toml", 'need quotes: omega = "0:1:3"', 1),
        ("one.mat --mass one.mat --omega 1", "one.mat holds several arrays", 1),
        ("L.npz --omega 0,5", "one number or two", 1),
        ("L.npz --omega 0:1", "START:STOP:COUNT", 1),
        ("L.npz --omega nan", "not finite", 1),
        ("L.npz --omega 1 --discount -1", "discount must be at least 0", 1),
        ("L.npz --omega 1 --sketch 2", r"sketch \(2\) must be at least modes", 1),
        ("L.npz --omega 0:1:2000 --kz 0:1:2000", "make 4,000,000 points", 1),
        ("deep.toml", "deep.toml nests", 1),
        ("L.npz --omega 1 --kz 1 2", "kz applies to a case", 1),
        ("L.npz --omega 1 --groups 2", "more than the ranks", 1),
        ("L.npz --omega 1 -o L.npz", "L.npz", 2),
    ],
)
def test_bad_input_gets_one_message(randres, folder, arguments, message, ranks):
    (folder / "case.toml").write_text('operator = "L.npz"\nomega = 1\ndiscont = 0.1\n')
    (folder / "unquoted.toml").write_text('operator = "L.npz"\nomega = 0:1:3\n')
    (folder / "deep.toml").write_text("omega = " + "[" * 3000 + "]" * 3000)
    scipy.io.savemat(folder / "one.mat", {"L": SYSTEM["operator"], "M": np.ones(30)})
    finished = randres("run", *arguments.split(), ranks=ranks, cwd=folder, timeout=120)
    assert re.search(message, one_message(finished, 2))


@pytest.mark.parametrize("groups", [1, 3])
def test_an_error_on_one_rank_in_the_midst_of_a_solve_ends_the_job(folder, groups):
    program = f"""
import sys
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.cli.main import main
from randres_hpc.solvers.direct.mumps import Mumps

def fail(*_):
    raise MemoryError

if MPI.COMM_WORLD.rank == 1:
    Mumps.solve = fail
sys.exit(main("run L.npz --omega 0:1:60 --groups {groups}".split()))
"""
    assert "out of memory" in one_message(run_python("-c", program, ranks=3, cwd=folder, timeout=120), 1)


def test_a_missed_tolerance_is_loud_and_has_its_own_status(randres, folder):
    finished = randres("run", "L.npz", "--omega", 1, "--tol", 1e-30, "--ranks", 2, cwd=folder)
    assert finished.returncode == 3
    assert finished.stderr.count("TOLERANCE NOT MET") == 1
    assert "NOT CONVERGED" in finished.stdout


def test_a_singular_point_fails_alone(randres, tmp_path):
    sp.save_npz(tmp_path / "L.npz", sp.diags([-1j, -1, -2, -3]).tocsr())
    finished = randres("run", "L.npz", "--omega", 0, 1, 2, "--ranks", 2, cwd=tmp_path)
    assert re.search("at omega = 1: S is singular.*--discount", one_message(finished, 1))
    results = read_results(tmp_path / "results")
    assert (list(results.omega), [failure.omega for failure in results.failures]) == ([0, 2], [1])


def test_a_run_that_cannot_fit_is_refused_and_estimate_says_so(randres, folder):
    tight = {"SLURM_MEM_PER_NODE": "1"}
    assert "use more nodes" in one_message(randres("run", "L.npz", "--omega", 1, cwd=folder, env=tight), 1)
    figures = json.loads(randres("estimate", "L.npz", "--omega", 1, 2, "--json", cwd=folder, env=tight).stdout)
    assert (figures["fits"], figures["limit"], figures["points"]) == (False, "the SLURM allocation", 2)
    assert "--ranks 2 --groups 2" in randres("estimate", "L.npz", "--omega", 1, 2, "--ranks", 2, cwd=folder).stdout


def test_help_and_reading_results_need_no_petsc(randres, folder):
    assert randres("run", "L.npz", "--omega", 1, cwd=folder).returncode == 0
    program = """
import sys
sys.modules["petsc4py"] = sys.modules["mpi4py"] = None
import randres_hpc
from randres_hpc.cli.main import COMMANDS, main
print(randres_hpc.read_results("results").gain.shape)
for command in COMMANDS:
    try:
        main([command, "--help"])
    except SystemExit as end:
        assert end.code == 0
"""
    finished = run_python("-c", program, cwd=folder)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert finished.stdout.startswith("(1, 3)")
    assert finished.stdout.count("usage: randres") == 19
