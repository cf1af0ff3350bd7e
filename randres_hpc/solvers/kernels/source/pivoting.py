"""Dense LU with partial pivoting of a panel's diagonal block, and triangular solves with its factors.

An explicit inverse would be simpler to apply, but its backward error grows with the panel's condition: on a jet at a
low Mach number, it is forty times as large.
"""

from randres_hpc.solvers.kernels.source.pointers import Indices, Solutions, Values, at, kernel
from randres_hpc.solvers.kernels.source.runs import subtract_multiple
from randres_hpc.solvers.kernels.source.tiles import TILE_ROWS, solve_tile


@kernel
def factor_pivots(size: int, a: Values, step: int, rows: Indices) -> None:
    """Overwrite the row-major A, whose rows are `step` apart, with L and U of A[rows]. U's diagonal is stored inverted.

    A singular A leaves NaN. Each row needs padding after it, since `subtract_multiple` writes whole registers.
    """
    for k in range(size):
        rows[k] = k
    for k in range(size):
        best, largest = k, -1.0
        for i in range(k, size):
            magnitude = abs(a[i * step + k].real) + abs(a[i * step + k].imag)
            if magnitude > largest:
                best, largest = i, magnitude
        if best != k:
            rows[k], rows[best] = rows[best], rows[k]
            for j in range(size):
                a[k * step + j], a[best * step + j] = a[best * step + j], a[k * step + j]
        pivot = at(a, k * step + k)
        real, imaginary = pivot[0].real / largest, pivot[0].imag / largest  # so that |pivot|² cannot overflow
        square = (real * real + imaginary * imaginary) * largest
        pivot[0] = pivot[0].conjugate() * (1 / largest) * (1 / square)
        for i in range(1, size - k):
            pivot[i * step] *= pivot[0]
        for i in range(1, size - k):
            subtract_multiple(at(pivot, i * step + 1), at(pivot, i * step), at(pivot, 1), size - k - 1)


@kernel
def solve_pivots(size: int, factors: Values, block: Solutions, width: int, transposed: bool) -> None:
    """Solve with L U, or with its transpose, for `size` consecutive rows of one group of columns."""
    row_step, column_step = (1, size) if transposed else (size, 1)
    for sign in (1, -1):  # forward substitution, then back substitution as the same with all strides negated
        corner = factors if sign > 0 else at(factors, size * size - 1)
        first_row = block if sign > 0 else at(block, (size - 1) * width)
        for done in range(0, size, TILE_ROWS):
            height = min(TILE_ROWS, size - done)
            tile = (at(corner, sign * done * row_step), sign * row_step, sign * column_step, height, done)
            is_unit = (sign > 0) != transposed
            solve_tile(tile, first_row, sign * width, is_unit, width)
