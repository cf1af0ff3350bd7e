"""The sweep of gains over (k_x, k_z, ω): the discount, the number of groups, and the batches of each group."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import groupby, islice

from randres_hpc.analysis.resolvent.choice import bytes_beside_factors, estimate_needs, trial_solver
from randres_hpc.analysis.resolvent.discount import DiscountCheck, discount_for, needs_search
from randres_hpc.analysis.resolvent.frequencies import planned_points, refinements
from randres_hpc.analysis.resolvent.gains import Analysis, is_outdated, provenance
from randres_hpc.analysis.resolvent.record import GainsRecord, Outcome
from randres_hpc.analysis.resolvent.states import KeptStates
from randres_hpc.errors import InputError, SolveError
from randres_hpc.parallel.runtime.memory import gigabytes, headroom
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.results.model.folder import Failure, record_failure
from randres_hpc.results.model.point_warnings import WarningKind
from randres_hpc.results.place import Place
from randres_hpc.results.results import Results
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.contract import FactorsDoNotFitError
from randres_hpc.solvers.fallback import takes_several_shifts
from randres_hpc.sweep.run import resume, run_task
from randres_hpc.sweep.task import Failed, Finished, Progress, Task, Worker
from randres_hpc.system.family import ProblemFamily
from randres_hpc.system.problem import Problem
from randres_hpc.wavenumbers import Wavenumbers

_MOST_LISTED = 6
_LIGHT_BY = 15  # a problem is light if a rank has this many times the memory that it needs beside the factors


class GainsTask(Task[Place]):
    """The gains at each Place. The constructor checks the settings, chooses the discount and claims the folder."""

    record: GainsRecord

    def __init__(self, family: ProblemFamily, settings: Settings, progress: Progress) -> None:
        self._planned = planned_points(family, settings)
        super().__init__(family, settings, progress)
        if settings.test_matrix == "physics" and not family.has_shear:
            raise InputError("the test matrix 'physics' needs the magnitude of the velocity gradient: give --shear")
        self._most_groups = self.most_groups()
        self._discount = discount_for(family, settings, progress)
        self._solver = settings.solver  # or what `auto` is known to choose, which saves it another analysis
        self._origin = provenance(settings, family.fingerprints)
        self.record = GainsRecord(settings.output, family.comm, settings.store_modes)
        self.states = KeptStates(self.record.folder)
        self.record.require_same_inputs(self._origin, gains_too=False)
        chosen = {"chosen_discount": self._discount} if settings.discount == "auto" else {}
        self.record.claim({**settings.identity(), "inputs": family.fingerprints, **chosen})

    def run(self) -> Results:
        """The results of the whole folder, or of this sweep if there is none."""
        settings, planned = self.settings, self._planned
        if outdated := self.record.of_points(lambda points: [Place.of(each) for each in points if is_outdated(each)]):
            self.progress(
                f"{len(outdated)} points in the folder may lack copies of a repeated gain, and are computed again"
            )
            planned = list(dict.fromkeys([*planned, *(outdated if settings.part is None else ())]))
        if items := resume(self, planned) or self.further():
            most = self._most_groups if settings.adaptive else min(self._most_groups, len(self.bundles(items)))
            if settings.groups != "auto":
                run_task(self, items, most)
            elif most == 1 or takes_several_shifts(settings.solver):  # such a solver gains more from further ranks
                run_task(self, items)
            else:
                self._run_in_most_groups(items, most)
        if settings.discount_check:
            self._check_stability({place.wavenumbers for place in planned})
        return self.record.results([Failure(**place._asdict(), message=why) for place, _, why in self.failures])

    def missing(self, items: Sequence[Place]) -> list[Place]:
        settled = self.record.of_points(lambda points: {Place.of(p).stem for p in points if not is_outdated(p)})
        settled |= {failure.item.stem for failure in self.failures}
        return [place for place in items if place.stem not in settled]

    def bundles(self, items: Sequence[Place]) -> list[list[Place]]:
        """ω goes with −ω, since a real problem needs only one factorization for both."""
        pairs: dict[str, list[Place]] = {}
        for place in items:
            pairs.setdefault(place._replace(omega=abs(place.omega)).stem, []).append(place)
        return list(pairs.values())

    def further(self) -> list[Place]:
        if not self.settings.adaptive:
            return []
        wanted = refinements(self.record.points(), self.wavenumbers, self.settings, self.progress)
        if items := self.family.comm.bcast(self.missing(wanted)):
            self.progress(f"refining the gain curve in {len(items)} of its intervals")
        return items

    def batches(self, worker: Worker, bundles: Sequence[list[Place]], claims: Iterator[int]) -> Iterator[list[int]]:
        """One bundle at a time, or as many of one wavenumber as the solver takes at once."""
        pairs = [bundle[0].wavenumbers for bundle in bundles]
        shares = {pair: -(-count // worker.groups) for pair, count in Counter(pairs).items()}
        for first in claims:
            pair, omega = pairs[first], bundles[first][0].omega
            rounds = -(-shares[pair] // self._analysis(worker, pair, shares[pair]).most_at_once(omega, self._discount))
            claimed = [first, *islice(claims, -(-shares[pair] // rounds) - 1)]  # in batches of even size
            for pair, members in groupby(claimed, key=pairs.__getitem__):
                numbers = list(members)
                has_first = any(number == 0 or pairs[number - 1] != pair for number in numbers)
                self._analysis(worker, pair, shares[pair]).searches |= has_first
                yield numbers

    def compute(self, worker: Worker, items: Sequence[Place]) -> Iterator[Finished | Failed]:
        analysis = self._analysis(worker, items[0].wavenumbers, len(items))
        for place, outcome in self._outcomes(analysis, items):
            if isinstance(outcome, SolveError):
                if self.record.folder:
                    on_root(worker.comm, partial(record_failure, self.record.folder, place, str(outcome)))
                yield Failed(place, str(place), str(outcome))
                continue
            self.record.add(outcome, analysis.problem)
            if outcome.states is not None:
                self.states.add(place, analysis.problem.layout, outcome.states)
            point = outcome.point
            summary, detail = f"{place}: gain {point.gain[0]:.6g}", f", residual {point.residual.max():.1e}"
            yield Finished(summary, detail, point.metadata.get("frequencies_at_once", 1))

    def _outcomes(self, analysis: Analysis, items: Sequence[Place]) -> Iterator[tuple[Place, Outcome | SolveError]]:
        bundles = self.bundles(items) if analysis.problem.is_real else [[place] for place in items]
        places = {bundle[0].omega: bundle for bundle in bundles}  # the one to compute, then its mirror image
        omegas, most = list(places), analysis.most_at_once(items[0].omega, self._discount)
        for first in range(0, len(omegas), most):
            for omega, outcome in analysis.at_each(omegas[first : first + most], self._discount, self.record.folder):
                yield places[omega][0], outcome
                for mirror in places[omega][1:]:
                    yield mirror, outcome if isinstance(outcome, SolveError) else outcome.mirrored()

    def _analysis(self, worker: Worker, wavenumbers: Wavenumbers, points: int) -> Analysis:
        def make(problem: Problem) -> Analysis:
            self.record.describe(problem, wavenumbers)
            settings, origin = replace(self.settings, solver=self._solver), self._origin | {"groups": worker.groups}
            check = DiscountCheck(wavenumbers, self._discount, settings, self.record, worker.comm)
            rest = worker.memory, self.progress, worker.stop_if_asked, check if settings.discount_check else None
            return Analysis(problem, wavenumbers, settings, origin, points, *rest, has_all_memory=worker.groups == 1)

        return worker.kept(wavenumbers, make)

    def _run_in_most_groups(self, items: list[Place], most: int) -> None:
        """Use as many groups as there is memory for, since a factorization speeds up less than its ranks grow.

        For a light problem, trying is quicker than a symbolic analysis on all ranks first.
        """
        world, settings = self.family.comm, self.settings
        pair = max((place.wavenumbers for place in items), key=Wavenumbers.generality)
        settings = settings.at_kx(pair.kx)
        if _LIGHT_BY * bytes_beside_factors(self.problems_on(world)(pair), settings) < headroom(world).bytes:
            with suppress(FactorsDoNotFitError):
                return run_task(self, items, most)
            items = self.missing(items)
        room = headroom(world)
        with trial_solver(self.problems_on(world)(pair), settings, room, self.progress) as solver:
            needs = estimate_needs(self.problems_on(world)(pair), settings, solver)
        del solver  # it would keep the whole world's matrix
        count = min(most, needs.most_groups(world.size, room.bytes))
        self.progress(
            f"{count} group{'s' * (count > 1)} on {world.size} ranks, about {gigabytes(needs.bytes)} for each"
        )
        self._solver = needs.solver if needs.is_stand_in else self._solver
        return run_task(self, items or self.further(), count)

    def _check_stability(self, wavenumbers: set[Wavenumbers]) -> None:
        """Search where the points were computed with no search, and warn of what their own warnings omit."""
        world, record = self.family.comm, self.record
        told = record.of_points(lambda points: {warning.kind for point in points for warning in point.warnings})
        pairs = sorted(wavenumbers & record.of_points(lambda points: {point.wavenumbers for point in points}))
        unstable = []
        for pair, known in zip(pairs, record.stabilities(pairs, world), strict=True):
            warning = known.warning if known else None
            if known is None or needs_search(known, self.settings):
                check = DiscountCheck(pair, self._discount, self.settings, record, world)
                problem = self.problems_on(world)(pair)
                with trial_solver(problem, self.settings.at_kx(pair.kx), headroom(world), self.progress) as solver:
                    check.search(problem, solver)
                warning = check.warning
            if warning and warning.kind not in told:
                self.progress.warn(warning.text)
                told.add(warning.kind)
            if warning and warning.kind is WarningKind.UNSTABLE:
                unstable.append(str(pair))
        if unstable and len(pairs) > 1:
            listed = "; ".join(unstable[:_MOST_LISTED]) + "; ..." * (len(unstable) > _MOST_LISTED)
            self.progress(f"the flow is unstable at {len(unstable)} of {len(pairs)} wavenumbers: {listed}")
