"""Number the nodes of a mesh in three dimensions by topology alone, so that any run of them is a compact part."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from randres_hpc.flow.mesh.connectivity import Cells
from randres_hpc.flow.planar import component_labels
from randres_hpc.formats.cells.kinds import edges_of, faces_of
from randres_hpc.formats.cells.matching import row_numbers
from randres_hpc.solvers.metis import bisection_parts

_SMALLEST_PART = 32  # corners
_MOST_LEVELS = 13
_STEPS = 1e9 * np.pi  # of a weight: irrational, so that none lies on the border between two


def shared_points(blocks: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[list[np.ndarray], int]:
    """Indices [cell, point] for each block, the same where cells share a point; and their count.

    A block is its cells' corners [cell, corner], and the weights [point, corner] of those corners in each point.
    Two points are the same if they give the same weights to the same corners.
    """
    steps = [np.round(weights * _STEPS).astype(np.int64) for _, weights in blocks]
    known = np.unique(np.concatenate(steps, axis=None))
    vertices = 1 + max(int(corners.max(initial=0)) for corners, _ in blocks)
    indices, count = [np.empty((len(corners), len(weights)), int) for corners, weights in blocks], 0
    for width in range(1, 5):
        chosen = [np.flatnonzero(np.count_nonzero(own, axis=1) == width) for own in steps]
        rows = []
        for (corners, _), own, points in zip(blocks, steps, chosen, strict=True):
            support = np.nonzero(own[points])[1].reshape(-1, width)
            labels = np.searchsorted(known, own[points[:, None], support]) * vertices + corners[:, support]
            rows.append(np.sort(labels.reshape(-1, width), axis=1))
        numbers = row_numbers(np.concatenate(rows))
        parts = np.split(numbers, np.cumsum([len(own) for own in rows], dtype=int))
        for index, points, own in zip(indices, chosen, parts, strict=False):
            index[:, points] = count + own.reshape(len(index), len(points))
        count += int(numbers.max(initial=-1)) + 1
    for index, own in zip(indices, steps, strict=True):
        inner = np.flatnonzero(np.count_nonzero(own, axis=1) > 4)
        index[:, inner] = count + np.arange(len(index) * len(inner)).reshape(len(index), len(inner))
        count += len(index) * len(inner)
    return indices, count


def periodic_points(
    blocks: dict[str, np.ndarray], weights: dict[str, np.ndarray], seams: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """`shared_points` of blocks by shape, and a node for each point: its periodic images have the same.

    `seams` [pair, 2, 4] are the corners of periodic faces, and their images.
    """
    on_faces = {
        len(face): own[~np.delete(own, face, axis=1).any(axis=1)][:, face]
        for shape, own in weights.items()
        for face in faces_of(shape)
    }
    counts = 4 - (seams[:, 0, 2] == seams[:, 0, 3])
    faces = [(seams[counts == count, end, :count], own) for count, own in on_faces.items() for end in (0, 1)]
    indices, count = shared_points([*((blocks[shape], weights[shape]) for shape in blocks), *faces])
    sources, images = (np.concatenate(indices[len(blocks) + end :: 2], axis=None) for end in (0, 1))
    return dict(zip(blocks, indices, strict=False)), component_labels(count, sources, images)


def partition_order(cells: Sequence[Cells], node: np.ndarray) -> np.ndarray:
    """`node` with new numbers: the corners in `_bisection_order`, each followed by the nodes that are nearest to it."""
    count, ends = int(node.max()) + 1, []
    is_corner = np.zeros(count, bool)
    for shape, points in cells:
        corners = node[points[:, shape.corner_nodes]]
        is_corner[corners] = True
        ends.append(corners[:, edges_of(shape.kind)].reshape(-1, 2))  # type: ignore[attr-defined]
    corner = np.cumsum(is_corner) - 1
    rank = _bisection_order(int(is_corner.sum()), corner[np.concatenate(ends)])[corner]
    owner = np.empty(count, int)
    for shape, points in cells:
        ranks = rank[node[points[:, shape.corner_nodes]]]
        for own, weights in zip(points.T, shape.corner_weights, strict=True):
            owner[node[own]] = ranks[:, weights > weights.max() - 1e-9].min(axis=1)
    return np.argsort(np.argsort(owner, kind="stable"))[node]


def _bisection_order(count: int, ends: np.ndarray) -> np.ndarray:
    """Each vertex's rank in a recursive bisection by METIS, of the graph with the edges `ends` [edge, 2].

    Of two halves, that nearer to the earlier parts comes first. So a run that ends inside a part is compact too.
    """
    graph = sparse.csr_matrix((np.ones(len(ends), bool), tuple(ends.T)), shape=(count, count))
    graph = sparse.triu(graph + graph.T, 1, format="csr")
    graph = (graph + graph.T).tocsr()
    levels = min(_MOST_LEVELS, max(0, (count // _SMALLEST_PART).bit_length() - 1))
    part = bisection_parts(graph, levels) if levels else np.zeros(count, int)
    first, second = graph.nonzero()
    is_cut = part[first] != part[second]
    first, second = first[is_cut], second[is_cut]

    def pull(position: np.ndarray) -> np.ndarray:
        """Of the later parts on each vertex, less that of the earlier. Whole numbers, so that sums are exact."""
        ahead = position[second] - position[first]
        return np.bincount(first, np.sign(ahead) * (1024 // abs(ahead).clip(min=1)), count)

    position = np.zeros(count, int)
    for level in range(levels):
        half = 2 * position + (part >> (levels - 1 - level) & 1)
        pulls = np.bincount(half, pull(position), 2 << level)
        position = half ^ (pulls[::2] > pulls[1::2])[position]
    return np.argsort(np.lexsort((pull(position), position)))
