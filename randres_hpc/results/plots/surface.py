"""A smooth surface through the values at a grid's points, so that contours do not show the cells."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from matplotlib.tri import Triangulation

from randres_hpc.results.model.mode_grid import ModeGrid, delaunay, edges_of, ends_of

_HALVINGS = 4
_SHORT = 1 / 300  # of the view: an edge that the eye takes for a point
_FLAT = 0.01  # of a band: a bulge that moves no contour visibly


class Surface(NamedTuple):
    mesh: Triangulation
    values: np.ndarray


def smooth_surface(grid: ModeGrid, values: np.ndarray, view: np.ndarray, band: float) -> Surface | None:
    """A refined triangulation of the view; None if the grid lies outside it. `band` is the step between contours.

    Long edges are halved, and their middles put on the cubic Hermite interpolant of their ends.
    """
    points, values = grid.positions, values.ravel()
    triangles, values = _known_triangles(grid, values), np.where(np.isfinite(values), values, 0)
    slopes = _slopes(points, triangles, values)
    for _ in range(_HALVINGS):
        corners = points[triangles]
        triangles = triangles[((corners.max(axis=1) > view[:, 0]) & (corners.min(axis=1) < view[:, 1])).all(axis=1)]
        edges = np.unique(edges_of(triangles))
        start, end = ends_of(edges)
        along = points[end] - points[start]
        bulge = ((slopes[start] - slopes[end]) * along).sum(axis=1) / 8
        halved = (abs(bulge) > _FLAT * band) & (abs(along) > _SHORT * np.ptp(view, axis=1)).any(axis=1)
        if not halved.any():
            break
        start, end = start[halved], end[halved]
        triangles = _split(triangles, edges[halved], len(points))
        points, slopes = (np.concatenate([old, (old[start] + old[end]) / 2]) for old in (points, slopes))
        values = np.concatenate([values, (values[start] + values[end]) / 2 + bulge[halved]])
    return Surface(Triangulation(*points.T, triangles), values) if len(triangles) else None


def steepness(grid: ModeGrid, values: np.ndarray) -> np.ndarray:
    """The magnitude of the gradient in the grid's plane, shaped like the real `values`."""
    slopes = _slopes(grid.positions, _known_triangles(grid, values.ravel()), np.nan_to_num(values.ravel()))
    return np.where(np.isfinite(values), np.linalg.norm(slopes, axis=1).reshape(values.shape), np.nan)


def _known_triangles(grid: ModeGrid, values: np.ndarray) -> np.ndarray:
    known, points = np.isfinite(values), grid.positions
    triangles = np.flatnonzero(known)[delaunay(points[known])] if grid.is_scattered else triangles_of(grid.cells)
    return np.asarray(triangles[known[triangles].all(axis=1)])


def triangles_of(cells: np.ndarray) -> np.ndarray:
    return cells if cells.shape[1] == 3 else cells[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def doubled_areas(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Negative for a clockwise triangle."""
    first, second = (points[triangles[:, corner]] - points[triangles[:, 0]] for corner in (1, 2))
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _slopes(points: np.ndarray, triangles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[point, (∂x, ∂y)]: the mean over the area of the triangles at each point, in which a sliver counts for little."""
    area = doubled_areas(points, triangles)
    opposite = points[np.roll(triangles, 1, axis=1)] - points[np.roll(triangles, -1, axis=1)]
    times_area = np.einsum("t,tc,tcd->td", np.sign(area), values[triangles], opposite[..., ::-1] * [-1, 1])
    owner = np.repeat(np.arange(len(triangles)), 3)
    at_point = scipy.sparse.csr_matrix((np.ones(owner.size), (triangles.ravel(), owner)), (len(points), len(area)))
    total = at_point @ abs(area)
    return at_point @ times_area / np.where(total > 0, total, 1)[:, None]


def _split(triangles: np.ndarray, edges: np.ndarray, first: int) -> np.ndarray:
    """Bisect the triangles at the middles of these sorted edges, which are the points from `first` on."""
    finished = []
    while len(triangles):
        own = edges_of(triangles)
        place = np.minimum(np.searchsorted(edges, own), len(edges) - 1)
        is_halved = edges[place] == own
        cut = is_halved.any(axis=1)
        finished.append(triangles[~cut])
        rows = np.flatnonzero(cut)
        side = is_halved[cut].argmax(axis=1)
        start, end, apex = (triangles[rows, (side + turn) % 3] for turn in range(3))
        middle = first + place[rows, side]
        triangles = np.concatenate([np.column_stack([start, middle, apex]), np.column_stack([middle, end, apex])])
    return np.concatenate(finished)
