"""`--grid-tol` against even refinement of the same starting grid: unknowns, true error and processor time.

    python benchmarks/adaptation.py [FLOW ...] [--order 4] [--tol 0.01]

Even refinement doubles the unknowns until the true error is under the tolerance, which it is told for nothing. Each way
computes its own base flows.
"""

import argparse
import os
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

from grid_error_flows import write_case

from randres_hpc import RandresError, Results, run_case


class Flow(NamedTuple):
    """`gain` is the true one: the reference of `grid_error.py`, on a fine structured grid of order 4."""

    point: dict
    refine: float  # of the starting grid
    gain: float


FLOWS = {
    "step": Flow({"omega": 0.47}, 0.3, 7501.98),
    "square": Flow({"omega": 0.65}, 0.5, 430.198),
    "airfoil": Flow({"strouhal": 0.85}, 0.3, 140.951),
    "plate": Flow({"omega": 55}, 0.8, 14.0948),
}


def seconds() -> float:
    """Of processor time, with the remesher's."""
    return sum(os.times()[:4])


def solved(name: str, folder: Path, order: int | None, refine: float, **settings: float) -> Results:
    flow = FLOWS[name]
    folder.mkdir(exist_ok=True)
    case = write_case(name, folder)
    grid, output = {"refine": refine} | ({"order": order} if order else {}), folder / f"refine-{refine:.4g}"
    return run_case(
        case, modes=1, discount_check=False, grid=grid, output=output, flow={"store": folder}, **flow.point, **settings
    )


def unknowns(results: Results) -> int:
    return results[0].response.size


def compare(name: str, folder: Path, order: int | None, tolerance: float, most: float) -> None:
    flow, started = FLOWS[name], seconds()

    def row(way: str, results: Results, note: str) -> float:
        error = results.gain[0, 0] / flow.gain - 1
        print(
            f"{name:8} {way:12} {unknowns(results):9,} {error:+9.2%} {seconds() - started:7.1f} s  {note}", flush=True
        )
        return abs(error)

    results = solved(name, folder / "adapted", order, flow.refine, grid_tol=tolerance)
    row("adapted", results, f"estimated {results.grid_error[0, 0]:.2%}")
    refine, started = flow.refine, seconds()
    while True:
        before = seconds()
        try:
            results = solved(name, folder / "even", order, refine)
        except RandresError as error:
            print(f"{name:8} refine {refine:.2f} fails: {error}")
            return
        error = row(f"refine {refine:.2f}", results, f"this run {seconds() - before:.1f} s")
        if error < tolerance or 2 * unknowns(results) > most:
            return
        refine *= 2**0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("flows", nargs="*", default=list(FLOWS), metavar="FLOW", help=", ".join(FLOWS))
    parser.add_argument("--order", type=int, help="stated for both ways; by default the case's own")
    parser.add_argument("--tol", type=float, default=0.01)
    parser.add_argument("--most", type=float, default=1.5e6, help="unknowns, for even refinement")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.flows:
        with tempfile.TemporaryDirectory() as folder:
            compare(name, Path(folder), args.order, args.tol, args.most)


if __name__ == "__main__":
    main()
