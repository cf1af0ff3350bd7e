"""The coarse space that a flow offers to multigrid: the linear elements of its mesh."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.distribute import Distributed, distribute
from randres_hpc.parallel.linalg.rows import Rows
from randres_hpc.parallel.runtime.libraries import MPI


@dataclass(frozen=True, eq=False)
class CoarseSpace:
    """The unknowns are stored node by node, `width` at each; a few others may follow them. It changes no result."""

    prolongation: Distributed | None  # [node, coarse node], for each variable alike; None on linear elements
    volumes: Distributed  # of the nodes: what their rows of L and M were divided by
    width: int
    dimension: int  # of the mesh

    @classmethod
    def of_rows(
        cls,
        comm: MPI.Comm,
        prolongation: sp.csr_matrix | None,
        width: int,
        volumes: np.ndarray | None = None,
        dimension: int = 3,
    ) -> "CoarseSpace":
        """From each rank's run of nodes. With no `volumes`, the rows are those of the weak form. Collective."""
        rows = None if prolongation is None else distribute(Rows(prolongation), comm, "the prolongation")
        if volumes is None:
            assert prolongation is not None
            volumes = np.ones(prolongation.shape[0])
        return cls(rows, distribute(Rows(volumes), comm, "the volumes of the nodes"), width, dimension)

    def copied_to(self, group: MPI.Comm) -> "CoarseSpace":
        """The same space on each group of a split communicator. Collective on the present one."""
        prolongation = self.prolongation and self.prolongation.copied_to(group)
        return replace(self, prolongation=prolongation, volumes=self.volumes.copied_to(group))
