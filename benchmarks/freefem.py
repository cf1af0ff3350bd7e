"""From a mesh to a curve of 16 gains within 1 %, for the backward-facing step: randres against a FreeFEM script.

    apt install freefem++ libfreefem++
    python benchmarks/freefem.py [--cores 2] [--repeats 3] [--only NAME ...] [--converged]

Each time is the median from the start of the command to its end, with a base flow that is computed anew.

Both "FreeFEM" and "graded" are given a graded grid for nothing: the coarsest found by trial that meets the converged
curve. They are also given the loosest tolerances that do so, and FreeFEM the Reynolds numbers of its continuation.
FreeFEM's processes each compute the base flow and their share of the frequencies. randres finds its own continuation,
checks it for bifurcations, searches for growth and stores the modes. "adapted" is given only the example's grid, made
coarse; it finds a mesh, and estimates each gain's error.

--converged computes both codes' curves on fine grids instead, and compares them. That takes about a minute.
"""

import argparse
import os
import re
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measure import RANDRES, hardware, measure

from randres_hpc import read_results

SCRIPT = Path(__file__).parent / "peers/freefem_step.edp"
DEBIANS_PLUGINS = "/usr/lib/freefem++"  # its own settings name another folder
OMEGAS = np.linspace(0.05, 0.95, 16).round(2)
# Of the example at grid.refine = 1.5.
CONVERGED = np.array([
    173.751, 354.205, 786.089, 1655.93, 3123.14, 5025.66, 6725.33, 7501.64,
    7159.94, 6082.10, 4784.83, 3598.47, 2643.09, 1920.87, 1391.72, 1009.86,
])  # fmt: skip
TOLERANCE = 0.01
GRADED = {"x": [-10, 0, 2, 25, 50], "dx": [2, 0.08, 0.24, 0.24, 0.7], "dy": [0.105, 0.045, 0.105]}


class Curve(NamedTuple):
    gains: np.ndarray
    unknowns: int
    seconds: float

    def difference(self, other: np.ndarray) -> float:
        return float(abs(self.gains / other - 1).max())


def by_freefem(cores: int, refine: float = 1) -> Curve:
    def share(first: int) -> str:
        return measure(["FreeFem++-nw", "-v", 0, SCRIPT, refine, *OMEGAS[first::cores]], blas_threads=1).output

    started = time.perf_counter()
    with ThreadPoolExecutor(cores) as pool:
        output = "".join(pool.map(share, range(cores)))
    seconds = time.perf_counter() - started
    gains = {float(omega): float(gain) for omega, gain in re.findall(r"(?m)^gain (\S+) (\S+)", output)}
    return Curve(np.array([gains[omega] for omega in OMEGAS]), int(re.findall(r"unknowns (\d+)", output)[0]), seconds)


def by_randres(cores: int, grid: dict, *flags: object) -> Curve:
    keys = [word for key, value in grid.items() for word in ("--set", f"grid.{key}={value}")]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "step.toml").write_bytes(files("randres_hpc").joinpath("cases/step.toml").read_bytes())
        command = [*RANDRES, "run", "step.toml", "--omega", *OMEGAS, "--modes", 1, "--tol", TOLERANCE, *keys, *flags]
        seconds, results = measure(command, cores, cwd=Path(folder)).seconds, read_results(Path(folder, "results"))
        return Curve(results.gain[:, 0], results[0].response.size, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=("FreeFEM", "graded", "adapted"))
    parser.add_argument("--converged", action="store_true")
    args = parser.parse_args()
    if not shutil.which("FreeFem++-nw"):
        raise SystemExit("FreeFem++-nw is not on the PATH: apt install freefem++ libfreefem++")
    os.environ.setdefault("FF_LOADPATH", DEBIANS_PLUGINS)
    if args.converged:
        ours, theirs = by_randres(args.cores, {"refine": 1.5}), by_freefem(args.cores, 2.2)
        print(
            f"randres on {ours.unknowns:,} unknowns differs from the stored curve by {ours.difference(CONVERGED):.3%}"
        )
        print(f"FreeFEM on {theirs.unknowns:,} differs from randres by {theirs.difference(ours.gains):.3%}")
        return
    ways: dict[str, Callable[[], Curve]] = {
        "FreeFEM": partial(by_freefem, args.cores),
        "graded": partial(by_randres, args.cores, GRADED),
        "adapted": partial(by_randres, args.cores, {"refine": 0.4}, "--grid-tol", TOLERANCE),
    }
    print(f"{hardware()}\n{'':8} {'unknowns':>9} {'error':>7} {'seconds':>8}  FreeFEM's time over it")
    times, missed = {}, []
    for name in (name for name in ways if name in (args.only or ways)):
        curves = [ways[name]() for _ in range(args.repeats)]
        times[name], error = statistics.median(own.seconds for own in curves), curves[0].difference(CONVERGED)
        ratio = times.get("FreeFEM", np.nan) / times[name]
        print(f"{name:8} {curves[0].unknowns:9,} {error:7.2%} {times[name]:8.1f}  {ratio:.2f}", flush=True)
        missed += [name] * (error > TOLERANCE)
    if missed:
        raise SystemExit(f"not within {TOLERANCE:.0%} of the converged curve: {', '.join(missed)}")


if __name__ == "__main__":
    main()
