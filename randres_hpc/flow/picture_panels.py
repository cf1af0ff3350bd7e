"""The panels that show a mesh and its base flow in a plane."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.plots import colours, framing
from randres_hpc.results.plots.panels import draw_frame, draw_plane
from randres_hpc.results.plots.surface import smooth_surface, steepness

REVERSED = 1e-3  # of the largest speed: a flow runs backwards from this on
_NOISE = 1e-6  # of the largest speed: no colour scale is finer
_SPIKE = 0.003  # of the view: a peak as narrow as this, as of the pressure at a corner, does not set the colour scale
_OFF_ROUND = 0.003  # keeps the contours off a stream's Mach number such as 2.15, where they would show its noise
_FAINT = 0.01  # a change of density across the view: no schlieren picture is more sensitive
_SPONGE_BANDS = 8


def field_count(flow: PreparedFlow, grid: ModeGrid, velocities: str) -> int:
    """The number of panels that `draw_fields` fills."""
    return (
        1
        + ("eddy_viscosity" in grid.base_flow)
        + 2 * ("mach" in grid.base_flow)
        + len(_signed_fields(flow, grid, velocities))
    )


def draw_fields(axes: Sequence[Any], flow: PreparedFlow, grid: ModeGrid, view: np.ndarray, velocities: str) -> None:
    """u, any eddy viscosity, which takes the place of v, these other `velocities`, and p.

    A fast gas adds its Mach number and a schlieren picture. Spare panels are removed.
    """
    panels, speed = list(axes), flow.peak_speed or 1.0
    _draw_stream(panels.pop(0), grid, grid.base_flow["u"], view, speed)
    area = framing.areas(grid, None) * framing.inside(grid, view)
    if "eddy_viscosity" in grid.base_flow:
        ratio = grid.base_flow["eddy_viscosity"] * flow.case.flow.equations.reynolds
        draw_plane(panels[0], grid, ratio, view, colours.magnitude(framing.colour_limit(ratio, area)))
        panels.pop(0).set_title(r"$\mu_t / \mu_\infty$", pad=4)
    for name, values in _signed_fields(flow, grid, velocities).items():
        size = np.nan_to_num(abs(values))
        size = np.minimum(size, framing.quantiles(size, area, [1 - _SPIKE]))
        limit = max(framing.colour_limit(size, area), _NOISE * speed)
        draw_plane(panels[0], grid, values, view, colours.signed(limit))
        panels.pop(0).set_title(name, pad=4)
    if "mach" in grid.base_flow:
        _draw_gas(panels.pop(0), panels.pop(0), grid, view, flow)
    for unused in panels:
        unused.remove()


def _draw_gas(of_mach: Any, of_density: Any, grid: ModeGrid, view: np.ndarray, flow: PreparedFlow) -> None:
    """Shocks reach further than the `view` of the shear, so with any it widens to where the pressure is steep."""
    mach, area = grid.base_flow["mach"], framing.areas(grid, None)
    if flow.case.flow.equations.captures_shocks:
        steep = np.nan_to_num(steepness(grid, grid.base_flow["rho"] * grid.base_flow["T"]))
        (view,) = framing.frames([(grid, area * steep**2)])
    area = area * framing.inside(grid, view)
    seen = mach[(area > 0) & np.isfinite(mach)]
    scale = colours.spanning(0, max(seen.max(), 0.1))
    draw_plane(of_mach, grid, mach, view, scale._replace(levels=scale.levels + _OFF_ROUND))
    of_mach.set_title("Mach number" + ", with the sonic line" * bool(seen.min() < 1 < seen.max()), pad=4)
    gradient = steepness(grid, grid.base_flow["rho"])
    limit = max(*framing.quantiles(np.nan_to_num(gradient), area, [1 - _SPIKE]), _FAINT / np.ptp(view[0]))
    draw_plane(of_density, grid, gradient, view, colours.schlieren(limit))
    of_density.set_title(r"schlieren, $|\nabla \rho|$", pad=4)


def _signed_fields(flow: PreparedFlow, grid: ModeGrid, velocities: str) -> dict[str, np.ndarray]:
    equations = flow.case.flow.equations
    names = velocities.replace("v", "") if "eddy_viscosity" in grid.base_flow else velocities
    signed = {f"${name}$": grid.base_flow[name] for name in names}
    pressure = equations.pressure(np.array([grid.base_flow[name] for name in equations.unknowns.names]))
    if np.nan_to_num(pressure).any():  # a given flow may have none
        signed[r"$p - p_\infty$"] = pressure
    return signed


def draw_elements(
    axes: Any, grid: ModeGrid, edges: np.ndarray, damping: np.ndarray, view: np.ndarray, title: str
) -> None:
    if sponge := smooth_surface(grid, damping / (np.nanmax(damping) or 1), view, band=np.inf):
        shades = ["white", *colormaps["Oranges"](np.linspace(0.1, 0.6, _SPONGE_BANDS))]
        axes.tricontourf(*sponge, [-1, *np.linspace(0, 1, _SPONGE_BANDS + 1) + 1e-9], colors=shades, zorder=-3)
    seen = edges[((edges.max(axis=1) >= view[:, 0]) & (edges.min(axis=1) <= view[:, 1])).all(axis=1)]
    width = np.clip(12 / np.sqrt(len(seen) + 1), 0.04, 0.4)  # so that a fine mesh is not all ink
    axes.add_collection(LineCollection(list(seen), colors="0.15", linewidths=width, zorder=-2))
    draw_frame(axes, grid, view)
    axes.set_title(title, pad=4)


def _draw_stream(axes: Any, grid: ModeGrid, u: np.ndarray, view: np.ndarray, speed: float) -> None:
    draw_plane(axes, grid, u, view, colours.spanning(min(np.nanmin(u), 0), max(np.nanmax(u), 0.1 * speed)))
    axes.set_title("$u$", pad=4)
    level = -REVERSED * speed
    surface = smooth_surface(grid, u, view, band=10 * -level)
    if surface and (u[framing.inside(grid, view)] < level).any():
        axes.tricontour(*surface, [level], colors="white", linewidths=0.5, linestyles="solid", zorder=-1.5)
        axes.set(xlim=view[0], ylim=view[1])
        axes.set_title("$u$, with reversed flow outlined", pad=4)
