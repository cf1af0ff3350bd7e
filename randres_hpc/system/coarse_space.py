"""The coarse space that a flow offers to multigrid: the linear elements of its mesh."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.distribute import Distributed, distribute
from randres_hpc.parallel.linalg.rows import Rows
from randres_hpc.parallel.runtime.libraries import MPI


@dataclass(frozen=True, eq=False)
class CoarseSpace:
    """The unknowns are stored node by node, `width` at each; a few others may follow them. It changes no result."""

    prolongation: Distributed  # [node, coarse node]: it interpolates each variable alike
    volumes: Distributed  # of the nodes: what their rows of L and M were divided by
    width: int

    @classmethod
    def of_rows(
        cls, comm: MPI.Comm, prolongation: sp.csr_matrix, width: int, volumes: np.ndarray | None = None
    ) -> "CoarseSpace":
        """From each rank's run of nodes. With no `volumes`, the rows are those of the weak form. Collective."""
        volumes = np.ones(prolongation.shape[0]) if volumes is None else volumes
        arrays = {"the prolongation": prolongation, "the volumes of the nodes": volumes}
        rows, sizes = (distribute(Rows(array), comm, name) for name, array in arrays.items())
        return cls(rows, sizes, width)

    def copied_to(self, group: MPI.Comm) -> "CoarseSpace":
        """The same space on each group of a split communicator. Collective on the present one."""
        return CoarseSpace(self.prolongation.copied_to(group), self.volumes.copied_to(group), self.width)
