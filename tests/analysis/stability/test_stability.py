"""The search for a growing eigenvalue, against dense and exact eigenvalues."""

import json

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from dense import as_dense, random_system
from solving import grid_operator

from randres_hpc import Problem, RandresWarning, resolvent_analysis
from randres_hpc.analysis.stability.search import StabilitySearch
from randres_hpc.case.models import ginzburg_landau
from randres_hpc.errors import SolveError
from randres_hpc.solvers.solver import Solver

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::randres_hpc.RandresWarning")]
LEADING = -0.0176886987 - 0.6478202874j  # of the Ginzburg–Landau model, in closed form


def shifted_model(growth, points=400):
    """The model, moved so that its leading eigenvalue has this growth rate."""
    return sp.csr_matrix(ginzburg_landau(points)[0] + (growth - LEADING.real) * sp.identity(points))


@pytest.mark.parametrize(("points", "omega"), [(400, 0.6), (400, 0), (400, -2), (400, 300), (6000, 0.6)])
def test_a_discount_below_the_growth_rate_is_warned_of(points, omega):
    with pytest.warns(
        RandresWarning, match=r"unstable: .*omega = 0.648 has the growth rate 0.05\d*, above the discount 0.01"
    ):
        resolvent_analysis(shifted_model(0.05, points), omega=omega, discount=0.01)


def test_an_instability_too_ill_conditioned_to_find_is_still_not_passed_in_silence():
    operator = sp.diags([1.5, -1.7, 0.5], [-1, 0, 1], (80, 80))  # its largest eigenvalue is near √3 − 1.7
    with pytest.warns(RandresWarning, match="unstable"):
        resolvent_analysis(operator, omega=0, modes=1)


def test_single_precision_factors_find_the_instability_too():
    with pytest.warns(RandresWarning, match="growth rate 0.05"):
        resolvent_analysis(shifted_model(0.05), omega=0.6, precision="single", solver="condensed")


def test_the_warning_is_stored_with_its_kind():
    with pytest.warns(RandresWarning) as caught:
        metadata = resolvent_analysis(shifted_model(0.05), omega=0.6)[0].metadata
    assert (metadata["warnings"], metadata["warning_kinds"]) == ([str(caught[0].message)], ["unstable"])


def test_a_discount_above_the_growth_rate_is_not():
    assert not resolvent_analysis(shifted_model(0.05), omega=0.6, discount=0.06)[0].metadata["warnings"]


@pytest.mark.parametrize("penalty", [1.0, 1e4, 1e30])
@pytest.mark.parametrize("singular", [False, True])
def test_boundary_rows_and_a_singular_mass_raise_no_alarm(penalty, singular):
    operator = shifted_model(-0.02, 300).tolil()
    for row in (0, 299):
        if penalty < 1e30:
            operator[row] = 0
        operator[row, row] = penalty
    problem = Problem(operator, mass=np.arange(300) % 280 != 7 if singular else None)
    results = resolvent_analysis(problem, omega=0.6, discount="auto")
    assert [point.discount for point in results] == [0]


def test_an_automatic_discount_lies_just_above_the_fastest_growth(shared_tmp_path):
    operator = sp.block_diag([shifted_model(0.05), sp.diags([0.2 - 1.9j])])
    results = resolvent_analysis(operator, omega=[0, 2], discount="auto", output=shared_tmp_path)
    assert [point.discount for point in results] == [0.25, 0.25]
    extended = resolvent_analysis(operator, omega=0.5, discount="auto", output=shared_tmp_path)
    assert [point.discount for point in extended] == [0.25] * 3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("mass", [None, "sparse", "singular"])
def test_the_warning_begins_at_the_largest_growth_rate(mass, seed):
    system = random_system(seed, 60, mass)
    masses = as_dense(system["mass"], 60)
    exact = scipy.linalg.eigvals(system["operator"].toarray(), masses)
    largest = exact[abs(exact) < 1e6].real.max()
    problem = Problem(sp.csr_matrix(system["operator"] + (0.1 - largest) * masses), mass=system["mass"])
    with pytest.warns(RandresWarning, match="the flow is unstable.* growth rate 0.1,"):
        resolvent_analysis(problem, omega=1, discount=0.095, modes=1)
    resolvent_analysis(problem, omega=1, discount=0.105, modes=1)


def oscillators(rates, frequencies):
    pairs = [[[rate, -omega], [omega, rate]] for rate, omega in zip(rates, frequencies, strict=True)]
    return sp.block_diag(pairs, format="csr")


def test_one_growing_resonance_among_hundreds_is_found_from_its_own_point():
    rates = np.where(np.arange(300) == 100, 1e-5, -1e-3)
    with pytest.warns(RandresWarning, match="omega = 2 has the growth rate 1e-05"):
        resolvent_analysis(oscillators(rates, 1 + np.arange(300) / 100), omega=2.001, modes=1)


def test_a_band_far_from_the_unit_frequency_is_searched_too():
    operator = 1e4 * sp.block_diag([oscillators([0.02], [0.4]), oscillators(-np.linspace(0.1, 50, 99), np.ones(99))])
    with pytest.warns(RandresWarning, match=r"omega = 4e\+03 has the growth rate 200"):
        resolvent_analysis(operator, omega=1.5e4, modes=1)


def test_a_steady_mode_that_barely_grows_is_found_beside_slow_stable_ones():
    operator = sp.block_diag([sp.diags([0.004]), sp.diags(-np.geomspace(0.02, 30, 300))])
    with pytest.warns(RandresWarning, match="omega = 0 has the growth rate 0.004"):
        resolvent_analysis(operator, omega=0.5, modes=1)


@pytest.fixture
def shifts(monkeypatch):
    """Those of every factorization."""
    seen, factor = [], Solver.factor
    monkeypatch.setattr(Solver, "factor", lambda self, shift: seen.append(shift) or factor(self, shift))
    return seen


def test_a_band_that_the_higher_scale_clears_takes_no_factors_of_its_own(shifts):
    operator = oscillators(-np.linspace(2, 40, 200), np.linspace(0.1, 30, 200))
    resolvent_analysis(operator, omega=30, velocity=1.2, modes=1)
    assert np.allclose(np.abs(shifts), [30, 15])


def test_a_band_that_it_cannot_clear_is_searched_at_its_own_scale(shifts):
    slow = oscillators(np.where(np.arange(100) == 50, 0.03, -0.05), np.arange(1, 101) / 50)
    operator = sp.block_diag([slow, oscillators(-np.linspace(0.1, 40, 200), np.linspace(0.1, 90, 200))])
    with pytest.warns(RandresWarning, match="omega = 1.02 has the growth rate 0.03"):
        resolvent_analysis(operator, omega=100, velocity=1.2, modes=1)
    assert np.isclose(np.abs(shifts), 1.2).any()


def test_growth_too_slow_for_the_higher_scale_to_tell_from_none_is_left_to_the_lower():
    fast = oscillators(-np.linspace(1e5, 4e5, 200), np.linspace(1, 3e5, 200))
    with pytest.warns(RandresWarning, match="omega = 1 has the growth rate 0.03"):
        resolvent_analysis(sp.block_diag([oscillators([0.03], [1]), fast]), omega=3e5, velocity=1.2, modes=1)


@pytest.mark.parametrize("solver", [{"solver": "mumps"}, {"solver": "condensed", "precision": "single"}])
@pytest.mark.parametrize("stacked", [False, True])
def test_a_complex_operator_with_a_real_form_is_searched_in_it(solver, stacked, shifts):
    operator, nodes = grid_operator(20, 3, stacked).tolil(), 400
    first, second = (210, 210 + nodes) if stacked else (630, 631)
    operator[[first, second]] = 0
    operator[np.ix_([first, second], [first, second])] = [[0.05, -0.8], [0.8, 0.05]]
    units = np.repeat([1, 1j, 1], nodes) if stacked else np.tile([1, 1j, 1], nodes)
    problem = Problem(sp.diags(units) @ operator @ sp.diags(1 / units))
    with pytest.warns(RandresWarning, match="the flow is unstable.*omega = 0.8 has the growth rate 0.05,"):
        resolvent_analysis(problem, omega=2, velocity=1.2, modes=1, **solver)
    assert np.angle(shifts[1]) == pytest.approx(0 if "precision" in solver else 0.3)


def test_neutral_waves_raise_no_alarm():
    resolvent_analysis(oscillators(np.zeros(50), np.arange(1, 51) / 10), omega=0.77, modes=1)


@pytest.mark.parametrize("growth", [-0.05, 0.05])
def test_units_that_the_weight_undoes_change_nothing(growth):
    units = 10.0 ** np.tile([0, -9, 18, 0], 100)
    problem = Problem(sp.diags(units) @ shifted_model(growth) @ sp.diags(1 / units), weight=units**-2)
    if growth < 0:
        resolvent_analysis(problem, omega=1.5, modes=1)
    else:
        with pytest.warns(RandresWarning, match="the flow is unstable.*growth rate 0.05"):
            resolvent_analysis(problem, omega=1.5, modes=1)


def test_a_stable_flow_of_enormous_gain_is_not_called_unstable():
    operator = sp.diags([1.5, -1.8, 0.5], [-1, 0, 1], (600, 600))  # its growth rates are below √3 − 1.8
    with pytest.warns(RandresWarning, match="^stability cannot be checked"):
        resolvent_analysis(operator, omega=3, modes=1)


def test_a_search_that_fails_is_said_and_loses_no_gain(monkeypatch):
    def failing(self, scales):
        raise SolveError("no luck")

    monkeypatch.setattr(StabilitySearch, "around", failing)
    with pytest.warns(RandresWarning, match="stability cannot be checked.*no luck"):
        assert len(resolvent_analysis(shifted_model(-0.1), omega=[0, 1])) == 2


def test_a_folder_is_searched_once_for_each_scale(comm, monkeypatch, shared_tmp_path):
    searched, around = [], StabilitySearch.around
    monkeypatch.setattr(StabilitySearch, "around", lambda self, scales: searched.extend(scales) or around(self, scales))
    for omega in ([0, 0.5, 1], 1.5, 100):
        resolvent_analysis(shifted_model(-0.1), omega=omega, output=shared_tmp_path)
    assert sorted({scale for seen in comm.allgather(searched) for scale in seen}) == [1, 50]
    assert len(searched) == len(set(searched))
    stored = json.loads((shared_tmp_path / "stability_kz_0.json").read_text())
    assert (stored["format_version"], stored["scales"], stored["growth_rate"]) == (1, [1, 50], None)


def test_a_finished_folder_that_was_never_searched_is(shared_tmp_path):
    resolvent_analysis(shifted_model(0.05), omega=2, discount_check=False, output=shared_tmp_path)
    for _ in range(2):
        with pytest.warns(RandresWarning, match="the flow is unstable"):
            resolvent_analysis(shifted_model(0.05), omega=2, output=shared_tmp_path)


def test_a_folder_that_an_earlier_search_passed_is_searched_again(comm, shared_tmp_path):
    operator = shifted_model(0.05)
    resolvent_analysis(operator, omega=1, output=shared_tmp_path, discount_check=False)
    if comm.rank == 0:
        found = {"growth_rate": None, "omega": None, "is_certain": False, "obstacle": None}
        passed = {"format_version": 1, "kz": 0.0, "discount": 0.0, "scales": [1.0], **found}
        (shared_tmp_path / "stability_kz_0.json").write_text(json.dumps(passed))
    comm.Barrier()
    with pytest.warns(RandresWarning, match="the flow is unstable"):
        resolvent_analysis(operator, omega=1, output=shared_tmp_path)


@pytest.mark.parametrize(("speed", "damping", "omega"), [(340, 2.0, 1811.5), (1, 0.006, 5.3)])
def test_lightly_damped_waves_are_given_no_discount(speed, damping, omega):
    """x″ + damping x′ = speed² ∇²x on a rectangle, where every growth rate is −damping / 2."""
    along, across = (
        sp.diags([1.0, -2, 1], [-1, 0, 1], (n, n)) * ((n + 1) / size) ** 2 for n, size in ((30, 1), (22, 0.73))
    )
    stiffness, identity = -(speed**2) * sp.kronsum(across, along), sp.identity(660)
    operator = sp.bmat([[None, identity], [-stiffness, -damping * identity]], "csr")
    problem = Problem(operator, weight=sp.block_diag([stiffness, identity], "csr"))
    (point,) = resolvent_analysis(problem, omega=omega, modes=1, discount="auto")
    assert point.discount == 0 and not point.warnings
