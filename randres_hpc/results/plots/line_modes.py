"""Which picture a parallel flow's modes get: their profiles over y, or their waves in a plane."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from randres_hpc.errors import InputError
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.wave import is_on_line, line_waves
from randres_hpc.results.plots import style
from randres_hpc.results.plots.planes import wave_planes
from randres_hpc.results.plots.profiles import mode_profiles
from randres_hpc.results.plots.scales import wall_note
from randres_hpc.results.plots.sheet import Shown, check_view
from randres_hpc.wavenumbers import Wavenumbers


def has_waves(results: Collection, shown: Shown, roles: Sequence[str] = ("forcing", "response")) -> bool:
    """Whether any of these modes lies along a parallel flow's line. If not, what only waves allow is refused."""
    if is_on_line(results):
        layouts = results.domain.layouts if results.domain else {}
        if not all(role in layouts and layouts[role].pieces for role in roles):
            return True
    if shown.wall is not None or (shown.plane is not None and results._volume is None):
        raise InputError(
            "only modes that lie along a parallel flow's line are drawn in a plane or in wall units, and those of a "
            "three-dimensional flow in a plane"
        )
    return False


def line_modes(
    results: Collection, states: dict[str, np.ndarray], pair: Wavenumbers, omega: float, title: list[str], shown: Shown
) -> Figure:
    """`omega` is that of exp(−iωt). Profiles take only the last two numbers of a view."""
    if not (waves := line_waves(results, states, pair)):
        raise InputError("neither mode has an entry for each unknown of the line: give B and C as masks")
    check_view(shown.view)
    heading = style.title(title, wall_note(shown.wall), style.PAGE_WIDTH)
    if shown.plane is not None:
        return wave_planes(waves, omega, heading, shown.plane, shown.variables, shown.view, shown.wall)
    heights = None if shown.view is None else shown.view[2:]
    if heights is not None and shown.wall is not None and heights[0] <= 0:
        heights = heights[1] / 1000, heights[1]  # the axis is logarithmic
    modes = {role: waves.get(role) or (results._grid(len(state), role), state) for role, state in states.items()}
    return mode_profiles(modes, omega, heading, shown.variables, heights, shown.wall)
