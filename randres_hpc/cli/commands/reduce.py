"""`randres reduce`: a balanced state-space model from the actuators to the sensors."""

import argparse
import math
from typing import TYPE_CHECKING, Any

from randres_hpc.cli.answers import finish
from randres_hpc.cli.options import add_case_arguments, case_from
from randres_hpc.cli.parallel import on_all_ranks
from randres_hpc.cli.varying import add_vary, varying
from randres_hpc.reporter import counted

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal
    from randres_hpc.results.reduced import ReducedModel

_FURTHER_ROWS = 4
_BAND = ("omega", "strouhal", "velocity", "length", "convention")
_SETTINGS = ("kx", "kz", "tol", "solver", "preconditioner", "precision", "out_of_core", "output")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--order", type=int, required=True, metavar="N", help="the states, with the unstable ones")
    parser.add_argument("--focus", action="store_true", help="spend the states on the band --omega LOW HIGH")
    add_case_arguments(parser, (*_BAND, *_SETTINGS))
    add_vary(parser)


@on_all_ranks
@varying
def main(args: argparse.Namespace, comm: Any, terminal: "Terminal") -> int:
    from randres_hpc.analysis.reduction.task import reduced_model, require_order
    from randres_hpc.case.loading import load_family

    require_order(args.order)
    case = case_from(args, comm)
    family = load_family(case, comm, terminal, with_plant=True)
    model = reduced_model(family, args.order, args.focus, case.settings, terminal)
    formats = {"index": "d", "value": ".9g", "error": ".1e"}
    return finish(model, terminal, formats, _summary(model) if model else "", rows=args.order + _FURTHER_ROWS)


def _summary(model: "ReducedModel") -> str:
    counts = counted(len(model.actuators), "actuator"), counted(len(model.sensors), "sensor")
    kind = "complex" if model.A.dtype.kind == "c" else "real"
    lines = [f"a {kind} model of {counted(len(model.A), 'state')}, from {counts[0]} to {counts[1]}"]
    if model.unstable:
        poles = ", ".join(f"{pole:.9g}" for pole in model.poles[: model.unstable])
        lines.append(f"poles that do not decay: {poles}; the Hankel values are those of the rest")
    if math.isfinite(model.h2_norm):
        lines.append(f"H2 norm of the full system: {model.h2_norm:.9g}")
    else:
        lines.append(f"H2 norm of the full system: infinite; of its stable part without D: {model.stable_h2_norm:.9g}")
    low, high = model.band
    band = f"for omega from {low:.4g} to {high:.4g}" if math.isfinite(high) else "at any frequency"
    worst = model.checked_omega[model.checked_error.argmax()]
    lines.append(
        f"largest error {band}: {model.error:.3g}, measured at omega = {worst:.4g}; the peak gain is {model.peak:.4g}"
    )
    return "\n".join(lines)
