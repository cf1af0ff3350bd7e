"""Eigenvalues and the discount check, against dense and exact eigenvalues."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from dense import as_dense, random_system

from randres_hpc import InputError, Problem, RandresWarning, eigenvalues, read_results, resolvent_analysis
from randres_hpc.case.models import ginzburg_landau
from randres_hpc.solvers.lu import has_single_precision

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::randres_hpc.RandresWarning")]
LEADING = -0.0176886987 - 0.6478202874j  # of the Ginzburg–Landau model, in closed form


def shifted_model(growth, points=400):
    """The model, moved so that its leading eigenvalue has this growth rate."""
    return sp.csr_matrix(ginzburg_landau(points)[0] + (growth - LEADING.real) * sp.identity(points))


@pytest.mark.parametrize("convention", ["minus", "plus"])
@pytest.mark.parametrize("mass", [None, "sparse", "singular"])
def test_nearest_eigenvalues_with_direct_and_adjoint_modes(mass, convention):
    system = random_system(0, 60, mass, response="vector")
    operator, masses = system["operator"].toarray(), as_dense(system["mass"], 60)
    sign = 1 if convention == "plus" else -1
    exact = scipy.linalg.eigvals(operator, masses)
    exact = exact[np.argsort(abs(exact - complex(-1, sign * 0.5)))[:4]]

    spectrum = eigenvalues(Problem(**system), near=(-1, 0.5), modes=4, convention=convention).spectrum
    values = spectrum.growth_rate + sign * 1j * spectrum.omega
    np.testing.assert_allclose(values, exact[np.argsort(-exact.real)], rtol=1e-10)
    x, w = spectrum.direct.T, spectrum.adjoint.T
    np.testing.assert_allclose(operator @ x, masses @ x * values, atol=1e-8)
    np.testing.assert_allclose(operator.conj().T @ w, masses.conj().T @ w * values.conj(), atol=1e-8)
    np.testing.assert_allclose(w.conj().T @ masses @ x, np.eye(4), atol=1e-8)
    np.testing.assert_allclose(system["response_weight"] @ abs(x) ** 2, 1)


def test_the_model_has_its_exact_eigenvalue_once_for_overlapping_shifts(shared_tmp_path):
    eigenvalues(ginzburg_landau()[0], near=[(0, 0.6), (0, 0.7)], modes=2, output=shared_tmp_path)
    spectrum = read_results(shared_tmp_path).spectrum
    assert len(spectrum.omega) == 2
    assert complex(spectrum.growth_rate[0], -spectrum.omega[0]) == pytest.approx(LEADING, abs=3e-6)
    with pytest.raises(InputError, match="eigenvalues of other inputs"):
        resolvent_analysis(shifted_model(-1), omega=1, output=shared_tmp_path)


@pytest.mark.parametrize(("points", "omega"), [(400, 0.6), (400, 0.2), (6000, 0.6)])
def test_a_discount_below_the_growth_rate_is_warned_of(points, omega):
    with pytest.warns(
        RandresWarning, match=r"unstable: .*omega = 0.648 has the growth rate 0.05\d*, above the discount 0.01"
    ):
        resolvent_analysis(shifted_model(0.05, points), omega=omega, discount=0.01)


def test_an_instability_too_ill_conditioned_to_find_is_still_not_passed_in_silence():
    operator = sp.diags([1.5, -1.7, 0.5], [-1, 0, 1], (80, 80))  # its largest eigenvalue is near √3 − 1.7
    with pytest.warns(RandresWarning, match="unstable"):
        resolvent_analysis(operator, omega=0, modes=1)


@pytest.mark.skipif(not has_single_precision(), reason="this PETSc has no single-precision factors")
def test_single_precision_factors_find_the_instability_too():
    with pytest.warns(RandresWarning, match="growth rate 0.05"):
        resolvent_analysis(shifted_model(0.05), omega=0.6, precision="single")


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
