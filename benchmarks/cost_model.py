"""A MODEL, not a measurement: extrapolate a strong-scaling study of scaling.py to a large two-dimensional sweep.

    python benchmarks/cost_model.py scaling/strong.json --unknowns 1e7 --ranks 1000 --points 200

Nested dissection of a plane grid takes flops ~ n^1.5 and factor entries ~ n log n. A phase on g ranks is taken to be
g^a times as fast as on one, with the a that the study shows between its first and last run, at most 1.

If the study counted its traffic, a network's time is added. Bytes are taken to grow as the unknowns, and messages as
the ranks. A group's nodes send at the same time.
"""

import argparse
import json
import math
from pathlib import Path

GROUP_SIZES = (8, 32, 128)


def growth(unknowns: float, measured: int) -> dict[str, float]:
    """How much more work each phase has than in the study."""
    ratio = unknowns / measured
    entries = ratio * math.log(unknowns) / math.log(measured)
    return {"analyse": ratio, "factor": ratio**1.5, "solve": entries, "svd": ratio}


def network_seconds(run: dict, ranks: int, args: argparse.Namespace) -> float:
    """For one point on a group of so many ranks."""
    nodes = math.ceil(ranks / args.ranks_per_node)
    if nodes == 1 or "bytes" not in run:
        return 0.0
    messages = run["messages"] * ranks / run["ranks"]
    volume = run["bytes"] * args.unknowns / run["unknowns"]
    return (messages * args.latency + volume / args.bandwidth) / nodes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", type=Path, metavar="strong.json")
    parser.add_argument("--unknowns", type=float, default=1e7)
    parser.add_argument("--ranks", type=int, default=1000)
    parser.add_argument("--points", type=int, default=200)
    parser.add_argument("--ranks-per-node", type=int, default=32)
    parser.add_argument("--latency", type=float, default=2e-6, help="seconds for a message (default 2e-6)")
    parser.add_argument("--bandwidth", type=float, default=1e10, help="a node's bytes a second (default 1e10)")
    args = parser.parse_args()
    study = json.loads(args.study.read_text())
    if (study.get("format_version"), study.get("kind")) != (1, "strong"):
        parser.error(f"{args.study} is not a strong-scaling study of format version 1")
    one, many = study["runs"][0], study["runs"][-1]
    if one["ranks"] != 1 or many["ranks"] == 1:
        parser.error(f"{args.study} needs a run on one rank and a run on more")

    more = growth(args.unknowns, one["unknowns"])
    exponents = {name: min(1, math.log(one["phases"][name] / many["phases"][name], many["ranks"])) for name in more}
    exponents["analyse"] = 0  # the graph is ordered on one rank, once for each group
    print(
        f"Model for {args.unknowns:,.0f} unknowns: {one['flops'] * more['factor']:.1e} flops, "
        f"{one['factor_entries'] * more['solve']:.1e} entries in the factors, "
        f"{sum(many['peak_bytes']) * more['solve'] / 1e9:.0f} GB for each group.\n"
        f"Exponents: {', '.join(f'{name} {value:.2f}' for name, value in exponents.items())}\n\n"
        f"| ranks in a group | groups | factor, s | solves and SVD, s | network, s | {args.points} points, min |\n"
        + "| ---: " * 6
        + "|"
    )
    for size in (*(size for size in GROUP_SIZES if size < args.ranks), args.ranks):
        seconds = {name: one["phases"][name] * more[name] / size ** exponents[name] for name in more}
        groups, rest = min(args.ranks // size, args.points), seconds["solve"] + seconds["svd"]
        network = network_seconds(many, size, args)
        total = seconds["analyse"] + math.ceil(args.points / groups) * (seconds["factor"] + rest + network)
        print(f"| {size} | {groups} | {seconds['factor']:.0f} | {rest:.0f} | {network:.1f} | {total / 60:.0f} |")


if __name__ == "__main__":
    main()
