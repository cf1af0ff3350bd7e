"""The eigenpairs of one problem near several shifts, merged and normalized."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from randres_hpc.analysis.choice import solver_for
from randres_hpc.analysis.resolvent import phase_of_peak
from randres_hpc.analysis.spectrum import Eigenpairs, ShiftInvert
from randres_hpc.errors import RandresError
from randres_hpc.parallel.blocks import column_products
from randres_hpc.parallel.matrices import linear_map
from randres_hpc.parallel.memory import headroom
from randres_hpc.parallel.together import abort_if_alone
from randres_hpc.reporter import Reporter
from randres_hpc.settings.analysis import Settings
from randres_hpc.system.problem import Problem

DEFAULT_TOLERANCE = 1e-8
_SAME_WITHIN = 1e-6  # of the distance from the shift


def eigenpairs_near(
    problem: Problem, near: Sequence[tuple[float, float]], settings: Settings, report: Reporter
) -> Eigenpairs:
    """The `modes` eigenpairs nearest each (growth rate, ω), fastest-growing first. Collective."""
    return _normalized(_near_shifts(problem, near, settings, report), problem)


def _near_shifts(
    problem: Problem, near: Sequence[tuple[float, float]], settings: Settings, report: Reporter
) -> Eigenpairs:
    found: list[Eigenpairs] = []
    solver = solver_for(problem, settings, len(near), headroom(problem.comm).bytes, report, accuracy=1e-12)
    with closing(solver), abort_if_alone(problem.comm):
        for growth, omega in near:
            shift = complex(growth, settings.time_sign * omega)
            solver.factor(shift)
            with closing(ShiftInvert(problem, solver, shift)) as operator:
                pairs = operator.nearest(settings.modes, settings.tol or DEFAULT_TOLERANCE, settings.subspace)
            say = report.warn if len(pairs.values) < min(settings.modes, problem.size) else report
            say(f"near growth {growth:g}, omega {omega:g}: {len(pairs.values)} of {settings.modes} found")
            known = np.concatenate([[], *(earlier.values for earlier in found)])
            distances = abs(pairs.values[:, None] - known).min(axis=1, initial=np.inf)
            found.append(pairs.picked(distances > _SAME_WITHIN * abs(pairs.values - shift)))
        if solver.substitution:
            report.warn(solver.substitution)
    merged = Eigenpairs(*(np.hstack([getattr(pairs, name) for pairs in found]) for name in vars(found[0])))
    if not len(merged.values):
        raise RandresError("no eigenvalue converged: move --near closer to the spectrum, or raise --subspace")
    return merged.picked(np.argsort(-merged.values.real, kind="stable"))


def _normalized(pairs: Eigenpairs, problem: Problem) -> Eigenpairs:
    """Direct modes of unit norm, in the response's weight if that is one of states; wᴴMx stays 1."""
    weight = problem.arrays.get("response_weight")
    diagonal = weight.local if weight and weight.layout.size == problem.size else np.ones(problem.layout.count)
    with closing(linear_map(diagonal, problem.layout, problem.layout)) as metric:
        lengths = np.sqrt(abs(column_products(problem.comm, pairs.direct, metric.apply(pairs.direct))))
    scale = np.where(lengths > 0, lengths, 1) * phase_of_peak(problem.comm, pairs.direct)
    return replace(pairs, direct=pairs.direct / scale, adjoint=pairs.adjoint * scale.conj())
