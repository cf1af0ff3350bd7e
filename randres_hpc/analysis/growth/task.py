"""Transient growth at each time and wavenumber, and the search for its peak."""

import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import numpy as np

from randres_hpc.analysis.growth.exponential import row_masses
from randres_hpc.analysis.growth.optimal import Optimizer, Optimum, is_met
from randres_hpc.analysis.growth.propagator import Propagator
from randres_hpc.analysis.resolvent.choice import solver_for
from randres_hpc.analysis.resolvent.operator import phase_of_peak
from randres_hpc.analysis.tabulated import Answer, TabulatedTask
from randres_hpc.errors import InputError
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.results.growth import Growth
from randres_hpc.results.model.answers import Parameters, wavenumbers_of
from randres_hpc.results.model.peak_time import next_time
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.values import parse_values
from randres_hpc.solvers.shifted import typical_rate
from randres_hpc.sweep.task import Progress, Worker
from randres_hpc.system.family import ProblemFamily
from randres_hpc.system.problem import Problem

_MOST_ROUNDS = 24  # of the search for a peak
_USUAL_SHIFTS, _USUAL_SOLVES = 8, 300  # for one time, and at each shift
_CELL_TIMES = 3  # after so many, the stabilization has removed what the grid cannot carry
_CELL_RATES = 10  # a growth rate of so many is none of the flow
_SHORT_CURE = "ask for a longer time, or refine the grid"
_OF_GAINS = ("discount", "power_iterations", "method", "test_matrix", "grid_error", "sensitivity", "adaptive", "part")


def parse_times(given: object, peak: bool) -> tuple[float, ...]:
    """The times as `--time` takes them. The search for a peak may start without any."""
    if given is None and not peak:
        raise InputError("no time is given: add --time, with values or START:STOP:COUNT, or --peak")
    try:
        times = (1.0,) if given is None else parse_values(given)
    except ValueError as error:
        raise InputError(f"time: {error}") from None
    if min(times) < 0:
        raise InputError(f"time must not be negative, but one is {min(times):g}")
    return tuple(sorted(times))


def growth_of(
    family: ProblemFamily, times: Sequence[float], peak: bool, settings: Settings, progress: Progress
) -> Growth:
    """G at these times, and with `peak` at further ones that close in on its maximum. Collective."""
    if settings.solver == "timestep":
        raise InputError("growth integrates in time itself, so the solver timestep would be very slow: leave it out")
    usual = {name: getattr(Settings, name) for name in _OF_GAINS}
    if unused := [name for name in usual if getattr(settings, name) != usual[name]]:
        progress(f"transient growth does not use {', '.join(unused)}")
    task = GrowthTask(family, replace(settings, **usual), progress)
    task.run([{"time": time} for time in times])
    growth: Growth = task.answers()
    for _ in range(_MOST_ROUNDS * peak):
        curves = [(pair, growth._curve(pair)) for pair in task.wavenumbers]
        wanted = [(pair, next_time(curve, growth._tolerance)) for pair, curve in curves if len(curve.time)]
        items = [{"time": time, **pair._asdict()} for pair, time in wanted if time]
        if not (items := [item for item in items if item not in [failure.item for failure in task.failures]]):
            break
        task.run_items(items)
        growth = task.answers()
    growth._sought = tuple(task.wavenumbers) * peak
    return growth


class GrowthTask(TabulatedTask):
    name = "growth"
    columns = ("time", "mode", "gain", "energy_gain", "residual", "kx", "kz")
    _time, _doing = 0.0, ""

    def answer(self, worker: Worker, item: Parameters) -> Answer:
        self._time, self._doing = item["time"], "factoring"
        optimizer = worker.kept(wavenumbers_of(item), partial(self._optimizer, worker))
        optimum = optimizer.at(item["time"])
        if optimum.given_up_from:
            self.progress.once(
                f"motion faster than omega = {optimum.given_up_from:.3g}, such as sound, lasts long. It decayed while "
                "it was followed, and is taken not to grow later"
            )
        rows = [
            {
                "mode": number + 1,
                "gain": float(gain),
                "energy_gain": float(gain**2),
                "residual": float(optimum.residual[number]),
                "time_error": float(optimum.time_error[number]),
                "slope": float(2 * gain * optimum.slope[number]),
                "solves": optimum.solves,
            }
            for number, gain in enumerate(optimum.gain)
        ]
        phase = phase_of_peak(worker.comm, optimum.states["initial"]) if optimum.states else np.ones(1)
        if optimizer.propagator.exponential.is_real:
            phase = np.where(phase.real < 0, -1, 1)
        tolerance, pair = optimizer.propagator.tolerance, wavenumbers_of(item)
        misses = _misses(optimum, tolerance) + _grid_growth(worker.problem_at(pair), rows[0], self._time, tolerance)
        states = {name: block / phase for name, block in optimum.states.items()}
        return Answer(rows, states, [f"at time = {self._time:.6g}{pair.suffix}, {text}" for text in misses])

    def _optimizer(self, worker: Worker, problem: Problem) -> Optimizer:
        _require_initial_states(problem)

        def before_solve() -> None:
            worker.stop_if_asked()
            self.progress.working(f"time = {self._time:.6g}: {self._doing}", None)

        new_solver = partial(
            solver_for,
            problem,
            self.settings,
            _USUAL_SHIFTS,
            worker.memory,
            self.progress,
            solves=_USUAL_SOLVES,
            before_solve=before_solve,
            has_all_memory=worker.groups == 1,
        )
        with ExitStack() as stack:
            propagator = stack.enter_context(closing(Propagator(problem, new_solver)))
            if propagator.find_constraints():
                self.progress.once(
                    "the constraints are oblique in this norm, so each initial state is projected on them"
                )
            stack.pop_all()
        return Optimizer(propagator, self.settings, partial(setattr, self, "_doing"))


def _require_initial_states(problem: Problem) -> None:
    if problem.harmonics:
        raise InputError("transient growth is for a steady operator: leave the periodic part out")
    domain = problem.domain
    is_on_boundary = domain is not None and "forcing" in domain.layouts and domain.layouts["forcing"].pieces
    if problem.comm.allreduce(bool(is_on_boundary), op=MPI.LOR):
        raise InputError("an initial state cannot lie on a boundary: give forcing.region in place of forcing.boundary")


def _misses(optimum: Optimum, tolerance: float) -> list[str]:
    misses = []
    for name, errors in (("residual", optimum.residual), ("time error", optimum.time_error)):
        if len(modes := np.flatnonzero(~is_met(errors, optimum.gain, tolerance))):
            misses.append(
                f"mode {modes[0] + 1} has the {name} {errors[modes[0]]:.1e}, above the tolerance {tolerance:g}: try "
                "--precision double, fewer --modes or a larger --tol"
            )
    if optimum.unchecked_from:
        misses.append(
            f"motion faster than omega = {optimum.unchecked_from:.3g} does not die out and is left out, so G may be "
            "larger: ask for a shorter time"
        )
    return misses


def _grid_growth(problem: Problem, leading: dict[str, float], time: float, tolerance: float) -> list[str]:
    """A warning if G has risen by a jump, and not at its present rate, within the time scale of a flow's cells.

    The stabilized equations let states that vary from node to node gain a few per cent before they damp them.
    """
    comm, gain = problem.comm, leading["energy_gain"]
    is_bare = comm.allreduce(problem.domain is None, op=MPI.LAND)
    maps = [array for name, array in problem.arrays.items() if name.endswith("_map")]
    if is_bare or not (time and gain > 1 and all(array.is_vector for array in maps)):
        return []
    jump = math.log(gain) - time * leading["slope"] / gain
    cell_time = 1 / typical_rate(comm, problem.arrays["operator"].local, row_masses(problem))
    if leading["slope"] / gain * cell_time > _CELL_RATES:
        return [f"G grows faster than any flow can on this grid, by a mode of the stabilization: {_SHORT_CURE}"]
    if time > _CELL_TIMES * cell_time or jump <= max(tolerance, math.log(gain) / 5):
        return []
    return [
        f"about {100 * jump:.2g} % of G comes from states that the grid does not resolve, since the time is as short "
        f"as that of its cells: {_SHORT_CURE}"
    ]
