"""The analyses as Python functions. Each is collective, and every rank gets the results."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from randres_hpc.adaptation import GAINS, answered, eigenvalues_near
from randres_hpc.analysis.eigen.task import spectrum_warnings
from randres_hpc.analysis.grid_error.task import eigenvalue_grid_warnings, grid_warnings
from randres_hpc.analysis.resolvent.diagnostics import failure_summary, gain_warnings
from randres_hpc.api.calling import CasePath, Warner, case_family, given_family, read_case, warn
from randres_hpc.api.varying import with_vary
from randres_hpc.case.flow_services import check_flow, require_flow, require_line
from randres_hpc.errors import InputError, RandresError
from randres_hpc.parallel.runtime.process import tuned_process
from randres_hpc.parallel.runtime.together import abort_if_alone, require_same
from randres_hpc.pipeline import eigenvalues_of, gains_of
from randres_hpc.reporter import Reporter
from randres_hpc.results.results import Results
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.documenting import with_keywords
from randres_hpc.settings.inputs import Inputs
from randres_hpc.system.family import ProblemFamily
from randres_hpc.system.problem import Problem

if TYPE_CHECKING:
    from randres_hpc.flow.checks.summary import FlowCheck


@with_keywords(Settings)
def resolvent_analysis(problem: Problem | Any, **settings: Any) -> Results:
    """The leading singular values and vectors of R = C ((β − iω) M − L)⁻¹ B, at each frequency.

    The frequencies are given as `omega`, `strouhal` or `phase_speed`.
    A missed tolerance, an unstable flow or a failed point gives a RandresWarning. If every point fails, a
    RandresError is raised.

    problem: a Problem, which holds the mass, the maps and the weights; or L alone.
    settings: the keywords below, which are the flags of `randres run`. With `output`, results go to that folder and
        a repeated call resumes. Without it, every rank holds all modes in memory.
    """
    family, checked = given_family(problem, settings)
    require_flow(checked)
    return _checked(_swept(family, checked))


@with_vary
@with_keywords(Settings, Inputs)
def run_case(path: CasePath, *, comm: Any = None, **overrides: Any) -> Results:
    """`resolvent_analysis` of a case file.

    path: the case file.
    comm: an mpi4py or PETSc communicator. Default: the world.
    overrides: values in place of the file's. They are the keywords below, or a table's: `flow={"reynolds": 500}`.
    """
    case, comm = read_case(path, comm, overrides)
    require_flow(case.settings, case)
    with tuned_process(comm, Warner()), abort_if_alone(comm):
        outcome = answered(case, GAINS, comm, Warner())
    return _checked(outcome.results, outcome.unmet)


@with_vary
@with_keywords(Settings)
def eigenvalues(
    problem: Problem | CasePath | Any, near: Any = None, *, spatial: bool = False, **settings: Any
) -> Results:
    """The `modes` eigenvalues λ = growth rate − iω of (L, M) that are nearest each shift.

    They are in the result's `spectrum`, with direct and adjoint modes.

    problem: a Problem, L alone, or the path of a case file.
    near: a shift as the pair (growth rate, ω), or a list of such pairs.
    spatial: for a case on a line, find the complex k_x at each real `omega` instead. A shift is then the pair
        (spatial growth rate, k_x); with none, the most amplified waves that travel downstream are found.
    settings: the keywords below. Those of the SVD do not apply, nor the frequencies unless `spatial`. A case file
        also takes `comm` and the overrides of `run_case`.
    """
    if isinstance(problem, str | os.PathLike):
        case, comm = read_case(problem, settings.pop("comm", None), settings)
        require_flow(case.settings, case, for_gains=False)
        if spatial:
            require_line(case)
    else:
        if spatial:
            require_line(None)
        family, checked = given_family(problem, settings)
        require_flow(checked, for_gains=False)
        case, comm = None, family.comm
    with tuned_process(comm, Warner()), abort_if_alone(comm):
        shifts = [] if spatial and near is None else _shifts(near)
        require_same(comm, {"near": shifts, "spatial": spatial})
        if case:
            _, results, _, unmet = answered(case, eigenvalues_near(shifts, spatial), comm, Warner())
        else:
            results, unmet = eigenvalues_of(family, shifts, checked, Warner()), ()
    warn([*spectrum_warnings(results.spectrum), *(unmet or eigenvalue_grid_warnings(results))])
    return results


@with_keywords(Inputs)
def load_problem(path: CasePath, *, kx: float = 0.0, kz: float = 0.0, comm: Any = None, **overrides: Any) -> Problem:
    """The Problem that a case file describes.

    path: the case file.
    kx: a parallel or periodic flow's streamwise wavenumber.
    kz: a flow's spanwise or azimuthal wavenumber.
    comm: an mpi4py or PETSc communicator. Default: the world.
    overrides: values in place of the file's. They are the keywords below, or a table's: `flow={"reynolds": 500}`.
    """
    case, comm = read_case(path, comm, overrides)
    family = case_family(case, comm, with_plant=bool(case.flow and case.flow.actuators))
    require_same(family.comm, {"kx": kx, "kz": kz})
    with tuned_process(family.comm, Warner()), abort_if_alone(family.comm):
        asked = Settings(kx=(kx,) if kx else None, kz=(kz,) if kz else None)
        return family.only_at(family.wavenumbers(asked)[0])


def check_case(path: CasePath, *, plot: CasePath | None = None, comm: Any = None, **overrides: Any) -> "FlowCheck":
    """The physical check of a case's flow, which is computed if need be. Every analysis makes it first.

    What it finds is in the result, and raises no RandresWarning. A flow that cannot be used raises an InputError.

    path: a case file with a [flow] table.
    plot: a .png, .pdf or .svg file in which to draw the flow, its boundaries and what was found.
    comm: an mpi4py or PETSc communicator. Default: the world.
    overrides: values in place of the file's, by table: `flow={"reynolds": 500}`.
    """
    case, comm = read_case(path, comm, overrides)
    with tuned_process(comm, Warner()), abort_if_alone(comm):
        return check_flow(case, None if plot is None else Path(plot), comm, Reporter())


def _swept(family: ProblemFamily, settings: Settings) -> Results:
    with tuned_process(family.comm, Warner()), abort_if_alone(family.comm):
        return gains_of(family, settings, Warner())


def _shifts(near: Any) -> list[tuple[float, float]]:
    try:
        pairs = np.atleast_2d(np.asarray(near, dtype=float))
    except (TypeError, ValueError):
        pairs = np.zeros((0, 0))
    if pairs.shape[1:] != (2,) or not pairs.size or not np.isfinite(pairs).all():
        raise InputError(f"near must be a pair (growth rate, omega) or a list of them, not {near!r}")
    return [(float(growth), float(omega)) for growth, omega in pairs]


def _checked(results: Results, unmet: tuple[str, ...] = ()) -> Results:
    if results.failures and not results:
        raise RandresError(failure_summary(results))
    failed = [failure_summary(results)] if results.failures else []
    warn([*gain_warnings(results), *(unmet or grid_warnings(results)), *failed])
    return results
