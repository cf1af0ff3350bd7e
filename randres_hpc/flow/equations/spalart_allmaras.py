"""The Spalart–Allmaras turbulence model in its negative form (Allmaras, Johnson and Spalart 2012, ICCFD7-1902):

    Dν̃/Dt = P − D + (∇·((ν + ν̃ f_n) ∇ν̃) + c_b2 |∇ν̃|²) / σ,      μ_t = ρ ν̃ f_v1

The unknown `nu_tilde` is ν̃ over the molecular viscosity of the reference state. The compressibility correction
(Spalart 2000, AIAA 2000-2306) adds −C₅ ν̃² |∇u|² / c², which thins a fast shear layer.
"""

from dataclasses import dataclass

import numpy as np

from randres_hpc.flow.equations.contract import Equations, Site, Startup, velocity_gradient
from randres_hpc.flow.equations.scalars import FluidWithScalars

NU = -1
FULLY_TURBULENT = 3.0  # the least ν̃/ν from which every boundary layer is turbulent

SIGMA, KAPPA = 2 / 3, 0.41
CB1, CB2 = 0.1355, 0.622
CV1, CV2, CV3 = 7.1, 0.7, 0.9
CW1 = CB1 / KAPPA**2 + (1 + CB2) / SIGMA
CW2 = 0.3
CW3 = 2.0
CT3, CT4 = 1.2, 0.5
CN1 = 16.0
C5 = 3.5
LARGEST_R = 10.0

_LEAST_VORTICITY = 1e-6  # rounds off the kink of |ω| in a uniform stream, where it would have no derivative
_SHARE_OF_PEAK, _LEAST_SCALE = 0.3, 10.0  # the edge of a layer may move across a node in a step or two
_FIRST_NU_TILDE, _LEAST_FIRST_RATIO = 1e-3, 60.0  # over the speed times the walls' extent, and over ν


@dataclass(frozen=True)
class SpalartAllmaras(FluidWithScalars):
    freestream: float = FULLY_TURBULENT
    linearization: str = "frozen"  # as `flow.linearization`
    is_corrected: bool = False  # for compressibility
    names = ("nu_tilde",)
    needs_wall_distance = resolves_sublayer = True
    steady_method = "pseudo-transient"

    def source(self, state: np.ndarray, gradient: np.ndarray, site: Site) -> np.ndarray:
        velocity = self.unknowns.velocity
        grad_u = velocity_gradient(state[velocity], gradient[:, velocity], site.curvature)
        spin = grad_u - grad_u.swapaxes(0, 1)
        vorticity = np.sqrt((spin**2).sum((0, 1)) / 2 + _LEAST_VORTICITY**2)
        growth = growth_rate(*self._viscosities(state), vorticity, site.wall_distance)
        if self.is_corrected:
            positive = np.where(state[NU].real > 0, state[NU], 0) / self.reynolds
            growth = growth - C5 * positive * (grad_u**2).sum((0, 1)) * self.sound_speed(state) ** -2.0
        return growth * state[NU] + CB2 / SIGMA * (gradient[:, NU] ** 2).sum(0) / self.reynolds

    def diffusivity(self, state: np.ndarray) -> np.ndarray:
        return diffusivity(*self._viscosities(state))

    def eddy_viscosity(self, state: np.ndarray) -> np.ndarray:
        nu_tilde, nu = self._viscosities(state)
        positive = np.where(nu_tilde.real > 0, nu_tilde, 0)
        return self.density(state) * positive * _fv1(positive / nu)

    def derived_fields(self, state: np.ndarray) -> dict[str, np.ndarray]:
        return {"eddy_viscosity": self.eddy_viscosity(state)}

    @property
    def perturbed(self) -> Equations:
        return self if self.linearization == "full" else self.fluid

    def frozen_viscosity(self, state: np.ndarray) -> np.ndarray:
        return self.eddy_viscosity(state) if self.linearization == "frozen" else super().frozen_viscosity(state)

    def scales(self, state: np.ndarray) -> np.ndarray:
        size = abs(state[:, NU])
        return np.column_stack([self.fluid.scales(state[:, :NU]), size + _SHARE_OF_PEAK * size.max() + _LEAST_SCALE])

    def startup(self, stream: np.ndarray, wall_extent: float) -> Startup:
        """ν̃ settles quickly from above and only creeps up from below, so the guess has far too much of it.

        A quiet stream is reached by way of a turbulent one, whose ν̃ then lives on wherever the flow recirculates.
        """
        guess = stream.copy()
        guess[:, NU] = max(_FIRST_NU_TILDE * wall_extent * self.reynolds, _LEAST_FIRST_RATIO)
        note = f"settled in a turbulent stream; now flow.nu_tilde = {self.freestream:g}"
        return Startup(guess, {"freestream": max(self.freestream, FULLY_TURBULENT)}, note)

    def _viscosities(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ν̃ and ν"""
        return state[NU] / self.reynolds, self.viscosity(state) / self.density(state)


def growth_rate(
    nu_tilde: np.ndarray, nu: np.ndarray, vorticity: np.ndarray, distance: np.ndarray | float
) -> np.ndarray:
    """(P − D) / ν̃"""
    is_positive = nu_tilde.real >= 0
    positive = np.where(is_positive, nu_tilde, 0)
    chi = positive / nu
    fv2 = 1 - chi / (1 + chi * _fv1(chi))
    ft2 = CT3 * np.exp(-CT4 * chi**2)
    mixing = positive / (KAPPA * distance) ** 2
    s_tilde = _modified_vorticity(vorticity, mixing * fv2)

    r = mixing / s_tilde
    r = np.where(r.real < LARGEST_R, r, LARGEST_R)
    g = r + CW2 * (_sixth_power(r) - r)
    fw = g * ((1 + CW3**6) / (_sixth_power(g) + CW3**6)) ** (1 / 6)

    production = CB1 * (1 - ft2) * s_tilde
    destruction = np.where(is_positive, CW1 * fw - CB1 / KAPPA**2 * ft2, -CW1) * nu_tilde / distance**2
    return production - destruction


def diffusivity(nu_tilde: np.ndarray, nu: np.ndarray) -> np.ndarray:
    cube = (np.where(nu_tilde.real < 0, nu_tilde, 0) / nu) ** 3
    fn = (CN1 + cube) / (CN1 - cube)
    return (nu + nu_tilde * fn) / SIGMA


def _modified_vorticity(vorticity: np.ndarray, extra: np.ndarray) -> np.ndarray:
    """S̃ = vorticity + extra, limited smoothly so that it stays above a tenth of the vorticity."""
    is_plain = extra.real >= -CV2 * vorticity.real
    low = np.where(is_plain, -CV2 * vorticity, extra)
    bent = vorticity * (CV2**2 * vorticity + CV3 * low) / ((CV3 - 2 * CV2) * vorticity - low)
    return vorticity + np.where(is_plain, extra, bent)


def _fv1(chi: np.ndarray) -> np.ndarray:
    cube = chi**3
    return cube / (cube + CV1**3)


def _sixth_power(values: np.ndarray) -> np.ndarray:
    return (values * values * values) ** 2
