"""Checks and repairs that make a weight W Hermitian positive semi-definite, so that ‖q‖² = qᴴWq is a norm.

No repair here changes a norm that was given. The Hermitian part of W has the real part of its qᴴWq, and replaces it
only if the two agree to rounding. A zero row has a zero column in any W that is a norm, so its column is cleared.
"""

from contextlib import closing
from dataclasses import replace

import numpy as np
import scipy.linalg

from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.blocks import column_norms, column_products
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.matrices import linear_map
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.parallel.linalg.rows import count, largest
from randres_hpc.reporter import counted
from randres_hpc.system.diagnostics import Diagnostics
from randres_hpc.system.entries import adjoint_rows, cleared, row_sizes

SINGLE_ROUNDING = 1e-5  # also that of text with six digits
_ROUNDING = 1e-10
_PLACEHOLDER_BELOW = 1e-200  # of the largest: some codes write the least double where a zero would not be stored
_LANCZOS_STEPS = 100
_UNSEEN_BELOW = 1e-3  # of the part that a random vector has along any one eigenvector


def checked_weight(weight: Distributed, diagnostics: Diagnostics) -> Distributed:
    """The Hermitian, positive semi-definite weight that was meant, or an InputError. Collective."""
    diagonal = Distributed(weight.diagonal(), weight.layout, weight.label)
    where = "entry" if weight.is_vector else "diagonal entry"
    diagonal.refuse(abs(diagonal.values.imag) > SINGLE_ROUNDING * abs(diagonal.values), f"a complex {where}")
    diagonal.refuse(diagonal.values.real < 0, f"a negative {where}", ": a weight is the W of the energy qᴴWq")
    if weight.is_vector:
        return weight
    empty_diagonal = np.repeat(diagonal.values == 0, np.diff(weight.local.indptr))
    weight.refuse(empty_diagonal, "an entry in a row with a zero diagonal", ": it is not positive semi-definite")
    sizes = diagonal.values.real
    placeholders = (sizes > 0) & (sizes < _PLACEHOLDER_BELOW * largest(weight.layout.comm, sizes))
    if count(weight.layout.comm, placeholders):
        weight = cleared(weight, placeholders, placeholders)
    rounding = 100 * _ROUNDING
    if not _is_hermitian(weight):
        weight = _without_columns_of_zero_rows(weight, diagnostics)
        if not _is_hermitian(weight):
            weight = _hermitian_part(weight, diagnostics)
            rounding = SINGLE_ROUNDING
    if least_eigenvalue(weight) < -rounding:
        raise InputError(f"{weight.label} has a negative eigenvalue: a weight must be positive semi-definite")
    return weight.simplified()


def least_eigenvalue(matrix: Distributed) -> float:
    """A Lanczos upper bound on the least eigenvalue of a Hermitian matrix scaled to a unit diagonal. Collective."""
    comm = matrix.layout.comm
    scale = _unit_scale(matrix)
    current = _probe(matrix)
    previous, alphas, betas = 0 * current, [], [0.0]
    # The residual of conjugate gradients bounds the part of the probe that lies along negative eigenvalues.
    pivot, unseen = 1.0, np.sqrt(matrix.layout.size)
    with closing(linear_map(matrix.local, matrix.layout, matrix.layout)) as product:
        for _ in range(_LANCZOS_STEPS):
            following = scale * product.apply(scale * current) - betas[-1] * previous
            alphas.append(column_products(comm, current, following)[0].real)
            following -= alphas[-1] * current
            betas.append(column_norms(comm, following)[0])
            pivot = alphas[-1] - betas[-2] ** 2 / pivot if pivot > 0 else 0.0  # of the LDLᴴ of Lanczos's matrix
            unseen = unseen * betas[-1] / pivot if pivot > 0 else np.inf
            if betas[-1] < _ROUNDING or unseen < _UNSEEN_BELOW:
                break
            previous, current = current, following / betas[-1]
    couplings = np.diag(betas[1:-1], 1)
    return float(comm.bcast(scipy.linalg.eigvalsh(np.diag(alphas) + couplings + couplings.T)[0]))


def _unit_scale(matrix: Distributed) -> np.ndarray:
    diagonal = matrix.diagonal().real
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))[:, None]


def _probe(matrix: Distributed) -> np.ndarray:
    probe = random_block(np.arange(matrix.layout.start, matrix.layout.stop), 1, (0,))
    return probe / column_norms(matrix.layout.comm, probe)


def _is_hermitian(weight: Distributed) -> bool:
    scale = _unit_scale(weight)
    probe = scale * _probe(weight)
    with closing(linear_map(weight.local, weight.layout, weight.layout)) as product:
        skew = scale * (product.apply(probe) - product.apply(probe, adjoint=True))
    return bool(column_norms(weight.layout.comm, skew)[0] <= _ROUNDING)


def _without_columns_of_zero_rows(weight: Distributed, diagnostics: Diagnostics) -> Distributed:
    comm, zero = weight.layout.comm, weight.diagonal() == 0
    if not count(comm, row_sizes(weight, zero)):
        return weight
    diagnostics.notes.append(
        f"{weight.label} has zeroed rows whose columns are not zero: the unknowns of its "
        f"{counted(count(comm, zero), 'zero row')} are left out of the norm"
    )
    return cleared(weight, columns=zero)


def _hermitian_part(weight: Distributed, diagnostics: Diagnostics) -> Distributed:
    layout, scale = weight.layout, _unit_scale(weight)
    adjoint = adjoint_rows(layout, weight.local)
    skew = adjoint_rows(layout, (weight.local - adjoint).multiply(scale).tocsr()).multiply(scale)
    asymmetry = largest(layout.comm, abs(skew.data))
    if asymmetry > SINGLE_ROUNDING:
        raise InputError(
            f"{weight.label} is not Hermitian, by up to {asymmetry:.1e} of its diagonal: give the whole W of qᴴWq, "
            "not its root or a triangle, and with no boundary condition in its rows"
        )
    diagnostics.notes.append(f"{weight.label} is Hermitian only to {asymmetry:.0e}: its Hermitian part is used")
    return replace(weight, local=(weight.local + adjoint) / 2)
