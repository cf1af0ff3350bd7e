"""`grid_error` for a flow's finished gains or eigenvalues: estimating, storing and warning."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from randres_hpc.analysis.grid_error.estimator import Estimate, Estimator
from randres_hpc.analysis.grid_error.modes import FinishedModes
from randres_hpc.analysis.grid_error.second_grid import SecondGridTask
from randres_hpc.analysis.resolvent.states import KeptStates
from randres_hpc.analysis.subjects import (
    Subject,
    leading_errors,
    report_nearly_zero,
    unchecked_eigenvalues,
    unchecked_gains,
)
from randres_hpc.errors import RandresError, SolveError, StoppedError
from randres_hpc.parallel.linalg.rows import gathered, slabs_to_root
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.results.model.error_estimates import LARGE
from randres_hpc.results.model.error_sources import ErrorSources, write_error_sources
from randres_hpc.results.model.folder import write_gains_table
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.sensitivity import Subject as Stored
from randres_hpc.results.model.spectrum import write_eigenvalues_table
from randres_hpc.results.place import Place
from randres_hpc.results.results import Results
from randres_hpc.results.storage.modes import ModesLeftOutError
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import FactorsDoNotFitError
from randres_hpc.sweep.run import run_task
from randres_hpc.sweep.task import Failed, Finished, Progress, Task, Worker
from randres_hpc.system.family import ProblemAt, ProblemFamily, SecondGrid
from randres_hpc.system.richer_space import Indicator, RicherSpace

KIND = "grid_error"
_BY_HAND = "The results are kept; check them by a run with a larger grid.refine"


class Locator(NamedTuple):
    """For adapting the mesh. Both functions are collective.

    choose: from all subjects and their leading errors so far, those whose errors are to be located.
    take: is given the indicator of each of those, its error, its k_x, and whether it is a gain.
    """

    choose: Callable[[list[Subject], np.ndarray], list[Subject]]
    take: Callable[[RicherSpace, Indicator, float, float, bool], None]


def with_grid_errors(
    results: Results,
    family: ProblemFamily,
    enrich: Callable[[MPI.Comm], RicherSpace],
    settings: Settings,
    progress: Progress,
    of_gains: tuple[KeptStates, Callable[[], SecondGrid]] | None = None,
    locator: Locator | None = None,
) -> Results:
    """The results with the estimates that `settings` ask for, or a warning why not. Collective.

    They are those of the eigenvalues, unless `of_gains` has the sweep's states and makes a second grid.
    """
    states, coarsen = of_gains or (KeptStates(None), None)
    unchecked = partial(unchecked_gains if of_gains else unchecked_eigenvalues, results, family, settings)
    subjects, everything = unchecked(KIND), unchecked(None)
    leading = max(everything, key=lambda subject: subject.values[0].real, default=None)
    stored = leading and _stored(results, leading)
    if not on_root(family.comm, lambda: stored and results._error_sources(stored) is None):
        leading = None
    chosen = locator.choose(everything, leading_errors(results, everything)) if locator and everything else []
    located = {subject.key: subject for subject in (*([leading] if leading else []), *chosen)}
    subjects = [*located.values(), *(subject for subject in subjects if subject.key not in located)]
    if not subjects:
        return results
    report_nearly_zero(subjects, progress)
    task = GridErrorTask(results, family, enrich, states, settings, progress)
    try:
        errors = task.run(subjects, list(located.values()), locator if chosen else None)
    except StoppedError:
        raise
    except RandresError as error:
        errors = task.shared_errors()
        lacking = {subject.key for subject in unchecked(KIND)} - set(errors)
        if lacking:
            points = [point for point in results if Place.of(point) in lacking]
            errors |= _from_coarser_grid(error, points, coarsen, settings, progress)
        else:
            progress.warn(f"the grid's error cannot be located: {error}")
    on_root(family.comm, partial(states.drop, [subject.key for subject in everything if subject.is_gain]))
    if results.folder is not None:
        on_root(family.comm, partial(write_gains_table if of_gains else write_eigenvalues_table, results.folder))
    return results._with_estimates(KIND, errors)


def _from_coarser_grid(
    cause: RandresError,
    points: Sequence[Point],
    coarsen: Callable[[], SecondGrid] | None,
    settings: Settings,
    progress: Progress,
) -> dict[Any, np.ndarray]:
    """Where the richer space has failed, with a warning of that `cause`. Only gains can `coarsen`."""
    why = str(cause) if isinstance(cause, ModesLeftOutError) else f"at the next order, {cause}"
    try:
        if coarsen:
            errors = SecondGridTask(coarsen(), settings, progress).run(points)
            progress.warn(f"the grid's error is extrapolated from a coarser grid, and is only a rough guide: {why}")
            return errors
    except StoppedError:
        raise
    except RandresError as error:
        why += f". As for a coarser grid, {error}"
    progress.warn(f"the grid's error cannot be estimated: {why}. {_BY_HAND}")
    return {}


def grid_warnings(results: Results) -> list[str]:
    errors = results.grid_error
    large = errors > LARGE
    if not large.any():
        return []
    index = int(large.any(axis=0).argmax())  # the earliest mode matters most
    worst = results[int(np.nanargmax(errors[:, index]))]
    return [
        f"the grid is too coarse for {large.sum()} of {np.isfinite(errors).sum()} gains, whose estimated error is "
        f"above {100 * LARGE:g} %: that of gain {index + 1} is {100 * worst.grid_error[index]:.1f} % at "
        f"{Place.of(worst)}. Raise grid.refine or grid.order"
    ]


def eigenvalue_grid_warnings(results: Results) -> list[str]:
    """Of the fastest-growing eigenvalue alone: an open flow's damped ones are seldom resolved, and seldom matter."""
    spectrum = results.spectrum
    if spectrum is None or spectrum.grid_error is None or spectrum.kind is not None:
        return []
    index = spectrum.leading()
    growth, omega, error = spectrum.growth_rate[index], spectrum.omega[index], spectrum.grid_error[index]
    if not error > LARGE:
        return []
    return [
        f"the grid is too coarse for the eigenvalue at growth {growth:.4g}, omega {omega:.4g}, whose estimated error "
        f"is {100 * error:.1f} %. Raise grid.refine or grid.order"
    ]


class GridErrorTask(Task[Subject]):
    """Each group has a richer space of its own, and takes all of the subjects at one pair of wavenumbers."""

    is_quiet = True

    def __init__(
        self,
        results: Results,
        family: ProblemFamily,
        enrich: Callable[[MPI.Comm], RicherSpace],
        states: KeptStates,
        settings: Settings,
        progress: Progress,
    ) -> None:
        super().__init__(family, settings, progress)
        self._results, self._enrich, self._states = results, enrich, states
        self._errors: dict[Any, np.ndarray] = {}
        self._sources: dict[Stored, ErrorSources] = {}

    def run(
        self, subjects: Sequence[Subject], located: Sequence[Subject], locator: Locator | None
    ) -> dict[Any, np.ndarray]:
        """The errors of each subject. Those whose errors are `located` must come first."""
        self._locator = locator
        world, self._located, self.wavenumbers = (
            self.family.comm,
            located,
            {subject.wavenumbers for subject in subjects},
        )
        asked, domain = self.settings.groups, self._results.domain
        groups = 1 if domain is None or domain.is_volume else min(world.size if asked == "auto" else asked, world.size)
        groups = 1 if locator else min(groups, len(self.wavenumbers))
        self.progress("grid error: weighting the residuals at a higher order")
        while subjects:
            self._estimator: Estimator | None = None
            try:
                run_task(self, subjects, groups)
                break
            except FactorsDoNotFitError:
                if groups == 1:
                    raise
            done = self.shared_errors()
            subjects, groups = [subject for subject in subjects if subject.key not in done], groups // 2
        for _, where, why in self.failures[:1]:
            self.progress.warn(
                f"the grid's error cannot be estimated at {len(self.failures)} of {len(subjects)} points. At the next "
                f"order, at {where}: {why}. {_BY_HAND}"
            )
        return self.shared_errors()

    def shared_errors(self) -> dict[Any, np.ndarray]:
        """Those of all groups so far. Collective."""
        world, self._estimator = self.family.comm, None
        for share in world.allgather(self._sources):
            self._results._sources |= share
        return {key: error for share in world.allgather(self._errors) for key, error in share.items()}

    def problems_on(self, comm: MPI.Comm) -> ProblemAt:
        """The run's own are seldom needed, so they are assembled late if no other group has to take part."""
        if comm.size < self.family.comm.size:
            return super().problems_on(comm)
        return lambda wavenumbers: self.family.on(comm, self.wavenumbers)(wavenumbers)

    def bundles(self, items: Sequence[Subject]) -> list[list[Subject]]:
        bundles: dict[Any, list[Subject]] = {}
        for subject in items:
            bundles.setdefault(subject.wavenumbers, []).append(subject)
        return list(bundles.values())

    def compute(self, worker: Worker, items: Sequence[Subject]) -> Iterator[Finished | Failed]:
        if self._estimator is None:
            modes_of = FinishedModes(self._results, self._states, self.settings, worker)
            located = self._located if any(items[0] is first for first in self._located[:1]) else []
            self._estimator = Estimator(
                self._enrich(worker.comm), modes_of, located, self.wavenumbers, self.settings, worker.stop_if_asked
            )
        for subject, estimate in self._estimator.estimates(items):
            if isinstance(estimate, SolveError):
                yield Failed(subject.key, str(subject.key), str(estimate))
                continue
            self._add(worker.comm, subject, estimate, self._estimator.space.order)
            if self._locator and estimate.indicator:
                self._locator.take(
                    self._estimator.space,
                    estimate.indicator,
                    estimate.error[0],
                    subject.wavenumbers.kx,
                    subject.is_gain,
                )
            yield Finished()

    def _add(self, comm: MPI.Comm, subject: Subject, estimate: Estimate, order: int) -> None:
        self._errors[subject.key], change = estimate.error, np.nan_to_num(estimate.change)
        origin = {"order": order, "change": change.real}
        if not subject.is_gain:
            origin["change_of_omega"] = self.settings.time_sign * change.imag
        if estimate.indicator:
            self._add_sources(comm, _stored(self._results, subject), estimate.indicator)
        on_root(comm, partial(subject.store, KIND, estimate.error, origin))

    def _add_sources(self, comm: MPI.Comm, stored: Stored, indicator: Indicator) -> None:
        elements = {cause: abs(values[indicator.is_own]) for cause, values in indicator.elements.items()}
        arrays = ErrorSources(indicator.centres[indicator.is_own], elements, indicator.densities)._arrays
        if (folder := self._results.folder) is None:
            self._sources[stored] = ErrorSources._of_arrays({name: gathered(comm, own) for name, own in arrays.items()})
        else:
            slabs_to_root(comm, arrays, lambda slabs, _: write_error_sources(folder, stored, slabs))


def _stored(results: Results, subject: Subject) -> Stored:
    if subject.is_gain:
        return Stored.of_gain(next(point for point in results if Place.of(point) == subject.key))
    assert results.spectrum is not None
    return Stored.of_eigenvalue(results.spectrum, results.spectrum.leading(**subject.wavenumbers._asdict()))
