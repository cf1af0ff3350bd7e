"""How a user's modes align with the response modes."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from randres_hpc.results.plots import style
from randres_hpc.results.plots.marks import add_legend

_MOST_CURVES, _MOST_MODES = 3, 8


@style.styled()
def alignment_picture(table: np.ndarray) -> Figure:
    first = np.sort(table[table["mode"] == 1], order="omega")
    is_sweep = bool(np.ptp(first["omega"]))
    figure, (panels,) = style.new_figure(style.PAGE_WIDTH if is_sweep else style.COLUMN_WIDTH, 3.1, 1, 1 + is_sweep)
    if is_sweep:
        _draw_curves(panels[0], first)
    best = first[first["alignment"].argmax()]
    own = table[(table["given_omega"] == best["given_omega"]) & (table["omega"] == best["omega"])]
    _draw_pairs(panels[-1], own[np.maximum(own["mode"], own["response_mode"]) <= _MOST_MODES])
    add_legend(figure, panels)
    return figure


def _draw_curves(axes: Any, first: np.ndarray) -> None:
    count = first["response_mode"].max()
    for number, colour, marker in zip(
        range(1, min(count, _MOST_CURVES) + 1), style.COLOURS, style.MARKERS, strict=False
    ):
        own = first[first["response_mode"] == number]
        axes.plot(own["omega"], own["alignment"], marker + "-", color=colour, markersize=3, label=f"response {number}")
    if count > 1:
        own = first[first["response_mode"] == count]
        axes.plot(own["omega"], np.sqrt(own["captured"]), "--", color="0.5", label=f"the span of all {count}")
    axes.set(xlabel=r"$\omega$", ylabel="alignment of your first mode", ylim=(0, 1.03))


def _draw_pairs(axes: Any, rows: np.ndarray) -> None:
    values = np.zeros((rows["mode"].max(), rows["response_mode"].max()))
    values[rows["mode"] - 1, rows["response_mode"] - 1] = rows["alignment"]
    edges = 0.5, values.shape[1] + 0.5, len(values) + 0.5, 0.5
    axes.imshow(values, cmap="Blues", vmin=0, vmax=1, extent=edges, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        axes.text(column + 1, row + 1, f"{value:.2f}", ha="center", va="center", color="w" if value > 0.6 else "k")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(ticker.MultipleLocator(1))
    title = "alignment at " + style.equation(r"$\omega$", rows["omega"][0])
    axes.set(xlabel="response mode", ylabel="your mode", title=title)
