"""A sparse matrix in compressed rows, or its transpose, times a row-major block whose rows fill whole registers.

The matrix's values are given as real numbers, `parts` for each entry: 1 if it is real, and 2 if it is complex.
"""

from typing import Any

import numba
from numba.core import cgutils

from randres_hpc.solvers.kernels.source.pointers import (
    INT64,
    Complexes,
    Doubles,
    Floats,
    Indices,
    Offsets,
    SingleComplexes,
    at,
    instructions,
    kernel,
)
from randres_hpc.solvers.kernels.source.runs import lanes_of
from randres_hpc.solvers.kernels.source.vectors import Vectors, flush_denormals, restore_denormals


def multiply_double(
    rows: int,
    starts: Offsets,
    columns: Indices,
    values: Doubles,
    parts: int,
    transposed: int,
    width: int,
    block: Complexes,
    image: Complexes,
) -> None:
    _multiply(rows, starts, columns, values, parts, transposed, width, block, image)


def multiply_single(
    rows: int,
    starts: Offsets,
    columns: Indices,
    values: Floats,
    parts: int,
    transposed: int,
    width: int,
    block: SingleComplexes,
    image: SingleComplexes,
) -> None:
    _multiply(rows, starts, columns, values, parts, transposed, width, block, image)


@kernel
def _multiply(
    rows: int,
    starts: Offsets,
    columns: Indices,
    values: Any,
    parts: int,
    transposed: int,
    width: int,
    block: Any,
    image: Any,
) -> None:
    """Add the product to `image`."""
    mode = flush_denormals()
    for row in range(rows):
        entries = at(values, parts * starts[row]), at(columns, starts[row]), starts[row + 1] - starts[row]
        for first in range(0, width, lanes_of(block) // 2):
            own = row * width + first
            if transposed and parts == 1:
                _scatter_real(*entries, at(block, own), at(image, first), width)
            elif transposed:
                _scatter_complex(*entries, at(block, own), at(image, first), width)
            elif parts == 1:
                _gather_real(*entries, at(image, own), at(block, first), width)
            else:
                _gather_complex(*entries, at(image, own), at(block, first), width)
    restore_denormals(mode)


def _row_product(parts: int, gathers: bool) -> Any:
    @instructions
    def product(_: Any, values: Any, columns: Any, count: Any, own: Any, others: Any, width: Any) -> Any:
        """own += Σ values · others[columns] if it gathers, and else others[columns] += values · own, for a register."""

        def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
            values, columns, count, own, others, width = given
            vectors = Vectors(builder, signature.args[3])

            def times_i(value: Any) -> Any:
                return builder.fmul(vectors.swapped(value), vectors.pairs(-1.0, 1.0))

            sums = [vectors.new_sum() for _ in range(parts)]
            own_value = vectors.load(own)
            sources = own_value, times_i(own_value)
            with cgutils.for_range(builder, count) as step:
                column = builder.zext(builder.load(vectors.address(columns, step.index)), INT64)
                other = vectors.address(others, vectors.times(column, width))
                value = vectors.load(other)
                for part in range(parts):
                    entry = vectors.repeated(
                        builder.load(vectors.address(values, vectors.times(step.index, parts), part))
                    )
                    if gathers:
                        vectors.accumulate(sums[part], entry, value)
                    else:
                        value = vectors.multiply_add(entry, sources[part], value)
                if not gathers:
                    vectors.store(value, other)
            if gathers:
                total = builder.fadd(own_value, builder.load(sums[0]))
                vectors.store(builder.fadd(total, times_i(builder.load(sums[1]))) if parts == 2 else total, own)

        return numba.void(values, columns, numba.int64, own, others, numba.int64), emit

    return product


_gather_real, _gather_complex = _row_product(1, gathers=True), _row_product(2, gathers=True)
_scatter_real, _scatter_complex = _row_product(1, gathers=False), _row_product(2, gathers=False)
