"""The optimal energy gain G over time, and its largest value over the wavenumbers."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicHermiteSpline

from randres_hpc.results.model.collection import Collection
from randres_hpc.results.plots import style
from randres_hpc.results.plots.maps import Cells
from randres_hpc.results.plots.marks import add_legend, mark
from randres_hpc.results.plots.scales import WAVENUMBERS, Scaling, stated

Table = dict[str, np.ndarray]
_LEAST_SHOWN = 1e-8  # of the least leading G: later modes may be far smaller
_SLOPES_AGREE = 1.0  # in ln G, over one interval: beyond it, a cubic would invent a hump


@style.styled()
def growth_curves(results: Collection, table: Table, is_doubtful: np.ndarray) -> Figure:
    pairs = sorted(set(zip(table["kx"].tolist(), table["kz"].tolist(), strict=True)))
    leading = [np.flatnonzero((table["kx"] == kx) & (table["kz"] == kz) & (table["mode"] == 1)) for kx, kz in pairs]
    peaks = np.array([rows[table["energy_gain"][rows].argmax()] for rows in leading])
    is_many = len(pairs) > len(style.COLOURS)
    figure, (panels,) = style.new_figure(
        style.PAGE_WIDTH if is_many else 1.15 * style.COLUMN_WIDTH, 3.1, 1, 1 + is_many
    )
    names = [name for name in WAVENUMBERS if table[name].any()]

    def place(row: int) -> list[str]:
        return [stated(results, name, table[name][row], Scaling()) for name in names]

    if is_many or len(pairs) == 1:
        best = int(table["energy_gain"][peaks].argmax())
        own = (table["kx"] == pairs[best][0]) & (table["kz"] == pairs[best][1])
        modes = np.unique(table["mode"])[: len(style.COLOURS)]
        curves = {f"$G_{{{mode}}}$": np.flatnonzero(own & (table["mode"] == mode)) for mode in modes}
        panels[0].set_title(style.title(place(peaks[best])))
    else:
        curves = {", ".join(place(rows[0])): rows for rows in leading}
    for (label, rows), colour, marker in zip(curves.items(), style.COLOURS, style.MARKERS, strict=False):
        _draw(panels[0], table, rows[table["energy_gain"][rows] > 0], label, colour, marker)
    drawn = np.concatenate(list(curves.values()))
    doubtful = drawn[is_doubtful[drawn]]
    mark(panels[0], "not converged", table["time"][doubtful], table["energy_gain"][doubtful])
    panels[0].set(xlabel="time $t$", ylabel="energy gain $G$")
    _scale(panels[0], table["energy_gain"][drawn], table["energy_gain"][np.concatenate(leading)])
    if is_many:
        _draw_peaks(panels[1], results, {name: column[peaks] for name, column in table.items()})
    add_legend(figure, panels)
    return figure


def _draw(axes: Any, table: Table, rows: np.ndarray, label: str, colour: str, marker: str) -> None:
    """The line between two times follows their slopes."""
    time, gain = table["time"][rows], table["energy_gain"][rows]
    axes.plot(time, gain, marker, color=colour, markersize=3, label=label, zorder=3)
    if len(time) < 2:
        return
    steps, rates = np.diff(time), table["slope"][rows] / gain
    chords = np.diff(np.log(gain)) / steps
    rates[0] = 2 * chords[0] - rates[1] if np.isnan(rates[0]) else rates[0]
    between = np.linspace(time[:-1], time[1:], 20)
    smooth = CubicHermiteSpline(time, np.log(gain), rates)(between)
    is_smooth = abs(rates[:-1] + rates[1:] - 2 * chords) * steps < 4 * _SLOPES_AGREE
    values = np.where(is_smooth, smooth, np.interp(between, time, np.log(gain)))
    axes.plot(between.T.ravel(), np.exp(values.T.ravel()), color=colour)


def _scale(axes: Any, gains: np.ndarray, leading: np.ndarray) -> None:
    if not leading.any():
        return
    shown = gains[gains > _LEAST_SHOWN * leading[leading > 0].min()]
    axes.set_yscale("log")
    axes.set_ylim(shown.min() / 1.5, shown.max() * 1.5)
    style.label_log_scale(axes.yaxis, shown)


def _draw_peaks(axes: Any, results: Collection, peaks: Table) -> None:
    varying, label = [name for name in WAVENUMBERS if np.ptp(peaks[name])], "largest $G$ found"
    if len(varying) == 2:
        Cells(results, {name: peaks[name] for name in varying}, varying, Scaling()).draw(
            axes, peaks["energy_gain"], label
        )
        return
    axes.plot(peaks[varying[0]], peaks["energy_gain"], "o-", color=style.COLOURS[0], markersize=3)
    axes.set(xlabel=style.symbol(results, varying[0]), ylabel=label)
