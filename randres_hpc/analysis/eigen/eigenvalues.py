"""The eigenpairs of one problem near several shifts, merged and normalized."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from randres_hpc.analysis.eigen.krylov_schur import Eigenpairs, NearestEigenpairs
from randres_hpc.analysis.resolvent.choice import solver_for
from randres_hpc.analysis.resolvent.operator import phase_of_peak
from randres_hpc.analysis.shift_invert import ShiftInvert
from randres_hpc.analysis.stability.scales import rate_of
from randres_hpc.errors import RandresError, SolveError
from randres_hpc.parallel.linalg.blocks import column_products
from randres_hpc.parallel.linalg.matrices import linear_map
from randres_hpc.parallel.runtime.together import abort_if_alone
from randres_hpc.reporter import Reporter
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.accuracy import FULL_ACCURACY
from randres_hpc.solvers.contract import FactorsDoNotFitError
from randres_hpc.system.problem import Problem

DEFAULT_TOLERANCE = 1e-8
_SAME_WITHIN = 1e-6  # of the distance from the shift
_SWAMPING_RATIO = 1e5  # an eigenvalue this much nearer to the shift than the rest hides them in rounding
_STEP_ASIDE = 1e-3  # of the distance of the rest
_FIRST_STEP = 1e-7  # of the operator's typical rate, while that distance is not known
_MOST_STEPS = 3
_USUAL_SOLVES = 200  # at one shift, for the direct and the adjoint modes


def eigenpairs_near(
    problem: Problem,
    near: Sequence[tuple[float, float]],
    settings: Settings,
    memory: float,
    report: Reporter,
    groups: int = 1,
) -> tuple[Eigenpairs, list[int], str | None]:
    """The `modes` eigenpairs nearest each (growth rate, ω), fastest-growing first. Collective.

    Also how many each shift gave, and the warning if another solver took over.
    """
    found: list[Eigenpairs] = []
    counts = []
    solver = solver_for(
        problem,
        settings,
        len(near),
        memory,
        report,
        accuracy=FULL_ACCURACY,
        solves=_USUAL_SOLVES,
        has_all_memory=groups == 1,
    )
    with closing(solver), abort_if_alone(problem.comm), closing(ShiftInvert(problem, solver)) as operator:
        for growth, omega in near:
            target = complex(growth, settings.time_sign * omega)
            pairs = _nearest(problem, operator, target, settings)
            counts.append(len(pairs.values))
            report(f"near growth {growth:g}, omega {omega:g}: {counts[-1]} of {settings.modes} found")
            found = _merged(found, pairs, target)
        substitution = solver.substitution
    merged = Eigenpairs(*(np.hstack([getattr(pairs, name) for pairs in found]) for name in vars(found[0])))
    if not len(merged.values):
        raise RandresError("no eigenvalue converged: move --near closer to the spectrum, or raise --subspace")
    return normalized(merged.picked(np.argsort(-merged.values.real, kind="stable")), problem), counts, substitution


def _nearest(problem: Problem, operator: ShiftInvert, target: complex, settings: Settings) -> Eigenpairs:
    """The eigenpairs nearest `target`. If an eigenvalue lies on it, the shift is moved a little."""
    rate, offset = rate_of(problem), 0.0
    for steps_left in range(_MOST_STEPS, -1, -1):
        shift = target + offset
        try:
            operator.solver.factor(shift)
            search = NearestEigenpairs(
                operator, shift, settings.modes, settings.tol or DEFAULT_TOLERANCE, settings.subspace
            )
            pairs = search.to(target)
        except SolveError as error:
            if not steps_left or isinstance(error, FactorsDoNotFitError):
                raise
            offset = max(offset / _STEP_ASIDE, _FIRST_STEP * rate)
            continue
        distances = abs(pairs.values - shift)
        is_whole = len(distances) >= min(settings.modes, problem.size)
        if not len(distances) or _SWAMPING_RATIO * distances.min() > (distances.max() if is_whole else rate):
            break
        offset = _STEP_ASIDE * distances.max() if is_whole else max(offset / _STEP_ASIDE, _FIRST_STEP * rate)
    return pairs


def _merged(earlier: list[Eigenpairs], pairs: Eigenpairs, target: complex) -> list[Eigenpairs]:
    """Join the shifts' pairs. All copies of a value come from one shift, since only then are they biorthogonal."""
    closeness = _SAME_WITHIN * abs(pairs.values - target).max(initial=0)

    def copies(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        return np.count_nonzero(abs(values[:, None] - among) <= closeness, axis=1)

    known = np.concatenate([[], *(part.values for part in earlier)])
    added = pairs.picked(copies(pairs.values, pairs.values) > copies(pairs.values, known))
    return [*(part.picked(copies(part.values, added.values) == 0) for part in earlier), added]


def normalized(pairs: Eigenpairs, problem: Problem) -> Eigenpairs:
    """Direct modes of unit norm, in the response's weight if that is one of states; wᴴMx stays 1."""
    weight = problem.arrays.get("response_weight")
    diagonal = weight.local if weight and weight.layout.size == problem.size else np.ones(problem.layout.count)
    with closing(linear_map(diagonal, problem.layout, problem.layout)) as metric:
        lengths = np.sqrt(abs(column_products(problem.comm, pairs.direct, metric.apply(pairs.direct))))
    scale = np.where(lengths > 0, lengths, 1) * phase_of_peak(problem.comm, pairs.direct)
    return replace(pairs, direct=pairs.direct / scale, adjoint=pairs.adjoint * scale.conj())
