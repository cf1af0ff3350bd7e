"""`--grid-tol` against even refinement of the same starting grid: unknowns, true error and processor time.

    python benchmarks/adaptation.py [FLOW ...] [--start graded|plain] [--order 4] [--tol 0.01]

A graded start is the flow's own grid, which was shaped by hand, made coarser. A plain one has even cells and no stated
order. Even refinement doubles the unknowns until the true error is under the tolerance, which it is told for nothing.
One more doubling shows whether it stays there, or errors had cancelled. Each way computes its own base flows.
"""

import argparse
import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

from grid_error_flows import write_case

from randres_hpc import RandresError, Results, run_case


class Flow(NamedTuple):
    """`gain` is the true one: the reference of `grid_error.py`, on a fine structured grid of order 4.

    The plate's grid there is too coarse at the leading edge. With a tenth of the spacing there it gives 14.01.
    """

    point: dict
    gain: float
    refine: float  # of the graded start
    plain: dict | None  # the keys of [grid] that differ in the plain start


FLOWS = {
    "step": Flow({"omega": 0.47}, 7501.98, 0.3, {"dx": 0.2, "dy": 0.2}),
    "square": Flow({"omega": 0.65}, 430.198, 0.5, {"dx": 0.5, "dy": 0.5}),
    "airfoil": Flow({"strouhal": 0.85}, 140.951, 0.3, None),  # its generator always grades
    # Even cells would need 50,000 nodes to put three in the boundary layer, so these do grow away from the wall.
    "plate": Flow({"omega": 55}, 14.01, 0.8, {"dx": 0.008, "y": [0, 0.3], "dy": [0.0004, 0.06]}),
}


class Start(NamedTuple):
    name: str
    is_plain: bool
    order: int | None

    def solved(self, folder: Path, finer: float = 1.0, **settings: object) -> Results:
        """On the starting grid, with so many times its cells each way."""
        flow = FLOWS[self.name]
        folder.mkdir(exist_ok=True)
        case = write_case(self.name, folder)
        grid = {"refine": finer * flow.refine}
        if self.is_plain:
            case.write_text(re.sub(r"(?m)^order = .*$", "", case.read_text("utf-8")), "utf-8")
            grid = flow.plain | {"refine": finer}
        grid |= {"order": self.order} if self.order else {}
        settings |= {"modes": 1, "discount_check": False, "output": folder / f"refine-{finer:.4g}"}
        return run_case(case, grid=grid, flow={"store": folder}, **flow.point, **settings)


def seconds() -> float:
    """Of processor time, with the remesher's."""
    return sum(os.times()[:4])


def unknowns(results: Results) -> int:
    return results[0].response.size


def compare(start: Start, folder: Path, tolerance: float, most: float) -> None:
    label, started = f"{start.name:8} {'plain' if start.is_plain else 'graded':7}", seconds()

    def row(way: str, results: Results, note: str) -> float:
        error = results.gain[0, 0] / FLOWS[start.name].gain - 1
        print(f"{label} {way:12} {unknowns(results):9,} {error:+9.2%} {seconds() - started:7.1f} s  {note}", flush=True)
        return abs(error)

    results = start.solved(folder / "adapted", grid_tol=tolerance)
    row("adapted", results, f"estimated {results.grid_error[0, 0]:.2%}")
    finer, started, is_met = 1.0, seconds(), False
    while True:
        before = seconds()
        try:
            results = start.solved(folder / "even", finer)
        except RandresError as error:
            print(f"{label} {finer:.2f} × finer fails: {error}")
            return
        error = row(f"{finer:.2f} × finer", results, f"this run {seconds() - before:.1f} s")
        if (is_met and error < tolerance) or 2 * unknowns(results) > most:
            return
        finer, is_met = finer * 2**0.5, error < tolerance


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("flows", nargs="*", default=list(FLOWS), metavar="FLOW", help=", ".join(FLOWS))
    parser.add_argument("--start", choices=("graded", "plain"), help="by default both")
    parser.add_argument("--order", type=int, help="stated for both ways; by default the case's own")
    parser.add_argument("--tol", type=float, default=0.01)
    parser.add_argument("--most", type=float, default=3e5, help="unknowns, for even refinement")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.flows:
        for kind in [args.start] if args.start else ["graded", "plain"]:
            if kind == "graded" or FLOWS[name].plain:
                with tempfile.TemporaryDirectory() as folder:
                    compare(Start(name, kind == "plain", args.order), Path(folder), args.tol, args.most)


if __name__ == "__main__":
    main()
