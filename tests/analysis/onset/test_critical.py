"""`critical` against exact eigenvalues, dense algebra and published onsets."""

import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
import scipy.sparse.linalg

import randres_hpc
from randres_hpc import InputError, Problem, RandresWarning
from randres_hpc.case.models import ginzburg_landau
from randres_hpc.cli.main import main

CASES = Path(__file__).parents[3] / "benchmarks" / "onset_cases"
MIXING = np.eye(40) + np.random.default_rng(0).standard_normal((40, 40)) / 12


def with_eigenvalues(*leading):
    """A dense matrix that is not normal. Its other eigenvalues decay."""
    rest = -0.3 - np.linspace(0, 3, 40 - len(leading)) * np.exp(1j * np.linspace(-1, 1, 40 - len(leading)))
    return MIXING @ np.diag([*leading, *rest]) @ np.linalg.inv(MIXING)


@pytest.mark.parallel
def test_an_eigenvalue_that_overtakes_the_followed_one_is_found():
    """At the high end the first grows far faster, but the second is the first to grow."""
    onset = randres_hpc.critical(
        lambda p: with_eigenvalues(0.5 * (p - 2) - 0.7j, 0.02 * (p**2 - 2) - 1.5j), "p", (0, 3)
    )
    assert onset.outcome.tolist() == ["onset"]
    assert abs(onset.value[0] - np.sqrt(2)) <= onset.error[0] + 1e-12 < 2e-6
    assert onset.omega[0] == pytest.approx(1.5)
    assert {number for number, *_ in onset.rows[0].followed} == {0, 1}


def test_a_real_system_with_a_singular_mass_against_dense_algebra():
    """The Brusselator on a line, whose last unknown is tied to the first by an equation without mass."""
    size = 30
    diffusion, one = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], (size, size)) * 2, sp.identity(size)
    mass = sp.diags([1.0] * 2 * size + [0.0])

    def operator(b):
        reaction = sp.bmat([[diffusion + (b - 1) * one, 4 * one], [-b * one, diffusion / 2 - 4 * one]])
        whole = sp.block_diag([reaction, [[-1.0]]], "lil")
        whole[-1, 0], whole[0, -1] = 1, 0.5
        return whole.tocsr()

    def leading(b):
        values = scipy.linalg.eigvals(operator(b).toarray(), mass.toarray())
        return max(values[np.isfinite(values)], key=np.real)

    expected = scipy.optimize.brentq(lambda b: leading(b).real, 3, 7, xtol=1e-12)
    onset = randres_hpc.critical(lambda b: Problem(operator(b), mass=mass), between=(3, 7))
    assert abs(onset.value[0] - expected) <= onset.error[0] + 1e-11 < 1e-5
    assert onset.omega[0] == pytest.approx(abs(leading(expected).imag), rel=1e-6)


@pytest.mark.parametrize(
    ("between", "outcome", "value", "message"),
    [
        ((-3, -2), "stable", np.nan, "no eigenvalue grows at either end of -3 ≤ p ≤ -2"),
        ((0.2, 0.8), "unstable", np.nan, "unstable at both ends"),
        ((-1, 2.5), "onset", 0, "stable again at 2.5"),
        ((0.5, 2), "end", 1, None),
    ],
)
def test_each_kind_of_interval(between, outcome, value, message, recwarn):
    onset = randres_hpc.critical(lambda p: with_eigenvalues(0.1 * p * (1 - p) - 1j), "p", between)
    assert onset.outcome[0] == outcome and onset.value[0] == pytest.approx(value, abs=1e-6, nan_ok=True)
    assert [message in str(each.message) for each in recwarn] == [True] * bool(message)


def test_a_slow_mode_that_barely_grows_among_many_that_decay_slowly():
    others = -np.geomspace(0.02, 2, 300) + 1j * np.sin(np.arange(300))
    onset = randres_hpc.critical(lambda p: sp.diags([1e-3 * (p - 1), *others]), between=(0, 1.1))
    assert onset.value[0] == pytest.approx(1, abs=1e-6) and onset.omega[0] == 0


@pytest.mark.parametrize(("other", "omega"), [(-1j, 1), (-1j - 0.1, -1)])
def test_a_frequency_is_negative_only_if_its_opposite_is_not_neutral_too(other, omega):
    onset = randres_hpc.critical(lambda p: with_eigenvalues(0.05 * p + 1j, 0.05 * p + other), between=(-1, 1))
    assert onset.omega[0] == pytest.approx(omega)


@pytest.mark.parametrize("damping", [0, 1e-5, 1e-2])
def test_flutter_begins_where_two_frequencies_meet_however_small_the_damping(damping, recwarn):
    """Below that, the growth rate is the same at every load."""

    def operator(load):
        return np.block([[np.zeros((2, 2)), np.eye(2)], [-np.array([[1, load], [-load, 4]]), -damping * np.eye(2)]])

    onset = randres_hpc.critical(operator, between=(0.5, 3))
    assert abs(onset.value[0] - np.sqrt(2.25 + 2.5 * damping**2)) <= min(onset.error[0] + 1e-12, 1e-5)
    assert onset.omega[0] == pytest.approx(np.sqrt(2.5), rel=1e-2)
    assert not recwarn


def test_a_jump_of_the_growth_rate_is_not_taken_for_a_zero():
    with pytest.warns(RandresWarning, match="TOLERANCE NOT MET"):
        randres_hpc.critical(lambda p: with_eigenvalues(0.01 * (p + np.sign(p - 1) - 1) - 1j), between=(0.3, 2))


def test_a_model_by_the_command_with_resuming(tmp_path, capsys):
    words = ["critical", "--model", "ginzburg-landau", "--parameter", "mu_0", "-o", str(tmp_path), "--between"]
    assert main([*words, "0.1", "0.3"]) == 3
    assert "NO CROSSING" in capsys.readouterr().err
    for is_repeated in (False, True):
        assert main([*words, "0.3", "0.5"]) == 0
        assert ("in the folder already" in capsys.readouterr().out) == is_repeated
    (leading,) = scipy.sparse.linalg.eigs(ginzburg_landau()[0], 1, sigma=-0.65j)[0]
    expected = [0.38 - leading.real, -leading.imag, 0, 0]
    (row,) = csv.DictReader((tmp_path / "critical.csv").read_text().splitlines())
    assert [float(row[name]) for name in ("value", "omega", "kx", "kz")] == pytest.approx(expected)
    np.save(tmp_path / "mass.npy", np.full(1200, 2.0))
    assert main([*words, "0.3", "0.6", "--mass", str(tmp_path / "mass.npy")]) == 2
    assert "of other inputs" in capsys.readouterr().err
    assert main(["plot", str(tmp_path), "--format", "svg"]) == 0
    assert {path.name for path in (tmp_path / "plots").iterdir()} == {"critical.png", "critical.svg"}


def test_a_folder_is_not_resumed_for_a_system_that_differs_only_at_the_high_end(tmp_path):
    for slope in (1, 2):
        onset = randres_hpc.critical(lambda p, k=slope: with_eigenvalues(k * p - 0.1), between=(0, 1), output=tmp_path)
        assert onset.value[0] == pytest.approx(0.1 / slope)


def test_the_wake_of_a_square_on_a_coarse_grid(tmp_path):
    coarse = {"grid": {"refine": 0.25}, "flow": {"store": tmp_path}, "tol": 1e-3}
    onset = randres_hpc.critical(CASES / "square.toml", between=(40, 50), **coarse)
    assert (onset.value[0], onset.omega[0]) == pytest.approx((44.64, 0.6501), rel=0.02)


def test_plane_poiseuille_flow():
    """Orszag (1971). The wavenumber at a given Reynolds number is a critical value too."""
    onset = randres_hpc.critical(CASES / "poiseuille.toml", between=(3000, 10000), kx=1.02056)
    assert onset.value[0] == pytest.approx(5772.22, abs=0.01) and onset.omega[0] == pytest.approx(0.26943, abs=1e-5)
    other = randres_hpc.critical(CASES / "poiseuille.toml", "kx", (0.5, 1.02), flow={"reynolds": 5814.83})
    assert other.kx[0] == other.value[0] == pytest.approx(1, abs=1e-4)


@pytest.mark.parallel
def test_the_neutral_curve_of_taylor_couette_flow_and_its_least(shared_tmp_path):
    with pytest.warns(RandresWarning, match=r"NO CROSSING.*at kx = 0\.5"):
        onset = randres_hpc.critical(
            CASES / "taylor-couette.toml", between=(50, 100), kx=[0.5, 2.8, 3.1, 3.5], output=shared_tmp_path
        )
    assert onset.outcome.tolist() == ["stable", "onset", "onset", "onset"] and not onset.omega[1:].any()
    assert onset.least.value == pytest.approx(68.1863, abs=2e-4) and onset.least.kx == pytest.approx(3.162, abs=3e-3)
    lengths = [
        len((shared_tmp_path / f"{name}.csv").read_text().splitlines()) for name in ("critical", "critical_least")
    ]
    assert lengths == [5, 2]


@pytest.mark.parametrize(
    ("parameter", "between", "message"),
    [
        ("flow.reynolds", (5, 5), "two finite numbers that differ"),
        ("flow.reynolds", (-5, 5), "must be above 0"),
        ("flow.reynold", (1, 5), "did you mean 'reynolds'"),
        ("grid.order", (3, 5), "does not change continuously"),
        ("discount", (0, 1), "does not change continuously"),
        ("prandtl", (1, 5), "no use for flow.prandtl"),
    ],
)
def test_bad_input(parameter, between, message):
    with pytest.raises(InputError, match=message):
        randres_hpc.critical(CASES / "poiseuille.toml", parameter, between)
