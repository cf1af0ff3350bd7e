"""Products of large sparse matrices with blocks by a kernel, which takes a register of columns for each entry."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import LinearMap, RowMap, linear_map
from randres_hpc.solvers.kernels.machine_code import aligned_zeros, is_loaded, kernels
from randres_hpc.solvers.kernels.processor import processor

KernelRows = tuple[np.ndarray, np.ndarray, np.ndarray, int]
_PAYS_FROM_ENTRIES = 20_000  # on one rank: below it, the call takes as long as SciPy's product


def kernel_rows(rows: sp.csr_matrix, real_type: DTypeLike) -> KernelRows:
    """As kernels take a matrix: row pointers, columns, the values as real numbers, and how many make one entry."""
    parts = 2 if np.iscomplexobj(rows.data) else 1
    values = np.ascontiguousarray(rows.data, np.result_type(real_type, np.complex64) if parts == 2 else real_type)
    return rows.indptr.astype(np.int64), np.ascontiguousarray(rows.indices, np.int32), values.view(real_type), parts


class KernelRowMap(RowMap):
    """It leaves the product to SciPy until a solver has loaded the kernels, so it never makes a run compile them."""

    @property
    def _is_compiled(self) -> bool:
        return self._matrix.nnz >= _PAYS_FROM_ENTRIES and is_loaded("symbolic")

    @cached_property
    def _rows(self) -> KernelRows:
        return kernel_rows(self._matrix, np.finfo(self._value_type).dtype)

    def _new_rows(self, count: int, columns: int) -> np.ndarray:
        if not self._is_compiled:
            return super()._new_rows(count, columns)
        step = processor().vector_bytes // self._value_type.itemsize
        width = -(-columns // step) * step
        return aligned_zeros(count * width, self._value_type).reshape(count, width)

    def _product(self, source: np.ndarray, transposed: bool) -> np.ndarray:
        if not self._is_compiled:
            return super()._product(source, transposed)
        image = self._new_rows(self._matrix.shape[transposed], source.shape[1])
        symbolic = kernels("symbolic")
        multiply = symbolic.multiply_single if self._value_type == np.complex64 else symbolic.multiply_double
        multiply(self._matrix.shape[0], *self._rows, transposed, source.shape[1], source, image)
        return image


def kernel_map(local: sp.csr_matrix | np.ndarray, rows: Layout, columns: Layout) -> LinearMap:
    """`linear_map`, for a matrix that is applied between the solves of an iteration."""
    return linear_map(local, rows, columns, KernelRowMap)
