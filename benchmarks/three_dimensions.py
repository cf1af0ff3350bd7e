"""The leading gain of a three-dimensional mixing layer at four frequencies, by the solvers that need no factors.

    python benchmarks/three_dimensions.py 100 50 40                    # a million unknowns; auto chooses
    python benchmarks/three_dimensions.py 46 23 19 --solver schwarz    # further options go to randres run
    python benchmarks/three_dimensions.py 46 23 19 --peer --step 0.01 --periods 4 --sketch 2 --loops 3

With --peer they go to resolvent4py's time stepping instead. Each call prints one line.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from measure import RANDRES, measure

from randres_hpc import read_results

HERE = Path(__file__).parent
JOB = ("--omega", 0.5, 1, 1.5, 2, "--discount", 0.1, "--modes", 1)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("nodes", type=int, nargs=3, metavar="N", help="along the stream, across it, and along the span")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--peer", action="store_true")
    parser.add_argument("--timeout", type=float, metavar="SECONDS")
    args, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        layer, results, (nx, ny, nz) = Path(name, "layer.mat"), Path(name, "results"), args.nodes
        measure([sys.executable, HERE / "mixing_layer.py", nx, ny, layer, "--nz", nz])
        if args.peer:
            command = [sys.executable, HERE / "peers/resolvent4py_timestep.py", layer]
        else:
            command = [*RANDRES, "run", f"{layer}:L", "--weight", f"{layer}:W", "--tol", 1e-2, "-o", results]
        run = measure([*command, *JOB, *options], args.ranks, timeout=args.timeout)
        if args.peer:
            gains, what = json.loads(run.output.splitlines()[-1])["gains"], "resolvent4py"
        else:
            points = read_results(results)
            gains, solves = points.gain.tolist(), max(point.metadata["block_solves"] for point in points)
            what = f"{points[0].metadata['solver']}, {solves} solves, residual {points.residual.max():.1e}"
    listed = " ".join(f"{values[0]:.6g}" for values in gains)
    print(f"{5 * nx * ny * nz:,} unknowns, {run.seconds:.1f} s, {run.memory / 1e9:.2f} GB, gains {listed} ({what})")


if __name__ == "__main__":
    main()
