"""The compressible Navier–Stokes equations as conservation laws, with an artificial viscosity in shocks:

    ∂ρ/∂t         + ∇·(ρ u)         = ∇·(ε ∇ρ)
    ∂(ρ u)/∂t     + ∇·(ρ u u + p I) = ∇·(ε ∇(ρ u) + τ)
    ∂(ρ H − p)/∂t + ∇·(ρ u H)       = ∇·(ε ∇(ρ H) + τ·u + c_p κ ∇T),      H = c_p T + u²/2

Diffusing ρH in place of the energy keeps a uniform total enthalpy uniform (Jameson, Schmidt and Turkel 1981). The last
equation is divided by c_p. The state is that of `Compressible`, and ε is that of `artificial_viscosity`.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from randres_hpc.flow.equations.artificial_viscosity import artificial_viscosity
from randres_hpc.flow.equations.compressible import UNKNOWNS, VELOCITY, Compressible, P, T, U, V, W, viscous_stress
from randres_hpc.flow.equations.contract import Cell, Equations, Pointwise, Site, along_stream, velocity_gradient
from randres_hpc.flow.equations.stabilization import TimeScales

_UPWINDING = 0.5  # twice a smooth flow's, which would leave ripples of 1 % behind a strong shock


@dataclass(frozen=True)
class ShockCapturing(Compressible):
    smearing: float = field(default=0.0, kw_only=True)  # see `smeared`

    steady_method = "pseudo-transient"

    def terms(self, state: np.ndarray, gradient: np.ndarray, rate: np.ndarray, site: Site) -> np.ndarray:
        u = state[VELOCITY]
        mu, kappa = self._transport(state, site.eddy_viscosity)
        tau = viscous_stress(mu, velocity_gradient(u, gradient[:, VELOCITY], site.curvature))

        terms = np.zeros((4, *state.shape), np.result_type(state, gradient, rate))
        balance, flux = terms[0], terms[1:]
        if rate.any():
            balance[:] = self._change_of_carried(state, rate[:, None])[:, 0]
            balance[T] -= rate[P] / self.heat_capacity
        flux[:, VELOCITY] = tau
        flux[:, T] = kappa * gradient[:, T] + along_stream(u, tau) / self.heat_capacity
        flux -= self.convective_flux(state)
        # The hoop stresses, by which the divergence of a tensor differs from that of three vectors.
        balance[V] += site.curvature * flux[2, W]
        balance[W] -= site.curvature * flux[2, V]
        if site.cell is not None:
            axes = len(site.cell.size)
            self._add_artificial_flux(flux[:axes], state, gradient[:axes], site.eddy_viscosity, site.cell)
        return terms

    def convective_flux(self, state: np.ndarray) -> np.ndarray:
        flux = (self.density(state) * state[VELOCITY])[:, None] * self._per_mass(state)
        flux[range(3), range(U, U + 3)] += state[P]
        return flux

    def stabilization(self, state: np.ndarray, residual: np.ndarray, metric: np.ndarray, site: Site) -> np.ndarray:
        """That of a smooth flow, whose fluxes become those of the conserved quantities."""
        smooth = residual - self._per_mass(state) * residual[P]
        smooth[P] = residual[P]
        smooth[T] -= along_stream(state[VELOCITY], smooth[VELOCITY]) / self.heat_capacity
        terms = super().stabilization(state, smooth, metric, site)
        terms[1:] = [self.as_balances(state, flux) for flux in terms[1:]]
        return terms

    def far_field(self, state: np.ndarray, normal: np.ndarray) -> np.ndarray:
        return self.as_coupling(state, self.without_capturing.far_field(state, normal))

    def as_balances(self, state: np.ndarray, sources: np.ndarray) -> np.ndarray:
        balances = sources + self._per_mass(state) * sources[P]
        balances[P] = sources[P]
        balances[T] += along_stream(state[VELOCITY], sources[VELOCITY]) / self.heat_capacity
        return np.asarray(balances)

    @property
    def captures_shocks(self) -> bool:
        return True

    @cached_property
    def without_capturing(self) -> Equations:
        return Compressible(**{own.name: getattr(self, own.name) for own in fields(Compressible)})

    def smeared(self, amount: float) -> Equations:
        return replace(self, smearing=amount)

    def scales(self, state: np.ndarray) -> np.ndarray:
        """Pressure and temperature count relative to their own values, so that no step under 1 makes them negative."""
        scales = super().scales(state)
        scales[:, P], scales[:, T] = state[:, P] + self.reference_pressure, state[:, T]
        scales[:, VELOCITY] = max(self.speed, 1 / self.mach)  # a nozzle's flow may be far faster than its inflow
        return scales

    def _add_artificial_flux(
        self, flux: np.ndarray, state: np.ndarray, gradient: np.ndarray, eddy_viscosity: Pointwise, cell: Cell
    ) -> None:
        """Only the mesh's own directions take part, as the others have no cells."""
        pressure_slope = gradient[:, P] / (state[P] + self.reference_pressure)
        in_mesh, sound_squared = UNKNOWNS.velocity_in(len(flux)), state[T] / self.mach**2
        motion = state[in_mesh], gradient[:, in_mesh]
        turbulence = eddy_viscosity / self.viscosity(state)
        viscosity = artificial_viscosity(*motion, sound_squared, pressure_slope, turbulence, cell, self.smearing)
        carried = self._change_of_carried(state, gradient.swapaxes(0, 1))
        for axis in range(len(flux)):
            flux += viscosity[axis, :, None] * carried[:, axis]

    def _time_scales(self, state: np.ndarray, u: np.ndarray, metric: np.ndarray) -> TimeScales:
        """The pressure's unresolved part grows with the speed only up to that of sound."""
        scales = TimeScales(u, metric, self.speed, _UPWINDING)
        scales.speed_squared = scales.speed_squared / np.sqrt(1 + (scales.speed_squared * self.mach**2 / state[T]) ** 2)
        return scales

    def _per_mass(self, state: np.ndarray) -> np.ndarray:
        """(1, u, H / c_p): what a unit of mass carries."""
        carried = state.copy()
        carried[P] = 1
        carried[T] += along_stream(state[VELOCITY], state[VELOCITY]) / (2 * self.heat_capacity)
        return carried

    def _change_of_carried(self, state: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """The changes of ρ (1, u, H / c_p), for some `changes` of the state. Both are [variable, change, ...]."""
        rho = self.density(state)
        sources = rho * changes
        sources[P] = (changes[P] / self.reference_pressure - sources[T]) / state[T]
        return self.as_balances(state[:, None], sources)
