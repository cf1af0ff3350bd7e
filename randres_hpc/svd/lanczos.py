"""Block Lanczos on RᴴR (Golub and Underwood 1977) with thick restarts (Wu and Simon 2000), started from a sketch.

Subspace iteration would throw each block away; keeping them takes far fewer solves. Only the right vectors are
kept, which halves the memory and the orthogonalization. For a Ritz pair (σ², v) and u = Rv/σ, the residual
‖RᴴRv − σ²v‖/σ² that the recurrence gives for free is the triplet's ‖Rᴴu − σv‖/σ.

The last step needs no solves. Its block is known from the step before, and only its Rayleigh quotient is not, for
which the last block's mean serves.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from randres_hpc.parallel.linalg.blocks import combined, subtract
from randres_hpc.svd.operator import Operator
from randres_hpc.svd.space import Space

MOST_STEPS = 400
_ROUNDING = 1e-15
_MOST_OVERLAP = 0.2  # that the first unwanted Ritz vector may have with directions of a wanted size


def block_lanczos(
    operator: Operator,
    start: np.ndarray,
    count: int,
    tolerance: float,
    capacity: int,
    locked: int = 0,
    known_images: np.ndarray | None = None,
    relax: Callable[[float], None] = lambda _: None,
    workspace: np.ndarray | None = None,
) -> np.ndarray:
    """Orthonormal right singular vectors, as many as `start` has, of which the first `count` meet the tolerance.

    `start` is orthonormal, and its first `locked` columns are taken as exact. At most `capacity` columns are
    held. After MOST_STEPS steps the best vectors so far are returned: the caller measures what they are worth.

    `known_images` are RᴴR times the first unlocked columns. If they are more accurate than `operator`, and those
    columns have nearly converged, the result is as accurate: the later steps add only small corrections.

    For the same reason later products may be less accurate (Simoncini 2005). `relax` is told by what factor.

    A column-major `workspace` of `capacity` columns saves getting fresh pages for the basis.
    """
    space, width = operator.source, start.shape[1] - locked
    # What is never filled takes no memory.
    basis = np.empty((len(start), capacity), start.dtype, order="F") if workspace is None else workspace
    projected = np.zeros((capacity, capacity), dtype=complex)  # the lower triangle of basisᴴ RᴴR basis
    basis[:, : start.shape[1]] = start
    coupled, newest, filled = 0, locked, start.shape[1]
    del start  # the peak of memory falls in the solves, so no spent block is held through them
    for step in range(1, MOST_STEPS + 1):
        image = _normal_images(operator, basis[:, newest:filled], known_images)
        known_images = None
        block, along, coupling = _orthogonalized(space, image, basis[:, :filled], coupled)
        projected[newest:filled, newest:filled] = along[newest:]
        squares, vectors = space.on_one_rank(_descending_eigenpairs, projected[locked:filled, locked:filled])
        ritz_coupling = coupling @ vectors[newest - locked :]
        residuals = np.linalg.norm(ritz_coupling[:, : count - locked + 1], axis=0)
        allowed = _allowed_residuals(squares, count - locked, tolerance)
        if space.comm.bcast((residuals <= allowed).all()) or step == MOST_STEPS:
            break
        known = projected[locked:filled, locked:filled], coupling, residuals, allowed, count - locked
        if (ahead := space.on_one_rank(lambda *given: (_one_step_ahead(*given),), *known)[0]) is not None:
            vectors = ahead
            break
        relax(space.comm.bcast(_relaxation(squares, residuals, count - locked)))
        coupled, newest = newest, filled
        if filled + block.shape[1] > capacity:
            kept = max(width, (capacity - locked) // 2)
            coupled = 0
            newest = locked + kept
            coupling = ritz_coupling[:, :kept]
            _rotate(basis[:, locked:filled], vectors[:, :kept])
            projected[:] = 0
            projected[locked:newest, locked:newest] = np.diag(squares[:kept])
        filled = newest + block.shape[1]
        projected[newest:filled, newest - coupling.shape[1] : newest] = coupling
        basis[:, newest:filled] = block
        block = basis[:, newest:filled]  # which frees its first copy
        del image
    result = basis[:, : locked + width].copy(order="F")
    along_basis, along_block = np.split(vectors[:, :width], [filled - locked])
    ritz_vectors = combined(basis[:, locked:filled], along_basis)
    result[:, locked:] = subtract(ritz_vectors, block[:, : len(along_block)], -along_block)
    return result


def _normal_images(operator: Operator, block: np.ndarray, known: np.ndarray | None) -> np.ndarray:
    """RᴴR block, whose first columns may be `known`."""
    if known is not None and known.shape[1] == block.shape[1]:
        return known
    images = operator.apply_adjoint(operator.apply(block[:, 0 if known is None else known.shape[1] :]))
    return images if known is None else np.asfortranarray(np.hstack([known, images]))


def _allowed_residuals(squares: np.ndarray, wanted: int, tolerance: float) -> np.ndarray:
    """Those at which the wanted Ritz pairs meet the tolerance, and the next one is seen to lie below them.

    A warm start can be an exact singular vector that is no longer the leading one. The larger gain is then mixed
    into the next Ritz vector, whose overlap with it is at most its residual over the gap.
    """
    allowed = np.maximum(tolerance * squares[: wanted + 1], _ROUNDING * abs(squares[0]))
    if len(squares) > wanted:
        allowed[wanted] = max(allowed[wanted], _MOST_OVERLAP * (squares[wanted - 1] - squares[wanted]))
    return allowed


def _one_step_ahead(
    lower: np.ndarray, coupling: np.ndarray, residuals: np.ndarray, allowed: np.ndarray, wanted: int
) -> np.ndarray | None:
    """The next step's Ritz vectors, if their residuals would be allowed with a next block that acts like the last."""
    size, (added, width) = len(lower), coupling.shape
    has_separated = len(residuals) > wanted and residuals[wanted] <= allowed[wanted]
    if size < 2 * width or added != width or not has_separated:
        return None
    last = np.tril(lower[-width:, -width:]) + np.tril(lower[-width:, -width:], -1).conj().T
    mean = np.eye(width) * last.trace().real / width
    extended = scipy.linalg.block_diag(lower, mean)
    extended[size:, size - width : size] = coupling
    vectors = _descending_eigenpairs(extended)[1]
    neglected = np.linalg.norm(np.vstack([last - mean, coupling]), 2)
    expected = neglected * np.linalg.norm(vectors[size:, :wanted], axis=0)
    return vectors if (expected <= allowed[:wanted]).all() else None


def _relaxation(squares: np.ndarray, residuals: np.ndarray, wanted: int) -> float:
    """One over the share that the next block can have in the wanted vectors, scaled to the least wanted value."""
    if len(squares) <= wanted or not residuals[:wanted].max() > 0:
        return 1.0
    gap = squares[wanted - 1] - squares[wanted]
    return float(gap / residuals[:wanted].max() * squares[wanted - 1] / squares[0])


def _descending_eigenpairs(lower: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = scipy.linalg.eigh(lower, lower=True, driver="ev")
    return values[::-1], vectors[:, ::-1]


def _orthogonalized(
    space: Space, image: np.ndarray, basis: np.ndarray, coupled: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Q, H and C with image = basis H + Q C and [basis, Q] orthonormal. Q is narrower once the space runs out.

    In exact arithmetic the image has no part along the columns before `coupled`.
    """
    along = np.zeros((basis.shape[1], image.shape[1]), dtype=complex)
    along[coupled:] = space.inner(basis[:, coupled:], image)
    block, coupling = space.quick_qr(subtract(image, basis[:, coupled:], along[coupled:]))
    while block.shape[1]:
        overlap = space.inner(basis, block)
        block = subtract(block, basis, overlap)
        along += overlap @ coupling
        lost = np.sqrt(np.square(abs(overlap)).sum())
        if lost**2 > np.finfo(block.dtype).eps / 2:  # its square is what the block now lacks of being orthonormal
            block, correction = space.normalized(block)
            coupling = correction @ coupling
        if lost < 0.5:
            break
    return block, along, coupling


def _rotate(basis: np.ndarray, vectors: np.ndarray, rows_at_once: int = 4096) -> None:
    """Overwrite the first columns with basis @ vectors, without a second basis in memory."""
    for first in range(0, len(basis), rows_at_once):
        rows = basis[first : first + rows_at_once]
        rows[:, : vectors.shape[1]] = rows @ vectors.astype(basis.dtype)
