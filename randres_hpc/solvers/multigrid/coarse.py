"""The coarse level: the Galerkin product R S P, and the transfers to and from it."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.routes import Halo, Route
from randres_hpc.reporter import Reporter
from randres_hpc.solvers.contract import SolverChoice
from randres_hpc.solvers.multigrid.blocks import BlockMatrix, new_blocks
from randres_hpc.solvers.multigrid.constraints import free_directions
from randres_hpc.solvers.multigrid.fine import FineLevel
from randres_hpc.solvers.nodes import Nodes
from randres_hpc.solvers.solver import Solver

_TOLERANCE = 1.0  # a third level then leaves a tenth of the coarse solution in error, which costs no steps
_THIRD_LEVEL_FROM = 60_000  # coarse unknowns in three dimensions, whose factors would outweigh the fine level
_PATIENCE = 8  # steps of a coarse solve: at low frequencies a third level needs more, and factors are quicker
_SURELY_FITS_BELOW = 10_000  # where `auto` would take MUMPS, whose many small solves are slower
_ACCURACY = 1e-3  # of a coarse solve that has to be refined
_STIFFENING = 1e-3  # of the diagonal beside a Dirichlet condition, where coarse functions may have become dependent


class CoarseLevel:
    """`interpolation` has the rows of the fine level's own nodes. `solver` has the coarse S as its −L.

    A rank works on the coarse nodes that it owns, and on ghosts of the others that its fine nodes touch.
    It owns PETSc objects until `close`, and every method is collective.
    """

    def __init__(self, fine: FineLevel, interpolation: sp.csr_matrix, choice: SolverChoice, is_in_volume: bool) -> None:
        self._fine, width, precision = fine, fine.width, fine.matrix.precision
        self.nodes = nodes = Layout.even(fine.nodes.comm, interpolation.shape[1])
        rows = sp.vstack([interpolation, fine.halo.ghost_rows(interpolation)], format="csr")
        self._halo = halo = Halo(nodes, rows.indices)
        self._weights = sp.csr_matrix((rows.data, halo.local(rows.indices), rows.indptr), (rows.shape[0], halo.count))
        self._restricting = self._weights[: fine.nodes.count].T.tocsr()
        self._prolongation = BlockMatrix(self._weights, width, precision)
        self._restriction = BlockMatrix(self._restricting, width, precision)
        graph = sp.csr_matrix((np.ones(len(fine.matrix.indices), bool), *fine.matrix.arrays[1::-1]), fine.matrix.shape)
        pattern = (self._restricting != 0) @ (graph @ (self._weights != 0))
        self._product = BlockMatrix(pattern + sp.identity(halo.count, bool, "csr"), width, precision)
        self._plan_sums()

        self.bytes = self._prolongation.bytes + self._restriction.bytes + self._product.bytes
        layout = Layout(nodes.comm, nodes.offsets * width)
        ones = self._as_rows(np.ones((self._sums.shape[0], width, width)))
        inner = replace(
            choice,
            name=_solver_name(layout.size, is_in_volume),
            precision=precision,
            tolerance=_TOLERANCE,
            accuracy=_ACCURACY,
            patience=_PATIENCE,
            memory=choice.memory - nodes.comm.allreduce(self.bytes) / nodes.comm.size,
            report=Reporter(),
            without_factors=("multigrid",),
            falls_back_on_auto=False,
            blocks=1,
            is_on_line=False,
        )
        pencil = (Distributed(part, layout, "") for part in (ones, np.zeros(layout.count)))
        self.solver = Solver(next(pencil), next(pencil), inner, nodes=Nodes(layout.size, width))

    def factor(self, volumes: np.ndarray) -> None:
        """For the fine level's present values. The `volumes` turn its rows back into those of the weak form."""
        fine, product = self._fine, self._product
        is_beside = self._fill_transfers(volumes)
        product.blocks[:] = 0
        slots, work = np.zeros(self._halo.count, np.int32), new_blocks(1, fine.width, product.precision)
        factors = *self._restriction.arrays, *fine.matrix.arrays, *self._prolongation.arrays
        product.kernels.triple_product(product.shape[0], fine.width, *factors, *product.arrays, slots, work)
        blocks = self._sums @ self._route.send(product.blocks).reshape(-1, fine.width**2)
        diagonal = blocks[self._on_diagonal, :: fine.width + 1] * (1 + _STIFFENING * is_beside[:, None])
        blocks[self._on_diagonal, :: fine.width + 1] = np.where(diagonal == 0, self._fillers(blocks), diagonal)
        self.solver.set_operator(self._as_rows(-blocks.reshape(-1, fine.width, fine.width).swapaxes(1, 2)))
        del blocks
        self.solver.factor(0)

    def correction(self, residual: np.ndarray, transposed: bool) -> np.ndarray:
        """P (R S P)⁻¹ R residual, or its transpose."""
        down, up = (self._prolongation, self._restriction) if transposed else (self._restriction, self._prolongation)
        count, columns = self.nodes.count, len(residual)
        coarse = np.zeros((columns, self._halo.count, self._fine.width), residual.dtype)
        residual[:, self._fine.nodes.count :] = 0
        down.subtract(residual, coarse, transposed)
        self._halo.return_to(coarse.swapaxes(0, 1), coarse[:, count:].swapaxes(0, 1))
        block = coarse[:, :count].reshape(columns, -1).T
        block = self.solver.solve(block.conj(), True).conj() if transposed else self.solver.solve(block)
        coarse[:, :count] = block.T.reshape(columns, count, self._fine.width)
        coarse[:, count:] = self._halo.fetched(coarse.swapaxes(0, 1)).swapaxes(0, 1)
        solution = np.zeros_like(residual)
        up.subtract(coarse, solution, transposed)
        return solution

    def close(self) -> None:
        self.solver.close()

    def _fill_transfers(self, volumes: np.ndarray) -> np.ndarray:
        """Returns which of this rank's coarse nodes touch a Dirichlet condition."""
        fine, count = self._fine, self._fine.nodes.count
        held, equations, unknowns = free_directions(fine)
        left, right = np.tile(np.eye(fine.width, dtype=fine.value_type), (2, count, 1, 1))
        left[held], right[held] = equations, unknowns
        left *= (volumes[:, None] / fine.row_scale)[:, None]
        right /= fine.column_scale[:count, :, None]
        right = np.concatenate([right, fine.halo.fetched(right)])
        for transfer, weights, blocks in (
            (self._restriction, self._restricting.data, left[self._restriction.indices]),
            (self._prolongation, self._weights.data, right[self._prolongation.row_numbers()]),
        ):
            np.multiply(blocks.swapaxes(1, 2), weights[:, None, None], out=transfer.blocks, casting="same_kind")
        touches = abs(self._restricting) @ np.bincount(held, minlength=count)
        self._halo.return_to(touches, touches[self.nodes.count :])
        return touches[: self.nodes.count] > 0

    def _fillers(self, blocks: np.ndarray) -> np.ndarray:
        """1 for each of this rank's coarse unknowns whose row is empty, since conditions hold all that it touches."""
        is_filled = (blocks != 0).reshape(len(blocks), self._fine.width, self._fine.width).any(axis=1)
        return ~np.logical_or.reduceat(is_filled, self._starts[:-1]) * 1.0

    def _plan_sums(self) -> None:
        """How the ranks' shares of the product's blocks reach the owners of their rows, and are added up there."""
        nodes, product = self.nodes, self._product
        numbers = np.append(np.arange(nodes.start, nodes.stop), self._halo.ghosts)
        rows = numbers[product.row_numbers()]
        self._route = Route(nodes.comm, nodes.owners(rows))
        keys, slots = np.unique(self._route.send(rows * nodes.size + numbers[product.indices]), return_inverse=True)
        self._sums = sp.csr_matrix(
            (np.ones(len(slots), np.float32), (slots, np.arange(len(slots)))), (len(keys), len(slots))
        )
        rows, self._columns = np.divmod(keys, nodes.size)
        self._starts = np.searchsorted(rows, np.arange(nodes.start, nodes.stop + 1))
        self._on_diagonal = np.flatnonzero(rows == self._columns)

    def _as_rows(self, blocks: np.ndarray) -> sp.csr_matrix:
        width = self._fine.width
        shape = self.nodes.count * width, self.nodes.size * width
        return sp.bsr_matrix((blocks, self._columns, self._starts), shape, blocksize=(width, width)).tocsr()


def _solver_name(size: int, is_in_volume: bool) -> str:
    if is_in_volume and size >= _THIRD_LEVEL_FROM:
        return "multigrid"
    return "condensed" if size < _SURELY_FITS_BELOW else "auto"
