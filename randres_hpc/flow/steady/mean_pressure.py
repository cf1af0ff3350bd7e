"""The mean pressure of a closed gas, which takes the place of the first node's mass balance.

The discrete mass balances do not sum to exactly zero. In a plane flow that node takes the defect. In a volume it would
be a point source there, so it is spread evenly over the volume, as a Lagrange multiplier would be.
"""

import numpy as np

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.mesh.distribution import Ownership


class MeanPressure:
    """`place` is the pressure's among the solved variables, and `keep` that of their `Constraints`. Collective."""

    def __init__(self, rows: BlockRows, nodes: Ownership, place: int, keep: np.ndarray) -> None:
        self._rows, self._nodes, self._place = rows, nodes, place
        self._first, self._weights = np.zeros((2, *keep.shape[:2]))
        self._first[: rows.start == 0, place] = 1
        self._weights[:, place] = rows.volume / nodes.comm.allreduce(rows.volume.sum())
        self._spread = np.einsum("nik,nk->ni", keep, self._weights) * (rows.mesh.dimension == 3)

    def correction(self, balances: np.ndarray, departure: np.ndarray) -> np.ndarray:
        """What to add to the residual, from the unconstrained `balances` and the state's departure from the stream."""
        sums = [balances[:, self._place].sum(), ((self._weights - self._first) * departure).sum()]
        defect, excess = self._nodes.comm.allreduce(np.array(sums))
        return np.asarray(excess * self._first - defect * self._spread)

    def low_rank(self, blocks: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Its derivative, as columns of a Jacobian's `left` and `right`, from the blocks of those balances."""
        terms = [(self._first, self._weights - self._first)]
        if self._rows.mesh.dimension == 3:
            by_state = np.zeros((self._rows.mesh.size, blocks.shape[2]))
            np.add.at(by_state, self._rows.column, blocks[:, self._place])
            terms.append((-self._spread, self._nodes.summed(by_state)))
        return [(left.ravel(), right.ravel()) for left, right in terms]
