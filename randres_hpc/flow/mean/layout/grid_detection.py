"""Find the structured grid in a list of points: tables and meshes are often grids written out row by row."""

from itertools import product

import numpy as np

from randres_hpc.flow.planar import cross, whole_cells


def recover(points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The grid, and for each of its nodes the index of the point there (-1 if there is none)."""
    return (_rectilinear(points) or _row_by_row(points)) if points.size >= 4 else None


def of_mesh(nodes: np.ndarray, cells: list[np.ndarray]) -> np.ndarray | None:
    """The grid that a mesh is, whole or split into triangles, if it leaves out no cell that the grid would have."""
    found = recover(nodes)
    triangles = sum(len(block) * (block.shape[1] - 2) for block in cells)
    return found[0] if found is not None and 2 * whole_cells(found[1] >= 0).sum() == triangles else None


def centres(values: np.ndarray) -> np.ndarray:
    """The means over the corners of a grid's cells."""
    return (values[1:, 1:] + values[:-1, 1:] + values[1:, :-1] + values[:-1, :-1]) / 4


def around(grid: np.ndarray, middles: np.ndarray) -> np.ndarray | None:
    """The grid with its indices turned so that its cells have these centres, if they can."""
    for nodes, i, j in product((grid, grid.T), (1, -1), (1, -1)):
        found = centres(nodes[::i, ::j])
        if found.shape == middles.shape and (abs(found - middles) <= 1e-3 * abs(found - nodes[::i, ::j][1:, 1:])).all():
            return nodes[::i, ::j]
    return None


def mostly_unfolded(grid: np.ndarray) -> bool:
    """False for arrays that merely have two dimensions, such as (element, node)."""
    if min(grid.shape) < 2:
        return False
    area = _cell_areas(grid)
    return bool(max((area > 0).mean(), (area < 0).mean()) > 0.99)


def orientation(grid: np.ndarray) -> int:
    """1 for a right-handed grid, -1 for a left-handed one, 0 if its cells fold over."""
    area = _cell_areas(grid)
    return int((area > 0).all()) - int((area < 0).all())


def upright(grid: np.ndarray) -> np.ndarray:
    """Flat indices that make a rectilinear grid rise in x, then y. A curved one keeps its own, which name its sides."""
    index = np.arange(grid.size).reshape(grid.shape)
    for turned, points in ((index, grid), (index.T, grid.T)):
        diagonal = points[-1, -1] - points[0, 0]
        if max(np.ptp(points.real, axis=1).max(), np.ptp(points.imag, axis=0).max()) <= 1e-6 * abs(diagonal):
            return turned[:: 1 if diagonal.real > 0 else -1, :: 1 if diagonal.imag > 0 else -1]
    return index


def closed(grid: np.ndarray) -> np.ndarray:
    """The flat indices of a grid, with its first line repeated where it is a ring that lacks the last cell."""
    index = np.arange(grid.size).reshape(grid.shape)
    for _ in range(2):
        ring = grid.ravel()[index]
        if len(ring) >= 8:
            with np.errstate(all="ignore"):
                ratio = abs(ring[0] - ring[-1]) / np.maximum(abs(ring[1] - ring[0]), abs(ring[-1] - ring[-2]))
            if ((ratio > 0.2) & (ratio < 2)).all() and orientation(ring[[-2, -1, 0, 1]]):
                index = np.concatenate([index, index[:1]])
        index = index.T
    return index


def _cell_areas(grid: np.ndarray) -> np.ndarray:
    return cross(grid[1:, 1:] - grid[:-1, :-1], grid[:-1, 1:] - grid[1:, :-1]) / 2


def _rectilinear(points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    (x, i), (y, j) = levels(points.real), levels(points.imag)
    if min(x.size, y.size) < 2 or x.size * y.size > 10 * points.size:
        return None
    index = np.full((x.size, y.size), -1)
    index[i, j] = np.arange(points.size)
    in_a_cell = ~whole_cells(~np.pad(whole_cells(index >= 0), 1))
    if (index >= 0).sum() < points.size or in_a_cell.sum() < 0.995 * points.size:
        return None
    return x[:, None] + 1j * y, index


def levels(values: np.ndarray, tolerance: float = 1e-13) -> tuple[np.ndarray, np.ndarray]:
    """The values that differ by more than round-off, and which of them each one is."""
    distinct, which = np.unique(values, return_inverse=True)
    new = np.append(True, np.diff(distinct) > tolerance * abs(distinct).max())
    return distinct[new], (np.cumsum(new) - 1)[which]


def _row_by_row(points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    lengths = np.arange(3, points.size // 3 + 1)
    grids = [points.reshape(-1, length) for length in lengths[points.size % lengths == 0]]
    grids = [grid for grid in grids if orientation(grid[:3]) and orientation(grid)]
    if not grids:
        return None
    # The rows of a ring also wind into valid spirals; the true rows lie closest together.
    grid = min(grids, key=lambda grid: abs(np.diff(grid, axis=0)).mean())
    return grid.T, np.arange(points.size).reshape(grid.shape).T
