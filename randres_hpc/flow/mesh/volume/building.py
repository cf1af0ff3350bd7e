"""The `Geometry` of cells in three dimensions: made conforming, their boundaries named, their curved sides kept."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import format_place, is_same_name
from randres_hpc.flow.mesh.naming import prevailing_names, with_plates
from randres_hpc.flow.mesh.volume.boundaries import listing, names_by_position, periodic_pairs
from randres_hpc.flow.mesh.volume.cells import collapsed_points, right_handed_blocks
from randres_hpc.flow.mesh.volume.geometry import VolumeGeometry
from randres_hpc.flow.mesh.volume.half_faces import HalfFaceMesh
from randres_hpc.flow.mesh.volume.joining import coincident, joined, require_connected
from randres_hpc.formats.cells.matching import as_quads
from randres_hpc.reporter import Reporter


def volume_geometry(
    points: np.ndarray,
    cells: Mapping[str, np.ndarray],
    faces: Mapping[str, Sequence[np.ndarray]],
    conditions: Mapping[str, str],
    report: Reporter,
    is_at_rest: Callable[[np.ndarray], np.ndarray] | None = None,
) -> VolumeGeometry:
    """`cells` are by kind, with their nodes in Gmsh's order, and `faces` are blocks [face, corner] by name.

    `conditions` are the case's, by the names of their boundaries. A mean flow may say of places [place, (x, y, z)]
    whether it `is_at_rest` there: such faces are a body's.
    """
    points = np.asarray(points, float)
    number = collapsed_points(points, cells)
    blocks, curves = right_handed_blocks(points, {kind: number[nodes] for kind, nodes in cells.items()}, report)
    macro = HalfFaceMesh.of(points, blocks)
    named = {name: _sides_at(macro, name, [number[block] for block in own]) for name, own in faces.items()}
    used = [name for name in named if any(is_same_name(name, key) for key in conditions)]

    def at_rest(macro: HalfFaceMesh) -> np.ndarray:
        assert is_at_rest
        corners, index = np.unique(macro.corners[macro.boundary].ravel(), return_inverse=True)
        return is_at_rest(macro.points[corners])[index].reshape(-1, 4).all(axis=1)

    free = macro.boundary[~at_rest(macro)] if is_at_rest else macro.boundary
    macro = joined(macro, np.setdiff1d(free, _kept_apart(macro, named, used, report)), report)
    macro = with_plates(macro, named, used, "faces", report)
    names = prevailing_names(macro.boundary, named, used, "faces", report)
    has_file_names = bool((names != "").any())
    if (is_unnamed := names == "").any():
        places = names_by_position(macro, conditions, at_rest(macro) if is_at_rest else None)
        places = np.where(np.isin(places, list(named)) & has_file_names, np.char.add("unnamed_", places), places)
        names = np.where(is_unnamed, places, names)
        what = f"{is_unnamed.sum():,} faces of its boundary have no name" if has_file_names else "it names no boundary"
        listed = listing(macro, macro.boundary[is_unnamed], places[is_unnamed])
        report(f"mesh: {what}, so they are named by their places: {listed}")
    pairs, seams = periodic_pairs(macro, names, conditions)
    require_connected(macro, pairs)
    is_periodic = np.isin(macro.boundary, pairs)
    lean = HalfFaceMesh(macro.points, macro.blocks, macro.twin)  # without the tables that it has cached
    return VolumeGeometry(lean, names, is_periodic, seams, has_file_names, curves)


def _sides_at(macro: HalfFaceMesh, name: str, blocks: Sequence[np.ndarray]) -> np.ndarray:
    """The sides of these faces: both, of one that is inside."""
    faces = np.concatenate([as_quads(block) for block in blocks])
    faces = faces[np.count_nonzero(np.diff(np.sort(faces, axis=1), axis=1), axis=1) > 1]  # not those on a polar axis
    sides = macro.sides_at(faces)
    if (sides < 0).any():
        at = format_place(macro.points[np.unique(faces[sides.argmin()])].mean(axis=0))
        raise InputError(
            f"'{name}' has a face at {at} that is the side of no cell: remove that surface from it, or embed it in "
            "the volume, or mesh and save the volume beside it"
        )
    return np.setdiff1d([sides, macro.twin[sides]], -1)


def _kept_apart(macro: HalfFaceMesh, named: dict[str, np.ndarray], used: list[str], report: Reporter) -> np.ndarray:
    """The sides that are not to be joined to others: those with a name."""
    kept = np.intersect1d(np.concatenate([macro.boundary[:0], *named.values()]), macro.boundary)
    closed, _ = coincident(macro, kept)
    for name in (name for name in named if name not in used and np.isin(named[name], closed).any()):
        report(f"mesh: faces of '{name}' lie against others, as a plate's do. To have them joined, remove their name")
    return kept
