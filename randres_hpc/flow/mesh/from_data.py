"""From the cells of a mean flow to a geometry."""

from collections.abc import Callable, Mapping

import numpy as np

from randres_hpc.flow.mesh.periodic import seams
from randres_hpc.flow.mesh.rim_names import listing, names_by_place
from randres_hpc.flow.mesh.tiling import Tiling, on_axis
from randres_hpc.flow.mesh.unstructured import UnstructuredGeometry
from randres_hpc.reporter import Reporter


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
    tiling = _welded(Tiling.of(on_axis(points) if axisymmetric else points, cells), is_at_rest)
    ends = tiling.points[[tiling.start[tiling.rim], tiling.end[tiling.rim]]]
    names = names_by_place(tiling, is_at_rest(ends).all(axis=0))
    report(f"mesh: the mean flow's boundaries are named by their places: {listing(tiling, names)}")
    return UnstructuredGeometry(tiling, names, seams(tiling, names, conditions), axisymmetric, has_own_names=False)


def _without_polygons(points: np.ndarray, cells: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """About their centres, for a corner may lie in line with its neighbours, where a finer cell meets them."""
    blocks = [block for block in cells if block.shape[1] <= 4]
    for block in (block for block in cells if block.shape[1] > 4):
        centres = np.broadcast_to(len(points) + np.arange(len(block))[:, None], block.shape)
        fans = np.stack([block, np.roll(block, -1, axis=1), centres], axis=2).reshape(-1, 3)
        blocks.append(fans[fans[:, 0] != fans[:, 1]])
        points = np.append(points, points[block].mean(axis=1))
    return points, blocks


def _welded(tiling: Tiling, is_at_rest: Callable[[np.ndarray], np.ndarray]) -> Tiling:
    """Zones and partitions repeat the nodes that they share. So do the faces of a thin plate, which stay apart."""
    points, number = np.unique(tiling.points, return_inverse=True)
    if len(points) == len(tiling.points):
        return tiling
    whole = Tiling.of(points, [number[block] for block in tiling.blocks])
    closed = tiling.rim[whole.across[tiling.rim] >= 0]
    if not len(closed) or len(tiling.rim) == len(tiling.across):  # the latter, where each cell has its own nodes
        return whole
    plates = closed[is_at_rest(points[[whole.start[closed], whole.end[closed]]]).all(axis=0)]
    return whole.slit(plates) if len(plates) else whole
