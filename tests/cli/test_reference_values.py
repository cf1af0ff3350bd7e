"""Operators from other codes, against values found by SciPy's SuperLU and ARPACK or by a dense SVD."""

import csv
import json

import numpy as np
import pytest
import scipy.sparse.linalg

from randres_hpc import RandresWarning, load_problem, read_results, resolvent_analysis
from randres_hpc.formats import open_array

JET = {
    (0.1, True): [406.2581674, 311.2040336, 210.8159090],
    (0.39, True): [80.07904375, 49.80792899, 42.28015674],
    (0.39, False): [81.57377710, 50.42148619, 44.51021095],
}
GINZBURG_LANDAU = [
    [6.38934735, 1.73679200, 1.23065990],
    [27.71065986, 2.12407336, 1.61463026],
    [1672.021910, 3.15393651, 2.41416212],
]
UNSEARCHED = "--no-discount-check"


def jet_gains(randres, shared, folder, strouhal, masked, *options):
    jet = shared / "data/jet_operator.mat"
    masks = ["--forcing-map", f"{jet}:mask", "--response-map", f"{jet}:mask"] * masked
    finished = randres(
        "run", f"{jet}:L", "--weight", f"{jet}:W", *masks, "--strouhal", strouhal, *options, "-o", folder
    )
    assert finished.returncode == 0
    assert UNSEARCHED not in options or not finished.stderr  # its penalty rows raise no alarm
    return read_results(folder).gain[0]


@pytest.mark.parametrize(
    ("strouhal", "masked", "ranks", "solver"),
    [
        *[(0.1, True, 1, "mumps"), (0.39, False, 3, "mumps"), (0.39, True, 2, "superlu_dist")],
        *[(0.39, False, 1, "auto"), (0.1, True, 2, "auto"), (0.39, True, 3, "condensed")],
    ],
)
def test_the_jet(randres, shared, tmp_path, strouhal, masked, ranks, solver):
    gains = jet_gains(randres, shared, tmp_path, strouhal, masked, "--ranks", ranks, "--solver", solver, UNSEARCHED)
    np.testing.assert_allclose(gains, JET[strouhal, masked], rtol=1e-6)
    assert read_results(tmp_path)[0].metadata["solver"] == solver.replace("auto", "condensed")


@pytest.mark.parametrize(("name", "omega"), [("jet_operator.mat:L", 0.6), ("formats/petsc/rdb200.petsc", 1)])
def test_an_unstable_operator_is_warned_of_with_an_eigenvalue_that_arpack_confirms(shared, tmp_path, name, omega):
    (tmp_path / "case.toml").write_text(f"operator = '{shared / 'data' / name}'")
    problem = load_problem(tmp_path / "case.toml")
    with pytest.warns(RandresWarning, match="the flow is unstable"):
        resolvent_analysis(problem, omega=omega, modes=1, output=tmp_path / "results")
    found = json.loads((tmp_path / "results" / "stability_kz_0.json").read_text())
    value = complex(found["growth_rate"], found["omega"])
    stored = open_array(str(shared / "data" / name), want="operator").read().astype(complex).tocsc()
    shift = value + 1e-3
    shifted = stored - shift * scipy.sparse.identity(stored.shape[0], format="csc")
    # SciPy's default ordering takes a minute on the jet.
    factors = scipy.sparse.linalg.splu(shifted, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
    inverse = scipy.sparse.linalg.LinearOperator(stored.shape, factors.solve, dtype=complex)
    (nearest,) = scipy.sparse.linalg.eigs(stored, 1, sigma=shift, OPinv=inverse, return_eigenvectors=False)
    assert nearest == pytest.approx(value, abs=1e-5) and value.real > 0.1


@pytest.mark.parametrize("ranks", [1, 2])
def test_both_methods_agree_on_the_jet(randres, shared, tmp_path, ranks):
    ours, baseline = (
        jet_gains(
            randres,
            shared,
            tmp_path / method,
            0.39,
            True,
            "--ranks",
            ranks,
            "--method",
            method,
            "--tol",
            1e-5,
            UNSEARCHED,
        )
        for method in ("randomized", "slepc")
    )
    np.testing.assert_allclose(ours, baseline, rtol=1e-8)
    np.testing.assert_allclose(ours, JET[0.39, True], rtol=1e-8)


@pytest.mark.parametrize("solver", [[], ["--solver", "condensed", "--precision", "single"], ["--solver", "timestep"]])
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ginzburg_landau_tells_the_sign_of_omega(randres, shared, tmp_path, ranks, solver):
    options = ["--omega", 0.65, 0, -0.65, "--ranks", ranks, "--groups", 1, *solver, "-o", tmp_path]
    finished = randres("run", shared / "data/formats/petsc/A_GL", *options)
    assert (finished.returncode, finished.stderr) == (0, "")
    np.testing.assert_allclose(read_results(tmp_path).gain, GINZBURG_LANDAU, rtol=1e-6)


def test_its_leading_eigenvalue(randres, shared, tmp_path):
    finished = randres("eigs", shared / "data/formats/petsc/A_GL", "--near", 0, 0.6, "--ranks", 2, "-o", tmp_path)
    assert (finished.returncode, finished.stderr) == (0, "")
    row = next(csv.DictReader((tmp_path / "eigenvalues.csv").read_text().splitlines()))
    assert (float(row["growth_rate"]), float(row["omega"])) == pytest.approx((-0.00800307, 0.64644077), abs=1e-8)


def test_its_narrow_peak_takes_a_fifth_of_the_points_of_an_even_grid(randres, shared, tmp_path):
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    from randres_hpc.formats import open_array

    path = shared / "data/formats/petsc/A_GL"
    finished = randres("run", path, "--omega", -2, 2, "--adaptive", 0.01, "--modes", 1, "--ranks", 2, "-o", tmp_path)
    assert finished.returncode == 0, finished.stderr
    results, operator = read_results(tmp_path), open_array(str(path), want="operator").read()

    def exact(omega):
        factors, vector = splu((-1j * omega * identity(500) - operator).tocsc()), np.ones(500, dtype=complex)
        for _ in range(30):
            vector = factors.solve(factors.solve(vector / np.linalg.norm(vector)), "H")
        return np.sqrt(np.linalg.norm(vector))

    thirds = (results.omega[:-1, None] + np.diff(results.omega)[:, None] * [0.3, 0.5, 0.7]).ravel()
    assert results.gain_curve(thirds) == pytest.approx([exact(omega) for omega in thirds], rel=0.01)
    assert len(results) < 30
