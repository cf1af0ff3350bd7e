"""The gradient of a tested, linearized weak form by its base state, in reverse mode (Griewank and Walther 2008).

Only the strong form couples an element's quadrature points, and it is linear. So its adjoint leaves a function at each
point, of the state and its gradient there. Central differences of that take all points at once, and their number does
not depend on the elements' nodes.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from randres_hpc.flow.discretization.weak_form import WeakForm, force_shape, wave_vector
from randres_hpc.flow.equations.contract import Pointwise, derivative, directional
from randres_hpc.wavenumbers import Wavenumbers

STEP = 1e-5  # of a central difference, over the scale of its unknown


class Perturbation(NamedTuple):
    """[..., node, variable]: a change q of the state, its time derivative less the forcing, and the test function z."""

    change: np.ndarray
    rate: np.ndarray
    test: np.ndarray

    def at(self, nodes: np.ndarray) -> "Perturbation":
        return Perturbation(*(values[nodes] for values in self))


class FormGradient(WeakForm):
    """Of Φ = −zᵀ(M rate + Σ monomial A q), for the matrices of `linearized`. `perturb` comes first."""

    def perturb(self, nodal: Perturbation, wavenumbers: Wavenumbers, damping: np.ndarray, steady: bool) -> None:
        points, ik = self.points, wave_vector(wavenumbers)
        self._damping, self._is_steady = damping, steady
        self._waves = {direction: ik[direction] * scale for direction, scale in self._per_length.items()}
        change, slope = points.sample(nodal.change)
        for direction, factor in self._waves.items():
            slope[direction] = factor * change
        self._along = change, slope, points.sample(nodal.rate)[0] + damping * change
        value, gradient = points.sample(nodal.test)
        self._test = -points.weight * np.array([value, *gradient[: points.axes]])

        terms = directional(self._terms, (self.state, self.gradient, self.rate), self._along)
        for direction, factor in self._waves.items():
            terms[0] -= factor * terms[1 + direction]
        self._residual = self._integrals.strong_form(terms)
        # Φ's derivatives by the perturbation's terms, and by those of the base state.
        self._by_terms = self._through_strong_form(partial(self._stabilization, self.state))
        self._by_terms[: self._tested] += self._test
        for direction, factor in self._waves.items():
            self._by_terms[1 + direction] -= factor * self._by_terms[0]
        self._by_base_terms = np.zeros_like(self._by_terms)
        if steady:
            self._base_residual = self._integrals.strong_form(self._by_state(self.state))
            self._by_base_terms = self._through_strong_form(partial(self._stabilization_change, self.state))

    def by_state(self, scales: np.ndarray, variables: Sequence[int], is_rough: bool = False) -> np.ndarray:
        """[element, node, variable], and zero but for these variables. `scales` is [element, variable].

        A rough one takes forward differences, which are half the work and leave an error of about `STEP`.
        """
        total = np.zeros((self._tested, *self.state.shape), complex)
        by_value, by_slope = (
            partial(_forward, function, at, function(at)) if is_rough else partial(central, function, at)
            for function, at in ((self._of_state, self.state), (partial(self._of_terms, self.state), self.gradient))
        )
        for k in variables:
            scale = scales[:, k, None]
            total[0, k] = by_value(k, STEP * scale)
            step = STEP * (scale + abs(self.gradient[:, k]).max(axis=0))
            for axis in range(self.points.axes):
                total[1 + axis, k] = by_slope((axis, k), step)
        return self._at_nodes(total)

    def by_coupled(self) -> np.ndarray:
        """[element, node, 3]: by the eddy viscosity, and by the pressure of `change` and of `rate`.

        Those are the nodal values that may depend on the base state in turn.
        """
        total, place = np.zeros((self._tested, 3, *self.state.shape[1:]), complex), self.equations.unknowns.pressure
        if np.any(eddy := self.site.eddy_viscosity):
            step = STEP * (eddy + self.equations.viscosity(self.state))
            total[0, 0] = central(self._of_eddy_viscosity, np.asarray(eddy), ..., step) * (eddy > 0)
        by_slope = [_dot(self._by_terms, derivative(self._by_gradient, self.gradient, (j, place))) for j in range(3)]
        total[0, 2] = _dot(self._by_terms, derivative(self._by_rate, self.rate, place))
        total[0, 1] = _dot(self._by_terms, derivative(self._by_state, self.state, place)) + self._damping * total[0, 2]
        total[0, 1] += sum(factor * by_slope[direction] for direction, factor in self._waves.items())
        total[1:, 1] = by_slope[: self.points.axes]
        if self._is_steady:
            stabilization = partial(self._stabilization, residual=self._base_residual)
            total[0, 1] += _dot(self._test, derivative(stabilization, self.state, place))
        return self._at_nodes(total)

    def by_driving(self) -> np.ndarray:
        """[element, (x, y, z)]: by the uniform force, which the residual in the stabilization holds."""
        return -np.einsum(
            "ieg,ieg->ei", self._by_base_terms[0, self.equations.unknowns.velocity], force_shape(self.points)
        )

    def _of_terms(self, state: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        total = _dot(self._by_terms, directional(self._terms, (state, gradient, self.rate), self._along))
        return total + _dot(self._by_base_terms, self._terms(state, gradient, self.rate)) if self._is_steady else total

    def _of_state(self, state: np.ndarray) -> np.ndarray:
        stabilizing = self._stabilization(state, self._residual)
        if self._is_steady:
            stabilizing += self._stabilization_change(state, self._base_residual)
        return self._of_terms(state, self.gradient) + _dot(self._test, stabilizing)

    def _of_eddy_viscosity(self, eddy_viscosity: Pointwise) -> np.ndarray:
        site, self.site = self.site, self.site._replace(eddy_viscosity=eddy_viscosity)
        total, self.site = self._of_state(self.state), site
        return total

    def _stabilization_change(self, state: np.ndarray, residual: np.ndarray) -> np.ndarray:
        return directional(partial(self._stabilization, residual=residual), (state,), self._along[:1])

    def _through_strong_form(self, stabilizing: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The derivative by all four terms of the tested `stabilizing(strong form of the terms)`, which is linear."""
        count, total = len(self.state), np.zeros((4, *self.state.shape), complex)
        units = np.broadcast_to(np.eye(count)[:, :, None, None], (count, *self.state.shape))
        by_residual = np.array([_dot(self._test, stabilizing(unit)) for unit in units])
        total[: self._tested] = self._integrals.strong_form_transposed(by_residual)
        return total

    def _at_nodes(self, by_sampled: np.ndarray) -> np.ndarray:
        """The transpose of sampling values and gradients."""
        return self._integrals.vector(by_sampled / self.points.weight)


def central(function: Callable[[np.ndarray], np.ndarray], at: np.ndarray, part: object, step: Pointwise) -> np.ndarray:
    """∂function/∂at[part] at every point, by a central difference. The function may take complex steps itself."""
    above, below = at.copy(), at.copy()
    above[part] += step  # type: ignore[index]
    below[part] -= step  # type: ignore[index]
    return (function(above) - function(below)) / (2 * step)


def _forward(
    function: Callable[[np.ndarray], np.ndarray], at: np.ndarray, value: np.ndarray, part: object, step: Pointwise
) -> np.ndarray:
    """As `central`, by a forward difference from the function's `value`."""
    above = at.copy()
    above[part] += step  # type: ignore[index]
    return (function(above) - value) / step


def _dot(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("tieg,tieg->eg", weights, terms))
