"""Find the variables that make a complex L and M real, if they are counted in units of i.

A flow with a spanwise wavenumber and no spanwise velocity is such a case: i k_z joins w to the other variables, and to
nothing else. With D = diag(1, 1, 1, i, 1) at each node, D⁻¹LD is real, so its eigenvalues come in conjugate pairs.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.blocks import summed
from randres_hpc.parallel.linalg.layout import Layout

_ROWS_AT_ONCE = 4096
_WIDEST = 12  # every choice of variables is tried


def imaginary_variables(pencil: Iterable[sp.csr_matrix], layout: Layout, width: int) -> np.ndarray | None:
    """Whether each variable of a node has the unit i, or None if no choice makes these rows real. Collective."""
    pencil = list(pencil)
    if not layout.comm.allreduce(sum(np.iscomplexobj(rows.data) for rows in pencil)):
        return np.zeros(width, bool)
    couplings = sum(_couplings(rows, layout.start, width) for rows in pencil)
    has_real, has_imaginary = summed(layout.comm, np.asarray(couplings)) > 0
    count = 2 ** (width - 1) if width <= _WIDEST else 1
    choices = (2 * np.arange(count)[:, None] >> np.arange(width)) % 2 == 1
    is_mixed = choices[:, :, None] != choices[:, None, :]
    is_real = ~np.where(is_mixed, has_real, has_imaginary).any(axis=(1, 2))
    return choices[is_real.argmax()] if is_real.any() else None


def _couplings(rows: sp.csr_matrix, start: int, width: int) -> np.ndarray:
    """1 where some entry between two variables has a real part, and then the same for an imaginary part."""
    found = np.zeros((2, width * width), np.int64)
    for first in range(0, rows.shape[0], _ROWS_AT_ONCE):
        starts = rows.indptr[first : first + _ROWS_AT_ONCE + 1]
        columns, values = rows.indices[starts[0] : starts[-1]], rows.data[starts[0] : starts[-1]]
        variables = (start + first + np.arange(len(starts) - 1)) % width
        pairs = np.repeat(width * variables, np.diff(starts)) + (columns - columns // width * width)
        found[0, pairs[values.real != 0]] = 1
        found[1, pairs[values.imag != 0]] = 1
    return found.reshape(2, width, width)
