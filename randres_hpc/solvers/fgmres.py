"""Flexible GMRES (Saad 1993) on the true S, with a `Preconditioner` on the right.

Each column has a Krylov space of its own. All advance together, so one call of the preconditioner serves the block.
"""

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.blocks import column_norms, new_block, summed
from randres_hpc.parallel.runtime.allocator import return_freed_memory
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.solvers.accuracy import MOST_CYCLES, MOST_STALLS, ROUNDING_ERROR, STALL_RATIO
from randres_hpc.solvers.contract import SINGULAR, VALUE_TYPES, Preconditioner
from randres_hpc.solvers.shifted import ShiftedMatrix

_ROUNDINGS_IN_A_CYCLE = 10  # one cycle reduces a residual to no less than this many ε of the basis's precision
_LARGE_BYTES = 1e6  # from this size of a block, freed ones are returned to the system at each step


class FlexibleGmres:
    """The iteration for one preconditioner, once that is factored. Every method is collective."""

    def __init__(self, backend: Preconditioner, name: str) -> None:
        self._backend, self._name = backend, name
        self._matrix, self._comm = backend.matrix, backend.matrix.comm
        self._scales = _equilibration(self._matrix)

    def solve(
        self, block: np.ndarray, adjoint: bool, target: np.ndarray | float, guess: np.ndarray | None
    ) -> np.ndarray:
        """Restart until each column's relative residual, for the equilibrated S, is below its `target`."""
        row_scale, column_scale = self._scales[::-1] if adjoint else self._scales
        solution = new_block(*block.shape) if guess is None else guess
        norms = column_norms(self._comm, row_scale * block)
        before, stalls = np.inf, 0
        for cycle in range(MOST_CYCLES):
            residual = block - self._matrix.apply(solution, adjoint) if cycle or guess is not None else block
            residual = np.asfortranarray(row_scale * residual)
            targets = np.maximum(target * norms, ROUNDING_ERROR * column_norms(self._comm, solution / column_scale))
            errors = column_norms(self._comm, residual)
            if not np.isfinite(errors).all():
                raise SolveError(SINGULAR)
            if (errors <= targets).all():
                return solution
            worst = (errors[errors > targets] / norms[errors > targets]).max()
            stalls += worst > STALL_RATIO * before
            if stalls > MOST_STALLS:
                break
            before = worst
            residual = residual / np.where(errors > targets, errors, np.inf)
            residual = residual.astype(VALUE_TYPES[self._backend.precision])
            solution += self._cycle(residual, errors, targets, adjoint)
        raise SolveError(
            f"{self._name} did not converge (a residual of {worst:.0e} is left): S may be nearly singular. Give a "
            "larger --discount, or use a direct --solver on more nodes"
        )

    def _cycle(self, residual: np.ndarray, norms: np.ndarray, targets: np.ndarray, adjoint: bool) -> np.ndarray:
        """One cycle between restarts: the correction for `residual`, whose columns had these norms and now have 1."""
        most = self._backend.restart
        value_type = VALUE_TYPES[self._backend.precision]
        row_scale = self._scales[adjoint]
        (count, width) = residual.shape
        # Saad's V and Z. They are not zeroed, so that steps which are never taken cost no memory.
        basis, directions = (np.empty((width, steps, count), value_type) for steps in (most + 1, most))
        hessenberg = np.zeros((width, most + 1, most), complex)
        weights = np.zeros((width, most), complex)
        sizes = np.ones((width, most))
        is_active = norms > targets
        targets = np.maximum(0.9 * targets, _ROUNDINGS_IN_A_CYCLE * np.finfo(value_type).eps * norms)
        basis[:, 0] = residual.T
        for step in range(most):
            self._backend.callback()
            if basis[:, 0].nbytes > _LARGE_BYTES:
                return_freed_memory()
            direction = self._backend.solve(np.asfortranarray(basis[:, step].T * is_active / row_scale), adjoint)
            sizes[:, step] = column_norms(self._comm, direction)
            if not np.isfinite(sizes).all():
                raise SolveError(SINGULAR)
            directions[:, step] = (direction / np.where(sizes[:, step] > 0, sizes[:, step], 1)).T
            del direction
            images = self._matrix.apply(directions[:, step].T, adjoint)
            images *= row_scale
            np.multiply(images, sizes[:, step], out=basis[:, step + 1].T, casting="same_kind")
            del images
            hessenberg[:, : step + 2, step] = orthonormalize(self._comm, basis[:, : step + 2])
            errors = np.zeros(width)
            for column in np.flatnonzero(is_active):
                weights[column, : step + 1], errors[column] = _least_squares(hessenberg[column, : step + 2, : step + 1])
            is_active = self._comm.bcast(is_active & (errors * norms > targets))
            if not is_active.any():
                break
        else:  # a whole cycle was not enough
            self._backend.increase_accuracy()
        weights = self._comm.bcast(weights) * sizes * norms[:, None]
        return np.array([weights[column, : step + 1] @ directions[column, : step + 1] for column in range(width)]).T


def orthonormalize(comm: MPI.Comm, basis: np.ndarray) -> np.ndarray:
    """Gram–Schmidt, twice, on each column's newest vector, in place. Returns the new column of H."""
    older, newest = basis[:, :-1], basis[:, -1]
    along = np.zeros(older.shape[:2], complex)
    for _ in range(2):
        overlap = summed(comm, (older @ newest.conj()[:, :, None])[:, :, 0]).conj()
        newest -= (overlap[:, None] @ older)[:, 0]
        along += overlap
    norms = column_norms(comm, newest.T)
    newest /= np.where(norms > 0, norms, 1)[:, None]
    return np.column_stack([along, norms])


def _equilibration(matrix: ShiftedMatrix) -> tuple[np.ndarray, np.ndarray]:
    """The factors that give each row of S, and then each column, a largest entry of 1. It needs no compiled kernels."""
    layout = matrix.layout
    starts, columns, values = matrix.matrix.getValuesCSR()
    sizes = sp.csr_matrix((abs(values), columns, starts), (layout.count, layout.size))
    del values
    of_rows, of_columns = np.zeros(0), np.zeros(layout.size)
    if layout.count:
        of_rows = sizes.max(axis=1).toarray().ravel()
        of_rows[of_rows == 0] = 1
        sizes.data /= np.repeat(of_rows, np.diff(starts))
        of_columns = sizes.max(axis=0).toarray().ravel()
    layout.comm.Allreduce(MPI.IN_PLACE, of_columns, op=MPI.MAX)
    of_columns = of_columns[layout.start : layout.stop]
    return 1 / of_rows[:, None], 1 / np.where(of_columns > 0, of_columns, 1)[:, None]


def _least_squares(hessenberg: np.ndarray) -> tuple[np.ndarray, float]:
    """The y that minimizes ‖H y − e₁‖, and that minimum."""
    unit = np.eye(len(hessenberg))[0]
    weights = np.linalg.lstsq(hessenberg, unit, rcond=1e-15)[0]
    return weights, float(np.linalg.norm(hessenberg @ weights - unit))
