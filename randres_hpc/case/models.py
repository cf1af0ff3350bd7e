"""Built-in model systems."""

import numpy as np
import scipy.sparse as sp

from randres_hpc.domain import Domain


def ginzburg_landau(points: int = 1200, half_length: float = 60.0) -> tuple[sp.csr_matrix, np.ndarray, Domain]:
    """L, the quadrature weights and the grid of q_t = −ν q_x + γ q_xx + (μ₀ − c_u² + μ₂x²/2) q.

    The coefficients make it convectively unstable and just globally stable, with the leading eigenvalue
    −0.0176887 − 0.6478203i. Differences are of fourth order, and q vanishes beyond the ends.
    """
    nu, gamma, c_u, mu_0, mu_2 = 2 + 0.4j, 1 - 1j, 0.2, 0.38, -0.01
    x, step = np.linspace(-half_length, half_length, points, retstep=True)
    first = sp.diags([1.0, -8, 0, 8, -1], range(-2, 3), (points, points)) / (12 * step)
    second = sp.diags([-1.0, 16, -30, 16, -1], range(-2, 3), (points, points)) / (12 * step**2)
    operator = -nu * first + gamma * second + sp.diags(mu_0 - c_u**2 + mu_2 * x**2 / 2)
    return operator.tocsr(), np.full(points, step), Domain(("q",), x, None, np.arange(points))
