"""The curve between the points of a sweep, against dense singular values."""

import numpy as np
import pytest

from randres_hpc import InputError, RandresWarning, resolvent_analysis


def dense(operator, omega):
    shifted = -1j * omega[:, None, None] * np.eye(len(operator)) - operator
    return 1 / np.linalg.svd(shifted, compute_uv=False)[:, -1]


@pytest.mark.parametrize(("seed", "coupling", "convention"), [(0, 0, "minus"), (1, 0.02, "plus"), (2, 0.3, "minus")])
def test_an_adaptive_curve_is_within_twice_its_tolerance_among_narrow_resonances(seed, coupling, convention):
    random = np.random.default_rng(seed)
    poles = -(10 ** random.uniform(-3, -0.5, 6)) + 1j * random.uniform(-1, 1, 6)
    operator = np.diag(poles) + coupling * np.triu(random.normal(size=(6, 6)), 1)
    results = resolvent_analysis(operator, omega=[-1, 1], adaptive=0.01, convention=convention, discount_check=False)
    near_poles = (-poles.imag[:, None] + poles.real[:, None] * np.linspace(-3, 3, 25)).ravel()
    omega = np.append(np.linspace(-1, 1, 2001), near_poles.clip(-1, 1))
    true = dense(operator, omega)
    assert results.gain_curve(omega * (1 if convention == "minus" else -1)) == pytest.approx(true, rel=0.02)
    assert results.gain.max() == pytest.approx(true.max(), rel=0.01)
    assert len(results) < 90


def test_an_even_sweep_has_the_kink_where_two_modes_cross():
    operator = np.diag([-0.3 + 0.5j, -0.3 - 0.61j, -9])
    results, omega = resolvent_analysis(operator, omega=np.linspace(-1, 1, 11)), np.linspace(-1, 1, 401)
    assert results.gain_curve(omega) == pytest.approx(dense(operator, omega), rel=0.004)
    assert abs(np.interp(omega, results.omega, results.gain[:, 0]) / dense(operator, omega) - 1).max() > 0.05


def test_it_warns_between_distant_points_and_refuses_to_extrapolate():
    results = resolvent_analysis(np.array([[-0.01 - 0.4j, 30], [0, -0.02 - 0.6j]]), omega=[-1, 0, 1], modes=1)
    assert results.gain_curve(0) == pytest.approx(results.gain[1, 0], rel=1e-12)
    with pytest.warns(RandresWarning, match="too far apart to show the gain curve between omega = 0 and 1"):
        results.gain_curve(0.5)
    with pytest.raises(InputError, match="known only from omega = -1 to 1"):
        results.gain_curve([0, 2])


def test_the_plot_draws_that_curve_and_marks_only_the_points():
    operator = np.diag([-0.3 + 0.5j, -0.3 - 0.61j])
    line = resolvent_analysis(operator, omega=np.linspace(-1, 1, 11), modes=2).plot_gains().axes[0].lines[0]
    omega, gain = line.get_xydata().T
    assert len(omega) > 100
    assert gain == pytest.approx(dense(operator, omega), rel=0.004)
    assert omega[line.get_markevery()] == pytest.approx(np.linspace(-1, 1, 11))


def test_equal_sharp_peaks_take_few_points_each():
    poles = -1 + 1j * np.array([1810.5, 2585.7, 3106.6, 3510.7, 3620, 4500, 5000])
    results = resolvent_analysis(np.diag(poles.conj()), omega=[1000, 4200], adaptive=0.01, discount_check=False)
    assert results.gain_curve(poles.imag[:5]) == pytest.approx(1, rel=1e-3)
    assert len(results) < 80


@pytest.mark.parametrize("seed", [179, 211, 239])
def test_the_dip_where_two_gains_come_close_and_part_again_is_followed(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 9))
    poles = np.append(-(10 ** random.uniform(-3.5, -0.5, size)) + 1j * random.uniform(-1, 1, size), [-3, -4])
    operator = np.diag(poles) + [0, 0.02, 0.3][seed % 3] * np.triu(random.normal(size=(size + 2, size + 2)), 1)
    results = resolvent_analysis(operator, omega=[-1, 1], adaptive=0.01, discount_check=False)
    omega = np.linspace(-1, 1, 1001)
    assert results.gain_curve(omega) == pytest.approx(dense(operator, omega), rel=0.02)
