"""A few rows of the factors at a time, applied to a group of a block's columns.

A row of the group fills one register, or half of one in a narrow block. Each entry of the factors is read once, where
it lies, so that any steps between rows and between columns will do: a transpose only exchanges them.
A `tile` is the tuple (first entry, step between rows, step between columns, height, depth).
Its entries may be real where those of the block are complex.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
from numba.core import cgutils

from randres_hpc.solvers.kernels.processor import processor
from randres_hpc.solvers.kernels.source.pointers import INT64, instructions
from randres_hpc.solvers.kernels.source.vectors import Vectors, number_parts, register_lanes

TILE_ROWS = processor().tile_rows


@instructions
def update_tile(_: Any, tile: Any, block: Any, sources: Any, targets: Any, ahead: Any, width: Any) -> Any:
    """block[targets] −= tile · block[sources], while fetching as many entries from `ahead`."""

    def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
        tile, block, sources, targets, ahead, width = given
        for vectors, rows in _cases(builder, signature.args[1], width, tile):
            source = partial(_listed_row, vectors, block, sources)
            sums = _sums(vectors, rows, tile, source, ahead)
            for row, totals in enumerate(sums):
                target = _listed_row(vectors, block, targets, row)
                vectors.store(_less_sums(vectors, vectors.load(target), totals), target)

    return numba.void(_tile_type(tile[0]), block, sources, targets, ahead, numba.int64), emit


@instructions
def solve_tile(_: Any, tile: Any, block: Any, block_step: Any, is_unit: Any, width: Any) -> Any:
    """The next rows of a triangular solve that has done `depth`. The diagonal holds reciprocals, unless it is ones."""

    def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
        tile, block, block_step, is_unit, width = given
        matrix, row_step, column_step, _, depth = cgutils.unpack_tuple(builder, tile)
        for vectors, rows in _cases(builder, signature.args[1], width, tile):
            row_of_block = partial(_spaced_row, vectors, block, block_step)
            sums = _sums(vectors, rows, tile, row_of_block)
            corner = vectors.address(matrix, vectors.times(column_step, depth))
            solved: list[Any] = []
            for row, totals in enumerate(sums):
                target = row_of_block(builder.add(depth, INT64(row)))
                entries = vectors.times(row_step, row)
                value = _less_sums(vectors, vectors.load(target), totals)
                for column in range(row + 1):
                    parts = vectors.repeated_parts(vectors.address(corner, entries, vectors.times(column_step, column)))
                    if column < row:
                        value = vectors.less_product(value, parts, solved[column])
                divided = builder.fneg(vectors.less_product(vectors.type(None), parts, value))
                solved.append(builder.select(is_unit, value, divided))
                vectors.store(solved[-1], target)

    return numba.void(_tile_type(tile[0]), block, numba.int64, numba.boolean, numba.int64), emit


def _tile_type(pointer: Any) -> Any:
    return numba.types.Tuple((pointer, *[numba.int64] * 4))


def _listed_row(vectors: Vectors, block: Any, indices: Any, number: Any) -> Any:
    index = vectors.builder.zext(vectors.builder.load(vectors.address(indices, number)), INT64)
    return vectors.address(block, vectors.times(index, vectors.entries))


def _spaced_row(vectors: Vectors, block: Any, step: Any, number: Any) -> Any:
    return vectors.address(block, vectors.times(step, number))


def _cases(builder: Any, pointer: Any, width: Any, tile: Any) -> Iterator[tuple[Vectors, int]]:
    """Branch on the group's width and the tile's height, so that each pair has code with its sums in registers."""
    lanes, height = register_lanes(pointer), builder.extract_value(tile, 3)
    with builder.if_else(builder.icmp_signed("<", width, INT64(lanes // number_parts(pointer)))) as branches:
        for branch, used in zip(branches, (max(lanes // 2, 2), lanes), strict=True):
            with branch:
                end = builder.append_basic_block()
                switch = builder.switch(height, end)
                for rows in range(1, TILE_ROWS + 1):
                    case = builder.append_basic_block()
                    switch.add_case(INT64(rows), case)
                    builder.position_at_end(case)
                    yield Vectors(builder, pointer, used), rows
                    builder.branch(end)
                builder.position_at_end(end)


def _sums(vectors: Vectors, rows: int, tile: Any, source: Callable[[Any], Any], ahead: Any = None) -> list[Any]:
    """For each row of the tile, its products with the real and with the imaginary parts of the sources.

    A real tile needs only one product, with the sources as they are.
    """
    matrix, row_step, column_step, _, depth = cgutils.unpack_tuple(vectors.builder, tile)
    is_real = matrix.type == vectors.real.as_pointer()
    sums = [[vectors.new_sum() for _ in range(1 if is_real else 2)] for _ in range(rows)]
    with cgutils.for_range(vectors.builder, depth) as step:
        value = vectors.load(source(step.index))
        parts = [vectors.shuffled((lane & ~1 | part for lane in range(vectors.lanes)), value) for part in (0, 1)]
        parts = [value] if is_real else parts
        for line in range(0, rows if ahead else 0, vectors.line):
            vectors.prefetch(ahead, vectors.times(step.index, rows), line)
        column = vectors.address(matrix, vectors.times(step.index, column_step))
        for row, totals in enumerate(sums):
            place = vectors.address(column, vectors.times(row_step, row))
            entry = vectors.repeated_parts(place)[0] if is_real else vectors.repeated_complex(place)
            for total, part in zip(totals, parts, strict=True):
                vectors.accumulate(total, entry, part)
    return sums


def _less_sums(vectors: Vectors, value: Any, sums: list[Any]) -> Any:
    rest = vectors.builder.fsub(value, vectors.builder.load(sums[0]))
    if len(sums) == 1:
        return rest
    by_imaginary = vectors.builder.load(sums[1])
    return vectors.multiply_add(vectors.swapped(by_imaginary), vectors.pairs(1.0, -1.0), rest)
