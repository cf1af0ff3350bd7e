"""The compressible Navier–Stokes equations of an ideal gas:

    Dρ/Dt + ρ ∇·u                      = 0
    ρ Du/Dt + ∇p                       = ∇·τ,      τ = μ (∇u + ∇uᵀ − ⅔ ∇·u I)
    ρ DT/Dt − (Dp/Dt + τ:∇u) / c_p     = ∇·(κ ∇T)

All is scaled by the reference density, speed, length and temperature, with p counted from the reference pressure
1/(γM²). The state has p in place of ρ, because at low Mach numbers p is a small difference of ρ and T.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from randres_hpc.flow.equations.contract import (
    Equations,
    Pointwise,
    Site,
    Unknowns,
    along_normal,
    along_stream,
    derivative,
    velocity_gradient,
)
from randres_hpc.flow.equations.stabilization import TimeScales

UNKNOWNS = Unknowns(("rho", "u", "v", "w", "T"), pressure=0)
P, U, V, W, T = range(UNKNOWNS.count)
RHO, VELOCITY = P, UNKNOWNS.velocity
EDDY_PRANDTL = 0.9


@dataclass(frozen=True)
class Compressible(Equations):
    mach: float
    prandtl: float = 0.72
    gamma: float = 1.4
    law: str = "constant"
    exponent: float = 0.76
    sutherland: float = 110.4 / 288.15

    unknowns = UNKNOWNS
    dirichlet: ClassVar = {
        "wall": (U, V, W),
        "isothermal-wall": (U, V, W, T),
        "moving-wall": (U, V, W, T),
        "inlet": (U, V, W, T),
        "dirichlet": (U, V, W, T),
    }
    neumann: ClassVar = {"dirichlet": (P,), "neumann": (P, U, V, W, T)}
    sees_pressure_level = True

    def terms(self, state: np.ndarray, gradient: np.ndarray, rate: np.ndarray, site: Site) -> np.ndarray:
        u, rho = state[VELOCITY], self.density(state)
        mu, kappa = self._transport(state, site.eddy_viscosity)
        grad_u = velocity_gradient(u, gradient[:, VELOCITY], site.curvature)
        div_u = np.trace(grad_u)
        tau = viscous_stress(mu, grad_u)

        dp_dt = rate[P] + along_stream(u, gradient[:, P])
        du_dt = rate[VELOCITY] + along_stream(u, grad_u)
        dtemperature_dt = rate[T] + along_stream(u, gradient[:, T])
        drho_dt = (dp_dt / self.reference_pressure - rho * dtemperature_dt) / state[T]

        terms = np.zeros((4, *state.shape), np.result_type(state, gradient, rate))
        balance, flux = terms[0], terms[1:]
        balance[P] = drho_dt + rho * div_u
        balance[VELOCITY] = rho * du_dt + gradient[:, P]
        balance[T] = rho * dtemperature_dt - (dp_dt + (tau * grad_u).sum((0, 1))) / self.heat_capacity
        flux[:, VELOCITY] = tau
        flux[:, T] = kappa * gradient[:, T]
        # The hoop stresses, by which the divergence of a tensor differs from that of three vectors.
        balance[V] += site.curvature * tau[2, 2]
        balance[W] -= site.curvature * tau[2, 1]
        return terms

    def stabilization(self, state: np.ndarray, residual: np.ndarray, metric: np.ndarray, site: Site) -> np.ndarray:
        axes = len(metric)
        rho, u = self.density(state), state[UNKNOWNS.velocity_in(axes)]
        mu, kappa = self._transport(state, site.eddy_viscosity)
        scales = self._time_scales(state, u, metric)
        momentum_time, entropy_time = scales.of(mu / rho), scales.of(kappa / rho)

        # Each is minus the unresolved part of its quantity.
        momentum = momentum_time * residual[VELOCITY]
        heat = entropy_time * residual[T]
        pressure = momentum_time * scales.speed_squared * (residual[P] + residual[T] / state[T])
        density = (pressure * self.mach**2 - heat) / state[T]

        terms = np.zeros((1 + axes, *residual.shape), np.result_type(state, residual))
        balance, flux = terms[0], terms[1:]
        flux[:, P] = momentum[:axes] + u * density  # PSPG, and SUPG of the density
        flux[:, VELOCITY] = u[:, None] * momentum  # SUPG
        flux[range(axes), range(U, U + axes)] += pressure  # LSIC
        flux[:, T] = u * heat  # SUPG
        balance[V] = site.curvature * pressure  # LSIC: the term φ_r/r of ∇·φ
        return terms

    def far_field(self, state: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """The characteristic flux −A₀ min(A, 0), for Euler's equations A₀ (∂q/∂t + A ∂q/∂n) = 0 along `normal`."""
        zero, identity = np.zeros_like(state), np.eye(len(state))
        direction = np.array([*np.moveaxis(normal, -1, 0), zero[0]])[:3, None]

        def by_rate(rate: np.ndarray) -> np.ndarray:
            return self.terms(state, direction * zero, rate, Site())[0]

        def by_slope(slope: np.ndarray) -> np.ndarray:
            return self.terms(state, direction * slope, zero, Site())[0]

        inertia, transport = (
            np.array([derivative(balance, zero, k) for k in range(len(state))]).transpose(2, 3, 1, 0)
            for balance in (by_rate, by_slope)
        )
        speed = along_normal(state[VELOCITY], normal)[..., None, None]
        sound = self.sound_speed(state)[..., None, None]
        # A has the eigenvalues speed and speed ± sound, so any function of it is a quadratic in this matrix.
        acoustic = (np.linalg.solve(inertia, transport) - speed * identity) / sound
        slow, middle, fast = (np.minimum(speed + sign * sound, 0) for sign in (-1, 0, 1))
        inward = middle * identity + (fast - slow) / 2 * acoustic + ((fast + slow) / 2 - middle) * acoustic @ acoustic
        return -inertia @ inward

    def energy_density(self, fields: np.ndarray, norm: str) -> np.ndarray:
        """Chu's energy (Chu 1965), or the kinetic energy alone."""
        rho, temperature = fields[:, RHO], fields[:, T]
        thermal = self.reference_pressure if norm == "chu" else 0.0
        acoustic = thermal * temperature / rho
        entropic = thermal * rho / ((self.gamma - 1) * temperature)
        return np.column_stack([acoustic, rho, rho, rho, entropic])

    def fields_of(self, given: np.ndarray) -> np.ndarray:
        return given

    def pressure(self, fields: np.ndarray) -> np.ndarray:
        return (fields[RHO] * fields[T] - 1) * self.reference_pressure

    def gas_fields(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        return {"density": fields[RHO], "temperature": fields[T]}

    def conductivity(self) -> Mapping[int, float]:
        return {T: 1 / self.prandtl}

    def as_fields(self, state: np.ndarray) -> np.ndarray:
        fields = state.copy()
        fields[..., RHO] = self.density(np.moveaxis(state, -1, 0))
        return fields

    def at_wall(self, state: np.ndarray, condition: str, temperature: np.ndarray) -> np.ndarray:
        values = super().at_wall(state, condition, temperature)
        if condition != "wall":
            values[:, T] = temperature
        return values

    def mixed_rows(self, condition: str, state: np.ndarray) -> Mapping[int, np.ndarray]:
        """The condition 'dirichlet' fixes the density, in the row of the temperature."""
        if condition != "dirichlet":
            return {}
        return {T: np.array([derivative(self.density, state, k) for k in range(len(state))]).T}

    @property
    def reference_pressure(self) -> float:
        return 1 / (self.gamma * self.mach**2)

    @property
    def heat_capacity(self) -> float:
        return 1 / ((self.gamma - 1) * self.mach**2)

    def density(self, state: np.ndarray) -> np.ndarray:
        return (1 + state[P] / self.reference_pressure) / state[T]

    def sound_speed(self, state: np.ndarray) -> np.ndarray:
        return np.sqrt(state[T]) / self.mach

    def viscosity(self, state: np.ndarray) -> np.ndarray:
        return self.relative_viscosity(state[T]) / self.reynolds

    def relative_viscosity(self, temperature: np.ndarray) -> np.ndarray:
        """Over that at the reference temperature."""
        if self.law == "sutherland":
            return temperature * np.sqrt(temperature) * (1 + self.sutherland) / (temperature + self.sutherland)
        return temperature**self.exponent if self.law == "power" else np.ones(temperature.shape)

    def _time_scales(self, state: np.ndarray, u: np.ndarray, metric: np.ndarray) -> TimeScales:
        return TimeScales(u, metric, self.speed)

    def _transport(self, state: np.ndarray, eddy_viscosity: Pointwise) -> tuple[np.ndarray, np.ndarray]:
        """The whole viscosity, and the conductivity over the heat capacity."""
        molecular = self.viscosity(state)
        return molecular + eddy_viscosity, molecular / self.prandtl + eddy_viscosity / EDDY_PRANDTL


def viscous_stress(viscosity: np.ndarray, grad_u: np.ndarray) -> np.ndarray:
    """τ of a Newtonian gas with Stokes's hypothesis."""
    tau = viscosity * (grad_u + grad_u.swapaxes(0, 1))
    tau[range(3), range(3)] -= 2 / 3 * viscosity * np.trace(grad_u)
    return tau
