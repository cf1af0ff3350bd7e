"""Choosing what part of the plane, and what range of values, a picture of a mode shows."""

from collections.abc import Iterable, Sequence

import numpy as np

from randres_hpc.results.mode_grid import ModeGrid
from randres_hpc.results.setting import Weight

_LEFT_OUT = 0.01  # of the energy, beyond each edge of the view
_SATURATED = 0.05  # of the energy, beyond the ends of the colour scale
_FLATTEST, _TALLEST = 3.2, 1.5  # width over height
STRIP = 8.0  # a view flatter than this is drawn with y stretched
_FAINT = 0.1  # of the colour scale: what is fainter does not draw the frame towards itself


def areas(grid: ModeGrid, weight: Weight) -> np.ndarray:
    """How much each point counts, so that a fine part of the grid, or an axis, does not outvote the rest."""
    assert grid.y is not None
    if weight is not None:
        diagonal = abs(weight if weight.ndim == 1 else weight.diagonal())
        return np.where(grid.unknown >= 0, diagonal[grid.unknown], 0).sum(axis=0)
    if grid.x.ndim == 2:
        (x_i, x_j), (y_i, y_j) = np.gradient(grid.x), np.gradient(grid.y)
        return abs(x_i * y_j - x_j * y_i)
    from scipy.spatial import KDTree

    points = np.column_stack([grid.x, grid.y])
    return KDTree(points).query(points, k=[min(7, len(points))])[0][:, 0] ** 2


def colour_limit(size: np.ndarray, area: np.ndarray) -> float:
    """A round number a little below the largest value, so that a spike at a corner does not bleach the picture."""
    size = np.nan_to_num(size)
    (limit,) = _quantiles(size, size**2 * area, [1 - _SATURATED])
    if limit <= 0:
        return 1.0
    steps = 10 ** np.floor(np.log10(limit)) * np.array([1, 1.2, 1.6, 2, 2.4, 3, 4, 5, 6, 8, 10])
    return float(steps[np.argmin(abs(np.log(steps / limit)))])


def visible_energy(fields: Iterable[np.ndarray], area: np.ndarray) -> np.ndarray:
    sizes = (np.nan_to_num(abs(values)) for values in fields)
    return area * sum(np.where(size > _FAINT * colour_limit(size, area), size**2, 0) for size in sizes)


def frames(sides: Sequence[tuple[ModeGrid, np.ndarray]]) -> list[np.ndarray]:
    """A view ((x0, x1), (y0, y1)) of each (grid, energy at its points); one for all unless that dwarfs a mode."""
    boxes = [_box(grid, energy) for grid, energy in sides]
    union = _around(np.hstack(boxes))
    if np.ptp(union, axis=1).max() < 3 * min(np.ptp(box, axis=1).max() for box in boxes):
        boxes = [union] * len(boxes)
    extents = [_around([grid.x.ravel(), np.ravel(grid.y)]) for grid, _ in sides]  # type: ignore[arg-type]
    aspect = min(np.divide(*np.ptp(box, axis=1)) for box in boxes)
    if aspect <= STRIP or any(is_body(wall) for grid, _ in sides for wall in grid.walls):  # never distort a body
        aspect = np.clip(aspect, _TALLEST, _FLATTEST)
    return [_widened(box, aspect, extent) for box, extent in zip(boxes, extents, strict=True)]


def _box(grid: ModeGrid, energy: np.ndarray) -> np.ndarray:
    assert grid.y is not None
    extent = _around([grid.x.ravel(), grid.y.ravel()])
    if not energy.any():
        return extent
    box = np.array([_quantiles(along, energy, [_LEFT_OUT, 1 - _LEFT_OUT]) for along in (grid.x, grid.y)])
    for wall in grid.walls:
        if is_body(wall):
            box = _around(np.hstack([box, wall.T]))
    margin = np.maximum(0.1 * np.ptp(box, axis=1), 0.002 * np.ptp(extent, axis=1))
    return np.clip(box + np.outer(margin, [-1, 1]), extent[:, :1], extent[:, 1:])


def is_body(wall: np.ndarray) -> bool:
    return len(wall) > 3 and bool(np.abs(wall[0] - wall[-1]).max() <= 1e-9 * np.ptp(wall))


def _widened(box: np.ndarray, aspect: float, extent: np.ndarray) -> np.ndarray:
    """To the given shape, as far as the grid reaches."""
    width, height = np.ptp(box, axis=1)
    size = np.minimum([max(width, height * aspect), max(height, width / aspect)], np.ptp(extent, axis=1))
    start = np.clip(box.mean(axis=1) - size / 2, extent[:, 0], extent[:, 1] - size)
    return np.column_stack([start, start + size])


def _around(points: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    return np.column_stack([np.min(points, axis=1), np.max(points, axis=1)])


def _quantiles(values: np.ndarray, weights: np.ndarray, fractions: list[float]) -> np.ndarray:
    order = np.argsort(values, axis=None)
    cumulative = np.cumsum(weights.ravel()[order])
    return values.ravel()[order][np.searchsorted(cumulative, np.multiply(fractions, cumulative[-1]))]
