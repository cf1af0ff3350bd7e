"""The discretization error of a gain, by Richardson extrapolation from the same gain on a second, coarser grid.

It serves where the richer space does not fit in memory, or has no steady flow. Its constants are empirical.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from randres_hpc.analysis.resolvent.gains import Analysis
from randres_hpc.analysis.resolvent.record import Outcome
from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.matrices import linear_map
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter
from randres_hpc.results.model.error_estimates import write_estimate
from randres_hpc.results.model.point import Point
from randres_hpc.results.place import Place
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.solvers import AUTOMATIC
from randres_hpc.solvers.contract import SolverChoice
from randres_hpc.solvers.fallback import backend_class
from randres_hpc.sweep.run import run_task
from randres_hpc.sweep.task import Failed, Finished, Progress, Task, Worker
from randres_hpc.system.family import SecondGrid
from randres_hpc.system.problem import Problem

_TOLERANCE = 2e-2  # it leaves about 1e-3 in close gains, and less in others
# The power of the cell size at which gains converge, for each order. It is an average over the flows
# of benchmarks/grid_error.py: corners and the far field hold it below the order.
_RATE = {2: 1.8, 3: 2.4, 4: 3.0}
_BAND = 0.15  # of ω: the two curves are compared this far to each side, since they may cross at ω itself
_BREAKDOWN = 1 / 3  # in log σ: a larger difference says more of the second grid than of the first


def extrapolated_error(fine: Point, coarse: Point, mask_error: np.ndarray, coarsening: float, order: int) -> np.ndarray:
    """Richardson's estimate for each gain of `fine`, together with the error of its masks, which `coarse` lacks."""
    count = min(len(fine.gain), len(coarse.gain))
    gain, coarse_gain, mask_error = fine.gain[:count], coarse.gain[:count], mask_error[:count]
    with np.errstate(divide="ignore", invalid="ignore"):
        offset = np.log(coarse_gain / gain) + mask_error
        tilt = coarse.omega * coarse.slope[:count] / coarse_gain - fine.omega * fine.slope[:count] / gain
    difference = _BREAKDOWN * np.log1p(np.hypot(offset, _BAND * tilt) / _BREAKDOWN)
    error = np.hypot(difference / abs(coarsening ** _RATE[order] - 1), mask_error)
    return np.append(np.where(np.isfinite(error), error, np.nan), np.full(len(fine.gain) - count, np.nan))


class SecondGridTask(Task[Point]):
    """Computes finished points again on the second grid."""

    is_quiet = True

    def __init__(self, grid: SecondGrid, settings: Settings, progress: Progress) -> None:
        super().__init__(grid.family, settings, progress)
        self._grid, self._groups = grid, 1
        self._errors: dict[Place, np.ndarray] = {}

    def run(self, points: Sequence[Point]) -> dict[Place, np.ndarray]:
        """The relative error of each gain of each point; NaN where the gain is zero or missing on either grid."""
        world, asked = self.family.comm, self.settings.groups
        # The ranks that held the fine grid's factors have room for the coarse one's.
        most = world.size // max(point.metadata.get("ranks", world.size) for point in points)
        self._groups = max(1, min(most if asked == "auto" else asked, len(points)))
        self.wavenumbers = {point.wavenumbers for point in points}
        run_task(self, points, self._groups)
        if self.failures:
            _, where, why = min(self.failures)
            self.progress.warn(
                f"the grid's error cannot be estimated at {len(self.failures)} of {len(points)} points. On the second "
                f"grid, at {where}: {why}"
            )
        return {where: error for share in world.allgather(self._errors) for where, error in share.items()}

    def bundles(self, items: Sequence[Point]) -> list[list[Point]]:
        """One run of neighbouring points for each group, since each starts from the modes of the one before."""
        bounds = (len(items) * number // self._groups for number in range(self._groups + 1))
        return [list(items[start:stop]) for start, stop in pairwise(bounds)]

    def compute(self, worker: Worker, items: Sequence[Point]) -> Iterator[Finished | Failed]:
        for wavenumbers, members in groupby(items, key=lambda point: point.wavenumbers):
            points, problem = list(members), worker.problem_at(wavenumbers)
            quick = _quick(self.settings, points[0])
            how = worker.memory, Reporter(), worker.stop_if_asked, None
            with closing(Analysis(problem, wavenumbers, quick, {}, len(points), *how)) as analysis:
                seen: dict[float, tuple[Point, np.ndarray]] = {}
                for point in points:
                    omega = abs(point.omega) if problem.is_real else point.omega  # σ and ω dσ/dω are then even in ω
                    try:
                        if omega not in seen:
                            seen[omega] = self._with_mask_error(problem, analysis.at(omega, point.discount))
                    except SolveError as error:
                        yield Failed(Place.of(point), str(Place.of(point)), str(error))
                    else:
                        yield self._add(worker, point, *seen[omega])

    def _add(self, worker: Worker, point: Point, coarse: Point, mask_error: np.ndarray) -> Finished:
        grid = self._grid
        error = extrapolated_error(point, coarse, mask_error, grid.coarsening, grid.order)
        self._errors[Place.of(point)] = error
        if point.path is not None:
            origin = {"shape": grid.shape, "coarsening": grid.coarsening, "gain": coarse.gain, "mask_error": mask_error}
            on_root(worker.comm, partial(write_estimate, point.path, "grid_error", error, origin, gain=point.gain))
        return Finished()

    def _with_mask_error(self, problem: Problem, outcome: Outcome) -> tuple[Point, np.ndarray]:
        """The point, and the change in log σ from the fine grid's masks: half the energy that they add to each mode."""
        own = slice(problem.layout.start, problem.layout.stop)
        added = 0.0
        for name in ("forcing", "response"):
            surplus, mode = getattr(self._grid, f"{name}_surplus")[:, own].toarray()[0], getattr(outcome, name)
            surplus = np.pad(surplus, (0, problem.layout.count - len(surplus)))  # the unknowns of a wall's stress
            with closing(linear_map(problem.arrays[f"{name}_weight"].local, problem.layout, problem.layout)) as weight:
                added += surplus @ (mode.conj() * weight.apply(np.asfortranarray(mode, complex))).real
        return outcome.point, problem.comm.allreduce(added) / 2


def _quick(settings: Settings, point: Point) -> Settings:
    """The default method at a loose tolerance."""
    # On a small grid `auto` would avoid the quickest solver for the time that it takes to load, which is spent.
    solver = settings.solver
    used = point.metadata.get("solver")
    choice = SolverChoice(out_of_core=settings.out_of_core)
    if solver == "auto" and used in AUTOMATIC and backend_class(used).suits(point.metadata["size"], choice):
        solver = used
    plain: dict[str, Any] = {"power_iterations": None, "sketch": None, "subspace": None}
    return replace(settings, method="randomized", tol=_TOLERANCE, solver=solver, grid_error=False, **plain)
