"""The instruction sets that the kernels are compiled for, and the tile sizes that follow from their registers."""

import functools
import os
import platform
from dataclasses import dataclass

from randres_hpc.errors import InputError

PANEL = 48  # the most pivots that are chosen among each other
DEPTH = 128  # of one pass of a matrix product: a tile's rows then stay in the first cache
BREADTH = 192  # the columns of that pass, which stay in the second
SLICE = 4  # rows of a sparse product that advance together, since one sum alone would wait for each addition
WIDEST_NODE = 8  # the most variables in a block of multigrid


@dataclass(frozen=True)
class Processor:
    name: str  # as LLVM knows it
    vector_bytes: int
    registers: int
    features: tuple[str, ...] = ()

    @property
    def tile_rows(self) -> int:
        """Each row takes two registers for its sums, and the operands take up to four."""
        return 6 if self.registers == 16 else 8


_AVX2 = ("avx2", "fma", "bmi", "bmi2", "f16c", "lzcnt", "movbe")
_AVX512 = (*_AVX2, "avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl")
_X86 = (Processor("x86-64-v4", 64, 32, _AVX512), Processor("x86-64-v3", 32, 16, _AVX2), Processor("x86-64", 16, 16))


def is_x86() -> bool:
    return platform.machine().lower() in ("x86_64", "amd64")


def instruction_sets() -> tuple[Processor, ...]:
    """Those of this architecture, the best first."""
    return _X86 if is_x86() else (Processor("generic", 16, 32),)


@functools.cache
def processor() -> Processor:
    """The best instruction set that this processor has, unless RANDRES_PROCESSOR names another."""
    from llvmlite import binding

    if name := os.environ.get("RANDRES_PROCESSOR"):
        known = {target.name: target for target in instruction_sets()}
        if name not in known:
            raise InputError(f"RANDRES_PROCESSOR is '{name}': choose from {', '.join(known)}")
        return known[name]
    present = binding.get_host_cpu_features() if is_x86() else {}
    return next(target for target in instruction_sets() if all(present.get(feature) for feature in target.features))
