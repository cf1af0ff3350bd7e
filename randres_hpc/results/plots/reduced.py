"""The picture of a reduced model: its Hankel values and its error, and its Bode curves over the full system's."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from randres_hpc.reporter import counted
from randres_hpc.results.plots import style
from randres_hpc.results.plots.bode import label_bode_panels

_LEAST_VALUES = 30
_BROAD = {"linewidth": 3.5, "alpha": 0.25}


@style.styled()
def model_picture(model: SimpleNamespace, responses: Callable[[np.ndarray], np.ndarray]) -> Figure:
    """`model` has the entries of model.npz, and `responses` gives those of its `pairs` as [frequency, pair]."""
    figure, ((values, magnitude), (error, phase)) = style.new_figure(style.PAGE_WIDTH, 5.0, 2, 2)
    _draw_values(values, model)
    order = np.argsort(model.omega)
    omega, full = model.omega[order], model.full_response[order]
    is_shown = (omega[0] <= model.checked_omega) & (model.checked_omega <= omega[-1])
    checked, exact = model.checked_omega[is_shown], model.checked_response[is_shown]
    sensors, actuators = model.pairs.T
    reduced, at_checks = responses(omega), responses(checked)
    for number, colour in enumerate(style.COLOURS[: len(sensors)]):
        label = f" {model.actuators[actuators[number]]} to {model.sensors[sensors[number]]}"
        true, own, points = full[:, number], reduced[:, number], exact[:, number]
        magnitude.plot(omega, abs(true), color=colour, **_BROAD)
        magnitude.plot(omega, abs(own), color=colour, label=label)
        magnitude.plot(checked, abs(points), "o", color=colour, markersize=3.5)
        angles = np.unwrap(np.angle(true))
        phase.plot(omega, np.degrees(angles), color=colour, **_BROAD)
        lead = np.unwrap(np.angle(own * true.conj()))
        lead -= 2 * np.pi * np.round(lead[abs(true).argmax()] / (2 * np.pi))  # so that they meet at the peak
        phase.plot(omega, np.degrees(angles + lead), color=colour)
        error.plot(omega, abs(own - true), color=colour)
        error.plot(checked, abs(at_checks[:, number] - points), "o", color=colour, markersize=3.5)
    label_bode_panels(magnitude, phase, abs(full), model.time_sign)
    magnitude.legend()
    magnitude.set_title("broad: full system; thin: model; dots: solved directly")
    error.set(ylabel="error of $H$", yscale="log")
    for panel in (magnitude, phase, error):
        panel.set_xlabel(r"$\omega$")
        panel.set_xscale(**_frequency_scale(omega, omega[abs(full).max(axis=1).argmax()]))
        panel.grid(color="0.9", linewidth=0.5)
    return figure


def _frequency_scale(omega: np.ndarray, peak: float) -> dict[str, Any]:
    """A scale that leaves room for the peak."""
    if omega[0] > 0:
        return {"value": "log" if omega[-1] > 30 * omega[0] and np.median(omega) < 0.3 * omega[-1] else "linear"}
    top = abs(omega).max()
    linear = 10 ** np.ceil(np.log10(max(abs(peak), top / 300)))
    return {"value": "symlog", "linthresh": linear, "linscale": 2} if top > 10 * linear else {"value": "linear"}


def _draw_values(panel: Any, model: SimpleNamespace) -> None:
    values = model.hankel_values[: max(2 * model.balanced, _LEAST_VALUES)]
    numbers = np.arange(1, len(values) + 1)
    parts = [(slice(model.balanced), "k", "kept"), (slice(model.balanced, None), "w", "left out")]
    for part, face, label in [(slice(None), "k", "of all frequencies")] if model.focus else parts:
        panel.plot(numbers[part], values[part], "ko", markersize=3.5, markerfacecolor=face, label=label)
    panel.set(xlabel="index", ylabel="Hankel singular value", yscale="log" if values.any() else "linear")
    panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    panel.set_title(counted(len(model.A), "state") + f", {model.unstable} unstable or neutral" * bool(model.unstable))
    panel.grid(color="0.9", linewidth=0.5)
    panel.legend()
