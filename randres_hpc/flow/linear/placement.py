"""Where a case's actuators and sensors lie on a mesh. A wrong place is refused before the base flow is computed."""

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.control_settings import FORCES, SHEARS, Actuator, Sensor
from randres_hpc.flow.discretization.conditions import WALLS
from randres_hpc.flow.discretization.surface import NO_SLIP, faces_named
from randres_hpc.flow.mesh.connectivity import Faces, Mesh, format_place
from randres_hpc.flow.mesh.locating import Location, locate
from randres_hpc.flow.mesh.parts import sharing
from randres_hpc.flow.settings import FlowCase

_OUTSIDE_WITHIN, _OFF_WALL_WITHIN = 0.02, 0.2  # of an element's size: a curved wall lies only near its faces


def require_placed(case: FlowCase, mesh: Mesh, conditions: np.ndarray) -> None:
    """Collective on the ranks that share the mesh."""
    for actuator in case.actuators:
        if actuator.boundary:
            actuator_faces(actuator, mesh, conditions)
    for sensor in case.sensors:
        is_on = sensor_faces(sensor, mesh, conditions)
        if sensor.point is not None:
            sensor_location(sensor, mesh, mesh.faces[is_on] if is_on.any() else None)


def actuator_faces(actuator: Actuator, mesh: Mesh, conditions: np.ndarray) -> np.ndarray:
    """For each of the mesh's faces, whether the actuator gives the velocity there."""
    is_on = faces_named(mesh, actuator.boundary or "", actuator.title) & np.isin(conditions, NO_SLIP)
    if not is_on.any():
        raise InputError(
            f"{actuator.title}: the velocity can be given only at a wall or an inlet, and {actuator.boundary!r} is "
            "neither: make it one in [boundary], or for the perturbations alone in [boundary.perturbation]"
        )
    return is_on


def sensor_faces(sensor: Sensor, mesh: Mesh, conditions: np.ndarray) -> np.ndarray:
    """For each of the mesh's faces, whether the sensor lies on it."""
    needs_wall = sensor.variable in (*SHEARS, *FORCES)
    if sensor.boundary:
        is_on = faces_named(mesh, sensor.boundary, sensor.title) & (conditions != "axis")
        is_on &= np.isin(conditions, NO_SLIP) | (not needs_wall)
    else:
        is_on = np.isin(conditions, WALLS) & needs_wall
    if not is_on.any() and needs_wall:
        lack = f"{sensor.boundary!r} is none" if sensor.boundary else "this flow has none"
        raise InputError(f"{sensor.title} measures {sensor.variable} on a wall, and {lack}")
    if not is_on.any() and sensor.boundary:
        raise InputError(f"{sensor.title} lies on the axis, which has no area: give its point and no boundary")
    return is_on


def sensor_location(sensor: Sensor, mesh: Mesh, faces: Faces | None) -> Location | None:
    """Of its point, in the volume or on these faces. None if it is only in other ranks' parts. Collective on those."""
    point = np.atleast_1d(np.array(sensor.point, float))
    if mesh.dimension == 1 and len(point) == 1:
        point = np.append(0.0, point)
    if len(point) != mesh.axes or (mesh.dimension == 1 and point[0]):
        form = ", ".join("xyz"[axis] for axis in mesh.resolved)
        raise InputError(f"{sensor.title}: its point must be [{form}] here, not {point.tolist()}")
    found, slack = locate(mesh, point, faces), _OUTSIDE_WITHIN if faces is None else _OFF_WALL_WITHIN
    is_here = found is not None and found.distance <= slack * found.size
    if not sharing(mesh).allreduce(is_here):
        where = "outside the flow" if faces is None else f"off {sensor.boundary or 'the walls'}"
        raise InputError(f"{sensor.title} lies {where}, at {format_place(point)}: move it")
    return found if is_here else None
