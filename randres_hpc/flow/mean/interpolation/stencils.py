"""Neighbourhoods of data points. They follow the cells, and so cross no body."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from scipy import sparse

# From the numbers of some points to rows [point asked for, any point] that are set at their neighbours.
Neighbours = Callable[[np.ndarray], sparse.csr_matrix]


def widened(stencils: sparse.csr_matrix, neighbours: Neighbours) -> sparse.csr_matrix:
    """Each row with the neighbours of its members."""
    members, column = np.unique(stencils.indices, return_inverse=True)
    compact = sparse.csr_matrix((stencils.data, column, stencils.indptr), (stencils.shape[0], members.size))
    return compact @ neighbours(members)


def batches(stencils: sparse.csr_matrix, entries: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows with equally many members, and those members [row, k], in batches of about so many entries."""
    counts = np.diff(stencils.indptr)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(alike, 1 + alike.size * count // entries):
            yield rows, stencils.indices[stencils.indptr[rows, None] + np.arange(count)]


def exponents(dimension: int, degree: int) -> list[tuple[int, ...]]:
    """Of the monomials up to a total degree."""
    return [powers for powers in product(range(degree + 1), repeat=dimension) if sum(powers) <= degree]
