"""The interface between an analysis and the sweep: `Task`, and what it is given and gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from randres_hpc.errors import InputError
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.reporter import Reporter
from randres_hpc.settings.analysis import Settings
from randres_hpc.sweep.record import Record
from randres_hpc.system.family import ProblemAt, ProblemFamily
from randres_hpc.system.problem import Problem
from randres_hpc.wavenumbers import Wavenumbers

Item = TypeVar("Item")  # one unit of a task's work, such as the Place of a point, a time or a wavenumber


class Finished(NamedTuple):
    """An item has been computed and stored."""

    summary: str = ""  # for the progress line
    detail: str = ""  # added to it in a log
    at_once: int = 1  # the items that its group computed simultaneously


class Failed(NamedTuple):
    """An item could not be computed; the others go on."""

    item: Any
    where: str  # the item, as messages name it
    message: str


class Progress(Reporter):
    """A silent observer of a sweep, which the command line overrides. An item is reported by its group's first rank."""

    def starting(self) -> None:
        """A round of items begins."""

    def finished(self, outcome: Finished, number: int, total: int, groups: int) -> None:
        """The round's item `number`, counted from 1, is finished."""

    def failed(self, outcome: Failed) -> None:
        """An item has failed."""


class HeldWarnings(Progress):
    """Passes everything on but the warnings, which wait until it is known whether they still matter."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self.warnings = progress, list[str]()

    def __call__(self, line: str) -> None:
        self._progress(line)

    def working(self, line: str, seconds_left: float | None) -> None:
        self._progress.working(line, seconds_left)

    def starting(self) -> None:
        self._progress.starting()

    def finished(self, outcome: Finished, number: int, total: int, groups: int) -> None:
        self._progress.finished(outcome, number, total, groups)

    def failed(self, outcome: Failed) -> None:
        self._progress.failed(outcome)

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def forget(self) -> None:
        self.warnings.clear()

    def release(self) -> None:
        for message in dict.fromkeys(self.warnings):
            self._progress.warn(message)
        self.forget()


@dataclass(eq=False)
class Worker:
    """One group of ranks as a task sees it. Every call is collective on `comm`."""

    comm: MPI.Comm
    groups: int  # how many there are
    problem_at: ProblemAt
    memory: float  # the bytes that each rank may take
    stop_if_asked: Callable[[], None]  # raises StoppedError after a signal: call it between long solves
    _kept: dict[Wavenumbers, Any] = field(default_factory=dict)
    _closer: ExitStack = field(default_factory=ExitStack)

    def kept(self, wavenumbers: Wavenumbers, make: Callable[[Problem], Any]) -> Any:
        """Cache what `make` builds from the problem, such as a solver. Other wavenumbers close it and build anew."""
        if wavenumbers not in self._kept:
            self.close()
            self._kept[wavenumbers] = self._closer.enter_context(closing(make(self.problem_at(wavenumbers))))
        return self._kept[wavenumbers]

    def close(self) -> None:
        self._kept.clear()
        self._closer.close()


class Task(ABC, Generic[Item]):
    """A computation to repeat for many items. Only `compute` is required; `TabulatedTask` also does the storing.

    `compute` and `batches` are collective on a worker's ranks, and the other methods on the family's.
    """

    resumes = True  # if not, there is no progress to save, and a signal ends the process at once
    is_quiet = False  # if so, the sweep does not report its items to `progress`

    def __init__(self, family: ProblemFamily, settings: Settings, progress: Progress) -> None:
        self.family, self.settings, self.progress = family, settings, progress
        self.wavenumbers: Collection[Wavenumbers] = family.wavenumbers(settings)
        self.record = Record(settings.output, family.comm, settings.store_modes)
        self.failures: list[Failed] = []  # of all groups; the sweep adds to it after each round

    @abstractmethod
    def compute(self, worker: Worker, items: Sequence[Item]) -> Iterator[Finished | Failed]:
        """Compute and store a batch of items, and yield an outcome for each."""

    def problems_on(self, comm: MPI.Comm) -> ProblemAt:
        """The problems of the group `comm`."""
        return self.family.on(comm, self.wavenumbers)

    def most_groups(self) -> int:
        """The number of groups that the settings ask for, or one for each rank."""
        groups, ranks = self.settings.groups, self.family.comm.size
        if groups != "auto" and groups > ranks:
            raise InputError(f"groups ({groups}) cannot be more than the ranks ({ranks}): add --ranks")
        return ranks if groups == "auto" else groups

    def missing(self, items: Sequence[Item]) -> list[Item]:
        """The items that earlier runs have not stored."""
        return list(items)

    def bundles(self, items: Sequence[Item]) -> list[list[Item]]:
        """The items in lists that must not be split between groups."""
        return [[item] for item in items]

    def batches(self, worker: Worker, bundles: Sequence[list[Item]], claims: Iterator[int]) -> Iterator[list[int]]:
        """The numbers of the bundles for each call of `compute`. Each one drawn from `claims` becomes this group's."""
        return ([number] for number in claims)

    def further(self) -> list[Item]:
        """The items of another round, given the results so far."""
        return []
