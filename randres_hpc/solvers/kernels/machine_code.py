"""Load the compiled kernels, compiling them once if no cache has them.

A cached file appears by rename and carries a checksum, so any number of jobs may fill a cache at once.
"""

import ctypes
import fcntl
import functools
import hashlib
import json
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from randres_hpc.errors import RandresError
from randres_hpc.scratch import whole_file
from randres_hpc.solvers.kernels.processor import Processor, processor

LIBRARIES = (
    *("single", "double", "real-single", "symbolic"),
    *("stepping-single", "stepping-double", "blocks-single", "blocks-double"),
)
_FORMAT_VERSION = 1
_HERE = Path(__file__).parent
Signatures = dict[str, list[str]]


class Kernels:
    """The kernels of one library as methods, which check their arrays' types."""

    def __init__(self, code: bytes, signatures: Signatures) -> None:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._functions = {name: self._wrapped(name, *signature) for name, signature in signatures.items()}

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return self._functions[name]

    def bound(self, name: str, *arguments: np.ndarray | int) -> Callable[[], Any]:
        """A kernel with these arguments, which are checked once: that takes longer than a small kernel runs."""
        function: Any = self._functions[name]
        given = [kind.from_param(argument) for kind, argument in zip(function.argtypes, arguments, strict=True)]
        unchecked = ctypes.cast(function, ctypes.CFUNCTYPE(None))
        return functools.partial(unchecked, *(getattr(argument, "_as_parameter_", argument) for argument in given))

    def _wrapped(self, name: str, result: str, *arguments: str) -> Callable[..., Any]:
        types = [
            np.ctypeslib.ndpointer(kind[:-1], flags="C") if kind.endswith("*") else ctypes.c_int64 for kind in arguments
        ]
        prototype = ctypes.CFUNCTYPE(ctypes.c_double if result == "float64" else None, *types)
        return prototype(self._engine.get_function_address(name))


_loaded: dict[str, Kernels] = {}


def kernels(library: str) -> Kernels:
    if library not in _loaded:
        _loaded[library] = Kernels(*machine_code(library))
    return _loaded[library]


def is_loaded(library: str) -> bool:
    return library in _loaded


def aligned_zeros(size: int, value_type: np.dtype) -> np.ndarray:
    """Zeros that begin a cache line: a register that straddles two takes twice as long to load."""
    memory = np.zeros(size * value_type.itemsize + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: size * value_type.itemsize].view(value_type)


def machine_code(library: str) -> tuple[bytes, Signatures]:
    name = _file_name(library, processor())
    with ExitStack() as stack:
        folder = None if cached_file(library, processor()) else stack.enter_context(_locked_folder(name))
        if path := cached_file(library, processor()):  # perhaps from a process that had its turn first
            _, header, code = path.read_bytes().split(b"\n", 2)
            return code, json.loads(header)["signatures"]
        from randres_hpc.solvers.kernels.compiling import compiled

        code, signatures = compiled(library)
        if folder is not None:
            body = json.dumps({"format_version": _FORMAT_VERSION, "signatures": signatures}).encode() + b"\n" + code
            with suppress(RandresError), whole_file(folder / name) as temporary:
                temporary.write_bytes(_checksum(body) + b"\n" + body)
    return code, signatures


def cached_file(library: str, target: Processor) -> Path | None:
    """The first cached copy whose checksum is right."""
    for folder in cache_folders():
        with suppress(OSError):
            path = folder / _file_name(library, target)
            checksum, _, body = path.read_bytes().partition(b"\n")
            if checksum == _checksum(body):
                return path
    return None


def cache_folders() -> list[Path]:
    """Beside the package, so that all of its users share them, and else in the user's own cache."""
    if chosen := os.environ.get("RANDRES_CACHE"):
        return [Path(chosen)]
    own = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return [_HERE / "__pycache__", *([own / "randres"] if own.is_absolute() else [])]


@contextmanager
def _locked_folder(name: str) -> Iterator[Path | None]:
    """The first folder that can be written. Where its file system has locks, other processes wait for this one."""
    with ExitStack() as stack:
        for folder in cache_folders():
            try:
                folder.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context((folder / f"{name}.lock").open("a"))
            except OSError:
                continue
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
            yield folder
            return
        yield None


@functools.cache
def _file_name(library: str, target: Processor) -> str:
    sources = [_HERE / "processor.py", _HERE / "compiling.py", *sorted(_HERE.glob("source/*.py"))]
    origin = repr((_FORMAT_VERSION, platform.system(), platform.machine(), target)).encode()
    digest = _checksum(b"".join([origin, *(path.read_bytes() for path in sources)]))[:16].decode()
    return f"{library}-{target.name}-{digest}.kernels"


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
