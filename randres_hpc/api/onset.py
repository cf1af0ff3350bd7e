"""`critical`: the onset of instability."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from randres_hpc.analysis.onset.task import Parameter
from randres_hpc.api.calling import CasePath, Warner, given_family, read_case, warn
from randres_hpc.api.varying import with_vary
from randres_hpc.errors import InputError, RandresError
from randres_hpc.flow.route import REYNOLDS
from randres_hpc.onset import interval, onset_of, parameter_of
from randres_hpc.parallel.runtime.process import tuned_process
from randres_hpc.parallel.runtime.together import abort_if_alone, require_same
from randres_hpc.results.onset import Onset
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.documenting import with_keywords


@with_vary
@with_keywords(Settings)
def critical(
    problem: CasePath | Callable[[float], Any],
    parameter: str | None = None,
    between: Sequence[float] | None = None,
    *,
    least: bool = True,
    **settings: Any,
) -> Onset:
    """The value of a parameter at which the leading growth rate is zero, for each pair of wavenumbers.

    An interval with no crossing gives NaN and a RandresWarning.

    problem: the path of a case file, or a function that returns a Problem, or L alone, for a value of the parameter.
    parameter: a numeric key of the case, or a name in its [parameters]. Default: "flow.reynolds".
    between: the interval (low, high) to search.
    least: whether to look between the wavenumbers for the first instability.
    settings: the keywords below. `tol` is the relative error of the value, by default 1e-6. `omega` tells the search
        of frequencies far from the flow's own. A case file also takes `comm` and the overrides of `run_case`.
    """
    ends = interval(between)
    if isinstance(problem, str | os.PathLike):
        name = parameter or REYNOLDS
        case, comm = read_case(problem, settings.pop("comm", None), settings, {name: ends[1]})
        varied, checked = parameter_of(case, name, ends, comm, least), case.settings
    elif callable(problem):
        first, checked = given_family(problem(ends[0]), settings)

        def family_at(value: float, *_: object) -> Any:
            return first if value == ends[0] else given_family(problem(value), {})[0]

        varied = Parameter(parameter or "parameter", ends, family_at, first.comm, family_at(ends[1]).fingerprints)
        checked = replace(checked, groups=1)
    else:
        raise InputError("critical needs a case file, or a function that returns the problem at a value")
    require_same(varied.comm, {"parameter": parameter, "between": ends, "least": least})
    with tuned_process(varied.comm, Warner()), abort_if_alone(varied.comm):
        onset = onset_of(varied, checked, Warner())
    if onset.failures and not onset.rows:
        raise RandresError(f"no result at {onset.failures[0]}")
    warn([*onset.notes, *onset.warnings, *(f"no result at {failure}" for failure in onset.failures)])
    return onset
