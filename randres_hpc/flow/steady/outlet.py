"""The outlet of a steady flow, which holds the stream's pressure at each point where sound can enter.

Nothing is imposed where the stream is supersonic, or where the computed flow has become so, as behind a nozzle. Nor is
it in a thin subsonic layer beside a supersonic outflow, whose pressure is that of the flow outside it.
"""

from functools import partial

import numpy as np

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.open_boundaries import (
    add_coupling,
    normal_velocity,
    open_coupling,
    subsonic_layers,
)
from randres_hpc.flow.equations.contract import Equations, derivative

_RELEASE = (
    0.1  # the rise of the Mach number past 1 over which the pressure is let go, so that Newton's method converges
)


class SteadyOutlet:
    """The outlet's terms in this rank's rows, for these `variables`, about the state `stream` [node, variable]."""

    def __init__(
        self, rows: BlockRows, equations: Equations, conditions: np.ndarray, stream: np.ndarray, variables: list[int]
    ) -> None:
        mesh = rows.mesh
        faces = mesh.faces[(conditions == "outlet") & ~subsonic_layers(mesh, equations, conditions, stream)]
        self._rows, self._equations, self._variables = rows, equations, variables
        self._points, self._nodes = mesh.on(faces), mesh.elements[faces.element]
        self._stream = self._points.sample(stream[self._nodes])[0]
        self._coupling = open_coupling(equations, "outlet", self._points, stream[self._nodes])

    def linear_terms(self) -> np.ndarray:
        """The blocks that multiply the departure from the stream."""
        total = self._rows.zeros(self._equations.unknowns.count)
        add_coupling(total, self._rows, self._points, self._nodes, self._coupling)
        return total

    def add_release(self, residual: np.ndarray, state: np.ndarray) -> None:
        """Take the `linear_terms` out of `residual` [local node, variable] where the outflow is supersonic."""
        points = self._points
        if (flux := self._release(points.sample(state[self._nodes])[0])).any():
            tested = np.einsum("eg,ega,ieg->eai", points.weight, points.basis[:, :, 0], flux)
            self._rows.add_vector(residual, self._nodes, tested)

    def add_release_jacobian(self, blocks: np.ndarray, state: np.ndarray) -> None:
        sampled = self._points.sample(state[self._nodes])[0]
        if (self._mach(sampled) > 1).any():
            slope = partial(derivative, self._release, sampled)
            coupling = np.array([slope(k) for k in self._variables]).transpose(2, 3, 1, 0)
            add_coupling(blocks, self._rows, self._points, self._nodes, coupling)

    def _mach(self, state: np.ndarray) -> np.ndarray:
        return normal_velocity(self._equations, state, self._points.normal) / self._equations.sound_speed(state)

    def _release(self, state: np.ndarray) -> np.ndarray:
        """[equation, face, point]"""
        past = (self._mach(state) - 1) / _RELEASE
        share = np.where(past.real > 1, 1, np.where(past.real > 0, past**2 * (3 - 2 * past), 0))
        return -share * np.einsum("egik,keg->ieg", self._coupling, state - self._stream)[self._variables]
