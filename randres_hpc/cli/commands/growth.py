"""`randres growth`: optimal transient growth."""

import argparse
from typing import TYPE_CHECKING, Any

from randres_hpc.cli.answers import add_common_arguments, finish
from randres_hpc.cli.options import case_from
from randres_hpc.cli.parallel import on_all_ranks
from randres_hpc.cli.varying import add_vary, varying
from randres_hpc.wavenumbers import Wavenumbers

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal

_FORMATS = {"time": ".6g", "mode": "d", "energy_gain": ".9g", "residual": ".1e", "time_error": ".1e"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--time",
        nargs="+",
        action="extend",
        metavar="T",
        help="times: values, START:STOP:COUNT or START:STOP:COUNT:log",
    )
    add("--peak", action="store_true", help="add times until that of the largest growth is known")
    add_common_arguments(parser, "modes", "sketch", "seed", "subspace")
    add_vary(parser)


@on_all_ranks
@varying
def main(args: argparse.Namespace, comm: Any, terminal: "Terminal") -> int:
    from randres_hpc.analysis.growth.task import growth_of, parse_times
    from randres_hpc.case.flow_services import require_flow
    from randres_hpc.case.loading import load_family

    times = parse_times(args.time, args.peak)
    case = case_from(args, comm)
    require_flow(case.settings, case, for_gains=False)
    growth = growth_of(load_family(case, comm, terminal), times, args.peak, case.settings, terminal)
    summary = ""
    if growth:
        peak = growth.peak
        place = f"time = {peak['time']:.6g}{Wavenumbers(peak['kx'], peak['kz']).suffix}"
        summary = f"largest energy gain {peak['energy_gain']:.8g} at {place}"
    return finish(growth, terminal, _FORMATS, summary)
