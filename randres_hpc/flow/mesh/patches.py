"""The boundary faces of a volume as polynomial patches x(s, t) on −1 ≤ s, t ≤ 1. A triangle has a collapsed side."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.spatial import cKDTree

from randres_hpc.flow.mesh.connectivity import Faces, Mesh

_SAMPLES = 4  # each way on a face
_CANDIDATES = (4, 32, 256)  # of the samples that are nearest a point: more are tried where its face may be another
_MOST_STEPS, _SETTLED = 8, 1e-9
_COLLAPSED = 0.01  # of the opposite side
_OUTLINES = np.array([[(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 0), (1, 0), (0.5, 0.5), (0, 1)]])  # a square, a triangle


class Patches(NamedTuple):
    """`series` is [face, power of s, power of t, (x, y, z)]. ∂x/∂s × ∂x/∂t, times `sense`, points out of the fluid."""

    series: np.ndarray
    sense: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh, faces: Faces) -> "Patches":
        points, count = mesh.on(faces), mesh.degree + 1
        series = power_series(mesh.places(faces.element, points).reshape(-1, count, count, 3))
        outward = (np.cross(series[:, 1, 0], series[:, 0, 1]) * points.normal.mean(axis=1)).sum(axis=1)
        return cls(series, np.sign(outward))

    @property
    def is_triangle(self) -> np.ndarray:
        top, bottom = (
            np.linalg.norm(self.at(np.arange(len(self.series)), *np.array([[0], [t]]))[1], axis=-1) for t in (1, -1)
        )
        return top < _COLLAPSED * bottom

    def at(self, face: np.ndarray, s: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, ∂x/∂s and ∂x/∂t [..., (x, y, z)], for arrays that broadcast together."""
        series = self.series[face]
        along, across = _with_slope(np.moveaxis(series, -2, 0), t[..., None, None])
        x, x_s = _with_slope(np.moveaxis(along, -2, 0), s[..., None])
        return x, x_s, _with_slope(np.moveaxis(across, -2, 0), s[..., None])[0]


class Feet(NamedTuple):
    """For some points, the nearest places on patches."""

    distance: np.ndarray
    face: np.ndarray
    s: np.ndarray
    t: np.ndarray


class Projection:
    """The closest-point projection on some patches, and on their copies at `shifts` [shift, (x, y, z)]."""

    def __init__(self, patches: Patches, shifts: np.ndarray) -> None:
        self._patches, self._shifts, self._is_triangle = patches, shifts, patches.is_triangle
        along = (2 * np.arange(_SAMPLES) + 1) / _SAMPLES - 1
        self._parameters = np.array([along.repeat(_SAMPLES), np.tile(along, _SAMPLES)])
        samples = patches.at(np.arange(len(patches.series))[:, None], *self._parameters)[0]
        self._gaps = np.linalg.norm(np.ptp(samples, axis=1), axis=1) / 2  # no place is further from a sample
        self._tree = cKDTree((samples + shifts[:, None, None]).reshape(-1, 3), balanced_tree=False, compact_nodes=False)

    def __call__(self, points: np.ndarray) -> Feet:
        """Of points [point, (x, y, z)]."""
        feet = Feet(np.full(len(points), np.inf), np.zeros(len(points), int), *np.zeros((2, len(points))))
        doubtful = np.arange(len(points))
        for count in _CANDIDATES:
            reaches, samples = self._tree.query(points[doubtful], min(count, self._tree.n))
            for whole, part in zip(feet, self._among(points[doubtful], samples), strict=True):
                whole[doubtful] = part
            # On thin faces that are staggered, the nearest samples may all belong to a neighbour.
            distance, gap = feet.distance[doubtful], self._gaps[feet.face[doubtful]]
            is_inside = np.maximum(abs(feet.s), abs(feet.t))[doubtful] < 1 - 1e-4
            is_sure = is_inside | (distance < _SETTLED * gap) | (reaches[:, -1] > np.hypot(distance, gap))
            if not len(doubtful := doubtful[~is_sure & (distance < 2 * gap)]):
                break
        return feet

    def lower_bound(self, points: np.ndarray) -> np.ndarray:
        """No patch is nearer than this to each point."""
        beyond = np.maximum(np.maximum(self._tree.mins - points, points - self._tree.maxes), 0)
        return np.asarray(np.linalg.norm(beyond, axis=1) - self._gaps.max())

    def _among(self, points: np.ndarray, samples: np.ndarray) -> Feet:
        """On the faces of these samples [point, candidate], from the nearest sample of each."""
        copies = samples // _SAMPLES**2 * len(points) + np.arange(len(points))[:, None]
        first = np.unique(copies, return_index=True)[1]
        shape = len(self._shifts), len(self._gaps), _SAMPLES**2
        point, (shift, face, sample) = first // samples.shape[1], np.unravel_index(samples.ravel()[first], shape)
        found = self.on_faces(points[point] - self._shifts[shift], face, *self._parameters[:, sample])
        order = np.lexsort((found.distance, point))
        best = order[np.searchsorted(point[order], np.arange(len(points)))]
        return Feet(*(part[best] for part in found))

    def on_faces(self, targets: np.ndarray, face: np.ndarray, s: np.ndarray, t: np.ndarray) -> Feet:
        """By the Gauss–Newton method. Far from a curved face it may overshoot, so the nearest place so far is kept."""
        feet, moving = Feet(np.full(len(face), np.inf), face, s.copy(), t.copy()), np.arange(len(face))
        for _ in range(_MOST_STEPS):
            place, by_s, by_t = self._patches.at(face[moving], s, t)
            offset = targets[moving] - place
            distance = np.linalg.norm(offset, axis=1)
            is_nearer = distance < feet.distance[moving]
            for whole, part in ((feet.distance, distance), (feet.s, s), (feet.t, t)):
                whole[moving[is_nearer]] = part[is_nearer]
            new_s, new_t, shift = _stepped(s, t, by_s, by_t, offset, self._is_triangle[face[moving]])
            # An error along the face changes a distance only by its square.
            goes_on = shift > _SETTLED * self._gaps[face[moving]] + _SETTLED**0.5 * distance
            moving, s, t = moving[goes_on], new_s[goes_on], new_t[goes_on]
            if not len(moving):
                break
        return feet


def _stepped(
    s: np.ndarray, t: np.ndarray, by_s: np.ndarray, by_t: np.ndarray, offset: np.ndarray, is_triangle: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (s, t) nearest to `offset` on each linearized face, and how far that lies from the present place.

    It is found in coordinates from 0 to 1 in which a flat triangle is affine, so that one step is exact for it.
    """
    width = np.where(is_triangle, (1 - t) / 2, 1)
    at, first = np.array([(s + 1) / 2 * width, (t + 1) / 2]), 2 * by_s / width[:, None]
    second = 2 * by_t + (is_triangle * (s + 1) / 2)[:, None] * first
    pairs = (first, first), (first, second), (second, second), (first, offset), (second, offset)
    a, b, c, along, up = (np.einsum("pd,pd->p", *pair) for pair in pairs)
    step = np.array([c * along - b * up, a * up - b * along]) / (a * c - b * b)
    u, v = at + step
    out = np.flatnonzero((np.minimum(u, v) < 0) | (np.where(is_triangle, u + v, np.maximum(u, v)) > 1))
    starts = _OUTLINES[is_triangle[out].astype(int)].T - at[:, None, out]  # [(u, v), edge, point]
    edges, metric = np.roll(starts, -1, axis=1) - starts, np.array([[a, b], [b, c]])[:, :, None, out]
    pull, pulled = np.array([along, up])[:, None, out], (metric * edges).sum(axis=1)
    steps = starts + edges * np.clip((pull * edges - pulled * starts).sum(0) / (pulled * edges).sum(0), 0, 1)
    squares = (((metric * steps).sum(axis=1) - 2 * pull) * steps).sum(axis=0)
    step[:, out] = steps[:, squares.argmin(axis=0), np.arange(len(out))]
    u, v = at + step
    v = np.minimum(v, 1 - _SETTLED * is_triangle)  # at the apex, s has no meaning
    shift = np.linalg.norm(step[0, :, None] * first + step[1, :, None] * second, axis=1)
    return np.clip(2 * u / np.where(is_triangle, 1 - v, 1) - 1, -1, 1), 2 * v - 1, shift


def power_series(values: np.ndarray) -> np.ndarray:
    """`Patches.series`, from the values [face, s, t, component] at Gauss points."""
    count = values.shape[1]
    to_powers = np.linalg.inv(polynomial.polyvander(legendre.leggauss(count)[0], count - 1))
    return np.einsum("ia,jb,eabd->eijd", to_powers, to_powers, values)


def _with_slope(series: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A polynomial [power, ...] of a degree from 1, and its derivative, by Horner's scheme."""
    value, slope = series[-1] * at + series[-2], series[-1] + 0 * at
    for coefficient in series[-3::-1] if len(series) > 2 else ():
        value, slope = value * at + coefficient, slope * at + value
    return value, slope
