"""The `Geometry` of a structured grid: each block of degree × degree cells is one quadrilateral element."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from randres_hpc.errors import InputError
from randres_hpc.flow.elements.shapes import quadrilateral
from randres_hpc.flow.mesh.connectivity import Cells, Faces, Mesh, Resolution
from randres_hpc.flow.mesh.grid import Grid
from randres_hpc.flow.mesh.tolerances import is_negligible

_SIDES = ((0, -1), (0, 1), (1, -1), (1, 1))  # those of a quadrilateral: the axis that is fixed, and at which end
# Of the cells each way. The first costs about a quarter of the run; the second is for a flow that it cannot hold.
_COARSER = (0.55, 0.75)


@dataclass(frozen=True, eq=False)
class StructuredGeometry:
    """Nodes are numbered along j, then i, so that a run of them is a strip of the grid."""

    grid: Grid
    periodic: tuple[bool, bool] = (False, False)
    axisymmetric: bool = False

    def mesh(self, resolution: Resolution) -> Mesh:
        for axis in np.flatnonzero(self.periodic):
            _check_periodic(np.moveaxis(self.grid.points, axis, 0), axis)
        grid = (self.grid.on_axis() if self.axisymmetric else self.grid).resampled(*resolution)
        step = resolution.degree
        fluid = grid.fluid[::step, ::step]
        if not fluid.any():
            raise InputError("the grid has no cell with fluid in it")
        index = np.arange(grid.representative.size).reshape(grid.representative.shape)
        windows = sliding_window_view(index, (step + 1, step + 1))[::step, ::step]
        cells = Cells(quadrilateral(step), windows[fluid].reshape(-1, (step + 1) ** 2))
        faces = self._faces(grid, fluid, cells)
        mesh = Mesh(grid.points, self._numbered(grid, cells), [cells], faces, self.axisymmetric, grid)
        if "right" not in grid.sides:  # a closed outer boundary: the flow leaves by its downstream quarter
            is_downstream = mesh.on(faces).normal[:, :, 0].mean(axis=1) > np.sqrt(0.5)
            faces.name[(faces.name == "outer") & is_downstream] = "right"
        return mesh

    def coarser(self, resolution: Resolution) -> Resolution:
        return resolution._replace(refine=resolution.refine / 2)

    def second_grid_factors(self, resolution: Resolution) -> Sequence[float]:
        return _COARSER

    def _numbered(self, grid: Grid, cells: Cells) -> np.ndarray:
        representative = grid.representative.copy()
        for axis in np.flatnonzero(self.periodic):
            np.moveaxis(representative, axis, 0)[-1] = np.moveaxis(representative, axis, 0)[0]
        first_points = np.unique(representative.ravel()[cells.points])
        number = np.full(representative.size, -1)
        number[first_points] = np.arange(len(first_points))
        return number[representative]

    def _faces(self, grid: Grid, fluid: np.ndarray, cells: Cells) -> Faces:
        number = np.cumsum(fluid).reshape(fluid.shape) - 1
        parts = []
        for side, (axis, end) in enumerate(_SIDES):
            boundary = np.zeros_like(fluid)
            np.moveaxis(boundary, axis, 0)[0 if end < 0 else -1] = not self.periodic[axis]
            against_solid = ~np.roll(fluid, -end, axis) & ~boundary
            for name, where in ((grid.sides[side], boundary), ("body", against_solid)):
                element = number[where & fluid]
                parts.append((element, np.full(len(element), side), np.full(len(element), name, "U6")))
        faces = Faces(*(np.concatenate(part) for part in zip(*parts, strict=True)))
        along = cells.points[faces.element[:, None], cells.shape.sides[faces.side]]
        return faces[~grid.is_repeated.ravel()[along].all(axis=1)]


def _check_periodic(points: np.ndarray, axis: int) -> None:
    first, second, last = points[[0, 1, -1]] @ [1, 1j]
    offsets = last - first - np.mean(last - first)
    chords = np.diff(first)
    heights = np.maximum(abs(chords), abs(second - first)[1:])
    magnitude = abs(np.append(first, last)).max()
    if not is_negligible(np.array([offsets[:-1], offsets[1:]]), chords, heights, magnitude).all():
        sides = ("left and boundary.right", "bottom and boundary.top")[axis]
        raise InputError(f"boundary.{sides} are periodic, but one side of the grid is not a shifted copy of the other")
