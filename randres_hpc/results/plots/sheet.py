"""Lay out a figure of modes: a column of panels for each mode, and a row for each variable shown."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from randres_hpc.errors import InputError
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.line import WallUnits
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.plots import colours, framing, style
from randres_hpc.results.plots.boundary import draw_bars
from randres_hpc.results.plots.marks import add_legend
from randres_hpc.results.plots.panels import Redraw, draw_line, draw_plane, stretch
from randres_hpc.results.storage.weights import Weight

_NEGLIGIBLE = 5e-3  # share of the energy: on a scale of its own, rounding noise would pass for a mode
ISO = "iso"  # in place of a plane: iso-surfaces


class Shown(NamedTuple):
    """What the user chose to see of a mode."""

    variables: Sequence[str] | None = None
    view: Sequence[float] | None = None
    plane: str | None = None
    wall: WallUnits | None = None
    level: float | None = None
    camera: Sequence[float] | None = None


def shown_of(results: Collection, variables: Any, view: Any, plane: str | None, level: Any, camera: Any) -> Shown:
    if results._volume is None and (level is not None or camera is not None):
        raise InputError("a level and a camera are for the iso-surfaces of a three-dimensional flow: leave them out")
    return Shown(variables, view, plane, None, level, camera)


@dataclass(frozen=True, eq=False)
class Column:
    """What is shown of one mode: its fields by the titles of their panels."""

    grid: ModeGrid | None
    fields: dict[str, np.ndarray]
    weight: Weight = None
    least_limits: dict[str, float] = field(default_factory=dict)  # of their colour scales

    @property
    def in_plane(self) -> bool:
        return self.grid is not None and self.grid.y is not None


def chosen_variables(shares: Sequence[dict[str, float]], wanted: Sequence[str] | None, most: int) -> list[list[str]]:
    """For each mode the variables asked for, or else the most energetic."""
    known = list(dict.fromkeys(name for mode in shares for name in mode))
    wanted = [wanted] if isinstance(wanted, str) else wanted
    if wanted:
        wanted = known if list(wanted) == ["all"] else wanted
        if unknown := [name for name in wanted if name not in known]:
            cure = f"choose from {', '.join(known)}, or all" if known else "a bare operator needs --coordinates"
            raise InputError(f"there is no variable '{unknown[0]}': {cure}")
        return [[name for name in wanted if name in mode] or list(mode)[:1] for mode in shares]
    chosen = []
    for mode in shares:
        ranked = sorted(mode, key=lambda name: -mode[name])
        leading = ranked[:1] + [name for name in ranked[1:most] if mode[name] >= _NEGLIGIBLE]
        chosen.append([name for name in mode if name in leading])
    return chosen


def titled(grid: ModeGrid, state: np.ndarray, variable: str, role: str, still: bool = True) -> tuple[str, np.ndarray]:
    """A panel's title and field. A steady spanwise velocity, for one, has no real part for a still picture to show."""
    values = grid.values(state, variable)
    label = style.variable_label(variable)
    if still and grid.y is not None and not grid.pieces and is_imaginary(values):
        return f"{role}, Im {label}", -1j * values
    return f"{role}, {label}", values


def is_imaginary(values: np.ndarray) -> bool:
    return bool(np.nansum(values.real**2) < 0.1 * np.nansum(values.imag**2))


def energy_note(shares: dict[str, float], name: str, is_counted: bool) -> str:
    """A variable's share of the energy, for its title."""
    if len(shares) == 1:
        return ""
    if not is_counted:
        return " (not in the norm)"
    percent = f"{100 * shares[name]:.0f}" if shares[name] >= 0.01 else "< 1"
    return f" ({percent} % of the energy)"


def check_view(view: Sequence[float] | None) -> None:
    if view is not None and not (
        len(view) == 4 and np.isfinite(view).all() and view[0] < view[1] and view[2] < view[3]
    ):
        raise InputError(f"the view is {list(view)}: give X0 X1 Y0 Y1 with X0 < X1 and Y0 < Y1")


def sheet(columns: Sequence[Column], title: str, view: Sequence[float] | None) -> tuple[Figure, list[Redraw]]:
    check_view(view)
    planes = [column for column in columns if column.in_plane]
    areas = {column: framing.areas(column.grid, column.weight) for column in planes if column.grid}
    views = dict(zip(planes, _views(planes, areas, view), strict=True))
    shapes = [stretch(box) * np.ptp(box[1]) / np.ptp(box[0]) for box in views.values()]
    width = style.PAGE_WIDTH if len(columns) > 1 else 1.15 * style.COLUMN_WIDTH
    height = max(shapes + [0.5] * (len(planes) < len(columns))) * (width / len(columns) - 1.15)
    rows = max(len(column.fields) for column in columns)
    room = 0.66 + 0.3 * (len(planes) < len(columns))
    figure, axes = style.new_figure(width, rows * (height + 0.32) + room, rows, len(columns))
    redraws = []
    for column, panels in zip(columns, axes.T, strict=True):
        for panel, (name, values) in zip(panels, column.fields.items(), strict=False):
            if column.grid is None:
                redraws.append(draw_line(panel, np.arange(len(values)), values, "index of the unknown", view))
            elif column.in_plane:
                limit = framing.colour_limit(abs(values), areas[column], column.least_limits.get(name, 0))
                scale = colours.signed(limit) if np.iscomplexobj(values) else colours.magnitude(limit)
                redraws.append(draw_plane(panel, column.grid, values, views[column], scale))
            elif column.grid.pieces:
                redraws.append(draw_bars(panel, column.grid, values))
            else:
                label = column.grid.labels[0]
                span = None if planes and label != "x" else view  # a boundary may run along y, or be a curve
                redraws.append(draw_line(panel, column.grid.x, values, style.variable_label(label), span))
            panel.set_title(name, pad=4)
        for panel, below in pairwise(panels[: len(column.fields)]):
            if panel.get_xlim() != below.get_xlim():  # two pieces of a boundary
                continue
            panel.set_xlabel("")
            panel.tick_params(labelbottom=False)
        for panel in panels[len(column.fields) :]:
            panel.remove()
    figure.suptitle(title)
    add_legend(figure, figure.axes)
    return figure, redraws


def _views(planes: list[Column], areas: dict[Column, np.ndarray], view: Any) -> list[np.ndarray]:
    if view is not None or not planes:
        return [np.reshape(view, (2, 2)) for _ in planes]
    return framing.frames(
        [(each.grid, framing.visible_energy(each.fields.values(), areas[each])) for each in planes if each.grid]
    )
