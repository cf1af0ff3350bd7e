"""From weighted residuals at nodes to elements, by the partition of unity of the corners (Richter and Wick 2015).

A residual changes its sign from node to node, and only its sum over a patch of elements tells their share.
"""

import numpy as np
import scipy.sparse as sp

from randres_hpc.flow.mesh.distribution import Ownership


class Patches:
    """The elements about each corner of this rank's mesh. Every method but `in_elements` is collective."""

    def __init__(self, nodes: Ownership) -> None:
        mesh, self._nodes = nodes.mesh, nodes
        self._hats = mesh.prolongation()
        entries, self.centres = [], np.empty((len(mesh.elements), mesh.axes))
        for elements, element_nodes, points in mesh.batches():
            corners = points.shape.corner_nodes
            volumes = np.repeat(points.weight.sum(axis=1) / len(corners), len(corners))
            entries.append((volumes, elements.repeat(len(corners)), element_nodes[:, corners].ravel()))
            self.centres[elements] = mesh.element_points(elements)[:, corners].mean(axis=1)
        volumes, *places = map(np.concatenate, zip(*entries, strict=True))
        self._shares = sp.csr_matrix((volumes, tuple(places)), (len(mesh.elements), mesh.size))
        self._volume = np.bincount(places[1], volumes, mesh.size)[nodes.own, None]

    def densities(self, integrals: np.ndarray) -> np.ndarray:
        """[node, column], per volume and at the corners alone, from the integrals at this rank's own nodes."""
        at_corners = self._nodes.summed(self._hats[self._nodes.own].T @ integrals)
        return self._nodes.nodal(at_corners / np.where(self._volume > 0, self._volume, np.inf))

    def in_elements(self, densities: np.ndarray) -> np.ndarray:
        """[element, column]. Their sum is that of the integrals."""
        return np.asarray(self._shares @ densities)

    def at_own_nodes(self, densities: np.ndarray) -> np.ndarray:
        return np.asarray(self._hats[self._nodes.own] @ densities)
