"""From the intermediate model to one of a given order: all its unstable poles, and the leading balanced states."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from randres_hpc.analysis.reduction.balancing import Balanced, fitted
from randres_hpc.analysis.reduction.intermediate import Intermediate
from randres_hpc.analysis.reduction.projection import probes
from randres_hpc.analysis.reduction.splitting import Parts
from randres_hpc.results.model.state_space import StateSpace, gains

_RANK_BETWEEN = 1e-13, 1e-9  # of the first Hankel value: a smaller one than the measured error is no state
_POINTS = 400
_SHOWN_ABOVE = 0.05  # of the first Hankel value
_FAST_BETWEEN = 1e2, 1e6  # times the band's top: the poles that stand for du/dt
_REACH = 30  # times the system's frequency: the band of a response that does not level off
_NEGLIGIBLE, _PROPER_WITHIN, _NOTED_ABOVE = 1e-9, 1e-6, 1e-3  # of the first Hankel value
Band = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Truncation:
    """Frequencies are values of Im s."""

    system: StateSpace  # its states: the unstable ones, the balanced ones, and those for du/dt
    balanced: Balanced
    kept: int  # balanced states
    rank: int  # those that there are
    is_proper: bool  # whether the full system's response levels off
    unmodelled: float  # the size of what grows faster than ω, if that is the larger error
    shown: np.ndarray  # the frequencies of its picture
    band: Band  # where its error is sought
    worst: float  # the frequency at which it is furthest from the intermediate model
    strongest: float  # that of the largest gain in the band


class Request(NamedTuple):
    order: int
    band: Band | None
    is_focused: bool  # whether the states are spent on the band


def truncation(model: Intermediate, request: Request, error: float, frequency: float) -> Truncation:
    """Too low an order still gives all the states that are not balanced.

    `error` is that of the intermediate model, and `frequency` the system's own.
    """
    stable, unstable, improper = model.parts
    balanced, inputs = Balanced(stable), probes(stable.B.shape[1])
    largest, left = max(balanced.values.max(initial=0), model.scale), max(request.order - unstable.order, 0)
    rank = int(np.count_nonzero(balanced.values > largest * np.clip(error / largest, *_RANK_BETWEEN)))
    allowed = max(0.1 * balanced.values[left:].max(initial=0), _NEGLIGIBLE * largest)

    growth = gains(improper.response(1 / (1j * model.grid), inputs)).max()
    top = _REACH * frequency if growth > allowed else abs(model.grid).max() if improper.order else np.inf
    band = request.band or (0.0 if stable.is_real else -top, top)
    if request.is_focused:
        allowed = _PROPER_WITHIN * model.scale
    derivative = _derivative(model.parts.slope, max(map(abs, band)), allowed)
    kept = int(np.clip(left - derivative.order, 0, rank))
    if request.is_focused:
        part = _focused(model.parts, derivative, kept, _examined(np.linspace(*band, _POINTS), model, band))
    else:
        part = _stable_truncation(balanced, kept)
    proper, kept = unstable + part, part.order
    system = proper + derivative

    even = np.linspace(*band, _POINTS) if request.band else _range_of_change(proper, largest, model.grid, band)
    grid = _examined(even, model, band)
    shifts, worst_inputs = 1j * grid, _worst_inputs(balanced, kept, rank)
    errors = gains(model.parts.response(shifts, worst_inputs) - system.response(shifts, worst_inputs))
    rest = gains(improper.response(1 / shifts, inputs) - derivative.response(shifts, inputs)).max()
    return Truncation(
        system,
        balanced,
        kept,
        rank,
        is_proper=growth <= _PROPER_WITHIN * largest,
        unmodelled=rest if rest > max(errors.max() / 2, _NOTED_ABOVE * largest) else 0.0,
        shown=grid[(even[0] <= grid) & (grid <= even[-1])],
        band=band,
        worst=float(grid[errors.argmax()]),
        strongest=_strongest(model.parts, grid, band),
    )


def _strongest(parts: Parts, grid: np.ndarray, band: Band) -> float:
    """The frequency of the largest gain, between the neighbours of the grid's best."""
    inputs = probes(parts.stable.B.shape[1])
    best = int(gains(parts.response(1j * grid, inputs)).argmax())
    edges = np.concatenate([[band[0] if np.isfinite(band[0]) else grid[0]], grid, grid[-1:]])
    low, width = edges[best], edges[best + 2] - edges[best]

    def loss(share: float) -> float:
        return -gains(parts.response(np.array([1j * (low + share * width)]), inputs))[0]

    share = scipy.optimize.minimize_scalar(loss, bounds=(0, 1), method="bounded").x
    return float(low + share * width)


def _examined(even: np.ndarray, model: Intermediate, band: Band) -> np.ndarray:
    """These frequencies with the model's own in the band, but none on a neutral pole."""
    grid = np.unique(np.concatenate([even, model.grid[(band[0] <= model.grid) & (model.grid <= band[1])]]))
    distances = abs(1j * grid[:, None] - np.append(model.parts.unstable.poles, 0)).min(axis=1)
    return grid[distances > 1e-3 * min(abs(model.grid).min(), np.ptp(even))]


def _stable_truncation(balanced: Balanced, order: int) -> StateSpace:
    """A cut between two equal values may leave a pole on the axis. Then it takes fewer states."""
    while ((part := balanced.truncated(order)).poles.real >= 0).any():
        order -= 1
    return part


def _focused(parts: Parts, derivative: StateSpace, order: int, frequencies: np.ndarray) -> StateSpace:
    """A stable system that is close at these frequencies to what the unstable part and `derivative` leave."""
    balanced, shifts = Balanced(parts.stable, frequencies), 1j * frequencies
    rank = int(np.count_nonzero(balanced.values > _RANK_BETWEEN[0] * balanced.values.max(initial=0)))
    responses = parts.stable.response(shifts) + parts.improper.response(1 / shifts) - derivative.response(shifts)
    return fitted(_stable_truncation(balanced, min(order, rank)), frequencies, responses)


def _derivative(slope: np.ndarray, top: float, allowed: float) -> StateSpace:
    """s · slope / (1 + s/Ω), with Ω so high that it is within `allowed` of s · slope up to the frequency `top`."""
    if not slope.any() or np.linalg.norm(slope) * top <= allowed:
        return StateSpace(slope[:0, :0], slope[:0], slope[:, :0], 0 * slope)
    left, sizes, right = scipy.linalg.svd(slope, full_matrices=False)
    count = np.count_nonzero(sizes * top > allowed)
    corner = top * np.clip(top * sizes[0] / allowed, *_FAST_BETWEEN)
    roots = np.sqrt(corner * sizes[:count])
    left, right = left[:, :count] * roots, roots[:, None] * right[:count]
    return StateSpace(-corner * np.eye(count), np.sqrt(corner) * right, -np.sqrt(corner) * left, left @ right)


def _range_of_change(system: StateSpace, size: float, grid: np.ndarray, band: Band) -> np.ndarray:
    """The frequencies within the band over which a response of this size changes."""
    responses = replace(system, D=0 * system.D).response(1j * grid, probes(system.B.shape[1]))
    sizes = gains(responses)
    strong = grid[sizes >= min(_SHOWN_ABOVE * size, sizes.max())]
    if not system.is_real:
        margin = 0.1 * max(np.ptp(strong), abs(strong).max())
        return np.linspace(max(strong[0] - margin, band[0]), min(strong[-1] + margin, band[1]), _POINTS)
    changed = grid[gains(responses - responses[0]) > _SHOWN_ABOVE * min(size, sizes[0])]
    top = min(2 * strong[-1], band[1])
    return np.geomspace(changed.min(initial=top / 10), top, _POINTS)


def _worst_inputs(balanced: Balanced, kept: int, rank: int) -> np.ndarray:
    """A few combinations of the inputs, among which the error is largest: those of the first states left out."""
    inputs = probes(balanced.system.B.shape[1])
    if inputs.shape[0] == inputs.shape[1] or kept == rank:
        return inputs
    left_out = balanced.truncated(min(kept + 2 * inputs.shape[1], rank)).B[kept:]
    return scipy.linalg.orth(left_out.conj().T)
