"""A structured grid, and the same grid at another resolution."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from randres_hpc.flow.mesh.grids.spacing import check_size
from randres_hpc.flow.mesh.shapes import lobatto_points

PLAIN_SIDES = ("left", "right", "bottom", "top")
CORNER_ANGLE = np.radians(30)
Lines = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Grid:
    """Points [i, j, (x, y)], and which of the cells between them hold fluid.

    `lines` gives each grid line's position among those of the original grid, which all resolutions share.
    `breaks` are the positions that every resolution keeps, and across which nothing is assumed smooth.
    """

    points: np.ndarray
    fluid: np.ndarray
    sides: tuple[str, ...]  # the names of the boundaries at low i, high i, low j and high j
    lines: Lines
    breaks: Lines
    degree: int = 1

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        y: np.ndarray,
        fluid: np.ndarray | None = None,
        sides: tuple[str, ...] = PLAIN_SIDES,
        breaks: Lines | None = None,
    ) -> "Grid":
        """An original grid. It breaks at corners, at the edges of solids and at the ends of cuts."""
        points = np.stack([x, y], axis=-1).astype(float)
        fluid = np.ones((x.shape[0] - 1, x.shape[1] - 1), bool) if fluid is None else fluid
        twin = _first_at_same_place(points)
        found = _breaks(points, fluid, twin), _breaks(points.swapaxes(0, 1), fluid.T, twin.T)
        if breaks is not None:
            found = np.union1d(found[0], breaks[0]), np.union1d(found[1], breaks[1])
        return cls(points, fluid, sides, (np.arange(x.shape[0]), np.arange(x.shape[1])), found)

    @cached_property
    def twin(self) -> np.ndarray:
        """For each point, the flat index of the first one at the same place: a wake cut or a seam has two."""
        return _first_at_same_place(self.points)

    @property
    def joined(self) -> np.ndarray:
        return _repeated(self.twin)

    def resampled(self, refine: float, degree: int) -> "Grid":
        """About `refine` times the cells each way, as whole elements of `degree` on their Gauss–Lobatto points."""
        check_size(*(breaks[-1] * refine for breaks in self.breaks))
        along_i, along_j = (_element_lines(breaks, refine, degree) for breaks in self.breaks)
        cells = [np.floor((lines[1:] + lines[:-1]) / 2).astype(int) for lines in (along_i, along_j)]
        points = self.interpolated(self.points, self.lines, (along_i, along_j))
        return replace(self, points=points, fluid=self.fluid[np.ix_(*cells)], lines=(along_i, along_j), degree=degree)

    def interpolated(self, values: np.ndarray, source: Lines, target: Lines) -> np.ndarray:
        """Values [i, j, ...] of one resolution at the points of another, by splines between the breaks."""
        for old, new, breaks in zip(source, target, self.breaks, strict=True):
            result = np.empty((len(new), *values.shape[1:]))
            for start, stop in pairwise(breaks):
                known, wanted = (old >= start) & (old <= stop), (new >= start) & (new <= stop)
                result[wanted] = CubicSpline(old[known], values[known])(new[wanted])
            result[np.isin(new, old)] = values[np.isin(old, new)]  # exactly, so that an axis stays at y = 0
            values = result.swapaxes(0, 1)
        return np.ascontiguousarray(values)


def _element_lines(breaks: np.ndarray, refine: float, degree: int) -> np.ndarray:
    inner = (lobatto_points(degree)[:-1] + 1) / 2
    pieces = []
    for start, stop in pairwise(breaks):
        count = max(1, round((stop - start) * refine / degree))
        pieces.append(start + (np.arange(count)[:, None] + inner).ravel() * ((stop - start) / count))
    return np.concatenate([*pieces, breaks[-1:]])


def _first_at_same_place(points: np.ndarray) -> np.ndarray:
    index = np.arange(points.size // 2).reshape(points.shape[:2])
    rim = np.unique(np.concatenate([index[0], index[-1], index[:, 0], index[:, -1]]))
    steps = [np.linalg.norm(np.diff(points, axis=axis), axis=-1) for axis in (0, 1)]
    shortest = min(step[step > 0].min(initial=np.inf) for step in steps)
    pairs = cKDTree(points.reshape(-1, 2)[rim]).query_pairs(0.05 * shortest, output_type="ndarray")
    _, group = connected_components(coo_matrix((np.ones(len(pairs)), pairs.T), (len(rim), len(rim))), directed=False)
    index.ravel()[rim] = rim[np.unique(group, return_index=True)[1]][group]
    return index


def _repeated(twin: np.ndarray) -> np.ndarray:
    return np.bincount(twin.ravel())[twin] > 1


def _breaks(points: np.ndarray, fluid: np.ndarray, twin: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    steps = np.diff(points[:, [0, -1]] @ [1, 1j], axis=0)
    corner = (abs(np.angle(steps[1:] * steps[:-1].conj())) > CORNER_ANGLE).any(axis=1)
    joined = _repeated(twin)
    cut = (joined[1:] & joined[:-1])[:, [0, -1]]
    changes = (fluid[1:] != fluid[:-1]).any(axis=1) | (cut[1:] != cut[:-1]).any(axis=1)
    rim = twin[:, [0, -1]]
    # The two banks of a cut must break at the same places, or they would part at another resolution.
    return np.flatnonzero(np.isin(rim, rim[np.concatenate([[True], corner | changes, [True]])]).any(axis=1))
