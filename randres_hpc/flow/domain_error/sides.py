"""The boundaries of a flow that only stand for more fluid, and how far out each would be as good as absent."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.conditions import OPEN, WALLS
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.planar import component_labels

_FAR = 8.0  # diameters of the domain. What decays as 1/r about a body is then a seventeenth of what it was
_ALONG_DUCT = 2.0  # widths, beyond which a disturbance of the pressure has decayed
_SMOOTH = np.cos(np.radians(40))  # two faces that meet at a smaller angle are of one side
_THROUGH = 0.25  # of the peak speed: with a slower flow through it, a side is lateral
_UNIFORM = 1e-3  # of the typical speed
_OUTER_FLOW = 0.25  # the most by which the velocity varies along a slip wall that is far from any body


class Side(NamedTuple):
    name: str
    is_on: np.ndarray  # for each of the mesh's faces
    distance: float
    is_lateral: bool  # whether the stream runs along it, or rests there


def artificial_sides(flow: PreparedFlow) -> list[Side]:
    """Those through which the most fluid leaves come first.

    They are the far fields and outlets, and those inlets and slip walls that hold a uniform stream around a free body.
    An inlet with a profile or beside a wall, a mirror that touches a body, and a forced boundary belong to the problem.
    """
    mesh, conditions = flow.mesh, flow.base_conditions
    if not np.isin(conditions, (*OPEN, "inlet", "symmetry")).any():
        return []
    nodes, is_wall = mesh.face_nodes(mesh.faces), np.isin(conditions, WALLS)
    speed = flow.case.flow.equations.speed
    velocity = flow.fields[:, flow.case.flow.equations.unknowns.velocity] / speed
    is_candidate = np.isin(conditions, (*OPEN, "inlet", "symmetry")) & (flow.conditions != "antisymmetry")
    for surface in filter(None, (flow.forced_surface, flow.measured_surface)):
        is_candidate &= ~surface.is_on
    has_body = has_free_body(flow)
    is_chosen = is_candidate & np.isin(conditions, OPEN)
    if flow.case.flow.incident_shock:  # coarser cells would smear the shock that they admit
        is_chosen &= conditions == "outlet"
        has_body = False
    for condition, spread in (("inlet", _UNIFORM), ("symmetry", _OUTER_FLOW)) if has_body else ():
        for is_on in _smooth_pieces(mesh, is_candidate & (conditions == condition), by_name=False):
            is_free = not np.isin(nodes[is_on], nodes[is_wall]).any()
            is_chosen |= is_on & (is_free and np.ptp(velocity[nodes[is_on]], axis=(0, 1)).max() < spread)

    diameter, sides = _diameter(mesh, np.ones(len(nodes), bool)), []
    outer, points = velocity[nodes].mean(axis=1), mesh.on(mesh.faces)
    outflow = (outer[:, : mesh.axes] * points.normal.mean(axis=1)).sum(axis=1)
    for is_on in _smooth_pieces(mesh, is_chosen, by_name=True):
        distance = _FAR * diameter
        if np.isin(nodes[is_on], nodes[is_wall]).any():  # a boundary layer would outgrow its cells further on
            is_duct = not np.isin(nodes[is_on], nodes[is_chosen & ~is_on]).any()
            distance = min(_ALONG_DUCT * _diameter(mesh, is_on), diameter) if is_duct else diameter
        name = " and ".join(f"'{name}'" for name in np.unique(mesh.faces.name[is_on]))
        sides.append(Side(name, is_on, distance, abs(outflow[is_on]).max() < _THROUGH * flow.peak_speed / speed))
    return sorted(sides, key=lambda side: -outflow[side.is_on] @ points.weight[side.is_on].sum(axis=1))


def has_free_body(flow: PreparedFlow) -> bool:
    """Whether there are walls, and none begins at an inlet, as a duct's do."""
    nodes, conditions = flow.mesh.face_nodes(flow.mesh.faces), flow.base_conditions
    on_walls = nodes[np.isin(conditions, WALLS)]
    return bool(on_walls.size) and not np.isin(on_walls, nodes[conditions == "inlet"]).any()


def _smooth_pieces(mesh: Mesh, is_chosen: np.ndarray, by_name: bool) -> list[np.ndarray]:
    """Masks of the chosen faces that join without an edge or, `by_name`, under one name."""
    if not is_chosen.any():
        return []
    faces = mesh.faces[is_chosen]
    nodes, normals = mesh.face_nodes(faces), mesh.on(faces).normal.mean(axis=1)
    touches = sp.csr_matrix((np.ones(nodes.size), nodes.ravel(), np.arange(len(nodes) + 1) * nodes.shape[1]))
    face, other = (touches @ touches.T).nonzero()
    joins = ((normals[face] * normals[other]).sum(axis=1) > _SMOOTH) | by_name & (faces.name[face] == faces.name[other])
    labels = np.full(len(is_chosen), -1)
    labels[is_chosen] = component_labels(len(nodes), face[joins], other[joins])
    return [labels == label for label in range(labels.max() + 1)]


def _diameter(mesh: Mesh, is_on: np.ndarray) -> float:
    """The greatest extent of these faces along an axis; on a line, its length."""
    places = mesh.positions if mesh.dimension == 1 else mesh.face_points(mesh.faces[is_on]).reshape(-1, mesh.axes)
    return float(np.ptp(places, axis=0).max())
