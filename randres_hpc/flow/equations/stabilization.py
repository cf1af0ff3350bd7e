"""The time scales τ of the stabilizing terms. With test functions φ, q and the residuals r of momentum and mass:

    SUPG   τ (u·∇φ)·r_momentum     streamline upwinding (Brooks and Hughes 1982), also of heat and scalars
    PSPG   τ ∇q·r_momentum         lets p and u have the same degree (Hughes, Franca and Balestra 1986)
    LSIC   τ U² (∇·φ) r_mass       least squares on continuity, or grad-div (Franca and Hughes 1988)

As in the variational multiscale method (Hughes 1995), each unresolved quantity is −τ × (the residual of its equation),
and its fluxes are added to the resolved ones. The residual holds the time derivative and the forcing, so the terms
vanish for an exact solution. They damp odd-even oscillations and reach no further than one element.
"""

import numpy as np

from randres_hpc.flow.equations.contract import Pointwise

# Of the classical convective time scale h/2U. The whole of it damps instability waves noticeably, and a quarter
# still removes a checkerboard while the stream crosses a cell or two.
UPWINDING = 0.25
SLOWEST_SPEED = 0.1  # of the typical one: it bounds the time scales where the fluid is at rest


class TimeScales:
    """For the velocity `u` along the axes of `metric`, which is (2/h)², in a flow of a typical `speed`."""

    def __init__(self, u: np.ndarray, metric: np.ndarray, speed: float, upwinding: float = UPWINDING) -> None:
        self._upwinding = upwinding
        fineness = np.trace(metric)
        self._convection = (u[:, None] * metric * u).sum((0, 1)) + (SLOWEST_SPEED * speed) ** 2 * fineness
        self._diffusion = 9 * (metric**2).sum((0, 1))
        self.speed_squared = self._convection / fineness

    def of(self, diffusivity: Pointwise) -> np.ndarray:
        """τ of a convected quantity with this diffusivity, in the form of Shakib, Hughes and Johan (1991)."""
        return 1 / np.sqrt(self._convection / self._upwinding**2 + self._diffusion * diffusivity**2)
