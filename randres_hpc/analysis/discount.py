"""A gain means nothing if the discount lies below the largest growth rate: watch for that, or choose β."""

from contextlib import closing

import numpy as np

from randres_hpc.analysis.choice import solver_for
from randres_hpc.analysis.resolvent import Modes
from randres_hpc.errors import SolveError
from randres_hpc.parallel.memory import headroom
from randres_hpc.parallel.together import abort_if_alone
from randres_hpc.reporter import Reporter
from randres_hpc.results.point_warnings import PointWarning, WarningKind
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import FactorsDoNotFitError
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem

_ALWAYS_SEARCH_BELOW = 5000  # unknowns
_MOST_FRUITLESS_SEARCHES = 3
_MASKING_CONDITION = 100
_SHIFTS = 7
_MARGIN = 1.25
_CHECKABLE_CONDITION = 1e11
_TOO_SENSITIVE = PointWarning(
    WarningKind.STABILITY_UNCHECKED,
    "stability cannot be checked: the flow amplifies so strongly that rounding alone moves its eigenvalues, and it may "
    "be unstable. Try --discount auto, or a shorter domain",
)


class DiscountWatch:
    """Searches with the factors at hand, when the modes give a reason to or the problem is small.

    A stable response lags its forcing, so its gain falls as the discount grows. Near an eigenvalue above the
    discount it rises instead, and that derivative comes for free. But stable waves that are strongly amplified on
    their way can mask the rise, as in a cylinder's wake, so an ill-conditioned leading mode is a reason too.
    """

    def __init__(self, problem: Problem, solver: Solver, time_sign: int) -> None:
        self._problem, self._solver, self._time_sign = problem, solver, time_sign
        self._fruitless = 0
        self._masking_above: float = _MASKING_CONDITION
        self._found: complex | None = None

    def warning(self, shift: complex, modes: Modes) -> PointWarning | None:
        rising = modes.gain_derivative.real > 0
        is_small = self._problem.size < _ALWAYS_SEARCH_BELOW and self._solver.backend.is_direct
        may_be_masked = modes.condition[0] > self._masking_above
        is_suspect = rising[0] or may_be_masked or (rising.any() and self._fruitless < _MOST_FRUITLESS_SEARCHES)
        if self._found is None and (is_suspect or (is_small and self._fruitless < 10 * _MOST_FRUITLESS_SEARCHES)):
            from randres_hpc.analysis.spectrum import growing_eigenvalue

            start = modes.state[:, [rising.argmax()]] if is_suspect else None
            restarts = 4 if rising[0] else 1
            self._found = growing_eigenvalue(self._problem, self._solver, shift, restarts, start)
            self._fruitless += 1
            self._masking_above = max(self._masking_above, 2 * modes.condition[0])  # few searches on the way to a peak
        if self._found is None:
            return _TOO_SENSITIVE if modes.condition[0] > _CHECKABLE_CONDITION else None
        return PointWarning(
            WarningKind.UNSTABLE,
            f"the flow is unstable: an eigenvalue at omega = {self._time_sign * self._found.imag + 0:.3g} has the "
            f"growth rate {self._found.real:.3g}, above the discount {shift.real:g}, so these gains describe no real "
            "response. Give a larger --discount, or --discount auto; or check the sign of L",
        )


def choose_discount(problem: Problem, settings: Settings, least: float, report: Reporter) -> float:
    """A discount, `least` or more, above every eigenvalue that searches from shifts across the band find."""
    solver = solver_for(problem, settings, _SHIFTS, headroom(problem.comm).bytes, report)
    with closing(solver), abort_if_alone(problem.comm):
        return _search_band(problem, solver, settings, least, report)


def _search_band(problem: Problem, solver: Solver, settings: Settings, least: float, report: Reporter) -> float:
    from randres_hpc.analysis.spectrum import growing_eigenvalue

    low, high = min(settings.omegas), max(settings.omegas)
    nudge = 1e-3 * (max(abs(low), abs(high)) or 1.0)
    discount = least
    for omega in np.unique(np.linspace(low, high, _SHIFTS)):
        for attempt in range(20):
            shift = complex(discount, settings.time_sign * omega)
            try:
                solver.factor(shift)
            except SolveError as error:
                if attempt or isinstance(error, FactorsDoNotFitError):
                    raise
                discount += nudge  # an eigenvalue lies on the shift itself
                continue
            found = growing_eigenvalue(problem, solver, shift, restarts=8)
            if found is None:
                break
            report(f"found the growth rate {found.real:.4g} at omega = {settings.time_sign * found.imag + 0:.4g}")
            discount = float(f"{max(_MARGIN * found.real, found.real + nudge):.2g}")
    return discount
