"""An orthonormal basis of distributed vectors that grows one vector at a time, in real or complex arithmetic.

It uses classical Gram–Schmidt with a second pass where one is needed (Daniel et al. 1976).
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from randres_hpc.parallel.linalg.blocks import summed
from randres_hpc.parallel.runtime.libraries import MPI

_EXHAUSTED_BELOW = 50  # roundings: what is left of a vector that the basis already spans
_SECOND_PASS_BELOW = 0.7  # of a vector's length: with less left, cancellation has spoilt its orthogonality


class GrowingBasis:
    """This rank's `rows` entries of each vector. They are held in chunks, since a copy would double the memory."""

    def __init__(self, comm: MPI.Comm, rows: int, value_type: DTypeLike) -> None:
        self._comm = comm
        self._chunks = [np.empty((0, rows), value_type)]  # one vector a row; the last chunk has room for more
        self._filled = 0  # rows of the last chunk
        self.is_real = not np.iscomplexobj(self._chunks[0])
        self.size = 0

    @property
    def newest(self) -> np.ndarray:
        """The vectors added since the last `make_room`, one a row."""
        return self._chunks[-1][: self._filled]

    def make_room(self, count: int) -> None:
        """For this many more vectors."""
        last = self.newest
        self._chunks[-1:] = [last] * (len(last) > 0) + [np.empty((count, last.shape[1]), last.dtype)]
        self._filled = 0

    def extend(self, vectors: np.ndarray) -> None:
        """Add rows that are orthonormal to the basis already, such as stored ones."""
        self.make_room(0)
        self._chunks[-1], self._filled = vectors, len(vectors)
        self.size += len(vectors)

    def add(self, vector: np.ndarray) -> np.ndarray:
        """Add what is new in `vector`, and return its coordinates. A real basis takes both parts of a complex one."""
        if not (self.is_real and np.iscomplexobj(vector)):
            return self._added(vector)
        real, imaginary = self._added(vector.real), self._added(vector.imag)
        coordinates = 1j * imaginary
        coordinates[: len(real)] += real
        return coordinates

    def vectors(self, coordinates: np.ndarray) -> np.ndarray:
        """The vector with these coordinates, or a row for each row of them."""
        if self.is_real and np.iscomplexobj(coordinates):
            parts = self.vectors(np.array([coordinates.real, coordinates.imag]))
            return parts[0] + 1j * parts[1]
        first, *others = self._pieces()
        coordinates, done = coordinates.astype(first.dtype, copy=False), len(first)
        total = coordinates[..., :done] @ first
        for rows in others:
            total += coordinates[..., done : done + len(rows)] @ rows
            done += len(rows)
        return total

    def _added(self, vector: np.ndarray) -> np.ndarray:
        length, pieces = self._length(vector) or 1.0, self._pieces()
        rest = (vector / length).astype(pieces[0].dtype, copy=False)
        coordinates = np.zeros(self.size + 1, float if self.is_real else complex)
        for _ in range(2):
            conjugate = rest.conj()
            along = summed(self._comm, np.concatenate([rows @ conjugate for rows in pieces])).conj()
            rest -= self.vectors(along)
            coordinates[:-1] += along
            coordinates[-1] = left = self._length(rest)
            if left > _SECOND_PASS_BELOW:
                break
        if left >= _EXHAUSTED_BELOW * np.finfo(rest.dtype).eps:
            np.multiply(rest, 1 / left, out=self._chunks[-1][self._filled])
            self._filled += 1
            self.size += 1
        return length * coordinates[: self.size]

    def _pieces(self) -> list[np.ndarray]:
        return [*self._chunks[:-1], self.newest]

    def _length(self, vector: np.ndarray) -> float:
        square = float(np.vdot(vector, vector).real)
        return math.sqrt(square if self._comm.size == 1 else summed(self._comm, np.array([square]))[0])
