"""Flexible GMRES that minimizes the preconditioned residual, for a preconditioner that is close to S⁻¹.

A resolvent amplifies smooth forcing by orders of magnitude, and the residual that multigrid leaves is rough. So a
solution has five digits when its residual has lost one. With Saad's Z = M⁻¹V, the preconditioned residual of x = Z y
is Z (e₁ − H y), whose length follows from a QR factorization of Z. It is an estimate of the error, and adding it to x
is one more step for nothing. Restarts take their residual from the true S, as iterative refinement does.
"""

import numpy as np

from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.blocks import column_norms, new_block
from randres_hpc.solvers.accuracy import ROUNDING_ERROR, STALL_RATIO, UNCHECKED_FROM, USABLE_BELOW
from randres_hpc.solvers.contract import VALUE_TYPES, Cycle, StalledError, TooSlowError
from randres_hpc.solvers.fgmres import orthonormalize

_ROUNDINGS_IN_A_CYCLE = 30  # one cycle reduces an error to no less than this many ε of the basis's precision
_MOST_CYCLES, _MOST_STALLS = 20, 1
_FIRST_DOUBT = 3  # the error over the first preconditioned residual, before anything is known of M⁻¹S
_SOLVES_OF_GRACE = 2  # the first solves take more steps, as they are checked


class LeastErrorGmres:
    """The iteration for one cycle of multigrid, once that is factored. Every method is collective."""

    def __init__(self, backend: Cycle, name: str) -> None:
        self._backend, self._name = backend, name
        self._matrix, self._comm = backend.matrix, backend.matrix.comm
        self._value_type = VALUE_TYPES[backend.precision]
        self._is_trusted: dict[bool, bool] = {}  # for each value of `adjoint`, after its first solve
        self.steps = self._solves = 0

    def solve(
        self, block: np.ndarray, adjoint: bool, target: np.ndarray | float, guess: np.ndarray | None
    ) -> np.ndarray:
        """Restart until each column's relative error, in the equilibrated unknowns, is below its `target`.

        Rough solves are not checked against the true S. Nor are loose ones, once one in their direction has passed.
        """
        row_scale, column_scale = self._backend.scales[::-1] if adjoint else self._backend.scales
        solution = new_block(*block.shape) if guess is None else guess
        sizes, norms = (column_norms(self._comm, part) for part in (solution / column_scale, row_scale * block))
        is_left = np.ones(block.shape[1], bool)
        before, worst, stalls = np.zeros(len(sizes)), np.inf, 0
        self._solves += 1
        is_slow = False  # whether a cycle has run out of steps
        for cycle in range(_MOST_CYCLES):
            if self.steps > self._backend.patience * (self._solves + _SOLVES_OF_GRACE):
                raise TooSlowError(f"{self._name} converges slowly for this S")
            steps = self.steps
            is_true = cycle > 0 or guess is not None
            residual = row_scale * (block - self._matrix.apply(solution, adjoint) if is_true else block)
            errors = column_norms(self._comm, residual)
            is_left &= ~(errors <= ROUNDING_ERROR * sizes)
            if not is_left.any():
                return solution
            if not np.isfinite(errors).all():
                break
            residual = (residual[:, is_left] / errors[is_left]).astype(self._value_type)
            aims = np.broadcast_to(target, is_left.shape)[is_left]
            correction, changes, rests = self._cycle(
                residual, (sizes / np.where(is_left, errors, 1))[is_left], aims, adjoint
            )
            solution[:, is_left] += correction * errors[is_left]
            del correction, residual
            is_slow |= self.steps - steps == self._backend.restart
            sizes = column_norms(self._comm, solution / column_scale)
            with np.errstate(all="ignore"):
                changes, rests = (part * (errors / sizes)[is_left] for part in (changes, rests))
                rates = np.minimum(changes / before[is_left], 1)
            if not np.isfinite(changes).all():
                break
            is_trusted = self._is_trusted.get(adjoint, aims.min() > USABLE_BELOW) and aims.min() >= UNCHECKED_FROM
            if is_trusted and not is_true and (rests <= aims).all():
                return solution
            if cycle == 1:
                self._is_trusted.setdefault(adjoint, bool((changes <= 3 * np.maximum(aims, UNCHECKED_FROM)).all()))
            is_near = (errors <= np.sqrt(target) * (sizes + norms))[is_left]  # whatever the preconditioner says
            is_done = is_true & is_near & (np.maximum(rests, changes * rates) <= aims)
            before[is_left] = changes
            is_left[is_left] = ~is_done
            if not is_left.any():
                return solution
            worst, earlier = np.maximum(rests, changes)[~is_done].max(), worst
            stalls += not worst <= STALL_RATIO * earlier
            if stalls > _MOST_STALLS:
                break
        raise (StalledError if is_slow else SolveError)(
            f"{self._name} stalled: S may be nearly singular, or the grid too coarse for the flow. Give a larger "
            "--discount, or use a direct --solver on more nodes"
        )

    def _cycle(
        self, residual: np.ndarray, sizes: np.ndarray, aims: np.ndarray, adjoint: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For unit residuals of solutions of these `sizes`: the corrections, their lengths, and the errors left."""
        backend, most = self._backend, self._backend.restart
        first = backend.entered(residual, adjoint)
        width, count = first.shape
        # Saad's V, and the Q of Z. They are not zeroed, so that steps which are never taken cost no memory.
        basis, directions = (np.empty((width, most, count), self._value_type) for _ in range(2))
        hessenberg, triangle = np.zeros((2, width, most, most), complex)
        weights, rests = np.zeros((width, most), complex), np.zeros(width)
        floor = _ROUNDINGS_IN_A_CYCLE * np.finfo(self._value_type).eps
        basis[:, 0], active = first, np.arange(width)
        del first
        taken = np.zeros(width, int)
        for step in range(most):
            backend.callback()
            self.steps += 1
            taken[active] = known = step + 1
            direction = backend.preconditioned(basis[active, step], adjoint)
            for place, column in enumerate(active):
                directions[column, step] = direction[place]
                triangle[column, :known, step] = orthonormalize(self._comm, directions[column, None, :known])[0]
            if not (np.isfinite(triangle).all() and np.isfinite(hessenberg).all()):
                return new_block(*residual.shape), np.full(width, np.nan), rests
            for column in active:
                small = triangle[column, :known, :known], hessenberg[column, :known, :step]
                weights[column, :known], rests[column] = _least_error(*small)
            weights, rests = self._comm.bcast((weights, rests))
            lengths = np.linalg.norm(weights, axis=1)
            goes_on = (rests > np.maximum(aims * np.maximum(sizes, lengths), floor * lengths))[active]
            active = active[goes_on]
            if not len(active) or known == most:
                break
            basis[active, known] = backend.product(direction[goes_on], adjoint)
            for column in active:
                hessenberg[column, : known + 1, step] = orthonormalize(self._comm, basis[column, None, : known + 1])[0]
        sums = [weights[k, :known].astype(self._value_type) @ directions[k, :known] for k, known in enumerate(taken)]
        return backend.left(np.array(sums), adjoint), lengths, rests


def _least_error(triangle: np.ndarray, hessenberg: np.ndarray) -> tuple[np.ndarray, float]:
    """The best solution's coordinates in Q, and its error: the preconditioned residual over the least gain of M⁻¹S."""
    steps, images = hessenberg.shape[1], triangle @ hessenberg
    if not steps:
        return triangle[:, 0], _FIRST_DOUBT * abs(triangle[0, 0])
    reduced = images @ np.linalg.pinv(triangle[:steps, :steps], rcond=1e-14)  # M⁻¹S in the basis Q
    along, *_, values = np.linalg.lstsq(reduced, triangle[:, 0], rcond=1e-14)
    rest = triangle[:, 0] - reduced @ along
    return np.append(along, 0) + rest, float(np.linalg.norm(rest) / np.clip(values[-1], 1e-14, 1))
