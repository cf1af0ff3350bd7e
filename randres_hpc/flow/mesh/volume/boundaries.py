"""The boundaries of a mesh in three dimensions: names by place, and periodic pairs by translation."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import is_same_name
from randres_hpc.flow.mesh.naming import needs_outlet
from randres_hpc.flow.mesh.tolerances import rounding, tolerance
from randres_hpc.flow.mesh.volume.half_faces import HalfFaceMesh, dot, format_extent, unit
from randres_hpc.flow.mesh.volume.joining import is_image
from randres_hpc.flow.planar import component_labels

_OUTWARD = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1), "front": (2, -1), "back": (2, 1)}
_SMOOTH = np.cos(np.radians(40))  # between the normals of two faces of one surface
_DENT = 0.15  # of a face's width: a convex surface's own facets lie less deep in its hull
_SAMPLE = 1000  # faces


def names_by_position(
    macro: HalfFaceMesh, conditions: Mapping[str, str], is_at_rest: np.ndarray | None = None
) -> np.ndarray:
    """A name for each boundary side. A body is a hole, or where the flow `is_at_rest`, or else a dent in the hull."""
    boundary = macro.boundary
    places, areas, normals = macro.places(boundary), macro.vector_areas(boundary), macro.normals(boundary)
    one, other = macro.adjacent(boundary) // 4
    is_smooth = dot(normals[one], normals[other]) > _SMOOTH
    slack, extent = rounding(macro.widths(boundary), abs(places).max()), np.ptp(places, axis=(0, 1))
    names = np.full(len(boundary), "outer", "U6")
    for name, (axis, sign) in _OUTWARD.items():
        reach = sign * places[:, :, axis]
        is_on = (reach.min(axis=1) >= reach.max() - slack) & (sign * normals[:, axis] > 0.99)
        is_border = is_smooth & (is_on[one] != is_on[other])
        is_inner = is_on & ~np.isin(np.arange(len(boundary)), [one[is_border], other[is_border]])
        # One strip of a cylinder is no side.
        if is_inner.any() or abs(areas[is_on, axis].sum()) > extent.prod() / extent[axis] / 2:
            names[is_on] = name
    corners, is_left = macro.corners[boundary], names == "outer"
    shell = component_labels(len(macro.points), corners[:, :-1], corners[:, 1:])[corners[:, 0]]
    volumes = np.bincount(shell, dot(places[:, 0] - places[0, 0], areas))
    is_body = volumes[shell] < 1e-9 * volumes.max()
    if is_at_rest is None:
        is_joined = is_smooth & is_left[one] & is_left[other]
        surface = component_labels(len(boundary), one[is_joined], other[is_joined])
        is_body |= _is_dent(macro, surface, is_left & ~is_body)
    else:
        is_body |= is_at_rest
    names[is_left & is_body] = "body"
    if needs_outlet(names, conditions):
        names[(names == "outer") & (normals[:, 0] > np.sqrt(0.5))] = "right"
    return names


def _is_dent(macro: HalfFaceMesh, surface: np.ndarray, is_asked: np.ndarray) -> np.ndarray:
    """Whether each boundary side belongs to a `surface` that reaches into the convex hull."""
    if not len(asked := np.flatnonzero(is_asked)):
        return is_asked
    sample = np.union1d(asked[:: 1 + len(asked) // _SAMPLE], asked[np.unique(surface[asked], return_index=True)[1]])
    sides = macro.boundary[sample]
    planes = ConvexHull(macro.points[np.unique(macro.corners[macro.boundary])]).equations
    runs = np.array_split(macro.centres(sides), 1 + len(sides) * len(planes) // 2**22)
    depths = np.concatenate([-(run @ planes[:, :3].T + planes[:, 3]).max(axis=1) for run in runs])
    return np.isin(surface, surface[sample[depths > _DENT * macro.widths(sides)]])


def listing(macro: HalfFaceMesh, sides: np.ndarray, names: np.ndarray) -> str:
    """Each name of these sides, with the box that it lies in."""
    parts = {name: macro.places(sides[names == name]) for name in np.unique(names)}
    return ", ".join(f"{name} ({len(own):,} faces in {format_extent(own)})" for name, own in parts.items())


def periodic_pairs(
    macro: HalfFaceMesh, names: np.ndarray, conditions: Mapping[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """The sides [pair, 2] that are periodic images of each other, and their corners [pair, 2, 4] in matching order."""
    known = np.unique(names)
    sides: dict[str, np.ndarray] = {}
    for key in (key for key, condition in conditions.items() if condition == "periodic"):
        own = macro.boundary[np.isin(names, [name for name in known if is_same_name(name, key)])]
        if not len(own):
            raise InputError(f"boundary.{key}: this mesh has no such boundary, only {', '.join(known)}")
        sides |= _ends(macro, key, own)
    centres = {key: macro.centres(own).mean(axis=0) for key, own in sides.items()}

    def distance(pair: tuple[str, str]) -> float:
        return float(np.linalg.norm(centres[pair[1]] - centres[pair[0]]))

    pairs, seams = [np.zeros((0, 2), int)], [np.zeros((0, 2, 4), int)]
    for one, other in sorted(combinations(sorted(sides), 2), key=distance):  # of two alike, the one straight across
        shift = centres[other] - centres[one]
        if one in sides and other in sides and (images := _images(macro, sides[one], sides[other], shift)) is not None:
            pairs.append(np.column_stack([sides[one], images]))
            seams.append(np.stack([macro.corners[sides[one]], macro.aligned(sides[one], images, shift)], axis=1))
            del sides[one], sides[other]
    if sides:
        raise _unpaired(macro, sides)
    return np.concatenate(pairs), np.concatenate(seams)


def _ends(macro: HalfFaceMesh, key: str, sides: np.ndarray) -> dict[str, np.ndarray]:
    """One name may hold both ends of a period, or of three. Then its surfaces, each with a key of its own."""
    areas, (one, other) = macro.vector_areas(sides), macro.adjacent(sides) // 4
    is_smooth = dot(unit(areas[one]), unit(areas[other])) > _SMOOTH
    surface = component_labels(len(sides), one[is_smooth], other[is_smooth])
    if surface.max() not in (1, 3, 5) or abs(areas.sum(axis=0)).sum() > 1e-3 * abs(areas).sum():
        return {key: sides}
    return {f"{key}, part {number + 1}": sides[surface == number] for number in range(surface.max() + 1)}


def _images(macro: HalfFaceMesh, sides: np.ndarray, others: np.ndarray, shift: np.ndarray) -> np.ndarray | None:
    if len(sides) != len(others):
        return None
    images = others[cKDTree(macro.centres(others)).query(macro.centres(sides) + shift)[1]]
    tolerances = tolerance(macro.widths(sides), abs(macro.places(np.append(sides, others))).max())
    is_same = is_image(macro, sides, images, shift, tolerances)
    return images if is_same.all() and len(np.unique(images)) == len(sides) else None


def _unpaired(macro: HalfFaceMesh, sides: dict[str, np.ndarray]) -> InputError:
    if len(sides) == 1:
        return InputError(
            f"boundary.{min(sides)} is periodic, but has no partner: the two sides each need a name and 'periodic'"
        )
    if len(sides) == 2:
        one, other = (unit(macro.vector_areas(own).sum(axis=0)) for own in sides.values())
        if (angle := np.degrees(np.arccos(np.clip(-one @ other, -1, 1)))) > 0.1:
            return InputError(
                f"boundary.{min(sides)} and boundary.{max(sides)} are periodic, but turned by {angle:.3g}° against "
                "each other. Only a shifted copy can be periodic: mesh the whole circle, or use 'symmetry'"
            )
    listed = " and ".join(f"boundary.{key} ({len(own):,} faces)" for key, own in sides.items())
    return InputError(
        f"{listed} are periodic, but none is a shifted copy of another, face for face: "
        "mesh opposite sides alike, as Gmsh's Periodic Surface does"
    )
