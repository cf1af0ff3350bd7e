"""`respond` as a Python function."""

import os
from collections.abc import Mapping
from typing import Any

from randres_hpc.analysis.response.task import transfer_functions
from randres_hpc.api.calling import CasePath, Warner, given_family, read_case, warned_of
from randres_hpc.api.varying import with_vary
from randres_hpc.case.flow_services import require_flow
from randres_hpc.case.forcing import check_forcing, load_forcing
from randres_hpc.case.loading import load_family
from randres_hpc.parallel.runtime.process import tuned_process
from randres_hpc.parallel.runtime.together import abort_if_alone, require_same
from randres_hpc.results.transfer import Transfers
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.documenting import with_keywords
from randres_hpc.system.problem import Problem


@with_vary
@with_keywords(Settings)
def respond(problem: Problem | CasePath | Any, *, forcing: Any = None, **settings: Any) -> Transfers:
    """The transfer functions C ((β − iω) M − L)⁻¹ B from actuators to sensors, and the response fields.

    A flow has its [[actuators]] and [[sensors]]. A Problem has the columns of `forcing_map` and the rows of
    `response_map`. No weight enters a transfer function.

    problem: a Problem, L alone, or the path of a case file.
    forcing: in place of the actuators, a field f or several as rows: an array, its file, or for a flow's case the
        formulas by variable, as {"v": "exp(-x^2)"}, or a file of variables with their own x, y and z.
    settings: the keywords below, but not those of the SVD. `tol` is the relative error of a value, by default 1e-6.
        A case file also takes `comm` and the overrides of `run_case`.
    """
    case, family = None, None
    if isinstance(problem, str | os.PathLike):
        case, comm = read_case(problem, settings.pop("comm", None), settings)
        checked = case.settings
    else:
        family, checked = given_family(problem, settings)
        comm = family.comm
    require_same(comm, {"forcing": forcing if isinstance(forcing, str | os.PathLike | Mapping) else forcing is None})
    require_flow(checked, case, for_gains=False)
    checked.require_frequencies()
    check_forcing(forcing, case, Warner())
    with tuned_process(comm, Warner()), abort_if_alone(comm):
        if case:
            family = load_family(case, comm, Warner(), with_plant=True, needs_actuators=forcing is None)
        assert family is not None
        fields = load_forcing(forcing, case, family, checked, Warner())
        transfers = transfer_functions(family, checked, Warner(), fields)
    return warned_of(transfers)
