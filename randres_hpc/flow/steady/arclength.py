"""Pseudo-arclength continuation (Keller 1977) of a steady flow in any parameter.

The corrector is Newton's method in the plane normal to the tangent, solved by bordering. The parameter turns back at a
fold, which is located as a zero of its rate. A singular Jacobian that no short step avoids, and at which the parameter
goes on, is a branch point. It is stepped over, or left along the null vector.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from randres_hpc.errors import FoldError
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.route import REYNOLDS, Route
from randres_hpc.flow.steady.branch import Branch
from randres_hpc.flow.steady.jacobian import Jacobian
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.flow.steady.residual import SteadyResidual
from randres_hpc.flow.steady.step_control import FINAL_TOLERANCE, INTERMEDIATE_TOLERANCE, Corrector
from randres_hpc.reporter import Reporter

# The equations and the residual at a value of the parameter, with Newton's unknowns; None if there are none.
SystemAt = Callable[[float], tuple[Equations, SteadyResidual] | None]

# Steps are in arclength, to which the parameter adds its relative change.
_FIRST_STEP, _LONGEST_STEP, _SMALLEST_STEP, _STEP_ACROSS, _STEP_ASIDE = 0.4, 1.0, 1e-6, 3e-3, 0.05
_LONGEST_FIRST_STEP = 4.0  # that goes straight to the end
_STATE_WEIGHT = 10.0  # on the mean square of the scaled state, most of which hardly changes
_SHORT_OF = 0.9  # the part of the way to a singular Jacobian that a step may go
_LEAST_COSINE = 0.8  # between one tangent and the next
_DIFFERENCE = 1e-6  # of the parameter, for the residual's derivative
_SHARP_TOLERANCE, _LOCATED_WITHIN = 1e-7, 3e-4  # of the state at a fold, and of its place within a step
_MOST_STEPS, _REACH = 120, 5  # the branch is given up at this many times the parameter's size
_LEAST_SIZE = 0.3  # of the parameter's greatest size: what its change near zero is measured against


class Station(NamedTuple):
    """A flow on the branch. The unit tangent is `tangent` in the state and `rate` in the parameter."""

    value: float
    state: np.ndarray
    tangent: np.ndarray
    rate: float
    jacobian: Jacobian
    branch: Branch


class _RejectedError(Exception):
    """A step has failed. `step` is a better length, if one is known."""

    def __init__(self, step: float | None = None) -> None:
        self.step = step


class Arclength:
    """Continuation along a route, from its start. All methods are collective."""

    def __init__(self, newton: Newton, system_at: SystemAt, route: Route, report: Reporter) -> None:
        assert route.start is not None
        self._newton, self._nodes, self._system_at, self._report = newton, newton.nodes, system_at, report
        self._route, self._start, self._target = route, route.start, route.value
        self._span = max(abs(route.start), abs(route.value)) or 1.0

    def followed(self, guess: np.ndarray, branch: Branch) -> Station | None:
        """The flow at the route's value, or the last one reached. None if Newton's method fails at the start."""
        value = self._start
        try:
            self._measure_at(value, guess)
            tolerance = FINAL_TOLERANCE if value == self._target else _SHARP_TOLERANCE
            station = self._corrected(value, guess, branch, Corrector(tolerance, is_start=True))
        except _RejectedError:
            return None
        station, step = station if self._target >= value else _reversed(station), _FIRST_STEP
        if not (self._route.folds or self._route.ends_at_fold):  # a long step might pass two folds unseen
            left = abs((self._target - value) / station.rate)
            step = max(step, 1.01 * left) if left < _LONGEST_FIRST_STEP else step
        for _ in range(_MOST_STEPS):
            if self.has_arrived(station) or step < _SMALLEST_STEP or self._is_astray(station.value):
                break
            try:
                station, step = self._step(station, step)
                self._report.working(f"base flow: passed {station.branch.along} = {station.value:.6g}", None)
            except _RejectedError as rejection:
                step = rejection.step or min(step, self._tried) / 2.5
        return station

    def has_arrived(self, station: Station) -> bool:
        return station.value == self._target and len(station.branch.folds) >= self._route.folds

    def _is_astray(self, value: float) -> bool:
        if self._route.key == REYNOLDS and value < min(self._start, self._target) / _REACH:
            return True
        return abs(value) > _REACH * self._span

    def _step(self, station: Station, step: float) -> tuple[Station, float]:
        """The next station, and the length of the step after it."""
        self._tried = step
        self._measure_at(station.value, station.state)
        station, spent = self._normalized(station), self._newton.factorizations
        left = (self._target - station.value) / station.rate if self._may_end(station) else math.inf
        is_last = 0 < left <= step
        step = self._tried = left if is_last else step
        reached = self._advanced(station, step, is_last)
        if self._product(station, reached) < _LEAST_COSINE:
            raise _RejectedError
        if reached.rate * station.rate < 0:
            return self._round_fold(station, reached, step), step
        pencil = self._newton.compared_with(station.jacobian)
        if pencil.crossing is not None:
            if step > 1.2 * _STEP_ACROSS:
                raise _RejectedError(_short_of(pencil.crossing * step))
            return self._past_branch_point(station, reached, pencil.crossing, step), _STEP_ASIDE
        if not pencil.is_regular and step > _STEP_ASIDE:
            raise _RejectedError
        longer = step * {1: 2.5, 2: 2.0, 3: 1.5, 4: 1.0}.get(self._newton.factorizations - spent, 0.75)
        is_turning = abs(reached.rate) < 0.9 * abs(station.rate)  # a fold is passed, and needs no approach
        longest = _LONGEST_STEP if is_turning else min(_LONGEST_STEP, _short_of(pencil.beyond * step))
        return self._stopped_at_target(station, 0, station.value, step, reached), min(longer, longest)

    def _round_fold(self, station: Station, reached: Station, step: float) -> Station:
        ends = {0.0: station.rate, step: reached.rate}
        at, fold = self._located(station, ends, lambda found: found.rate)
        if (before := self._stopped_at_target(station, 0, station.value, at, fold)) is not fold:
            return before
        # The parameter is a parabola in the arclength, whose rate changes from one end of the step to the other.
        error = fold.rate**2 * step / abs(reached.rate - station.rate) + _SHARP_TOLERANCE * self._size
        if self._route.ends_at_fold:
            raise FoldError(station.branch.along, fold.value, error)
        self._report(f"base flow: a fold at {station.branch.along} = {fold.value:.7g}")
        reached = reached._replace(branch=replace(station.branch, folds=(*station.branch.folds, fold.value)))
        return self._stopped_at_target(station, at, fold.value, step, reached)

    def _past_branch_point(self, station: Station, reached: Station, share: float, step: float) -> Station:
        """It lies at this `share` of a short step, whose end has the latest factors."""
        branch, value = station.branch, station.value + share * (reached.value - station.value)
        if not self._route.pitchfork or branch.switched_at is not None:
            others = tuple(point for point in branch.branch_points if abs(point - value) > _STEP_ACROSS * self._size)
            points = (*others, value) if len(others) == len(branch.branch_points) else others  # or it was passed back
            reached = reached._replace(branch=replace(branch, branch_points=points))
            return self._stopped_at_target(station, 0, station.value, step, reached)
        null = self._signed(self._newton.null_vector(station.jacobian))
        aside = self._normalized(station._replace(tangent=null, rate=0.0))
        along = self._product(aside, station)
        aside = Station(
            value,
            station.state + share * (reached.state - station.state),
            aside.tangent - along * station.tangent,
            -along * station.rate,
            station.jacobian,
            replace(branch, switched_at=value),
        )
        aside = self._normalized(aside)
        reached = self._stopped_at_target(aside, 0, value, _STEP_ASIDE, self._advanced(aside, _STEP_ASIDE))
        self._report(f"base flow: took the branch that leaves at {branch.along} = {value:.5g}")
        return reached

    def _signed(self, null: np.ndarray) -> np.ndarray:
        """With the sign of `pitchfork` where its v, or if it has none its greatest part, first comes near its peak."""
        nodes, v = self._nodes, null[:, self._equations.unknowns.v]
        part = v if nodes.largest(v) > 1e-3 * nodes.largest(null) else null
        own = part[nodes.own].ravel()
        peaks = nodes.comm.allgather(own[abs(own) > 0.99 * nodes.largest(part)][:1])
        return np.asarray(null * self._route.pitchfork * np.sign(np.concatenate(peaks)[0]))

    def _stopped_at_target(self, station: Station, near: float, value: float, far: float, reached: Station) -> Station:
        """`reached`, which is `far` from the station; or the flow at the target, if that was passed since `near`."""
        target = self._target
        if not self._may_end(reached) or (value - target) * (reached.value - target) >= 0:
            return reached
        ends = {near: value - target, far: reached.value - target}
        _, found = self._located(station, ends, lambda found: found.value - target)
        return self._corrected(target, found.state, reached.branch, Corrector(FINAL_TOLERANCE))

    def _located(
        self, station: Station, ends: dict[float, float], function: Callable[[Station], float]
    ) -> tuple[float, Station]:
        """The step at which a function of the flow is zero, and that flow. `ends` has it at two steps."""
        from scipy.optimize import brentq  # slow to load

        best: list[tuple[float, float, Station]] = []

        def at(step: float) -> float:
            if step in ends:
                return ends[step]
            found = self._advanced(station, step, tolerance=_SHARP_TOLERANCE)
            best[:] = [min([*best, (abs(function(found)), step, found)], key=lambda entry: entry[0])]
            return function(found)

        brentq(at, *ends, xtol=_LOCATED_WITHIN * (max(ends) - min(ends)), disp=False)
        if not best:
            raise _RejectedError
        return best[0][1:]

    def _advanced(self, station: Station, step: float, is_last: bool = False, tolerance: float = 0.0) -> Station:
        predicted, value = station.state + step * station.tangent, station.value + step * station.rate
        length = step * max(self._nodes.largest(station.tangent / self._scales), abs(station.rate) / self._size)
        tolerance = tolerance or float(np.clip(0.01 * length, _SHARP_TOLERANCE, INTERMEDIATE_TOLERANCE))
        if is_last:
            reached = self._corrected(self._target, predicted, station.branch, Corrector(FINAL_TOLERANCE))
        else:
            reached = self._corrected(value, predicted, station.branch, Corrector(tolerance), station)
        if self._nodes.largest((reached.state - predicted) / self._scales) > length + _SHARP_TOLERANCE:
            raise _RejectedError
        return reached if self._product(station, reached) > 0 else _reversed(reached)

    def _corrected(
        self, value: float, state: np.ndarray, branch: Branch, control: Corrector, normal_to: Station | None = None
    ) -> Station:
        """Newton's method at this value, or in the plane through it that is normal to a station's tangent."""
        newton, status = self._newton, "going"
        with np.errstate(all="ignore"):  # a diverging step may reach a negative temperature
            while status == "going":
                imbalance = self._imbalance(value, state)
                if not control.keeps_factors:
                    newton.linearize_at(self._equations, state)
                    slope = newton.response_to(-self._by_parameter(value, state, imbalance))
                change, shift = newton.response_to(-imbalance), 0.0
                if normal_to is not None:
                    shift = -self._dot(normal_to, change, 0.0) / self._dot(normal_to, slope, 1.0)
                    change += shift * slope
                state, value = state + change, value + shift
                status = control.status_after(self._nodes.largest(change / self._scales) + abs(shift) / self._size)
        if status != "converged":
            raise _RejectedError
        return self._normalized(Station(value, state, slope, 1.0, newton.jacobian, branch))

    def _imbalance(self, value: float, state: np.ndarray) -> np.ndarray:
        """The residual at this value, whose system Newton's method then has."""
        if (system := self._system_at(value)) is None:
            raise _RejectedError
        self._equations, self._newton.residual = system
        return self._newton.residual.at(self._equations, state)

    def _by_parameter(self, value: float, state: np.ndarray, imbalance: np.ndarray) -> np.ndarray:
        for shift in (_DIFFERENCE * self._size, -_DIFFERENCE * self._size):  # the value may be at the end of its range
            if system := self._system_at(value + shift):
                return (system[1].at(system[0], state) - imbalance) / shift
        raise _RejectedError

    def _may_end(self, station: Station) -> bool:
        return len(station.branch.folds) >= self._route.folds

    def _measure_at(self, value: float, state: np.ndarray) -> None:
        """Take the units of arclength from this flow."""
        if (system := self._system_at(value)) is None:
            raise _RejectedError
        self._scales, self._size = system[1].scales(system[0], state), max(abs(value), _LEAST_SIZE * self._span)

    def _dot(self, station: Station, state: np.ndarray, value: float) -> float:
        """The inner product of a station's tangent with a change of the state and the parameter."""
        in_state = self._nodes.mean((station.tangent * state / self._scales**2).sum(axis=1))
        return float(_STATE_WEIGHT * in_state + station.rate * value / self._size**2)

    def _product(self, one: Station, other: Station) -> float:
        return self._dot(one, other.tangent, other.rate)

    def _normalized(self, station: Station) -> Station:
        length = math.sqrt(self._product(station, station))
        return station._replace(tangent=station.tangent / length, rate=station.rate / length)


def _reversed(station: Station) -> Station:
    return station._replace(tangent=-station.tangent, rate=-station.rate)


def _short_of(distance: float) -> float:
    """A step that stays short of a singular Jacobian at this distance or, if that is close, goes across it."""
    return _SHORT_OF * distance if distance > _STEP_ACROSS / 2 else _STEP_ACROSS
