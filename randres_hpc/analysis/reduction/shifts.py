"""Where to factor next: at the largest estimated error (Druskin and Simoncini 2011), then at each unstable pole."""

from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.reduction.projection import Poles, Projection

_OFFSETS = np.array([0.02, 0.05, 0.1])  # of a shift from the axis, relative: a pole on a shift would swamp the solves
_REAL_BELOW = 0.3  # of the distance to the nearest pole: so low a frequency adds nothing to a real shift
_POLE_WITHIN = 1e-10  # relative; the residual that an unstable pole is brought to
_CERTAIN_WITHIN = 0.05  # of its growth rate
_MOST_VISITS = 2


class Assessment(NamedTuple):
    """What an intermediate model says of itself. Its errors are relative to `scale`, or to a larger response."""

    scale: float  # a typical size of the response
    error: float
    worst: float  # the Im s of that error
    origin: float  # a good one for the next projection
    shift: complex | None  # the next, unless the model has converged


def assess(model: Projection, shifts: list[complex], aim: float) -> Assessment:
    poles, is_real = model.poles, not np.iscomplexobj(model.form)
    finite = poles.values[poles.is_finite]
    known = np.array(shifts)
    samples = np.append(known, (1 + 1j) * model.origin)  # off the axis, where no pole makes the response large
    scale = float((model.estimates(samples)[0] / (1 + abs(samples) / model.origin)).max())
    grid = model.grid
    sizes, errors, rounding = model.estimates(1j * grid)
    errors = errors / np.maximum(np.maximum(sizes, scale), np.maximum(rounding / aim, np.finfo(float).tiny))
    worst, origin = float(grid[errors.argmax()]), _origin_among(finite, model.origin)
    if errors.max() > aim:
        lowest = abs(grid).min()
        shift: complex | None = _shift_near(worst, finite, lowest, model.fastest, is_real)
    else:
        shift = _at_unsettled_pole(poles, known, aim * scale, is_real)
    return Assessment(scale, float(errors.max()), worst, origin, shift)


def _origin_among(poles: np.ndarray, otherwise: float) -> float:
    """A real point of the poles' typical size, and away from them."""
    typical = float(np.median(abs(poles))) if len(poles) else otherwise
    choices = max(typical, 1e-6 * otherwise) * np.array([1.07, 1.43, 1.93, 2.61])
    return float(choices[(_clearances(choices, poles) / choices).argmax()])


def _shift_near(frequency: float, poles: np.ndarray, lowest: float, fastest: float, is_real: bool) -> complex:
    if abs(frequency) > fastest:
        choices = abs(frequency) * (1 + 5 * _OFFSETS)
    else:
        is_low = is_real and frequency < _REAL_BELOW * _clearances(np.array([0.0]), poles)[0]
        choices = _OFFSETS * max(abs(frequency), 10 * lowest) + (0 if is_low else 1j * frequency)
    is_clear = _clearances(choices, poles) > _OFFSETS[0] / 2 * abs(choices)
    return complex(choices[is_clear.argmax()])


def suits(model: Projection, better: float) -> bool:
    """Whether the model's origin costs it few digits: it is near the `better` one, and not on a pole."""
    clearance = _clearances(np.array([model.origin]), model.poles.values[model.poles.is_finite])[0]
    return bool(1e-3 < model.origin / better < 30 and clearance > 1e-2 * model.origin)


def surely_grows(poles: Poles) -> np.ndarray:
    return poles.error + poles.rounding < _CERTAIN_WITHIN * poles.values.real


def _at_unsettled_pole(poles: Poles, shifts: np.ndarray, negligible: float, is_real: bool) -> complex | None:
    """A shift beside the strongest pole that may grow, and whose value is not yet exact."""
    values = poles.values
    matters = surely_grows(poles) | (poles.residue > 100 * negligible * abs(values.real))
    is_open = poles.is_finite & ~poles.is_stable & matters
    is_open &= poles.error > np.maximum(_POLE_WITHIN * abs(values), poles.rounding)
    is_open &= (abs(values[:, None] - shifts) < _OFFSETS[-1] * abs(values[:, None])).sum(axis=1) < _MOST_VISITS
    if is_real:
        is_open &= values.imag >= 0
    if not is_open.any():
        return None
    pole = values[is_open][poles.residue[is_open].argmax()]
    return complex(pole + _OFFSETS[0] * abs(pole))


def _clearances(points: np.ndarray, poles: np.ndarray) -> np.ndarray:
    return abs(points[:, None] - poles).min(axis=1, initial=np.inf)
