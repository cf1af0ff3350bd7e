"""The boundaries of a mesh: default names, like those of a structured grid, and periodic pairs by translation."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import is_same_name
from randres_hpc.flow.mesh.naming import needs_outlet
from randres_hpc.flow.mesh.tolerances import is_negligible, rounding
from randres_hpc.flow.mesh.unstructured.half_edges import HalfEdgeMesh
from randres_hpc.flow.planar import as_pairs, component_labels, format_box

_OUTWARD = {"left": -1, "right": 1, "bottom": -1j, "top": 1j}


def names_by_position(
    macro: HalfEdgeMesh, conditions: Mapping[str, str], is_at_rest: np.ndarray | None = None
) -> np.ndarray:
    """A name for each boundary side. A body is a hole, or where the flow `is_at_rest`, or else a dent in the hull."""
    boundary = macro.boundary
    middles, chords = macro.middles(boundary), macro.chords(boundary)
    normals = -1j * chords / abs(chords)
    corners = macro.points[macro.start[boundary]]
    tolerance = rounding(np.maximum(abs(chords), macro.heights(boundary)), abs(corners).max())
    loop = component_labels(len(boundary), np.arange(len(boundary)), macro.next_on_boundary())
    is_hole = np.bincount(loop, ((middles - middles[0]).conj() * chords).imag)[loop] < tolerance.max() ** 2
    is_body = is_hole | (_depths(corners, middles) > tolerance if is_at_rest is None else is_at_rest)
    names = np.where(is_body, "body", "outer").astype("U6")
    for name, outward in _OUTWARD.items():
        reach = (corners / outward).real.max()
        across = np.ptp((corners / outward).imag)
        is_on = ((middles / outward).real >= reach - tolerance) & ((normals / outward).real > 0.99)
        if is_on.sum() > 1 or abs(chords[is_on]).sum() > across / 2:  # one edge of a circle is no side
            names[is_on] = name
    if needs_outlet(names, conditions):
        names[(names == "outer") & (normals.real > np.sqrt(0.5))] = "right"
    return names


def _depths(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How far each point lies within the convex hull of the corners, towards their middle."""
    hull = corners[ConvexHull(corners[:, None].view(float)).vertices]
    middle = hull.mean()
    hull = hull[np.argsort(np.angle(hull - middle))]
    ahead = np.searchsorted(np.angle(hull - middle), np.angle(points - middle)) % len(hull)
    chords = hull[ahead] - hull[ahead - 1]
    return ((points - hull[ahead]) * chords.conj()).imag / abs(chords)


def listing(macro: HalfEdgeMesh, names: np.ndarray) -> str:
    """Each name with the box that it lies in."""
    parts = []
    for name in np.unique(names):
        sides = macro.boundary[names == name]
        parts.append(f"{name} ({len(sides):,} edges in {format_box(macro.ends(sides))})")
    return ", ".join(parts)


def periodic_pairs(macro: HalfEdgeMesh, names: np.ndarray, conditions: Mapping[str, str]) -> np.ndarray:
    """[pair, 2]: the sides that are images of each other, on the boundaries that are periodic."""
    known, sides = np.unique(names), {}
    for key in (key for key, condition in conditions.items() if condition == "periodic"):
        sides[key] = macro.boundary[np.isin(names, [name for name in known if is_same_name(name, key)])]
        if not len(sides[key]):
            raise InputError(f"boundary.{key}: this mesh has no such boundary, only {', '.join(known)}")

    def distance(pair: tuple[str, str]) -> float:
        return abs(macro.middles(sides[pair[0]]).mean() - macro.middles(sides[pair[1]]).mean())

    pairs = [np.zeros((0, 2), int)]
    for one, other in sorted(combinations(sorted(sides), 2), key=distance):  # of two alike, the one straight across
        if one in sides and other in sides and (images := _images(macro, sides[one], sides[other])) is not None:
            pairs.append(np.column_stack([sides.pop(one), images]))
            del sides[other]
    if len(sides) == 1:
        raise InputError(
            f"boundary.{min(sides)} is periodic, but has no partner: the two sides each need a name and 'periodic'"
        )
    if sides:
        listed = " and ".join(f"boundary.{key} ({len(edges)} edges)" for key, edges in sides.items())
        raise InputError(
            f"{listed} are periodic, but none is a shifted copy of another, node for node: "
            "mesh opposite sides alike, as Gmsh's Periodic Curve does"
        )
    return np.concatenate(pairs)


def _images(macro: HalfEdgeMesh, sides: np.ndarray, others: np.ndarray) -> np.ndarray | None:
    if len(sides) != len(others):
        return None
    middles, targets = macro.middles(sides), macro.middles(others)
    shift = targets.mean() - middles.mean()
    images = others[cKDTree(as_pairs(targets)).query(as_pairs(middles + shift))[1]]
    offsets = macro.ends(images)[::-1] - macro.ends(sides) - shift  # images run in opposite senses
    chords, magnitude = macro.chords(sides), abs(np.append(middles, targets)).max()
    is_same = is_negligible(offsets, chords, np.maximum(abs(chords), macro.heights(sides)), magnitude)
    return images if is_same.all() and len(np.unique(images)) == len(sides) else None
