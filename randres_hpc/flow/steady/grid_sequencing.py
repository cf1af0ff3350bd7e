"""Grid sequencing: a steady flow is solved on ever finer grids, so that the finest takes few Newton steps."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from randres_hpc.errors import InputError, RandresError
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.discretization.shock_detection import has_shock
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Geometry, Mesh, Resolution, format_place
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import distributed, sharing
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.newton import Newton, WrongPresumptionError
from randres_hpc.flow.steady.parameter_continuation import ReynoldsContinuation
from randres_hpc.flow.steady.pseudo_transient import PseudoTransient
from randres_hpc.flow.steady.residual import SteadyResidual, unsolved_at
from randres_hpc.flow.steady.solution import Solution
from randres_hpc.flow.steady.store import Store, load_solution
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import kept_on_root, on_root
from randres_hpc.reporter import Reporter
from randres_hpc.settings.solvers import SolverRequest

COARSEST_NODES = 8000  # a grid of more is solved at half its resolution first
_SAME_WITHIN = 1e-6  # of the fields of two flows that count as one


class Inputs(Protocol):
    """What is used of `FlowInputs`, whose module imports this package."""

    @property
    def kept_geometry(self) -> Geometry: ...
    @property
    def mean(self) -> Any: ...
    def nodal_fields(self, nodes: Ownership) -> np.ndarray: ...
    def let_go(self, mesh: Mesh) -> None: ...


@dataclass
class GridSequencing:
    """The driver of a steady solve. `inputs` give the other meshes, and on each a first guess and boundary values."""

    case: FlowCase
    inputs: Inputs
    store: Store
    comm: MPI.Comm
    report: Reporter
    is_physical: Callable[[Mesh, np.ndarray], bool]  # of nodal fields, collectively; no others are stored
    solver: SolverRequest
    presumes_shock: bool | None = None  # if it is given, a flow that shows otherwise raises WrongPresumptionError
    nearby: Solution | None = None  # the same flow on another mesh, which takes the place of the coarser grids

    def steady_flow(self, mesh: Mesh) -> Solution:
        """The flow, which does not depend on the store's contents. Every grid's flow is stored. Collective."""
        stored, stale = self._stored(mesh)
        trusted = [path for path, flow in stored.items() if flow.branch or not self._follows_branch]
        if trusted:
            self.report(f"base flow: reusing {trusted[0]}")
            solution = stored[trusted[0]]
        else:
            for path, why in stale.items():
                self.report(f"base flow: {path} is kept but not used, as {why}")
            solution = self._computed(mesh, stored)
        if self.case.flow.file and solution.branch and solution.branch.origin == "continuation":
            self.report.warn(
                f"Newton's method does not converge from {self.case.flow.file}, so the base flow is the one that is "
                "continuous from low Reynolds numbers, and only its boundary values are the file's"
            )
        return self._told(solution, mesh)

    def kept(self, solution: Solution, mesh: Mesh) -> Solution:
        """Store a flow that was computed elsewhere, and give it as `steady_flow` would. Collective."""
        if saved := self._save(solution, mesh):
            self.report(f"base flow: saved as {saved}")
        return self._told(solution, mesh)

    def has_stored(self, mesh: Mesh) -> bool:
        """Whether the store has a flow that solves the equations on this mesh. Collective."""
        return bool(self._stored(mesh)[0])

    @property
    def _follows_branch(self) -> bool:
        return self.case.flow.equations.steady_method == "continuation"

    def _told(self, solution: Solution, mesh: Mesh) -> Solution:
        for warning in solution.branch.warnings() if solution.branch else ():
            self.report.warn(warning)
        return self._with_force(solution, mesh)

    def _stored(self, mesh: Mesh) -> tuple[dict[Path, Solution], dict[Path, str]]:
        """The stored flows that solve the equations on this mesh, and for each other candidate why it does not."""
        flow, found, stale = self.case.flow, {}, {}
        nodes = Ownership(self.comm, mesh)
        for path in nodes.once(lambda: self.store.paths(flow.reynolds, mesh)):
            stored = nodes.once(partial(load_solution, path, sharing(mesh)))
            if (fields := nodes.once(partial(stored.at_nodes, mesh))) is None:
                stale[path] = "its grid has other points"
            elif (place := self._unsolved_at(mesh, flow.equations, fields)) is not None:
                stale[path] = (
                    f"it does not solve this release's equations, least of all at {format_place(place)}: a "
                    "boundary condition or a reader has been corrected since, or the file has been changed"
                )
            else:
                found[path] = Solution.on(mesh, flow.equations, fields, stored.branch)
        return found, stale

    def _computed(self, mesh: Mesh, unproven: dict[Path, Solution]) -> Solution:
        """Solve, and store the flow. `unproven` are stored flows that solve the equations, on an unknown branch."""
        if not unproven:
            on_root(self.comm, self.store.check_writable)
        for path in unproven:
            self.report(f"base flow: {path} does not say which branch it lies on, so the branch is followed")
        solution = self._from_nearby(mesh)
        solution = solution or (self._by_continuation(mesh) if self._follows_branch else self._in_pseudo_time(mesh))
        for path, flow in unproven.items():
            if self.comm.bcast(flow.has_fields_of(solution, _SAME_WITHIN)):
                self.report(f"base flow: reusing {path}, which lies on it")
                solution = replace(flow, branch=solution.branch)
            else:
                self.report(f"base flow: {path} is kept but not used, as it lies on another branch")
        if saved := self._save(solution, mesh):
            self.report(f"base flow: saved as {saved}")
        return solution

    def _save(self, solution: Solution, mesh: Mesh) -> Path | None:
        solution = self._with_force(solution, mesh)

        def saved() -> Path | None:
            return self.store.save(solution) if self.is_physical(mesh, solution.nodal(mesh)) else None

        return None if self.comm.bcast(self.store.is_read_only) else Ownership(self.comm, mesh).once(saved)

    def _from_nearby(self, mesh: Mesh) -> Solution | None:
        """By Newton's method or else in pseudo-time. It is taken to lie on the same branch."""
        if (nearby := self.nearby) is None:
            return None
        if self._follows_branch:
            if reached := self._solved_on(mesh, partial(ReynoldsContinuation.from_neighbour, neighbour=nearby)):
                return reached[-1]
            if nearby.branch and nearby.branch.singular_points:  # any other way could lead to another branch
                raise RandresError("Newton's method does not converge from the base flow on the mesh before")
        started, stream = time.perf_counter(), self._stream_to_solve(mesh)
        steps = PseudoTransient(self.case, mesh, stream, self.store, self.comm, self.report, self.solver)
        steps.stops_at_shock = self.presumes_shock is False
        is_steady = steps.reaches_steady_flow(nearby)
        self._report_level("converged" if is_steady else "no convergence", mesh, steps.factorizations, started)
        return replace(steps.solution, branch=nearby.branch) if is_steady else None

    def _by_continuation(self, mesh: Mesh) -> Solution:
        """Continuation in the Reynolds number, on the coarsest grid that can follow the branch."""
        flow = self.case.flow
        if flow.file is not None and (guessed := self._guessed(mesh)):
            return guessed
        known = self._nearest_stored(mesh)
        is_close = known and (known[0].reynolds == flow.reynolds or not _is_clear(known[0]))
        for level in self._levels(mesh, known[0].size if is_close else 0):
            reached = self._solved_on(
                level, partial(ReynoldsContinuation.along_branch, known=known, is_last_grid=level is mesh)
            )
            known = reached[::-1] + [
                solution for solution in known if not reached or solution.reynolds < reached[0].reynolds
            ]
            if reached and level is not mesh and reached[-1].reynolds == flow.reynolds:
                self._save(reached[-1], level)
        if not reached or reached[-1].reynolds != flow.reynolds:
            how_far = f"beyond Re = {reached[-1].reynolds:.4g}" if reached else "at any Reynolds number"
            raise RandresError(
                f"Newton's method found no steady flow {how_far} on this grid: raise grid.refine, lower "
                "flow.reynolds or flow.mach, check [boundary], or give a mean flow with flow.file"
            )
        return reached[-1]

    def _guessed(self, mesh: Mesh) -> Solution | None:
        """Newton's method from flow.file. Coarser grids may lack its branch, so they are tried only if that fails."""
        reached = self._solved_on(mesh, partial(ReynoldsContinuation.from_guess, known=[]))
        if not reached and len(levels := self._levels(mesh)) > 1:
            for level in levels:
                if reached or level is not mesh:
                    reached = self._solved_on(level, partial(ReynoldsContinuation.from_guess, known=reached))
        return reached[-1] if reached else None

    def _solved_on(self, level: Mesh, method: Callable[[ReynoldsContinuation], list[Solution]]) -> list[Solution]:
        flow, boundary = self.case.flow, self.case.boundary
        started, stream = time.perf_counter(), self._stream_to_solve(level)
        newton = Newton(self.comm, level, flow.equations, boundary, stream, self.report, Driving.of(flow), self.solver)
        newton.stops_at_shock = self.presumes_shock is False
        with closing(newton):
            reached = method(ReynoldsContinuation(flow.equations, newton, self.report))
        outcome = f"Re = {reached[-1].reynolds:.6g}" if reached else "no convergence"
        self._report_level(outcome, level, newton.factorizations, started)
        return reached

    def _in_pseudo_time(self, mesh: Mesh) -> Solution:
        """Pseudo-transient continuation on each grid. One failure is put down to the grid, two in a row to the flow."""
        # Near stall there are several flows, and which one is found must not depend on other cases in the store.
        nearby, failures = None, 0
        for level in self._levels(mesh):
            if level is not mesh and (stored := self._stored(level)[0]):
                nearby, failures = next(iter(stored.values())), 0
                continue
            started, stream = time.perf_counter(), self._stream_to_solve(level)
            steps = PseudoTransient(self.case, level, stream, self.store, self.comm, self.report, self.solver)
            steps.stops_at_shock = self.presumes_shock is False
            failures = 0 if steps.reaches_steady_flow(nearby) else failures + 1
            self._report_level("no convergence" if failures else "converged", level, steps.factorizations, started)
            is_first = self.presumes_shock and nearby is None
            if is_first and not has_shock(Ownership(self.comm, level), self.case.flow.equations, steps.state):
                raise WrongPresumptionError
            if failures == 2:
                break
            if not failures and level is not mesh:
                self._save(nearby := steps.solution, level)
        if failures:
            cause = "a flow that sheds vortices needs a mean flow in flow.file"
            if self.case.flow.mach > 1:
                cause = f"a bow shock needs room inside the far field, and {cause}"
            raise RandresError(
                f"the base flow did not converge on {level.whole_size:,} nodes: {steps.progress}. If it was settling, "
                "run again to go on from there. If not, refine the grid at that place, or lower grid.order or "
                f"flow.mach; {cause}"
            )
        return steps.solution

    def _nearest_stored(self, mesh: Mesh) -> list[Solution]:
        """Stored flows to start from. One near a branch point serves only for a higher Re on its own grid."""
        flow, nodes, size = self.case.flow, Ownership(self.comm, mesh), math.prod(mesh.whole_shape)

        def distance(solution: Solution) -> tuple[float, float]:
            return abs(np.log(solution.reynolds / flow.reynolds)), abs(np.log(solution.size / size))

        def nearest() -> list[Solution]:
            stored = self.store.reached_by_continuation(sharing(mesh))
            if mesh.grid:
                ends = [breaks[-1] for breaks in mesh.grid.breaks]
                stored = [solution for solution in stored if [line[-1] for line in solution.lines or ()] == ends]
            below = [solution for solution in stored if solution.reynolds < flow.reynolds or _is_clear(solution)]
            return sorted(below, key=distance)[:3]

        def leads_on(solution: Solution) -> bool:
            fields = nodes.once(lambda: solution.at_nodes(mesh))
            equations = replace(flow.equations, reynolds=solution.reynolds)
            return fields is not None and self._unsolved_at(mesh, equations, fields) is None

        return [solution for solution in nodes.once(nearest) if _is_clear(solution) or leads_on(solution)]

    def _unsolved_at(self, mesh: Mesh, equations: Equations, fields: np.ndarray) -> np.ndarray | None:
        return unsolved_at(self._residual_on(mesh, equations), equations, fields)

    def _with_force(self, solution: Solution, mesh: Mesh) -> Solution:
        """The solution with the force that drives it, which follows from its fields."""
        if not self.case.flow.is_driven:
            return solution
        equations = self.case.flow.equations
        state = equations.as_state(solution.nodal(mesh))
        return replace(solution, driving_force=self._residual_on(mesh, equations).driving_force(equations, state))

    def _residual_on(self, mesh: Mesh, equations: Equations) -> SteadyResidual:
        rows, stream = BlockRows.of(Ownership(self.comm, mesh)), self._stream_on(mesh)
        return SteadyResidual(rows, equations, self.case.boundary, stream, Driving.of(self.case.flow), self.comm)

    def _levels(self, mesh: Mesh, solved: int = 0) -> list[Mesh]:
        """The grids up to `mesh`, coarsest first. All are well finer than a grid of `solved` points."""
        coarser = kept_on_root(self.comm, lambda: self._coarser_than(mesh, solved))
        return [
            *(distributed(self.comm, lambda: coarser.pop()) for _ in range(self.comm.bcast(len(coarser or ())))),
            mesh,
        ]

    def _coarser_than(self, mesh: Mesh, solved: int) -> list[Mesh]:
        levels = [mesh]
        resolution = Resolution(self.case.grid.refine, mesh.degree)
        while levels[-1].whole_size > COARSEST_NODES and (lower := self.inputs.kept_geometry.coarser(resolution)):
            try:
                coarser = self.inputs.kept_geometry.mesh(resolution := lower)
                face_conditions(coarser, self.case.boundary, perturbation=False)
            except InputError:  # too coarse for the geometry, or for a boundary patch
                break
            if not 1.5 * solved < coarser.node.size < 0.6 * math.prod(levels[-1].whole_shape):
                break
            levels.append(coarser)
        return levels[1:]

    def _stream_on(self, mesh: Mesh) -> np.ndarray:
        return self.case.flow.equations.as_state(self.inputs.nodal_fields(Ownership(self.comm, mesh)))

    def _stream_to_solve(self, mesh: Mesh) -> np.ndarray:
        """The last that a solve needs of the files."""
        stream = self._stream_on(mesh)
        self.inputs.let_go(mesh)
        return stream

    def _report_level(self, outcome: str, level: Mesh, factorizations: int, started: float) -> None:
        cost = f"{factorizations} factorizations, {time.perf_counter() - started:.1f} s"
        self.report(f"base flow: {outcome} on {level.whole_size:,} nodes ({cost})")


def _is_clear(solution: Solution) -> bool:
    return solution.branch is not None and solution.branch.is_clear
