"""Products of small dense blocks, which are stored by columns. A column of a block is one vector register.

Each width and number of columns has code of its own, so that the sums stay in registers. A load may run past the end
of a block, so an array of blocks ends in spare ones.
"""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from randres_hpc.solvers.kernels.processor import WIDEST_NODE
from randres_hpc.solvers.kernels.source.pointers import INT64, instructions
from randres_hpc.solvers.kernels.source.vectors import Vectors

MOST_COLUMNS = 2  # of a block of vectors, in one pass over a row
_WIDTHS = range(1, WIDEST_NODE + 1)


class _Blocks(Vectors):
    """Vectors that hold the `width` complex numbers of a node, and spare lanes up to a power of two."""

    def __init__(self, builder: Any, pointer: Any, width: int) -> None:
        super().__init__(builder, pointer, 2 << (width - 1).bit_length())
        self.width = width
        self._exact = Vectors(builder, pointer, 2 * width)

    def columns(self, block: Any) -> list[Any]:
        return [self.load(block, column * self.width) for column in range(self.width)]

    def rows(self, block: Any) -> list[Any]:
        width, part = self.width, ir.IntType(64)
        if self.bits == 32:  # a complex number as one word, so that a row takes few shuffles
            words, lanes = 1, self.lanes // 2
        else:
            words, lanes = 2, self.lanes
        whole = self.builder.load(
            self.builder.bitcast(block, ir.VectorType(part, words * width**2).as_pointer()), align=4
        )
        places = (
            [min(lane // words, width - 1) * width * words + row * words + lane % words for lane in range(lanes)]
            for row in range(width)
        )
        return [self.builder.bitcast(self.shuffled(each, whole), self.type) for each in places]

    def new_sums(self) -> list[Any]:
        """For the products with real parts, and with imaginary parts."""
        return [self.new_sum(), self.new_sum()]

    def add_product(self, sums: list[Any], columns: list[Any], vector: Any) -> None:
        for place, column in enumerate(columns):
            parts = self.builder.bitcast(self.address(vector, place), self.real.as_pointer())
            for part, total in enumerate(sums):
                self.accumulate(total, self.repeated(self.builder.load(self.address(parts, part))), column)

    def subtract(self, sums: list[Any], target: Any) -> None:
        straight, crossed = (self.builder.load(total) for total in sums)
        value = self.multiply_add(self.swapped(crossed), self.pairs(-1.0, 1.0), straight)
        self._exact.store(
            self.builder.fsub(self._exact.load(target), self.shuffled(range(2 * self.width), value)), target
        )

    def look_ahead(self, block: Any, entries: Any) -> None:
        for line in range(0, self.width**2, self.line):
            self.prefetch(block, entries, line)


def _switch(builder: Any, key: Any, cases: Iterable[int], emit: Callable[[int], None]) -> None:
    end = builder.append_basic_block()
    switch = builder.switch(key, end)
    for case in cases:
        switch.add_case(INT64(case), block := builder.append_basic_block())
        builder.position_at_end(block)
        emit(case)
        builder.branch(end)
    builder.position_at_end(end)


def _row_product(transposed: bool) -> Any:
    @instructions
    def run(_: Any, shape: Any, count: Any, indices: Any, blocks: Any, source: Any, target: Any) -> Any:
        def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
            width, columns, source_step, target_step, ahead = cgutils.unpack_tuple(builder, given[0])
            count, indices, blocks, source, target = given[1:]

            def case(key: int) -> None:
                width, more = divmod(key, MOST_COLUMNS)
                nodes = _Blocks(builder, signature.args[3], width)
                sources = [nodes.address(source, nodes.times(source_step, k)) for k in range(more + 1)]
                targets = [nodes.address(target, nodes.times(target_step, k)) for k in range(more + 1)]
                totals = [] if transposed else [nodes.new_sums() for _ in sources]
                with cgutils.for_range(builder, count) as loop:
                    block = nodes.address(blocks, nodes.times(loop.index, width**2))
                    other = nodes.times(builder.zext(builder.load(nodes.address(indices, loop.index)), INT64), width)
                    nodes.look_ahead(block, ahead)
                    vectors = nodes.rows(block) if transposed else nodes.columns(block)
                    for k, own in enumerate(sources):
                        if transposed:
                            nodes.add_product(sums := nodes.new_sums(), vectors, own)
                            nodes.subtract(sums, nodes.address(targets[k], other))
                        else:
                            nodes.add_product(totals[k], vectors, nodes.address(own, other))
                for sums, own in zip(totals, targets, strict=False):
                    nodes.subtract(sums, own)

            key = builder.add(builder.mul(width, INT64(MOST_COLUMNS)), builder.sub(columns, INT64(1)))
            _switch(builder, key, (w * MOST_COLUMNS + k for w, k in product(_WIDTHS, range(MOST_COLUMNS))), case)

        return numba.void(numba.types.UniTuple(numba.int64, 5), numba.int64, indices, blocks, source, target), emit

    return run


# `shape` is the width, the columns, the steps between the source's and the target's, and the entries to look ahead.
less_row = _row_product(False)  # target −= Σ blocks[k] source[indices[k]]
less_transposed_row = _row_product(True)  # target[indices[k]] −= blocks[k]ᵀ source


@instructions
def less_block(_: Any, width: Any, left: Any, right: Any, target: Any) -> Any:
    """target −= left right."""

    def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
        width, left, right, target = given

        def case(width: int) -> None:
            nodes = _Blocks(builder, signature.args[1], width)
            columns = nodes.columns(left)
            with cgutils.for_range(builder, INT64(width)) as loop:
                place = nodes.times(loop.index, width)
                nodes.add_product(sums := nodes.new_sums(), columns, nodes.address(right, place))
                nodes.subtract(sums, nodes.address(target, place))

        _switch(builder, width, _WIDTHS, case)

    return numba.void(numba.int64, left, right, target), emit
