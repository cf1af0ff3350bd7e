"""One zone made ready for interpolation: triangulated, with its small holes filled and its large ones cut out."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from randres_hpc.flow.mean.interpolation.bicubic import BicubicInterpolant, grid_triangles
from randres_hpc.flow.mean.interpolation.cubic_triangles import TriangleInterpolant
from randres_hpc.flow.mean.interpolation.holes import SmallHoles, lone_zeros
from randres_hpc.flow.mean.interpolation.lagrange import LagrangeCells, LagrangeInterpolant
from randres_hpc.flow.mean.interpolation.triangles import (
    areas,
    between_centres,
    from_points,
    from_polygons,
    neighbours,
    neighbours_in,
)
from randres_hpc.flow.mean.layout import grid_detection
from randres_hpc.flow.mean.layout.arranged import distinct
from randres_hpc.flow.mean.layout.planes import PlanarZone
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mesh.tolerances import ROUNDING
from randres_hpc.flow.planar import as_pairs, cross, grid_quads


@dataclass(frozen=True)
class DataCells:
    """The cells of a mean flow, as a mesh to compute on."""

    points: np.ndarray  # x + iy
    blocks: list[np.ndarray]  # [cell, corner]
    centred: bool  # whether the values are those of the cells
    elements: tuple[LagrangeCells, ...] = ()  # the same cells with all their nodes, if some are of a higher order

    def where(self, is_known: np.ndarray) -> "DataCells":
        """Without the cells that lack values; `is_known` is for each point or, if `centred`, each cell."""
        if self.elements:
            known = [replace(cells, nodes=cells.nodes[is_known[cells.nodes].all(axis=1)]) for cells in self.elements]
            corners = [cells.nodes[:, : cells.reference.corners] for cells in known]
            return replace(self, blocks=corners, elements=tuple(known))
        if self.centred:
            kept = np.split(is_known, np.cumsum([len(block) for block in self.blocks])[:-1])
        else:
            kept = [is_known[block].all(axis=1) for block in self.blocks]
        return replace(self, blocks=[block[keep] for block, keep in zip(self.blocks, kept, strict=True)])

    def for_degree(self, degree: int) -> tuple[list[np.ndarray], np.ndarray | None]:
        """Blocks of cells for elements of this degree and, if any is curved, four points along each side of each.

        Cells of a higher degree, whose flow such elements could not hold, are divided between their nodes.
        """
        if not self.elements:
            return self.blocks, None
        is_divided = max(cells.degree for cells in self.elements) > degree
        parts = [
            (cells, cells.subcells if is_divided else np.arange(cells.reference.corners)[None])
            for cells in self.elements
        ]
        blocks = [cells.nodes[:, local].reshape(-1, local.shape[1]) for cells, local in parts]
        if not any(map(self._is_curved, self.elements)):
            return blocks, None
        curves = []
        for cells, local in parts:
            start, end = cells.xi[local].ravel(), cells.xi[np.roll(local, -1, axis=1)].ravel()
            curves.append(self.points[cells.nodes] @ cells.basis(np.linspace(start, end, 4, axis=1).ravel()).T)
        return blocks, np.concatenate([curve.reshape(-1, 4) for curve in curves])

    def _is_curved(self, cells: LagrangeCells) -> bool:
        for side in (self.points[cells.nodes[:, numbers]] for numbers in cells.reference.sides()):
            chord = side[:, -1:] - side[:, :1]
            if (abs(cross(chord, side - side[:, :1])) > ROUNDING * abs(chord) * (abs(side) + abs(chord))).any():
                return True
        return False


def joined_cells(parts: list[DataCells]) -> DataCells:
    placed = list(zip(parts, np.cumsum([0, *(len(part.points) for part in parts)]), strict=False))
    blocks = [block + first for part, first in placed for block in part.blocks if len(block)]
    elements = [replace(cells, nodes=cells.nodes + first) for part, first in placed for cells in part.elements]
    return DataCells(
        np.concatenate([part.points for part in parts]),
        blocks,
        any(part.centred for part in parts),
        tuple(cells for cells in elements if len(cells.nodes) and all(part.elements for part in parts)),
    )


class AnyZone(Protocol):
    """A zone of a plane or of a volume."""

    state: np.ndarray
    filled: int
    zeros: np.ndarray

    @property
    def variable(self) -> Callable[[str], np.ndarray]: ...

    @property
    def points(self) -> np.ndarray:
        """[point, axis]"""

    @property
    def shares(self) -> np.ndarray:
        """In proportion to the area or volume round each point; zero if it is in no cell."""

    def neighbours(self, points: np.ndarray) -> sparse.csr_matrix: ...


@dataclass
class MeanZone:
    interpolant: BicubicInterpolant | TriangleInterpolant | LagrangeInterpolant
    state: np.ndarray  # (5, nodes), NaN in the holes
    variable: Callable[[str], np.ndarray] = field(repr=False)  # any of the file's variables at the nodes
    filled: int  # how many nodes lay in small holes
    zeros: np.ndarray  # [zero, 2]: where the file has lone zero vectors, in its own coordinates
    cells: DataCells | None = None  # the file's own, where it has values

    @property
    def points(self) -> np.ndarray:
        return as_pairs(self.interpolant.points)

    @property
    def shares(self) -> np.ndarray:
        points, triangles = self.interpolant.points, self.interpolant.triangles
        return np.sum([np.bincount(corner, areas(points, triangles), points.size) for corner in triangles.T], axis=0)

    def neighbours(self, points: np.ndarray) -> sparse.csr_matrix:
        return self._adjacent[points]

    @cached_property
    def _adjacent(self) -> sparse.csr_matrix:
        return neighbours(self.interpolant.triangles, self.interpolant.points.size)


def prepare_zone(plane: PlanarZone, state: np.ndarray, settings: MeanFlowSettings) -> MeanZone:
    """The zone in the case's coordinates, with the interpolant that suits it. `state` is (5, points of `plane`)."""
    points = settings.placed(plane.points).ravel()
    index = np.arange(plane.points.size)
    shape, welded = None, index
    if plane.points.ndim == 2:
        ring = grid_detection.closed(plane.points)
        shape, index = ring.shape, ring.ravel()
        triangles = grid_triangles(points[ring])
    elif plane.mesh and plane.centred:
        nodes = settings.placed(plane.mesh[0])
        kept, number = _welded(nodes)
        triangles = between_centres(nodes[kept], [number[block] for block in plane.mesh[1]], points)
    elif plane.mesh:
        divided = [block.nodes[:, block.triangles].reshape(-1, 3) for block in plane.elements]
        index, welded = _welded(points)
        triangles = welded[from_polygons(points, divided or plane.mesh[1])]
    else:
        index = distinct(as_pairs(points), state / np.nanmax(abs(state[1:4]), initial=1), as_pairs(plane.points))
        triangles = from_points(points[index], np.sqrt((state[1:4, index] ** 2).sum(axis=0)))

    points, state = points[index], state[:, index]
    zeros = lone_zeros(as_pairs(points), neighbours_in(triangles, points.size), state[1:4])
    if settings.lone_zeros == "fill":
        state[:, zeros] = np.nan
    holes = SmallHoles(points, triangles, np.isnan(state).any(axis=0), settings.fill_holes)
    state = holes.fill(state)
    valid = ~np.isnan(state).any(axis=0)
    state[:, ~valid] = np.nan
    interpolant: BicubicInterpolant | TriangleInterpolant | LagrangeInterpolant
    if shape:
        interpolant = BicubicInterpolant(points.reshape(shape), triangles, valid)
    elif plane.elements:
        blocks = [replace(block, nodes=welded[block.nodes]) for block in plane.elements]
        interpolant = LagrangeInterpolant(points, blocks, valid)
    else:
        interpolant = TriangleInterpolant(points, triangles, valid)

    def variable(name: str) -> np.ndarray:
        return holes.fill(plane.values(name).reshape(1, -1)[:, index])

    lone = as_pairs(plane.points.ravel()[index[zeros[: zeros.size // plane.copies]]]) * [*map(settings.sign, "xy")]
    cells = None
    if plane.mesh:
        nodes, polygons = plane.mesh
        cells = DataCells(settings.placed(nodes), polygons, plane.centred, plane.elements).where(valid[welded])
    elif plane.corners is not None:
        has_values = valid.reshape(interpolant.shape)[: plane.points.shape[0], : plane.points.shape[1]].ravel()
        quads = grid_quads(np.arange(plane.corners.size).reshape(plane.corners.shape))
        cells = DataCells(settings.placed(plane.corners).ravel(), [quads], centred=True).where(has_values)
    return MeanZone(interpolant, state, variable, holes.nodes.size, lone, cells)


def _welded(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes to keep, and each node's new number. A few repeats stay: they are the two faces of a thin plate."""
    _, first, number = np.unique(nodes, return_index=True, return_inverse=True)
    return (first, number) if first.size <= 0.9 * nodes.size else (np.arange(nodes.size), np.arange(nodes.size))
