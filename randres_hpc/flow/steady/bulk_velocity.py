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
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.steady.driving import periodic_directions
from randres_hpc.parallel.runtime.libraries import MPI


class BulkVelocity:
    """For a node's unknowns with the velocity at the places `momentum`, and the `keep` of their `Constraints`.

    Every method is collective. `residual` is [local node, equation], and `by_force`, B, has a further axis for f.
    """

    def __init__(
        self, comm: MPI.Comm, rows: BlockRows, momentum: list[int], keep: np.ndarray, velocity: np.ndarray
    ) -> None:
        mesh, self._comm = rows.mesh, comm
        self.directions = periodic_directions(mesh)  # [direction, (x, y, z)], of f
        # A pipe that turns keeps its swirl.
        if len(momentum) > mesh.axes and (velocity[2] or not mesh.axisymmetric):
            self.directions = np.vstack([self.directions, [0, 0, 1]])
        self._target = self.directions @ velocity
        weights, along = _nodal_volumes(mesh)[:, : len(momentum)], self.directions.T[: len(momentum)]
        along = along / weights.sum(axis=0)[:, None]
        self._mean = np.zeros((mesh.size, keep.shape[1], len(self.directions)))
        self._mean[:, momentum] = weights[:, :, None] * along
        self._test = np.zeros_like(self._mean[rows.start : rows.stop])
        self._test[:, momentum] = keep[:, momentum][:, :, momentum] @ along

    def force(self, state: np.ndarray, residual: np.ndarray, by_force: np.ndarray) -> np.ndarray:
        """f, along the `directions`. `state` has the same variables as the equations."""
        excess = np.einsum("ni,nid->d", state, self._mean) - self._target
        return np.linalg.solve(self._tested(by_force), excess - self._tested(residual))

    def low_rank(self, sparse: sp.csr_matrix, by_force: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """B and (∂f/∂q)ᵀ, as the `left` and `right` of a `Jacobian` with this sparse part."""
        left, mean, test = (part.reshape(-1, len(self.directions)) for part in (by_force, self._mean, self._test))
        right = mean - self._comm.allreduce(sparse.T @ test)
        return left, np.linalg.solve(self._tested(by_force), right.T).T

    def projected(self, multipliers: np.ndarray, by_force: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradient by R₀, at a fixed state, of multipliers · residual − weights · f. `weights` is in (x, y, z)."""
        along = self._comm.allreduce(np.einsum("ni,nid->d", multipliers, by_force)) - self.directions @ weights
        return multipliers - self._test @ np.linalg.solve(self._tested(by_force).T, along)

    def _tested(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._comm.allreduce(np.einsum("nid,ni...->d...", self._test, values)))


def _nodal_volumes(mesh: Mesh) -> np.ndarray:
    """[node, (x, y, z)]: the weights of each component's integral. Around an axis, that of w is over the area."""
    weights = np.zeros((mesh.size, 3))
    for _, nodes, points in mesh.batches():
        shares = np.einsum("ieg,eg,ega->eai", force_shape(points), points.weight, points.basis[:, :, 0])
        np.add.at(weights, nodes, shares)
    return weights
