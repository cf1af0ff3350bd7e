"""Transient growth from Python."""

from typing import Any

from randres_hpc.analysis.growth.task import growth_of, parse_times
from randres_hpc.api.calling import CasePath, opened, warned_of
from randres_hpc.api.varying import with_vary
from randres_hpc.parallel.runtime.together import require_same
from randres_hpc.results.growth import Growth
from randres_hpc.system.problem import Problem


@with_vary
def growth(problem: Problem | CasePath | Any, time: Any = None, *, peak: bool = False, **settings: Any) -> Growth:
    """The optimal transient growth G(t) = max ‖q(t)‖² / ‖q(0)‖², with the optimal initial and final states.

    A missed tolerance or a failed time gives a RandresWarning. If every time fails, a RandresError is raised.

    problem: a Problem, L alone, or the path of a case file.
    time: one time or several.
    peak: add times until that of the largest G is known to the tolerance.
    settings: the flags of `randres growth`, such as `modes`, `tol`, `kx`, `kz` and `output`. A case file also takes
        `comm` and the overrides of `run_case`.
    """
    times = parse_times(time, peak)
    with opened(problem, settings) as (family, checked, progress):
        require_same(family.comm, {"time": times, "peak": peak})
        results = growth_of(family, times, bool(peak), checked, progress)
    return warned_of(results)
