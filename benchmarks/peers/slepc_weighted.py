"""The plain script for weights that are matrices: MUMPS with its defaults, and SLEPc's Krylov–Schur method.

It reads the HDF5 file of `randres build`, and solves Rᴴ W R f = σ² W f, with conjugate gradients for W.
"""

from pathlib import Path

import h5py
import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from petsc_matrix import factor, mumps_solver, petsc_matrix
from slepc4py import SLEPc
from system import Report, arguments


def read_rows(path: Path, name: str, comm: MPI.Comm) -> sp.csr_matrix:
    """This rank's rows of a square matrix, or of a vector as a diagonal one."""
    with h5py.File(path) as file:
        stored, size = file[name], int(file["L"].attrs["shape"][0])
        first, last = (size * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        if isinstance(stored, h5py.Dataset):
            return sp.diags(stored[first:last], first, (last - first, size), format="csr")
        starts = stored["indptr"][first : last + 1]
        entries = slice(starts[0], starts[-1])
        parts = stored["data"][entries], stored["indices"][entries], starts - starts[0]
        return sp.csr_matrix(parts, (last - first, size))


class Normal:
    """The context of a PETSc shell matrix: Bᴴ S⁻ᴴ Cᴴ W C S⁻¹ B, for real B = M diag(mask), C and W."""

    def __init__(self, solver: PETSc.KSP, maps: dict[str, PETSc.Mat]) -> None:
        self.solver, self.maps = solver, maps

    def mult(self, _matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        maps, other = self.maps, x.duplicate()
        maps["forcing_map"].mult(x, y)
        maps["mass"].mult(y, other)
        self.solver.solve(other, y)
        maps["response_map"].mult(y, other)
        maps["response_weight"].mult(other, y)
        maps["response_map"].mult(y, other)
        other.conjugate()
        self.solver.solveTranspose(other, y)
        maps["mass"].multTranspose(y, other)
        maps["forcing_map"].mult(other, y)
        y.conjugate()
        other.destroy()


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--tol", type=float, required=True)
    args, comm, report = parser.parse_args(), MPI.COMM_WORLD, Report()
    names = ("L", "mass", "forcing_map", "response_map", "forcing_weight", "response_weight")
    rows = {name: read_rows(args.file, name, comm) for name in names}
    with report.phase("assemble"):
        weight = rows.pop("forcing_weight")
        first = weight.shape[1] * comm.rank // comm.size
        weight = petsc_matrix(
            weight + sp.diags(np.array(weight.diagonal(first) == 0, float), first, weight.shape), comm
        )
        maps = {name: petsc_matrix(part, comm) for name, part in rows.items() if name != "L"}
    for omega in args.omega:
        with report.phase("assemble"):
            matrix = petsc_matrix(complex(args.discount, -omega) * rows["mass"] - rows["L"], comm)
            solver = mumps_solver(matrix)
        with report.phase("factor"):
            factor(solver)
        with report.phase("solve"):
            search = SLEPc.EPS().create(comm)
            search.setOperators(PETSc.Mat().createPython(matrix.getSizes(), Normal(solver, maps), comm).setUp(), weight)
            search.setProblemType(SLEPc.EPS.ProblemType.GHEP)
            inverse = search.getST().getKSP()
            inverse.setType("cg")
            inverse.getPC().setType("jacobi")
            inverse.setTolerances(rtol=args.tol / 100)
            search.setDimensions(args.modes, 2 * args.modes + 4)
            search.setTolerances(args.tol)
            search.solve()
            report.gains[omega] = [search.getEigenvalue(number).real ** 0.5 for number in range(args.modes)]
        for owned in (search, solver, matrix):
            owned.destroy()
    report.show(comm)


if __name__ == "__main__":
    main()
