"""Points along a line by equidistribution (de Boor 1973): ∫ density ds is the same over every cell."""

from collections.abc import Callable

import numpy as np

from randres_hpc.flow.mesh.settings import check_size

Density = Callable[[np.ndarray], np.ndarray]
_SAMPLES = (1 - np.cos(np.pi * (1 - np.cos(np.linspace(0, np.pi, 801))) / 2)) / 2  # crowded at both ends


def distributed(length: float, density: Density, cells: int | None = None) -> np.ndarray:
    """Positions from 0 to `length`. Given `cells`, the density is scaled to yield that many."""
    from scipy.integrate import cumulative_trapezoid  # slow to load, and every case imports this module
    from scipy.interpolate import PchipInterpolator

    along = length * _SAMPLES
    count = cumulative_trapezoid(density(along), along, initial=0)
    check_size(count[-1])
    positions = PchipInterpolator(count, along)(np.linspace(0, count[-1], (cells or max(1, round(count[-1]))) + 1))
    positions[-1] = length
    return positions


def growing(distance: np.ndarray, first: float, growth: float) -> np.ndarray:
    """The density of cells that start at the size `first` and grow by the fraction `growth` each."""
    return 1 / (first + growth * distance)


def plateau(distance: np.ndarray, spacing: float, reach: float) -> np.ndarray:
    """The density of cells of the size `spacing`, which has doubled at the distance `reach`."""
    return 1 / (spacing * (1 + (distance / reach) ** 2))


def wall_unit(reynolds: float) -> float:
    """ν/u_τ on a turbulent flat plate at unit length, from c_f = 0.026 Re^(−1/7)."""
    return 1 / (reynolds * np.sqrt(0.013 * reynolds ** (-1 / 7)))
