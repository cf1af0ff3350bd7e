"""A balanced model of a given order, with its files. The folder keeps the intermediate model for other orders."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from randres_hpc.analysis.reduction.adaptive import MOST_STATES, Work
from randres_hpc.analysis.reduction.channels import Channels, fastest_rate
from randres_hpc.analysis.reduction.checkpoint import Checkpoints
from randres_hpc.analysis.reduction.description import model_arrays, notes_on, shortfalls
from randres_hpc.analysis.reduction.hidden import hidden_poles, with_hidden_poles
from randres_hpc.analysis.reduction.intermediate import (
    SKETCH,
    Intermediate,
    check_inputs,
    exact_responses,
    intermediate_model,
)
from randres_hpc.analysis.reduction.truncation import Request, truncation
from randres_hpc.analysis.resolvent.choice import solver_for
from randres_hpc.analysis.shift_invert import ShiftInvert
from randres_hpc.analysis.stability.scales import search_scales
from randres_hpc.analysis.tabulated import Answer, TabulatedTask
from randres_hpc.errors import InputError, SolveError
from randres_hpc.parallel.runtime.together import abort_if_alone, kept_on_root, on_root, require_same
from randres_hpc.results.model.answers import Parameters, wavenumbers_of
from randres_hpc.results.reduced import ReducedModel, write_model
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.accuracy import FULL_ACCURACY
from randres_hpc.solvers.contract import DirectSolver, UnstableFlowError
from randres_hpc.sweep.task import Progress, Worker
from randres_hpc.system.family import ProblemFamily
from randres_hpc.system.plant import Plant
from randres_hpc.system.problem import Problem, plant_of

# Errors of the intermediate model, relative to the response. Without `tol` it aims lower than it must reach, where
# that is cheap, so that the small Hankel values have digits too.
DEFAULT_TOLERANCE, _AIM_WITH_FACTORS = 1e-6, 1e-10
_SOLVER_TOLERANCE = 1e-6  # refined solves reach its square
_USUAL_SHIFTS, _USUAL_SOLVES = 12, 16
_MOST_FOCUSED = 500  # pairs
_MOST_CHANNELS, _MOST_PAIRS = 50_000, 25_000_000  # of actuators or of sensors; of both, which is the size of D


def reduced_model(
    family: ProblemFamily, order: int, focus: bool, settings: Settings, progress: Progress
) -> ReducedModel:
    """Collective."""
    require_same(family.comm, {"order": order, "focus": focus})
    require_order(order)
    if focus and len(set(settings.omegas)) < 2:
        raise InputError("--focus needs a band: give it as --omega LOW HIGH")
    if len(family.wavenumbers(settings)) > 1:
        raise InputError("a model is of one pair of wavenumbers: give one --kx and one --kz, or use --vary")
    if settings.discount:
        progress("the discount is left unused: a model keeps the unstable poles themselves")
    task = ReductionTask(family, int(order), bool(focus), settings, progress)
    task.run([{}])
    model: ReducedModel = task.answers()
    model._held = task.arrays
    return model


def require_order(order: Any) -> None:
    if isinstance(order, bool) or not isinstance(order, Integral) or not 1 <= int(order) <= MOST_STATES:
        raise InputError(f"the order must be a whole number of states from 1 to {MOST_STATES:,}, not {order!r}")


class ReductionTask(TabulatedTask):
    """Its one item is always computed again, since the order and the band may have changed."""

    name = "hankel"
    columns = ("index", "value", "error")
    is_quiet = True

    def __init__(self, family: ProblemFamily, order: int, focus: bool, settings: Settings, progress: Progress) -> None:
        super().__init__(family, replace(settings, groups=1), progress, plant=family.plant_digest, aim=settings.tol)
        self._order, self._focus = order, focus
        self.arrays: dict[str, Any] | None = None

    def missing(self, items: Sequence[Parameters]) -> list[Parameters]:
        super().missing(items)  # refuses the folder of another analysis
        if any(stored.parameters not in items for stored in self._stored()):
            raise InputError(f"{self.record.folder} holds the model of other wavenumbers: choose another with -o")
        return list(items)

    def answer(self, worker: Worker, item: Parameters) -> Answer:
        problem, settings, comm = worker.problem_at(wavenumbers_of(item)), self.settings, worker.comm
        plant = _checked_plant(problem, self._focus, self.progress)
        own = Settings(omega=settings.omegas or (0.0,), velocity=settings.velocity, length=settings.length)
        scales = search_scales(problem, own, 0, item["kx"])
        checkpoints = Checkpoints(self.record.folder, self._identity | dict(item), problem.layout)
        work = Work(worker, self.progress, checkpoints, scales[0], fastest_rate(problem))
        exacting = replace(settings, tol=_SOLVER_TOLERANCE)
        solver = solver_for(
            problem, exacting, _USUAL_SHIFTS, worker.memory, self.progress, accuracy=FULL_ACCURACY, solves=_USUAL_SOLVES
        )
        with closing(solver), abort_if_alone(comm), closing(ShiftInvert(problem, solver)) as operator:
            is_transposed = len(plant.sensors) < len(plant.actuators) and not plant.rates
            channels = Channels(problem, plant, operator, is_transposed)
            model = self._intermediate(problem, channels, scales, work)
            inputs = check_inputs(channels, problem.size)
            request = Request(self._order, self._band(channels.is_real), self._focus)
            error, relative = on_root(comm, lambda: model.errors(inputs))
            self.progress("balancing, and measuring the error of the model")
            reduced = kept_on_root(comm, lambda: truncation(model, request, error, work.frequency))
            worst = np.array([on_root(comm, lambda: reduced.worst)])
            exact = exact_responses(channels.along(inputs), worst, work)
            if substitution := solver.substitution:
                self.progress.once(substitution)

        def described() -> tuple[dict[str, Any], list[str], list[str]]:
            checked = replace(model, checked=np.append(model.checked, worst), exact=np.vstack([model.exact, exact]))
            arrays = model_arrays(checked, reduced, inputs, is_transposed, settings.time_sign)
            arrays |= {"focus": self._focus, "actuators": np.array(plant.actuators), "sensors": np.array(plant.sensors)}
            if self.record.folder:
                write_model(self.record.folder, arrays)
            return arrays, notes_on(model, reduced, self._order), shortfalls(model, reduced, self._order)

        self.arrays, notes, warnings = on_root(comm, described)
        for note in notes:
            self.progress.warn(note)
        if not relative <= (tolerance := settings.tol or DEFAULT_TOLERANCE):
            warnings.append(_tolerance_warning(relative, tolerance, inputs is not None))
        values = self.arrays["hankel_values"].tolist() or [0.0]
        rows = [{"index": index, "value": value, "error": error} for index, value in enumerate(values, 1)]
        return Answer(rows, warnings=warnings)

    def _intermediate(self, problem: Problem, channels: Channels, scales: list[float], work: Work) -> Intermediate:
        """The stored one, or a new one with the unstable poles that only a search finds. It is on the first rank."""
        comm, solver, tolerance = problem.comm, channels.solver, self.settings.tol
        if on_root(comm, lambda: work.checkpoints.stored_model() is not None):
            self.progress("the intermediate model is in the folder already")
            return kept_on_root(comm, lambda: Intermediate.of_arrays(work.checkpoints.stored_model() or {}))
        has_factors = isinstance(solver.backend_at((1 + 1j) * work.frequency), DirectSolver)
        aim = max(tolerance or (_AIM_WITH_FACTORS if has_factors else DEFAULT_TOLERANCE), FULL_ACCURACY)
        try:
            model = intermediate_model(channels, problem.size, aim, tolerance or DEFAULT_TOLERANCE, work)
        except UnstableFlowError as error:
            raise InputError("the flow is unstable, so steps in time cannot settle: choose another --solver") from error
        known, states = on_root(comm, lambda: (model.parts.unstable.poles.tolist(), model.states))
        if states < problem.size:
            self.progress("searching for unstable eigenvalues that the response does not show")
            try:
                hidden, uncertain = hidden_poles(problem, solver, scales, known)
            except SolveError as error:  # the model is right all the same, and a later run searches again
                self.progress.warn(f"the search for further unstable eigenvalues failed: {error}")
                return model
            model = kept_on_root(comm, lambda: with_hidden_poles(model, hidden, uncertain))
        work.checkpoints.save_model(model.arrays() if model else {})
        return model

    def _band(self, is_real: bool) -> tuple[float, float] | None:
        """The range of the given frequencies, as values of Im s."""
        if not (omegas := self.settings.omegas):
            return None
        low, high = sorted(self.settings.time_sign * each for each in (min(omegas), max(omegas)))
        if low == high:
            self.progress("one frequency is no band, so it is left unused: --omega LOW HIGH gives one")
            return None
        return (max(low, -high, 0.0), max(high, -low)) if is_real else (low, high)


def _checked_plant(problem: Problem, focus: bool, progress: Progress) -> Plant:
    if problem.harmonics:
        raise InputError("a periodic operator has no model with constant A, B, C and D: leave [periodic] out")
    plant = plant_of(problem)
    if not plant.sensors:
        raise InputError("a model needs a sensor: add a [[sensors]] table to the case")
    counts = len(plant.actuators), len(plant.sensors)
    if max(counts) > _MOST_CHANNELS or counts[0] * counts[1] > _MOST_PAIRS:
        raise InputError(
            f"there are {counts[0]:,} actuators and {counts[1]:,} sensors, and a model takes at most "
            f"{_MOST_CHANNELS:,} of either and {_MOST_PAIRS:,} pairs: give a --forcing-map with fewer columns, or a "
            "--response-map with fewer rows"
        )
    if focus and counts[0] * counts[1] > _MOST_FOCUSED:
        raise InputError(f"--focus takes at most {_MOST_FOCUSED} pairs of an actuator and a sensor: give fewer")
    for note in plant.notes:
        progress.warn(note)
    return plant


def _tolerance_warning(error: float, tolerance: float, is_sketched: bool) -> str:
    cause = (
        f"So many actuators and sensors are modelled by their {SKETCH} leading combinations: give fewer"
        if is_sketched
        else "The Krylov space is full, or the response is near rounding, as when symmetry hides an actuator from a "
        "sensor. The model's error may be larger than was measured"
    )
    return (
        f"TOLERANCE NOT MET: the intermediate model, with its Hankel values and H2 norm, is off by {error:.1e} of "
        f"the response, not {tolerance:.0e}. {cause}"
    )
