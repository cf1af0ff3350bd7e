"""A search for motion that is too fast for a series, and still alive at its time.

A series gives zero for such motion, so no refinement by a small step would show it. Here random states are followed
in bands of frequency, up to the fastest that the matrices allow. Their size b estimates the norm of a band's
propagator from above (Dixon 1983). If that is b at the time t′, it is at most b^(t/t′) at t, so a band that is
damped needs to be followed only briefly.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.growth.exponential import add_term
from randres_hpc.analysis.growth.propagator import Propagator
from randres_hpc.parallel.linalg.blocks import column_products, new_block
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.solvers.timestep.laguerre import Series
from randres_hpc.svd.operator import Triplets

MOST_TERMS = 200_000
_RATIO = 4  # of the frequencies that bound a band
_PROBES = 2
_LUCK = 0.2  # the probes hold less than this of a given direction three times in a thousand
_LEAST_RADIANS = 6  # of a band's lowest frequency, before it can be told from slower motion
_LEAST_ACCURACY = 1e-5  # of the series for the times before t
_NEGLIGIBLE = 0.01  # of the tolerance


class Finding(NamedTuple):
    effects: np.ndarray  # on each energy gain, of the bands that may be left out
    alive: float = 0.0  # the lowest frequency of a band that may not
    is_too_long: bool = False  # whether that band could not be followed


@dataclass(eq=False)
class FastModes:
    """It remembers the bands that have decayed, for later times. Every method is collective."""

    propagator: Propagator
    _decayed: dict[float, tuple[float, float]] = field(default_factory=dict)  # by lowest frequency: t′, and ln b / t′

    def search(self, series: Series, discount: float, triplets: Triplets, least_gain: float) -> Finding:
        """Above the frequency of `series`. `least_gain` is the least that matters, in the norm of the whole state."""
        effects, low = np.zeros(len(triplets.values)), series.frequency
        self.propagator.refine = False
        while low < self.propagator.exponential.fastest:
            high = _RATIO ** math.ceil(math.log(low * _RATIO / 2, _RATIO))  # the same bands for all times
            slower = replace(series, sigma=math.sqrt(low * high), frequency=low)
            if (found := self._band(slower, high, discount, triplets, least_gain)).alive:
                return found
            effects, low = effects + found.effects, high
        return Finding(effects)

    def _band(self, slower: Series, high: float, discount: float, triplets: Triplets, least_gain: float) -> Finding:
        propagator, low, time = self.propagator, slower.frequency, slower.time
        negligible = Finding(np.zeros(len(triplets.values)))
        most_rate = math.log(_NEGLIGIBLE * propagator.tolerance * least_gain) / time + discount
        if (known := self._decayed.get(low)) and known[0] <= time and known[1] < most_rate:
            return negligible
        halvings = max(0, math.floor(math.log2(low * time / _LEAST_RADIANS)))
        times = time / 2.0 ** np.arange(halvings, -1, -1)
        windows = [replace(slower, time=each, accuracy=_LEAST_ACCURACY) for each in times[:-1]] + [slower]
        windows = [own for own in windows if replace(own, frequency=high).length <= MOST_TERMS]
        differences = [_difference(replace(own, frequency=high), own) for own in windows]
        impulses = np.asfortranarray(np.hstack([self._noise(), propagator.impulses(triplets.right)]))
        totals = [new_block(*impulses.shape) for _ in windows]
        propagator.exponential.prepare(slower.sigma, discount, differences[-1])
        for number, term in enumerate(propagator.exponential.terms(impulses, len(differences[-1]))):
            add_term(totals, differences, number, term)
            if number + 1 < len(differences[0]):
                continue
            band, reached, _ = totals.pop(0), windows.pop(0).time, differences.pop(0)
            size = np.linalg.norm(propagator.state_norms(band[:, : self._columns])) / math.sqrt(_PROBES) / _LUCK
            if reached == time:
                changes = column_products(propagator.comm, triplets.left, self._weighed(band[:, self._columns :]))
                return Finding(2 * triplets.relative(abs(changes)), 0.0 if size < least_gain else low)
            if (rate := math.log(size or 1e-300) / reached + discount) < most_rate:
                self._decayed[low] = reached, rate
                return negligible
        return negligible._replace(alive=low, is_too_long=True)

    @property
    def _columns(self) -> int:
        return _PROBES * (2 if self.propagator.exponential.is_real else 1)

    def _noise(self) -> np.ndarray:
        """Impulses with an amplitude of about 1 in every direction. A real system gets their two parts apart."""
        inverse, scales = self.propagator.exponential.inverse, self.propagator.state_scales
        noise = random_block(np.arange(inverse.layout.start, inverse.layout.stop), _PROBES, (0, 3))
        if self.propagator.exponential.is_real:
            noise = np.hstack([noise.real, noise.imag]).astype(complex)
        return inverse.mass.apply(np.asfortranarray(noise / np.where(scales > 0, scales, np.inf)))

    def _weighed(self, states: np.ndarray) -> np.ndarray:
        responses, metric = self.propagator.observed(states), self.propagator.target.metric
        return metric(responses) if metric else responses


def _difference(longer: Series, shorter: Series) -> np.ndarray:
    return longer.coefficients - np.pad(shorter.coefficients, (0, longer.length - shorter.length))
