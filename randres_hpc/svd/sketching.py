"""The random matrix Ω that R is first applied to. One seed gives the same Ω on any number of ranks."""

import numpy as np

from randres_hpc.parallel.linalg.random import Draw, gaussian, random_block
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.svd.space import Space

_LEAST_PLAIN_SHARE = 0.01  # of the root mean square of Φ, so that no region goes unsampled
_PLAIN_SHARE_PER_TOLERANCE = 30


def draw_test_matrix(
    space: Space,
    columns: int,
    kind: str,
    seed: int,
    *,
    real: bool = False,
    shear: np.ndarray | None = None,
    tolerance: float | None = None,
) -> np.ndarray:
    """Ω of the given kind; `physics` is diag(Φ) times a Gaussian one, with Φ = `shear`.

    A direction that Ω holds less of than `tolerance` could carry the largest gain and show in no residual. So
    when a tolerance is to be met, the kinds that can all but miss a direction get some Gaussian content.
    """
    plain_share = min(1.0, _PLAIN_SHARE_PER_TOLERANCE * (tolerance or 0.0))
    block = random_block(space.rows, columns, (seed, 0), _draw(kind, real))
    if kind == "orthonormal":
        return _with_positive_diagonal(*space.qr(block))
    if kind == "physics" and shear is not None:
        largest = space.comm.allreduce(shear.max(initial=0), op=MPI.MAX)
        if largest:
            typical = np.sqrt(space.comm.allreduce(np.square(shear / largest).sum()) / space.dimension)
            block *= np.hypot(shear / largest, max(_LEAST_PLAIN_SHARE * typical, plain_share))[:, None]
    elif kind in ("rademacher", "sparse") and tolerance:
        block += max(_LEAST_PLAIN_SHARE, plain_share) * random_block(space.rows, columns, (seed, 1), _draw("", real))
    return block


def warm_gaussian(space: Space, columns: int, seed: int) -> np.ndarray:
    """The random part of `warm_test_matrix`, which is the same at every frequency."""
    return random_block(space.rows, columns, (seed, 2))


def warm_test_matrix(gaussian_block: np.ndarray, previous: np.ndarray, tolerance: float) -> np.ndarray:
    """Ω that leans towards a neighbouring frequency's right vectors, which are fewer than its columns.

    Every column keeps Gaussian content well above the tolerance. Where two gains cross, the old vectors may be
    exact singular vectors still, and alone they would converge at once, on the wrong branch.
    """
    block = gaussian_block.copy(order="F")
    block[:, : previous.shape[1]] *= min(1.0, _PLAIN_SHARE_PER_TOLERANCE * tolerance)
    block[:, : previous.shape[1]] += previous
    return block


def _draw(kind: str, real: bool) -> Draw:
    units = np.array([1, -1] if real else [1, -1, 1j, -1j])

    def rademacher(generator: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        return units[(generator.random(shape) * len(units)).astype(int)]

    def ultrasparse(generator: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        """One Rademacher entry in each row, in a random column."""
        column, unit = np.divmod((generator.random(shape[0]) * shape[1] * len(units)).astype(int), len(units))
        return np.where(column[:, None] == np.arange(shape[1]), units[unit][:, None], 0)

    normal: Draw = np.random.Generator.standard_normal if real else gaussian
    return {"rademacher": rademacher, "sparse": ultrasparse}.get(kind, normal)


def _with_positive_diagonal(basis: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The one Q whose R is triangular with a positive diagonal, which no sharing of the rows changes."""
    rotation, triangle = np.linalg.qr(factor)
    return np.asfortranarray(basis @ (rotation * np.exp(1j * np.angle(triangle.diagonal()))))
