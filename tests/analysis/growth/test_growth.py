"""Transient growth of bare operators, against dense exponentials."""

import csv

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import minimize_scalar

from randres_hpc import InputError, Periodic, Problem, RandresWarning, growth, read_results
from randres_hpc.solvers.timestep.laguerre import Series

SIZE, CONSTRAINTS = 16, 5
RANDOM = np.random.default_rng(0)
SHEAR = np.triu(RANDOM.standard_normal((SIZE, SIZE)), 1) - np.diag(np.linspace(0.1, 3, SIZE))
GRADIENT = RANDOM.standard_normal((SIZE, CONSTRAINTS))
ONE = np.eye(SIZE)


def energies(propagator, count=3):
    return la.svdvals(propagator)[:count] ** 2


def test_a_series_is_exact_for_slow_modes_and_zero_for_fast_ones():
    series = Series(time=20.0, sigma=3.0, frequency=3.0, accuracy=1e-8)
    slow, fast = np.array([0, -0.1, 1.2j, -0.3 - 1j, -40, -1e9]), np.array([20j, 50j, -1e4j])
    kappa = 3 / (3 - np.concatenate([slow, fast]))
    values, rates = (kappa * np.polyval(own[::-1], 2 * kappa - 1) for own in (series.coefficients, series.rates))
    np.testing.assert_allclose(values, [*np.exp(20 * slow), 0, 0, 0], atol=1e-7)
    np.testing.assert_allclose(rates[:6], slow * np.exp(20 * slow), atol=1e-6)


OPERATORS = {
    "stable": (SHEAR, 6),
    "complex": (SHEAR * (1 + 0.5j), 4),
    "unstable": (SHEAR + 1.1 * ONE, 20),
    "decaying": (SHEAR - 5 * ONE, 4),
    "stiff": (SHEAR - np.diag(np.r_[np.zeros(10), np.geomspace(10, 1e6, 6)]), 3),
    # The largest growth is at a frequency that a series for the slow modes does not show at all.
    "hidden": (la.block_diag(0.3 * SHEAR[:5, :5], [[-0.05 + 30j, 8], [0, -0.1 + 30j]]), 4),
    "oscillating": (la.block_diag([[0, 4], [-1, 0]], [[0, 27], [-3, 0]], [[-0.1]]), 5),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_gains_states_and_slopes_are_the_dense_ones(name):
    operator, time = OPERATORS[name]
    found, exact = growth(sp.csr_matrix(operator), time), la.expm(time * operator)
    errors = abs(found.energy_gain / energies(exact) - 1)
    assert errors.max() < 1e-6
    assert (errors <= 2 * found.time_error + 1e-8).all()
    initial, final = (found[0].modes(role) for role in ("initial", "final"))
    np.testing.assert_allclose(initial.conj() @ initial.T, np.eye(3), atol=1e-9)
    np.testing.assert_allclose(final, initial @ exact.T, atol=1e-4 * found.gain[0])
    assert initial.imag.any() == np.iscomplexobj(operator)
    assert found.slope[0] == pytest.approx(2 * np.vdot(final[0], operator @ exact @ initial[0]).real, rel=1e-3)


@pytest.mark.parametrize("norm", ["kinetic", pytest.param("oblique", marks=pytest.mark.parallel), "with pressure"])
def test_only_states_that_satisfy_the_constraints_count(norm):
    operator = sp.csr_matrix(np.block([[SHEAR, GRADIENT], [GRADIENT.T, np.zeros((CONSTRAINTS,) * 2)]]))
    mass = np.r_[np.ones(SIZE), np.zeros(CONSTRAINTS)]
    weight = {"kinetic": mass, "oblique": mass * np.geomspace(0.1, 30, len(mass)), "with pressure": mass + 1}[norm]
    free = la.null_space(GRADIENT.T)
    states = np.vstack([free, -la.pinv(GRADIENT) @ SHEAR @ free])
    root = la.qr(np.sqrt(weight)[:, None] * states, mode="economic")[1]
    found = growth(Problem(operator, mass=mass, weight=weight), [0, 0.5], modes=1)
    exact = energies(root @ la.expm(0.5 * free.T @ SHEAR @ free) @ la.inv(root), 1)
    np.testing.assert_allclose(found.energy_gain, [1, *exact], rtol=1e-6)
    (initial,) = found.at(time=0.5).modes("initial")
    np.testing.assert_allclose(initial, states @ free.T @ initial[:SIZE], atol=1e-5)
    assert weight @ abs(initial) ** 2 == pytest.approx(1, rel=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("maps", ["matrices", "masks"])
def test_maps_and_weights_apply_to_the_impulse_and_the_response(maps):
    random = np.random.default_rng(1)
    root = ONE + 0.1 * random.standard_normal((SIZE, SIZE))
    mass = root.T @ root
    if maps == "masks":
        into, out, weight = (np.arange(SIZE) > 8) * 1.0, (np.arange(SIZE) < 5) * 1.0, random.uniform(1, 4, SIZE)
        exact = (out * weight**0.5)[:, None] * la.expm(2 * SHEAR) * (into / weight**0.5)
    else:
        into, out, weight = random.standard_normal((SIZE, 4)), random.standard_normal((5, SIZE)), None
        exact = out @ la.expm(2 * SHEAR) @ la.solve(mass, into)
    system = {"mass": sp.csr_matrix(mass), "forcing_map": into, "response_map": out, "weight": weight}
    found = growth(Problem(sp.csr_matrix(mass @ SHEAR), **system), 2)
    np.testing.assert_allclose(found.energy_gain, energies(exact), rtol=1e-6)
    initial, final = (found[0].modes(role) for role in ("initial", "final"))
    np.testing.assert_allclose(final, initial @ la.expm(2 * SHEAR).T, atol=1e-4 * abs(final).max())


def test_a_gain_that_is_lost_in_rounding_is_zero():
    found = growth(sp.csr_matrix(SHEAR), 150)
    assert found.energy_gain.tolist() == [pytest.approx(energies(la.expm(150 * SHEAR))[0], rel=1e-6), 0, 0]


@pytest.mark.parallel
def test_the_peak_is_found_and_a_repeated_call_computes_nothing(shared_tmp_path):
    operator = sp.csr_matrix(SHEAR)
    found = growth(operator, [0.5, 1], peak=True, modes=1, output=shared_tmp_path)
    exact = minimize_scalar(lambda time: -energies(la.expm(time * SHEAR))[0], (1, 5), tol=1e-9)
    assert found.peak["time"] == pytest.approx(exact.x, rel=1e-4)
    assert found.peak["energy_gain"] == pytest.approx(-exact.fun, rel=1e-6)
    written = {path: path.stat().st_mtime_ns for path in shared_tmp_path.glob("answer*")}
    growth(operator, [0.5, 1], peak=True, modes=1, output=shared_tmp_path)
    assert written == {path: path.stat().st_mtime_ns for path in shared_tmp_path.glob("answer*")}
    rows = list(csv.DictReader((shared_tmp_path / "growth.csv").read_text().splitlines()))
    assert list(rows[0])[:8] == ["time", "mode", "gain", "energy_gain", "residual", "kx", "kz", "time_error"]
    assert [float(row["time"]) for row in rows] == sorted(found.time)
    assert read_results(shared_tmp_path).answers["growth"].peak == found.peak


@pytest.mark.parametrize(("rate", "cause"), [(1.0, "may be unstable"), (-1.0, "may be no growth")])
def test_the_want_of_a_peak_is_said(rate, cause):
    with pytest.warns(RandresWarning, match=cause):
        growth(sp.diags([rate, -2.0]), peak=True, modes=1)


def test_bad_input_is_refused():
    operator = sp.csr_matrix(SHEAR)
    for time, cause in (
        (None, "no time is given"),
        (-1, "negative"),
        ("soon", "not a real number"),
        (np.nan, "finite"),
    ):
        with pytest.raises(InputError, match=cause):
            growth(operator, time)
    with pytest.raises(InputError, match="integrates in time itself"):
        growth(operator, 1, solver="timestep")
    with pytest.raises(InputError, match="steady operator"):
        growth(Problem(operator, periodic=Periodic(omega=1.0, harmonics=1, operators={1: operator})), 1)
