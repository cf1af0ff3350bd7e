"""The leading singular triplets (σ, u, v) by the chosen method, with further passes until they meet the tolerance."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from randres_hpc.analysis.resolvent.operator import Modes, Resolvent
from randres_hpc.analysis.resolvent.ordered import OrderedResolvent
from randres_hpc.settings.analysis import Settings
from randres_hpc.solvers.accuracy import (
    USABLE_BELOW,
    added_strictness,
    is_worth_another_pass,
    require_meaningful,
    solve_errors_matter,
)
from randres_hpc.solvers.solver import Solver
from randres_hpc.svd.baseline import default_subspace, slepc_right_vectors
from randres_hpc.svd.lanczos import block_lanczos
from randres_hpc.svd.operator import Triplets
from randres_hpc.svd.randomized import recover, recover_halko, sketch

DrawTestMatrix = Callable[[], np.ndarray]  # drawn where it is used, so that no caller holds it through the iteration
Columns = TypeVar("Columns", Triplets, Modes)

_SAFETY = 0.9  # the iteration aims this far below the tolerance, which the measured residual must meet
_LOCK_RATIO = 100  # σ this far above the last wanted one would drown it in rounding, as both are squared
_SKETCH_ERROR = 0.1  # of an iterative solve that only finds the start
_MAY_OVERTAKE = 0.5  # of the last gain: a next one below it is not kept for the grid's error
_LEAST_BASIS = 64
_ROOM = 4  # times the basis: with so many directions, an iteration cannot run out of them


def basis_columns(settings: Settings, dimension: int) -> int:
    """The most vectors that the method keeps. More than twice the forcing's `dimension` would never be filled."""
    if settings.power_iterations is not None:
        return 0
    default = (
        default_subspace(settings.modes) if settings.method == "slepc" else max(_LEAST_BASIS, 10 * settings.columns)
    )
    return min(settings.subspace or default, max(2 * dimension, _LEAST_BASIS))


def leading_triplets(resolvent: Resolvent, draw: DrawTestMatrix, settings: Settings) -> tuple[Triplets, Modes]:
    count = min(settings.modes, resolvent.source.dimension, resolvent.target.dimension)
    resolvent.refine = False
    if settings.power_iterations is None:
        triplets, modes = _to_tolerance(resolvent, draw, count, settings)
    else:
        triplets, modes = _fixed_work(resolvent, draw, count, settings)
    require_meaningful(triplets.values[0], modes.solve_error[0])
    return triplets, modes


def _fixed_work(resolvent: Resolvent, draw: DrawTestMatrix, count: int, settings: Settings) -> tuple[Triplets, Modes]:
    projection = sketch(resolvent, draw(), settings.power_iterations or 0, settings.iteration == "subspace")
    kept = count + settings.grid_error
    if settings.method == "halko":
        finish = partial(recover_halko, resolvent, projection, kept)
    else:
        finish = partial(recover, resolvent, projection.right, kept, settings.orthogonalize)
    triplets, modes = _measured(resolvent, finish, count)
    if solve_errors_matter(triplets.relative(modes.solve_error), triplets.residuals):
        resolvent.refine = True
        triplets, modes = _measured(resolvent, finish, count)
    return triplets, modes


def _to_tolerance(
    resolvent: Resolvent, draw: DrawTestMatrix, count: int, settings: Settings, may_order: bool = True
) -> tuple[Triplets, Modes]:
    tolerance = settings.tolerance or 0.0
    capacity = basis_columns(settings, resolvent.source.dimension)
    aims = count, _SAFETY * tolerance, capacity
    ordered = resolvent.ordered(_ROOM * capacity) if may_order and settings.method != "slepc" else None
    if ordered and (found := _lanczos_in_order(ordered, draw, *aims)) is not None:
        right = found
    elif settings.method == "slepc":
        right = slepc_right_vectors(resolvent, draw(), *aims, settings.slepc_type)
    else:
        right, ordered = _lanczos_from_sketch(resolvent, draw, *aims), None

    def finish() -> Triplets:
        kept = min(count + settings.grid_error, resolvent.target.dimension)
        if settings.method == "halko":
            return recover_halko(resolvent, sketch(resolvent, right[:, :kept]), kept)
        return recover(resolvent, right[:, :kept], kept)

    resolvent.refine = resolvent.solver.is_inexact
    triplets, modes = _measured(resolvent, finish, count)
    if ordered and resolvent.ordered(_ROOM * capacity) is not ordered:  # the first checked solves have rejected them
        resolvent.refine = False
        return _to_tolerance(resolvent, draw, count, settings, may_order=False)
    # Where rounding kept the iteration from what it believed it had reached, go on with more care.
    ordered = resolvent.ordered(_ROOM * capacity) if settings.method == "randomized" else None
    for operator in (ordered, resolvent) if ordered else (resolvent,):
        worst = np.inf
        while _falls_short(resolvent, triplets, modes, tolerance):
            if not is_worth_another_pass(triplets.residuals.max(), worst):
                break
            if operator is ordered and not (resolvent.refine and resolvent.ordered(_ROOM * capacity) is ordered):
                break  # the images in hand are no better than its own, or other factors have taken over
            worst, resolvent.refine = triplets.residuals.max(), True
            resolvent.solver.strictness *= added_strictness(worst, tolerance)
            right[:, : len(triplets.values)] = triplets.right
            right = _improved(operator, right, triplets, settings)
            triplets, modes = _measured(resolvent, finish, count)
    return triplets, modes


def _falls_short(resolvent: Resolvent, triplets: Triplets, modes: Modes, tolerance: float) -> bool:
    needs_refinement = not resolvent.refine and solve_errors_matter(triplets.relative(modes.solve_error), tolerance)
    return triplets.residuals.max() > tolerance or needs_refinement


def _improved(
    operator: Resolvent | OrderedResolvent, right: np.ndarray, triplets: Triplets, settings: Settings
) -> np.ndarray:
    """A further pass from `right`, which begins with the triplets' vectors."""
    tolerance = settings.tolerance or 0.0
    count = len(triplets.values)
    capacity = basis_columns(settings, operator.source.dimension)
    if settings.method == "slepc":
        start = right.sum(axis=1, keepdims=True)
        return slepc_right_vectors(operator, start, count, tolerance / 10, capacity, settings.slepc_type)
    dominant = (triplets.values > _LOCK_RATIO * triplets.values[-1]) & (triplets.residuals <= tolerance)
    aims = count, _SAFETY * tolerance, capacity, int(dominant.argmin())
    if isinstance(operator, Resolvent):
        return block_lanczos(operator, operator.source.qr(right)[0], *aims)
    operator.gain = triplets.values[0]
    images = (triplets.adjoint_images * (triplets.values / operator.gain**2))[:, aims[-1] :]
    start, images = operator.from_forcing(right), operator.from_forcing(images)
    return operator.to_forcing(block_lanczos(operator, start, *aims, images, workspace=operator.workspace(capacity)))


def _lanczos_in_order(
    ordered: OrderedResolvent, draw: DrawTestMatrix, count: int, tolerance: float, capacity: int
) -> np.ndarray | None:
    """With factors that no solve has checked yet. None if they show at once that they will not do."""
    start = ordered.lanczos_start(draw())
    if start is None:
        return None
    aims, workspace = (count, tolerance, capacity), ordered.workspace(capacity)
    return ordered.to_forcing(block_lanczos(ordered, start[0], *aims, known_images=start[1], workspace=workspace))


def _lanczos_from_sketch(
    resolvent: Resolvent, draw: DrawTestMatrix, count: int, tolerance: float, capacity: int
) -> np.ndarray:
    test_matrix = resolvent.source.quick_qr(draw())[0]
    if isinstance(resolvent.solver, Solver) and resolvent.solver.is_iterating:
        return _relaxed_lanczos(resolvent, resolvent.solver, test_matrix, count, tolerance, capacity)
    start = sketch(resolvent, test_matrix).right
    del test_matrix
    return block_lanczos(resolvent, start, count, tolerance, capacity)


def _relaxed_lanczos(
    resolvent: Resolvent, solver: Solver, test_matrix: np.ndarray, count: int, tolerance: float, capacity: int
) -> np.ndarray:
    """For a solver whose time grows with the digits. The sketch is only a start, and needs hardly any."""

    def relax(factor: float) -> None:
        solver.loose_error = min(factor * tolerance / 10, USABLE_BELOW)

    with solver.loosely(_SKETCH_ERROR):
        start = sketch(resolvent, test_matrix).right
        relax(0.0)
        return block_lanczos(resolvent, start, count, tolerance, capacity, relax=relax)


def _measured(resolvent: Resolvent, finish: Callable[[], Triplets], count: int) -> tuple[Triplets, Modes]:
    """`count` triplets whose residuals cover the error of the solves too, which the factors alone cannot show."""
    triplets = finish()
    modes = resolvent.modes(triplets)
    if len(triplets.values) > count:
        whole = modes if triplets.values[count] > _MAY_OVERTAKE * triplets.values[count - 1] else None
        triplets, modes = _leading(triplets, count), replace(_leading(modes, count), whole=whole)
    return replace(triplets, residuals=np.maximum(triplets.residuals, triplets.relative(modes.solve_error))), modes


def _leading(found: Columns, count: int) -> Columns:
    return replace(found, **{name: own[..., :count] for name, own in vars(found).items() if own is not None})
