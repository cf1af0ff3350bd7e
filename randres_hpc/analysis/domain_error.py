"""The error that a finite domain leaves in gains and eigenvalues: their change when its boundaries are moved away."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from randres_hpc.analysis.eigen.eigenvalues import eigenpairs_near
from randres_hpc.analysis.resolvent.gains import Analysis
from randres_hpc.analysis.subjects import Subject, report_nearly_zero
from randres_hpc.errors import RandresError, SolveError, StoppedError
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter
from randres_hpc.results.model.folder import write_gains_table
from randres_hpc.results.model.spectrum import write_eigenvalues_table
from randres_hpc.results.results import Results
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import FactorsDoNotFitError
from randres_hpc.sweep.run import run_missing
from randres_hpc.sweep.task import Failed, Finished, Progress, Task, Worker
from randres_hpc.system.family import SPONGE, LargerDomains, ProblemFamily

_KIND = "domain_error"
RISK = "the domain may be too small"
LARGE = 0.02  # an error above it is warned of
_TRACED_FROM = 0.005  # from this error on, the worst is traced to its boundaries
_GAIN_TOLERANCE, _EIGENVALUE_TOLERANCE = 3e-3, 1e-6  # residuals
_RIVAL = 2.0  # an eigenvalue within this many times the distance of the nearest may be the counterpart too


def with_domain_checked(
    results: Results,
    family: ProblemFamily,
    unchecked: Callable[[Results, ProblemFamily, Settings, str], list[Subject]],
    domains: LargerDomains | None,
    settings: Settings,
    progress: Progress,
) -> Results:
    """A flow's results with the domain's error if that is asked for, or else a warning of any risk. Collective."""
    if domains is None or not (subjects := unchecked(results, family, settings, _KIND)):
        return results
    if settings.domain_error:
        return _with_errors(results, subjects, domains, family.comm, settings, progress)
    leading = max(subjects, key=lambda subject: subject.values[0].real)
    if risks := domains.risks(leading.omega, leading.wavenumbers):
        progress.warn(f"{RISK}: {'; '.join(risks)}. --domain-error measures the effect")
    return results


def _with_errors(
    results: Results,
    subjects: Sequence[Subject],
    domains: LargerDomains,
    comm: MPI.Comm,
    settings: Settings,
    progress: Progress,
) -> Results:
    is_gain = subjects[0].is_gain
    task_class, errors = _FarGains if is_gain else _FarEigenvalues, {}
    omega = float(np.median([abs(subject.omega) for subject in subjects]))
    try:
        if domains.parts:
            progress(
                f"domain error: moving {', '.join(domains.parts)} away; the regions keep their ends along the stream"
            )
            report_nearly_zero(subjects, progress)
            task = task_class(domains.family(domains.parts, omega), settings, progress, domains.parts)
            changes = task.run(subjects)
        else:
            progress("domain error: this flow has no open boundary and no sponge")
            changes = {subject.key: np.zeros(len(subject.values)) for subject in subjects}
            on_root(comm, lambda: [subject.store(_KIND, changes[subject.key], {"moved": []}) for subject in subjects])
        errors = {key: abs(change) for key, change in changes.items()}
        worst = max((own for own in subjects if own.key in errors), key=lambda own: errors[own.key][0], default=None)
        if worst and errors[worst.key][0] > _TRACED_FROM:
            shares = _shares(task_class, domains, worst, changes[worst.key][0], omega, settings)
            (progress.warn if errors[worst.key][0] > LARGE else progress)(_advice(worst, errors[worst.key][0], shares))
    except StoppedError:
        raise
    except RandresError as error:
        progress.warn(f"the domain's error cannot be estimated: {error}. Check it by a run in a larger domain")
    if results.folder is not None:
        on_root(comm, partial(write_gains_table if is_gain else write_eigenvalues_table, results.folder))
    return results._with_estimates(_KIND, errors)


def _shares(
    task_class: type["_FarTask"],
    domains: LargerDomains,
    worst: Subject,
    whole: complex,
    omega: float,
    settings: Settings,
) -> dict[str, float]:
    """The size of the change that each part adds, as one after another is moved."""
    leading, changes = worst._replace(values=worst.values[:1], path=None), [0.0]
    for count in range(1, len(domains.parts)):
        task = task_class(domains.family(domains.parts[:count], omega), settings, Progress(), [])
        changes.append(task.run([leading]).get(worst.key, [np.nan])[0])
    return dict(zip(domains.parts, abs(np.diff([*changes, whole])), strict=True))


def _advice(worst: Subject, error: float, shares: dict[str, float]) -> str:
    what = f"gain at {worst.key}" if worst.is_gain else f"eigenvalue at omega = {worst.omega:.6g}"
    ranked = sorted(shares, key=lambda part: -np.nan_to_num(shares[part]))
    listed = ", ".join(f"{part} {100 * shares[part]:.2g} %" for part in ranked)
    cure = "Make the sponge longer and weaker" if ranked[0] == SPONGE else f"Move {ranked[0]} further out"
    parts = f" ({listed}{', which partly cancel' * bool(shares[ranked[0]] > 1.1 * error)})" * (len(shares) > 1)
    return f"the domain changes the {what} by {100 * error:.2g} %{parts}. {cure}"


class _FarTask(Task[Subject]):
    """Computes finished results again in a larger domain."""

    is_quiet = True

    def __init__(self, family: ProblemFamily, settings: Settings, progress: Progress, moved: Sequence[str]) -> None:
        groups = settings.groups if settings.groups == "auto" else min(settings.groups, family.comm.size)
        plain: dict[str, Any] = {"power_iterations": None, "sketch": None, "subspace": None}
        super().__init__(family, replace(settings, method="randomized", groups=groups, **plain), progress)
        self._moved = list(moved)
        self._changes: dict[Hashable, np.ndarray] = {}

    @abstractmethod
    def changes(self, worker: Worker, subject: Subject) -> np.ndarray:
        """The relative change of each value, with its sign or phase."""

    def run(self, subjects: Sequence[Subject]) -> dict[Hashable, np.ndarray]:
        self.wavenumbers, self._count = {subject.wavenumbers for subject in subjects}, len(subjects)
        run_missing(self, subjects)
        for _, where, why in self.failures[:1]:
            self.progress.warn(
                f"the domain's error cannot be estimated at {len(self.failures)} of {len(subjects)} points. In the "
                f"larger domain, at {where}: {why}"
            )
        return {key: own for share in self.family.comm.allgather(self._changes) for key, own in share.items()}

    def compute(self, worker: Worker, items: Sequence[Subject]) -> Iterator[Finished | Failed]:
        for subject in items:
            try:
                self._changes[subject.key] = change = self.changes(worker, subject)
            except FactorsDoNotFitError:
                raise
            except SolveError as error:
                yield Failed(subject.key, str(subject.key), str(error))
            else:
                on_root(worker.comm, partial(subject.store, _KIND, abs(change), {"moved": self._moved}))
                yield Finished()


class _FarGains(_FarTask):
    def changes(self, worker: Worker, subject: Subject) -> np.ndarray:
        settings = replace(self.settings, tol=_GAIN_TOLERANCE, modes=len(subject.values))
        how = self._count, worker.memory, Reporter(), worker.stop_if_asked, None, worker.groups == 1
        analysis = worker.kept(subject.wavenumbers, lambda own: Analysis(own, subject.wavenumbers, settings, {}, *how))
        far = analysis.at(subject.omega, subject.discount).point.gain[: len(subject.values)]
        far = np.append(far, np.full(len(subject.values) - len(far), np.nan))
        return np.asarray(subject.values / np.where(far > 0, far, np.nan) - 1)


class _FarEigenvalues(_FarTask):
    def changes(self, worker: Worker, subject: Subject) -> np.ndarray:
        """A larger domain has more eigenvalues. Where two may be the counterpart of one, the further counts."""
        settings, changes = replace(self.settings, tol=_EIGENVALUE_TOLERANCE, modes=2), []
        problem = worker.problem_at(subject.wavenumbers)
        for value in subject.values:
            near = [(value.real, value.imag)]
            pairs = eigenpairs_near(problem, near, settings, worker.memory, Reporter(), worker.groups)[0]
            far = pairs.values.real + 1j * settings.time_sign * pairs.values.imag
            far = far[np.argsort(abs(far - value))]
            counterpart = far[abs(far - value) <= _RIVAL * abs(far[0] - value)][-1]
            changes.append((value - counterpart) / max(abs(counterpart), subject.least_size))
        return np.array(changes)
