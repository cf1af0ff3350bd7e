"""What `grid_error` needs of a case: a flow, and the way to a coarser copy of it."""

from randres_hpc.case.file import Case
from randres_hpc.errors import InputError
from randres_hpc.settings.analysis import Settings
from randres_hpc.system.source import Companion, Source


def require_grid(settings: Settings, case: Case | None = None) -> None:
    """Refuse `grid_error` for all but a case's flow, before anything is read or computed."""
    if settings.grid_error and (case is None or case.flow is None):
        raise InputError(
            "--grid-error needs a case with a [flow] table, whose grid randres can coarsen. A given operator comes "
            "without its discretization: make it on a second grid, run both, and use `randres compare`"
        )


def load_companion(source: Source) -> Companion:
    """Of a flow's source. Raises a RandresError that says why, if there can be none. Collective."""
    from randres_hpc.flow.companion import companion_of
    from randres_hpc.flow.problems import FlowProblems

    problems = getattr(source.on, "__self__", None)
    assert isinstance(problems, FlowProblems)
    return companion_of(problems.flow, source.comm)
