"""The coarse space that a flow offers to multigrid: the linear elements of its mesh."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.distribute import Distributed, distribute
from randres_hpc.parallel.linalg.rows import Rows
from randres_hpc.parallel.runtime.libraries import MPI

PROLONGATION, VOLUMES = "prolongation", "node_volumes"


@dataclass(frozen=True, eq=False)
class CoarseSpace:
    """The unknowns are stored node by node, `width` at each; a few others may follow them. It changes no result."""

    prolongation: Distributed | None  # [node, coarse node], for each variable alike; None on linear elements
    volumes: Distributed  # of the nodes: what their rows of L and M were divided by
    width: int
    dimension: int  # of the mesh

    @classmethod
    def of_rows(
        cls, comm: MPI.Comm, prolongation: sp.csr_matrix | None, width: int, volumes: np.ndarray, dimension: int = 3
    ) -> "CoarseSpace":
        """From each rank's run of nodes. Collective."""
        rows = None if prolongation is None else distribute(Rows(prolongation), comm, "the prolongation")
        return cls(rows, distribute(Rows(volumes), comm, "the volumes of the nodes"), width, dimension)

    def arrays(self) -> dict[str, Distributed]:
        """By their names in a stored operator."""
        return {VOLUMES: self.volumes} | ({PROLONGATION: self.prolongation} if self.prolongation else {})

    def copied_to(self, group: MPI.Comm) -> "CoarseSpace":
        """The same space on each group of a split communicator. Collective on the present one."""
        prolongation = self.prolongation and self.prolongation.copied_to(group)
        return replace(self, prolongation=prolongation, volumes=self.volumes.copied_to(group))
