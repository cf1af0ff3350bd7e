"""`randres respond`: transfer functions from actuators to sensors, or the exact response to a forcing."""

import argparse
import os
import re
from typing import TYPE_CHECKING, Any

from randres_hpc.cli.answers import add_common_arguments, finish
from randres_hpc.cli.options import case_from
from randres_hpc.cli.parallel import on_all_ranks
from randres_hpc.cli.varying import add_vary, varying
from randres_hpc.errors import InputError
from randres_hpc.settings.analysis import FREQUENCY_KEYS

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--forcing",
        action="append",
        metavar="FILE[:NAME]|VARIABLE=FORMULA",
        help="in place of the actuators: an array with f; for a flow also a field with its own points, or a formula, "
        "repeated for each variable",
    )
    add_vary(parser)
    add_common_arguments(parser, *FREQUENCY_KEYS, "velocity", "length", "discount", "discount_check", "convention")


@on_all_ranks
@varying
def main(args: argparse.Namespace, comm: Any, terminal: "Terminal") -> int:
    from randres_hpc.analysis.response.task import transfer_functions
    from randres_hpc.case.forcing import check_forcing, load_forcing
    from randres_hpc.case.loading import load_family
    from randres_hpc.parallel.runtime.together import on_root

    case = case_from(args, comm)
    forcing = on_root(comm, lambda: _forcing_in(args.forcing)) if args.forcing else None
    case.settings.require_frequencies()
    check_forcing(forcing, case, terminal)
    family = load_family(case, comm, terminal, with_plant=True, needs_actuators=forcing is None)
    fields = load_forcing(forcing, case, family, case.settings, terminal)
    transfers = transfer_functions(family, case.settings, terminal, fields)
    formats = {"omega": ".6g", "actuator": ""}
    if transfers and transfers.sensors:
        formats |= {"sensor": "", "real": ".8g", "imag": ".8g", "magnitude": ".6g", "phase": ".2f", "error": ".1e"}
    formats |= ({"gain": ".8g"} if forcing else {}) | {"residual": ".1e"}
    unchecked = "the errors are those of the solves; for the grid's, repeat with another grid.refine"
    return finish(transfers, terminal, formats, unchecked if case.flow else "")


def _forcing_in(words: list[str]) -> str | dict[str, str]:
    """The file, or the formulas by variable."""
    stated = [re.fullmatch(r"\s*(\w+)\s*=(.*)", word, re.DOTALL) for word in words]
    if len(words) == 1 and (not stated[0] or os.path.exists(words[0].partition(":")[0])):
        if re.search(r"[*^]|\w\(", words[0].partition(":")[0]) and not os.path.exists(words[0].partition(":")[0]):
            raise InputError(f'--forcing: a formula needs its variable, as in --forcing "v = {words[0]}"')
        return words[0]
    formulas = {match[1]: match[2].strip() for match in stated if match}
    if len(formulas) < len(words):
        raise InputError('--forcing takes one file, or one formula for each variable, as in --forcing "v = exp(-x^2)"')
    return formulas
