"""The discount β must exceed every growth rate, or the gains describe no real response: checking it and choosing it."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from statistics import median_low
from typing import Any

from randres_hpc.analysis.resolvent.choice import solver_for
from randres_hpc.analysis.resolvent.operator import Modes
from randres_hpc.analysis.resolvent.record import GainsRecord
from randres_hpc.analysis.stability.confirmation import Instability
from randres_hpc.analysis.stability.scales import REACH, search_scales, swept_band
from randres_hpc.analysis.stability.search import StabilitySearch, resonant_instability
from randres_hpc.errors import SolveError
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.memory import headroom
from randres_hpc.parallel.runtime.together import abort_if_alone, on_root
from randres_hpc.reporter import Reporter
from randres_hpc.results.model.point_warnings import PointWarning
from randres_hpc.results.model.stability import Stability
from randres_hpc.results.storage.identity import has_points, read_identity
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.family import ProblemFamily
from randres_hpc.system.problem import Problem
from randres_hpc.wavenumbers import Wavenumbers

_MARGIN = 1.25
_LEAST_STEP = 1e-3  # of the scale searched at
_MOST_STEPS = 10


class DiscountCheck:
    """What `store` knows of one wavenumber's stability, and the searches for what it lacks. Collective on `comm`."""

    def __init__(
        self, wavenumbers: Wavenumbers, discount: float, settings: Settings, store: GainsRecord, comm: MPI.Comm
    ) -> None:
        self._store, self._comm, self._settings = store, comm, settings.at_kx(wavenumbers.kx)
        self._scales: list[float] = []
        self._unknown = Stability(wavenumbers, discount, [])

    @property
    def warning(self) -> PointWarning | None:
        return self._known().warning

    def search(self, problem: Problem, solver: Solver) -> None:
        """Search at the scales that are not covered yet. It may leave `solver` factored at another shift."""
        known = self._known()
        if scales := [scale for scale in self._scales_of(problem) if not known.covers(scale)]:
            changes = self._changes(problem, solver, lambda search: search.around(scales))
            known = self._known()
            self._store.add_stability(replace(known, scales=[*known.scales, *scales], **changes), self._comm)

    def follow(self, problem: Problem, solver: Solver, shift: complex, gain: float, modes: Modes) -> None:
        """Find the eigenvalue of a resonance too sharp for `search`, while `solver` has the factors of its point."""
        scale = median_low(self._scales_of(problem))
        guess = resonant_instability(shift, gain, modes.gain_derivative[0], scale)
        if guess is None or self._known().is_certain:
            return
        if changes := self._changes(
            problem, solver, lambda search: search.near(shift, guess, modes.state[:, 0], scale)
        ):
            self._store.add_stability(replace(self._known(), **changes), self._comm)

    def _known(self) -> Stability:
        """The stored outcome. It is read each time, since another group may have added to it."""
        return self._store.stabilities([self._unknown.wavenumbers], self._comm)[0] or self._unknown

    def _scales_of(self, problem: Problem) -> list[float]:
        discount, kx = self._unknown.discount, self._unknown.wavenumbers.kx
        self._scales = self._scales or search_scales(problem, self._settings, discount, kx)
        return self._scales

    def _changes(
        self, problem: Problem, solver: Solver, find: Callable[[StabilitySearch], Instability | None]
    ) -> dict[str, Any]:
        """The fields of the Stability that `find` changes."""
        try:
            with closing(StabilitySearch(problem, solver, self._unknown.discount)) as search:
                mode = find(search)
        except SolveError as error:  # the gains may be computed all the same
            return {"obstacle": str(error)}
        if mode is None:
            return {}
        omega = _frequency(mode, search, self._settings.time_sign)
        return {"growth_rate": mode.value.real, "omega": omega, "is_certain": mode.is_certain}


def needs_search(known: Stability, settings: Settings) -> bool:
    """Whether no search has been made near the swept band. That is known without the problem."""
    band = swept_band(settings.at_kx(known.wavenumbers.kx))
    is_near = (band <= known.discount or band / REACH <= scale <= band * REACH for scale in known.scales)
    return not (known.is_certain or any(is_near))


def _frequency(mode: Instability, search: StabilitySearch, time_sign: int) -> float:
    """Of a real problem's conjugate pair, the positive one."""
    return abs(mode.value.imag) if search.is_real else time_sign * mode.value.imag + 0.0


def discount_for(family: ProblemFamily, settings: Settings, report: Reporter) -> float:
    """The discount of a sweep: the given one, the folder's, or one above the growth at all wavenumbers. Collective."""
    if settings.discount != "auto":
        return settings.discount
    comm, folder, wavenumbers = family.comm, settings.output, family.wavenumbers(settings)
    earlier = on_root(comm, lambda: read_identity(folder) if folder else None)
    if folder and earlier is not None:
        is_same = earlier.get("inputs") == family.fingerprints and "chosen_discount" in earlier
        # A folder keeps its discount. If it has points and no discount of its own choice, the claim will say so.
        if is_same or on_root(comm, lambda: has_points(folder)):
            return float(earlier.get("chosen_discount", 0.0))
    discount, problem_at = 0.0, family.on(comm, wavenumbers)
    for pair in wavenumbers:
        discount = choose_discount(problem_at(pair), settings.at_kx(pair.kx), discount, report, pair.kx)
    report(f"discount {discount:g}" + ("" if discount else ": the search found no growing eigenvalue"))
    return discount


def choose_discount(problem: Problem, settings: Settings, least: float, report: Reporter, kx: float = 0.0) -> float:
    """A discount, `least` or more, above which the search finds nothing."""
    discount = least
    solver = solver_for(problem, settings, _MOST_STEPS, headroom(problem.comm).bytes, report)
    with closing(solver), abort_if_alone(problem.comm):
        for _ in range(_MOST_STEPS):
            scales = search_scales(problem, settings, discount, kx)
            with closing(StabilitySearch(problem, solver, discount)) as search:
                mode = search.around(scales)
            if mode is None:
                break
            rate = mode.value.real
            found = f"the growth rate {rate:.4g} at omega = {_frequency(mode, search, settings.time_sign):.4g}"
            report(f"found {found}" + ("" if mode.is_certain else ", though rounding may have made it"))
            discount = float(f"{max(_MARGIN * rate, rate + _LEAST_STEP * median_low(scales)):.2g}")
    return discount
