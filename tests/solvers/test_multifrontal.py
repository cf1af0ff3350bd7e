"""Elimination by dense fronts, against SciPy's SuperLU, a dense SVD and MUMPS."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from dense import assert_matches, dense_resolvent, random_sparse, stable_operator
from solving import assert_solves, factored, grid_operator

from randres_hpc import Problem, RandresWarning, eigenvalues, resolvent_analysis
from randres_hpc.analysis.resolvent.ordered import OrderedResolvent
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.solvers.direct.multifrontal import graph
from randres_hpc.solvers.direct.multifrontal.backend import Multifrontal

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("error::randres_hpc.RandresWarning")]
UNREFINED_ERROR = {"single": 1e-5, "double": 1e-13}


def random_grid(rng, side=10, width=3):
    operator = grid_operator(side, width).astype(complex)
    operator.data *= 1 + 0.2 * rng.standard_normal(operator.nnz) + 0.2j * rng.standard_normal(operator.nnz)
    return operator - sp.identity(operator.shape[0])


def saddle_point(rng):
    """Two velocities on the edges of a staggered grid, and a pressure with neither a diagonal nor a mass."""
    side = int(rng.integers(12, 15))
    across, same = sp.diags([-1.0, 1.0], [0, 1], (side, side)), sp.identity(side)
    divergence = sp.hstack([sp.kron(across, same), sp.kron(same, across)])
    momentum = sp.block_diag([random_grid(rng, side, 1), random_grid(rng, side, 1)])
    operator = sp.bmat([[momentum, divergence.T], [divergence, None]])
    return {"operator": operator, "mass": 1.0 * (np.arange(operator.shape[0]) < momentum.shape[0])}


def bordered(rng):
    """A dense row and column that hold the mean to zero."""
    operator = random_grid(rng, 20, 1)
    border = sp.csr_matrix(rng.uniform(0.5, 1, (1, 400)))
    return {"operator": sp.bmat([[operator, border.T], [border, None]]), "mass": np.append(np.ones(400), 0)}


def shuffled(rng):
    system = saddle_point(rng) if rng.integers(2) else {"operator": random_grid(rng), "mass": np.ones(300)}
    order = rng.permutation(len(system["mass"]))
    return {"operator": system["operator"].tocsr()[order][:, order], "mass": system["mass"][order]}


def scaled_rows(rng):
    scale = 10 ** rng.uniform(-5, 5, 300)
    return {"operator": sp.diags(scale) @ random_grid(rng), "mass": scale}


def disconnected(rng):
    parts = [random_grid(rng, 9, 2), stable_operator(rng, 70), sp.diags(-1 - rng.random(50)), random_grid(rng, 6, 1)]
    return {"operator": sp.block_diag(parts)}


def mixed_nodes(rng):
    """Nodes of one to seven unknowns."""
    node = np.repeat(np.arange(81), rng.integers(1, 8, 81))
    pattern = (grid_operator(9, 1)[node][:, node] != 0).multiply(random_sparse(rng, len(node), len(node), 1))
    return {"operator": pattern - sp.diags(abs(pattern) @ np.ones(len(node)) / 2)}


def with_mass_and_masks(rng):
    mass = sp.identity(432) + 0.05 * abs(grid_operator(12, 3)) * (1 + 0.1j * rng.integers(2))
    weights = {f"{side}_weight": 10 ** rng.uniform(-1, 1, 432) for side in ("forcing", "response")}
    masks = {f"{side}_map": 1.0 * (rng.random(432) < 0.8) for side in ("forcing", "response")}
    return {"operator": random_grid(rng, 12), "mass": mass, **weights, **masks}


def no_pattern(rng):
    return {"operator": stable_operator(rng, 300)}


def one_front(rng):
    return {"operator": random_sparse(rng, 4, 4, 1) - 5 * sp.identity(4)}


KINDS = [
    saddle_point,
    bordered,
    shuffled,
    scaled_rows,
    disconnected,
    mixed_nodes,
    with_mass_and_masks,
    no_pattern,
    one_front,
]


@pytest.mark.parametrize(("seed", "precision"), [(0, "single"), (1, "single"), (2, "double")])
@pytest.mark.parametrize("kind", KINDS)
def test_random_patterns_give_the_gains_of_mumps_and_of_a_dense_svd(kind, seed, precision):
    system = kind(np.random.default_rng(seed))
    problem = Problem(**system, fixed_rows="keep")  # a disconnected unknown is physical here
    settings = {"omega": 0.7, "discount": 0.1, "discount_check": False}
    (point,) = resolvent_analysis(problem, solver="condensed", precision=precision, **settings)
    (other,) = resolvent_analysis(problem, solver="mumps", precision="double", **settings)
    assert (point.metadata["solver"], point.metadata["precision"]) == ("condensed", precision)
    assert point.converged.all()
    np.testing.assert_allclose(point.gain, other.gain, rtol=1e-6)
    assert_matches(point, dense_resolvent(system, 0.7, 0.1), gain_error=1e-6, mode_error=3e-2)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(("side", "width", "stacked"), [(70, 1, False), (40, 5, False), (30, 7, True)])
def test_the_factors_alone_solve_both_ways_with_any_number_of_columns(side, width, stacked, precision, comm):
    operator = grid_operator(side, width, stacked)
    with factored(operator, name="condensed", precision=precision) as solver:
        assert (solver.backend._partition.shared.size > 0) == (comm.size > 1)
        layout = solver.matrix.layout
        for columns in (1, 2, 3, 4, 5, 11):
            block = (
                random_block(np.arange(layout.start, layout.stop), columns, (2,)) * 1e20 ** np.arange(columns) / 1e100
            )
            for adjoint in (False, True):
                error = solver.matrix.backward_error(solver.backend.solve(block, adjoint), block, adjoint)
                assert error < UNREFINED_ERROR[precision] / 10
        assert_solves(solver, operator, 0.3j, error=UNREFINED_ERROR[precision])
        assert (solver.name, solver.backend.precision, solver.refining) == ("condensed", precision, False)


def test_uncoupled_variables_are_not_filled_in():
    operators = grid_operator(23, 5), grid_operator(23, 5, alone=3)
    with factored(operators[0], name="condensed") as coupled, factored(operators[1], name="condensed") as apart:
        assert apart.backend.flops < 0.7 * coupled.backend.flops


def test_one_analysis_serves_a_sweep_whose_iterations_stay_in_single_precision(monkeypatch):
    analyses, value_types = [], set()
    analyse, apply = Multifrontal.__init__, OrderedResolvent.apply
    monkeypatch.setattr(Multifrontal, "__init__", lambda *given: analyses.append(analyse(*given)))
    monkeypatch.setattr(OrderedResolvent, "apply", lambda self, x: value_types.add(x.dtype) or apply(self, x))
    system = with_mass_and_masks(np.random.default_rng(3))
    for point in resolvent_analysis(
        Problem(**system), omega=[0, 1, 2], solver="condensed", precision="single", groups=1
    ):
        np.testing.assert_allclose(point.gain, dense_resolvent(system, point.omega).gain[:3], rtol=1e-6)
    assert (len(analyses), value_types) == (1, {np.dtype(np.complex64)})


@pytest.mark.parametrize("ratio", [1e2, 1e4])
def test_small_gains_survive_beside_a_large_one(ratio):
    operator = grid_operator(20, 1)
    leading = max(np.linalg.eigvals(operator.toarray()).real)
    operator = operator - (leading + 0.1 / ratio) * sp.identity(400)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the factors are in double")
        (point,) = resolvent_analysis(operator, omega=0, solver="condensed", precision="single", discount_check=False)
    assert point.gain[0] > ratio * point.gain[2]
    assert point.converged.all()
    np.testing.assert_allclose(point.gain, dense_resolvent({"operator": operator}, 0).gain[:3], rtol=1e-6)


def test_an_iteration_steered_by_coarse_factors_still_ends_on_the_true_gains(monkeypatch):
    solve = Multifrontal.solve_in_order

    def coarse(self, block, adjoint, before, after):
        return solve(self, block, adjoint, before, after * (1 + 3e-3 * np.sin(self.unknowns)))

    monkeypatch.setattr(Multifrontal, "solve_in_order", coarse)
    system = {"operator": random_grid(np.random.default_rng(0), 12)}
    (point,) = resolvent_analysis(Problem(**system), omega=1, solver="condensed", precision="single")
    assert point.converged.all()
    np.testing.assert_allclose(point.gain, dense_resolvent(system, 1).gain[:3], rtol=1e-6)


@pytest.mark.parametrize("fault", [np.nan, 0.0, 1.0], ids=["not finite", "zero", "another matrix"])
def test_factors_that_fail_their_first_check_leave_nothing_in_the_gains(monkeypatch, fault):
    """With another matrix the iteration ends on unit vectors, which are singular vectors of small gains here."""
    operator = sp.block_diag([-50 * sp.identity(20), random_grid(np.random.default_rng(0), 12)], "csr")
    operator.setdiag(-50.0 - np.arange(20))
    substitute = Multifrontal._substitute

    def spoilt(self, groups, columns, transposed):
        substitute(self, groups, columns, transposed)
        if self.precision == "single":
            groups[:, : len(self.unknowns)] *= (
                np.where(self.matrix.nodes.as_given(self.unknowns) < 20, 1e4, 1)[:, None] * fault
            )

    monkeypatch.setattr(Multifrontal, "_substitute", spoilt)
    problem = Problem(operator, fixed_rows="keep")
    with pytest.warns(RandresWarning, match="the factors are in double"):
        (point,) = resolvent_analysis(problem, omega=1, solver="condensed", precision="single", discount_check=False)
    np.testing.assert_allclose(point.gain, dense_resolvent({"operator": operator}, 1).gain[:3], rtol=1e-6)


@pytest.mark.parametrize("precision", ["auto", "single"])
@pytest.mark.parametrize("diagonal", [0, 1e-13])
def test_mumps_takes_over_where_no_front_has_pivots_and_says_so(diagonal, precision):
    # A cyclic shift: every proper principal block is singular, or as good as.
    operator = sp.csr_matrix(np.roll(np.diag(1 + np.arange(300) / 30), 1, axis=0)) + diagonal * sp.identity(300)
    with pytest.warns(RandresWarning) as caught:
        (point,) = resolvent_analysis(operator, omega=0, solver="condensed", precision=precision, discount_check=False)
    assert any("mumps took over from condensed" in str(warning.message) for warning in caught)
    assert point.metadata["solver"] == "mumps"
    np.testing.assert_allclose(point.gain, 1 / (1 + np.arange(3) / 30), rtol=1e-6)


def test_a_singular_point_does_not_cost_the_next_ones_their_solver():
    with pytest.warns(RandresWarning, match="singular"):
        (point,) = resolvent_analysis(sp.diags(-np.arange(30.0)), omega=[0, 1], solver="condensed", groups=1)
    assert point.metadata["solver"] == "condensed"


@pytest.mark.parametrize("precision", ["single", "double"])
def test_eigenvalues(precision):
    operator = random_grid(np.random.default_rng(0))
    spectrum = eigenvalues(operator, near=(0, 0), solver="condensed", precision=precision).spectrum
    exact = sorted(np.linalg.eigvals(operator.toarray()), key=abs)[:3]
    np.testing.assert_allclose(
        np.sort_complex(spectrum.growth_rate - 1j * spectrum.omega), np.sort_complex(exact), rtol=1e-8
    )


def test_variables_with_narrow_stencils_are_ordered_apart(monkeypatch):
    across = sp.diags([-0.2, 0.2], [-1, 1], (30, 30))
    mixed_derivative = sp.kron(sp.kron(across, across), sp.coo_matrix(([1.0, 1.0], ([1, 2], [2, 1])), (5, 5)))
    operator = sp.csr_matrix(grid_operator(30, 5) + mixed_derivative)
    with monkeypatch.context() as patch:
        patch.setattr(graph, "_reach", lambda _, width: np.ones(width, int))
        with factored(operator, name="condensed") as solver:
            by_nodes = solver.backend.factor_entries
    with factored(operator, name="condensed") as solver:
        assert solver.backend.ordering == "METIS on parts of nodes of 5"
        assert solver.backend.factor_entries < 0.95 * by_nodes
        assert_solves(solver, operator, 0.3j)
