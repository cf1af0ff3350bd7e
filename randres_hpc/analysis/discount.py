"""A gain means nothing if the discount lies below the largest growth rate: watch for that, or choose β."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Protocol

from randres_hpc.analysis.choice import solver_for
from randres_hpc.analysis.resolvent import Modes
from randres_hpc.analysis.stability import Growth, StabilitySearch, search_scales, sharp_growth
from randres_hpc.errors import SolveError
from randres_hpc.parallel.libraries import MPI
from randres_hpc.parallel.memory import headroom
from randres_hpc.parallel.together import abort_if_alone
from randres_hpc.reporter import Reporter
from randres_hpc.results.point_warnings import PointWarning
from randres_hpc.results.stability import Stability
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem

_MARGIN = 1.25
_LEAST_STEP = 1e-3  # of the scale searched at
_MOST_STEPS = 10


class StabilityStore(Protocol):
    """Collective on `comm`."""

    def stability(self, kz: float, comm: MPI.Comm) -> Stability | None: ...

    def add_stability(self, stability: Stability, comm: MPI.Comm) -> None: ...


class DiscountWatch:
    """What is known of one wavenumber's stability. It searches only for what `store` lacks. Collective on `comm`."""

    def __init__(self, kz: float, discount: float, settings: Settings, store: StabilityStore, comm: MPI.Comm) -> None:
        self._store, self._comm, self._time_sign = store, comm, settings.time_sign
        self._scales = search_scales(settings, discount)
        self._known = store.stability(kz, comm) or Stability(kz, discount, [])

    @property
    def warning(self) -> PointWarning | None:
        return self._known.warning

    @property
    def needs_search(self) -> bool:
        return not all(map(self._known.covers, self._scales))

    def search(self, problem: Problem, solver: Solver) -> None:
        """It leaves `solver` factored at a shift of its own."""
        if self.needs_search:
            scales = [scale for scale in self._scales if not self._known.covers(scale)]
            self._known = replace(self._known, scales=[*self._known.scales, *scales])
            self._learn(problem, solver, lambda search: search.around(scales))

    def follow(self, problem: Problem, solver: Solver, shift: complex, gain: float, modes: Modes) -> None:
        """Look behind a point's resonance if it is too sharp for `search`, while `solver` has that point's factors."""
        scale = min(self._scales)
        guess = sharp_growth(shift, gain, modes.gain_derivative[0], scale)
        if guess is not None and not self._known.is_certain:
            self._learn(problem, solver, lambda search: search.near(shift, guess, modes.state[:, 0], scale))

    def _learn(self, problem: Problem, solver: Solver, find: Callable[[StabilitySearch], Growth | None]) -> None:
        try:
            with closing(StabilitySearch(problem, solver, self._known.discount)) as search:
                growth = find(search)
        except SolveError as error:  # the gains may be computed all the same
            growth, self._known = None, replace(self._known, obstacle=str(error))
        if growth:
            omega = self._time_sign * growth.value.imag + 0.0
            omega = abs(omega) if search.is_real else omega
            self._known = replace(self._known, growth_rate=growth.value.real, omega=omega, is_certain=growth.is_certain)
        self._store.add_stability(self._known, self._comm)


def choose_discount(problem: Problem, settings: Settings, least: float, report: Reporter) -> float:
    """A discount, `least` or more, above which the search finds nothing."""
    discount, solver = least, solver_for(problem, settings, _MOST_STEPS, headroom(problem.comm).bytes, report)
    with closing(solver), abort_if_alone(problem.comm):
        for _ in range(_MOST_STEPS):
            scales = search_scales(settings, discount)
            with closing(StabilitySearch(problem, solver, discount)) as search:
                growth = search.around(scales)
            if growth is None:
                break
            rate, omega = growth.value.real, settings.time_sign * growth.value.imag + 0.0
            report(f"found the growth rate {rate:.4g} at omega = {abs(omega) if search.is_real else omega:.4g}")
            discount = float(f"{max(_MARGIN * rate, rate + _LEAST_STEP * min(scales)):.2g}")
    return discount
