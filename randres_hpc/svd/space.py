"""A distributed vector space with an inner product ⟨x, y⟩ = xᴴGy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from randres_hpc.parallel.linalg.blocks import column_products, combined, gram
from randres_hpc.parallel.linalg.tsqr import tall_svd, tsqr
from randres_hpc.parallel.runtime.libraries import MPI

BlockMap = Callable[[np.ndarray], np.ndarray]
_NULL = 450  # roundings: a squared length, from a Gram matrix of size 1, that is no more than noise
_FAR_FROM_PARALLEL = 0.05  # the least eigenvalue of such a matrix


@dataclass(frozen=True, eq=False)
class Space:
    """`rows` are the global numbers of this rank's coordinates. With no `metric`, G is the identity."""

    comm: MPI.Comm
    rows: np.ndarray
    dimension: int
    metric: BlockMap | None = None

    def inner(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """leftᴴ G right."""
        return gram(self.comm, left, self.metric(right) if self.metric else right)

    def norms(self, block: np.ndarray) -> np.ndarray:
        return np.sqrt(abs(column_products(self.comm, block, self.metric(block) if self.metric else block)))

    def deflated(self, block: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The block without its part along these orthonormal directions."""
        return block - combined(directions, self.inner(directions, block))

    def qr(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal Q and small R with Q R = block, up to directions of no length. Overwrites the block."""
        basis, factor = tsqr(self.comm, block)
        for _ in range(2 if self.metric else 0):  # the second pass removes what the condition of G left
            basis, correction = self.normalized(basis)
            factor = correction @ factor
        return basis, factor

    def quick_qr(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Like `qr`, by the Gram matrix where the columns are so far from parallel that it loses nothing."""
        with np.errstate(all="ignore"):  # columns of no length, or of one whose square overflows, go to `qr`
            products = self.inner(block, block)
            lengths = np.sqrt(abs(products.diagonal()))
            cosines = products / lengths / lengths[:, None]
        if np.isfinite(cosines).all() and lengths.min() > np.finfo(block.dtype).tiny ** 0.25:
            squares, directions = self.on_one_rank(np.linalg.eigh, cosines)
            if squares[0] > _FAR_FROM_PARALLEL:
                roots = np.sqrt(squares)
                return combined(block, directions / roots / lengths[:, None]), (directions * roots).conj().T * lengths
        return self.qr(block)

    def normalized(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Like `qr` for columns of length 1 at most, by their Gram matrix; directions of no length are dropped."""
        if not block.shape[1]:
            return block, np.zeros((0, 0))
        squares, directions = self.on_one_rank(np.linalg.eigh, self.inner(block, block))
        kept = squares > _NULL * np.finfo(block.dtype).eps
        lengths = np.sqrt(squares[kept])
        directions = directions[:, kept]
        return combined(block, directions / lengths), (directions * lengths).conj().T

    def svd(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Orthonormal U, σ and small V with U diag(σ) Vᴴ = block. Overwrites the block."""
        if not self.metric:
            return tall_svd(self.comm, block)
        basis, factor = self.qr(block)
        left, values, right_adjoint = self.on_one_rank(lambda small: np.linalg.svd(small, full_matrices=False), factor)
        return combined(basis, left), values, right_adjoint.conj().T

    def on_one_rank(self, factorize: Callable[..., tuple], *small: object) -> tuple:
        """Factor a small matrix once for all ranks: on unlike processors they could choose unlike vectors."""
        if self.comm.size == 1:
            return tuple(factorize(*small))
        return self.comm.bcast(tuple(factorize(*small)) if self.comm.rank == 0 else None)
