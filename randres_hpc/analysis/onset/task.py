"""The critical value of a parameter at each wavenumber, and the least of them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from randres_hpc.analysis.onset.crossing import CrossingSearch
from randres_hpc.analysis.onset.least import Least, least_of
from randres_hpc.analysis.onset.modes import Modes
from randres_hpc.errors import InputError, RandresError, StoppedError
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter
from randres_hpc.results.model.crossing import Crossing
from randres_hpc.results.onset import CrossingFiles, Onset
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import FactorsDoNotFitError
from randres_hpc.sweep.record import Record
from randres_hpc.sweep.run import run_missing
from randres_hpc.sweep.task import Failed, Finished, Progress, Task, Worker
from randres_hpc.system.family import ProblemAt, ProblemFamily
from randres_hpc.system.problem import Problem
from randres_hpc.wavenumbers import Wavenumbers

DEFAULT_TOLERANCE = 1e-6
_MOST_REFINEMENTS = 30


@dataclass(frozen=True)
class Parameter:
    """A number on which a system depends. `family_at` is collective on the ranks that it is given."""

    name: str
    between: tuple[float, float]
    family_at: Callable[[float, MPI.Comm, Reporter], ProblemFamily]
    comm: MPI.Comm
    high_end: dict[str, str]  # the fingerprints there, since at the low end a term may vanish
    continuous: tuple[str, ...] = ()  # the wavenumbers between whose values the least is looked for


class OnsetTask(Task[Wavenumbers]):
    def __init__(self, parameter: Parameter, settings: Settings, progress: Progress) -> None:
        self._parameter, self._tolerance = parameter, settings.tol or DEFAULT_TOLERANCE
        self._is_wavenumber, comm = parameter.name in Wavenumbers._fields, parameter.comm
        self._first_warnings = _Warnings(progress)
        family = parameter.family_at(parameter.between[0], comm, self._first_warnings)
        groups = settings.groups if settings.groups == "auto" else min(settings.groups, comm.size)
        settings = replace(settings, groups=groups, **{parameter.name: None} if self._is_wavenumber else {})  # type: ignore[arg-type]
        super().__init__(family, settings, progress)
        self.resumes = bool(settings.output)
        identity = {name: getattr(settings, name) for name in ("convention", "velocity", "length")}
        identity |= {"tol": self._tolerance, "omega": list(settings.omegas), "high_end": parameter.high_end}
        self._files = files = settings.output and CrossingFiles(
            settings.output.absolute(), parameter.name, list(parameter.between), family.fingerprints, identity
        )
        if files:
            self.record = Record(files.folder, comm, "none")
        self._known = on_root(comm, files.claim) if files else {}
        self._best: Crossing | None = None

    def run(self) -> Onset:
        """Collective."""
        run_missing(self, list(self.wavenumbers))
        for left in range(_MOST_REFINEMENTS, -1, -1):
            if not ((least := self._least()) and least.wanted and left) or self.failures:
                break
            self.progress(f"looking for the first instability at {least.wanted}")
            run_missing(self, [least.wanted])
        rows = [self._known[pair] for pair in self.wavenumbers if pair in self._known]
        first = None
        if least and len(rows) > 1:
            warnings = [
                f"the first instability is at the end of the list of {axis}: extend it" for axis in least.at_end
            ]
            unfinished = ["the first instability over the wavenumbers did not converge"] * bool(least.wanted)
            first = replace(least.crossing, error=least.error, notes=warnings, warnings=unfinished)
        failures = [f"{failure.where}: {failure.message}" for failure in self.failures]
        onset = Onset(self._parameter.name, self._parameter.between, rows, first, failures, self.settings.output)
        if files := self._files:
            on_root(self.family.comm, lambda: files.finish(onset))
        return onset

    def problems_on(self, comm: MPI.Comm) -> ProblemAt:
        """Nothing is assembled until it is asked for."""
        low = self._parameter.between[0]
        return lambda wavenumbers: self._problem(low, wavenumbers, comm, Reporter())[0]

    def missing(self, items: Sequence[Wavenumbers]) -> list[Wavenumbers]:
        return [item for item in items if item not in self._shared()]

    def compute(self, worker: Worker, items: Sequence[Wavenumbers]) -> Iterator[Finished | Failed]:
        (wavenumbers,), parameter, comm = items, self._parameter, worker.comm
        is_asked, is_alone = wavenumbers in self.wavenumbers, len(self.wavenumbers) == 1
        warnings = _Warnings(self.progress, is_quiet=True)

        def problem_at(value: float) -> tuple[Problem, float]:
            warnings.messages.clear()
            return self._problem(value, wavenumbers, comm, warnings)

        def say(value: float, text: str) -> None:
            line = f"{parameter.name} = {value:.9g}{wavenumbers.suffix}: {text}"
            self.progress(line) if is_alone else self.progress.working(line, None)

        hint = None if is_asked or self._best is None else self._best.value
        try:
            with closing(Modes(problem_at, self.settings, worker, self.progress)) as modes:
                crossing = CrossingSearch(modes, wavenumbers, parameter.between, self._tolerance, say).crossing(hint)
        except (InputError, StoppedError, FactorsDoNotFitError):
            raise
        except RandresError as error:
            yield Failed(wavenumbers, str(wavenumbers), str(error))
            return
        if math.isfinite(crossing.value):  # the flow nearest to it was the last
            crossing.notes.extend(text for text in warnings.messages if text not in self._first_warnings.messages)
        if self._is_wavenumber:
            crossing = replace(crossing, **{parameter.name: crossing.value})  # type: ignore[arg-type]
        if files := self._files:
            on_root(comm, lambda: files.write(wavenumbers, crossing))
        self._known[wavenumbers] = crossing
        yield Finished(f"{wavenumbers}: {crossing.summary(parameter.name)}")

    def _problem(
        self, value: float, wavenumbers: Wavenumbers, comm: MPI.Comm, report: Reporter
    ) -> tuple[Problem, float]:
        parameter = self._parameter
        if self._is_wavenumber:
            wavenumbers, value = wavenumbers._replace(**{parameter.name: value}), parameter.between[0]
        is_first = value == parameter.between[0] and comm.size == parameter.comm.size
        family = self.family if is_first else parameter.family_at(value, comm, report)
        return family.only_at(wavenumbers), wavenumbers.kx

    def _shared(self) -> dict[Wavenumbers, Crossing]:
        """What all groups have found."""
        self._known = {pair: own for share in self.family.comm.allgather(self._known) for pair, own in share.items()}
        return self._known

    def _least(self) -> Least | None:
        known, asked = self._shared(), self.wavenumbers
        axes = [axis for axis in self._parameter.continuous if axis != self._parameter.name]
        low, high = (Wavenumbers(*map(end, zip(*asked, strict=True))) for end in (min, max))
        within = {
            pair: crossing
            for pair, crossing in sorted(known.items())
            if pair in asked or (axes and low.kx <= pair.kx <= high.kx and low.kz <= pair.kz <= high.kz)
        }
        least = None if any(pair not in known for pair in asked) else least_of(within, asked, axes, self._tolerance)
        self._best = least.crossing if least else None
        return least


class _Warnings(Reporter):
    """A reporter that keeps the warnings. A quiet one passes on only some lines, when the work takes long."""

    def __init__(self, report: Reporter, is_quiet: bool = False) -> None:
        self._report, self._is_quiet = report, is_quiet
        self.messages: list[str] = []

    def __call__(self, line: str) -> None:
        self.working(line, None) if self._is_quiet else self._report(line)

    def working(self, line: str, seconds_left: float | None) -> None:
        self._report.working(line, seconds_left)

    def warn(self, message: str) -> None:
        self.messages.append(message)
        if not self._is_quiet:
            self._report.warn(message)
