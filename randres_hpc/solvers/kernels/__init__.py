"""The solvers' inner loops (`source`), and how they become cached machine code.

numba compiles them, so that installing needs no C compiler. Each public function of a module named in `compiling` is a
kernel, whose annotations are its C signature. A run loads the cached code by llvmlite, and calls it by ctypes.

A cached file's name holds the instruction set and a hash of `source/`, `compiling.py` and `processor.py`, so any edit
there compiles afresh. Kernels check no bounds: run `scripts/test tests/solvers` after a change.
"""
