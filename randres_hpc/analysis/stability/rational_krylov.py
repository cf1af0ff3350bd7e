"""Approximate eigenvalues of (L, M) by the rational Krylov method (Ruhe 1984), whose shift may move between steps.

The orthonormal basis V and two small matrices obey L V K = M V H. For any shift s, T = (sM − L)⁻¹M
therefore maps V (sK − H) to V K, and the Ritz pairs of T follow without a solve.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from randres_hpc.parallel.linalg.basis import GrowingBasis
from randres_hpc.parallel.runtime.libraries import MPI

VectorMap = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class RitzPairs:
    values: np.ndarray
    radii: np.ndarray  # how far from an eigenvalue each could lie, if the operator were normal
    coordinates: np.ndarray  # of the vectors in the basis, one a column

    def picked(self, which: np.ndarray) -> "RitzPairs":
        return RitzPairs(self.values[which], self.radii[which], self.coordinates[:, which])


class RationalKrylov:
    """The space, from this rank's part of a first vector. A real `start` keeps the basis real, for real L and M.

    A solve at a complex shift then adds its real and its imaginary part, and counts for the conjugate shift too.
    """

    def __init__(self, comm: MPI.Comm, start: np.ndarray) -> None:
        self._comm = comm
        self._is_real = not np.iscomplexobj(start)
        self._basis = GrowingBasis(comm, len(start), start.dtype)
        self._basis.make_room(1)
        self._basis.add(start)
        self.steps = 0  # the columns of K and H
        self._pencil = np.zeros((2, 1, 0), float if self._is_real else complex)  # K and H, with room for more

    def grow(self, shift: complex, apply: VectorMap, solves: int) -> None:
        """Extend the space with `apply`, which is T at `shift`. It stops early once the space is invariant."""
        is_paired, is_all_real = self._is_real and bool(shift.imag), self._is_real and not shift.imag
        shift = shift.real if is_all_real else shift
        count = solves * (2 if is_paired else 1)
        self._basis.make_room(count)
        self._pencil = np.pad(self._pencil, ((0, 0), (0, count), (0, count)))
        for number in range(solves):
            if self._basis.size <= self.steps:
                return
            # The one direction of the space whose image at this shift is not yet known.
            if is_paired or number == 0:
                k, h = self._pencil[:, : self._basis.size, : self.steps]
                unknown = self._comm.bcast(scipy.linalg.qr(shift * k - h)[0][:, -1])
                vector = self.vector(unknown)
            else:  # as in Arnoldi's method
                unknown, vector = np.zeros(self._basis.size), self._basis.newest[-1]
                unknown[-1] = 1
            image = apply(vector)
            self._record(shift, unknown, self._basis.add(image.real if is_all_real else image))

    def ritz_pairs(self, shift: complex) -> RitzPairs:
        """The Ritz pairs of T at `shift`, as eigenvalues of (L, M). An infinite one comes out as NaN or very large."""
        return self._comm.bcast(self._ritz_pairs(shift) if self._comm.rank == 0 else None)

    def largest_shares(self, values: np.ndarray, steps: int | None = None) -> np.ndarray:
        """If an eigenvalue lay at each of `values`: a bound on |wᴴ start| / |start|, for its unit adjoint mode w of T.

        The row wᴴV is no longer than 1, and is a null vector of λK − H. `steps` looks back to a smaller space.
        """
        return self._comm.bcast(self._largest_shares(values, steps or self.steps) if self._comm.rank == 0 else None)

    def vector(self, coordinates: np.ndarray) -> np.ndarray:
        return self._basis.vectors(coordinates)

    def _ritz_pairs(self, shift: complex) -> RitzPairs:
        k, h = self._pencil[:, : self._basis.size, : self.steps]
        known, sizes, right = scipy.linalg.svd(shift * k - h, full_matrices=False)
        images = k @ right.conj().T / sizes
        thetas, mixtures = scipy.linalg.eig(known.conj().T @ images)
        residuals = np.linalg.norm(images @ mixtures - known @ mixtures * thetas, axis=0)
        with np.errstate(all="ignore"):
            return RitzPairs(shift - 1 / thetas, residuals / abs(thetas) ** 2, known @ mixtures)

    def _largest_shares(self, values: np.ndarray, steps: int) -> np.ndarray:
        if self._basis.size <= self.steps:  # an invariant space has all that the start holds, as Ritz pairs
            return np.zeros(len(values))
        k, h = self._pencil[:, : steps + 1, :steps]
        columns = values[:, None, None] * k.T - h.T
        try:
            rest = np.linalg.solve(columns[:, :, 1:], columns[:, :, :1])[:, :, 0]
        except np.linalg.LinAlgError:  # the gain is so large that rounding has left nothing to tell from
            return np.ones(len(values))
        return 1 / np.hypot.reduce(abs(rest), axis=1, initial=1.0)  # their squares could overflow

    def _record(self, shift: complex, preimage: np.ndarray, image: np.ndarray) -> None:
        """T V preimage = V image, which is L V image = M V (shift · image − preimage)."""
        columns = np.array([image, shift * image])
        columns[1, : len(preimage)] -= preimage
        for part in (columns.real, columns.imag) if self._is_real and shift.imag else (columns,):
            self._pencil[:, : len(image), self.steps] = part
            self.steps += 1
