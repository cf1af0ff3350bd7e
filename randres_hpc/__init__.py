"""Randomized resolvent analysis of fluid flows, in parallel.

The names in `__all__` are the public interface. They load on first use, so that reading results starts no MPI.
"""

import importlib
from typing import TYPE_CHECKING, Any

from randres_hpc.errors import InputError, RandresError, RandresWarning
from randres_hpc.version import __version__ as __version__

if TYPE_CHECKING:
    from randres_hpc.api import check_case, eigenvalues, load_problem, resolvent_analysis, run_case
    from randres_hpc.api.onset import critical
    from randres_hpc.api.reduction import reduce
    from randres_hpc.api.response import respond
    from randres_hpc.api.transient import growth
    from randres_hpc.flow.alignment.comparing import compare_modes
    from randres_hpc.flow.checks.summary import FlowCheck
    from randres_hpc.results.alignment import Alignment
    from randres_hpc.results.growth import Growth
    from randres_hpc.results.model.error_sources import ErrorSources
    from randres_hpc.results.model.point import Point
    from randres_hpc.results.model.sensitivity import Sensitivity
    from randres_hpc.results.model.spectrum import Spectrum
    from randres_hpc.results.onset import Onset
    from randres_hpc.results.reduced import ReducedModel
    from randres_hpc.results.results import Results, read_results
    from randres_hpc.results.transfer import Transfers
    from randres_hpc.system.periodic import Periodic
    from randres_hpc.system.problem import Problem

__all__ = [
    "Alignment",
    "ErrorSources",
    "FlowCheck",
    "Growth",
    "InputError",
    "Onset",
    "Periodic",
    "Point",
    "Problem",
    "RandresError",
    "RandresWarning",
    "ReducedModel",
    "Results",
    "Sensitivity",
    "Spectrum",
    "Transfers",
    "check_case",
    "compare_modes",
    "critical",
    "eigenvalues",
    "growth",
    "load_problem",
    "read_results",
    "reduce",
    "resolvent_analysis",
    "respond",
    "run_case",
]

# The module of each name that is not in `api`. Those that only read results start no MPI.
_MODULES = {
    "Alignment": "results.alignment",
    "FlowCheck": "flow.checks.summary",
    "Onset": "results.onset",
    "Growth": "results.growth",
    "Periodic": "system.periodic",
    "Point": "results.results",
    "Problem": "system.problem",
    "ReducedModel": "results.reduced",
    "Results": "results.results",
    "Sensitivity": "results.results",
    "ErrorSources": "results.results",
    "Spectrum": "results.results",
    "compare_modes": "flow.alignment.comparing",
    "critical": "api.onset",
    "Transfers": "results.transfer",
    "growth": "api.transient",
    "read_results": "results.results",
    "reduce": "api.reduction",
    "respond": "api.response",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if not (module := _MODULES.get(name, "api")).startswith(("results.", "flow.alignment.")):
        importlib.import_module("randres_hpc.parallel.runtime.libraries")  # before h5py, which may start MPI itself
    return getattr(importlib.import_module(f"randres_hpc.{module}"), name)
