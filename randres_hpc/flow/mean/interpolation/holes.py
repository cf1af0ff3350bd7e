"""Find small holes, such as the rejected vectors of a PIV field, and fill them by minimum curvature (Briggs 1974)."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from randres_hpc.flow.mean.interpolation.stencils import Neighbours
from randres_hpc.flow.mean.interpolation.triangles import areas, assembled, boundary_sides, neighbours

# More zero vectors than this in one cluster are a body.
_LONE = 25


def lone_zeros(points: np.ndarray, around: Neighbours, velocity: np.ndarray) -> np.ndarray:
    """The nodes of small clusters of zero vectors, past both sides of which the fluid moves one way.

    `points` are [point, axis].
    """
    speed = np.linalg.norm(velocity, axis=0)
    peak = np.nanmax(speed, initial=0)
    nodes = np.flatnonzero(speed <= 1e-12 * peak)
    moving = speed > 1e-12 * peak
    if not nodes.size:
        return nodes
    adjacent = around(nodes)
    count, cluster = connected_components(adjacent[:, nodes], directed=False)
    row, beside = adjacent.nonzero()
    owner, beside = cluster[row[moving[beside]]], beside[moving[beside]]
    if not beside.size:
        return beside
    # The mean vector, since it vanishes round a stagnation point or in the eye of a vortex.
    passing = np.linalg.norm([np.bincount(owner, part[beside], count) for part in velocity], axis=0)
    swept = passing > 0.1 * peak * np.bincount(owner, minlength=count)
    between, each = np.zeros(count, bool), np.arange(count)
    for along in points.T:
        below = ndimage.minimum(along[beside], owner, each) < ndimage.minimum(along[nodes], cluster, each)
        between |= below & (ndimage.maximum(along[beside], owner, each) > ndimage.maximum(along[nodes], cluster, each))
    return nodes[(swept & between & (np.bincount(cluster) <= _LONE))[cluster]]


class SmallHoles:
    """The enclosed clusters of at most `limit` missing nodes. The larger ones are bodies, and stay."""

    def __init__(self, points: np.ndarray, triangles: np.ndarray, missing: np.ndarray, limit: int) -> None:
        self.nodes = np.zeros(0, int)
        if not (limit and missing.any()):
            return
        on_boundary = np.diff(boundary_sides(triangles, points.size).indptr) > 0
        adjacent = neighbours(triangles, points.size)
        nodes = np.flatnonzero(missing & (np.diff(adjacent.indptr) > 0))
        hole = connected_components(adjacent[nodes][:, nodes], directed=False)[1]
        self.nodes = nodes[((np.bincount(hole) <= limit) & (np.bincount(hole, on_boundary[nodes]) == 0))[hole]]
        if not self.nodes.size:
            return
        filled = np.zeros(points.size, bool)
        filled[self.nodes] = True
        rows = (adjacent @ filled) & ~on_boundary & ~(adjacent @ (missing & ~filled)) | filled
        self.curvature = _laplacian(points, triangles[rows[triangles].any(axis=1)], np.flatnonzero(rows))

    def fill(self, fields: np.ndarray) -> np.ndarray:
        """The fields (k, nodes), with the values in the holes that minimize ∫ (∇²q)²."""
        if not self.nodes.size:
            return fields
        known = np.nan_to_num(fields)
        known[:, self.nodes] = 0
        unknown = self.curvature[:, self.nodes]
        smooth = splu((unknown.T @ unknown).tocsc()).solve(-(unknown.T @ (self.curvature @ known.T))).T
        result = fields.copy()
        result[:, self.nodes] = np.where(np.isnan(fields[:, self.nodes]), smooth, fields[:, self.nodes])
        return result


def _laplacian(points: np.ndarray, triangles: np.ndarray, rows: np.ndarray) -> sparse.csr_matrix:
    """Rows of the linear finite-element Laplacian, scaled so that their squares add up to an integral."""
    area = areas(points, triangles)
    opposite = points[np.roll(triangles, -1, axis=1)] - points[np.roll(triangles, -2, axis=1)]
    local = (opposite[:, :, None] * opposite[:, None, :].conj()).real / (4 * area[:, None, None])
    mass = np.bincount(triangles.ravel(), np.repeat(area, 3), points.size)
    return sparse.diags(mass[rows] ** -0.5) @ assembled(local, triangles, points.size)[rows]
