"""The solver `multigrid`: a two-level cycle (Trottenberg, Oosterlee and Schüller 2001) for flexible GMRES."""

import math
from dataclasses import replace

import numpy as np

from randres_hpc.solvers.accuracy import fgmres_residual, precisions
from randres_hpc.solvers.contract import VALUE_TYPES, Costs, Cycle, Precision, SolverChoice
from randres_hpc.solvers.direct.multifrontal.tree import FACTOR_PRICES, SOLVE_PRICES
from randres_hpc.solvers.kernels.loading import load_kernels
from randres_hpc.solvers.kernels.processor import WIDEST_NODE
from randres_hpc.solvers.multigrid.coarse import CoarseLevel
from randres_hpc.solvers.multigrid.coarsening import graph_interpolation, own_rows
from randres_hpc.solvers.multigrid.fine import FineLevel
from randres_hpc.solvers.multigrid.smoother import Smoother
from randres_hpc.solvers.shifted import ShiftedMatrix

_PAYS_FROM_SIZE = 20_000
_RESTARTS, _BASIS_ENTRIES = (40, 120), 2e7  # the least and most steps of a cycle: more where they take little memory
# The model of the costs: seconds for each entry of the blocks, on the core of FACTOR_PRICES.
_SET_UP_SECONDS, _STEP_SECONDS, _COLUMN_SECONDS = 3e-8, 2e-9, 6e-10
_STEPS_A_DIGIT = 2.3
_SHARING_SLOWNESS = 2  # of a factorization in three dimensions whose top fronts are shared by ranks
_FRONTS_AND_FACTORS = 1.7  # their memory, over that of the factors
_ASSEMBLED_BYTES = 66  # for each entry of an S that is factored


class Multigrid(Cycle):
    """A sweep of the smoother, a solve on the coarse level, and another sweep."""

    def __init__(self, matrix: ShiftedMatrix, choice: SolverChoice, precision: Precision) -> None:
        super().__init__(matrix, choice, precision)
        comm, space = matrix.comm, matrix.coarse_space
        load_kernels(comm, f"blocks-{precision}", choice.report)
        width = space.width if space else matrix.nodes.width
        if width > WIDEST_NODE:
            space, width = None, next(part for part in range(WIDEST_NODE, 0, -1) if width % part == 0)
        self._fine = fine = FineLevel(matrix, width, precision)
        self._smoother = Smoother(fine)
        self._volumes = own_rows(space.volumes, fine, 1.0) if space else np.ones(fine.nodes.count)
        given = space.prolongation if space else None
        fine_bytes = comm.allreduce(fine.matrix.bytes + self._smoother.bytes)
        left = replace(choice, memory=choice.memory + choice.spared - fine_bytes / comm.size, spared=0.0)
        self._dimension = space.dimension if space else 3
        interpolation = own_rows(given, fine) if given else graph_interpolation(fine)
        self._coarse = CoarseLevel(fine, interpolation, left, self._dimension == 3)
        self._bottom = self._coarse.solver.backend_at(0)
        self._entries = comm.allreduce(fine.matrix.blocks.size)
        self.required_bytes = fine_bytes + comm.allreduce(self._coarse.bytes) + self._bottom.required_bytes
        self.levels = 1 + (self._bottom.levels if isinstance(self._bottom, Cycle) else 1)
        self.ordering = f"{self.levels} levels, {self._coarse.nodes.size * width:,} unknowns on the second"
        self.restart = int(np.clip(_BASIS_ENTRIES / matrix.layout.size, *_RESTARTS))
        digits = -math.log10(fgmres_residual(choice.tolerance, False, 1.0))
        self.usual_steps = _STEPS_A_DIGIT * digits * (1 if given else 1.5)

    @classmethod
    def suits(cls, size: int, choice: SolverChoice) -> bool:
        return size >= _PAYS_FROM_SIZE and not choice.is_meant_for_mumps

    def costs(self) -> Costs:
        coarse, entries = self._bottom.costs(), self._entries * VALUE_TYPES[self.precision].itemsize / 8
        return Costs(
            self.required_bytes,
            factor_seconds=_SET_UP_SECONDS * entries + coarse.factor_seconds,
            pass_seconds=self.usual_steps * (_STEP_SECONDS * entries + coarse.pass_seconds),
            column_seconds=self.usual_steps * (_COLUMN_SECONDS * entries + coarse.column_seconds),
        )

    def costs_of_factors(self) -> Costs:
        flops, entries = self._counts_of_factors()
        value_bytes = VALUE_TYPES[precisions(self.choice, self.matrix.layout.size)[0]].itemsize
        slowness = value_bytes / 8 * (_SHARING_SLOWNESS if self.matrix.comm.size > 1 else 1)
        factoring = slowness * float(FACTOR_PRICES[:2] @ [flops / 2, entries])
        solving = slowness * float(SOLVE_PRICES[1]) * entries
        memory = _FRONTS_AND_FACTORS * value_bytes * entries + _ASSEMBLED_BYTES * self.matrix.entries
        return Costs(memory, flops, factoring, solving / 3, solving / 6)

    def factor(self) -> None:
        fine = self._fine
        fine.fill(np.sqrt(self._volumes))  # so that a vector's length is the L² norm of its field
        self._smoother.factor()
        self._coarse.factor(self._volumes)
        self.scales = tuple(fine.returned(scale[None]) for scale in (fine.row_scale, fine.column_scale))

    def entered(self, residual: np.ndarray, adjoint: bool) -> np.ndarray:
        """Sᴴ is solved with as Sᵀ, between two conjugations."""
        return self._fine.taken(residual.conj() if adjoint else residual).reshape(residual.shape[1], -1)

    def left(self, vectors: np.ndarray, adjoint: bool) -> np.ndarray:
        block = self._fine.returned(vectors.reshape(len(vectors), -1, self._fine.width))
        return self.scales[not adjoint] * (block.conj() if adjoint else block)

    def preconditioned(self, vectors: np.ndarray, adjoint: bool) -> np.ndarray:
        fine, residual = self._fine, self._with_ghosts(vectors)
        solution = self._smoother.correction(residual, adjoint)
        fine.subtract(solution, residual, adjoint)
        change = self._coarse.correction(residual, adjoint)
        fine.subtract(change, residual, adjoint)
        solution += change
        solution += self._smoother.correction(residual, adjoint)
        return solution.reshape(len(vectors), -1)[:, : vectors.shape[1]]

    def product(self, vectors: np.ndarray, adjoint: bool) -> np.ndarray:
        image = self._fine.zeros(len(vectors))
        self._fine.subtract(self._with_ghosts(vectors), image, adjoint)
        return -image.reshape(len(vectors), -1)[:, : vectors.shape[1]]

    def close(self) -> None:
        self._coarse.close()

    def _counts_of_factors(self) -> tuple[float, float]:
        """The flops and entries. In d dimensions, n unknowns have separators of n^(1 − 1/d) (George 1973)."""
        bottom = self._bottom
        if isinstance(bottom, Multigrid):
            flops, entries = bottom._counts_of_factors()
        else:
            flops, entries = bottom.flops or 0.0, bottom.factor_entries or 0
        separators = (self._fine.nodes.size / self._coarse.nodes.size) ** (1 - 1 / self._dimension)
        return flops * separators**3, entries * separators**2

    def _with_ghosts(self, vectors: np.ndarray) -> np.ndarray:
        whole = self._fine.zeros(len(vectors))
        whole.reshape(len(vectors), -1)[:, : vectors.shape[1]] = vectors
        return whole
