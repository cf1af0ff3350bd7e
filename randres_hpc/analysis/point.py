"""One problem at one frequency after another, sharing all that does not depend on the frequency."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from randres_hpc.analysis.choice import solver_for
from randres_hpc.analysis.discount import DiscountWatch
from randres_hpc.analysis.resolvent import Resolvent
from randres_hpc.analysis.triplets import held_columns, leading_triplets
from randres_hpc.parallel.libraries import library_versions
from randres_hpc.parallel.memory import peak_bytes
from randres_hpc.parallel.together import abort_if_alone
from randres_hpc.reporter import Reporter
from randres_hpc.results.point_warnings import PointWarning, WarningKind, as_metadata
from randres_hpc.results.store import Point
from randres_hpc.settings.analysis import Settings
from randres_hpc.stopwatch import Stopwatch
from randres_hpc.svd.sketching import draw_test_matrix, warm_test_matrix
from randres_hpc.system.problem import Problem
from randres_hpc.version import __version__

_REVISION = 2  # of the methods: raise it with a correction that changes gains, and tell `is_outdated` which


@dataclass(frozen=True, eq=False)
class Outcome:
    """A point, with this rank's rows of its modes."""

    point: Point
    forcing: np.ndarray
    response: np.ndarray

    def mirrored(self) -> "Outcome":
        """The outcome at −ω, for a real problem."""
        point = self.point
        metadata = point.metadata | {"timings": {}, "mirrored_from": point.omega}
        mirror = replace(point, omega=-point.omega, strouhal=-point.strouhal, slope=-point.slope, metadata=metadata)
        return Outcome(mirror, self.forcing.conj(), self.response.conj())


class Analysis:
    """It owns PETSc objects until `close`; every method is collective on the problem's communicator."""

    def __init__(
        self,
        problem: Problem,
        kz: float,
        settings: Settings,
        provenance: dict[str, Any],
        points: int,
        memory: float,
        report: Reporter,
        before_solve: Callable[[], None],
        watch: DiscountWatch | None,
    ) -> None:
        self.problem, self.kz, self._settings, self._provenance = problem, kz, settings, provenance
        self._stopwatch = Stopwatch()
        self._previous: np.ndarray | None = None
        with ExitStack() as stack, self._stopwatch.phase("assemble"), abort_if_alone(problem.comm):
            solver = solver_for(
                problem, settings, points, memory, report, stopwatch=self._stopwatch, before_solve=before_solve
            )
            self._solver = stack.enter_context(closing(solver))
            self._resolvent = stack.enter_context(closing(Resolvent(problem, solver)))
            self._resources = stack.pop_all()
        self._watch = watch
        self.searches = False  # whether the search for growth falls to this group

    def at(self, omega: float, discount: float) -> Outcome:
        settings, solver = self._settings, self._solver
        shift = complex(discount, settings.time_sign * omega)
        solver.factor(shift)
        with self._stopwatch.phase("svd"):
            triplets, modes = leading_triplets(self._resolvent, self._test_matrix, settings)
        self._previous = triplets.right
        warnings = list(self._shortfalls(triplets.values))
        metadata = self._provenance | {
            "size": self.problem.size,
            "ranks": self.problem.comm.size,
            "solver": solver.name,
            "precision": solver.backend.precision,
            "ordering": solver.backend.ordering,
            "flops": solver.backend.flops,
            "factor_entries": solver.backend.factor_entries,
            "block_solves": solver.block_solves,
            "columns_solved": solver.columns_solved,
        }
        if self._watch:
            with self._stopwatch.phase("discount_check", whole=True):
                self._watch.follow(self.problem, solver, shift, triplets.values[0], modes)
                if self.searches:
                    self._watch.search(self.problem, solver)
            warnings = [*filter(None, [self._watch.warning]), *warnings]
        metadata |= {
            "timings": self.problem.comm.bcast(self._stopwatch.lap()),
            "peak_memory": self.problem.comm.allgather(peak_bytes()),
            **as_metadata(warnings),
        }
        slope = (1j * settings.time_sign * modes.gain_derivative).real
        numbers = (omega, self.kz, settings.strouhal_at(omega), discount)
        point = Point(*numbers, triplets.values, triplets.residuals, slope, settings.tolerance, metadata)
        return Outcome(point, modes.forcing, modes.response)

    def close(self) -> None:
        self._resources.close()

    def _shortfalls(self, gains: np.ndarray) -> Iterator[PointWarning]:
        """Where the point is not what the settings asked for."""
        settings = self._settings
        if len(gains) < settings.modes:
            text = f"the resolvent has only {len(gains)} gains, not the {settings.modes} asked for"
            yield PointWarning(WarningKind.FEWER_GAINS, text)
        if not gains.all():
            text = "some gains cannot be told from zero beside the largest, and are stored as 0"
            yield PointWarning(WarningKind.ZERO_GAINS, text)
        if settings.precision == "single" and self._solver.backend.precision == "double":
            text = "the factors are in double precision: single is not offered here, or is too coarse for S"
            yield PointWarning(WarningKind.DOUBLE_FACTORS, text)
        if self._solver.substitution:
            yield PointWarning(WarningKind.OTHER_SOLVER, self._solver.substitution)

    def _columns(self) -> int:
        """An iteration takes the further columns that cost the solver nothing, and needs fewer steps for them."""
        settings, step = self._settings, self._solver.backend.column_step
        filled = -(-settings.columns // step) * step
        is_free = settings.sketch is None and settings.power_iterations is None
        return filled if is_free and 3 * filled <= held_columns(settings, self.problem.size) else settings.columns

    def _test_matrix(self) -> np.ndarray:
        settings, space, shear = self._settings, self._resolvent.source, self.problem.arrays.get("shear")
        columns = 1 if settings.method == "slepc" else min(self._columns(), space.dimension)
        tolerance = settings.tolerance if settings.power_iterations is None else None
        # Fixed work never starts warm: its result would depend on who computed what before.
        # Nor does a sketch without a column to spare, which would stay on the old branch where close gains cross.
        if tolerance and self._previous is not None and self._previous.shape[1] < columns:
            return warm_test_matrix(space, self._previous, columns, settings.seed, tolerance)
        return draw_test_matrix(
            space,
            columns,
            settings.test_matrix or ("physics" if shear else "gaussian"),
            settings.seed,
            real=settings.real_test_matrix,
            shear=shear.local[self._resolvent.forcing.counted] if shear else None,
            tolerance=tolerance,
        )


def provenance(settings: Settings, fingerprints: dict[str, str]) -> dict[str, Any]:
    """What every stored result says of its origin."""
    return {
        "settings": settings.identity(),
        "revision": _REVISION,
        "seed": settings.seed,
        "convention": "exp(+iwt)" if settings.time_sign > 0 else "exp(-iwt)",
        "frequency_axis": "strouhal" if settings.strouhal else "omega",
        "fingerprints": fingerprints,
        "versions": {"randres-hpc": __version__, **library_versions()},
    }


def is_outdated(point: Point) -> bool:
    """Whether a stored point may be wrong by a fault that has been mended since."""
    method = point.metadata.get("settings", {}).get("method")
    may_lack_copies = method == "slepc" and len(point.gain) > 1  # of a repeated gain
    return may_lack_copies and point.metadata.get("revision", 1) < 2
