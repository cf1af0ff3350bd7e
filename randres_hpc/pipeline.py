"""From a source to its gains and their checks, for the command line and for Python alike."""

from functools import partial

from randres_hpc.case.companion import load_companion
from randres_hpc.results.store import Results
from randres_hpc.settings.analysis import Settings
from randres_hpc.sweep.grid_error import add_grid_errors
from randres_hpc.sweep.progress import Progress
from randres_hpc.sweep.run import run_sweep
from randres_hpc.system.source import Source


def gains_of(source: Source, settings: Settings, progress: Progress) -> Results:
    """Collective. With `grid_error`, the source must be a flow's."""
    results = run_sweep(source, settings, progress)
    if settings.grid_error:
        return add_grid_errors(results, source, partial(load_companion, source), settings, progress)
    return results
