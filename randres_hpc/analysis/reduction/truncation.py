"""From the intermediate model to one of a given order: all its unstable poles, and the leading balanced states."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from randres_hpc.analysis.reduction.balancing import Balanced
from randres_hpc.analysis.reduction.intermediate import Intermediate
from randres_hpc.analysis.reduction.projection import probes
from randres_hpc.results.model.state_space import StateSpace, gains

_RANK_BETWEEN = 1e-13, 1e-9  # of the first Hankel value: a smaller one than the measured error is no state
_POINTS = 400
_SHOWN_ABOVE = 0.05  # of the first Hankel value
_FAST_BETWEEN = 1e2, 1e6  # times the band's top: the poles that stand for du/dt
_REACH = 30  # times the system's frequency: the band of a response that does not level off
_NEGLIGIBLE, _PROPER_WITHIN = 1e-9, 1e-6  # of the first Hankel value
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


def truncation(model: Intermediate, order: int, error: float, band: Band | None, frequency: float) -> Truncation:
    """Too low an order still gives all the states that are not balanced.

    `error` is that of the intermediate model, and `frequency` the system's own.
    """
    stable, unstable, improper = model.parts
    balanced, inputs = Balanced(stable), probes(stable.B.shape[1])
    largest = max(balanced.values.max(initial=0), model.scale)
    rank = int(np.count_nonzero(balanced.values > largest * np.clip(error / largest, *_RANK_BETWEEN)))
    allowed = max(0.1 * balanced.values[max(order - unstable.order, 0) :].max(initial=0), _NEGLIGIBLE * largest)

    growth = gains(improper.response(1 / (1j * model.grid), inputs)).max()
    given = band
    if band is None:
        top = _REACH * frequency if growth > allowed else abs(model.grid).max() if improper.order else np.inf
        band = (0.0 if stable.is_real else -top, top)
    derivative = _derivative(model.parts.slope, max(map(abs, band)), allowed)

    kept = int(np.clip(order - unstable.order - derivative.order, 0, rank))
    while ((part := balanced.truncated(kept)).poles.real >= 0).any():  # as may be between two equal values
        kept -= 1
    proper = unstable + part
    system = proper + derivative

    even = np.linspace(*given, _POINTS) if given else _range_of_change(proper, largest, model.grid, band)
    grid = np.unique(np.concatenate([even, model.grid[(band[0] <= model.grid) & (model.grid <= band[1])]]))
    distances = abs(1j * grid[:, None] - np.append(unstable.poles, 0)).min(axis=1)
    grid = grid[distances > 1e-3 * abs(model.grid).min()]  # off the neutral poles
    shifts, worst_inputs = 1j * grid, _worst_inputs(balanced, kept, rank)
    errors = gains(model.parts.response(shifts, worst_inputs) - system.response(shifts, worst_inputs))
    rest = gains(improper.response(1 / shifts, inputs) - derivative.response(shifts, inputs)).max()
    return Truncation(
        system,
        balanced,
        kept,
        rank,
        is_proper=growth <= _PROPER_WITHIN * largest,
        unmodelled=rest if rest > max(errors.max() / 2, _PROPER_WITHIN * largest) else 0.0,
        shown=grid[(even[0] <= grid) & (grid <= even[-1])],
        band=band,
        worst=float(grid[errors.argmax()]),
    )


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
