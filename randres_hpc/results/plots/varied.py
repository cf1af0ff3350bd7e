"""The picture of a `--vary` sweep: the leading result over the varied key, and its curve at each value."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import cm, colors
from matplotlib.figure import Figure

from randres_hpc.results.model.varied import VariedFolder, numbers
from randres_hpc.results.plots import style
from randres_hpc.results.plots.saving import save
from randres_hpc.results.storage.files import make_folder

_AXES = {"omega": r"$\omega$", "time": "$t$", "kx": "$k_x$", "kz": "$k_z$", "index": "index"}


class _Quantity(NamedTuple):
    column: str
    label: str
    along: tuple[str, ...]  # the columns that a curve may run along
    is_logarithmic: bool = True
    best: Any = np.fmax


_QUANTITIES = {
    "gains": _Quantity("gain", r"gain $\sigma_1$", ("omega", "kx", "kz")),
    "eigenvalues": _Quantity("growth_rate", "growth rate", ("kx", "kz"), False),
    "growth": _Quantity("energy_gain", "energy gain $G$", ("time", "kx", "kz")),
    "transfer": _Quantity("real", "$|H|$", ("omega", "kx", "kz")),
    "hankel": _Quantity("value", "Hankel singular value", ("index",)),
    "critical": _Quantity("value", "critical value", ("kx", "kz"), False, np.fmin),
}
_SPATIAL = _Quantity("spatial_growth", "spatial growth rate", ("omega", "kz"), False)


def save_pictures(varied: VariedFolder, folder: Path | None = None, suffix: str = "png") -> list[Path]:
    paths = []
    for name, figure in _pictures(varied):
        paths.append(make_folder(folder or varied.folder / "plots") / f"{name}.{suffix}")
        save(figure, paths[-1])
    return paths


def _pictures(varied: VariedFolder) -> Iterator[tuple[str, Figure]]:
    for name, rows in varied.tables().items():
        quantity = _QUANTITIES.get(name)
        if rows[0].get("spatial_growth"):
            quantity, rows = _SPATIAL, [row for row in rows if row["kind"] == "downstream"]
        if quantity and np.isfinite(numbers(rows, quantity.column)).any():
            yield name, _picture(rows, varied.column, quantity)


@style.styled()
def _picture(rows: list[dict[str, str]], key: str, quantity: _Quantity) -> Figure:
    values, result = numbers(rows, key), numbers(rows, quantity.column)
    if quantity.column == "real":
        result = np.hypot(result, numbers(rows, "imag"))
    is_first = values == values[0]
    counts = {name: len(np.unique(np.nan_to_num(numbers(rows, name)[is_first]))) for name in quantity.along}
    along = max(quantity.along, key=counts.__getitem__)
    has_curves = counts[along] > 1
    figure, (panels,) = style.new_figure(style.PAGE_WIDTH if has_curves else style.COLUMN_WIDTH, 2.8, 1, 1 + has_curves)
    distinct, best = _envelope(values, result, quantity)
    is_geometric = len(distinct) > 1 and style.is_geometric(distinct)
    extreme = "greatest" if quantity.best is np.fmax else "least"
    panels[0].plot(distinct, best, "o-", color=style.COLOURS[0], markersize=3.5)
    panels[0].set(xlabel=key, ylabel=f"{extreme} {quantity.label}", xscale="log" if is_geometric else "linear")
    if has_curves:
        scale = cm.ScalarMappable((colors.LogNorm if is_geometric else colors.Normalize)(*distinct[[0, -1]]), "viridis")
        places = numbers(rows, along)
        for value in distinct:
            curve = _envelope(places[values == value], result[values == value], quantity)
            panels[1].plot(*curve, ".-", color=scale.to_rgba(value), markersize=3)
        panels[1].set(xlabel=_AXES[along], ylabel=quantity.label)
        figure.colorbar(scale, ax=panels[1], label=key)
    for axes, shown in zip(panels, (best, result), strict=False):
        if quantity.is_logarithmic and (shown > 0).any():
            axes.set_yscale("log")
            style.label_log_scale(axes.yaxis, np.array(axes.get_ylim()))
        elif "growth" in quantity.column:
            style.shade_growth(axes)
    return figure


def _envelope(places: np.ndarray, result: np.ndarray, quantity: _Quantity) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places, and the best result at each."""
    distinct, which = np.unique(places, return_inverse=True)
    best = np.full(len(distinct), np.nan)
    quantity.best.at(best, which, result)
    return distinct, best
