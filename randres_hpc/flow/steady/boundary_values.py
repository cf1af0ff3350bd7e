"""The Dirichlet values of a steady flow, from the stream that the case gives."""

from collections.abc import Callable

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.boundary_settings import BoundarySettings, BoundaryTable
from randres_hpc.flow.discretization.conditions import WALLS, chains, face_conditions, stated_parts
from randres_hpc.flow.discretization.mirrors import normal_projectors
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Faces, Mesh
from randres_hpc.flow.steady.fluxes import face_fluxes, gross_flux, outward_part
from randres_hpc.reporter import Reporter

_EXACT = 1e-9  # a relative error of the flux that is left alone
_BALANCED = 1e-3  # of all the flux through the boundary of a closed domain: what may be left over
_FACETED = 0.05  # of ∫ |u| over the walls


def boundary_values(mesh: Mesh, equations: Equations, boundary: BoundarySettings, stream: np.ndarray) -> np.ndarray:
    """The state `stream` [node, variable], with no velocity through slip walls or the axis, and none at walls.

    A wall whose table states its velocity keeps the stream's, since `with_stated_values` has put it there.
    """
    conditions = face_conditions(mesh, boundary, perturbation=False)
    values, in_mesh, velocity = stream.copy(), equations.unknowns.velocity_in(mesh.axes), equations.unknowns.velocity
    nodes, projectors = normal_projectors(mesh, mesh.faces[conditions == "symmetry"], equations.captures_shocks)
    values[nodes, in_mesh] -= np.einsum("nij,nj->ni", projectors, values[nodes, in_mesh])
    values[mesh.face_nodes(mesh.faces[conditions == "axis"]), equations.unknowns.v : velocity.stop] = 0
    moves, temperature = conditions == "moving-wall", np.full(mesh.size, boundary.wall_temperature)
    for table, chosen in stated_parts(mesh, boundary):
        moves |= chosen & table.states_velocity
        if table.temperature and table.condition in WALLS:
            nodes = np.unique(mesh.face_nodes(mesh.faces[chosen]))
            temperature[nodes] = table.temperature.positive_at(mesh.positions[nodes])
    values[mesh.face_nodes(mesh.faces[np.isin(conditions, WALLS) & ~moves]), velocity] = 0  # a wall at rest prevails
    for condition in reversed(WALLS):
        nodes = mesh.face_nodes(mesh.faces[conditions == condition]).ravel()
        values[nodes] = equations.at_wall(values[nodes], condition, temperature[nodes])
    return values


def with_stated_values(mesh: Mesh, boundary: BoundarySettings, given: np.ndarray, report: Reporter) -> np.ndarray:
    """The flow `given` [node, (ρ, u, v, w, T)], with the values that the boundaries state on their nodes.

    Where boundaries meet, a wall prevails over an inlet, that over a far field, and else the slower over the faster.
    """
    conditions = face_conditions(mesh, boundary, perturbation=False)
    ranks = 2 * np.isin(conditions, WALLS) + (conditions == "inlet")
    is_plain = np.isin(conditions, ("inlet", "farfield", "moving-wall"))
    stated = []
    for table, chosen in stated_parts(mesh, boundary):
        is_plain &= ~chosen
        nodes = np.unique(mesh.face_nodes(mesh.faces[chosen]))
        values = table.over(given[nodes], mesh.positions[nodes], report=report)
        stated.append((nodes, values, np.full(len(nodes), ranks[chosen][0])))
    if not stated:
        return given
    plain = mesh.face_nodes(mesh.faces[is_plain])
    stated.append((plain.ravel(), given[plain.ravel()], ranks[is_plain].repeat(plain.shape[1])))
    nodes, values, ranks = map(np.concatenate, zip(*stated, strict=True))
    order = np.lexsort((*values.T, np.linalg.norm(values[:, 1:4], axis=1), -ranks))
    nodes, first = np.unique(nodes[order], return_index=True)
    given = given.copy()
    given[nodes] = values[order[first]]
    return given


def with_stated_fluxes(
    mesh: Mesh,
    equations: Equations,
    boundary: BoundarySettings,
    stream: np.ndarray,
    stated: Callable[[Faces, BoundaryTable | None], float],
    is_formula: bool,
) -> np.ndarray:
    """`stream`, corrected so that the `boundary_values` of inlets and blowing walls carry the `stated` volume flux.

    Otherwise no slip at an inlet's ends would take a cell's worth of flux away, an error of the first order. A
    formula, as the stream `is_formula` or not, may run along its boundary, so only its normal velocity is changed.
    A supersonic inflow is left as it is, for any change would send in a wave.
    """
    conditions, in_mesh = face_conditions(mesh, boundary, perturbation=False), equations.unknowns.velocity_in(mesh.axes)
    parts = [(table, chosen) for table, chosen in stated_parts(mesh, boundary) if table.states_velocity_in(mesh.axes)]
    is_plain = (conditions == "inlet") & ~np.any([chosen for _, chosen in parts], axis=0)
    if not (parts or is_plain.any()):
        return stream
    stream, is_fixed = stream.copy(), np.isin(conditions, ("inlet", *WALLS))
    velocity = boundary_values(mesh, equations, boundary, stream)[:, in_mesh]
    is_supersonic = np.linalg.norm(velocity, axis=1) > equations.sound_speed(equations.as_state(stream).T)
    for table, chosen in [(None, is_plain), *parts]:
        shared = mesh.face_nodes(mesh.faces[is_fixed & ~chosen])
        for faces in chains(mesh, mesh.faces[chosen & is_fixed]):
            if is_supersonic[mesh.face_nodes(faces)].any():
                continue
            is_free = np.isin(np.arange(mesh.size), np.setdiff1d(mesh.face_nodes(faces), shared))[:, None]
            change = is_free * (outward_part(mesh, faces, velocity) if table or is_formula else velocity)
            gained, carried = face_fluxes(mesh, faces, change), face_fluxes(mesh, faces, velocity).sum()
            if abs(gained.sum()) <= abs(gained).sum() / 2:  # about as much leaves as enters: no factor would be sound
                continue
            lacking = stated(faces, table) - carried
            if abs(lacking) > _EXACT * gross_flux(mesh, faces, velocity):
                stream[:, in_mesh] += lacking / gained.sum() * change
    return stream


def require_way_out(mesh: Mesh, equations: Equations, boundary: BoundarySettings, values: np.ndarray) -> None:
    """Refuse `boundary_values` that no steady flow has in a domain without an open boundary."""
    conditions = face_conditions(mesh, boundary, perturbation=False)
    passes = is_inlet = conditions == "inlet"
    for table, chosen in stated_parts(mesh, boundary):
        passes = passes | (chosen & table.states_velocity)
    if not passes.any():
        return
    velocity = values[:, equations.unknowns.velocity_in(mesh.axes)]
    fluxes, gross = face_fluxes(mesh, mesh.faces, velocity), gross_flux(mesh, mesh.faces[passes], velocity)
    if mesh.dimension == 3:  # a velocity along a curved wall crosses its triangles a little
        fluxes = fluxes[conditions != "symmetry"]
        if abs(fluxes).sum() < _FACETED * gross and abs(fluxes.sum()) < _BALANCED * gross:
            return
    if abs(fluxes).sum() < _EXACT * equations.speed * mesh.on(mesh.faces).weight.sum():  # as where walls have only w
        return
    way_in = "the inlet" if is_inlet.any() else "the walls"
    if abs(fluxes.sum()) > _BALANCED * abs(fluxes).sum() + _EXACT * gross:
        fault = f"leaves by {way_in} has no way in" if fluxes.sum() > 0 else f"enters by {way_in} has no way out"
        raise InputError(f"what {fault}: make one boundary an 'outlet', or balance the flux of {abs(fluxes.sum()):.4g}")
    if equations.sees_pressure_level and abs(fluxes).sum() > _BALANCED * gross:
        raise InputError(
            f"the mass of gas that enters by {way_in} has no way out, for velocities alone do not balance it: make "
            "one boundary an 'outlet', or set flow.mach = 0"
        )
