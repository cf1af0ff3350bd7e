"""S = sM − L as a distributed AIJ matrix, stored node by node, whose shift s changes in place."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.blocks import column_norms, new_block
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import SparseMap, as_vector, csr_arrays
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.parallel.linalg.rows import exchanged, stacked
from randres_hpc.parallel.runtime.libraries import MPI, PETSc
from randres_hpc.solvers.nodes import Nodes, find_nodes, uncoupled_variables
from randres_hpc.system.coarse_space import CoarseSpace

_DECADES = np.arange(-324, 310)  # all that a double can hold
_OUTLIER = 12  # decades from the median rate
Result = TypeVar("Result")


class ShiftedMatrix(SparseMap):
    """Blocks passed to `apply` and `backward_error` are in its own order: see `reordered`.

    With several shifts, each takes an equal share of a block's columns in turn; `matrix` is S at the first.
    """

    def __init__(
        self,
        operator: Distributed,
        mass: Distributed | None,
        nodes: Nodes | None = None,
        coarse_space: CoarseSpace | None = None,
    ) -> None:
        self.coarse_space = coarse_space
        self.layout = layout = operator.layout
        self.comm = layout.comm
        self.nodes = nodes or find_nodes(operator)
        local_mass = mass.local if mass else np.ones(layout.count)
        if not sp.issparse(local_mass):
            local_mass = _diagonal_rows(local_mass, layout)
        local_operator, local_mass = (_node_major(rows, self.nodes, layout) for rows in (operator.local, local_mass))

        # Only the entries on M's pattern change with s. The diagonal joins them, since ILU needs it stored.
        changing = (abs(local_mass) + _diagonal_rows(np.ones(layout.count), layout)).tocsr()
        changing.sum_duplicates()
        self._changing = changing
        self._mass_values = _sampled(local_mass, changing)
        self._operator_values = _sampled(local_operator, changing)
        changing.data = np.full(changing.nnz, np.nan)  # no sum cancels a NaN, so all of them stay in the pattern
        pattern = (changing - local_operator).tocsr()
        self.variable_sets = uncoupled_variables(pattern, layout, self.nodes.width)
        super().__init__(pattern, layout, layout)
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self.entries = self.comm.allreduce(local_operator.nnz + changing.nnz)
        self._scatter = self._reordering() if self.nodes.stacked else None
        self.has_inertia = local_mass.diagonal(layout.start) != 0 if layout.count else np.zeros(0, bool)
        self.shifts: Sequence[complex] = ()
        self._sized_at = 0j
        self._magnitudes: dict[bool, np.ndarray] = {}

    def set_shifts(self, shifts: Sequence[complex]) -> None:
        self.shifts = shifts
        self._store(shifts[0])

    @contextmanager
    def only_at(self, shift: complex) -> Iterator[None]:
        """For a while, this one in place of several shifts."""
        shifts = self.shifts
        self.set_shifts([shift])
        yield
        self.set_shifts(shifts)

    def set_operator(self, local: sp.csr_matrix) -> None:
        """New values of L, on the pattern of the first. They take effect with the next shifts."""
        local = _node_major(local, self.nodes, self.layout)
        self._operator_values = _sampled(local, self._changing)
        self._magnitudes.clear()
        self.matrix.setValuesCSR(*csr_arrays(-local))
        self.matrix.assemble()

    def apply(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        images = self._at_each_shift(lambda share: SparseMap.apply(self, share, adjoint), block)
        return images[0] if len(images) == 1 else np.asfortranarray(np.hstack(images))

    def reordered(self, block: np.ndarray, back: bool = False) -> np.ndarray:
        """A block in the user's order as one in this matrix's, or `back`."""
        if self._scatter is None:
            return block
        result = new_block(*block.shape)
        for column in range(block.shape[1]):
            with as_vector(block[:, column], self.layout) as x, as_vector(result[:, column], self.layout) as y:
                self._scatter.scatter(x, y, mode=PETSc.ScatterMode.REVERSE if back else PETSc.ScatterMode.FORWARD)
        return result

    def backward_error(self, solution: np.ndarray, right_side: np.ndarray, adjoint: bool) -> float:
        """‖b − Sx‖ / (‖x‖ + ‖b‖) with the rows scaled to size 1, on one mixture of each shift's columns."""
        return float(np.max(self._at_each_shift(lambda x, b: self._error(x, b, adjoint), solution, right_side)))

    def pencil(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """This rank's rows of L and M, each real if it is so on all ranks."""
        self._store(0)
        starts, columns, values = self.matrix.getValuesCSR()
        self._store(self.shifts[0])
        pencil = []
        for parts in ((values, columns, starts), (-self._mass_values, self._changing.indices, self._changing.indptr)):
            is_complex = self.comm.allreduce(bool(parts[0].imag.any()), op=MPI.LOR)
            entries = -parts[0].astype(complex) if is_complex else -parts[0].real
            pencil.append(sp.csr_matrix((entries, parts[1].copy(), parts[2].copy()), self._changing.shape))
            pencil[-1].eliminate_zeros()
        return pencil[0], pencil[1]

    def adjoint_matrix(self) -> PETSc.Mat:
        """Sᴴ as a matrix of its own. The caller destroys it."""
        adjoint = self.matrix.transpose(PETSc.Mat())
        adjoint.conjugate()
        return adjoint

    def close(self) -> None:
        if self._scatter is not None:
            self._scatter.destroy()
        super().close()

    def _store(self, shift: complex) -> None:
        self._changing.data = shift * self._mass_values - self._operator_values
        self.matrix.setValuesCSR(*csr_arrays(self._changing))
        self.matrix.assemble()
        if abs(shift - self._sized_at) > abs(shift) / 2:  # the sizes of the rows need only be roughly right
            self._sized_at, self._magnitudes = shift, {}

    def _at_each_shift(self, work: Callable[..., Result], *blocks: np.ndarray) -> list[Result]:
        if len(self.shifts) == 1:
            return [work(*blocks)]
        results = []
        for shift, *shares in zip(self.shifts, *(np.hsplit(block, len(self.shifts)) for block in blocks), strict=True):
            self._store(shift)
            results.append(work(*shares))
        self._store(self.shifts[0])
        return results

    def _error(self, solution: np.ndarray, right_side: np.ndarray, adjoint: bool) -> float:
        if adjoint not in self._magnitudes:
            probes = random_block(np.arange(self.layout.start, self.layout.stop), 2, (0,))
            sizes = abs(super().apply(probes, adjoint)).mean(axis=1, keepdims=True)
            self._magnitudes[adjoint] = np.where(sizes > 0, sizes, 1)
        with np.errstate(all="ignore"):  # a failed solve may hold infinities, and must come out as NaN
            lengths = column_norms(self.comm, solution)
            mixture = np.exp(1j * np.arange(len(lengths)))[:, None] / np.where(lengths > 0, lengths, 1)[:, None]
            x, b = solution @ mixture, right_side @ mixture
            scaled = np.hstack([b - super().apply(x, adjoint), b]) / self._magnitudes[adjoint]
            residual, right = column_norms(self.comm, scaled)
            return float(residual / (column_norms(self.comm, x)[0] + right)) if residual else 0.0

    def _reordering(self) -> PETSc.Scatter:
        own = np.arange(self.layout.start, self.layout.stop, dtype=PETSc.IntType)
        with ExitStack() as stack:
            source, target = (PETSc.IS().createGeneral(i, self.comm) for i in (own, self.nodes.node_major(own)))
            stack.callback(source.destroy)
            stack.callback(target.destroy)
            x, y = (stack.enter_context(as_vector(np.zeros(len(own), complex), self.layout)) for _ in range(2))
            return PETSc.Scatter().create(x, source, y, target)


def _diagonal_rows(diagonal: np.ndarray, layout: Layout) -> sp.csr_matrix:
    pattern = (np.arange(layout.start, layout.stop), np.arange(layout.count + 1))
    return sp.csr_matrix((diagonal, *pattern), shape=(layout.count, layout.size))


def _sampled(matrix: sp.csr_matrix, pattern: sp.csr_matrix) -> np.ndarray:
    """The entries of `matrix` at the stored positions of `pattern`."""
    if pattern.nnz == 0:
        return np.zeros(0)
    rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
    return np.asarray(matrix[rows, pattern.indices]).ravel()


def _node_major(local: sp.csr_matrix, nodes: Nodes, layout: Layout) -> sp.csr_matrix:
    if not nodes.stacked:
        return local
    renamed = sp.csr_matrix((local.data, nodes.node_major(local.indices), local.indptr), shape=local.shape)
    positions = nodes.node_major(np.arange(layout.start, layout.stop))
    owners = layout.owners(positions)
    arrived = exchanged(layout.comm, lambda rank: (positions[owners == rank], renamed[owners == rank]))
    order = np.argsort(np.concatenate([positions for positions, _ in arrived]))
    return stacked([rows for _, rows in arrived])[order].sorted_indices()


def typical_rate(comm: MPI.Comm, operator: sp.csr_matrix, mass: sp.csr_matrix | np.ndarray | None) -> float:
    """The geometric mean of |L|/|M| over the rows that have both, from each rank's rows. Collective.

    It is the rate at the scale of a grid's cells, so a flow's own frequencies lie well below it. Rows far from the
    median are left out: a penalty in L, or a token mass on a constraint, is no rate of the flow.
    """
    ones = np.ones(operator.shape[1])
    rates = abs(operator) @ ones
    if mass is not None:
        masses = abs(mass) @ ones if sp.issparse(mass) else abs(mass)
        with np.errstate(over="ignore"):
            rates = rates[masses > 0] / masses[masses > 0]
    powers = np.log10(rates[rates > 0])
    below = comm.allreduce(np.histogram(powers, _DECADES)[0]).cumsum()
    median = _DECADES[np.searchsorted(below, below[-1] / 2)]
    powers = powers[abs(powers - median) < _OUTLIER]
    return float(10 ** (comm.allreduce(powers.sum()) / max(comm.allreduce(len(powers)), 1)))
