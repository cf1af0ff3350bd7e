"""Fourth-order interpolation on a structured grid in a volume, straight or curved, with holes.

A target takes the Lagrange polynomial through 4 × 4 × 4 points that all have values, so none lies beyond a body.
The coordinates are the same polynomial, inverted by Newton's method, which follows a curved wall among thin cells.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import cKDTree

from randres_hpc.flow.mean.interpolation.reach import NEGLIGIBLE, REACH, extrapolated_share
from randres_hpc.flow.mean.interpolation.seams import seam_of
from randres_hpc.flow.mean.interpolation.solids import CORNERS, SolidMesh, lattice_cells, solved, whole_cells

_CHUNK = 1 << 13
_NEWTON_STEPS = 10
_ROUND_OFF = 1e-13  # of the coordinates
_GHOSTS = 3  # layers that are repeated beyond a periodic seam
_STEPS = np.array(list(product((-1, 0, 1), repeat=3)))


@dataclass(frozen=True, eq=False)
class TricubicInterpolant:
    grid: np.ndarray  # [i, j, k, (x, y, z)]
    number: np.ndarray  # [i, j, k]: the place of each point's value in a field
    points: np.ndarray  # in the order of a field
    valid: np.ndarray  # which of those have values
    knots: tuple[np.ndarray, ...]  # the polynomials' three parameters, along the lines of the grid

    @classmethod
    def of(cls, grid: np.ndarray, knots: tuple[np.ndarray, ...] | None = None) -> "TricubicInterpolant":
        points = grid.reshape(-1, 3)
        number = np.arange(len(points), dtype=np.int32 if len(points) < 2**31 else int).reshape(grid.shape[:3])
        return cls(grid, number, points, np.ones(len(points), bool), knots or knots_of(grid))

    def where(self, valid: np.ndarray) -> "TricubicInterpolant":
        return replace(self, valid=valid)

    def periodic(self, periods: np.ndarray) -> "TricubicInterpolant":
        """Continued beyond its ends, where it closes in a ring or repeats after one of these periods [period, 3]."""
        grid, number, knots = self.grid, self.number, list(self.knots)
        for axis in range(3):
            lines = np.moveaxis(grid, axis, 0)
            seam = seam_of(lines, np.vstack([np.zeros(3), periods, -periods]))
            if seam and (seam[1] or not seam[0].any()):  # with both ends of a period, it has all that is needed
                period, gap = seam
                count = len(lines) - (gap == 0)
                turn, index = np.divmod(np.arange(-_GHOSTS, count + _GHOSTS + 1), count)
                grid = np.moveaxis(lines[index] + turn[:, None, None, None] * period, 0, axis)
                number, own = number.take(index, axis), knots[axis]
                knots[axis] = own[index] + turn * (np.ptp(own) + gap * (own[1] - own[0] + own[-1] - own[-2]) / 2)
        return self if grid is self.grid else replace(self, grid=grid, number=number, knots=tuple(knots))

    @cached_property
    def cells(self) -> np.ndarray:
        """[i, j, k]: which have values."""
        return whole_cells(self.valid[self.number])

    @cached_property
    def shares(self) -> np.ndarray:
        """Roughly the volume that each point stands for; zero if it is in no cell."""
        volumes = np.ones(self.number.shape)
        for axis in range(3):
            volumes *= np.sqrt(sum(np.gradient(self.grid[..., k], axis=axis) ** 2 for k in range(3)))
        is_used = ~whole_cells(~np.pad(self.cells, 1))
        return np.bincount(self.number[is_used], volumes[is_used] + 1e-300, len(self.points))

    def neighbours(self, points: np.ndarray) -> sparse.csr_matrix:
        """Of a grid that has not been made `periodic`."""
        shape = self.number.shape
        index = np.stack(np.unravel_index(points, shape), axis=-1)[:, None] + _STEPS
        beside = np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), shape, mode="clip")
        is_kept = ((index >= 0) & (index < shape)).all(axis=2) & self.valid[beside]
        starts = np.append(0, np.cumsum(is_kept.sum(axis=1)))
        return sparse.csr_matrix((np.ones(starts[-1], bool), beside[is_kept], starts), (len(points), len(self.points)))

    def locate(self, targets: np.ndarray) -> "_Located":
        """Positions count in indices: 2.5 is half way between the knots 2 and 3."""
        if self._axes is not None:
            position = np.column_stack([_index_of(line[:, k], targets[:, k]) for line, k in self._axes])
        else:
            cell, weights, excess = self._mesh.locate(targets)
            position = np.column_stack(np.unravel_index(cell, self.cells.shape)) + weights @ CORNERS
            for start in range(0, len(targets), _CHUNK):
                rows = slice(start, start + _CHUNK)
                position[rows], is_found = self._inverted(targets[rows], position[rows])
                excess[rows][is_found] = 0
        cell = self._nearest_cells(position)
        beyond = position - position.clip(cell, cell + 1)
        off, distance = np.flatnonzero(beyond.any(axis=1)), np.zeros(len(targets))
        total = abs(beyond).max(axis=1, initial=0)
        if self._axes is None:
            off, total = np.flatnonzero(total + excess), np.maximum(total, excess)
        nearest = self.combined(self.grid, cell[off], (position - beyond)[off], 2)
        distance[off] = np.linalg.norm(targets[off] - nearest, axis=1)
        return _Located(self, cell, position - beyond * (1 - extrapolated_share(total))[:, None], distance, total)

    def combined(
        self, values: np.ndarray, cell: np.ndarray, position: np.ndarray, most: int, slopes: bool = False
    ) -> np.ndarray:
        """The polynomials of up to `most` points a side about these cells, of the `grid` or of fields [point, k].

        With `slopes`, the result is [target, (value, and its derivatives by the three parameters), k].
        """
        result = np.empty((len(cell), 1 + 3 * slopes, values.shape[-1]))
        at = np.column_stack([_knot_at(knots, index) for knots, index in zip(self.knots, position.T, strict=True)])
        waiting = np.arange(len(cell))
        for size in range(most, 1, -1):
            sizes = np.minimum(size, self.number.shape)
            first, is_found = self._windows(cell[waiting], sizes)
            rows, first, waiting = waiting[is_found], first[is_found], waiting[~is_found]
            i, j, k = (first[:, axis, None] + np.arange(sizes[axis]) for axis in range(3))
            a, b, c = (_lagrange(self.knots[axis][index], at[rows, axis]) for axis, index in enumerate((i, j, k)))
            window = i[:, :, None, None], j[:, None, :, None], k[:, None, None, :]
            local = (values[window] if values is self.grid else values[self.number[window]]).reshape(
                rows.size, sizes.prod(), values.shape[-1]
            )
            orders = np.eye(4, 3, -1, dtype=int)[: result.shape[1]].T
            a, b, c = a[:, orders[0], :, None, None], b[:, orders[1], None, :, None], c[:, orders[2], None, None, :]
            result[rows] = (a * b * c).reshape(rows.size, result.shape[1], sizes.prod()) @ local
            if not waiting.size:
                break
        return result if slopes else result[:, 0]

    def _windows(self, cell: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each cell, the first point of the most central window round it that has all its values, if any has."""
        last = np.array(self.number.shape) - sizes
        first, is_found = (cell - (sizes - 2) // 2).clip(0, last), np.ones(len(cell), bool)
        if self._has_holes:
            is_found[:] = False
            shifts = sorted(product(*(range(size - 1) for size in sizes)), key=lambda s: abs(sizes / 2 - 1 - s).sum())
            for shift in shifts:
                rows = np.flatnonzero(~is_found)
                first[rows] = (cell[rows] - shift).clip(0, last)
                corners = np.moveaxis(first[rows, None] + CORNERS * sizes, -1, 0)
                is_found[rows] = self._missing[tuple(corners)] @ (-1) ** CORNERS.sum(axis=1) == 0
        return first, is_found

    @cached_property
    def _size(self) -> float:
        return float(abs(self.grid[::4, ::4, ::4]).max())

    @cached_property
    def _has_holes(self) -> bool:
        return not self.valid.all()

    @cached_property
    def _missing(self) -> np.ndarray:
        """The summed-volume table of the points without values."""
        return (
            np.pad(~self.valid[self.number], (1, 0)).cumsum(0, dtype=np.int32).cumsum(1, np.int32).cumsum(2, np.int32)
        )

    def _nearest_cells(self, position: np.ndarray) -> np.ndarray:
        """Of those with values."""
        cell = np.floor(position).clip(0, np.array(self.cells.shape) - 1).astype(int)
        if (off := np.flatnonzero(~self.cells[tuple(cell.T)])).size:
            near = self._rim.data[self._rim.query(position[off], k=list(range(1, min(8, self._rim.n) + 1)))[1]]
            gaps = (np.maximum(abs(position[off, None] - near) - 0.5, 0) ** 2).sum(axis=2)
            cell[off] = near[np.arange(off.size), gaps.argmin(axis=1)]
        return cell

    @cached_property
    def _rim(self) -> cKDTree:
        """The middles of the cells that have values and touch one that has none."""
        return cKDTree(np.argwhere(self.cells & ndimage.maximum_filter(~self.cells, 3)) + 0.5)

    @cached_property
    def _axes(self) -> list[tuple[np.ndarray, int]] | None:
        """If it is rectilinear: the line of points along each index, and the coordinate that varies on it."""
        lines = self.grid[:, 0, 0], self.grid[0, :, 0], self.grid[0, 0]
        axes = [(line, int(np.ptp(line, axis=0).argmax())) for line in lines]
        for axis, (line, k) in enumerate(axes):
            if abs(np.moveaxis(self.grid[..., k], axis, -1) - line[:, k]).max() > 1e-9 * abs(np.diff(line[:, k])).min():
                return None
        return axes

    @cached_property
    def _mesh(self) -> SolidMesh:
        return SolidMesh(
            self.grid.reshape(-1, 3), lattice_cells(np.arange(self.number.size).reshape(self.number.shape))
        )

    def _inverted(self, targets: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The positions in the curved grid. At a pole, or far outside, the straight-sided guess is all there is."""
        position, active, change = guess.copy(), np.arange(len(guess)), np.zeros(len(guess))
        for _ in range(_NEWTON_STEPS):
            here = position[active]
            mapped = self.combined(self.grid, self._nearest_cells(here), here, 4, slopes=True)
            miss = targets[active] - mapped[:, 0]
            step = np.nan_to_num(solved(mapped[:, 1:], miss), nan=1e30).clip(-1e30, 1e30)
            step[abs(miss).max(axis=1) <= _ROUND_OFF * self._size] = 0  # on a pole, the step would be any
            moved = [_index_of(k, _knot_at(k, at) + by) for k, at, by in zip(self.knots, here.T, step.T, strict=True)]
            change[active] = abs(np.column_stack(moved) - here).max(axis=1)
            position[active] = np.column_stack(moved).clip(-2 * REACH, np.array(self.cells.shape) + 2 * REACH)
            active = active[abs(position[active] - here).max(axis=1) > 1e-7]
            if not active.size:
                break
        is_found = change < 1e-2
        return np.where(is_found[:, None], position, guess), is_found


@dataclass(frozen=True)
class _Located:
    interpolant: TricubicInterpolant
    cell: np.ndarray
    position: np.ndarray
    distance: np.ndarray
    excess: np.ndarray

    @property
    def is_extrapolated(self) -> np.ndarray:
        return self.excess > NEGLIGIBLE

    def values(self, fields: np.ndarray, rows: np.ndarray, linear: bool) -> np.ndarray:
        result = np.empty((len(fields), rows.size))
        for start in range(0, rows.size, _CHUNK):
            batch = slice(start, start + _CHUNK)
            cell, position = self.cell[rows[batch]], self.position[rows[batch]]
            position = position.clip(cell, cell + 1) if linear else position
            result[:, batch] = self.interpolant.combined(fields.T, cell, position, 2 if linear else 4).T
        return result


def knots_of(grid: np.ndarray) -> tuple[np.ndarray, ...]:
    """A typical arc length along each index: the coordinate itself on a rectilinear grid."""
    knots = []
    for lines in (np.moveaxis(grid, axis, 0) for axis in range(3)):
        some = lines[:, :: 1 + lines.shape[1] // 32, :: 1 + lines.shape[2] // 32]
        lengths = np.linalg.norm(np.diff(some, axis=0), axis=-1).reshape(len(lines) - 1, -1)
        floor = np.maximum(1e-6 * lengths.mean(axis=1, keepdims=True), 1e-14 * lengths.max())
        knots.append(np.append(0, np.cumsum(np.exp(np.log(np.maximum(lengths, floor)).mean(axis=1)))))
    return tuple(knots)


def _index_of(knots: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The position in indices of values of a parameter, linear between its knots and beyond them."""
    sign = np.sign(knots[-1] - knots[0])
    cell = np.searchsorted(sign * knots[1:-1], sign * at, side="right")
    return cell + (at - knots[cell]) / (knots[cell + 1] - knots[cell])


def _knot_at(knots: np.ndarray, position: np.ndarray) -> np.ndarray:
    cell = np.floor(position).clip(0, len(knots) - 2).astype(int)
    return knots[cell] * (cell + 1 - position) + knots[cell + 1] * (position - cell)


def _lagrange(knots: np.ndarray, at: np.ndarray) -> np.ndarray:
    """[target, (value, slope), knot]: the Lagrange basis of each target's own knots."""
    basis = np.zeros((len(at), 2, knots.shape[1]))
    for own in range(knots.shape[1]):
        value, slope = np.ones(len(at)), np.zeros(len(at))
        for other in (other for other in range(knots.shape[1]) if other != own):
            span, lever = knots[:, own] - knots[:, other], at - knots[:, other]
            value, slope = value * (lever / span), (slope * lever + value) / span
        basis[:, 0, own], basis[:, 1, own] = value, slope
    return basis
