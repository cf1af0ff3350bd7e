"""The outflow of a steady flow, which takes one condition at each point where sound can enter.

Where the stream is subsonic, an outlet holds its pressure, unless the computed flow has become supersonic, as behind a
nozzle. A supersonic stream says nothing of the pressure in a boundary layer or a wake that leaves with it, and without
a condition such a layer could separate of itself (Lighthill 1953). There the pressure is extrapolated: the last nodes
do not feel its gradient (Vigneron, Rakich and Tannehill, AIAA 78-1137). They also keep the layer's shear stress, whose
loss would make the pressure oscillate.
"""

import numpy as np

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import OPEN, WALLS
from randres_hpc.flow.discretization.open_boundaries import (
    add_coupling,
    normal_velocity,
    open_coupling,
    subsonic_layers,
)
from randres_hpc.flow.equations.contract import Equations, derivative

_RELEASE = 0.1  # the rise of the Mach number past 1 over which the pressure is let go
_REACH = 1.5  # of the last nodes' depth: the pressure's gradient that they lose is then about Vigneron's share


class SteadyOutlet:
    """The outflow's terms in this rank's rows, for these `variables`, about the state `stream` [node, variable]."""

    def __init__(
        self, rows: BlockRows, equations: Equations, conditions: np.ndarray, stream: np.ndarray, variables: list[int]
    ) -> None:
        mesh, is_open = rows.mesh, np.isin(conditions, OPEN)
        faces, is_layer = mesh.faces[is_open], subsonic_layers(mesh, equations, conditions, stream)[is_open]
        self._rows, self._equations, self._variables = rows, equations, variables
        self._points, self._nodes = points, nodes = mesh.on(faces), mesh.elements[faces.element]
        self._stream = points.sample(stream[nodes])[0]
        holds = (conditions[is_open] == "outlet") & ~is_layer
        self._coupling = open_coupling(equations, "outlet", points, stream[nodes]) * holds[:, None, None, None]
        self._is_free = is_layer[:, None] | (self._mach(self._stream) >= 1)
        walls = mesh.face_nodes(mesh.faces[np.isin(conditions, WALLS)])
        self._is_sheared = self._is_free & np.isin(mesh.face_nodes(faces[self._is_free.any(axis=1)]), walls).any()
        depth = 2 / np.linalg.norm(np.einsum("egdr,er->egd", points.inverse, points.reference_normal), axis=-1)
        self._reach = _REACH * depth / (mesh.degree * (mesh.degree + 1))  # the last nodes' weight in Lobatto's rule

    def linear_terms(self) -> np.ndarray:
        """The blocks that multiply the departure from the stream."""
        total = self._rows.zeros(self._equations.unknowns.count)
        add_coupling(total, self._rows, self._points, self._nodes, self._coupling)
        return total

    def add_residual(self, residual: np.ndarray, state: np.ndarray) -> None:
        """Add the terms that follow the local flow to `residual` [local node, variable]."""
        points = self._points
        if self._acts(local := self._sampled(state)):
            tested = np.einsum("eg,ega,ieg->eai", points.weight, points.basis[:, :, 0], self._flux(local))
            self._rows.add_vector(residual, self._nodes, tested)

    def add_jacobian(self, blocks: np.ndarray, state: np.ndarray) -> None:
        points = self._points
        for part in range(1 + points.axes) if self._acts(local := self._sampled(state)) else ():
            coupling = np.array([derivative(self._flux, local, (part, k)) for k in self._variables])
            trial = points.basis[:, :, part]
            add_coupling(blocks, self._rows, points, self._nodes, coupling.transpose(2, 3, 1, 0), trial)

    def _sampled(self, state: np.ndarray) -> np.ndarray:
        """[(value, derivative along each axis), variable, face, point]"""
        values, gradient = self._points.sample(state[self._nodes])
        return np.array([values, *gradient[: self._points.axes]])

    def _acts(self, local: np.ndarray) -> bool:
        return bool(self._is_free.any() or (self._mach(local[0]) > 1)[self._coupling.any(axis=(2, 3))].any())

    def _mach(self, state: np.ndarray) -> np.ndarray:
        return normal_velocity(self._equations, state, self._points.normal) / self._equations.sound_speed(state)

    def _flux(self, local: np.ndarray) -> np.ndarray:
        """[equation, face, point]"""
        equations, state, gradient = self._equations, local[0], local[1:]
        mach, normal = self._mach(state), np.moveaxis(self._points.normal, -1, 0)
        in_mesh = equations.unknowns.velocity_in(len(normal))
        step = self._reach * (normal * gradient[:, equations.unknowns.pressure]).sum(axis=0)
        shear = (gradient[:, in_mesh] * normal).sum(axis=1)
        shear = (shear - normal * (normal * shear).sum(axis=0)) * self._is_sheared
        traction = np.zeros_like(state)
        traction[in_mesh] = self._is_free * _smooth_step(1 - mach) * step * normal
        traction[in_mesh] += (equations.viscosity(state) + equations.eddy_viscosity(state)) * shear
        held = np.einsum("egik,keg->ieg", self._coupling, state - self._stream)
        flux = _smooth_step((mach - 1) / _RELEASE) * held + equations.as_balances(state, traction)
        return np.asarray(-flux[self._variables])


def _smooth_step(values: np.ndarray) -> np.ndarray:
    return np.where(values.real > 1, 1, np.where(values.real > 0, values**2 * (3 - 2 * values), 0))
