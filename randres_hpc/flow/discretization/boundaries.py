"""Boundary conditions as linear terms in the departure q of the state from a reference.

Open boundaries add a flux to the equations. The others replace some combinations of a node's equations by
constraints, so that its rows become  keep · equations + constraint · q.  A constraint has no time derivative and
no forcing, and so brings no eigenvalue and no gain. Where nothing is imposed, the viscous flux is zero.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import OPEN
from randres_hpc.flow.equations.contract import Equations, Unknowns
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.quadrature import SideQuadrature

SHARP_CORNER = np.tan(np.radians(20)) ** 2  # normals more than 40° apart are two constraints; closer ones, one


@dataclass(frozen=True)
class Constraints:
    """`keep` is [local node, equation, equation]; `terms` are the constraints' share of the `blocks`."""

    keep: np.ndarray
    blocks: np.ndarray
    terms: np.ndarray
    free: np.ndarray  # [local node, variable]: the unknowns that still have an equation of motion


def open_boundary_terms(
    rows: BlockRows, equations: Equations, conditions: np.ndarray, reference: np.ndarray
) -> np.ndarray:
    """The blocks that let no wave in at a far field, and balance pressure against viscous stress at an outlet."""
    total = rows.zeros(equations.unknowns.count)
    for condition, points, nodes in open_faces(rows.mesh, conditions):
        coupling = open_coupling(equations, condition, points, reference[nodes])
        value = points.basis[:, :, 0]
        tested = np.einsum("eg,ega,egik->egaik", points.weight, value, coupling)
        rows.add_matrices([total], nodes, [np.einsum("egaik,egb->eaikb", tested, value)])
    return total


def open_faces(mesh: Mesh, conditions: np.ndarray) -> Iterator[tuple[str, SideQuadrature, np.ndarray]]:
    """Each kind of open boundary that there is, with the points on its faces and the nodes of their elements."""
    for condition in (condition for condition in OPEN if condition in conditions):
        faces = mesh.faces[conditions == condition]
        yield condition, mesh.on(faces), mesh.elements[faces.element]


def open_coupling(equations: Equations, condition: str, points: SideQuadrature, nodal: np.ndarray) -> np.ndarray:
    """[face, point, equation, unknown], about the states `nodal` [face, node, variable]."""
    if condition == "farfield":
        return equations.far_field(points.sample(nodal)[0], points.normal)
    unknowns = equations.unknowns
    coupling = np.zeros((*points.size.shape, unknowns.count, unknowns.count))
    coupling[:, :, unknowns.in_plane, unknowns.pressure] = -points.normal
    return coupling


def constraints(
    rows: BlockRows,
    equations: Equations,
    conditions: np.ndarray,
    reference: np.ndarray,
    wavenumber: float = 0,
    pin_pressure: bool = False,
) -> Constraints:
    """`pin_pressure` fixes the pressure at one node, in place of its mass balance, which a closed domain repeats."""
    mesh = rows.mesh
    pressure = equations.unknowns.pressure
    identity = np.eye(equations.unknowns.count)

    def nodes_of(condition: str) -> np.ndarray:
        nodes = np.unique(mesh.face_nodes(mesh.faces[conditions == condition]))
        return nodes[rows.owns(nodes)] - rows.start

    held = _held_directions(rows, equations.unknowns, conditions, wavenumber, nodes_of)
    for condition, variables in equations.held.items():
        held[nodes_of(condition)[:, None], variables, variables] += 1
    if pin_pressure and rows.start == 0 < rows.stop:
        held[0, pressure, pressure] = 1
    touched = np.flatnonzero(held.any(axis=(1, 2)))
    strengths, directions = np.linalg.eigh(held[touched])
    directions = directions * (strengths > SHARP_CORNER)[:, None, :]
    held[touched] = np.round(directions @ directions.conj().swapaxes(1, 2), 14)  # now a projector

    level = np.zeros(held.shape[:2])
    for condition, variables in equations.level.items():
        level[nodes_of(condition)[:, None], variables] = 1
    sloped = (identity - held) * level[:, None, :]
    keep = identity - held - sloped
    free = np.einsum("nii->ni", keep).real > 1e-9
    if mesh.degree > 1:  # such a node has next to no volume, so the best forcing of it would be a spike of noise
        free[nodes_of("axis")] = False

    for condition in equations.held:
        nodes = nodes_of(condition)
        nodes = nodes[held[nodes, pressure, pressure] == 0]
        for place, mixture in equations.mixed_rows(condition, reference[rows.start + nodes].T).items():
            held[nodes, place] = mixture

    blocks = np.flatnonzero((keep != identity).any(axis=(1, 2))[rows.row])
    row = rows.row[blocks]
    terms = held[row] * (row + rows.start == rows.column[blocks])[:, None, None]
    terms = terms + sloped[row] * _normal_differences(rows, np.isin(conditions, list(equations.level)))[blocks]
    return Constraints(keep, blocks, terms, free)


def _held_directions(
    rows: BlockRows,
    unknowns: Unknowns,
    conditions: np.ndarray,
    wavenumber: float,
    nodes_of: Callable[[str], np.ndarray],
) -> np.ndarray:
    """Σ cᴴc over the constraints c·q = 0 that mirror planes and the axis put on each node."""
    is_helical = abs(wavenumber) == 1 and rows.mesh.axisymmetric
    held = np.zeros((rows.count, unknowns.count, unknowns.count), complex if is_helical else float)
    held[:, unknowns.in_plane, unknowns.in_plane] = _normal_products(rows, conditions == "symmetry")
    # A perturbation that changes its sign in the mirror has nothing there but a normal velocity.
    on_mirror = nodes_of("antisymmetry")
    odd = [*unknowns.scalars, unknowns.w]
    normals = _normal_products(rows, conditions == "antisymmetry")[on_mirror]
    held[on_mirror, unknowns.in_plane, unknowns.in_plane] += np.eye(2) - normals
    held[on_mirror[:, None], odd, odd] += 1

    # What a field that is smooth across the axis allows, for each azimuthal wavenumber.
    allowed = {0: [unknowns.u, *unknowns.scalars], 1: [unknowns.v, unknowns.w]}.get(abs(round(wavenumber)), [])
    vanishing = np.setdiff1d(range(unknowns.count), allowed)
    on_axis = nodes_of("axis")
    held[on_axis[:, None], vanishing, vanishing] += 1
    if is_helical:
        turning = np.zeros(unknowns.count, complex)
        turning[[unknowns.v, unknowns.w]] = 1, 1j * wavenumber
        held[on_axis] += np.outer(turning.conj(), turning)
    return held


def _normal_products(rows: BlockRows, chosen: np.ndarray) -> np.ndarray:
    """[local node, 2, 2]: the mean of n nᵀ over the chosen faces beside each node; zero where there is none."""
    faces = rows.mesh.faces[chosen]
    points = rows.mesh.on(faces)
    products = np.zeros((rows.count, 2, 2))
    by_node = np.einsum("ega,egi,egj->eaij", _on_face(points), points.normal, points.normal)
    rows.add_vector(products, rows.mesh.elements[faces.element], by_node)
    return products / np.maximum(np.einsum("nii->n", products), 1e-300)[:, None, None]


def _on_face(points: SideQuadrature) -> np.ndarray:
    """Weights [face, point, node] that average over a face, as seen from each node; zero for nodes off it."""
    values = points.basis[:, :, 0]
    weighted = np.where(abs(values) > 1e-12, values, 0) * (points.size / points.size.sum(axis=1)[:, None])[..., None]
    return weighted / np.maximum(weighted.sum(axis=1, keepdims=True), 1e-300)


def _normal_differences(rows: BlockRows, chosen: np.ndarray) -> np.ndarray:
    """Blocks [.., 1, 1] of ∂/∂n at the nodes of the chosen faces, scaled to be of order one."""
    faces = rows.mesh.faces[chosen]
    points = rows.mesh.on(faces)
    # In a thin, skewed cell the normal leaves through a neighbour, and the exact derivative would let a sawtooth
    # grow along the boundary. There it is turned towards the grid line, until it stays inside the cell.
    heading = np.einsum("egd,egdr->egr", points.normal, points.inverse)
    outward = points.reference_normal[:, None]
    sideways = outward[..., ::-1] * [-1, 1]
    across, along = ((heading * axis).sum(axis=-1, keepdims=True) for axis in (outward, sideways))
    heading = across * outward + np.clip(along, -across, across) * sideways
    direction = np.linalg.solve(points.inverse.swapaxes(2, 3), heading[..., None])[..., 0]
    slope = np.einsum("egd,egdb->egb", direction, points.basis[:, :, 1:])
    slope /= abs(slope).max(axis=(1, 2), keepdims=True, initial=0)
    total = rows.zeros(1)
    differences = np.einsum("ega,egb->eab", _on_face(points), slope)
    rows.add_matrices([total], rows.mesh.elements[faces.element], [differences[:, :, None, None]])
    return total
