"""A mesh whose boundary is moved outward, by layers of ever thicker elements. The given elements stay as they are.

The layers follow an affine field of directions. It cannot fold them, whatever the shapes of the faces, and it fits the
usual boundaries exactly: a plane, a circle or sphere, a box, and the end of a straight or conical duct.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from randres_hpc.errors import InputError
from randres_hpc.flow.elements.shapes import Shape, lobatto_points, quadrilateral, segment, triangle
from randres_hpc.flow.elements.volumes import VolumeShape, extruded
from randres_hpc.flow.mesh.connectivity import Cells, Faces, Mesh
from randres_hpc.flow.mesh.line.geometry import line_mesh

_GROWTH = {1: 1.3}  # from one layer to the next, by the degree
_GROWTH_AT_HIGH_DEGREE = 1.5
_WEIGHTS = (1e4, 1.0, 3e-2, 1e-5)  # in the least squares of `_directions`
_LEAST_OUTWARD = 0.2  # the component of the direction along a face's normal, which is fitted to 1
_MOST_SHRINKING = 0.5  # of a boundary between walls that converge


class Extension(NamedTuple):
    """`foot` and `layer` are of each node of `mesh`, and `parent` of each of its faces."""

    mesh: Mesh
    foot: np.ndarray  # the given mesh's node that it is, or from which it was carried outward
    layer: np.ndarray  # [node, move]: how many layers it lies beyond that one
    parent: np.ndarray  # the given mesh's face that it is, continues, or takes the place of

    @classmethod
    def none(cls, mesh: Mesh) -> "Extension":
        return cls(mesh, np.arange(mesh.size), np.zeros((mesh.size, 0)), np.arange(len(mesh.faces.side)))

    def moved(self, is_moved: np.ndarray, distance: float) -> "Extension":
        """With these of the given mesh's faces, and all that continue them, about this far out."""
        step = (_longer_line if self.mesh.dimension == 1 else _layered)(self.mesh, is_moved[self.parent], distance)
        layer = np.column_stack([self.layer[step.foot], step.layer])
        return Extension(step.mesh, self.foot[step.foot], layer, self.parent[step.parent])


def _layered(mesh: Mesh, is_moved: np.ndarray, distance: float) -> Extension:
    faces, places = mesh.faces[is_moved], mesh.points.reshape(-1, mesh.axes)
    feet = np.unique(mesh.face_indices(faces))
    directions, reach = _directions(mesh, is_moved, feet)
    edges = _layer_edges(mesh, faces, min(distance, reach))
    layers = np.arange(len(edges) - 1)
    levels = (layers[:, None] + (lobatto_points(mesh.degree)[1:] + 1) / 2).ravel()
    beyond = places[feet, None] + np.interp(levels, range(len(edges)), edges)[:, None] * directions[:, None]
    stacks = np.zeros((len(places), 1 + len(levels)), int)  # the points above each point, from itself
    stacks[feet] = np.column_stack([feet, len(places) + np.arange(beyond[..., 0].size).reshape(len(feet), -1)])
    in_layer = mesh.degree * layers[:, None] + np.arange(mesh.degree + 1)

    cells, count, kept = list(mesh.cells), len(mesh.elements), np.flatnonzero(~is_moved)
    parts = [(mesh.faces.element[kept], mesh.faces.side[kept], kept)]
    for section, chosen, points in _sections(mesh, np.flatnonzero(is_moved)):
        shape = extruded(section) if mesh.dimension == 3 else quadrilateral(mesh.degree)
        cells.append(Cells(shape, stacks[points][:, :, in_layer].swapaxes(1, 2).reshape(-1, len(shape.nodes))))
        elements = count + np.arange(len(points) * len(layers)).reshape(len(points), -1)
        count += elements.size
        parts.append((elements[:, -1], np.full(len(points), len(section.sides) + 1), chosen))
        for rim, along in enumerate(section.sides):
            face, neighbour = _touching(mesh, points[:, along], kept)
            parts.append((elements[face].ravel(), np.full(elements[face].size, rim), neighbour.repeat(len(layers))))
    element, side, parent = map(np.concatenate, zip(*parts, strict=True))

    # A new node is numbered after its foot, so that runs of nodes stay compact.
    node, width = mesh.node.ravel(), 1 + len(levels)
    keys = np.append(node * width, node[feet, None] * width + np.arange(1, width))
    ordered = np.unique(keys[keys >= 0])
    node = np.where(keys >= 0, np.searchsorted(ordered, keys), -1)
    new_faces = replace(mesh.faces[parent], element=element, side=side, anchor=mesh.anchors(mesh.faces)[parent])
    points = np.concatenate([places, beyond.reshape(-1, mesh.axes)])
    longer = Mesh(points, node, cells, new_faces, mesh.axisymmetric, has_file_names=mesh.has_file_names)
    return Extension(longer, ordered // width, np.append(0, levels)[ordered % width], parent)


def _longer_line(mesh: Mesh, is_moved: np.ndarray, distance: float) -> Extension:
    y = mesh.positions[:, 1]
    edges = y[:: mesh.degree]
    for face in np.flatnonzero(is_moved):
        beyond = _layer_edges(mesh, mesh.faces[np.array([face])], distance)[1:]
        edges = np.union1d(edges, y[-1] + beyond if mesh.faces.side[face] else y[0] - beyond)
    longer = line_mesh(edges, mesh.degree, mesh.axisymmetric)
    numbers = np.arange(longer.size) - mesh.degree * np.count_nonzero(edges < y[0])
    foot = numbers.clip(0, mesh.size - 1)
    return Extension(longer, foot, abs(numbers - foot) / mesh.degree, np.arange(len(is_moved)))


def _layer_edges(mesh: Mesh, faces: Faces, distance: float) -> np.ndarray:
    """The layers' distances, from 0. The first is as thick as the elements under the faces."""
    heights = np.einsum("ead,ed->ea", mesh.element_points(faces.element), mesh.on(faces).normal.mean(axis=1))
    first, growth = np.median(np.ptp(heights, axis=1)), _GROWTH.get(mesh.degree, _GROWTH_AT_HIGH_DEGREE)
    count = np.ceil(np.log1p(distance / first * (growth - 1)) / np.log(growth))
    edges = growth ** np.arange(count + 1) - 1
    return np.asarray(edges * distance / edges[-1])


def _directions(mesh: Mesh, is_moved: np.ndarray, feet: np.ndarray) -> tuple[np.ndarray, float]:
    """At the points `feet`, the direction outward, and along the neighbouring boundaries. Also how far it may go."""
    places = mesh.points.reshape(-1, mesh.axes)
    centre, size = places[feet].mean(axis=0), np.ptp(places[feet], axis=0).max()

    def affine(at: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(at)), (at - centre) / size])

    normals, indices = mesh.on(mesh.faces).normal.mean(axis=1), mesh.face_indices(mesh.faces)
    neighbour, place = np.nonzero(np.isin(indices, feet) & ~is_moved[:, None])
    on_rim, across = indices[neighbour, place], normals[neighbour]
    moved = affine(mesh.face_centres(mesh.faces[is_moved]))
    along_normal, along_rim = (
        (at[:, :, None] * normal[:, None]).reshape(len(at), at.shape[1] * mesh.axes)
        for at, normal in ((moved, normals[is_moved]), (affine(places[on_rim]), across))
    )
    # In falling weight: along the neighbours, at unit speed outward, normal, and uniform where the faces say nothing.
    conditions = [
        (along_rim, np.zeros(len(on_rim))),
        (along_normal, np.ones(len(moved))),
        (np.kron(moved, np.eye(mesh.axes)), normals[is_moved].ravel()),
        (np.eye(along_rim.shape[1])[mesh.axes :], np.zeros(mesh.axes**2)),
    ]
    rows, targets = (
        np.concatenate([w * own for w, own in zip(_WEIGHTS, part, strict=True)])
        for part in zip(*conditions, strict=True)
    )
    field = np.linalg.lstsq(rows, targets, rcond=None)[0].reshape(-1, mesh.axes)
    directions = affine(places[feet]) @ field
    outward = np.einsum("ead,ed->ea", directions[np.searchsorted(feet, indices[is_moved])], normals[is_moved])
    if outward.min() < _LEAST_OUTWARD:
        raise InputError("the boundaries beside it cannot be continued outward")
    for axis in range(mesh.axes):  # an axis or a mirror must stay exactly where it is
        directions[np.searchsorted(feet, on_rim[abs(across[:, axis]) > 1 - 1e-12]), axis] = 0
    # Across a periodic seam, too, it must not vary.
    node = np.unique(mesh.node.ravel()[feet], return_inverse=True)[1]
    directions = np.column_stack([np.bincount(node, own) / np.bincount(node) for own in directions.T])[node]
    shrinking = -np.linalg.eigvals(field[1:]).real.min() / size
    return directions, _MOST_SHRINKING / shrinking if shrinking > 0 else np.inf


def _sections(mesh: Mesh, chosen: np.ndarray) -> list[tuple[Shape, np.ndarray, np.ndarray]]:
    """These of the mesh's faces by their shape: that, their numbers, and their points [face, node of the shape]."""
    found: dict[Shape, list[tuple[np.ndarray, np.ndarray]]] = {}
    element, first = mesh.faces.element[chosen], 0
    for shape, points in mesh.cells:
        is_own = (first <= element) & (element < first + len(points))
        for side in np.unique(mesh.faces.side[chosen[is_own]]):
            section, corners = _section(shape, side)
            nodes = cKDTree(shape.nodes).query(section.corner_weights @ shape.nodes[corners])[1]
            is_on = is_own & (mesh.faces.side[chosen] == side)
            found.setdefault(section, []).append((chosen[is_on], points[element[is_on] - first][:, nodes]))
        first += len(points)
    return [(shape, *map(np.concatenate, zip(*parts, strict=True))) for shape, parts in found.items()]  # type: ignore[misc]


def _section(shape: Shape, side: int) -> tuple[Shape, np.ndarray]:
    """The shape of a side, and its corners among the element's nodes, in the sense that keeps a layer's orientation."""
    if not isinstance(shape, VolumeShape):
        return segment(shape.degree), shape.sides[side, [-1, 0]]
    corners = shape.corners[list(shape.side_corners[side])]
    if len(corners) == 4:
        return quadrilateral(shape.degree), corners
    return triangle(shape.degree, bubble=len(np.unique(shape.sides[side])) == 7), corners


def _touching(mesh: Mesh, rims: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of an end or edge of `rims` [rim, point], and the face `among` the mesh's that has all its points."""

    def incidence(points: np.ndarray) -> sp.csr_matrix:
        rows = np.arange(len(points)).repeat(points.shape[1])
        return sp.csr_matrix((np.ones(points.size), (rows, points.ravel())), (len(points), mesh.node.size)).sign()

    shared = (incidence(rims) @ incidence(mesh.face_indices(mesh.faces[among])).T).tocoo()
    is_whole = shared.data == rims.shape[1]
    return shared.row[is_whole], among[shared.col[is_whole]]
