"""Balanced truncation (Moore 1981) by the square-root method (Tombs and Postlethwaite 1987)."""

import numpy as np
import scipy.linalg
from scipy.linalg.blas import zgeru
from scipy.linalg.lapack import ztrtrs

from randres_hpc.results.model.state_space import StateSpace, shifted_solutions

_NEGLIGIBLE = 1e-100  # a row of B this short would underflow in its norm


class Balanced:
    """The Hankel singular values of a stable system, in decreasing order, and its H₂ norm without D.

    With `frequencies`, the controllability Gramian is that of the responses there (Gawronski and Juang 1990). The
    observability Gramian stays whole, so that a truncation is still stable (Enns 1984).
    """

    def __init__(self, system: StateSpace, frequencies: np.ndarray | None = None) -> None:
        self.system = system
        self.values, self.h2_norm = np.zeros(0), 0.0
        self._right = self._left = np.zeros((0, 0))
        if not system.order:
            return
        triangle, unitary = system.schur
        reversed_unitary = unitary[:, ::-1]  # Tᴴ is upper triangular in the reverse order
        forcing = unitary.conj().T @ system.B
        if frequencies is None:
            reachable = unitary @ gramian_factor(triangle, forcing)
        else:
            reachable = unitary @ np.hstack(list(shifted_solutions(triangle, forcing, 1j * frequencies)))
        observable = reversed_unitary @ gramian_factor(
            triangle.conj().T[::-1, ::-1], (system.C @ reversed_unitary).conj().T
        )
        if system.is_real:
            reachable, observable = _real_factor(reachable), _real_factor(observable)
        left, self.values, right = scipy.linalg.svd(observable.conj().T @ reachable, full_matrices=False)
        self._left, self._right = observable @ left, reachable @ right.conj().T
        self.h2_norm = float(np.linalg.norm(system.C @ reachable))

    def truncated(self, order: int) -> StateSpace:
        """The leading balanced states. Their values must not be zero."""
        system, roots = self.system, np.sqrt(self.values[:order])
        left, right = (self._left[:, :order] / roots).conj().T, self._right[:, :order] / roots
        return StateSpace(left @ system.A @ right, left @ system.B, system.C @ right, system.D)


def fitted(model: StateSpace, frequencies: np.ndarray, responses: np.ndarray) -> StateSpace:
    """The model with the C and D that come closest to these responses, by least squares."""
    size, width = model.B.shape
    whole = StateSpace(model.A, model.B, np.eye(size + width, size), np.eye(size + width, width, -size))
    known, wanted = np.hstack(list(whole.response(1j * frequencies))), np.hstack(list(responses))
    if model.is_real:
        known, wanted = (np.hstack([each.real, each.imag]) for each in (known, wanted))
    lengths = np.linalg.norm(known, axis=1)
    both = np.linalg.lstsq(known.T / lengths, wanted.T, rcond=None)[0].T / lengths
    return StateSpace(model.A, model.B, both[:, :size], both[:, size:])


def gramian_factor(triangle: np.ndarray, forcing: np.ndarray) -> np.ndarray:
    """The upper triangle U with T P + P Tᴴ + B Bᴴ = 0 and P = U Uᴴ (Hammarling 1982).

    P is never formed, since its rounding would hide the Hankel values below 1e-8 of the first.
    """
    size, scale = len(triangle), np.linalg.norm(forcing) or 1.0
    factor, diagonal = np.zeros((size, size), complex), np.diag(triangle)
    shifted, rest = np.array(triangle, complex, order="F"), np.array(forcing.T / scale, complex, order="F")
    for last in reversed(range(size)):
        if (length := np.linalg.norm(rest[:, last])) < _NEGLIGIBLE:
            continue
        factor[last, last] = pivot = length / np.sqrt(-2 * diagonal[last].real)
        if last:
            direction = rest[:, last] / pivot
            np.fill_diagonal(shifted, diagonal + diagonal[last].conjugate())
            source = direction.conj() @ rest[:, :last] + triangle[:last, last] * pivot
            factor[:last, last] = column = -ztrtrs(shifted[:, :last], source)[0]
            zgeru(-1, direction, column, a=rest[:, :last], overwrite_a=True)
    return scale * factor


def _real_factor(factor: np.ndarray) -> np.ndarray:
    """A real factor of the same real Gramian."""
    return scipy.linalg.qr(np.hstack([factor.real, factor.imag]).T, mode="r")[0][: len(factor)].T
