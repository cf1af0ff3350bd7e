"""Runs trials on one system, with one factorization for all at a point, and keeps each outcome in a file."""

import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache
from itertools import groupby
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.paper.pacing import paced
from benchmarks.paper.tables import wavenumber
from benchmarks.paper.trials import REFERENCE_TOLERANCE, Outcome, Place, Trial, cosine_errors, in_phase
from randres_hpc.analysis.resolvent import Resolvent
from randres_hpc.analysis.triplets import leading_triplets
from randres_hpc.errors import InputError, RandresError
from randres_hpc.results.files import make_folder
from randres_hpc.results.store import claim_folder
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import SolverChoice
from randres_hpc.solvers.solver import Solver
from randres_hpc.svd.sketching import draw_test_matrix
from randres_hpc.system.problem import Problem
from randres_hpc.system.source import Source

ERRORS = ("gain_error", "forcing_error", "response_error")


class Laboratory:
    """Of `settings` it takes the discount, the convention and the scales of the Strouhal number. One rank only."""

    def __init__(self, source: Source, settings: Settings, folder: Path) -> None:
        if settings.discount == "auto":
            raise InputError("the studies need a number for --discount: randres run --discount auto finds one")
        self._settings, self._folder = settings, folder
        scales = {name: getattr(settings, name) for name in ("discount", "convention", "velocity", "length")}
        claim_folder(folder, {"fingerprints": source.fingerprints, **scales}, take_if_unused=False)
        self.problem = cache(source.on(source.comm, ()))

    def run(self, wanted: Iterable[tuple[Place, Trial]], minutes: float) -> None:
        """Whatever is missing of these trials and their references, each reference first."""
        needed = dict.fromkeys((place, each) for place, trial in wanted for each in (trial.reference, trial))
        missing = sorted((pair for pair in needed if not self._path(*pair).exists()), key=lambda pair: pair[0])
        steps = _by_place(missing)
        with ExitStack() as stack:
            kz = None
            for place, trials in paced(steps, minutes):
                start = time.monotonic()
                if place.kz != kz:
                    stack.close()
                    kz, resolvent = place.kz, _opened(self.problem(place.kz), len(steps), stack)
                (omega,) = replace(self._settings, omega=None, strouhal=(place.strouhal,)).omegas
                resolvent.solver.factor(complex(float(self._settings.discount), self._settings.time_sign * omega))
                make_folder(self._path(place, trials[0]).parent)
                for trial in trials:
                    self._computed(resolvent, place, trial).write(self._path(place, trial))
                print(f"{_named(place)}: {len(trials)} SVDs in {time.monotonic() - start:.1f} s", flush=True)

    def outcome(self, place: Place, trial: Trial, with_modes: bool = False) -> Outcome:
        return Outcome.read(self._path(place, trial), with_modes)

    def over_seeds(self, place: Place, trial: Trial, seeds: int, quantity: str, mode: int = 0) -> np.ndarray:
        outcomes = (self.outcome(place, replace(trial, seed=seed)) for seed in range(seeds))
        return np.array([getattr(outcome, quantity)[mode] for outcome in outcomes])

    def sweep(self, places: Sequence[Place], trial: Trial, seeds: int, quantity: str) -> np.ndarray:
        """A quantity of the leading mode, by place and seed."""
        return np.array([self.over_seeds(place, trial, seeds, quantity) for place in places])

    def gaps(self, places: Sequence[Place]) -> np.ndarray:
        """σ₁/σ₂ of the full analysis."""
        return np.array([np.divide(*self.outcome(place, Trial().reference).gain) for place in places])

    def _path(self, place: Place, trial: Trial) -> Path:
        return self._folder / "trials" / f"kz{place.kz:.10g}-st{place.strouhal:.10g}" / f"{trial.name}.h5"

    def _computed(self, resolvent: Resolvent, place: Place, trial: Trial) -> Outcome:
        problem, before = self.problem(place.kz), resolvent.solver.columns_solved
        if trial.width > (size := min(resolvent.source.dimension, resolvent.target.dimension)):
            raise InputError(f"a width of {trial.width} exceeds the resolvent's {size} gains: give smaller --widths")
        shear = problem.arrays["shear"].local[resolvent.forcing.counted] if trial.matrix == "physics" else None
        settings = trial.settings
        test_matrix = draw_test_matrix(
            resolvent.source,
            trial.width,
            trial.matrix,
            trial.seed,
            real=True,
            shear=shear,
            tolerance=settings.tolerance,
        )
        triplets, modes = leading_triplets(resolvent, lambda: test_matrix, settings)
        columns_solved, exact = resolvent.solver.columns_solved - before, np.zeros(trial.modes)
        outcome = Outcome(
            triplets.values, triplets.residuals, exact, exact, exact, columns_solved, modes.forcing, modes.response
        )
        if trial != trial.reference:
            outcome = _judged(outcome, self.outcome(place, trial.reference, with_modes=True), problem)
        elif not triplets.residuals.max() <= REFERENCE_TOLERANCE:
            raise RandresError(
                f"the full analysis at {_named(place)} stopped at a residual of {triplets.residuals.max():.1e}, "
                "so it is no reference: try a --discount"
            )
        return outcome if trial.keeps_modes else replace(outcome, forcing=None, response=None)


def _judged(outcome: Outcome, reference: Outcome, problem: Problem) -> Outcome:
    """With its errors, and its modes turned to the reference's phase so that pictures can be compared."""
    judged = {"gain_error": abs(outcome.gain - reference.gain) / reference.gain}
    for side in ("forcing", "response"):
        exact, found, stored = getattr(reference, side), getattr(outcome, side), problem.arrays.get(f"{side}_weight")
        weight = sp.identity(len(exact)) if not stored else sp.diags(stored.local) if stored.is_vector else stored.local
        judged |= {f"{side}_error": cosine_errors(exact, found, weight), side: in_phase(exact, found, weight)}
    return replace(outcome, **judged)


def _opened(problem: Problem, points: int, stack: ExitStack) -> Resolvent:
    solver = Solver(problem.arrays["operator"], problem.arrays.get("mass"), SolverChoice(points=points))
    return stack.enter_context(closing(Resolvent(problem, stack.enter_context(closing(solver)))))


def _by_place(pairs: list[tuple[Place, Trial]]) -> list[tuple[Place, list[Trial]]]:
    return [(place, [trial for _, trial in group]) for place, group in groupby(pairs, key=lambda pair: pair[0])]


def _named(place: Place) -> str:
    return f"St = {place.strouhal:g}, kz = {wavenumber(place.kz)}"
