"""The flux through each boundary of a flow, and how well the flow meets the condition there."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.boundary_settings import BoundaryTable
from randres_hpc.flow.checks.finding import Finding, located
from randres_hpc.flow.checks.stream import unmet_values
from randres_hpc.flow.checks.supersonic import shock_at_inlet, unused_back_pressure
from randres_hpc.flow.discretization.conditions import MIRRORS, OPEN, WALLS, stated_parts
from randres_hpc.flow.discretization.open_boundaries import normal_velocity, subsonic_layers
from randres_hpc.flow.steady.radial_equilibrium import RadialEquilibrium

# Velocities are over the flow's peak speed.
_MEAN_SLIP, _LOCAL_SLIP = 0.02, 0.1  # a channel whose walls slip by 0.02 is 1 % too narrow, and its gain 5 % too low
_STRAY_NODES = 2  # as many may slip where a wall begins or has a corner; in a volume, as many rows
_LEAK = 0.02
_BACKFLOW, _BACKFLOW_AT_WALL, _BACKFLOW_IN_DATA = 0.01, 0.003, 0.03  # away from walls, some may be entrainment
_SQUEEZE, _DEFLECTION = 0.04, 0.1  # of the stream along a far field: its greatest change of speed; its mean change
_LOST_FLUX, _LOST_IN_DUCT = 0.025, 0.01  # of the flux that a far field should let in
_SHEAR = 0.5  # of the flow's typical shear
_SUBSONIC = 0.5  # of an open boundary in a supersonic stream: more than a boundary layer or a wake takes
_ALONG = 0.25  # the cosine with the normal, below which a stream runs along a boundary


class Boundary(NamedTuple):
    """One row of the check's table. Fluxes are of mass: in a plane flow per unit span, or per radian.

    name: the boundary's, as in the case.
    condition: what holds on this part of it.
    inflow, outflow: the flux that enters and that leaves by it.
    misfit: the mean departure from the condition, over the peak speed; NaN where the condition says nothing.
    """

    name: str
    condition: str
    inflow: float
    outflow: float
    misfit: float


def boundary_parts(flow: PreparedFlow) -> list["BoundaryPart"]:
    """The boundary, split into the sets of faces that have one name, one condition and one table of values."""
    conditions = flow.base_conditions
    if not flow.case.flow.steady:  # a given flow obeys no condition, so it is held to those of its perturbations
        conditions = np.where(
            np.isin(conditions, WALLS) & (flow.conditions == "dirichlet"), conditions, flow.conditions
        )
    names, parts = flow.mesh.faces.name, []
    stated = stated_parts(flow.mesh, flow.case.boundary)
    is_plain = ~np.any([faces for _, faces in stated], axis=0)
    for name, kind in sorted(set(zip(names.tolist(), conditions.tolist(), strict=True))):
        for table, faces in [(None, is_plain), *stated]:
            if (chosen := (names == name) & (conditions == kind) & faces).any():
                parts.append(BoundaryPart(flow, name, kind, chosen, table))
    return parts


class BoundaryPart:
    """The faces of one name and condition. Arrays are [face, point], at their quadrature points."""

    def __init__(
        self, flow: PreparedFlow, name: str, condition: str, chosen: np.ndarray, table: BoundaryTable | None
    ) -> None:
        mesh, self._equations = flow.mesh, flow.case.flow.equations
        self._flow, self.name, self.condition = flow, name, condition
        self.faces, self._chosen, self._table = mesh.faces[chosen], chosen, table
        # Whether its velocity is held to that of its table at each point. An inlet of a computed flow is, by its flux.
        self._is_stated = bool(table and table.states_velocity and (condition in WALLS or not flow.case.flow.steady))
        self._nodes = np.unique(mesh.face_nodes(self.faces))
        self._is_computed, self._speed = flow.case.flow.steady, flow.peak_speed or 1.0
        with np.errstate(divide="ignore"):  # on the axis
            self._points = points = mesh.on(self.faces)
        self._state, self._gradient = points.sample(flow.state[mesh.elements[self.faces.element]])
        self.places = mesh.places(self.faces.element, points)
        self._in_mesh = self._equations.unknowns.velocity_in(mesh.axes)
        self._velocity = self._state[self._equations.unknowns.velocity]
        self._outward = normal_velocity(self._equations, self._state, points.normal)

    @property
    def row(self) -> Boundary:
        density = self._equations.density(self._flow.state[self._nodes].T)
        fluxes = density * self._through_nodes(self._points.weight)
        if not self._is_by_nodes:
            fluxes = self._equations.density(self._state) * self._outward * self._points.weight
        inflow, outflow = -fluxes[fluxes < 0].sum() + 0.0, fluxes[fluxes > 0].sum()
        return Boundary(self.name, self.condition, float(inflow), float(outflow), self._misfit)

    def findings(self, typical_shear: Callable[[], float]) -> Iterator[Finding]:
        if self._table and not self._is_computed:
            yield from unmet_values(
                self._flow, self._table, self._nodes, self._stated(self._flow.mesh.positions[self._nodes])
            )
        if self.condition in ("wall", "isothermal-wall") and not self._is_stated:
            yield from self._slip()
        if self.condition in (*MIRRORS, "moving-wall") and not self._is_stated:
            yield from self._leak()
        if self.condition in ("outlet", "neumann") or (self.condition == "farfield" and self._is_computed):
            yield from self._backflow()
        if self.condition == "inlet" and (idle := list(self._idle_inlet())):
            yield from idle
            return
        if self.condition == "inlet" and not self._is_enclosed:
            yield from self._reversed_inlet()
        if self.condition in ("farfield", "inlet") and self._is_computed:
            yield from self._squeeze()
        if self.condition == "farfield" and self._is_computed:
            yield from self._lost_flux()
        if self.condition in OPEN and self._is_computed:
            yield from self._subsonic_in_supersonic_stream()
        if self.condition == "inlet" and self._is_computed:
            yield from shock_at_inlet(self._flow, self.faces, self._stream)
        if self.condition == "outlet" and self._is_computed:
            yield from unused_back_pressure(self._flow, self.faces, self._stream)
        if self.condition in ("farfield", "outlet", *MIRRORS) and not self._is_computed:
            yield from self._shear(typical_shear)

    @cached_property
    def _is_by_nodes(self) -> bool:
        """Whether fluxes are summed node by node. In a volume a node's ∫ φ may be negative, so that seldom serves."""
        weight = self._points.weight
        if self._points.axes == 3 and self.condition not in (*MIRRORS, *WALLS):
            return False
        return self._points.axes < 3 or abs(self._through_nodes(weight)).sum() < abs(self._outward * weight).sum()

    @cached_property
    def _is_enclosed(self) -> bool:
        """Whether it bounds a computed flow with no open boundary, which must then leave by an inlet or a wall."""
        return self._is_computed and not np.isin(self._flow.base_conditions, OPEN).any()

    @cached_property
    def _misfit(self) -> float:
        if self._is_stated:
            velocity = self._stream[self._equations.unknowns.velocity]
            return self._mean(np.linalg.norm(self._velocity - velocity, axis=0)) / self._speed
        if self.condition in ("wall", "isothermal-wall"):
            return self._mean(np.linalg.norm(self._velocity, axis=0)) / self._speed
        if self.condition in (*MIRRORS, "moving-wall"):
            weight = self._points.size if self.condition == "axis" else self._points.weight
            through = self._through_nodes(weight) if self._is_by_nodes else self._outward * weight
            return float(abs(through).sum() / weight.sum()) / self._speed
        if not self._is_computed:
            return np.nan
        if self.condition == "inlet":
            stated = self._flow.inputs.stated_flux(self._flow.mesh, self.faces, self._table)
            carried = (self._outward * self._points.weight).sum()
            return float(abs(carried - stated) / self._points.weight.sum()) / self._speed
        place = self._equations.unknowns.pressure
        by_pressure = abs(self._state[place] - self._stream[place] - self._pressure_of_swirl()) / self._speed**2
        by_velocity = np.linalg.norm(self._departure, axis=0) / self._speed
        if self.condition == "outlet":
            is_subsonic = self._outward < self._equations.sound_speed(self._state)
            return self._mean(by_pressure * (is_subsonic & ~self._lets_waves_out))
        return self._mean(np.where(self._entering > _ALONG, by_velocity, by_pressure * ~self._lets_waves_out))

    @cached_property
    def _lets_waves_out(self) -> np.ndarray:
        """Where an open boundary of a computed flow holds no pressure, since the stream is supersonic."""
        flow, equations, mesh = self._flow, self._equations, self._flow.mesh
        speed = np.hypot.reduce(self._stream[self._in_mesh])
        if self.condition == "outlet":
            speed = normal_velocity(equations, self._stream, self._points.normal)
        is_supersonic = speed > equations.sound_speed(self._stream)
        if is_supersonic.all() or not is_supersonic.any():
            return is_supersonic
        stream = equations.as_state(equations.fields_of(flow.inputs.given_at(mesh, mesh.positions)))
        return is_supersonic | subsonic_layers(mesh, equations, flow.base_conditions, stream)[self._chosen, None]

    def _subsonic_in_supersonic_stream(self) -> Iterator[Finding]:
        """More of it than a thin layer where the flow leaves, or any behind a shock that reaches the other sides."""
        is_subsonic = np.hypot.reduce(self._velocity) < self._equations.sound_speed(self._state)
        is_subsonic &= self._lets_waves_out
        is_ahead = is_subsonic & (self._entering > -_ALONG) & (not self._touches_wall.any())
        if is_ahead.any() or self._mean(is_subsonic) > _SUBSONIC:
            places = self.places[is_ahead if is_ahead.any() else is_subsonic]
            yield Finding(
                f"the flow is subsonic at '{self.name}' ({self.condition}) {located(places)}, where that condition "
                "takes it to be supersonic like the stream, so the flow depends on where that boundary is. Move it "
                "further out, or state the subsonic flow there in a 'farfield'",
                places,
            )

    @cached_property
    def _touches_wall(self) -> np.ndarray:
        """[face]"""
        mesh = self._flow.mesh
        walls = mesh.face_nodes(mesh.faces[np.isin(self._flow.base_conditions, WALLS)])
        return np.asarray(np.isin(mesh.face_nodes(self.faces), walls).any(axis=1))

    def _pressure_of_swirl(self) -> np.ndarray | float:
        flow, mesh = self._flow, self._flow.mesh
        if not (flow.has_w and mesh.axisymmetric):
            return 0.0
        stream = self._equations.as_state(self._equations.fields_of(flow.inputs.given_at(mesh, mesh.positions)))
        pressure = RadialEquilibrium(mesh, self._equations, flow.base_conditions, stream).pressure(flow.state)
        return np.asarray(self._points.sample(pressure[mesh.elements[self.faces.element], None])[0][0])

    def _slip(self) -> Iterator[Finding]:
        mesh, nodes = self._flow.mesh, self._nodes
        speeds = np.linalg.norm(self._flow.fields[nodes, self._equations.unknowns.velocity], axis=1) / self._speed
        stray = _STRAY_NODES * (np.sqrt(len(nodes)) if mesh.dimension == 3 else 1)
        if self._misfit > _MEAN_SLIP or (speeds > _LOCAL_SLIP).sum() > stray:
            places = mesh.positions[nodes[speeds > min(_LOCAL_SLIP, speeds.max() / 2)]]
            yield Finding(
                f"the given flow moves along the no-slip wall '{self.name}' {located(places)}, at up to "
                f"{speeds.max():.2g} of its peak speed, and is used as it is. If that wall slips or moves, make it "
                "'symmetry' or 'moving-wall'. If not, the grid's wall is not the data's, as when the data are at the "
                "centres of cells: give a [grid] that reaches the true wall",
                places,
            )

    def _leak(self) -> Iterator[Finding]:
        if self._misfit > _LEAK:
            through = abs(self._outward)
            places = self.places[through > through.max() / 2]
            cure = "make it a 'farfield' or an 'inlet'"
            if self.condition == "axis":
                cure = "check that y is the radius and v the radial velocity"
            yield Finding(
                f"the flow passes through '{self.name}' ({self.condition}) {located(places)}, at up to "
                f"{through.max() / self._speed:.2g} of its peak speed, where that condition lets nothing through: "
                f"{cure}, or check that the grid and the flow have the same geometry",
                places,
            )

    def _backflow(self) -> Iterator[Finding]:
        inward = -self._outward / self._speed
        if self.condition == "farfield":
            inward = inward * (self._entering < -2 * _ALONG)
        meets_wall = self._touches_wall.any()
        least = (_BACKFLOW_AT_WALL if meets_wall else _BACKFLOW) if self._is_computed else _BACKFLOW_IN_DATA
        if (is_reversed := inward > least).any():
            places = self.places[is_reversed]
            yield Finding(
                f"the flow runs back in through '{self.name}' ({self.condition}) {located(places)}, at up to "
                f"{inward.max():.2g} of its peak speed, so the gains depend on where that boundary is. Move it "
                "downstream of the reversed flow; if fluid is meant to enter there, make it a 'farfield' or an 'inlet'",
                places,
            )

    def _reversed_inlet(self) -> Iterator[Finding]:
        """A stream that leaves by its inlet. Weak suction that a file gives there is taken as intended."""
        leaving = self._mean(self._outward) / self._speed
        if leaving > (_ALONG if self._flow.case.flow.file else _LEAK):
            places = self.places[self._outward > 0]
            yield Finding(
                f"the flow leaves by the inlet '{self.name}' {located(places)}: make that an 'outlet', or turn the "
                "stream with flow.angle or mean.flip",
                places,
            )

    def _idle_inlet(self) -> Iterator[Finding]:
        """The only way into a computed flow, along which the default stream slides."""
        flow, conditions = self._flow, self._flow.base_conditions
        is_default = (
            self._is_computed and not (self._table or flow.case.flow.file) and flow.case.flow.profile == "uniform"
        )
        is_only_way = "farfield" not in conditions and (conditions == "inlet").sum() == len(self.faces.side)
        if is_default and is_only_way and "outlet" in conditions and abs(self._entering).max() < _LEAK:
            yield Finding(
                f"nothing enters by the inlet '{self.name}', for the stream runs along it. State its velocity, as in "
                f'{{ condition = "inlet", {"uvw"[abs(self._points.normal[0, 0]).argmax()]} = 1 }}',
                self.places[:, 0],
            )

    def _squeeze(self) -> Iterator[Finding]:
        stream = self._stream[self._in_mesh]
        speed = np.hypot.reduce(stream)
        is_along = (abs(self._entering) < _ALONG) & (speed > _ALONG * self._speed)
        if self.condition == "farfield":
            is_along &= ~self._lets_waves_out
        if (self._points.size * is_along).sum() < 0.1 * self._points.size.sum():
            return
        place, scale = self._equations.unknowns.pressure, self._mean(speed, is_along)
        is_formula = self._table or self._flow.case.flow.is_stated_everywhere
        if self.condition == "inlet" and is_formula and np.ptp(speed[is_along]) > _LEAK * scale:
            return  # a stream that is stated to change has a changing pressure of its own
        if self.condition == "inlet":  # by Bernoulli's equation, what the fluid beside it has gained
            faster = np.ptp(self._state[place][is_along]) / scale**2 / 2
        else:
            gains = (self._departure * stream).sum(axis=0)[is_along] / scale**2
            faster = gains[abs(gains).argmax()]
        turned = self._mean(np.linalg.norm(self._departure, axis=0), is_along) / scale
        if abs(faster) > _SQUEEZE or turned > _DEFLECTION:
            effect = "squeezes the stream" if faster > _SQUEEZE else "is not far from the flow's disturbance"
            places = self.places[is_along]
            cure = "make it a 'farfield', or move it" if self.condition == "inlet" else "move it"
            sign = f"the velocity is up to {max(abs(faster), turned):.1%} off the stream's"
            if self.condition == "inlet" and faster > 1:  # as in a creeping flow, where Bernoulli's equation fails
                sign = f"the pressure along it varies by {4 * faster:.3g} times the stream's dynamic pressure"
            yield Finding(
                f"'{self.name}' ({self.condition}) {effect}: {located(places)} {sign}. "
                f"The flow depends on where that boundary is: {cure} "
                "further out. If it is meant as a wall, make it 'wall' or 'symmetry'",
                places,
            )

    def _lost_flux(self) -> Iterator[Finding]:
        is_entering = self._entering > 2 * _ALONG
        weight = self._points.weight * is_entering
        stated = (weight * normal_velocity(self._equations, self._stream, self._points.normal)).sum()
        is_confined = not (abs(self._entering) < _ALONG).any()
        lost = 1 - (weight * self._outward).sum() / stated if stated else 0.0
        if abs(lost) > (_LOST_IN_DUCT if is_confined else _LOST_FLUX):
            places = self.places[is_entering]
            cure = "Make it an 'inlet', which carries the whole flux, or move it upstream"
            if is_confined and self._may_be_choked:
                cure = f"If the duct is choked, its throat sets the flux: multiply the stream's speed by {1 - lost:.3f}"
            yield Finding(
                f"the far field '{self.name}' lets in {1 - lost:.1%} of the stream's flux {located(places)}, since "
                f"it yields to the pressure. {cure}",
                places,
            )

    @property
    def _may_be_choked(self) -> bool:
        """Whether a subsonic stream reaches its critical speed somewhere in the flow."""
        speed, gamma = np.hypot.reduce(self._stream[self._in_mesh]), self._flow.case.flow.gamma
        critical = np.sqrt((2 * self._equations.sound_speed(self._stream) ** 2 + (gamma - 1) * speed**2) / (gamma + 1))
        return bool(((speed < critical) & (critical < self._speed)).all())

    def _shear(self, typical_shear: Callable[[], float]) -> Iterator[Finding]:
        """A wall's shear on a boundary that is no wall.

        Its measure is the lesser of the vorticity and the shear strain, since a potential flow has no vorticity,
        and a slip wall no strain.
        """
        if self._mean(abs(self._outward)) > _LOCAL_SLIP * self._speed:
            return
        normal, gradient = self._points.normal, self._gradient[: self._points.axes, self._in_mesh]
        tangential = np.eye(self._points.axes) - normal[..., :, None] * normal[..., None, :]
        across = np.einsum("egi,ijeg,egjk->keg", normal, gradient, tangential)
        along = np.einsum("egik,ijeg,egj->keg", tangential, gradient, normal)
        shear = np.minimum(np.hypot.reduce(across - along), np.hypot.reduce(across + along))
        extents = np.sort(np.ptp(self._flow.mesh.positions[:, self._flow.mesh.resolved], axis=0))
        width = extents[-2:].min()  # an extruded grid may be as thin as one likes
        is_felt = self._mean(shear) * width > _LOCAL_SLIP * self._speed
        if is_felt and self._mean(shear) > _SHEAR * typical_shear():
            places = self.places[shear > shear.max() / 2]
            yield Finding(
                f"the given flow is sheared at '{self.name}' ({self.condition}) {located(places)} as it is at a wall, "
                f"where that condition assumes no shear. If it is a wall, set boundary.{self.name} to 'wall' or "
                "'moving-wall'; if not, the domain ends inside a shear layer",
                places,
            )

    @cached_property
    def _stream(self) -> np.ndarray:
        """The state that the case gives, [variable, face, point]."""
        state = self._equations.as_state(self._stated(self.places.reshape(-1, self._points.axes)))
        return state.T.reshape(-1, *self.places.shape[:2])

    def _stated(self, places: np.ndarray) -> np.ndarray:
        """The fields [point, variable] that the case gives at points of it."""
        return self._equations.fields_of(self._flow.inputs.stated_at(self._flow.mesh, places, self._table))

    @cached_property
    def _departure(self) -> np.ndarray:
        return self._state[self._in_mesh] - self._stream[self._in_mesh]

    @cached_property
    def _entering(self) -> np.ndarray:
        """The cosine of the given stream with the inward normal; zero where that is next to at rest."""
        speed = np.hypot.reduce(self._stream[self._in_mesh])
        inward = -normal_velocity(self._equations, self._stream, self._points.normal)
        return inward / np.where(speed > _LEAK * self._speed, speed, np.inf)

    def _through_nodes(self, weight: np.ndarray) -> np.ndarray:
        """The volume flux u · ∫ φ n out at each node. Unlike that of a face, it vanishes on a curved slip wall."""
        nodes = self._flow.mesh.elements[self.faces.element]
        velocity = self._flow.state[nodes][..., self._in_mesh]
        shares = np.einsum("eg,ega,egd,ead->ea", weight, self._points.basis[:, :, 0], self._points.normal, velocity)
        return np.bincount(nodes.ravel(), shares.ravel())[self._nodes]

    def _mean(self, values: np.ndarray, where: np.ndarray | bool = True) -> float:
        return float(np.average(values, weights=self._points.size * where))
