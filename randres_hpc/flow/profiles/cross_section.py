"""Poisson's equation on the cross-section of a duct, by cubic elements that subdivide its faces.

So a profile is about as accurate on a coarse grid as on a fine one, and is known between the grid's nodes.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre
from scipy.sparse.linalg import spsolve

from randres_hpc.flow.elements.quadrature import InnerQuadrature
from randres_hpc.flow.elements.shapes import Shape, quadrilateral, triangle
from randres_hpc.flow.mesh.patches import Patches, Projection, power_series
from randres_hpc.flow.planar import cross, welded, within

_DEGREE, _LEAST_ELEMENTS = 3, 600
_SAME_PLACE = 0.02  # of an element's height
_ZOOMS = 8


@dataclass(frozen=True)
class SectionField:
    """A function on a section. Outside the section it has the value at the nearest place of the rim."""

    plane: np.ndarray  # [(x, y, z), 2]: axes across the stream
    projection: Projection
    values: Patches

    def at(self, places: np.ndarray) -> np.ndarray:
        distinct, index = np.unique(places @ self.plane @ [1, 1j], return_inverse=True)
        feet = self.projection(np.column_stack([distinct.real, distinct.imag, np.zeros(len(distinct))]))
        return np.asarray(self.values.at(feet.face, feet.s, feet.t)[0][index, 0])

    def with_unit_peak(self) -> "SectionField":
        """The peak is sought in each of the highest elements, on ever smaller lattices."""
        lattice = np.array(list(product(np.linspace(-1, 1, 9), repeat=2))).T[:, None]
        face, centre = np.arange(len(self.values.series)), np.zeros((2, 1, 1))
        for zoom in range(_ZOOMS):
            at = np.broadcast_to(np.clip(centre + lattice / 4**zoom, -1, 1), (2, len(face), lattice.shape[-1]))
            values = self.values.at(face[:, None], *at)[0][..., 0]
            highest = np.argsort(values.max(axis=1))[-16:]
            face, centre = face[highest], at[:, highest, values[highest].argmax(axis=1), None]
        return replace(self, values=self.values._replace(series=self.values.series / values.max()))


class CrossSection:
    """Some faces as seen along a `direction`. Places that lie one of the `shifts` apart are the same.

    `rim` is [edge, node of it, (x, y, z)], of the edges that have an element on one side only.
    """

    def __init__(self, patches: Patches, direction: np.ndarray, shifts: np.ndarray) -> None:
        self._plane = np.linalg.svd(direction[None])[2][1:].T
        faces, is_triangle = np.arange(len(patches.series)), patches.is_triangle
        parts = int(np.ceil(np.sqrt(_LEAST_ELEMENTS / len(faces))))
        self._blocks = [
            (shape, patches.at(own[:, None, None], *_parameters(shape, parts))[0].reshape(-1, len(shape.nodes), 3))
            for shape, own in ((triangle(_DEGREE), faces[is_triangle]), (quadrilateral(_DEGREE), faces[~is_triangle]))
            if len(own)
        ]
        self._nodes = self._numbered(shifts)
        pairs = list(zip(self._blocks, self._nodes, strict=True))
        edges = np.concatenate([nodes[:, shape.sides].reshape(-1, _DEGREE + 1) for (shape, _), nodes in pairs])
        is_rim = np.bincount(edges[:, 1:-1].ravel())[edges[:, 1]] == 1
        self._rim_nodes = edges[is_rim]
        self.rim = np.concatenate([at[:, shape.sides].reshape(-1, _DEGREE + 1, 3) for shape, at in self._blocks])[
            is_rim
        ]

    def solved(self, source: float, is_zero: np.ndarray, is_one: np.ndarray) -> SectionField:
        """The u of −∇²u = source that is 0 and 1 on those edges of the rim, and has no slope across the others."""
        size = 1 + max(nodes.max() for nodes in self._nodes)
        stiffness, load = sp.csr_matrix((size, size)), np.zeros(size)
        for (shape, places), nodes in zip(self._blocks, self._nodes, strict=True):
            points = InnerQuadrature.of(shape, places @ self._plane, False)
            slopes = (points.basis[:, :, 1:] * np.sqrt(points.weight)[..., None, None]).reshape(
                len(nodes), -1, nodes.shape[1]
            )
            rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
            entries = (slopes.swapaxes(1, 2) @ slopes).ravel(), (rows.ravel(), columns.ravel())
            stiffness += sp.csr_matrix(entries, stiffness.shape)
            np.add.at(load, nodes, source * np.einsum("eg,ega->ea", points.weight, points.basis[:, :, 0]))
        u = np.zeros(size)
        u[self._rim_nodes[is_one]] = 1
        u[self._rim_nodes[is_zero]] = 0
        free = np.setdiff1d(np.arange(size), self._rim_nodes[is_zero | is_one])
        u[free] = spsolve(stiffness[free][:, free].tocsc(), (load - stiffness @ u)[free], "MMD_AT_PLUS_A")
        series = np.concatenate(
            [
                _series(shape, np.dstack([places @ self._plane, 0 * u[nodes], u[nodes]]))
                for (shape, places), nodes in zip(self._blocks, self._nodes, strict=True)
            ]
        )
        flat, values = (Patches(part, np.ones(len(part))) for part in np.split(series, [3], axis=-1))
        return SectionField(self._plane, Projection(flat, np.zeros((1, 3))), values)

    def _numbered(self, shifts: np.ndarray) -> list[np.ndarray]:
        """For each block, [element, node]."""
        flat = [places @ self._plane @ [1, 1j] for _, places in self._blocks]
        heights = []
        for own, (shape, _) in zip(flat, self._blocks, strict=True):
            sides = np.diff(own[:, shape.corner_nodes[:3]], axis=1)
            heights.append((abs(cross(*sides.T)) / abs(sides).max(axis=1)).repeat(own.shape[1]))
        points, radii = np.concatenate([own.ravel() for own in flat]), _SAME_PLACE * np.concatenate(heights)
        pairs = np.hstack([within(points + shift, radii, points) for shift in shifts @ self._plane @ [1, 1j]])
        numbers = np.unique(welded(len(points), *pairs), return_inverse=True)[1]
        return [part.reshape(own.shape) for part, own in zip(np.split(numbers, [flat[0].size]), flat, strict=False)]


def _parameters(shape: Shape, parts: int) -> np.ndarray:
    """[(s, t), element, node] in a face of this shape that is cut into `parts` each way."""
    weights, origins = shape.corner_weights, np.array(list(product(range(parts), repeat=2)))
    if len(shape.sides) == 4:
        at = (origins[:, None] + weights[:, [1, 2]] + weights[:, [2, 3]]) / parts
        return np.moveaxis(2 * at - 1, -1, 0)
    upright, inverted = (origins[origins.sum(axis=1) < parts - less, None] for less in (0, 1))
    along, up = np.moveaxis(np.concatenate([upright + weights[:, 1:], inverted + 1 - weights[:, 1:]]) / parts, -1, 0)
    return 2 * np.array([along / np.maximum(1 - up, 1e-12), up]) - 1


def _series(shape: Shape, nodal: np.ndarray) -> np.ndarray:
    """`Patches.series` of the values [element, node, component]."""
    s, t = (np.array(list(product(legendre.leggauss(_DEGREE + 1)[0], repeat=2))).T[..., None] + 1) / 2
    a, b, c, d = shape.nodes[shape.corner_nodes[[0, 1, 2, -1]]]
    values = shape.basis((1 - t) * (a + s * (b - a)) + t * (d + s * (c - d)))[:, 0] @ nodal
    return power_series(values.reshape(len(nodal), _DEGREE + 1, _DEGREE + 1, -1))
