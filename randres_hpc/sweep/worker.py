"""One group's share of a sweep."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate
from typing import Any

from randres_hpc.analysis.discount import DiscountWatch
from randres_hpc.analysis.point import Analysis
from randres_hpc.errors import SolveError
from randres_hpc.parallel.together import abort_if_alone, together
from randres_hpc.results.store import Failure
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import FactorsDoNotFitError
from randres_hpc.sweep.groups import Group, claims_folder
from randres_hpc.sweep.progress import Progress
from randres_hpc.sweep.record import Record
from randres_hpc.sweep.stopping import StopSignals
from randres_hpc.system.source import ProblemAt


@dataclass(frozen=True)
class Task:
    """One frequency, or ω and −ω, which a real problem needs only one factorization for."""

    kz: float
    omegas: tuple[float, ...]


@dataclass(eq=False)
class Worker:
    group: Group
    problem_at: ProblemAt
    settings: Settings
    discount: float
    provenance: dict[str, Any]
    memory: float
    record: Record
    progress: Progress
    signals: StopSignals
    _analysis: Analysis | None = field(default=None, init=False)

    def run(self, tasks: Sequence[Task]) -> list[Failure]:
        """Share out `tasks` between the groups, and return the failures of all. Collective on the world."""
        group, failures = self.group, []
        self.progress.starting()
        before = list(accumulate((len(task.omegas) for task in tasks), initial=0))
        tasks_at = Counter(task.kz for task in tasks)
        with claims_folder(group, self.record.folder) as claims, together(group.world):
            try:
                with abort_if_alone(group.comm), self.record.adding(group.comm):
                    for number in group.tasks(len(tasks), claims):
                        self.signals.check(group.comm)
                        analysis = self._analysis_at(tasks[number].kz, -(-tasks_at[tasks[number].kz] // group.count))
                        analysis.searches |= number == 0 or tasks[number - 1].kz != tasks[number].kz
                        failures += self._compute(analysis, tasks[number].omegas, before[number], before[-1])
            finally:
                group.wait_for_all()
        shares = group.world.allgather(failures if group.comm.rank == 0 else [])
        return [failure for share in shares for failure in share]

    def close(self) -> None:
        if self._analysis is not None:
            self._analysis.close()
        self._analysis = None

    def _analysis_at(self, kz: float, points: int) -> Analysis:
        if self._analysis is None or self._analysis.kz != kz:
            self.close()
            problem = self.problem_at(kz)
            self.record.describe(problem)
            check = partial(self.signals.check, self.group.comm)
            watch = None
            if self.settings.discount_check:
                watch = DiscountWatch(kz, self.discount, self.settings, self.record, self.group.comm)
            self._analysis = Analysis(
                problem, kz, self.settings, self.provenance, points, self.memory, self.progress, check, watch
            )
        return self._analysis

    def _compute(self, analysis: Analysis, omegas: Sequence[float], done: int, total: int) -> list[Failure]:
        comm, outcome, failures = self.group.comm, None, []
        for number, omega in enumerate(omegas, done + 1):
            try:
                outcome = (
                    outcome.mirrored() if outcome and analysis.problem.is_real else analysis.at(omega, self.discount)
                )
            except FactorsDoNotFitError:
                raise
            except SolveError as error:
                failures.append(Failure(omega, analysis.kz, str(error)))
                self.record.add_failure(failures[-1], comm)
                if comm.rank == 0:
                    self.progress.failed(failures[-1])
                continue
            self.record.add(outcome, analysis.problem)
            if comm.rank == 0:
                self.progress.finished(outcome.point, number, total, self.group.count)
        return failures
