"""Any analysis at several values of one key of its case, for the command line and for Python alike."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

from randres_hpc.case.file import Case, with_value
from randres_hpc.case.variation import SETTING_NAMES, case_at, numeric_key
from randres_hpc.errors import InputError, RandresError, StoppedError
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter, shown_path
from randres_hpc.results.model.varied import VariedFolder

Outcome = TypeVar("Outcome")


class Varied(NamedTuple, Generic[Outcome]):
    outcomes: dict[float, Outcome]
    failure: str | None  # what to tell of the values that have none


def vary(
    case: Case, name: str, values: Sequence[float], analyse: Callable[[Case], Outcome], comm: MPI.Comm, report: Reporter
) -> Varied[Outcome]:
    """Analyse the case at each value in turn. If every value fails, the first error is raised. Collective."""
    key = numeric_key(case, name)
    for value in values:  # so that a bad value is refused before any work
        case_at(case, key, value)
    folder = case.settings.output and VariedFolder(case.settings.output, key, name)
    if folder:
        on_root(comm, lambda: folder.claim(_digest(case, key)))
    outcomes: dict[float, Outcome] = {}
    errors: dict[float, RandresError] = {}
    for number, value in enumerate(values, 1):
        report(f"{name} = {value:.8g}: value {number} of {len(values)}")
        here = case_at(case, key, value, start=next(iter(outcomes), None))
        try:
            outcomes[value] = analyse(
                replace(here, settings=replace(here.settings, output=folder and folder.at(value)))
            )
        except StoppedError:
            raise
        except RandresError as error:
            if isinstance(error, InputError) and not outcomes and str(error) in map(str, errors.values()):
                raise  # it does not depend on the value
            errors[value] = error.with_traceback(None)  # which would keep the flow's arrays
            report(f"no result at {name} = {value:.8g}")
        finally:
            if folder and comm.rank == 0:  # not collective, since this rank may be alone
                folder.write_tables()
    if not outcomes:
        raise errors[values[0]]
    if folder:
        from randres_hpc.results.plots.varied import save_pictures

        for path in on_root(comm, lambda: [*folder.write_tables(), *save_pictures(folder)]):
            report(f"wrote {shown_path(path)}")
    failed = ", ".join(f"{value:.8g}" for value in errors)
    return Varied(outcomes, f"no result at {name} = {failed}: {next(iter(errors.values()))}" if errors else None)


def _digest(case: Case, key: str) -> str:
    """Of the system apart from the key. Each value's own folder guards its settings and its files' contents."""
    table = {name: part for name, part in with_value(case.table, key, 0).items() if name not in SETTING_NAMES}
    return hashlib.sha256(json.dumps(table, sort_keys=True, default=str).encode()).hexdigest()
