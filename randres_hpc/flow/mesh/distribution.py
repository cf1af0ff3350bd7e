"""The distribution of a mesh over the ranks, and the exchange of values at its nodes.

Each rank owns a run of the nodes, whose numbers come from a graph partitioner and do not depend on the ranks. So a
sketch, a stored mode and a resumed run are the same on any number of them. A rank's part of a volume has the elements
that touch its nodes, and those that touch any boundary, so that a boundary condition needs no messages. A line or a
plane mesh is small, and is whole on every rank.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from randres_hpc.flow.mesh.connectivity import Cells, Faces, Mesh
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.routes import Rearrangement
from randres_hpc.parallel.linalg.rows import dealt, gathered, gathered_on_root, scattered
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import kept_on_root


class MeshPart(Mesh):
    """Some of a volume's elements, with all of its faces in their order. Its nodes keep their order too.

    It always has the first node, at which an enclosed flow's pressure is fixed.
    """

    def __init__(self, whole: Mesh, is_kept: np.ndarray) -> None:
        by_shape = np.split(is_kept, np.cumsum([len(points) for _, points in whole.cells])[:-1])
        blocks = [points[chosen] for (_, points), chosen in zip(whole.cells, by_shape, strict=True)]
        numbers = np.unique(whole.elements[is_kept])
        kept = np.unique(np.concatenate([whole.first_point[numbers], *(block.ravel() for block in blocks)]))
        cells = [Cells(own.shape, np.searchsorted(kept, block)) for own, block in zip(whole.cells, blocks, strict=True)]
        faces = Faces((np.cumsum(is_kept) - 1)[whole.faces.element], whole.faces.side, whole.faces.name)
        node = np.searchsorted(numbers, whole.node[kept])
        super().__init__(whole.points[kept], node, cells, faces, False, has_file_names=whole.has_file_names)
        self.numbers, self.whole_size = numbers, whole.size
        self.whole_on_root: Mesh | None = None

    @property
    def whole(self) -> Mesh:
        assert self.whole_on_root is not None, "only the first rank has the whole mesh"
        return self.whole_on_root


def distributed(comm: MPI.Comm, make: Callable[[], Mesh]) -> Mesh:
    """This rank's part of the mesh that the first rank makes, or all of it. Collective.

    One rank makes it, since its last bits depend on the processor, and they decide which nodes lie in a box.
    """
    whole = kept_on_root(comm, make)
    if comm.size == 1 or comm.bcast(whole and whole.dimension < 3):
        return whole if comm.size == 1 else comm.bcast(whole)
    part = dealt(comm, lambda: _parts(whole, comm))
    part.whole_on_root = whole
    return part


def _parts(whole: Mesh, comm: MPI.Comm) -> Iterator[MeshPart]:
    is_shared = np.bincount(whole.node) > 1  # a periodic seam
    is_shared[whole.face_nodes(whole.faces)] = is_shared[0] = True
    is_everywhere = is_shared[whole.elements].any(axis=1)
    owners = Layout.even(comm, whole.size).owners(whole.elements).astype(np.int32)
    lowest, highest = owners.min(axis=1), owners.max(axis=1)
    for rank in range(comm.size):
        near, is_kept = np.flatnonzero((lowest <= rank) & (rank <= highest)), is_everywhere.copy()
        is_kept[near] |= (owners[near] == rank).any(axis=1)
        yield MeshPart(whole, is_kept)


class Ownership:
    """Which of a mesh's nodes are this rank's `own`. The others are ghosts. Creation and every method are collective.

    An array is *nodal* if it has a row for each of `mesh`'s nodes, and *owned* if it has one for each of `own`.
    """

    def __init__(self, comm: MPI.Comm, mesh: Mesh) -> None:
        self.comm, self.mesh = comm, mesh
        self.layout = layout = Layout.even(comm, mesh.whole_size)
        self.own = slice(*np.searchsorted(mesh.numbers, [layout.start, layout.stop]).tolist())
        self._halo = Rearrangement(layout, mesh.numbers) if isinstance(mesh, MeshPart) else None

    def nodal(self, owned: np.ndarray) -> np.ndarray:
        """With the ghosts' rows from their owners."""
        return self._halo.taken(owned) if self._halo else gathered(self.comm, owned)

    def summed(self, nodal: np.ndarray) -> np.ndarray:
        """The owned rows of the sum of all ranks' nodal arrays."""
        if self._halo is None:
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

    def from_root(self, function: Callable[[Mesh], np.ndarray]) -> np.ndarray:
        """This rank's rows of the nodal array that a function gives for the whole mesh, on the first rank."""
        whole = kept_on_root(self.comm, lambda: function(self.mesh.whole))
        return self.nodal(scattered(whole, self.layout)) if self._halo else self.comm.bcast(whole)

    def to_root(self, nodal: np.ndarray) -> np.ndarray:
        """The array for the whole mesh. Only the first rank may use it."""
        return gathered_on_root(self.comm, nodal[self.own]) if self._halo else nodal


def with_whole_columns(mesh: Mesh, matrix: sp.bsr_matrix) -> sp.csr_matrix:
    """Blocks whose columns are the nodes of `mesh`, as a matrix whose columns are the unknowns of the whole."""
    shape = matrix.shape[0], mesh.whole_size * matrix.blocksize[1]
    return sp.bsr_matrix((matrix.data, mesh.numbers[matrix.indices], matrix.indptr), shape, matrix.dtype).tocsr()
