"""From rest, or from the nearest stored flow, to a steady flow: Reynolds continuation on a sequence of grids.

The Reynolds number is raised on the coarsest grid that can follow it, so the finest takes only a few Newton steps.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from randres_hpc.errors import InputError, RandresError
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.mesh.connectivity import Geometry, Mesh, Resolution
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.flow.steady.pacing import Pacing, Plain, PseudoTime
from randres_hpc.flow.steady.store import Solution, Store, load_solution
from randres_hpc.flow.steady.transfer import transferred
from randres_hpc.parallel.libraries import MPI
from randres_hpc.parallel.together import on_root
from randres_hpc.reporter import Reporter

COARSEST_NODES = 8000  # a grid of more is solved at half its resolution first
FINAL_TOLERANCE, PASSING_TOLERANCE = 1e-9, 2e-3
STARTING_REYNOLDS = (100.0, 20.0, 2.0)
SMALLEST_STEP = 0.01  # in log Re


@dataclass
class Continuation:
    """`stream` gives the fields [node, variable] that a mesh starts from and that its open boundaries hold."""

    case: FlowCase
    geometry: Geometry
    stream: Callable[[Mesh], np.ndarray]
    store: Store
    comm: MPI.Comm
    report: Reporter

    def steady_flow(self, mesh: Mesh) -> Solution:
        """Collective. Every grid's flow at the wanted Reynolds number is stored, so a stopped run goes on from it."""
        target, order = self.case.flow.reynolds, self.case.grid.order
        path = self.store.path(target, order, mesh.node.shape)
        stored = on_root(self.comm, lambda: load_solution(path) if path.exists() else None)
        if stored is not None and np.allclose(stored.points, mesh.points, rtol=1e-9, atol=1e-9):
            self.report(f"base flow: reusing {path}")
            return stored
        on_root(self.comm, self.store.check_writable)
        known = on_root(self.comm, lambda: self._nearest_stored(mesh))
        for level in self._levels(mesh, known):
            started, newton = time.perf_counter(), self._newton(level)
            try:
                reached = self._climb(newton, known)
            finally:
                newton.destroy()
            known = reached[::-1] + [
                solution for solution in known if not reached or solution.reynolds < reached[0].reynolds
            ]
            outcome = f"Re = {reached[-1].reynolds:.6g}" if reached else "no convergence"
            self.report(
                f"base flow: {outcome} on {level.size:,} nodes "
                f"({newton.factorizations} factorizations, {time.perf_counter() - started:.1f} s)"
            )
            if reached:
                on_root(self.comm, partial(self.store.save, reached[-1]))
        if not reached or reached[-1].reynolds != target:
            how_far = f"beyond Re = {reached[-1].reynolds:.4g}" if reached else "at any Reynolds number"
            raise RandresError(
                f"Newton's method found no steady flow {how_far} on this grid: raise grid.refine, lower "
                "flow.reynolds or flow.mach, check [boundary], or give a mean flow with flow.file"
            )
        self.report(f"base flow: saved as {path}")
        return reached[-1]

    def _nearest_stored(self, mesh: Mesh) -> list[Solution]:
        def distance(solution: Solution) -> tuple[float, float]:
            return abs(np.log(solution.reynolds / self.case.flow.reynolds)), abs(np.log(solution.size / mesh.node.size))

        stored = list(map(load_solution, self.store.paths()))
        if mesh.grid:
            ends = [breaks[-1] for breaks in mesh.grid.breaks]
            stored = [solution for solution in stored if [line[-1] for line in solution.lines or ()] == ends]
        return sorted(stored, key=distance)[:3]

    def _levels(self, mesh: Mesh, known: list[Solution]) -> list[Mesh]:
        solved = known[0].size if known and known[0].reynolds == self.case.flow.reynolds else 0
        levels, resolution = [mesh], Resolution(self.case.grid.refine, mesh.degree)
        while levels[0].size > COARSEST_NODES and (lower := self.geometry.coarser(resolution)):
            try:
                coarser = self.geometry.mesh(resolution := lower)
                face_conditions(coarser, self.case.boundary, perturbation=False)
            except InputError:  # too coarse for the geometry, or for a boundary patch
                break
            if not 1.5 * solved < coarser.node.size < 0.6 * levels[0].node.size:
                break
            levels.insert(0, coarser)
        return levels

    def _newton(self, mesh: Mesh) -> Newton:
        equations = self.case.flow.equations
        stream = equations.as_state(self.stream(mesh))
        return Newton(self.comm, mesh, equations, self.case.boundary, stream, self.report)

    def _climb(self, newton: Newton, known: list[Solution]) -> list[Solution]:
        """The flows passed on this grid on the way to the wanted Reynolds number, which may not be reached."""
        mesh, equations, target = newton.residual.rows.mesh, self.case.flow.equations, self.case.flow.reynolds

        def solve(reynolds: float, guess: np.ndarray, pacing: type[Pacing] = Plain) -> np.ndarray | None:
            tolerance = FINAL_TOLERANCE if reynolds == target else PASSING_TOLERANCE
            return newton.solve(replace(equations, reynolds=reynolds), guess, pacing(tolerance))

        # Fall back ever further: a grid that only just followed the flow may have led it astray.
        starts = [known[index] for index in (0, 1, 2, 4, 8, 16) if index < len(known)]
        guesses: list[tuple[float, Callable[[], np.ndarray]]]
        guesses = [(start.reynolds, partial(transferred, start, equations, mesh)) for start in starts]
        fresh = [min(target, reynolds) for reynolds in STARTING_REYNOLDS]
        if self.case.flow.file or self.case.flow.profile != "uniform":
            fresh.insert(0, target)
        # The stream ignores the walls, so the first step solves Oseen's equations instead of meeting a jump.
        guesses += [(reynolds, newton.residual.stream.copy) for reynolds in dict.fromkeys(fresh)]
        for reynolds, guess in guesses:
            if (state := solve(reynolds, guess())) is not None:
                break
        else:
            self.report("base flow: plain Newton steps diverge, so damped ones in pseudo-time are tried")
            reynolds, state = target, solve(target, newton.residual.stream, PseudoTime)
            if state is None:
                return []

        path, step = [(reynolds, state)], 0.5
        while reynolds != target and step > SMALLEST_STEP:
            left = np.log(target / reynolds)
            trial = target if abs(left) < 1.2 * step else reynolds * np.exp(np.sign(left) * step)
            before, earlier = path[-2] if len(path) > 1 else (reynolds / 2, state)
            spent = newton.factorizations
            found = solve(trial, state + (state - earlier) * np.log(trial / reynolds) / np.log(reynolds / before))
            if found is None:
                step = min(step, abs(left)) / 2.5
                continue
            step *= {1: 1.8, 2: 1.4, 3: 1.0}.get(newton.factorizations - spent, 0.75)
            reynolds, state = trial, found
            path.append((reynolds, state))
            if reynolds != target:
                self.report(f"base flow: passed Re = {reynolds:.4g}")
        if reynolds != target:
            self.report(f"base flow: plain Newton steps stall at Re = {reynolds:.4g}, so pseudo-time is tried")
            if (found := solve(target, state, PseudoTime)) is not None:
                path.append((target, found))
        return [Solution.on(mesh, replace(equations, reynolds=at), equations.as_fields(q)) for at, q in path]
