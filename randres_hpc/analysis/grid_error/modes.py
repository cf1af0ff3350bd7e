"""The direct and adjoint states of finished gains or eigenvalues."""

from typing import Any

import numpy as np

from randres_hpc.analysis.resolvent.gains import Analysis
from randres_hpc.analysis.resolvent.states import KeptStates
from randres_hpc.analysis.subjects import Subject
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.reporter import Reporter
from randres_hpc.results.place import Place
from randres_hpc.results.results import Results
from randres_hpc.results.storage.modes import lazily_kept_modes, stored_modes
from randres_hpc.settings.analysis import Settings
from randres_hpc.sweep.task import Worker
from randres_hpc.system.richer_space import ModeBlock


class FinishedModes:
    """A function from a subject to its modes, in runs of rows on the worker's ranks. Collective on them."""

    def __init__(self, results: Results, states: KeptStates, settings: Settings, worker: Worker) -> None:
        self._spectrum, self._states, self._settings, self._worker = results.spectrum, states, settings, worker
        self._points = {Place.of(point): point for point in results}

    def __call__(self, subject: Subject) -> ModeBlock:
        shifts = subject.shifts(self._settings.time_sign)
        if not subject.is_gain:
            direct, adjoint = (self._eigenmodes(subject, kind) for kind in ("direct", "adjoint"))
            return ModeBlock(subject.wavenumbers, shifts, direct, adjoint, least_size=subject.least_size)
        states = self._states.own_rows(subject.key, self._worker.comm)
        if states is None or states.shape[1] < 2 * len(subject.values):
            states = self._solved_again(subject)
        gains = np.pad(subject.values, (0, states.shape[1] // 2 - len(subject.values)), "edge")
        gains = gains[gains > 0]
        direct, adjoint = (own[:, : len(gains)] / gains for own in np.hsplit(states, 2))
        return ModeBlock(subject.wavenumbers, shifts.repeat(len(gains)), direct, adjoint, gains)

    def _eigenmodes(self, subject: Subject, kind: str) -> np.ndarray:
        modes: Any
        if subject.path is not None:
            modes = stored_modes(subject.path, kind)
        else:
            assert self._spectrum is not None
            held = zip(self._spectrum._stored(kind), self._spectrum.wavenumbers, strict=True)
            modes = [mode for mode, wavenumbers in held if wavenumbers == subject.wavenumbers]
        layout = Layout.even(self._worker.comm, len(modes[0]))
        return np.array([mode[layout.start : layout.stop] for mode in modes], complex).T

    def _solved_again(self, subject: Subject) -> np.ndarray:
        """For a point of an earlier run."""
        worker, pair = self._worker, subject.wavenumbers
        how = len(self._points), worker.memory, Reporter(), worker.stop_if_asked, None, worker.groups == 1
        analysis: Analysis = worker.kept(pair, lambda problem: Analysis(problem, pair, self._settings, {}, *how))
        forcing = lazily_kept_modes(self._points[subject.key], "forcing").get("forcing")
        return analysis.states(subject.omega, subject.discount, forcing)
