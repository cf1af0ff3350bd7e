"""The usual kind of task: the answer at each set of parameters is some rows of a table, and perhaps some modes."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from randres_hpc.analysis.resolvent.gains import provenance
from randres_hpc.analysis.same_system import require_same_system
from randres_hpc.errors import SolveError
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.results.answers import answers_of
from randres_hpc.results.model.answers import (
    AnswerFiles,
    Parameters,
    StoredAnswer,
    in_order,
    read_answers,
    wavenumbers_of,
)
from randres_hpc.results.results import Results
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import FactorsDoNotFitError
from randres_hpc.sweep.record import Record
from randres_hpc.sweep.run import run_missing
from randres_hpc.sweep.task import Failed, Finished, Progress, Task, Worker
from randres_hpc.system.family import ProblemFamily
from randres_hpc.wavenumbers import Wavenumbers


class Answer(NamedTuple):
    rows: list[dict[str, Any]]  # by column, the same on every rank
    # By name, this rank's rows of a block. They are whole states, but "forcing" and "response" are f and y = Cq.
    modes: Mapping[str, np.ndarray] = {}
    warnings: Sequence[str] = ()  # what was asked for and is not met, the same on every rank


class TabulatedTask(Task[Parameters]):
    """A subclass gives `name` and `answer`, and gets a file for each item and NAME.csv in `settings.output`.

    `options` are its own settings. Like the others, they must be the same when a run is resumed.
    Without an output folder, every rank keeps all answers in memory.
    """

    name: str
    columns: tuple[str, ...] = ()  # those that lead the table; by default the parameters

    def __init__(self, family: ProblemFamily, settings: Settings, progress: Progress, **options: Any) -> None:
        super().__init__(family, settings, progress)
        self.record.require_same_inputs(provenance(settings, family.fingerprints))
        self._identity = settings.identity() | options | {"inputs": family.fingerprints}
        self._files: AnswerFiles | None = None
        self._held: list[StoredAnswer] = []
        self._described: tuple[Worker, Wavenumbers] | None = None
        self._is_checked = False
        if folder := self.record.folder:
            self._files = files = AnswerFiles(folder, self.name, self._identity, settings.store_modes == "single")
            self.record = Record(folder, family.comm, settings.store_modes, lambda _, last: files.write_table(last))

    @abstractmethod
    def answer(self, worker: Worker, item: Parameters) -> Answer:
        """Solve for one item, collectively on the worker's ranks. A SolveError fails this item alone."""

    def run(self, parameters: Sequence[Parameters]) -> list[Failed]:
        """Compute what the folder lacks at each wavenumber, and return the failures."""
        return self.run_items([{**item, **pair._asdict()} for pair in self.wavenumbers for item in parameters])

    def run_items(self, items: Sequence[Parameters]) -> list[Failed]:
        """The same for items that each have their kx and kz. They run in as many groups as fit."""
        if not self._is_checked:
            require_same_system(self.family, self.settings, self.progress)
            self._is_checked = True
        run_missing(self, items)
        on_root(self.family.comm, self.record.write_table)
        return self.failures

    def answers(self) -> Any:
        """All that the folder holds of this analysis, in its class of `results.answers.ANALYSES`. Collective."""
        folder = self.record.folder
        results = Results([], folder=folder) if folder else Results([], **self.record.spaces())
        results._answers = self._stored()
        answers = answers_of(results, self.name)
        answers.failures = [f"{failure.where}: {failure.message}" for failure in self.failures]
        return answers

    def missing(self, items: Sequence[Parameters]) -> list[Parameters]:
        if files := self._files:
            return on_root(self.family.comm, lambda: files.missing(items))
        done = [answer.parameters for answer in self._stored()]
        return [item for number, item in enumerate(items) if item not in done and item not in items[:number]]

    def compute(self, worker: Worker, items: Sequence[Parameters]) -> Iterator[Finished | Failed]:
        for item in items:
            comm, wavenumbers = worker.comm, wavenumbers_of(item)
            where = ", ".join(
                f"{name} = {value:.6g}" for name, value in item.items() if value or name not in Wavenumbers._fields
            )
            if self._described != (worker, wavenumbers):
                self.record.describe(worker.problem_at(wavenumbers), wavenumbers)
                self._described = worker, wavenumbers
            try:
                answer = self.answer(worker, item)
            except FactorsDoNotFitError:
                raise
            except SolveError as error:
                yield Failed(item, where, str(error))
                continue
            self._store(comm, item, answer)
            yield Finished(where)

    def _store(self, comm: MPI.Comm, item: Parameters, answer: Answer) -> None:
        rows = [{**dict.fromkeys(self.columns), **item, **row} for row in answer.rows]
        counts = {name: block.shape[1] for name, block in answer.modes.items()}
        stored = StoredAnswer(self.name, dict(item), rows, counts, list(answer.warnings), self._identity)
        if self._files:
            sized = {name: (comm.allreduce(len(block)), block) for name, block in answer.modes.items()}
            self.record.write(comm, stored.wavenumbers, sized, partial(self._files.write, stored))
            return
        whole = {name: self.record.gathered(block, comm) for name, block in answer.modes.items()}
        if comm.rank == 0:
            self._held.append(replace(stored, held={name: own for name, own in whole.items() if own is not None}))

    def _stored(self) -> list[StoredAnswer]:
        if folder := self.record.folder:
            return on_root(self.family.comm, lambda: read_answers(folder, self.name))
        return in_order(answer for share in self.family.comm.allgather(self._held) for answer in share)
