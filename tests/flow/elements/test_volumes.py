"""The reference elements of three dimensions, against exact integrals and polynomials."""

from itertools import product

import numpy as np
import pytest

from randres_hpc.flow.elements.shapes import triangle
from randres_hpc.flow.elements.volumes import extruded, volume_shape

VOLUMES = {"tetra": 8**0.5 / 3, "hexahedron": 8, "wedge": 2 * 3**0.5, "pyramid": 4 * 2**0.5 / 3}
SHAPES = [volume_shape(kind, degree) for kind in VOLUMES for degree in (1, 2, 3, 4)] + [extruded(triangle(2))]
each_shape = pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: f"{shape.kind}{len(shape.nodes)}")


@each_shape
def test_it_interpolates_and_differentiates_its_polynomials(shape):
    for powers in (np.array(own) for own in product(range(4), repeat=3) if sum(own) <= shape.degree):
        sampled = shape.inner_basis @ (shape.nodes**powers).prod(axis=1)
        slopes = [powers[k] * (shape.points ** np.maximum(powers - np.eye(3)[k], 0)).prod(axis=1) for k in range(3)]
        np.testing.assert_allclose(sampled.T, [(shape.points**powers).prod(axis=1), *slopes], atol=1e-11)
        np.testing.assert_allclose(shape.differentiation @ sampled[:, 0], sampled[:, 1:], atol=1e-10)


@each_shape
def test_its_quadratures_satisfy_the_divergence_theorem(shape):
    value, slopes = shape.inner_basis[:, 0], shape.inner_basis[:, 1:]
    inside = np.einsum("g,ga,gdb->dab", shape.weights, value, slopes)
    on_sides = shape.side_basis[:, :, 0]
    through = np.einsum("sg,sd,sga,sgb->dab", shape.side_weights, shape.normals, on_sides, on_sides)
    # The rule of a side is exact to twice the degree, which the square of a bubble exceeds.
    second = shape.corner_weights if len(shape.nodes) == 21 else np.eye(len(shape.nodes))
    np.testing.assert_allclose((inside + inside.swapaxes(1, 2)) @ second, through @ second, atol=1e-11)
    assert shape.weights.sum() == pytest.approx(VOLUMES[shape.kind])


@each_shape
def test_its_corners_and_simplices_span_it(shape):
    np.testing.assert_allclose(shape.corner_weights @ shape.nodes[shape.corner_nodes], shape.nodes, atol=1e-13)
    corners = shape.nodes[shape.simplices]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() / 6 == pytest.approx(VOLUMES[shape.kind])
