"""The metric of the next mesh: the fewest elements that are expected to reach an error.

Sizes equidistribute the error over the new elements (Venditti and Darmofal 2003; Fidkowski and Darmofal 2007). Shapes
follow the derivatives of one order above the degree. Each is a limited change of the present element's. Singular
corners get rings of ever smaller cells.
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
_FINER, _COARSER, _STRETCH = 4.0, 2.0, 3.0
_FINER_AT_CORNER = {2: 30.0, 3: 3.0}  # by dimension: more at a singular vertex. In a volume they form lines
_OVERSIZE = 1.06  # MMG's edges come out so much longer than asked
_PER_DEGREE = 0.4  # the share of a smooth error that one more degree leaves, on as many nodes
_SHARE_OF_CORNERS = 0.2  # of the aim


class Aim(NamedTuple):
    """The error to reach at a degree, with a number of simplices between the two bounds."""

    error: float
    degree: int
    fewest: float
    most: float


def with_metric(
    mesh: Simplices, centres: np.ndarray, singular: np.ndarray, errors: Sequence[LocalErrors], degree: int, aim: Aim
) -> tuple[Simplices, bool]:
    """The mesh with its new metric, and whether that is expected to reach the aim.

    `centres` are those of the elements of this `degree` that its cells are part of, and `singular` are vertices.
    """
    element = cKDTree(errors[0].centres).query(centres)[1]
    share, nodes = 1 / np.bincount(element)[element], mesh.node[mesh.cells]
    to_nodes = averaging(nodes, nodes.max() + 1)

    def smoothed(sizes: np.ndarray) -> np.ndarray:
        """An indicator changes its sign here and there, and is then too small."""
        nearby = np.bincount(element, share * (to_nodes @ sizes[element])[nodes].mean(axis=1))
        return np.asarray(nearby * sizes.sum() / (nearby.sum() or 1))

    sizes = np.array([smoothed(own.sizes) for own in errors]) * _PER_DEGREE ** (aim.degree - degree)
    directions, order = np.array([own.directions for own in errors]), degree + 1
    stretches = _stretches(np.einsum("se,seij->eij", sizes, directions), order)
    sizes *= np.einsum("seij,eij->se", directions, mapped(stretches, lambda values: values**-order))
    frames = errors[0].jacobians * aim.degree / degree  # of cells that have as many nodes at the new degree
    counts = PER_CUBE[mesh.dimension] * np.bincount(element, mesh.volumes) / abs(np.linalg.det(frames))
    factors, is_enough = _refinements(sizes, counts, mesh.dimension, aim)

    inverses = np.linalg.inv(frames)
    metrics = inverses.swapaxes(1, 2) @ stretches @ inverses * (_OVERSIZE * factors[:, None, None]) ** 2
    log_metric, corners = times(to_nodes, logarithm(metrics)[element]), np.unique(mesh.node[singular])
    around = to_nodes[corners].sign() @ np.array([share * (own.sizes / factors)[element] for own in errors]).T
    log_metric[corners] += 2 * np.log(_at_corners(around, mesh.dimension, aim))[:, None, None] * np.eye(mesh.dimension)
    return replace(mesh, log_metric=log_metric[mesh.node]), is_enough


def _at_corners(errors: np.ndarray, dimension: int, aim: Aim) -> np.ndarray:
    """The further factor by which cells shrink at singular vertices, for the errors [vertex, subject] about them.

    Those fall only as the cells' size: by the power 1 at the edge of a plate, and 1.09 at a square corner. And the
    next degree shows only half of them. But a ring of cells costs little, so they are made negligible.
    """
    return np.clip(errors.max(axis=1) * len(errors) / (_SHARE_OF_CORNERS * aim.error), 1, _FINER_AT_CORNER[dimension])


def _refinements(sizes: np.ndarray, counts: np.ndarray, dimension: int, aim: Aim) -> tuple[np.ndarray, bool]:
    """The factor r by which each element shrinks, for errors `sizes` [subject, element] that then fall as r^−2p.

    It minimizes Σ counts × r^dimension, with a Lagrange multiplier that is found by Brent's method.
    """
    worst, order = sizes.max(axis=0) / counts, 2 * aim.degree
    levels = np.log(np.maximum(worst / (worst.max() or 1), 1e-30))

    def factors(multiplier: float) -> np.ndarray:
        return np.maximum(np.exp((levels + multiplier) / (order + dimension)), 1 / _COARSER)

    def excess(multiplier: float) -> float:
        return float(np.log((sizes @ factors(multiplier) ** -order).max() / aim.error + 1e-30))

    def with_count(count: float) -> float:
        return _root(lambda multiplier: np.log(count / (counts @ np.minimum(factors(multiplier), _FINER) ** dimension)))

    needed, allowed = _root(excess), with_count(aim.most)
    chosen = min(max(needed, with_count(aim.fewest)), allowed)
    return np.minimum(factors(chosen), _FINER), needed <= allowed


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
