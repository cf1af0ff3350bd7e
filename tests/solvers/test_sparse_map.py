import numpy as np
import pytest
import scipy.sparse as sp

from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.solvers.kernels.machine_code import kernels
from randres_hpc.solvers.kernels.sparse_map import KernelRowMap


@pytest.mark.parallel
@pytest.mark.parametrize("columns", [1, 3, 8, 19])
@pytest.mark.parametrize("value_type", [np.float32, np.float64, np.complex128])
def test_products_with_a_rectangular_matrix_and_its_adjoint_are_the_dense_ones(comm, value_type, columns):
    generator = np.random.default_rng(columns)

    def drawn(*shape):
        return generator.standard_normal((*shape, 2)).view(complex)[..., 0]

    dense = drawn(700, 500) * (generator.random((700, 500)) < 0.3)
    dense = (dense if value_type is np.complex128 else dense.real).astype(value_type)
    dense[[0, 350, -1]] = 0
    rows, unknowns = Layout.even(comm, 700), Layout.even(comm, 500)
    kernels("symbolic")
    product = KernelRowMap(sp.csr_matrix(dense[rows.start : rows.stop]), unknowns)
    assert product._is_compiled
    for matrix, source, target, adjoint in ((dense, unknowns, rows, False), (dense.conj().T, rows, unknowns, True)):
        block = drawn(source.size, columns)
        image = product.apply(block[source.start : source.stop], adjoint)
        assert image.flags.f_contiguous
        expected = (matrix @ block)[target.start : target.stop]
        np.testing.assert_allclose(image, expected, atol=500 * np.finfo(value_type).eps)
