"""Nearest neighbours among points that are spread over the ranks."""

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.parallel.linalg.rows import gathered, large_messages
from randres_hpc.parallel.runtime.libraries import MPI

_SAMPLED = 64  # of each rank's points: they bound the distance to a place's neighbours


def near(
    comm: MPI.Comm, places: np.ndarray, points: np.ndarray, values: np.ndarray, count: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Some of all ranks' `points` [point, axis] with their `values`: among them, the `count` nearest to each place.

    Collective. A rank answers one other at a time, and is asked only about places within reach of its own points.
    """
    if comm.size == 1:
        return points, values
    sample = gathered(comm, points[:: max(1, len(points) // _SAMPLED)])
    if not len(sample):
        return points, values
    reach = cKDTree(sample).query(places, [count])[0][:, 0]
    boxes = comm.allgather((points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)))
    channel, tree, found = large_messages(comm), cKDTree(points), []
    for step in range(comm.size):
        asked, asking = (comm.rank + step) % comm.size, (comm.rank - step) % comm.size
        low, high = boxes[asked]
        is_asked = np.linalg.norm(np.maximum(low - places, places - high).clip(min=0), axis=1) <= reach * (1 + 1e-9)
        question = places[is_asked], reach[is_asked]
        at, within = channel.sendrecv(question, dest=asked, source=asking) if step else question
        distances, nearest = tree.query(at, range(1, count + 1))
        chosen = np.unique(nearest[(distances <= within[:, None] * (1 + 1e-9)) & np.isfinite(distances)])
        answer = points[chosen], values[chosen], distances[:, -1]
        *piece, farthest = channel.sendrecv(answer, dest=asking, source=asked) if step else answer
        reach[is_asked] = np.minimum(reach[is_asked], farthest)
        found.append(piece)
    return np.concatenate([own for own, _ in found]), np.concatenate([own for _, own in found])
