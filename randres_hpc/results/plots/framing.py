"""Choosing what part of the plane, and what range of values, a picture shows."""

from collections.abc import Iterable, Sequence

import numpy as np

from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.plots.surface import doubled_areas, triangles_of
from randres_hpc.results.storage.weights import Weight

_LEFT_OUT = 0.01  # of the energy, beyond each edge of the view
_SATURATED = 0.05  # of the energy, beyond the ends of the colour scale
_FLATTEST, _TALLEST = 3.2, 1.5  # width over height
STRIP = 8.0  # a view flatter than this is drawn with y stretched
_FAINT = 0.1  # of the colour scale: what is fainter does not draw the frame towards itself
_DWARFING = 2.5  # a view this many times the size of a mode is too large for it
_DISTURBED, _STRONG = 0.05, 0.35  # of the largest departure from the prevailing velocity
_BACKWARDS = 0.01  # of that departure: a flow against the stream from this on is a recirculation
_REACH = 1.5  # of the size of the bodies and recirculations: how far from them a flow is shown
_NEARLY_ALL = 0.85  # of the grid's width or height: a view as large as this takes in the rest


def areas(grid: ModeGrid, weight: Weight) -> np.ndarray:
    """A quadrature weight for each point, so that a fine part of the grid, or an axis, does not dominate."""
    if weight is not None:
        diagonal = abs(weight if weight.ndim == 1 else weight.diagonal())
        return np.where(grid.unknown >= 0, diagonal[grid.unknown], 0).sum(axis=0)
    if not grid.is_scattered:
        triangles = triangles_of(grid.cells)
        thirds = np.repeat(abs(doubled_areas(grid.positions, triangles)) / 6, 3)
        return np.bincount(triangles.ravel(), thirds, grid.x.size).reshape(grid.x.shape)
    from scipy.spatial import KDTree

    return KDTree(grid.positions).query(grid.positions, k=[min(7, grid.x.size)])[0][:, 0] ** 2


def colour_limit(size: np.ndarray, area: np.ndarray, least: float = 0.0) -> float:
    """A round number a little below the largest value, so that a spike at a corner does not bleach the picture."""
    size = np.nan_to_num(size)
    limit = max(quantiles(size, size**2 * area, [1 - _SATURATED])[0], least)
    if limit <= 0:
        return 1.0
    steps = 10 ** np.floor(np.log10(limit)) * np.array([1, 1.2, 1.6, 2, 2.4, 3, 4, 5, 6, 8, 10])
    return float(steps[np.argmin(abs(np.log(steps / limit)))])


def visible_energy(fields: Iterable[np.ndarray], area: np.ndarray) -> np.ndarray:
    sizes = (np.nan_to_num(abs(values)) for values in fields)
    return area * sum(np.where(size > _FAINT * colour_limit(size, area), size**2, 0) for size in sizes)


def frames(modes: Sequence[tuple[ModeGrid, np.ndarray]]) -> list[np.ndarray]:
    """A view ((x0, x1), (y0, y1)) of each (grid, energy at its points); one for all unless that dwarfs a mode."""
    boxes = [_box(grid, energy) for grid, energy in modes]
    union = _around(np.hstack(boxes))
    if np.ptp(union, axis=1).max() < _DWARFING * min(np.ptp(box, axis=1).max() for box in boxes):
        boxes = [union] * len(boxes)
    return _shaped([grid for grid, _ in modes], boxes)


def flow_frame(grid: ModeGrid, u: np.ndarray, v: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """A view of where the `counted` points depart from the prevailing velocity, with the walls beside them."""
    area, velocity = areas(grid, None), np.nan_to_num([u, v])
    prevailing = [quantiles(part, area, [0.5])[0] for part in velocity]
    departure = np.hypot(*(velocity.T - prevailing).T) * (area > 0) * counted
    disturbed = area * (departure > _DISTURBED * departure.max() + 1e-9 * abs(velocity).max())
    strongly = disturbed * (departure > _STRONG * departure.max())
    features = [body.T for body in bodies(grid)]
    backwards = area * counted * (velocity[0] * np.copysign(1, prevailing[0]) < -_BACKWARDS * departure.max())
    if backwards.sum() > _LEFT_OUT * strongly.sum():
        features.append(_box(grid, backwards))
    if features:  # a long wake or boundary layer would dwarf them, and so would the faint flow round them
        around = _around(np.hstack(features))
        disturbed = strongly * inside(grid, around + _REACH * np.ptp(around, axis=1).max() * np.array([-1, 1]))
    box = _around(np.hstack([_box(grid, disturbed), *features]))
    walls = np.concatenate([np.empty((0, 2)), *grid.walls])
    beyond = np.maximum(box[:, 0] - walls, walls - box[:, 1])
    beside = walls[(beyond[:, 0] <= 0) & (beyond[:, 1] < np.ptp(box, axis=1).max())]
    return _shaped([grid], [_around(np.hstack([box, beside.T]))])[0]


def inside(grid: ModeGrid, view: np.ndarray) -> np.ndarray:
    return ((grid.positions >= view[:, 0]) & (grid.positions <= view[:, 1])).all(axis=1).reshape(grid.x.shape)


def extent_of(grid: ModeGrid) -> np.ndarray:
    return _around(grid.positions.T)


def bodies(grid: ModeGrid) -> list[np.ndarray]:
    """The walls that close round a solid, or round the half of one that an edge of the grid cuts off."""
    extent = extent_of(grid)
    tolerance = 1e-9 * np.ptp(extent, axis=1).max()

    def is_body(wall: np.ndarray) -> bool:
        if len(wall) < 3 or np.ptp(wall, axis=0).min() <= tolerance:
            return False
        on_edge = abs(wall[:, :, None] - extent) <= tolerance  # [point, (x, y), (low, high)]
        if abs(wall[0] - wall[-1]).max() <= tolerance:
            return not on_edge.any(axis=0).all()  # or it encloses the flow
        return bool((on_edge[0] & on_edge[-1]).any() and on_edge.sum() == 2)

    return [wall for wall in grid.walls if is_body(wall)]


def _box(grid: ModeGrid, energy: np.ndarray) -> np.ndarray:
    extent = extent_of(grid)
    if not energy.any():
        return extent
    box = np.array([quantiles(along, energy, [_LEFT_OUT, 1 - _LEFT_OUT]) for along in grid.positions.T])
    box = _around(np.hstack([box, *(body.T for body in bodies(grid))]))
    margin = np.maximum(0.1 * np.ptp(box, axis=1), 0.002 * np.ptp(extent, axis=1))
    return np.clip(box + np.outer(margin, [-1, 1]), extent[:, :1], extent[:, 1:])


def _shaped(grids: Sequence[ModeGrid], boxes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Views of one shape that hold the boxes."""
    extents = [extent_of(grid) for grid in grids]
    aspects = [np.divide(*np.ptp(box, axis=1)) for box in boxes]
    aspect = min(aspects)
    if aspect <= STRIP or any(bodies(grid) for grid in grids):  # never distort a body
        at_full_height = [np.ptp(box[0]) / np.ptp(extent[1]) for box, extent in zip(boxes, extents, strict=True)]
        aspect = np.clip(max(*aspects, *at_full_height), _TALLEST, _FLATTEST)  # the flattest, or a long mode shrinks
    return [_widened(box, aspect, extent) for box, extent in zip(boxes, extents, strict=True)]


def _widened(box: np.ndarray, aspect: float, extent: np.ndarray) -> np.ndarray:
    """The box, widened to this aspect ratio as far as the grid reaches."""
    width, height = np.ptp(box, axis=1)
    size = np.array([max(width, height * aspect), max(height, width / aspect)])
    whole = np.ptp(extent, axis=1)
    size = np.where(size < _NEARLY_ALL * whole, size, whole)
    start = np.clip(box.mean(axis=1) - size / 2, extent[:, 0], extent[:, 1] - size)
    return np.column_stack([start, start + size])


def _around(points: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    return np.column_stack([np.min(points, axis=1), np.max(points, axis=1)])


def quantiles(values: np.ndarray, weights: np.ndarray, fractions: list[float]) -> np.ndarray:
    order = np.argsort(values, axis=None)
    cumulative = np.cumsum(weights.ravel()[order])
    return values.ravel()[order][np.searchsorted(cumulative, np.multiply(fractions, cumulative[-1]))]
