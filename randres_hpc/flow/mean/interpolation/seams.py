"""Periodic seams of data in a volume. A period is a vector [3] along a coordinate axis, or zero for a ring."""

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.flow.mesh.tolerances import ROUNDING

NO_PERIODS = np.zeros((0, 3))


def seam_of(lines: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The period after which the layers `lines` repeat, and the seam's gap in cells: zero if both ends are there."""
    if len(lines) < 4:
        return None
    first, last = lines[1] - lines[0], lines[-1] - lines[-2]
    step = (np.linalg.norm(first) + np.linalg.norm(last)) / 2
    for period in periods:
        across = lines[0] + period - lines[-1]
        gap = float(np.linalg.norm(across) / step)
        if gap < 1e-3:
            return period, 0.0
        if 0.2 < gap < 2 and np.linalg.norm(across - gap * (first + last) / 2) < 0.4 * gap * step:
            return period, gap
    return None


def opposite_nodes(nodes: np.ndarray, period: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """If the nodes span the period: those at its end that have a copy at its start, and those copies."""
    along, tolerance = nodes @ period / np.linalg.norm(period), ROUNDING * abs(nodes).max()
    first, last = (np.flatnonzero(abs(along - end) <= tolerance) for end in (along.min(), along.max()))
    gaps, nearest = cKDTree(nodes[first] + period).query(nodes[last], distance_upper_bound=tolerance)
    return last[np.isfinite(gaps)], first[nearest[np.isfinite(gaps)]]


def nearest_images(offsets: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The offsets [..., 3], each made as short as whole periods can make it."""
    for period in periods:
        offsets = offsets - np.rint(offsets @ period / (period @ period))[..., None] * period
    return offsets
