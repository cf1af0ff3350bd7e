"""Grids with coordinates in closed form: rectangles, the cylinder and the parabola.

`sublayer` is the greatest height that a turbulent flow allows the cells at a wall.
"""

from collections.abc import Collection
from functools import partial
from itertools import pairwise

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.grid import Grid
from randres_hpc.flow.mesh.settings import GridSettings, check_size
from randres_hpc.flow.mesh.structured.spacing import distributed, growing, plateau

_WALL_GROWTH = 0.15


def rectangle(settings: GridSettings, sublayer: float = np.inf, walls: Collection[str] = ()) -> Grid:
    """A stretched rectangle with the boxes of `solids` blanked. `walls` are the sides that have a wall."""
    solids = np.reshape([box[:4] for box in settings.solids], (-1, 4))
    x, x_breaks = _stretched(settings.x, settings.dx, solids[:, :2], ("left" in walls, "right" in walls), sublayer)
    y, y_breaks = _stretched(settings.y, settings.dy, solids[:, 2:], ("bottom" in walls, "top" in walls), sublayer)
    check_size(len(x), len(y))
    middle_x, middle_y = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, indexing="ij")
    fluid = np.ones(middle_x.shape, bool)
    for box in solids[[len(box) == 4 for box in settings.solids]]:  # the extrusion blanks the others
        inside = (middle_x > box[0]) & (middle_x < box[1]) & (middle_y > box[2]) & (middle_y < box[3])
        if not inside.any():
            raise InputError(f"grid.solids: {box.tolist()} covers no cell; write a box as [x0, x1, y0, y1]")
        fluid &= ~inside
    return Grid.of(x[:, None] + 0 * y, y + 0 * x[:, None], fluid, breaks=(x_breaks, y_breaks))


def _stretched(
    stations: tuple[float, ...],
    spacing: float | tuple[float, ...],
    edges: np.ndarray,
    walled_ends: tuple[bool, bool],
    sublayer: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Points through every station and edge, with geometric growth between them, and the indices of those."""
    knots = np.union1d(stations, np.clip(edges, stations[0], stations[-1]))
    sizes = np.interp(knots, stations, np.broadcast_to(spacing, len(stations)))
    is_wall = np.isin(knots, edges)
    is_wall[[0, -1]] = walled_ends

    def near_wall(positions: np.ndarray) -> np.ndarray:
        distance = abs(positions[:, None] - knots[is_wall]).min(axis=1, initial=np.inf)
        return growing(distance, sublayer, _WALL_GROWTH)

    def density(start: float, along: np.ndarray) -> np.ndarray:
        return np.maximum(near_wall(start + along), 1 / np.interp(start + along, knots, sizes))

    intervals = []
    for (start, stop), (first, last) in zip(pairwise(knots), pairwise(sizes), strict=True):
        if (near_wall(np.array([start, stop])) * [first, last] > 1).any():
            intervals.append(start + distributed(stop - start, partial(density, start))[:-1])
            continue
        growth = np.log(last / first) or 1e-30
        cells = max(1, round((stop - start) * growth / (first * np.expm1(growth))))
        check_size(cells)
        intervals.append(start + (stop - start) * np.expm1(growth * np.arange(cells) / cells) / np.expm1(growth))
    return np.concatenate([*intervals, knots[-1:]]), np.cumsum([0, *map(len, intervals)])


def cylinder(settings: GridSettings, sublayer: float = np.inf) -> Grid:
    """An O-grid around a cylinder of unit diameter at the origin, finest in its wake."""
    spacing, wake = settings.spacing or 0.05, settings.wake or 8.0
    wall = settings.wall_spacing or min(spacing / 2, sublayer)
    radius = 0.5 + distributed(settings.radius - 0.5, lambda s: growing(s, wall, 0.15) + plateau(s, 5 * spacing, wake))
    half = distributed(np.pi, lambda angle: 0.5 / spacing + plateau(angle, spacing / 2, 0.25))
    ring = np.exp(1j * np.concatenate([half[::-1], -half[1:]]))
    ring[[0, -1]] = -1
    points = ring[:, None] * radius
    breaks = np.array([len(half) - 1]), np.array([0])  # on the wake's axis, so that every resolution is symmetric
    return Grid.of(points.real, points.imag, sides=("outer", "outer", "body", "outer"), breaks=breaks)


def parabola(settings: GridSettings, sublayer: float = np.inf) -> Grid:
    """Parabolic coordinates above the body y² = 2 R (x + R/2) of nose radius R, whose focus is the origin."""
    spacing = settings.spacing or 0.1 * settings.nose_radius
    nose = settings.nose_radius
    upstream, end = settings.x[0], settings.x[-1]
    if not upstream < -nose / 2 < end:
        raise InputError(f"grid.x must start upstream of the nose, at x = {-nose / 2:g}, and end downstream of it")
    widening = np.sqrt(2 + 2 * end / nose)  # of the first cell, from the nose to the end
    wall = settings.wall_spacing or min(spacing / 10, sublayer / widening)
    along = distributed(np.sqrt(end + nose / 2), lambda xi: 2 * np.sqrt(xi**2 + nose / 2) / spacing)
    ahead = distributed(-upstream - nose / 2, lambda s: growing(s, wall, 0.1) + plateau(s, 2 * spacing, nose))
    points = (along[:, None] + 1j * np.sqrt(nose / 2 + ahead)) ** 2
    return Grid.of(points.real, points.imag, sides=("bottom", "right", "body", "outer"))
