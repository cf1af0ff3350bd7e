"""Units that make a complex operator real, and its real factors, against SciPy's SuperLU."""

import numpy as np
import pytest
import scipy.sparse as sp
from solving import assert_solves, factored, grid_operator

from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.solvers.kernels.machine_code import kernels

pytestmark = pytest.mark.parallel


def in_units(units, stacked=False):
    """A real operator on nodes of three variables, which then get these units."""
    diagonal = np.repeat(units, 22**2) if stacked else np.tile(units, 22**2)
    operator = grid_operator(22, 3, stacked)
    operator.data *= 1 + 0.1 * np.random.default_rng(0).standard_normal(operator.nnz)
    return sp.csr_matrix(sp.diags(diagonal) @ operator @ sp.diags(1 / diagonal))


@pytest.mark.parametrize(("units", "stacked"), [([1, 1, 1], False), ([1, 1j, 1], False), ([1, 1, 1j], True)])
def test_real_factors_solve_and_alternate_with_complex_ones(units, stacked):
    operator = in_units(units, stacked)
    with factored(operator, 1.0, name="condensed", precision="single") as solver:
        assert solver.matrix.imaginary_variables.tolist() == np.iscomplex(units).tolist()
        for shift, factor_type in ((1.0, np.float32), (1 + 0.3j, np.complex64), (0.7, np.float32)):
            solver.factor(shift)
            assert_solves(solver, operator, shift, 1e-5)
            assert (solver.backend._fronts._factor_type, solver.refining) == (factor_type, False)


@pytest.mark.parametrize("columns", [1, 11])
def test_real_factors_solve_for_a_real_column_and_for_a_wide_block(columns):
    operator = in_units([1, 1j, 1])
    with factored(operator, 1.0, name="condensed", precision="single") as solver:
        rows = np.arange(solver.matrix.layout.start, solver.matrix.layout.stop)
        block = random_block(rows, columns, (2,))
        block = block.real * np.where(rows % 3 == 1, 1j, 1)[:, None] if columns == 1 else block
        for adjoint in (False, True):
            assert solver.matrix.backward_error(solver.backend.solve(block, adjoint), block, adjoint) < 1e-6


def test_a_real_column_takes_one_pass_each_way_even_after_a_complex_block(monkeypatch):
    with factored(in_units([1, 1, 1]), 1.0, name="condensed", precision="single") as solver:
        block = random_block(np.arange(solver.matrix.layout.start, solver.matrix.layout.stop), 4, (2,))
        solver.solve(block)
        passes = []
        monkeypatch.setitem(kernels("real-single")._functions, "substitute_column", lambda *_: passes.append(1))
        solver.backend.solve(block[:, :1].real + 0j, False)
        assert len(passes) == 2


@pytest.mark.parametrize("place", ["operator", "mass"])
def test_one_pair_of_entries_out_of_line_leaves_the_factors_complex(place):
    operator, size = in_units([1, 1j, 1]), 3 * 22**2
    stray = sp.csr_matrix(([1e-3j, -1e-3j], ([size - 1, size - 4], [size - 4, size - 1])), operator.shape)
    operator, mass = (operator + stray, None) if place == "operator" else (operator, sp.identity(size) + stray)
    with factored(operator, 1.0, mass, name="condensed", precision="single") as solver:
        assert solver.matrix.imaginary_variables is None
        assert solver.backend._fronts._factor_type == np.complex64


def test_new_values_of_the_operator_may_end_its_real_form():
    operator = in_units([1, 1, 1])
    with factored(operator, 1.0, name="condensed", precision="single") as solver:
        layout = solver.matrix.layout
        solver.set_operator((1 + 0.1j) * operator[layout.start : layout.stop])
        solver.factor(1.0)
        assert_solves(solver, (1 + 0.1j) * operator, 1.0, 1e-5)
