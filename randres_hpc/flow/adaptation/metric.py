"""The metric of the next mesh: the fewest elements that are expected to reach an error.

Sizes equidistribute the error over the new elements (Venditti and Darmofal 2003; Fidkowski and Darmofal 2007). Shapes
follow the derivatives of one order above the degree. Each is a limited change of the present element's.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import cKDTree

from randres_hpc.flow.adaptation.local_errors import LocalErrors
from randres_hpc.flow.adaptation.simplices import PER_CUBE, Simplices
from randres_hpc.flow.adaptation.tensors import averaging, logarithm, mapped, times

# The most by which one step changes an element: its length down and up, and its aspect ratio.
_FINER, _FINER_AT_SINGULARITY, _COARSER, _STRETCH = 4.0, 10.0, 2.0, 3.0
_OVERSIZE = 1.06  # MMG's edges come out so much longer than asked
_ORDER_AT_SINGULARITY = 1.0  # of a gain's error: 1 at the edge of a plate, and 1.09 at a square corner


class Aim(NamedTuple):
    """The error to reach, with a number of simplices between the two bounds."""

    error: float
    fewest: float
    most: float


def with_metric(
    mesh: Simplices, centres: np.ndarray, singular: np.ndarray, errors: Sequence[LocalErrors], degree: int, aim: Aim
) -> tuple[Simplices, bool]:
    """The mesh with its new metric, and whether that is expected to reach the aim.

    `centres` are those of the elements that its cells are part of, and `singular` are vertices.
    """
    element = cKDTree(errors[0].centres).query(centres)[1]
    share, nodes = 1 / np.bincount(element)[element], mesh.node[mesh.cells]
    to_nodes = averaging(nodes, nodes.max() + 1)
    is_singular = np.bincount(element, np.isin(mesh.cells, singular).any(axis=1)) > 0

    def smoothed(sizes: np.ndarray) -> np.ndarray:
        """An indicator changes its sign here and there, and is then too small."""
        nearby = np.bincount(element, share * (to_nodes @ sizes[element])[nodes].mean(axis=1))
        return np.maximum(nearby, sizes * is_singular)

    sizes = np.array([smoothed(own.sizes) for own in errors])
    sizes *= [[own.sizes.sum() / (new.sum() or 1)] for own, new in zip(errors, sizes, strict=True)]
    volumes = np.bincount(element, mesh.volumes) / abs(np.linalg.det(errors[0].jacobians))
    counts = volumes * PER_CUBE[mesh.dimension]
    orders = np.where(is_singular, _ORDER_AT_SINGULARITY, 2 * degree)
    factors, is_enough = _refinements(sizes, counts, orders, is_singular, mesh.dimension, aim)

    directions = np.einsum("se,seij->eij", sizes, [own.directions for own in errors])
    inverses = np.linalg.inv(errors[0].jacobians)
    metrics = (
        inverses.swapaxes(1, 2)
        @ _stretches(directions, degree + 1)
        @ inverses
        * (_OVERSIZE * factors[:, None, None]) ** 2
    )
    return replace(mesh, log_metric=times(to_nodes, logarithm(metrics)[element])[mesh.node]), is_enough


def _refinements(
    sizes: np.ndarray, counts: np.ndarray, orders: np.ndarray, is_singular: np.ndarray, dimension: int, aim: Aim
) -> tuple[np.ndarray, bool]:
    """The factor r by which each element shrinks, for errors `sizes` [subject, element] that then fall as r^−order.

    It minimizes Σ counts × r^dimension, with a Lagrange multiplier that is found by Brent's method.
    """
    worst = sizes.max(axis=0) * orders / counts
    levels = np.log(np.maximum(worst / (worst.max() or 1), 1e-30))
    most = np.where(is_singular, _FINER_AT_SINGULARITY, _FINER)

    def factors(multiplier: float) -> np.ndarray:
        return np.maximum(np.exp((levels + multiplier) / (orders + dimension)), 1 / _COARSER)

    def excess(multiplier: float) -> float:
        return float(np.log((sizes @ factors(multiplier) ** -orders).max() / aim.error + 1e-30))

    def with_count(count: float) -> float:
        return _root(lambda multiplier: np.log(count / (counts @ np.minimum(factors(multiplier), most) ** dimension)))

    needed, allowed = _root(excess), with_count(aim.most)
    chosen = min(max(needed, with_count(aim.fewest)), allowed)
    return np.minimum(factors(chosen), most), needed <= allowed


def _root(falling: Callable[[float], float]) -> float:
    """Of a function of the multiplier's logarithm, or the end of its range that is nearest to one."""
    low, high = -50.0, 150.0
    return low if falling(low) <= 0 else high if falling(high) >= 0 else float(brentq(falling, low, high, xtol=1e-3))


def _stretches(directions: np.ndarray, order: int) -> np.ndarray:
    """Metrics in the reference cell with the determinant 1, in which derivatives of this order are alike each way."""

    def of_eigenvalues(values: np.ndarray) -> np.ndarray:
        values = values / np.maximum(values[:, -1:], 1e-300) + _STRETCH ** (-2 * order)
        return np.exp((np.log(values) - np.log(values).mean(axis=1, keepdims=True)) / order)

    return mapped(directions, of_eigenvalues)
