"""Gauss quadrature in isoparametric elements, x(ξ) = Σ xₙ φₙ(ξ), and on their sides."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from randres_hpc.flow.elements.shapes import Shape

# The directions among (x, y, z) that a mesh of each dimension resolves. In the others a perturbation has a wavenumber.
RESOLVED = {1: (1,), 2: (0, 1), 3: (0, 1, 2)}


def resolution(degree: int) -> float:
    """Cells across an element as the stabilization counts them, which keep it within its inverse estimate."""
    return {1: 1, 2: 2.5}.get(degree, 4 * degree**2 / 9)


@dataclass(frozen=True)
class Quadrature:
    """Shape functions and metric terms at quadrature points. The first two axes, `..`, are [element, point].

    A line runs along y, and has ξ alone. Its derivatives by x are zero. A volume adds z and ζ to every axis
    of (x, y) or (ξ, η).
    """

    basis: np.ndarray  # [.., (value, ∂x, ∂y), node]
    inverse: np.ndarray  # [.., (x, y), (ξ, η)]: ∂ξ/∂x
    size: np.ndarray  # signed volume, area or length; 1 at the end of a line
    radius: np.ndarray | None  # None in a planar flow

    @property
    def axes(self) -> int:
        """The number of coordinates of a point."""
        return self.basis.shape[2] - 1

    @property
    def weight(self) -> np.ndarray:
        """Per unit span, or per radian."""
        return abs(self.size) * (1.0 if self.radius is None else self.radius)

    @property
    def curvature(self) -> np.ndarray | float:
        return 0.0 if self.radius is None else 1 / self.radius

    def sample(self, nodal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values [variable, ..] and gradients [(x, y, z), variable, ..] of `nodal`, [element, node, variable]."""
        sampled = np.zeros((4, nodal.shape[-1], *self.size.shape), nodal.dtype)
        elements, points, parts, nodes = self.basis.shape
        products = self.basis.reshape(elements, points * parts, nodes) @ nodal
        sampled[:parts] = products.reshape(elements, points, parts, nodal.shape[-1]).transpose(2, 3, 0, 1)
        return sampled[0], sampled[1:]


@dataclass(frozen=True)
class InnerQuadrature(Quadrature):
    """Inside elements of one shape."""

    shape: Shape

    @classmethod
    def of(cls, shape: Shape, positions: np.ndarray, axisymmetric: bool) -> Self:
        """`positions` is [element, node, (x, y)]."""
        basis, inverse, determinant = _mapped(shape.inner_basis, positions)
        return cls(basis, inverse, determinant * shape.weights, _radius(basis, positions, axisymmetric), shape)

    def node_weights(self) -> np.ndarray:
        """The lumped mass [element, node]: ∫ φ, but at least ∫ φ², since on an axis ∫ φ vanishes above degree 1.

        A line keeps ∫ φ wherever it is not zero: that is the Gauss–Lobatto rule, which its high order needs.
        """
        plain, squared = (np.einsum("eg,egn->en", self.weight, self.basis[:, :, 0] ** power) for power in (1, 2))
        if self.shape.dimension == 1:
            return np.where(plain > 1e-6 * squared, plain, squared)
        weights = np.maximum(plain, squared)
        return weights * (self.weight.sum(axis=1) / weights.sum(axis=1))[:, None]

    def metric(self) -> np.ndarray:
        """(2/h)² as a tensor, [(x, y), (x, y), ..]."""
        return np.einsum("egik,egjk->ijeg", self.inverse, self.inverse, order="C") * resolution(self.shape.degree) ** 2

    def differentiation(self) -> np.ndarray:
        """[.., (∂x, ∂y), point]: differentiates values at the element's points."""
        return self.inverse @ self.shape.differentiation


@dataclass(frozen=True)
class SideQuadrature(Quadrature):
    """On one side of each of some elements."""

    normal: np.ndarray  # [.., (x, y)], outward
    reference_normal: np.ndarray  # [element, (ξ, η)]

    @classmethod
    def of(
        cls, reference: np.ndarray, weights: np.ndarray, normals: np.ndarray, positions: np.ndarray, axisymmetric: bool
    ) -> Self:
        """From each side's `side_basis`, `side_weights` and `normals` of its `Shape`."""
        basis, inverse, determinant = _mapped(reference, positions)
        outward = np.einsum("egdr,er->egd", inverse, normals)
        stretch = np.linalg.norm(outward, axis=-1)
        size = abs(determinant) * stretch * weights
        return cls(basis, inverse, size, _radius(basis, positions, axisymmetric), outward / stretch[..., None], normals)

    def face_means(self) -> np.ndarray:
        """Weights [face, point, node] that average over a face, as seen from each node; zero for nodes off it."""
        values = self.basis[:, :, 0] ** (self.axes - 1)  # ∫ φ vanishes at the corners of a quadratic triangle
        weighted = np.where(abs(values) > 1e-12, values, 0) * (self.size / self.size.sum(axis=1)[:, None])[..., None]
        return weighted / np.maximum(weighted.sum(axis=1, keepdims=True), 1e-300)


def gradients_at_nodes(shape: Shape, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each node of the elements: ∂ξ/∂x [.., (x, y), (ξ, η)], and the basis' gradients [.., (x, y), node]."""
    basis, inverse, _ = _mapped(shape.basis(shape.nodes), positions)
    return inverse, basis[:, :, 1:]


def _radius(basis: np.ndarray, positions: np.ndarray, axisymmetric: bool) -> np.ndarray | None:
    return (basis[:, :, 0] @ positions)[..., 1] if axisymmetric else None


def _mapped(reference: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The basis, ∂ξ/∂x and the determinant. `reference` is [point, (value, ∂ξ, ∂η), node], or one for each element."""
    local = positions - positions[:, :1]  # thin cells far from the origin would lose digits
    points, parts, nodes = reference.shape[-3:]
    by_rows = reference[..., 1:, :].reshape(*reference.shape[:-3], points * (parts - 1), nodes)
    jacobian = (by_rows @ local).reshape(len(local), points, parts - 1, local.shape[-1])
    cofactors, determinant = cofactors_of(np.ascontiguousarray(jacobian.transpose(2, 3, 0, 1)))
    basis = np.empty((*determinant.shape, 1 + local.shape[-1], nodes))
    basis[:, :, 0] = reference[..., 0, :]
    with np.errstate(divide="ignore", invalid="ignore"):  # the mesh refuses such cells, with a better message
        inverse = np.ascontiguousarray((cofactors / determinant).transpose(2, 3, 0, 1))
        if reference.ndim == 3:  # one product for each point, and not for each element too
            np.matmul(inverse.transpose(1, 2, 0, 3), reference[:, None, 1:], out=basis[:, :, 1:].transpose(1, 2, 0, 3))
        else:
            np.matmul(inverse, reference[:, :, 1:], out=basis[:, :, 1:])
    return basis, inverse, determinant


def cofactors_of(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cofactors [(x, y), (ξ, η), ..] and the determinant of ∂x/∂ξ, which is [(ξ, η), (x, y), ..]."""
    if len(jacobian) == 1:
        y_xi = jacobian[0, 1]
        return np.array([[np.zeros_like(y_xi)], [np.ones_like(y_xi)]]), y_xi
    if len(jacobian) == 3:
        cofactors = np.empty_like(jacobian)
        for x, xi in np.ndindex(3, 3):
            first, second = jacobian[xi - 2], jacobian[xi - 1]
            cofactors[x, xi] = first[x - 2] * second[x - 1] - first[x - 1] * second[x - 2]
        return cofactors, (cofactors[:, 0] * jacobian[0]).sum(axis=0)
    (x_xi, y_xi), (x_eta, y_eta) = jacobian
    return np.array([[y_eta, -y_xi], [-x_eta, x_xi]]), x_xi * y_eta - x_eta * y_xi
