"""The true boundary of a domain, in smooth pieces that each have one name, and the projection on them."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from randres_hpc.errors import RandresError
from randres_hpc.flow.adaptation.simplices import Simplices, equal_rows
from randres_hpc.flow.mesh.connectivity import Mesh, format_place
from randres_hpc.flow.mesh.patches import Patches, Projection
from randres_hpc.flow.planar import component_labels

# Two faces meet in a ridge if their normals there differ by more than this angle and this share of their own turning.
_KINK, _SHARE_OF_TURNING = np.radians(1), 0.3
_SQUARE = np.array([[-1.0, 1, 1, -1], [-1, -1, 0.999, 0.999]])  # its corners (s, t), short of a triangle's apex
_MOST_HALVINGS = 3
_FLAT = 1e-8  # the spread of a flat piece's normals


class Piece(NamedTuple):
    name: str
    is_flat: bool
    patches: Patches
    projection: Projection

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest places [point, axis], and the outward normals there."""
        axes = points.shape[1]
        _, face, s, t = self.projection(_in_space(points))
        return self.patches.at(face, s, t)[0][:, :axes], _normals(self.patches, face, s, t)[:, :axes]


class TrueBoundary:
    """Of a whole mesh of a high degree, which is not periodic, so that it has all of its faces."""

    def __init__(self, mesh: Mesh) -> None:
        patches = Patches.of(mesh, mesh.faces) if mesh.dimension == 3 else _extruded_edges(mesh)
        normals = _normals(patches, np.arange(len(patches.sense))[:, None], *_SQUARE)
        number = _smooth_pieces(mesh, patches, normals)
        self.pieces = []
        for faces in (np.flatnonzero(number == own) for own in np.unique(number)):
            own = Patches(patches.series[faces], patches.sense[faces])
            is_flat = bool(np.ptp(normals[faces], axis=(0, 1)).max() < _FLAT)
            self.pieces.append(Piece(str(mesh.faces.name[faces[0]]), is_flat, own, Projection(own, np.zeros((1, 3)))))

    def pieces_of(self, mesh: Simplices) -> np.ndarray:
        """The piece that each of its facets lies on: the nearest one that faces the same way."""
        corners = mesh.points[mesh.facets]
        centres, sizes = corners.mean(axis=1), np.linalg.norm(np.ptp(corners, axis=1), axis=1)
        found, least = np.full(len(centres), -1), np.full(len(centres), np.inf)
        for number, piece in enumerate(self.pieces):
            near = np.flatnonzero(piece.projection.lower_bound(_in_space(centres)) < np.minimum(sizes, least))
            if len(near):
                feet, normals = piece.nearest(centres[near])
                alignment = (normals * mesh.normals[near]).sum(axis=1)
                misfit = np.linalg.norm(feet - centres[near], axis=1) / np.maximum(alignment, 1e-9) ** 2
                misfit += sizes[near] * (alignment <= 0)
                found[near[misfit < least[near]]], least[near] = number, np.minimum(misfit, least[near])
        if (found < 0).any():
            raise RandresError(f"the new mesh has left the boundary at {format_place(centres[found.argmin()])}")
        return found

    def projected(self, points: np.ndarray, facets: np.ndarray, pieces: np.ndarray) -> np.ndarray:
        """The points, with those of the `facets` [facet, point] moved onto their pieces.

        A point of several pieces goes to their common edge by alternating projections (von Neumann 1950).
        """
        points = points.copy()
        members = [np.unique(facets[pieces == number]) for number in range(len(self.pieces))]
        is_shared = np.bincount(np.concatenate(members), minlength=len(points)) > 1
        rounding = 1e-11 * np.ptp(points, axis=0).max()
        for sweep in range(1 if points.shape[1] == 2 else 4):
            for piece, own in zip(self.pieces, members, strict=True):
                if len(own := own[is_shared[own]] if sweep else own):
                    feet = piece.nearest(points[own])[0]
                    is_off = np.linalg.norm(feet - points[own], axis=1) > rounding
                    points[own[is_off]] = feet[is_off]
        return points

    def curvatures(self, mesh: Simplices, pieces: np.ndarray) -> np.ndarray:
        """[facet, axis, axis]: the matrix that turns a step along each facet into the change of the true normal."""
        corners = mesh.points[mesh.facets]
        normals = np.zeros_like(corners)
        for number, piece in enumerate(self.pieces):
            if not piece.is_flat and (own := pieces == number).any():
                normals[own] = piece.nearest(corners[own].reshape(-1, mesh.dimension))[1].reshape(corners[own].shape)
        steps, turns = (own[:, 1:] - own[:, :1] for own in (corners, normals))
        return np.asarray((np.linalg.pinv(steps) @ turns).swapaxes(1, 2))


def _in_space(points: np.ndarray) -> np.ndarray:
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def _normals(patches: Patches, face: np.ndarray, s: np.ndarray, t: np.ndarray) -> np.ndarray:
    normals = np.cross(*patches.at(face, s, np.minimum(t, _SQUARE[1, -1]))[1:]) * patches.sense[face][..., None]
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)


def _extruded_edges(mesh: Mesh) -> Patches:
    """The faces of a plane mesh as narrow strips across z = 0, which the projection of a volume can take."""
    points, count = mesh.on(mesh.faces), mesh.degree + 1
    to_powers = np.linalg.inv(polynomial.polyvander(legendre.leggauss(count)[0], count - 1))
    series = np.zeros((len(mesh.faces.name), count, count, 3))
    series[:, :, 0, :2] = to_powers @ mesh.places(mesh.faces.element, points)
    series[:, 0, 1, 2] = np.linalg.norm(series[:, 1, 0], axis=1) / 4
    outward = (np.cross(series[:, 1, 0], series[:, 0, 1])[:, :2] * points.normal.mean(axis=1)[:, :2]).sum(axis=1)
    return Patches(series, np.sign(outward))


def _smooth_pieces(mesh: Mesh, patches: Patches, corner_normals: np.ndarray) -> np.ndarray:
    """A number for each face. A piece that meets itself in a ridge, as at a trailing edge, is halved."""
    (one, other), joints = _adjacent_faces(mesh)
    normals = np.array([_normals_near(patches, faces, joints) for faces in (one, other)])
    turning = np.linalg.norm(np.ptp(corner_normals, axis=1), axis=1)
    jump = np.linalg.norm(normals[0] - normals[1], axis=1)
    is_ridge = jump > _KINK + _SHARE_OF_TURNING * (turning[one] + turning[other])
    is_joined = ~is_ridge & (mesh.faces.name[one] == mesh.faces.name[other])
    is_sharp = is_ridge & (jump > (mesh.dimension == 3))  # a milder one may fade out within a surface
    for _ in range(_MOST_HALVINGS + 1):
        number = component_labels(len(turning), one[is_joined], other[is_joined])
        inner = np.flatnonzero(is_sharp & (number[one] == number[other]))
        across = np.zeros((number.max() + 1, 3))
        across[number[one[inner]]] = normals[0, inner] - normals[1, inner]
        half = (corner_normals.mean(axis=1) * across[number]).sum(axis=1) > 0
        is_joined &= half[one] == half[other]
    return number


def _adjacent_faces(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The pairs [2, pair] of faces that meet, and a place [pair, (x, y, z)] in the middle of where they do."""
    nodes, is_corner = mesh.face_nodes(mesh.faces), np.zeros(mesh.size, bool)
    for shape, points in mesh.cells:
        is_corner[mesh.node.ravel()[points[:, shape.corner_nodes]]] = True
    # In a volume they share the nodes inside an edge. Sharing a corner is not enough there.
    is_new = np.diff(nodes, axis=1, prepend=-1) != 0
    face, place = np.nonzero(is_new & (is_corner[nodes] == (mesh.dimension == 2)))
    pairs = equal_rows(nodes[face, place, None])
    return face[pairs], _in_space(mesh.positions[nodes[face, place][pairs[0]]])


def _normals_near(patches: Patches, faces: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Of each of these faces, at its own place."""
    feet = Projection(patches, np.zeros((1, 3))).on_faces(places, faces, *np.zeros((2, len(faces))))
    return _normals(patches, faces, feet.s, feet.t)
