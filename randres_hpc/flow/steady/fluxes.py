"""Volume fluxes through boundary faces: of a velocity at the nodes, and of one that is known everywhere."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre, polynomial

from randres_hpc.flow.elements.shapes import lobatto_points
from randres_hpc.flow.mesh.connectivity import Faces, Mesh
from randres_hpc.flow.mesh.patches import Patches

_PIECES, _GAUSS_POINTS = 16, 4  # of each face, for the flux of a stream that the grid does not resolve
_SURFACE_PIECES, _MOST_SURFACE_PIECES = 1000, 8000  # of all the faces in a volume: at first, and along a jump
_MOST_HALVINGS, _TOLERANCE = 32, 1e-11
_LOBATTO_RULE = np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1]), np.array([9, 49, 64, 49, 9]) / 90


def outward_part(mesh: Mesh, faces: Faces, velocity: np.ndarray) -> np.ndarray:
    """|u · n| n at the nodes of these faces, and zero at all others."""
    points, normals = mesh.on(faces), np.zeros_like(velocity)
    shares = np.einsum("eg,ega,egd->ead", points.size, points.basis[:, :, 0] ** (mesh.axes - 1), points.normal)
    np.add.at(normals, mesh.elements[faces.element], shares)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    return abs((velocity * normals).sum(axis=1, keepdims=True)) * normals


def gross_flux(mesh: Mesh, faces: Faces, velocity: np.ndarray) -> float:
    """∫ |u| over these faces: the scale of a flux, and of its rounding error."""
    points = mesh.on(faces)
    speed = np.linalg.norm(points.sample(velocity[mesh.elements[faces.element]])[0], axis=0)
    return float((speed * points.weight).sum())


def face_fluxes(mesh: Mesh, faces: Faces, velocity: np.ndarray) -> np.ndarray:
    """The outward volume flux of `velocity` [node, (x, y)] through each face."""
    points = mesh.on(faces)
    sampled = points.sample(velocity[mesh.elements[faces.element]])[0]
    return np.einsum("eg,deg,egd->e", points.weight, sampled, points.normal)


def exact_flux(mesh: Mesh, faces: Faces, velocity: Callable[[np.ndarray], np.ndarray], may_jump: bool = False) -> float:
    """The outward volume flux of a velocity that is a function of points [point, (x, y)], by composite quadrature.

    If it `may_jump`, a piece is halved until Gauss's rule agrees there with Lobatto's, which sees its ends.
    """
    if mesh.dimension == 3:
        return _through_patches(Patches.of(mesh, faces), velocity, may_jump)
    to_powers = np.linalg.inv(polynomial.polyvander(lobatto_points(mesh.degree), mesh.degree))
    curves = np.einsum("ka,ead->ked", to_powers, mesh.face_points(faces))
    # The grid's lines may form a left-handed pair, so the sense of the faces is taken from their normals.
    chords = np.diff(mesh.face_points(faces)[:, [0, -1]], axis=1)[:, 0]
    senses = np.sign((chords[:, ::-1] * [1, -1] * mesh.on(faces).normal.mean(axis=1)).sum(axis=1))

    def by_rule(along: np.ndarray, weights: np.ndarray) -> np.ndarray:
        at = (middles[:, None] + half_width * along)[..., None]
        places, tangents = (
            polynomial.polyval(at, series[:, face, None], tensor=False)
            for series in (curves, polynomial.polyder(curves))
        )
        flux = (velocity(places.reshape(-1, 2)).reshape(places.shape) * tangents[..., ::-1] * [1, -1]).sum(axis=-1)
        return flux * (places[..., 1] if mesh.axisymmetric else 1) @ weights * half_width * senses[face]

    face, piece = np.divmod(np.arange(len(senses) * _PIECES), _PIECES)
    middles, half_width = (2 * piece + 1) / _PIECES - 1, 1 / _PIECES
    fluxes = by_rule(*legendre.leggauss(_GAUSS_POINTS))
    total, tolerance = 0.0, _TOLERANCE * abs(fluxes).sum()
    for _ in range(_MOST_HALVINGS * may_jump):
        is_rough = abs(by_rule(*_LOBATTO_RULE) - fluxes) > tolerance
        if not 0 < is_rough.sum() <= _PIECES * len(senses):
            break
        total, half_width = total + fluxes[~is_rough].sum(), half_width / 2
        face, middles = face[is_rough].repeat(2), (middles[is_rough, None] + [-half_width, half_width]).ravel()
        fluxes = by_rule(*legendre.leggauss(_GAUSS_POINTS))
    return float(total + fluxes.sum())


def _through_patches(patches: Patches, velocity: Callable[[np.ndarray], np.ndarray], may_jump: bool) -> float:
    """The same in a volume, where a piece is a square of the parameters, and is quartered."""

    def by_rule(along: np.ndarray, weights: np.ndarray) -> np.ndarray:
        s, t = middles.T[..., None] + half_width * along
        places, by_s, by_t = patches.at(face[:, None, None], s[:, :, None], t[:, None])
        flux = (velocity(places.reshape(-1, 3)).reshape(places.shape) * np.cross(by_s, by_t)).sum(axis=-1)
        return flux @ weights @ weights * half_width**2 * patches.sense[face]

    count = int(np.ceil(np.sqrt(_SURFACE_PIECES / max(len(patches.sense), 1))))
    face, *piece = np.indices((len(patches.sense), count, count)).reshape(3, -1)
    middles, half_width = (2 * np.transpose(piece) + 1) / count - 1, 1 / count
    fluxes = by_rule(*legendre.leggauss(_GAUSS_POINTS))
    total, tolerance = 0.0, _TOLERANCE * abs(fluxes).sum()
    for _ in range(_MOST_HALVINGS * may_jump):
        is_rough = abs(by_rule(*_LOBATTO_RULE) - fluxes) > tolerance
        if not 0 < is_rough.sum() <= _MOST_SURFACE_PIECES / 4:
            break
        total, half_width = total + fluxes[~is_rough].sum(), half_width / 2
        quarters = half_width * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
        face, middles = face[is_rough].repeat(4), (middles[is_rough, None] + quarters).reshape(-1, 2)
        fluxes = by_rule(*legendre.leggauss(_GAUSS_POINTS))
    return float(total + fluxes.sum())
