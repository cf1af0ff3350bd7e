"""What the Python functions share: from a problem or a case file to a family, and warnings."""

import inspect
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from randres_hpc.case.file import CASE_KEYS, Case, load_case
from randres_hpc.case.flow_services import require_flow
from randres_hpc.case.loading import load_family
from randres_hpc.errors import InputError, RandresError, RandresWarning
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.process import tuned_process
from randres_hpc.parallel.runtime.together import abort_if_alone, on_root, require_same, together
from randres_hpc.results.answers import Answers
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.schema import from_table, nearest
from randres_hpc.sweep.task import Progress
from randres_hpc.system.family import ProblemFamily
from randres_hpc.system.problem import Problem

CasePath = str | os.PathLike[str]
Kind = TypeVar("Kind", bound=Answers)


@dataclass(frozen=True)
class LoadedCase:
    """In place of a case file's path: the case at one value of `vary`."""

    path: str
    case: Case
    comm: MPI.Comm

    def __fspath__(self) -> str:
        return self.path


@contextmanager
def opened(
    problem: Any, options: dict[str, Any], with_plant: bool = False
) -> Iterator[tuple[ProblemFamily, Settings, Progress]]:
    """Around an analysis of a Problem, of L alone, or of a case file with `comm` and overrides in `options`."""
    if isinstance(problem, str | os.PathLike):
        case, comm = read_case(problem, options.pop("comm", None), options)
        require_flow(case.settings, case, for_gains=False)
        family, settings = case_family(case, comm, with_plant), case.settings
    else:
        family, settings = given_family(problem, options)
        require_flow(settings, for_gains=False)
    with tuned_process(family.comm, Warner()), abort_if_alone(family.comm):
        yield family, settings, Warner()


def warned_of(answers: Kind) -> Kind:
    """Warn of what is not met and of failed items. If every item failed, raise."""
    if answers.failures and not answers:
        raise RandresError(answers._failure_summary)
    warn([*answers.warnings, *([answers._failure_summary] if answers.failures else [])])
    return answers


class Warner(Progress):
    def warn(self, message: str) -> None:
        warn([message])


def given_family(problem: Any, options: dict[str, Any]) -> tuple[ProblemFamily, Settings]:
    if isinstance(problem, str | os.PathLike):
        raise InputError(f"'{problem}' is a path: pass the matrix itself, or a case file to run_case")
    family = ProblemFamily.of_problem(problem if isinstance(problem, Problem) else Problem(problem))
    with together(family.comm):
        if misplaced := [name for name in options if name in inspect.signature(Problem).parameters]:
            raise InputError(
                f"{misplaced[0]} belongs to the problem: pass Problem(L, {misplaced[0]}=...) in place of L"
            )
        settings = from_table(Settings, options)
    require_same(family.comm, vars(settings) | {"out_of_core": None})  # each node may have a disk of its own
    return family, settings


def read_case(
    path: CasePath, comm: Any, overrides: dict[str, Any], defaults: Mapping[str, float] = {}
) -> tuple[Case, MPI.Comm]:
    if isinstance(path, LoadedCase):
        for name in overrides:
            raise InputError(f"unknown key '{name}': {nearest(name, CASE_KEYS)}")
        return path.case, path.comm
    comm = MPI.COMM_WORLD if comm is None else comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    options = dict(_dotted(overrides))
    require_same(comm, {"the case file": os.fspath(path), **options})
    return on_root(comm, lambda: load_case(os.fspath(path), (), options, defaults)), comm


def case_family(case: Case, comm: MPI.Comm, with_plant: bool = False) -> ProblemFamily:
    with tuned_process(comm, Warner()), abort_if_alone(comm):
        return load_family(case, comm, Warner(), with_plant)


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield from _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, RandresWarning, stacklevel=4)
