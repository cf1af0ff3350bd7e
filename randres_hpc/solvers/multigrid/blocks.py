"""A rank's sparse matrix of small dense blocks."""

import numpy as np
import scipy.sparse as sp

from randres_hpc.solvers.contract import VALUE_TYPES, Precision
from randres_hpc.solvers.kernels.machine_code import Kernels, aligned_zeros, kernels

_SPARE_ENTRIES = 8  # the kernels load whole registers


def block_kernels(precision: Precision) -> Kernels:
    return kernels(f"blocks-{precision}")


def new_blocks(count: int, width: int, precision: Precision) -> np.ndarray:
    """Zeros [block, column, row], which take no memory until they are filled."""
    entries = aligned_zeros(count * width**2 + _SPARE_ENTRIES, VALUE_TYPES[precision])
    return entries[:-_SPARE_ENTRIES].reshape(count, width, width)


class BlockMatrix:
    """Compressed rows of blocks [block, column, row]. The vectors that it works on are [column, node, variable]."""

    def __init__(self, pattern: sp.csr_matrix, width: int, precision: Precision) -> None:
        self.starts, self.indices = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32)
        self.shape, self.width, self.precision = pattern.shape, width, precision
        self.blocks = new_blocks(len(self.indices), width, precision)
        self.kernels = block_kernels(precision)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.starts, self.indices, self.blocks

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in self.arrays)

    def row_numbers(self) -> np.ndarray:
        """The row of each block."""
        return np.repeat(np.arange(self.shape[0], dtype=np.int32), np.diff(self.starts))

    def subtract(self, source: np.ndarray, target: np.ndarray, transposed: bool, backwards: bool = False) -> None:
        """target −= A source, or Aᵀ source."""
        vectors = source, source[0].size, target, target[0].size
        self.kernels.subtract_product(
            self.shape[0], self.width, *self.arrays, transposed, backwards, len(source), *vectors
        )
