"""G⁻¹, for the metric G of a sparse forcing weight: by conjugate gradients, or by the factors of the weight."""

import numpy as np

from randres_hpc.errors import SolveError
from randres_hpc.parallel.linalg.blocks import column_products
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.svd.space import Space

# The mass matrix of quadratic tetrahedra has 28 entries a row, and its factors cost far more than the iteration.
_ITERATES_FROM_ENTRIES, _ITERATES_FROM_SIZE = 20, 5000
_MOST_STEPS_A_DIGIT = {True: 15, False: 100}  # in a trial and after it; a mass matrix with a unit diagonal takes 5


def is_worth_iterating(weight: Distributed) -> bool:
    """Whether its rows are as long as on a three-dimensional mesh. Collective."""
    lengths = np.diff(weight.local.indptr)
    entries, rows = weight.layout.comm.allreduce(np.array([lengths.sum(), np.count_nonzero(lengths)]))
    return bool(rows >= _ITERATES_FROM_SIZE and entries >= _ITERATES_FROM_ENTRIES * rows)


def conjugate_gradients(space: Space, block: np.ndarray, residual: float, is_trial: bool = False) -> np.ndarray:
    """G⁻¹ block to this relative residual (Hestenes and Stiefel 1952), or SolveError if that is slow. Collective."""
    assert space.metric is not None
    solution, rest, direction = np.zeros_like(block), block.copy(order="F"), block.copy(order="F")
    squares = column_products(space.comm, rest, rest).real
    targets = residual**2 * squares
    for _ in range(int(_MOST_STEPS_A_DIGIT[is_trial] * (1 - np.log10(residual)))):
        is_active = squares > targets
        if not is_active.any():
            return solution
        image = space.metric(direction)
        curvatures = column_products(space.comm, direction, image).real
        if not (curvatures > 0)[is_active].all():
            break
        lengths = squares / np.where(is_active, curvatures, np.inf)
        solution += lengths * direction
        rest -= lengths * image
        before, squares = squares, column_products(space.comm, rest, rest).real
        direction *= squares / np.where(is_active, before, np.inf)
        direction += rest
    raise SolveError("conjugate gradients do not converge for the forcing's weight")
