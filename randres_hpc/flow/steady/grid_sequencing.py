"""Grid sequencing: a steady flow is solved on ever finer grids, so that the finest takes few Newton steps."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError, RandresError
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Geometry, Mesh, Resolution, format_place
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.flow.steady.parameter_continuation import ReynoldsContinuation
from randres_hpc.flow.steady.pseudo_transient import PseudoTransient
from randres_hpc.flow.steady.residual import SteadyResidual, unsolved_at
from randres_hpc.flow.steady.store import Solution, Store, load_solution
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root, together
from randres_hpc.reporter import Reporter
from randres_hpc.settings.solvers import SolverRequest

COARSEST_NODES = 8000  # a grid of more is solved at half its resolution first
_SAME_WITHIN = 1e-6  # of the fields of two flows that count as one


@dataclass
class GridSequencing:
    """The driver of a steady solve. `stream` gives a mesh's first guess and boundary values [node, variable]."""

    case: FlowCase
    geometry: Geometry
    stream: Callable[[Mesh], np.ndarray]
    store: Store
    comm: MPI.Comm
    report: Reporter
    is_physical: Callable[[Mesh, np.ndarray], bool]  # of fields on a mesh; no others are stored
    solver: SolverRequest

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
        for warning in solution.branch.warnings() if solution.branch else ():
            self.report.warn(warning)
        return self._with_force(solution, mesh)

    @property
    def _follows_branch(self) -> bool:
        return self.case.flow.equations.steady_method == "continuation"

    def _stored(self, mesh: Mesh) -> tuple[dict[Path, Solution], dict[Path, str]]:
        """The stored flows that solve the equations on this mesh, and for each other candidate why it does not."""
        flow, found, stale = self.case.flow, {}, {}
        for path, stored in on_root(self.comm, lambda: self._named_for(mesh)).items():
            if (fields := stored.at_nodes(mesh)) is None:
                stale[path] = "its grid has other points"
            elif (place := self._unsolved_at(mesh, flow.equations, fields)) is not None:
                stale[path] = (
                    f"it does not solve this release's equations, least of all at {format_place(place)}: a "
                    "boundary condition or a reader has been corrected since, or the file has been changed"
                )
            else:
                found[path] = Solution.on(mesh, flow.equations, fields, stored.branch)
        return found, stale

    def _named_for(self, mesh: Mesh) -> dict[Path, Solution]:
        return {path: load_solution(path) for path in self.store.paths(self.case.flow.reynolds, mesh)}

    def _computed(self, mesh: Mesh, unproven: dict[Path, Solution]) -> Solution:
        """Solve, and store the flow. `unproven` are stored flows that solve the equations, on an unknown branch."""
        if not unproven:
            on_root(self.comm, self.store.check_writable)
        for path in unproven:
            self.report(f"base flow: {path} does not say which branch it lies on, so the branch is followed")
        solution = self._by_continuation(mesh) if self._follows_branch else self._in_pseudo_time(mesh)
        for path, flow in unproven.items():
            if self.comm.bcast(np.allclose(flow.fields, solution.fields, _SAME_WITHIN, _SAME_WITHIN, equal_nan=True)):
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
            is_kept = not self.store.is_read_only and self.is_physical(mesh, mesh.at_nodes(solution.fields))
            return self.store.save(solution) if is_kept else None

        return on_root(self.comm, saved)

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
        started, stream = time.perf_counter(), self._stream_on(level)
        newton = Newton(self.comm, level, flow.equations, boundary, stream, self.report, Driving.of(flow), self.solver)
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
            started, stream = time.perf_counter(), self._stream_on(level)
            steps = PseudoTransient(self.case, level, stream, self.store, self.comm, self.report, self.solver)
            failures = 0 if steps.reaches_steady_flow(nearby) else failures + 1
            self._report_level("no convergence" if failures else "converged", level, steps.factorizations, started)
            if failures == 2:
                break
            if not failures and level is not mesh:
                self._save(nearby := steps.solution, level)
        if failures:
            raise RandresError(
                f"the base flow did not converge on {level.size:,} nodes: {steps.progress}. If it was settling, "
                "run again to go on from there. If not, refine the grid at that place, or try grid.order = 2 or a "
                "lower flow.mach; a flow that sheds vortices needs a mean flow in flow.file"
            )
        return steps.solution

    def _nearest_stored(self, mesh: Mesh) -> list[Solution]:
        """Stored flows to start from. One near a branch point serves only for a higher Re on its own grid."""
        flow = self.case.flow

        def distance(solution: Solution) -> tuple[float, float]:
            return abs(np.log(solution.reynolds / flow.reynolds)), abs(np.log(solution.size / mesh.node.size))

        def nearest() -> list[Solution]:
            stored = self.store.reached_by_continuation()
            if mesh.grid:
                ends = [breaks[-1] for breaks in mesh.grid.breaks]
                stored = [solution for solution in stored if [line[-1] for line in solution.lines or ()] == ends]
            below = [solution for solution in stored if solution.reynolds < flow.reynolds or _is_clear(solution)]
            return sorted(below, key=distance)[:3]

        def leads_on(solution: Solution) -> bool:
            fields, equations = solution.at_nodes(mesh), replace(flow.equations, reynolds=solution.reynolds)
            return fields is not None and self._unsolved_at(mesh, equations, fields) is None

        return [solution for solution in on_root(self.comm, nearest) if _is_clear(solution) or leads_on(solution)]

    def _unsolved_at(self, mesh: Mesh, equations: Equations, fields: np.ndarray) -> np.ndarray | None:
        return unsolved_at(self.comm, self._residual_on(mesh, equations), equations, fields)

    def _with_force(self, solution: Solution, mesh: Mesh) -> Solution:
        """The solution with the force that drives it, which follows from its fields."""
        if not self.case.flow.is_driven:
            return solution
        equations = self.case.flow.equations
        state = equations.as_state(mesh.at_nodes(solution.fields))
        return replace(solution, driving_force=self._residual_on(mesh, equations).driving_force(equations, state))

    def _residual_on(self, mesh: Mesh, equations: Equations) -> SteadyResidual:
        nodes = Layout.even(self.comm, mesh.size)
        rows, stream = BlockRows(mesh, nodes.start, nodes.stop), self._stream_on(mesh)
        with together(self.comm):
            residual = SteadyResidual(
                rows, equations, self.case.boundary, stream, Driving.of(self.case.flow), self.comm
            )
        return residual

    def _levels(self, mesh: Mesh, solved: int = 0) -> list[Mesh]:
        """The grids up to `mesh`, coarsest first. All are well finer than a grid of `solved` points."""
        levels = [mesh]
        resolution = Resolution(self.case.grid.refine, mesh.degree)
        while levels[0].size > COARSEST_NODES and (lower := self.geometry.coarser(resolution)):
            try:
                coarser = on_root(self.comm, partial(self.geometry.mesh, resolution := lower))
                face_conditions(coarser, self.case.boundary, perturbation=False)
            except InputError:  # too coarse for the geometry, or for a boundary patch
                break
            if not 1.5 * solved < coarser.node.size < 0.6 * levels[0].node.size:
                break
            levels.insert(0, coarser)
        return levels

    def _stream_on(self, mesh: Mesh) -> np.ndarray:
        return self.case.flow.equations.as_state(self.stream(mesh))

    def _report_level(self, outcome: str, level: Mesh, factorizations: int, started: float) -> None:
        cost = f"{factorizations} factorizations, {time.perf_counter() - started:.1f} s"
        self.report(f"base flow: {outcome} on {level.size:,} nodes ({cost})")


def _is_clear(solution: Solution) -> bool:
    return solution.branch is not None and solution.branch.is_clear
