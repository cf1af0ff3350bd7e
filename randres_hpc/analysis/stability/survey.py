"""The first stage of a search: a Krylov space from a random start, and the bands in which it rules out growth.

For s = β + a + ib, each solve amplifies a mode of growth rate β + γ and frequency ω by about exp(2aγ / (a² + (ω − b)²))
against the stable ones. That depends on the number of solves in turn, so wider blocks would not help.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from randres_hpc.analysis.stability.operator import ScaledOperator
from randres_hpc.analysis.stability.rational_krylov import RationalKrylov
from randres_hpc.parallel.linalg.blocks import column_norms
from randres_hpc.solvers.contract import VALUE_TYPES

ROUGH_ERROR = 1e-3  # of an iterative solve that only looks for candidates
_BATCH_SOLVES, _MOST_BATCHES = 4, 3  # that are worth spending to spare another survey
_RULED_OUT_BELOW = 0.03  # of a mode's usual part in the noise: a steady one has less in 2 % of draws, a wave in 0.05 %
_SAMPLES = 17
_RESOLUTION = 1e-3  # of the scale: an eigenvalue this near the discount is left to a lower scale
_HIDDEN_AT = 0.1  # of the scale, below the discount


class Plan(NamedTuple):
    angle: float  # of the shift, seen from the discount
    solves: int

    def shift(self, discount: float, scale: float) -> complex:
        return discount + cmath.rect(scale, self.angle)


# In real arithmetic a complex shift brings its conjugate for nothing, so that a solve counts twice.
REAL = Plan(math.pi / 4, 24)
COMPLEX = Plan(0.01, 30)  # a little off the axis, so as not to hit a round eigenvalue
# A complex problem with a real form gets the reach of COMPLEX from half the solves, or from real factors.
REAL_FORM = Plan(0.3, 16)
REAL_FACTORS = Plan(0.0, 31)


class Survey:
    """It factors the operator's solver at `shift`, and fills `space`. Every method is collective."""

    def __init__(self, operator: ScaledOperator, plan: Plan, discount: float, scale: float) -> None:
        self._operator, self._discount = operator, discount
        self.scale, self.shift = scale, plan.shift(discount, scale)
        # Any real mixture of a complex solve's two parts lacks the mode of one real eigenvalue. This one is stable.
        self._hidden = discount - _HIDDEN_AT * scale
        operator.solver.factor(self.shift)
        self.space = RationalKrylov(operator.comm, self._start())
        self._earlier_steps = 0
        self.grow(self.shift, plan.solves - _BATCH_SOLVES)
        self.grow(self.shift, _BATCH_SOLVES)

    def grow(self, shift: complex, solves: int) -> None:
        """By the present factors, which are those at `shift`."""
        self._earlier_steps = self.space.steps
        with self._operator.solver.loosely(ROUGH_ERROR):
            self.space.grow(shift, self._operator.apply, solves)

    def reach_for(self, band: float) -> None:
        """Go on with the first factors, while a few more solves promise to rule out growth at |ω| up to `band`."""
        values = self._edge(band)
        for batches in range(_MOST_BATCHES, 0, -1):
            now, before = self._doubt(values), self._doubt(values, self._earlier_steps)
            if now < _RULED_OUT_BELOW or not now * (now / before) ** batches < _RULED_OUT_BELOW:
                return
            self.grow(self.shift, _BATCH_SOLVES)

    def rules_out(self, band: float) -> bool:
        """Whether no Ritz value at |ω| up to `band` comes near growing, though a growing mode would have shown."""
        values = self.space.ritz_pairs(self.shift).values - self._discount
        is_close = (values.real > -_RESOLUTION * self.scale) & (values.real < self.scale) & (abs(values.imag) <= band)
        return not is_close.any() and self._doubt(self._edge(band)) < _RULED_OUT_BELOW

    def _edge(self, band: float) -> np.ndarray:
        """Points on the edge of stability, where a mode is hardest to see. Beside a Ritz value it is harder still."""
        omegas = np.concatenate([np.linspace(-band, band, _SAMPLES), self.space.ritz_pairs(self.shift).values.imag])
        least = 0 if self._operator.is_real else -band
        return self._discount + 1j * omegas[(least <= omegas) & (omegas <= band)]

    def _doubt(self, values: np.ndarray, steps: int | None = None) -> float:
        """The most that the noise can hold of a mode at any of these eigenvalues. It usually holds about 1."""
        damping = abs(self.shift - values)  # of such a mode, from the noise to the start
        if self._operator.is_real and self.shift.imag:
            damping *= abs(self.shift.conjugate() - values) / abs(self._hidden - values)
        return float((self._start_length * damping * self.space.largest_shares(values, steps)).max())

    def _start(self) -> np.ndarray:
        """T times noise of unit variance, so with no part along the infinite eigenvalues. In the factors' precision."""
        operator = self._operator
        with operator.solver.loosely(ROUGH_ERROR):
            vector = operator.apply(math.sqrt(2) * operator.unscaled.noise()[:, 0].real)
        if operator.is_real:
            vector = (vector * (self.shift - self._hidden)).imag / self.shift.imag if self.shift.imag else vector.real
        self._start_length = column_norms(operator.comm, vector[:, None])[0]
        value_type = VALUE_TYPES[operator.solver.backend.precision]
        return (vector / self._start_length).astype(np.finfo(value_type).dtype if operator.is_real else value_type)
