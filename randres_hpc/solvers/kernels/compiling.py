"""Turn the kernels into machine code that runs without numba, which takes most of a second to load."""

import inspect
import typing
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding

from randres_hpc.errors import RandresError
from randres_hpc.solvers.kernels.processor import processor
from randres_hpc.solvers.kernels.source import (
    block_filling,
    block_rows,
    column_substitution,
    elimination,
    packing,
    rounding,
    scaling,
    sparse_product,
    stepping,
    substitution,
    symbolic,
)

_NUMBERS = {"single": ("complex64", "float32"), "double": ("complex128", "float64")}
_FROM_THE_C_LIBRARY = ("memset", "memcpy", "memmove")


def compiled(library: str) -> tuple[bytes, dict[str, list[str]]]:
    """An object file of one of the `machine_code.LIBRARIES`, and each kernel's result and argument types."""
    kind, _, precision = library.rpartition("-")
    factorization = [elimination, packing, rounding, substitution]
    kinds = {
        "": factorization,
        "real": [column_substitution, elimination, substitution],
        "stepping": [stepping],
        "blocks": [block_filling, block_rows],
    }
    modules = [symbolic, scaling, sparse_product] if library == "symbolic" else kinds[kind]
    functions = [
        function
        for module in modules
        for name, function in vars(module).items()
        if inspect.isfunction(function) and function.__module__ == module.__name__ and not name.startswith("_")
    ]
    signatures = {function.__name__: _signature(function, precision, kind == "real") for function in functions}
    whole, *others = (_module(function, signatures[function.__name__]) for function in functions)
    for module in others:
        whole.link_in(module)
    for item in (*whole.functions, *whole.global_variables):
        if not item.is_declaration and item.name not in signatures:
            item.linkage = "internal"
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(cpu=processor().name, opt=3, reloc="pic", codemodel="small")
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(whole, passes)
    for function in whole.functions:
        if function.is_declaration and not function.name.startswith(("llvm.", *_FROM_THE_C_LIBRARY)):
            raise RandresError(f"numba {numba.__version__} made kernels that need its own {function.name}")
    return machine.emit_object(whole), signatures


def _signature(function: Callable[..., Any], precision: str, is_real: bool) -> list[str]:
    """Names of types, the result's first; a pointer's ends in a star."""
    complexes, reals = _NUMBERS.get(precision, ("", ""))
    numbers = {"values": reals if is_real else complexes, "reals": reals, "solutions": complexes}
    plain = {int: "int64", float: "float64", type(None): "void"}
    hints = typing.get_type_hints(function, include_extras=True)
    ordered = [hints.pop("return"), *hints.values()]
    return [plain.get(hint) or numbers.get(hint.__metadata__[0], hint.__metadata__[0]) + "*" for hint in ordered]


def _module(function: Callable[..., Any], signature: list[str]) -> Any:
    result, *arguments = (
        numba.types.CPointer(getattr(numba, name[:-1])) if name.endswith("*") else getattr(numba, name)
        for name in signature
    )
    callable_from_c = numba.cfunc(result(*arguments), error_model="numpy")(function)
    module = binding.parse_assembly(callable_from_c.inspect_llvm())
    module.get_function(callable_from_c.native_name).name = function.__name__
    return module
