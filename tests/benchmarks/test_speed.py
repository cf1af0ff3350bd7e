"""The speed benchmark at a tiny size: every program must solve the same problem. No time is asserted."""

import importlib.util
import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from launching import run_python

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
HAS_RESOLVENT4PY = importlib.util.find_spec("resolvent4py") is not None


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module


def speed(folder, *arguments):
    options = ["--folder", folder, "--repeats", 1, *arguments]
    return run_python("-m", "benchmarks.speed", *options, cwd=BENCHMARKS.parent, timeout=200)


def dense_gains(arrays, omega, discount):
    size = arrays["L"].shape[0]
    mass, mask = arrays.get("mass", sp.identity(size)).toarray(), arrays.get("mask", np.ones(size))
    root = np.sqrt(arrays["W"])
    state = np.linalg.solve(complex(discount, -omega) * mass - arrays["L"].toarray(), mass * (mask / root))
    return scipy.linalg.svdvals((mask * root)[:, None] * state)[:3]


def listed(numbers):
    return ",".join(map(repr, np.ravel(numbers).tolist()))


def gain_errors(output):
    cells = (line.split("|")[1:] for line in output.splitlines() if line.startswith("|"))
    return {row[0].split()[0]: float(row[3]) for row in cells if re.fullmatch(r" \de.\d+ ", row[3])}


def test_all_programs_find_the_dense_gains_with_a_mass_a_mask_and_weights(benchmark_module, tmp_path):
    arrays = benchmark_module("mixing_layer").mixing_layer(8, 7)
    size = len(arrays["W"])
    arrays["mass"] = sp.diags([0.1, 1, 0.2], [-5, 0, 5], (size, size), format="csr")
    arrays["mask"] = (np.arange(size) % 7 > 0).astype(float)
    scipy.io.savemat(tmp_path / "flow.mat", arrays)
    gains = [dense_gains(arrays, omega, 0.2) for omega in (0.5, 1)]
    (tmp_path / "arguments").write_text(
        f"--operator jet={tmp_path / 'flow.mat'} --omega jet=0.5,1 --discount jet=0.2  # a comment\n"
        "--setting jet.randres=1e-4 --setting jet.slepc=1e-4 --setting jet.slepc-split=1e-4 --setting jet.scipy=1e-2\n"
        "--setting jet.resolvent4py=90 --sample jet.slepc=1"
    )
    peers = ["slepc", "slepc-split", "scipy"] + ["resolvent4py"] * HAS_RESOLVENT4PY
    command = ("jet", f"@{tmp_path / 'arguments'}", "--gains", f"jet={listed(gains)}")
    first = speed(tmp_path, *command, "--only", "randres", *peers)
    assert first.returncode == 0, first.stderr
    errors = gain_errors(first.stdout)
    assert set(errors) == {"randres", *peers}
    assert max(errors.values()) < 1e-6
    assert "extrapolated from 1 of 2 frequencies" in first.stdout
    assert "times faster than the fastest peer" in first.stdout

    # From the cache alone, and against gains that are 0.1 % off.
    second = speed(tmp_path, *command, "--gains", f"jet={listed(1.001 * np.array(gains))}", "--only")
    assert "running" not in second.stderr
    assert gain_errors(second.stdout) == dict.fromkeys(errors, 1e-3)
    assert "gain error: 0.000999 (target at most 1e-06: MISSED)" in second.stdout
    assert "times faster" not in second.stdout


def test_rows_on_a_generated_operator(benchmark_module, tmp_path):
    gains = dense_gains(benchmark_module("mixing_layer").mixing_layer(12, 5), 1, 0.1)
    only = ("randres-default", "randres-algorithm-1-mumps", "bare-mumps", "limits")
    options = ("--scale", 3.3e-4, "--gains", f"1m={listed(gains)}", "--only", *only)
    done = speed(tmp_path, "bare", "limit", *options)
    assert done.returncode == 0, done.stderr
    assert "over bare calls" in done.stdout
    assert "solve: per cent of the limit reached" in done.stdout
    entries = json.loads((tmp_path / "runs.json").read_text())["entries"]
    (default,) = (run for name, run in entries.items() if "randres" in name and "--sketch" not in name)
    np.testing.assert_allclose(default["gains"], [gains], rtol=1e-6)


def test_an_earlier_version_runs_from_its_own_checkout(tmp_path):
    package = tmp_path / "earlier/randres_hpc"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "__main__.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    done = speed(tmp_path, "small", "--earlier", package.parent, "--only", "randres-help")
    assert "randres-help: share of the earlier version's time" in done.stdout, done.stderr
    assert (tmp_path / "ran").exists()


@pytest.mark.parametrize(("timeout", "turns"), [(100, 2), (0.01, 1)])
def test_programs_take_turns_and_one_that_failed_is_not_run_again(tmp_path, timeout, turns):
    programs = ["bare-mumps", "randres-algorithm-1-mumps"]
    options = ("--scale", 3.3e-4, "--ranks", 1, "--repeats", 2, "--timeout", timeout, "--only", *programs)
    done = speed(tmp_path, "bare", *options)
    assert re.findall(r"^running (\S+)", done.stderr, re.MULTILINE) == programs * turns
    assert (done.returncode, done.stdout.count("median of 2")) == ((0, 2) if turns == 2 else (1, 0))


def test_a_run_that_lost_time_to_the_hypervisor_is_marked(benchmark_module, tmp_path, monkeypatch, capsys):
    measure, ticks = benchmark_module("measure"), iter([(5, 1000), (7, 1200), (7, 1200), (47, 1400)])
    monkeypatch.setattr(measure, "_processor_ticks", lambda: next(ticks))
    cache = measure.Cache(tmp_path / "runs.json")
    assert [cache.get(name, dict)["stolen"] for name in ("quiet", "busy", "quiet")] == [0.01, 0.2, 0.01]
    assert capsys.readouterr().err == "warning: the hypervisor took 20% of the time of busy\n"


def test_memory_is_measured_rank_by_rank_and_failures_are_raised(tmp_path):
    program = """
import os, sys
from measure import CommandFailedError, measure
hold = "from mpi4py import MPI; held = b'x' * (200_000_000 * MPI.COMM_WORLD.rank)"
larger, smaller = measure([sys.executable, "-c", hold], 2).peak_memory
print(larger - smaller)
for failing in ("raise SystemExit(4)", "import time; time.sleep(100)"):
    try:
        measure([sys.executable, "-S", "-c", failing], timeout=0.5 if "sleep" in failing else None)
    except CommandFailedError as error:
        print(error)
"""
    done = run_python("-c", program, cwd=BENCHMARKS, timeout=60)
    difference, status, *_, late = done.stdout.splitlines()
    assert int(difference) == pytest.approx(200e6, rel=0.05)
    assert status.startswith("status 4")
    assert late.startswith("not finished in 0.5 s")


@pytest.mark.parametrize("span", [{"kz": 0}, {"kz": 1.5}, {"nz": 3}])
def test_only_shear_feeds_the_energy_of_the_mixing_layer(benchmark_module, span):
    """Sound conserves the energy and diffusion takes from it, which a wrong coefficient or weight would spoil."""
    arrays = benchmark_module("mixing_layer").mixing_layer(6, 7, **span)
    root = np.sqrt(arrays["W"])
    operator = root[:, None] * arrays["L"].toarray() / root
    fastest_growth = scipy.linalg.eigvalsh(operator + operator.conj().T)[-1] / 2
    assert 0 < fastest_growth < arrays["shear"].max() / 2
    assert np.iscomplexobj(operator) == bool(span.get("kz"))
