"""Dirichlet conditions, found from S alone: combinations of a node's rows that touch no other node.

The smoother meets them exactly. The coarse level must leave them out, with the directions that they hold.
"""

import numpy as np

from randres_hpc.solvers.multigrid.fine import FineLevel

_SPARE_PROBES = 2
_ALONE_BELOW = 1e-5  # the coupling of a row of size 1 to other nodes: single precision's rounding, with a margin
_ROUNDING = 1e-4


def free_directions(fine: FineLevel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes with conditions, and their orthogonal projectors on the equations left and on the free unknowns.

    The projectors are for S as it was before its equilibration. Collective.
    """
    matrix, width, count = fine.matrix, fine.width, fine.nodes.count
    on_diagonal = np.flatnonzero(matrix.indices == matrix.row_numbers())
    diagonal = matrix.blocks[on_diagonal]
    probes, images = fine.zeros(width + _SPARE_PROBES), fine.zeros(width + _SPARE_PROBES)
    probes.real = np.random.default_rng(0).random(probes.shape, np.float32) - 0.5
    matrix.blocks[on_diagonal] = 0
    matrix.subtract(probes, images, False)
    matrix.blocks[on_diagonal] = diagonal

    diagonal = diagonal.swapaxes(1, 2)
    sizes = np.maximum(abs(diagonal).max(axis=2, initial=0), abs(images[:, :count]).max(axis=0))
    sizes[sizes == 0] = 1
    couplings = np.ascontiguousarray((images[:, :count] / sizes).transpose(1, 2, 0), complex)
    nodes = np.flatnonzero(_least_pivots(couplings) < 100 * _ALONE_BELOW)
    left, values, _ = np.linalg.svd(couplings[nodes], full_matrices=False)
    conditions = _projector(left, values < _ALONE_BELOW)
    _, values, right = np.linalg.svd(conditions @ (diagonal[nodes] / sizes[nodes, :, None]))
    held = _projector(right.conj().swapaxes(1, 2), values > _ROUNDING)
    equations = _complement(conditions, fine.row_scale[nodes] / sizes[nodes])
    return nodes, equations, _complement(held, 1 / fine.column_scale[nodes])


def _least_pivots(rows: np.ndarray) -> np.ndarray:
    """The least that Gram–Schmidt leaves of any row of each matrix. It is far quicker than so many small SVDs."""
    rows, least = rows.transpose(1, 2, 0).copy(), np.full(len(rows), np.inf)
    for number, row in enumerate(rows):
        length = np.linalg.norm(row, axis=0)
        least = np.minimum(least, length)
        row /= np.where(length > 0, length, 1)
        for later in rows[number + 1 :]:
            later -= (row.conj() * later).sum(axis=0) * row
    return least


def _projector(columns: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """On some of each matrix's orthonormal columns, with exact zeros where it has only rounding."""
    projector = (columns * is_kept[:, None]) @ columns.conj().swapaxes(1, 2)
    return np.where(abs(projector) > _ROUNDING, projector, 0)


def _complement(projector: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The orthogonal projector that annihilates the range of diag(scale) projector."""
    left, values, _ = np.linalg.svd(scale[:, :, None] * projector / scale[:, None])
    return _projector(left, values < 0.5)  # a projector's other singular values are at least 1
