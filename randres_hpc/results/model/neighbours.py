"""Means over neighbouring nodes of a volume, which adjoint fields need before they are shown."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from randres_hpc.domain import Domain
from randres_hpc.results.model.volume import cells_where, pieces


class BoundaryMeans:
    """For each node on the boundary, the mean of its inner neighbours. Its size is that of the boundary."""

    def __init__(self, domain: Domain) -> None:
        faces = np.concatenate([np.empty((0, 4), int), *domain.wall_faces.values(), *domain.other_faces.values()])
        self.domain, self.boundary = domain, np.unique(domain.node[faces])
        touching = cells_where(domain.cells, lambda cells: np.isin(domain.node[cells], self.boundary).any(axis=1))
        blocks = [domain.node[cells] for cells in touching.values()]
        self.near = np.unique(np.concatenate([self.boundary, *(block.ravel() for block in blocks)]))
        neighbours = sp.csr_matrix((len(self.near),) * 2)
        for block in blocks:
            in_cell = _incidence(np.searchsorted(self.near, block), len(self.near))
            neighbours += in_cell.T @ in_cell
        means = means_from_inside(neighbours.sign(), ~np.isin(self.near, self.boundary))
        self.matrix = means[np.searchsorted(self.near, self.boundary)]  # [boundary node, node of `near`]


@dataclass(frozen=True, eq=False)
class AdjointField:
    """An adjoint eigenmode per volume, with the means from inside on the boundary. It is indexed like a vector."""

    mode: np.ndarray
    means: BoundaryMeans

    def __len__(self) -> int:
        return len(self.mode)

    def __getitem__(self, entries: Any) -> np.ndarray:
        entries = np.arange(*entries.indices(len(self))) if isinstance(entries, slice) else entries
        values = self._per_volume(entries)
        places, replacements = self._on_boundary
        if len(places):
            nearest = np.minimum(np.searchsorted(places, entries), len(places) - 1)
            values = np.where(places[nearest] == entries, replacements[nearest], values)
        return values

    def _per_volume(self, entries: np.ndarray) -> np.ndarray:
        volume, count = self.means.domain.node_volume, len(self.means.domain.variables)
        return self.mode[entries] / (1.0 if volume is None else volume[entries // count % len(volume)])

    @cached_property
    def _on_boundary(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries there, in rising order, and their values. A periodic operator's mode has several harmonics."""
        domain = self.means.domain
        count = len(domain.variables)
        size = (int(domain.node.max()) + 1) * count
        starts = size * np.arange(len(self) // size)  # the unknowns of a wall's stress may follow
        near, boundary = (
            starts[:, None, None] + nodes[:, None].astype(np.int64) * count + np.arange(count)
            for nodes in (self.means.near, self.means.boundary)
        )
        return boundary.ravel(), np.ravel([self.means.matrix @ self._per_volume(entries) for entries in near])


def means_from_inside(neighbours: sp.csr_matrix, is_inner: np.ndarray) -> sp.csr_matrix:
    """The matrix that keeps each inner node, and gives any other the mean of its inner `neighbours`."""
    known = is_inner.astype(float)
    means = sp.diags(known, format="csr")
    for _ in range(2):  # a corner may have no neighbours but on the boundary
        taken = (1 - known) * (neighbours @ known)
        means = means + sp.diags((taken > 0) / np.maximum(taken, 1)) @ neighbours @ means
        known = known + (taken > 0)
    return means.tocsr()


def ring_means(domain: Domain, values: np.ndarray, volume: np.ndarray, rings: int = 2) -> np.ndarray:
    """At each node, the mean by volume of `values` [node] over some rings of cells about it."""
    sums = np.column_stack([values * volume, volume])
    for _ in range(rings):
        spread = np.zeros_like(sums)
        for block in (domain.node[cells] for piece in pieces(domain.cells) for cells in piece.values()):
            first, stop = block.min(), block.max() + 1
            in_cell = _incidence(block - first, stop - first)
            spread[first:stop] += in_cell.T @ (in_cell @ sums[first:stop])
        sums = spread
    return np.divide(sums[:, 0], sums[:, 1], out=np.array(values, float), where=sums[:, 1] > 0)


def _incidence(cells: np.ndarray, nodes: int) -> sp.csr_matrix:
    """[cell, node]"""
    pointers = np.arange(0, cells.size + 1, cells.shape[1])
    return sp.csr_matrix((np.ones(cells.size), cells.ravel(), pointers), (len(cells), nodes))
