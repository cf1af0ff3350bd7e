"""A smooth surface through the nodes of a faceted boundary, which keeps its creases and its flat faces.

Normals come from local quadratic fits (Jiao and Zha 2008), and each edge becomes the cubic that is tangent at its ends.
Corner 4 i + k is the k-th of boundary side i, and edge 4 i + k runs from it. A sector is the corners at one node
that no crease parts.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from randres_hpc.flow.mesh.volume.half_faces import HalfFaceMesh, dot, unit
from randres_hpc.flow.planar import component_labels

_SHARP = np.radians(55)  # so a hexagonal prism keeps its edges
_LEVEL = 1e-4  # radians
_KINK = 4.0  # a crease has more than this many times the curvature of the nodes beside it
_TRANSVERSE = 0.15  # the sine of the least angle at which two surfaces fix the direction of their crease
_RESOLVED = 0.02  # the least eigenvalue of a fit for which the neighbours tell a curvature
_PASSES = 6  # of a fit, which tends to the exact normals of a sphere or a cylinder


class CurvedEdges(NamedTuple):
    edges: np.ndarray
    offsets: np.ndarray  # [edge, 2, (x, y, z)]: from the chord, at a third and at two thirds of it
    sliding: np.ndarray  # the edges inside a flat boundary, which may be curved in its plane
    is_smooth: np.ndarray  # for each side: whether it is part of a curved surface, or has a curved outline


def curved_edges(macro: HalfFaceMesh, names: np.ndarray, is_kept: np.ndarray) -> CurvedEdges:
    """The boundary's sides have these `names`. Those that `is_kept` count as flat."""
    normals, pairs = macro.normals(macro.boundary), macro.adjacent(macro.boundary)
    one, other = pairs // 4
    angles = _angles(normals[one], normals[other])
    is_level, is_crease = angles < _LEVEL, (angles > _SHARP) | (names[one] != names[other])
    sliding = pairs[:, is_level & ~is_crease]
    is_flat = is_kept | _is_flat(macro, pairs, is_level, is_crease)
    is_outline = (is_level & is_crease) | (angles > np.pi - _LEVEL)
    outline = pairs[:, is_outline & (is_flat & ~is_kept)[pairs // 4].all(axis=0)]
    parts = [(outline, _along_outlines(macro, outline[0]))]
    if not is_flat.all():
        is_crease |= is_flat[one] | is_flat[other]
        is_crease |= _is_kink(macro, pairs, angles, is_crease)
        at_corners = _fitted_normals(macro, pairs, is_crease, is_flat).reshape(-1, 4, 3)
        at_corners[is_flat] = normals[is_flat, None]
        flat_first = np.where(is_flat[other], pairs[::-1], pairs)[:, ~(is_flat[one] & is_flat[other])]
        parts.append((flat_first, _along_surfaces(macro, at_corners.reshape(-1, 3), flat_first)))
    edges, tangents = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
    offsets = _cubics(_chords(macro, edges[0]), tangents)
    is_curved = offsets.any(axis=(1, 2))
    is_smooth = ~is_flat
    is_smooth[outline[:, is_curved[: outline.shape[1]]] // 4] = True
    sliding = sliding[0, ~np.isin(sliding, edges[:, is_curved]).any(axis=0)]
    return CurvedEdges(edges[0, is_curved], offsets[is_curved], sliding, is_smooth)


def _angles(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.arctan2(np.linalg.norm(np.cross(one, other), axis=-1), dot(one, other))


def _chords(macro: HalfFaceMesh, edges: np.ndarray) -> np.ndarray:
    corners = macro.corners[macro.boundary].ravel()
    return macro.points[corners[_following(edges)]] - macro.points[corners[edges]]


def _following(corners: np.ndarray) -> np.ndarray:
    return corners - corners % 4 + (corners + 1) % 4


def _sectors(macro: HalfFaceMesh, pairs: np.ndarray) -> np.ndarray:
    """Each corner's sector, if only these pairs of edges are smooth."""
    repeated = 4 * np.flatnonzero(macro.is_triangle(macro.boundary)) + 3
    links = np.append(pairs, repeated), np.append(_following(pairs[::-1]), repeated - 1)
    return component_labels(4 * len(macro.boundary), *links)


def _is_flat(macro: HalfFaceMesh, pairs: np.ndarray, is_level: np.ndarray, is_crease: np.ndarray) -> np.ndarray:
    """Whether each side lies in a plane face: one that is wider than the strips of a cylinder are."""
    sector = _sectors(macro, pairs[:, ~is_crease])
    is_bent = np.isin(sector, sector[pairs[:, ~is_level & ~is_crease]]).reshape(-1, 4)
    is_closed = ~np.isin(sector, sector[pairs[:, is_crease]]).reshape(-1, 4)
    plane = component_labels(len(macro.boundary), *pairs[:, is_level] // 4)
    return np.isin(plane, plane[~is_bent.any(axis=1) | (is_closed & ~is_bent).any(axis=1)])


def _is_kink(macro: HalfFaceMesh, pairs: np.ndarray, angles: np.ndarray, is_crease: np.ndarray) -> np.ndarray:
    """Whether the surface turns far more sharply at each edge than at the nodes on either side of it.

    Less is needed where those nodes curve about another axis, as where a cone meets a cylinder. That axis comes from
    the curvature tensor of Cohen-Steiner and Morvan (2003).
    """
    places = macro.places(macro.boundary).reshape(-1, 3)
    chords = _chords(macro, pairs[0])
    along, normals = unit(chords), macro.normals(macro.boundary)[pairs // 4]
    across = np.linalg.norm(np.cross(macro.centres(macro.boundary)[pairs // 4] - places[pairs], along), axis=2)
    curvatures = angles / across.sum(axis=0) * ~is_crease
    sector = _sectors(macro, pairs[:, ~is_crease])
    greatest, tensors = np.zeros(sector.max() + 1), np.zeros((sector.max() + 1, 3, 3))
    np.maximum.at(greatest, sector[pairs].ravel(), np.tile(curvatures, 2))
    turns = (np.cross(*normals) * ~is_crease[:, None])[:, :, None] * chords[:, None]
    for ends in sector[pairs]:
        np.add.at(tensors, ends, turns)
    tensors = unit(tensors.reshape(-1, 9)).reshape(-1, 3, 3)
    beside = sector[pairs[..., None] // 4 * 4 + np.arange(4)]  # [2, pair, corner of the side]
    is_off = (beside != sector[pairs, None]) & (beside != sector[_following(pairs), None])
    shares = abs(np.einsum("pi,spcij,pj->spc", along, tensors[beside], along))
    return curvatures > (greatest[beside] * (1 + (_KINK - 1) * shares) * is_off).max(axis=(0, 2))


def _fitted_normals(macro: HalfFaceMesh, pairs: np.ndarray, is_crease: np.ndarray, is_flat: np.ndarray) -> np.ndarray:
    """[corner, (x, y, z)]: from the nodes in two rings about each sector."""
    sector = _sectors(macro, pairs[:, ~is_crease])
    count, corners = sector.max() + 1, np.flatnonzero(~is_flat.repeat(4))
    places = np.empty((count, 3))
    places[sector] = macro.places(macro.boundary).reshape(-1, 3)
    sides = sparse.csr_matrix((np.ones(len(corners)), (sector[corners], corners // 4)), (count, len(is_flat))).sign()
    normals = unit(sides @ macro.normals(macro.boundary))
    ring = sides @ sides.T
    centre, near = (ring @ ring).nonzero()
    is_apart = (places[near] != places[centre]).any(axis=1)
    centre, near = centre[is_apart], near[is_apart]

    first = unit(np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)]))
    frames = np.stack([first, np.cross(normals, first), normals], axis=1)
    local = np.einsum("nij,nj->ni", frames[centre], places[near] - places[centre])
    weights = dot(normals[centre], normals[near]).clip(min=0.1) ** 2
    summed = sparse.csr_matrix((weights, (centre, np.arange(len(centre)))), (count, len(centre)))
    return unit(normals - np.einsum("ni,nij->nj", _tilts(local, centre, summed), frames[:, :2]))[sector]


def _tilts(local: np.ndarray, centre: np.ndarray, summed: sparse.csr_matrix) -> np.ndarray:
    """(a, b) of each fit h = a u + b v + c u² + d v² + e u v + k h², where k is half the greater principal curvature.

    `local` is (u, v, h) of each neighbour of a `centre`, and `summed` adds up each centre's, with their weights.
    """
    (u, v, h), squares = local.T, dot(local, local)
    terms = np.column_stack([u, v, u * u, v * v, np.sqrt(2) * u * v]) / squares[:, None]
    gram = np.stack([summed @ (terms * column[:, None]) for column in terms.T], axis=1)
    linear = np.linalg.pinv(gram[:, :2, :2], hermitian=True)
    coupling = linear @ gram[:, :2, 2:]
    values, vectors = np.linalg.eigh(gram[:, 2:, 2:] - gram[:, 2:, :2] @ coupling)
    # A curvature that the neighbours do not tell, as across a strip one cell wide, is zero.
    quadratic = vectors / np.where(values > _RESOLVED, values, np.inf)[:, None] @ vectors.swapaxes(1, 2)
    k = np.zeros(len(gram))
    for _ in range(_PASSES):
        sums = (summed @ (terms * ((h - k[centre] * h * h) / squares)[:, None]))[:, :, None]
        curvatures = quadratic @ (sums[:, 2:] - coupling.swapaxes(1, 2) @ sums[:, :2])
        c, d, e = curvatures[:, :, 0].T
        k = (c + d) / 2 + np.sign(c + d) * np.sqrt((c - d) ** 2 / 4 + e**2 / 2)
    return (linear @ sums[:, :2] - coupling @ curvatures)[:, :, 0]


def _along_surfaces(macro: HalfFaceMesh, normals: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """[(start, end), edge, (x, y, z)]: the tangents of the first of each pair of edges, from the corners' normals."""
    (edges, twins), chords = pairs, _chords(macro, pairs[0])
    own, others = normals[np.array([[edges, _following(edges)], [_following(twins), twins]])]
    tangents = chords - own * dot(own, chords)[..., None]
    across = others - own * dot(own, others)[..., None]
    across = unit(across) * (np.linalg.norm(across, axis=2, keepdims=True) > _TRANSVERSE)
    return unit(tangents - across * dot(across, tangents)[..., None])


def _along_outlines(macro: HalfFaceMesh, edges: np.ndarray) -> np.ndarray:
    """The same for the outline of a plate, or of a name in a plane: those of the circle through three nodes.

    They are zero at a corner, and beside a straight stretch.
    """
    chords, points = _chords(macro, edges), macro.corners[macro.boundary].ravel()[np.append(edges, _following(edges))]
    away, order = np.concatenate([chords, -chords]), np.argsort(points, kind="stable")
    mates = order[np.bincount(points)[points[order]] == 2].reshape(-1, 2)
    mate = np.arange(len(points))  # for each end of an edge, that of the edge which continues it
    far, mate[mates] = np.roll(mate, len(edges)), mates[:, ::-1]
    turns, lengths = _angles(away, -away[mate]), np.linalg.norm(away, axis=1)
    curvatures = turns / (lengths + lengths[mate]) * (turns < _SHARP)
    beside = np.array([far, far[mate]])
    is_round = (curvatures > 0) & (curvatures < _KINK * curvatures[beside].max(axis=0))
    is_round &= (turns[beside] > _LEVEL).all(axis=0)
    inverted = away / lengths[:, None] ** 2
    return (unit(inverted - inverted[mate]) * is_round[:, None]).reshape(2, -1, 3) * [[[1]], [[-1]]]


def _cubics(chords: np.ndarray, tangents: np.ndarray) -> np.ndarray:
    """The `offsets` of Hermite cubics. An end with no usable tangent, as at a cone's tip, mirrors the other."""
    lengths = np.linalg.norm(chords, axis=1, keepdims=True)
    cosines = dot(tangents, chords)[..., None] / lengths
    is_usable = cosines > np.cos(0.6 * _SHARP)
    departures = (tangents * lengths * 2 / (1 + abs(cosines)) - chords) * is_usable  # the length that suits a circle
    leaving, arriving = departures - departures[::-1] * ~is_usable
    offsets = np.stack([2 * leaving - arriving, leaving - 2 * arriving], axis=1) * 2 / 27
    return offsets * (np.linalg.norm(offsets, axis=2) > _LEVEL / 8 * lengths).any(axis=1)[:, None, None]
