"""The column of B for an actuator: a force per volume, or a velocity that is given on a wall or an inlet."""

from typing import NamedTuple

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.control_settings import Actuator
from randres_hpc.flow.discretization.surface import Surface
from randres_hpc.flow.elements.quadrature import Quadrature
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.linear.boundary_forcing import imposed_velocity
from randres_hpc.flow.linear.discrete import DiscreteFlow
from randres_hpc.flow.linear.placement import actuator_faces
from randres_hpc.parallel.runtime.together import together

_UNRESOLVED_ABOVE = 0.05  # the relative error in ∫ |f| of a formula's values at the nodes
_NET_FLUX_ABOVE = 0.01  # of ∫ |u·n|: less than this is taken for an error of the grid


class Actuation(NamedTuple):
    """The arrays are [own node, variable]."""

    column: np.ndarray
    acceleration: np.ndarray  # the f of B = M f; zero for blowing
    notes: list[str]


def actuation(discrete: DiscreteFlow, actuator: Actuator) -> Actuation:
    """Collective."""
    comm = discrete.nodes.comm
    with together(comm):
        column, acceleration, sizes = (_blowing if actuator.boundary else _body_force)(discrete, actuator)
    stated, held = comm.allreduce(sizes)
    if not comm.allreduce(np.count_nonzero(column)):
        raise InputError(f"{actuator.title} is zero at every node where it could act: move it, or widen it")
    note = (
        f"the grid does not resolve {actuator.title}: at the nodes it has {100 * held / (stated or held):.0f} % of "
        "the strength of its formula. Widen it, or refine the grid there"
    )
    return Actuation(column, acceleration, [note] if abs(held - stated) > _UNRESOLVED_ABOVE * stated else [])


def _body_force(discrete: DiscreteFlow, actuator: Actuator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The column, the acceleration, and this rank's share of `_sizes`."""
    flow, mesh, rows, unknowns = discrete.flow, discrete.mesh, discrete.rows, discrete.unknowns
    formulas = actuator.u, actuator.v, actuator.w
    force = _values(formulas, mesh.positions)
    acceleration = np.zeros((mesh.size, unknowns.count))
    acceleration[:, unknowns.velocity] = force / flow.case.flow.equations.density(flow.state.T)[:, None]
    mass = rows.bsr(discrete.phased(discrete.mass, rows.start + rows.row, rows.column))
    inertia = (mass @ acceleration.ravel()).reshape(rows.count, unknowns.count, 1)
    sizes = np.zeros(2)
    for elements, nodes, points in rows.batches:
        sizes += _sizes(formulas, mesh.places(elements, points), force[nodes], points) @ rows.owns(nodes[:, 0])
    return (discrete.keep @ inertia)[..., 0], acceleration[discrete.nodes.own], sizes


def _blowing(discrete: DiscreteFlow, actuator: Actuator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `_body_force`. A Dirichlet row of S says q = 0, and the column makes it q = g."""
    flow, mesh, unknowns = discrete.flow, discrete.mesh, discrete.unknowns
    is_on = actuator_faces(actuator, mesh, flow.conditions)
    surface = discrete.surface(is_on)
    faces, formulas = surface.faces, (actuator.u, actuator.v, actuator.w, actuator.normal)
    nodes, stated = np.unique(mesh.face_nodes(faces)), np.zeros((mesh.size, 4))
    stated[nodes] = _values(formulas, mesh.positions[nodes])
    outward = surface.moments(is_on, 1)
    outward /= np.maximum(np.linalg.norm(outward, axis=1, keepdims=True), 1e-300)
    given = stated[surface.nodes, :3]
    given[:, : mesh.axes] -= stated[surface.nodes, 3:] * outward
    given = (imposed_velocity(flow, surface) @ given[..., None])[..., 0]

    column = np.zeros((mesh.size, unknowns.count))
    if not discrete.wavenumbers.kz:  # of the velocity on an axis, only u is smooth, and only with no wave about it
        column[nodes, unknowns.u] = stated[nodes, 0] - stated[nodes, 3] * _axial_normal(surface, nodes, outward)
    column[surface.nodes, unknowns.velocity] = (
        _without_flux(given, surface, actuator) if discrete.share.is_enclosed else given
    )
    points = mesh.on(faces)
    sizes = _sizes(formulas, mesh.places(faces.element, points), stated[mesh.elements[faces.element]], points)
    own = column[discrete.nodes.own]
    return own, np.zeros_like(own), sizes.sum(axis=1) * (discrete.nodes.comm.rank == 0)


def _axial_normal(surface: Surface, nodes: np.ndarray, outward: np.ndarray) -> np.ndarray:
    """n_x at those `nodes` that lie on an axis: ±1, as at the surface's nearest node. Zero at the others."""
    positions, normal = surface.mesh.positions, np.zeros(len(nodes))
    on_axis = ~np.isin(nodes, surface.nodes)
    distances = np.linalg.norm(positions[nodes[on_axis], None] - positions[surface.nodes], axis=-1)
    normal[on_axis] = np.sign(outward[distances.argmin(axis=1), 0])
    return normal


def _without_flux(velocity: np.ndarray, surface: Surface, actuator: Actuator) -> np.ndarray:
    """The velocity [node, 3], with its inflow and outflow scaled to cancel exactly, as an enclosed flow needs."""
    normals = surface.moments(np.ones_like(surface.is_on), 1, power=1)
    flux = np.einsum("nd,nd->n", normals, velocity[:, : normals.shape[1]])
    if abs(flux).sum() <= 1e-10 * surface.area @ np.linalg.norm(velocity, axis=1):
        return velocity
    if abs(excess := flux.sum() / abs(flux).sum()) > _NET_FLUX_ABOVE:
        raise InputError(
            f"{actuator.title} has a net flux of {flux.sum():.3g}, which an enclosed incompressible flow cannot take "
            "at kx = kz = 0: let it suck as much as it blows, or give a wavenumber"
        )
    return velocity * (1 - excess * np.sign(flux))[:, None]


def _values(formulas: tuple[Formula | None, ...], places: np.ndarray) -> np.ndarray:
    """[..., formula]; zero for one that is left out."""
    return np.stack([formula.at(places) if formula else np.zeros(places.shape[:-1]) for formula in formulas], axis=-1)


def _sizes(
    formulas: tuple[Formula | None, ...], places: np.ndarray, nodal: np.ndarray, points: Quadrature
) -> np.ndarray:
    """[2, element]: ∫ |f| from the formulas at the quadrature points, and from their values `nodal` at the nodes."""
    stated = np.nan_to_num(np.abs([formula.unchecked(places) for formula in formulas if formula]), posinf=0).sum(axis=0)
    held = abs(points.sample(nodal)[0]).sum(axis=0)
    return np.einsum("keg,eg->ke", [stated, held], points.weight)
