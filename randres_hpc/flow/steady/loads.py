"""The force and the torque of a steady flow on its walls, and its points of separation and attachment."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from randres_hpc.flow.discretization.conditions import WALLS, along, chains
from randres_hpc.flow.discretization.convective_flux import tested_flux
from randres_hpc.flow.discretization.weak_form import WeakForm
from randres_hpc.flow.elements.quadrature import SideQuadrature
from randres_hpc.flow.equations.contract import Equations, Site
from randres_hpc.flow.mesh.connectivity import Faces, Mesh
from randres_hpc.flow.mesh.distance import WallDistance
from randres_hpc.flow.settings import FlowSettings
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.results.storage.files import FORMAT_VERSION, versioned_json, write_text
from randres_hpc.version import VOLUME_FORMAT_VERSION

_ROUNDING = 1e-9  # of the greatest stress, or of the typical speed
_OBLIQUE = 1e-3  # the sine of a slip wall's angle to the stream


Torques = Mapping[str, float | list[float]]


@dataclass(frozen=True)
class Loads:
    """Coefficients are on ½ρU² and the reference length, or its square around an axis and in a volume.

    A torque is on one more length, and about the axis, or in a plane flow about the origin. In a volume it is a vector
    about the origin, and there are no points of separation and attachment.
    """

    drag: float
    lift: float
    viscous_drag: float
    separation: np.ndarray  # [point, (x, y)]
    attachment: np.ndarray  # the same, a stagnation point included
    surface: np.ndarray  # [wall node, (x, y, cp, cf)], along one wall after another; with w also its cf
    # In a volume its columns are x, y, z, cp and the three components of cf.
    side: float | None = None  # along z, in a volume or a plane flow with w
    torques: Torques = field(default_factory=dict)  # on each wall by its name, if one moves or there is swirl
    driving_force: np.ndarray | None = None  # per volume, on ρU² over the reference length
    walls: Mapping[str, dict[str, float]] = field(default_factory=dict)  # in a volume, each one's drag, lift and side
    # Of a gas, in the rows of `surface`: the pressure and the temperature over the reference ones, and the heat flux
    # into the wall over ½ρU³.
    thermal: Mapping[str, np.ndarray] = field(default_factory=dict)


def body_loads(
    mesh: Mesh, flow: FlowSettings, state: np.ndarray, conditions: np.ndarray, driving_force: np.ndarray | None = None
) -> Loads | None:
    """The loads on all no-slip walls together, or else on the slip walls; None without either.

    Pressure is counted from the reference.
    """
    slips = not np.isin(conditions, WALLS).any()
    faces = mesh.faces[_slip_walls(mesh, flow, conditions) if slips else np.isin(conditions, WALLS)]
    if not len(faces.side):
        return None
    equations, points = flow.equations, mesh.on(faces)
    # In the viscous sublayer the profile is linear. Its cells are also long, which lets the inertia at a leading or
    # trailing edge swamp the momentum residual.
    if equations.resolves_sublayer:
        fluxes = _fluxes_from_gradient(mesh, equations, state, faces)
    else:
        fluxes = _fluxes_from_residual(mesh, equations, state, faces, driving_force, Driving.of(flow).force_field(mesh))
    friction, per_area = fluxes[:, equations.unknowns.velocity], _per_area(mesh, faces, fluxes)
    traction = per_area[:, equations.unknowns.velocity]
    thermal = partial(_thermal_columns, mesh, flow, state, conditions, per_area)
    pressure = points.sample(state[mesh.elements[faces.element]])[0][equations.unknowns.pressure]
    along_stream = np.array([1, 1j]) * np.exp(-1j * np.radians(flow.angle))  # drag + i lift of a force (x, y)
    viscous = 2 * friction[:, :2].sum(axis=0) @ along_stream
    by_pressure = 2 * np.einsum("eg,egd->d", pressure * points.weight, points.normal)
    force = viscous + by_pressure[:2] @ along_stream
    if slips:  # what is left is a normal stress, with which a captured shock's viscosity stands in for the pressure
        viscous = 0j
    moves = abs(state[mesh.face_nodes(faces), equations.unknowns.velocity_in(mesh.axes)]).max()
    moves = moves > _ROUNDING * equations.speed and not slips
    if mesh.dimension == 3:
        nowhere, side = np.zeros((0, 3)), 2 * friction[:, 2].sum() + by_pressure[2]
        surface, forces, torques = _on_surfaces(mesh, faces, state[:, equations.unknowns.pressure], traction)
        surface[:, 4:] *= not slips
        turned = {name: own[:2] @ along_stream for name, own in forces.items()}
        each = {name: {"drag": own.real, "lift": own.imag, "side": forces[name][2]} for name, own in turned.items()}
        loads = Loads(force.real, force.imag, viscous.real, nowhere, nowhere, surface, side, walls=each)
        loads = replace(loads, thermal=thermal(np.unique(mesh.face_nodes(faces))))
        return replace(loads, torques=torques if moves else {}, driving_force=driving_force)
    traction[slips | (abs(traction) < _ROUNDING * abs(traction).max())] = 0  # or it would separate at random
    has_w = state[:, equations.unknowns.w].any()
    walls = [_wall(mesh, chain, state[:, equations.unknowns.pressure], traction) for chain in chains(mesh, faces)]
    separation, attachment, surface, nodes = (np.concatenate(parts) for parts in zip(*walls, strict=True))
    separation, attachment = (places[np.argsort(places[:, 0])] for places in (separation, attachment))
    surface = surface if has_w else surface[:, :-1]
    loads = Loads(force.real, force.imag, viscous.real, separation, attachment, surface, driving_force=driving_force)
    loads = replace(loads, thermal=thermal(nodes))
    if has_w if mesh.axisymmetric else moves:
        stresses = np.column_stack([traction, state[:, equations.unknowns.pressure]])
        names = np.unique(faces.name).tolist()
        loads = replace(loads, torques={name: _torque(mesh, faces[faces.name == name], stresses) for name in names})
    if mesh.axisymmetric:
        return replace(loads, drag=2 * np.pi * loads.drag, lift=0.0, viscous_drag=2 * np.pi * loads.viscous_drag)
    return replace(loads, side=2 * friction[:, 2].sum()) if has_w else loads


def _slip_walls(mesh: Mesh, flow: FlowSettings, conditions: np.ndarray) -> np.ndarray:
    """Which of `mesh.faces` are "symmetry", on a boundary that somewhere turns the stream: a mirror does not."""
    slips = conditions == "symmetry"
    if slips.any():
        faces, angle = mesh.faces[slips], np.radians(flow.angle)
        across = abs(mesh.on(faces).normal[..., :2] @ [np.cos(angle), np.sin(angle)]).max(axis=1)
        slips[slips] = np.isin(faces.name, faces.name[across > _OBLIQUE])
    return slips


def _per_area(mesh: Mesh, faces: Faces, moments: np.ndarray) -> np.ndarray:
    """The fields f [node, field] on these faces that have the `moments` ∫ φ f. Along a curve the mass is lumped."""
    points, nodes, on_wall = mesh.on(faces), mesh.elements[faces.element], np.unique(mesh.face_nodes(faces))
    value, fields = points.basis[:, :, 0], np.zeros_like(moments)
    if mesh.dimension < 3:
        length = np.bincount(nodes.ravel(), np.einsum("eg,ega->ea", points.weight, value).ravel(), mesh.size)[:, None]
        return np.divide(moments, length, out=fields, where=length > 1e-12 * length.max())  # none on an axis
    products = (value * points.weight[..., None]).swapaxes(1, 2) @ value
    face, row, column = np.nonzero(products)
    places = np.searchsorted(on_wall, [nodes[face, row], nodes[face, column]])
    fields[on_wall] = splu(sp.csc_matrix((products[face, row, column], places))).solve(moments[on_wall])
    return fields


def _thermal_columns(
    mesh: Mesh, flow: FlowSettings, state: np.ndarray, conditions: np.ndarray, fluxes: np.ndarray, nodes: np.ndarray
) -> dict[str, np.ndarray]:
    """`Loads.thermal` at these nodes, from the `fluxes` [node, equation] per area."""
    equations = flow.equations
    if not (gas := equations.gas_fields(equations.as_fields(state[nodes]).T)):
        return {}
    conducts = np.isin(nodes, mesh.face_nodes(mesh.faces[np.isin(conditions, WALLS) & (conditions != "wall")]))
    heat_capacity = 1 / ((flow.gamma - 1) * flow.mach**2)
    heat = np.where(conducts, 2 * heat_capacity * fluxes[nodes, equations.unknowns.names.index("T")], 0)
    return {"pressure": gas["density"] * gas["temperature"], "temperature": gas["temperature"], "heat_flux": heat}


def _on_surfaces(
    mesh: Mesh, faces: Faces, pressure: np.ndarray, traction: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray], Torques]:
    """`Loads.surface`, and each wall's force and torque."""
    points, nodes, on_wall = mesh.on(faces), mesh.elements[faces.element], np.unique(mesh.face_nodes(faces))
    value = points.basis[:, :, 0]
    stress = value @ traction[nodes] + (value @ pressure[nodes, None]) * points.normal
    moment = np.cross(mesh.places(faces.element, points), stress)
    force, torque = 2 * np.einsum("eg,kegd->ked", points.weight, [stress, moment])
    surface = np.column_stack([mesh.positions[on_wall], 2 * pressure[on_wall], 2 * traction[on_wall]])
    named = {str(name): faces.name == name for name in np.unique(faces.name)}
    torques = {name: torque[chosen].sum(axis=0).tolist() for name, chosen in named.items()}
    return surface, {name: force[chosen].sum(axis=0) for name, chosen in named.items()}, torques


def _torque(mesh: Mesh, faces: Faces, stresses: np.ndarray) -> float:
    """The coefficient of the torque on these faces, from the traction and the pressure [node, (x, y, z, p)]."""
    points = mesh.on(faces)
    x, y = np.moveaxis(mesh.element_points(faces.element), -1, 0)
    along_x, along_y, along_z, pressure = np.moveaxis(stresses[mesh.elements[faces.element]], -1, 0)
    nodal = np.stack([y * along_z, x * along_y - y * along_x, x, y, pressure], axis=-1)
    about_axis, viscous, x, y, pressure = points.sample(nodal)[0]
    arm = x * points.normal[..., 1] - y * points.normal[..., 0]
    return float(
        2 * (points.weight * (2 * np.pi * about_axis if mesh.axisymmetric else viscous + arm * pressure)).sum()
    )


def _wall(mesh: Mesh, chain: Faces, pressure: np.ndarray, traction: np.ndarray) -> tuple[np.ndarray, ...]:
    """One wall's points of separation and attachment, its rows of `Loads.surface` and their nodes.

    cf is positive towards +x.
    """
    places, nodes = along(mesh.face_points(chain)), along(mesh.face_nodes(chain))
    if mesh.dimension == 1:  # the wall is one node, and runs along x
        return places[:0], places[:0], np.column_stack([places, 2 * pressure[nodes], 2 * traction[nodes, ::2]]), nodes
    line = places @ [1, 1j]
    steps = np.diff(line)
    is_closed = nodes[0] == nodes[-1] and abs(line[-1] - line[0]) < 1e-3 * abs(steps).min()
    ends = steps[[-1, 0]] if is_closed else steps[[0, -1]]
    before, after = np.append(ends[0], steps), np.append(steps, ends[1])
    tangent = np.exp(1j * np.angle(before * abs(after) ** 2 + after * abs(before) ** 2))
    stress = (traction[nodes, :2] @ [1, 1j] * tangent.conj()).real

    forwards = np.where(abs(tangent.real) > 1e-9, np.sign(tangent.real), np.sign(tangent.imag))
    rows = np.column_stack([places, 2 * pressure[nodes], 2 * stress * forwards, 2 * traction[nodes, 2]])
    # The flow along the wall meets itself where it separates, and parts where it attaches.
    count = len(nodes) - is_closed
    return _falls_to_zero(places, stress), _falls_to_zero(places, -stress), rows[:count], nodes[:count]


def _falls_to_zero(places: np.ndarray, stress: np.ndarray) -> np.ndarray:
    before = np.flatnonzero((stress[:-1] > 0) & (stress[1:] <= 0))
    fraction = (stress[before] / (stress[before] - stress[before + 1]))[:, None]
    return (1 - fraction) * places[before] + fraction * places[before + 1]


def write_loads(path: Path, loads: Loads) -> None:
    force = None if loads.driving_force is None else loads.driving_force.tolist()
    further = {
        "side": loads.side,
        "torque": loads.torques or None,
        "driving_force": force,
        "walls": loads.walls or None,
    }
    further = {name: value for name, value in further.items() if value is not None}
    write_text(path, versioned_json(lift=loads.lift, drag=loads.drag, viscous_drag=loads.viscous_drag, **further))


def write_surface(path: Path, loads: Loads) -> None:
    is_volume = loads.separation.shape[1] == 3
    names, version = ("x,y,z,cp,cf_x,cf_y,cf_z", VOLUME_FORMAT_VERSION) if is_volume else ("x,y,cp,cf", FORMAT_VERSION)
    count = names.count(",") + 1
    header = [names, "format_version", *["cf_z"] * (loads.surface.shape[1] > count), *loads.thermal]
    table = np.column_stack([loads.surface, *loads.thermal.values()]).tolist()
    rows: list[list] = [header, *([*row[:count], version, *row[count:]] for row in table)]
    write_text(path, "".join(",".join(map(str, row)) + "\n" for row in rows))


def _fluxes_from_residual(
    mesh: Mesh, equations: Equations, state: np.ndarray, walls: Faces, force: np.ndarray | None, force_field: np.ndarray
) -> np.ndarray:
    """∫ φ of the viscous fluxes [node, equation] into the walls, as residuals, which converge faster than gradients."""
    on_wall = np.isin(np.arange(mesh.size), mesh.face_nodes(walls))
    fluxes = np.zeros(state.shape)
    for batch in mesh.batches(np.flatnonzero(on_wall[mesh.elements].any(axis=1))):
        form = WeakForm(equations, batch.points, state[batch.nodes], force=force, force_field=force_field[batch.nodes])
        np.add.at(fluxes, batch.nodes, -form.residual())
    if equations.captures_shocks:
        nodes = mesh.elements[mesh.faces.element]
        np.add.at(fluxes, nodes, -tested_flux(equations, mesh.on(mesh.faces), state[nodes]))
    return fluxes * on_wall[:, None]


def _fluxes_from_gradient(mesh: Mesh, equations: Equations, state: np.ndarray, walls: Faces) -> np.ndarray:
    """The same, from the gradients in the elements at the wall."""
    points = mesh.on(walls)
    nodes = mesh.elements[walls.element]
    per_area, fluxes = _viscous_fluxes(equations, points, state[nodes]), np.zeros(state.shape)
    np.add.at(fluxes, nodes, np.einsum("eg,ega,ieg->eai", points.weight, points.basis[:, :, 0], per_area))
    return fluxes


def wall_units(mesh: Mesh, equations: Equations, state: np.ndarray, walls: Faces) -> np.ndarray:
    """For each face, y⁺ of the nearest node of its element that is off the wall."""
    points = mesh.on(walls)
    nodes = mesh.elements[walls.element]
    at_wall = points.sample(state[nodes])[0]
    stress = np.linalg.norm(_viscous_fluxes(equations, points, state[nodes])[equations.unknowns.velocity], axis=0)
    per_length = np.sqrt(stress * equations.density(at_wall)) / equations.viscosity(at_wall)
    heights = WallDistance(mesh, walls)(mesh.element_points(walls.element))
    heights = np.where(np.isin(nodes, mesh.face_nodes(walls)), heights.max(axis=1, keepdims=True), heights)
    return heights.min(axis=1) * per_length.mean(axis=1)


def _viscous_fluxes(equations: Equations, points: SideQuadrature, nodal: np.ndarray) -> np.ndarray:
    """Those into a wall per area, as [equation, face, point]: the traction, and any heat over the heat capacity."""
    state, gradient = points.sample(nodal)
    terms = equations.without_capturing.terms(state, gradient, np.zeros_like(state), Site(points.curvature))
    return -np.einsum("jieg,egj->ieg", terms[1 : 1 + points.axes], points.normal)
