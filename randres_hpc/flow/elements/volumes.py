"""Lagrange reference elements in three dimensions: tetrahedra, hexahedra, prisms and pyramids.

Every edge has the length 2 and Gauss–Lobatto nodes, so no corner is special, and all shapes of one degree conform.
Corners are numbered as Gmsh numbers them, and a prism has meshio's name, "wedge".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import combinations, product

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import Delaunay
from scipy.special import roots_jacobi

from randres_hpc.flow.elements.shapes import Shape, inside_triangle, lobatto_points, quadrilateral, segment, triangle

_HEIGHT = np.sqrt(2)  # of the pyramid
_TETRAHEDRON = np.array([[-1, 0, 0], [1, 0, 0], [0, 3**0.5, 0], [0, 3**-0.5, (8 / 3) ** 0.5]])
_PYRAMID = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0], [0, 0, _HEIGHT]])
_TETRAHEDRON_SIDES = ((0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3))
_PYRAMID_SIDES = ((0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 3, 2, 1))
_COMPLEX_STEP = 1e-40

Space = Callable[[np.ndarray], np.ndarray]  # from points [point, (ξ, η, ζ)] to the values [point, function]


@dataclass(frozen=True, eq=False)
class VolumeShape(Shape):
    """A side lists its corners first. One with fewer nodes than the others repeats its last."""

    kind: str
    space: Space  # functions that span the element's space
    corners: np.ndarray  # their nodes
    side_corners: tuple[tuple[int, ...], ...]  # counterclockwise, as seen from outside

    def basis(self, at: np.ndarray) -> np.ndarray:
        slopes = [self.space(at + 1j * _COMPLEX_STEP * step).imag / _COMPLEX_STEP for step in np.eye(3)]
        return np.stack([self.space(at), *slopes], axis=1) @ self._to_lagrange

    @cached_property
    def side_basis(self) -> np.ndarray:
        """At the Gauss points of the square (s, t), with t running fastest. A triangle is that square, collapsed."""
        basis = np.array([self.basis(at) for at in self._on_sides[0]])
        basis[:, :, 0] *= (self.sides[:, None, None] == np.arange(len(self.nodes))[:, None]).any(axis=-1)
        return basis

    @cached_property
    def side_weights(self) -> np.ndarray:
        return self._on_sides[1]

    @cached_property
    def normals(self) -> np.ndarray:
        return np.array([_normal(self.nodes[self.corners[list(side)]]) for side in self.side_corners])

    @cached_property
    def simplices(self) -> np.ndarray:
        """[tetrahedron, 4]. Those of two elements need not meet face to face."""
        tetrahedra = Delaunay(self.nodes).simplices
        volumes = np.linalg.det(self.nodes[tetrahedra[:, 1:]] - self.nodes[tetrahedra[:, :1]])
        return np.where(volumes[:, None] > 0, tetrahedra, tetrahedra[:, [1, 0, 2, 3]])[abs(volumes) > 1e-9]

    @cached_property
    def corner_nodes(self) -> np.ndarray:
        return self.corners

    @cached_property
    def is_lumpable(self) -> bool:
        """The nodes of cubic prisms and pyramids are so poor a quadrature that gains would be of the second order."""
        return super().is_lumpable and (self.degree < 3 or self.kind == "hexahedron")

    @cached_property
    def linear(self) -> Shape:
        return volume_shape(self.kind, 1)

    @cached_property
    def _to_lagrange(self) -> np.ndarray:
        return np.linalg.inv(self.space(self.nodes))

    @cached_property
    def _on_sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The points [side, point, (ξ, η, ζ)] and the weights of the sides' quadrature."""
        along, weights = legendre.leggauss(self.degree + 1)
        s, t = (np.array(list(product(along, repeat=2))).T[..., None] + 1) / 2
        quads = self.nodes[self.corners[[[*side[:3], side[-1]] for side in self.side_corners]]]
        a, b, c, d = quads.swapaxes(0, 1)[:, :, None]
        by_s, by_t = (1 - t) * (b - a) + t * (c - d), (1 - s) * (d - a) + s * (c - b)
        areas = np.linalg.norm(np.cross(by_s, by_t), axis=-1) * np.kron(weights, weights) / 4
        return a + s * (b - a) + t * by_t, areas


@cache
def volume_shape(kind: str, degree: int) -> VolumeShape:
    """The "tetra", "hexahedron", "wedge" or "pyramid" of a degree up to 4."""
    if kind in ("hexahedron", "wedge"):
        return extruded(quadrilateral(degree) if kind == "hexahedron" else triangle(degree, bubble=False))
    return {"tetra": _tetrahedron, "pyramid": _pyramid}[kind](degree)


@cache
def extruded(plane: Shape) -> VolumeShape:
    """The tensor product of a plane shape and a segment in ζ, along which its nodes run first.

    Its sides are those of the plane shape, then low ζ and high ζ.
    """
    line, outline = segment(plane.degree), plane.corner_nodes.tolist()
    count = len(outline)

    def times_line(pairs: np.ndarray, heights: np.ndarray) -> np.ndarray:
        return np.hstack([pairs.repeat(len(heights), axis=0), np.tile(heights, (len(pairs), 1))])

    ends = [[outline.index(node) for node in side] for side in plane.sides[:, [0, -1]].tolist()]
    sides = [(start, end, end + count, start + count) for start, end in ends]
    return _shape(
        "wedge" if count == 3 else "hexahedron",
        plane.degree,
        partial(_products, plane, line),
        times_line(plane.nodes, line.nodes),
        (np.array(outline) * len(line.nodes) + np.array([[0], [plane.degree]])).ravel(),
        (*sides, (0, *range(count - 1, 0, -1)), tuple(range(count, 2 * count))),
        (times_line(plane.points, line.points), np.kron(plane.weights, line.weights)),
    )


def _tetrahedron(degree: int) -> VolumeShape:
    powers = np.array([own for own in product(range(degree + 1), repeat=3) if sum(own) <= degree])
    shares, weights = _tetrahedron_rule(degree)
    centre = [_TETRAHEDRON.mean(axis=0)] * (degree == 4)
    nodes = np.vstack([_surface_nodes(_TETRAHEDRON, _TETRAHEDRON_SIDES, degree), *centre])
    rule = shares @ _TETRAHEDRON, weights * 8**0.5 / 3
    return _shape("tetra", degree, partial(_monomials, powers), nodes, np.arange(4), _TETRAHEDRON_SIDES, rule)


def _tetrahedron_rule(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points, all inside, and weights that sum to 1. They integrate the product of two shape functions."""
    if degree == 2:  # of degree 5 (Walkington 2000). The library's 14 points reach the edges, and so a wall
        near_corners = [np.where(np.eye(4), 1 - 3 * far, far) for far in (0.0927352503108912, 0.3108859192633006)]
        on_edge = np.array([np.isin(range(4), edge) for edge in combinations(range(4), 2)])
        weights = np.repeat([0.0734930431163619, 0.1126879257180159, 0.0425460207770815], [4, 4, 6])
        return np.vstack([*near_corners, 0.25 + np.where(on_edge, 1, -1) * 0.2044962958743504]), weights
    if degree == 4:  # the conical product (Stroud 1971), since the library's rule has a negative weight
        rules = [roots_jacobi(degree + 1, power, 0) for power in (2, 1, 0)]
        a, b, c = (1 + np.array(list(product(*(points for points, _ in rules)))).T) / 2
        weights = np.prod(list(product(*(weights for _, weights in rules))), axis=1)
        shares = a, (1 - a) * b, (1 - a) * (1 - b) * c, (1 - a) * (1 - b) * (1 - c)
        return np.column_stack(shares), weights / weights.sum()
    from skfem.quadrature import get_quadrature_tet

    points, weights = get_quadrature_tet({1: 2, 3: 7}[degree])
    return np.column_stack([1 - points.sum(axis=0), *points]), 6 * weights


def _pyramid(degree: int) -> VolumeShape:
    """The rational space of Bergot, Cohen and Duruflé (2010), whose traces are polynomials."""
    powers = np.array([own for own in product(range(degree + 1), repeat=3) if max(own[:2]) + own[2] <= degree])

    base = [(*pair, 0) for pair in product(lobatto_points(degree)[1:-1], repeat=2)]
    square = [(*pair, _HEIGHT / 4) for pair in product((-1 / 4, 1 / 4), repeat=2)] * (degree == 4)
    on_axis = [(0, 0, _HEIGHT / (6 - degree))] * (degree > 2)
    inner = np.reshape([*base, *square, *on_axis], (-1, 3))
    nodes = np.vstack([_surface_nodes(_PYRAMID, _PYRAMID_SIDES, degree), inner])
    (across, weights), (up, up_weights) = legendre.leggauss(degree + 1), roots_jacobi(degree + 1, 2, 0)
    xi, eta, width = np.array(list(product(across, across, (1 - up) / 2))).T
    points = np.column_stack([xi * width, eta * width, _HEIGHT * (1 - width)])
    rule = points, np.kron(np.kron(weights, weights), up_weights) * _HEIGHT / 8
    return _shape("pyramid", degree, partial(_rational_monomials, powers), nodes, np.arange(5), _PYRAMID_SIDES, rule)


def _monomials(powers: np.ndarray, at: np.ndarray) -> np.ndarray:
    return (at[:, None] ** powers).prod(axis=-1)


def _rational_monomials(powers: np.ndarray, at: np.ndarray) -> np.ndarray:
    below_apex = _HEIGHT - at[:, 2:]
    return _monomials(powers, at) / np.where(below_apex.real > 1e-12, below_apex, 1) ** powers[:, :2].min(axis=1)


def _products(plane: Shape, line: Shape, at: np.ndarray) -> np.ndarray:
    return (plane.basis(at[:, :2])[:, 0, :, None] * line.basis(at[:, 2:])[:, None, 0]).reshape(len(at), -1)


def _surface_nodes(corners: np.ndarray, sides: tuple[tuple[int, ...], ...], degree: int) -> np.ndarray:
    """The corners, the nodes along the edges and those inside the triangles."""
    edges = sorted({tuple(sorted((side[k - 1], side[k]))) for side in sides for k in range(len(side))})
    along = (lobatto_points(degree)[1:-1, None] + 1) / 2
    inside = [inside_triangle(degree) @ corners[list(side)] for side in sides if len(side) == 3]
    return np.vstack([corners, *((1 - along) * corners[a] + along * corners[b] for a, b in edges), *inside])


def _normal(outline: np.ndarray) -> np.ndarray:
    normal = np.cross(outline[1] - outline[0], outline[2] - outline[0])
    return normal / np.linalg.norm(normal)


def _shape(
    kind: str,
    degree: int,
    space: Space,
    nodes: np.ndarray,
    corners: np.ndarray,
    side_corners: tuple[tuple[int, ...], ...],
    rule: tuple[np.ndarray, np.ndarray],
) -> VolumeShape:
    sides = []
    for outline in (corners[list(side)] for side in side_corners):
        on_side = np.flatnonzero(abs((nodes - nodes[outline[0]]) @ _normal(nodes[outline])) < 1e-9)
        sides.append(np.append(outline, np.setdiff1d(on_side, outline)))
    width = max(map(len, sides))
    padded = np.array([np.pad(side, (0, width - len(side)), "edge") for side in sides])
    return VolumeShape(degree, nodes, padded, *rule, kind, space, corners, side_corners)
