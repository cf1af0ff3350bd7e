"""The frequencies around which a growing eigenvalue is searched for, in any unit of time."""

import math

import numpy as np

from randres_hpc.parallel.linalg.rows import largest
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.shifted import typical_rate
from randres_hpc.system.problem import Problem

REACH = 10  # one search serves the flow's own frequency and a band up to this factor away from it
_REACH_OF_A_GUESS = 4
_MOST_RATE = 1e5  # of a nondimensional operator, on the finest grid
_SCAN = [3.0**-power for power in range(7)]  # of the operator's typical rate
_SCAN_IS_QUICK_BELOW = 20_000  # unknowns


def rate_of(problem: Problem) -> float:
    """The operator's `typical_rate`. Collective."""
    mass = problem.arrays.get("mass")
    return typical_rate(problem.comm, problem.arrays["operator"].local, mass.local if mass else None)


def swept_band(settings: Settings) -> float:
    return max(map(abs, settings.omegas)) / 2


def search_scales(problem: Problem, settings: Settings, discount: float, kx: float = 0.0) -> list[float]:
    """The frequencies to search at: the flow's own, velocity over length, and the swept band's. Collective.

    The default of 1 for the former is a guess, which the operator's rates may rule out. Where that or the band is
    lacking, the range of those rates is scanned. The flow carries a wave past at frequencies up to k_x max|u|.
    """
    own, band = settings.velocity / settings.length, swept_band(settings)
    base_flow = problem.domain.base_flow if problem.domain else {}
    has_base_flow = problem.comm.bcast(bool(base_flow))
    speed = largest(problem.comm, np.nan_to_num(np.abs(base_flow.get("u", np.zeros(0)))))
    own = max(own, abs(kx) * speed)
    if own != 1:
        return _with_band(own, band, discount, REACH)
    rate = rate_of(problem)
    is_plausible = 1 <= rate <= _MOST_RATE
    if is_plausible and has_base_flow:
        return _with_band(own, band, discount, REACH)
    scales = [band] if band > discount else []
    if is_plausible:
        scales = _with_band(own, band, discount, _REACH_OF_A_GUESS)
    is_unsure = not is_plausible or band < rate / _MOST_RATE
    if not scales or (is_unsure and problem.size < _SCAN_IS_QUICK_BELOW):
        for scale in (max(share * rate, discount) for share in _SCAN):
            if not any(known / 1.5 < scale < 1.5 * known for known in scales):
                scales.append(scale)
    return scales


def _with_band(own: float, band: float, discount: float, reach: float) -> list[float]:
    own = max(own, discount)
    if band > reach * own or discount < band < own / reach:
        return [own, band]
    return [math.sqrt(own * max(own, band))]
