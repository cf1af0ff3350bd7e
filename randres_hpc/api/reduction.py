"""Reduced models, as a Python function."""

from typing import Any

from randres_hpc.analysis.reduction.task import reduced_model, require_order
from randres_hpc.api.calling import CasePath, opened, warned_of
from randres_hpc.api.varying import with_vary
from randres_hpc.results.reduced import ReducedModel
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.documenting import with_keywords
from randres_hpc.system.problem import Problem


@with_vary
@with_keywords(Settings)
def reduce(problem: Problem | CasePath | Any, order: int, *, focus: bool = False, **settings: Any) -> ReducedModel:
    """A balanced state-space model from the actuators to the sensors, which keeps the unstable poles.

    problem: a Problem, whose `forcing_map` and `response_map` are B and C; L alone; or the path of a case file.
    order: the number of states, with the unstable ones.
    focus: spend the states on the band that `omega` gives, in place of all frequencies.
    settings: the keywords below; those of the SVD do not apply. `omega` may give the band in which the error is
        sought and drawn. `tol` is the error of the Hankel values, relative to the response; default 1e-6. A case file
        also takes `comm` and the overrides of `run_case`.
    """
    require_order(order)
    with opened(problem, settings, with_plant=True) as (family, checked, progress):
        model = reduced_model(family, order, focus, checked, progress)
    return warned_of(model)
