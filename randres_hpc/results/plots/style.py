"""The look that all pictures share: sized and lettered for a journal's page."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from randres_hpc.errors import InputError
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.selection import coordinate
from randres_hpc.results.model.spectrum import Spectrum

COLUMN_WIDTH, PAGE_WIDTH = 3.9, 7.0  # inches
COLOURS = ("#000000", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9")  # told apart by colour-blind readers
MARKERS = ("o", "s", "^", "D", "v", "p")
ALARM = "#d62728"
_SYMBOLS = {"omega": r"$\omega$", "strouhal": "$St$", "phase_speed": "$c$", "kx": "$k_x$", "kz": "$k_z$"}
_LETTERS_PER_INCH = 14

_SETTINGS: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "figure.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.columnspacing": 1.2,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 1.1,
    "text.usetex": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in (("labelsize", 9), ("major.width", 0.6))},
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply this style, as a context or a decorator. The user's own Matplotlib settings are left as they were."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def new_figure(width: float, height: float, rows: int = 1, columns: int = 1, **sharing: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), dpi=300, layout="constrained")
    axes: Any = figure.subplots(rows, columns, squeeze=False, **sharing)
    return figure, axes


def frequency_axis(results: Collection, axis: str | None) -> str:
    """The axis asked for, or that of the sweep, or the Strouhal number for a flow in a plane."""
    if axis not in (None, "omega", "strouhal", "phase_speed"):
        raise InputError(f"the axis is '{axis}': choose omega, strouhal or phase_speed")
    if not results:
        return axis or "omega"
    is_flow = results.domain is not None and results.domain.y is not None
    chosen = axis or results[0].metadata.get("frequency_axis") or ("strouhal" if is_flow else "omega")
    if chosen != "phase_speed" or any(point.kx for point in results):
        return chosen
    if axis:
        raise InputError("points with kx = 0 have no phase_speed: choose the axis omega")
    return "omega"


def eigenvalue_axis(results: Collection, spectrum: Spectrum, axis: str | None) -> tuple[str, np.ndarray]:
    """The same for eigenvalues, with their values on it."""
    name = axis if axis == "phase_speed" else frequency_axis(results, axis)
    if name == "phase_speed" and not spectrum.kx.all():
        if axis:
            raise InputError("eigenvalues with kx = 0 have no phase_speed: choose the axis omega")
        name = "omega"
    return name, coordinate(results, spectrum, name)


def symbol(results: Collection, name: str) -> str:
    """That of a frequency or a wavenumber."""
    return "$m$" if name == "kz" and results.domain is not None and results.domain.axisymmetric else _SYMBOLS[name]


def number(value: float, digits: int = 4) -> str:
    if np.isinf(value):
        return r"$\infty$"
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    if not exponent:
        return f"${mantissa}$"
    return rf"${mantissa}{{\times}}10^{{{int(exponent)}}}$"


def equation(symbol: str, value: float) -> str:
    return f"{symbol} = {number(value)}"


def title(parts: Sequence[str], below: Sequence[str] = (), width: float = PAGE_WIDTH) -> str:
    """The parts, in as many lines as a title of this width needs, and then the lines `below`."""
    lines: list[str] = []
    for part in parts:
        joined = f"{lines[-1]},   {part}" if lines else ""
        if joined and len(re.sub(r"[a-z]*[$^_{}]", "", joined)) <= _LETTERS_PER_INCH * width:
            lines[-1] = joined
        else:
            lines.append(part)
    return "\n".join([*lines, *below])


def shade_growth(axes: Any) -> None:
    """The line of zero growth, and the unstable half-plane above it."""
    axes.axhline(0, color="0.4", linewidth=0.6)
    axes.margins(0.08)
    bottom, top = axes.get_ylim()
    axes.axhspan(0, top, color="0.94", linewidth=0, zorder=0)
    axes.set_ylim(bottom, top)


def label_log_scale(axis: Any, values: np.ndarray) -> None:
    """Add ticks to a short logarithmic scale, which powers of ten alone would leave with one label or none."""
    span = values.max() / values.min()
    if span < 100:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if span > 5 else ticker.AutoLocator())
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value, 6)))
        axis.set_minor_formatter(ticker.NullFormatter())


def is_geometric(values: np.ndarray, beside_zero: bool = False) -> bool:
    """Whether these sorted values are spread as if for a logarithmic axis. Beside a 0, it takes more to tell."""
    if values[0] <= 0:
        return False
    steps = np.diff(np.log(values))
    is_even = (
        len(values) > 3 and np.ptp(steps) < 1e-3 * steps[0] and values[-1] > (10 if beside_zero else 2) * values[0]
    )
    return bool(is_even or (values[-1] > 30 * values[0] and np.median(values) < 0.2 * values[-1]))


_CONSERVED = {"mass": "", "momentum_x": "u", "momentum_y": "v", "momentum_z": "w", "energy": "E"}


def variable_label(name: str) -> str:
    if name in ("rho", "theta", "phi", "psi", "omega", "eta"):
        return rf"$\{name}$"
    if match := re.fullmatch(r"shear_([xyz])", name):
        return rf"$\tau_{match[1]}$"
    if name in _CONSERVED:
        return rf"$\rho {_CONSERVED[name]}$"
    if re.fullmatch(r"[xyz]\+", name):
        return f"${name[0]}^+$"
    if match := re.fullmatch(r"([A-Za-z])_?(\d*)", name):
        return f"${match[1]}_{{{match[2]}}}$" if match[2] else f"${match[1]}$"
    return name.replace("$", r"\$")
