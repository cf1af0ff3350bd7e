"""S = sM − L, distributed and node by node. It shares the rows of L and M until a solver wants PETSc's copy."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from randres_hpc.parallel.linalg.blocks import column_norms, new_block
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import as_vector
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.parallel.linalg.rows import exchanged, magnitude_sums, stacked
from randres_hpc.parallel.runtime.libraries import MPI, PETSc
from randres_hpc.solvers.assembled import Assembled, diagonal_rows
from randres_hpc.solvers.kernels.sparse_map import KernelRowMap
from randres_hpc.solvers.nodes import Nodes, find_nodes, uncoupled_variables
from randres_hpc.solvers.real_form import imaginary_variables
from randres_hpc.system.coarse_space import CoarseSpace

_DECADES = np.arange(-324, 310)  # all that a double can hold
_OUTLIER = 12  # decades from the median rate
Result = TypeVar("Result")


class ShiftedMatrix:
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
        self.nodes = nodes or _nodes_of(operator, coarse_space)
        local_mass = mass.local if mass else np.ones(layout.count)
        if not sp.issparse(local_mass):
            local_mass = diagonal_rows(local_mass, layout)
        local_operator, local_mass = (_node_major(rows, self.nodes, layout) for rows in (operator.local, local_mass))
        self._rows = [local_operator, local_mass]  # until they are assembled
        self._first_pattern: tuple[np.ndarray, np.ndarray] | None = None  # if L now has another
        self._maps: list[KernelRowMap] = []
        self._assembled: Assembled | None = None
        self._scatter = self._reordering() if self.nodes.stacked else None
        self.has_inertia = local_mass.diagonal(layout.start) != 0 if layout.count else np.zeros(0, bool)
        changing = np.count_nonzero(local_mass.data) + np.count_nonzero(~self.has_inertia)
        self.entries = self.comm.allreduce(local_operator.nnz + int(changing))
        self.shifts: Sequence[complex] = ()
        self.shift = self._sized_at = 0j  # the first of `shifts`, except while each is taken in turn
        self._magnitudes: dict[bool, np.ndarray] = {}

    @property
    def matrix(self) -> PETSc.Mat:
        """PETSc's copy of S. The first use makes it, and is collective."""
        return self._assembly().matrix

    @cached_property
    def variable_sets(self) -> list[np.ndarray]:
        """The sets of variables that no entry joins. The first use is collective."""
        return uncoupled_variables(self.pattern(), self.layout, self.nodes.width)

    @cached_property
    def imaginary_variables(self) -> np.ndarray | None:
        """Those whose unit must be i for L and M to be real, or None if there is no such choice. Collective."""
        return imaginary_variables(self.rows(), self.layout, self.nodes.width)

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
        self._magnitudes.clear()
        vars(self).pop("imaginary_variables", None)
        if self._assembled:
            return self._assembled.set_operator(local)
        first = self._first_pattern or (self._rows[0].indptr, self._rows[0].indices)
        is_same = np.array_equal(first[0], local.indptr) and np.array_equal(first[1], local.indices)
        self._rows[0], self._first_pattern, self._maps = local, None if is_same else first, []

    def pattern(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The row pointers and columns of this rank's rows of L and of M, for all values to come."""
        operator, mass = self.rows()
        return [self._first_pattern or (operator.indptr, operator.indices), (mass.indptr, mass.indices)]

    def rows(self) -> list[sp.csr_matrix]:
        """This rank's rows of L and M, which must not be changed. Collective."""
        if not self._assembled:
            return self._rows
        pencil = self._assembled.pencil()
        self._assembled.store(self.shift)
        return pencil

    def drop_copy(self) -> None:
        """Free PETSc's copy, if only a solver that was not chosen has used it. Collective."""
        if self._assembled:
            self._rows = self.rows()
            self._assembled.close()
            self._assembled = None

    def apply(self, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        images = self._at_each_shift(lambda share: self._product(share, adjoint), block)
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

    def backward_error(
        self, solution: np.ndarray, right_side: np.ndarray, adjoint: bool, defect: np.ndarray | None = None
    ) -> float:
        """‖b − Sx‖ / (‖x‖ + ‖b‖) with the rows scaled to size 1, on one mixture of each shift's columns.

        The `defect` b − Sx saves a product, if the caller has it.
        """
        blocks = [solution, right_side] if defect is None else [solution, right_side, defect]
        return float(np.max(self._at_each_shift(partial(self._error, adjoint), *blocks)))

    def pencil(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """This rank's rows of L and M, each real if it is so on all ranks."""
        pencil = []
        for rows in self.rows():
            is_complex = self.comm.allreduce(np.iscomplexobj(rows.data) and bool(rows.data.imag.any()), op=MPI.LOR)
            pencil.append(rows.astype(complex) if is_complex else rows.real.astype(float))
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
        if self._assembled:
            self._assembled.close()
        self._rows, self._maps = [], []

    def _assembly(self) -> Assembled:
        if not self._assembled:
            operator, mass = self._rows
            # A zero that is stored now may be filled later, and a sum would drop it.
            is_filled = self._first_pattern is None and operator.data.all()
            starts, columns = self.pattern()[0]
            first = operator if is_filled else sp.csr_matrix((np.ones(len(columns)), columns, starts), operator.shape)
            self._assembled = Assembled(first, mass, self.layout)
            if not self.comm.allreduce(bool(is_filled), op=MPI.LAND):
                self._assembled.matrix.zeroEntries()
                self._assembled.set_operator(operator)
            self._assembled.store(self.shift)
            self._rows, self._first_pattern, self._maps = [], None, []
        return self._assembled

    def _product(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        if self._assembled:
            return self._assembled.apply(block, adjoint)
        self._maps = self._maps or [KernelRowMap(rows, self.layout) for rows in self._rows]
        image = self._maps[0].apply(block, adjoint)
        if not self.shift:
            return np.negative(image, out=image)
        inertia = self._maps[1].apply(block, adjoint)
        inertia *= np.conj(self.shift) if adjoint else self.shift
        return np.subtract(inertia, image, out=image)

    def _store(self, shift: complex) -> None:
        self.shift = shift
        if self._assembled:
            self._assembled.store(shift)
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

    def _error(
        self, adjoint: bool, solution: np.ndarray, right_side: np.ndarray, defect: np.ndarray | None = None
    ) -> float:
        if adjoint not in self._magnitudes:
            probes = random_block(np.arange(self.layout.start, self.layout.stop), 2, (0,))
            sizes = abs(self._product(probes, adjoint)).mean(axis=1, keepdims=True)
            self._magnitudes[adjoint] = np.where(sizes > 0, sizes, 1)
        with np.errstate(all="ignore"):  # a failed solve may hold infinities, and must come out as NaN
            lengths = column_norms(self.comm, solution)
            mixture = np.exp(1j * np.arange(len(lengths)))[:, None] / np.where(lengths > 0, lengths, 1)[:, None]
            x, b = solution @ mixture, right_side @ mixture
            r = b - self._product(x, adjoint) if defect is None else defect @ mixture
            residual, right = (column_norms(self.comm, each / self._magnitudes[adjoint])[0] for each in (r, b))
            return float(residual / (column_norms(self.comm, x)[0] + right)) if residual else 0.0

    def _reordering(self) -> PETSc.Scatter:
        own = np.arange(self.layout.start, self.layout.stop, dtype=PETSc.IntType)
        with ExitStack() as stack:
            source, target = (PETSc.IS().createGeneral(i, self.comm) for i in (own, self.nodes.node_major(own)))
            stack.callback(source.destroy)
            stack.callback(target.destroy)
            x, y = (stack.enter_context(as_vector(np.zeros(len(own), complex), self.layout)) for _ in range(2))
            return PETSc.Scatter().create(x, source, y, target)


def _nodes_of(operator: Distributed, space: CoarseSpace | None) -> Nodes:
    """A flow's are known, and its pattern could mislead: a thin periodic grid looks stacked. Collective."""
    if space is None:
        return find_nodes(operator)
    size = operator.layout.size
    return Nodes(size, space.width if size % space.width == 0 else 1)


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
    rates = magnitude_sums(operator)
    if mass is not None:
        masses = magnitude_sums(mass) if sp.issparse(mass) else abs(mass)
        with np.errstate(over="ignore"):
            rates = rates[masses > 0] / masses[masses > 0]
    powers = np.log10(rates[rates > 0])
    below = comm.allreduce(np.histogram(powers, _DECADES)[0]).cumsum()
    median = _DECADES[np.searchsorted(below, below[-1] / 2)]
    powers = powers[abs(powers - median) < _OUTLIER]
    return float(10 ** (comm.allreduce(powers.sum()) / max(comm.allreduce(len(powers)), 1)))
