"""The order of an adapted mesh, for a case that states none. The mesh's file notes it."""

import re
from contextlib import suppress
from pathlib import Path

from randres_hpc.flow.settings import FlowCase

NOTE = "randres adapted this mesh for grid.order = "
_HEAD = 200  # bytes


def best_order(case: FlowCase, dimension: int) -> int:
    """A smooth flow needs far fewer unknowns at a high one. Shocks and turbulence models are safer at the default."""
    equations = case.flow.equations
    if equations.captures_shocks or equations.steady_method == "pseudo-transient":
        return case.grid.degree + 1
    return 4 if dimension == 2 else 3


def noted_order(path: Path) -> int | None:
    """None for any other file, or one that cannot be read."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                found = re.search(rf"\$Comments\s+{re.escape(NOTE)}([234])\s".encode(), file.read(_HEAD))
            return int(found[1]) if found else None
    return None
