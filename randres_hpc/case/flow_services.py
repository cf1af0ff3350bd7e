"""What only a case's flow can give: its check, other discretizations of itself, and gradients by its base flow."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from randres_hpc.case.file import Case
from randres_hpc.errors import InputError
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import kept_on_root, on_root, together
from randres_hpc.reporter import Reporter
from randres_hpc.settings.analysis import Settings
from randres_hpc.system.family import Gradients, LargerDomains, ParallelFlow, ProblemFamily, SecondGrid
from randres_hpc.system.richer_space import RicherSpace

if TYPE_CHECKING:
    from randres_hpc.flow.base_flow import PreparedFlow
    from randres_hpc.flow.checks.summary import FlowCheck
    from randres_hpc.flow.formulas.formula import Formula


def require_flow(settings: Settings, case: Case | None = None, for_gains: bool = True) -> None:
    """Refuse settings that need a [flow] table if there is none, before anything is read or computed."""
    has_flow = case is not None and case.flow is not None
    if settings.grid_tol and not has_flow:
        raise InputError("--grid-tol needs a case with a [flow] table: a given operator has no mesh to adapt")
    if settings.grid_tol and case and (arrays := case.inputs.arrays()):
        raise InputError(
            f"--grid-tol changes the mesh, which your {next(iter(arrays))} cannot follow: state it by [forcing] and "
            "[response], or leave the flag out"
        )
    if settings.grid_error and not has_flow:
        raise InputError(
            "--grid-error needs a case with a [flow] table, whose elements randres can enrich. A given operator comes "
            "without its discretization: make it on a second grid, run both, and use `randres compare`"
        )
    if for_gains and case and has_flow and case.inputs.arrays() and (settings.grid_error or settings.sensitivity):
        raise InputError(
            "--grid-error and --sensitivity need the flow's own forcing and response, and cannot follow your "
            f"{next(iter(case.inputs.arrays()))}: state it by [forcing] and [response], or leave the flag out"
        )
    if settings.domain_error and not has_flow:
        raise InputError(
            "--domain-error needs a case with a [flow] table, whose boundaries randres can move. For a given operator, "
            "make it in a larger domain, run both, and use `randres compare`"
        )
    flow = case.flow if case and for_gains and settings.sensitivity else None
    if flow and flow.response.stresses and (flow.response.boundaries or flow.flow.mach):
        raise InputError(
            "--sensitivity is not available for the gain of a stress on a boundary or of a gas's pressure, since that "
            "response itself changes with the base flow: leave it out, or measure the velocity"
        )
    if settings.sensitivity and not has_flow:
        raise InputError(
            "--sensitivity needs a case with a [flow] table, since a given operator does not tell how it depends on "
            "its base flow. `randres plot --kind overlap` shows the wavemaker of its gain"
        )


def require_line(case: Case | None) -> None:
    """Refuse a spatial search of anything but a parallel flow at real frequencies."""
    if case is None or case.flow is None or case.flow.grid.kind != "line":
        raise InputError(
            'a spatial search needs a parallel flow, whose operator is known for every kx: use grid.kind = "line"'
        )
    if case.settings.phase_speed or not case.settings.omegas:
        raise InputError("a spatial search is at real frequencies: add --omega or --strouhal, as values or a range")
    if case.settings.sensitivity:
        raise InputError("--sensitivity is for temporal eigenvalues: leave it out of a spatial search")
    if case.settings.grid_tol:
        raise InputError("--grid-tol is for temporal eigenvalues: check a spatial search by a larger grid.refine")
    if case.settings.domain_error:
        raise InputError("--domain-error is for temporal eigenvalues: a spatial search warns of too short a line")


def check_flow(case: Case, plot: Path | None, comm: MPI.Comm, report: Reporter) -> "FlowCheck":
    """The physical check of a case's flow, and its picture if a file is named. Collective."""
    from randres_hpc.flow.preparation import checked_flow

    if case.flow is None:
        raise InputError("this case has no [flow] table, so it has no flow to check")
    if plot is not None and (plot.suffix.lower() not in (".png", ".pdf", ".svg") or not plot.parent.is_dir()):
        raise InputError(f"the plot needs a .png, .pdf or .svg file in a folder that exists, not {plot}")
    flow, check = checked_flow(case.flow, comm, report, case.settings.solver_request, to_draw=plot is not None)
    if plot is not None:
        from randres_hpc.flow.checks.picture import draw_check

        flow.drawn(comm, lambda whole: draw_check(whole, check, plot))
    return check


def load_richer_space(family: ProblemFamily, comm: MPI.Comm) -> RicherSpace:
    """That of a flow's family, or a RandresError that says why there is none. Collective on `comm`.

    `comm` is the family's, or for a line or a plane mesh any group of its ranks.
    """
    from randres_hpc.flow.grid_error.enriched import EnrichedFlow

    return EnrichedFlow(flow_of(family), comm)


def load_second_grid(family: ProblemFamily) -> SecondGrid:
    """A flow's problems on a coarser grid, or a RandresError that says why there are none. Collective."""
    from randres_hpc.flow.grid_error.second_grid import second_grid_of

    return second_grid_of(flow_of(family), family.comm)


def larger_domains(family: ProblemFamily) -> LargerDomains | None:
    """Of a flow's family; None for a given operator. Collective."""
    if not hasattr(getattr(family.on, "__self__", None), "flow"):
        return None
    from randres_hpc.flow.domain_error.far_flow import FarFlows

    return FarFlows(flow_of(family), family.comm)


def load_gradients(family: ProblemFamily) -> Gradients:
    """The gradients with respect to the base flow of a flow's family. Collective."""
    from randres_hpc.flow.linear.sensitivity import FlowGradients

    return FlowGradients(flow_of(family), family.comm)


def load_parallel_flow(family: ProblemFamily) -> ParallelFlow:
    """The flow of a line's family, with its operator as a polynomial in k_x."""
    from randres_hpc.flow.linear.parallel_flow import parallel_flow

    return parallel_flow(flow_of(family))


def nodal_values(family: ProblemFamily, formulas: dict[str, "Formula"]) -> np.ndarray:
    """[own node, variable]: a flow's field that these formulas state, by variable. Collective."""
    from randres_hpc.flow.mesh.distribution import Ownership

    flow = flow_of(family)
    mesh, names = flow.mesh, flow.case.flow.equations.perturbed.unknowns.names
    coordinates, values = tuple("xyz"[axis] for axis in mesh.resolved), np.zeros((mesh.size, len(names)))
    with together(family.comm):
        for name, formula in formulas.items():
            values[:, names.index(name)] = formula.bound(flow.case.parameters, coordinates).at(mesh.positions)
    return values[Ownership(family.comm, mesh).own]


def interpolated_values(family: ProblemFamily, source: str, report: Reporter) -> np.ndarray | None:
    """As `nodal_values`, of a file with its own points; None if it has none. The first rank interpolates."""
    from randres_hpc.flow.alignment.forcing import field_at, read_field
    from randres_hpc.flow.mesh.distribution import Ownership

    comm, flow = family.comm, flow_of(family)
    field = kept_on_root(comm, lambda: read_field(source, report))
    if on_root(comm, lambda: field is None):
        return None
    shares = comm.gather(flow.mesh.positions[Ownership(comm, flow.mesh).own][:, list(flow.mesh.resolved)])

    def by_rank() -> list[np.ndarray]:
        assert field and shares
        values = field_at(field, np.vstack(shares), flow.case.flow.equations.perturbed.unknowns.names, report)
        return np.split(values, np.cumsum([len(share) for share in shares[:-1]], dtype=int))

    return comm.scatter(kept_on_root(comm, by_rank))


def flow_of(family: ProblemFamily) -> "PreparedFlow":
    from randres_hpc.flow.linear.problems import FlowProblems

    problems = getattr(family.on, "__self__", None)
    assert isinstance(problems, FlowProblems)
    return problems.flow
