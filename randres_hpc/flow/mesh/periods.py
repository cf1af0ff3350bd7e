"""The translations under which a mesh repeats, from the points that share a node. A part of a volume has them all."""

import numpy as np

from randres_hpc.flow.mesh.connectivity import Mesh

ALONG = 1e-6  # the sine of the angle within which a vector lies along a period
_DIGITS = 4  # of the mesh's extent: shifts that agree in these are one


def periods(mesh: Mesh) -> np.ndarray:
    """The shifts [shift, axis], both ways and with zero among them. A wake cut has no length, and gives none."""
    shifts = (mesh.points - mesh.positions[mesh.node])[mesh.node >= 0]
    shifts = shifts[shifts.any(axis=1)]
    shifts = np.concatenate([np.zeros((1, mesh.axes)), shifts, -shifts])
    rounded, which = np.unique(np.round(shifts / np.ptp(mesh.positions), _DIGITS) + 0.0, return_inverse=True, axis=0)
    sums = np.column_stack([np.bincount(which.ravel(), along) for along in shifts.T])
    return sums / np.bincount(which.ravel())[:, None] * rounded.any(axis=1, keepdims=True)


def axial_periods(mesh: Mesh) -> np.ndarray:
    """[period, axis]: those that lie along a coordinate axis."""
    shifts = abs(periods(mesh))
    is_axial = (shifts > ALONG * shifts.max(axis=1, keepdims=True)).sum(axis=1) == 1
    lengths = shifts[is_axial].max(axis=0, initial=0)
    return np.diag([float(f"{length:.12g}") for length in lengths])[lengths > ALONG * lengths.max()]


def periodic_directions(mesh: Mesh) -> np.ndarray:
    """An orthonormal basis [direction, (x, y, z)] of the directions along which the mesh repeats."""
    if mesh.dimension == 1:
        return np.eye(3)[:1]
    _, sizes, directions = np.linalg.svd(periods(mesh), full_matrices=False)
    directions = directions[sizes > 1e3 * ALONG * sizes[0]]
    if len(axes := np.flatnonzero(abs(directions).max(axis=0, initial=0) > ALONG)) == len(directions):
        return np.eye(3)[axes]
    directions *= np.sign(np.take_along_axis(directions, abs(directions).argmax(axis=1)[:, None], axis=1))
    return np.pad(np.where(abs(directions) > ALONG, directions, 0), [(0, 0), (0, 3 - mesh.axes)])
