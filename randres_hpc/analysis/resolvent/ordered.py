"""The resolvent in the order and the precision of the factors, for the iteration before the checked solves.

Its coordinates are all the unknowns; those that do not count stay zero.
"""

from contextlib import ExitStack

import numpy as np
import scipy.sparse as sp

from randres_hpc.analysis.resolvent.weighted_space import WeightedSpace
from randres_hpc.parallel.linalg.blocks import combined
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import LinearMap
from randres_hpc.parallel.linalg.routes import Rearrangement
from randres_hpc.parallel.linalg.rows import exchanged, magnitude_sums, stacked
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.solvers.contract import OrderedSolves
from randres_hpc.solvers.kernels.sparse_map import kernel_map
from randres_hpc.solvers.solver import Solver
from randres_hpc.svd.space import Space

_WIDEST_SCALES = 1e15  # beyond this ratio, the products of single-precision numbers could underflow
_MIXABLE_RATIO = 8  # of the sketch's largest σ to its least, up to which Ω stays in the basis


def can_be_ordered(weighted: WeightedSpace, least_dimension: int) -> bool:
    """Whether it is a real scaling, with so many directions that an iteration cannot run out of them. Collective."""
    if weighted.space.metric or np.iscomplexobj(weighted.mask) or weighted.space.dimension < least_dimension:
        return False
    return weighted.spread_of_scales() < _WIDEST_SCALES


class OrderedResolvent:
    """R / `gain`, so that RᴴR stays in single precision's range. `owner` closes its PETSc objects."""

    def __init__(
        self,
        solver: Solver,
        order: OrderedSolves,
        forcing: WeightedSpace,
        response: WeightedSpace,
        mass: sp.csr_matrix | None,
        owner: ExitStack,
    ) -> None:
        self._solver, self.order, self._forcing, self.gain = solver, order, forcing, 1.0
        matrix, comm = solver.matrix, solver.comm
        unknowns = matrix.nodes.as_given(order.unknowns)
        self._rearrangement = Rearrangement(matrix.layout, unknowns)
        self.source = self.target = Space(comm, unknowns, matrix.layout.size)
        self._before, self._after = (self._rearrangement.taken(space.scales()) for space in (forcing, response))
        self._input: LinearMap | None = None
        self._workspace: np.ndarray | None = None
        if mass is not None:
            self._input, self._before = self._ordered_input(mass, unknowns)
            owner.callback(self._input.close)

    def apply(self, block: np.ndarray) -> np.ndarray:
        forced = self._through_input(block, False)
        return self._solver.solve_in_order(forced, False, self._before, self._after / self.gain)

    def apply_adjoint(self, block: np.ndarray) -> np.ndarray:
        state = self._solver.solve_in_order(block, True, self._after / self.gain, self._before)
        return self._through_input(state, True)

    def lanczos_start(self, test_matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray | None] | None:
        """An orthonormal start from the sketch, and RᴴR times it if that is known. It sets `gain`.

        None if the solves leave the range of single precision, which the checked ones must then judge.
        """
        space, self.gain = self.source, 1.0
        start = space.quick_qr(self.from_forcing(test_matrix))[0]
        del test_matrix
        image = self.apply(start)
        if not (largest := self._largest_part(image)):
            return None
        self.gain = largest
        image /= largest
        range_basis, range_factor = space.quick_qr(image)
        back = self.apply_adjoint(range_basis)
        if not self._largest_part(back):
            return None
        (squares,) = space.on_one_rank(lambda small: (np.linalg.eigvalsh(small),), space.inner(back, back))
        self.gain *= np.sqrt(squares[-1])
        # Keeping Ω in the basis saves a step. But it mixes the gains, so rounding would drown small beside large ones.
        if squares[-1] < _MIXABLE_RATIO**2 * squares[0]:
            return start, combined(back, range_factor / squares[-1])
        return space.svd(back)[0], None

    def workspace(self, columns: int) -> np.ndarray | None:
        """For the Lanczos basis, if further points will use it too."""
        if self._solver.choice.points > 1 and (self._workspace is None or self._workspace.shape[1] != columns):
            self._workspace = np.empty((len(self.order.unknowns), columns), self.order.value_type, order="F")
        return self._workspace

    def from_forcing(self, block: np.ndarray) -> np.ndarray:
        whole = self._forcing.spread(block).astype(self.order.value_type, order="C")
        return np.asfortranarray(self._rearrangement.taken(whole))

    def to_forcing(self, block: np.ndarray) -> np.ndarray:
        """Orthonormal again in double precision."""
        picked = self._forcing.picked(self._rearrangement.returned(block))
        return self._forcing.space.qr(np.asfortranarray(picked, complex))[0]

    def _largest_part(self, block: np.ndarray) -> float:
        """Of the real and imaginary parts; 0 if it is not a number whose square single precision holds. Collective."""
        parts = block.T.view(block.real.dtype)
        largest = float(np.max(self.source.comm.allgather([parts.max(initial=0), -parts.min(initial=0)])))
        return largest if 1 / _WIDEST_SCALES < largest < _WIDEST_SCALES else 0.0

    def _through_input(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        return np.asfortranarray(self._input.apply(block, adjoint) if self._input else block, self.order.value_type)

    def _ordered_input(self, mass: sp.csr_matrix, unknowns: np.ndarray) -> tuple[LinearMap, np.ndarray]:
        """M diag(forcing scales) in this order, as a map whose rows have the size 1, and those rows' sizes."""
        comm, route = self.source.comm, self._rearrangement.route
        asked = np.split(self._rearrangement.asked, np.cumsum(route.arriving)[:-1])
        rows = stacked(exchanged(comm, lambda rank: mass[asked[rank]]))
        rows = rows[self._rearrangement.places] if comm.size > 1 else rows
        position = np.argsort(np.concatenate(comm.allgather(unknowns))).astype(rows.indices.dtype)
        rows = sp.csr_matrix((rows.data, position[rows.indices], rows.indptr), rows.shape)
        rows.data *= np.concatenate(comm.allgather(self._before))[rows.indices]
        rows.eliminate_zeros()
        sizes = magnitude_sums(rows)
        rows.data /= np.repeat(sizes, np.diff(rows.indptr))
        layout = Layout.of_counts(comm, len(unknowns))
        if comm.allreduce(not np.iscomplexobj(rows.data), op=MPI.LAND):
            rows.data = rows.data.astype(np.finfo(self.order.value_type).dtype)
        return kernel_map(rows, layout, layout), sizes
