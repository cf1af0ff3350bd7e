"""Bring a zone's arrays, however they are stored, onto one list of points in a plane."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.interpolation.lagrange import LagrangeCells
from randres_hpc.flow.mean.interpolation.triangles import from_polygons
from randres_hpc.flow.mean.layout import grid_detection
from randres_hpc.flow.mean.layout.arranged import (
    DECISIVE,
    THREE_DIMENSIONAL,
    Arranged,
    real,
    require_axes,
    roughness,
    shaped,
)
from randres_hpc.flow.mean.naming.matching import THIRD
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.formats.cells.kinds import gmsh_reference
from randres_hpc.formats.cells.one_layer import ordered_by_angle
from randres_hpc.formats.fields.zone import Zone


@dataclass(frozen=True)
class PlanarZone(Arranged):
    """Points x + iy, in two dimensions if they form a grid, and any variable at them."""

    # The mesh, if there is one: its nodes and cells. With `centred`, the points are the centres of those cells.
    mesh: tuple[np.ndarray, list[np.ndarray]] | None = None
    elements: tuple[LagrangeCells, ...] = ()  # the mesh's cells with all their nodes, if some are of a higher order

    @property
    def description(self) -> str:
        return f"a mesh of {self.size:,} points" if self.mesh else super().description

    def picked(self, index: np.ndarray, points: np.ndarray | None = None) -> "PlanarZone":
        """The points with these flat indices; at -1 the values are missing."""
        points = self.points.ravel()[index] if points is None else points
        return replace(self, points=points, values=self.values_at(index), mesh=None)


def arrange(zone: Zone, names: dict[str, str], settings: MeanFlowSettings) -> PlanarZone:
    """The zone as a profile, a field over two axes, a mesh, a list of points or a grid, as its shapes tell."""
    fields = [name for part, name in names.items() if part not in ("x", "y", THIRD)]
    y = settings.sign("y") * real(zone, names["y"])
    field = real(zone, fields[0])
    x = settings.sign("x") * real(zone, names["x"]) if "x" in names else None
    if x is None:
        return _profile(zone, y, names["y"])
    if x.ndim == y.ndim == 1 and not (zone.cells or x.shape == y.shape == field.shape):
        if field.ndim > 2:
            raise InputError(f"'{fields[0]}' has the shape {field.shape}, which is no plane: {THREE_DIMENSIONAL}")
        grid, turned = _over_axes(x, y, field, fields[0], settings.first_axis)
        plane = PlanarZone(grid, lambda name: turned(shaped(zone, name, field.shape)), over_axes=True)
        return plane if grid.size == x.size * y.size else replace(plane, centred=True, corners=x[:, None] + 1j * y)
    points = x + 1j * settings.sign("y") * shaped(zone, names["y"], x.shape)
    in_plane = np.ones(x.shape, bool)
    if THIRD in names and (third := real(zone, names[THIRD])).shape == x.shape:
        in_plane = _first_plane(third, points, names[THIRD])
    if zone.cells:
        if not in_plane.all():
            raise InputError(f"the mesh is three-dimensional: {THREE_DIMENSIONAL}")
        return _on_mesh(zone, points, any(name not in zone.nodal for name in fields))
    if x.ndim == 1:
        return PlanarZone(points, lambda name: shaped(zone, name, x.shape)).picked(np.flatnonzero(in_plane))
    return _on_grid(zone, points, fields)


def with_structure(plane: PlanarZone) -> PlanarZone:
    """The zone as a structured grid, if its points form one; or else as a list of points."""
    points = plane.points
    if points.ndim == 2 and not (np.isfinite(points).all() and grid_detection.mostly_unfolded(points)):
        plane = replace(plane.picked(np.arange(points.size)), corners=None)
    if plane.points.ndim == 1 and not plane.mesh:
        plane = plane.picked(np.flatnonzero(np.isfinite(plane.points)))
    grid = plane
    if plane.points.ndim == 1:
        nodes = grid_detection.of_mesh(*plane.mesh) if plane.mesh and not plane.elements else None
        found = grid_detection.recover(plane.points) if not plane.mesh or nodes is not None else None
        if not found:
            return plane
        grid = replace(plane.picked(found[1], found[0]), corners=nodes if plane.centred else None)
    grid = grid.picked(grid_detection.upright(grid.points))
    if grid.corners is None:
        return grid
    corners = grid_detection.around(grid.corners, grid.points)
    return plane if corners is None and plane.mesh else replace(grid, corners=corners)


def without_gaps(missing: np.ndarray, limit: int) -> np.ndarray:
    """The flat indices of a profile's points, but for short runs of missing ones, which its spline can bridge."""
    run = np.cumsum(~missing[0])
    short = (np.bincount(run, missing[0]) <= limit)[run] & (run > 0) & (run < run[-1])
    return np.arange(missing.size).reshape(missing.shape)[:, ~(missing[0] & short)]


def _profile(zone: Zone, y: np.ndarray, name: str) -> PlanarZone:
    placed = np.isfinite(y)
    steps = np.diff(y[placed])
    if y.ndim != 1 or not steps.size or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            f"no variable is known to be x, and '{name}' neither rises nor falls throughout, as that of a profile must:"
            " set mean.x, or sort the profile and remove repeated rows"
        )
    points = np.array([[0.0], [np.ptp(y[placed])]]) + 1j * y[placed]
    return PlanarZone(points, lambda name: np.tile(shaped(zone, name, y.shape)[placed], (2, 1)), copies=2)


def _first_plane(third: np.ndarray, points: np.ndarray, name: str) -> np.ndarray:
    low, high = np.nanmin(third), np.nanmax(third)
    if high - low <= 1e-6 * max(np.nanmax(abs(points - np.nanmean(points))), abs(high)):
        return np.ones(third.shape, bool)
    first, second = (abs(third - level) <= 1e-4 * (high - low) for level in (low, high))
    if not (first | second).all() or first.sum() != second.sum():
        raise InputError(f"the data is three-dimensional ('{name}' runs from {low:g} to {high:g}): {THREE_DIMENSIONAL}")
    return first


def _on_grid(zone: Zone, points: np.ndarray, fields: list[str]) -> PlanarZone:
    shape = points.shape
    index = np.arange(points.size).reshape(shape)
    if points.ndim == 3:
        thin = [axis for axis in range(3) if shape[axis] == 2 and np.allclose(*np.moveaxis(points, axis, 0))]
        if not thin:
            raise InputError(f"the grid has the shape {shape}, which is no plane: {THREE_DIMENSIONAL}")
        index = index.take(0, axis=thin[0])
    if index.ndim != 2:
        raise InputError(f"the coordinates have the shape {shape}, which is no plane: check mean.x and mean.y")
    nodal = PlanarZone(points, lambda name: shaped(zone, name, shape)).picked(index)
    cells = (index.shape[0] - 1, index.shape[1] - 1)
    if all(real(zone, name).shape != cells for name in fields):
        return nodal

    def values(name: str) -> np.ndarray:
        return stored if (stored := real(zone, name)).shape == cells else grid_detection.centres(nodal.values(name))

    return PlanarZone(grid_detection.centres(nodal.points), values, centred=True, corners=nodal.points)


def _on_mesh(zone: Zone, nodes: np.ndarray, centred: bool) -> PlanarZone:
    if not np.isfinite(nodes).all():
        raise InputError("some nodes of the mesh have no finite coordinates: export it again")
    zone.require_nodes(nodes.size)
    if any(reference.nodes.shape[1] > 2 for reference in zone.references.values()):
        raise InputError(f"the mesh is three-dimensional: {THREE_DIMENSIONAL}")
    cells = zone.corners
    for number, face in enumerate(cells):
        if not (zone.corners_in_order or number in zone.references):
            cells[number] = ordered_by_angle(nodes, face)
    nodal = PlanarZone(nodes, lambda name: shaped(zone, name, nodes.shape), mesh=(nodes, cells))
    if not centred:
        return replace(nodal, elements=tuple(_elements(zone, nodes, cells))) if zone.references else nodal

    def centres(values: np.ndarray) -> np.ndarray:
        # A triangle stored as a quadrilateral repeats a corner, which must count once.
        return np.concatenate([np.average(values[c], 1, (c != np.roll(c, 1, axis=1)) + 1e-300) for c in cells])

    def values(name: str) -> np.ndarray:
        return centres(nodal.values(name)) if name in zone.nodal else shaped(zone, name, (sum(map(len, cells)),))

    return PlanarZone(centres(nodes), values, mesh=(nodes, cells), centred=True)


def _elements(zone: Zone, points: np.ndarray, corners: list[np.ndarray]) -> Iterator[LagrangeCells]:
    for number, (block, polygons) in enumerate(zip(zone.cells or [], corners, strict=True)):
        if number in zone.references:
            yield LagrangeCells.of(points, block, zone.references[number])
        elif polygons.shape[1] == 4:
            yield LagrangeCells.of(points, polygons, gmsh_reference("quad", 4))
        else:
            yield LagrangeCells.of(points, from_polygons(points, [polygons]), gmsh_reference("triangle", 3))


def _over_axes(
    x: np.ndarray, y: np.ndarray, field: np.ndarray, name: str, first_axis: str | None
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The grid x + iy of two one-dimensional axes, and the function that puts an array stored like `field` on it.

    That may be two-dimensional or flattened, with either axis first.
    """
    require_axes((x, y), field, name)
    if field.size != x.size * y.size and field.size == (x.size - 1) * (y.size - 1):
        x, y = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2  # the axes hold the faces of the cells
    shapes = {"x": (x.size, y.size), "y": (y.size, x.size)}
    possible = [axis for axis, shape in shapes.items() if field.shape in (shape, (x.size * y.size,))]
    if not possible or (first_axis and first_axis not in possible):
        raise InputError(
            f"'{name}' has the shape {field.shape}, which does not fit axes of {x.size} points in x and {y.size} in y:"
            " check mean.x, mean.y and mean.first_axis"
        )

    def placed(values: np.ndarray, axis: str) -> np.ndarray:
        stored = values.reshape(shapes[axis], order="F")
        return stored if axis == "x" else stored.T

    if not first_axis and len(possible) == 2:
        rough = {axis: roughness(placed(field, axis)) for axis in possible}
        possible = [axis for axis in possible if not rough[axis] > DECISIVE * min(rough.values())]
        if len(possible) == 2:
            what = "varies fastest in" if field.ndim == 1 else "runs along the first index of"
            raise InputError(f'it does not show which axis {what} \'{name}\': set mean.first_axis to "x" or "y"')
    chosen = first_axis or possible[0]
    return x[:, None] + 1j * y, lambda values: placed(values, chosen)
