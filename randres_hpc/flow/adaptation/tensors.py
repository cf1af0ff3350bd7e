"""Functions of symmetric tensors [..., axis, axis]. In a metric M, an edge e has the length √(eᵀMe)."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp


def mapped(tensors: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """With a function of their eigenvalues [..., axis], which rise."""
    values, vectors = np.linalg.eigh(tensors)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def logarithm(metrics: np.ndarray) -> np.ndarray:
    """Metrics are interpolated in it (Arsigny, Fillard, Pennec and Ayache 2006). Rounding leaves none singular."""
    return mapped(metrics, lambda values: np.log(np.maximum(values, 1e-14 * values[..., -1:])))


def intersection(log_metric: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The logarithm of the coarsest metric that is as fine as both, by simultaneous reduction. `other` is a metric."""
    root, inverse = (mapped(sign * log_metric / 2, np.exp) for sign in (1, -1))
    return logarithm(root @ mapped(inverse @ other @ inverse, lambda values: np.maximum(values, 1)) @ root)


def averaging(members: np.ndarray, count: int) -> sp.csr_matrix:
    """[vertex, row]: the mean over those rows of `members` [row, corner] that hold each vertex."""
    rows = np.arange(len(members)).repeat(members.shape[1])
    weights = 1 / np.bincount(members.ravel(), minlength=count)[members.ravel()]
    return sp.csr_matrix((weights, (members.ravel(), rows)), (count, len(members)))


def times(matrix: sp.csr_matrix, tensors: np.ndarray) -> np.ndarray:
    """A matrix times an array whose rows are tensors."""
    return np.asarray(matrix @ tensors.reshape(len(tensors), -1)).reshape(-1, *tensors.shape[1:])
