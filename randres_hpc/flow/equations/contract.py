"""The interface of a set of equations: all that the discretization, the steady solver and the checks know of them.

Arrays hold components first, unless a method says otherwise. Every operation on a state is analytic, so that the
complex step f′(x) = Im f(x + ih) / h differentiates it to rounding error (Squire and Trapp 1998).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

import numpy as np

Pointwise = np.ndarray | float
_COMPLEX_STEP = 1e-40


class Cell(NamedTuple):
    """The mean spacing of the nodes about a point."""

    size: np.ndarray  # a symmetric tensor [axis, axis, ...]
    inverse: np.ndarray
    thickness: np.ndarray  # its least eigenvalue


class Site(NamedTuple):
    """The coefficients at a point that are not part of the state."""

    curvature: Pointwise = 0.0  # 1/r around an axis
    eddy_viscosity: Pointwise = 0.0
    wall_distance: Pointwise = 1.0
    cell: Cell | None = None  # for equations that capture shocks


class Startup(NamedTuple):
    """Where pseudo-transient continuation starts. The flow first settles with the equations' `parameters` changed."""

    guess: np.ndarray  # the state [node, variable]
    parameters: dict[str, float]
    note: str = ""  # reported when they return to their own values


class Unknowns:
    """The layout of a node's unknowns: the *place*, or index, of each.

    Users see *fields*, under `names`. The elements interpolate a *state*, which differs only in that its place
    `pressure` always holds the pressure.
    """

    def __init__(self, names: tuple[str, ...], pressure: int) -> None:
        self.names, self.pressure, self.count = names, pressure, len(names)
        self.u, self.v, self.w = (names.index("u") + offset for offset in range(3))
        self.velocity = slice(self.u, self.w + 1)
        self.scalars = [place for place in range(self.count) if not self.u <= place <= self.w]
        self.planar = [place for place in range(self.count) if place != self.w]  # those of a two-dimensional flow

    def velocity_in(self, axes: int) -> slice:
        """The places of the velocity along a mesh's coordinates: (u, v), or in a volume (u, v, w)."""
        return slice(self.u, self.u + axes)


@dataclass(frozen=True)
class Equations(ABC):
    reynolds: float
    speed: float = field(default=1.0, kw_only=True)  # typical of the flow: the scale of every constant that is a speed

    needs_wall_distance: ClassVar[bool] = False  # whether any term uses `Site.wall_distance`
    resolves_sublayer: ClassVar[bool] = False  # whether the first nodes off a wall must lie near y⁺ = 1
    # How a steady flow is best reached: by continuation in the Reynolds number, or in pseudo-time from `startup`.
    steady_method: ClassVar[Literal["continuation", "pseudo-transient"]] = "continuation"

    @property
    @abstractmethod
    def unknowns(self) -> Unknowns: ...

    @property
    @abstractmethod
    def dirichlet(self) -> Mapping[str, tuple[int, ...]]:
        """For each boundary condition, the places of the state that have a Dirichlet condition."""

    @property
    @abstractmethod
    def neumann(self) -> Mapping[str, tuple[int, ...]]:
        """For each boundary condition, the places of the state that have a homogeneous Neumann condition."""

    @property
    @abstractmethod
    def sees_pressure_level(self) -> bool:
        """Whether a uniform change of pressure changes any term."""

    @abstractmethod
    def terms(self, state: np.ndarray, gradient: np.ndarray, rate: np.ndarray, site: Site) -> np.ndarray:
        """The terms of balance = ∇·flux, stacked as [balance, flux in x, in y, in z][equation].

        `gradient[j]` is ∂ⱼ of the state and `rate` its time derivative. Around an axis, (x, y, z) are axial, radial
        and azimuthal, and ∇· is the divergence of a vector.
        """

    @abstractmethod
    def stabilization(self, state: np.ndarray, residual: np.ndarray, metric: np.ndarray, site: Site) -> np.ndarray:
        """The stabilizing terms [balance, flux along each axis of `metric`][equation], linear in `residual`.

        `metric` is (2/h)² as a tensor in (x, y), or in a volume (x, y, z).
        """

    @abstractmethod
    def far_field(self, state: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The boundary flux [..., equation, unknown] per departure from `state`. `normal` is [..., axis]."""

    @abstractmethod
    def energy_density(self, fields: np.ndarray, norm: str) -> np.ndarray:
        """The diagonal of the energy per volume. Both are [node, variable]."""

    @abstractmethod
    def fields_of(self, given: np.ndarray) -> np.ndarray:
        """Fields [node, variable] from a profile's or a mean flow's (ρ, u, v, w, T)."""

    def pressure(self, fields: np.ndarray) -> np.ndarray:
        return fields[self.unknowns.pressure]

    def density(self, state: np.ndarray) -> np.ndarray:
        return np.ones(state.shape[1:])

    def sound_speed(self, state: np.ndarray) -> np.ndarray:
        return np.full(state.shape[1:], np.inf)

    def viscosity(self, state: np.ndarray) -> np.ndarray:
        """The molecular dynamic viscosity."""
        return np.full(state.shape[1:], 1 / self.reynolds)

    def eddy_viscosity(self, state: np.ndarray) -> np.ndarray:
        """The dynamic eddy viscosity of a turbulence model."""
        return np.zeros(state.shape[1:])

    def gas_fields(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        """The "density" and the "temperature" of an ideal gas. Empty for any other fluid."""
        return {}

    def conductivity(self) -> Mapping[int, float]:
        """By the place of the temperature, the stream's heat conductivity over its viscosity. Empty if it has none."""
        return {}

    @property
    def captures_shocks(self) -> bool:
        """Whether the equations are conservation laws, whose `terms` have `convective_flux` among their fluxes."""
        return False

    @property
    def without_capturing(self) -> "Equations":
        """The same physics for smooth flows. The fluxes of its `terms` are those of diffusion alone."""
        return self

    def smeared(self, amount: float) -> "Equations":
        """With this much of a first-order scheme's dissipation everywhere, if they capture shocks."""
        return self

    def convective_flux(self, state: np.ndarray) -> np.ndarray:
        """[(x, y, z), equation, ...]: the part of the fluxes, with its sign changed, that passes every boundary."""
        return np.zeros((3, *state.shape), state.dtype)

    def as_balances(self, state: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """From `sources` [equation, ...] in the equations `without_capturing`, such as a force, to those in these."""
        return sources

    def as_coupling(self, state: np.ndarray, coupling: np.ndarray) -> np.ndarray:
        """`as_balances`, for a matrix [..., equation, unknown]."""
        return np.moveaxis(self.as_balances(state[..., None], np.moveaxis(coupling, -2, 0)), 0, -2)

    def add_force(self, balance: np.ndarray, state: np.ndarray, force: Pointwise) -> None:
        """Take a force per volume, [(x, y, z), ...], into the `balance` of `terms`, with any work that it does."""
        if not self.captures_shocks:
            balance[self.unknowns.velocity] -= force
        elif np.any(force):
            sources = np.zeros_like(balance)
            sources[self.unknowns.velocity] = force
            balance -= self.as_balances(state, sources)

    def derived_fields(self, state: np.ndarray) -> dict[str, np.ndarray]:
        """Further fields of a base flow, by name, that are stored with the results."""
        return {}

    @property
    def perturbed(self) -> "Equations":
        """The equations that are linearized. They keep this set's leading unknowns, and freeze any that follow."""
        return self

    def frozen_viscosity(self, state: np.ndarray) -> np.ndarray:
        """The eddy viscosity that the frozen unknowns add to the `perturbed` equations."""
        return np.zeros(state.shape[1:])

    def startup(self, stream: np.ndarray, wall_extent: float) -> Startup:
        """The start of pseudo-transient continuation, from the stream's state and the size of the walls."""
        return Startup(stream, {})

    def in_freestream(self, state: np.ndarray) -> np.ndarray:
        """The state [node, variable], with the free stream's value of any unknown that a parameter sets."""
        return state

    def scales(self, state: np.ndarray) -> np.ndarray:
        """The size of a large change in each unknown, infinite for the pressure. Both are [node, variable]."""
        scales = np.ones(state.shape)
        scales[:, self.unknowns.velocity] = self.speed
        scales[:, self.unknowns.pressure] = np.inf
        return scales

    def as_state(self, fields: np.ndarray) -> np.ndarray:
        """The state from the fields. Both are [..., variable]."""
        state = fields.copy()
        state[..., self.unknowns.pressure] = self.pressure(np.moveaxis(fields, -1, 0))
        return state

    def as_fields(self, state: np.ndarray) -> np.ndarray:
        """The fields from the state. Both are [..., variable]."""
        return state.copy()

    def at_wall(self, state: np.ndarray, condition: str, temperature: np.ndarray) -> np.ndarray:
        """The Dirichlet values [node, variable] at a wall, but for its velocity, where the stream has `state`."""
        return state.copy()

    def mixed_rows(self, condition: str, state: np.ndarray) -> Mapping[int, np.ndarray]:
        """By place, the Dirichlet rows of `condition` that fix a combination [node, unknown] of the unknowns."""
        return {}


def along_normal(velocity: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """u·n, for a `velocity` [(u, v, w), ...] and a `normal` [..., axis]."""
    return np.asarray(sum(own * part for own, part in zip(velocity, np.moveaxis(normal, -1, 0), strict=False)))


def along_stream(velocity: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """u·∇ of whatever has this `gradient` [(x, y, z), ...]."""
    return np.asarray(velocity[0] * gradient[0] + velocity[1] * gradient[1] + velocity[2] * gradient[2])


def velocity_gradient(velocity: np.ndarray, gradient: np.ndarray, curvature: Pointwise) -> np.ndarray:
    """∂ⱼuᵢ as [j, i], from the derivatives of the components and the turning of the unit vectors around an axis."""
    if np.isscalar(curvature) and not curvature:
        return gradient
    tensor = gradient.astype(np.result_type(velocity, gradient))
    tensor[2, 1] -= curvature * velocity[2]
    tensor[2, 2] += curvature * velocity[1]
    return tensor


def derivative(function: Callable[[np.ndarray], np.ndarray], at: np.ndarray, component: object) -> np.ndarray:
    """∂function/∂at[component] at every point, to rounding error, by a complex step."""
    stepped = at.astype(complex)
    stepped.imag[component] = _COMPLEX_STEP  # type: ignore[index]
    return function(stepped).imag / _COMPLEX_STEP


def directional(
    function: Callable[..., np.ndarray], at: Sequence[np.ndarray], along: Sequence[np.ndarray]
) -> np.ndarray:
    """The derivative of `function` along a complex direction in all its arguments, by two complex steps."""
    stepped, images = [value.astype(complex) for value in at], []
    for part in (np.real, np.imag):
        for value, change in zip(stepped, along, strict=True):
            np.multiply(part(change), _COMPLEX_STEP, out=value.imag)
        images.append(function(*stepped).imag / _COMPLEX_STEP)
    return np.stack(images, axis=-1).view(complex)[..., 0]
