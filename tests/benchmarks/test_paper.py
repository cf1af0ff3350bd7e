"""A tiny version of each of the paper's studies, checked against dense SVDs."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from launching import run_python
from PIL import Image

from randres_hpc.case.models import ginzburg_landau

ROOT = Path(__file__).parents[2]
SIZE, DISCOUNT, STROUHAL = 120, 0.01, (0.0, 0.1, 0.3)
WIDTHS = (2, 10, SIZE)
ALL = "accuracy"
CHANNEL = """
discount = 0.1
flow = { reynolds = 100, mach = 0.3, profile = "poiseuille" }
grid = { kind = "rectangle", x = [0, 3], y = [-1, 1], dx = 0.5, dy = 0.25 }
boundary = { left = "periodic", right = "periodic", bottom = "isothermal-wall", top = "isothermal-wall" }
"""


def study(*arguments, status=0, ranks=1):
    finished = run_python("-m", "benchmarks.paper", *arguments, cwd=ROOT, timeout=120, ranks=ranks)
    assert finished.returncode == status, finished.stdout + finished.stderr
    return finished


def rows(path):
    header, _, *body = (line[2:-2].split(" | ") for line in path.read_text().splitlines() if line.startswith("|"))
    return [dict(zip(header, cells, strict=True)) for cells in body]


def is_drawn(path):
    with Image.open(path) as image:
        return len(image.getcolors()) > 20


@pytest.fixture(scope="module")
def model():
    operator, _, domain = ginzburg_landau(SIZE, 40)
    return {"L": operator, "W": np.linspace(0.5, 3, SIZE), "shear": np.exp(-(((domain.x + 7) / 8) ** 2))}


@pytest.fixture(scope="module")
def system(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.mat"
    scipy.io.savemat(path, model)
    return [f"{path}:L", "--weight", f"{path}:W", "--shear", f"{path}:shear", "--discount", DISCOUNT]


@pytest.fixture(scope="module")
def dense(model):
    """Responses, gains and forcings at a Strouhal number, the modes times the root of the weight."""

    def at(strouhal):
        root = np.sqrt(model["W"])
        inverse = np.linalg.inv((DISCOUNT - 2j * np.pi * strouhal) * np.eye(SIZE) - model["L"].toarray())
        left, gains, right = np.linalg.svd(root[:, None] * inverse / root)
        return left, gains, right.conj().T

    return at


@pytest.fixture(scope="module")
def folder(system, tmp_path_factory):
    """Studies 2 to 6, stopped after one point and resumed."""
    folder = tmp_path_factory.mktemp("studies")
    arguments = [ALL, *system, "--strouhal", *STROUHAL, "--widths", *WIDTHS, "--seeds", 1, "-o", folder]
    first = study(*arguments, "--minutes", 0, status=1)
    assert "2 steps left" in first.stderr
    assert first.stdout.count(" SVDs in ") == 1
    assert study(*arguments).stdout.count(" SVDs in ") == 2
    return folder


def test_cost_resumes_and_measures_every_setting(system, dense, tmp_path):
    arguments = ["cost", *system, "--strouhal", 0.3, "-o", tmp_path]
    assert "7 steps left" in study(*arguments, "--minutes", 0, status=1).stderr
    assert study(*arguments).stdout.count(" s\n") == 7
    runs, gains = json.loads((tmp_path / "cost.json").read_text())["entries"], dense(0.3)[1]
    table = {row["run"]: row for row in rows(tmp_path / "cost.md")}
    assert len(table) == 8
    for name, run in runs.items():
        errors = abs(run["gain"] / gains[: len(run["gain"])] - 1)
        assert run["memory"] > 2e7
        assert run["seconds"] > sum(run["timings"].values())
        if name.startswith("SLEPc"):
            assert errors.max() < 1e-9
        else:
            assert run["columns_solved"] == 4 * len(errors)  # three solves, and one for the residuals
            assert float(table[name]["error of σ₁"]) == pytest.approx(errors[0], rel=0.06)
    # The paper's tolerances really reach SLEPc.
    tight, loose = (runs[f"SLEPc, 10 modes, subspace 30, {tolerance}"] for tolerance in ("1e-14", "1e-5"))
    assert max(tight["residual"]) < 1e-11
    assert tight["columns_solved"] > loose["columns_solved"]


def test_cost_at_the_same_tolerance_on_two_ranks(system, dense, tmp_path):
    study("cost", *system, "--strouhal", 0.3, "--same-tolerance", "--ranks", 2, "-o", tmp_path)
    runs = json.loads((tmp_path / "cost.json").read_text())["entries"]
    np.testing.assert_allclose([run["gain"] for run in runs.values()], [dense(0.3)[1][:3]] * 2, rtol=1e-7)


def test_gains_and_similarities_are_those_against_a_dense_svd(folder, model, dense):
    table = rows(folder / "gains.md")
    np.testing.assert_allclose([float(row["σ₁"]) for row in table], [dense(each)[1][0] for each in STROUHAL], 1e-3)
    left, gains, right = dense(0.3)
    expected = []
    for method in ("randomized", "halko"):
        with h5py.File(folder / "trials/kz0-st0.3" / f"{method}-2-gaussian-k10-q0-seed0.h5") as file:
            forcing, response = (np.sqrt(model["W"]) * file[side][:, 0] for side in ("forcing", "response"))
            cosines = abs(left[:, 0].conj() @ response), abs(right[:, 0].conj() @ forcing)
            expected += [1 - file["gain"][0] / gains[0], *(1 - cosine for cosine in cosines)]
    columns = ("error of σ₁", "1 − cos, response", "1 − cos, forcing", "Halko's", "Halko's response")
    np.testing.assert_allclose([float(table[-1][name]) for name in columns], expected[:5], rtol=0.06)
    assert all(float(row["error of σ₁"].lstrip("<")) < float(row["Halko's"]) for row in table)
    assert is_drawn(folder / "gains.png")


def test_the_error_falls_as_the_gap_grows(folder, dense):
    *bins, fit = rows(folder / "gaps.md")
    gaps = sorted(np.divide(*dense(each)[1][:2]) for each in STROUHAL)
    np.testing.assert_allclose([float(row["σ₁/σ₂"].split()[0]) for row in bins], gaps, rtol=0.01)
    assert -6 < float(fit["1 − cos, forcing"]) < -3  # −4 where the rest of the spectrum keeps its shape
    assert is_drawn(folder / "gaps.png")


def test_the_error_falls_with_the_width_to_nothing_at_full_rank(folder):
    table = [row for row in rows(folder / "widths.md") if row["St"] == "0.3"]
    assert len(table) == 3
    for row in table:
        narrow, middle, whole = (row[f"k = {width}"] for width in WIDTHS)
        assert float(narrow) > float(middle) > 1e-5
        assert whole == "<1e-12"
    assert is_drawn(folder / "widths.png")


def test_six_gains_are_compared(folder, dense):
    table = [row for row in rows(folder / "higher.md") if row["St"] == "0.1"]
    np.testing.assert_allclose([float(row["σ"]) for row in table], dense(0.1)[1][:6], rtol=1e-3)
    assert all(0 < float(row["error of σ"].lstrip("<")) < float(row["Halko's"]) for row in table)
    assert is_drawn(folder / "higher.png")


def test_each_test_matrix_is_its_own_and_iterations_help(folder):
    table = {row["test matrix"]: row for row in rows(folder / "matrices.md")}
    error = {name: float(row["1 − cos, forcing"]) for name, row in table.items()}
    assert error.pop("orthonormal, k = 10") == pytest.approx(error["Gaussian, k = 10"], rel=0.1)  # the same range
    assert len(set(error.values())) == 8
    assert error["Gaussian, k = 2"] > error["Gaussian, k = 10"] > error["1 power iteration"]
    assert error["1 power iteration"] > error["2 power iterations"]
    assert [table[name]["columns solved"] for name in ("physics, k = 2", "2 power iterations")] == ["8", "72"]
    assert is_drawn(folder / "matrices-kz0.png")


def test_a_flow_is_studied_at_both_wavenumbers_with_pictures_of_its_modes(tmp_path):
    (tmp_path / "channel.toml").write_text(CHANNEL)
    study("gains,higher", tmp_path / "channel.toml", "--strouhal", 0.2, "--seeds", 1, "-o", tmp_path)
    plane, oblique = rows(tmp_path / "gains.md")
    assert (plane["k_z"], oblique["k_z"]) == ("0", "20π")
    assert plane["σ₁"] != oblique["σ₁"]
    assert is_drawn(tmp_path / "modes.png")
    assert is_drawn(tmp_path / "second-modes.png")


def test_a_folder_is_not_resumed_for_another_system(system, folder):
    assert "discount is 0.01 there and 0.5 now" in study("gains", *system[:-1], 0.5, "-o", folder, status=2).stderr


def test_two_ranks_give_the_same_table(system, folder, tmp_path):
    study("gains", *system, "--strouhal", *STROUHAL, "--seeds", 1, "-o", tmp_path, ranks=2)
    assert rows(tmp_path / "gains.md") == rows(folder / "gains.md")
