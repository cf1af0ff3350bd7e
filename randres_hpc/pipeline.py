"""The tasks of each analysis in their order, for the command line and for Python alike."""

from collections.abc import Sequence
from functools import partial

from randres_hpc.analysis.domain_error import with_domain_checked
from randres_hpc.analysis.eigen.task import EigenvalueTask
from randres_hpc.analysis.grid_error.task import Locator, with_grid_errors
from randres_hpc.analysis.resolvent.task import GainsTask
from randres_hpc.analysis.same_system import require_same_system
from randres_hpc.analysis.sensitivity import GainSensitivityTask, add_eigenvalue_sensitivities
from randres_hpc.analysis.subjects import unchecked_eigenvalues, unchecked_gains
from randres_hpc.case.flow_services import (
    larger_domains,
    load_gradients,
    load_parallel_flow,
    load_richer_space,
    load_second_grid,
)
from randres_hpc.results.results import Results
from randres_hpc.settings.analysis import Settings
from randres_hpc.sweep.task import Progress
from randres_hpc.system.family import ProblemFamily


def gains_of(family: ProblemFamily, settings: Settings, progress: Progress, locator: Locator | None = None) -> Results:
    """Sweep the gains. With `grid_error` or `sensitivity`, the family must be a flow's. Collective."""
    task = GainsTask(family, settings, progress)
    require_same_system(family, settings, progress)
    results = task.run()
    if settings.grid_error:
        task.states.share(family.comm)
        of_gains = task.states, partial(load_second_grid, family)
        results = with_grid_errors(
            results, family, partial(load_richer_space, family), settings, progress, of_gains, locator
        )
    results = with_domain_checked(results, family, unchecked_gains, larger_domains(family), settings, progress)
    if settings.sensitivity:
        GainSensitivityTask(family, settings, progress).run(results, partial(load_gradients, family))
    return results


def eigenvalues_of(
    family: ProblemFamily,
    near: Sequence[tuple[float, float]],
    settings: Settings,
    progress: Progress,
    locator: Locator | None = None,
) -> Results:
    """Find the eigenvalues near each (growth rate, ω). The family is as for `gains_of`. Collective."""
    task = EigenvalueTask(family, near, settings, progress)
    require_same_system(family, settings, progress)
    results = task.run()
    if settings.grid_error:
        results = with_grid_errors(
            results, family, partial(load_richer_space, family), settings, progress, None, locator
        )
    results = with_domain_checked(results, family, unchecked_eigenvalues, larger_domains(family), settings, progress)
    if settings.sensitivity:
        add_eigenvalue_sensitivities(results, family, partial(load_gradients, family), settings, progress)
    return results


def waves_of(
    family: ProblemFamily, near: Sequence[tuple[float, float]], settings: Settings, progress: Progress
) -> Results:
    """Find a line's complex k_x near each (spatial growth rate, k_x), or with none its leading waves. Collective."""
    from randres_hpc.analysis.eigen.spatial import SpatialTask

    task = SpatialTask(family, load_parallel_flow(family), near, settings, progress)
    require_same_system(family, task.settings, progress)
    return task.run()
