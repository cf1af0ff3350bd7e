"""A case's given flow, rates and regions on another mesh of its domain."""

from dataclasses import replace

import numpy as np

from randres_hpc.errors import RandresError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.grid_error.volume_fractions import Region, cover
from randres_hpc.flow.linear.masks import mask
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.preparation import rates, surfaces
from randres_hpc.flow.settings import Restriction


def given_flow_on(flow: PreparedFlow, nodes: Ownership) -> PreparedFlow:
    """With exact masks. The fields of a computed flow are only its boundary values. Collective."""
    case, inputs, mesh = flow.case, flow.inputs, nodes.mesh
    conditions = face_conditions(mesh, case.boundary, perturbation=True)
    damping, eddy_viscosity = rates(inputs, nodes)

    def masked(role: str) -> np.ndarray:
        if mesh.dimension == 1:  # there every mask is exact
            return nodes.computed(lambda own: mask(role, own, getattr(case, role), damping, case.flow))
        return exact_mask(flow, nodes, role)

    forced = masked("forcing")
    measured = forced if case.response == case.forcing else masked("response")
    fields = inputs.nodal_fields(nodes)
    inputs.let_go(mesh)
    forced_surface, measured_surface = surfaces(case, nodes, conditions, damping)
    other = replace(flow, mesh=mesh, fields=fields, damping=damping, eddy_viscosity=eddy_viscosity)
    other = replace(other, conditions=conditions, forced=forced, measured=measured)
    return replace(other, forced_surface=forced_surface, measured_surface=measured_surface)


def exact_mask(flow: PreparedFlow, nodes: Ownership, role: str) -> np.ndarray:
    """The mask [node, variable] of the "forcing" or the "response", weighted by the volume fractions. Collective."""
    restriction, given = getattr(flow.case, role), flow.forced if role == "forcing" else flow.measured
    if restriction.boundaries:  # a surface follows its region exactly on every grid
        return np.zeros((nodes.mesh.size, given.shape[1]))
    region = region_of(flow, nodes.mesh, restriction)
    share = nodes.computed(lambda mesh: cover(mesh, region).share)
    if not nodes.largest(share):
        raise RandresError("the region of the forcing or the response is too thin for the cells")
    return np.sqrt(share)[:, None] * (Ownership.of(flow.mesh).span(given)[1] > 0)


def region_of(flow: PreparedFlow, mesh: Mesh, restriction: Restriction) -> Region:
    """The stated one, or else all that the sponge leaves. Collective on the ranks that share the flow's mesh."""
    sponge, strongest = flow.case.sponge, Ownership.of(flow.mesh).largest(flow.damping)

    def undamped(points: np.ndarray) -> np.ndarray:
        assert sponge.field is not None
        return flow.inputs.field_at(sponge.field, points, mesh) <= 1e-9 * strongest

    return Region(restriction.region or sponge.outside, undamped if sponge.field and not restriction.region else None)
