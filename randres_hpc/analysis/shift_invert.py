"""The shifted and inverted operator T = (sM − L)⁻¹M (Ericsson and Ruhe 1980).

It has the eigenvalues θ = 1/(s − λ). Those of largest size lie nearest the shift, and an infinite λ has θ = 0.
"""

import numpy as np

from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.solvers.kernels.sparse_map import kernel_map
from randres_hpc.solvers.solver import Solver
from randres_hpc.system.problem import Problem


class ShiftInvert:
    """T at the shift that `solver` was last factored for. It owns PETSc objects until `close`."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.solver, self.layout = solver, problem.layout
        mass = problem.arrays.get("mass")
        self.mass = kernel_map(mass.local if mass else np.ones(self.layout.count), self.layout, self.layout)

    def apply(self, block: np.ndarray, adjoint: bool = False, refine: bool = False) -> np.ndarray:
        """T times a block; with `adjoint`, the T of (Lᴴ, Mᴴ), whose eigenvectors are the adjoint modes."""
        return self.solver.solve(self.mass.apply(block, adjoint), adjoint, refine)

    def noise(self, seed: int = 0) -> np.ndarray:
        """A random column."""
        return random_block(np.arange(self.layout.start, self.layout.stop), 1, (seed,))

    def close(self) -> None:
        self.mass.close()
