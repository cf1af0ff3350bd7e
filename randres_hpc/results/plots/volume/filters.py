"""Contouring and clipping by VTK's filters (Schroeder, Martin and Lorensen 2006), which need no display or OpenGL."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.extras import missing_vtk
from randres_hpc.results.model.volume import Cells, Field, cells_where, positions, renumbered

try:
    from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkFiltersCore, vtkFiltersGeneral
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
except ImportError:
    raise missing_vtk() from None

_TYPES = {"triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12, "wedge": 13, "pyramid": 14}
_SAME_WITHIN = 1e-10  # of the size of a surface: a point that was found from two cells
_CREASE = 40.0  # degrees


class Patch(NamedTuple):
    """Triangles or segments in space, with the values of some fields at their points."""

    points: np.ndarray  # [point, (x, y, z)]
    cells: np.ndarray  # [triangle, 3] or [segment, 2]
    values: np.ndarray  # [point, field], real


def level_set(
    domain: Domain, cells: Cells, level: Field, fields: Sequence[Field] = (), with_slopes: bool = False
) -> Patch | None:
    """Where `level` is zero: a surface in a volume's cells, or curves on faces. None if it is nowhere.

    VTK gets only the cells in which the sign changes. Zero counts as positive.
    `with_slopes` gives the gradient of `level` in place of any fields.
    """

    def is_crossed(some: np.ndarray) -> np.ndarray:
        is_below = level(some) < 0
        return is_below.any(axis=1) & ~is_below.all(axis=1)

    if not (crossed := cells_where(cells, is_crossed)):
        return None
    points, local = renumbered(crossed)
    grid = vtkCommonDataModel.vtkUnstructuredGrid()
    _set_points(grid, positions(domain, points), _values(fields, points))
    grid.GetPointData().SetScalars(_array(level(points), "level"))
    types = np.concatenate([np.full(len(own), _TYPES[kind], np.uint8) for kind, own in local.items()])
    grid.SetCells(numpy_to_vtk(types, deep=True), _cell_array(list(local.values())))
    contour = vtkFiltersCore.vtkContourFilter()
    contour.SetValue(0, 0.0)
    contour.ComputeNormalsOff()
    contour.SetLocator(vtkCommonDataModel.vtkNonMergingPointLocator())
    if with_slopes:
        gradient = vtkFiltersGeneral.vtkGradientFilter()
        gradient.SetResultArrayName("values")
        gradient.SetInputScalars(vtkCommonDataModel.vtkDataObject.FIELD_ASSOCIATION_POINTS, "level")
        gradient.FasterApproximationOn()
        grid = _through(grid, gradient)
    return _welded(_patch(_through(grid, contour)))


def iso_surface(domain: Domain, field: Field, level: float, box: np.ndarray) -> Patch | None:
    """Of the real part, in the cells that reach into a box, with the gradient as its fields."""

    def is_wanted(cells: np.ndarray) -> np.ndarray:
        is_below = field(cells).real < level
        wanted = is_below.any(axis=1) & ~is_below.all(axis=1)
        corners = positions(domain, cells[wanted])
        wanted[wanted] = ((corners.max(axis=1) >= box[:, 0]) & (corners.min(axis=1) <= box[:, 1])).all(axis=1)
        return wanted

    cells = cells_where(domain.cells, is_wanted)
    return level_set(domain, cells, lambda points: field(points).real - level, with_slopes=True)


def of_faces(domain: Domain, faces: Cells, fields: Sequence[Field] = ()) -> Patch | None:
    """Triangles and quadrilaterals as triangles."""
    if not faces:
        return None
    points, local = renumbered(faces)
    halves = [own if kind == "triangle" else own[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3) for kind, own in local.items()]
    return Patch(positions(domain, points), np.concatenate(halves), _values(fields, points))


def clipped(patch: Patch | None, box: np.ndarray) -> Patch | None:
    """The part within a box [axis, (low, high)], or on its faces."""
    if patch is None:
        return None
    clips, box = [], box + 1e-6 * np.outer(np.ptp(box, axis=1), [-1, 1])
    for axis, end in np.argwhere((patch.points[..., None] * [1, -1] < box * [1, -1]).any(axis=0)):
        plane = vtkCommonDataModel.vtkPlane()
        plane.SetOrigin(box[:, end])
        plane.SetNormal(np.eye(3)[axis] * (-1) ** end)
        clips.append(vtkFiltersCore.vtkClipPolyData())
        clips[-1].SetClipFunction(plane)
        clips[-1].SetLocator(vtkCommonDataModel.vtkNonMergingPointLocator())
    return _patch(_through(_poly_data(patch), *clips))


def with_normals(patch: Patch) -> Patch:
    """The same triangles with their normals as the last three fields. A crease gets points for each of its sides."""
    normals = vtkFiltersCore.vtkPolyDataNormals()
    normals.SetFeatureAngle(_CREASE)
    normals.ConsistencyOff()  # walls face outwards already
    output = _through(_poly_data(patch), normals)
    found = _patch(output)
    assert found is not None
    return found._replace(values=np.hstack([found.values, vtk_to_numpy(output.GetPointData().GetNormals())]))


def banded(patch: Patch, levels: np.ndarray) -> Patch:
    """The triangles, cut so that the first field of each lies between two neighbouring levels."""
    rest, bands = _poly_data(patch), []
    rest.GetPointData().SetScalars(_array(patch.values[:, 0], "level"))
    for level in levels:  # VTK's banding filter would misplace the other fields along an edge
        clips = [vtkFiltersCore.vtkClipPolyData() for _ in range(2)]
        for clip, keeps_lower in zip(clips, (True, False), strict=True):
            clip.SetValue(level)
            clip.SetInsideOut(keeps_lower)
            clip.SetLocator(vtkCommonDataModel.vtkNonMergingPointLocator())
        bands.append(_patch(_through(rest, clips[0])))
        if not (rest := _through(rest, clips[1])).GetNumberOfCells():
            break
    return joined([band for band in (*bands, _patch(rest)) if band])


def joined(patches: Sequence[Patch]) -> Patch:
    firsts = np.cumsum([0, *(len(patch.points) for patch in patches)])
    shifted = [patch._replace(cells=patch.cells + first) for patch, first in zip(patches, firsts, strict=False)]
    return Patch(*map(np.concatenate, zip(*shifted, strict=True)))


def curves(patch: Patch) -> list[np.ndarray]:
    """The points of its segments, joined end to end. A closed curve ends with its first."""
    joining = vtkFiltersCore.vtkStripper()
    joining.JoinContiguousSegmentsOn()
    distinct = patch._replace(cells=np.unique(np.sort(patch.cells, axis=1), axis=0))
    lines = _through(_poly_data(distinct), joining).GetLines()
    return np.split(vtk_to_numpy(lines.GetConnectivityArray()).copy(), vtk_to_numpy(lines.GetOffsetsArray())[1:-1])


def _welded(patch: Patch | None) -> Patch | None:
    """With each point once, and without the cells that then collapse. VTK's own merging is quadratic in a plane."""
    if patch is None:
        return None
    offsets = patch.points - patch.points[0]
    keys = np.round(offsets / (_SAME_WITHIN * abs(offsets).max() or 1))
    _, first, number = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    cells = number.ravel()[patch.cells]
    cells = cells[(cells != np.roll(cells, 1, axis=1)).all(axis=1)]
    return Patch(patch.points[first], cells, patch.values[first]) if len(cells) else None


def _values(fields: Sequence[Field], points: np.ndarray) -> np.ndarray:
    return np.reshape([field(points) for field in fields], (len(fields), len(points))).T


def _through(data: Any, *filters: Any) -> Any:
    for each in filters:
        each.SetInputData(data)
        each.Update()
        data = each.GetOutput()
    return data


def _array(values: np.ndarray, name: str) -> Any:
    array = numpy_to_vtk(np.ascontiguousarray(values, float), deep=True)
    array.SetName(name)
    return array


def _set_points(data: Any, points: np.ndarray, values: np.ndarray) -> None:
    stored = vtkCommonCore.vtkPoints()
    stored.SetData(_array(points, "points"))
    data.SetPoints(stored)
    if values.size:
        data.GetPointData().AddArray(_array(values, "values"))


def _cell_array(blocks: list[np.ndarray]) -> Any:
    offsets = np.cumsum(np.concatenate([[0], *(np.full(len(block), block.shape[1]) for block in blocks)]))
    corners = np.concatenate([block.ravel() for block in blocks])
    cells = vtkCommonDataModel.vtkCellArray()
    cells.SetData(*(numpy_to_vtk(each, True, vtkCommonCore.VTK_ID_TYPE) for each in (offsets, corners)))
    return cells


def _poly_data(patch: Patch) -> Any:
    data = vtkCommonDataModel.vtkPolyData()
    _set_points(data, patch.points, patch.values)
    (data.SetPolys if patch.cells.shape[1] == 3 else data.SetLines)(_cell_array([patch.cells]))
    return data


def _patch(data: Any) -> Patch | None:
    if not data.GetNumberOfCells():
        return None
    data = _through(data, vtkFiltersCore.vtkTriangleFilter())  # a filter may leave polygons
    cells, corners = (data.GetPolys(), 3) if data.GetNumberOfPolys() else (data.GetLines(), 2)
    if not cells.GetNumberOfCells():  # only points are left
        return None
    points, array = np.array(vtk_to_numpy(data.GetPoints().GetData()), float), data.GetPointData().GetArray("values")
    values = np.empty((len(points), 0)) if array is None else vtk_to_numpy(array).reshape(len(points), -1).copy()
    return Patch(points, vtk_to_numpy(cells.GetConnectivityArray()).reshape(-1, corners).copy(), values)
