"""Checks that a weight W defines a norm, ‖q‖² = qᴴWq."""

from contextlib import closing

import numpy as np
import scipy.linalg

from randres_hpc.errors import InputError
from randres_hpc.parallel.blocks import column_norms, column_products
from randres_hpc.parallel.distribute import Distributed
from randres_hpc.parallel.libraries import MPI
from randres_hpc.parallel.matrices import SparseMap
from randres_hpc.parallel.random import random_block

_ROUNDING = 1e-10
_LANCZOS_STEPS = 100


def check_weight(weight: Distributed) -> None:
    """Refuse a weight that is not Hermitian and positive semi-definite, or is zero. Collective."""
    diagonal = Distributed(weight.diagonal(), weight.layout, weight.label)
    where = "entry" if weight.is_vector else "diagonal entry"
    diagonal.refuse(abs(diagonal.values.imag) > _ROUNDING * abs(diagonal.values), f"a complex {where}")
    diagonal.refuse(diagonal.values.real < 0, f"a negative {where}", ": a weight is the W of the energy qᴴWq")
    if not weight.is_vector:
        empty_diagonal = np.repeat(diagonal.values == 0, np.diff(weight.local.indptr))
        weight.refuse(empty_diagonal, "an entry in a row with a zero diagonal", ": it is not positive semi-definite")
    if not weight.layout.comm.allreduce(bool(diagonal.values.any()), op=MPI.LOR):
        raise InputError(f"{weight.label} is zero everywhere")
    if not weight.is_vector:
        _check_sparse(weight, diagonal.values.real)


def _check_sparse(weight: Distributed, diagonal: np.ndarray) -> None:
    """A few Lanczos steps on the matrix scaled to a unit diagonal: a negative Ritz value proves it indefinite."""
    layout, comm = weight.layout, weight.layout.comm
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))[:, None]
    current = random_block(np.arange(layout.start, layout.stop), 1, (0,))
    current /= column_norms(comm, current)
    with closing(SparseMap(weight.local, layout, layout)) as matrix:
        skew = scale * (matrix.apply(scale * current) - matrix.apply(scale * current, adjoint=True))
        if column_norms(comm, skew)[0] > _ROUNDING:
            raise InputError(f"{weight.label} is not Hermitian: give the whole W of qᴴWq, not its root or a triangle")
        previous, alphas, betas = 0 * current, [], [0.0]
        for _ in range(_LANCZOS_STEPS):
            following = scale * matrix.apply(scale * current) - betas[-1] * previous
            alphas.append(column_products(comm, current, following)[0].real)
            following -= alphas[-1] * current
            betas.append(column_norms(comm, following)[0])
            if betas[-1] < _ROUNDING:
                break
            previous, current = current, following / betas[-1]
    couplings = np.diag(betas[1:-1], 1)
    if scipy.linalg.eigvalsh(np.diag(alphas) + couplings + couplings.T)[0] < -100 * _ROUNDING:
        raise InputError(f"{weight.label} has a negative eigenvalue: a weight must be positive semi-definite")
