"""Factor uncoupled variables apart, as the spanwise velocity is from the rest at k_z = 0.

An analysis on nodes fills every node's block, so MUMPS would couple them again: at 4 + 1 variables, twice the flops.
"""

from contextlib import ExitStack, closing

import numpy as np

from randres_hpc.parallel.blocks import new_block
from randres_hpc.parallel.layout import Layout
from randres_hpc.parallel.libraries import PETSc
from randres_hpc.solvers.backend import SolverChoice
from randres_hpc.solvers.mumps import Mumps
from randres_hpc.solvers.nodes import Nodes
from randres_hpc.solvers.shifted import ShiftedMatrix

_COPY_BYTES_PER_ENTRY = 20


class _Part:
    """A copy of the rows and columns of S that belong to some of the variables. No row changes its rank."""

    def __init__(self, whole: ShiftedMatrix, variables: np.ndarray) -> None:
        self._whole, comm = whole, whole.comm
        unknowns = np.arange(whole.layout.start, whole.layout.stop, dtype=PETSc.IntType)
        self.own = np.flatnonzero(np.isin(unknowns % whole.nodes.width, variables))
        self.layout = Layout.of_counts(comm, len(self.own))
        self.nodes = Nodes(self.layout.size, len(variables))
        self._unknowns = PETSc.IS().createGeneral(unknowns[self.own], comm)
        self.matrix = whole.matrix.createSubMatrix(self._unknowns, self._unknowns)
        self.entries = int(self.matrix.getInfo()["nz_used"])

    def update(self) -> None:
        self._whole.matrix.createSubMatrix(self._unknowns, self._unknowns, self.matrix)

    def close(self) -> None:
        self.matrix.destroy()
        self._unknowns.destroy()


class UncoupledMumps:
    """One MUMPS factorization for each of the matrix's `variable_sets`."""

    def __init__(self, matrix: ShiftedMatrix, choice: SolverChoice) -> None:
        with ExitStack() as stack:
            self._parts = [stack.enter_context(closing(_Part(matrix, each))) for each in matrix.variable_sets]
            self._factors = [stack.enter_context(closing(Mumps(part, choice))) for part in self._parts]
            self._resources = stack.pop_all()
        costliest = max(self._factors, key=lambda factors: factors.flops)
        self.precision = costliest.precision
        self.ordering = f"{costliest.ordering}, uncoupled variables apart"
        self.flops = sum(factors.flops for factors in self._factors)
        self.factor_entries = sum(factors.factor_entries for factors in self._factors)
        self.bytes = sum(factors.bytes for factors in self._factors) + _COPY_BYTES_PER_ENTRY * matrix.entries

    def factor(self) -> None:
        for part, factors in zip(self._parts, self._factors, strict=True):
            part.update()
            factors.factor()

    def pivot_strictly(self) -> None:
        for factors in self._factors:
            factors.pivot_strictly()

    def solve(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        solution = new_block(*block.shape)
        for part, factors in zip(self._parts, self._factors, strict=True):
            solution.T[:, part.own] = factors.solve(np.take(block.T, part.own, axis=1).T, adjoint).T
        return solution

    def close(self) -> None:
        self._resources.close()


AnyMumps = Mumps | UncoupledMumps


def mumps_for(matrix: ShiftedMatrix, choice: SolverChoice) -> AnyMumps:
    """One rank needs no copies: its METIS ordering is analysed unknown by unknown, which keeps the sets apart."""
    apart = len(matrix.variable_sets) > 1 and matrix.comm.size > 1
    return UncoupledMumps(matrix, choice) if apart else Mumps(matrix, choice)
