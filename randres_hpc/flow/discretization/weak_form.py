"""The stabilized Galerkin form on a batch of elements, and its exact derivatives.

For every test function φ:   ∫ φ balance + ∇φ·flux + (φ, ∇φ)·stabilization(balance − ∇·flux) = 0.
That is linear in the pointwise terms, so its derivatives are the same integrals of their complex-step derivatives.
Along a direction that the mesh does not resolve, perturbations and test functions are waves, and ∂ becomes ik.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import combinations_with_replacement

import numpy as np

from randres_hpc.flow.discretization.integrals import ElementIntegrals
from randres_hpc.flow.elements.quadrature import RESOLVED, InnerQuadrature
from randres_hpc.flow.equations.contract import Cell, Equations, Pointwise, Site, derivative
from randres_hpc.wavenumbers import Wavenumbers

Monomial = tuple[int, ...]  # the directions whose ik it multiplies: () is 1, and (0, 2) is ik_x ik_z
_Argument = tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, tuple[int, ...]]  # f, x, and the part of x to vary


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
        cell = cell_at(points) if equations.captures_shocks else None
        self.site = Site(points.curvature, eddy_viscosity, wall_distance, cell)
        self.variables = list(variables or range(equations.unknowns.count))
        self.state, self.gradient = points.sample(nodal)
        self.rate = np.zeros_like(self.state)
        self.metric = points.metric()
        self._tested = 1 + points.axes  # the number of terms that φ and its gradient multiply
        self._integrals = ElementIntegrals(points)

    def residual(self) -> np.ndarray:
        """[element, node, equation]"""
        return self._integrals.vector(self._stabilized(self._by_state(self.state)))[:, :, self.variables]

    def by_force(self, directions: np.ndarray) -> np.ndarray:
        """[element, node, equation, direction]: the derivative of `residual` by `force` along each of `directions`."""
        columns = []
        for direction in directions:
            terms = np.zeros((self._tested, *self.state.shape))
            self.equations.add_force(terms[0], self.state, direction[:, None, None] * force_shape(self.points))
            columns.append(self._integrals.vector(self._stabilized(terms))[:, :, self.variables])
        return np.stack(columns, axis=-1)

    def jacobian(self, courant: float = np.inf, stores_mass: bool = True) -> np.ndarray:
        """The derivative of `residual`, plus the inertia of a step in which unit speed crosses `courant` cells.

        Unless it `stores_mass`, the mass balance gets no inertia.
        """
        slopes = self._by_nodes()
        if np.isfinite(courant):
            resolved = RESOLVED[self.points.shape.dimension]
            determinant = np.linalg.det(np.moveaxis(self.metric[np.ix_(resolved, resolved)], (0, 1), (2, 3)))
            inertia = self._in_time()[0]
            inertia[self.variables.index(self.equations.unknowns.pressure)] *= stores_mass
            slopes[0, :, :, :1] += determinant ** (0.5 / len(resolved)) / (2 * courant) * inertia
        return self._matrix(slopes, steady=True)

    def linearized(self, damping: np.ndarray, steady: bool, has_waves: bool = True) -> list[np.ndarray]:
        """M, then the A of each of `monomials`, in M ∂q/∂t + Σ monomial A q = 0 for q damped at the rate `damping`.

        A state that is not `steady`, such as a turbulent mean, is taken to be sustained by a fixed body force.
        Unless it `has_waves`, there is only the first A.
        """
        in_time, by_nodes = self._in_time(), self._by_nodes()
        by_nodes[0, :, :, :1] += damping * in_time[0]
        if not has_waves:
            return [self._matrix(in_time), self._matrix(by_nodes, steady)]
        slopes: dict[Monomial, np.ndarray] = {(): by_nodes}
        for direction, scale in self._per_length.items():
            slopes[direction,] = scale * self._slopes((self._by_gradient, self.gradient, (direction,)))
        terms: dict[Monomial, np.ndarray] = {(): by_nodes}
        for monomial in monomials(self.points.shape.dimension)[1:]:
            terms[monomial] = np.zeros(by_nodes[: self._tested].shape if monomial in slopes else in_time[:1].shape)
            if monomial in slopes:
                terms[monomial][:, :, :, :1] = slopes[monomial][: self._tested]
        for monomial, part in slopes.items():  # the divergence of a flux along a wave is ik times that flux
            for direction, scale in self._per_length.items():
                terms[tuple(sorted((*monomial, direction)))][0, :, :, : part.shape[3]] -= scale * part[1 + direction]
        return [self._matrix(in_time), *(self._matrix(part, steady and not term) for term, part in terms.items())]

    def _stabilized(self, terms: np.ndarray) -> np.ndarray:
        """The terms that the test functions multiply, with the stabilization of their residual."""
        return terms[: self._tested] + self._stabilization(self.state, self._integrals.strong_form(terms))

    def _stabilization_of_state(self) -> Callable[[np.ndarray], np.ndarray]:
        """The time scales depend on the state too, and multiply the residual that is left at a point."""
        return partial(self._stabilization, residual=self._integrals.strong_form(self._by_state(self.state)))

    def _terms(self, state: np.ndarray, gradient: np.ndarray, rate: np.ndarray) -> np.ndarray:
        terms = self.equations.terms(state, gradient, rate, self.site)
        if self._force is not None:
            self.equations.add_force(terms[0], state, self._force)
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

    def _in_time(self) -> np.ndarray:
        return self._slopes((self._by_rate, self.rate, ()))

    def _by_nodes(self) -> np.ndarray:
        by_gradient = ((self._by_gradient, self.gradient, (axis,)) for axis in range(self.points.axes))
        return self._slopes((self._by_state, self.state, ()), *by_gradient)

    def _slopes(self, *arguments: _Argument) -> np.ndarray:
        """The derivatives [term, equation, variable, argument, element, point] by each variable of each argument."""
        count = len(self.variables)
        equations = slice(None) if count == len(self.state) else self.variables
        slopes = np.empty((4, count, count, len(arguments), *self.state.shape[1:]))
        for number, (function, at, part) in enumerate(arguments):
            for column, variable in enumerate(self.variables):
                slope = derivative(function, at, (*part, variable))[:, equations]
                slopes[: len(slope), :, column, number] = slope
        return slopes[: len(slope)]

    def _matrix(self, slopes: np.ndarray, steady: bool = False) -> np.ndarray:
        extra = self._slopes((self._stabilization_of_state(), self.state, ()))[:, :, :, 0] if steady else None
        return self._integrals.matrix(slopes[: self._tested], self._stabilizer, extra)

    @cached_property
    def _stabilizer(self) -> np.ndarray:
        """The matrix of the stabilizing terms on the residual: [element, point, (residual, equation), term]."""
        count = len(self.state)
        units = np.broadcast_to(np.eye(count)[:, :, None, None], (count, *self.state.shape))
        columns = np.array([self._stabilization(self.state, units[k])[:, self.variables] for k in self.variables])
        return np.ascontiguousarray(columns.transpose(3, 4, 0, 2, 1)).reshape(*self.state.shape[1:], -1, self._tested)


def force_shape(points: InnerQuadrature) -> np.ndarray:
    """[(x, y, z), element, point]: 1, but around an axis a pressure that falls with the angle acts as 1/r."""
    shape = np.ones((3, *points.size.shape))
    if points.radius is not None:
        shape[2] = points.curvature
    return shape


def cell_at(points: InnerQuadrature) -> Cell:
    directions, fineness, _ = np.linalg.svd(points.inverse, full_matrices=False)
    sizes = 2 / (points.shape.degree * fineness)
    tensors = (np.einsum("egik,egk,egjk->ijeg", directions, own, directions, order="C") for own in (sizes, 1 / sizes))
    return Cell(next(tensors), next(tensors), sizes[..., 0])
