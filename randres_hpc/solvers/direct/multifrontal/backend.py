"""The solver `condensed`: a multifrontal LU by the package's own kernels, for the equilibrated S.

Each rank eliminates its own subtrees (`Fronts`), and MUMPS factors the Schur complement that remains (`SharedSystem`).
A solve is a forward substitution in the subtrees, a solve with the Schur complement, and a back substitution.
At a real shift, the subtrees of a matrix with a real form get real factors: a third of the work, and half the bytes.
"""

import numpy as np

from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.blocks import new_block
from randres_hpc.parallel.linalg.routes import Rearrangement
from randres_hpc.parallel.runtime.allocator import return_freed_memory
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import together
from randres_hpc.solvers.accuracy import LARGEST_MULTIPLIER
from randres_hpc.solvers.contract import SINGULAR, VALUE_TYPES, Costs, DirectSolver, Precision, SolverChoice
from randres_hpc.solvers.direct.multifrontal.equilibration import Pattern, ScaledRows
from randres_hpc.solvers.direct.multifrontal.fronts import register_columns
from randres_hpc.solvers.direct.multifrontal.graph import cheapest_tree
from randres_hpc.solvers.direct.multifrontal.partition import SHARED, SHARED_SLOWNESS, Partition, assign_ranks
from randres_hpc.solvers.direct.multifrontal.shared import SharedSystem
from randres_hpc.solvers.direct.multifrontal.tree import FACTOR_PRICES, POINT_PRICES, SOLVE_PRICES
from randres_hpc.solvers.kernels.loading import KernelsError, load_kernels
from randres_hpc.solvers.kernels.machine_code import kernels
from randres_hpc.solvers.shifted import ShiftedMatrix

_PAYS_FROM_SIZE = 10_000  # below it, loading the kernels takes longer than they save
_TRIMMED_FROM_BYTES = 3e8  # of factors: beside smaller ones, the solves soon reuse what the heap has free
_FEW_WEAK = 0.03  # a larger share of the unknowns widens the separators noticeably
_BYTES_PER_ENTRY = 16  # of S, for its way to the fronts
_SHARED_BYTES_PER_ENTRY = 150  # in its route, in PETSc, and in MUMPS's copy, workspace and factors


class Multifrontal(DirectSolver):
    """LU with pivoting only within panels. If that is unstable, large multipliers or the backward error show it."""

    bounds_multipliers = True
    offers_single = True
    flops: float

    def __init__(self, matrix: ShiftedMatrix, choice: SolverChoice, precision: Precision) -> None:
        super().__init__(matrix, choice, precision)
        comm = matrix.comm
        load_kernels(comm, precision, choice.report)
        self._pattern = Pattern(matrix)
        tree, self.ordering, weak_share = cheapest_tree(matrix, self._pattern, choice.points)
        holders = assign_ranks(tree, comm.size)
        self._partition = Partition(comm, tree, holders)
        self._fronts = self._partition.fronts(precision, again=choice.points > 1)
        self._shared: SharedSystem | None = None
        self._kernels = kernels(precision)
        self.has_real_factors = precision == "single"  # a library for double would seldom repay its compiling
        self._units: np.ndarray | None = None  # of each of `unknowns` in the present factors, unless all are 1
        self.unknowns, self.value_type = self._partition.unknowns, VALUE_TYPES[precision]

        self.column_step = comm.allreduce(register_columns(precision), op=MPI.MIN)
        self._own_counts, self._shared_counts = (
            tree.counts[which].sum(axis=0) for which in (holders != SHARED, holders == SHARED)
        )
        products, entries, *_ = (self._own_counts + self._shared_counts).tolist()
        self.flops = 2 * products
        self.factor_entries = int(entries)
        copies = _BYTES_PER_ENTRY * matrix.entries + _SHARED_BYTES_PER_ENTRY * self._shared_counts[1]
        self.required_bytes = float(comm.allreduce(self._fronts.bytes) + copies)
        mostly_shared = (SHARED_SLOWNESS * self._shared_counts - self._own_counts) @ POINT_PRICES > 0
        self.may_be_slow = mostly_shared or weak_share > _FEW_WEAK

    @classmethod
    def suits(cls, size: int, choice: SolverChoice) -> bool:
        return size >= _PAYS_FROM_SIZE and not choice.is_meant_for_mumps

    def costs(self) -> Costs:
        counts = self._own_counts * self.value_type.itemsize / 8 + SHARED_SLOWNESS * self._shared_counts
        factoring, solving = float(counts @ FACTOR_PRICES), float(counts @ SOLVE_PRICES)
        return Costs(self.required_bytes, self.flops, factoring, solving / 3, solving / 6)

    def factor(self) -> None:
        if self.ordered_solves is None:
            self._prepare()
            if self._fronts.bytes > _TRIMMED_FROM_BYTES:
                return_freed_memory()
        rows = ScaledRows(self.matrix, self._pattern)
        scales = rows.row_scale, rows.column_scale
        self._given_scales = [scale[self._rearrangement.asked] for scale in scales]
        self._own_scales = [self._rearrangement.taken(scale) for scale in scales]
        self._units = None
        if (imaginary := self._real_form()) is None:
            values = self._delivery.route.send(rows.values(self.precision))
        else:
            values = self._delivery.route.send(rows.real_values(self.precision, imaginary))
            if imaginary.any():
                self._units = np.where(imaginary, 1j, 1).astype(self.value_type)[self.unknowns % len(imaginary)]
        del rows  # the factorization, which comes next, needs the most memory
        with together(self.matrix.comm):
            multiplier, updates = self._fronts.factor(self._delivery.to_fronts, values, self._update_sources)
            if not multiplier <= LARGEST_MULTIPLIER[self.precision]:
                raise SolveError(SINGULAR)
        if self._shared:
            self._shared.factor(np.concatenate([values[self._delivery.shared_sources], updates]))

    def solve(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        """S⁻¹ block or S⁻ᴴ block, in the matrix's order. Columns are scaled to 1, to suit single precision."""
        block = np.asfortranarray(block)
        route, asked, places = self._rearrangement.route, self._rearrangement.asked, self._rearrangement.places
        before, after = self._given_scales[::-1] if adjoint else self._given_scales
        count, columns = block.shape
        sizes = np.zeros(columns)
        kernels("symbolic").column_sizes(count, columns, block.T, asked, before, sizes)
        self.matrix.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        sizes[sizes == 0] = 1

        # Scale and round each row, send it to the rank that eliminates it, and pack it there for the kernels.
        rows = np.empty(block.shape, self.value_type)
        shape = _shape(count, columns, True, (count, columns), adjoint)
        self._kernels.load_complexes(block.T, shape, asked, before, sizes, rows)
        rows = route.back(rows)
        groups = self._fronts.groups(columns)
        ones = np.ones(columns)
        own_shape = _shape(len(places), columns, False, groups.shape[1:], False)
        self._kernels.load_values(rows, own_shape, places, self._unscaled, ones, groups)
        self._substitute(groups, columns, adjoint)
        self._kernels.store_values(rows, own_shape, places, self._unscaled, ones, groups)
        solution = new_block(count, columns)
        self._kernels.store_complexes(solution.T, shape, asked, after, sizes, route.there(rows))
        return solution

    def solve_in_order(self, block: np.ndarray, adjoint: bool, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        first, last = self._own_scales[::-1] if adjoint else self._own_scales
        before, (count, columns) = before * first, block.shape
        sizes = np.full(columns, self.matrix.comm.allreduce(abs(before).max(initial=0), op=MPI.MAX))
        groups = self._fronts.groups(columns)
        solution = np.empty(block.shape, self.value_type, order="F")
        shape = _shape(count, columns, True, groups.shape[1:], adjoint)
        self._kernels.load_values(block.T, shape, self._identity_order, before, sizes, groups)
        self._substitute(groups, columns, adjoint)
        self._kernels.store_values(solution.T, shape, self._identity_order, after * last, sizes, groups)
        return solution

    def close(self) -> None:
        if self._shared:
            self._shared.close()
        self._fronts.release()
        self.ordered_solves = None  # a cycle of references would keep the rest in memory

    def _prepare(self) -> None:
        """Route the entries and the unknowns to their fronts, which an analysis alone does not need."""
        self.matrix.drop_copy()
        partition = self._partition
        self._identity_order = np.arange(len(self.unknowns), dtype=np.int32)
        self._unscaled = np.ones(len(self.unknowns))
        self._rearrangement = Rearrangement(self.matrix.layout, self.unknowns)
        self._delivery = delivery = partition.delivery(self._pattern)
        rows, columns, self._update_sources = self._fronts.root_updates()
        if partition.shared.size:
            rows = np.concatenate([delivery.shared_rows, rows - partition.own])
            columns = np.concatenate([delivery.shared_columns, columns - partition.own])
            self._shared = SharedSystem(partition.shared, rows, columns, self.choice, self.precision)
        self.ordered_solves = self

    def _real_form(self) -> np.ndarray | None:
        """The matrix's `imaginary_variables`, if the present factors can be real."""
        if not self.has_real_factors or self.matrix.shift.imag or self.matrix.imaginary_variables is None:
            return None
        try:
            load_kernels(self.matrix.comm, f"real-{self.precision}", self.choice.report)
        except KernelsError:  # the complex kernels give the same solutions
            self.has_real_factors = False
            return None
        return self.matrix.imaginary_variables

    def _substitute(self, groups: np.ndarray, columns: int, transposed: bool) -> None:
        """`_substitute_as_factored`, for S = D F D⁻¹ with the units D and the factored matrix F."""
        if self._units is None:
            return self._substitute_as_factored(groups, columns, transposed)
        units = (self._units.conj() if transposed else self._units)[:, None]
        own = groups[:, : len(units), :columns]
        own *= units.conj()
        self._substitute_as_factored(groups, columns, transposed)
        own *= units

    def _substitute_as_factored(self, groups: np.ndarray, columns: int, transposed: bool) -> None:
        """Solve in place. The rows of `groups` are this rank's own unknowns, and then all the shared ones.

        On entry and exit, this rank's part of the shared ones is first among them: the rolls put it in its place.
        """
        layout = self._partition.shared
        own = self._partition.own
        width = groups.shape[2]
        shared = groups[:, own : own + layout.size]
        shared[:, layout.count :] = 0
        shared[:] = np.roll(shared, layout.start, axis=1)
        self._fronts.substitute(groups, True, transposed)
        if self._shared:
            solution = np.zeros((layout.size, len(groups) * width), complex)
            solution[:, :columns] = self._shared.solve(np.hstack(list(shared))[:, :columns], transposed)
            shared[:] = np.hsplit(solution, len(groups))
        self._fronts.substitute(groups, False, transposed)
        shared[:] = np.roll(shared, -layout.start, axis=1)


def _shape(count: int, columns: int, by_columns: bool, group: tuple[int, ...], conjugated: bool) -> np.ndarray:
    """The strides and sizes of a block and its groups of columns, as the argument `shape` of the packing kernels."""
    steps = (1, count) if by_columns else (columns, 1)
    return np.array([count, columns, *steps, *group, -1 if conjugated else 1])
