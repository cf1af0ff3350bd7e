"""The weighted resolvent R = C S⁻¹ B, as an operator for the SVD."""

import copy
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from randres_hpc.analysis.resolvent.batched_solves import SharedSolver
from randres_hpc.analysis.resolvent.ordered import OrderedResolvent, can_be_ordered
from randres_hpc.analysis.resolvent.weighted_space import WeightedSpace
from randres_hpc.parallel.linalg.blocks import column_products, combined, new_block
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import LinearMap
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.solvers.kernels.sparse_map import kernel_map
from randres_hpc.solvers.solver import Solver
from randres_hpc.svd.operator import Triplets
from randres_hpc.system.problem import Problem


@dataclass(frozen=True, eq=False)
class Modes:
    """Triplets in the user's own variables, with what the states behind them tell for free."""

    forcing: np.ndarray
    response: np.ndarray
    state: np.ndarray  # x = S⁻¹Bv
    adjoint_state: np.ndarray  # z = S⁻ᴴCᴴu
    gain_derivative: np.ndarray  # d(uᴴRv)/ds = −zᴴMx; its real part is dσ/dβ
    solve_error: np.ndarray  # |zᴴ(Bv − Sx)|, the first-order effect on σ of the error in x
    whole: "Modes | None" = None  # these and the next, which may overtake the last on a finer grid

    @property
    def states(self) -> np.ndarray:
        """The columns of x, and then those of z. They include the next mode's, if it is kept."""
        return self.whole.states if self.whole else np.hstack([self.state, self.adjoint_state])


class _Neutral(NamedTuple):
    """The unit forcing and response of a neutral mode, which are projected out of R, and that response's state."""

    forcing: np.ndarray
    response: np.ndarray
    state: np.ndarray


class Resolvent:
    """R at the shift that `solver` was last factored for. It owns PETSc objects until `close`."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.solver: Solver | SharedSolver = solver
        self.comm = problem.comm
        self.refine = False  # whether solves are refined against the double-precision S
        arrays, layout = problem.arrays, problem.layout
        mass, forcing_map, response_map = (arrays.get(name) for name in ("mass", "forcing_map", "response_map"))
        with ExitStack() as stack:

            def owned_map(array: Distributed | None, columns: Layout) -> LinearMap | None:
                return stack.enter_context(closing(kernel_map(array.local, array.layout, columns))) if array else None

            self._mass = owned_map(mass, layout)
            # Whatever is diagonal in B and C is folded into the scaling of its weighted space.
            if forcing_map and not forcing_map.is_vector:
                self._input = owned_map(forcing_map, problem.forcing_layout)
                forcing_factors = []
            else:
                self._input = self._mass if mass and not mass.is_vector else None
                forcing_factors = [array.local for array in (forcing_map, mass) if array and array.is_vector]
            is_mask = response_map is not None and response_map.is_vector
            self._output = None if is_mask else owned_map(response_map, layout)
            response_factors = [response_map.local] if response_map and is_mask else []
            if response_map and not is_mask:  # an empty row is no output, and would only bring a gain of zero
                response_factors = [np.diff(response_map.local.indptr) > 0]

            forcing_weight, response_weight = arrays.get("forcing_weight"), arrays.get("response_weight")
            self.forcing = WeightedSpace(
                "forcing", problem.forcing_layout, forcing_weight, forcing_factors, stack, solver.choice.tolerance
            )
            self.response = WeightedSpace("response", problem.response_layout, response_weight, response_factors, stack)
            self._resources = stack.pop_all()
        self._has_masks_only = all(array is None or array.is_vector for array in (forcing_map, response_map))
        self._sparse_mass = mass.local if mass and not mass.is_vector else None
        self._ordered: OrderedResolvent | None = None
        self.source, self.target = self.forcing.space, self.response.space
        self._last_input = self._last_state = self._last_adjoint_state = new_block(0, 0)
        self._neutral: _Neutral | None = None

    def through(self, share: SharedSolver) -> "Resolvent":
        """This resolvent at one of the solver's several shifts. It owns nothing."""
        twin = copy.copy(self)
        twin.solver = share
        return twin

    def leave_out(self, direct: np.ndarray, adjoint: np.ndarray) -> None:
        """From now on, force nothing that excites this mode, and measure nothing along it."""
        forcing = self._as_forcing(adjoint)
        response = self._as_response(direct)
        sizes = self.source.norms(forcing)[0] or np.inf, self.target.norms(response)[0] or np.inf
        self._neutral = _Neutral(forcing / sizes[0], response / sizes[1], direct / sizes[1])

    def apply(self, block: np.ndarray) -> np.ndarray:
        self._last_input = block
        self._last_state = self._last_adjoint_state = new_block(0, 0)  # not held through the solves
        self._last_state = self.solver.solve(self._forced(block), refine=self.refine)
        return self._as_response(self._last_state)

    def apply_adjoint(self, block: np.ndarray) -> np.ndarray:
        block = self.target.deflated(block, self._neutral.response) if self._neutral else block
        self._last_adjoint_state = self.solver.solve(self._adjoint_forced(block), adjoint=True, refine=self.refine)
        return self._as_forcing(self._last_adjoint_state)

    def forcing_metric(self, adjoint_state: np.ndarray) -> np.ndarray:
        """B W⁻¹ Bᴴ z, whose product with z is the squared norm of its forcing."""
        return self._forced(self._as_forcing(adjoint_state))

    def response_metric(self, state: np.ndarray) -> np.ndarray:
        """Cᴴ W C x, whose product with x is the squared norm of its response."""
        return self._adjoint_forced(self._as_response(state))

    def modes(self, triplets: Triplets) -> Modes:
        """To be called straight after the triplets were measured, whose two last solves it reuses."""
        state = combined(self._last_state, self.source.inner(self._last_input, triplets.right))
        adjoint_state = self._last_adjoint_state
        defect = self.solver.defect(state, self._forced(triplets.right))
        inertia = self._mass.apply(state) if self._mass else state
        derivative = -column_products(self.comm, adjoint_state, inertia)

        if neutral := self._neutral:
            state = state - neutral.state @ self.target.inner(neutral.response, self._observed(state))

        # The norm does not see unknowns of zero weight, but the response is there all the same.
        output = self._output.apply(state) if self._output else state
        response = np.asfortranarray(
            self.response.mask * output / np.where(triplets.values > 0, triplets.values, np.inf)
        )
        self.response.to_user(triplets.left, out=response)
        forcing = self.forcing.to_user(triplets.right)
        phase = phase_of_peak(self.comm, response)
        solve_error = abs(column_products(self.comm, adjoint_state, defect))
        return Modes(forcing / phase, response / phase, state, adjoint_state, derivative, solve_error)

    def ordered(self, least_dimension: int) -> OrderedResolvent | None:
        """This resolvent in the order of the factors, if the solver has one and the maps and weights allow."""
        order, spaces = self.solver.ordered_solves, (self.forcing, self.response)
        if order is None or not self._has_masks_only or self._neutral:
            return None
        if not all(can_be_ordered(space, least_dimension) for space in spaces):
            return None
        if self._ordered is None or self._ordered.order is not order:
            self._ordered = OrderedResolvent(
                cast(Solver, self.solver), order, *spaces, self._sparse_mass, self._resources
            )
        return self._ordered

    def close(self) -> None:
        self._resources.close()

    def _forced(self, block: np.ndarray) -> np.ndarray:
        block = self.source.deflated(block, self._neutral.forcing) if self._neutral else block
        forcing = self.forcing.to_system(block)
        return self._input.apply(forcing) if self._input else forcing

    def _adjoint_forced(self, block: np.ndarray) -> np.ndarray:
        weighed = self.response.to_system(self.target.metric(block) if self.target.metric else block, adjoint=True)
        return self._output.apply(weighed, adjoint=True) if self._output else weighed

    def _observed(self, state: np.ndarray) -> np.ndarray:
        return self.response.from_system(self._output.apply(state) if self._output else state)

    def _as_response(self, state: np.ndarray) -> np.ndarray:
        response = self._observed(state)
        return self.target.deflated(response, self._neutral.response) if self._neutral else response

    def _as_forcing(self, adjoint_state: np.ndarray) -> np.ndarray:
        forced = self._input.apply(adjoint_state, adjoint=True) if self._input else adjoint_state
        forcing = self.forcing.solve_metric(self.forcing.from_system(forced, adjoint=True))
        return self.source.deflated(forcing, self._neutral.forcing) if self._neutral else forcing


def phase_of_peak(comm: MPI.Comm, block: np.ndarray) -> np.ndarray:
    """The phase of each column's first entry within 1 % of its largest: a mode's mirror-image peaks tie."""
    phases = []
    for column in block.T:
        sizes = abs(column)
        near_peak = column[sizes >= 0.99 * comm.allreduce(sizes.max(initial=0), op=MPI.MAX)]
        phases.append(np.exp(1j * np.angle(np.concatenate(comm.allgather(near_peak[:1]))[0])))
    return np.array(phases)
