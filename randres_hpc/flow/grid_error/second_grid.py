"""The same case on a second grid, with its own base flow, from which the discretization error is estimated."""

import copy
from contextlib import closing
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import RandresError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.grid_error.volume_fractions import Region, cover, surplus
from randres_hpc.flow.linear.masks import mask
from randres_hpc.flow.linear.problems import FlowProblems
from randres_hpc.flow.mesh.connectivity import Mesh, Resolution
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import distributed
from randres_hpc.flow.preparation import rates, surfaces
from randres_hpc.flow.settings import Restriction
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.flow.steady.solution import Solution, transferred
from randres_hpc.flow.steady.step_control import NEARBY_COURANT, FullSteps, pseudo_time_for
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter
from randres_hpc.system.family import ProblemFamily, SecondGrid

_LEAST_RATIO = 1.15  # of the cells each way: closer grids would agree whatever their error
_NEWTON_TOLERANCE = 1e-4


def second_grid_of(flow: PreparedFlow, comm: MPI.Comm) -> SecondGrid:
    """The first second grid that can be made, or a RandresError that says why there is none. Collective."""
    reasons, inputs = {}, copy.copy(flow.inputs)
    inputs.report = Reporter()  # the files' warnings were given for the first grid
    resolution = Resolution(flow.case.grid.refine, flow.mesh.degree)
    factors = on_root(comm, lambda: inputs.kept_geometry.second_grid_factors(resolution, flow.mesh.whole_size))
    for factor in factors:
        try:
            return _second_grid(replace(flow, inputs=inputs), factor, comm)
        except RandresError as error:
            reasons[factor] = f"with {factor:g} times the cells each way, {error}"
    raise RandresError(reasons[min(factors, key=lambda factor: abs(factor - 1))])


def _second_grid(flow: PreparedFlow, factor: float, comm: MPI.Comm) -> SecondGrid:
    case, inputs = flow.case, flow.inputs
    mesh = distributed(comm, lambda: inputs.kept_geometry.mesh(Resolution(factor * case.grid.refine, flow.mesh.degree)))
    nodes, coarsening = Ownership(comm, mesh), np.array([1 / factor] * 2)
    if mesh.dimension == 3:  # each stretch of an extruded grid has a whole number of cells
        coarsening[:] = np.cbrt(sum(flow.mesh.whole_counts) / sum(mesh.whole_counts))
    if flow.mesh.grid and mesh.grid:  # each stretch of it has a whole number of cells
        coarsening = np.divide(flow.mesh.grid.fluid.shape, mesh.grid.fluid.shape)
    if np.maximum(coarsening, 1 / coarsening).min() < _LEAST_RATIO:
        raise RandresError("the grid hardly changes, as it has too few cells between its corners and stations")
    conditions = face_conditions(mesh, case.boundary, perturbation=True)
    damping, eddy_viscosity = rates(inputs, nodes)

    def masked(name: str, fine_mask: np.ndarray) -> tuple[np.ndarray, sp.csr_matrix]:
        restriction = getattr(case, name)
        if mesh.dimension > 1:
            return nodes.once(lambda: exact_mask(flow, mesh, restriction, fine_mask))
        own = nodes.once(lambda: mask(name, mesh, restriction, damping, case.flow))  # on a line every mask is exact
        return own, sp.csr_matrix((1, own.size))

    forced, forcing_surplus = masked("forcing", flow.forced)
    measured, response_surplus = forced, forcing_surplus
    if case.response != case.forcing:
        measured, response_surplus = masked("response", flow.measured)
    fields = inputs.nodal_fields(nodes)
    inputs.let_go(mesh)
    force = None
    if case.flow.steady:
        fields, force = _steady_flow(flow, nodes, fields)
    coarse = replace(flow, mesh=mesh, fields=fields, damping=damping, eddy_viscosity=eddy_viscosity)
    coarse = replace(coarse, conditions=conditions, forced=forced, measured=measured, driving_force=force)
    forced_surface, measured_surface = surfaces(case, nodes, conditions, damping)
    coarse = replace(coarse, forced_surface=forced_surface, measured_surface=measured_surface)
    family = ProblemFamily(comm, {}, FlowProblems(coarse, comm).on)
    ratio = float(np.sqrt(coarsening.prod()))
    return SecondGrid(family, mesh.whole_shape, ratio, mesh.degree + 1, forcing_surplus, response_surplus)


def exact_mask(
    flow: PreparedFlow, mesh: Mesh, restriction: Restriction, fine_mask: np.ndarray
) -> tuple[np.ndarray, sp.csr_matrix]:
    """A mask [node, variable] weighted by the nodes' volume fractions, and the fine mask's `surplus`.

    Collective on the ranks that share the meshes.
    """
    sponge, nodes, count = flow.case.sponge, Ownership.of(mesh), fine_mask.shape[1]
    strongest = Ownership.of(flow.mesh).largest(flow.damping)
    if restriction.boundaries:  # a surface follows its region exactly on every grid
        return np.zeros((mesh.size, count)), sp.csr_matrix((1, mesh.whole_size * count))

    def undamped(points: np.ndarray) -> np.ndarray:
        assert sponge.field is not None
        return flow.inputs.field_at(sponge.field, points, mesh) <= 1e-9 * strongest

    region = Region(restriction.region or sponge.outside, undamped if sponge.field and not restriction.region else None)
    coarse = cover(mesh, region)
    if not nodes.largest(coarse.share):
        raise RandresError("the region of the forcing or the response is too thin for the cells")
    extra = surplus(fine_mask.max(axis=1), cover(flow.mesh, region), coarse)
    is_chosen = Ownership.of(flow.mesh).span(fine_mask)[1] > 0
    return np.sqrt(coarse.share)[:, None] * is_chosen, sp.kron(extra, sp.csr_matrix(np.ones(count)), "csr")


def _steady_flow(flow: PreparedFlow, nodes: Ownership, stream: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The steady flow at these nodes and its driving force. The fine flow is the only guess, to keep to its branch."""
    equations, comm, mesh = flow.case.flow.equations, nodes.comm, nodes.mesh
    guess = transferred(Solution.on(flow.mesh, equations, flow.fields), equations, nodes)
    is_damped = equations.steady_method == "pseudo-transient"
    damped = pseudo_time_for(equations)(_NEWTON_TOLERANCE, NEARBY_COURANT)
    control = damped if is_damped else FullSteps(_NEWTON_TOLERANCE)
    boundary, driving, stream = flow.case.boundary, Driving.of(flow.case.flow), equations.as_state(stream)
    with closing(Newton(comm, mesh, equations, boundary, stream, Reporter(), driving, flow.solver)) as newton:
        state = newton.solve(equations, guess, control)
    if state is None:
        raise RandresError("Newton's method finds no steady flow")
    return equations.as_fields(state), newton.residual.driving_force(equations, state)
