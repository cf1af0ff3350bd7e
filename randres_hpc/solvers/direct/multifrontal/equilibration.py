"""Equilibration: a rank's rows of S, with the rows and then the columns scaled to a largest entry of 1."""

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.solvers.assembled import diagonal_rows
from randres_hpc.solvers.contract import VALUE_TYPES, Precision
from randres_hpc.solvers.kernels.machine_code import kernels
from randres_hpc.solvers.kernels.sparse_map import kernel_rows
from randres_hpc.solvers.shifted import ShiftedMatrix


class Pattern:
    """The entries of this rank's rows of S, at any shift, in compressed rows that are sorted and hold the diagonal."""

    def __init__(self, matrix: ShiftedMatrix) -> None:
        self.layout = layout = matrix.layout
        diagonal = diagonal_rows(np.ones(layout.count, bool), layout)
        operator, mass = (
            sp.csr_matrix((np.ones(len(columns), bool), columns, starts), diagonal.shape)
            for starts, columns in matrix.pattern()
        )
        union = operator + (mass + diagonal)
        union = operator if union.nnz == operator.nnz and operator.has_canonical_format else union.sorted_indices()
        self.starts, self.columns = union.indptr.astype(np.int64), union.indices.astype(np.int32, copy=False)


class ScaledRows:
    """diag(row_scale) S diag(column_scale) at the present shift, formed from L and M. Creating it is collective."""

    def __init__(self, matrix: ShiftedMatrix, pattern: Pattern) -> None:
        self._layout = layout = matrix.layout
        self._pencil, self._shift = matrix.rows(), matrix.shift
        self._rows = (
            *(layout.count, pattern.starts, pattern.columns),
            *(part for rows in self._pencil for part in kernel_rows(rows, np.float64)),
            *(np.array([self._shift], complex), np.zeros(layout.size, complex)),
        )
        self._starts, self._count = pattern.starts, len(pattern.columns)
        self.row_scale = np.empty(layout.count)
        sizes = np.zeros(layout.size)
        kernels("symbolic").find_scales(*self._rows, self.row_scale, sizes)
        layout.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        self._all_column_scales = 1 / np.where(sizes > 0, sizes, 1)
        self.column_scale = self._all_column_scales[layout.start : layout.stop].copy()

    def values(self, precision: Precision) -> np.ndarray:
        """In the order of the pattern."""
        values = np.empty(self._count, VALUE_TYPES[precision])
        kernels(precision).scaled_entries(*self._rows, self.row_scale, self._all_column_scales, values)
        return values

    def real_values(self, precision: Precision, imaginary_variables: np.ndarray) -> np.ndarray:
        """Those of D⁻¹SD, where D is i for these variables. See `solvers.real_form`."""
        values = self.values(precision)
        if not imaginary_variables.any():
            return values.real.copy()
        is_imaginary = imaginary_variables[np.arange(self._layout.start, self._layout.stop) % len(imaginary_variables)]
        # An imaginary entry is divided by i in such a row, and multiplied by i in any other.
        signs = np.repeat(np.where(is_imaginary, 1, -1).astype(np.int8), np.diff(self._starts))
        return values.real + signs * values.imag

    def diagonal(self) -> np.ndarray:
        if not self._layout.count:
            return np.zeros(0)
        operator, mass = (rows.diagonal(self._layout.start) for rows in self._pencil)
        return (self._shift * mass - operator) * self.row_scale * self.column_scale
