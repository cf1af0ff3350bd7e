"""A search for motion that is too fast for a series, and still alive at its time.

A series gives zero for such motion, so no refinement by a small step would show it. Here random states are followed
in bands of frequency, up to the fastest that the matrices allow. Their size b estimates the norm of a band's
propagator from above (Dixon 1983). If that is b at the time t′, it is at most b^(t/t′) at t, so a band that is
damped needs to be followed only briefly.

Sound is hardly damped, and following it would cost a thousand times the growth itself. So in a flow or a large system
a band is also given up, after some time, if it has only decayed and the optimal states hardly excite it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.growth.exponential import add_term
from randres_hpc.analysis.growth.propagator import Propagator
from randres_hpc.parallel.linalg.blocks import new_block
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
_PATIENCE = 4  # times the length of the series, before a band may be given up
_LARGE = 100_000  # entries of S
_CLEAR_GROWTH = 2  # a gain that motion which only decays cannot rival


class Finding(NamedTuple):
    effects: np.ndarray  # on each energy gain, of the bands that may be left out
    alive: float = 0.0  # the lowest frequency of a band that may not
    is_too_long: bool = False  # whether that band could not be followed
    given_up: float = 0.0  # the lowest frequency of a band that was given up


class Solution(NamedTuple):
    """What the bands are measured against. The gains are discounted."""

    series: Series
    discount: float
    triplets: Triplets
    least_gain: float  # the least that matters, in the norm of the whole state


@dataclass(eq=False)
class FastModes:
    """It remembers the bands that have decayed, for later times. Every method is collective."""

    propagator: Propagator
    _decayed: dict[float, tuple[float, float]] = field(default_factory=dict)  # by lowest frequency: t′, and ln b / t′

    def search(self, optimal: Solution) -> Finding:
        """Above the frequency of the series."""
        total, low = Finding(np.zeros(len(optimal.triplets.values))), optimal.series.frequency
        self.propagator.refine = False
        while low < self.propagator.exponential.fastest:
            high = _RATIO ** math.ceil(math.log(low * _RATIO / 2, _RATIO))  # the same bands for all times
            if (found := self._band(optimal, low, high)).alive:
                return found
            total, low = Finding(total.effects + found.effects, given_up=total.given_up or found.given_up), high
        return total

    def _band(self, optimal: Solution, low: float, high: float) -> Finding:
        propagator, (series, discount, triplets, least_gain) = self.propagator, optimal
        negligible, tolerance = Finding(np.zeros(len(triplets.values))), propagator.tolerance
        most_rate = math.log(_NEGLIGIBLE * tolerance * least_gain) / series.time + discount
        if (known := self._decayed.get(low)) and known[0] <= series.time and known[1] < most_rate:
            return negligible
        leading = math.log(triplets.values[0] or 1e-300) + discount * series.time
        is_costly = propagator.is_flow or propagator.exponential.solver.matrix.entries > _LARGE
        may_give_up = is_costly and leading > math.log(_CLEAR_GROWTH)
        sizes = []  # their logarithms, without the discount
        for time, terms, probes, states in self._followed(optimal, low, high):
            size = np.linalg.norm(propagator.state_norms(probes)) / math.sqrt(_PROBES) / _LUCK
            responses = propagator.observed(states)
            if time == series.time:
                changes = abs(propagator.target.inner(triplets.left, responses).diagonal())
                return Finding(2 * triplets.relative(changes), 0.0 if size < least_gain else low)
            sizes.append(math.log(size or 1e-300) + discount * time)
            if sizes[-1] / time < most_rate:
                self._decayed[low] = time, sizes[-1] / time
                return negligible
            if may_give_up and terms > _PATIENCE * series.length and len(sizes) > 2 and sizes[-1] < min(sizes[:-1]):
                # The adjoint states are taken to hold as little of the band, so its effect is a square.
                rest = math.exp(discount * (time - series.time))
                shares = rest * triplets.relative(propagator.target.norms(responses))
                if 2 * shares[0] ** 2 < tolerance / 10:
                    return Finding(2 * shares**2, given_up=low)
        return negligible._replace(alive=low, is_too_long=True)

    def _followed(
        self, optimal: Solution, low: float, high: float
    ) -> Iterator[tuple[float, int, np.ndarray, np.ndarray]]:
        """At times that double up to t: the terms so far, and the band's part of the probes and the optimal states."""
        propagator, time = self.propagator, optimal.series.time
        slower = replace(optimal.series, sigma=math.sqrt(low * high), frequency=low)
        halvings = range(math.floor(math.log2(low * time / _LEAST_RADIANS)), 0, -1)
        windows = [*(replace(slower, time=time / 2**count, accuracy=_LEAST_ACCURACY) for count in halvings), slower]
        noise = self._noise()
        impulses = np.asfortranarray(np.hstack([noise, propagator.impulses(optimal.triplets.right)]))
        pairs = [(replace(own, frequency=high), own) for own in windows]
        times = [own.time for longer, own in pairs if longer.length <= MOST_TERMS]
        differences = [_difference(*pair) for pair in pairs[: len(times)]]
        totals = [new_block(*impulses.shape) for _ in times]
        propagator.exponential.prepare(slower.sigma, optimal.discount, differences[-1])
        for number, term in enumerate(propagator.exponential.terms(impulses, len(differences[-1]))):
            add_term(totals, differences, number, term)
            if number + 1 == len(differences[0]):
                band = totals.pop(0)
                yield times.pop(0), len(differences.pop(0)), band[:, : noise.shape[1]], band[:, noise.shape[1] :]

    def _noise(self) -> np.ndarray:
        """Impulses with an amplitude of about 1 in every direction. A real system gets their two parts apart."""
        inverse, scales = self.propagator.exponential.inverse, self.propagator.state_scales
        noise = random_block(np.arange(inverse.layout.start, inverse.layout.stop), _PROBES, (0, 3))
        if self.propagator.exponential.is_real:
            noise = np.hstack([noise.real, noise.imag]).astype(complex)
        return inverse.mass.apply(np.asfortranarray(noise / np.where(scales > 0, scales, np.inf)))


def _difference(longer: Series, shorter: Series) -> np.ndarray:
    return longer.coefficients - np.pad(shorter.coefficients, (0, longer.length - shorter.length))
