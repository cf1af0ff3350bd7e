"""Newton's method for a steady two-dimensional flow on one mesh, through PETSc's SNES."""

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import InputError, RandresError, SolveError
from randres_hpc.flow.assembly import BlockRows
from randres_hpc.flow.boundaries import constraints, open_boundary_terms
from randres_hpc.flow.conditions import PERTURBATION_ONLY, WALLS, face_conditions
from randres_hpc.flow.equations import VELOCITY, Gas, P, T, U, V
from randres_hpc.flow.mesh import Mesh
from randres_hpc.flow.settings import BoundarySettings
from randres_hpc.flow.weak_form import WeakForm
from randres_hpc.parallel.distribute import Distributed
from randres_hpc.parallel.layout import Layout
from randres_hpc.parallel.libraries import MPI, PETSc
from randres_hpc.reporter import Reporter
from randres_hpc.solvers.contract import FactorsDoNotFitError, SolverChoice
from randres_hpc.solvers.nodes import Nodes
from randres_hpc.solvers.solver import Solver

PLANAR = [P, U, V, T]  # nothing drives w, and leaving it out halves the cost of a factorization
MAX_STEPS = 25
REUSE_BELOW = 0.2  # factors are kept while each step is smaller than the last by this ratio
_OPTIONS_PREFIX = "baseflow_"
_EXPECTED_FACTORIZATIONS = 5


class SteadyEquations:
    """This rank's rows of the residual and its Jacobian. A state is [node, 5], whole on every rank.

    `stream` is the state that open boundaries and inlets hold.
    """

    def __init__(self, rows: BlockRows, gas: Gas, boundary: BoundarySettings, stream: np.ndarray) -> None:
        self.rows, self.stream, mesh = rows, stream, rows.mesh
        conditions = face_conditions(mesh, boundary, perturbation=False)
        for condition in set(PERTURBATION_ONLY).intersection(conditions):
            side = mesh.faces.name[conditions == condition][0]
            raise InputError(
                f"boundary.{side} = '{condition}' does not determine a steady flow: move it to [boundary.perturbation]"
            )
        self.reference = stream.copy()
        for condition in reversed(WALLS):
            nodes = mesh.face_nodes(mesh.faces[conditions == condition])
            if condition != "moving-wall":
                self.reference[nodes, VELOCITY] = 0
            if condition != "wall":
                self.reference[nodes, T] = boundary.wall_temperature
        closed = not np.isin(conditions, ("farfield", "outlet")).any()
        if closed and "inlet" in conditions:
            raise InputError("what enters by the inlet has no way out: make one boundary an 'outlet'")
        held = constraints(rows, gas, conditions, self.reference, pin_pressure=closed)
        planar = (slice(None), *np.ix_(PLANAR, PLANAR))
        self._keep, self._constrained = held.keep[planar], held.blocks
        linear = open_boundary_terms(rows, gas, conditions, stream)[planar]
        linear[held.blocks] = self._keep[rows.row[held.blocks]] @ linear[held.blocks] + held.terms[planar]
        self._linear_blocks = np.flatnonzero(linear.any(axis=(1, 2)))
        self._linear = linear[self._linear_blocks]

    def residual(self, gas: Gas, state: np.ndarray) -> np.ndarray:
        rows = self.rows
        total = np.zeros((rows.count, len(PLANAR)))
        for elements, points in rows.batches():
            rows.add_vector(
                total, elements, WeakForm(gas, points, state[rows.mesh.elements[elements]], PLANAR).residual()
            )
        total = np.einsum("nik,nk->ni", self._keep, total)
        departure = (state - self.reference)[rows.column[self._linear_blocks]][:, PLANAR]
        np.add.at(total, rows.row[self._linear_blocks], np.einsum("nik,nk->ni", self._linear, departure))
        return total

    def jacobian(self, gas: Gas, state: np.ndarray) -> np.ndarray:
        rows = self.rows
        total = rows.zeros(len(PLANAR))
        for elements, points in rows.batches():
            form = WeakForm(gas, points, state[rows.mesh.elements[elements]], PLANAR)
            rows.add_matrices([total], elements, [form.jacobian()])
        total[self._constrained] = self._keep[rows.row[self._constrained]] @ total[self._constrained]
        total[self._linear_blocks] += self._linear
        return total


class _LinearSteps:
    """A preconditioner for PETSc that solves with the Jacobian, which is S at a shift of zero for L = −J."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.failure: SolveError | None = None
        self._is_factored = False

    def take(self, jacobian: sp.csr_matrix) -> None:
        self.solver.matrix.set_operator(-jacobian)
        self._is_factored = False

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, step: PETSc.Vec) -> None:
        """A step of NaN tells SNES that there is none."""
        try:
            if not self._is_factored:
                self.solver.factor(0)
            step.array[:] = self.solver.solve(residual.array_r[:, None].copy())[:, 0].real
            self._is_factored, self.failure = True, None
        except SolveError as error:
            step.array[:], self._is_factored, self.failure = np.nan, False, error


class Newton:
    """Owns PETSc objects, with the options prefix `baseflow_`: call `destroy`. All methods are collective."""

    def __init__(
        self,
        comm: MPI.Comm,
        mesh: Mesh,
        gas: Gas,
        boundary: BoundarySettings,
        stream: np.ndarray,
        report: Reporter,
    ) -> None:
        self.comm, self._nodes = comm, Layout.even(comm, mesh.size)
        self.equations = SteadyEquations(BlockRows(mesh, self._nodes.start, self._nodes.stop), gas, boundary, stream)
        self.factorizations = 0
        rows, layout = self.equations.rows, Layout(comm, len(PLANAR) * self._nodes.offsets)
        pattern = Distributed(rows.csr(rows.zeros(len(PLANAR)) + 1), layout, "the Jacobian")
        choice = SolverChoice(
            precision="auto", points=_EXPECTED_FACTORIZATIONS, options_prefix=_OPTIONS_PREFIX, report=report
        )
        self._linear = _LinearSteps(Solver(pattern, None, choice, nodes=Nodes(layout.size, len(PLANAR))))
        self._matrix = self._linear.solver.matrix.matrix
        self._unknown, self._residual = self._matrix.createVecs()
        self._snes = self._new_solver()

    def solve(self, gas: Gas, guess: np.ndarray, tolerance: float) -> np.ndarray | None:
        """The state at which a step changes no velocity or temperature by `tolerance`; None if the steps diverge."""
        self._gas, self._tolerance, self._steps = gas, tolerance, [np.inf]
        self._stale = False
        self._unknown.array[:] = guess[self._nodes.start : self._nodes.stop, PLANAR].ravel()
        with np.errstate(all="ignore"):  # a diverging step may reach a negative temperature; SNES sees the NaN
            self._snes.solve(None, self._unknown)
        if self._snes.getConvergedReason() > 0:
            return self._state(self._unknown)
        if isinstance(self._linear.failure, FactorsDoNotFitError):
            raise RandresError("out of memory in Newton's method: use more nodes, or a smaller grid.refine")
        if self._snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            self._snes.destroy()  # a failure spoils a preconditioner that the user chose
            self._snes = self._new_solver()
        return None

    def destroy(self) -> None:
        for owned in (self._snes, self._unknown, self._residual):
            owned.destroy()
        self._linear.solver.close()

    def _new_solver(self) -> PETSc.SNES:
        options = PETSc.Options(_OPTIONS_PREFIX)
        defaults = {"snes_linesearch_type": "basic", "ksp_type": "preonly", "pc_factor_mat_solver_type": "mumps"}
        snes = PETSc.SNES().create(self.comm)
        snes.setOptionsPrefix(_OPTIONS_PREFIX)
        snes.setFunction(self._evaluate, self._residual)
        snes.setJacobian(self._linearize, self._matrix)
        snes.setConvergenceTest(self._judge)
        snes.setTolerances(max_it=MAX_STEPS)
        if "pc_type" not in options:
            del defaults["pc_factor_mat_solver_type"]
            snes.ksp.pc.setType("python")
            snes.ksp.pc.setPythonContext(self._linear)
        for name, value in defaults.items():
            if name not in options:
                options[name] = value
        snes.setFromOptions()
        return snes

    def _state(self, vector: PETSc.Vec) -> np.ndarray:
        state = np.zeros((self._nodes.size, 5))
        state[:, PLANAR] = np.concatenate(self.comm.allgather(vector.array_r.real.copy())).reshape(-1, len(PLANAR))
        return state

    def _evaluate(self, snes: PETSc.SNES, unknown: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array[:] = self.equations.residual(self._gas, self._state(unknown)).ravel()

    def _linearize(self, snes: PETSc.SNES, unknown: PETSc.Vec, matrix: PETSc.Mat, preconditioner: PETSc.Mat) -> None:
        steps = self._steps
        self._stale = len(steps) > 1 and steps[-1] < 0.05 and steps[-1] < REUSE_BELOW * steps[-2]
        if not self._stale:  # PETSc factors again only when the matrix has changed
            self._linear.take(self.equations.rows.csr(self.equations.jacobian(self._gas, self._state(unknown))))
            self.factorizations += 1

    def _judge(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """By the size of the steps: unlike the residual's, it means the same on every grid."""
        reasons = PETSc.SNES.ConvergedReason
        if iteration == 0:
            return int(reasons.CONVERGED_ITERATING)
        update = abs(snes.getSolutionUpdate().array_r.reshape(-1, len(PLANAR))[:, 1:])
        step = self.comm.allreduce(update.max(initial=0), op=MPI.MAX)
        growing = iteration > 2 and not self._stale and step > max(self._steps[-2:])
        self._steps.append(step)
        if step < self._tolerance:
            return int(reasons.CONVERGED_SNORM_RELATIVE)
        return int(reasons.DIVERGED_DTOL if growing or not step < 3 else reasons.CONVERGED_ITERATING)
