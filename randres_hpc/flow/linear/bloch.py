"""Bloch waves on a periodic grid: q(x + d) = q(x) exp(i k_x d) over a period d.

The unknowns are the physical perturbation at the first copy of each node. An element on the seam sees some of its nodes
a period further on, so each coupling across the seam takes that phase. The result is exactly the part of a box of many
periods that has this wavenumber (Schmid, Fosas de Pando and Peake, Phys. Rev. Fluids 2, 113902, 2017).
"""

import numpy as np

from randres_hpc.domain import seam_distances
from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.settings import BoundarySettings

_WHOLE_TURN_WITHIN = 1e-5  # radians: k_x and the period are typed with a few digits


class BlochPhases:
    """The phase factors of the couplings between nodes. The constructor refuses a grid that can carry no Bloch wave."""

    def __init__(self, mesh: Mesh, boundary: BoundarySettings) -> None:
        at_points = seam_distances(mesh.points[..., 0], mesh.points[..., 1], mesh.node)
        if "periodic" not in boundary.by_name.values() or not at_points.any():
            raise InputError(
                "kx needs a parallel flow (grid.kind = 'line') or a grid with two 'periodic' sides: leave kx out"
            )
        self._size = mesh.size
        along = mesh.in_elements(at_points)
        is_near = np.isin(mesh.elements, mesh.elements[along != 0]).any(axis=1)
        nodes, along = mesh.elements[is_near].astype(np.int64), along[is_near]
        keys = (nodes[:, :, None] * mesh.size + nodes[:, None]).ravel()
        distances = (along[:, None] - along[:, :, None]).ravel()
        self._keys, first, pair = np.unique(keys, return_index=True, return_inverse=True)
        self._distances = distances[first]
        self.period = float(abs(at_points).max())
        if (abs(distances - self._distances[pair]) > 0.1 * self.period).any():
            raise InputError(
                "kx needs at least three elements across the period, and this grid has fewer: make its cells smaller "
                "in the periodic direction"
            )

    def is_whole_turn(self, kx: float) -> bool:
        """Whether the wave repeats over a period, so that it is the same problem as k_x = 0."""
        return abs(kx) * self.period > np.pi and abs(np.exp(1j * kx * self._distances) - 1).max() < _WHOLE_TURN_WITHIN

    def applied(self, blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray, kx: float) -> np.ndarray:
        """A copy of the blocks that couple the nodes `rows` to the nodes `columns`, each times its phase factor."""
        keys = rows.astype(np.int64) * self._size + columns
        near = np.flatnonzero(np.isin(keys, self._keys))
        phased = blocks.astype(complex)
        phased[near] *= np.exp(1j * kx * self._distances[np.searchsorted(self._keys, keys[near])])[:, None, None]
        return phased
