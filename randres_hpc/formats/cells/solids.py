"""The shape functions of a file's cells and faces, straight or curved, with their nodes in Gmsh's order.

Reference cells lie in the unit square or cube. A pyramid's apex is above its first corner.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial import legendre

from randres_hpc.errors import InputError
from randres_hpc.formats.cells.kinds import (
    CORNERS,
    complete_count,
    edges_of,
    gmsh_reference,
    node_count,
    shape_of,
    side_degree,
)

_COMPLEX_STEP = 1e-40
_BATCH = 1 << 17  # quadrature points
_SAMPLE = 1000  # cells


@cache
def reference_nodes(kind: str) -> np.ndarray:
    """[node, coordinate], of a complete Lagrange cell or of one with nodes on its edges alone."""
    shape, count, degree = shape_of(kind), node_count(kind), side_degree(kind)
    if count not in (complete_count(shape, degree), CORNERS[shape] + (degree - 1) * len(edges_of(shape))):
        raise InputError(
            f"it has {shape} cells of {count} nodes, which are no Lagrange cells of one degree: save it with such "
            "cells, or divided into linear ones"
        )
    outer = gmsh_reference(shape, count).nodes
    return outer if len(outer) == count else np.vstack([outer, (1 + _inner_lattice(shape, degree)) / degree])


def _inner_lattice(shape: str, degree: int) -> np.ndarray:
    """The nodes inside a solid are those of a smaller one; in a prism, those of a triangle times those of a line."""

    def lattice(shape: str, degree: int) -> np.ndarray:
        if not degree:
            return 0 * reference_nodes(shape)[:1]
        return degree * reference_nodes(shape + str(complete_count(shape, degree)) * (degree > 1))

    if shape != "wedge":
        return lattice(shape, degree - {"tetra": 4, "pyramid": 3, "hexahedron": 2}[shape])
    heights = [0, degree - 2, *range(1, degree - 2)]
    return np.array([(*place, height) for place in lattice("triangle", degree - 3) for height in heights])


def basis(kind: str, at: np.ndarray) -> np.ndarray:
    """[point, node]: the shape functions at the reference points `at`."""
    values = _span(kind, at) @ _to_lagrange(kind)
    return np.where(abs(values) > 1e-13, values, 0)  # so a face depends on its own nodes alone


def slopes(kind: str, at: np.ndarray) -> np.ndarray:
    """[point, coordinate, node]: their derivatives."""
    steps = 1j * _COMPLEX_STEP * np.eye(at.shape[1])
    return np.stack([_span(kind, at + step).imag / _COMPLEX_STEP for step in steps], axis=1) @ _to_lagrange(kind)


@cache
def _to_lagrange(kind: str) -> np.ndarray:
    return np.linalg.inv(_span(kind, reference_nodes(kind)))


def _span(kind: str, at: np.ndarray) -> np.ndarray:
    """[point, function]. A pyramid has the rational space of Bergot, Cohen and Duruflé (2010)."""
    shape, degree = shape_of(kind), side_degree(kind)
    if node_count(kind) < complete_count(shape, degree):
        return _edge_span(shape, degree, at)
    powers = np.array(list(product(range(degree + 1), repeat=at.shape[1])))
    across = powers[:, :2].max(axis=1)
    total = {
        "triangle": powers.sum(axis=1),
        "tetra": powers.sum(axis=1),
        "wedge": powers[:, :2].sum(axis=1),
        "pyramid": across + powers[:, -1],
    }.get(shape, across)
    powers, across, factor = powers[total <= degree], across[total <= degree], 1
    if shape == "pyramid":
        width = 1 - at[:, 2:]
        at, factor = np.hstack([at[:, :2] / np.where(width.real > 1e-12, width, 1), at[:, 2:]]), width**across
    polynomials = legendre.legvander(2 * at - 1, degree)
    return polynomials[:, range(at.shape[1]), powers].prod(axis=-1) * factor


def _edge_span(shape: str, degree: int, at: np.ndarray) -> np.ndarray:
    """The serendipity space: each edge's departure fades linearly into the cell (Gordon and Hall 1973)."""
    linear = _span(shape, at) @ _to_lagrange(shape)
    corners, edges = reference_nodes(shape), np.array(edges_of(shape))
    functions = [linear]
    for start, end in edges:
        ends = np.vstack([edges, edges[:, ::-1]])
        parallel = ends[(corners[ends[:, 1]] - corners[ends[:, 0]] == corners[end] - corners[start]).all(axis=1)]
        behind, ahead = (linear[:, own].sum(axis=1, keepdims=True) for own in parallel.T)
        functions.append(linear[:, [start]] * ahead * legendre.legvander((ahead - behind)[:, 0], degree - 2))
    return np.hstack(functions)


@cache
def mirrored(kind: str) -> np.ndarray:
    """The order of the nodes that gives a cell the other handedness."""
    nodes = reference_nodes(kind)
    return abs(nodes[:, None, [1, 0, 2]] - nodes).sum(axis=2).argmin(axis=1)


def gmsh_order(points: np.ndarray, kind: str, nodes: np.ndarray) -> np.ndarray:
    """The columns that put curved cells [cell, node], which have their corners first, into Gmsh's order.

    Formats differ in their order, and so do releases of VTK. So it is found from where the nodes lie in the cells.
    """
    from scipy.optimize import linear_sum_assignment

    shape = shape_of(kind)
    count, sample = CORNERS[shape], nodes[:: 1 + len(nodes) // _SAMPLE]
    places = points.take(sample, axis=0, mode="clip")
    places = np.nan_to_num(places - places[:, :count].mean(axis=1, keepdims=True))
    places /= abs(places).max(axis=(1, 2), keepdims=True).clip(min=np.finfo(float).tiny)
    straight = basis(shape, reference_nodes(kind)[count:]) @ places[:, :count]
    _, order = linear_sum_assignment(np.tensordot(straight, places[:, count:], ([0, 2], [0, 2])), maximize=True)
    return np.append(range(count), count + order)


@cache
def quadrature(shape: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule with `count` points along each axis, on the square or cube collapsed to the shape (Duffy 1982)."""
    along, weights = legendre.leggauss(count)
    index = np.array(list(product(range(count), repeat=reference_nodes(shape).shape[1])))
    at, weights = (along[index] + 1) / 2, (weights[index] / 2).prod(axis=1)
    for axis in {"triangle": [1], "wedge": [1], "pyramid": [2], "tetra": [1, 2]}.get(shape, []):
        at[:, :axis] *= 1 - at[:, [axis]]
        weights *= (1 - at[:, axis]) ** axis
    return at, weights


def jacobians(derivatives: np.ndarray, places: np.ndarray) -> np.ndarray:
    """[cell, point]: the ratio of volumes, with its sign, or of areas.

    `derivatives` are [point, coordinate, node], and `places` [cell, node, (x, y, z)].
    """
    tangents = np.tensordot(derivatives, (places - places[:, :1]).T, (2, 1))  # [point, coordinate, (x, y, z), cell]
    normals = np.cross(tangents[:, 0], tangents[:, 1], axis=1)
    return (np.linalg.norm(normals, axis=1) if tangents.shape[1] == 2 else (normals * tangents[:, 2]).sum(axis=1)).T


def batches(count: int, points: int) -> Iterator[slice]:
    """Runs of `count` cells with this many quadrature points each, whose work arrays stay small."""
    step = 1 + _BATCH // points
    return (slice(first, first + step) for first in range(0, count, step))


def measure(points: np.ndarray, kind: str, nodes: np.ndarray) -> float:
    """The volume of these cells, or the area of these faces."""
    shape, degree = shape_of(kind), side_degree(kind)
    count = 2 * degree + 4 if shape in ("triangle", "quad") else (3 * degree + 1) // 2
    at, weights = quadrature(shape, count)
    derivatives = slopes(kind, at)
    runs = batches(len(nodes), len(at))
    return float(sum(abs(jacobians(derivatives, points[nodes[run]]) @ weights).sum() for run in runs))
