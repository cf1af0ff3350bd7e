"""One variable of a mode in one pair of axes: contours in a plane, or curves along a line."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import cm, colormaps, colors, ticker
from matplotlib.tri import Triangulation

from randres_hpc.results.mode_grid import ModeGrid
from randres_hpc.results.plots import style
from randres_hpc.results.plots.framing import STRIP, is_body

# Draws a panel again with its mode multiplied by a phase factor.
Redraw = Callable[[complex], None]

_SOLID = "0.72"
_BANDS = 21  # odd, so that zero lies within a band and rounding noise draws no contours
_MOST_VECTOR_POINTS = 5000


def draw_plane(axes: Any, grid: ModeGrid, values: np.ndarray, view: np.ndarray, limit: float) -> Redraw:
    """The real part on a symmetric scale, or a real field, which is taken as a magnitude, on a scale from zero."""
    signed = np.iscomplexobj(values)
    levels = np.linspace(-limit if signed else 0, limit, _BANDS + 1)
    shades = colormaps["RdBu_r" if signed else "YlOrRd"](np.linspace(0, 1, _BANDS + 2))
    shades[len(shades) // 2 if signed else slice(2)] = 1
    palette = colors.ListedColormap(shades[1:-1]).with_extremes(under=shades[0], over=shades[-1])
    norm = colors.BoundaryNorm(levels, _BANDS)
    look = {"levels": levels, "cmap": palette, "norm": norm, "extend": "both", "zorder": -2}
    known = ~np.isnan(values)
    mesh = Triangulation(grid.x[known], np.asarray(grid.y)[known]) if grid.x.ndim == 1 else None

    def redraw(phase: complex) -> None:
        for drawn in list(axes.collections):
            drawn.remove()
        if mesh is None:
            axes.contourf(grid.x, grid.y, np.ma.masked_invalid((values * phase).real), **look)
        else:
            axes.tricontourf(mesh, (values[known] * phase).real, **look)
        axes.set(xlim=view[0], ylim=view[1])

    redraw(1)
    axes.set_rasterization_zorder(-1)  # vector contours are large, and viewers show seams between them
    axes.set_facecolor(_SOLID)
    axes.patch.set_zorder(-3)
    for wall in grid.walls:
        if is_body(wall):
            axes.fill(*wall.T, color=_SOLID, linewidth=0)
        axes.plot(*wall.T, color="black", linewidth=0.6)
    axes.set(
        xlim=view[0],
        ylim=view[1],
        xlabel=style.variable_label(grid.labels[0]),
        ylabel=style.variable_label(grid.labels[1]),
    )
    axes.set_aspect(stretch(view))
    axes.yaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    scale = axes.figure.colorbar(
        cm.ScalarMappable(norm, palette),
        cax=axes.inset_axes([1.025, 0, 0.03, 1]),
        ticks=[levels[0], (levels[0] + limit) / 2, limit],
        extend="both" if signed else "max",
        format=ticker.FuncFormatter(lambda value, _: style.number(value)),
    )
    scale.minorticks_off()
    return redraw


def stretch(view: np.ndarray) -> float:
    """Of y against x: none, unless the view is a mere strip, as that of a boundary layer."""
    shape = abs(np.diff(view[0])[0] / np.diff(view[1])[0])
    return shape / 3.5 if shape > STRIP else shape if shape < 0.4 else 1.0


def draw_line(axes: Any, position: np.ndarray, values: np.ndarray, label: str, view: Any) -> Redraw:
    """The real and imaginary parts within their envelope, or a real field as it is."""
    order = np.argsort(position)
    order = order[~np.isnan(values[order])]
    position, values = position[order], values[order]
    dense = len(position) > _MOST_VECTOR_POINTS
    look = {"linewidth": 0.4 if dense else 1.0, "rasterized": dense}
    axes.set(
        xlabel=label, xlim=view[:2] if view is not None else (position[0], position[-1]) if len(order) > 1 else None
    )
    if not np.iscomplexobj(values):
        axes.plot(position, values, color="black", **look)
        return lambda phase: None
    (real,) = axes.plot(position, values.real, color=style.COLOURS[1], label="real part", zorder=3, **look)
    parts: dict[Any, Any] = {real: np.real}
    if dense:  # the curves merge into areas, and the last would hide the others
        axes.plot(position, abs(values), color="0.7", label="magnitude", **look)
    else:
        (imaginary,) = axes.plot(position, values.imag, "--", color=style.COLOURS[2], label="imaginary part", **look)
        axes.plot(position, abs(values), color="black", label="magnitude", zorder=4, **look)
        parts[imaginary] = np.imag
    axes.set_ylim(np.array([-1.08, 1.08]) * (abs(values).max() or 1))

    def redraw(phase: complex) -> None:
        for line, part in parts.items():
            line.set_ydata(part(values * phase))

    return redraw
