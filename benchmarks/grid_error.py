"""The estimates of --grid-error against the true errors, from a much finer grid, and their cost. Run it on one rank.

With --examples it gives only the cost, for the example cases as they come.
"""

import argparse
import json
import tempfile
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from grid_error_flows import FLOWS, write_case

from randres_hpc.analysis.grid_error.task import with_grid_errors
from randres_hpc.analysis.resolvent.task import GainsTask
from randres_hpc.case.file import Case, load_case
from randres_hpc.case.flow_services import load_richer_space, load_second_grid
from randres_hpc.case.loading import load_family
from randres_hpc.flow import prepare
from randres_hpc.flow.grid_error.other_mesh import exact_mask
from randres_hpc.flow.linear.problems import FlowProblems
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.process import tuned_process
from randres_hpc.reporter import Reporter
from randres_hpc.results.results import Results
from randres_hpc.sweep.task import Progress
from randres_hpc.system.family import ProblemFamily

NOTICEABLE = 0.003  # smaller true errors are not judged
FACTOR = 2


@dataclass(frozen=True)
class Trial:
    """One grid. The arrays are points × modes; the times are of the processor."""

    true: np.ndarray
    estimate: np.ndarray
    base_flow_seconds: float
    sweep_seconds: float
    check_seconds: float

    @property
    def ratios(self) -> np.ndarray:
        """Estimate over true error, for the gains that are judged. A missing estimate counts as zero."""
        return (np.nan_to_num(self.estimate) / self.true)[self.true > NOTICEABLE]


def reference_gains(name: str, refine: float, cache: Path) -> np.ndarray:
    """At order 4, with masks that follow the regions exactly: whole nodes would leave 1 % even on this grid."""
    path = cache / f"{name}-{refine:g}.json"
    if not path.exists():
        case = _case(name, 4, refine, cache)
        flow = prepare(case.flow, MPI.COMM_SELF, Progress())
        forced, measured = (exact_mask(flow, Ownership.of(flow.mesh), role) for role in ("forcing", "response"))
        problems = FlowProblems(replace(flow, forced=forced, measured=measured), MPI.COMM_SELF)
        settings = replace(case.settings, tol=2e-3, discount_check=False)
        path.write_text(
            json.dumps(
                GainsTask(ProblemFamily(MPI.COMM_SELF, {}, problems.on), settings, Progress()).run().gain.tolist()
            )
        )
    return np.array(json.loads(path.read_text()))


def trial(name: str, order: int, refine: float, reference: np.ndarray) -> Trial:
    with tempfile.TemporaryDirectory() as folder:
        results, seconds = _timed(_case(name, order, refine, Path(folder)))
    return Trial(abs(results.gain / reference - 1), results.grid_error, *seconds)


def print_costs(names: list[str]) -> None:
    print("| example | unknowns | points | base flow, s | sweep, s | estimate, s | time added |\n" + "| --- " * 7 + "|")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            options = {"flow.store": folder, "store_modes": "none"}
            results, seconds = _timed(load_case(str(write_case(name, Path(folder))), options=options))
        sizes = f"{results[0].metadata['size']:,}", len(results)
        cells = name, *sizes, *seconds.round(1), f"{seconds[2] / seconds[:2].sum():.0%}"
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def _timed(case: Case) -> tuple[Results, np.ndarray]:
    """With the processor seconds of the base flow, the sweep and the estimate."""
    times = [time.process_time()]
    family = load_family(case, MPI.COMM_SELF, Progress())
    times.append(time.process_time())
    settings = replace(case.settings, grid_error=True)
    task = GainsTask(family, settings, Progress())
    results = task.run()
    times.append(time.process_time())
    of_gains = task.states, partial(load_second_grid, family)
    results = with_grid_errors(results, family, partial(load_richer_space, family), settings, Progress(), of_gains)
    return results, np.diff([*times, time.process_time()])


def _case(name: str, order: int, refine: float, folder: Path) -> Case:
    options = {"grid.order": order, "grid.refine": refine, "flow.store": str(folder), "store_modes": "none"}
    return load_case(str(write_case(name, folder)), options=options | FLOWS[name].settings)


def _row(name: str, trials: list[Trial]) -> str:
    ratios = np.concatenate([each.ratios for each in trials])
    base_flow, sweep, check = np.array([[t.base_flow_seconds, t.sweep_seconds, t.check_seconds] for t in trials]).sum(0)
    cells = [
        name,
        f"{100 * max(each.true.max() for each in trials):.0f} %",
        f"{np.count_nonzero((ratios >= 1 / FACTOR) & (ratios <= FACTOR))} of {len(ratios)}",
        f"{np.count_nonzero(ratios < 1 / 3)}",
        f"{ratios.min():.2f} to {ratios.max():.1f}",
        f"{100 * check / (base_flow + sweep):.0f} %",
        f"{100 * check / sweep:.0f} %",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flows", nargs="+", choices=FLOWS, default=list(FLOWS))
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()) / "randres-grid-error",
                        help="where the reference gains are kept; delete it after changing a flow")  # fmt: skip
    parser.add_argument("--examples", action="store_true")
    args = parser.parse_args()
    if args.examples:
        return print_costs([name for name in args.flows if FLOWS[name].text is None])
    args.cache.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in args.flows:
        reference, trials = reference_gains(name, FLOWS[name].reference, args.cache), []
        for order, refine in FLOWS[name].grids:
            trials.append(last := trial(name, order, refine, reference))
            seconds = f"{last.base_flow_seconds:.1f} + {last.sweep_seconds:.1f} + {last.check_seconds:.1f} s"
            print(f"{name}, order {order}, refine {refine:g}: {seconds}. In %, true error (estimate):")
            for true, estimate in zip(100 * last.true.T, 100 * last.estimate.T, strict=True):
                print("".join(f"{a:8.2f} ({b:5.2f})" for a, b in zip(true, estimate, strict=True)), flush=True)
        rows.append(_row(name, trials))
    accuracy = "largest true error | within 2 × | under a third | estimate / true"
    print(f"\n| flow | {accuracy} | time added | with the base flow stored |")
    print("| --- " * 7 + "|", *rows, sep="\n")


if __name__ == "__main__":
    with tuned_process(MPI.COMM_SELF, Reporter()):
        main()
