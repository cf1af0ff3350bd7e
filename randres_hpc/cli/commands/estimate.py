"""`randres estimate`: the memory, time and disk that a run would need, and a layout of its ranks."""

import argparse
import json
import math
from typing import TYPE_CHECKING, Any

from randres_hpc.cli.options import add_case_arguments, case_from
from randres_hpc.cli.parallel import on_all_ranks
from randres_hpc.reporter import Reporter
from randres_hpc.wavenumbers import Wavenumbers

if TYPE_CHECKING:
    from randres_hpc.cli.terminal import Terminal

_SCALING_EXPONENT = 0.7  # two ranks on one factorization are about 1.6 times as fast as one


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the figures as JSON, in bytes and seconds")


@on_all_ranks
def main(args: argparse.Namespace, comm: Any, terminal: "Terminal") -> int:
    from randres_hpc.analysis.resolvent.choice import after_timing, estimate_needs, timed_seconds, trial_solver
    from randres_hpc.analysis.resolvent.frequencies import planned_points
    from randres_hpc.case.loading import load_family
    from randres_hpc.parallel.runtime.allocator import return_freed_memory
    from randres_hpc.parallel.runtime.limits import usable_cores
    from randres_hpc.parallel.runtime.memory import headroom, peak_bytes, resident_bytes
    from randres_hpc.solvers.contract import Cycle, Preconditioner

    case = case_from(args, comm)
    settings = case.settings
    settings.require_frequencies()
    report = Reporter() if args.json else terminal
    family = load_family(case, comm, report)
    points = planned_points(family, settings)
    pair = max(family.wavenumbers(settings), key=Wavenumbers.generality)
    problem, settings = family.only_at(pair), settings.at_kx(pair.kx)
    room = headroom(comm)
    with trial_solver(problem, settings, room, report) as solver:
        needs = estimate_needs(problem, settings, solver)
        has_no_model = isinstance(solver.backend, Preconditioner) and not isinstance(solver.backend, Cycle)
        is_timed = has_no_model and needs.bytes <= room.bytes * comm.size
        if is_timed:
            report(f"timing one solve by {needs.solver}")
        batch_seconds = timed_seconds(problem, settings, solver, needs.at_once) if is_timed else math.nan
    del solver
    return_freed_memory()
    resident = comm.allreduce(resident_bytes())  # now with the libraries that the solver loads
    if is_timed:
        needs = after_timing(needs, problem, settings, comm.allreduce(peak_bytes()) - resident)

    # On one rank, suggest what the whole machine could do.
    ranks = comm.size if comm.size > 1 or args.ranks else usable_cores()
    free = room.bytes * comm.size
    most = needs.most_groups(ranks, free / ranks) if settings.groups == "auto" else settings.groups
    groups = max(1, min(most, len(points), ranks))
    # A search for growth costs about as much as a point.
    searches = len({place.wavenumbers for place in points}) * settings.discount_check
    per_core_second = (-(-len(points) // groups) + searches / groups) / (ranks // groups) ** _SCALING_EXPONENT
    if is_timed:
        seconds = -(-len(points) // (groups * needs.at_once)) * batch_seconds * comm.size / (ranks // groups)
    else:
        seconds = per_core_second * needs.core_seconds
    figures: dict[str, Any] = {
        "unknowns": problem.size,
        "points": len(points),
        "solver": needs.solver,
        "precision": needs.precision,
        "ordering": needs.ordering,
        "flops": needs.flops,
        "ranks": ranks,
        "groups": groups,
        "memory_per_group": needs.bytes,
        "memory": resident + groups * needs.bytes,
        "memory_available": resident + free,
        "limit": room.limit,
        "fits": groups * needs.bytes <= free,
        "seconds": seconds,
        "disk": len(points) * needs.stored_bytes,
    }
    if needs.compared:
        figures["compared"] = {
            way: {"seconds": per_core_second * core_seconds, "memory": resident + groups * memory}
            for way, (core_seconds, memory) in needs.compared.items()
        }
        own = "multigrid" if needs.solver == "multigrid" else "factors"
        figures["compared"][own] = {"seconds": seconds, "memory": figures["memory"]}
    known = {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in figures.items()}
    terminal.show(json.dumps(known, indent=2) if args.json else _described(known))
    return 0


def _described(figures: dict[str, Any]) -> str:
    from randres_hpc.cli.terminal import duration
    from randres_hpc.parallel.runtime.memory import gigabytes
    from randres_hpc.solvers.contract import WAYS_TO_FIT

    work = f", {figures['flops']:.2g} flops, ordered by {figures['ordering']}" if figures["flops"] else ""
    work = f", {figures['ordering']}" if figures["solver"] == "multigrid" else work
    seconds = figures["seconds"]
    lines = [
        f"points    {figures['points']} of {figures['unknowns']:,} unknowns",
        f"solver    {figures['solver']}, {figures['precision']} precision{work}",
        f"layout    --ranks {figures['ranks']} --groups {figures['groups']}",
        f"memory    {gigabytes(figures['memory'])} in all, {gigabytes(figures['memory_per_group'])} for each group; "
        f"{figures['limit']} allows {gigabytes(figures['memory_available'])}",
        f"time      {f'about {duration(seconds)} (a rough model)' if seconds else 'depends on convergence'}",
        f"disk      {gigabytes(figures['disk'])}",
    ]
    for way, costs in figures.get("compared", {}).items():
        lines.append(f"{way:9} about {duration(costs['seconds'])} and {gigabytes(costs['memory'])}")
    return "\n".join(lines + ([] if figures["fits"] else [f"It does not fit here: {WAYS_TO_FIT}."]))
