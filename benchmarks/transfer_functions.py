"""The time of `respond` at 16 frequencies, beside `run` at the same ones. It should be under 0.6 of that.

    python benchmarks/transfer_functions.py FOLDER [--ranks 2] [--refine 2] [--size 200000] [--repeats 3]

One system is the example cylinder with a jet and three sensors, whose base flow is computed beforehand. The other is
the operator of mixing_layer.py with two actuators and two sensors. `run` takes the same files without those. Both
commands have their default settings, so both search for a growing eigenvalue and store their fields.
"""

import argparse
import resource
import shutil
import sys
from importlib.resources import files
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from measure import RANDRES, measure
from mixing_layer import write_mixing_layer

TARGET = 0.6
CONTROL = """
[[actuators]]
name = "jet"
boundary = "body"
normal = "y * exp(-((x - 0.1) / 0.3)^2)"

[[sensors]]
name = "lift"
variable = "lift"

[[sensors]]
name = "tap"
variable = "p"
boundary = "body"
point = [0, 0.5]

[[sensors]]
name = "probe"
variable = "v"
point = [3, 0]
"""


def wake(folder: Path, refine: float, ranks: int) -> tuple[list[object], list[object]]:
    """The arguments of both commands, and those of `respond` alone."""
    case = folder / "cylinder.toml"
    case.write_text((files("randres_hpc") / "cases/cylinder.toml").read_text() + CONTROL)
    arguments = [case, "--set", f"grid.refine={refine}"]
    measure([*RANDRES, "baseflow", *arguments], ranks)
    return [*arguments, "--omega", "0.1:1.6:16"], []


def layer(folder: Path, size: int) -> tuple[list[object], list[object]]:
    ny = round((size / 5 / 2.25) ** 0.5)
    nx, path = round(size / 5 / ny), folder / "layer.mat"
    write_mixing_layer(path, nx, ny)
    for name, station in (("b", nx // 5), ("c", 3 * nx // 5)):  # u and v at a node in the middle of the layer
        rows = sp.csr_matrix((np.ones(2), ([0, 1], 5 * (station * ny + ny // 2) + np.arange(1, 3))), (2, 5 * nx * ny))
        sp.save_npz(folder / f"{name}.npz", rows.T.tocsr() if name == "b" else rows)
    maps = ["--forcing-map", folder / "b.npz", "--response-map", folder / "c.npz"]
    return [f"{path}:L", "--omega", "0.1:1.6:16", "--discount", 0.1], maps


def timed(command: list[object], output: Path, ranks: int, repeats: int) -> np.ndarray:
    """The least wall time and the least processor time."""
    times = []
    for _ in range(repeats):
        shutil.rmtree(output, ignore_errors=True)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        seconds = measure([*RANDRES, *command, "-o", output], ranks, blas_threads=1).seconds
        times.append((seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before))
    return np.min(times, axis=0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="for the cases and their results")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--refine", type=float, default=2, help="of the cylinder's grid; 0 leaves that case out")
    parser.add_argument("--size", type=int, default=200_000, help="the layer's unknowns; 0 leaves it out")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    systems = {"cylinder": wake(args.folder, args.refine, args.ranks)} if args.refine else {}
    systems |= {"mixing layer": layer(args.folder, args.size)} if args.size else {}
    print(f"{'system':<14}{'run, s':>10}{'respond, s':>12}{'ratio':>8}{'of processor times':>20}")
    ratios = []
    for name, (shared, own) in systems.items():
        weight = ["--weight", args.folder / "layer.mat:W"] if own else []
        run = timed(["run", *shared, *weight], args.folder / "gains", args.ranks, args.repeats)
        respond = timed(["respond", *shared, *own], args.folder / "transfer", args.ranks, args.repeats)
        ratios.append(respond[0] / run[0])
        print(f"{name:<14}{run[0]:>10.2f}{respond[0]:>12.2f}{ratios[-1]:>8.2f}{respond[1] / run[1]:>20.2f}")
    return int(max(ratios, default=0) >= TARGET)


if __name__ == "__main__":
    sys.exit(main())
