"""The cells of a mean flow in a volume, as a mesh to compute on."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from randres_hpc.flow.mean.interpolation.seams import seam_of
from randres_hpc.flow.mean.interpolation.solids import COLLAPSED, lattice_cells, whole_cells
from randres_hpc.flow.mean.volume import MeanVolume
from randres_hpc.flow.mean.volume_zone import VolumeZone
from randres_hpc.reporter import Reporter

Cells = tuple[np.ndarray, dict[str, np.ndarray]]  # points [point, 3], and by their kind the cells [cell, node]
_REPEATED = 0.3  # of the change from layer to layer: the last layer repeats the first if they differ by less


def own_cells(mean: MeanVolume, periodic: Collection[int], report: Reporter) -> Cells | None:
    """Those that have values, if all its zones have cells. The case is `periodic` along these coordinates."""
    points, blocks = np.zeros((0, 3)), defaultdict(list)
    for zone in mean.zones:
        if zone.layout.mesh:
            nodes, cells = _of_mesh(zone, report)
        elif len(zone.layout.shape) == 3:
            nodes, cells = _of_grid(zone, periodic if len(mean.zones) == 1 else (), report)
        else:
            return None
        for kind, own in cells.items():
            for name, nodes_of in _by_shape(own) if kind == "hexahedron" else [(kind, own)]:
                blocks[name].append(nodes_of + len(points))
        points = np.concatenate([points, mean.settings.placed_in_volume(nodes)])
    return points, {kind: cells for kind, parts in blocks.items() if len(cells := np.concatenate(parts))}


def _by_shape(cells: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Hexahedra that repeat corners, as the shapes that they stand for."""
    for shape, corners in COLLAPSED.items():
        own = cells[:, np.unique(corners, return_index=True)[1]]
        is_one = (own[:, corners] == cells).all(axis=1)
        yield shape, own[is_one]
        cells = cells[~is_one]


def _of_mesh(zone: VolumeZone, report: Reporter) -> Cells:
    mesh, valid = zone.layout.mesh, ~np.isnan(zone.state[0])
    assert mesh
    if polyhedra := mesh.polyhedra:
        report(f"mesh: {polyhedra:,} polyhedra are divided into pyramids and tetrahedra about their centres")
    at_nodes = np.pad(valid, (0, max(len(mesh.nodes) - valid.size, 0)), constant_values=True)
    return mesh.nodes, {
        kind: nodes[valid[parents] if zone.layout.centred else at_nodes[nodes].all(axis=1)]
        for kind, (nodes, parents) in mesh.kinds.items()
    }


def _of_grid(zone: VolumeZone, periodic: Collection[int], report: Reporter) -> Cells:
    layout = zone.layout
    valid = ~np.isnan(zone.state[0]).reshape(layout.shape)
    grid = layout.points if layout.corners is None else layout.corners
    for axis in range(3) if layout.corners is None else ():
        lines = np.moveaxis(grid, axis, 0)
        period = _lacking_period(lines, np.moveaxis(zone.state[1:4].T.reshape(layout.points.shape), axis, 0), periodic)
        if period is not None:
            grid = np.concatenate([grid, grid.take([0], axis) + period], axis)
            valid = np.concatenate([valid, valid.take([0], axis)], axis)
        if period is not None and period.any():
            name = "xyz"[abs(period).argmax()]
            report(
                f"mesh: the mean flow's last layer in {name} is not its first again, so one more cell ends the period"
            )
    is_kept = whole_cells(valid) if layout.corners is None else valid
    cells = lattice_cells(np.arange(grid.size // 3).reshape(grid.shape[:3]))
    return grid.reshape(-1, 3), {"hexahedron": cells[is_kept.ravel()]}


def _lacking_period(lines: np.ndarray, velocity: np.ndarray, periodic: Collection[int]) -> np.ndarray | None:
    """From the first layer to the one that a ring or a Fourier grid lacks after its last; None if it lacks none."""
    if (ring := seam_of(lines, np.zeros((1, 3)))) and ring[1]:
        return ring[0]
    shifts = (lines[-1] - lines[0] + (lines[1] - lines[0] + lines[-1] - lines[-2]) / 2).reshape(-1, 3)
    axis = abs(shifts[0]).argmax()
    period = np.eye(3)[axis] * shifts[0]
    if axis not in periodic or abs(shifts - period).max() > 1e-5 * abs(period[axis]):
        return None
    across, first, last = (np.nansum((velocity[a] - velocity[b]) ** 2) ** 0.5 for a, b in ((0, -1), (0, 1), (-1, -2)))
    is_repeated = across <= _REPEATED * (first + last) / 2 + 1e-6 * np.nansum(velocity[0] ** 2) ** 0.5
    return None if is_repeated or across * _REPEATED > max(first, last) else period
