"""The storage of gains: points, failures, stability and checkpoints."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import scattered, streamed_to_root
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.results.model.folder import Failure, finished_points, note_written, write_gains_table
from randres_hpc.results.model.point import Point, write_point
from randres_hpc.results.model.stability import Stability, read_stability, write_stability
from randres_hpc.results.place import Place
from randres_hpc.results.results import Results
from randres_hpc.results.storage.files import writing
from randres_hpc.results.storage.modes import ModePieces, drained, read_modes, write_modes
from randres_hpc.results.storage.names import checkpoint_name
from randres_hpc.sweep.record import Record
from randres_hpc.system.problem import Problem
from randres_hpc.wavenumbers import Wavenumbers

Summary = TypeVar("Summary")


@dataclass(frozen=True, eq=False)
class Outcome:
    """A point, with this rank's rows of its modes."""

    point: Point
    forcing: np.ndarray
    response: np.ndarray
    states: np.ndarray | None = None  # see `Modes`; only for the grid's error

    def mirrored(self) -> "Outcome":
        """The outcome at −ω, for a real problem."""
        point = self.point
        metadata = point.metadata | {"timings": {}, "mirrored_from": point.omega}
        mirror = replace(point, omega=-point.omega, strouhal=-point.strouhal, slope=-point.slope, metadata=metadata)
        states = None if self.states is None else self.states.conj()
        return Outcome(mirror, self.forcing.conj(), self.response.conj(), states)


class GainsRecord(Record):
    def __init__(self, folder: Path | None, world: MPI.Comm, precision: str) -> None:
        super().__init__(folder, world, precision, write_gains_table)
        self._points: list[Point] = []  # in memory, on the first rank of the group that computed them
        self._stability: dict[Wavenumbers, Stability] = {}

    def add(self, outcome: Outcome, problem: Problem) -> None:
        comm, point, forcing, response = problem.comm, outcome.point, outcome.forcing, outcome.response
        if self.folder:
            sizes = problem.forcing_layout.size, problem.response_layout.size
            modes = {"forcing": (sizes[0], forcing), "response": (sizes[1], response)}
            self.write(comm, point.wavenumbers, modes, partial(self._write_point, self.folder, point))
            return
        point = replace(point, forcing_modes=self.gathered(forcing, comm), response_modes=self.gathered(response, comm))
        if comm.rank == 0:
            self._points.append(point)

    def stabilities(self, wavenumbers: Sequence[Wavenumbers], comm: MPI.Comm) -> list[Stability | None]:
        """What is known at each pair; in memory, the most that any group within `comm` knows."""
        if folder := self.folder:
            return on_root(comm, lambda: [read_stability(folder, pair) for pair in wavenumbers])
        by_rank = comm.allgather([self._stability.get(pair) for pair in wavenumbers])
        return [
            max(filter(None, known), key=lambda each: (each.is_certain, len(each.scales)), default=None)
            for known in zip(*by_rank, strict=True)
        ]

    def add_stability(self, stability: Stability, comm: MPI.Comm) -> None:
        self._stability[stability.wavenumbers] = stability
        if self.folder:
            self.require_claim(comm)
            on_root(comm, partial(write_stability, self.folder, stability))

    def points(self) -> list[Point]:
        return self.of_points(list)

    def of_points(self, summary: Callable[[list[Point]], Summary]) -> Summary:
        """What a function makes of the points, which saves sending a folder's to every rank."""
        if folder := self.folder:
            return on_root(self.world, lambda: summary(finished_points(folder)))
        points = [point for share in self.world.allgather(self._points) for point in share]
        return summary(sorted(points, key=Place.of))

    def results(self, failures: Sequence[Failure]) -> Results:
        points = self.points()
        if points:
            on_root(self.world, self.write_table)
        return Results(points, failures=failures, folder=self.folder, **({} if self.folder else self.spaces()))

    def _write_point(self, folder: Path, point: Point, **modes: ModePieces | None) -> None:
        note_written(write_point(folder, point, **modes, single=self.precision == "single"), point)


@dataclass(frozen=True)
class Checkpoint:
    """The slow solves of an unfinished point, numbered in turn: a later run takes them as guesses. Collective."""

    folder: Path
    layout: Layout
    place: Place

    def read(self, number: int) -> np.ndarray | None:
        comm, whole = self.layout.comm, None
        if comm.rank == 0:
            with suppress(InputError):
                whole = read_modes(self.folder / checkpoint_name(self.place, number), "solution")
        if not comm.bcast(whole is not None and whole.shape[1] == self.layout.size and np.isfinite(whole).all()):
            return None
        return np.asfortranarray(scattered(None if whole is None else whole.T, self.layout))

    def write(self, number: int, solution: np.ndarray) -> None:
        def on_first_rank(got: dict[str, Iterator[np.ndarray]]) -> None:
            with drained(got["rows"]), writing(self.folder / checkpoint_name(self.place, number)) as file:
                write_modes([(file, slice(None))], "solution", (self.layout.size, got["rows"]), solution.shape[1])

        streamed_to_root(self.layout.comm, {"rows": solution.T}, on_first_rank)
