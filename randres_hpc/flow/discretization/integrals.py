"""The integrals ∫ φ balance + ∇φ·flux over a batch of elements, as products of small dense matrices.

Pointwise terms are [(balance, flux along each axis), equation, element, point].
"""

from functools import cached_property

import numpy as np

from randres_hpc.flow.elements.quadrature import InnerQuadrature

_IN_CACHE = 50_000  # numbers in the largest work array. With more, the products would wait for the memory


class ElementIntegrals:
    def __init__(self, points: InnerQuadrature) -> None:
        self._points, self._terms = points, 1 + points.axes
        self._weighted = points.basis * points.weight[:, :, None, None]  # [element, point, term, node]

    def vector(self, terms: np.ndarray) -> np.ndarray:
        """[element, node, equation]"""
        return _real_times(_by_rows(self._weighted).swapaxes(1, 2), self._by_point(terms))

    def strong_form(self, terms: np.ndarray) -> np.ndarray:
        """balance − ∇·flux: [equation, element, point]"""
        strong = _real_times(_by_rows(self._strong).swapaxes(1, 2), self._by_point(terms))
        return np.ascontiguousarray(strong.transpose(2, 0, 1))

    def strong_form_transposed(self, values: np.ndarray) -> np.ndarray:
        """From [equation, element, point] to terms."""
        terms = _real_times(_by_rows(self._strong), _points_first(values))
        return terms.reshape(*values.shape[1:], self._terms, -1).transpose(2, 3, 0, 1)

    def matrix(self, slopes: np.ndarray, stabilizer: np.ndarray, extra: np.ndarray | None = None) -> np.ndarray:
        """[element, node, equation, variable, node], from the terms' derivatives by a variable and by its gradient.

        `slopes` is [term, equation, variable, (value, ∂x, ∂y), element, point], or ends early along those two axes.
        `stabilizer` [element, point, (equation of the strong form, equation), term] turns their strong form into more
        terms. `extra` [term, equation, variable, element, point] are derivatives by a value that it does not act on.
        """
        if slopes.shape[3] == 1 and not slopes[1:].any():  # as of the inertia, which has no flux
            slopes = slopes[:1]
        terms, count, _, parts, elements, points = slopes.shape
        basis, nodes = self._points.basis, self._weighted.shape[-1]
        both = _by_rows(np.concatenate([self._weighted[:, :, :terms], self._strong[:, :, :terms]], axis=-1))
        slopes = _points_first(slopes).reshape(elements, points, -1, parts)
        if extra is not None:
            extra = _points_first(np.moveaxis(extra, 0, 2)).reshape(elements, points, -1, self._terms)
        matrix = np.empty((elements, nodes, nodes, count, count))  # in the order in which blocks are summed
        step = max(1, _IN_CACHE // (points * self._terms * count**2 * nodes))
        for first in range(0, elements, step):
            own = slice(first, first + step)
            size, weighted = len(basis[own]), self._weighted[own]
            varied = (slopes[own] @ basis[own, :, :parts]).reshape(size, points * terms, -1)
            products = both[own].swapaxes(1, 2) @ varied
            galerkin, strong = products[:, :nodes], products[:, nodes:]
            tests = (stabilizer[own] @ weighted).reshape(size, points * count, -1).swapaxes(1, 2)
            total = (tests @ strong.reshape(size, points * count, -1)).reshape(size, count, nodes, count, nodes)
            total += galerkin.reshape(size, nodes, count, count, nodes).swapaxes(1, 2)
            if extra is not None:
                tested = (extra[own] @ weighted).reshape(size, points, -1).swapaxes(1, 2) @ basis[own, :, 0]
                total += tested.reshape(size, count, count, nodes, nodes).swapaxes(2, 3)
            matrix[own] = total.transpose(0, 2, 4, 1, 3)
        return matrix.transpose(0, 1, 3, 4, 2)

    def _by_point(self, terms: np.ndarray) -> np.ndarray:
        return _by_rows(_points_first(terms[: self._terms]))

    @cached_property
    def _strong(self) -> np.ndarray:
        """[element, point, term, point]: the share of each term at the first in balance − ∇·flux at the second."""
        points = self._points
        elements, count = points.size.shape
        operator = np.zeros((elements, count, self._terms, count))
        np.negative(points.differentiation().swapaxes(1, 3), out=operator[:, :, 1:])
        operator[:, range(count), 0, range(count)] = 1
        if points.radius is not None:
            operator[:, range(count), 2, range(count)] -= points.curvature
        return operator


def _points_first(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(values, (-2, -1), (0, 1)))


def _by_rows(values: np.ndarray) -> np.ndarray:
    """From [element, point, term, column] to [element, (point, term), column]."""
    return values.reshape(len(values), -1, values.shape[-1])


def _real_times(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Real matrices times complex values, without the complex copy of the matrices that NumPy would make."""
    return (matrices @ values.view(float)).view(values.dtype)
