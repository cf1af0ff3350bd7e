"""One integration that also measures its own error, and how well its discount suits it."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from randres_hpc.analysis.growth.exponential import add_term
from randres_hpc.analysis.growth.propagator import Propagator
from randres_hpc.parallel.linalg.blocks import combined, new_block
from randres_hpc.solvers.timestep.laguerre import Series
from randres_hpc.svd.operator import Triplets
from randres_hpc.svd.randomized import recover

_SAMPLED = 4  # every so many terms are measured
_RUNAWAY = 1e20  # terms that have grown by this factor say all that there is to learn


@dataclass(frozen=True, eq=False)
class Trial:
    """What a series and a longer one make of some initial states. All is discounted."""

    first: np.ndarray  # the first term, which is about the initial state
    states: np.ndarray
    rates: np.ndarray  # their derivatives in time
    changes: np.ndarray  # of the responses, by the longer series
    noise: float  # what the errors of the solves leave in a response
    late_growth: float  # the logarithm of the largest term, over the largest of those that stand for earlier times
    late_terms: float  # the number of the others
    decay: float  # the logarithm of the largest state, over the largest of those terms

    def combined(self, mixture: np.ndarray) -> Self:
        blocks = self.first, self.states, self.rates, self.changes
        first, states, rates, changes = (combined(block, mixture) for block in blocks)
        return replace(self, first=first, states=states, rates=rates, changes=changes)


def try_series(propagator: Propagator, series: Series, right: np.ndarray) -> Trial:
    """The exponential must be prepared for the series. Collective."""
    longer = replace(series, frequency=1.25 * series.frequency, accuracy=max(series.accuracy / 30, 1e-15))
    coefficients = series.coefficients, series.rates, longer.coefficients
    impulses, early_terms = propagator.impulses(right), series.sigma * series.time / 2
    first, *totals = (new_block(*impulses.shape) for _ in range(4))
    sizes, largest_response = [], 0.0
    for number, term in enumerate(propagator.exponential.terms(impulses, longer.length, propagator.refine)):
        add_term([first, *totals], [np.ones(1), *coefficients], number, term)
        if number % _SAMPLED == 0:
            sizes.append(propagator.state_norms(term).max())
            largest_response = max(largest_response, propagator.target.norms(propagator.observed(term)).max())
            if sizes[-1] > _RUNAWAY * sizes[0] and number > early_terms + _SAMPLED:
                break
    states, rates, better = totals
    early = max(sizes[: int(early_terms / _SAMPLED) + 1]) or 1.0
    error = 1e-13 if not propagator.exponential.solver.is_inexact else 1e-9 if propagator.refine else 1e-6
    return Trial(
        first,
        states,
        rates,
        changes=propagator.observed(better - states),
        noise=error * largest_response,
        late_growth=math.log(max(max(sizes) / early, 1)),
        late_terms=_SAMPLED * len(sizes) - early_terms,
        decay=math.log(max(propagator.state_norms(states).max() / early, 1e-15)),
    )


def measured_triplets(propagator: Propagator, series: Series, right: np.ndarray) -> tuple[Triplets, Trial]:
    """The triplets in the span of these orthonormal vectors, and their trial, from one integration each way."""
    trial = try_series(propagator, series, right)
    triplets = recover(propagator, right, right.shape[1], image=propagator.observed(trial.states))
    return triplets, trial.combined(propagator.source.inner(right, triplets.right))
