"""The force of a steady flow on a body, and where the flow leaves it."""

from dataclasses import dataclass

import numpy as np

from randres_hpc.flow.discretization.conditions import WALLS
from randres_hpc.flow.discretization.weak_form import WeakForm
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Mesh


@dataclass(frozen=True)
class Loads:
    """Coefficients are on ½ρU² and the reference length, or its square around an axis."""

    drag: float
    lift: float
    separation: np.ndarray  # [point, (x, y)]


def body_loads(mesh: Mesh, equations: Equations, state: np.ndarray, conditions: np.ndarray) -> Loads | None:
    """The loads on all no-slip walls together, with pressure counted from the reference; None without walls."""
    faces = mesh.faces[np.isin(conditions, WALLS)]
    if not len(faces.side):
        return None
    nodes, points = mesh.face_nodes(faces), mesh.on(faces)

    # What the momentum equations leave over at a wall node is the friction on it, more exactly than any gradient.
    touching = np.flatnonzero(np.isin(mesh.elements, nodes).any(axis=1))
    friction = np.zeros((mesh.size, 2))
    for batch in mesh.batches(touching):
        residual = WeakForm(equations, batch.points, state[batch.nodes]).residual()
        np.add.at(friction, batch.nodes, -residual[:, :, equations.unknowns.in_plane])
    pressure = points.sample(state[mesh.elements[faces.element]])[0][equations.unknowns.pressure]
    drag, lift = 2 * (
        friction[np.unique(nodes)].sum(axis=0) + np.einsum("eg,egd->d", pressure * points.weight, points.normal)
    )

    length = np.zeros(mesh.size)
    np.add.at(length, mesh.elements[faces.element], np.einsum("eg,ega->ea", points.weight, points.basis[:, :, 0]))
    places = mesh.face_points(faces)
    stress = np.einsum("fnd,fd->fn", friction[nodes], places[:, -1] - places[:, 0]) / length[nodes]
    # The flow along the wall meets itself where it separates.
    before, after = stress[:, :-1], stress[:, 1:]
    meeting = (before > 0) & (after <= 0)
    fraction = (before[meeting] / (before - after)[meeting])[:, None]
    separation = (1 - fraction) * places[:, :-1][meeting] + fraction * places[:, 1:][meeting]
    separation = separation[np.argsort(separation[:, 0])]
    return Loads(2 * np.pi * drag, 0.0, separation) if mesh.axisymmetric else Loads(drag, lift, separation)
