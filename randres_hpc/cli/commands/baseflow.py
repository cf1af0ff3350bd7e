"""`randres baseflow`: compute and store the steady flow of a case."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from randres_hpc.cli.options import add_flow_case_arguments
from randres_hpc.cli.parallel import on_all_ranks
from randres_hpc.errors import InputError

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flow_case_arguments(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE.h5", help="also write the grid and the flow here")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="draw the grid and the flow")
    parser.add_argument("--loads", type=Path, metavar="FILE.json", help="write the forces and torques on the walls")
    parser.add_argument(
        "--surface", type=Path, metavar="FILE.csv", help="write cp, cf and any heat flux along the walls"
    )
    parser.epilog = "PETSc's options for Newton's method pass through with a prefix, as in -baseflow_snes_monitor."


@on_all_ranks
def main(args: argparse.Namespace, comm: Any, terminal: "Terminal") -> int:
    from randres_hpc.case.file import load_case
    from randres_hpc.flow import prepare
    from randres_hpc.flow.mesh.distribution import Ownership
    from randres_hpc.flow.picture import draw_base_flow
    from randres_hpc.flow.steady.loads import write_loads, write_surface
    from randres_hpc.flow.steady.solution import Solution
    from randres_hpc.flow.steady.store import write_solution
    from randres_hpc.parallel.runtime.together import on_root

    for flag, path, suffixes in (
        ("-o", args.output, (".h5", ".hdf5")),
        ("--plot", args.plot, (".png", ".pdf", ".svg")),
        ("--loads", args.loads, (".json",)),
        ("--surface", args.surface, (".csv",)),
    ):
        if path is not None and (path.suffix.lower() not in suffixes or not path.parent.is_dir()):
            raise InputError(f"{flag} needs a {' or '.join(suffixes)} file in a folder that exists, not {path}")
    loaded = on_root(comm, lambda: load_case(args.case, args.set))
    if (case := loaded.flow) is None:
        raise InputError(f"{args.case} has no [flow] table, so it has no base flow")
    for path in (args.output, args.surface):
        if path and case.flow.file and path.resolve() == case.flow.file.resolve():
            raise InputError(f"{path} would replace the mean flow itself: choose another name")
    if (args.loads or args.surface) and not case.flow.steady:
        raise InputError("--loads and --surface need a computed flow, and this one is given: set flow.solve = true")
    flow = prepare(case, comm, terminal, loaded.settings.solver_request, to_draw=bool(args.plot))

    if loads := on_root(comm, flow.loads):
        terminal.show(f"drag coefficient  {loads.drag:.5g}\nlift coefficient  {round(loads.lift, 9) + 0.0:.5g}")
        if loads.side is not None:
            terminal.show(f"side coefficient  {round(loads.side, 9) + 0.0:.5g}")
        for name, own in loads.walls.items() if len(loads.walls) > 1 else ():
            terminal.show(
                f"on {name}  " + ", ".join(f"{key} {round(value, 9) + 0.0:.5g}" for key, value in own.items())
            )
        for name, torque in loads.torques.items():
            parts = torque if isinstance(torque, list) else [torque]
            terminal.show(f"torque on {name}  {', '.join(f'{part:.5g}' for part in parts)}")
        on_curves = {"separation": loads.separation, "attachment": loads.attachment}
        for name, points in on_curves.items() if flow.mesh.dimension < 3 else ():
            places = ", ".join(f"({x:.4g}, {y:.4g})" for x, y in points[:6])
            terminal.show(f"{name} at     {places or 'no point'}{', ...' if len(points) > 6 else ''}")
        for path, write in ((args.loads, write_loads), (args.surface, write_surface)):
            if path:
                on_root(comm, partial(write, path, loads))
                terminal(f"wrote {path}")
    elif args.loads or args.surface:
        raise InputError("--loads and --surface need a wall, or a 'symmetry' that turns the stream: this flow has none")
    if args.output:
        solution = replace(Solution.on(flow.mesh, case.flow.equations, flow.fields), driving_force=flow.driving_force)
        Ownership(comm, flow.mesh).once(lambda: write_solution(args.output, solution))
        terminal(f"wrote {args.output}")
    if args.plot:
        flow.drawn(comm, lambda whole: draw_base_flow(whole, args.plot))
        terminal(f"wrote {args.plot}")
    return 0
