"""The sweep of `respond` over frequencies and wavenumbers: its rows, its fields, and the search for growth."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import groupby, product
from typing import Any

import numpy as np

from randres_hpc.analysis.resolvent.choice import solver_for
from randres_hpc.analysis.resolvent.discount import DiscountCheck, discount_for
from randres_hpc.analysis.resolvent.record import GainsRecord
from randres_hpc.analysis.response.given_forcing import GivenForcing
from randres_hpc.analysis.response.transfer import COLUMNS_AT_ONCE, Transfer, transfer_at
from randres_hpc.analysis.tabulated import Answer, TabulatedTask
from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.results.model.answers import Parameters, wavenumbers_of
from randres_hpc.results.model.stability import Stability, read_stability, write_stability
from randres_hpc.results.place import Place
from randres_hpc.results.transfer import Transfers
from randres_hpc.settings.analysis import Settings
from randres_hpc.sweep.task import Progress, Worker
from randres_hpc.system.family import ProblemAt, ProblemFamily
from randres_hpc.system.problem import Problem, plant_of
from randres_hpc.wavenumbers import Wavenumbers

DEFAULT_TOLERANCE = 1e-6
MOST_PAIRS = 100_000  # of a sensor and an actuator
MOST_FIELDS = 2 * COLUMNS_AT_ONCE
_SOLVES_FOR_EACH = 3


def transfer_functions(
    family: ProblemFamily, settings: Settings, progress: Progress, forcing: Distributed | None = None
) -> Transfers:
    """H at each frequency and wavenumber. The columns of `forcing` take the place of the actuators. Collective."""
    if settings.adaptive or settings.part:
        progress(f"{'adaptive' if settings.adaptive else 'part'} is for gains, so respond takes the given frequencies")
    task = ResponseTask(family, settings, progress, forcing)
    task.run_items(task.items())
    task.report()
    return task.answers()


class ResponseTask(TabulatedTask):
    name = "transfer"
    columns = ("omega", "sensor", "actuator", "real", "imag")

    def __init__(
        self, family: ProblemFamily, settings: Settings, progress: Progress, forcing: Distributed | None
    ) -> None:
        self._discount = discount_for(family, settings, progress)
        options = {"plant": family.plant_digest, "forcing": forcing and forcing.fingerprint()}
        super().__init__(family, settings, progress, **options, chosen_discount=self._discount)
        self._forcing = self._group_forcing = forcing
        self._searched_at: dict[Wavenumbers, float] = {}  # the frequency whose group looks for a growing eigenvalue
        self._stabilities = GainsRecord(None, family.comm, "none")
        self._notes: dict[str, None] = {}

    def items(self) -> list[Parameters]:
        """ω follows −ω, since a real system needs only one factorization for both."""
        return [
            {"omega": omega, **pair._asdict()}
            for pair in self.wavenumbers
            for omega in sorted(self.settings.at_kx(pair.kx).omegas, key=abs)
        ]

    def bundles(self, items: Sequence[Parameters]) -> list[list[Parameters]]:
        self._searched_at = {wavenumbers_of(item): item["omega"] for item in reversed(items)}
        return [list(same) for _, same in groupby(items, lambda item: (wavenumbers_of(item), abs(item["omega"])))]

    def problems_on(self, comm: MPI.Comm) -> ProblemAt:
        self._group_forcing = self._forcing and self._forcing.copied_to(comm)
        return super().problems_on(comm)

    def answer(self, worker: Worker, item: Parameters) -> Answer:
        pair, omega = wavenumbers_of(item), item["omega"]
        system: _System = worker.kept(pair, partial(self._system, worker, pair))
        if self.settings.discount_check and self._searched_at[pair] == omega:
            check = DiscountCheck(pair, self._discount, self.settings, self._stabilities, worker.comm)
            check.search(system.problem, system.solver)
            (stability,) = self._stabilities.stabilities([pair], worker.comm)
            if stability and (folder := self.record.folder):
                on_root(worker.comm, partial(write_stability, folder, stability, self.name))
        found = system.at(complex(self._discount, self.settings.time_sign * omega))
        modes, gains = {}, None
        if found.states is not None and system.given:
            responses, gains = system.given.responses(found.states)
            modes = {"forcing": system.given.fields, "response": responses}
        elif found.states is not None:
            modes = {"state": system.plant.fields_of(found.states)}
        missed = (
            f"the response at {Place(*pair, omega)} is not accurate to {system.tolerance:g}: see the column error. "
            "S may be nearly singular there: try a --discount, or --precision double"
        )
        return Answer(system.rows(found, gains), modes, [] if found.is_met else [missed])

    def report(self) -> None:
        """Say what any group has found. Collective."""
        comm = self.family.comm
        for note in dict.fromkeys(note for share in comm.allgather(self._notes) for note in share):
            self.progress.warn(note)
        known = self._stabilities.stabilities(list(self.wavenumbers), comm)
        if self.settings.discount_check and (folder := self.record.folder):  # with what earlier runs found
            known = on_root(comm, lambda: [read_stability(folder, pair, self.name) for pair in self.wavenumbers])
        if found := [own for own in known if own and own.warning]:
            self.progress.warn(_described(max(found, key=lambda own: (own.is_certain, own.growth_rate or 0))))

    def _system(self, worker: Worker, pair: Wavenumbers, problem: Problem) -> "_System":
        system = _System(problem, self._group_forcing, self.settings.at_kx(pair.kx), worker, self.progress)
        self._notes |= dict.fromkeys(system.notes)
        return system


class _System:
    """One wavenumber's plant and solver, on a group of ranks."""

    def __init__(
        self, problem: Problem, forcing: Distributed | None, settings: Settings, worker: Worker, report: Progress
    ) -> None:
        self.problem, self.given = problem, forcing and GivenForcing(problem, forcing)
        self.plant = plant = self.given.plant if self.given else plant_of(problem)
        actuators, sensors = len(plant.actuators), len(plant.sensors)
        if actuators * sensors > MOST_PAIRS:
            raise InputError(
                f"{actuators:,} actuators and {sensors:,} sensors make over {MOST_PAIRS:,} transfer functions: give "
                "fewer, as the columns of --forcing-map and the rows of --response-map, or give a field as --forcing"
            )
        self.tolerance, self.notes = settings.tol or DEFAULT_TOLERANCE, list(plant.notes)
        self._keeps_states = bool(self.given) or (settings.store_modes != "none" and actuators <= MOST_FIELDS)
        if settings.store_modes != "none" and not self._keeps_states:
            self.notes.append(f"the fields of more than {MOST_FIELDS} actuators are not stored")
        if not (sensors or self.given):
            self.notes.append("the case has no [[sensors]], so there are response fields but no transfer function")
        self.solver = solver_for(
            problem,
            settings,
            math.ceil(len(settings.omegas) / worker.groups),
            worker.memory,
            report,
            solves=_SOLVES_FOR_EACH * (actuators if self._keeps_states else min(actuators, sensors or actuators)),
            before_solve=worker.stop_if_asked,
            has_all_memory=worker.groups == 1,
        )
        arrays = [problem.arrays[name] for name in ("operator", "mass") if name in problem.arrays]
        self._is_real = plant.is_real and all(array.is_real for array in arrays)
        self._latest: dict[complex, Transfer] = {}  # one at most

    def at(self, shift: complex) -> Transfer:
        if self._is_real and shift.conjugate() in self._latest:
            return self._latest[shift.conjugate()].mirrored()
        self._latest = {}
        self._latest = {shift: transfer_at(self.plant, self.solver, shift, self.tolerance, self._keeps_states)}
        return self._latest[shift]

    def rows(self, found: Transfer, gains: np.ndarray | None) -> list[dict[str, Any]]:
        """One for each sensor and actuator. With no sensor, each actuator has one without a value."""
        sensors, values, errors = self.plant.sensors, found.values, found.errors
        if not sensors:
            sensors, values = ("",), np.full((1, values.shape[1]), complex(np.nan, np.nan))
            errors = values.real
        columns = {"real": values.real, "imag": values.imag, "magnitude": abs(values)}
        columns |= {"phase": np.angle(values, deg=True), "residual": found.residuals, "error": errors}
        columns |= {} if gains is None else {"gain": gains}
        cells = zip(*(np.broadcast_to(own, values.shape).ravel().tolist() for own in columns.values()), strict=True)
        return [
            {"sensor": sensor, "actuator": actuator, **dict(zip(columns, row, strict=True))}
            for (sensor, actuator), row in zip(product(sensors, self.plant.actuators), cells, strict=True)
        ]

    def close(self) -> None:
        self.solver.close()


def _described(stability: Stability) -> str:
    assert stability.warning is not None
    if not stability.is_certain:
        return stability.warning.text
    return (
        f"the flow is unstable: an eigenvalue at omega = {stability.omega:.3g}{stability.wavenumbers.suffix} has the "
        f"growth rate {stability.growth_rate:.3g}, above the discount {stability.discount:g}. The transfer function "
        "serves to design a controller, but without one the flow never settles to this response"
    )
