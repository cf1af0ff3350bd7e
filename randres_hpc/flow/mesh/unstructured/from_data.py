"""The `Geometry` of a mean flow's own cells."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.flow.mesh.unstructured.boundaries import listing, names_by_position, periodic_pairs
from randres_hpc.flow.mesh.unstructured.curves import fitted_deflections
from randres_hpc.flow.mesh.unstructured.geometry import UnstructuredGeometry
from randres_hpc.flow.mesh.unstructured.half_edges import HalfEdgeMesh
from randres_hpc.flow.mesh.unstructured.joining import made_conforming
from randres_hpc.reporter import Reporter

_SAME_ENDS = 0.01  # of a side's length, since nodes may have been merged


def data_geometry(
    points: np.ndarray,
    cells: list[np.ndarray],
    is_at_rest: Callable[[np.ndarray], np.ndarray],
    conditions: Mapping[str, str],
    axisymmetric: bool,
    report: Reporter,
) -> UnstructuredGeometry:
    """`points` are x + iy, which `is_at_rest` takes too, and `cells` are blocks of polygons."""
    if polygons := sum(len(block) for block in cells if block.shape[1] > 4):
        report(f"mesh: {polygons:,} cells with over four corners are divided into triangles about their centres")
        points, cells = _without_polygons(points, cells)
    macro = HalfEdgeMesh.of(points, cells)
    macro, _ = made_conforming(macro, _plates(macro, is_at_rest), report)
    macro = macro.on_axis() if axisymmetric else macro
    names = names_by_position(macro, conditions, is_at_rest(macro.ends(macro.boundary)).all(axis=0))
    report(f"mesh: the mean flow's boundaries are named by their places: {listing(macro, names)}")
    pairs = periodic_pairs(macro, names, conditions)
    return UnstructuredGeometry(macro, names, pairs, axisymmetric, has_file_names=False)


def _without_polygons(points: np.ndarray, cells: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Polygons become fans about their centres: a corner may be a hanging node, in line with its neighbours."""
    blocks = [block for block in cells if block.shape[1] <= 4]
    for block in (block for block in cells if block.shape[1] > 4):
        centres = np.broadcast_to(len(points) + np.arange(len(block))[:, None], block.shape)
        fans = np.stack([block, np.roll(block, -1, axis=1), centres], axis=2).reshape(-1, 3)
        blocks.append(fans[fans[:, 0] != fans[:, 1]])
        points = np.append(points, points[block].mean(axis=1))
    return points, blocks


def _plates(macro: HalfEdgeMesh, is_at_rest: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The sides that stay apart from those that they lie against, since the flow is at rest on them."""
    if len(macro.boundary) == len(macro.twin):  # where each cell has its own nodes, their copies say nothing
        return macro.boundary[:0]
    boundary = macro.boundary[~macro.is_collapsed(macro.boundary)]
    chords, heights = macro.chords(boundary), macro.heights(boundary)
    inside = macro.middles(boundary) + 0.5j * heights * chords / abs(chords)
    resting = is_at_rest(np.vstack([macro.ends(boundary), inside]))
    crosses_sublayer = resting[2] & (heights > 2 * abs(chords))  # as a seam does, where it meets a wall
    return boundary[resting[0] & resting[1] & ~crosses_sublayer]


def with_curves(geometry: UnstructuredGeometry, curves: np.ndarray | None) -> UnstructuredGeometry:
    """`curves` [side, point] are x + iy at equal steps from end to end. A side that has none stays straight."""
    if curves is None:
        return geometry
    curves = np.concatenate([curves, curves[:, ::-1]])
    ends = geometry.macro.points[np.column_stack([geometry.macro.start, geometry.macro.end])]
    distance, nearest = cKDTree(curves[:, [0, -1]].copy().view(float)).query(ends.view(float))
    has_curve = distance <= _SAME_ENDS * abs(ends[:, 1] - ends[:, 0])
    return replace(geometry, given_deflections=fitted_deflections(curves[nearest]) * has_curve[:, None])
