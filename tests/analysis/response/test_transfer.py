"""Transfer functions and forced responses of bare operators, against dense algebra and reference values."""

import csv

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from dense import random_sparse, stable_operator

from randres_hpc import InputError, Periodic, Problem, RandresWarning, read_results, resolvent_analysis, respond
from randres_hpc.cli.main import main
from randres_hpc.solvers.solver import Solver

SIZE, OMEGAS = 30, [-0.7, 0.0, 0.7]


def system(actuators=3, sensors=2, real=False):
    """Its mass is singular."""
    rng = np.random.default_rng(1)
    return {
        "operator": stable_operator(rng, SIZE, real),
        "mass": sp.diags(rng.uniform(1, 2, SIZE) * (np.arange(SIZE) % 5 > 0)),
        "forcing_map": random_sparse(rng, SIZE, actuators, 0.5, real),
        "response_map": random_sparse(rng, sensors, SIZE, 0.5, real),
    }


def states(arrays, shift):
    shifted = (shift * arrays["mass"] - arrays["operator"]).toarray()
    return np.linalg.solve(shifted, arrays["forcing_map"].toarray())


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("real", "options"),
    [
        (False, {}),
        (True, {}),
        (False, {"store_modes": "none", "convention": "plus", "discount": 0.2, "groups": 1}),
        (True, {"precision": "single", "groups": 1}),
        (False, {"solver": "gmres", "store_modes": "none"}),
    ],
)
def test_values_and_fields_are_those_of_dense_algebra_whatever_the_weight(real, options):
    arrays = system(real=real)
    problem = Problem(**arrays, response_weight=np.array([3.0, 5.0]), fixed_rows="keep")
    found = respond(problem, omega=OMEGAS, **options)
    shifts = options.get("discount", 0) + (1j if "convention" in options else -1j) * np.array(OMEGAS)
    exact = np.array([arrays["response_map"] @ states(arrays, shift) for shift in shifts])
    assert (found.actuators, found.sensors) == (["1", "2", "3"], ["1", "2"])
    np.testing.assert_allclose(found.matrix, exact, rtol=1e-9)
    assert (abs(found.matrix - exact).ravel() <= found.error + 1e-13).all()
    assert found.residual.max() < 1e-9
    if "store_modes" not in options:
        np.testing.assert_allclose(found.response("2", omega=0.7), states(arrays, shifts[2])[:, 1], atol=1e-9)


@pytest.mark.parametrize(("actuators", "sensors", "adjoint"), [(40, 2, True), (2, 40, False)])
def test_the_solves_are_the_fewer_and_a_real_system_has_one_set_for_both_signs(
    monkeypatch, actuators, sensors, adjoint
):
    arrays, solves, solve = system(actuators, sensors, real=True), [], Solver.solve

    def counted(self, block, adjoint=False, refine=False):
        solves.append((block.shape[1], adjoint))
        return solve(self, block, adjoint, refine)

    monkeypatch.setattr(Solver, "solve", counted)
    found = respond(Problem(**arrays, fixed_rows="keep"), omega=[-1, 1], store_modes="none", discount_check=False)
    assert solves == [(2, adjoint)] * 2
    np.testing.assert_allclose(found.matrix[1], arrays["response_map"] @ states(arrays, -1j), rtol=1e-9)


@pytest.mark.parallel
def test_a_given_forcing_has_the_response_and_the_gain_of_the_resolvent():
    rng = np.random.default_rng(2)
    arrays = system() | {"forcing_map": np.arange(SIZE) > 3, "response_map": np.arange(SIZE) < 25}
    problem = Problem(**arrays, weight=rng.uniform(1, 9, SIZE), fixed_rows="keep")
    point = resolvent_analysis(problem, omega=0.4, modes=2, tol=1e-9)[0]
    found = respond(problem, forcing=point.forcing, omega=0.4)
    assert found.actuators == ["forcing 1", "forcing 2"]
    np.testing.assert_allclose(found.gain[:2], point.gain, rtol=1e-8)
    np.testing.assert_allclose(found.response(2), point.gain[1] * point.response[1], atol=1e-8)
    np.testing.assert_allclose(found.matrix[0, :, 1], found.response(2), atol=1e-12)
    with pytest.warns(RandresWarning, match="13 % of the squared norm of the forcing lies where the system is not"):
        respond(Problem(arrays["operator"], forcing_map=arrays["forcing_map"]), forcing=np.ones(SIZE), omega=0.4)


def test_a_periodic_system_has_its_actuators_and_sensors_at_each_harmonic():
    arrays = system(actuators=2, sensors=1)
    periodic = Periodic(0.5, 1, {1: 1e-9 * sp.identity(SIZE), -1: 1e-9 * sp.identity(SIZE)})
    found = respond(Problem(**arrays, periodic=periodic, fixed_rows="keep"), omega=0.1)
    value = found.matrix[0, found.sensors.index("1 at 1"), found.actuators.index("2 at 1")]
    assert value == pytest.approx((arrays["response_map"] @ states(arrays, -0.6j))[0, 1])


def test_a_resumed_run_repeats_that_the_system_is_unstable(tmp_path):
    for _ in range(2):
        with pytest.warns(RandresWarning, match="has the growth rate 0.108"):
            respond(Problem(np.array([[0.1, 1], [0.009, -1]])), omega=0.5, output=tmp_path)


def test_an_unstable_system_gets_its_values_and_a_warning():
    operator = np.array([[0.1 - 0.8j, 1], [0.01, -1]])
    with pytest.warns(RandresWarning, match="unstable: an eigenvalue at omega = 0.79"):
        found = respond(Problem(operator), omega=0.5)
    np.testing.assert_allclose(found.matrix[0], np.linalg.inv(-0.5j * np.eye(2) - operator))


def test_a_tolerance_that_is_not_met_is_told():
    with pytest.warns(RandresWarning, match="not accurate to 1e-18"):
        respond(Problem(**system(), fixed_rows="keep"), omega=0.5, tol=1e-18)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "over 100,000 transfer functions"),
        ({"forcing": np.ones(7)}, r"shape \(7,\): give 400 numbers"),
        ({"forcing": np.zeros(400)}, "zero wherever the system is forced"),
        ({"forcing": np.full(400, np.nan)}, "not finite"),
        ({"forcing": {"v": "x"}}, "can force only a flow"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        respond(stable_operator(np.random.default_rng(0), 400), omega=1, **options)


def test_the_command_meets_the_reference_values_resumes_and_is_plotted(shared, tmp_path, capsys):
    for name, centre in (("b", 225), ("c", 275)):
        gaussian = sp.coo_matrix(np.exp(-(((np.arange(500) - centre) / 5) ** 2)))
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", gaussian.T if name == "b" else gaussian)
    maps = ["--forcing-map", str(tmp_path / "b.mtx"), "--response-map", str(tmp_path / "c.mtx")]
    command = ["respond", str(shared / "data/formats/petsc/A_GL"), *maps, "-o", str(tmp_path / "out"), "--omega"]
    assert main([*command, "0", "0.3"]) == 0
    assert main([*command, "-0.65", "0", "0.3", "0.65", "1"]) == 0
    assert "2 of 5 points are in the folder already" in "".join(capsys.readouterr())
    rows = list(csv.DictReader((tmp_path / "out/transfer.csv").read_text().splitlines()))
    assert list(rows[0].items())[:3] == [("omega", "-0.65"), ("sensor", "1"), ("actuator", "1")]
    values = [complex(float(row["real"]), float(row["imag"])) for row in rows]
    expected = [1.763815 + 10.031743j, 55.38650 - 46.90191j, -100.27264 + 197.81001j, -2891.0725 + 2706.9704j]
    assert values == pytest.approx([*expected, 3.436549 + 0.082650j], rel=1e-6)

    magnitude, phase = read_results(tmp_path / "out").answers["transfer"].plot_bode().axes
    assert magnitude.lines[0].get_ydata() == pytest.approx(np.abs(values))
    assert np.exp(1j * np.radians(phase.lines[0].get_ydata())) == pytest.approx(values / np.abs(values))
    np.save(tmp_path / "f.npy", np.ones(1))
    assert main([*command, "1", "--forcing", str(tmp_path / "f.npy")]) == 2  # the folder is of the actuators
