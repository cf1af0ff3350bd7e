"""The 3M method (Higham 1992): a complex matrix product in three real ones, where the BLAS takes four.

    (a + ib)(c + id) = ac − bd + i((a + b)(c + d) − ac − bd)

Matrices are row-major. Whole registers are read and written, so a row needs a register's length of slack behind it.
A product of real matrices is the first of the three alone.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from randres_hpc.solvers.kernels.processor import BREADTH, DEPTH
from randres_hpc.solvers.kernels.source.pointers import INT64, Reals, Values, at, instructions, kernel
from randres_hpc.solvers.kernels.source.runs import lanes_of
from randres_hpc.solvers.kernels.source.tiles import TILE_ROWS
from randres_hpc.solvers.kernels.source.vectors import Vectors


def _quick_order(vectors: Vectors) -> list[int]:
    """The complex numbers of two registers, in an order that moves none across a boundary of 128 bits."""
    step, half = 64 // vectors.bits, vectors.lanes // 2
    return [side + first + each for first in range(0, half, step) for side in (0, half) for each in range(step)]


def _splitting(in_order: bool) -> Any:
    @instructions
    def split(_: Any, source: Any, target: Any, plane: Any) -> Any:
        """Store a register of the entries' real parts, one of imaginary parts and one of sums, `plane` apart."""

        def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
            source, target, plane = given
            vectors = Vectors(builder, signature.args[0])
            if vectors.parts == 1:
                return vectors.store(vectors.load(source), target)
            order = range(vectors.lanes) if in_order else _quick_order(vectors)
            halves = vectors.load(source), vectors.load(source, vectors.lanes // 2)
            real, imaginary = (vectors.shuffled((2 * entry + part for entry in order), *halves) for part in (0, 1))
            vectors.store(real, target)
            vectors.store(imaginary, target, plane)
            vectors.store(builder.fadd(real, imaginary), target, plane, plane)

        return numba.void(source, target, numba.int64), emit

    return split


_split_left, _split_right = _splitting(in_order=True), _splitting(in_order=False)


def _tiling(registers: int) -> Any:
    @instructions
    def tile(_: Any, c: Any, c_step: Any, rows: Any, a: Any, b: Any, depth: Any, keep: Any) -> Any:
        """C = keep · C − A B for a tile of C, from packed A and B."""

        def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
            c, c_step, rows, a, b, depth, keep = given
            vectors = Vectors(builder, signature.args[0])
            products = cgutils.alloca_once(builder, ir.ArrayType(vectors.type, 3 * TILE_ROWS * registers))
            products = builder.bitcast(products, vectors.type.as_pointer())
            for row in range(TILE_ROWS):
                for line in range(0, registers * vectors.lanes + 1, vectors.line):
                    vectors.prefetch(c, vectors.times(c_step, row), line)
            _real_products(vectors, registers, a, b, depth, products)
            _combine(vectors, registers, products, c, c_step, rows, keep)

        return numba.void(c, numba.int64, numba.int64, a, b, numba.int64, numba.boolean), emit

    return tile


def _real_products(vectors: Vectors, registers: int, a: Any, b: Any, depth: Any, products: Any) -> None:
    builder, breadth = vectors.builder, 2 * vectors.lanes
    with cgutils.for_range(builder, INT64(3 if vectors.parts == 2 else 1)) as plane:
        sums = [[vectors.new_sum() for _ in range(registers)] for _ in range(TILE_ROWS)]
        left = vectors.address(a, vectors.times(plane.index, DEPTH))
        right = vectors.address(b, vectors.times(vectors.times(plane.index, depth), breadth))
        with cgutils.for_range(builder, depth) as step:
            start = vectors.times(step.index, breadth)
            row_of_b = [vectors.load(right, start, number * vectors.lanes) for number in range(registers)]
            for row, totals in enumerate(sums):
                entry = vectors.repeated(builder.load(vectors.address(left, step.index, row * 3 * DEPTH)))
                for total, part in zip(totals, row_of_b, strict=True):
                    vectors.accumulate(total, entry, part)
        start = vectors.times(plane.index, TILE_ROWS * registers)
        for number, total in enumerate(total for totals in sums for total in totals):
            vectors.store(builder.load(total), products, start, number)


def _combine(vectors: Vectors, registers: int, products: Any, c: Any, c_step: Any, rows: Any, keep: Any) -> None:
    builder = vectors.builder
    with builder.if_else(keep) as branches:
        for keeping, branch in zip((True, False), branches, strict=True):
            with branch, cgutils.for_range(builder, rows) as row:
                target = vectors.address(c, vectors.times(row.index, c_step))
                for number in range(registers):
                    own = vectors.address(products, vectors.times(row.index, registers), number)
                    for side, value in enumerate(_negated(vectors, own, TILE_ROWS * registers)):
                        place = vectors.address(target, number * vectors.lanes + side * vectors.entries)
                        vectors.store(builder.fadd(vectors.load(place), value) if keeping else value, place)


def _negated(vectors: Vectors, products: Any, plane: int) -> list[Any]:
    """The registers of −A B that one register of each real product gives. Those lie `plane` apart."""
    builder, lanes = vectors.builder, vectors.lanes
    if vectors.parts == 1:
        return [builder.fneg(vectors.load(products))]
    order = _quick_order(vectors)
    interleaved = [order.index(entry) + part * lanes for entry in range(lanes) for part in (0, 1)]
    ac, bd, crossed = (vectors.load(products, number * plane) for number in range(3))
    parts = builder.fsub(bd, ac), builder.fsub(builder.fadd(ac, bd), crossed)
    return [vectors.shuffled(side, *parts) for side in (interleaved[:lanes], interleaved[lanes:])]


_whole_tile, _half_tile = _tiling(2), _tiling(1)


@kernel
def subtract_product(
    rows: int,
    columns: int,
    depth: int,
    a: Values,
    a_step: int,
    b: Values,
    b_step: int,
    c: Values,
    c_step: int,
    keep: bool,
    packed: Reals,
) -> None:
    """C = keep · C − A B."""
    lanes = lanes_of(c)
    packed_b = packed
    packed_a = at(packed, 3 * DEPTH * BREADTH)
    passes = (depth + DEPTH - 1) // DEPTH
    for number in range(passes if rows and columns else 0):
        first = depth * number // passes
        count = depth * (number + 1) // passes - first
        for row in range(rows):
            for k in range(0, count, lanes):
                _split_left(at(a, row * a_step + first + k), at(packed_a, 3 * DEPTH * row + k), DEPTH)
        for left in range(0, columns, BREADTH):
            breadth = min(BREADTH, columns - left)
            _pack_right(at(b, first * b_step + left), b_step, count, breadth, packed_b)
            for row in range(0, rows, TILE_ROWS):
                height = min(TILE_ROWS, rows - row)
                tile_a = at(packed_a, 3 * DEPTH * row)
                for column in range(0, breadth, 2 * lanes):
                    tile_b, tile_c = at(packed_b, 3 * count * column), at(c, row * c_step + left + column)
                    if breadth - column > lanes:
                        _whole_tile(tile_c, c_step, height, tile_a, tile_b, count, keep or number > 0)
                    else:
                        _half_tile(tile_c, c_step, height, tile_a, tile_b, count, keep or number > 0)


@kernel
def _pack_right(b: Values, b_step: int, count: int, breadth: int, packed: Reals) -> None:
    lanes = lanes_of(b)
    plane = 2 * lanes * count
    for k in range(count):
        for column in range(0, breadth, lanes):
            within = column & lanes
            target = at(packed, 3 * count * (column - within) + 2 * lanes * k + within)
            _split_right(at(b, k * b_step + column), target, plane)
