"""The neutral curve, or the growth rates on the way to one critical value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from randres_hpc.results.model.crossing import Crossing
from randres_hpc.results.plots import style
from randres_hpc.results.plots.marks import add_legend

_SYMBOLS = {"kx": "$k_x$", "kz": "$k_z$"}


@style.styled()
def onset_picture(
    parameter: str, between: tuple[float, float], rows: Sequence[Crossing], least: Crossing | None
) -> Figure:
    if len(rows) == 1:
        figure, ((axes,),) = style.new_figure(style.COLUMN_WIDTH, 3.0)
        _growth_rates(axes, parameter, between, rows[0])
    else:
        figure, ((axes, beside),) = style.new_figure(style.PAGE_WIDTH, 3.0, 1, 2, sharey=True)
        _neutral_curve(axes, beside, parameter, rows, least)
    axes.set_xlabel(_SYMBOLS.get(parameter, parameter))
    add_legend(figure, [axes])
    return figure


def _growth_rates(axes: Any, parameter: str, between: tuple[float, float], row: Crossing) -> None:
    followed = np.array(sorted(row.followed)).reshape(-1, 3)
    for number in np.unique(followed[:, 0]):
        colour = style.COLOURS[int(number) % len(style.COLOURS)]
        axes.plot(*followed[followed[:, 0] == number, 1:].T, "o-", color=colour, markersize=3)
    axes.plot(between, [0, 0], linestyle="none")
    axes.plot(row.value, 0, "*", color=style.ALARM, markersize=9)
    style.shade_growth(axes)
    title = f"{row.outcome} at both ends"
    if np.isfinite(row.value):
        title = f"{row.outcome} at {style.number(row.value, 6)},   " + style.equation(r"$\omega$", row.omega)
    axes.set(ylabel="growth rate", title=title)


def _neutral_curve(axes: Any, beside: Any, parameter: str, rows: Sequence[Crossing], least: Crossing | None) -> None:
    names = [name for name in _SYMBOLS if name != parameter]
    along = max(names, key=lambda name: len({getattr(row, name) for row in rows}))
    other = next((name for name in names if name != along), None)
    curves: dict[float, list[Crossing]] = {}
    for row in sorted(rows, key=lambda row: getattr(row, along)):
        curves.setdefault(getattr(row, other) if other else 0, []).append(row)
    for number, (fixed, curve) in enumerate(sorted(curves.items())):
        label = style.equation(_SYMBOLS[other], fixed) if other and len(curves) > 1 else None
        look = {"color": style.COLOURS[number % len(style.COLOURS)], "markersize": 3.5}
        wavenumbers = [getattr(row, along) for row in curve]
        axes.plot([row.value for row in curve], wavenumbers, "o-", label=label, **look)
        beside.plot([row.omega for row in curve], wavenumbers, "o-", **look)
    for outcome, end, marker in (("stable", 0.97, "x"), ("unstable", 0.03, "+")):
        if without := [getattr(row, along) for row in rows if row.outcome == outcome]:
            label, at_edge = f"{outcome} at both ends", axes.get_yaxis_transform()
            axes.plot([end] * len(without), without, marker, color="0.5", label=label, transform=at_edge)
    if least:
        label = f"first instability: {least.value:.6g} at " + style.equation(_SYMBOLS[along], getattr(least, along))
        axes.plot(least.value, getattr(least, along), "*", color=style.ALARM, markersize=9, label=label)
        beside.plot(least.omega, getattr(least, along), "*", color=style.ALARM, markersize=9)
    axes.set_ylabel(_SYMBOLS[along])
    beside.set_xlabel(r"$\omega$")
