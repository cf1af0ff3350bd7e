"""Curves of the gains σ over a frequency or a wavenumber."""

from typing import Any

import numpy as np
from matplotlib import cm, colors, ticker
from matplotlib.figure import Figure

from randres_hpc.results.model.collection import Collection, peak
from randres_hpc.results.model.error_estimates import LARGE
from randres_hpc.results.plots import style
from randres_hpc.results.plots.marks import RING, add_heading, add_legend, mark, point_doubts
from randres_hpc.results.plots.scales import WAVENUMBERS, Axis, Quantity, Scaling, place, stated, wall_note
from randres_hpc.results.plots.sweep import FAILED, Sweep

DIVIDER = {"color": "0.5", "linewidth": 0.6, "linestyle": ":"}
_MOST_PANELS = 4


@style.styled()
def gain_curves(results: Collection, axis: str | None, scaling: Scaling) -> Figure:
    """A panel for each value of a second coordinate, or σ₁ alone if they are many. A third is maximised over."""
    peak(results)
    sweep = Sweep.of(results, None if axis in WAVENUMBERS else axis)
    varying, notes = sweep.varying, []
    if varying[-2:] == ["kz", "kx"]:
        varying = sorted(varying[-2:], key=lambda name: -len(np.unique(sweep.places[name]))) + varying[:-2]
    along = axis if axis in WAVENUMBERS else sweep.frequency if axis or not varying else varying[0]
    others = sorted((name for name in varying if name != along), key=lambda name: name not in WAVENUMBERS)
    quantity = Quantity(results, [along, *others[:1]], scaling)
    if len(sweep.gain) == 1:
        return _gains_by_rank(results, sweep, scaling)
    if len(others) == 2:
        sweep = sweep.largest_over(others[1], 0)
        notes = [rf"at the {style.symbol(results, others[1])} of the largest $\sigma_1$"]
    notes += sweep.fixed(results, scaling, (along, *others))
    horizontal = Axis(results, along, sweep.places[along], scaling)
    levels = sweep.places[others[0]] if others else np.zeros(len(sweep.gain))
    curves = {level: sweep[levels == level] for level in np.unique(levels)}

    count = len(curves) if len(curves) <= _MOST_PANELS else 1
    rows, columns = (2, 2) if count == 4 else (1, count)
    width = style.COLUMN_WIDTH if count == 1 else style.PAGE_WIDTH
    figure, axes = style.new_figure(width, 0.6 + 2.4 * rows, rows, columns, sharex=True, sharey=True)
    heading = style.title(notes, wall_note(scaling.wall), width)
    doubts, drawn = point_doubts(sweep), range(1 if len(curves) > count else sweep.gain.shape[1])
    if len(curves) > count:
        shades = coloured_by(axes[0, 0], Axis(results, others[0], levels, scaling))
        for level, curve in curves.items():
            look = {"color": shades[level], "marker": "." if len(curve.gain) == 1 else ""}
            _draw_curve(axes[0, 0], curve, 0, horizontal, quantity, doubts, look)
        axes[0, 0].set(ylabel=quantity.label(1), title=heading)
    else:
        for panel, (level, curve) in zip(axes.flat, curves.items(), strict=True):
            draw_gains(panel, curve, horizontal, quantity, doubts)
            own = [stated(results, name, level, scaling) for name in others[:1]]
            panel.set_title(own[0] if own else heading)
    for panel in axes.flat:
        horizontal.apply(panel, "x", **DIVIDER)
        _gain_scale(panel, sweep.gain[:, drawn], quantity)
        panel.label_outer()
    add_legend(figure, axes.flat)
    add_heading(figure, sweep, heading if count > 1 else "")
    return figure


def draw_gains(axes: Any, curve: Sweep, horizontal: Axis, quantity: Quantity, doubts: list[str]) -> None:
    count = curve.gain.shape[1]
    for index in range(count):
        look: dict[str, Any] = {"color": "0.65", "linewidth": 0.6, "marker": "." if len(curve.gain) == 1 else ""}
        if index < len(style.COLOURS):
            marker = style.MARKERS[index] if len(curve.gain) <= 60 else ""
            look = {"color": style.COLOURS[index], "marker": marker, "label": rf"$\sigma_{index + 1}$"}
        _draw_curve(axes, curve, index, horizontal, quantity, doubts, look | {"zorder": 3 - index / count})
    axes.set_ylabel(quantity.label())


def draw_along(
    axes: Any, horizontal: Axis, x: np.ndarray, y: np.ndarray, look: dict[str, Any], is_marked: np.ndarray | None = None
) -> None:
    """A curve, which does not join a wavenumber of 0 that lies apart. By default every point has a marker."""
    joined = np.flatnonzero(x != horizontal.zero)
    joined = joined[np.argsort(x[joined])]
    marked = None if is_marked is None else np.flatnonzero(is_marked[joined]).tolist()
    axes.plot(x[joined], y[joined], markersize=2.6, markevery=marked, **look)
    if len(joined) < len(x):
        alone = look | {"label": None, "marker": look["marker"] or "o", "linestyle": ""}
        axes.plot(np.delete(x, joined), np.delete(y, joined), markersize=2.6, **alone)


def coloured_by(axes: Any, across: Axis) -> dict[float, Any]:
    """Add a colour bar for this coordinate, and return the colour of each of its values."""
    norm = (colors.LogNorm if across.is_log else colors.Normalize)(across.places.min(), across.places.max())
    shades = cm.ScalarMappable(norm, "viridis")
    across.tick(axes.figure.colorbar(shades, ax=axes, label=across.label).ax.yaxis)
    return dict(zip(across.values, map(tuple, shades.to_rgba(across.places)), strict=True))


def _draw_curve(
    axes: Any, curve: Sweep, index: int, horizontal: Axis, quantity: Quantity, doubts: list[str], look: dict[str, Any]
) -> None:
    x, gain = horizontal.at(curve.places[horizontal.name]), curve.gain[:, index]
    y, is_known = quantity.of(gain, curve.places), ~np.isnan(gain)
    if horizontal.name == curve.frequency and (smooth := curve.between_points(index)):
        places, gains = smooth
        values = places[horizontal.name]
        fine = np.interp(values, horizontal.values, horizontal.places)
        draw_along(axes, horizontal, fine, quantity.of(gains, places), look, np.isin(values, horizontal.values))
    else:
        draw_along(axes, horizontal, x[is_known], y[is_known], look)
    _mark_grid_error(axes, curve, index, x, quantity, look["color"])
    for label in doubts:
        here = curve.doubts[label][:, index]
        if label != FAILED:
            mark(axes, label, x[here], y[here])
        elif index == 0:
            on_axis = {"markersize": 5, "transform": axes.get_xaxis_transform(), "clip_on": False, "zorder": 5}
            mark(axes, label, x[here], np.zeros(here.sum()), **on_axis)


def _mark_grid_error(axes: Any, curve: Sweep, index: int, x: np.ndarray, quantity: Quantity, colour: Any) -> None:
    """A bar on each gain that has an estimate, and a square around it if the error is large."""
    known = np.isfinite(curve.grid_error[:, index])
    if not known.any():
        return
    curve, x = curve[known], x[known]
    gains, errors = curve.gain[:, index], curve.grid_error[:, index]
    low, own, high = (quantity.of(each, curve.places) for each in (gains / (1 + errors), gains, gains * (1 + errors)))
    axes.vlines(x, low, high, color=colour, linewidth=0.8, zorder=1.9)
    axes.plot([], [], "|", color="0.3", markersize=7, label="grid error")
    if (large := errors > LARGE).any():
        axes.plot(x[large], own[large], "s", label=f"above {100 * LARGE:g} %", **RING)


def _gains_by_rank(results: Collection, sweep: Sweep, scaling: Scaling) -> Figure:
    (gains,), quantity = sweep.gain, Quantity(results, (), scaling)
    rank = np.arange(len(gains)) + 1
    figure, ((axes,),) = style.new_figure(style.COLUMN_WIDTH, 3.0)
    axes.plot(rank, gains, "o", color="black", markersize=3.5)
    for label in point_doubts(sweep):
        mark(axes, label, rank[sweep.doubts[label][0]], gains[sweep.doubts[label][0]])
    for index in range(len(gains)):
        _mark_grid_error(axes, sweep, index, rank[[index]], quantity, "black")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="mode $j$", ylabel=r"gain $\sigma_j$", xlim=(0.5, len(gains) + 0.5))
    axes.set_title(style.title(place(results, results[0], scaling), wall_note(scaling.wall), style.COLUMN_WIDTH))
    _gain_scale(axes, gains, quantity)
    add_legend(figure, [axes])
    add_heading(figure, sweep)
    return figure


def _gain_scale(axes: Any, gains: np.ndarray, quantity: Quantity) -> None:
    """Logarithmic, but linear for premultiplied gains, whose area over a logarithmic axis is their integral."""
    if quantity.factors:
        axes.set_ylim(bottom=0)
    elif (gains > 0).any():
        axes.set_yscale("log", nonpositive="mask")
        style.label_log_scale(axes.yaxis, gains[gains > 0])
    axes.grid(color="0.9", linewidth=0.5)
    axes.set_axisbelow(True)
