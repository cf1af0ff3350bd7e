"""Make a mesh in three dimensions conforming: merge repeated nodes, and refuse what cannot be mended."""

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import format_place
from randres_hpc.flow.mesh.volume.half_faces import HalfFaceMesh, dot, format_extent
from randres_hpc.flow.planar import component_labels, welded
from randres_hpc.reporter import Reporter

_OPPOSED = -0.95  # the cosine between the normals of two sides
_NEIGHBOURS = 8


def joined(macro: HalfFaceMesh, free: np.ndarray, report: Reporter) -> HalfFaceMesh:
    """With one node for the copies on those `free` sides that lie against each other. Sides keep their numbers."""
    sides, others = coincident(macro, free)
    if (is_slit := _is_slit(macro, sides, others)).any():
        report(
            f"mesh: the slit of {is_slit.sum() // 2:,} faces in {format_extent(macro.places(sides[is_slit]))} is taken "
            "as a plate. If it is none, merge the nodes of its two faces"
        )
    if not is_slit.all():
        own, copies = macro.corners[sides[~is_slit]], macro.aligned(sides[~is_slit], others[~is_slit])
        number = welded(len(macro.points), own, copies)
        report(
            f"mesh: {np.count_nonzero(number != np.arange(len(number))):,} repeated nodes "
            f"in {format_extent(macro.points[own])} are joined to their copies"
        )
        macro = HalfFaceMesh.of(macro.points, {shape: number[block] for shape, block in macro.blocks.items()})
    free = np.setdiff1d(free[macro.twin[free] < 0], sides)
    if len(hanging := _hanging(macro, free)):
        raise InputError(
            f"the mesh is not conforming: faces lie against others that have different corners, as at hanging nodes. "
            f"One is at {format_place(macro.centres(hanging[:1])[0])}, and all in "
            f"{format_extent(macro.places(hanging))}: mesh it so that cells meet face to face"
        )
    return macro


def coincident(macro: HalfFaceMesh, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of these sides that have the corners of another of them, and that other. Each pair comes in both orders."""
    if len(sides) < 2:
        return sides[:0], sides[:0]
    centres, tolerances = macro.centres(sides), macro.tolerances(sides)
    distances, nearest = cKDTree(centres, balanced_tree=False).query(centres, k=2)
    nearest = np.where(nearest[:, 0] == np.arange(len(sides)), nearest[:, 1], nearest[:, 0])
    tolerances = np.minimum(tolerances, tolerances[nearest])
    is_near = distances[:, 1] <= tolerances
    sides, others = sides[is_near], sides[nearest[is_near]]
    is_same = is_image(macro, sides, others, 0.0, tolerances[is_near])
    return sides[is_same], others[is_same]


def is_image(
    macro: HalfFaceMesh, sides: np.ndarray, others: np.ndarray, shift: np.ndarray | float, tolerances: np.ndarray
) -> np.ndarray:
    """Whether each side, when shifted, has the corners of the other and faces it."""
    offsets = macro.points[macro.aligned(sides, others, shift)] - macro.places(sides) - shift
    is_opposed = dot(macro.vector_areas(sides), macro.vector_areas(others)) < 0
    is_alike = macro.is_triangle(sides) == macro.is_triangle(others)
    return (np.linalg.norm(offsets, axis=2).max(axis=1) <= tolerances) & is_opposed & is_alike


def _is_slit(macro: HalfFaceMesh, sides: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each lies in a slit whose faces meet at an edge and have exact copies of their nodes, as a plate has."""
    corners, copies = macro.corners[sides], macro.aligned(sides, others)
    is_shared = corners == copies
    is_tip = is_shared[:, :3].sum(axis=1) + (is_shared[:, 3] & ~macro.is_triangle(sides)) > 1
    if not is_tip.any():
        return is_tip
    is_inexact = (macro.points[corners] != macro.points[copies]).any(axis=(1, 2))
    slit = component_labels(len(macro.points), corners[:, :-1], corners[:, 1:])[corners[:, 0]]
    return np.isin(slit, slit[is_tip]) & ~np.isin(slit, slit[is_inexact])


def _hanging(macro: HalfFaceMesh, free: np.ndarray) -> np.ndarray:
    """Those of these sides whose centre lies on another that faces them."""
    if len(free) < 2:
        return free[:0]
    centres, normals, places = macro.centres(free), macro.normals(free), macro.places(free)
    nearest = cKDTree(centres, balanced_tree=False).query(centres, k=min(_NEIGHBOURS, len(free)))[1]
    one, column = np.nonzero(dot(normals[:, None], normals[nearest]) < _OPPOSED)
    one, other = np.append(one, nearest[one, column]), np.append(nearest[one, column], one)
    warps, tolerances = abs(dot(places[:, 0] - centres, normals)), macro.tolerances(free)
    gaps = abs(dot(centres[one] - centres[other], normals[other]))
    edges = np.roll(places[other], -1, axis=1) - places[other]
    is_inside = (dot(np.cross(edges, centres[one, None] - places[other]), normals[other, None]) >= 0).all(axis=1)
    return np.unique(free[one[is_inside & (gaps <= np.minimum(tolerances[one], tolerances[other]) + warps[other])]])


def require_connected(macro: HalfFaceMesh, periodic_pairs: np.ndarray) -> None:
    """`periodic_pairs` are [pair, 2] sides."""
    inner = np.flatnonzero(macro.twin > np.arange(len(macro.twin)))
    links = macro.cell[np.hstack([[inner, macro.twin[inner]], periodic_pairs.T])]
    part = component_labels(macro.cell[-1] + 1, *links)
    if part.any():
        sizes = np.bincount(part)
        smallest = macro.places(np.flatnonzero(part[macro.cell] == sizes.argmin()))
        raise InputError(
            f"the mesh falls into {len(sizes):,} parts that share no face. The smallest has {sizes.min():,} of its "
            f"{len(part):,} cells, in {format_extent(smallest)}: save the fluid alone, or join its volumes, as Gmsh's "
            "BooleanFragments does"
        )
