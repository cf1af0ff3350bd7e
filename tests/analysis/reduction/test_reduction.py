"""Reduced models against dense algebra."""

import csv
import signal
import warnings

import numpy as np
import pytest
import scipy.io
from known_systems import Known, convective, mixed, oscillators, plain, with_constraints, with_poles

from randres_hpc import InputError, Problem, RandresWarning, read_results, reduce
from randres_hpc.analysis.reduction import intermediate
from randres_hpc.errors import StoppedError
from randres_hpc.solvers.solver import Solver

LINE = convective(100)
SPIRAL = [[0.1, 0.8], [-0.8, 0.1]]
OMEGAS = np.concatenate([np.geomspace(0.011, 29, 20), [-0.3, -2.0]])
SYSTEMS = {
    "real": lambda: LINE,
    "complex": lambda: convective(100, 3 + 1j),
    "more sensors": lambda: convective(100, inputs=2, outputs=5),
    "more actuators, with a mass": lambda: mixed(convective(100, 3 + 1j, inputs=3, outputs=2)),
    "lightly damped": lambda: oscillators(30, 1e-3),
    "barely damped": lambda: mixed(oscillators(8, 1e-6)),
    "stiff": lambda: plain(np.diag(-np.geomspace(1e-4, 1e6, 80))),
    "unstable": lambda: mixed(with_poles(with_poles(LINE, SPIRAL), 3.0)),
    "unstable far out": lambda: with_poles(LINE, [[500, 3000], [-3000, 500]]),
    "unstable and hardly reached": lambda: with_poles(LINE, SPIRAL, reach=1e-9),
    "integrator": lambda: mixed(with_poles(LINE, 0.0)),
    "undamped": lambda: mixed(with_poles(LINE, [[0, 1.0], [-1, 0]])),
    "feedthrough": lambda: mixed(with_constraints(LINE, 1)),
}


def largest_error(known, model, omegas=OMEGAS):
    return np.linalg.norm(known.response(omegas) - model.response(omegas), 2, axis=(1, 2)).max()


def assert_is_balanced_model_of(known, model):
    np.testing.assert_allclose(model.hankel_values[:6], known.hankel_values()[:6], rtol=1e-6)
    assert model.stable_h2_norm == pytest.approx(known.h2_norm(), rel=1e-6)
    assert model.unstable == len(known.others)
    kept = np.linalg.eigvals(model.A[: model.unstable, : model.unstable])
    assert all(abs(kept - pole).min() < 1e-9 * max(1, abs(pole)) for pole in known.others)
    assert (np.linalg.eigvals(model.A[model.unstable :, model.unstable :]).real < 0).all()
    assert largest_error(known, model) <= 1.05 * model.error


@pytest.fixture
def factorizations(monkeypatch):
    shifts, factor = [], Solver.factor
    monkeypatch.setattr(Solver, "factor", lambda self, shift: shifts.append(shift) or factor(self, shift))
    return shifts


@pytest.mark.parallel
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_model_is_that_of_dense_balanced_truncation(name):
    known = SYSTEMS[name]()
    with warnings.catch_warnings():
        warnings.simplefilter("error", RandresWarning)
        model = reduce(known.problem(), 9)
    assert model.A.shape == (9, 9)
    assert all(getattr(model, key).dtype == known.operator.dtype for key in "ABCD")
    assert_is_balanced_model_of(known, model)
    left_out = model.hankel_values[model.balanced :]
    assert 0.99 * left_out[0] <= model.error <= 2.01 * left_out.sum()  # the bounds of Glover (1984)
    assert model.error == pytest.approx(largest_error(known, model, model.checked_omega), rel=1e-6)
    assert model.D.any() == (name == "feedthrough")
    assert np.isfinite(model.h2_norm) == (name != "feedthrough" and not known.others)


def test_the_states_are_balanced():
    model = reduce(convective(100, inputs=2, outputs=2).problem(), 5)
    for gramian in Known(model.A, model.B, model.C, (model.A, model.B, model.C)).gramians():
        np.testing.assert_allclose(gramian, np.diag(model.hankel_values[:5]), atol=1e-10)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_the_unit_of_time_does_not_matter(unit):
    model = reduce(plain(unit * LINE.operator).problem(), 4)
    np.testing.assert_allclose(unit * model.hankel_values[:6], LINE.hankel_values()[:6], rtol=1e-6)


def test_the_units_of_the_unknowns_do_not_matter():
    known, units = mixed(plain(np.diag([-1.0, -2, -3, -5, -8, -13]))), np.geomspace(1e-4, 1e4, 6)
    operator, forcing = (units[:, None] * np.linalg.solve(known.mass, each) for each in (known.operator, known.forcing))
    model = reduce(Known(operator / units, forcing, known.sensing / units, ()).problem(), 3)
    np.testing.assert_allclose(model.hankel_values[:3], known.hankel_values()[:3], rtol=1e-6)


def test_a_repeated_pole_on_the_axis_stays_out_of_the_stable_part():
    known = mixed(with_poles(LINE, np.eye(2, k=1)))
    model = reduce(known.problem(), 9)
    assert model.unstable == 2
    np.testing.assert_allclose(model.hankel_values[:6], known.hankel_values()[:6], rtol=1e-6)


def test_a_focused_model_is_stable_and_better_in_its_band():
    known, omegas = oscillators(12, 0.05, inputs=2), np.linspace(5, 30, 40)
    usual, focused = (reduce(known.problem(), 8, omega=[5, 30], focus=focus) for focus in (False, True))
    assert focused.poles.real.max() < 0
    assert largest_error(known, focused, omegas) < 1.05 * focused.error < usual.error / 4
    with pytest.raises(InputError, match="needs a band"):
        reduce(known.problem(), 8, focus=True)


def test_a_response_that_grows_with_omega_is_modelled_within_a_band():
    known = mixed(with_constraints(with_poles(convective(100, inputs=2, outputs=2), SPIRAL), 2))
    with pytest.warns(RandresWarning, match="grows like omega.*last 2 states"):
        model = reduce(known.problem(), 20, omega=[0, 30])
    assert_is_balanced_model_of(known, model)
    assert len(model.A) == 20
    assert model.error < 1e-3 * model.peak


def test_faster_growth_is_said_and_measured():
    known = mixed(with_constraints(LINE, 3))
    with pytest.warns(RandresWarning) as said:
        model = reduce(known.problem(), 8, omega=[0, 30])
    assert any("faster than omega" in str(each.message) for each in said)
    assert model.error == pytest.approx(largest_error(known, model, [30]), rel=1e-3)


def test_unstable_poles_that_no_actuator_reaches_are_kept_and_named():
    known = with_poles(with_poles(LINE, SPIRAL, reach=0), 0.5, reach=0)
    with pytest.warns(RandresWarning, match="no controller can stabilize"):
        assert_is_balanced_model_of(known, reduce(known.problem(), 9))


def test_an_order_above_the_rank_gives_the_exact_smaller_model():
    known = mixed(plain(np.diag([-1.0, -2, -3] * 10)))
    with pytest.warns(RandresWarning, match="has 3 states, not 10"):
        assert largest_error(known, reduce(known.problem(), 10)) < 1e-12


def test_too_low_an_order_keeps_the_unstable_poles():
    with pytest.warns(RandresWarning, match="ORDER NOT MET"):
        model = reduce(with_poles(LINE, SPIRAL).problem(), 1)
    np.testing.assert_allclose(np.sort_complex(model.poles), [0.1 - 0.8j, 0.1 + 0.8j])


@pytest.mark.parallel
def test_many_inputs_and_outputs_are_exact_in_a_small_system_and_sketched_in_a_large_one(monkeypatch):
    a, identity = convective(60, 3 + 1j).operator, np.eye(60)
    known = Known(a, identity, identity, (a, identity, identity))
    assert_is_balanced_model_of(known, reduce(a, 6))
    monkeypatch.setattr(intermediate, "MOST_STATES", 10)
    with pytest.warns(RandresWarning, match="24 leading combinations"):
        model = reduce(a, 6)
    np.testing.assert_allclose(model.hankel_values[:4], known.hankel_values()[:4], rtol=1e-2)
    assert 0.8 < model.error / largest_error(known, model) < 2


def test_the_other_convention_mirrors_the_frequencies():
    known = convective(100, 3 + 1j)
    model = reduce(known.problem(), 12, convention="plus", omega=[0.5, 2])
    np.testing.assert_allclose(model.response(1.0), known.response([-1.0]), atol=model.error)
    np.testing.assert_allclose(model.checked_response[:, 0], known.response(-model.checked_omega)[:, 0, 0])
    assert (model.omega.min(), model.omega.max()) == (0.5, 2)


@pytest.mark.parallel
def test_a_stopped_run_goes_on_and_another_order_takes_one_factorization(shared_tmp_path, monkeypatch, factorizations):
    def run(order):
        factorizations.clear()
        return reduce(LINE.problem(), order, output=shared_tmp_path)

    with monkeypatch.context() as patch, pytest.raises(StoppedError):
        factor = Solver.factor
        patch.setattr(Solver, "factor", lambda *given: signal.raise_signal(signal.SIGUSR1) or factor(*given))
        run(6)
    (first,) = factorizations
    assert_is_balanced_model_of(LINE, run(6))
    assert first not in factorizations[:2]
    assert not list(shared_tmp_path.glob("unfinished*"))
    assert_is_balanced_model_of(LINE, run(8))
    assert len(factorizations) == 1
    with pytest.raises(InputError, match="of other inputs"):
        reduce(convective(100, 2.0).problem(), 6, output=shared_tmp_path)


def test_the_files_hold_the_model(tmp_path):
    known = convective(100, inputs=2, outputs=3)
    model = reduce(known.problem(), 1, output=tmp_path)
    stored, matlab = np.load(tmp_path / "model.npz"), scipy.io.loadmat(tmp_path / "model.mat")
    again = read_results(tmp_path).answers["hankel"]
    for key in "ABCD":
        for matrix in (stored[key], matlab[key], getattr(again, key)):
            np.testing.assert_array_equal(matrix, getattr(model, key), strict=True)
    rows = list(csv.DictReader((tmp_path / "hankel.csv").read_text().splitlines()))
    assert [(int(row["index"]), float(row["value"])) for row in rows] == list(enumerate(model.hankel_values, 1))
    (tmp_path / "model.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match="damaged"):
        read_results(tmp_path).answers["hankel"].plot()


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("problem", "order", "message"),
    [
        (LINE.problem, 0, "whole number of states"),
        (LINE.problem, 2.5, "whole number of states"),
        (lambda: Problem(scipy.sparse.identity(6000) * -1.0), 2, "at most 50,000 of either and 25,000,000 pairs"),
        (lambda: Known(-np.eye(3), np.eye(3)[:, :1], np.eye(3)[1:2], ()).problem(), 2, "no sensor responds"),
    ],
)
def test_what_has_no_model_is_refused(problem, order, message):
    with pytest.raises(InputError, match=message):
        reduce(problem(), order)


@pytest.mark.parametrize("pole", [-0.5, -0.4 + 1j, 0.4 + 1j])
def test_the_peak_is_the_largest_gain_of_all_channels_together(pole):
    sensors, actuators = np.array([[1.0, 0], [2, 0], [2, 1e-6]]), np.array([[3.0, 4], [1, 0]])
    problem = Problem(np.diag([pole, -3]), forcing_map=actuators, response_map=sensors, fixed_rows="keep")
    assert reduce(problem, 1).peak == pytest.approx(3 * 5 / abs(pole.real), rel=1e-6)
