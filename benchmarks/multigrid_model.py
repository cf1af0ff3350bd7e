"""A MODEL, not a measurement: extrapolate one run of multigrid.py to a much larger flow on many ranks.

    python benchmarks/multigrid_model.py --measured 1026712 --core-seconds 78 --gigabytes 7.3 --steps 81

Work and memory grow as the unknowns, and the steps stay as they are. Each level has an eighth of the unknowns of the
one above, and takes some steps for each of its steps. The last is factored, and more ranks do not speed it up.
Each step exchanges ghosts and sums over the ranks. The mesh itself is left out.
"""

import argparse
import math

COARSENING, LAST_LEVEL = 8, 60_000  # unknowns
EXCHANGES, SUMS = 8, 6  # in a step on one level
GHOST_BYTES = 8 * 2 * 12  # in single precision, for two columns, on six sides that are two nodes deep


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--measured", type=float, required=True, help="the unknowns of the run")
    parser.add_argument("--core-seconds", type=float, required=True, help="of its frequency, over all ranks")
    parser.add_argument("--gigabytes", type=float, required=True)
    parser.add_argument("--steps", type=float, required=True, help="on its finest level")
    parser.add_argument("--unknowns", type=float, default=1e8)
    parser.add_argument("--ranks", type=int, nargs="+", default=[512, 2048, 8192])
    parser.add_argument("--inner-steps", type=float, default=4, help="of a coarser level, for each step (default 4)")
    parser.add_argument("--last-seconds", type=float, default=0.01, help="of a solve on the last level (default 0.01)")
    parser.add_argument("--ranks-per-node", type=int, default=32)
    parser.add_argument("--latency", type=float, default=2e-6, help="seconds for a message (default 2e-6)")
    parser.add_argument("--bandwidth", type=float, default=1e10, help="a node's bytes a second (default 1e10)")
    args = parser.parse_args()

    def visits(unknowns: float) -> list[float]:
        """The steps on each level but the last."""
        levels = max(1, math.ceil(math.log(unknowns / LAST_LEVEL, COARSENING)))
        return [args.steps * args.inner_steps**level for level in range(levels)]

    def work(unknowns: float) -> float:
        return sum(steps * unknowns / COARSENING**level for level, steps in enumerate(visits(unknowns)))

    steps, memory = visits(args.unknowns), args.gigabytes * args.unknowns / args.measured
    core_seconds, last = args.core_seconds * work(args.unknowns) / work(args.measured), steps[-1] * args.last_seconds
    print(f"Model for {args.unknowns:,.0f} unknowns: {len(steps) + 1} levels, {memory:,.0f} GB.\n")
    print("| ranks | GB a rank | smoothing, s | last level, s | network, s | a frequency, s |\n" + "| ---: " * 6 + "|")
    for ranks in args.ranks:
        network = 0.0
        for level, count in enumerate(steps):
            ghosts = 4 * GHOST_BYTES * (args.unknowns / 4 / COARSENING**level / ranks) ** (2 / 3)
            exchange = 26 * args.latency + ghosts * args.ranks_per_node / args.bandwidth
            network += count * (EXCHANGES * exchange + SUMS * args.latency * math.log2(ranks))
        parts = core_seconds / ranks, last, network
        print(f"| {ranks} | {memory / ranks:.2f} | {' | '.join(f'{part:.0f}' for part in (*parts, sum(parts)))} |")


if __name__ == "__main__":
    main()
