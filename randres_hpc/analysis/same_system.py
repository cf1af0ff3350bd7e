"""Refusing a folder whose results came from other matrices, although the inputs are the same.

That happens when a release corrects the assembly. The matrices are compared by their stored signatures. Where the
folder is too old to have one, a gain or an eigenvalue is computed again and compared with the stored one.
"""

from contextlib import closing
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import numpy as np

from randres_hpc.analysis.eigen.eigenvalues import DEFAULT_TOLERANCE, eigenpairs_near
from randres_hpc.analysis.resolvent.gains import Analysis, is_outdated
from randres_hpc.parallel.runtime.memory import headroom
from randres_hpc.parallel.runtime.together import abort_if_alone, on_root
from randres_hpc.reporter import Reporter
from randres_hpc.results.model.answers import whole_answers
from randres_hpc.results.model.folder import finished_points
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.spectrum import Spectrum, read_spectra, signed_at
from randres_hpc.results.place import Place
from randres_hpc.results.storage.names import ANSWER_FILES, signature_name
from randres_hpc.results.storage.signature import CORRECTED, difference, read_signature, refusal, sign
from randres_hpc.settings.analysis import Settings
from randres_hpc.system.domain_slabs import flow_difference
from randres_hpc.system.family import ProblemFamily
from randres_hpc.system.problem import Problem
from randres_hpc.system.signature import signature_of
from randres_hpc.wavenumbers import Wavenumbers

_ROUNDING = 1e-6  # of a gain or an eigenvalue that is computed again, beside its residuals
_REPEATABLE = 1e-3  # of a gain from fixed work with the same seed, however large its residual
_OF_THIS_MACHINE = ("solver", "preconditioner", "precision")


def require_same_system(family: ProblemFamily, settings: Settings, report: Reporter) -> None:
    """Refuse such a folder, and store the signatures that it lacks. Collective."""
    if settings.output is None:
        return
    comm, folder, asked = family.comm, settings.output.absolute(), family.wavenumbers(settings)
    checks = on_root(comm, lambda: _wavenumbers_to_check(folder, asked))
    if not checks:
        return
    with abort_if_alone(comm):
        problem_at = family.on(comm, {*asked, *checks})
    for wavenumbers, sample in checks.items():
        problem = problem_at(wavenumbers)
        signature = signature_of(problem)
        other_flow = flow_difference(comm, folder, problem.domain)
        why = on_root(comm, partial(difference, folder, wavenumbers, signature, other_flow))
        if why is None and sample is not None:
            report(f"the folder does not say which operator it is of at {wavenumbers}, so a result is computed again")
            if isinstance(sample, Point):
                why = comm.bcast(_other_gain(problem, sample, settings))
            else:
                why = comm.bcast(_other_eigenvalue(problem, sample, settings))
        if why is not None:
            raise refusal(folder, why)
        if sample is not None:
            on_root(comm, partial(sign, folder, wavenumbers, signature, None))


def _wavenumbers_to_check(folder: Path, asked: tuple[Wavenumbers, ...]) -> dict[Wavenumbers, Point | Spectrum | None]:
    """The stored wavenumbers to check, each with a result to compute again if it has no signature.

    Assembling them all would be slow. Of those that this run shares with the folder, it takes the smallest and the
    largest, which between them have every term of L, and all without a signature. If it shares none, the largest.
    """
    points = sorted(finished_points(folder), key=lambda point: (point.converged.all(), point.omega))
    samples: dict[str, tuple[Wavenumbers, Point | Spectrum | None]] = {
        signature_name(own.wavenumbers): (own.wavenumbers, None) for own in whole_answers(folder.glob(ANSWER_FILES))
    }
    for part in read_spectra(folder):  # a spatial one has always had a signature
        samples[signature_name(signed_at(part))] = signed_at(part), part if part.kind is None else None
    samples |= {signature_name(point.wavenumbers): (point.wavenumbers, point) for point in points}
    wanted = {
        signature_name(pair): pair for pair in (*(point.wavenumbers for point in points if is_outdated(point)), *asked)
    }
    stored = {wanted.get(name, pair): sample for name, (pair, sample) in samples.items()}
    unsigned = {pair: sample for pair, sample in stored.items() if read_signature(folder, pair) is None}
    shared = sorted(stored.keys() & wanted.values(), key=Wavenumbers.generality)
    extremes = {*shared[:1], *shared[-1:]} or set(sorted(stored, key=Wavenumbers.generality)[-1:])
    return {pair: unsigned.get(pair) for pair in sorted(extremes | (unsigned.keys() & shared))}


def _other_gain(problem: Problem, old: Point, settings: Settings) -> str | None:
    then = replace(_stored_settings(old, settings), omega=(old.omega,))
    memory = headroom(problem.comm).bytes
    analysis = Analysis(problem, old.wavenumbers, then, {}, 1, memory, Reporter(), lambda: None, None)
    with closing(analysis), abort_if_alone(problem.comm):
        new = analysis.at(old.omega, old.discount).point
    count = 1 if is_outdated(old) else min(len(old.gain), len(new.gain))
    errors = old.residual[:count] + new.residual[:count]
    if then.power_iterations is not None:
        errors = np.minimum(errors, _REPEATABLE)
    is_other = abs(new.gain[:count] - old.gain[:count]) > errors * new.gain[:count] + _ROUNDING * new.gain[0]
    if not is_other.any():
        return None
    mode = is_other.argmax()
    return (
        f"its gain {mode + 1} at {Place.of(old)} is {old.gain[mode]:.7g} and would now be "
        f"{new.gain[mode]:.7g}, so its operator differs, {CORRECTED}"
    )


def _other_eigenvalue(problem: Problem, old: Spectrum, settings: Settings) -> str | None:
    then, index = _stored_settings(old, settings), old.leading()
    growth, omega = old.growth_rate[index], old.omega[index]
    then = replace(then, modes=1, tol=old.metadata.get("tolerance", DEFAULT_TOLERANCE))
    pairs, *_ = eigenpairs_near(problem, [(growth, omega)], then, headroom(problem.comm).bytes, Reporter())
    distance = abs(pairs.values - complex(growth, then.time_sign * omega)).min()
    scale = max(np.hypot(old.growth_rate, old.omega).max(), *(np.hypot(*shift) for shift in old.metadata["near"]))
    if distance <= 10 * (_ROUNDING + old.residual[index]) * scale:
        return None
    return (
        f"its eigenvalue at {Place(*old.wavenumbers[index], omega)} would now lie {distance:.2g} away, "
        f"so its operator differs, {CORRECTED}"
    )


def _stored_settings(result: Point | Spectrum, settings: Settings) -> Settings:
    """The settings that a result was computed with, except for the solver."""
    known = {field.name for field in fields(Settings)}
    stored = {name: value for name, value in result.metadata.get("settings", {}).items() if name in known}
    return Settings(**stored | {name: getattr(settings, name) for name in (*_OF_THIS_MACHINE, "out_of_core")})
