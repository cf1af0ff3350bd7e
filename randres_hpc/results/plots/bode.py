"""The Bode plot of one actuator: the magnitude and the phase at each sensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from randres_hpc.results.model.answers import StoredAnswer
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.plots import style
from randres_hpc.results.plots.marks import add_legend

_PARAMETERS = ("omega", "kx", "kz")
_MOST_MARKED = 60


@style.styled()
def bode_plot(
    results: Collection,
    items: Sequence[StoredAnswer],
    actuator: str,
    curves: dict[str, np.ndarray],
    gains: np.ndarray | None,
) -> Figure:
    """`curves` are H at the items, by sensor. The `gains` of a given forcing get a panel of their own.

    It runs along the parameter with the most values, and takes the others where the response is largest.
    """
    places = {name: np.array([item.parameters[name] for item in items]) for name in _PARAMETERS}
    along = max(places, key=lambda name: len(np.unique(places[name])))
    peak = int(np.argmax(abs(next(iter(curves.values()))) if gains is None else gains))
    others = [name for name in places if name != along and places[name].any()]
    is_shown = np.all([places[name] == places[name][peak] for name in places if name != along], axis=0)
    if is_shown.sum() == 1 and along == "omega" and "kx" in others:  # phase speeds: ω changes with k_x
        others.remove("kx")
        is_shown = places["kz"] == places["kz"][peak]
    shown = np.flatnonzero(is_shown)[np.argsort(places[along][is_shown])]
    x, count = places[along][shown], 2 * bool(curves) + (gains is not None)
    figure, axes = style.new_figure(style.COLUMN_WIDTH, 0.9 + 1.7 * count, count, sharex=True)
    panels, size = list(axes[:, 0]), 2.6 * (len(x) <= _MOST_MARKED)
    if gains is not None:
        panels[0].plot(x, gains[shown], "o-", color=style.COLOURS[0], markersize=size)
        _label_magnitudes(panels[0], gains[shown], r"$\Vert y\Vert\,/\,\Vert f\Vert$")
    for number, (name, values) in enumerate(curves.items()):
        own = number % len(style.COLOURS)
        look = {"color": style.COLOURS[own], "marker": style.MARKERS[own], "markersize": size}
        panels[-2].plot(x, abs(values[shown]), label=f" {name}", **look)  # a leading _ would hide it
        has_phase = values[shown] != 0
        panels[-1].plot(x[has_phase], np.degrees(np.unwrap(np.angle(values[shown][has_phase]))), **look)
    if curves:
        sign = 1 if items[0].identity["convention"] == "plus" else -1
        label_bode_panels(panels[-2], panels[-1], abs(np.array(list(curves.values()))[:, shown]), sign)
        add_legend(figure, panels)
    for panel in panels:
        panel.grid(color="0.9", linewidth=0.5)
    panels[-1].set(xlabel=style.symbol(results, along), xscale="log" if style.is_geometric(x) else "linear")
    fixed = [style.equation(style.symbol(results, name), places[name][peak]) for name in others]
    heading = actuator if gains is not None else f"actuator {actuator}"
    panels[0].set_title(style.title([heading, *fixed], width=style.COLUMN_WIDTH))
    return figure


def label_bode_panels(magnitude: Any, phase: Any, magnitudes: np.ndarray, time_sign: int) -> None:
    _label_magnitudes(magnitude, magnitudes, "$|H|$")
    phase.set_ylabel(rf"phase in degrees, for $e^{{{'+' if time_sign > 0 else '-'}i\omega t}}$")
    phase.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 1.8, 3.6, 4.5, 9, 10]))


def _label_magnitudes(panel: Any, values: np.ndarray, label: str) -> None:
    panel.set_ylabel(label)
    if (values > 0).any():
        panel.set_yscale("log", nonpositive="mask")
        style.label_log_scale(panel.yaxis, values[values > 0])
