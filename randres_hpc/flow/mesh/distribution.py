"""Values on a mesh that ranks share: the exchange of ghosts, reductions, and slabs for files."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.parts import MeshPart, sharing
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.routes import Rearrangement, in_order
from randres_hpc.parallel.linalg.rows import gathered
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import kept_on_root, on_root

Result = TypeVar("Result")


class Ownership:
    """Which of a mesh's nodes are this rank's `own`. The others are ghosts. Every method is collective.

    An array is *nodal* if it has a row for each of `mesh`'s nodes, and *owned* if it has one for each of `own`.
    A *slab* is this rank's run of the rows of an array for the whole mesh, as a file has them.
    """

    def __init__(self, comm: MPI.Comm, mesh: Mesh) -> None:
        self.comm, self.mesh, self.is_in_parts = comm, mesh, isinstance(mesh, MeshPart)
        self.layout = layout = Layout.even(comm, mesh.whole_size)
        self.own = slice(*np.searchsorted(mesh.numbers, [layout.start, layout.stop]).tolist())

    @classmethod
    def of(cls, mesh: Mesh) -> "Ownership":
        """Among the ranks that have its parts. Of a whole mesh this rank owns all, and no method sends a message."""
        return cls(sharing(mesh), mesh)

    @cached_property
    def _halo(self) -> Rearrangement:
        return Rearrangement(self.layout, self.mesh.numbers)

    def nodal(self, owned: np.ndarray) -> np.ndarray:
        """With the ghosts' rows from their owners."""
        return self._halo.taken(owned) if self.is_in_parts else gathered(self.comm, owned)

    def summed(self, nodal: np.ndarray) -> np.ndarray:
        """The owned rows of the sum of all ranks' nodal arrays."""
        if not self.is_in_parts:
            return np.asarray(self.comm.allreduce(nodal)[self.own])
        total = np.zeros_like(nodal[self.own])
        np.add.at(total, self._halo.asked, self._halo.route.send(nodal))
        return total

    def mean(self, nodal: np.ndarray) -> np.ndarray:
        """Over the nodes of the whole mesh."""
        return np.asarray(self.comm.allreduce(nodal[self.own].sum(axis=0)) / self.layout.size)

    def largest(self, nodal: np.ndarray) -> float:
        """The largest magnitude, or NaN if there is one."""
        return float(np.max(self.comm.allgather(abs(nodal[self.own]).max(initial=0))))

    def span(self, nodal: np.ndarray) -> np.ndarray:
        """[(least, greatest), ...] over the nodes of the whole mesh."""
        ends = np.array(self.comm.allgather([nodal.min(axis=0), nodal.max(axis=0)]))
        return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])

    def once(self, function: Callable[[], Result]) -> Result:
        """What a function gives that is collective on the ranks `sharing` the mesh. Of a whole one, the first's."""
        return function() if self.is_in_parts else on_root(self.comm, function)

    def computed(self, function: Callable[[Mesh], np.ndarray]) -> np.ndarray:
        """The nodal array that such a function gives for the mesh. It need be right only at the own nodes."""
        values = self.once(lambda: function(self.mesh))
        return self.nodal(values[self.own]) if self.is_in_parts else values

    def at_boundary(self, nodal: np.ndarray, function: Callable[[], np.ndarray]) -> np.ndarray:
        """`nodal`, with the rows on the boundary from the nodal array that a function gives on the first rank."""
        on_faces, values = np.unique(self.mesh.face_nodes(self.mesh.faces)), nodal.copy()
        values[on_faces] = self.comm.bcast(kept_on_root(self.comm, lambda: function()[on_faces]))
        return values

    def point_slab(self, at_points: np.ndarray) -> np.ndarray:
        """The slab of values that are shaped like `mesh.node`; all of them, for a whole mesh."""
        if not self.is_in_parts:
            return at_points
        is_own = (self.mesh.node >= self.own.start) & (self.mesh.node < self.own.stop)
        return in_order(self.comm, self.mesh.point_numbers[is_own], at_points[is_own])

    def from_point_slab(self, slab: np.ndarray) -> np.ndarray:
        """The reverse of `point_slab`."""
        if not self.is_in_parts:
            return slab
        return Rearrangement(Layout.of_counts(self.comm, len(slab)), self.mesh.point_numbers).taken(slab)


def with_whole_columns(mesh: Mesh, matrix: sp.bsr_matrix) -> sp.csr_matrix:
    """Blocks whose columns are the nodes of `mesh`, as a matrix whose columns are the unknowns of the whole."""
    shape = matrix.shape[0], mesh.whole_size * matrix.blocksize[1]
    return sp.bsr_matrix((matrix.data, mesh.numbers[matrix.indices], matrix.indptr), shape, matrix.dtype).tocsr()
