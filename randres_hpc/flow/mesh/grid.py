"""A single-block structured grid, and its resampling by cubic splines in the indices (i, j)."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from randres_hpc.errors import InputError
from randres_hpc.flow.elements.shapes import lobatto_points
from randres_hpc.flow.mesh.settings import check_size
from randres_hpc.flow.mesh.tolerances import COLLAPSED, is_on_axis, tolerance
from randres_hpc.flow.planar import component_labels, whole_cells, within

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
        representative = _representatives(points)
        found = _breaks(points, fluid, representative), _breaks(points.swapaxes(0, 1), fluid.T, representative.T)
        if breaks is not None:
            found = np.union1d(found[0], breaks[0]), np.union1d(found[1], breaks[1])
        return cls(points, fluid, sides, (np.arange(x.shape[0]), np.arange(x.shape[1])), found)

    @cached_property
    def representative(self) -> np.ndarray:
        """For each point, the flat index of the first one at the same place: a wake cut or a seam has two."""
        return _representatives(self.points)

    @property
    def is_repeated(self) -> np.ndarray:
        return _repeated(self.representative)

    def on_axis(self) -> "Grid":
        """An original grid with y = 0 exactly where rounding has left it otherwise. It breaks where an axis ends."""
        boundary, cell = _boundary_points(self.points)
        points = self.points.copy()
        points.reshape(-1, 2)[boundary[is_on_axis(points.reshape(-1, 2)[boundary] @ [1, 1j], cell)], 1] = 0
        breaks = []
        for y, former in zip((points[..., 1], points[..., 1].T), self.breaks, strict=True):
            is_axis = (y[1:, [0, -1]] == 0) & (y[:-1, [0, -1]] == 0)
            breaks.append(np.union1d(former, 1 + np.flatnonzero((is_axis[1:] != is_axis[:-1]).any(axis=1))))
        return replace(self, points=points, breaks=(breaks[0], breaks[1]))

    def resampled(self, refine: float, degree: int, added: int = 0) -> "Grid":
        """About `refine` times the cells each way, as whole elements of `degree` on their Gauss–Lobatto points."""
        check_size(*(breaks[-1] * refine for breaks in self.breaks))
        along_i, along_j = (_element_lines(breaks, refine, degree, added) for breaks in self.breaks)
        cells = [np.floor((lines[1:] + lines[:-1]) / 2).astype(int) for lines in (along_i, along_j)]
        is_unchanged = all(map(np.array_equal, self.lines, (along_i, along_j)))
        # Finer cells have a finer tolerance, so the two sides of a cut are made equal first.
        points = self.points if is_unchanged else self.points.reshape(-1, 2)[self.representative]
        points = self.interpolated(points, self.lines, (along_i, along_j))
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


def given_grid(x: np.ndarray, y: np.ndarray, solid: np.ndarray, label: str, reach_axis: bool) -> Grid:
    """A user's grid, whose cells are solid if a corner is. `reach_axis` closes a gap to y = 0 of under a cell."""
    if not np.isfinite([x, y]).all():
        raise InputError(f"{label}: some coordinates are not finite; blank a solid by a mask or by NaN in the flow")
    arrays = _upright(np.array([x, y, solid], float))
    if reach_axis:
        nearest, second = arrays[1, :, 0], arrays[1, :, 1]
        touching = abs(nearest) < tolerance(second, 0)
        if (nearest > 0).all() and (nearest <= 0.51 * second).all() and not touching.any():
            arrays = np.concatenate([arrays[:, :, :1] * np.array([1, 0, 1])[:, None, None], arrays], axis=2)
        else:
            nearest[touching] = 0
    x, y, solid = arrays
    return Grid.of(x, y, whole_cells(solid == 0))


def _upright(arrays: np.ndarray) -> np.ndarray:
    """If every grid line runs along x or along y, turn the indices so that i follows x and j follows y."""
    for turned in (arrays, arrays.swapaxes(1, 2)):
        along_x, along_y = np.sign(np.diff(turned[0], axis=0)), np.sign(np.diff(turned[1], axis=1))
        aligned = np.ptp(turned[0], axis=0).mean() * np.ptp(turned[1], axis=1).mean()
        crossed = np.ptp(turned[0], axis=1).mean() * np.ptp(turned[1], axis=0).mean()
        if abs(along_x.mean()) == abs(along_y.mean()) == 1 and aligned > 4 * crossed:
            return turned[:, :: int(along_x[0, 0]), :: int(along_y[0, 0])]
    return arrays


def _element_lines(breaks: np.ndarray, refine: float, degree: int, added: int) -> np.ndarray:
    inner = (lobatto_points(degree)[:-1] + 1) / 2
    intervals = []
    for start, stop in pairwise(breaks):
        count = max(1, round((stop - start) * refine / (degree - added)))
        intervals.append(start + (np.arange(count)[:, None] + inner).ravel() * ((stop - start) / count))
    return np.concatenate([*intervals, breaks[-1:]])


def _boundary_points(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the outermost points, and the distance from each to its nearest neighbour."""
    positions = points @ [1, 1j]
    is_boundary = np.ones(positions.shape, bool)
    is_boundary[1:-1, 1:-1] = False
    i, j = np.nonzero(is_boundary)
    padded = np.pad(positions, 1, "edge")
    steps = abs(padded[[i, i + 2, i + 1, i + 1], [j + 1, j + 1, j, j + 2]] - positions[i, j])
    longest = steps.max(axis=0)
    return np.flatnonzero(is_boundary), np.where(steps > COLLAPSED * longest, steps, longest).min(axis=0)


def _representatives(points: np.ndarray) -> np.ndarray:
    boundary, cell = _boundary_points(points)
    outline = points.reshape(-1, 2)[boundary] @ [1, 1j]
    positions, first, distinct = np.unique(outline, return_index=True, return_inverse=True)
    allowed = tolerance(cell[first], abs(positions))
    one, other = within(positions, allowed, positions)
    is_mutual = abs(positions[one] - positions[other]) <= allowed[other]
    group = component_labels(len(positions), one[is_mutual], other[is_mutual])[distinct]
    index = np.arange(points.size // 2).reshape(points.shape[:2])
    index.ravel()[boundary] = boundary[np.unique(group, return_index=True)[1]][group]
    return index


def _repeated(representative: np.ndarray) -> np.ndarray:
    return np.bincount(representative.ravel())[representative] > 1


def _breaks(points: np.ndarray, fluid: np.ndarray, representative: np.ndarray) -> np.ndarray:
    """The indices i at which the boundary has a corner, a solid begins or ends, or a cut does."""
    steps = np.diff(points[:, [0, -1]] @ [1, 1j], axis=0)
    corner = (abs(np.angle(steps[1:] * steps[:-1].conj())) > CORNER_ANGLE).any(axis=1)
    is_repeated = _repeated(representative)
    cut = (is_repeated[1:] & is_repeated[:-1])[:, [0, -1]]
    changes = (fluid[1:] != fluid[:-1]).any(axis=1) | (cut[1:] != cut[:-1]).any(axis=1)
    boundary = representative[:, [0, -1]]
    # The two sides of a cut must break at the same places, or they would part at another resolution.
    return np.flatnonzero(np.isin(boundary, boundary[np.concatenate([[True], corner | changes, [True]])]).any(axis=1))
