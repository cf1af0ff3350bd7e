"""SuperLU_DIST. Its transposed solve silently returns the forward one, so Sᴴ is factored as well."""

from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from randres_hpc.errors import SolveError
from randres_hpc.parallel.layout import Layout
from randres_hpc.parallel.libraries import PETSc
from randres_hpc.parallel.matrices import as_vector
from randres_hpc.solvers.contract import SINGULAR, Backend, Costs, Precision, SolverChoice
from randres_hpc.solvers.lu import LU
from randres_hpc.solvers.mumps import Mumps
from randres_hpc.solvers.shifted import ShiftedMatrix

# The default, METIS, exhausts the memory on several ranks in some builds.
_OPTIONS = {"mat_superlu_dist_colperm": "MMD_AT_PLUS_A"}
_TIMES_MUMPS = 3  # it factors Sᴴ too, and in a poorer order


class SuperLU(Backend):
    package = "superlu_dist"
    ordering = "minimum degree"

    def __init__(self, matrix: ShiftedMatrix, choice: SolverChoice, precision: Precision) -> None:
        super().__init__(matrix, choice, precision)
        self._resources = ExitStack()
        self._factors: dict[bool, LU] = {}
        self._widths: dict[bool, int] = {}

    def costs(self) -> Costs:
        """By MUMPS's analysis, since its own cannot be had apart."""
        with closing(Mumps(self.matrix, self.choice, self.precision)) as mumps:
            one = mumps.costs()
        return replace(one, bytes=_TIMES_MUMPS * one.bytes, factor_seconds=_TIMES_MUMPS * one.factor_seconds)

    def factor(self) -> None:
        # Its pivots are chosen from the values during the analysis, which therefore is not reused.
        self.close()
        for adjoint, (matrix, layout) in enumerate([(self.matrix.matrix, self.matrix.layout), self._adjoint_apart()]):
            self._factors[bool(adjoint)] = self._resources.enter_context(closing(_factored(matrix, layout)))

    def solve(self, block: np.ndarray, adjoint: bool) -> np.ndarray:
        lu = self._factors[adjoint]
        if self._widths.get(adjoint, block.shape[1]) != block.shape[1]:
            # Its message buffers are sized for the first block's width; PETSc renews them only after a vector solve.
            with as_vector(block[:, 0], lu.layout) as b, as_vector(block[:, 0].copy(), lu.layout) as x:
                lu.factors.solve(b, x)
        self._widths[adjoint] = block.shape[1]
        return lu.solve(block)

    def close(self) -> None:
        self._resources.close()
        self._widths.clear()

    def _adjoint_apart(self) -> tuple[PETSc.Mat, Layout]:
        """Sᴴ on a communicator of its own: PETSc 3.18 frees the process grid twice if two factors share one."""
        comm = self.matrix.comm.Dup()
        self._resources.callback(comm.Free)
        shared = self.matrix.adjoint_matrix()
        apart = PETSc.Mat().createAIJ(shared.getSizes(), csr=shared.getValuesCSR(), comm=comm)
        shared.destroy()
        self._resources.callback(apart.destroy)
        return apart, Layout(comm, self.matrix.layout.offsets)


def _factored(matrix: PETSc.Mat, layout: Layout) -> LU:
    """It fixes its pivots beforehand, so it can meet a zero one in a regular matrix, such as a saddle point's.

    That pivot is then replaced by a small one. `Solver` checks every solve, and refines the difference away.
    """
    for options in (_OPTIONS, _OPTIONS | {"mat_superlu_dist_replacetinypivot": "true"}):
        with ExitStack() as stack:
            lu = stack.enter_context(closing(LU(matrix, layout, "superlu_dist", options)))
            lu.factor()
            if not lu.has_failed:
                stack.pop_all()
                return lu
    raise SolveError(SINGULAR)
