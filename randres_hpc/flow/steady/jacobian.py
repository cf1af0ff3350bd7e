"""A Jacobian that is sparse but for a term of low rank, which constraints on a whole field bring."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from randres_hpc.flow.mesh.distribution import Ownership, with_whole_columns


class Jacobian(NamedTuple):
    """This rank's rows of J = blocks + left rightᵀ. The columns of `blocks` are the nodes of this rank's mesh."""

    blocks: sp.bsr_matrix
    left: np.ndarray  # [own row, rank]
    right: np.ndarray
    nodes: Ownership

    @property
    def sparse(self) -> sp.csr_matrix:
        """The blocks, as the rows of a distributed matrix."""
        return with_whole_columns(self.nodes.mesh, self.blocks)

    def __matmul__(self, own: np.ndarray) -> np.ndarray:
        """Collective."""
        nodal = self.nodes.nodal(own.reshape(-1, self.blocks.blocksize[1]))
        return self.blocks @ nodal.ravel() + self.left @ self.nodes.comm.allreduce(own @ self.right)

    def solve(self, solve_sparse: Callable[[np.ndarray], np.ndarray], own: np.ndarray, adjoint: bool) -> np.ndarray:
        """J⁻¹ or J⁻ᵀ by Woodbury's formula (Hager 1989), given that of the sparse part on a block. Collective."""
        left, right = (self.right, self.left) if adjoint else (self.left, self.right)
        solved = solve_sparse(np.column_stack([own, left]))
        if not (rank := left.shape[1]):
            return solved[:, 0]
        products = self.nodes.comm.allreduce(right.T @ solved)
        return solved[:, 0] - solved[:, 1:] @ np.linalg.solve(np.eye(rank) + products[:, 1:], products[:, 0])
