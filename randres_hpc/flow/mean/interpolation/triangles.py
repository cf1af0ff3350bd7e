"""Triangulations of the data: how they are made, which triangle holds a point, and where they end."""

from functools import cache
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, QhullError, cKDTree

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.interpolation.boxes import BoxTree
from randres_hpc.flow.mean.interpolation.stencils import Neighbours
from randres_hpc.flow.planar import as_pairs, cross

# A side this many times longer than the spacing at both of its ends crosses a body or a gap.
_GAP = 6.0


def areas(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Positive for anticlockwise triangles."""
    first = points[triangles[:, 0]]
    return cross(points[triangles[:, 1]] - first, points[triangles[:, 2]] - first) / 2


def anticlockwise(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The triangles that have an area, all turned the same way."""
    area = areas(points, triangles)
    return np.where(area[:, None] > 0, triangles, triangles[:, ::-1])[area != 0]


def sides(triangles: np.ndarray, size: int) -> sparse.csr_matrix:
    """True at (a, b) where a triangle's side runs from node a to node b."""
    ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    return sparse.csr_matrix((np.ones(triangles.size, bool), ends), shape=(size, size))


def neighbours(triangles: np.ndarray, size: int) -> sparse.csr_matrix:
    directed = sides(triangles, size)
    return directed + directed.T


def neighbours_in(triangles: np.ndarray, size: int) -> Neighbours:
    """As `neighbours`, for the nodes that are asked for, and made only when some are."""
    adjacent = cache(lambda: neighbours(triangles, size))
    return lambda nodes: adjacent()[nodes]


def boundary_sides(triangles: np.ndarray, size: int) -> sparse.csr_matrix:
    """The sides of anticlockwise triangles that have no triangle beyond them."""
    directed = sides(triangles, size)
    return directed > directed.T


def assembled(local: np.ndarray, cells: np.ndarray, size: int) -> sparse.csr_matrix:
    """The sum of the element matrices `local` [cell, node, node] over the nodes `cells` [cell, node]."""
    where = np.repeat(cells, cells.shape[1], axis=1).ravel(), np.tile(cells, cells.shape[1]).ravel()
    return sparse.csr_matrix((local.ravel(), where), shape=(size, size))


def locate(points: np.ndarray, triangles: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangle of each target (-1 if none; the smallest if several) and its barycentric weights."""
    places = as_pairs(points)[triangles.T]
    tree = BoxTree(places.sum(axis=0), places.min(axis=0), places.max(axis=0))
    found, weights = np.full(targets.size, -1), np.zeros((targets.size, 3))
    for target, candidate in tree.candidates(as_pairs(targets)):
        corners = points[triangles[candidate]] - targets[target, None]
        parts = cross(np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1))
        area = parts.sum(axis=1)
        hits = np.flatnonzero((parts.min(axis=1) >= -1e-10 * area) & (area > 0))
        hits = hits[np.argsort(area[hits], kind="stable")]
        hits = hits[np.unique(target[hits], return_index=True)[1]]
        found[target[hits]], weights[target[hits]] = candidate[hits], parts[hits] / area[hits, None]
    return found, weights


def locate_or_nearest(points: np.ndarray, triangles: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `locate`, but a target outside the mesh gets the nearest point of its boundary."""
    found, weights = locate(points, triangles, targets)
    if (off := found < 0).any():
        found[off], weights[off], _ = Boundary(points, triangles).nearest(targets[off])
    return found, weights


class Boundary:
    """The sides at which a mesh ends, with the mesh on their left, and how deep the cells along them are."""

    def __init__(self, points: np.ndarray, triangles: np.ndarray) -> None:
        boundary = boundary_sides(triangles, points.size)
        touching = np.flatnonzero((np.diff(boundary.indptr) > 0)[triangles].any(axis=1))
        corners = triangles[touching]
        following = np.roll(corners, -1, axis=1)
        row, self.side = np.nonzero(np.asarray(boundary[corners.ravel(), following.ravel()]).reshape(-1, 3))
        self.owner, self.first, self.last = touching[row], corners[row, self.side], following[row, self.side]
        self.start, self.along = points[self.first], points[self.last] - points[self.first]

        # Over the neighbours of both ends, for the side's own triangle may be a sliver.
        adjacent = neighbours(corners, points.size)
        side, node = (adjacent[self.first] + adjacent[self.last]).nonzero()
        self.depth = np.zeros(row.size)
        heights = cross(self.along[side], points[node] - self.start[side]) / abs(self.along[side])
        np.maximum.at(self.depth, side, heights)

    def nearest(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The point nearest to each target, as triangle and weights, and the greatest depth thereabouts."""
        samples = np.array([0.05, 0.35, 0.65, 0.95])
        tree = cKDTree(as_pairs((self.start[:, None] + self.along[:, None] * samples).ravel()))
        near = tree.query(as_pairs(targets), k=12)[1] // samples.size
        relative = targets[:, None] - self.start[near]
        fractions = np.clip((relative / self.along[near]).real, 0, 1)
        rows, best = np.arange(targets.size), abs(relative - fractions * self.along[near]).argmin(axis=1)
        chosen, fraction = near[rows, best], fractions[rows, best]
        weights = np.zeros((targets.size, 3))
        weights[rows, self.side[chosen]], weights[rows, (self.side[chosen] + 1) % 3] = 1 - fraction, fraction
        return self.owner[chosen], weights, self.depth[near].max(axis=1)


def from_points(points: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """The Delaunay triangulation of scattered points, without the triangles that bridge a body."""
    try:
        # Centred where the points are dense, since Qhull's resolution is relative to the largest coordinate.
        centred = as_pairs(points) - np.median(as_pairs(points), axis=0)
        triangles = anticlockwise(points, Delaunay(centred).simplices)
    except (QhullError, ValueError):
        raise InputError("its points do not span an area: check mean.x and mean.y") from None
    return triangles[in_fluid(as_pairs(points), triangles, speed)]


def in_fluid(points: np.ndarray, simplices: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """Which simplices of scattered points [point, axis] neither lie between walls nor bridge a gap."""
    edges = [simplices[:, pair] for pair in combinations(range(simplices.shape[1]), 2)]
    ends = np.concatenate(edges).T
    adjacent = sparse.csr_matrix((np.ones(ends.shape[1], bool), tuple(ends)), shape=(len(points),) * 2)
    adjacent += adjacent.T
    wall = (speed <= 1e-12) & (adjacent @ (speed > 1e-12))
    is_kept = ~wall[simplices].all(axis=1)

    row, column = adjacent.nonzero()
    longest = np.zeros(len(points))
    used = np.flatnonzero(np.diff(adjacent.indptr))
    longest[used] = np.maximum.reduceat(np.linalg.norm(points[row] - points[column], axis=1), adjacent.indptr[used])
    spacing = longest.copy()
    spacing[used] = np.minimum(longest[used], np.minimum.reduceat(longest[column], adjacent.indptr[used]))
    for edge in edges:
        is_kept &= np.linalg.norm(points[edge[:, 0]] - points[edge[:, 1]], axis=1) <= _GAP * spacing[edge].max(axis=1)
    return is_kept


def from_polygons(points: np.ndarray, cells: list[np.ndarray]) -> np.ndarray:
    fans = [block[:, [0, k, k + 1]] for block in cells for k in range(1, block.shape[1] - 1)]
    return anticlockwise(points, np.concatenate(fans))


def between_centres(points: np.ndarray, cells: list[np.ndarray], centres: np.ndarray) -> np.ndarray:
    """The dual mesh: round each inner node, a fan over the centres of its cells. It ends where the cells do."""
    nodes, following, owners, count = [], [], [], 0
    for block in cells:
        corners = points[block] - points[block[:, :1]]
        clockwise = cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1, keepdims=True) < 0
        turned = np.where(clockwise, block[:, ::-1], block)
        nodes.append(turned.ravel())
        following.append(np.roll(turned, -1, axis=1).ravel())
        owners.append(np.repeat(count + np.arange(len(block)), block.shape[1]))
        count += len(block)
    node, after, owner = (np.concatenate(parts).astype(np.int64) for parts in (nodes, following, owners))
    on_boundary = np.zeros(points.size, bool)
    on_boundary[node[~np.isin(node * points.size + after, after * points.size + node)]] = True
    inner = ~on_boundary[node] & (node != after)
    node, after, owner = node[inner], after[inner], owner[inner]
    order = np.lexsort((np.angle(points[after] - points[node]), node))
    node, owner = node[order], owner[order]
    first = np.searchsorted(node, node)
    last = np.flatnonzero(np.arange(node.size) - first >= 2)
    return anticlockwise(centres, np.stack([owner[first[last]], owner[last - 1], owner[last]], axis=1))
