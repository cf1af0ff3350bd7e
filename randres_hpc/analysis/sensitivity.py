"""The sensitivity of a flow's leading gain or eigenvalue to its base flow and to a steady force.

Each follows from a direct and an adjoint state: Marquet, Sipp and Jacquin (2008) for an eigenvalue, and Brandt, Sipp,
Pralits and Marquet (2011) for a gain.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import cache
from itertools import compress

import numpy as np

from randres_hpc.analysis.resolvent.choice import solver_for
from randres_hpc.analysis.resolvent.frequencies import asked_points
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import linear_map
from randres_hpc.parallel.linalg.rows import gathered, slabs_to_root
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.memory import headroom
from randres_hpc.parallel.runtime.together import abort_if_alone, on_root
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.sensitivity import Sensitivity, Subject, write_sensitivity
from randres_hpc.results.place import Place
from randres_hpc.results.results import Results
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.solver import Solver
from randres_hpc.sweep.run import run_task
from randres_hpc.sweep.task import Finished, Progress, Task, Worker
from randres_hpc.system.family import Gradients, ModePair, ProblemFamily
from randres_hpc.system.problem import Problem
from randres_hpc.wavenumbers import Wavenumbers

_VAGUE_ABOVE = 0.01  # the residual over the gap to the next gain, which bounds the error of a mode


class GainSensitivityTask(Task[Point]):
    """Adds the sensitivity of the leading gain to the results, at each point that the settings ask for."""

    is_quiet = True

    def run(self, results: Results, load: Callable[[], Gradients]) -> None:
        asked = asked_points(results, self.family, self.settings)
        if tied := next(filter(_has_tie, asked), None):
            self.progress.warn(
                f"at {Place.of(tied)} the two leading gains are too close for their modes to be told "
                "apart, so the sensitivity is unreliable: lower --tol, or keep the modes apart by a symmetry"
            )
        is_missing = on_root(self.family.comm, lambda: [not results._sensitivity(Subject.of_gain(p)) for p in asked])
        if points := list(compress(asked, is_missing)):
            self._results, self._count, self.wavenumbers = results, len(points), {point.wavenumbers for point in points}
            with ExitStack() as stack:  # loaded late, when the flow's assembly has given back its memory
                self._gradients = cache(lambda: stack.enter_context(closing(load())))
                run_task(self, points)

    def compute(self, worker: Worker, items: Sequence[Point]) -> Iterator[Finished]:
        (point,), settings = items, self.settings
        gradients = self._gradients()  # before the solver measures the free memory

        def make(problem: Problem) -> Solver:
            return solver_for(problem, settings, self._count, headroom(worker.comm).bytes, self.progress)

        solver, shift = worker.kept(point.wavenumbers, make), complex(point.discount, settings.time_sign * point.omega)
        forcing = _own_entries(worker.comm, point._stored("forcing")[0])
        pair = gain_pair(worker.problem_at(point.wavenumbers), solver, shift, point.wavenumbers, forcing)
        _add(self._results, worker.comm, Subject.of_gain(point), gradients, pair, gain=1)
        self.progress(f"sensitivity at {Place.of(point)}")
        yield Finished()


def add_eigenvalue_sensitivities(
    results: Results, family: ProblemFamily, load: Callable[[], Gradients], settings: Settings, progress: Progress
) -> None:
    """Add the sensitivity of the fastest-growing eigenvalue at each wavenumber, from its stored modes. Collective."""
    spectrum, sign = results.spectrum, settings.time_sign
    assert spectrum is not None
    with closing(load()) as gradients, abort_if_alone(family.comm):
        for wavenumbers in family.wavenumbers(settings):
            index = spectrum.leading(**wavenumbers._asdict())
            value = complex(spectrum.growth_rate[index], sign * spectrum.omega[index])
            # They are stored with adjointᴴ M direct = 1.
            direct, adjoint = (
                _own_entries(family.comm, spectrum._stored(kind)[index]) for kind in ("direct", "adjoint")
            )
            pair = ModePair(value, wavenumbers, direct, adjoint, 0 * direct, np.zeros(len(direct)))
            subject = Subject.of_eigenvalue(spectrum, index)
            _add(results, family.comm, subject, gradients, pair, growth_rate=1, omega=-1j * sign)
            progress(f"sensitivity of the eigenvalue at {Place(*wavenumbers, spectrum.omega[index])}")


def _own_entries(comm: MPI.Comm, mode: np.ndarray) -> np.ndarray:
    """Of a large stored mode, no others are read."""
    layout = Layout.even(comm, len(mode))
    return np.array(mode[layout.start : layout.stop], complex)


def _add(
    results: Results, comm: MPI.Comm, subject: Subject, gradients: Gradients, pair: ModePair, **factors: complex
) -> None:
    """Store the gradients of each named quantity: the real part of its factor times the complex gradient."""
    volume, wavemaker, by_flow, by_force = gradients(pair)

    def parts(gradient: np.ndarray | None) -> dict[str, np.ndarray]:
        return {} if gradient is None else {name: (factor * gradient).real for name, factor in factors.items()}

    maps = volume, wavemaker, parts(by_flow), parts(by_force)
    own = Sensitivity(gradients.variables, *maps, **subject.wavenumbers._asdict())
    if (folder := results.folder) is None:
        whole = {name: gathered(comm, rows) for name, rows in own._arrays.items()}
        results._sensitivities[subject] = own._with_arrays(whole)
    else:
        slabs_to_root(comm, own._arrays, lambda slabs, _: write_sensitivity(folder, subject, own._with_arrays(slabs)))


def _has_tie(point: Point) -> bool:
    return len(point.gain) > 1 and point.residual[0] >= _VAGUE_ABOVE * (1 - point.gain[1] / point.gain[0])


def gain_pair(
    problem: Problem, solver: Solver, shift: complex, wavenumbers: Wavenumbers, forcing: np.ndarray
) -> ModePair:
    """The two states of a gain, from this rank's entries of its forcing mode. Collective."""

    def times(name: str, vector: np.ndarray, adjoint: bool = False) -> np.ndarray:
        array = problem.arrays[name]
        with closing(linear_map(array.local, array.layout, Layout.even(problem.comm, array.shape[-1]))) as product:
            return product.apply(vector[:, None], adjoint)[:, 0]

    def solved(vector: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return solver.solve(vector[:, None], adjoint, refine=True)[:, 0]

    solver.factor(shift)
    mapped = times("forcing_map", forcing)
    if is_mask := problem.arrays["forcing_map"].is_vector:
        body_force, state = mapped, solved(times("mass", mapped))
    else:
        body_force, state = 0 * mapped, solved(mapped)
    response = times("response_map", state)
    weighted = times("response_weight", response)
    energies = (response.conj() * weighted).real
    gain = np.sqrt(problem.comm.allreduce(energies.sum()))
    adjoint = solved(times("response_map", weighted / gain, adjoint=True), adjoint=True)
    by_weight = (energies / gain - gain * (forcing.conj() * times("forcing_weight", forcing)).real) / 2
    of_matrix = () if is_mask else (forcing, times("mass", adjoint, adjoint=True), energies / (2 * gain))
    return ModePair(shift, wavenumbers, state, adjoint, body_force, by_weight, *of_matrix)
