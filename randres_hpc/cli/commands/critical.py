"""`randres critical`: the value of a parameter at which the leading growth rate is zero."""

import argparse
import time
from typing import TYPE_CHECKING, Any

from randres_hpc.cli.options import add_case_arguments, case_from
from randres_hpc.cli.parallel import on_all_ranks
from randres_hpc.cli.results_options import table_lines
from randres_hpc.cli.varying import add_vary, varying
from randres_hpc.errors import TOLERANCE_NOT_MET, RandresError
from randres_hpc.flow.route import REYNOLDS
from randres_hpc.reporter import shown_path

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal

_SETTINGS = ("omega", "velocity", "length", "kx", "kz", "convention", "tol", "solver", "preconditioner", "precision",
             "out_of_core", "groups", "output")  # fmt: skip
_FORMATS = {"kx": ".6g", "kz": ".6g", "value": ".9g", "error": ".1e", "omega": ".7g", "outcome": ""}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--parameter", default=REYNOLDS, metavar="KEY", help=f"a number of the case (default {REYNOLDS})")
    add("--between", type=float, nargs=2, required=True, metavar=("LOW", "HIGH"), help="the interval to search")
    add("--no-least", action="store_true", help="do not look between the wavenumbers for the first instability")
    add_case_arguments(parser, _SETTINGS)
    add_vary(parser)


def main(args: argparse.Namespace) -> int:
    args.defaults = {args.parameter: max(args.between)}
    return _run(args)


@on_all_ranks
@varying
def _run(args: argparse.Namespace, comm: Any, terminal: "Terminal") -> int:
    from randres_hpc.cli.terminal import duration
    from randres_hpc.onset import onset_of, parameter_of

    case = case_from(args, comm)
    parameter = parameter_of(case, args.parameter, args.between, comm, not args.no_least)
    onset = onset_of(parameter, case.settings, terminal)
    if onset.rows:
        lines = table_lines({name: getattr(onset, name) for name in _FORMATS}, _FORMATS)
        if first := onset.least or (onset.rows[0] if len(onset.rows) == 1 else None):
            where = "".join(f", {name} = {value:.6g}" for name in ("kx", "kz") if (value := getattr(first, name)))
            lines += ["", first.summary(onset.parameter) + where * bool(onset.least)]
        lines.append(f"{duration(time.monotonic() - terminal.started)}; results in {shown_path(onset.folder)}")
        terminal.show("\n".join(["", *lines]))
    for warning in (*onset.notes, *onset.warnings):
        terminal.warn(warning)
    if onset.failures:
        raise RandresError(f"no result at {onset.failures[0]}")
    return TOLERANCE_NOT_MET if onset.warnings else 0
