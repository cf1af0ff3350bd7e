"""The incompressible Navier–Stokes equations, scaled by the density and the reference speed and length:

Du/Dt + ∇p = ∇·τ,      τ = ν (∇u + ∇uᵀ)
∇·u        = 0
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from randres_hpc.flow.equations.contract import Equations, Site, Unknowns, along_normal, along_stream, velocity_gradient
from randres_hpc.flow.equations.stabilization import TimeScales

UNKNOWNS = Unknowns(("u", "v", "w", "p"), pressure=3)
U, V, W, P = range(UNKNOWNS.count)
VELOCITY = UNKNOWNS.velocity
_FAR_FIELD_IMPEDANCE = 10.0  # pressure over normal velocity, as for sound at Mach 0.1


@dataclass(frozen=True)
class Incompressible(Equations):
    unknowns = UNKNOWNS
    # The pressure has no condition of its own, except that a Neumann boundary must fix its constant.
    dirichlet: ClassVar = {
        **dict.fromkeys(("wall", "isothermal-wall", "moving-wall", "inlet", "dirichlet"), (U, V, W)),
        "neumann": (P,),
    }
    neumann: ClassVar = {"neumann": (U, V, W)}
    sees_pressure_level = False

    def terms(self, state: np.ndarray, gradient: np.ndarray, rate: np.ndarray, site: Site) -> np.ndarray:
        u = state[VELOCITY]
        grad_u = velocity_gradient(u, gradient[:, VELOCITY], site.curvature)
        tau = (1 / self.reynolds + site.eddy_viscosity) * (grad_u + grad_u.swapaxes(0, 1))

        terms = np.zeros((4, *state.shape), np.result_type(state, gradient, rate))
        balance, flux = terms[0], terms[1:]
        balance[VELOCITY] = rate[VELOCITY] + along_stream(u, grad_u) + gradient[:, P]
        balance[P] = np.trace(grad_u)
        flux[:, VELOCITY] = tau
        # The hoop stresses, by which the divergence of a tensor differs from that of three vectors.
        balance[V] += site.curvature * tau[2, 2]
        balance[W] -= site.curvature * tau[2, 1]
        return terms

    def stabilization(self, state: np.ndarray, residual: np.ndarray, metric: np.ndarray, site: Site) -> np.ndarray:
        axes = len(metric)
        u = state[UNKNOWNS.velocity_in(axes)]
        scales = TimeScales(u, metric, self.speed)
        time = scales.of(1 / self.reynolds + site.eddy_viscosity)

        # Each is minus the unresolved part of its quantity.
        momentum = time * residual[VELOCITY]
        pressure = time * scales.speed_squared * residual[P]

        terms = np.zeros((1 + axes, *residual.shape), np.result_type(state, residual))
        balance, flux = terms[0], terms[1:]
        flux[:, P] = momentum[:axes]  # PSPG
        flux[:, VELOCITY] = u[:, None] * momentum  # SUPG
        flux[range(axes), range(U, U + axes)] += pressure  # LSIC
        balance[V] = site.curvature * pressure  # LSIC: the term φ_r/r of ∇·φ
        return terms

    def far_field(self, state: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """An upwind flux where the stream enters, and an impedance on the normal velocity unless it leaves."""
        in_mesh = UNKNOWNS.velocity_in(normal.shape[-1])
        outflow = along_normal(state[in_mesh], normal)
        speed = np.maximum(np.hypot.reduce(state[in_mesh]), np.finfo(float).tiny)
        impedance = _FAR_FIELD_IMPEDANCE * self.speed * np.clip(1 - 2 * outflow / speed, 0, 1)
        coupling = np.zeros((*outflow.shape, len(state), len(state)))
        coupling[..., VELOCITY, VELOCITY] = np.maximum(-outflow, 0)[..., None, None] * np.eye(3)
        coupling[..., in_mesh, in_mesh] += impedance[..., None, None] * normal[..., :, None] * normal[..., None, :]
        coupling[..., in_mesh, P] = -normal
        return coupling

    def energy_density(self, fields: np.ndarray, norm: str) -> np.ndarray:
        """The kinetic energy, which is all that is left of Chu's."""
        return np.broadcast_to(np.arange(UNKNOWNS.count) != P, fields.shape).astype(float)

    def fields_of(self, given: np.ndarray) -> np.ndarray:
        """The pressure of a base flow does not enter its linearization."""
        return np.column_stack([given[:, 1:4], np.zeros(len(given))])
