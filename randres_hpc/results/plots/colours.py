"""Discrete colour scales for filled contours."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps, colors, ticker

_BANDS = 21  # odd, so that zero lies within a band and rounding noise draws no contours


class Scale(NamedTuple):
    levels: np.ndarray
    palette: colors.Colormap
    ticks: list[float]  # few, so that their labels stay apart beside a flat panel
    extend: str  # the ends beyond which there may be values

    @property
    def norm(self) -> colors.Normalize:
        return colors.BoundaryNorm(self.levels, self.palette.N)


def signed(limit: float) -> Scale:
    """Blue to red, and white at zero."""
    shades = _shades("RdBu_r", _BANDS)
    shades[len(shades) // 2] = 1
    return Scale(np.linspace(-limit, limit, _BANDS + 1), _palette(shades), [-limit, 0, limit], "both")


def magnitude(limit: float) -> Scale:
    """From white at zero."""
    shades = _shades("YlOrRd", _BANDS)
    shades[:2] = 1
    return Scale(np.linspace(0, limit, _BANDS + 1), _palette(shades), [0, limit / 2, limit], "max")


def schlieren(limit: float) -> Scale:
    """From white to black, evenly in the logarithm over the three decades below `limit`."""
    ticks = list(10.0 ** (np.floor(np.log10(limit)) - np.array([2, 1, 0])))
    return Scale(np.geomspace(limit / 1000, limit, _BANDS + 1), _palette(_shades("gray_r", _BANDS)), ticks, "both")


def spanning(low: float, high: float) -> Scale:
    """Over a range. Round numbers, such as the speed of a uniform stream, lie within bands."""
    step = np.diff(ticker.MaxNLocator(32, steps=[1, 2, 5, 10]).tick_values(low, high))[0]
    middles = step * np.arange(round(low / step), round(high / step) + 1)
    levels = np.append(middles - step / 2, middles[-1] + step / 2)
    ticks = ticker.MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(middles[0], middles[-1])
    return Scale(levels, _palette(_shades("viridis", len(middles))), list(ticks), "neither")


def _shades(name: str, bands: int) -> np.ndarray:
    return colormaps[name](np.linspace(0, 1, bands + 2))


def _palette(shades: np.ndarray) -> colors.Colormap:
    return colors.ListedColormap(shades[1:-1]).with_extremes(under=shades[0], over=shades[-1])
