"""An artificial viscosity for shocks, ε = √(u² + c²) (f_shock + f_rough) h, where the tensor h is the cell's size.

f_shock follows the compression across one cell, as von Neumann and Richtmyer's (1950) does. It is measured by the
pressure, which is smooth across boundary layers and wakes (Jameson, Schmidt and Turkel 1981). f_rough acts only where
pressure or temperature change by their own size in one cell, as at a sharp edge, and keeps them positive there.

In a smooth flow both measures are of the order h, so ε is of the order h⁴. It is zero in a parallel flow's uniform
pressure, but for f_rough, of the order h⁶. All is evaluated at a point, and has two continuous derivatives.
"""

import numpy as np

# A shock of any strength then spans 3 to 5 cells, and overshoots by under 5 % of its jump.
_SLOPE, _ONSET, _MOST = 3.0, 0.01, 0.4  # of f_shock: its rise with the compression, where that begins, and its limit
_SHEAR = 1.0
_MOST_ROUGH = 0.3
_FLAT = 1e-24  # a squared relative gradient that has no direction


def viscosity_per_size(
    velocity: np.ndarray,
    grad_u: np.ndarray,
    sound_squared: np.ndarray,
    pressure_slope: np.ndarray,
    temperature_slope: np.ndarray,
    cell: np.ndarray,
    least: float,
) -> np.ndarray:
    """ε / h, with `least` added to f. The slopes are ∇ ln p and ∇ ln T, and vectors have the axes of `cell`."""
    speed = np.sqrt(_squared(velocity) + sound_squared)
    pressure_step, temperature_step = (squared_step(cell, slope) for slope in (pressure_slope, temperature_slope))
    width = np.sqrt((pressure_step + _FLAT * np.trace(cell) ** 2) / (_squared(pressure_slope) + _FLAT))
    rate = (velocity * pressure_slope).sum(0)  # −γ ∇·u, if the flow is steady and isentropic
    compression = width * rate / speed
    compression = np.where(compression.real > 0, compression, 0)
    square = compression * compression
    shock = _SLOPE * compression * square / (square + _ONSET**2)
    vorticity_squared = _squared(grad_u - grad_u.swapaxes(0, 1)).sum(0) / 2
    shock = shock * rate**2 / (rate**2 + _SHEAR * vorticity_squared + _FLAT)
    step = pressure_step + temperature_step
    rough = step * step * step
    return np.asarray(speed * (shock / (1 + shock / _MOST) + _MOST_ROUGH * rough / (1 + rough) + least))


def squared_step(cell: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The square of the change across a cell."""
    return _squared((cell * slope).sum(1))


def _squared(vector: np.ndarray) -> np.ndarray:
    return np.asarray((vector * vector).sum(0))
