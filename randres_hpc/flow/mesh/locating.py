"""The place of one point in a mesh's elements or on its faces, by Gauss–Newton steps on the isoparametric map."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from randres_hpc.flow.elements.shapes import Shape
from randres_hpc.flow.mesh.connectivity import Faces, Mesh

_STEPS, _SETTLED_WITHIN = 20, 1e-10
_BULGE = 0.25  # of its size: how far a curved element may reach beyond its nodes


class Location(NamedTuple):
    """The place in the mesh that is nearest a point."""

    distance: float
    size: float  # of its element, or of its face
    element: int
    values: np.ndarray  # of the element's shape functions there


def locate(mesh: Mesh, point: np.ndarray, faces: Faces | None = None) -> Location | None:
    """The nearest place, or the nearest on these faces; None if no element is close."""
    found, first = [], 0
    for shape, points in mesh.cells:
        numbers = first + np.arange(len(points))
        groups: list[tuple[int | None, np.ndarray]]
        if faces is None:
            groups = [(None, numbers)]
        else:
            is_own = np.isin(faces.element, numbers)
            groups = [(side, faces.element[is_own & (faces.side == side)]) for side in range(len(shape.sides))]
        for side, elements in groups:
            nodes = slice(None) if side is None else shape.sides[side]
            own = points[elements - first][:, nodes]
            low, high = np.zeros((2, len(own), mesh.axes))
            for axis, coordinate in enumerate(mesh.points.reshape(-1, mesh.axes).T):
                low[:, axis], high[:, axis] = coordinate[own].min(axis=1), coordinate[own].max(axis=1)
            sizes = np.linalg.norm(high - low, axis=1)
            is_near = np.maximum(low - point, point - high).max(axis=1) <= _BULGE * sizes
            if is_near.any():
                positions = mesh.element_points(elements[is_near])[:, : len(shape.nodes)]
                distances, values = _nearest_in(shape, positions - point, side)
                best = distances.argmin()
                found.append(Location(distances[best], sizes[is_near][best], elements[is_near][best], values[best]))
        first += len(points)
    return min(found, key=lambda location: location.distance, default=None)


def _nearest_in(shape: Shape, positions: np.ndarray, side: int | None) -> tuple[np.ndarray, np.ndarray]:
    """For elements [element, node, axis], the least distance from the origin, and the shape functions there."""
    offsets = np.einsum("sr,sr->s", shape.normals, shape.nodes[shape.sides[:, 0]])
    if side is None:
        start, free = shape.nodes.mean(axis=0), np.eye(shape.dimension)
    else:
        start, free = shape.nodes[np.unique(shape.sides[side])].mean(axis=0), null_space(shape.normals[[side]])
    inward = shape.normals @ free @ free.T  # moves along the side, where there is one
    lengths = np.einsum("sr,sr->s", inward, inward)
    at = np.tile(start, (len(positions), 1))
    for _ in range(_STEPS if free.size else 0):
        mapped = np.nan_to_num(shape.basis(at) @ positions)
        step = -(mapped[:, :1] @ np.linalg.pinv(free.T @ mapped[:, 1:]))[:, 0] @ free.T
        before, at = at, at + step / np.maximum(1, np.linalg.norm(step, axis=1, keepdims=True))
        for other in np.flatnonzero(lengths > 1e-9):
            beyond = np.maximum(at @ shape.normals[other] - offsets[other], 0)
            at -= beyond[:, None] * inward[other] / lengths[other]
        if abs(at - before).max() < _SETTLED_WITHIN:
            break
    values = shape.basis(at)[:, 0]
    values = np.where(abs(values) < 1e-13, 0, values)
    distances = np.linalg.norm(np.einsum("ea,ead->ed", values, positions), axis=1)
    return np.where(np.isfinite(distances), distances, np.inf), values
