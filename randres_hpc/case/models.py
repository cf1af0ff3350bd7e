"""Built-in model systems: linearized complex Ginzburg–Landau equations (Bagheri et al. 2009)."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.settings.inputs import Model
from randres_hpc.system.periodic import Periodic


def model_arrays(name: Model, periodic: Periodic | None, mu_0: float | None = None) -> dict[str, Any]:
    """The keyword arguments of Problem for the named model, whose greatest local growth rate `mu_0` may be given."""
    given: dict[str, Any] = {} if mu_0 is None else {"mu_0": mu_0}
    if name == "ginzburg-landau":
        return dict(zip(("operator", "weight", "domain"), ginzburg_landau(**given), strict=True))
    if name == "ginzburg-landau-3d":
        return {"operator": ginzburg_landau_3d(**given)}
    if periodic is None or periodic.operators:
        raise InputError(f"the model {name} needs a [periodic] table with omega and harmonics, and no operators")
    operator, swing, domain = periodic_ginzburg_landau(**given)
    return {"operator": operator, "periodic": replace(periodic, operators={1: swing, -1: swing}), "domain": domain}


def ginzburg_landau(
    points: int = 1200, half_length: float = 60.0, mu_0: float = 0.38
) -> tuple[sp.csr_matrix, np.ndarray, Domain]:
    """L, the quadrature weights and the grid of q_t = −ν q_x + γ q_xx + (μ₀ − c_u² + μ₂x²/2) q.

    The coefficients make it convectively unstable and just globally stable, with the leading eigenvalue
    −0.0176887 − 0.6478203i. Differences are of fourth order, and q vanishes beyond the ends.
    """
    nu = 2 + 0.4j
    gamma = 1 - 1j
    c_u = 0.2
    mu_2 = -0.01
    x, step = np.linspace(-half_length, half_length, points, retstep=True)
    first = sp.diags([1.0, -8, 0, 8, -1], range(-2, 3), (points, points)) / (12 * step)
    second = sp.diags([-1.0, 16, -30, 16, -1], range(-2, 3), (points, points)) / (12 * step**2)
    operator = -nu * first + gamma * second + sp.diags(mu_0 - c_u**2 + mu_2 * x**2 / 2)
    return operator.tocsr(), np.full(points, step), Domain(("q",), x, None, np.arange(points))


def periodic_ginzburg_landau(points: int = 1000, mu_0: float = 0.355) -> tuple[sp.csr_matrix, sp.csr_matrix, Domain]:
    """L₀, L₁ = L₋₁ and the grid of q_t = −ν q_x + γ q_xx + (μ₀ + 0.1 cos Ωt − 0.005 x²) q, at second order."""
    x = np.linspace(-50, 50, points)
    operator = _second_order(x, 2 + 0.4j, 1 - 1j, mu_0 - 0.005 * x**2)
    return operator, 0.05 * sp.identity(points, format="csr"), Domain(("q",), x, None, np.arange(points))


def ginzburg_landau_3d(points: int = 120, across: int = 14, mu_0: float = 0.5) -> sp.csr_matrix:
    """L of q_t = −ν q_x + γ q_xx + q_yy + q_zz + (μ₀ − 0.005 x² − 0.01 y² − 0.01 z²) q, with z the fastest index."""
    x, y = np.linspace(-40, 40, points), np.linspace(-10, 10, across)
    sideways = _second_order(y, 0, 1, -0.01 * y**2)
    return sp.kronsum(sp.kronsum(sideways, sideways), _second_order(x, 2 + 0.4j, 1 - 1j, mu_0 - 0.005 * x**2), "csr")


def _second_order(x: np.ndarray, speed: complex, diffusivity: complex, growth: np.ndarray) -> sp.csr_matrix:
    step = x[1] - x[0]
    convection, diffusion = speed / (2 * step), diffusivity / step**2
    diagonals = diffusion + convection, growth - 2 * diffusion, diffusion - convection
    return sp.diags(diagonals, (-1, 0, 1), (len(x), len(x)), "csr", complex)
