"""`randres run`."""

import argparse
import time
from typing import TYPE_CHECKING, Any

from randres_hpc.cli.options import add_case_arguments, case_from, shown_path
from randres_hpc.cli.parallel import run_parallel
from randres_hpc.errors import TOLERANCE_NOT_MET, RandresError

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal
    from randres_hpc.results.store import Results

_MOST_ROWS = 60
_MOST_COLUMNS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)


def main(args: argparse.Namespace) -> int:
    return run_parallel(args, lambda comm, terminal: _run(args, comm, terminal))


def _run(args: argparse.Namespace, comm: Any, terminal: "Terminal") -> int:
    from randres_hpc.case.loading import load_source
    from randres_hpc.cli.terminal import duration
    from randres_hpc.parallel.memory import gigabytes, peak_bytes
    from randres_hpc.sweep.run import run_sweep
    from randres_hpc.sweep.verdict import doubts, failure_summary, missed_tolerance, place

    case = case_from(args, comm)
    case.settings.require_frequencies()
    results = run_sweep(load_source(case, comm, terminal), case.settings, terminal)
    memory = comm.allreduce(peak_bytes())
    if results:
        peak = max(results, key=lambda point: point.gain[0])
        terminal.show(
            f"\n{_table(results)}\n\n"
            f"peak gain {peak.gain[0]:.8g} at {place(peak.omega, peak.kz)} (St = {peak.strouhal:.4g}); "
            f"worst residual {max(point.residual.max() for point in results):.1e}\n"
            f"{duration(time.monotonic() - terminal.started)} and {gigabytes(memory)} on {comm.size} "
            f"rank{'s' * (comm.size > 1)}; results in {shown_path(results.folder)}"
        )
    for doubt in doubts(results):
        terminal.warn(doubt)
    if results.failures:
        raise RandresError(failure_summary(results))
    return TOLERANCE_NOT_MET if missed_tolerance(results) else 0


def _table(results: "Results") -> str:
    count = min(_MOST_COLUMNS, min(len(point.gain) for point in results))
    places = ["kz"] * bool(results.kz.any()) + ["omega", "strouhal"]
    lines = [
        "".join(f"{name:>11}" for name in places)
        + "".join(f"{f'gain {mode}':>16}" for mode in range(1, count + 1))
        + f"{'residual':>10}"
    ]
    for point in results[:_MOST_ROWS]:
        lines.append(
            "".join(f"{getattr(point, name):>11.5g}" for name in places)
            + "".join(f"{gain:>16.9g}" for gain in point.gain[:count])
            + f"{point.residual.max():>10.1e}"
            + ("" if point.converged.all() else "  NOT CONVERGED")
        )
    if len(results) > _MOST_ROWS:
        lines.append(f"... and {len(results) - _MOST_ROWS} more points in gains.csv")
    return "\n".join(lines)
