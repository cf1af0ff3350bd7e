"""Arithmetic on vector registers, and its treatment of denormal numbers, as LLVM instructions."""

from collections.abc import Iterable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from randres_hpc.solvers.kernels.processor import is_x86, processor
from randres_hpc.solvers.kernels.source.pointers import INT32, INT64, call, instructions

_FLUSH_DENORMALS = 0x8040  # the FTZ and DAZ bits of x86's MXCSR register


def number_parts(pointer: Any) -> int:
    """2 if this numba pointer type points to complex numbers, and 1 if to real ones."""
    return 2 if isinstance(pointer.dtype, numba.types.Complex) else 1


def register_lanes(pointer: Any) -> int:
    """How many real and imaginary parts a register holds, of the numbers that this numba pointer type points to."""
    return number_parts(pointer) * 8 * processor().vector_bytes // int(pointer.dtype.bitwidth)


class Vectors:
    """Vectors of `lanes` real numbers. Offsets count entries of the pointer that they go with."""

    def __init__(self, builder: Any, pointer: Any, lanes: int | None = None) -> None:
        self.builder = builder
        self.parts = number_parts(pointer)
        self.bits = int(pointer.dtype.bitwidth) // self.parts  # of each part
        self.lanes = lanes or register_lanes(pointer)
        self.entries = self.lanes // self.parts
        self.real = ir.FloatType() if self.bits == 32 else ir.DoubleType()
        self.line = 512 // (self.parts * self.bits)  # entries in a cache line
        self.type = ir.VectorType(self.real, self.lanes)

    def address(self, pointer: Any, *offsets: Any) -> Any:
        for offset in offsets:
            pointer = self.builder.gep(pointer, [INT64(offset) if isinstance(offset, int) else offset])
        return pointer

    def times(self, number: Any, factor: Any) -> Any:
        return self.builder.mul(number, INT64(factor) if isinstance(factor, int) else factor)

    def load(self, pointer: Any, *offsets: Any) -> Any:
        return self.builder.load(self._as_vector(pointer, offsets), align=self.bits // 8)

    def store(self, value: Any, pointer: Any, *offsets: Any) -> None:
        self.builder.store(value, self._as_vector(pointer, offsets), align=self.bits // 8)

    def prefetch(self, pointer: Any, *offsets: Any) -> None:
        place = self.builder.bitcast(self.address(pointer, *offsets), cgutils.voidptr_t)
        call(self.builder, "llvm.prefetch.p0", ir.VoidType(), place, INT32(0), INT32(2), INT32(1))

    def shuffled(self, lanes: Iterable[int], first: Any, second: Any = None) -> Any:
        """The given lanes of the two vectors laid end to end."""
        mask = list(lanes)
        return self.builder.shuffle_vector(first, second or first.type(None), ir.VectorType(INT32, len(mask))(mask))

    def repeated(self, number: Any, count: int | None = None) -> Any:
        single = self.builder.insert_element(ir.VectorType(number.type, 1)(None), number, INT32(0))
        return self.shuffled([0] * (count or self.lanes), single)

    def repeated_complex(self, pointer: Any) -> Any:
        """The complex number at `pointer` in every pair of lanes."""
        if self.bits == 32:  # as one double, which a single instruction loads and spreads
            pair = self.builder.load(self.builder.bitcast(pointer, ir.DoubleType().as_pointer()), align=4)
            return self.builder.bitcast(self.repeated(pair, self.lanes // 2), self.type)
        pair = self.builder.load(self.builder.bitcast(pointer, ir.VectorType(self.real, 2).as_pointer()), align=8)
        return self.shuffled([0, 1] * (self.lanes // 2), pair)

    def repeated_parts(self, pointer: Any) -> list[Any]:
        """The real part of the number at `pointer` in every lane, and its imaginary part if it has one."""
        number = self.builder.load(pointer)
        if number.type == self.real:
            return [self.repeated(number)]
        return [self.repeated(self.builder.extract_value(number, part)) for part in (0, 1)]

    def less_product(self, value: Any, parts: list[Any], other: Any) -> Any:
        """value − number · other, for the `repeated_parts` of a number."""
        value = self.multiply_add(self.builder.fneg(parts[0]), other, value)
        if len(parts) == 1:
            return value
        return self.multiply_add(parts[1], self.builder.fmul(self.swapped(other), self.pairs(1.0, -1.0)), value)

    def swapped(self, value: Any) -> Any:
        """Real and imaginary parts exchanged."""
        return self.shuffled((lane ^ 1 for lane in range(self.lanes)), value)

    def pairs(self, first: float, second: float) -> Any:
        return self.type([first, second] * (self.lanes // 2))

    def multiply_add(self, left: Any, right: Any, addend: Any) -> Any:
        return call(self.builder, f"llvm.fmuladd.v{self.lanes}f{self.bits}", self.type, left, right, addend)

    def new_sum(self) -> Any:
        return cgutils.alloca_once_value(self.builder, self.type(None))

    def accumulate(self, total: Any, left: Any, right: Any) -> None:
        self.builder.store(self.multiply_add(left, right, self.builder.load(total)), total)

    def _as_vector(self, pointer: Any, offsets: Iterable[Any]) -> Any:
        return self.builder.bitcast(self.address(pointer, *offsets), self.type.as_pointer())


@instructions
def flush_denormals(_: Any) -> Any:
    """Treat denormal numbers as zero, and return the mode to restore. On x86 they can take a hundred times as long."""

    def emit(_: Any, builder: Any, *__: Any) -> Any:
        if not is_x86():
            return INT32(0)
        mode = cgutils.alloca_once(builder, INT32)
        call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), builder.bitcast(mode, cgutils.voidptr_t))
        before = builder.load(mode)
        _set_mode(builder, builder.or_(before, INT32(_FLUSH_DENORMALS)))
        return before

    return numba.int32(), emit


@instructions
def restore_denormals(_: Any, mode: Any) -> Any:
    return numba.void(numba.int32), lambda _, builder, __, given: _set_mode(builder, given[0]) if is_x86() else None


def _set_mode(builder: Any, mode: Any) -> None:
    place = builder.bitcast(cgutils.alloca_once_value(builder, mode), cgutils.voidptr_t)
    call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), place)
