"""The force of a steady flow on a body, and where the flow leaves it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from randres_hpc.flow.discretization.conditions import WALLS, along, chains
from randres_hpc.flow.discretization.weak_form import WeakForm
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Faces, Mesh
from randres_hpc.results.files import FORMAT_VERSION, versioned_json, write_text


@dataclass(frozen=True)
class Loads:
    """Coefficients are on ½ρU² and the reference length, or its square around an axis."""

    drag: float
    lift: float
    viscous_drag: float
    separation: np.ndarray  # [point, (x, y)]
    surface: np.ndarray  # [wall node, (x, y, cp, cf)], along one wall after another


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
    viscous = 2 * friction[np.unique(nodes)].sum(axis=0)
    drag, lift = viscous + 2 * np.einsum("eg,egd->d", pressure * points.weight, points.normal)

    length = np.zeros(mesh.size)
    np.add.at(length, mesh.elements[faces.element], np.einsum("eg,ega->ea", points.weight, points.basis[:, :, 0]))
    # A node on the axis may have no share of the wall.
    is_wide = length > 1e-12 * length.max()
    traction = np.divide(friction, length[:, None], out=np.zeros_like(friction), where=is_wide[:, None])
    walls = [_wall(mesh, chain, state[:, equations.unknowns.pressure], traction) for chain in chains(mesh, faces)]
    separation = np.concatenate([separation for separation, _ in walls])
    separation, surface = separation[np.argsort(separation[:, 0])], np.concatenate([rows for _, rows in walls])
    if mesh.axisymmetric:
        return Loads(2 * np.pi * drag, 0.0, 2 * np.pi * viscous[0], separation, surface)
    return Loads(drag, lift, viscous[0], separation, surface)


def _wall(mesh: Mesh, chain: Faces, pressure: np.ndarray, traction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its points of separation and its rows of `Loads.surface`, where cf is positive towards higher x."""
    places, nodes = along(mesh.face_points(chain)), along(mesh.face_nodes(chain))
    line = places @ [1, 1j]
    steps = np.diff(line)
    is_closed = nodes[0] == nodes[-1] and abs(line[-1] - line[0]) < 1e-3 * abs(steps).min()
    ends = steps[[-1, 0]] if is_closed else steps[[0, -1]]
    before, after = np.append(ends[0], steps), np.append(steps, ends[1])
    tangent = np.exp(1j * np.angle(before * abs(after) ** 2 + after * abs(before) ** 2))
    stress = (traction[nodes] @ [1, 1j] * tangent.conj()).real

    # The flow along the wall meets itself where it separates.
    meeting = np.flatnonzero((stress[:-1] > 0) & (stress[1:] <= 0))
    fraction = (stress[meeting] / (stress[meeting] - stress[meeting + 1]))[:, None]
    separation = (1 - fraction) * places[meeting] + fraction * places[meeting + 1]
    forwards = np.where(abs(tangent.real) > 1e-9, np.sign(tangent.real), np.sign(tangent.imag))
    rows = np.column_stack([places, 2 * pressure[nodes], 2 * stress * forwards])
    return separation, rows[:-1] if is_closed else rows


def write_loads(path: Path, loads: Loads) -> None:
    write_text(path, versioned_json(lift=loads.lift, drag=loads.drag, viscous_drag=loads.viscous_drag))


def write_surface(path: Path, loads: Loads) -> None:
    rows = (",".join(map(str, [*row, FORMAT_VERSION])) + "\n" for row in loads.surface.tolist())
    write_text(path, "x,y,cp,cf,format_version\n" + "".join(rows))
