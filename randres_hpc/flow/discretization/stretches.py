"""The stretch of boundary that each node of a face stands for, and the share of it that lies in a region.

Along an edge the stretches are as long as the Gauss–Lobatto weights, and on a quadrilateral they are the products of
those. On a triangle they are the cells of a power diagram with the sizes ∫ φ (Aurenhammer, Hoffmann and Aronov 1998).
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial import legendre

from randres_hpc.flow.elements.shapes import Shape, lobatto_points
from randres_hpc.flow.elements.volumes import VolumeShape
from randres_hpc.flow.mesh.connectivity import Faces, Mesh

_SAMPLES_ON_EDGES, _SAMPLES_ON_FACES = 32, 8  # across a node's stretch
_BALANCING_STEPS = 200


def shares_in(region: Callable[[np.ndarray], np.ndarray], mesh: Mesh, faces: Faces) -> tuple[np.ndarray, np.ndarray]:
    """[face, node of its element]: the share of each stretch where the weight `region` is not zero, and that weight.

    A smooth weight is taken at the node, which keeps the order of the quadrature, and a cut one as its mean inside.
    """
    points, groups = mesh.element_points(faces.element), list(_alike(mesh, faces))
    places = [basis @ points[chosen][:, nodes] for chosen, (nodes, basis, _) in groups]
    values = region(np.concatenate([own.reshape(-1, mesh.axes) for own in places]))
    by_group = np.split(values, np.cumsum([own[..., 0].size for own in places])[:-1])
    share, weight = np.zeros((2, *points.shape[:2]))
    for (chosen, (nodes, _, members)), sampled in zip(groups, by_group, strict=True):
        samples, own = sampled.reshape(len(chosen), -1), np.ix_(chosen, nodes)
        inside, outside, at_node = (samples != 0) @ members, (samples == 0) @ members, samples[:, : len(nodes)]
        share[own], mean = inside / (inside + outside), samples @ members / np.where(inside > 0, inside, 1)
        weight[own] = np.where((outside == 0) & (at_node != 0), at_node, mean)
    return share, weight


def _alike(mesh: Mesh, faces: Faces) -> Iterator[tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """The faces that are the same side of the same shape, with its `_samples`."""
    block = np.searchsorted(np.cumsum([len(points) for _, points in mesh.cells]), faces.element, side="right")
    for number, side in np.unique(np.column_stack([block, faces.side]), axis=0).tolist():
        yield np.flatnonzero((block == number) & (faces.side == side)), _samples(mesh.cells[number].shape, side)


@cache
def _samples(shape: Shape, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A side's nodes, their functions [sample, node], and how much each sample counts for each. Nodes come first."""
    nodes = np.unique(shape.sides[side])
    if isinstance(shape, VolumeShape):
        corners = shape.nodes[shape.corners[list(shape.side_corners[side])]]
    else:
        corners = shape.nodes[shape.sides[side, [0, -1]]]
    if len(corners) == 3:
        at = centres = _in_triangle(_SAMPLES_ON_FACES * (shape.degree + 1))
    elif len(corners) == 4:
        at, centres = (np.array(list(product(own, repeat=2))) for own in _along(shape.degree, _SAMPLES_ON_FACES))
    else:
        at, centres = (own[:, None] for own in _along(shape.degree, _SAMPLES_ON_EDGES))
    edges = corners[[1, -1][: at.shape[1]]] - corners[0]
    squares = (((corners[0] + centres @ edges)[:, None] - shape.nodes[nodes]) ** 2).sum(axis=-1)
    basis = shape.basis(corners[0] + at @ edges)[:, 0, nodes] if len(nodes) > 1 else np.ones((len(at), 1))
    members = _power_cells(squares, basis.mean(axis=0)) if len(corners) == 3 else _nearest(squares)
    return nodes, np.vstack([np.eye(len(nodes)), basis]), np.pad(members, [(len(nodes), 0), (0, 0)])


def _nearest(squares: np.ndarray) -> np.ndarray:
    """[sample, node], from the squares of their distances. Nodes that tie share the sample."""
    is_nearest = squares < squares.min(axis=1, keepdims=True) + 1e-9
    return is_nearest / is_nearest.sum(axis=1, keepdims=True)


def _power_cells(squares: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The same, with these fractions of the samples. A node of no size counts those nearest to it all the same."""
    is_empty = sizes < 1e-3
    powers = np.where(is_empty, -np.inf, 0)
    for step in range(_BALANCING_STEPS):
        powers += (sizes - _nearest(squares - powers).mean(axis=0)) * (1 - step / _BALANCING_STEPS)
    return np.where(is_empty, _nearest(squares), _nearest(squares - powers))


def _along(degree: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Places from 0 to 1, `count` in each node's stretch, and that node for each."""
    nodes = lobatto_points(degree)
    lengths = np.linalg.inv(legendre.legvander(nodes, degree))[0]  # the Gauss–Lobatto weights
    places = np.cumsum(lengths)[:, None] - lengths[:, None] * (np.arange(count) + 0.5) / count
    return places.ravel(), np.repeat(nodes + 1, count) / 2


def _in_triangle(count: int) -> np.ndarray:
    """The centres of the count² equal triangles that fill the unit triangle."""
    cells = np.array(list(product(range(count), repeat=2)))
    centres = np.vstack([cells + 1 / 3, cells + 2 / 3]) / count
    return centres[centres.sum(axis=1) < 1]
