"""The frequencies at which a model is examined: enough to see each of its resonances."""

import numpy as np

_PER_DECADE = 16
_BELOW_SLOWEST = 0.03
_SHARP_BELOW = 0.3  # the damping ratio of a pole that gets points of its own
_NEUTRAL_GAP = 1e-3  # relative: the response is infinite at a neutral pole


def frequency_grid(poles: np.ndarray, neutral: np.ndarray, highest: float, is_real: bool) -> np.ndarray:
    """Sorted values of Im s up to `highest`, of both signs unless the system is real. `poles` are off the axis."""
    sizes = abs(poles) if len(poles) else abs(neutral[abs(neutral) > _NEUTRAL_GAP * highest])
    slowest = sizes.min(initial=highest)
    lowest = _BELOW_SLOWEST * slowest
    even = np.geomspace(lowest, highest, round(_PER_DECADE * np.log10(highest / lowest)))
    sharp = poles[abs(poles.real) < _SHARP_BELOW * abs(poles)]
    gaps = _NEUTRAL_GAP * np.maximum(abs(neutral), slowest)
    beside = [sharp.imag + share * sharp.real for share in (-1, 0, 1)]
    beside += [neutral.imag + 2 * gaps, neutral.imag - 2 * gaps]
    grid = np.concatenate([-even, even, *beside])
    grid = np.unique(abs(grid) if is_real else grid)
    return grid[(abs(grid) <= highest) & (abs(grid[:, None] - neutral.imag) > gaps).all(axis=1)]
