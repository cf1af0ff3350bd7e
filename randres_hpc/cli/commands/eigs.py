"""`randres eigs`: eigenvalues near given shifts, or the spatial ones of a parallel flow."""

import argparse
import math
from typing import TYPE_CHECKING, Any

from randres_hpc.cli.options import add_case_arguments, case_from
from randres_hpc.cli.parallel import on_all_ranks
from randres_hpc.cli.varying import add_vary, varying
from randres_hpc.errors import TOLERANCE_NOT_MET, InputError
from randres_hpc.reporter import shown_path

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal
    from randres_hpc.results.model.spectrum import Spectrum

_POINTS = ("omega", "strouhal", "velocity", "length", "kx", "kz")
_SETTINGS = ("convention", "modes", "tol", "subspace", "solver", "preconditioner", "precision", "out_of_core")
_ADDED = ("grid_error", "grid_tol", "domain_error", "sensitivity")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--near",
        nargs=2,
        type=float,
        action="append",
        default=[],
        metavar=("GROWTH", "OMEGA"),
        help="a shift; repeat it for several. With --spatial it is GROWTH KX, and may be left out",
    )
    parser.add_argument("--spatial", action="store_true", help="on a line: find the complex kx at each real frequency")
    add_case_arguments(parser, (*_POINTS, *_SETTINGS, *_ADDED, "groups", "store_modes", "output"))
    add_vary(parser)


def main(args: argparse.Namespace) -> int:
    if not (args.near or args.spatial):
        raise InputError("--near GROWTH OMEGA is required: it says where to look for eigenvalues")
    if not args.spatial and (args.omega or args.strouhal):
        raise InputError("--omega and --strouhal are for --spatial: a temporal search finds omega, around --near")
    if args.spatial and args.kx:
        raise InputError("--spatial solves for kx: give --omega, and any guess as --near GROWTH KX")
    if args.spatial and args.grid_error:
        raise InputError("--grid-error is for temporal eigenvalues: a spatial search warns of too coarse a line")
    if not all(math.isfinite(number) for pair in args.near for number in pair):
        raise InputError("--near takes two finite numbers")
    return _run(args)


@on_all_ranks
@varying
def _run(args: argparse.Namespace, comm: Any, terminal: "Terminal") -> int:
    from randres_hpc.adaptation import answered, eigenvalues_near
    from randres_hpc.analysis.eigen.task import spectrum_warnings
    from randres_hpc.analysis.grid_error.task import eigenvalue_grid_warnings
    from randres_hpc.analysis.subjects import unchecked_eigenvalues
    from randres_hpc.case.flow_services import require_flow, require_line
    from randres_hpc.results.model.error_estimates import KINDS

    case = case_from(args, comm)
    require_flow(case.settings, case, for_gains=False)
    if args.spatial:
        require_line(case)
    family, results, settings, unmet = answered(case, eigenvalues_near(args.near, args.spatial), comm, terminal)
    spectrum = results.spectrum
    assert spectrum is not None
    terminal.show("\n".join(["", *_table(spectrum), "", f"results in {shown_path(results.folder)}"]))
    warnings = spectrum_warnings(spectrum)
    for warning in (*warnings, *(unmet or eigenvalue_grid_warnings(results))):
        terminal.warn(warning)
    asked = (kind for kind in KINDS if getattr(settings, kind) and not args.spatial)
    unchecked = any(unchecked_eigenvalues(results, family, settings, kind) for kind in asked)
    return TOLERANCE_NOT_MET if warnings or unchecked or unmet else 0


def _table(spectrum: "Spectrum") -> list[str]:
    short, long = (9, ".5g"), (18, ".10g")
    columns = {"kz": short, "growth_rate": long, "omega": long, "residual": (10, ".1e")}
    if spectrum.kind is not None:
        columns = {"kz": short, "omega": (11, ".6g"), "kx": long, "spatial_growth": long, "residual": (10, ".1e")}
        columns |= {"phase_speed": (13, ".6g"), "group_velocity": (16, ".6g"), "kind": (12, "")}
    elif spectrum.kx.any():
        columns = {"kx": short, **columns, "phase_speed": long}
    columns |= {kind: (14, ".2e") for kind in ("grid_error", "domain_error") if getattr(spectrum, kind) is not None}
    cells = [
        [name.rjust(width), *(f"{value:>{width}{form}}" for value in getattr(spectrum, name).tolist())]
        for name, (width, form) in columns.items()
    ]
    return list(map("".join, zip(*cells, strict=True)))
