"""Lagrange reference elements of degree p (order p + 1), with Gauss–Lobatto nodes on their sides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import Delaunay

from randres_hpc.flow.planar import as_pairs, cross

_LEGENDRE_SUMS: dict[int, Callable[..., np.ndarray]] = {1: legendre.legval, 2: legendre.legval2d}  # by dimension
_TRIANGLE = np.array([[-1.0, 0.0], [1.0, 0.0], [0.0, np.sqrt(3)]])  # equilateral, so that no corner is special
_QUARTIC_NODE = 0.2073451756635909  # there the nodes of P₄ are a quadrature of degree 5, with positive weights


def lobatto_points(degree: int) -> np.ndarray:
    """The Gauss–Lobatto–Legendre points: the roots of (1 − s²) Pₚ′(s)."""
    inner = legendre.Legendre.basis(degree).deriv().roots().real
    return np.concatenate([[-1.0], (inner - inner[::-1]) / 2, [1.0]])


def inside_triangle(degree: int) -> np.ndarray:
    """The barycentric coordinates [node, corner] of the nodes inside a triangle, up to degree 4."""
    if degree == 4:
        return np.where(np.eye(3), 1 - 2 * _QUARTIC_NODE, _QUARTIC_NODE)
    return np.full((int(degree == 3), 3), 1 / 3)


def lagrange_series(span: np.ndarray, *nodes: np.ndarray) -> np.ndarray:
    """The Lagrange basis of a space on the nodes (ξ, η). Both are Legendre series: [degree in ξ, in η, function]."""
    return span @ np.linalg.inv(_LEGENDRE_SUMS[len(nodes)](*nodes, span).T)


def node_triangles(nodes: np.ndarray) -> np.ndarray:
    """The counterclockwise Delaunay triangles [triangle, 3] of a reference cell's nodes ξ + iη."""
    triangles = Delaunay(as_pairs(nodes)).simplices
    return triangles[cross(*(nodes[triangles[:, 1:]] - nodes[triangles[:, :1]]).T) > 1e-9]


@dataclass(frozen=True, eq=False)
class Shape(ABC):
    """A reference cell in ξ, (ξ, η) or (ξ, η, ζ) with edges of the length 2, and Lagrange functions on its nodes."""

    degree: int
    nodes: np.ndarray  # [node, (ξ, η)]
    sides: np.ndarray  # [side, node of it]
    points: np.ndarray  # of its quadrature, [point, (ξ, η)]
    weights: np.ndarray

    @property
    def dimension(self) -> int:
        return self.nodes.shape[1]

    @abstractmethod
    def basis(self, at: np.ndarray) -> np.ndarray:
        """[point, (value, ∂ξ, ∂η), node], for `at` [point, (ξ, η)]."""

    @cached_property
    @abstractmethod
    def side_basis(self) -> np.ndarray:
        """[side, Gauss point, (value, ∂ξ, ∂η), node]"""

    @cached_property
    @abstractmethod
    def side_weights(self) -> np.ndarray:
        """[side, Gauss point]"""

    @cached_property
    @abstractmethod
    def normals(self) -> np.ndarray:
        """[side, (ξ, η)]: outward, and of length 1."""

    @cached_property
    @abstractmethod
    def simplices(self) -> np.ndarray:
        """[simplex, corner]: straight intervals, triangles or tetrahedra between the nodes, which fill the cell."""

    @cached_property
    @abstractmethod
    def corner_nodes(self) -> np.ndarray:
        """The node at each corner."""

    @cached_property
    @abstractmethod
    def linear(self) -> "Shape":
        """The same cell with the degree 1."""

    @cached_property
    def inner_basis(self) -> np.ndarray:
        return self.basis(self.points)

    @cached_property
    def corner_weights(self) -> np.ndarray:
        """[node, corner]: the functions of degree 1 at the nodes."""
        weights = self.linear.basis(self.nodes)[:, 0, self.linear.corner_nodes]
        return np.where(abs(weights) > 1e-12, weights, 0)

    @cached_property
    def is_lumpable(self) -> bool:
        """Whether its nodes can serve as a quadrature, for which each ∫ φ must be positive."""
        return bool((self.weights @ self.inner_basis[:, 0] > 1e-9).all())

    @cached_property
    def differentiation(self) -> np.ndarray:
        """[point, (∂ξ, ∂η), point]: differentiates the polynomial that best fits values at the quadrature points."""
        root = np.sqrt(self.weights)
        fit = np.linalg.pinv(root[:, None] * self.inner_basis[:, 0]) * root
        return self.inner_basis[:, 1:] @ fit


@dataclass(frozen=True, eq=False)
class PlaneShape(Shape):
    """A polygon. The nodes of each side run counterclockwise."""

    span: np.ndarray  # [power of ξ, power of η, function]: Legendre coefficients of polynomials that span the space

    def basis(self, at: np.ndarray) -> np.ndarray:
        series = self._lagrange, *(legendre.legder(self._lagrange, axis=axis) for axis in range(self.dimension))
        return np.stack([_LEGENDRE_SUMS[self.dimension](*at.T, coefficients).T for coefficients in series], axis=1)

    @cached_property
    def side_basis(self) -> np.ndarray:
        along, _ = legendre.leggauss(self.degree + 1)
        middles = self.nodes[self.sides[:, [0, -1]]].mean(axis=1)
        return np.array([self.basis(at) for at in middles[:, None] + along[:, None] * self.tangents[:, None]])

    @cached_property
    def side_weights(self) -> np.ndarray:
        return np.tile(legendre.leggauss(self.side_basis.shape[1])[1], (len(self.sides), 1))

    @cached_property
    def tangents(self) -> np.ndarray:
        """[side, (ξ, η)], of length 1."""
        return (self.nodes[self.sides[:, -1]] - self.nodes[self.sides[:, 0]]) / 2

    @cached_property
    def normals(self) -> np.ndarray:
        return self.tangents[:, ::-1] * [1, -1]

    @cached_property
    def simplices(self) -> np.ndarray:
        return node_triangles(self.nodes @ [1, 1j])

    @cached_property
    def corner_nodes(self) -> np.ndarray:
        """Counterclockwise."""
        return self.sides[[0, 1, 2] if len(self.sides) == 3 else [2, 1, 3, 0], 0]

    @cached_property
    def linear(self) -> Shape:
        return triangle(1) if len(self.sides) == 3 else quadrilateral(1)

    @cached_property
    def _lagrange(self) -> np.ndarray:
        return lagrange_series(self.span, *self.nodes.T)


class Segment(PlaneShape):
    """The reference cell −1 ≤ ξ ≤ 1, whose two sides are points."""

    @cached_property
    def side_basis(self) -> np.ndarray:
        return self.basis(self.normals)[:, None]

    @cached_property
    def normals(self) -> np.ndarray:
        return self.nodes[self.sides[:, 0]]

    @cached_property
    def side_weights(self) -> np.ndarray:
        return np.ones((2, 1))

    @cached_property
    def simplices(self) -> np.ndarray:
        return np.arange(self.degree)[:, None] + np.arange(2)

    @cached_property
    def corner_nodes(self) -> np.ndarray:
        return self.sides[:, 0]

    @cached_property
    def linear(self) -> Shape:
        return segment(1)


@cache
def segment(degree: int) -> Shape:
    """The spectral element of a line (Patera 1984). Its sides are low ξ and high ξ."""
    points, weights = legendre.leggauss(degree + 1)
    nodes = lobatto_points(degree)[:, None]
    return Segment(degree, nodes, np.array([[0], [degree]]), points[:, None], weights, np.eye(degree + 1))


@cache
def quadrilateral(degree: int) -> Shape:
    """The tensor-product element Qₚ. Nodes run along η, then ξ; its sides are low ξ, high ξ, low η and high η."""
    local = np.arange((degree + 1) ** 2).reshape(degree + 1, -1)
    points, weights = legendre.leggauss(degree + 1)
    return PlaneShape(
        degree,
        np.array(list(product(lobatto_points(degree), repeat=2))),
        np.array([local[0, ::-1], local[-1], local[:, 0], local[::-1, -1]]),
        np.array(list(product(points, repeat=2))),
        np.kron(weights, weights),
        np.eye(local.size).reshape(*local.shape, -1),
    )


@cache
def triangle(degree: int, bubble: bool = True) -> Shape:
    """The element Pₚ. Nodes run counterclockwise from a corner, and the inner ones come last.

    P₂ gets a cubic bubble (Cohen, Joly, Roberts and Tordjman 2001), or its corners would have no lumped mass.
    Without its `bubble` it matches the face of a tetrahedron.
    """
    from skfem.quadrature import get_quadrature_tri

    along = (lobatto_points(degree)[:-1, None] + 1) / 2
    boundary = [(1 - along) * _TRIANGLE[side] + along * _TRIANGLE[(side + 1) % 3] for side in range(3)]
    has_bubble = bubble and degree == 2
    nodes = np.vstack([*boundary, inside_triangle(degree + has_bubble) @ _TRIANGLE])
    powers = [(i, j) for i, j in product(range(degree + 1), repeat=2) if i + j <= degree]
    span = np.zeros((max(4, degree + 1),) * 2 + (len(nodes),))
    span[(*np.transpose(powers), range(len(powers)))] = 1
    if has_bubble:  # the cubic part of η ((√3 − η)² − 3ξ²), which is η³ − 3ξ²η
        span[0, 3, -1], span[2, 1, -1] = 2 / 5, -2
    points, weights = get_quadrature_tri(6 if has_bubble else 2 * degree)
    return PlaneShape(
        degree,
        nodes,
        (degree * np.arange(3)[:, None] + np.arange(degree + 1)) % (3 * degree),
        _TRIANGLE[0] + points.T @ (_TRIANGLE[1:] - _TRIANGLE[0]),
        weights * 2 * np.sqrt(3),
        span,
    )
