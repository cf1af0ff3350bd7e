"""What the peers share: their arguments, the system from a .mat file, and their report. Nothing of randres is used."""

import argparse
import json
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

# SuperLU's symmetric mode, for a nearly symmetric pattern: far less fill than the default COLAMD.
SYMMETRIC_MODE = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-3, "options": {"SymmetricMode": True}}
# Each role, and the names that an array of that role may have in a file.
ROLES = {
    "mass": ("mass",),
    "forcing_map": ("forcing_map", "mask"),
    "response_map": ("response_map", "mask"),
    "forcing_weight": ("forcing_weight", "W"),
    "response_weight": ("response_weight", "W"),
}


def array_names(path: Path) -> dict[str, str]:
    stored = {name for name, *_ in scipy.io.whosmat(path)}
    return {role: name for role, names in ROLES.items() for name in reversed(names) if name in stored}


def arguments(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("file", type=Path, help="a .mat file with L, and perhaps W, mask or what randres build stores")
    parser.add_argument("--omega", type=float, nargs="+", required=True)
    parser.add_argument("--discount", type=float, default=0.0)
    parser.add_argument("--modes", type=int, default=3)
    return parser


@dataclass
class System:
    """Some rows of the weighted resolvent diag(output) (sM − L)⁻¹ input. Weights and masks are vectors."""

    operator: sp.csr_matrix
    mass: sp.csr_matrix
    input: sp.csr_matrix
    output: np.ndarray
    first: int
    is_bare: bool  # input and output are both the identity

    def shifted(self, omega: float, discount: float) -> sp.csr_matrix:
        return (complex(discount, -omega) * self.mass - self.operator).tocsr()


def read_system(path: Path, rank: int = 0, ranks: int = 1, block: int = 1) -> System:
    names = array_names(path)
    stored = scipy.io.loadmat(path, variable_names=["L", *set(names.values())])
    operator = sp.csr_matrix(stored.pop("L"))
    size = operator.shape[0]
    first, last = (size // block * number // ranks * block for number in (rank, rank + 1))

    def vector(role: str) -> np.ndarray:
        return stored[names[role]].ravel().astype(float) if role in names else np.ones(size)

    mass = stored[names["mass"]] if "mass" in names else np.ones(size)
    mass = sp.csr_matrix(mass) if sp.issparse(mass) else sp.diags(mass.ravel(), format="csr")
    forcing_root, response_root = np.sqrt(vector("forcing_weight")), np.sqrt(vector("response_weight"))
    into = vector("forcing_map") / np.where(forcing_root > 0, forcing_root, np.inf)
    output = vector("response_map") * response_root
    is_bare = "mass" not in names and np.allclose(into * output, 1, rtol=1e-14, atol=0)
    operator, mass = operator[first:last], mass[first:last]
    if is_bare:  # one weight for both sides goes into L by a similarity, and then costs nothing
        operator = (sp.diags(output[first:last]) @ operator @ sp.diags(into)).tocsr()
        into = output = np.ones(size)
    return System(operator, mass, (mass @ sp.diags(into)).tocsr(), output[first:last], first, is_bare)


class Report:
    """Gains by frequency and seconds by phase, printed as the last line of the output."""

    def __init__(self) -> None:
        self.gains: dict[float, list[float]] = {}
        self._laps: defaultdict[str, list[float]] = defaultdict(list)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._laps[name].append(time.perf_counter() - start)

    def show(self, world, split: bool = False) -> None:
        """`split` says that the ranks took different frequencies."""
        shares = world.gather((self.gains, self._laps))
        if world.rank != 0:
            return
        gains = {omega: values for share, _ in shares for omega, values in share.items()}
        totals = [{phase: sum(seconds) for phase, seconds in laps.items()} for _, laps in shares]
        factoring, solving = ([lap for _, laps in shares for lap in laps[phase]] for phase in ("factor", "solve"))
        report = {
            "gains": [gains[omega] for omega in sorted(gains)],
            "timings": max(totals, key=lambda timings: sum(timings.values())),
            # A further frequency, in the peer's favour: its quickest factorization, no assembly, and no idle rank.
            "one_more": (min(factoring) + np.mean(solving)) / (world.size if split else 1),
        }
        print(json.dumps(report))
