"""The linear elements of a mesh, as the coarse space of multigrid."""

import numpy as np
import scipy.sparse as sp

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.system.coarse_space import CoarseSpace


def coarse_space(comm: MPI.Comm, rows: BlockRows, width: int, volumes: np.ndarray | None = None) -> CoarseSpace | None:
    """For `width` unknowns at each node, in rows that were divided by `volumes`. A line has none."""
    mesh = rows.mesh
    if mesh.dimension < 2:
        return None
    nodes = Ownership(comm, mesh)
    volumes = np.ones(nodes.own.stop - nodes.own.start) if volumes is None else volumes
    return CoarseSpace.of_rows(comm, _prolongation(nodes) if mesh.degree > 1 else None, width, volumes, mesh.dimension)


def _prolongation(nodes: Ownership) -> sp.csr_matrix:
    """This rank's rows of [node, corner], with the corners of the whole mesh numbered in their order."""
    rows = nodes.mesh.prolongation()[nodes.own]
    is_corner = np.isin(np.arange(nodes.own.start, nodes.own.stop), rows.indices)
    corners = Layout.of_counts(nodes.comm, int(is_corner.sum()))
    numbers = nodes.nodal(corners.start + np.cumsum(is_corner) - 1)
    return sp.csr_matrix((rows.data, numbers[rows.indices], rows.indptr), (rows.shape[0], corners.size))
