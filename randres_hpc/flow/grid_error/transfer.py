"""Nodal interpolation between two meshes that have the same elements, with different degrees."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from randres_hpc.domain import seam_distances
from randres_hpc.errors import RandresError
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import RowMap

_ROUNDING = 1e-11  # of a shape function that vanishes


class Interpolation(NamedTuple):
    """Some rows of the matrix [target node, source node], and how far along a periodic grid each entry reaches."""

    weights: sp.csr_matrix
    distances: sp.csr_matrix

    @classmethod
    def between(cls, source: Mesh, target: Mesh) -> "Interpolation":
        """All rows, for whole meshes. It is in the reference cells, so a curved wall's values follow the wall."""
        along_source, along_target = (
            seam_distances(mesh.points[..., 0], mesh.points[..., 1], mesh.node).ravel() for mesh in (source, target)
        )
        is_done, entries = np.zeros(target.size, bool), []
        for (shape, points), (target_shape, target_points) in zip(source.cells, target.cells, strict=True):
            corners = points[:, shape.corner_nodes], target_points[:, target_shape.corner_nodes]
            points = points[_matched(source, target, *corners)]
            rows, first = np.unique(target.node.ravel()[target_points], return_index=True)
            (element, place), rows = np.divmod(first[~is_done[rows]], target_points.shape[1]), rows[~is_done[rows]]
            is_done[rows] = True
            values = shape.basis(target_shape.nodes)[:, 0]
            row, node = np.nonzero((abs(values) > _ROUNDING)[place])
            point, target_point = points[element[row], node], target_points[element, place][row]
            reach = along_source[point] - along_target[target_point]
            entries.append((rows[row], source.node.ravel()[point], values[place[row], node], reach))
        rows, columns, weights, distances = map(np.concatenate, zip(*entries, strict=True))
        # Not through SciPy's own constructor, which would merge the two copies of a node on a seam.
        order, starts = np.argsort(rows, kind="stable"), np.append(0, np.bincount(rows).cumsum())
        size = target.size, source.size
        return cls(*(sp.csr_matrix((own[order], columns[order], starts), size) for own in (weights, distances)))

    def transposed(self, owned: np.ndarray, columns: Layout) -> np.ndarray:
        """From integrals [target node, column] to those at the source's nodes, with the same sum. Collective."""
        return RowMap(self.weights, columns).apply(owned, adjoint=True)

    def applied(self, owned: np.ndarray, columns: Layout, kx: float = 0.0) -> np.ndarray:
        """From this rank's rows [source node, ...] to its rows [target node, ...], of a Bloch wave. Collective."""
        weights, block = self.weights, owned.reshape(len(owned), np.prod(owned.shape[1:], dtype=int))
        if kx:
            phased = weights.data * np.exp(1j * kx * self.distances.data)
            weights = sp.csr_matrix((phased, weights.indices, weights.indptr), weights.shape)
        image = RowMap(weights, columns).apply(block).reshape(weights.shape[0], *owned.shape[1:])
        return image if np.iscomplexobj(owned) else image.real


def _matched(source: Mesh, target: Mesh, corners: np.ndarray, target_corners: np.ndarray) -> np.ndarray:
    """For each element of the target, the source's with the same corners."""
    known, wanted = (
        mesh.points.reshape(-1, mesh.axes)[own].reshape(len(own), -1)
        for mesh, own in ((source, corners), (target, target_corners))
    )
    nearest = cKDTree(known).query(wanted)[1]
    if len(np.unique(nearest)) != len(known):
        raise RandresError("its curved cells come out differently at the next order")
    return nearest
