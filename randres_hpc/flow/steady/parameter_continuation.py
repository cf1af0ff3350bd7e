"""Natural-parameter continuation in log Re, with a tangent predictor and Newton's corrector (Allgower and Georg 1990).

A step is repeated, shorter, unless Newton's steps contract, the corrector is shorter than the predictor, and no
singular matrix lies between one Jacobian and the next. A singular matrix that no short step avoids is a branch point,
which is stepped over, or else a fold, round which `arclength` goes.
From a branch point on, a flow that does not change with Re, such as Couette's
between cylinders, goes to the end in one step.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.route import REYNOLDS, Route
from randres_hpc.flow.steady.arclength import Arclength
from randres_hpc.flow.steady.branch import CLEAR, Branch
from randres_hpc.flow.steady.jacobian import Jacobian
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.flow.steady.pencil import Pencil
from randres_hpc.flow.steady.residual import SteadyResidual
from randres_hpc.flow.steady.solution import Solution, transferred
from randres_hpc.flow.steady.step_control import (
    FINAL_TOLERANCE,
    INTERMEDIATE_TOLERANCE,
    Corrector,
    FullSteps,
    PseudoTime,
)
from randres_hpc.reporter import Reporter

STARTING_REYNOLDS = (100.0, 20.0, 2.0, 0.1)
# Steps are in log Re.
_FIRST_STEP, _SMALLEST_STEP, _STEP_ACROSS = 0.7, 1e-4, 3e-3
_SHORT_OF = 0.75  # the part of the way to a singular Jacobian that a step may go
_MOST_STEPS = 300
_UNCHANGED = 0.01  # of the scales: what the grid's error may make of a flow that does not depend on Re
_MORE_VISCOUS = 3.0  # the factor on the viscosity against which a flow that was not followed is compared
_CLEAR_OF_START = 2 * CLEAR  # that comparison holds the flow fixed, which about doubles the distance


class _Station(NamedTuple):
    """A flow on the branch, with its Jacobian and its derivative by log Re."""

    reynolds: float
    state: np.ndarray
    branch: Branch
    jacobian: Jacobian
    tangent: np.ndarray


class ReynoldsContinuation:
    """Continuation to the Reynolds number of `equations`, on the mesh of `newton`. All methods are collective."""

    def __init__(self, equations: Equations, newton: Newton, report: Reporter) -> None:
        self._equations, self._newton, self._report = equations, newton, report
        self._nodes, self._target = newton.nodes, equations.reynolds

    def from_guess(self, known: list[Solution]) -> list[Solution]:
        """The flow, if any, that Newton's method reaches from a known one or else the stream, on whichever branch."""
        guess = transferred(known[0], self._equations, self._nodes) if known else self._newton.residual.first_guess
        state = self._newton.solve(self._equations, guess, FullSteps(FINAL_TOLERANCE))
        return [] if state is None else [self._unfollowed(state, Branch("guess"))]

    def from_neighbour(self, neighbour: Solution) -> list[Solution]:
        """The flow, if any, that Newton's method reaches from the same flow on another mesh, with that one's branch."""
        guess = transferred(neighbour, self._equations, self._nodes)
        state = self._newton.solve(self._equations, guess, FullSteps(FINAL_TOLERANCE))
        return [] if state is None else [self._solution(self._target, state, neighbour.branch or Branch("guess"))]

    def along_branch(self, known: list[Solution], is_last_grid: bool) -> list[Solution]:
        """The flows along the branch, which may end early. It starts from the first of `known` that converges.

        Those must solve this mesh's equations, or be far from other branches. Only the last grid goes near a branch
        point, since each grid has its own, and its own imperfection.
        """
        station = next(self._starts(known), None)
        if station is None:
            self._report("base flow: plain Newton steps diverge, so damped ones in pseudo-time are tried")
            return (
                self._in_pseudo_time(self._newton.residual.first_guess, Branch("pseudo-time")) if is_last_grid else []
            )
        path = [self._solution(*station[:3])]
        for reached in self._steps(station):
            if not (is_last_grid or reached.branch.is_clear):
                return path
            station = reached
            path.append(self._solution(*station[:3]))
            if station.reynolds != self._target:
                self._report(f"base flow: passed Re = {station.reynolds:.5g}")
        if station.reynolds != self._target and is_last_grid:
            beyond, folds = self._round_folds(station)
            if beyond:
                return [*path, beyond]
            self._report(f"base flow: plain Newton steps stall at Re = {station.reynolds:.4g}, so pseudo-time is tried")
            branch = replace(station.branch, origin="pseudo-time", left_at=folds[0] if folds else station.reynolds)
            path += self._in_pseudo_time(station.state, branch)
        return path

    def _round_folds(self, station: _Station) -> tuple[Solution | None, tuple[float, ...]]:
        """The flow that pseudo-arclength continuation reaches from where the steps stall, and the folds that it met."""

        def system_at(reynolds: float) -> tuple[Equations, SteadyResidual] | None:
            return (self._at(reynolds), self._newton.residual) if reynolds > 0 else None

        path = Arclength(self._newton, system_at, Route(REYNOLDS, station.reynolds, self._target), self._report)
        last = path.followed(station.state, station.branch)
        if last and path.has_arrived(last):
            return self._solution(self._target, last.state, last.branch), last.branch.folds
        return None, last.branch.folds[len(station.branch.folds) :] if last else ()

    def _starts(self, known: list[Solution]) -> Iterator[_Station]:
        least = self._newton.comm.bcast(self._newton.residual.far_field.least_reynolds())
        first = [least] if least > STARTING_REYNOLDS[0] else []
        if first:  # a flow from below there may lie on another branch
            low, high = (least / 2, np.inf) if self._target > least else (self._target, self._target)
            known = [solution for solution in known if low <= solution.reynolds <= high]
        # Fall back ever further: a grid that only just followed the flow may have led it astray.
        for start in (known[index] for index in (0, 1, 2, 4, 8, 16) if index < len(known)):
            assert start.branch is not None
            yield from self._start(start.reynolds, transferred(start, self._equations, self._nodes), start.branch)
        # The stream ignores the walls, so the first step solves Oseen's equations instead of meeting a jump.
        for reynolds in dict.fromkeys(min(self._target, reynolds) for reynolds in (*first, *STARTING_REYNOLDS)):
            yield from self._start(reynolds, self._newton.residual.first_guess, Branch())

    def _start(self, reynolds: float, guess: np.ndarray, branch: Branch) -> Iterator[_Station]:
        """The flow that Newton's method reaches, unless it may lie near a branch point, or beyond one."""
        control = Corrector(FINAL_TOLERANCE if reynolds == self._target else INTERMEDIATE_TOLERANCE, is_start=True)
        state = self._newton.solve(self._at(reynolds), guess, control)
        if state is None:
            return
        if branch.is_clear:
            pencil = self._against_more_viscous(reynolds, state)
            if pencil.crossing is not None or pencil.beyond * (_MORE_VISCOUS - 1) < _CLEAR_OF_START:
                return
        yield self._station(reynolds, state, branch)

    def _steps(self, station: _Station) -> Iterator[_Station]:
        step = _FIRST_STEP
        for _ in range(_MOST_STEPS):
            if station.reynolds == self._target:
                return
            left = abs(np.log(self._target / station.reynolds))
            if unchanged := self._unchanged_to_the_end(station, left):
                yield unchanged
                return
            is_across = step < _SMALLEST_STEP
            step = _STEP_ACROSS if is_across else step
            step = left if left < 1.2 * step else step
            spent = self._newton.factorizations
            reached, longest = self._step(station, step, step == left, is_across)
            if reached is not None:
                station = reached
                yield station
                step *= {1: 2.5, 2: 2.0, 3: 1.5, 4: 1.0}.get(self._newton.factorizations - spent, 0.75)
                step = max(min(step, longest), _SMALLEST_STEP / 2)
            elif is_across:
                return
            else:
                step = step / 2.5 if np.isinf(longest) else longest

    def _unchanged_to_the_end(self, station: _Station, left: float) -> _Station | None:
        """The last station, if a branch point is near or passed and the flow does not depend on Re."""
        branch, scales = station.branch, self._newton.residual.scales(self._equations, station.state)
        if not branch.crossed and branch.distance < CLEAR and station.reynolds < branch.closest < self._target:
            branch = replace(branch, crossed=(branch.closest,))
        if not branch.crossed or left * self._nodes.largest(station.tangent / scales) > _UNCHANGED:
            return None
        state = self._newton.solve(self._equations, station.state, FullSteps(FINAL_TOLERANCE))
        if state is None or self._nodes.largest((state - station.state) / scales) > _UNCHANGED:
            return None
        return self._station(self._target, state, branch)

    def _step(self, station: _Station, step: float, is_last: bool, is_across: bool) -> tuple[_Station | None, float]:
        """The next station if the step is sound, and a length of the next step that stays short of a singular point."""
        signed = np.copysign(step, self._target - station.reynolds)
        reynolds = self._target if is_last else station.reynolds * np.exp(signed)
        predicted = station.state + signed * station.tangent
        scales = self._newton.residual.scales(self._equations, station.state)
        length = self._nodes.largest(signed * station.tangent / scales)
        tolerance = FINAL_TOLERANCE if is_last else np.clip(0.02 * length, 1e-7, INTERMEDIATE_TOLERANCE)
        control = Corrector(tolerance, station.jacobian, may_cross=is_across)
        state = self._newton.solve(self._at(reynolds), predicted, control)
        if state is None or self._nodes.largest((state - predicted) / scales) > length + INTERMEDIATE_TOLERANCE:
            return None, np.inf if control.crossing is None else _SHORT_OF * control.crossing * step
        branch, whole = station.branch, self._newton.compared_with(station.jacobian)
        if (crossing := whole.crossing) is not None:
            if not is_across:
                return None, _SHORT_OF * crossing * step
            branch = replace(branch, crossed=(*branch.crossed, float(station.reynolds * np.exp(crossing * signed))))
        distance = whole.beyond * abs(np.expm1(signed))  # the Jacobian is nearly linear in the viscosity
        if distance < branch.distance:
            closest = reynolds / (1 - np.sign(signed) * distance)
            branch = replace(branch, distance=float(distance), closest=float(closest))
        return self._station(reynolds, state, branch), np.inf if distance > CLEAR else _SHORT_OF * distance

    def _station(self, reynolds: float, state: np.ndarray, branch: Branch) -> _Station:
        """The station of the flow that Newton's method has just reached, whose factors give the tangent."""
        newton, tangent = self._newton, np.zeros(0)
        if reynolds != self._target:
            below, above = (newton.residual.at(self._at(reynolds * np.exp(shift)), state) for shift in (-1e-3, 1e-3))
            tangent = newton.response_to((below - above) / 2e-3)
        return _Station(reynolds, state, branch, newton.jacobian, tangent)

    def _against_more_viscous(self, reynolds: float, state: np.ndarray) -> Pencil:
        """The pencil of Newton's latest Jacobian and this flow's Jacobian at a greater viscosity."""
        more_viscous = self._newton.residual.linearized(self._at(reynolds / _MORE_VISCOUS), state)
        return self._newton.compared_with(more_viscous)

    def _in_pseudo_time(self, guess: np.ndarray, branch: Branch) -> list[Solution]:
        state = self._newton.solve(self._equations, guess, PseudoTime(FINAL_TOLERANCE))
        return [] if state is None else [self._unfollowed(state, branch)]

    def _unfollowed(self, state: np.ndarray, branch: Branch) -> Solution:
        is_doubtful = self._against_more_viscous(self._target, state).crossing is not None
        return self._solution(self._target, state, replace(branch, is_doubtful=is_doubtful))

    def _at(self, reynolds: float) -> Equations:
        return replace(self._equations, reynolds=reynolds)

    def _solution(self, reynolds: float, state: np.ndarray, branch: Branch) -> Solution:
        return Solution.on(self._nodes.mesh, self._at(reynolds), self._equations.as_fields(state), branch)
