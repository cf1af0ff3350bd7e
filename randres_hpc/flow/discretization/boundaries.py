"""Boundary conditions that constrain the departure q of the state from a reference.

They replace some combinations of a node's equations, so that its rows become  keep · equations + constraint · q.
A constraint has no time derivative and no forcing, and so brings no eigenvalue and no gain. Where nothing is imposed,
the viscous flux is zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import INFLOWS
from randres_hpc.flow.discretization.inlets import momentum_shares, pressure_smoothing
from randres_hpc.flow.discretization.mirrors import SHARP_CORNER, normal_projectors
from randres_hpc.flow.discretization.normal_slopes import normal_slopes
from randres_hpc.flow.discretization.open_boundaries import normal_velocity
from randres_hpc.flow.equations.contract import Equations, Pointwise
from randres_hpc.flow.mesh.connectivity import Faces, Mesh


@dataclass(frozen=True)
class Constraints:
    """`keep` is [local node, equation, equation]; `terms` are the constraints' share of the `blocks`."""

    keep: np.ndarray
    blocks: np.ndarray
    terms: np.ndarray
    free: np.ndarray  # [local node, variable]: the unknowns that still have an equation of motion


def constraints(
    rows: BlockRows,
    equations: Equations,
    conditions: np.ndarray,
    reference: np.ndarray,
    wavenumber: float = 0,
    pin_pressure: bool = False,
    eddy_viscosity: Pointwise = 0.0,
    per_volume: bool = False,
) -> Constraints:
    """`pin_pressure` fixes the pressure at one node, in place of its mass balance, which a closed domain repeats.

    With `per_volume`, what is added to an equation is divided by its node's volume, as the equation has been.
    """
    mesh = rows.mesh
    pressure = equations.unknowns.pressure
    identity = np.eye(equations.unknowns.count)

    def nodes_of(condition: str) -> np.ndarray:
        nodes = np.unique(mesh.face_nodes(mesh.faces[conditions == condition]))
        return nodes[rows.owns(nodes)] - rows.start

    dirichlet = _dirichlet_directions(rows, equations, conditions, wavenumber, nodes_of)
    for condition, variables in equations.dirichlet.items():
        dirichlet[nodes_of(condition)[:, None], variables, variables] += 1
    supersonic = _supersonic_inflow(mesh, equations, mesh.faces[np.isin(conditions, INFLOWS)], reference)
    dirichlet[supersonic[rows.owns(supersonic)] - rows.start, pressure, pressure] += 1
    if pin_pressure and rows.start == 0 < rows.stop:
        dirichlet[0, pressure, pressure] = 1
    touched = np.flatnonzero(dirichlet.any(axis=(1, 2)))
    strengths, directions = np.linalg.eigh(dirichlet[touched])
    directions = directions * (strengths > SHARP_CORNER)[:, None, :]
    dirichlet[touched] = np.round(directions @ directions.conj().swapaxes(1, 2), 14)  # now a projector

    has_neumann = np.zeros(dirichlet.shape[:2])
    for condition, variables in equations.neumann.items():
        has_neumann[nodes_of(condition)[:, None], variables] = 1
    neumann = (identity - dirichlet) * has_neumann[:, None, :]
    keep = identity - dirichlet - neumann
    free = np.einsum("nii->ni", keep).real > 1e-9
    if mesh.degree > 1:  # such a node has next to no volume, so the best forcing of it would be a spike of noise
        free[nodes_of("axis")] = False
    if equations.captures_shocks:  # an adiabatic wall's balance of energy must not keep the work of its traction
        nodes = nodes_of("wall")
        work = equations.as_coupling(reference[rows.start + nodes].T, np.tile(identity, (len(nodes), 1, 1))) - identity
        keep[nodes, :, equations.unknowns.velocity] -= (keep[nodes] @ work)[..., equations.unknowns.velocity]
    inlet = mesh.faces[conditions == "inlet"]
    shares = momentum_shares(rows, equations, inlet, reference, eddy_viscosity) * keep[:, pressure, pressure, None].real
    keep[:, pressure, equations.unknowns.velocity_in(mesh.axes)] += shares

    for condition in equations.dirichlet:
        nodes = nodes_of(condition)
        nodes = nodes[dirichlet[nodes, pressure, pressure] == 0]
        for place, mixture in equations.mixed_rows(condition, reference[rows.start + nodes].T).items():
            dirichlet[nodes, place] = mixture

    blocks = np.flatnonzero((keep != identity).any(axis=(1, 2))[rows.row])
    row = rows.row[blocks]
    terms = dirichlet[row] * (row + rows.start == rows.column[blocks])[:, None, None]
    terms = terms + neumann[row] * normal_slopes(rows, mesh.faces[np.isin(conditions, list(equations.neumann))])[blocks]
    if shares.any() and mesh.dimension > 1:
        terms[:, pressure, pressure] += pressure_smoothing(rows, inlet, shares, per_volume)[blocks, 0, 0]
    return Constraints(keep, blocks, terms, free)


def _supersonic_inflow(mesh: Mesh, equations: Equations, faces: Faces, reference: np.ndarray) -> np.ndarray:
    """The nodes of these faces at which every wave comes in, so that the whole state must be given."""
    nodes = mesh.face_nodes(faces)
    state = np.moveaxis(reference[nodes], -1, 0)
    normal = mesh.on(faces).normal.mean(axis=1, keepdims=True)
    return np.unique(nodes[-normal_velocity(equations, state, normal) > equations.sound_speed(state)])


def _dirichlet_directions(
    rows: BlockRows,
    equations: Equations,
    conditions: np.ndarray,
    wavenumber: float,
    nodes_of: Callable[[str], np.ndarray],
) -> np.ndarray:
    """Σ cᴴc over the constraints c·q = 0 that mirror planes and the axis put on each node."""
    unknowns = equations.unknowns
    is_helical = abs(wavenumber) == 1 and rows.mesh.axisymmetric
    dirichlet = np.zeros((rows.count, unknowns.count, unknowns.count), complex if is_helical else float)
    axes = rows.mesh.axes
    in_mesh = unknowns.velocity_in(axes)
    dirichlet[:, in_mesh, in_mesh] = _normal_projectors(rows, conditions == "symmetry", equations.captures_shocks)
    # A perturbation that changes its sign in the mirror has nothing there but a normal velocity.
    on_mirror = nodes_of("antisymmetry")
    odd = np.delete(range(unknowns.count), in_mesh)
    normals = _normal_projectors(rows, conditions == "antisymmetry")[on_mirror]
    dirichlet[on_mirror, in_mesh, in_mesh] += np.eye(axes) - normals
    dirichlet[on_mirror[:, None], odd, odd] += 1

    # What a field that is smooth across the axis allows, for each azimuthal wavenumber.
    allowed = {0: [unknowns.u, *unknowns.scalars], 1: [unknowns.v, unknowns.w]}.get(abs(round(wavenumber)), [])
    vanishing = np.setdiff1d(range(unknowns.count), allowed)
    on_axis = nodes_of("axis")
    dirichlet[on_axis[:, None], vanishing, vanishing] += 1
    if is_helical:
        turning = np.zeros(unknowns.count, complex)
        turning[[unknowns.v, unknowns.w]] = 1, 1j * wavenumber
        dirichlet[on_axis] += np.outer(turning.conj(), turning)
    return dirichlet


def _normal_projectors(rows: BlockRows, chosen: np.ndarray, passes_tips: bool = False) -> np.ndarray:
    """[local node, axis, axis]: n nᵀ on the chosen faces, and zero off them."""
    total = np.zeros((rows.count, rows.mesh.axes, rows.mesh.axes))
    rows.add_vector(total, *normal_projectors(rows.mesh, rows.mesh.faces[chosen], passes_tips))
    return total
