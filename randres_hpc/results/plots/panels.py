"""One variable in one pair of axes: contours in a plane, or curves along a line."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import cm, ticker

from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.plots import style
from randres_hpc.results.plots.colours import Scale
from randres_hpc.results.plots.framing import STRIP, bodies
from randres_hpc.results.plots.surface import Surface, smooth_surface

# Draws a panel again with its mode multiplied by a phase factor.
Redraw = Callable[[complex], None]

_SOLID, _SONIC = "0.72", "#e0218a"
_MOST_VECTOR_POINTS = 5000


def draw_plane(axes: Any, grid: ModeGrid, values: np.ndarray, view: np.ndarray, scale: Scale) -> Redraw:
    """Filled contours of the real part, under the base flow's sonic line if it has one."""
    look = {"levels": scale.levels, "cmap": scale.palette, "norm": scale.norm, "extend": "both", "zorder": -2}
    surface = smooth_surface(grid, values, view, band=scale.levels[1] - scale.levels[0])
    mach = _transonic_surface(grid, view)

    def redraw(phase: complex) -> None:
        for drawn in list(axes.collections):
            drawn.remove()
        if surface is not None:
            axes.tricontourf(surface.mesh, (surface.values * phase).real, **look)
        if mach is not None:
            axes.tricontour(*mach, [1], colors=_SONIC, linewidths=0.5, linestyles="dashed", zorder=-1.2)
        axes.set(xlim=view[0], ylim=view[1])

    redraw(1)
    draw_frame(axes, grid, view)
    add_colour_bar(axes, scale, [1.025, 0, 0.03, 1])
    return redraw


def _transonic_surface(grid: ModeGrid, view: np.ndarray) -> Surface | None:
    """That of the Mach number, if it passes 1 in the view."""
    mach = grid.base_flow.get("mach")
    surface = None if mach is None else smooth_surface(grid, mach, view, band=1.0)
    return surface if surface and np.ptp(np.sign(surface.values[surface.mesh.triangles] - 1)) == 2 else None


def add_colour_bar(axes: Any, scale: Scale, bounds: list[float]) -> None:
    bar = axes.figure.colorbar(
        cm.ScalarMappable(scale.norm, scale.palette),
        cax=axes.inset_axes(bounds),
        ticks=scale.ticks,
        extend=scale.extend,
        format=ticker.FuncFormatter(lambda value, _: style.number(value)),
    )
    bar.minorticks_off()


def draw_frame(axes: Any, grid: ModeGrid, view: np.ndarray) -> None:
    """Bodies, walls and axes. What has a `zorder` below −1 lies under them, and is an image in a vector file."""
    axes.set_rasterization_zorder(-1)  # vector contours are large, and viewers show seams between them
    axes.patch.set(zorder=-9, facecolor=_SOLID)
    for body in bodies(grid):
        axes.fill(*body.T, color=_SOLID, linewidth=0)
    for wall in grid.walls:
        axes.plot(*wall.T, color="black", linewidth=0.6)
    x_label, y_label = map(style.variable_label, grid.labels[:2])
    axes.set(xlim=view[0], ylim=view[1], xlabel=x_label, ylabel=y_label, aspect=stretch(view))
    axes.yaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))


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
