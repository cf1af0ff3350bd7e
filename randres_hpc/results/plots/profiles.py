"""A parallel flow's modes over y: the amplitude of each variable, beside the base flow and with the critical layers."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from randres_hpc.domain import Domain
from randres_hpc.results.model.line import WallUnits, finer, interpolate, wall_places
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.wave import Wave, critical_layers
from randres_hpc.results.plots import framing, style
from randres_hpc.results.plots.sheet import chosen_variables

_LEFT_OUT = 1e-3  # of a mode's energy, beyond each end of the view
_NOISE = 1e-6  # of a mode's largest amplitude
_LOOKS = {
    name: {"color": colour, "linestyle": dashes}
    for name, colour, dashes in zip("uvw", style.COLOURS[1:], ("-", "--", "-."), strict=False)
}
_OTHER_LOOKS: list[dict[str, Any]] = [
    {"color": style.COLOURS[4], "linestyle": ":"},
    {"color": "black", "linestyle": (0, (4, 1, 1, 1, 1, 1))},
]
_LEGEND = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0.1, "labelspacing": 0.2}
_CRITICAL = {"color": "0.45", "linewidth": 0.7, "linestyle": (0, (5, 3)), "zorder": 1}


def mode_profiles(
    modes: dict[str, Wave | tuple[ModeGrid | None, np.ndarray]],
    omega: float,
    title: str,
    variables: Sequence[str] | None,
    heights: Sequence[float] | None,
    wall: WallUnits | None,
) -> Figure:
    """A mode that is not a wave comes as (grid, state). `omega` is that of exp(−iωt).

    In wall units the height is the distance from the wall nearest to the last wave.
    """
    waves = {role: mode for role, mode in modes.items() if isinstance(mode, Wave)}
    last = list(waves.values())[-1]
    domain, y = last.domain, finer(last.domain, 4)
    layers = critical_layers(domain, last.kx, last.kz, omega)
    figure, (panels,) = style.new_figure(style.PAGE_WIDTH, 3.5, 1, 1 + len(modes))
    radial = "r" if domain.axisymmetric else "y"
    if wall is None:
        height = y
        panels[0].set(ylabel=f"${radial}$", ylim=occupied(list(waves.values())) if heights is None else heights)
    else:
        walls = wall_places(domain)
        origin = nearest_wall(last)
        reach = np.ptp(y) / len(walls)
        y = y[(y != origin) & (abs(y - origin) <= reach)]
        height, layers = abs(y - origin) / wall.length, abs(layers - origin) / wall.length
        label = "$y^+$" + f", from the wall at {style.equation(f'${radial}$', origin)}" * (len(walls) > 1)
        limits = (min(max(0.5, height.min()), height.max() / 100), height.max())
        panels[0].set(ylabel=label, yscale="log", ylim=limits if heights is None else heights)
    _draw_base_flow(panels[0], domain, y, height, omega / last.kx if last.kx and np.isfinite(omega) else None, wall)
    names = chosen_variables([dict.fromkeys(wave.fields, 1.0) for wave in waves.values()], variables or ["all"], 0)
    over_y = [panels[0]]
    for panel, (role, mode) in zip(panels[1:], modes.items(), strict=True):
        if isinstance(mode, Wave):
            amplitudes = {name: abs(mode.profile(name, y)) for name in names[len(over_y) - 1]}
            _draw_amplitudes(panel, amplitudes, height, bool(variables))
            panel.set(xlabel=role, yscale=panels[0].get_yscale())
            panel.sharey(panels[0])
            panel.tick_params(labelleft=panel is not panels[len(over_y)])  # only bars to its left hide the first axis
            over_y.append(panel)
        else:
            _draw_at_walls(panel, role, *mode)
    for panel, layer in product(over_y, layers):
        panel.axhline(layer, **_CRITICAL)
    if len(layers):
        panels[0].plot([], [], label="critical layer", **_CRITICAL)
    for panel in panels:
        panel.legend(ncol=2 if panel is panels[0] or len(panel.get_legend_handles_labels()[1]) == 4 else 3, **_LEGEND)
    figure.suptitle(title)
    return figure


def nearest_wall(wave: Wave) -> float:
    """The y of the wall that is nearest to the wave's peak; the lower one, if that makes no difference."""
    assert wave.domain.y is not None
    walls, intensity = wall_places(wave.domain), wave.intensity
    peak = wave.domain.y[(intensity >= 0.999 * intensity.max()).argmax()]
    return float(walls[abs(walls - peak).argmin()])


def occupied(waves: Sequence[Wave], one_wall: bool = False) -> np.ndarray:
    """The range of y that holds the waves, up to any end near it. With `one_wall`, only that by one of two."""
    y = waves[0].domain.y
    assert y is not None
    ends, side = y[[0, -1]], np.ones(len(y))
    if one_wall and len(waves[0].domain.walls) > 1 and not any(map(_crosses_middle, waves)):
        side = abs(y - nearest_wall(waves[-1])) < np.ptp(y) / 2
    spans = [framing.quantiles(y, side * _energy(wave), [_LEFT_OUT, 1 - _LEFT_OUT]) for wave in waves]
    low, high = np.min(spans), np.max(spans)
    size = (high - low) or np.ptp(y)
    wanted = np.array([low - 0.1 * size, high + 0.1 * size])
    return np.where((wanted - ends) * [1, -1] < 0.3 * size, ends, wanted)


def _energy(wave: Wave) -> np.ndarray:
    return wave.intensity * np.gradient(finer(wave.domain, 1))


def _crosses_middle(wave: Wave) -> bool:
    y, energy = wave.domain.y, _energy(wave)
    assert y is not None
    return bool(energy[abs(y - y[[0, -1]].mean()) < 0.1 * np.ptp(y)].sum() > 5 * _LEFT_OUT * energy.sum())


def _draw_base_flow(
    axes: Any, domain: Domain, y: np.ndarray, height: np.ndarray, speed: float | None, wall: WallUnits | None
) -> None:
    unit, plus = (1.0, "") if wall is None else (wall.velocity, "^+")
    flow = domain.base_flow
    axes.plot(interpolate(domain, flow["u"], y) / unit, height, color="black", label=f"$U{plus}$")
    if flow["w"].any():
        axes.plot(interpolate(domain, flow["w"], y) / unit, height, label=f"$W{plus}$", **_LOOKS["w"])
    if "T" in flow and np.ptp(flow["T"]) > _NOISE:
        axes.plot(interpolate(domain, flow["T"], y), height, label="$T$", **_OTHER_LOOKS[1])
    if speed is not None and not flow["w"].any():
        axes.axvline(speed / unit, color=style.COLOURS[1], linewidth=0.7, label=f"$c{plus}$")
    axes.set_xlabel("base flow")


def _draw_amplitudes(axes: Any, amplitudes: dict[str, np.ndarray], height: np.ndarray, all_wanted: bool) -> None:
    """A small one is magnified by the power of ten that its label states, unless it is only rounding error."""
    largest = max(values.max() for values in amplitudes.values())
    others = [name for name in amplitudes if name not in _LOOKS]
    for name, values in amplitudes.items():
        is_noise = values.max() <= _NOISE * largest
        if is_noise and largest and not all_wanted:
            continue
        power = 0 if is_noise else int(np.log10(largest / values.max()))
        factor = "" if power == 0 else r"10\," if power == 1 else f"10^{power}"
        look = _LOOKS.get(name) or _OTHER_LOOKS[others.index(name) % len(_OTHER_LOOKS)]
        label = f"${factor}|{style.variable_label(name).strip('$')}|$"
        axes.plot(10**power * values, height, label=label, **look)
    axes.set_xlim(left=0)


def _draw_at_walls(axes: Any, role: str, grid: ModeGrid | None, state: np.ndarray) -> None:
    """A bar for each variable at each wall; without a grid, for each entry."""
    if grid is None:
        axes.bar(np.arange(len(state)), abs(state), color=style.COLOURS[1], label="amplitude")
        axes.set_xlabel(f"{role}, by the index of the unknown")
        return
    places, width = np.arange(len(grid.pieces)), 0.6 / len(grid.variables)
    for number, name in enumerate(grid.variables):
        colour = _LOOKS[name]["color"] if name in _LOOKS else style.COLOURS[(4 + number) % len(style.COLOURS)]
        label = f"$|{style.variable_label(name).strip('$')}|$"
        axes.bar(places - 0.3 + (number + 0.5) * width, abs(grid.values(state, name)), width, color=colour, label=label)
    axes.set_xticks(places, [name for name, _ in grid.pieces])
    axes.set(xlabel=role, xlim=(-0.75, len(places) - 0.25))
