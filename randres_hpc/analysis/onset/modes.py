"""Single eigenvalues at any value of a parameter: one that grows, or the one that continues a known mode."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.resolvent.choice import solver_for
from randres_hpc.analysis.shift_invert import ShiftInvert
from randres_hpc.analysis.stability.operator import is_real_as_given
from randres_hpc.analysis.stability.rational_krylov import RationalKrylov
from randres_hpc.analysis.stability.scales import search_scales
from randres_hpc.analysis.stability.search import StabilitySearch
from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.blocks import gram
from randres_hpc.reporter import Reporter
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.accuracy import FULL_ACCURACY
from randres_hpc.sweep.task import Worker
from randres_hpc.system.problem import Problem

_USUAL_SHIFTS, _USUAL_SOLVES = 2, 30
_BATCH_SOLVES, _MOST_BATCHES = 4, 15
_OFFSET = 5e-3  # of a shift from the eigenvalue that is expected, over the flow's frequency
# Residuals of a Ritz value, relative to its distance from the shift.
_VAGUE_ABOVE, _SETTLED_BELOW, _CONVERGED_BELOW = 0.3, 1e-4, 1e-9
# Two modes count as one if the cosine between them is large, or fair with no other eigenvalue near the guess.
_ALIKE_ABOVE, _UNLIKE_BELOW = 0.8, 0.2
_NEARER_BY = 0.4  # the distance from the guess, over that of the next eigenvalue
_SLOWER = (0.2, 0.02)  # further searches, since one at the flow's frequency misses a slow mode that barely grows
_NEUTRAL_WITHIN, _SAME_WITHIN = 1e-8, 1e-6  # of the flow's frequency
_ROUNDING, _NOISE = 1e-14, 1e-11


class Mode(NamedTuple):
    """An eigenvalue at one `value` of the parameter, with this rank's rows of its vector."""

    value: float
    eigenvalue: complex
    error: float
    vector: np.ndarray
    is_continuation: bool  # whether it is clearly the one that was followed

    @property
    def growth(self) -> float:
        return self.eigenvalue.real


class Modes:
    """It keeps the latest problem and its solver until `close`. Every method is collective on the worker's ranks."""

    def __init__(
        self, problem_at: Callable[[float], tuple[Problem, float]], settings: Settings, worker: Worker, report: Reporter
    ) -> None:
        """`problem_at` gives the problem at a value of the parameter, and its k_x."""
        self._problem_at, self._settings, self._worker, self._report = problem_at, settings, worker, report
        self._value: float | None = None
        self._closer = ExitStack()

    def growing(self, value: float, above: float = 0.0) -> Mode | None:
        """A mode that grows faster than `above`, if the search finds one."""
        self._move_to(value)
        for scale in (*self._scales, *(share * self.scale for share in _SLOWER)):
            with closing(StabilitySearch(self.problem, self._solver, above)) as search:
                found = search.around([scale])
            if found is None:
                continue
            if (mode := self.near(value, found.value)) is None:
                raise SolveError(
                    f"an eigenvalue near {found.value:.4g} seems to grow, but does not converge. Rounding alone moves "
                    "the eigenvalues of a strongly convective flow: shorten its domain"
                )
            if mode.growth > above + _NEUTRAL_WITHIN * self.scale:
                return mode
        return None

    def near(self, value: float, guess: complex, like: Mode | None = None) -> Mode | None:
        """The mode that is most `like` a known one, or else the nearest to `guess`; None if it does not converge."""
        self._move_to(value)
        self._shift = guess + _OFFSET * self.scale
        self._solver.factor(self._shift)
        is_known = like is not None and self._worker.comm.allreduce(len(like.vector) != self.problem.layout.count) == 0
        start = like.vector if like and is_known else self._applied(self._operator.noise()[:, 0])
        return self._converged(value, guess, start, is_known)

    def measured(self, mode: Mode) -> Mode:
        """The latest mode of `near`, with the error that its adjoint shows: a small residual alone proves little."""
        start = self._applied(mode.vector, adjoint=True)
        if not (adjoint := self._converged(mode.value, mode.eigenvalue.conjugate(), start, False, adjoint=True)):
            return mode._replace(error=abs(self._shift - mode.eigenvalue))
        inertia = self._operator.mass.apply(mode.vector[:, None])
        defect = self._solver.defect(mode.vector[:, None], (self._shift - mode.eigenvalue) * inertia)
        overlap, change = gram(self._worker.comm, adjoint.vector[:, None], np.hstack([inertia, defect]))[0]
        errors = abs(change / overlap), abs(adjoint.eigenvalue.conjugate() - mode.eigenvalue), mode.error
        return mode._replace(error=float(max(*errors, _ROUNDING * self.scale)))

    def noise_of(self, mode: Mode) -> float:
        """The growth rate that cannot be told from zero."""
        return mode.error + _NOISE * self.scale

    def has_conjugate(self, mode: Mode) -> bool:
        """Whether the opposite frequency has the same growth, as in a plane flow at any k_z."""
        other = self.near(mode.value, mode.eigenvalue.conjugate())
        return other is not None and abs(other.eigenvalue.conjugate() - mode.eigenvalue) < _SAME_WITHIN * self.scale

    def omega_of(self, eigenvalue: complex) -> float:
        """Its frequency. Of a real problem's conjugate pair, the positive one."""
        omega = self._settings.time_sign * eigenvalue.imag
        if abs(omega) < _CONVERGED_BELOW * self.scale:
            return 0.0
        return abs(omega) if is_real_as_given(self.problem) else omega

    @property
    def scale(self) -> float:
        """A frequency that is typical of the flow."""
        return min(self._scales)

    def close(self) -> None:
        self._closer.close()
        self._value = None
        for name in ("problem", "_solver", "_operator"):  # freed before the next are made
            vars(self).pop(name, None)

    def _move_to(self, value: float) -> None:
        if value == self._value:
            return
        self.close()
        worker = self._worker
        worker.stop_if_asked()
        self.problem, kx = self._problem_at(value)
        settings = self._settings.at_kx(kx)
        settings = settings if settings.omegas else replace(settings, omega=(0.0,))
        self._scales = search_scales(self.problem, settings, 0.0, kx)
        how = {"accuracy": FULL_ACCURACY, "solves": _USUAL_SOLVES, "has_all_memory": worker.groups == 1}
        solver = solver_for(self.problem, settings, _USUAL_SHIFTS, worker.memory, self._report, **how)  # type: ignore[arg-type]
        self._solver = self._closer.enter_context(closing(solver))
        self._operator = self._closer.enter_context(closing(ShiftInvert(self.problem, solver)))
        self._value = value

    def _converged(
        self, value: float, guess: complex, start: np.ndarray, by_likeness: bool, adjoint: bool = False
    ) -> Mode | None:
        """Shift-and-invert Arnoldi from `start`, which is the first vector of the basis."""
        shift = self._shift.conjugate() if adjoint else self._shift
        space, mode = RationalKrylov(self._worker.comm, start.astype(complex)), None
        for _ in range(_MOST_BATCHES):
            space.grow(shift, lambda vector: self._applied(vector, adjoint), _BATCH_SOLVES)
            pairs = space.ritz_pairs(shift)
            pairs = pairs.picked(pairs.radii < _VAGUE_ABOVE * abs(pairs.values - shift))
            if not len(pairs.values):
                continue
            cosines, distances = abs(pairs.coordinates[0]), abs(pairs.values - guess)
            best = cosines.argmax() if by_likeness else distances.argmin()
            eigenvalue, radius = complex(pairs.values[best]), float(pairs.radii[best])
            if radius < _SETTLED_BELOW * abs(eigenvalue - shift):
                is_nearest = distances[best] < _NEARER_BY * np.delete(distances, best).min(initial=np.inf)
                is_same = cosines[best] > (_UNLIKE_BELOW if is_nearest else _ALIKE_ABOVE) if by_likeness else is_nearest
                mode = Mode(value, eigenvalue, radius, space.vector(pairs.coordinates[:, best]), bool(is_same))
            if radius < _CONVERGED_BELOW * abs(eigenvalue - shift):
                break
        return mode

    def _applied(self, vector: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return self._operator.apply(vector[:, None], adjoint, refine=self._solver.is_inexact)[:, 0]
