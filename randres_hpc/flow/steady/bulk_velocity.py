"""The constraint C q = U of a given mean velocity, with the driving force f as its multiplier.

The residual R₀(q) + B f is linear in f. With W the mean of the momentum equations, f is eliminated by

    Wᵀ (R₀(q) + B f) = C q − U,

so a state whose residual vanishes has the mean velocity U. Newton's steps are those of the bordered system (Keller
1977), but the unknowns are the state's alone, and the Jacobian gains a term of the rank of f.
"""

import numpy as np
import scipy.sparse as sp

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.weak_form import force_shape
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.periods import periodic_directions


class BulkVelocity:
    """For a node's unknowns with the velocity at the places `momentum`, and the `keep` of their `Constraints`.

    Every method is collective. `residual` is [local node, equation], and `by_force`, B, has a further axis for f.
    """

    def __init__(
        self, nodes: Ownership, rows: BlockRows, momentum: list[int], keep: np.ndarray, velocity: np.ndarray
    ) -> None:
        mesh, self._nodes, self._comm = rows.mesh, nodes, nodes.comm
        self.directions = periodic_directions(mesh)  # [direction, (x, y, z)], of f
        # A pipe that turns keeps its swirl.
        if len(momentum) > mesh.axes and (velocity[2] or not mesh.axisymmetric):
            self.directions = np.vstack([self.directions, [0, 0, 1]])
        self._target = self.directions @ velocity
        weights, along = _nodal_volumes(rows)[:, : len(momentum)], self.directions.T[: len(momentum)]
        along = along / self._comm.allreduce(weights.sum(axis=0))[:, None]
        self._mean = np.zeros((rows.count, keep.shape[1], len(self.directions)))
        self._mean[:, momentum] = weights[:, :, None] * along
        self._test = np.zeros_like(self._mean)
        self._test[:, momentum] = keep[:, momentum][:, :, momentum] @ along

    def force(self, state: np.ndarray, residual: np.ndarray, by_force: np.ndarray) -> np.ndarray:
        """f, along the `directions`. `state` has the same variables as the equations."""
        excess = self._comm.allreduce(np.einsum("ni,nid->d", state[self._nodes.own], self._mean)) - self._target
        return np.linalg.solve(self._tested(by_force), excess - self._tested(residual))

    def low_rank(self, blocks: sp.bsr_matrix, by_force: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """B and (∂f/∂q)ᵀ, as the `left` and `right` of a `Jacobian` with these blocks."""
        left, mean, test = (part.reshape(-1, len(self.directions)) for part in (by_force, self._mean, self._test))
        tested = (test.T @ blocks).T.reshape(self._nodes.mesh.size, *self._mean.shape[1:])
        right = mean - self._nodes.summed(tested).reshape(mean.shape)
        return left, np.linalg.solve(self._tested(by_force), right.T).T

    def projected(self, multipliers: np.ndarray, by_force: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradient by R₀, at a fixed state, of multipliers · residual − weights · f. `weights` is in (x, y, z)."""
        along = self._comm.allreduce(np.einsum("ni,nid->d", multipliers, by_force)) - self.directions @ weights
        return multipliers - self._test @ np.linalg.solve(self._tested(by_force).T, along)

    def _tested(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._comm.allreduce(np.einsum("nid,ni...->d...", self._test, values)))


def _nodal_volumes(rows: BlockRows) -> np.ndarray:
    """[local node, (x, y, z)]: the weights of each component's integral. Around an axis, that of w is over the area."""
    weights = np.zeros((rows.count, 3))
    for _, nodes, points in rows.batches:
        shares = np.einsum("ieg,eg,ega->eai", force_shape(points), points.weight, points.basis[:, :, 0])
        rows.add_vector(weights, nodes, shares)
    return weights
