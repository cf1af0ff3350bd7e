"""`grid_tol`: solve, estimate and adapt the mesh until the leading gain or eigenvalue is accurate enough."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from randres_hpc.analysis.domain_error import RISK
from randres_hpc.analysis.grid_error.task import Locator
from randres_hpc.analysis.subjects import Subject, leading_errors, unchecked_eigenvalues, unchecked_gains
from randres_hpc.case.adapting import Adapter, with_other_interpolation
from randres_hpc.case.file import Case
from randres_hpc.case.loading import load_family
from randres_hpc.errors import RandresError, StoppedError, explained
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.pipeline import eigenvalues_of, gains_of, waves_of
from randres_hpc.reporter import Reporter, shown_path
from randres_hpc.results.results import Results
from randres_hpc.results.storage.adaptation import MESH_FILE, History, Step
from randres_hpc.scratch import swept_folder
from randres_hpc.settings.analysis import Settings
from randres_hpc.sweep.task import HeldWarnings, Progress
from randres_hpc.system.family import ProblemFamily

_MOST_MESHES = 14
_MOST_STALLED = 3  # meshes in a row that were expected to meet the tolerance, and set no new lowest error
_MARGIN, _MARGIN_AFTER_MISS = 0.85, 0.8  # of the tolerance, as the error to aim for
_MOST_LOCATED = 6  # points whose errors shape one mesh
_ALL_STEER_UP_TO, _WORST = 5, 3  # frequencies. Of more, the two ends and the worst few steer


class Question(NamedTuple):
    """Gains or eigenvalues: the function of `pipeline` that finds them, and that of `subjects` that lists them."""

    analyse: Callable[[ProblemFamily, Settings, Progress, Locator | None], Results]
    subjects: Callable[[Results, ProblemFamily, Settings, None], list[Subject]]


GAINS = Question(gains_of, unchecked_gains)


def eigenvalues_near(near: Sequence[tuple[float, float]], spatial: bool) -> Question:
    def analyse(family: ProblemFamily, settings: Settings, progress: Progress, locator: Locator | None) -> Results:
        if spatial:
            return waves_of(family, near, settings, progress)
        return eigenvalues_of(family, near, settings, progress, locator)

    return Question(analyse, unchecked_eigenvalues)


class Outcome(NamedTuple):
    family: ProblemFamily
    results: Results
    settings: Settings
    unmet: tuple[str, ...] = ()  # the warning that `grid_tol` is not met


def answered(case: Case, question: Question, comm: MPI.Comm, progress: Progress) -> Outcome:
    """On the case's grid, or with `grid_tol` on an adapted one. Collective."""
    if not case.settings.grid_tol:
        family = load_family(case, comm, progress)
        return Outcome(family, question.analyse(family, case.settings, progress, None), case.settings)
    with ExitStack() as scratch:
        folder = case.settings.output or on_root(
            comm, lambda: scratch.enter_context(swept_folder(Path(tempfile.gettempdir()), "randres-adaptation"))
        )
        return _Adaptation(case, question, folder, comm, progress).run()


class _Solved(NamedTuple):
    family: ProblemFamily
    results: Results
    subjects: list[Subject]
    errors: np.ndarray  # of each subject's leading value; NaN where it is not known

    @property
    def error(self) -> float:
        return float(self.errors.max()) if len(self.errors) else np.nan


class _Adaptation:
    def __init__(self, case: Case, question: Question, folder: Path, comm: MPI.Comm, progress: Progress) -> None:
        assert case.settings.grid_tol
        self._question, self._comm, self._progress, self._tolerance = question, comm, progress, case.settings.grid_tol
        self._settings, self._adapter = replace(case.settings, grid_error=True), Adapter(case, folder, comm, progress)
        self._history = on_root(comm, lambda: History.opened(folder, self._adapter.digest))
        self._held, self._known_errors = HeldWarnings(progress), dict[Any, float]()
        self._chosen: list[Subject] = []

    def run(self) -> Outcome:
        try:
            solved, obstacle = self._last_mesh()
            if self._settings.domain_error:  # it is about to be measured
                self._held.warnings[:] = [warning for warning in self._held.warnings if not warning.startswith(RISK)]
        finally:
            self._held.release()
        family, settings = solved.family, self._settings
        if (obstacle and (self._step.omega or settings.adaptive)) or settings.domain_error or settings.sensitivity:
            solved = self._solved(family, settings, None, self._progress)
        self._check_mean_flow(solved)
        if self._history.shown and settings.output:
            self._progress(self._adapter.how_to_reuse(self._step, shown_path(settings.output / MESH_FILE)))
        if solved.error <= self._tolerance:
            return Outcome(family, solved.results, settings)
        reached = "is not known" if np.isnan(solved.error) else f"is {_percent(solved.error)}"
        unmet = f"--grid-tol {self._tolerance:g} is not met: the grid's error {reached}, and {obstacle}"
        return Outcome(family, solved.results, settings, (unmet,))

    @property
    def _step(self) -> Step:
        return self._history.steps[self._history.shown]

    def _last_mesh(self) -> tuple[_Solved, str | None]:
        """The results on the last mesh and, if they miss the tolerance, what keeps them from it."""
        history, obstacle = self._history, None
        if history.shown and self._step.error is None:  # a run was stopped here: its base flow needs the one before
            self._adapter.family(history, history.shown - 1, Reporter())
        while True:
            try:
                solved = self._on_shown_mesh(locates=not obstacle)
            except StoppedError:
                raise
            except (RandresError, MemoryError) as error:
                is_shared = isinstance(error, RandresError) or self._comm.size == 1
                if obstacle or not (history.shown and self._step.error is None and is_shared):
                    raise
                obstacle = f"the next mesh could not be solved: {explained(error)}"
                self._change(history.take_back)
                continue
            if solved.error <= self._tolerance or obstacle:
                return solved, obstacle
            if obstacle := self._stall(solved) or self._next_mesh(solved):
                return solved, obstacle
            del solved  # its memory is needed for the next

    def _on_shown_mesh(self, locates: bool) -> _Solved:
        """The frequencies that steer and, if those meet the tolerance, all."""
        step, number = self._step, self._history.shown
        self._held.forget()
        self._chosen = []
        for warning in step.warnings:
            self._held.warn(warning)
        family = self._adapter.family(self._history, number, self._held)
        whole = replace(self._settings, domain_error=False, sensitivity=False)
        while True:
            steering = replace(whole, adaptive=None)
            if step.omega and set(step.omega) <= set(whole.omegas if not whole.adaptive else step.omega):
                steering = replace(steering, omega=tuple(step.omega), strouhal=None)
            solved = self._solved(family, steering, Locator(self._located, self._adapter.take) if locates else None)
            if solved.error <= self._tolerance and steering != whole:
                solved = self._solved(family, whole, None)
                if solved.error > self._tolerance and locates and not whole.phase_speed:
                    step.omega = sorted({*steering.omegas, *_worst_frequencies(solved)})
                    if set(step.omega) != set(steering.omegas):
                        continue
            break
        if number and step.error is None:
            self._require_estimates(solved)
        step.unknowns, step.error = self._adapter.unknowns, None if np.isnan(solved.error) else solved.error
        on_root(self._comm, self._history.save)
        if step.error is not None:
            self._progress(
                f"adaptation: mesh {number} has {step.unknowns:,} unknowns, and an error of {_percent(step.error)}"
            )
        return solved

    def _require_estimates(self, solved: _Solved) -> None:
        """Of a new mesh. Those from a coarser grid, where the richer space has failed, do not count."""
        for failure in solved.results.failures:
            raise RandresError(failure.message)
        if np.isnan(solved.error) or (self._chosen and not self._adapter.has_errors):
            raise RandresError(f"it gives no estimate ({'. '.join(self._held.warnings)})")

    def _solved(
        self, family: ProblemFamily, settings: Settings, locator: Locator | None, progress: Progress | None = None
    ) -> _Solved:
        results = self._question.analyse(family, settings, progress or self._held, locator)
        subjects = self._question.subjects(results, family, settings, None)
        errors = leading_errors(results, subjects)
        self._known_errors |= {subject.key: error for subject, error in zip(subjects, errors, strict=True)}
        return _Solved(family, results, subjects, errors)

    def _located(self, subjects: list[Subject], errors: np.ndarray) -> list[Subject]:
        """Those with the greatest errors so far, or else some that span the rest. None if all meet the tolerance."""
        self._adapter.forget_errors()
        known = np.where(np.isnan(errors), [self._known_errors.get(own.key, np.nan) for own in subjects], errors)
        if (errors <= self._tolerance).all():
            chosen = np.zeros(0, int)
        elif np.isnan(known).any():
            spread = np.linspace(0, len(subjects) - 1, _MOST_LOCATED - 1).round().astype(int)
            chosen = np.union1d(spread, np.argmax([own.values[0].real for own in subjects]))
        else:
            chosen = np.argsort(-known, kind="stable")[:_MOST_LOCATED]
        self._chosen = [subjects[index] for index in chosen]
        return self._chosen

    def _stall(self, solved: _Solved) -> str | None:
        steps = self._history.steps
        if np.isnan(solved.error) or not self._adapter.has_errors:
            return "the mesh cannot be adapted without an estimate of where the error comes from"
        errors, recent = [step.error or np.inf for step in steps], steps[-_MOST_STALLED:]
        if all(step.is_aimed for step in recent) and min(errors[-_MOST_STALLED:]) > min(errors):
            return f"the last {_MOST_STALLED} meshes have not lowered it"
        return f"{_MOST_MESHES} meshes have been tried" if len(steps) >= _MOST_MESHES else None

    def _next_mesh(self, solved: _Solved) -> str | None:
        """Make and show it, or say why there is none."""
        history, settings = self._history, self._settings
        misses = sum(step.is_aimed for step in history.steps[2:][-4:])
        try:
            step = self._adapter.next_step(
                history, solved.error, self._tolerance * _MARGIN * _MARGIN_AFTER_MISS**misses
            )
        except RandresError as error:
            return str(error)
        if settings.phase_speed or len(settings.omegas) <= _ALL_STEER_UP_TO or not solved.subjects[0].is_gain:
            step.omega = self._step.omega
        else:
            step.omega = self._step.omega or sorted(
                {min(settings.omegas), max(settings.omegas), *_worst_frequencies(solved)}
            )
        history.steps.append(step)
        self._change(lambda: history.show(len(history.steps) - 1))
        return None

    def _change(self, change: Callable[[], None]) -> None:
        """Of the history and its files, by the first rank."""

        def changed() -> tuple[list[Step], int]:
            change()
            return self._history.steps, self._history.shown

        self._history.steps, self._history.shown = on_root(self._comm, changed)

    def _check_mean_flow(self, solved: _Solved) -> None:
        """How much the largest value depends on the interpolation between the points of a given flow's data."""
        case = with_other_interpolation(self._adapter.case_at(self._history, self._history.shown))
        if case is None or not solved.subjects:
            return
        subject = max(solved.subjects, key=lambda own: own.values[0].real)
        (kx, kz), plain = subject.wavenumbers, dict[str, Any](grid_error=False, domain_error=False, sensitivity=False)
        settings = replace(self._settings, kx=(kx,) if kx else None, kz=(kz,) if kz else None, output=None, **plain)
        if subject.is_gain:
            one = dict[str, Any](omega=(subject.omega,), strouhal=None, phase_speed=None, adaptive=None, modes=1)
            settings = replace(settings, discount=subject.discount, discount_check=False, **one)
        family = load_family(case, self._comm, Reporter())
        others = self._question.subjects(
            self._question.analyse(family, settings, Progress(), None), family, settings, None
        )
        value, size = subject.values[0], max(abs(subject.values[0]), subject.least_size)
        change = min((abs(other.values - value).min() for other in others), default=np.nan) / size
        found = f"linear and cubic interpolation between its points differ by {_percent(change)} in the result"
        if change > self._tolerance:
            self._progress.warn(
                f"the mean flow's own resolution is the limit: {found}, and no mesh can add what the data lacks. The "
                "grid's error leaves that out: give the mean flow on finer points"
            )
        else:
            self._progress(f"mean flow: {found}")


def _worst_frequencies(solved: _Solved) -> list[float]:
    return list(dict.fromkeys(solved.subjects[index].omega for index in np.argsort(-solved.errors)))[:_WORST]


def _percent(error: float) -> str:
    return f"{100 * error:.{3 if error >= 0.01 else 2}g} %"
