"""`randres run`: a sweep of gains and modes, and its summary table."""

import argparse
import math
import time
from typing import TYPE_CHECKING, Any

from randres_hpc.cli.options import add_case_arguments, case_from
from randres_hpc.cli.parallel import on_all_ranks
from randres_hpc.cli.varying import add_vary, varying
from randres_hpc.errors import TOLERANCE_NOT_MET, RandresError
from randres_hpc.reporter import shown_path

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal
    from randres_hpc.results.results import Results

_MOST_ROWS = 60
_MOST_COLUMNS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add_vary(parser)


@on_all_ranks
@varying
def main(args: argparse.Namespace, comm: Any, terminal: "Terminal") -> int:
    from randres_hpc.adaptation import GAINS, answered
    from randres_hpc.analysis.grid_error.task import grid_warnings
    from randres_hpc.analysis.resolvent.diagnostics import failure_summary, gain_warnings, missed_tolerance
    from randres_hpc.analysis.subjects import unchecked_gains
    from randres_hpc.case.flow_services import require_flow
    from randres_hpc.cli.terminal import duration
    from randres_hpc.parallel.runtime.memory import gigabytes, peak_bytes
    from randres_hpc.results.model.error_estimates import KINDS
    from randres_hpc.results.place import Place

    case = case_from(args, comm)
    case.settings.require_frequencies()
    require_flow(case.settings, case)
    family, results, settings, unmet = answered(case, GAINS, comm, terminal)
    memory = comm.allreduce(peak_bytes())
    if results:
        peak = max(results, key=lambda point: point.gain[0])
        terminal.show(
            f"\n{_table(results)}\n\n"
            f"peak gain {peak.gain[0]:.8g} at {Place.of(peak)} (St = {peak.strouhal:.4g}); "
            f"worst residual {max(point.residual.max() for point in results):.1e}\n"
            + (f"{_grid_summary(results, settings.grid_error)}\n" if case.flow else "")
            + _domain_summary(results)
            + f"{duration(time.monotonic() - terminal.started)} and {gigabytes(memory)} on {comm.size} "
            f"rank{'s' * (comm.size > 1)}; results in {shown_path(results.folder)}"
        )
    for warning in (*gain_warnings(results), *(unmet or grid_warnings(results))):
        terminal.warn(warning)
    if results.failures:
        raise RandresError(failure_summary(results))
    asked = (kind for kind in KINDS if getattr(settings, kind))
    unchecked = any(unchecked_gains(results, family, settings, kind) for kind in asked)
    return TOLERANCE_NOT_MET if missed_tolerance(results) or unchecked or unmet else 0


def _domain_summary(results: "Results") -> str:
    checked = [error for error in results.domain_error[:, 0] if not math.isnan(error)]
    return f"domain error of gain 1: up to {_percent(max(checked))}\n" if checked else ""


def _grid_summary(results: "Results", asked: bool) -> str:
    checked = [error for error in results.grid_error[:, 0] if not math.isnan(error)]
    if not checked:
        return "the grid was not checked" + ("" if asked else ": --grid-error estimates its error in each gain")
    others = len(results) - len(checked)
    rest = f"; the grid was not checked at {others} of {len(results)} points" if others else ""
    return f"estimated grid error of gain 1: up to {_percent(max(checked))}{rest}"


def _percent(error: float) -> str:
    if math.isnan(error):
        return "-"
    return f"{100 * error:.{2 if error < 0.01 else 1 if error < 1 else 0}f} %"


def _table(results: "Results") -> str:
    count = min(_MOST_COLUMNS, min(len(point.gain) for point in results))
    places = [name for name in ("kx", "kz") if getattr(results, name).any()]
    places += ["omega", "phase_speed" if "kx" in places else "strouhal"]
    has_errors = any(point.grid_error is not None for point in results)
    lines = [
        "".join(f"{name:>{max(11, len(name) + 1)}}" for name in places)
        + "".join(f"{f'gain {mode}':>16}" + f"{'grid error':>12}" * has_errors for mode in range(1, count + 1))
        + f"{'residual':>10}"
    ]
    for point, errors in zip(results[:_MOST_ROWS], results.grid_error, strict=False):
        gains = zip(point.gain[:count], errors, strict=False)
        lines.append(
            "".join(f"{getattr(point, name):>{max(11, len(name) + 1)}.5g}" for name in places)
            + "".join(f"{gain:>16.9g}" + f"{_percent(error):>12}" * has_errors for gain, error in gains)
            + f"{point.residual.max():>10.1e}"
            + ("" if point.converged.all() else "  NOT CONVERGED")
        )
    if len(results) > _MOST_ROWS:
        lines.append(f"... and {len(results) - _MOST_ROWS} more points in gains.csv")
    if (most := max(len(point.gain) for point in results)) > count:
        lines.append(f"... and up to {most} gains at each point in gains.csv")
    return "\n".join(lines)
