"""How kernels are declared, and what they can do with a pointer."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# An exported kernel's annotations are its signature. "values", "reals" and "solutions" follow the precision.
Indices = Annotated[np.ndarray, "int32"]
Offsets = Annotated[np.ndarray, "int64"]
Doubles = Annotated[np.ndarray, "float64"]
Complexes = Annotated[np.ndarray, "complex128"]
Floats = Annotated[np.ndarray, "float32"]
SingleComplexes = Annotated[np.ndarray, "complex64"]
Values = Annotated[np.ndarray, "values"]
Reals = Annotated[np.ndarray, "reals"]
Solutions = Annotated[np.ndarray, "solutions"]  # complex, even in a library whose values are real

INT32, INT64 = ir.IntType(32), ir.IntType(64)


def kernel(function: Function) -> Function:
    """A function that only kernels call."""
    options: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def instructions(typing: Callable[..., Any]) -> Callable[..., Any]:
    """A function written in LLVM's instructions: `typing` gives its signature and the code that emits them."""
    return cast(Callable[..., Any], intrinsic(typing))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@instructions
def at(_: Any, pointer: Any, offset: Any) -> Any:
    """The pointer `offset` entries further on."""
    return pointer(pointer, numba.int64), lambda _, builder, __, given: builder.gep(given[0], [given[1]])


@instructions
def mirrored(_: Any, pointer: Any, window: Any) -> Any:
    """As far from the end of its window as `pointer` is from the start. A window's bytes are a power of two."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        address = builder.xor(builder.ptrtoint(given[0], INT64), builder.sub(given[1], INT64(1)))
        return builder.inttoptr(address, given[0].type)

    return pointer(pointer, numba.int64), emit
