"""Step control for Newton's method: when to damp a step, to reuse the factors, and to stop.

`Newton` asks one of three policies after each step: `FullSteps` (plain Newton), `Corrector` (the corrector of
parameter continuation) or `PseudoTime` (pseudo-transient continuation).
A step's size is the largest change of an unknown over its scale. Unlike a residual, it means the same on any grid.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.steady.jacobian import Jacobian
from randres_hpc.flow.steady.pencil import Pencil

Status = Literal["converged", "diverged", "going"]
FINAL_TOLERANCE, INTERMEDIATE_TOLERANCE = 1e-9, 2e-3  # for the flow that is asked for, and for those on the way to it
MAX_STEPS = 25
_REUSE_BELOW = 0.2  # factors are kept while each step is smaller than the last by this ratio
_SHORT, _DIVERGED_ABOVE = 0.05, 3  # sizes of a step
_FEW_SOLVES = 10  # Arnoldi steps in `pencil`: enough to find a bifurcation, though not to rule one out
_CONTRACTION = 0.7  # a corrector has failed if a step is larger than this times the one before

_MAX_PSEUDO_STEPS = 120
_LONGEST_STEP = 0.5
FIRST_COURANT, NEARBY_COURANT, _NEWTON_FROM_COURANT = 10.0, 100.0, 1e7  # NEARBY: from a flow close to this one
_MOST_RISE, _MOST_FALL = 4.0, 0.3  # of the Courant number in one step
_SETTLED_BELOW, _SETTLED_RISE = 0.02, 100.0
_LEAST_COURANT, _ROUGHLY_STEADY_COURANT, _LONG_COURANT = 1.0, 30.0, 1e4  # with shocks
_MUCH_SMEARING, _LEAP = 0.1, 10.0  # the leap is a step's size over the last one's
_MOST_WITHOUT_PROGRESS = 6  # steps
_STEADY_BELOW = 2e-5  # a step that leaves a residual of about its square


class FullSteps:
    """Undamped Newton steps. While they contract fast, the Jacobian is kept, as in the chord method."""

    courant = math.inf
    longest_step = math.inf

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self._sizes = tolerance, [math.inf]

    @property
    def keeps_factors(self) -> bool:
        """Whether the next step can do with the last one's Jacobian."""
        return len(self._sizes) > 1 and self._sizes[-1] < min(_SHORT, _REUSE_BELOW * self._sizes[-2])

    def status_after(self, size: float) -> Status:
        """The status after a step that would have had this size without damping."""
        is_growing = len(self._sizes) > 2 and not self.keeps_factors and size > max(self._sizes[-2:])
        self._sizes.append(size)
        if size < self._tolerance:
            return "converged"
        return "diverged" if is_growing or not size < _DIVERGED_ABOVE or len(self._sizes) > MAX_STEPS else "going"


class Corrector(FullSteps):
    """Full steps that are rejected if they may have jumped to another branch of solutions.

    The signs of a jump are steps that shrink slowly, or a singular matrix between two Jacobians (see `pencil`).
    `jacobian` is that of the previous flow on the branch. `is_start` marks the first flow, whose guess is rough, and
    `may_cross` a step that is meant to pass a bifurcation. For an intermediate flow, the last step takes a fresh
    Jacobian, which the next predictor needs.
    """

    def __init__(
        self, tolerance: float, jacobian: Jacobian | None = None, is_start: bool = False, may_cross: bool = False
    ) -> None:
        super().__init__(tolerance)
        self._jacobian, self._is_start, self._may_cross = jacobian, is_start, may_cross
        self.crossing: float | None = None  # the fraction of the predictor's step at which the Jacobian is singular
        self._is_intermediate, self._needs_fresh_jacobian = tolerance > FINAL_TOLERANCE, False

    @property
    def keeps_factors(self) -> bool:
        return super().keeps_factors and not self._needs_fresh_jacobian

    def allows(self, jacobian: Jacobian, compared_with: Callable[..., Pencil]) -> bool:
        """Whether no bifurcation is found between the last Jacobian and this one. Only the first steps are tested."""
        before, self._jacobian = self._jacobian, jacobian
        if before is None or before is jacobian:
            return True
        if self._is_start:
            return self._sizes[-2] < _SHORT or compared_with(before, _FEW_SOLVES).crossing is None
        if len(self._sizes) > 2 or self._may_cross:
            return True
        pencil = compared_with(before)
        self.crossing = pencil.crossing
        return pencil.is_regular

    def status_after(self, size: float) -> Status:
        is_fresh, before = not self.keeps_factors, self._sizes[-1]
        status = super().status_after(size)
        is_next_last = size * min(1, size / before) < self._tolerance and before < math.inf
        self._needs_fresh_jacobian = self._is_intermediate and is_next_last
        if status == "converged" and self._is_intermediate and not is_fresh:
            return "going"
        is_slow = is_fresh and size > _CONTRACTION * before and not self._is_start
        return "diverged" if status == "going" and is_slow else status


class PseudoTime:
    """Implicit Euler steps in local pseudo-time, damped to `longest_step`.

    The Courant number rises while the steps are small, and falls if they are large. At its limit they are Newton's.
    """

    longest_step = _LONGEST_STEP
    aim = 0.6 * _LONGEST_STEP  # the size of a step at which the Courant number stays
    least_courant = 0.0  # below which it gives up

    def __init__(self, tolerance: float, courant: float = FIRST_COURANT, most_steps: int | None = None) -> None:
        self._tolerance, self.finite_courant = tolerance, courant
        self._steps_left = _MAX_PSEUDO_STEPS if most_steps is None else most_steps
        self._size, self.keeps_factors = math.inf, False

    @property
    def courant(self) -> float:
        return self.finite_courant if self.finite_courant < _NEWTON_FROM_COURANT else math.inf

    def status_after(self, size: float) -> Status:
        was_newton = math.isinf(self.courant)
        if size < self._tolerance and was_newton:
            return "converged"
        self.keeps_factors = was_newton and size < min(_SETTLED_BELOW, _REUSE_BELOW * self._size)
        self._size, self._steps_left = size, self._steps_left - 1
        factor = _SETTLED_RISE if size < _SETTLED_BELOW else min(max(self.aim / size, _MOST_FALL), _MOST_RISE)
        self.finite_courant = min(self.finite_courant * factor, _NEWTON_FROM_COURANT)
        is_sound = math.isfinite(size) and self.finite_courant >= self.least_courant
        return "going" if is_sound and self._steps_left > 0 else "diverged"


class PseudoTimeWithShocks(PseudoTime):
    """For equations that capture shocks. A flow on the way to another need not have had a Newton step."""

    aim = _LONGEST_STEP
    _long_steps: tuple[float, ...] = ()  # the sizes of the latest that were nearly Newton's

    def rejects(self, size: float) -> bool:
        """Whether this is a Newton step that leaps from a settled flow, as its Jacobian is singular.

        It would only move a shock that has no place of its own, as in a straight duct.
        """
        is_newton = math.isinf(self.courant) and not self.keeps_factors
        return is_newton and self._size < _SETTLED_BELOW and size > _LEAP * self._size

    def status_after(self, size: float) -> Status:
        courant = self.finite_courant
        is_near = self._tolerance > INTERMEDIATE_TOLERANCE and courant > _ROUGHLY_STEADY_COURANT
        if (is_near and size < self._tolerance) or (self.rejects(size) and self._size < _STEADY_BELOW):
            return "converged"
        if self.rejects(size):
            self.finite_courant = _NEWTON_FROM_COURANT / _SETTLED_RISE
            return "going"
        status = super().status_after(size)
        self._long_steps = (*self._long_steps, size) if courant > _LONG_COURANT else ()
        if self._long_steps and len(self._long_steps) - np.argmin(self._long_steps) > _MOST_WITHOUT_PROGRESS:
            self.finite_courant = _ROUGHLY_STEADY_COURANT  # Newton's steps circle, as the sensor goes on and off
        return status


class PseudoTimeByNode(PseudoTimeWithShocks):
    """Each node is damped by itself, for the few that a moving shock passes would hold back all the rest.

    That roughens the flow, which only much smearing keeps from upsetting a boundary layer.
    """

    aim = 2 * _LONGEST_STEP

    def status_after(self, size: float) -> Status:
        # The first steps impose the walls, and are large for any Courant number. But they shrink.
        least = min(self.finite_courant, _LEAST_COURANT) * (size < self._size)
        status = super().status_after(size)
        self.finite_courant = max(self.finite_courant, least)
        return status


def pseudo_time_for(equations: Equations, smearing: float = 0.0) -> type[PseudoTime]:
    if not equations.captures_shocks:
        return PseudoTime
    return PseudoTimeByNode if smearing > _MUCH_SMEARING else PseudoTimeWithShocks


StepControl = FullSteps | PseudoTime
