"""Bring a zone's arrays, however they are stored, onto one list of points in a volume."""

from dataclasses import dataclass, replace
from itertools import permutations
from math import prod

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.interpolation.solids import CORNERS, lattice_cells, whole_cells
from randres_hpc.flow.mean.layout import grid_detection
from randres_hpc.flow.mean.layout.arranged import DECISIVE, Arranged, distinct, real, require_axes, roughness, shaped
from randres_hpc.flow.mean.layout.solid_cells import SolidCells, solid_cells
from randres_hpc.flow.mean.naming.headers import parse_headers
from randres_hpc.flow.mean.naming.matching import MOMENTA, VELOCITIES, fields, volume_coordinates
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mesh.tolerances import ROUNDING
from randres_hpc.formats.fields.zone import Zone

# By the axis that comes first: NumPy's meshgrid with "ij", MATLAB's, and a Fortran array in HDF5.
_ORDERS = {"x": "xyz", "y": "yxz", "z": "zyx"}
_SAME_LEVEL = 1e-10  # of the greatest coordinate
_APART = 10  # times the rounding: a smaller gap between levels shows that the cells are truly so thin


@dataclass(frozen=True)
class VolumeLayout(Arranged):
    """The points are [i, j, k, 3] on a grid, [point of a plane, layer, 3] if they are extruded, or else [point, 3]."""

    mesh: SolidCells | None = None  # the file's, unless they are the cells of the grid
    order: str = ""  # of the axes in a field, if it is stored over them
    # If the file has only a list of points: their very coordinates, which a grid may have rounded. NaN if left out.
    written: np.ndarray | None = None
    unplaced: int = 0  # how many of those were left out, for lack of coordinates

    @property
    def shape(self) -> tuple[int, ...]:
        return self.points.shape[:-1]

    @property
    def description(self) -> str:
        if self.mesh:
            return f"a mesh of {self.size:,} points in a volume"
        if len(self.shape) == 2:
            return "{1} layers of {0:,} scattered points".format(*self.shape)
        return super().description + (f", stored in the order {', '.join(self.order)}" if self.order else "")

    def picked(self, index: np.ndarray, points: np.ndarray | None = None) -> "VolumeLayout":
        points = self.points.reshape(-1, 3)[index] if points is None else points
        return replace(self, points=points, values=self.values_at(index), mesh=None, corners=None)


def fills_volume(zone: Zone, settings: MeanFlowSettings) -> bool:
    """Whether it has values in more than two layers along each of three axes, or in two if `mean.z` is named."""
    arrays = zone.centred | zone.nodal
    names = volume_coordinates(arrays, parse_headers(arrays), settings)
    if not names or (zone.cells is not None and (zone.corners_in_order or not zone.cells)):
        return False
    x, y, z = (arrays[name] for name in names)
    if x.ndim == y.ndim == z.ndim == 1 and not zone.cells:
        sizes = {prod(axis.size - fewer for axis in (x, y, z)) for fewer in (0, 1)}
        if any(values.size in sizes for values in arrays.values()):
            return True
        return x.size == y.size == z.size and not any(values.shape == (x.size, y.size) for values in arrays.values())
    return x.shape == y.shape == z.shape


def arrange_volume(zone: Zone, names: dict[str, str], settings: MeanFlowSettings) -> VolumeLayout:
    """The zone as a field over three axes, a mesh, a grid or a list of points, as its shapes tell."""
    variables = list(fields(names).values())
    field, axes = real(zone, variables[0]), [settings.sign(k) * real(zone, names[k]) for k in "xyz"]
    shape = axes[0].shape
    if all(axis.ndim == 1 for axis in axes) and not (zone.cells or all(axis.shape == field.shape for axis in axes)):
        return _over_axes(zone, axes, variables[0], settings.first_axis)
    points = np.stack([settings.sign(k) * shaped(zone, names[k], shape) for k in "xyz"], axis=-1)
    nodal = VolumeLayout(points, lambda name: shaped(zone, name, shape))
    motion = [names[part] for part in (*VELOCITIES, *MOMENTA) if part in names]
    if zone.cells:
        return _on_mesh(zone, nodal, motion, any(name not in zone.nodal for name in variables))
    cells = tuple(size - 1 for size in shape)
    if len(shape) == 3 and any(real(zone, name).shape == cells for name in variables):

        def values(name: str) -> np.ndarray:
            return stored if (stored := real(zone, name)).shape == cells else _centres(nodal.values(name))

        return VolumeLayout(_centres(points), values, centred=True, corners=points)
    if len(shape) == 3 and np.isfinite(points).all() and _mostly_unfolded(points):
        return nodal
    return _listed(nodal, motion)


def _centres(values: np.ndarray) -> np.ndarray:
    """The means over the corners of a grid's cells."""
    values = values[1:] + values[:-1]
    values = values[:, 1:] + values[:, :-1]
    return (values[:, :, 1:] + values[:, :, :-1]) / 8


def _mostly_unfolded(grid: np.ndarray) -> bool:
    """False for arrays that merely have three dimensions, such as (element, face, node)."""
    index = np.random.default_rng(0).integers(np.array(grid.shape[:3]) - 1, size=(1000, 3))
    corners = grid[tuple(np.moveaxis(index[:, None] + CORNERS, -1, 0))]
    volumes = np.linalg.det((2 * CORNERS.T - 1) @ corners)
    return bool(max((volumes > 0).mean(), (volumes < 0).mean()) > 0.99)


def _over_axes(zone: Zone, axes: list[np.ndarray], name: str, first_axis: str | None) -> VolumeLayout:
    """A field may have three dimensions, with its axes in any order, or be flattened."""
    field, corners = real(zone, name), None
    require_axes(axes, field, name)
    if field.size == prod(axis.size - 1 for axis in axes):  # the axes hold the faces of the cells
        corners, axes = _product(axes), [(axis[1:] + axis[:-1]) / 2 for axis in axes]
    sizes = dict(zip("xyz", map(len, axes), strict=True))

    def fitting(orders: list[str]) -> list[str]:
        return [order for order in orders if field.shape in (tuple(map(sizes.get, order)), (prod(sizes.values()),))]

    def placed(values: np.ndarray, order: str) -> np.ndarray:
        return values.reshape([sizes[k] for k in order], order="F").transpose([order.index(k) for k in "xyz"])

    orders = fitting(["".join(order) for order in permutations("xyz") if "".join(order).startswith(first_axis or "")])
    if not orders:
        raise InputError(
            f"'{name}' has the shape {field.shape}, which does not fit axes of {sizes['x']} points in x, {sizes['y']}"
            f" in y and {sizes['z']} in z: check mean.x, mean.y, mean.z and mean.first_axis"
        )
    if field.ndim == 1 and len(orders) > 1:
        rough = {order: roughness(placed(field, order)) for order in orders}
        orders = [order for order in orders if not rough[order] > DECISIVE * min(rough.values())]
    orders = [order for order in orders if order in _ORDERS.values()] or orders
    if len(orders) > 1:
        what = "from the fastest to the slowest" if field.ndim == 1 else "from its first index to its last"
        choices = " or ".join(f'"{order}"' for order in orders)
        raise InputError(
            f"it does not show the order of the axes in '{name}', {what}: set mean.first_axis to {choices}"
        )

    def values(name: str) -> np.ndarray:
        return placed(shaped(zone, name, field.shape), orders[0])

    return VolumeLayout(_product(axes), values, corners is not None, over_axes=True, corners=corners, order=orders[0])


def _product(axes: list[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1)


def _on_mesh(zone: Zone, nodal: VolumeLayout, motion: list[str], centred: bool) -> VolumeLayout:
    if not np.isfinite(nodal.points).all():
        raise InputError("some nodes of the mesh have no finite coordinates: export it again")
    zone.require_nodes(nodal.size)
    is_wall = np.zeros(nodal.size, bool) if centred else np.all([nodal.values(name) == 0 for name in motion], axis=0)
    mesh, kept = solid_cells(zone, nodal.points, is_wall)
    if not centred:
        return replace(nodal.picked(kept), mesh=mesh)

    def values(name: str) -> np.ndarray:
        if name in zone.nodal:
            return np.concatenate([nodal.values(name)[block].mean(axis=1) for block in zone.corners])
        return shaped(zone, name, (mesh.count,))

    return VolumeLayout(mesh.centroids, values, centred=True, mesh=mesh)


def _levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A coordinate's distinct values, and which each is. Those of a grid may differ by the rounding of a file."""
    levels, which = grid_detection.levels(values, _SAME_LEVEL)
    gaps, rounding = np.diff(levels), ROUNDING * abs(levels).max()
    if ((gaps > rounding) & (gaps < _APART * rounding)).any() or (gaps <= rounding).all():
        return levels, which
    rounded, merged = grid_detection.levels(levels, ROUNDING)
    return (rounded, merged[which]) if (levels - rounded[merged]).max() <= 2 * rounding else (levels, which)


def as_rectilinear(layout: VolumeLayout, sparsest: float = 0.1) -> VolumeLayout:
    """A mesh as the rectilinear grid that it is, if it leaves out no cell that this would have."""
    mesh = layout.mesh
    if not mesh or len(mesh.cells) != mesh.count or (mesh.cells[:, 6] == mesh.cells[:, 7]).any():
        return layout
    axes, at = zip(*(_levels(along) for along in mesh.nodes.T), strict=True)
    shape = tuple(map(len, axes))
    if sparsest * prod(shape) > len(mesh.nodes) or min(shape) < 2 + layout.centred:
        return layout
    node, cell = np.full(shape, -1), np.full([size - 1 for size in shape], -1)
    node[at] = np.arange(len(mesh.nodes))
    cell[tuple(np.minimum(index[mesh.cells].min(axis=1), size - 2) for index, size in zip(at, shape, strict=True))] = (
        mesh.parents
    )
    is_same = np.array_equal(np.sort(lattice_cells(node)[cell.ravel() >= 0]), np.sort(mesh.cells[cell[cell >= 0]]))
    if not is_same or (cell >= 0).sum() < mesh.count:
        return layout
    if layout.centred:
        return replace(layout.picked(cell, _centres(_product(list(axes)))), corners=_product(list(axes)))
    return layout.picked(node, _product(list(axes))) if whole_cells(node >= 0).sum() == mesh.count else layout


def _listed(layout: VolumeLayout, motion: list[str]) -> VolumeLayout:
    """A list of points as the grid or the extruded plane that it is, if any."""
    points = layout.points.reshape(-1, 3)
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    axes, at = zip(*(_levels(along) for along in points[placed].T), strict=True)
    velocity = np.array([layout.values(name).ravel()[placed] for name in motion] or [0.0 * placed])
    velocity /= np.nanmax(abs(velocity), initial=0) or 1
    kept = np.sort(distinct(np.column_stack(at), velocity, points[placed]))
    points, unplaced = points[placed[kept]], len(points) - placed.size
    layout = replace(layout.picked(placed[kept]), written=points, unplaced=unplaced)
    index = np.array(at)[:, kept]
    for axis in sorted((2, 1, 0), key=lambda k: len(axes[k])):
        if found := _extruded(axes, index, axis):
            number = found[0].ravel()
            return replace(layout.picked(*found), written=np.where(number[:, None] >= 0, points[number], np.nan))
    return layout


def _extruded(axes: tuple[np.ndarray, ...], index: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The numbers and the places of points that repeat a plane along an axis. `index` has their levels in `axes`."""
    a, b = (k for k in range(3) if k != axis)
    _, first, column = np.unique(index[a] * len(axes[b]) + index[b], return_index=True, return_inverse=True)
    if first.size * len(axes[axis]) > 2 * index.shape[1]:
        return None
    order = np.argsort(first)  # the file's, which may be that of a curved grid's rows
    number = np.full((first.size, len(axes[axis])), -1)
    number[column, index[axis]] = np.arange(index.shape[1])
    number, plane = number[order], axes[a][index[a, first[order]]] + 1j * axes[b][index[b, first[order]]]
    if grid := grid_detection.recover(plane):
        plane, number = grid[0], np.where(grid[1][..., None] >= 0, number[grid[1]], -1)
    points = np.empty((*number.shape, 3))
    points[..., a], points[..., b], points[..., axis] = plane.real[..., None], plane.imag[..., None], axes[axis]
    return (np.moveaxis(number, 2, axis), np.moveaxis(points, 2, axis)) if grid else (number, points)
