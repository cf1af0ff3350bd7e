"""SciPy's splu and svds. SuperLU is serial, so each rank takes frequencies of its own."""

import numpy as np
from mpi4py import MPI
from scipy.sparse.linalg import LinearOperator, splu, svds
from system import SYMMETRIC_MODE, Report, System, arguments, read_system


def resolvent(system: System, factors) -> LinearOperator:
    back = system.input.conj().T.tocsr()
    return LinearOperator(
        system.input.shape,
        matvec=lambda x: system.output * factors.solve(system.input @ x.ravel()),
        rmatvec=lambda y: back @ factors.solve(system.output * y.ravel(), "H"),
        dtype=complex,
    )


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--tol", type=float, required=True)
    parser.add_argument("--default-ordering", action="store_true", help="COLAMD with partial pivoting")
    args, world, report = parser.parse_args(), MPI.COMM_WORLD, Report()
    system = read_system(args.file)
    start = np.random.default_rng(0).standard_normal(len(system.output)).astype(complex)
    for omega in args.omega[world.rank :: world.size]:
        with report.phase("assemble"):
            matrix = system.shifted(omega, args.discount).tocsc()
        with report.phase("factor"):
            factors = splu(matrix, **({} if args.default_ordering else SYMMETRIC_MODE))
        with report.phase("solve"):
            _, gains, _ = svds(resolvent(system, factors), args.modes, tol=args.tol, v0=start)
            report.gains[omega] = sorted(gains.tolist(), reverse=True)
        del factors
    report.show(world, split=True)


if __name__ == "__main__":
    main()
