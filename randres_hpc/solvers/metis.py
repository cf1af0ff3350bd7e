"""Graph orderings and partitions by METIS (Karypis and Kumar 1998), through pymetis.

Its wheel calls its own METIS, of 64-bit indices, through the dynamic linker. Another METIS in the process's global
scope would take those calls and corrupt memory, so they are then made in a child process. RTLD_DEEPBIND would not
help once pymetis is loaded, and breaks a preloaded malloc.
"""

import ctypes
import io
import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import RandresError

_SYMBOLS = (
    "METIS_NodeND",
    "METIS_PartGraphKway",
    "METIS_PartGraphRecursive",
    "METIS_SetDefaultOptions",
    "libmetis__SetupCtrl",
    "gk_malloc",
)


def dissection_positions(edges: sp.csr_matrix, weights: np.ndarray | None = None) -> np.ndarray:
    """Each vertex's position in a nested dissection. `edges` is symmetric, with an empty diagonal."""
    return _computed(edges, {} if weights is None else {"weights": weights})


def partition(edges: sp.csr_matrix, count: int) -> np.ndarray:
    """Each vertex's part, out of `count`."""
    return _computed(edges, {"parts": np.array(count)})


def bisection_parts(edges: sp.csr_matrix, levels: int) -> np.ndarray:
    """Each vertex's part in a recursive bisection. Its bits, from the highest, give its half at each level."""
    return _computed(edges, {"parts": np.array(1 << levels), "recursive": np.array(True)})


def _computed(edges: sp.csr_matrix, options: dict[str, np.ndarray]) -> np.ndarray:
    request = {"starts": edges.indptr, "neighbours": edges.indices, **options}
    return _in_child(request) if _is_shadowed() else _here(request)


def _here(request: dict[str, np.ndarray]) -> np.ndarray:
    import pymetis

    adjacency = pymetis.CSRAdjacency(request["starts"], request["neighbours"])
    if "parts" in request:
        recursive = True if "recursive" in request else None
        return np.asarray(pymetis.part_graph(int(request["parts"]), adjacency, recursive=recursive)[1])
    return np.asarray(pymetis.nested_dissection(adjacency, vweights=request.get("weights"))[1])


def _in_child(request: dict[str, np.ndarray]) -> np.ndarray:
    packed = io.BytesIO()
    np.savez(packed, **request)  # type: ignore[arg-type,unused-ignore]
    preloaded = os.environ.get("LD_PRELOAD", "").replace(":", " ").split()
    environment = os.environ | {
        "LD_PRELOAD": " ".join(library for library in preloaded if not _brings_metis(library)),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    command = [sys.executable, "-P", "-m", __name__]
    child = subprocess.run(command, input=packed.getvalue(), env=environment, capture_output=True)
    if child.returncode:
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2] or f"status {child.returncode}"
        raise RandresError(
            f"another METIS in this process takes the calls of pymetis, which failed in a process of its own too "
            f"({cause}): run without the library that brings that METIS"
        )
    return np.frombuffer(child.stdout, np.int64).copy()


def _is_shadowed() -> bool:
    from pymetis import _internal

    own, first = _addresses(_internal.__file__), _addresses(None)
    return any(first.get(name, address) != address for name, address in own.items())


def _brings_metis(library: str) -> bool:
    with suppress(OSError):
        return bool(_addresses(library))
    return False


def _addresses(library: str | None) -> dict[str, int | None]:
    """Of the functions of METIS in a library and its dependencies, or for None in the global scope."""
    handle = ctypes.CDLL(library)
    return {name: ctypes.cast(handle[name], ctypes.c_void_p).value for name in _SYMBOLS if hasattr(handle, name)}


if __name__ == "__main__":
    if _is_shadowed():
        sys.exit("that METIS is loaded into every Python process")
    sys.stdout.buffer.write(_here(dict(np.load(io.BytesIO(sys.stdin.buffer.read())))).astype(np.int64).tobytes())
