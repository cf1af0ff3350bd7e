"""The same case on a coarser grid, with its own base flow: what tells the grid's error if a richer space cannot."""

import copy
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import RandresError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.grid_error.other_mesh import given_flow_on, region_of
from randres_hpc.flow.grid_error.volume_fractions import cover, surplus
from randres_hpc.flow.linear.problems import FlowProblems
from randres_hpc.flow.mesh.connectivity import Mesh, Resolution
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import distributed
from randres_hpc.flow.settings import Restriction
from randres_hpc.flow.steady.nearby import steady_flow_near
from randres_hpc.flow.steady.solution import Solution, transferred
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter
from randres_hpc.system.family import ProblemFamily, SecondGrid

_LEAST_RATIO = 1.15  # of the cells each way: closer grids would agree whatever their error


def second_grid_of(flow: PreparedFlow, comm: MPI.Comm) -> SecondGrid:
    """The first second grid that can be made, or a RandresError that says why there is none. Collective."""
    reason, inputs = "there is none", copy.copy(flow.inputs)
    inputs.report = Reporter()  # the files' warnings were given for the first grid
    resolution = Resolution(flow.case.grid.refine, flow.mesh.degree)
    for factor in on_root(comm, lambda: inputs.kept_geometry.second_grid_factors(resolution)):
        try:
            return _second_grid(replace(flow, inputs=inputs), factor, comm)
        except RandresError as error:
            reason = f"with {factor:g} times the cells each way, {error}"
    raise RandresError(reason)


def _second_grid(flow: PreparedFlow, factor: float, comm: MPI.Comm) -> SecondGrid:
    case, inputs, equations = flow.case, flow.inputs, flow.case.flow.equations
    mesh = distributed(comm, lambda: inputs.kept_geometry.mesh(Resolution(factor * case.grid.refine, flow.mesh.degree)))
    nodes, coarsening = Ownership(comm, mesh), np.array([1 / factor] * 2)
    if mesh.dimension == 3:  # each stretch of an extruded grid has a whole number of cells
        coarsening[:] = np.cbrt(sum(flow.mesh.whole_counts) / sum(mesh.whole_counts))
    if flow.mesh.grid and mesh.grid:  # each stretch of it has a whole number of cells
        coarsening = np.divide(flow.mesh.grid.fluid.shape, mesh.grid.fluid.shape)
    if coarsening.min() < _LEAST_RATIO:
        raise RandresError("the grid hardly changes, as it has too few cells between its corners and stations")
    forcing_surplus = nodes.once(lambda: _surplus(flow, mesh, case.forcing, flow.forced))
    response_surplus = nodes.once(lambda: _surplus(flow, mesh, case.response, flow.measured))
    coarse = given_flow_on(flow, nodes)
    if case.flow.steady:
        guess = transferred(Solution.on(flow.mesh, equations, flow.fields), equations, nodes)
        fields, force = steady_flow_near(guess, case, nodes, coarse.fields, flow.solver)
        coarse = replace(coarse, fields=fields, driving_force=force)
    family = ProblemFamily(comm, {}, FlowProblems(coarse, comm).on)
    ratio = float(np.sqrt(coarsening.prod()))
    return SecondGrid(family, mesh.whole_shape, ratio, mesh.degree + 1, forcing_surplus, response_surplus)


def _surplus(flow: PreparedFlow, mesh: Mesh, restriction: Restriction, fine_mask: np.ndarray) -> sp.csr_matrix:
    """The fine mask's `surplus`, at the unknowns of this mesh. Collective on the ranks that share the meshes."""
    count = fine_mask.shape[1]
    if restriction.boundaries:
        return sp.csr_matrix((1, mesh.whole_size * count))
    region = region_of(flow, mesh, restriction)
    extra = surplus(fine_mask.max(axis=1), cover(flow.mesh, region), cover(mesh, region))
    return sp.kron(extra, sp.csr_matrix(np.ones(count)), "csr")
