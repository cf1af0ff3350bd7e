"""resolvent4py's RSVD-Δt, for frequencies that are multiples of the first. The weights and the discount go into L."""

from mpi4py import MPI  # isort: skip  (before anything that loads PETSc)

import json

import numpy as np
import resolvent4py
from petsc_matrix import petsc_matrix
from resolvent4py.linear_operators import MatrixLinearOperator
from system import arguments, read_system


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--step", type=float, required=True)
    parser.add_argument("--periods", type=int, required=True)
    parser.add_argument("--sketch", type=int, required=True)
    parser.add_argument("--loops", type=int, required=True)
    args, world = parser.parse_args(), MPI.COMM_WORLD
    system = read_system(args.file, world.rank, world.size)
    if not system.is_bare or not np.allclose(args.omega, args.omega[0] * np.arange(1, len(args.omega) + 1)):
        parser.error("it takes one weight, no maps, and the first multiples of one frequency")
    np.random.seed(0)  # resolvent4py draws its seed from here
    operator = MatrixLinearOperator(petsc_matrix(-system.shifted(0, args.discount), world))
    _, gains, _ = resolvent4py.linalg.resolvent_analysis_rsvd_dt(
        operator, args.step, args.omega[0], len(args.omega), args.periods, args.sketch, args.loops, args.modes
    )
    if world.rank == 0:
        print(json.dumps({"gains": [np.diag(values).real.tolist() for values in gains[1 : len(args.omega) + 1]]}))


if __name__ == "__main__":
    main()
