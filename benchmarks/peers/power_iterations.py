"""Transient growth by power iterations of direct and adjoint runs, with SciPy's splu and Crank–Nicolson.

It is real, leaves out the unknowns that the plane flow does not feel, and takes one solve and one product a step.
Two half steps of backward Euler, which have the same matrix, damp the constraints (Rannacher 1984).
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from system import SYMMETRIC_MODE, read_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a .mat file that randres build stored")
    parser.add_argument("--time", type=float, required=True)
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--iterations", type=int, required=True)
    args = parser.parse_args()
    system = read_system(args.file)
    parts = connected_components(abs(system.operator) + abs(system.mass), directed=False)[1]
    kept = np.flatnonzero(parts == np.bincount(parts).argmax())
    operator, mass, into = (matrix.real[kept][:, kept] for matrix in (system.operator, system.mass, system.input))
    for matrix in (operator, mass, into):
        matrix.eliminate_zeros()
    output, shift = system.output[kept], 2 * args.steps / args.time
    factors = splu((shift * mass - operator).tocsc(), **SYMMETRIC_MODE)
    masses = {"N": shift * mass, "T": (shift * mass).T.tocsr()}

    def integrate(impulse: np.ndarray, way: str) -> np.ndarray:
        state = factors.solve(masses[way] @ factors.solve(shift * impulse, way), way)
        for _ in range(args.steps - 1):
            state = 2 * factors.solve(masses[way] @ state, way) - state
        return state

    initial, gains = np.random.default_rng(0).standard_normal(len(kept)), []
    for _ in range(args.iterations):
        final = output * integrate(into @ initial, "N")
        initial = into.T @ integrate(output * final, "T")
        gains.append(float(initial @ initial / (final @ final)))
        initial /= np.linalg.norm(initial)
    print(json.dumps({"gains": gains}))


if __name__ == "__main__":
    main()
