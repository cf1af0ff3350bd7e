"""The intermediate model: the Galerkin projection of T = M (s₀M − L)⁻¹ on a rational Krylov space.

With z = s − s₀, its response is H(s) = H(s₀) − z F (I + zT)⁻¹ b, and each eigenvalue θ of T is a pole s₀ − 1/θ.
It interpolates the full system at every shift. The real origin s₀ is free, and needs no factorization.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from randres_hpc.analysis.reduction.frequencies import frequency_grid
from randres_hpc.analysis.reduction.krylov import Pencil
from randres_hpc.results.model.state_space import complex_schur, gains, shifted_solutions

_MOST_PROBES = 4  # combinations of many inputs or outputs stand for them all, in estimates
# Times the operator's fastest rate: the frequencies that are examined, the poles that may grow, and all poles.
_HIGHEST, _GROWING_WITHIN, _INFINITE_BEYOND = 30, 10, 1e4
_SETTLED_WITHIN = 1e-6  # relative
_ROUNDING = 1e-13  # of T, by the solves
_MOST_MOVED, _MOST_SPLIT = 1e-8, 1e-4  # a simple pole and a triple one by rounding, over its distance from the origin
_FLOOR = 1e-15  # the error that rounding leaves in a response, per unit of state and of the sensors' gain


class Poles(NamedTuple):
    """The eigenvalues θ of T, and what is known of each as a pole."""

    thetas: np.ndarray
    values: np.ndarray
    is_finite: np.ndarray
    rounding: np.ndarray  # how far rounding may have moved it
    error: np.ndarray  # how far its residual may have, to first order
    residue: np.ndarray  # its size

    @property
    def is_neutral(self) -> np.ndarray:
        return self.is_finite & (abs(self.values.real) <= self.rounding)

    @property
    def is_stable(self) -> np.ndarray:
        return self.is_finite & (self.values.real < -self.rounding)


class Projection:
    """T in Schur form, real for a real pencil. The outputs after the first `sensors` count times s."""

    def __init__(self, pencil: Pencil, width: int, sensors: int, origin: float, fastest: float) -> None:
        self.origin, self.sensors, self.fastest = origin, sensors, fastest
        driven, free = pencil.picked(slice(width)), pencil.picked(slice(width, None))
        size = free.k.shape[1]
        # Combine the solves so that their sources at the origin are orthonormal.
        unitary, triangle = scipy.linalg.qr(origin * free.k - free.h)
        tested, untested = unitary[:, :size].conj().T, unitary[:, size:].conj().T
        k, f = (scipy.linalg.solve_triangular(triangle[:size], part.T, trans="T").T for part in (free.k, free.f))
        source = origin * driven.k - driven.h
        start = driven.k - k @ (tested @ source)
        self.at_origin = driven.f - f @ (tested @ source)
        self.form, vectors = scipy.linalg.schur(tested @ k)
        self.b, self.f = vectors.conj().T @ (tested @ start), f @ vectors
        # The residual is the first, plus z times the second, plus z times the third applied to the state.
        self._residuals = untested @ source, untested @ start, untested @ k @ vectors

    @cached_property
    def poles(self) -> Poles:
        thetas, left, right = scipy.linalg.eig(self.form, left=True)
        size = float(np.linalg.norm(self.form, 1))
        least = max(1 / (_INFINITE_BEYOND * self.fastest), _ROUNDING * size)
        distances = 1 / np.where(abs(thetas) > least, thetas, least)
        overlaps = np.maximum(abs(np.sum(left.conj() * right, axis=0)), np.finfo(float).eps)
        reach = abs(distances) ** 2 / overlaps  # of a pole, per unit change of T
        values = self.origin - distances
        rounding = _rounding(values, abs(distances), _ROUNDING * size * reach)
        error = np.linalg.norm(self._residuals[2] @ right, axis=0) * reach
        seen = np.linalg.norm(self.read(self.f @ right, values), axis=0)
        residue = seen * np.linalg.norm(left.conj().T @ self.b, axis=1) * reach
        # Stabilized elements scatter the pressure's infinite eigenvalues far out, on both sides of the axis.
        sizes = abs(distances)
        is_stray = (values.real > -rounding) & (abs(values) > _GROWING_WITHIN * self.fastest)
        is_stray |= (error > _SETTLED_WITHIN * sizes) & (abs(values) > _HIGHEST * self.fastest)
        is_finite = sizes < _widest_gap_below(sizes[is_stray | (abs(thetas) <= least)].min(initial=np.inf), sizes)
        return Poles(thetas, values, is_finite, rounding, error, residue)

    @cached_property
    def grid(self) -> np.ndarray:
        """The values of Im s that resolve its response."""
        poles, is_real = self.poles, not np.iscomplexobj(self.form)
        damped, neutral = poles.values[poles.is_finite & ~poles.is_neutral], poles.values[poles.is_neutral]
        return frequency_grid(damped, neutral, _HIGHEST * self.fastest, is_real)

    def read(self, outputs: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The sensors' readings, from outputs along the last axis but one."""
        values, rates = outputs[..., : self.sensors, :], outputs[..., self.sensors :, :]
        return values + shifts * rates if rates.size else values

    def states(self, shifts: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """−z (I + zT)⁻¹ b inputs, as [shift, state, input]."""
        triangle, unitary = self._schur
        return unitary @ shifted_solutions(triangle, unitary.conj().T @ self.b @ inputs, 1 / (self.origin - shifts))

    def estimates(self, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The size of the response at each shift, of its error, and of its rounding error.

        The error is the residual times the sensors' gain from any state, so it is seldom too small.
        """
        inputs, z, s = probes(self.b.shape[1]), (shifts - self.origin)[:, None, None], shifts[:, None, None]
        mixing = scipy.linalg.block_diag(*[probes(self.sensors).T] * (len(self.f) // self.sensors))
        count = min(self.sensors, _MOST_PROBES)
        states = self.states(shifts, inputs)
        outputs = mixing @ self.at_origin @ inputs + (mixing @ self.f) @ states
        constant, linear, by_state = self._residuals
        residuals = gains(constant @ inputs + z * (linear @ inputs + by_state @ states))
        triangle, unitary = self._schur
        reversed_f = (mixing @ self.f @ unitary).T[::-1]
        adjoints = shifted_solutions(triangle.T[::-1, ::-1], reversed_f, -1 / z.ravel()) / z
        if len(self.f) > self.sensors:
            outputs = outputs[:, :count] + s * outputs[:, count:]
            adjoints = adjoints[..., :count] + s * adjoints[..., count:]
        sensitivity = gains(adjoints)
        return gains(outputs), residuals * sensitivity, _FLOOR * gains(states) * sensitivity

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray]:
        return complex_schur(self.form)


def _rounding(values: np.ndarray, distances: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The first-order `bounds` are far too large in a convective flow. They are trusted only beside a neutral pole."""
    moved, split = np.minimum(bounds, _MOST_MOVED * distances), np.minimum(bounds, _MOST_SPLIT * distances)
    undamped = values[values.real >= -moved]
    return np.where(abs(values[:, None] - undamped).min(axis=1, initial=np.inf) <= 3 * split, split, moved)


def _widest_gap_below(limit: float, sizes: np.ndarray) -> float:
    """A place to part the sizes at, within a small factor of `limit`."""
    if np.isinf(limit):
        return limit
    ends = np.unique([limit / 3, *sizes[(limit / 3 < sizes) & (sizes < limit)], limit])
    widest = np.diff(np.log(ends)).argmax()
    return float(np.sqrt(ends[widest] * ends[widest + 1]))


def probes(count: int) -> np.ndarray:
    """Real columns that keep the size of a matrix with this many inputs, on average."""
    if count <= _MOST_PROBES:
        return np.eye(count)
    return np.random.default_rng(0).standard_normal((count, _MOST_PROBES)) / np.sqrt(_MOST_PROBES)
