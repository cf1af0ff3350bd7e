"""The solution of M dq/dt = L q after an impulse, as a polynomial in the Cayley transform of (L, M)."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import scipy.sparse as sp

from randres_hpc.analysis.shift_invert import ShiftInvert
from randres_hpc.parallel.linalg.blocks import new_block
from randres_hpc.parallel.linalg.rows import magnitude_sums
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.solvers.shifted import typical_rate
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem

# κ³ (4 − 3κ) is 1 for a mode far slower than σ and 0 for a constraint, both to high order. Here over κ, in powers of w.
PROJECTION = np.array([5, 7, -1, -3]) / 8
_BEYOND_FASTEST = 1e6  # σ for that projection, over the fastest rate
_BEYOND_TYPICAL = 1e8  # a row that is faster still holds a penalty


class Exponential:
    """Σ gₖ Wᵏ σS⁻¹, with S = (β + σ) M − L and W = 2σS⁻¹M − 1. See `solvers.timestep.laguerre`.

    The adjoint is the same polynomial for (Lᴴ, Mᴴ), so it is exact. It owns `solver` until `close`.
    """

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.solver, self.comm = solver, problem.comm
        self.inverse = ShiftInvert(problem, solver)
        self.is_real = problem.is_real
        self.fastest = _fastest_rate(problem)
        self.sigma = self.discount = 0.0
        self.coefficients = PROJECTION

    def prepare(self, sigma: float, discount: float, coefficients: np.ndarray) -> None:
        self.coefficients = coefficients
        if (sigma, discount) != (self.sigma, self.discount):
            self.sigma = 0.0  # in case the factorization fails
            self.solver.factor(sigma + discount)
            self.sigma, self.discount = sigma, discount

    def prepare_projection(self) -> None:
        """For the state just after the impulse, which satisfies the constraints."""
        self.prepare(_BEYOND_FASTEST * self.fastest, 0.0, PROJECTION)

    def solve(self, block: np.ndarray, adjoint: bool = False, refine: bool = False) -> np.ndarray:
        """The state after these impulses. With this method it stands in for the solver of a resolvent."""
        is_paired = self._can_pair(block)
        total = new_block(len(block), -(-block.shape[1] // 2) if is_paired else block.shape[1])
        terms = self._terms(_paired(block) if is_paired else block, adjoint, refine)
        for coefficient, term in zip(self.coefficients, terms, strict=False):
            total += coefficient * term
        return _unpaired(total, block.shape[1]) if is_paired else total

    def terms(self, block: np.ndarray, count: int, refine: bool = False) -> Iterator[np.ndarray]:
        """What the first `count` coefficients multiply."""
        if not self._can_pair(block):
            return islice(self._terms(block, False, refine), count)
        return (_unpaired(term, block.shape[1]) for term in islice(self._terms(_paired(block), False, refine), count))

    def close(self) -> None:
        self.inverse.close()
        self.solver.close()

    def _terms(self, block: np.ndarray, adjoint: bool, refine: bool) -> Iterator[np.ndarray]:
        term = self.sigma * self.solver.solve(block, adjoint, refine)
        while True:
            yield term
            following = self.inverse.apply(term, adjoint, refine)
            following *= 2 * self.sigma
            term = np.subtract(following, term, out=following)

    def _can_pair(self, block: np.ndarray) -> bool:
        """A real system takes two real columns as one complex column, which halves the work."""
        return self.is_real and not self.comm.allreduce(bool(block.imag.any()), op=MPI.LOR)


def add_term(totals: Sequence[np.ndarray], series: Sequence[np.ndarray], number: int, term: np.ndarray) -> None:
    """Add the term of this number to the sum of each series that is long enough."""
    for total, coefficients in zip(totals, series, strict=True):
        if number < len(coefficients):
            total += coefficients[number] * term


def row_masses(problem: Problem) -> np.ndarray:
    """The size of each of this rank's rows of M."""
    if (mass := problem.arrays.get("mass")) is None:
        return np.ones(problem.layout.count)
    return magnitude_sums(mass.local) if sp.issparse(mass.local) else abs(mass.local)


def _fastest_rate(problem: Problem) -> float:
    """The largest |L| / |M| of a row with mass, which is about the largest finite eigenvalue. Collective."""
    operator, masses = problem.arrays["operator"].local, row_masses(problem)
    if (mass := problem.arrays.get("mass")) and problem.comm.allreduce(np.count_nonzero(mass.diagonal())):
        masses = masses * (mass.diagonal() != 0)  # the stabilization of a constraint has only a token mass
    rates = magnitude_sums(operator)[masses > 0] / masses[masses > 0]
    fastest = problem.comm.allreduce(rates.max(initial=0), op=MPI.MAX)
    return float(min(fastest, _BEYOND_TYPICAL * typical_rate(problem.comm, operator, masses)) or 1.0)


def _paired(block: np.ndarray) -> np.ndarray:
    pairs = np.array(block[:, ::2], complex, order="F")
    pairs.imag[:, : block.shape[1] // 2] = block[:, 1::2].real
    return pairs


def _unpaired(pairs: np.ndarray, count: int) -> np.ndarray:
    block = new_block(len(pairs), count)
    block.real[:, ::2], block.real[:, 1::2] = pairs.real, pairs.imag[:, : count // 2]
    return block
