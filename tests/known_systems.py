"""Systems whose poles, Hankel values and transfer functions follow from dense algebra on a plain (A, B, C)."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from randres_hpc import Problem


@dataclass
class Known:
    """The pencil as randres gets it, its stable part as (A, B, C), and its other finite poles."""

    operator: np.ndarray
    forcing: np.ndarray
    sensing: np.ndarray
    stable: tuple
    others: tuple = ()
    mass: np.ndarray | None = None

    def problem(self):
        mass = None if self.mass is None else sp.csr_matrix(self.mass)
        maps = {"forcing_map": self.forcing, "response_map": self.sensing}
        return Problem(sp.csr_matrix(self.operator), mass=mass, fixed_rows="keep", **maps)

    def response(self, omegas):
        mass = np.eye(len(self.operator)) if self.mass is None else self.mass
        return np.array([self.sensing @ np.linalg.solve(-1j * w * mass - self.operator, self.forcing) for w in omegas])

    def gramians(self):
        a, b, c = self.stable
        solve = scipy.linalg.solve_continuous_lyapunov
        return solve(a, -b @ b.conj().T), solve(a.conj().T, -c.conj().T @ c)

    def hankel_values(self):
        return np.sqrt(np.sort(abs(np.linalg.eigvals(np.matmul(*self.gramians()))))[::-1])

    def h2_norm(self):
        return np.sqrt(np.trace(self.stable[2] @ self.gramians()[0] @ self.stable[2].conj().T).real)


def plain(a, inputs=1, outputs=1, seed=0):
    rng = np.random.default_rng(seed)
    b, c = rng.standard_normal((len(a), inputs)), rng.standard_normal((outputs, len(a)))
    return Known(a, b, c, (a, b, c))


def convective(size, speed=3.0, **channels):
    """Convection and diffusion on a line; a complex speed makes it complex."""
    x, step = np.linspace(0, 20, size, retstep=True)
    first, second = (np.eye(size, k=1) - np.eye(size, k=-1)) / (2 * step), np.eye(size, k=1) + np.eye(size, k=-1)
    return plain(-speed * first + (second - 2 * np.eye(size)) / step**2 + np.diag(0.5 - 0.02 * x), **channels)


def oscillators(count, damping, **channels):
    blocks = ([[-damping * w, w], [-w, -damping * w]] for w in np.geomspace(0.1, 30, count))
    return plain(scipy.linalg.block_diag(*blocks), **channels)


def with_poles(known, block, reach=1.0, seed=1):
    """In parallel with the system of matrix `block`, which the actuators `reach` this strongly."""
    block = np.atleast_2d(block)
    extra = plain(block, known.forcing.shape[1], len(known.sensing), seed)
    return replace(
        known,
        operator=scipy.linalg.block_diag(known.operator, block),
        forcing=np.vstack([known.forcing, reach * extra.forcing]),
        sensing=np.hstack([known.sensing, extra.sensing]),
        others=(*known.others, *np.linalg.eigvals(block)),
    )


def with_constraints(known, index, seed=2):
    """With a nilpotent part of this index, which adds a polynomial of one degree less to the response."""
    extra = with_poles(known, np.eye(2 * index), seed=seed)
    nilpotent = np.kron(np.eye(2), np.eye(index, k=1))
    return replace(extra, others=known.others, mass=scipy.linalg.block_diag(np.eye(len(known.operator)), nilpotent))


def mixed(known, seed=3):
    """In other variables, and with other combinations of the equations, so that no structure shows."""
    rng, size = np.random.default_rng(seed), len(known.operator)
    left, right = (np.linalg.qr(rng.standard_normal((size, size)))[0] * rng.uniform(0.5, 2, size) for _ in range(2))
    mass = left @ right if known.mass is None else left @ known.mass @ right
    operator = left @ known.operator @ right
    return replace(known, operator=operator, mass=mass, forcing=left @ known.forcing, sensing=known.sensing @ right)
