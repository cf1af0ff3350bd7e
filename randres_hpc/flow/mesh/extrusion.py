"""The `Geometry` of a plane grid or mesh that is extruded along z, into hexahedra and prisms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.elements.volumes import VolumeShape, extruded
from randres_hpc.flow.mesh.connectivity import Cells, Faces, Geometry, Mesh, Resolution
from randres_hpc.flow.mesh.line.geometry import LineGeometry
from randres_hpc.flow.mesh.settings import ENDS_IN_Z, GridSettings, check_points, within


@dataclass(frozen=True, eq=False)
class ExtrudedGeometry:
    """Nodes are numbered along z, then as in the plane. `solids` are the boxes that do not span all z."""

    plane: Geometry
    span: LineGeometry
    solids: np.ndarray  # [box, (x0, x1, y0, y1, z0, z1)]

    @classmethod
    def of(cls, plane: Geometry, grid: GridSettings, periodic: bool) -> "ExtrudedGeometry":
        stations, solids = np.array(grid.z), np.reshape([box for box in grid.solids if len(box) == 6], (-1, 6))
        knots = np.union1d(stations, np.clip(solids[:, 4:], stations[0], stations[-1]))
        span = LineGeometry(knots, stations, np.broadcast_to(grid.dz, len(stations)), periodic=periodic)
        return cls(plane, span, solids)

    def mesh(self, resolution: Resolution) -> Mesh:
        plane, line = self.plane.mesh(resolution), self.span.mesh(resolution)
        if plane.dimension != 2:
            raise InputError("grid.z extrudes a plane grid, and this one is three-dimensional already: remove it")
        if taken := sorted(set(plane.faces.name) & set(ENDS_IN_Z)):
            raise InputError(f"grid.z gives the name '{taken[0]}' to a new boundary: rename the mesh's own")
        request = f"grid.dz asks for {line.size:,} planes of {plane.size:,} nodes"
        check_points(plane.size * line.size, request, "it and grid.refine")
        pairs, heights, layers = plane.points.reshape(-1, 2), line.points[:, 1], line.cells[0].points
        points = np.column_stack([pairs.repeat(len(heights), axis=0), np.tile(heights, len(pairs))])
        node = (plane.node.reshape(-1, 1) * line.size + line.node).ravel()
        cells = []
        for shape, own in plane.cells:
            stacked = own[:, None, :, None] * len(heights) + layers[:, None]
            cells.append(Cells(extruded(shape), stacked.reshape(len(own) * len(layers), -1)))
        faces = _faces(plane, len(layers), self.span.periodic)
        is_fluid = self._is_fluid(points, cells)
        return _restricted(points, node, cells, faces, is_fluid, plane.has_file_names)

    def coarser(self, resolution: Resolution) -> Resolution | None:
        return self.plane.coarser(resolution)

    def second_grid_factors(self, resolution: Resolution) -> Sequence[float]:
        return self.plane.second_grid_factors(resolution)

    def _is_fluid(self, points: np.ndarray, cells: list[Cells]) -> np.ndarray:
        centres = np.concatenate([points[own[:, shape.corner_nodes]].mean(axis=1) for shape, own in cells])
        is_fluid = np.ones(len(centres), bool)
        for box in self.solids:
            if not (inside := within(centres, tuple(box))).any():
                raise InputError(f"grid.solids: {box.tolist()} covers no cell; write it as [x0, x1, y0, y1, z0, z1]")
            is_fluid &= ~inside
        if not is_fluid.any():
            raise InputError("the grid has no cell with fluid in it")
        return is_fluid


def _faces(plane: Mesh, layers: int, periodic: bool) -> Faces:
    """An element's number is its plane element's times the `layers`, plus its layer."""
    element = (plane.faces.element[:, None] * layers + np.arange(layers)).ravel()
    parts = [(element, plane.faces.side.repeat(layers), plane.faces.name.repeat(layers))]
    low_side = np.concatenate([np.full(len(own), len(shape.sides)) for shape, own in plane.cells])
    for end, name in () if periodic else enumerate(ENDS_IN_Z):
        element = np.arange(len(low_side)) * layers + end * (layers - 1)
        parts.append((element, low_side + end, np.full(len(element), name)))
    return Faces(*map(np.concatenate, zip(*parts, strict=True)))


def _restricted(
    points: np.ndarray, node: np.ndarray, cells: list[Cells], faces: Faces, is_fluid: np.ndarray, has_file_names: bool
) -> Mesh:
    """The mesh of the fluid's elements, with no other point. Their faces against a solid are named "body"."""
    faces = faces[is_fluid[faces.element]]
    if not is_fluid.all():
        element, side = _against_solids(node, cells[0], is_fluid)
        names = np.append(faces.name, np.full(len(side), "body"))
        faces = Faces(np.append(faces.element, element), np.append(faces.side, side), names)
    faces = Faces((np.cumsum(is_fluid) - 1)[faces.element], faces.side, faces.name)
    by_shape = np.split(is_fluid, np.cumsum([len(own) for _, own in cells])[:-1])
    kept = [own[chosen] for (_, own), chosen in zip(cells, by_shape, strict=True)]
    used = np.unique(np.concatenate([own.ravel() for own in kept]))
    cells = [Cells(shape, np.searchsorted(used, own)) for (shape, _), own in zip(cells, kept, strict=True)]
    numbers = np.unique(node[used], return_inverse=True)[1]
    return Mesh(points[used], numbers, cells, faces, False, has_file_names=has_file_names)


def _against_solids(node: np.ndarray, hexahedra: Cells, is_fluid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The element and the side of each face that the fluid shares with a solid element."""
    shape, points = hexahedra
    assert isinstance(shape, VolumeShape)
    corners = np.sort(node[points[:, shape.corners[np.array(shape.side_corners)]]], axis=-1)
    face = np.unique(corners.reshape(-1, 4), axis=0, return_inverse=True)[1].reshape(corners.shape[:2])
    element, side = np.nonzero(np.isin(face, face[~is_fluid]) & is_fluid[:, None])
    return element, side
