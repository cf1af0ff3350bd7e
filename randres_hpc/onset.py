"""The steps of `critical`, for the command line and for Python alike."""

import math
from typing import Any

from randres_hpc.analysis.onset.task import OnsetTask, Parameter
from randres_hpc.case.file import Case
from randres_hpc.case.loading import load_family
from randres_hpc.case.variation import SETTING_NAMES, case_at, is_whole_number, numeric_key
from randres_hpc.errors import InputError
from randres_hpc.flow.fingerprint import case_digest
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter
from randres_hpc.results.onset import Onset, save_picture
from randres_hpc.settings.analysis import Settings
from randres_hpc.sweep.task import Progress
from randres_hpc.system.family import ProblemFamily
from randres_hpc.wavenumbers import Wavenumbers


def interval(between: Any) -> tuple[float, float]:
    try:
        low, high = sorted(map(float, between))
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(between, str) or not (low < high and math.isfinite(high - low)):
        raise InputError(f"between takes two finite numbers that differ, not {between!r}")
    return low, high


def parameter_of(case: Case, name: str, between: Any, comm: MPI.Comm, least: bool) -> Parameter:
    """The case as a function of one of its numbers. Each steady flow is followed from that at the low end."""
    key, (low, high) = numeric_key(case, name), interval(between)
    wavenumbers: tuple[str, ...] = Wavenumbers._fields if case.flow else ()
    wavenumbers = wavenumbers[:1] if case.flow and case.flow.flow.axisymmetric else wavenumbers
    if key not in wavenumbers and (key in SETTING_NAMES or key.startswith("continuation.") or is_whole_number(key)):
        raise InputError(
            f"the operator does not change continuously with {name}: choose another parameter, or use eigs --vary"
        )
    if key.removeprefix("parameters.") in case.parametric.names_in_files(case.inputs):
        raise InputError(
            f"{name} is in a file's name, so the operator is known at only some values: use eigs --vary, or state how "
            "it changes with [[terms]]"
        )
    for end in (low, high):
        if (flow := case_at(case, key, end).flow) and key in flow.unused_keys:
            raise InputError(f"these equations have no use for {key}: choose another parameter")

    def family_at(value: float, group: MPI.Comm, report: Reporter) -> ProblemFamily:
        return load_family(case_at(case, key, value, start=low, ends_at_fold=True), group, report)

    if flow:
        high_end = {"flow": on_root(comm, lambda: case_digest(flow, ""))}
    else:
        high_end = family_at(high, comm, Reporter()).fingerprints
    return Parameter(
        key.removeprefix("parameters."), (low, high), family_at, comm, high_end, wavenumbers if least else ()
    )


def onset_of(parameter: Parameter, settings: Settings, progress: Progress) -> Onset:
    """Find the critical values, and draw them if there is a folder. Collective."""
    onset = OnsetTask(parameter, settings, progress).run()
    if (folder := onset.folder) and onset.rows:
        on_root(parameter.comm, lambda: save_picture(onset, folder / "plots"))
    return onset
