"""Matrices in compressed rows of small dense blocks: products, incomplete LU, and the Galerkin product.

A block of vectors is stored [column, node, variable]. `slots` is room for one number for each node.
"""

from typing import Any

from randres_hpc.solvers.kernels.source.block_products import MOST_COLUMNS, less_block, less_row, less_transposed_row
from randres_hpc.solvers.kernels.source.pointers import Indices, Offsets, Values, at, kernel
from randres_hpc.solvers.kernels.source.vectors import flush_denormals, restore_denormals

_ENTRIES_AHEAD = 512
_LEAST_PIVOT = 1e-6  # in rows of size 1


def subtract_product(
    rows: int,
    width: int,
    starts: Offsets,
    indices: Indices,
    blocks: Values,
    transposed: int,
    backwards: int,
    columns: int,
    source: Values,
    source_step: int,
    target: Values,
    target_step: int,
) -> None:
    """target −= A source, or Aᵀ source, row after row. If they are one array, that solves with a triangular I + A."""
    mode = flush_denormals()
    ahead = -_ENTRIES_AHEAD if backwards else _ENTRIES_AHEAD
    for turn in range(rows):
        row = rows - 1 - turn if backwards else turn
        first, count = starts[row], starts[row + 1] - starts[row]
        own, entries = at(indices, first), at(blocks, first * width * width)
        for column in range(0, columns, MOST_COLUMNS):
            shape = width, min(MOST_COLUMNS, columns - column), source_step, target_step, ahead
            given, found = at(source, column * source_step), at(target, column * target_step)
            if transposed:
                less_transposed_row(shape, count, own, entries, at(given, row * width), found)
            else:
                less_row(shape, count, own, entries, given, at(found, row * width))
    restore_denormals(mode)


def factor_incompletely(
    rows: int,
    width: int,
    sources: Indices,
    own: int,
    blocks: Values,
    borrowed: Values,
    lower_starts: Offsets,
    lower_indices: Indices,
    lower: Values,
    pivots: Values,
    upper_starts: Offsets,
    upper_indices: Indices,
    upper: Values,
    slots: Indices,
    work: Values,
) -> None:
    """Block ILU(0): A ≈ (I + lower) D (I + upper), with pivots = −D⁻¹. Rows are sorted, and `work` is room for one.

    Block k of A is number sources[k] among the `own` blocks and then the borrowed ones. `slots` is −1.
    """
    mode, area = flush_denormals(), width * width
    for row in range(rows):
        low, high = lower_starts[row], upper_starts[row]
        before, after = lower_starts[row + 1] - low, upper_starts[row + 1] - high
        for k in range(before + 1 + after):
            source, target = sources[low + row + high + k], at(work, k * area)
            given = at(blocks, source * area) if source < own else at(borrowed, (source - own) * area)
            for entry in range(area):
                target[entry] = given[entry]
        for k in range(before):
            slots[lower_indices[low + k]] = k
        for k in range(after):
            slots[upper_indices[high + k]] = before + 1 + k
        slots[row] = before
        for k in range(before):
            earlier, left = lower_indices[low + k], at(work, k * area)
            for other in range(upper_starts[earlier], upper_starts[earlier + 1]):
                if slots[upper_indices[other]] >= 0:
                    _less(width, left, at(upper, other * area), at(work, slots[upper_indices[other]] * area))
            _negated_product(width, left, at(pivots, earlier * area), at(lower, (low + k) * area))
            slots[earlier] = -1
        _invert_negated(width, at(work, before * area), at(pivots, row * area))
        slots[row] = -1
        for k in range(after):
            _negated_product(
                width, at(pivots, row * area), at(work, (before + 1 + k) * area), at(upper, (high + k) * area)
            )
            slots[upper_indices[high + k]] = -1
    restore_denormals(mode)


def triple_product(
    rows: int,
    width: int,
    left_starts: Offsets,
    left_indices: Indices,
    left: Values,
    starts: Offsets,
    indices: Indices,
    blocks: Values,
    right_starts: Offsets,
    right_indices: Indices,
    right: Values,
    result_starts: Offsets,
    result_indices: Indices,
    result: Values,
    slots: Indices,
    work: Values,
) -> None:
    """result += left A right, on a pattern that has room for it."""
    mode, area = flush_denormals(), width * width
    for row in range(rows):
        for k in range(result_starts[row], result_starts[row + 1]):
            slots[result_indices[k]] = k - result_starts[row]
        sums = at(result, result_starts[row] * area)
        for i in range(left_starts[row], left_starts[row + 1]):
            for j in range(starts[left_indices[i]], starts[left_indices[i] + 1]):
                _negated_product(width, at(left, i * area), at(blocks, j * area), work)
                for k in range(right_starts[indices[j]], right_starts[indices[j] + 1]):
                    _less(width, work, at(right, k * area), at(sums, slots[right_indices[k]] * area))
    restore_denormals(mode)


@kernel
def _less(width: int, left: Values, right: Values, target: Values) -> None:
    less_block(width, left, right, target)


@kernel
def _negated_product(width: int, left: Values, right: Values, target: Values) -> None:
    for k in range(width * width):
        target[k] = 0
    _less(width, left, right, target)


@kernel
def _invert_negated(width: int, block: Values, result: Values) -> None:
    """result = −block⁻¹, by Gauss–Jordan elimination of columns with pivoting. It overwrites the block."""
    for k in range(width * width):
        result[k] = -1 if k % (width + 1) == 0 else 0
    for step in range(width):
        best = step
        for column in range(step + 1, width):
            if _size(block[column * width + step]) > _size(block[best * width + step]):
                best = column
        pivot = block[best * width + step] + 0j
        pivot = pivot if _size(pivot) > _LEAST_PIVOT**2 else _LEAST_PIVOT + 0j
        inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
        for matrix in (block, result):
            for row in range(width):
                chosen = matrix[best * width + row] * inverse
                matrix[best * width + row] = matrix[step * width + row]
                matrix[step * width + row] = chosen
        for column in range(width):
            factor = block[column * width + step]
            if column != step:
                for matrix in (block, result):
                    for row in range(width):
                        matrix[column * width + row] -= factor * matrix[step * width + row]


@kernel
def _size(value: Any) -> float:
    return float(abs(value.real) + abs(value.imag))
