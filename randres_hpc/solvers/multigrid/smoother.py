"""The smoother: block ILU(0) (Meijerink and van der Vorst 1977) of each rank's nodes and their neighbours.

A rank keeps the solution of its own nodes only, as in restricted additive Schwarz (Cai and Sarkis 1999).
"""

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.routes import Rearrangement
from randres_hpc.solvers.multigrid.blocks import BlockMatrix, new_blocks
from randres_hpc.solvers.multigrid.fine import FineLevel

_DAMPING = 0.75  # on quadratic elements a whole step amplifies the roughest errors


class Smoother:
    """S ≈ (I + lower) D (I + upper), in reverse Cuthill–McKee order (George 1971). Every method is collective."""

    def __init__(self, fine: FineLevel) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to load

        self._fine = fine
        sources = self._with_overlap()
        count = sources.shape[0]
        self._order = reverse_cuthill_mckee(sources, symmetric_mode=True) if count else np.zeros(0, np.int32)
        positions = np.argsort(self._order).astype(np.int32)
        self._own = positions[: fine.nodes.count]
        sources = sp.csr_matrix((sources.data, positions[sources.indices], sources.indptr), sources.shape)[self._order]
        sources.sort_indices()
        self._sources = sources.data.astype(np.int32) - 1  # for each block in turn
        rows, columns = np.repeat(np.arange(count, dtype=np.int32), np.diff(sources.indptr)), sources.indices

        def part(is_kept: np.ndarray) -> BlockMatrix:
            starts = np.append(0, np.cumsum(np.bincount(rows[is_kept], minlength=count)))
            pattern = sp.csr_matrix((np.ones(starts[-1], bool), columns[is_kept], starts), sources.shape)
            return BlockMatrix(pattern, fine.width, fine.matrix.precision)

        self._lower, self._pivots, self._upper = part(columns < rows), part(columns == rows), part(columns > rows)
        self.bytes = self._lower.bytes + self._pivots.bytes + self._upper.bytes + self._sources.nbytes

    def factor(self) -> None:
        matrix, count = self._fine.matrix, len(self._order)
        longest = (np.diff(self._lower.starts) + np.diff(self._upper.starts)).max(initial=0) + 1
        given = self._sources, len(matrix.blocks), matrix.blocks, self._borrowing.taken(matrix.blocks)
        factors = *self._lower.arrays, self._pivots.blocks, *self._upper.arrays
        room = np.full(count, -1, np.int32), new_blocks(longest, matrix.width, matrix.precision)
        matrix.kernels.factor_incompletely(count, matrix.width, *given, *factors, *room)
        self._pivots.blocks *= _DAMPING

    def correction(self, residual: np.ndarray, transposed: bool) -> np.ndarray:
        """An approximate solution, as vectors of the fine level. It fills in the residual's ghosts."""
        self._fine.fill_ghosts(residual)
        first, last = (self._upper, self._lower) if transposed else (self._lower, self._upper)
        vectors, solution = residual.take(self._order, axis=1), np.zeros_like(residual)
        first.subtract(vectors, vectors, transposed)
        self._pivots.subtract(vectors, solution, transposed)
        last.subtract(solution, solution, transposed, backwards=True)
        vectors[:, : len(self._own)] = solution.take(self._own, axis=1)
        return vectors

    def _with_overlap(self) -> sp.csr_matrix:
        """The pattern among this rank's nodes and ghosts. Its entries count from 1: S's blocks, then borrowed ones."""
        fine, matrix = self._fine, self._fine.matrix
        nodes, own = fine.nodes, np.arange(1, len(matrix.indices) + 1, dtype=np.int32)
        blocks = Layout.of_counts(nodes.comm, len(own))
        numbers = np.append(np.arange(nodes.start, nodes.stop), fine.halo.ghosts)
        named = own + np.int64(blocks.start), numbers[matrix.indices], matrix.starts
        others = fine.halo.ghost_rows(sp.csr_matrix(named, (nodes.count, nodes.size)))[:, numbers]
        self._borrowing = Rearrangement(blocks, others.data - 1)
        others.data = len(own) + np.arange(1, others.nnz + 1, dtype=np.int32)
        return sp.vstack([sp.csr_matrix((own, matrix.indices, matrix.starts), matrix.shape), others], format="csr")
