"""The gains of one problem at one frequency after another, sharing all that does not depend on the frequency."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from randres_hpc.analysis.line_resolution import unresolved
from randres_hpc.analysis.resolvent.batched_solves import SharedSolver, run_batched
from randres_hpc.analysis.resolvent.choice import shifts_at_once, solver_for, usual_solves
from randres_hpc.analysis.resolvent.discount import DiscountCheck
from randres_hpc.analysis.resolvent.harmonics import PhaseShift, by_harmonic, find_phase_shift, require_one_band
from randres_hpc.analysis.resolvent.operator import Modes, Resolvent
from randres_hpc.analysis.resolvent.record import Checkpoint, Outcome
from randres_hpc.analysis.resolvent.solve_progress import SolveProgress
from randres_hpc.analysis.resolvent.triplets import basis_columns, leading_triplets
from randres_hpc.errors import SolveError
from randres_hpc.parallel.runtime.libraries import library_versions
from randres_hpc.parallel.runtime.memory import peak_bytes
from randres_hpc.parallel.runtime.together import abort_if_alone
from randres_hpc.reporter import Reporter, Stopwatch
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.point_warnings import PointWarning, WarningKind, as_metadata
from randres_hpc.results.place import Place
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import DirectSolver, FactorsDoNotFitError, batch_size
from randres_hpc.solvers.solver import Solver
from randres_hpc.svd.operator import Triplets
from randres_hpc.svd.sketching import draw_test_matrix, warm_gaussian, warm_test_matrix
from randres_hpc.system.lifting import DERIVATIVE
from randres_hpc.system.problem import Problem, rows_in_shocks
from randres_hpc.version import __version__
from randres_hpc.wavenumbers import Wavenumbers

_MOST_IN_SHOCKS = 0.2  # of a response's energy
_REVISION = 2  # of the methods: raise it with a correction that changes gains, and tell `is_outdated` which


class Analysis:
    """It owns PETSc objects until `close`; every method is collective on the problem's communicator."""

    def __init__(
        self,
        problem: Problem,
        wavenumbers: Wavenumbers,
        settings: Settings,
        provenance: dict[str, Any],
        points: int,
        memory: float,
        report: Reporter,
        before_solve: Callable[[], None],
        discount_check: DiscountCheck | None,
        has_all_memory: bool = True,
    ) -> None:
        settings = settings.at_kx(wavenumbers.kx)
        self.problem, self.wavenumbers, self._settings, self._provenance = problem, wavenumbers, settings, provenance
        self._stopwatch = Stopwatch()
        self._progress = SolveProgress(report, usual_solves(settings))
        self._previous: np.ndarray | None = None
        self._gaussian: np.ndarray | None = None  # the random part of every warm start
        self._phase_shift: PhaseShift | None = None
        require_one_band(problem, settings.omegas)

        def during_solves() -> None:
            before_solve()
            self._progress.tell(self._solver.block_solves)

        with ExitStack() as stack, self._stopwatch.phase("assemble"), abort_if_alone(problem.comm):
            how: dict[str, Any] = {"stopwatch": self._stopwatch, "before_solve": during_solves}
            solver = solver_for(problem, settings, points, memory, report, has_all_memory=has_all_memory, **how)
            self._solver: Solver = stack.enter_context(closing(solver))
            self._resolvent = stack.enter_context(closing(Resolvent(problem, solver)))
            self._resources = stack.pop_all()
        self._discount_check = discount_check
        self.searches = False  # whether the search for growth falls to this group

    def most_at_once(self, omega: float, discount: float) -> int:
        """How many frequencies `at_each` should be given, judged at the first."""
        return shifts_at_once(self.problem, self._settings, self._solver.backend_at(self._shift(omega, discount)))

    def at(self, omega: float, discount: float) -> Outcome:
        ((_, outcome),) = self.at_each([omega], discount)
        if isinstance(outcome, SolveError):
            raise outcome
        return outcome

    def at_each(
        self, omegas: Sequence[float], discount: float, folder: Path | None = None
    ) -> Iterator[tuple[float, Outcome | SolveError]]:
        """Each frequency with its outcome or its failure, as they finish. Checkpoints go in `folder`."""
        left = list(omegas)
        try:
            self._leave_out_phase_shift()
            backend = self._solver.backend_at(self._shift(omegas[0], discount))
            if batch_size(type(backend)) > 1 and self._settings.method != "slepc":
                outcomes = self._together(omegas, discount, folder)
            else:
                outcomes = ((omega, self._alone(omega, discount)) for omega in omegas)
            for omega, outcome in outcomes:
                left.remove(omega)
                yield omega, outcome
        except FactorsDoNotFitError:
            raise
        except SolveError as error:
            yield from ((omega, error) for omega in left)

    def states(self, omega: float, discount: float, forcing: np.ndarray | None) -> np.ndarray:
        """Those of a finished point's `Modes`, found again. The iteration starts from its forcing modes, if given."""
        resolvent = self._resolvent
        self._solver.factor(self._shift(omega, discount))
        self._previous = None if forcing is None else resolvent.forcing.from_user(forcing)
        return leading_triplets(resolvent, self._test_matrix, self._settings)[1].states

    def close(self) -> None:
        self._resources.close()

    def _shift(self, omega: float, discount: float) -> complex:
        shift = complex(discount, self._settings.time_sign * omega)
        return self._phase_shift.beside(shift) if self._phase_shift else shift

    def _leave_out_phase_shift(self) -> None:
        if DERIVATIVE in self.problem.arrays and self._phase_shift is None:
            self._phase_shift = find_phase_shift(self.problem, self._solver)
            self._resolvent.leave_out(self._phase_shift.direct, self._phase_shift.adjoint)

    def _alone(self, omega: float, discount: float) -> Outcome:
        solver, shift = self._solver, self._shift(omega, discount)
        solver.factor(shift)
        with self._stopwatch.phase("svd"), self._progress.phase(0 if isinstance(solver.backend, DirectSolver) else 1):
            triplets, modes = leading_triplets(self._resolvent, self._test_matrix, self._settings)
        self._previous = triplets.right
        work = self._work(solver)
        if self._discount_check:
            with self._stopwatch.phase("discount_check", whole=True):
                self._discount_check.follow(self.problem, solver, shift, triplets.values[0], modes)
        self._search()
        return self._outcome(omega, discount, triplets, modes, work)

    def _together(
        self, omegas: Sequence[float], discount: float, folder: Path | None
    ) -> Iterator[tuple[float, Outcome | SolveError]]:
        """By batched solves. No frequency starts warm, so that a stopped run meets the same solves again."""
        solver, shares = self._solver, {}
        for omega in omegas:
            checkpoint = Checkpoint(folder, self.problem.layout, Place(*self.wavenumbers, omega)) if folder else None
            shares[SharedSolver(solver, self._shift(omega, discount), checkpoint)] = omega
        with self._progress.phase(is_settling=True):
            self._search()
            solver.factor(*(share.shift for share in shares))
        finishing = run_batched(
            list(shares),
            lambda share: leading_triplets(self._resolvent.through(share), self._test_matrix, self._settings),
        )
        with self._progress.phase(len(omegas)):
            for _ in shares:
                with self._stopwatch.phase("svd"):
                    share, found = next(finishing)
                if not isinstance(found, SolveError):
                    work = self._work(share) | {"frequencies_at_once": len(omegas)}
                    yield shares[share], self._outcome(shares[share], discount, *found, work)
                else:
                    yield shares[share], found

    def _search(self) -> None:
        if self._discount_check and self.searches:
            with self._stopwatch.phase("discount_check", whole=True):
                self._discount_check.search(self.problem, self._solver)

    def _work(self, counter: Solver | SharedSolver) -> dict[str, Any]:
        return self._solver.metadata() | {
            "block_solves": counter.block_solves,
            "columns_solved": counter.columns_solved,
            "warnings": list(self._substitutions()),
        }

    def _outcome(
        self, omega: float, discount: float, triplets: Triplets, modes: Modes, work: dict[str, Any]
    ) -> Outcome:
        settings, problem = self._settings, self.problem
        metadata = self._provenance | {"size": problem.size, "ranks": problem.comm.size, **work}
        instability = self._discount_check.warning if self._discount_check else None
        warnings = [instability, *self._shortfalls(triplets.values), self._in_shocks(triplets), *work["warnings"]]
        metadata |= unresolved(problem, modes.state)
        if problem.harmonics:
            energies, truncation = by_harmonic(problem, self._resolvent, triplets)
            metadata |= energies
            warnings.append(truncation)
        metadata |= {
            "timings": problem.comm.bcast(self._stopwatch.lap()),
            "peak_memory": problem.comm.allgather(peak_bytes()),
            **as_metadata([warning for warning in warnings if warning]),
        }
        slope = (1j * settings.time_sign * modes.gain_derivative).real
        kx, kz = self.wavenumbers
        numbers = (omega, kz, settings.strouhal_at(omega), discount)
        point = Point(*numbers, triplets.values, triplets.residuals, slope, settings.tolerance, metadata, kx=kx)
        return Outcome(point, modes.forcing, modes.response, modes.states if settings.grid_error else None)

    def _shortfalls(self, gains: np.ndarray) -> Iterator[PointWarning]:
        """Where the point is not what the settings asked for."""
        settings, domain = self._settings, self.problem.domain
        # The wall of a line is one node, so it has few gains as a matter of course.
        is_at_wall = domain and domain.is_line and any(layout.pieces for layout in domain.layouts.values())
        if len(gains) < settings.modes and not (is_at_wall and settings.modes == Settings.modes):
            text = f"the resolvent has only {len(gains)} gains, not the {settings.modes} asked for"
            yield PointWarning(WarningKind.FEWER_GAINS, text)
        if not gains.all():
            text = "some gains cannot be told from zero beside the largest, and are stored as 0"
            yield PointWarning(WarningKind.ZERO_GAINS, text)

    def _in_shocks(self, triplets: Triplets) -> PointWarning | None:
        """A shock that moves gives a spike, whose energy grows without bound as the grid is refined. Collective."""
        if (rows := rows_in_shocks(self.problem)) is None:
            return None
        energy, is_within = abs(triplets.left[:, 0]) ** 2, np.isin(self._resolvent.response.counted, rows)
        within, whole = self.problem.comm.allreduce(np.array([energy[is_within].sum(), energy.sum()]))
        if not within > _MOST_IN_SHOCKS * whole:
            return None
        return PointWarning(
            WarningKind.IN_SHOCK,
            f"{100 * within / whole:.0f} % of a leading response's energy lies in a shock that moves, so the gain "
            "rises as the cells across it shrink, though its peak frequency holds. For a gain that converges, keep the "
            "shock out of response.region, or measure the pressure on a wall with response.boundary",
        )

    def _substitutions(self) -> Iterator[PointWarning]:
        """Where the solver is not the one that the settings asked for."""
        if text := self._solver.precision_substitution:
            yield PointWarning(WarningKind.DOUBLE_FACTORS, text)
        if self._solver.substitution:
            yield PointWarning(WarningKind.OTHER_SOLVER, self._solver.substitution)

    def _columns(self) -> int:
        """An iteration takes the further columns that cost the solver nothing, and needs fewer steps for them."""
        settings, step = self._settings, self._solver.backend.column_step
        filled = -(-settings.columns // step) * step
        is_free = settings.sketch is None and settings.power_iterations is None
        return filled if is_free and 3 * filled <= basis_columns(settings, self.problem.size) else settings.columns

    def _test_matrix(self) -> np.ndarray:
        settings = self._settings
        space = self._resolvent.source
        shear = self.problem.arrays.get("shear")
        columns = 1 if settings.method == "slepc" else min(self._columns(), space.dimension)
        tolerance = settings.tolerance if settings.power_iterations is None else None
        # Fixed work never starts warm: its result would depend on who computed what before.
        # Nor does a sketch without a column to spare, which would stay on the old branch where close gains cross.
        if tolerance and self._previous is not None and self._previous.shape[1] < columns:
            if self._gaussian is None or self._gaussian.shape[1] != columns:
                self._gaussian = warm_gaussian(space, columns, settings.seed)
            return warm_test_matrix(self._gaussian, self._previous, tolerance)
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
        "frequency_axis": "strouhal" if settings.strouhal else "phase_speed" if settings.phase_speed else "omega",
        "fingerprints": fingerprints,
        "versions": {"randres-hpc": __version__, **library_versions()},
    }


def is_outdated(point: Point) -> bool:
    """Whether a stored point may be wrong by a fault that has been mended since."""
    method = point.metadata.get("settings", {}).get("method")
    may_lack_copies = method == "slepc" and len(point.gain) > 1  # of a repeated gain
    return may_lack_copies and point.metadata.get("revision", 1) < 2
