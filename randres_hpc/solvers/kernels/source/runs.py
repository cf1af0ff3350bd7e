"""Operations on a run of consecutive entries."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from randres_hpc.solvers.kernels.source.pointers import INT64, instructions
from randres_hpc.solvers.kernels.source.vectors import Vectors, number_parts, register_lanes


@instructions
def lanes_of(_: Any, pointer: Any) -> Any:
    """The real numbers in a register."""
    return numba.int64(pointer), lambda *_: INT64(register_lanes(pointer))


@instructions
def parts_of(_: Any, pointer: Any) -> Any:
    """The real numbers in an entry."""
    return numba.int64(pointer), lambda *_: INT64(number_parts(pointer))


def _transfer(adding: bool) -> Any:
    @instructions
    def transfer(_: Any, target: Any, source: Any, count: Any) -> Any:
        """Whole registers first, and then one entry at a time."""

        def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
            target, source, count = given
            wide = Vectors(builder, signature.args[0])
            single = Vectors(builder, signature.args[0], wide.parts)
            whole = builder.and_(count, INT64(-wide.entries))
            for vectors, first, last in ((wide, INT64(0), whole), (single, whole, count)):
                with cgutils.for_range_slice(builder, first, last, INT64(vectors.entries)) as (start, _):
                    value = vectors.load(source, start)
                    vectors.store(builder.fadd(value, vectors.load(target, start)) if adding else value, target, start)

        return numba.void(target, source, numba.int64), emit

    return transfer


add, copy = _transfer(adding=True), _transfer(adding=False)


@instructions
def subtract_multiple(_: Any, target: Any, factor: Any, source: Any, count: Any) -> Any:
    """target −= factor[0] · source, in whole registers, so beyond `count` too."""

    def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
        target, factor, source, count = given
        vectors = Vectors(builder, signature.args[0])
        parts = vectors.repeated_parts(factor)
        with cgutils.for_range_slice(builder, INT64(0), count, INT64(vectors.entries)) as (start, _):
            value = vectors.less_product(vectors.load(target, start), parts, vectors.load(source, start))
            vectors.store(value, target, start)

    return numba.void(target, factor, source, numba.int64), emit


@instructions
def fetch(_: Any, pointer: Any, count: Any) -> Any:
    """Start bringing the entries into the cache."""

    def emit(_: Any, builder: Any, signature: Any, given: Any) -> None:
        vectors = Vectors(builder, signature.args[0])
        with cgutils.for_range_slice(builder, INT64(0), given[1], INT64(vectors.line)) as (start, _):
            vectors.prefetch(given[0], start)

    return numba.void(pointer, numba.int64), emit


@instructions
def largest_part(_: Any, values: Any, count: Any) -> Any:
    """The largest real or imaginary part, or NaN if there is one: without its sign, a float sorts as its bits do."""

    def emit(_: Any, builder: Any, signature: Any, given: Any) -> Any:
        vectors = Vectors(builder, signature.args[0])
        integer = ir.IntType(vectors.bits)
        parts = builder.bitcast(given[0], integer.as_pointer())
        best = cgutils.alloca_once_value(builder, integer(0))
        with cgutils.for_range(builder, vectors.times(given[1], vectors.parts)) as step:
            bits = builder.and_(builder.load(vectors.address(parts, step.index)), integer(2 ** (vectors.bits - 1) - 1))
            before = builder.load(best)
            builder.store(builder.select(builder.icmp_signed(">", bits, before), bits, before), best)
        return builder.bitcast(builder.load(best), vectors.real)

    return getattr(values.dtype, "underlying_float", values.dtype)(values, numba.int64), emit
