"""The randomized SVD of Ribeiro, Yeh and Taira (2020, Algorithm 1), and that of Halko, Martinsson and Tropp (2011).

    Y = R Ω      Q = qr(Y)      V from svd(Qᴴ R)      U Σ = R V      svd(U Σ),  V ← V Ṽ

`sketch` is the first three steps; `recover` is the last two, and `recover_halko` stands in for them.
"""

from dataclasses import dataclass, replace

import numpy as np

from randres_hpc.parallel.linalg.blocks import combined, new_block
from randres_hpc.svd.operator import Operator, Triplets

ROUNDING_LEVEL = 1e-14  # a singular value below this part of the largest cannot be told from zero


@dataclass(frozen=True, eq=False)
class Sketch:
    """Qᴴ R = Ũ diag(values) Vᴴ."""

    range_basis: np.ndarray  # Q
    small_left: np.ndarray  # Ũ
    values: np.ndarray
    right: np.ndarray  # V


def sketch(operator: Operator, test_matrix: np.ndarray, iterations: int = 0, subspace: bool = True) -> Sketch:
    """Project R on the range of (R Rᴴ)^iterations R Ω.

    Subspace iteration orthonormalizes after every product. Plain power iteration only scales the columns, and
    loses the singular values below σ₁ ε^(1/(2 iterations + 1)).
    """
    source, target = operator.source, operator.target
    image = operator.apply(test_matrix)
    for _ in range(iterations):
        back = operator.apply_adjoint(target.qr(image)[0] if subspace else _scaled(image, target.norms(image)))
        image = operator.apply(source.qr(back)[0] if subspace else _scaled(back, source.norms(back)))
    range_basis = target.qr(image)[0]
    right, values, small_left = source.svd(operator.apply_adjoint(range_basis))
    return Sketch(range_basis, small_left, values, right)


def recover(
    operator: Operator, right: np.ndarray, count: int, orthogonalize: bool = True, image: np.ndarray | None = None
) -> Triplets:
    """The leading triplets from U Σ = R V, for orthonormal V. R v = σ u then holds to rounding. `image` is R V."""
    image = operator.apply(right) if image is None else image
    if orthogonalize:
        left, values, rotation = operator.target.svd(image)
        left = left[:, :count]
        values = values[:count]
        right = combined(right, rotation[:, :count])
    else:
        lengths = operator.target.norms(image)
        order = np.argsort(-lengths, kind="stable")[:count]
        left = _scaled(image[:, order], lengths[order])
        values = lengths[order]
        right = right[:, order]
    return _measured(operator, values, left, right, np.zeros(len(values)))


def recover_halko(operator: Operator, projection: Sketch, count: int) -> Triplets:
    """The leading triplets from U = Q Ũ, with the singular values of Qᴴ R."""
    values, right = projection.values[:count], projection.right[:, :count]
    left = combined(projection.range_basis, projection.small_left[:, :count])
    return _measured(operator, values, left, right, operator.target.norms(operator.apply(right) - left * values))


def _measured(
    operator: Operator, values: np.ndarray, left: np.ndarray, right: np.ndarray, forward_errors: np.ndarray
) -> Triplets:
    left, right = np.asfortranarray(left), np.asfortranarray(right)
    back = operator.apply_adjoint(left)
    errors = np.maximum(forward_errors, operator.source.norms(back - right * values))
    triplets = Triplets(np.where(values > ROUNDING_LEVEL * values[0], values, 0.0), left, right, errors, back)
    return replace(triplets, residuals=triplets.relative(errors))


def _scaled(block: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return np.divide(block, np.where(lengths > 0, lengths, 1), out=new_block(*block.shape))
