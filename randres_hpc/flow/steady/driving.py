"""The uniform force that drives a periodic flow, in place of its mean pressure gradient.

It is either given, or found so that the flow has a given mean velocity. Around an axis its third component is a
gradient by the angle, and so falls off as 1/r.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.discretization.conditions import OPEN, WALLS
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import own_elements, sharing
from randres_hpc.flow.mesh.periods import ALONG, periodic_directions
from randres_hpc.flow.settings import FlowSettings, Force
from randres_hpc.parallel.linalg.rows import largest
from randres_hpc.parallel.runtime.together import together

_AT_REST = 1e-9  # of the typical speed
_LEAST_MEAN = 1e-3  # of a given flow's peak speed: with a smaller mean it has no flow rate
_GOOD_GUESS = 0.9  # the cosine of a stream with the driving, from which it serves as a first guess


class Driving(NamedTuple):
    """The forces on a computed flow, as in `FlowSettings`. Its body force is split into `body_force` and `varying`."""

    forces: tuple[Force, ...] = ()
    body_force: tuple[float, float, float] | None = None
    bulk_velocity: tuple[float, float, float] | None = None
    varying: tuple[tuple[int, Formula], ...] = ()  # the components that depend on the place, each after its axis

    @classmethod
    def of(cls, flow: FlowSettings) -> "Driving":
        formulas = flow.body_force or ()
        varying = tuple((axis, formula) for axis, formula in enumerate(formulas) if formula.constant is None)
        x, y, z = [formula.constant or 0.0 for formula in formulas] or (0.0, 0.0, 0.0)
        has_uniform = formulas and (x or y or z or not varying)
        return cls(flow.forces, (x, y, z) if has_uniform else None, flow.bulk_velocity, varying)

    def force_field(self, mesh: Mesh) -> np.ndarray:
        """The varying part of the body force, [node, (x, y, z)]."""
        field = np.zeros((mesh.size, 3))
        for axis, formula in self.varying:
            field[:, axis] = formula.at(mesh.positions)
        return field

    @property
    def vector(self) -> np.ndarray:
        """Whichever of the two is given, or zero."""
        return np.array(self.bulk_velocity or self.body_force or (0, 0, 0), float)

    def first_guess(self, equations: Equations, stream: np.ndarray, nodes: Ownership) -> np.ndarray:
        """The state `stream`, or a uniform stream along the driving if that one runs another way. Collective."""
        along, mean = self.vector, nodes.mean(stream[:, equations.unknowns.velocity])
        if not along.any() or mean @ along > _GOOD_GUESS * np.linalg.norm(mean) * np.linalg.norm(along):
            return stream
        guess = stream.copy()
        guess[:, equations.unknowns.velocity] = along * (
            1 if self.bulk_velocity else equations.speed / abs(along).max()
        )
        return guess


UNDRIVEN = Driving()


def check_driving(mesh: Mesh, equations: Equations, conditions: np.ndarray, driving: Driving) -> None:
    """Refuse a driving that this domain cannot take. Collective on the ranks that share the mesh."""
    with together(comm := sharing(mesh)):
        varies = driving.force_field(mesh).any()
    if comm.allreduce(varies) and not np.isin(conditions, (*WALLS, "inlet", *OPEN)).any():
        raise InputError(
            "flow.body_force leaves the mean velocity free where there is no wall and no open boundary: add one, or "
            "state the flow itself in flow.profile"
        )
    if driving.bulk_velocity is None and driving.body_force is None:
        return
    key = "flow.bulk_velocity" if driving.bulk_velocity else "flow.body_force"
    vector, periods = driving.vector, periodic_directions(mesh)
    in_mesh = vector * (np.arange(3) < mesh.axes)
    if np.linalg.norm(in_mesh - in_mesh @ periods.T @ periods) > 1e3 * ALONG * np.linalg.norm(in_mesh):
        listed = " and ".join(f"({', '.join(f'{part:.6g}' for part in own[: mesh.axes])})" for own in periods)
        repeats = f"only along {listed}" if listed else "along neither x nor y" + " nor z" * (mesh.axes == 3)
        raise InputError(
            f"{key} = {vector.tolist()} must lie along a period of the grid, which repeats "
            f"{repeats}: make two opposite sides 'periodic'{', or drive it along z alone' * (mesh.axes == 2)}"
        )
    if vector[2] and "axis" in conditions:
        raise InputError(
            f"{key}: a pressure cannot fall around the axis, so its third component must be 0. For swirl, give a wall "
            "or an inlet a w"
        )
    if not np.isin(conditions, (*WALLS, "inlet")).any():
        raise InputError(f"{key} needs a no-slip wall to balance the force, and this flow has none: check [boundary]")
    is_insulated = not np.isin(conditions, ("isothermal-wall", "moving-wall", "inlet", *OPEN)).any()
    if is_insulated and equations.dirichlet["wall"] != equations.dirichlet["isothermal-wall"]:
        raise InputError(
            "a driven gas heats up without end between adiabatic walls: make one an 'isothermal-wall', or set "
            "flow.mach = 0"
        )


def flow_rate_to_keep(
    mesh: Mesh,
    equations: Equations,
    conditions: np.ndarray,
    at_boundaries: Callable[[], np.ndarray],
    given: Callable[[np.ndarray], np.ndarray],
) -> tuple[float, float, float] | None:
    """The mean of the `given` velocity, a function of points, if no boundary drives the flow and a force could.

    It is collective on the ranks that share the mesh, and so may the two functions be.
    """
    walls = mesh.face_nodes(mesh.faces[np.isin(conditions, WALLS)])
    if np.isin(conditions, ("inlet", *OPEN)).any() or not walls.size:
        return None
    if abs(at_boundaries()[walls, equations.unknowns.velocity]).max() > _AT_REST * equations.speed:
        return None
    comm, places, weights = sharing(mesh), [mesh.positions[:0]], [np.zeros(0)]
    for elements, _, points in mesh.batches(np.flatnonzero(own_elements(mesh))):
        places.append(mesh.places(elements, points).reshape(-1, mesh.axes))
        weights.append(points.weight.ravel())
    velocity, weight = given(np.concatenate(places)), np.concatenate(weights)
    free = np.vstack([periodic_directions(mesh), [0, 0, not (mesh.axisymmetric or mesh.axes == 3)]])
    x, y, z = comm.allreduce(weight @ velocity) / comm.allreduce(weight.sum()) @ free.T @ free
    least = _LEAST_MEAN * largest(comm, abs(velocity))
    return (float(x), float(y), float(z) * float(abs(z) > least)) if np.linalg.norm([x, y, z]) > least else None
