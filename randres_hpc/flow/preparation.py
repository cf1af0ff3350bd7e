"""The steps from a case to a `PreparedFlow`: the mesh, the masks, the base flow, and the physical check."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.extras import require_vtk
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.checks.finding import Finding
from randres_hpc.flow.checks.state import thermodynamic_findings
from randres_hpc.flow.checks.summary import FlowCheck, check_of, setup_findings
from randres_hpc.flow.checks.surfaces import surface_findings, surface_notes
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.discretization.shock_detection import has_shock
from randres_hpc.flow.discretization.surface import Surface, surface_from_root, surface_of
from randres_hpc.flow.fingerprint import case_digest, steady_digest
from randres_hpc.flow.following import routed_flow
from randres_hpc.flow.inputs import FlowInputs
from randres_hpc.flow.line_case import with_line_defaults
from randres_hpc.flow.linear.masks import mask, sponge_ramp
from randres_hpc.flow.linear.placement import require_placed
from randres_hpc.flow.mesh.connectivity import Mesh, Resolution
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import distributed
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.boundary_values import boundary_values
from randres_hpc.flow.steady.driving import Driving, check_driving, flow_rate_to_keep
from randres_hpc.flow.steady.grid_sequencing import GridSequencing
from randres_hpc.flow.steady.shock_choice import capturing, may_have_shocks
from randres_hpc.flow.steady.solution import Solution
from randres_hpc.flow.steady.store import Store
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import kept_on_root, on_root
from randres_hpc.reporter import Reporter
from randres_hpc.settings.solvers import DEFAULT_SOLVER, SolverRequest


def prepare(
    case: FlowCase,
    comm: MPI.Comm,
    report: Reporter,
    solver: SolverRequest = DEFAULT_SOLVER,
    nearby: Solution | None = None,
    to_draw: bool = False,
) -> PreparedFlow:
    """Make the grid, compute, reuse or interpolate the base flow, and report its check. Collective.

    A computed flow starts from `nearby`, which is the same flow on another mesh. With `to_draw`, a volume is
    refused at once if VTK is missing.
    """
    flow, check = checked_flow(case, comm, report, solver, nearby, to_draw)
    for line in str(check).splitlines():
        report(f"check: {line}")
    return flow


def checked_flow(
    case: FlowCase,
    comm: MPI.Comm,
    report: Reporter,
    solver: SolverRequest = DEFAULT_SOLVER,
    nearby: Solution | None = None,
    to_draw: bool = False,
) -> tuple[PreparedFlow, FlowCheck]:
    """The flow and its check, which also lists the warnings of the earlier steps. Collective."""
    recorder = _Recorder(report)
    flow = _flow_of(case, comm, recorder, solver, nearby, to_draw)
    check = Ownership(comm, flow.mesh).once(lambda: check_of(flow))
    _refuse_fatal(check.findings)
    flow.inputs.let_go(flow.mesh)
    earlier = comm.bcast(list(recorder.findings.values()))
    for finding in check.findings:
        report.warn(finding.message)
    return flow, replace(check, findings=(*earlier, *check.findings))


def rates(inputs: FlowInputs, nodes: Ownership) -> tuple[np.ndarray, np.ndarray]:
    """The sponge's damping and the eddy viscosity at the nodes. Collective."""
    sponge = inputs.case.sponge
    damping = nodes.computed(lambda mesh: sponge_ramp(mesh, sponge) + inputs.rate(sponge.field, mesh))
    return damping, nodes.computed(inputs.eddy_viscosity)


def surfaces(
    case: FlowCase, nodes: Ownership, conditions: np.ndarray, damping: np.ndarray
) -> tuple[Surface | None, Surface | None]:
    """The boundaries of the forcing and of the response, each None if it is in the volume. Collective."""
    mesh = nodes.mesh

    def numbered_as_whole(role: str) -> Surface | None:
        surface = surface_of(role, case, mesh, conditions, damping)
        return surface and replace(surface, nodes=mesh.numbers[surface.nodes])

    def shared(role: str) -> Surface | None:
        return surface_from_root(nodes.comm, kept_on_root(nodes.comm, lambda: numbered_as_whole(role)), mesh)

    return shared("forcing"), shared("response")


class _Recorder(Reporter):
    """A reporter that passes each warning on once, and records it."""

    def __init__(self, report: Reporter, warns: bool = True) -> None:
        self._report, self._warns = report, warns
        self.findings: dict[str, Finding] = {}

    def __call__(self, line: str) -> None:
        self._report(line)

    def working(self, line: str, seconds_left: float | None) -> None:
        self._report.working(line, seconds_left)

    def warn(self, message: str) -> None:
        self.add(Finding(message, np.zeros((0, 2))))

    def add(self, finding: Finding) -> None:
        if self._warns and finding.message not in self.findings:
            self.findings[finding.message] = finding
            self._report.warn(finding.message)


def _refuse_fatal(findings: Iterable[Finding]) -> None:
    for finding in findings:
        if finding.fatal:
            raise InputError(finding.message)


def _flow_of(
    case: FlowCase,
    comm: MPI.Comm,
    report: _Recorder,
    solver: SolverRequest,
    nearby: Solution | None = None,
    to_draw: bool = False,
) -> PreparedFlow:
    if case.grid.kind == "line":
        case = with_line_defaults(case)
    inputs = FlowInputs(case, report)
    if unused := case.unused_keys:
        report(f"these equations have no use for {', '.join(unused)}")
    mesh = distributed(comm, lambda: inputs.kept_geometry.mesh(Resolution(case.grid.refine, case.grid.degree)))
    nodes = Ownership(comm, mesh)
    case.require_axes(mesh.axes)
    unknowns = case.flow.equations.perturbed.unknowns.count * mesh.whole_size
    report(f"grid: {mesh.description}, {unknowns:,} unknowns, order {mesh.degree + 1}")
    speed = nodes.once(lambda: inputs.typical_speed(mesh))
    case = inputs.case = replace(case, flow=replace(case.flow, speed=speed))
    settings = case.flow

    # Everything that may be refused comes before the base flow, which may take long.
    if to_draw and mesh.dimension == 3:
        on_root(comm, require_vtk)
    conditions = face_conditions(mesh, case.boundary, perturbation=True)
    base_conditions = face_conditions(mesh, case.boundary, perturbation=False)
    findings = on_root(comm, lambda: list(setup_findings(inputs, mesh, base_conditions)))
    _refuse_fatal(findings)
    for finding in findings:
        report.add(finding)
    nodes.once(lambda: require_placed(case, mesh, conditions))
    damping, eddy_viscosity = rates(inputs, nodes)
    is_fitted = comm.bcast(inputs.has_adapted_mesh) and not case.grid.z
    forced = nodes.computed(lambda own: mask("forcing", own, case.forcing, damping, settings, is_fitted))
    measured = nodes.computed(lambda own: mask("response", own, case.response, damping, settings, is_fitted))
    on_boundaries = surfaces(case, nodes, conditions, damping)
    for note in surface_notes(case, on_boundaries):
        report(note)
    for finding in surface_findings(case, mesh, on_boundaries, measured):
        report.add(finding)

    def is_physical(level: Mesh, fields: np.ndarray) -> bool:
        return not any(finding.fatal for finding in thermodynamic_findings(level, settings.equations, fields))

    def flow_on_the_way(other: FlowCase) -> PreparedFlow:
        return _flow_of(other, comm, _Recorder(report, warns=False), solver)

    mean_digest = on_root(comm, inputs.mean_digest)
    fingerprint, force, branch = on_root(comm, lambda: case_digest(case, mean_digest)), None, None
    if settings.steady:
        digest = on_root(comm, lambda: steady_digest(case, mean_digest))
        store = Store(settings.store, f"{case.grid.kind}-{digest[:10]}")
        bulk_velocity = nodes.once(lambda: _bulk_velocity(inputs, mesh, base_conditions))
        case = replace(case, flow=replace(settings, bulk_velocity=bulk_velocity))
        sequencing = GridSequencing(case, inputs, store, comm, report, is_physical, solver, nearby=nearby)
        solution, case = routed_flow(sequencing, mesh, flow_on_the_way, mean_digest)
        fields, force, branch = solution.nodal(mesh), solution.driving_force, solution.branch
    else:
        fields, equations = inputs.nodal_fields(nodes), settings.equations
        if may_have_shocks(case, mesh) and has_shock(nodes, equations, equations.as_state(fields)):
            case = capturing(case)
    if case.flow.equations.captures_shocks:
        report("shocks are captured")
    return PreparedFlow(
        case,
        mesh,
        fields,
        damping,
        eddy_viscosity,
        conditions,
        forced,
        measured,
        fingerprint,
        inputs,
        solver,
        force,
        *on_boundaries,
        branch,
    )


def _bulk_velocity(inputs: FlowInputs, mesh: Mesh, conditions: np.ndarray) -> tuple[float, float, float] | None:
    """The stated one or, if nothing drives the flow, that of its profile or file. Any driving is checked."""
    case, flow, equations = inputs.case, inputs.case.flow, inputs.case.flow.equations
    if not (flow.is_driven or flow.forces) and (flow.file or flow.profile != "uniform"):

        def at_boundaries() -> np.ndarray:
            return boundary_values(mesh, equations, case.boundary, inputs.fields(mesh))

        kept = flow_rate_to_keep(
            mesh, equations, conditions, at_boundaries, lambda at: inputs.given_in_parts(mesh, at)[:, 1:4]
        )
        if kept:
            inputs.report(
                "base flow: no boundary drives it, so it keeps the given flow's mean velocity, as with "
                "flow.bulk_velocity = [{:.7g}, {:.7g}, {:.7g}]".format(*kept)
            )
            flow = replace(flow, bulk_velocity=kept)
    check_driving(mesh, equations, conditions, Driving.of(flow))
    return flow.bulk_velocity
