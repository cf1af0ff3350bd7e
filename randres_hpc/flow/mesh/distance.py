"""Wall distance: the closest-point projection onto a mesh's walls, curved as its elements have them."""

import numpy as np
from numpy.polynomial import polynomial
from scipy.spatial.distance import cdist

from randres_hpc.flow.elements.shapes import lobatto_points
from randres_hpc.flow.mesh.connectivity import Faces, Mesh
from randres_hpc.flow.mesh.patches import Patches, Projection
from randres_hpc.flow.mesh.periods import periods

NO_WALL = 1e30  # as good as infinite, and its square is still finite
_PAIRS_AT_ONCE = 2_000_000
_PROJECTIONS = 6


class WallDistance:
    """The distance to `walls`, as a function. In a periodic domain the walls of the neighbouring periods count too."""

    def __init__(self, mesh: Mesh, walls: Faces) -> None:
        self._nearest = None
        if len(walls.side):
            self._nearest = _ToSurfaces(mesh, walls) if mesh.dimension == 3 else _ToCurves(mesh, walls)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Of points [..., (x, y)]."""
        if self._nearest is None:
            return np.full(points.shape[:-1], NO_WALL)
        flat = points.reshape(-1, points.shape[-1])
        parts = np.array_split(flat, 1 + len(flat) * self._nearest.pairs // _PAIRS_AT_ONCE)
        return np.concatenate([self._nearest(part) for part in parts]).reshape(points.shape[:-1])


class _ToSurfaces:
    """Faces that look different ways are searched apart, or in a corner one wall's thin faces would hide another."""

    pairs = 100  # its cost for a point, in those of a point and a curve

    def __init__(self, mesh: Mesh, walls: Faces) -> None:
        normals, shifts = mesh.on(walls).normal.mean(axis=1), periods(mesh)
        way = np.hstack([normals, -normals]).argmax(axis=1)
        self._projections = [Projection(Patches.of(mesh, walls[way == own]), shifts) for own in np.unique(way)]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        bounds = np.array([own.lower_bound(points) for own in self._projections])
        least = np.full(len(points), np.inf)
        for turn in np.argsort(bounds, axis=0):
            for number, projection in enumerate(self._projections):
                if len(chosen := np.flatnonzero((turn == number) & (bounds[number] < least))):
                    least[chosen] = np.minimum(least[chosen], projection(points[chosen]).distance)
        return least


class _ToCurves:
    def __init__(self, mesh: Mesh, walls: Faces) -> None:
        along = mesh.face_points(walls) @ [1, 1j]
        if mesh.dimension == 1:  # its walls run along x
            along = along + lobatto_points(mesh.degree)
        along = (along + (periods(mesh) @ [1, 1j])[:, None, None]).reshape(-1, mesh.degree + 1)
        # Each face is a polynomial x + iy of a parameter from −1 to 1: [power, face].
        self._curves = np.linalg.solve(polynomial.polyvander(lobatto_points(mesh.degree), mesh.degree), along.T)
        self._middles = np.column_stack([self._curves[0].real, self._curves[0].imag])
        self._reaches = abs(self._curves[1:]).sum(axis=0)
        self.pairs = len(self._middles)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        to_middles = cdist(points, self._middles)
        distance = to_middles.min(axis=1)
        point, face = np.nonzero(to_middles - self._reaches <= distance[:, None])
        curves = self._curves[:, face]
        curves[0] -= points[point] @ [1, 1j]
        np.minimum.at(distance, point, _distance_from_origin(curves))
        return distance


def _distance_from_origin(curves: np.ndarray) -> np.ndarray:
    """By Newton's method on the parameter. Where the distance is not convex in it, the steps run to an end."""
    derivatives = curves, polynomial.polyder(curves), polynomial.polyder(curves, 2)
    at = np.zeros(curves.shape[1])
    for _ in range(_PROJECTIONS if len(curves) > 2 else 1):
        offset, tangent, second_derivative = (polynomial.polyval(at, series, tensor=False) for series in derivatives)
        convexity = np.maximum(abs(tangent) ** 2 + (offset.conj() * second_derivative).real, 0.01 * abs(tangent) ** 2)
        at = np.clip(at - (offset.conj() * tangent).real / convexity, -1, 1)
    return abs(polynomial.polyval(at, curves, tensor=False))
