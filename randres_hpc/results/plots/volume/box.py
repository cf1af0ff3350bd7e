"""The box around a scene, with its scales."""

from itertools import compress
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.collections import LineCollection

from randres_hpc.results.plots import style

_TICKS_PER_WIDTH = 7
_APART = 0.055  # of the picture: nearer labels would touch, where two scales meet


def draw_box(axes: Any, box: np.ndarray, corners: np.ndarray) -> None:
    """The edges of its far faces, and a scale along an outer edge for each axis. `corners` are projected."""
    nearest = corners[:, 2].argmax()
    edges = [[(first, first + bit) for first in range(8) if not first & bit] for bit in (4, 2, 1)]
    behind = [corners[list(edge), :2] for own in edges for edge in own if nearest not in edge]
    axes.add_collection(LineCollection(behind, colors="0.7", linewidths=0.5, zorder=1, clip_on=False))
    low, high = corners[:, :2].min(axis=0), corners[:, :2].max(axis=0)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=1, xticks=[], yticks=[], frame_on=False)
    taken: list[np.ndarray] = []
    for axis, own in enumerate(edges):
        ends = corners[np.array(own), :2]
        along = ends[0, 1] - ends[0, 0]
        if (length := np.linalg.norm(along) / (high - low).max()) > 0.02:
            outward = np.array([along[1], -along[0]]) / np.linalg.norm(along)
            outward *= -np.sign(outward @ [1e-3, 1])  # downwards, or else to the left
            edge = ends[(ends[:, 0] @ outward).argmax()]
            ticks = _ticks(edge, box[axis], int(_TICKS_PER_WIDTH * length))
            labels = [place / (high - low).max() + _APART * outward for _, place in ticks]
            is_free = [all(np.linalg.norm(label - other) > _APART for other in taken) for label in labels]
            ticks, taken = list(compress(ticks, is_free)), taken + list(compress(labels, is_free))
            _draw_scale(axes, edge, outward, "xyz"[axis], ticks)


def _ticks(edge: np.ndarray, span: np.ndarray, count: int) -> list[tuple[float, np.ndarray]]:
    """About `count` round values, but at least one, each with its place on the edge."""
    values = ticker.MaxNLocator(max(count, 2), steps=[1, 2, 5, 10], min_n_ticks=2).tick_values(*span)
    shares = (values - span[0]) / np.ptp(span)
    inside = np.flatnonzero(abs(shares - 0.5) < 0.5 + 1e-9) if count else [abs(shares - 0.5).argmin()]
    return [(round(values[tick], 12) + 0.0, edge[0] + shares[tick] * (edge[1] - edge[0])) for tick in inside]


def _draw_scale(
    axes: Any, edge: np.ndarray, outward: np.ndarray, label: str, ticks: list[tuple[float, np.ndarray]]
) -> None:
    axes.plot(*edge.T, color="black", linewidth=0.6, zorder=3, clip_on=False)
    look = {"textcoords": "offset points", "ha": "center", "va": "center", "annotation_clip": False}
    tick = {"marker": [(0, 0), tuple(outward)], "markersize": 6, "markeredgewidth": 0.6, "clip_on": False}
    reach = 0.0
    for value, place in ticks:
        half = float(abs(outward) @ [2.4 * len(f"{value:g}"), 4])  # of the text, in points
        axes.plot(*place, color="black", zorder=3, **tick)
        axes.annotate(style.number(value), place, outward * (5 + half), fontsize=8, **look)
        reach = max(reach, 5 + 2 * half)
    axes.annotate(f"${label}$", edge.mean(axis=0), outward * (reach + 6), **look)
