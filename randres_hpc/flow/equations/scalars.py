"""A fluid that carries scalars c, such as a turbulence model's variables, a temperature or a concentration:

Dc/Dt = source + ∇·(diffusivity ∇c)
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from randres_hpc.flow.equations.contract import Equations, Pointwise, Site, Unknowns, along_normal
from randres_hpc.flow.equations.stabilization import TimeScales


@dataclass(frozen=True)
class FluidWithScalars(Equations):
    """The scalars follow the unknowns of `carrier`, whose Reynolds number is replaced by `reynolds`.

    By default they have no energy and are zero at walls. They act on the fluid by `eddy_viscosity` and `body_force`.
    """

    carrier: Equations
    freestream: float | tuple[float, ...]  # the scalars in a given flow

    names: ClassVar[tuple[str, ...]]
    no_flux: ClassVar[tuple[str, ...]] = ()  # the conditions, such as "wall", at which they are insulated and not fixed

    @abstractmethod
    def diffusivity(self, state: np.ndarray) -> Pointwise:
        """The diffusivity of all scalars, or [scalar, ...] that of each."""

    @abstractmethod
    def source(self, state: np.ndarray, gradient: np.ndarray, site: Site) -> Pointwise:
        """The source term of all scalars, or [scalar, ...] that of each."""

    def body_force(self, state: np.ndarray) -> Pointwise:
        """The force per volume on the fluid, such as buoyancy, as [(x, y, z), ...]."""
        return 0.0

    @cached_property
    def fluid(self) -> Equations:
        return replace(self.carrier, reynolds=self.reynolds)

    @cached_property
    def unknowns(self) -> Unknowns:
        return Unknowns((*self.fluid.unknowns.names, *self.names), self.fluid.unknowns.pressure)

    @property
    def dirichlet(self) -> Mapping[str, tuple[int, ...]]:
        return self._like_velocity(self.fluid.dirichlet)

    @property
    def neumann(self) -> Mapping[str, tuple[int, ...]]:
        return self._like_velocity(self.fluid.neumann)

    @property
    def sees_pressure_level(self) -> bool:
        return self.fluid.sees_pressure_level

    def terms(self, state: np.ndarray, gradient: np.ndarray, rate: np.ndarray, site: Site) -> np.ndarray:
        (fluid, own), u = self._parts, state[self.unknowns.velocity]
        terms = np.zeros((4, *state.shape), np.result_type(state, gradient, rate))
        terms[:, fluid] = self.fluid.terms(state[fluid], gradient[:, fluid], rate[fluid], self._fluid_site(state, site))
        self.add_force(terms[0], state, self.body_force(state))
        terms[0, own] = rate[own] + (u[:, None] * gradient[:, own]).sum(0) - self.source(state, gradient, site)
        terms[1:, own] = self.diffusivity(state) * gradient[:, own]
        return terms

    def stabilization(self, state: np.ndarray, residual: np.ndarray, metric: np.ndarray, site: Site) -> np.ndarray:
        (fluid, own), u = self._parts, state[self.unknowns.velocity_in(len(metric))]
        time = TimeScales(u, metric, self.speed, upwinding=1.0).of(self.diffusivity(state))
        terms = np.zeros((1 + len(metric), *residual.shape), np.result_type(state, residual))
        terms[:, fluid] = self.fluid.stabilization(state[fluid], residual[fluid], metric, self._fluid_site(state, site))
        terms[1:, own] = u[:, None] * time * residual[own]  # SUPG
        return terms

    def far_field(self, state: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The scalars are upwinded: fluid that enters brings the stream's values."""
        fluid, own = self._parts
        inflow = np.maximum(-along_normal(state[self.unknowns.velocity], normal), 0)
        coupling = np.zeros((*inflow.shape, len(state), len(state)))
        coupling[..., fluid, fluid] = self.fluid.far_field(state[fluid], normal)
        coupling[..., own, own] = inflow[..., None, None] * np.eye(len(self.names))
        return coupling

    def energy_density(self, fields: np.ndarray, norm: str) -> np.ndarray:
        return self._appended(self.fluid.energy_density(fields[:, self._parts[0]], norm), 0.0)

    def fields_of(self, given: np.ndarray) -> np.ndarray:
        return self._appended(self.fluid.fields_of(given), self.freestream)

    def in_freestream(self, state: np.ndarray) -> np.ndarray:
        return self._appended(state[:, self._parts[0]], self.freestream)

    def pressure(self, fields: np.ndarray) -> np.ndarray:
        return self.fluid.pressure(fields[self._parts[0]])

    def density(self, state: np.ndarray) -> np.ndarray:
        return self.fluid.density(state[self._parts[0]])

    def sound_speed(self, state: np.ndarray) -> np.ndarray:
        return self.fluid.sound_speed(state[self._parts[0]])

    def viscosity(self, state: np.ndarray) -> np.ndarray:
        return self.fluid.viscosity(state[self._parts[0]])

    def gas_fields(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        return self.fluid.gas_fields(fields[self._parts[0]])

    def conductivity(self) -> Mapping[int, float]:
        return self.fluid.conductivity()

    @property
    def captures_shocks(self) -> bool:
        return self.fluid.captures_shocks

    @property
    def without_capturing(self) -> Equations:
        return replace(self, carrier=self.carrier.without_capturing)

    def smeared(self, amount: float) -> Equations:
        return replace(self, carrier=self.carrier.smeared(amount))

    def convective_flux(self, state: np.ndarray) -> np.ndarray:
        """The scalars have none: they are per unit mass, and so do not jump at a shock."""
        flux = super().convective_flux(state)
        flux[:, self._parts[0]] = self.fluid.convective_flux(state[self._parts[0]])
        return flux

    def as_balances(self, state: np.ndarray, sources: np.ndarray) -> np.ndarray:
        fluid, own = self._parts
        return np.concatenate([self.fluid.as_balances(state[fluid], sources[fluid]), sources[own]])

    def as_fields(self, state: np.ndarray) -> np.ndarray:
        fluid, own = self._parts
        return np.concatenate([self.fluid.as_fields(state[..., fluid]), state[..., own]], axis=-1)

    def at_wall(self, state: np.ndarray, condition: str, temperature: np.ndarray) -> np.ndarray:
        return self._appended(self.fluid.at_wall(state[:, self._parts[0]], condition, temperature), 0.0)

    def mixed_rows(self, condition: str, state: np.ndarray) -> Mapping[int, np.ndarray]:
        rows = self.fluid.mixed_rows(condition, state[self._parts[0]])
        return {place: self._appended(row, 0.0) for place, row in rows.items()}

    @cached_property
    def _parts(self) -> tuple[slice, slice]:
        """The places of the fluid's unknowns, and those of the scalars."""
        return slice(-len(self.names)), slice(-len(self.names), None)

    def _fluid_site(self, state: np.ndarray, site: Site) -> Site:
        return site._replace(eddy_viscosity=site.eddy_viscosity + self.eddy_viscosity(state))

    def _like_velocity(self, places: Mapping[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
        own = range(self.unknowns.count)[self._parts[1]]
        alike = {name for name, listed in places.items() if self.unknowns.u in listed} - set(self.no_flux)
        return {name: (*listed, *own) if name in alike else listed for name, listed in places.items()}

    def _appended(self, columns: np.ndarray, values: ArrayLike) -> np.ndarray:
        return np.column_stack([columns, np.full((len(columns), len(self.names)), values)])
