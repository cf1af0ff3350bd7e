"""The far field of a steady flow.

Where the stream enters, or is supersonic, it is the characteristic condition: no wave comes in. That resists any
flow across the boundary, and along a subsonic stream it would confine the flow like a wall. There the far field fixes
the stream's pressure instead, so that a boundary layer's displacement leaves and a jet's entrainment enters. Fluid that
enters brings the stream's state with it (the directional do-nothing condition of Braack and Mucha, J. Comput. Math. 32,
507, 2014). Where shocks are captured, steady waves leave a supersonic stream as `LeavingWaves` says.

Far from a free body the sides resist as well. Little is displaced there, and sides at a fixed pressure would let the
body turn the whole stream, which takes lift away as in an open wind tunnel.

A wall that slides or turns in still fluid would take all of it along, if the far field had no shear. There it has the
shear of the Stokes flow about a turning cylinder or sphere: 2μ/d or 3μ/d times the velocity, at the distance d.
A gas also conducts the heat of that friction away, at κ/d times its excess of temperature, as it does around a sphere.
"""

from functools import partial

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
from randres_hpc.flow.mesh.connectivity import Faces, Mesh
from randres_hpc.flow.mesh.distance import WallDistance
from randres_hpc.flow.steady.leaving_waves import LeavingWaves

# Each pair is where the characteristic condition's weight leaves 0, and where it reaches 1.
_INFLOW = (0.25, 0.5)  # the cosine of the stream with the inward normal
_INFLOW_FAR_FROM_BODY = (-0.9, -0.75)  # the wake must still leave at the stream's pressure
_DISTANCE = (2.0, 4.0)  # from a free body, over its length along the stream
_AT_REST = 1e-3  # of the typical speed: a slower stream has no direction
_WHOLE = 0.99  # of the domain's extent
_BLASIUS = 5.0  # a laminar boundary layer's thickness over √(νx/U)


class SteadyFarField:
    """The far field's terms in this rank's rows, for these `variables`, about the state `stream` [node, variable].

    `reference` is the stream with the boundaries' values.
    """

    def __init__(
        self,
        rows: BlockRows,
        equations: Equations,
        conditions: np.ndarray,
        stream: np.ndarray,
        reference: np.ndarray,
        variables: list[int],
    ) -> None:
        mesh = rows.mesh
        faces = mesh.faces[(conditions == "farfield") & ~subsonic_layers(mesh, equations, conditions, stream)]
        self._rows, self._equations, self._variables = rows, equations, variables
        self._points, self._nodes = mesh.on(faces), mesh.elements[faces.element]
        self._nodal = stream[self._nodes]
        self._stream = self._points.sample(self._nodal)[0]
        self._velocity = self._stream[equations.unknowns.velocity_in(mesh.axes)]
        places = mesh.places(faces.element, self._points)
        self._resistance = self._resisting_share(mesh, conditions, places)
        self._is_open = bool((self._resistance < 1).any())
        self._walls, self._places = mesh.faces[np.isin(conditions, WALLS)], places
        self._sliding = sliding_faces(mesh, equations, self._walls, reference)
        self._leaving = None
        if equations.captures_shocks and len(self._nodes):
            waves = LeavingWaves(equations, self._stream, self._points.normal)
            self._leaving = waves if waves.leave.any() else None
            self._characteristic = open_coupling(equations, "farfield", self._points, self._nodal)

    def least_reynolds(self) -> float:
        """The Reynolds number below which the walls' boundary layer reaches the open part; 0 if there is none.

        Below it the stream leaves through the far field, and the flow has folds that are the boundary's alone.
        """
        mesh, velocity = self._rows.mesh, self._velocity
        is_open = (self._resistance < 1) & (np.hypot.reduce(velocity) > _AT_REST * self._equations.speed)
        if not (is_open.any() and len(self._walls.side)):
            return 0.0
        stream = velocity[:, is_open].mean(axis=1)
        length_over_speed = np.ptp(mesh.face_points(self._walls) @ stream) / max(stream @ stream, 1e-300)
        gap = np.median(WallDistance(mesh, self._walls)(self._places[is_open]))
        return float(_BLASIUS**2 * length_over_speed / gap**2)

    def linear_terms(self) -> np.ndarray:
        """The blocks that multiply the departure from the stream."""
        waves, pressure = (open_coupling(self._equations, kind, self._points, self._nodal) for kind in OPEN)
        total, share = self._rows.zeros(self._equations.unknowns.count), self._resistance[..., None, None]
        if len(self._nodes):
            coupling = share * waves + (1 - share) * pressure
            if len(self._sliding.side):
                coupling += self._diffusion()
            add_coupling(total, self._rows, self._points, self._nodes, coupling)
        return total

    def add_inflow(self, residual: np.ndarray, state: np.ndarray) -> None:
        """Add the upwind flux of the entering fluid to `residual` [local node, variable]."""
        if self._is_open or self._leaving:
            points = self._points
            flux = self._inflow(points.sample(state[self._nodes])[0])[self._variables]
            tested = np.einsum("eg,ega,ieg->eai", points.weight, points.basis[:, :, 0], flux)
            self._rows.add_vector(residual, self._nodes, tested)

    def add_inflow_jacobian(self, blocks: np.ndarray, state: np.ndarray) -> None:
        if self._is_open or self._leaving:
            slope = partial(derivative, self._inflow, self._points.sample(state[self._nodes])[0])
            coupling = np.array([slope(k)[self._variables] for k in self._variables]).transpose(2, 3, 1, 0)
            add_coupling(blocks, self._rows, self._points, self._nodes, coupling)

    def _diffusion(self) -> np.ndarray:
        """The coupling [face, point, equation, unknown] by which still fluid takes up a wall's momentum and heat."""
        mesh, equations = self._rows.mesh, self._equations
        across = self._axes_across_body()
        body = mesh.face_points(self._sliding).reshape(-1, mesh.axes)[:, across]
        centre = (body.min(axis=0) + body.max(axis=0)) / 2
        centre[1] *= not mesh.axisymmetric
        distance = np.linalg.norm(self._places[..., across] - centre, axis=-1)
        distance = np.maximum(distance, np.ptp(body, axis=0).max() / 2)
        is_still = np.hypot.reduce(self._velocity) <= _AT_REST * equations.speed
        normal = np.pad(self._points.normal, [(0, 0), (0, 0), (0, 3 - mesh.axes)])
        unknowns, along = equations.unknowns, np.eye(3) - normal[..., :, None] * normal[..., None, :]
        coupling = np.zeros((*distance.shape, unknowns.count, unknowns.count))
        coupling[..., unknowns.velocity, unknowns.velocity] = (3 if mesh.axisymmetric else len(across)) * along
        for place, conductivity in equations.conductivity().items():
            coupling[..., place, place] = conductivity
        return np.asarray(coupling * (is_still / (equations.reynolds * distance))[..., None, None])

    def _axes_across_body(self) -> np.ndarray:
        """All of the mesh's, but for one along which the moving body spans a volume, as a cylinder does."""
        mesh = self._rows.mesh
        body, domain = (np.ptp(mesh.face_points(own), axis=(0, 1)) for own in (self._sliding, mesh.faces))
        spanned = np.flatnonzero((body > _WHOLE * domain) & (mesh.dimension == 3))
        return np.delete(np.arange(mesh.axes), spanned[-1:])

    def _inflow(self, state: np.ndarray) -> np.ndarray:
        """The upwind flux [equation, face, point] of all that the fluid carries, and that of any `LeavingWaves`."""
        equations = self._equations
        entering = -equations.density(state) * normal_velocity(equations, state, self._points.normal)
        flux = (1 - self._resistance) * np.where(entering.real > 0, entering, 0) * (state - self._stream)
        flux[equations.unknowns.pressure] = 0
        flux = equations.as_balances(state, flux)
        if self._leaving:
            flux -= np.einsum("egik,keg->ieg", self._characteristic, self._leaving.departure(state))
        return flux

    def _resisting_share(self, mesh: Mesh, conditions: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The weight [face, point] of the characteristic condition, against that of a fixed pressure."""
        equations, velocity = self._equations, self._velocity
        speed = np.hypot.reduce(velocity)
        is_moving = speed > _AT_REST * equations.speed
        inflow = -normal_velocity(equations, self._stream, self._points.normal) / np.where(is_moving, speed, np.inf)
        remote = _remoteness(mesh, conditions, places, velocity.sum(axis=(1, 2))) * is_moving
        share = np.maximum(_ramp(inflow, _INFLOW), remote * _ramp(inflow, _INFLOW_FAR_FROM_BODY))
        return np.where(speed > equations.sound_speed(self._stream), 1.0, share)


def sliding_faces(mesh: Mesh, equations: Equations, walls: Faces, state: np.ndarray) -> Faces:
    """Those of the `walls` along which `state` [node, variable] moves, faster than it passes through them."""
    if not len(walls.side):
        return walls
    points = mesh.on(walls)
    sampled = points.sample(state[mesh.elements[walls.element]])[0]
    through = normal_velocity(equations, sampled, points.normal) ** 2
    along = (sampled[equations.unknowns.velocity] ** 2).sum(axis=0) - through
    return walls[(along > np.maximum(through, (_AT_REST * equations.speed) ** 2)).any(axis=1)]


def _remoteness(mesh: Mesh, conditions: np.ndarray, places: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """From 0 near a free body to 1 far from it. A body is free if it touches no inlet and no open boundary."""
    walls = mesh.faces[np.isin(conditions, WALLS)]
    passed = mesh.face_nodes(mesh.faces[np.isin(conditions, ("inlet", *OPEN))])
    if not (len(walls.side) and direction.any()) or np.isin(mesh.face_nodes(walls), passed).any():
        return np.zeros(places.shape[:-1])
    length = np.ptp(mesh.face_points(walls) @ direction) / np.linalg.norm(direction)
    return _ramp(WallDistance(mesh, walls)(places) / max(length, 1e-300), _DISTANCE)


def _ramp(values: np.ndarray, between: tuple[float, float]) -> np.ndarray:
    return np.interp(values, between, (0.0, 1.0))
