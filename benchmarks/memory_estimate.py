"""The memory that `randres estimate` predicts, beside the peak of the run, summed over its ranks.

    python benchmarks/memory_estimate.py --solvers mumps condensed --ranks 1 4 16

Further options go to both commands. More ranks than cores do no harm, since no time is taken.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from measure import RANDRES, measure

SOLVERS = ("condensed", "mumps", "superlu_dist", "timestep", "schwarz", "harmonics", "gmres", "bicgstab")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--solvers", nargs="+", default=SOLVERS)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 4, 16])
    parser.add_argument("--nodes", type=int, nargs=2, default=[169, 80], help="of the mixing layer, each of 5 unknowns")
    args, options = parser.parse_known_args()
    print("| solver | ranks | estimated, GB | measured, GB | ratio |\n| --- | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as name:
        layer = Path(name, "layer.mat")
        measure([sys.executable, Path(__file__).with_name("mixing_layer.py"), *args.nodes, layer])
        job = [f"{layer}:L", "--weight", f"{layer}:W", "--omega", 1, "--discount", 0.1, "--groups", 1, *options]
        for solver, ranks in ((solver, ranks) for solver in args.solvers for ranks in args.ranks):
            arguments = [*job, "--solver", solver, "-o", Path(name, f"{solver}-{ranks}")]
            estimated = json.loads(measure([*RANDRES, "estimate", *arguments, "--json"], ranks).output)["memory"]
            peak = measure([*RANDRES, "run", *arguments], ranks).memory
            print(
                f"| {solver} | {ranks} | {estimated / 1e9:.2f} | {peak / 1e9:.2f} | {estimated / peak:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
