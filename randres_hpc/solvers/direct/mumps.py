"""MUMPS (Amestoy, Duff, L'Excellent and Koster 2001), on the whole of S or on each set of uncoupled variables."""

from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.blocks import new_block
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.runtime.libraries import PETSc
from randres_hpc.parallel.runtime.together import together
from randres_hpc.scratch import swept_folder
from randres_hpc.solvers.contract import Costs, DirectSolver, Precision, SolverChoice
from randres_hpc.solvers.direct.lu import has_single_precision
from randres_hpc.solvers.direct.mumps_factors import FLOPS_PER_SECOND, MumpsFactors, NodeMatrix
from randres_hpc.solvers.nodes import Nodes
from randres_hpc.solvers.shifted import ShiftedMatrix

_COPY_BYTES_PER_ENTRY = 20
_SOLVE_SECONDS_PER_ENTRY = 3.2e-9


def _own_folder(parent: Path, stack: ExitStack) -> Path:
    """For this rank's factors on disk, which MUMPS would leave behind after a kill."""
    try:
        return stack.enter_context(swept_folder(parent, "randres-factors"))
    except OSError as error:
        raise InputError(f"out_of_core: cannot write in {parent}: {error.strerror}") from error


class Mumps(DirectSolver):
    bounds_multipliers = True
    offers_single = has_single_precision()
    flops: float
    factor_entries: int

    def __init__(self, matrix: ShiftedMatrix, choice: SolverChoice, precision: Precision) -> None:
        super().__init__(matrix, choice, precision)
        # One rank needs no copies: its METIS ordering is analysed unknown by unknown, which keeps the sets apart.
        apart = matrix.variable_sets if matrix.comm.size > 1 and len(matrix.variable_sets) > 1 else []
        with ExitStack() as stack:
            if choice.out_of_core:
                with together(matrix.comm):
                    choice = replace(choice, out_of_core=_own_folder(choice.out_of_core, stack))
            self._parts = [stack.enter_context(closing(Part(matrix, variables))) for variables in apart]
            pieces: list[NodeMatrix] = [*self._parts] or [matrix]
            self._factors = [stack.enter_context(closing(MumpsFactors(part, choice, precision))) for part in pieces]
            self._resources = stack.pop_all()
        costliest = max(self._factors, key=lambda factors: factors.flops)
        self.ordering = costliest.ordering + (", uncoupled variables apart" if apart else "")
        self.flops = sum(factors.flops for factors in self._factors)
        self.factor_entries = sum(factors.factor_entries for factors in self._factors)
        copies = _COPY_BYTES_PER_ENTRY * matrix.entries if apart else 0
        self.required_bytes = sum(factors.bytes for factors in self._factors) + copies

    def costs(self) -> Costs:
        """Single precision halves the time of a factorization, and hardly changes that of a solve."""
        factoring = self.flops / FLOPS_PER_SECOND / (2 if self.precision == "single" else 1)
        solving = self.factor_entries * _SOLVE_SECONDS_PER_ENTRY
        return Costs(self.required_bytes, self.flops, factoring, 0.9 * solving, solving / 9)

    def factor(self) -> None:
        for part in self._parts:
            part.update()
        for factors in self._factors:
            factors.factor()

    def increase_accuracy(self) -> None:
        for factors in self._factors:
            factors.pivot_strictly()

    def solve(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        # MUMPS solves with the transpose, so the adjoint is conjugated before and after.
        block = block.conj() if adjoint else block
        solution = self._solve_apart(block, adjoint) if self._parts else self._factors[0].solve(block, adjoint)
        return np.conjugate(solution, out=solution) if adjoint else solution

    def close(self) -> None:
        self._resources.close()

    def _solve_apart(self, block: np.ndarray, transposed: bool) -> np.ndarray:
        solution = new_block(*block.shape)
        for part, factors in zip(self._parts, self._factors, strict=True):
            solution.T[:, part.own] = factors.solve(np.take(block.T, part.own, axis=1).T, transposed).T
        return solution


class Part:
    """A copy of the rows and columns of S that belong to some of the variables. No row changes its rank.

    At k_z = 0 the spanwise velocity is uncoupled. An analysis on nodes would couple it again, for twice the flops.
    """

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
