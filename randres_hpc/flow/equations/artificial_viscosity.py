"""An artificial viscosity for shocks, ε = √(u² + c²) (f_shock + f_rough) h, where the tensor h is the cell's size.

f_shock follows the compression across one cell, as von Neumann and Richtmyer's (1950) does. It is measured by the
pressure, which is smooth across boundary layers and wakes (Jameson, Schmidt and Turkel 1981). Where vorticity outweighs
it (Ducros et al. 1999), it acts only along a stretched cell, and so does not mix the layer. f_rough acts where the
pressure changes by its own size in one cell, as at a sharp edge, and keeps it positive there.

In a smooth flow both measures are of the order h, so ε is of the order h⁴. At a uniform pressure it is zero.
All is evaluated at a point, and has two continuous derivatives.
"""

import numpy as np

from randres_hpc.flow.equations.contract import Cell, Pointwise

# A shock then spans 4 to 8 cells. From a pressure ratio of 1.2 it overshoots by under 4 % of its jump.
_SLOPE, _ONSET, _MOST = 3.0, 0.01, 0.4  # of f_shock: its rise with the compression, where that begins, and its limit
_MOST_ROUGH = 0.3
_SHEAR = 0.02  # the weight of the squared vorticity. With more, a shock would steepen the little that its grid makes
_TURBULENT_SHEAR, _TURBULENT = 4.0, 10.0  # more weight beyond this `turbulence`, or it would delay separation
_TINY = 1e-24  # a square that has no direction


def artificial_viscosity(
    velocity: np.ndarray,
    grad_u: np.ndarray,
    sound_squared: np.ndarray,
    pressure_slope: np.ndarray,
    turbulence: Pointwise,
    cell: Cell,
    least: float,
) -> np.ndarray:
    """ε [axis, axis, ...], with `least` added to f. Vectors have the mesh's axes.

    The slope is ∇ ln p, and `turbulence` is the eddy viscosity over the molecular one.
    """
    speed_squared = _squared(velocity) + _TINY
    signal_speed = np.sqrt(speed_squared + sound_squared)
    chord = np.sqrt(speed_squared / (squared_product(cell.inverse, velocity) + _TINY / cell.thickness**2))
    rate = (velocity * pressure_slope).sum(0)  # −γ ∇·u, if the flow is steady and isentropic
    compression = np.where(rate.real > 0, chord * rate / signal_speed, 0)
    square = compression * compression
    shock = _SLOPE * compression * square / (square + _ONSET**2)
    shock = shock / (1 + shock / _MOST)

    step = squared_product(cell.size, pressure_slope)
    rough = step * step * step
    rough = _MOST_ROUGH * rough / (1 + rough)

    weight = _SHEAR + _TURBULENT_SHEAR * turbulence**2 / (turbulence**2 + _TURBULENT**2)
    vorticity_squared = weight * _squared(grad_u - grad_u.swapaxes(0, 1)).sum(0) / 2
    in_layer = vorticity_squared / (rate * rate + vorticity_squared + _TINY)
    viscosity = signal_speed * (shock + rough + least) * cell.size
    axes = range(len(velocity))
    viscosity[axes, axes] -= signal_speed * shock * in_layer * cell.thickness
    return np.asarray(viscosity)


def squared_product(tensor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return _squared((tensor * vector).sum(1))


def _squared(vector: np.ndarray) -> np.ndarray:
    return np.asarray((vector * vector).sum(0))
