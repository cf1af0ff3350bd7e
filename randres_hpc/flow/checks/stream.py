"""Whether a stated stream suits its domain and its boundaries."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.boundary_settings import BoundaryTable
from randres_hpc.flow.checks.finding import Finding, all_places, located
from randres_hpc.flow.checks.state import sampled_simplices
from randres_hpc.flow.discretization.conditions import MIRRORS, OPEN, WALLS, stated_parts
from randres_hpc.flow.formulas.fields import AT_REST, FieldFormulas
from randres_hpc.flow.mesh.connectivity import Faces, Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import sharing
from randres_hpc.flow.mesh.patches import Patches
from randres_hpc.flow.profiles.flat_plate import FlatPlate
from randres_hpc.flow.settings import BLASIUS, FlowSettings
from randres_hpc.flow.steady.far_field import sliding_faces
from randres_hpc.parallel.linalg.rows import largest
from randres_hpc.parallel.runtime.together import together

_OBLIQUE = 0.01  # the sine of a wall's angle to a parallel flow
_EDGE = 0.7  # radians between two faces, from which they are not of one smooth wall
_UNMET = 0.02  # the relative misfit of a given flow to a boundary's stated values
_STREAM = 0.999  # the least speed above a boundary layer
_SUPERSONIC, _WAVE = 1.1, 0.05  # the Mach number from which Ackeret's theory holds; a notable change of pressure
_UNIFORM = 1e-6  # the greatest variation of a uniform flow's velocity
_DIVERGENT = 0.2  # ∫ |∇·ρu| over ∫ |∇ρu|. A slowly spreading shear layer without its v stays below it
_DRAGGED = 0.25  # the mean speed at the edge of a fluid that should be at rest there, over the peak speed


def unsolved_profile(flow: PreparedFlow) -> Iterator[Finding]:
    """A parallel profile that is taken as the flow by default, in a domain whose walls are not parallel to it."""
    settings, mesh = flow.case.flow, flow.mesh
    faces = mesh.faces[np.isin(flow.base_conditions, (*WALLS, *MIRRORS))]
    is_built_in = isinstance(settings.profile, str) and not settings.file
    if not is_built_in or settings.steady or settings.solve is not None or not (len(faces.side) and flow.peak_speed):
        return
    velocity = flow.fields[:, settings.equations.unknowns.velocity_in(mesh.axes)]
    speeds = np.linalg.norm(velocity, axis=1)
    fastest = speeds.max(), -mesh.numbers[speeds.argmax()], velocity[speeds.argmax()].tolist()
    direction = np.array(max(sharing(mesh).allgather(fastest))[-1]) / flow.peak_speed
    if settings.profile == BLASIUS:  # its v is no slope of the plate
        direction = np.eye(mesh.axes)[0]
    normals = mesh.on(faces).normal
    is_oblique = abs(normals @ direction).max(axis=1) > _OBLIQUE + _faceting(mesh, faces, normals)
    if is_oblique.any():
        places = mesh.face_points(faces[is_oblique]).reshape(-1, mesh.axes)
        yield Finding(
            f'flow.profile = "{settings.profile}" is taken as the flow everywhere, but the walls {located(places)} '
            "are not parallel to it, so it is no steady flow of this domain. Set flow.solve = true to compute the flow "
            "that it leads to",
            places,
        )


def _faceting(mesh: Mesh, faces: Faces, normals: np.ndarray) -> np.ndarray | float:
    """How far triangles may tilt against the curved wall that they stand for: by the angle to their neighbours."""
    if mesh.dimension < 3:
        return 0.0
    nodes, own = mesh.face_nodes(faces), normals.mean(axis=1)
    touches = sparse.csr_matrix((np.ones(nodes.size), nodes.ravel(), np.arange(len(nodes) + 1) * nodes.shape[1]))
    face, other = (touches @ touches.T).nonzero()
    angles, bend = np.linalg.norm(own[face] - own[other], axis=1), np.zeros(len(nodes))
    np.maximum.at(bend, face, angles * (angles < _EDGE))
    return bend / 2 * Patches.of(mesh, faces).is_triangle


def divergent_profile(flow: PreparedFlow) -> Iterator[Finding]:
    """Formulas that are taken as the flow, and break continuity. They are differenced in each simplex."""
    settings, mesh = flow.case.flow, flow.mesh
    if settings.steady or not isinstance(settings.profile, FieldFormulas) or mesh.dimension == 1:
        return
    corners = mesh.points.reshape(-1, mesh.axes)[sampled_simplices(mesh)]
    centres, sides = corners.mean(axis=1), corners[:, 1:] - corners[:, :1]
    area = abs(np.linalg.det(sides))
    centres, steps, area = centres[area > 0], 1e-3 * sides[area > 0], area[area > 0]
    places = np.concatenate([centres[:, None], centres[:, None] + steps], axis=1)
    with together(comm := sharing(mesh)):
        given = flow.inputs.given_at(mesh, places.reshape(-1, mesh.axes)).reshape(*places.shape[:2], len(AT_REST))
    momentum = given[..., 1:4] * (given[..., :1] if settings.mach else 1)
    gradient = np.linalg.solve(steps, momentum[:, 1:] - momentum[:, :1])  # [triangle, (x, y), component]
    hoop = momentum[:, 0, 1] / centres[:, 1] if mesh.axisymmetric else 0
    divergence = abs(np.trace(gradient, axis1=1, axis2=2) + hoop)
    # Through a normal shock the momentum is uniform, and has nothing but errors for a gradient.
    by_velocity = np.linalg.solve(steps, given[:, 1:, 1:4] - given[:, :1, 1:4]) * given[:, :1, :1]
    scale = np.linalg.norm([gradient, by_velocity * bool(settings.mach)], axis=(2, 3)).max(axis=0) + abs(hoop)
    broken, whole = comm.allreduce(np.array([area @ divergence, area @ scale]))
    if broken > _DIVERGENT * whole:
        worst = all_places(mesh, centres[divergence > largest(comm, divergence) / 2])
        names = "u, v and w" if mesh.dimension == 3 else "u and v"
        yield Finding(
            f"flow.profile breaks continuity, most {located(worst)}: its divergence is "
            f"{broken / whole:.2g} of its gradient, and it is used as it is. Check {names}, or "
            "compute the flow from it with flow.solve = true",
            worst,
        )


def misplaced_layer(plate: FlatPlate, mesh: Mesh) -> Iterator[Finding]:
    """A grid that reaches the leading edge of a similarity layer, or that ends inside the layer."""
    places = mesh.positions
    if len(ahead := places[places[:, 0] <= plate.leading_edge]) and not plate.has_edge:
        yield Finding(
            f"the grid reaches the plate's leading edge at x = {plate.leading_edge:g}, where the similarity layer has "
            "no thickness and its v no bound. Set flow.leading_edge upstream of the grid, or "
            "flow.displacement_thickness. To include the edge, set flow.solve = true, and make the wall ahead of it a "
            "patch of 'symmetry'",
            ahead,
        )
    corner = places.max(axis=0, keepdims=True)
    if (speed := plate.at(corner)[0, 1]) < _STREAM:
        yield Finding(
            f"the grid ends inside the similarity layer, at y = {corner[0, 1]:g} where u = {speed:.3g}: make it "
            "several times as high as the layer",
            corner,
        )


def inflow_waves(plate: FlatPlate, mesh: Mesh, flow: FlowSettings) -> Iterator[Finding]:
    """A similarity layer has one v at all heights above it, where a supersonic stream has it only behind Mach waves."""
    corner = mesh.positions.max(axis=0, keepdims=True)
    corner[0, 0] = mesh.positions[:, 0].min()
    if not (flow.steady and flow.mach > _SUPERSONIC):
        return
    if (wave := flow.gamma * flow.mach**2 * plate.at(corner)[0, 2] / np.sqrt(flow.mach**2 - 1)) > _WAVE:
        yield Finding(
            f"the similarity layer's v turns all of the supersonic inflow, which sends in waves of about {wave:.0%} of "
            "the pressure. Begin the grid at the plate's leading edge, or further from it",
            corner,
        )


def unmet_values(flow: PreparedFlow, table: BoundaryTable, nodes: np.ndarray, stated: np.ndarray) -> Iterator[Finding]:
    """A given flow that differs from the fields `stated` [node, variable] by a boundary's table, which it ignores."""
    equations, pairs = flow.case.flow.equations, {}
    own, velocity = flow.fields[nodes], equations.unknowns.velocity
    if table.states_velocity:
        speed = max(flow.peak_speed, abs(stated[:, velocity]).max()) or 1.0
        pairs["velocity", "its peak speed"] = np.linalg.norm(own[:, velocity] - stated[:, velocity], axis=1) / speed
    for key, values in equations.gas_fields(stated.T).items():
        if key in table.stated:
            pairs[key, "that value"] = abs(equations.gas_fields(own.T)[key] / values - 1)
    name = next(iter(table.stated.values())).key.rpartition(".")[0]
    for (quantity, scale), misfit in pairs.items():
        if misfit.max() > _UNMET:
            places = flow.mesh.positions[nodes[misfit > misfit.max() / 2]]
            yield Finding(
                f"the given flow's {quantity} differs from what {name} states {located(places)}, by up to "
                f"{misfit.max():.2g} of {scale}, and is used as it is. Set flow.solve = true to compute the flow that "
                "has those values, or correct them",
                places,
            )


def missing_wall(flow: PreparedFlow) -> Iterator[Finding]:
    """A flow from an inlet that stays uniform, beside a boundary that is a far field only by default."""
    settings, faces, conditions = flow.case.flow, flow.mesh.faces, flow.base_conditions
    is_default = (conditions == "farfield") & ~np.isin(faces.name, list(flow.case.boundary.by_name))
    if not (settings.steady and "inlet" in conditions and is_default.any()) or flow.mesh.has_file_names:
        return
    low, high = Ownership.of(flow.mesh).span(flow.fields[:, settings.equations.unknowns.velocity])
    if (high - low).max() < _UNIFORM * flow.peak_speed:
        name = faces.name[is_default][0]
        yield Finding(
            f"the computed flow is uniform, for it meets no wall: '{name}' is a far field by default. If it is a "
            f"wall, set boundary.{name} = 'wall'",
            flow.mesh.face_points(faces[is_default])[:, 0],
        )


def dragged_fluid(flow: PreparedFlow) -> Iterator[Finding]:
    """A fluid that only walls drive, and that follows them as far as its open boundaries."""
    mesh, conditions, equations = flow.mesh, flow.base_conditions, flow.case.flow.equations
    faces = mesh.faces[np.isin(conditions, OPEN)]
    if not (flow.case.flow.steady and len(faces.side)) or "inlet" in conditions or flow.driving_force is not None:
        return
    velocity, is_far = equations.unknowns.velocity, conditions == "farfield"
    stated = stated_parts(mesh, flow.case.boundary)
    for table, chosen in [(None, ~np.any([own for _, own in stated], axis=0)), *stated]:
        if (chosen & is_far).any():
            places = mesh.face_points(mesh.faces[chosen & is_far]).reshape(-1, mesh.axes)
            stream = equations.fields_of(flow.inputs.stated_at(mesh, places, table))[:, velocity]
            if abs(stream).max() > _UNMET * flow.peak_speed:
                return
    if not len(sliding_faces(mesh, equations, mesh.faces[np.isin(conditions, WALLS)], flow.state).side):
        return
    points = mesh.on(faces)
    speed = np.linalg.norm(points.sample(flow.state[mesh.elements[faces.element]])[0][velocity], axis=0)
    if (share := np.average(speed, weights=points.size) / flow.peak_speed) > _DRAGGED:
        cure = "move them further out" if is_far.any() else 'for still fluid, use { condition = "farfield", u = 0 }'
        yield Finding(
            f"the moving wall drags the fluid along as far as the open boundaries, where it still has {share:.2g} of "
            f"the peak speed, so the flow depends on them: {cure}, or make one a 'wall' or an 'inlet'",
            mesh.face_points(faces)[:, 0],
        )
