"""S = sM − L as a distributed AIJ matrix, whose shift s changes in place."""

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import SparseMap, csr_arrays
from randres_hpc.parallel.runtime.libraries import MPI, PETSc


class Assembled(SparseMap):
    """It has the pattern of `operator` and of `mass`, and no values before `store`. Every method is collective."""

    def __init__(self, operator: sp.csr_matrix, mass: sp.csr_matrix, layout: Layout) -> None:
        self._comm = layout.comm
        # Only the entries on M's pattern change with s. The diagonal joins them, since ILU needs it stored.
        changing = (abs(mass) + diagonal_rows(np.ones(layout.count), layout)).tocsr()
        changing.sum_duplicates()
        self._changing = changing
        self._mass_values = _sampled(mass, changing)
        self._operator_values = _sampled(operator, changing)
        changing.data = np.full(changing.nnz, np.nan)  # no sum cancels a NaN, so all of them stay in the pattern
        pattern = (changing - operator).tocsr()
        super().__init__(pattern, layout, layout)
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def set_operator(self, local: sp.csr_matrix) -> None:
        """New values of L, on the pattern of the first. They take effect with the next `store`."""
        self._operator_values = _sampled(local, self._changing)
        self.matrix.setValuesCSR(*csr_arrays(-local))
        self.matrix.assemble()

    def store(self, shift: complex) -> None:
        self._changing.data = shift * self._mass_values - self._operator_values
        self.matrix.setValuesCSR(*csr_arrays(self._changing))
        self.matrix.assemble()

    def pencil(self) -> list[sp.csr_matrix]:
        """Copies of this rank's rows of L and M, each real if it is so on all ranks. It leaves the shift at 0."""
        self.store(0)
        starts, columns, values = self.matrix.getValuesCSR()
        pencil = []
        for parts in ((values, columns, starts), (-self._mass_values, self._changing.indices, self._changing.indptr)):
            is_complex = self._comm.allreduce(bool(parts[0].imag.any()), op=MPI.LOR)
            entries = -parts[0].astype(complex) if is_complex else -parts[0].real
            pencil.append(sp.csr_matrix((entries, parts[1].copy(), parts[2].copy()), self._changing.shape))
        return pencil


def diagonal_rows(diagonal: np.ndarray, layout: Layout) -> sp.csr_matrix:
    """This rank's rows of a diagonal matrix, with its zeros stored."""
    pattern = (np.arange(layout.start, layout.stop), np.arange(layout.count + 1))
    return sp.csr_matrix((diagonal, *pattern), shape=(layout.count, layout.size))


def _sampled(matrix: sp.csr_matrix, pattern: sp.csr_matrix) -> np.ndarray:
    """The entries of `matrix` at the stored positions of `pattern`."""
    if pattern.nnz == 0:
        return np.zeros(0)
    rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    return np.asarray(matrix[rows, pattern.indices]).ravel()
