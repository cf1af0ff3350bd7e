"""The linear elements of a mesh, as the coarse space of multigrid."""

import numpy as np

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.system.coarse_space import CoarseSpace


def coarse_space(comm: MPI.Comm, rows: BlockRows, width: int, volumes: np.ndarray | None = None) -> CoarseSpace | None:
    """For `width` unknowns at each node, in rows that were divided by `volumes`. None unless it is worth making."""
    mesh = rows.mesh
    if mesh.dimension < 3 or mesh.degree == 1:
        return None
    prolongation = mesh.prolongation()
    corners = np.unique(prolongation.indices)
    return CoarseSpace.of_rows(comm, prolongation[rows.start : rows.stop][:, corners], width, volumes)
