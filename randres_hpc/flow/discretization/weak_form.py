"""The stabilized Galerkin form on a batch of elements, and its exact derivatives.

For every test function φ:   ∫ φ balance + ∇φ·flux + (φ, ∇φ)·stabilization(balance − ∇·flux) = 0.
That is linear in the pointwise terms, so one routine integrates both them and their complex-step derivatives.
Along a direction that the mesh does not resolve, perturbations and test functions are waves, and ∂ becomes ik.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from itertools import combinations_with_replacement

import numpy as np

from randres_hpc.flow.elements.quadrature import RESOLVED, InnerQuadrature
from randres_hpc.flow.equations.contract import Equations, Pointwise, Site, derivative, directional
from randres_hpc.wavenumbers import Wavenumbers

Monomial = tuple[int, ...]  # the directions whose ik it multiplies: () is 1, and (0, 2) is ik_x ik_z


def wave_directions(dimension: int) -> list[int]:
    """Those of (x, y, z) in which a perturbation has a wavenumber, on a mesh of this dimension."""
    return [direction for direction in range(3) if direction not in RESOLVED[dimension]]


def monomials(dimension: int) -> list[Monomial]:
    """Those of the linearized equations, which are quadratic in the wavenumbers."""
    return [term for degree in range(3) for term in combinations_with_replacement(wave_directions(dimension), degree)]


def wave_vector(wavenumbers: Wavenumbers) -> np.ndarray:
    """ik along (x, y, z)."""
    return 1j * np.array([wavenumbers.kx, 0, wavenumbers.kz])


def monomial_values(terms: Iterable[Monomial], wavenumbers: Wavenumbers) -> np.ndarray:
    ik = wave_vector(wavenumbers).tolist()
    return np.array([math.prod(ik[direction] for direction in term) for term in terms], complex)


class WeakForm:
    """The equations at one state, `nodal` [element, node, variable], for all of the variables or for some.

    Matrices are [element, node, equation, variable, node]. `force` is a uniform one per volume, in (x, y, z), and
    `force_field` [element, node, (x, y, z)] adds to it.
    """

    def __init__(
        self,
        equations: Equations,
        points: InnerQuadrature,
        nodal: np.ndarray,
        variables: Sequence[int] | None = None,
        eddy_viscosity: Pointwise = 0.0,
        wall_distance: Pointwise = 1.0,
        force: np.ndarray | None = None,
        force_field: np.ndarray | None = None,
    ) -> None:
        self._force = None if force is None or not force.any() else force[:, None, None] * force_shape(points)
        if force_field is not None and force_field.any():
            self._force = points.sample(force_field)[0] + (0 if self._force is None else self._force)
        self.equations, self.points = equations, points
        self.site = Site(points.curvature, eddy_viscosity, wall_distance)
        self.variables = list(variables or range(equations.unknowns.count))
        self.state, self.gradient = points.sample(nodal)
        self.rate = np.zeros_like(self.state)
        self.metric = points.metric()
        self._tested = 1 + points.axes  # the number of terms that φ and its gradient multiply

    def residual(self) -> np.ndarray:
        """[element, node, equation]"""
        return self._integrated(self._values[:, :, :, self.variables])[..., 0]

    def by_force(self, directions: np.ndarray) -> np.ndarray:
        """[element, node, equation, direction]: the derivative of `residual` by `force` along each of `directions`."""
        terms = np.zeros((*self.state.shape[1:], self._tested, len(self.state), len(directions)))
        shape = np.einsum("ieg,di->egid", force_shape(self.points), directions)
        terms[:, :, 0, self.equations.unknowns.velocity] = -shape
        return self._integrated(terms[:, :, :, self.variables])

    def jacobian(self, courant: float = np.inf, stores_mass: bool = True) -> np.ndarray:
        """The derivative of `residual`, plus the inertia of a step in which unit speed crosses `courant` cells.

        Unless it `stores_mass`, the mass balance gets no inertia.
        """
        varied = self._by_nodes()[:, :, : self._tested]
        if np.isfinite(courant):
            resolved = RESOLVED[self.points.shape.dimension]
            determinant = np.linalg.det(np.moveaxis(self.metric[np.ix_(resolved, resolved)], (0, 1), (2, 3)))
            inertia = self._in_time()[:, :, 0]
            inertia[:, :, self.variables.index(self.equations.unknowns.pressure)] *= stores_mass
            varied[:, :, 0] += (determinant ** (0.5 / len(resolved)) / (2 * courant))[:, :, None, None] * inertia
        return self._matrix(varied, steady=True)

    def linearized(self, damping: np.ndarray, steady: bool) -> list[np.ndarray]:
        """M, then the A of each of `monomials`, in M ∂q/∂t + Σ monomial A q = 0 for q damped at the rate `damping`.

        A state that is not `steady`, such as a turbulent mean, is taken to be sustained by a fixed body force.
        """
        basis, in_time = self.points.basis[:, :, :1], self._in_time()
        per_length = {direction: scale[:, :, None, None] for direction, scale in self._per_length.items()}
        varied: dict[Monomial, np.ndarray] = {(): self._by_nodes()}
        for direction, scale in per_length.items():
            slopes = [[derivative(self._by_gradient, self.gradient, (direction, k))] for k in self.variables]
            varied[direction,] = self._varied(slopes, basis * scale)
        terms = {
            monomial: varied[monomial][:, :, : self._tested] if monomial in varied else np.zeros(in_time.shape)
            for monomial in monomials(self.points.shape.dimension)
        }
        for monomial, part in varied.items():  # the divergence of a flux along a wave is ik times that flux
            for direction, scale in per_length.items():
                terms[tuple(sorted((*monomial, direction)))][:, :, 0] -= scale * part[:, :, 1 + direction]
        terms[()][:, :, 0] += damping[:, :, None, None] * in_time[:, :, 0]
        return [self._matrix(in_time), *(self._matrix(part, steady and not term) for term, part in terms.items())]

    def move_to(self, nodal: np.ndarray, eddy_viscosity: Pointwise) -> None:
        """Change to another state on the same elements."""
        self.state, self.gradient = self.points.sample(nodal)
        self.site = self.site._replace(eddy_viscosity=eddy_viscosity)
        for cached in ("_values", "_stabilizer"):
            vars(self).pop(cached, None)

    def applied(
        self, nodal: np.ndarray, nodal_rate: np.ndarray, wavenumbers: Wavenumbers, damping: np.ndarray, steady: bool
    ) -> np.ndarray:
        """[element, node, equation]: M rate + Σ monomial A q of `linearized`, with no matrix formed."""
        change, slope = self.points.sample(nodal)
        waves = {
            direction: wave_vector(wavenumbers)[direction] * scale for direction, scale in self._per_length.items()
        }
        for direction, factor in waves.items():
            slope[direction] = factor * change
        rate = self.points.sample(nodal_rate)[0] + damping * change
        terms = directional(self._terms, (self.state, self.gradient, self.rate), (change, slope, rate))
        for direction, factor in waves.items():
            terms[0] -= factor * terms[1 + direction]
        total = terms[: self._tested] + self._stabilization(self.state, self._strong_form(terms))
        if steady:
            left = self._strong_form(self._by_state(self.state))
            total += directional(lambda state: self._stabilization(state, left), (self.state,), (change,))
        return _real_times(self._test, total.transpose(2, 3, 0, 1).reshape(len(nodal), -1, len(change)))

    def _strong_form(self, terms: np.ndarray) -> np.ndarray:
        """balance − ∇·flux, with the components first in both."""
        by_point = terms[: self._tested].transpose(2, 3, 0, 1).reshape(terms.shape[2], -1, terms.shape[1])
        return np.ascontiguousarray(_real_times(self._strong, by_point).transpose(2, 0, 1))

    def _terms(self, state: np.ndarray, gradient: np.ndarray, rate: np.ndarray) -> np.ndarray:
        terms = self.equations.terms(state, gradient, rate, self.site)
        if self._force is not None:
            terms[0, self.equations.unknowns.velocity] -= self._force
        return terms

    def _by_state(self, state: np.ndarray) -> np.ndarray:
        return self._terms(state, self.gradient, self.rate)

    def _by_gradient(self, gradient: np.ndarray) -> np.ndarray:
        return self._terms(self.state, gradient, self.rate)

    def _by_rate(self, rate: np.ndarray) -> np.ndarray:
        return self._terms(self.state, self.gradient, rate)

    def _stabilization(self, state: np.ndarray, residual: np.ndarray) -> np.ndarray:
        return self.equations.stabilization(state, residual, self.metric, self.site)

    @cached_property
    def _per_length(self) -> dict[int, np.ndarray]:
        """For each direction of a wave, its ∂ over ik: 1, but around an axis ∂z = (1/r) ∂θ."""
        radius, ones = self.points.radius, np.ones(self.points.size.shape)
        return {
            direction: 1 / radius if direction == 2 and radius is not None else ones
            for direction in wave_directions(self.points.shape.dimension)
        }

    @cached_property
    def _values(self) -> np.ndarray:
        return self._by_state(self.state)[: self._tested].transpose(2, 3, 0, 1)[..., None]

    def _in_time(self) -> np.ndarray:
        slopes = [[derivative(self._by_rate, self.rate, k)] for k in self.variables]
        return self._varied(slopes, self.points.basis[:, :, :1])[:, :, : self._tested]

    def _by_nodes(self) -> np.ndarray:
        slopes = [
            [derivative(self._by_state, self.state, k)]
            + [derivative(self._by_gradient, self.gradient, (j, k)) for j in range(self.points.axes)]
            for k in self.variables
        ]
        return self._varied(slopes, self.points.basis)

    def _varied(self, slopes: list[list[np.ndarray]], basis: np.ndarray) -> np.ndarray:
        """The chain rule from pointwise slopes to nodal values: [element, point, term, equation, unknown]."""
        stacked = np.array(slopes)[:, :, :, self.variables].transpose(4, 5, 2, 3, 0, 1)
        varied = stacked.reshape(*basis.shape[:2], -1, basis.shape[2]) @ basis
        return varied.reshape(*stacked.shape[:4], -1)

    def _matrix(self, varied: np.ndarray, steady: bool = False) -> np.ndarray:
        extra = None
        if steady:  # the time scales depend on the state too, and multiply the residual that is left at a point
            left = self._strong_form(self._values[..., 0].transpose(2, 3, 0, 1))
            by_state = partial(self._stabilization, residual=left)
            slopes = [[derivative(by_state, self.state, k)] for k in self.variables]
            extra = self._varied(slopes, self.points.basis[:, :, :1])
        matrix = self._integrated(varied, extra)
        return matrix.reshape(*matrix.shape[:3], len(self.variables), -1)

    def _integrated(self, terms: np.ndarray, extra: np.ndarray | None = None) -> np.ndarray:
        total = (self._stabilizer @ self._pointwise(terms)).reshape(terms.shape)
        total += terms
        if extra is not None:
            total += extra
        tested = self._test @ total.reshape(len(terms), self._test.shape[2], -1)
        return tested.reshape(len(terms), -1, *terms.shape[3:])

    def _pointwise(self, terms: np.ndarray) -> np.ndarray:
        """balance − ∇·flux: [element, point, equation, unknown]"""
        residual = self._strong @ terms.reshape(len(terms), self._strong.shape[2], -1)
        return residual.reshape(*terms.shape[:2], *terms.shape[3:])

    @cached_property
    def _test(self) -> np.ndarray:
        """The test functions and their gradients times the quadrature weights: [element, node, (point, term)]."""
        weighted = self.points.basis * self.points.weight[:, :, None, None]
        return np.ascontiguousarray(weighted.reshape(len(weighted), -1, weighted.shape[-1]).swapaxes(1, 2))

    @cached_property
    def _strong(self) -> np.ndarray:
        """The operator from the terms at all points to balance − ∇·flux: [element, point, (point, term)]."""
        elements, points = self.points.size.shape
        operator = np.zeros((elements, points, points, self._tested))
        operator[..., 1:] = -self.points.differentiation().swapaxes(2, 3)
        operator[:, range(points), range(points), 0] = 1
        operator[:, range(points), range(points), 2] -= self.points.curvature
        return operator.reshape(elements, points, -1)

    @cached_property
    def _stabilizer(self) -> np.ndarray:
        """The matrix of the stabilizing terms on the residual: [element, point, (term, equation), equation]."""
        count = len(self.state)
        units = np.broadcast_to(np.eye(count)[:, :, None, None], (count, *self.state.shape))
        columns = np.array([self._stabilization(self.state, units[k])[:, self.variables] for k in self.variables])
        return columns.transpose(3, 4, 1, 2, 0).reshape(*self.state.shape[1:], -1, len(self.variables))


def force_shape(points: InnerQuadrature) -> np.ndarray:
    """[(x, y, z), element, point]: 1, but around an axis a pressure that falls with the angle acts as 1/r."""
    shape = np.ones((3, *points.size.shape))
    if points.radius is not None:
        shape[2] = points.curvature
    return shape


def _real_times(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Real matrices times complex values, without the complex copy of the matrices that NumPy would make."""
    return (matrices @ np.ascontiguousarray(values).view(float)).view(values.dtype)
