"""Pictures of a resolvent mode: forcing and response, their overlap, and their motion."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.animation import Animation, FuncAnimation
from matplotlib.figure import Figure

from randres_hpc.errors import InputError
from randres_hpc.results.model import low_rank
from randres_hpc.results.model.answers import StoredAnswer
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.point import Point, mode_index, time_sign
from randres_hpc.results.plots import style
from randres_hpc.results.plots.boundary import unrolled
from randres_hpc.results.plots.line_modes import has_waves, line_modes
from randres_hpc.results.plots.marks import add_legend
from randres_hpc.results.plots.panels import Redraw
from randres_hpc.results.plots.scales import WAVENUMBERS, Scaling, place, stated
from randres_hpc.results.plots.sheet import ISO, Column, Shown, chosen_variables, energy_note, sheet, titled
from randres_hpc.results.plots.sweep import UNRESOLVED, UNSTABLE, is_unconverged, is_unstable
from randres_hpc.results.storage.weights import Weight
from randres_hpc.wavenumbers import Wavenumbers

Names = Sequence[str] | None

_FRAMES = 24
_LEAST_SHOWN = 1e-12


@style.styled()
def resolvent_modes(results: Collection, point: Point, mode: int, shown: Shown) -> Figure:
    if has_waves(results, shown):
        index = mode_index(point, mode)
        states = {"forcing": point.forcing[index], "response": point.response[index]}
        title = _title_parts(results, point, mode, Scaling(wall=shown.wall))
        return line_modes(results, states, point.wavenumbers, -time_sign(point) * point.omega, title, shown)
    return _sheet(results, point, mode, shown, still=True)[0]


@style.styled()
def overlap_picture(results: Collection, point: Point, mode: int, shown: Shown) -> Figure:
    variables, title = shown.variables, mode_title(results, point, mode_index(point, mode) + 1)
    if results._volume is not None:
        from randres_hpc.results.plots.volume.modes import overlap_sheet

        return overlap_sheet(
            results, low_rank.overlapping(results, point, mode), _overlap_name(variables), title, shown
        )
    values = low_rank.overlap(results, point, mode)
    grid = results._grid(len(values))
    (names,) = chosen_variables([dict.fromkeys(grid.variables if grid else (), 1.0)], variables, len(values))
    if grid is not None:
        parts = np.array([grid.values(values, name) for name in names])
        values = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    name = _overlap_name(names if variables else None)
    return sheet([Column(grid, {name: values}, results.response_weight)], title, shown.view)[0]


def _overlap_name(names: Names) -> str:
    labels = map(style.variable_label, [names] if isinstance(names, str) else names or ())
    return "overlap of forcing and response" + (f" in {', '.join(labels)}" if names else "")


@style.styled()
def animation(results: Collection, point: Point, mode: int, shown: Shown) -> Animation:
    if point.omega == 0:
        raise InputError("a mode at omega = 0 is steady: choose another frequency to animate")
    if shown.plane == ISO:
        raise InputError("iso-surfaces are not animated: choose a plane, such as xy")
    figure, redraws = _sheet(results, point, mode, shown._replace(plane=shown.plane or "xy"), still=False)
    figure.set_dpi(150)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # the panels must not shift from frame to frame

    def show(frame: int) -> list:
        for redraw in redraws:
            redraw(np.exp(2j * np.pi * time_sign(point) * np.sign(point.omega) * frame / _FRAMES))
        return []

    return FuncAnimation(figure, show, frames=_FRAMES, interval=80)


def _sheet(results: Collection, point: Point, mode: int, shown: Shown, still: bool) -> tuple[Figure, list[Redraw]]:
    index = mode_index(point, mode)
    states = {role: point._stored(role)[index] for role in ("forcing", "response")}
    return states_sheet(results, states, point.kx, mode_title(results, point, mode), shown, still)


@style.styled()
def answer_fields(results: Collection, item: StoredAnswer, mode: int, notes: list[str], shown: Shown) -> Figure:
    if not 1 <= mode <= (most := max(item.counts.values(), default=0)):
        raise InputError(f"there is no mode {mode}: modes count from 1, and {item.analysis} has {most}")
    states = {role: item._stored(role)[mode - 1] for role, count in item.counts.items() if mode <= count}
    title = [
        stated(results, name, value, Scaling()) if name in (*WAVENUMBERS, "omega") else style.equation(name, value)
        for name, value in item.parameters.items()
        if value or name not in WAVENUMBERS
    ]
    omega = item.parameters.get("omega", np.nan) * (-1 if item.identity["convention"] == "plus" else 1)
    return states_picture(results, states, item.wavenumbers, omega, title + notes, shown)


def states_picture(
    results: Collection, states: dict[str, np.ndarray], pair: Wavenumbers, omega: float, title: list[str], shown: Shown
) -> Figure:
    """Any named states side by side. The "forcing" and the "response" lie where the case puts them.

    `omega` is that of exp(−iωt), or NaN if they have none.
    """
    if has_waves(results, shown, list(states)):
        return line_modes(results, states, pair, omega, title, shown)
    return states_sheet(results, states, pair.kx, style.title(title), shown)[0]


def states_sheet(
    results: Collection, states: dict[str, np.ndarray], kx: float, title: str, shown: Shown, still: bool = True
) -> tuple[Figure, list[Redraw]]:
    if results._volume is None:
        return sheet(_columns(results, states, kx, shown.variables, still), title, shown.view)
    from randres_hpc.results.plots.volume.modes import mode_sheet  # only a volume needs VTK

    return mode_sheet(results, states, kx, title, shown, still)


def _columns(results: Collection, states: dict[str, Any], kx: float, variables: Names, still: bool) -> list[Column]:
    states = {role: state.astype(complex) for role, state in states.items()}
    grids = [results._grid(len(state), role, kx) for role, state in states.items()]
    weights = {role: _weight(results, role, len(state)) for role, state in states.items()}
    shares = [
        {} if grid is None else low_rank.shares(grid, state, weights[role])
        for (role, state), grid in zip(states.items(), grids, strict=True)
    ]
    columns = []
    chosen = chosen_variables(shares, variables, most=2 if still else 1)
    for (role, state), grid, share, names in zip(states.items(), grids, shares, chosen, strict=True):
        fields = {role: state}
        weight = weights[role]
        if grid is not None:
            fields = {}
            for name in names:
                title, values = titled(grid, state, name, role, still)
                fields[title + energy_note(share, name, _is_counted(grid, weight, name))] = values
            if grid.pieces and grid.y is not None:
                grid, fields = unrolled(grid, fields)
        columns.append(Column(grid, fields, weight))
    return columns


def _weight(results: Collection, role: str, size: int) -> Weight:
    weight = results.forcing_weight if role == "forcing" else results.response_weight
    return weight if weight is not None and weight.shape[0] == size else None


def _is_counted(grid: ModeGrid, weight: Weight, name: str) -> bool:
    return weight is None or bool(np.nansum(abs(grid.values(weight if weight.ndim == 1 else weight.diagonal(), name))))


def mode_title(results: Collection, point: Point, mode: int) -> str:
    return style.title(_title_parts(results, point, mode, Scaling()))


def _title_parts(results: Collection, point: Point, mode: int, scaling: Scaling) -> list[str]:
    parts = [*place(results, point, scaling), style.equation(rf"$\sigma_{{{mode}}}$", point.gain[mode - 1])]
    if is_unconverged(point, mode - 1):
        parts.append(f"not converged (residual {style.number(point.residual[mode - 1], 2)})")
    return parts + [UNRESOLVED] * ("unresolved" in point.metadata) + [UNSTABLE] * is_unstable(point)


@style.styled()
def harmonic_energies(results: Collection, point: Point, mode: int) -> Figure:
    index = mode_index(point, mode)
    figure, panels = style.new_figure(1.15 * style.COLUMN_WIDTH, 2.8, 1, 1)
    axes = panels[0, 0]
    for role, marker, colour in zip(("forcing", "response"), "so", style.COLOURS[1:], strict=False):
        energy = point.harmonic_energy(role)[index]
        shown = np.where(energy > _LEAST_SHOWN, energy, np.nan)
        axes.semilogy(np.arange(len(energy)) - len(energy) // 2, shown, marker + "-", color=colour, label=role)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.set(xlabel="harmonic $m$", ylabel="share of the energy", title=mode_title(results, point, mode))
    add_legend(figure, [axes])
    return figure
