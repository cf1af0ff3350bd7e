"""The coordinates in which the SVD sees the forcing or the response.

They are the unknowns that count, each times the root of its weight, so that a diagonal weight becomes the plain
inner product. A sparse weight W leaves the metric G = D⁻¹ W D⁻¹ with D = √diag(W), whose diagonal is 1.
"""

import math
from contextlib import ExitStack, closing, suppress
from typing import Literal

import numpy as np
import scipy.sparse as sp

from randres_hpc.analysis.resolvent.inverse_metric import conjugate_gradients, is_worth_iterating
from randres_hpc.errors import InputError, SolveError
from randres_hpc.parallel.linalg.blocks import new_block
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.solvers.accuracy import FULL_ACCURACY
from randres_hpc.solvers.contract import SolverChoice
from randres_hpc.solvers.kernels.sparse_map import kernel_map
from randres_hpc.solvers.solver import Solver
from randres_hpc.svd.space import Space

_SINGULAR_ABOVE = 1e11  # ‖G⁻¹x‖/‖x‖ for a random x
_METRIC_ERROR = 0.01  # of the tolerance: the residual of an iteration for G⁻¹


class WeightedSpace:
    """`factors` are the diagonal parts of its map, B or C. `owner` closes its PETSc objects."""

    def __init__(
        self,
        name: Literal["forcing", "response"],
        layout: Layout,
        weight: Distributed | None,
        factors: list[np.ndarray],
        owner: ExitStack,
        tolerance: float = 0.0,
    ) -> None:
        self._layout = layout
        root = np.sqrt(weight.diagonal().real) if weight else np.ones(layout.count)
        mask = math.prod(factors, start=np.ones(layout.count))
        self.mask = mask[:, None]
        sparse_weight = weight if weight and not weight.is_vector else None
        # Under a sparse weight, forcing that B ignores can still lower the norm of the rest.
        counts = (root > 0) if sparse_weight and name == "forcing" else (root > 0) & (mask != 0)
        self.counted = np.flatnonzero(counts)
        if not layout.comm.allreduce(np.count_nonzero(root * mask)):
            raise InputError(f"no unknown has both a {name} weight and a place in the {name} map: the gain is zero")
        self._root = root[counts, None]
        self._scale = self.mask[counts] / self._root if name == "forcing" else self.mask[counts] * self._root

        self._weight = self._weight_solver = None
        if sparse_weight:
            self._weight = owner.enter_context(closing(kernel_map(sparse_weight.local, layout, layout)))
        dimension = layout.comm.allreduce(len(self.counted))
        metric = self._metric if sparse_weight else None
        self.space = Space(layout.comm, layout.start + self.counted, dimension, metric)
        self._metric_residual = max(_METRIC_ERROR * tolerance, FULL_ACCURACY)
        self._iterates = bool(sparse_weight and name == "forcing" and self._can_iterate(sparse_weight))
        if sparse_weight and name == "forcing" and not self._iterates:
            self._weight_solver = owner.enter_context(closing(_weight_solver(sparse_weight, ~counts)))
            self._factor_weight(self._weight_solver, sparse_weight.label)

    def to_system(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Coordinates as a block over all of the unknowns, through the diagonal part of the map."""
        return self.spread(np.multiply(self._scale.conj() if adjoint else self._scale, block, order="F"))

    def from_system(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """The transpose of `to_system`."""
        return np.multiply(self._scale.conj() if adjoint else self._scale, self.picked(block), order="F")

    def to_user(self, block: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Coordinates in the user's variables; the unknowns that do not count stay as they are in `out`."""
        out = new_block(self._layout.count, block.shape[1]) if out is None else out
        out[self.counted] = block / self._root
        return out

    def from_user(self, modes: np.ndarray) -> np.ndarray:
        """The coordinates of whole modes, one a row. Of large stored ones, only this rank's entries are read."""
        own = np.array(modes[:, self._layout.start : self._layout.stop], complex).T
        return np.asfortranarray(own[self.counted] * self._root)

    def spread(self, block: np.ndarray) -> np.ndarray:
        if len(self.counted) == self._layout.count:
            return block
        whole = new_block(self._layout.count, block.shape[1])
        for target, column in zip(whole.T, block.T, strict=True):
            target[self.counted] = column
        return whole

    def picked(self, block: np.ndarray) -> np.ndarray:
        return block if len(self.counted) == self._layout.count else np.take(block.T, self.counted, axis=1).T

    def scales(self) -> np.ndarray:
        """What `to_system` multiplies by, over all of the unknowns, for a real map."""
        return self.spread(self._scale)[:, 0].real

    def spread_of_scales(self) -> float:
        """The largest of those that count, over the least. Collective."""
        comm, sizes = self._layout.comm, abs(self._scale)
        with np.errstate(over="ignore", divide="ignore"):  # the tail of a Gaussian weight may make it infinite
            return float(max(comm.allgather(sizes.max(initial=0))) / min(comm.allgather(sizes.min(initial=np.inf))))

    def solve_metric(self, block: np.ndarray) -> np.ndarray:
        """G⁻¹ block."""
        if self._iterates:
            return conjugate_gradients(self.space, block, self._metric_residual)
        if self._weight_solver is None:
            return block
        return self._root * self.picked(self._weight_solver.solve(self.spread(self._root * block)))

    def _metric(self, block: np.ndarray) -> np.ndarray:
        assert self._weight is not None
        return self.picked(self._weight.apply(self.spread(block / self._root))) / self._root

    def _can_iterate(self, weight: Distributed) -> bool:
        """A singular weight would leave 1/√n of a random vector, so the trial goes further than that."""
        if is_worth_iterating(weight):
            residual = min(self._metric_residual, 1e-3 / math.sqrt(self.space.dimension))
            with suppress(SolveError):
                conjugate_gradients(self.space, random_block(self.space.rows, 1, (0,)), residual, is_trial=True)
                return True
        return False

    def _factor_weight(self, solver: Solver, label: str) -> None:
        probe = random_block(self.space.rows, 1, (0,))
        plain = Space(self.space.comm, self.space.rows, self.space.dimension)
        try:
            solver.factor(1.0)
            is_singular = plain.norms(self.solve_metric(probe))[0] > _SINGULAR_ABOVE * plain.norms(probe)[0]
        except SolveError:
            is_singular = True
        if is_singular:
            raise InputError(f"{label} is singular beyond its zero rows: some forcing would have no norm")


def _weight_solver(weight: Distributed, unforced: np.ndarray) -> Solver:
    """At a shift of 1 it solves with W, completed by ones on its zero rows."""
    operator = Distributed(sp.csr_matrix(-weight.local), weight.layout, weight.label)
    return Solver(operator, Distributed(unforced.astype(float), weight.layout, ""), SolverChoice())
