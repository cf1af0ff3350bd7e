"""`substitution` for real factors and one real column, with registers along the factors' rows and not across a block.

The column is every second number of `column`, so that it may be either part of a complex one. A row of a panel is read
in whole registers, so the factors must be followed by a panel's width of finite numbers.
"""

from collections.abc import Iterator
from typing import Any

import numba
from numba.core import cgutils

from randres_hpc.solvers.kernels.processor import PANEL
from randres_hpc.solvers.kernels.source.pivoting import solve_pivots
from randres_hpc.solvers.kernels.source.pointers import INT64, Indices, Offsets, Values, at, call, instructions, kernel
from randres_hpc.solvers.kernels.source.runs import fetch, lanes_of
from randres_hpc.solvers.kernels.source.substitution import AHEAD, ROWS_AT_ONCE, behind
from randres_hpc.solvers.kernels.source.vectors import Vectors, flush_denormals, restore_denormals

_LINE = 16  # numbers in a cache line


def substitute_column(
    panels: int,
    panel_pivots: Offsets,
    panel_rest: Offsets,
    panel_members: Offsets,
    members: Indices,
    lower_start: Offsets,
    upper_start: Offsets,
    lower: Values,
    upper: Values,
    column: Values,
    spare: Values,
    exchanges: Indices,
    upwards: int,
    transposed: int,
) -> None:
    """One pass, in place. `spare` has a register of zeros for each row of a panel, and then a panel's width more."""
    mode = flush_denormals()
    packed = at(spare, PANEL * lanes_of(spare))
    for step in range(panels):
        panel = step if upwards else panels - 1 - step
        count, rest, first = panel_pivots[panel], panel_rest[panel], members[panel_members[panel]]
        own, others = at(column, 2 * first), at(members, panel_members[panel] + count)
        factors = at(lower, lower_start[panel])
        matrix = at(upper, upper_start[panel]) if upwards == transposed else at(factors, count * count)
        if not upwards:
            _collect(matrix, rest, count, column, others, packed)
            for k in range(count):
                own[2 * k] -= packed[k]
        if upwards != transposed:
            fetch(at(factors, AHEAD) if upwards else behind(at(factors, count * count)), count * count)
            _solve_own(count, factors, at(exchanges, first), own, spare, transposed != 0)
        if upwards:
            for k in range(PANEL):
                packed[k] = own[2 * k] if k < count else 0
            _subtract_products(matrix, rest, count, packed, column, others, at(matrix, AHEAD))
    restore_denormals(mode)


@kernel
def _solve_own(count: int, factors: Values, exchanges: Indices, own: Values, spare: Values, transposed: bool) -> None:
    """As the first column of a narrow block."""
    width = lanes_of(spare) // 2
    for k in range(count):
        spare[k * width] = own[2 * (k if transposed else exchanges[k])]
    solve_pivots(count, factors, spare, width, transposed)
    for k in range(count):
        own[2 * (exchanges[k] if transposed else k)] = spare[k * width]


@kernel
def _collect(matrix: Values, rows: int, count: int, column: Values, sources: Indices, total: Values) -> None:
    """total = matrixᵀ · column[sources], towards lower addresses as the pass down goes."""
    for k in range(PANEL):
        total[k] = 0
    for last in range(rows, 0, -ROWS_AT_ONCE):
        first = max(last - ROWS_AT_ONCE, 0)
        ahead = behind(at(matrix, last * count))
        _add_rows(at(matrix, first * count), last - first, count, total, column, at(sources, first), ahead)


@instructions
def _subtract_products(
    _: Any, matrix: Any, rows: Any, count: Any, packed: Any, column: Any, places: Any, ahead: Any
) -> Any:
    """column[places] −= matrix · packed, where `packed` is zero beyond `count`."""

    def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
        for vectors in _widths(builder, signature.args[0], given[2]):
            factor, name = vectors.load(given[3]), f"llvm.vector.reduce.fadd.v{_LINE}f{vectors.bits}"
            for row, place in _rows(vectors, given):
                products = builder.fmul(row, factor, flags=["contract"])
                lines = [vectors.shuffled(range(k, k + _LINE), products) for k in range(0, vectors.lanes, _LINE)]
                for line in lines[1:]:
                    lines[0] = builder.fadd(lines[0], line, flags=["contract"])
                total = call(builder, name, vectors.real, vectors.real(-0.0), lines[0])
                total.fastmath.add("reassoc")
                builder.store(builder.fsub(builder.load(place), total), place)

    return numba.void(matrix, numba.int64, numba.int64, packed, column, places, ahead), emit


@instructions
def _add_rows(_: Any, matrix: Any, rows: Any, count: Any, packed: Any, column: Any, places: Any, ahead: Any) -> Any:
    """packed += matrixᵀ · column[places]. What it holds beyond `count` means nothing."""

    def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
        for vectors in _widths(builder, signature.args[0], given[2]):
            total = cgutils.alloca_once_value(builder, vectors.load(given[3]))
            for row, place in _rows(vectors, given):
                vectors.accumulate(total, row, vectors.repeated(builder.load(place)))
            vectors.store(builder.load(total), given[3])

    return numba.void(matrix, numba.int64, numba.int64, packed, column, places, ahead), emit


def _widths(builder: Any, pointer: Any, count: Any) -> Iterator[Vectors]:
    """Branch on the cache lines that a row of `count` numbers takes."""
    lines = builder.udiv(builder.add(count, INT64(_LINE - 1)), INT64(_LINE))
    for lanes in range(_LINE, PANEL + _LINE, _LINE):
        with builder.if_then(builder.icmp_signed("==", lines, INT64(lanes // _LINE))):
            yield Vectors(builder, pointer, lanes)


def _rows(vectors: Vectors, given: Any) -> Iterator[tuple[Any, Any]]:
    """A loop over the rows of the matrix, each with the address of its number in the column."""
    matrix, rows, count, _, column, places, ahead = given
    builder = vectors.builder
    with cgutils.for_range(builder, rows) as row:
        start = builder.mul(row.index, count)
        for line in range(0, vectors.lanes, _LINE):
            vectors.prefetch(ahead, start, line)
        place = builder.zext(builder.load(vectors.address(places, row.index)), INT64)
        yield vectors.load(matrix, start), vectors.address(column, vectors.times(place, 2))
