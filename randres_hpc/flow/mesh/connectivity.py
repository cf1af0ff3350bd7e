"""A finite-element mesh: its points, their node numbers, its elements, and the named faces of its boundary."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import InputError
from randres_hpc.flow.elements.quadrature import RESOLVED, InnerQuadrature, Quadrature, SideQuadrature
from randres_hpc.flow.elements.shapes import Shape
from randres_hpc.flow.elements.volumes import VolumeShape
from randres_hpc.flow.mesh.grid import Grid

_BATCH_PAIRS = 2**14  # of nodes in a batch of elements: its work arrays then stay in the cache
_LEAST_BATCH = 64  # elements
_PLURALS = {"tetra": "tetrahedra", "hexahedron": "hexahedra", "wedge": "prisms", "pyramid": "pyramids"}


@dataclass(frozen=True)
class Faces:
    """Sides of elements that lie on a boundary. Those that have been moved have an `anchor`: see `Mesh.anchors`."""

    element: np.ndarray
    side: np.ndarray
    name: np.ndarray
    anchor: np.ndarray | None = None

    def __getitem__(self, chosen: np.ndarray) -> "Faces":
        anchor = None if self.anchor is None else self.anchor[chosen]
        return Faces(self.element[chosen], self.side[chosen], self.name[chosen], anchor)


def is_same_name(boundary: str, key: str) -> bool:
    """A case's keys do not tell a dash from an underscore."""
    return boundary.replace("-", "_") == key.replace("-", "_")


class Cells(NamedTuple):
    """Elements of one shape."""

    shape: Shape
    points: np.ndarray  # [element, node of the shape]: flat indices of the mesh's points


class Batch(NamedTuple):
    """Some elements of one shape."""

    elements: np.ndarray
    nodes: np.ndarray  # [element, node of the shape]
    points: InnerQuadrature


class Mesh:
    """`points` is [i, j, (x, y)] for a structured `grid`, and [point, (x, y)] otherwise. `node` numbers them.

    A mesh of `dimension` 1 is a line along y at x = 0, whose points rise. One of dimension 3 adds z to every axis of
    (x, y), and `axes` counts those coordinates.

    Several points are one node across a periodic seam or a wake cut, and a point in a solid has the node −1. Ranks take
    runs of nodes, so neighbours should have close numbers. Elements are numbered through `cells` in turn.
    `has_file_names` says that the faces have the names of a file, for which no condition is the default.
    """

    def __init__(
        self,
        points: np.ndarray,
        node: np.ndarray,
        cells: Sequence[Cells],
        faces: Faces,
        axisymmetric: bool,
        grid: Grid | None = None,
        has_file_names: bool = False,
    ) -> None:
        self.points, self.node, self.cells, self.faces = points, node, cells, faces
        self.axisymmetric, self.grid, self.has_file_names = axisymmetric, grid, has_file_names
        self.degree, self.dimension = cells[0].shape.degree, cells[0].shape.dimension
        self.resolved, self.axes = RESOLVED[self.dimension], points.shape[-1]
        self._firsts = np.cumsum([0, *(len(block.points) for block in cells)])
        self._width = max(len(block.shape.nodes) for block in cells)
        # A narrower element repeats its last point, with a shape function of zero.
        self._points = np.concatenate([self._widened(block.points, "edge") for block in cells])
        self.elements = node.ravel()[self._points]  # [element, node]
        numbers, first_points = np.unique(node, return_index=True)
        self.first_point = first_points[numbers >= 0]
        self.size = self.whole_size = len(self.first_point)
        self.numbers = np.arange(self.size)  # of its nodes in the whole, if it is a part of one
        self.whole_shape, self.whole_counts = node.shape, [len(block.points) for block in cells]
        self.positions = self.at_nodes(points)
        self._check_cells()

    @cached_property
    def point_numbers(self) -> np.ndarray:
        """As `numbers`, of its points."""
        return np.arange(self.node.size)

    @cached_property
    def element_numbers(self) -> np.ndarray:
        return np.arange(len(self.elements))

    @property
    def description(self) -> str:
        if self.grid:
            return " × ".join(map(str, self.node.shape))
        if self.dimension == 1:
            return f"a line of {self.size:,} nodes"
        blocks = zip(self.whole_counts, self.cells, strict=True)
        return " and ".join(f"{count:,} {_plural(block.shape)}" for count, block in blocks)

    @property
    def is_lumpable(self) -> bool:
        """Whether its nodes can serve as a quadrature, so that a norm is a diagonal matrix."""
        return all(block.shape.is_lumpable for block in self.cells)

    def by_shape(self, per_element: np.ndarray) -> list[np.ndarray]:
        """The rows for each of `cells`."""
        return np.split(per_element, self._firsts[1:-1])

    def at_nodes(self, at_points: np.ndarray) -> np.ndarray:
        """From values shaped like `node`, with any further axes, to [node, ...]."""
        return at_points.reshape(-1, *at_points.shape[self.node.ndim :])[self.first_point]

    def at_points(self, nodal: np.ndarray) -> np.ndarray:
        """The reverse of `at_nodes`, for [node, variable]; NaN in solids."""
        return np.where(self.node[..., None] >= 0, nodal[self.node], np.nan)

    def in_elements(self, at_points: np.ndarray) -> np.ndarray:
        """[element, node], from values shaped like `node`. The copies of a node on a seam each keep their own."""
        return at_points.ravel()[self._points]

    def element_points(self, elements: np.ndarray | slice) -> np.ndarray:
        """[element, node, (x, y)]"""
        return self.points.reshape(-1, self.axes)[self._points[elements]]

    def batches(self, elements: np.ndarray | None = None, pairs: int = _BATCH_PAIRS) -> Iterator[Batch]:
        """Batches with their quadrature, of these elements (in rising order) or of all."""
        elements = np.arange(len(self.elements)) if elements is None else elements
        by_shape = np.split(elements, np.searchsorted(elements, self._firsts[1:-1]))
        for block, of_shape in zip(self.cells, by_shape, strict=True):
            count = len(block.shape.nodes)
            step = max(_LEAST_BATCH, pairs // count**2)
            for first in range(0, len(of_shape), step):
                batch = of_shape[first : first + step]
                points = InnerQuadrature.of(block.shape, self.element_points(batch)[:, :count], self.axisymmetric)
                yield Batch(batch, self.elements[batch, :count], points)

    def on(self, faces: Faces) -> SideQuadrature:
        """The quadrature on these faces. Its shape functions belong to the nodes `elements[faces.element]`."""
        reference = np.concatenate([self._widened(block.shape.side_basis, "constant") for block in self.cells])
        weights = np.concatenate([block.shape.side_weights for block in self.cells])
        normals = np.concatenate([block.shape.normals for block in self.cells])
        sides, positions = self._sides_of(faces), self.element_points(faces.element)
        return SideQuadrature.of(reference[sides], weights[sides], normals[sides], positions, self.axisymmetric)

    def places(self, elements: np.ndarray, points: Quadrature) -> np.ndarray:
        """[element, point, (x, y)]: where the quadrature points of these elements, or of their faces, lie."""
        return points.basis[:, :, 0] @ self.element_points(elements)[:, : points.basis.shape[-1]]

    def face_nodes(self, faces: Faces) -> np.ndarray:
        """[face, node along it]"""
        return self.node.ravel()[self.face_indices(faces)]

    def face_points(self, faces: Faces) -> np.ndarray:
        """[face, node along it, (x, y)]"""
        return self.points.reshape(-1, self.axes)[self.face_indices(faces)]

    def face_indices(self, faces: Faces) -> np.ndarray:
        """[face, node along it]: flat indices of `points`. In a volume, a face with fewer nodes repeats its last."""
        sides = [block.shape.sides for block in self.cells]
        width = max(own.shape[1] for own in sides)
        sides = [np.pad(own, [(0, 0), (0, width - own.shape[1])], "edge") for own in sides]
        return self._points[faces.element[:, None], np.concatenate(sides)[self._sides_of(faces)]]

    def face_centres(self, faces: Faces) -> np.ndarray:
        """[face, (x, y)]: the mean of each face's points."""
        indices = self.face_indices(faces)
        is_new = (np.diff(indices, axis=1, prepend=-1) != 0)[..., None]
        return (self.points.reshape(-1, self.axes)[indices] * is_new).sum(axis=1) / is_new.sum(axis=1)

    def anchors(self, faces: Faces) -> np.ndarray:
        """[face, (x, y)]: the centre of each face, or of the one that it continues, which a case's patches go by."""
        return self.face_centres(faces) if faces.anchor is None else faces.anchor

    def prolongation(self) -> sp.csr_matrix:
        """[node, node]: interpolates from the elements' corners by the degree 1. All other columns are empty."""
        total, is_done = sp.csr_matrix((self.size, self.size)), np.zeros(self.size, bool)
        for shape, points in self.cells:
            nodes = self.node.ravel()[points]
            rows, first = np.unique(nodes, return_index=True)
            (element, place), rows = np.divmod(first[~is_done[rows]], nodes.shape[1]), rows[~is_done[rows]]
            corners = nodes[:, shape.corner_nodes][element]
            places = rows.repeat(corners.shape[1]), corners.ravel()
            total += sp.csr_matrix((shape.corner_weights[place].ravel(), places), total.shape)
            is_done[rows] = True
        return total

    @cached_property
    def simplices(self) -> np.ndarray:
        """[simplex, corner]: straight intervals, triangles or tetrahedra between the points, which cover the mesh."""
        corners = self.dimension + 1
        return np.concatenate([block.points[:, block.shape.simplices].reshape(-1, corners) for block in self.cells])

    def _widened(self, per_node: np.ndarray, mode: str) -> np.ndarray:
        widths = [(0, 0)] * (per_node.ndim - 1) + [(0, self._width - per_node.shape[-1])]
        return np.pad(per_node, widths, mode)  # type: ignore[call-overload]

    def _sides_of(self, faces: Faces) -> np.ndarray:
        """Their numbers among the sides of all the shapes."""
        first_sides = np.cumsum([0, *(len(block.shape.sides) for block in self.cells)])
        return first_sides[np.searchsorted(self._firsts, faces.element, side="right") - 1] + faces.side

    def _check_cells(self) -> None:
        if self.axisymmetric and (lowest := self.positions[:, 1].min()) < 0:
            raise InputError(f"flow.axisymmetric makes y a radius, but the grid reaches y = {lowest:g}")
        sizes = [batch.points.size for batch in self.batches(pairs=16 * _BATCH_PAIRS)]
        sign = np.sign(sum(size.sum() for size in sizes))
        folded = np.flatnonzero(np.concatenate([~(sign * size > 0).all(axis=1) for size in sizes]))
        if len(folded):
            place = format_place(self.element_points(folded[:1])[0].mean(axis=0))
            cure = "stretch it more gently, or use grid.order = 2" if self.degree > 1 else "check its points"
            raise InputError(f"the grid has {len(folded)} folded or empty cells, one at {place}: {cure}")


def format_place(point: np.ndarray) -> str:
    return f"({', '.join(f'{value:.4g}' for value in point)})"


def _plural(shape: Shape) -> str:
    if isinstance(shape, VolumeShape):
        return _PLURALS[shape.kind]
    return "triangles" if len(shape.sides) == 3 else "quadrilaterals"


class Resolution(NamedTuple):
    """`refine` times the nodes each way, in elements of a `degree`.

    `added` of that degree came after the elements were sized, so that they are those of a lower order.
    """

    refine: float
    degree: int
    added: int = 0

    def enriched(self, degrees: int) -> "Resolution":
        """The same elements with so many degrees more."""
        return Resolution(self.refine, self.degree + degrees, self.added + degrees)


class Geometry(Protocol):
    """A domain that can be meshed at several resolutions."""

    def mesh(self, resolution: Resolution) -> Mesh: ...

    def coarser(self, resolution: Resolution) -> Resolution | None:
        """One with about a quarter of the nodes, if there is any."""

    def second_grid_factors(self, resolution: Resolution) -> Sequence[float]:
        """The factors on `refine` of the coarser meshes by which to judge this one's error, the best first."""


class SubdividedCells:
    """The other resolutions of a `Geometry` whose given cells can only be split, each a whole number of times."""

    def coarser(self, resolution: Resolution) -> Resolution | None:
        if resolution.refine > 1:
            return resolution._replace(refine=resolution.refine // 2)
        return resolution._replace(degree=1) if resolution.degree > 1 else None

    def second_grid_factors(self, resolution: Resolution) -> Sequence[float]:
        refine = resolution.refine
        return ((refine + 1) // 2 / refine,) if refine > 1 else ()
