"""Weak conditions at far fields and outlets: fluxes that are linear in the departure from a reference state."""

from collections.abc import Iterator

import numpy as np

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import OPEN
from randres_hpc.flow.elements.quadrature import SideQuadrature
from randres_hpc.flow.equations.contract import Equations, along_normal
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.planar import component_labels

_PAIRS_AT_ONCE = 100_000  # of nodes


def open_boundary_terms(
    rows: BlockRows, equations: Equations, conditions: np.ndarray, reference: np.ndarray
) -> np.ndarray:
    """The blocks that let no wave in at a far field, and balance pressure against viscous stress at an outlet."""
    total = rows.zeros(equations.unknowns.count)
    for condition, points, nodes in open_faces(rows.mesh, conditions):
        add_coupling(total, rows, points, nodes, open_coupling(equations, condition, points, reference[nodes]))
    return total


def open_faces(mesh: Mesh, conditions: np.ndarray) -> Iterator[tuple[str, SideQuadrature, np.ndarray]]:
    """Each kind of open boundary that there is, with the points on its faces and the nodes of their elements."""
    for condition in (condition for condition in OPEN if condition in conditions):
        faces = mesh.faces[conditions == condition]
        yield condition, mesh.on(faces), mesh.elements[faces.element]


def open_coupling(equations: Equations, condition: str, points: SideQuadrature, nodal: np.ndarray) -> np.ndarray:
    """The flux's matrix [face, point, equation, unknown], about the states `nodal` [face, node, variable]."""
    state, unknowns = points.sample(nodal)[0], equations.unknowns
    if condition == "farfield":
        return equations.far_field(state, points.normal)
    # No wave runs against a supersonic outflow, so nothing may be imposed on it.
    is_subsonic = normal_velocity(equations, state, points.normal) < equations.sound_speed(state)
    coupling = np.zeros((*points.size.shape, unknowns.count, unknowns.count))
    coupling[:, :, unknowns.velocity_in(points.axes), unknowns.pressure] = -points.normal * is_subsonic[..., None]
    return equations.as_coupling(state, coupling)


def normal_velocity(equations: Equations, state: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """u·n for a state [variable, ...] and `normal` [..., (x, y)]."""
    return along_normal(state[equations.unknowns.velocity], normal)


def subsonic_layers(mesh: Mesh, equations: Equations, conditions: np.ndarray, stream: np.ndarray) -> np.ndarray:
    """Which of `mesh.faces` are open, and let out a boundary layer or a wake of a supersonic `stream`.

    That is a subsonic part of the open boundary which adjoins a supersonic outflow, and is smaller than it.
    """
    is_layer = np.isin(conditions, OPEN)
    faces = mesh.faces[is_layer]
    points, nodes = mesh.on(faces), mesh.face_nodes(faces)
    state = points.sample(stream[mesh.elements[faces.element]])[0]
    sound, area = equations.sound_speed(state), points.weight.sum(axis=1)
    leaves_fast = (normal_velocity(equations, state, points.normal) > sound).all(axis=1)
    if not leaves_fast.any():
        return np.zeros_like(is_layer)
    is_slow = (np.linalg.norm(state[equations.unknowns.velocity], axis=0) < sound).any(axis=1)
    piece = component_labels(mesh.size, nodes[is_slow, :-1], nodes[is_slow, 1:])
    adjoins = np.isin(piece[nodes[:, 0]], piece[nodes[leaves_fast]])
    is_small = np.bincount(piece[nodes[:, 0]], area * is_slow)[piece[nodes[:, 0]]] < area[leaves_fast].sum()
    is_layer[is_layer] = is_slow & adjoins & is_small
    return is_layer


def add_coupling(
    total: np.ndarray,
    rows: BlockRows,
    points: SideQuadrature,
    nodes: np.ndarray,
    coupling: np.ndarray,
    trial: np.ndarray | None = None,
) -> None:
    """Add to the blocks `total` the integral of φ · coupling · q over some faces.

    `trial` [face, point, node] gives q from its nodal values, in place of the shape functions.
    """
    value = points.basis[:, :, 0]
    trial = value if trial is None else trial
    near = np.flatnonzero(rows.owns(nodes).any(axis=1))
    for part in np.array_split(near, 1 + len(near) * nodes.shape[1] ** 2 // _PAIRS_AT_ONCE) if len(near) else ():
        tested = np.einsum("eg,ega,egik->eaikg", points.weight[part], value[part], coupling[part])
        rows.add_matrices([total], nodes[part], [tested @ trial[part, None, None]])
