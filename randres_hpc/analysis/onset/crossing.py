"""Where the leading growth rate changes sign in an interval, at one pair of wavenumbers.

The search for growth tells which end is unstable. The eigenvalue that it finds is followed to zero growth by the
secant method and inverse quadratic interpolation, within a bracket (Brent 1973). There the search is made again, and
any eigenvalue that still grows is followed in turn.

Where two modes merge, as in flutter or an inviscid flow, the growth rate is level on the stable side, and a decaying
twin leaves beside the growing mode. There the bracket is bisected, and the mode is followed from its unstable end.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from randres_hpc.analysis.line_resolution import UNRESOLVED, too_short_warning, unresolved, unresolved_warning
from randres_hpc.analysis.onset.modes import Mode, Modes
from randres_hpc.errors import FoldError, SolveError
from randres_hpc.results.model.crossing import Crossing, Outcome
from randres_hpc.results.model.spectrum import TOO_SHORT
from randres_hpc.wavenumbers import Wavenumbers

_INNER_POINTS = (0.5, 0.25, 0.75)  # of an interval whose ends are both stable
_FIRST_STEP, _MOST_STEP_GROWTH = 0.1, 4.0
_ASIDE = 1e-5  # the relative distance that is kept from the root, where Newton's method may be singular
_SHORT_OF_FOLD = 1e-3
_LEAST_SIZE = 0.01  # of the interval: what a value near zero is measured against
_LEVEL_BELOW = 0.01  # the slope on the stable side, over that across the bracket
_JUMP_ABOVE = 0.05  # of the first growth rate: what is left of it when bisection ends
_NARROWEST = 1e-9  # the relative width at which it ends, whatever the tolerance
_MOST_STEPS, _MOST_MODES = 60, 10


class _Root(NamedTuple):
    value: float
    error: float
    eigenvalue: complex
    mode: Mode  # one that was computed beside it


class CrossingSearch:
    """`say` is told of each step. Every method is collective."""

    def __init__(
        self,
        modes: Modes,
        wavenumbers: Wavenumbers,
        between: tuple[float, float],
        tolerance: float,
        say: Callable[[float, str], None],
    ) -> None:
        self._modes, self._wavenumbers, self._tolerance, self._say = modes, wavenumbers, tolerance, say
        self._low, self._high = between
        self._followed: list[list[float]] = []
        self._notes: list[str] = []

    def crossing(self, hint: float | None = None) -> Crossing:
        """`hint` is where it is expected."""
        low, high, fold = self._low, self._high, None
        at_low = self._growing(low)
        try:
            at_high = self._growing(high)
        except FoldError as error:
            fold, high = error, error.value - _SHORT_OF_FOLD * (error.value - low)
            self._say(fold.value, "the branch of steady flows turns back")
            at_high = self._growing(high)
        if at_low and at_high:
            return self._outcome("unstable")
        growing = at_low or at_high
        if not growing and (growing := next(filter(None, map(self._growing, _inner(low, high))), None)):
            self._notes.append(f"the flow is stable again at {high:.6g}, and only the first crossing is given")
        if growing:
            return self._from(growing, high if at_low else low, hint)
        if fold and not any(self._wavenumbers):
            return self._outcome("fold", value=fold.value, omega=0.0, error=fold.error)
        if fold:
            self._notes.append(f"the branch of steady flows ends in a fold at {fold.value:.7g}")
        return self._outcome("stable")

    def _from(self, growing: Mode, stable: float, hint: float | None) -> Crossing:
        for number in range(_MOST_MODES):
            if (root := self._root(growing, stable, hint, number)) is None:
                return self._outcome("unstable")
            modes, last = self._modes, root.mode
            omega, doubts = modes.omega_of(root.eigenvalue), unresolved(modes.problem, last.vector[:, None])
            if not (overtaking := self._growing(last.value, above=2 * max(last.growth, 0) + last.error)):
                break
            growing, hint = overtaking, None
        else:
            raise SolveError(f"{_MOST_MODES} eigenvalues have overtaken each other: choose a narrower interval")
        omega = -omega if omega < 0 and modes.has_conjugate(last) else omega
        warnings = [unresolved_warning("the neutral mode", doubts[UNRESOLVED])] if UNRESOLVED in doubts else []
        warnings += [too_short_warning("the neutral mode", doubts[TOO_SHORT])] if TOO_SHORT in doubts else []
        if not root.error <= self._tolerance * self._size(root.value):
            warnings.append(
                f"TOLERANCE NOT MET: the error is {root.error:.1e}, as the growth rate does not pass smoothly through "
                "zero. The grid or the base flow may change abruptly there, or rounding may move the eigenvalue"
            )
        outcome: Outcome = "onset" if stable < growing.value else "end"
        return self._outcome(outcome, value=root.value, omega=omega, error=root.error, warnings=warnings)

    def _root(self, growing: Mode, stable: float, hint: float | None, number: int) -> _Root | None:
        """Follow a growing mode towards the `stable` value. None if it grows there too."""
        known, unstable, first_rate = [growing], growing.value, growing.growth
        decaying: Mode | None = None  # the bracket's stable end
        towards, width = math.copysign(1, stable - unstable), abs(stable - unstable)
        longest = abs(hint - unstable) if hint and (hint - unstable) * (stable - hint) > 0 else _FIRST_STEP * width
        self._record(growing, number)
        estimate, is_level = None, False
        for _ in range(_MOST_STEPS):
            last, aside = known[-1], _ASIDE * self._size(known[-1].value)
            if estimate and (estimate[0] - unstable) * towards >= 0 and (stable - estimate[0]) * towards >= 0:
                value = estimate[0] + towards * aside
                value -= 2 * towards * aside * (abs(value - last.value) < aside or (value - stable) * towards > 0)
            elif decaying or abs(stable - unstable) > _FIRST_STEP * width:
                value = (stable + unstable) / 2
            else:
                value = stable
            nearest = [growing] if is_level else sorted(known, key=lambda mode: abs(mode.value - value))[:2]
            value = float(np.clip(value, nearest[0].value - longest, nearest[0].value + longest))
            step = abs(value - nearest[0].value)
            mode = self._modes.near(value, _eigenvalue_at(value, nearest), nearest[0])
            if mode is None or not (mode.is_continuation or step < 10 * aside):
                longest = step / 3
                continue
            longest = max(longest, _MOST_STEP_GROWTH * step)
            is_stable = mode.growth <= self._modes.noise_of(mode)
            if is_stable and decaying and not is_level and _is_level(decaying, mode, growing):
                estimate, is_level = None, True
                continue  # this mode may be the twin
            self._record(mode, number)
            known = [*known[-2:], mode]
            if is_stable:
                stable, decaying = value, mode
            elif value == stable:
                return None
            else:
                unstable, growing = value, mode
            estimate = None if is_level else _estimate(known)
            if root := self._bisected(growing, stable, first_rate) if is_level else self._settled(known, estimate):
                return root
            if decaying and not is_level and abs(stable - unstable) < aside / 2:  # the growth rate jumps
                return _Root((stable + unstable) / 2, math.inf, mode.eigenvalue, mode)
        raise SolveError(
            f"the eigenvalue {known[-1].eigenvalue:.6g} could not be followed beyond {known[-1].value:.6g}"
        )

    def _bisected(self, growing: Mode, stable: float, first_rate: float) -> _Root | None:
        """The middle of a bracket, if that is narrow enough."""
        middle, width = (growing.value + stable) / 2, abs(growing.value - stable)
        if width > np.clip(self._tolerance, _NARROWEST, _ASIDE) * self._size(middle):
            return None
        hidden = self._modes.noise_of(growing) / growing.growth  # of the width: a growth that passes for neutral
        error = math.inf if growing.growth > _JUMP_ABOVE * first_rate else width * (0.5 + hidden)
        return _Root(middle, error, growing.eigenvalue, growing)

    def _settled(self, known: list[Mode], estimate: tuple[float, float] | None) -> _Root | None:
        """The root, if it is known well enough and the last two modes are so near it that their slope holds there."""
        if estimate is None:
            return None
        (value, error), (before, last), size = estimate, known[-2:], self._size(estimate[0])
        distance = max(abs(value - before.value), abs(value - last.value))
        if error > self._tolerance * size / 2 or distance > max(3 * _ASIDE, self._tolerance) * size:
            return None
        last = self._modes.measured(last)
        error += last.error * abs((last.value - before.value) / (last.growth - before.growth))
        return _Root(value, error, _eigenvalue_at(value, known), last)

    def _growing(self, value: float, above: float = 0.0) -> Mode | None:
        if (mode := self._modes.growing(value, above)) is None:
            self._say(value, "nothing else grows" if above else "stable")
        return mode

    def _record(self, mode: Mode, number: int) -> None:
        self._followed.append([number, mode.value, mode.growth])
        self._say(mode.value, f"growth rate {mode.growth:.6g}, omega {self._modes.omega_of(mode.eigenvalue):.6g}")

    def _size(self, value: float) -> float:
        return max(abs(value), _LEAST_SIZE * (self._high - self._low) * (self._low <= 0 <= self._high))

    def _outcome(self, outcome: Outcome, **found: Any) -> Crossing:
        return Crossing(*self._wavenumbers, outcome, followed=self._followed, notes=self._notes, **found)


def _is_level(outer: Mode, inner: Mode, growing: Mode) -> bool:
    """Whether the growth rate hardly rises, or falls, between two stable modes on the way to a growing one."""
    share = (inner.value - outer.value) / (growing.value - outer.value)
    return inner.growth - outer.growth < _LEVEL_BELOW * share * (growing.growth - outer.growth)


def _inner(low: float, high: float) -> list[float]:
    """Even in the logarithm, if the interval is wide."""
    is_wide = 0 < 4 * low < high
    return [low * (high / low) ** share if is_wide else low + (high - low) * share for share in _INNER_POINTS]


def _eigenvalue_at(value: float, modes: Sequence[Mode]) -> complex:
    """By Lagrange's polynomial through these."""
    known = {mode.value: mode.eigenvalue for mode in modes}
    return sum(
        eigenvalue * math.prod((value - other) / (own - other) for other in known if other != own)
        for own, eigenvalue in known.items()
    )


def _estimate(known: Sequence[Mode]) -> tuple[float, float] | None:
    """The value at zero growth by Newton's divided differences, and the last term as its error."""
    values, rates = ([getattr(mode, name) for mode in known[::-1]] for name in ("value", "growth"))
    if len(set(rates)) < len(rates):
        return None
    slope = (values[1] - values[0]) / (rates[1] - rates[0])
    secant = values[0] - slope * rates[0]
    if len(known) < 3:
        return secant, math.inf
    curvature = ((values[2] - values[1]) / (rates[2] - rates[1]) - slope) / (rates[2] - rates[0])
    correction = curvature * rates[0] * rates[1]
    return secant + correction * (abs(correction) < abs(secant - values[0]) / 2), abs(correction)
