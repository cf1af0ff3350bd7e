"""Newton's method for a steady flow on one mesh, through PETSc's SNES."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np

from randres_hpc.errors import InputError, RandresError, SolveError
from randres_hpc.flow.boundary_settings import BoundarySettings
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.coarse_space import coarse_space
from randres_hpc.flow.discretization.shock_detection import has_shock
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.steady.driving import UNDRIVEN, Driving
from randres_hpc.flow.steady.jacobian import Jacobian
from randres_hpc.flow.steady.pencil import MOST_SOLVES, Pencil, pencil
from randres_hpc.flow.steady.residual import SteadyResidual
from randres_hpc.flow.steady.step_control import (
    Corrector,
    PseudoTime,
    PseudoTimeByNode,
    PseudoTimeWithShocks,
    StepControl,
)
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import as_shell
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.parallel.runtime.libraries import MPI, PETSc
from randres_hpc.parallel.runtime.memory import headroom
from randres_hpc.reporter import Reporter
from randres_hpc.settings.solvers import DEFAULT_SOLVER, SOLVERS, SolverRequest
from randres_hpc.solvers.accuracy import USABLE_BELOW
from randres_hpc.solvers.contract import FactorsDoNotFitError, SolverChoice
from randres_hpc.solvers.fallback import is_installed
from randres_hpc.solvers.nodes import Nodes
from randres_hpc.solvers.solver import Solver

_OPTIONS_PREFIX = "baseflow_"
_EXPECTED_FACTORIZATIONS, _EXPECTED_SOLVES = 5, 12  # the solves with each
_STEP_ERROR, _PROBE_ERROR = 1e-4, 1e-3  # that an iterative solver may leave in a step, and in a look at a pencil
_NULL_ITERATIONS = 3
_NEVER = 10_000  # steps: the control ends them
_STEPS_WITH_SHOCK = 3  # in pseudo-time, after which a shock is taken to stay


class WrongPresumptionError(Exception):
    """A flow has a shock, though it was presumed to have none, or the reverse. All ranks raise it."""


class Change(NamedTuple):
    """The largest change of an unknown in a step, before any damping, over that unknown's scale."""

    size: float
    position: np.ndarray  # of its node
    place: int  # among the node's unknowns


Watcher = Callable[[np.ndarray, Change], None]


def _solver_choice(comm: MPI.Comm, request: SolverRequest, report: Reporter) -> SolverChoice:
    """A case's solver was chosen for its resolvent, so `auto` takes over where it cannot serve here. Collective."""
    if request.name != "auto" and not (SOLVERS[request.name].for_newton and is_installed(request.name)):
        report.once(f"{request.name} cannot serve Newton's method, which uses --solver auto instead")
        request = request._replace(name="auto")
    return SolverChoice(
        **request._asdict(),
        points=_EXPECTED_FACTORIZATIONS,
        solves=_EXPECTED_SOLVES,
        columns=1,
        tolerance=10 * _STEP_ERROR,
        memory=headroom(comm).bytes,
        options_prefix=_OPTIONS_PREFIX,
        report=report,
        falls_back_on_auto=True,
    )


class _LinearSteps:
    """A preconditioner for PETSc that solves with the Jacobian, which is S at a shift of zero for L = −J."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.failure: SolveError | None = None
        self.refines, self.error, self._is_factored = True, _STEP_ERROR, False

    def take(self, jacobian: Jacobian) -> None:
        self.jacobian = jacobian
        rows = jacobian.sparse
        rows.data *= -1
        self.solver.set_operator(rows)
        self._is_factored = False

    def factor(self) -> None:
        if not self._is_factored:
            self.solver.factor(0)
        self._is_factored = True

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """A step of NaN tells SNES that there is none."""
        try:
            self.factor()
            # On very thin cells a single-precision step can be all error, which only refinement shows.
            with self.solver.loosely(self.error):
                step.array[:] = self.solve(residual.array_r, refine=self.refines).real
            self.failure = None
            if note := self.solver.substitution:
                self.solver.choice.report.once(f"in Newton's method, {note}")
        except SolveError as error:
            step.array[:], self._is_factored, self.failure = np.nan, False, error

    def solve(self, own: np.ndarray, adjoint: bool = False, refine: bool = True) -> np.ndarray:
        solve_sparse = partial(self.solver.solve, adjoint=adjoint, refine=refine)
        return self.jacobian.solve(solve_sparse, own, adjoint)


class Newton:
    """Owns PETSc objects, with the options prefix `baseflow_`: call `close`. All methods are collective."""

    stops_at_shock = False  # whether `solve` raises WrongPresumptionError at one

    def __init__(
        self,
        comm: MPI.Comm,
        mesh: Mesh,
        equations: Equations,
        boundary: BoundarySettings,
        stream: np.ndarray,
        report: Reporter,
        driving: Driving = UNDRIVEN,
        request: SolverRequest = DEFAULT_SOLVER,
    ) -> None:
        options = PETSc.Options(_OPTIONS_PREFIX)
        if driving.bulk_velocity and ("pc_type" in options or options.getString("ksp_type", "preonly") != "preonly"):
            raise InputError(
                "PETSc's own linear solvers cannot hold flow.bulk_velocity: leave out -baseflow_pc_type and "
                "-baseflow_ksp_type, or give flow.body_force"
            )
        self.comm, self.nodes = comm, Ownership(comm, mesh)
        rows = BlockRows.of(self.nodes)
        self.residual = SteadyResidual(rows, equations, boundary, stream, driving, comm)
        self._variables, self._unknowns = self.residual.variables, equations.unknowns
        self.factorizations, self._shortened_by = 0, 1.0
        layout = Layout(comm, len(self._variables) * self.nodes.layout.offsets)
        pattern = Distributed(rows.csr(rows.zeros(len(self._variables)) + 1), layout, "the Jacobian")
        choice = _solver_choice(comm, request, report)
        nodes, space = Nodes(layout.size, len(self._variables)), coarse_space(comm, rows, len(self._variables))
        solver = Solver(pattern, None, choice, nodes=nodes, coarse_space=space)
        self._linear = _LinearSteps(solver)
        solver.matrix.set_shifts([0])
        self._resources = ExitStack()
        if "pc_type" in options:
            self._matrix = solver.matrix.matrix
        else:  # multigrid has no use for PETSc's copy, which would be the largest array of the run
            self._matrix = self._resources.enter_context(as_shell(layout, layout, solver.matrix.apply))
        self._unknown, self._imbalance = self._matrix.createVecs()
        self._solution, self._right_side = self._matrix.createVecs()
        self._snes = self._new_solver()

    def solve(
        self, equations: Equations, guess: np.ndarray, control: StepControl, watcher: Watcher | None = None
    ) -> np.ndarray | None:
        """The steady state, or None if the steps diverge. `watcher` is given the state after each step."""
        self._equations, self._control, self._watcher = equations, control, watcher
        self._scales, self._steps_with_shock = self.residual.scales(equations, guess), 0
        self._unknown.array[:] = guess[self.nodes.own, self._variables].ravel()
        with np.errstate(all="ignore"):  # a diverging step may reach a negative temperature; SNES sees the NaN
            self._snes.solve(None, self._unknown)
        if self._steps_with_shock >= _STEPS_WITH_SHOCK:
            raise WrongPresumptionError
        if self._snes.getConvergedReason() > 0:
            return self._state(self._unknown)
        if isinstance(self._linear.failure, FactorsDoNotFitError):
            raise RandresError("out of memory in Newton's method: use more nodes, or a smaller grid.refine")
        if self._snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            self._drop_solver()  # a failure spoils a preconditioner that the user chose
            self._snes = self._new_solver()
        return None

    @property
    def jacobian(self) -> Jacobian:
        """This rank's rows of the latest Jacobian."""
        return self._linear.jacobian

    def response_to(self, imbalance: np.ndarray) -> np.ndarray:
        """J⁻¹ times this rank's rows of a residual, as a state, by the latest factors."""
        return self._as_state(self._solved(imbalance.ravel()))

    def compared_with(self, other: Jacobian, most_solves: int = MOST_SOLVES) -> Pencil:
        """The pencil of another Jacobian and the latest, by the latest's factors."""
        force = self._random_force()
        start = self._solved(force, error=_PROBE_ERROR)
        rough = start if self._linear.solver.is_iterating else self._solved(force, refine=False)
        error, size = self.comm.allreduce(np.square([start - rough, start]).sum(axis=1))
        must_refine = not error < USABLE_BELOW**2 * size

        def departure(own: np.ndarray) -> np.ndarray:
            return self._solved(other @ own - self.jacobian @ own, must_refine, _PROBE_ERROR)

        return pencil(self.comm, departure, start, most_solves)

    def null_vector(self, other: Jacobian) -> np.ndarray:
        """That of the singular matrix between another Jacobian, which is close, and the latest. By power iteration."""
        own = self._solved(self._random_force())
        for _ in range(_NULL_ITERATIONS):
            own = self._solved(other @ own - self.jacobian @ own)
        return self._as_state(own)

    def linearize_at(self, equations: Equations, state: np.ndarray) -> None:
        """Make the Jacobian at this state the latest."""
        self._linear.take(self.residual.linearized(equations, state))
        self._snes.ksp.setOperators(self._matrix)
        self.factorizations += 1

    def factor_at(self, equations: Equations, state: np.ndarray) -> None:
        """Prepare `by_force` for a steady state."""
        self._linear.take(self.residual.linearized(equations, state))
        self._linear.solver.factor(0)
        self._factored_at = equations, state

    def by_force(self, by_state: np.ndarray, by_driving: np.ndarray) -> np.ndarray:
        """From the gradients by the state and by the driving force, that by a force on each of this rank's nodes."""
        solve = partial(self._linear.solve, adjoint=True)
        return self.residual.by_force(*self._factored_at, solve, by_state, by_driving)

    def multipliers(self, by_state: np.ndarray) -> np.ndarray:
        """J⁻ᵀ times a gradient by the state, as [own node, equation], with the Jacobian of the last step."""
        own = by_state[:, self._variables]
        self._linear.factor()
        with self._linear.solver.loosely(_PROBE_ERROR):
            return self._linear.solve(own.ravel(), adjoint=True, refine=False).reshape(own.shape)

    def close(self) -> None:
        self._drop_solver()
        for owned in (self._unknown, self._imbalance, self._solution, self._right_side):
            owned.destroy()
        self._resources.close()
        self._linear.solver.close()

    def _random_force(self) -> np.ndarray:
        noise = random_block(np.arange(*self._unknown.getOwnershipRange()), 1, (0,))[:, 0].real
        return noise * np.repeat(self.residual.rows.volume, len(self._variables))

    def _drop_solver(self) -> None:
        # A traceback can keep the preconditioner alive until PETSc ends, when there is no Python left to call.
        self._snes.ksp.pc.setType("none")
        self._snes.destroy()

    def _new_solver(self) -> PETSc.SNES:
        options = PETSc.Options(_OPTIONS_PREFIX)
        defaults = {"snes_linesearch_type": "basic", "ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
        snes = PETSc.SNES().create(self.comm)
        snes.setOptionsPrefix(_OPTIONS_PREFIX)
        snes.setFunction(self._evaluate, self._imbalance)
        snes.setJacobian(self._linearize, self._matrix)
        snes.setConvergenceTest(self._test_convergence)
        snes.setTolerances(max_it=_NEVER)
        snes.setLineSearchPreCheck(self._damp)
        if "pc_type" not in options:
            del defaults["pc_factor_mat_solver_type"]
            snes.ksp.pc.setType("python")
            snes.ksp.pc.setPythonContext(self._linear)
        for name, value in defaults.items():
            if name not in options:
                options[name] = value
        snes.setFromOptions()
        return snes

    def _solved(self, own: np.ndarray, refine: bool = True, error: float = _STEP_ERROR) -> np.ndarray:
        """J⁻¹ on this rank's rows, by whichever preconditioner the steps have; NaN if it fails."""
        self._right_side.array[:] = own
        self._linear.refines, self._linear.error = refine, error
        self._snes.ksp.solve(self._right_side, self._solution)
        self._linear.refines, self._linear.error = True, _STEP_ERROR
        return self._solution.array_r.real.copy()

    def _state(self, vector: PETSc.Vec) -> np.ndarray:
        return self._as_state(vector.array_r.real.copy())

    def _as_state(self, own: np.ndarray) -> np.ndarray:
        state = np.zeros((self.nodes.mesh.size, self._unknowns.count))
        state[:, self._variables] = self.nodes.nodal(own.reshape(-1, len(self._variables)))
        return state

    def _evaluate(self, snes: PETSc.SNES, unknown: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array[:] = self.residual.at(self._equations, self._state(unknown)).ravel()

    def _linearize(self, snes: PETSc.SNES, unknown: PETSc.Vec, matrix: PETSc.Mat, preconditioner: PETSc.Mat) -> None:
        if not self._control.keeps_factors:  # PETSc factors again only when the matrix has changed
            self._linear.take(self.residual.linearized(self._equations, self._state(unknown), self._control.courant))
            self.factorizations += 1

    def _change_in(self, step: PETSc.Vec) -> Change:
        changes = abs(self._state(step)) / self._scales
        node, place = np.unravel_index(changes.argmax(), changes.shape)
        own = Change(self._shortened_by * float(changes[node, place]), self.nodes.mesh.positions[node], int(place))
        found: list[Change] = self.comm.allgather(own)
        return found[np.argmax([change.size for change in found])]

    def _damp(self, unknown: PETSc.Vec, step: PETSc.Vec) -> bool:
        self._scales = self.residual.scales(self._equations, self._state(unknown))
        self._shortened_by = 1.0
        control, self._undamped = self._control, self._change_in(step)
        if isinstance(control, PseudoTimeWithShocks) and control.rejects(self._undamped.size):
            step.set(0)
            return True
        if isinstance(control, PseudoTimeByNode):
            by_node = step.array.reshape(-1, len(self._variables))
            sizes = (abs(by_node) / self._scales[self.nodes.own, self._variables]).max(axis=1, keepdims=True)
            by_node /= np.maximum(1, sizes / control.longest_step)
            return True
        self._shortened_by = max(1.0, self._undamped.size / control.longest_step)
        step.scale(1 / self._shortened_by)
        return self._shortened_by > 1

    def _test_convergence(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        reasons = PETSc.SNES.ConvergedReason
        if iteration == 0:
            return int(reasons.CONVERGED_ITERATING)
        has_shocks = isinstance(self._control, PseudoTimeWithShocks)
        change = self._undamped if has_shocks else self._change_in(snes.getSolutionUpdate())
        status = self._control.status_after(change.size)
        if status != "diverged" and isinstance(self._control, Corrector):
            status = status if self._control.allows(self.jacobian, self.compared_with) else "diverged"
        if self.stops_at_shock and (status == "converged" or isinstance(self._control, PseudoTime)):
            weight = _STEPS_WITH_SHOCK if status == "converged" else 1
            is_found = has_shock(self.nodes, self._equations, self._state(self._unknown))
            self._steps_with_shock = self._steps_with_shock + weight if is_found else 0
            status = "diverged" if self._steps_with_shock >= _STEPS_WITH_SHOCK else status
        if self._watcher is not None:
            self._watcher(self._state(self._unknown), change)
        codes = {"converged": reasons.CONVERGED_SNORM_RELATIVE, "diverged": reasons.DIVERGED_DTOL}
        return int(codes.get(status, reasons.CONVERGED_ITERATING))
