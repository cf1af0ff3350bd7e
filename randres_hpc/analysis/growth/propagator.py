"""The weighted propagator, from the initial state to the response at a later time, as an operator for the SVD.

It is the resolvent with the exponential in place of S⁻¹, so maps, regions and norms mean the same for both. The initial
state is the one that the impulse B f leaves.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from randres_hpc.analysis.growth.exponential import Exponential, row_masses
from randres_hpc.analysis.resolvent.inverse_metric import conjugate_gradients
from randres_hpc.analysis.resolvent.operator import Resolvent
from randres_hpc.parallel.linalg.blocks import column_norms
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.solvers.assembled import diagonal_rows
from randres_hpc.solvers.solver import Solver
from randres_hpc.svd.operator import Operator
from randres_hpc.svd.space import Space
from randres_hpc.system.problem import Problem


class Propagator(Resolvent):
    """For the series that `exponential` was last prepared for. It owns PETSc objects until `close`.

    If M is singular, only states that satisfy the constraints count. An impulse is projected on them by the pencil's
    own projector P. In a flow's energy norm P is orthogonal, and the optimal impulse is such a state already. Where P
    is oblique, it could lengthen the impulse and pass for growth, so an orthogonal projector goes before it.
    """

    def __init__(self, problem: Problem, new_solver: Callable[[], Solver]) -> None:
        self.exponential = Exponential(problem, new_solver())
        is_bare = problem.comm.allreduce(problem.domain is None, op=MPI.LAND)
        self._problem, self.is_flow = problem, not is_bare
        self._may_be_constrained = is_bare and _may_be_singular(problem)
        try:
            super().__init__(
                _with_mass_matrix(problem) if self._may_be_constrained else problem, self.exponential.solver
            )
        except BaseException:
            self.exponential.close()
            raise
        self._resources.callback(self.exponential.close)
        self.tolerance = self.exponential.solver.choice.tolerance
        self.solver = cast(Any, self.exponential)
        forcing_map = problem.arrays.get("forcing_map")
        self.has_input_matrix = forcing_map is not None and not forcing_map.is_vector
        self._region = forcing_map.local[:, None] if forcing_map and forcing_map.is_vector else 1.0
        self.state_scales = np.sqrt(_state_weights(problem))[:, None]
        self._projection: Exponential | None = None
        self._new_projection = lambda: self._resources.enter_context(closing(Exponential(problem, new_solver())))

    def find_constraints(self) -> bool:
        """See whether the initial state needs an orthogonal projector, and set it up if so."""
        if not self._may_be_constrained or self.has_input_matrix or not self._covers_the_state():
            return False
        self.exponential.prepare_projection()
        noise = random_block(self.source.rows, 1, (0,))
        skew = self._projected(self.exponential, noise) - self._projected(self.exponential, noise, adjoint=True)
        if self.source.norms(skew)[0] > self.tolerance:
            self._projection = self._new_projection()
            self._projection.prepare_projection()
        return self._projection is not None

    def apply(self, block: np.ndarray) -> np.ndarray:
        return super().apply(self._admissible(block))

    def apply_adjoint(self, block: np.ndarray) -> np.ndarray:
        return self._admissible(super().apply_adjoint(block))

    @contextmanager
    def at_the_start(self) -> Iterator[Operator]:
        """The propagator at the time 0. A flow's is the identity: its stabilized M would not project exactly."""
        if not (self.is_flow and self._has_masks_only):
            self.exponential.prepare_projection()
            yield self
            return
        massless = copy.copy(self._problem)
        massless.arrays = {name: array for name, array in self._problem.arrays.items() if name != "mass"}
        with closing(Resolvent(massless, self.exponential.solver)) as identity:
            identity.solver = cast(Any, SimpleNamespace(solve=lambda block, **_: block))
            yield identity

    def impulses(self, block: np.ndarray) -> np.ndarray:
        """B f, for coordinates of the source."""
        return self._forced(self._admissible(block))

    def observed(self, states: np.ndarray) -> np.ndarray:
        """C q, as coordinates of the target."""
        return self._observed(states)

    def state_norms(self, states: np.ndarray) -> np.ndarray:
        """In a diagonal norm that sees the whole state, whatever the regions."""
        return column_norms(self.comm, self.state_scales * states)

    def initial_states(self, block: np.ndarray) -> np.ndarray:
        """Those for these coordinates, in the user's variables. It may change the exponential's series."""
        if not (self._may_be_constrained or self.has_input_matrix):
            return self._region * self.forcing.to_user(block)
        self.exponential.prepare_projection()
        return self.exponential.solve(self.impulses(block), refine=True)

    def _covers_the_state(self) -> bool:
        """Whether the initial norm counts every unknown that has inertia, with no mask."""
        layout = self.exponential.inverse.layout
        has_inertia = self.exponential.inverse.mass.apply(self.exponential.inverse.noise(), adjoint=True)[:, 0] != 0
        is_free = np.isin(np.arange(layout.count), self.forcing.counted) & (self.forcing.mask[:, 0] == 1)
        return bool(self.comm.allreduce(bool(is_free[has_inertia].all()), op=MPI.LAND))

    def _projected(self, projection: Exponential, block: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """P or its adjoint, on coordinates of the source."""
        space = self.forcing
        roots = 1 / space.picked(space.to_user(np.ones((len(block), 1)))).real
        if not adjoint:
            return roots * space.picked(projection.solve(self._forced(block), refine=True))
        weighed = space.spread(roots * (self.source.metric(block) if self.source.metric else block))
        return self._as_forcing(projection.solve(weighed, adjoint=True, refine=True))

    def _admissible(self, block: np.ndarray) -> np.ndarray:
        """The nearest states P y, from the normal equations PᴴP y = Pᴴ block."""
        if (projection := self._projection) is None:
            return block
        metric, residual = self.source.metric or (lambda block: block), max(self.tolerance / 1e4, 1e-11)

        def normal(block: np.ndarray) -> np.ndarray:
            image = self._projected(projection, self._projected(projection, block), adjoint=True)
            return metric(image + residual * block)  # or else rounding errors outside its range would stall it

        right_side = metric(self._projected(projection, block, adjoint=True))
        space = Space(self.comm, self.source.rows, self.source.dimension, normal)
        return self._projected(projection, conjugate_gradients(space, right_side, residual))


def _may_be_singular(problem: Problem) -> bool:
    mass = problem.arrays.get("mass")
    return mass is not None and not (mass.is_vector and problem.comm.allreduce(bool(mass.local.all()), op=MPI.LAND))


def _with_mass_matrix(problem: Problem) -> Problem:
    """The resolvent leaves unknowns without a diagonal mass out of the norm, but they are part of an initial state."""
    mass, twin = problem.arrays["mass"], copy.copy(problem)
    if mass.is_vector:
        twin.arrays = problem.arrays | {"mass": Distributed(diagonal_rows(mass.local, mass.layout), mass.layout, "")}
    return twin


def _state_weights(problem: Problem) -> np.ndarray:
    """The diagonal of a norm that counts all unknowns with inertia, or else the mass."""
    masses, mass = row_masses(problem), problem.arrays.get("mass")
    has_inertia = masses > 0 if mass is None else mass.diagonal() != 0
    for weight in filter(None, map(problem.arrays.get, ("forcing_weight", "response_weight"))):
        if weight.shape[0] == problem.size and problem.comm.allreduce(weight.layout.count == len(masses), op=MPI.LAND):
            diagonal = weight.diagonal().real
            if problem.comm.allreduce(bool(diagonal[has_inertia].all()), op=MPI.LAND):
                return diagonal * (masses > 0)
    return masses
