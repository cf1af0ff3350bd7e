"""A small dense system dx/dt = A x + B u, y = C x + D u, and its frequency response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import svds

_ITERATED_FROM = 200  # rows and columns: Lanczos's method then finds a norm sooner than a whole SVD


@dataclass(frozen=True, eq=False)
class StateSpace:
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def is_real(self) -> bool:
        return not any(map(np.iscomplexobj, (self.A, self.B, self.C, self.D)))

    @cached_property
    def schur(self) -> tuple[np.ndarray, np.ndarray]:
        return complex_schur(self.A)

    @property
    def poles(self) -> np.ndarray:
        return np.diag(self.schur[0])

    def response(self, shifts: np.ndarray, inputs: np.ndarray | None = None) -> np.ndarray:
        """C (sI − A)⁻¹ B + D as [shift, output, input], or that times the columns of `inputs` (Laub 1981)."""
        triangle, unitary = self.schur
        forcing, direct = (self.B, self.D) if inputs is None else (self.B @ inputs, self.D @ inputs)
        if np.tril(self.A, -1).any():
            forcing, sensing = unitary.conj().T @ forcing, self.C @ unitary
        else:
            sensing = self.C
        states = shifted_solutions(triangle, forcing, shifts)
        return np.tensordot(sensing, states, (1, 1)).swapaxes(0, 1) + direct

    def transposed(self) -> "StateSpace":
        return StateSpace(self.A.T, self.C.T, self.B.T, self.D.T)

    def __add__(self, other: "StateSpace") -> "StateSpace":
        """The two in parallel, so that their responses add."""
        both = scipy.linalg.block_diag(self.A, other.A)
        return StateSpace(both, np.vstack([self.B, other.B]), np.hstack([self.C, other.C]), self.D + other.D)


def complex_schur(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangle T and the unitary Q of matrix = Q T Qᴴ."""
    if not np.tril(matrix, -1).any():
        return matrix.astype(complex), np.eye(len(matrix))
    form, unitary = scipy.linalg.schur(matrix)
    return (form, unitary) if np.iscomplexobj(form) else scipy.linalg.rsf2csf(form, unitary)


def shifted_solutions(triangle: np.ndarray, block: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """(sI − T)⁻¹ block for an upper triangle T, as [shift, row, column]."""
    solutions = np.zeros((len(shifts), *block.shape), complex)
    shifted, diagonal = np.asfortranarray(-triangle), np.diag(triangle)
    for solution, shift in zip(solutions, shifts, strict=True) if block.size else ():
        np.fill_diagonal(shifted, shift - diagonal)
        solution[:] = scipy.linalg.solve_triangular(shifted, block, check_finite=False)
    return solutions


def gains(responses: np.ndarray) -> np.ndarray:
    """The largest singular value of each matrix."""
    if not responses.any():
        return np.zeros(responses.shape[:-2])
    if min(responses.shape[-2:]) < _ITERATED_FROM:
        return np.linalg.norm(responses, 2, axis=(-2, -1))
    if responses.ndim > 2:
        return np.array([gains(matrix) for matrix in responses])
    size, start = abs(responses).max(), np.random.default_rng(0).standard_normal(min(responses.shape))
    return (
        size * svds(responses / size, 1, tol=1e-4, v0=start.astype(responses.dtype), return_singular_vectors=False)[0]
    )
