"""An intermediate model as a sum: its stable poles, those that do not decay, and the infinite ones.

Each part is decoupled by reordering the Schur form and solving a Sylvester equation (Bavely and Stewart 1979).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs

from randres_hpc.analysis.reduction.balancing import Balanced
from randres_hpc.analysis.reduction.projection import Projection
from randres_hpc.analysis.reduction.shifts import surely_grows
from randres_hpc.errors import SolveError
from randres_hpc.results.model.state_space import StateSpace, gains

_NOISE_MARGIN = 100  # a part this little above the model's error may be nothing but that error
_NOISE_OF_D = 1e-8, 1e-6  # of the response's scale: the least and the most that is taken for zero


class Parts(NamedTuple):
    """H(s) = stable(s) + unstable(s) + improper(1/s). The stable part has D."""

    stable: StateSpace
    unstable: StateSpace  # with the neutral poles
    improper: StateSpace  # of the infinite poles and those far beyond the operator's rates

    @property
    def slope(self) -> np.ndarray:
        """The coefficient of s in the improper part."""
        return self.improper.C @ self.improper.B

    def response(self, shifts: np.ndarray, inputs: np.ndarray | None = None) -> np.ndarray:
        proper = self.stable.response(shifts, inputs) + self.unstable.response(shifts, inputs)
        return proper + self.improper.response(1 / shifts, inputs)

    def forced_through(self, mixing: np.ndarray) -> "Parts":
        """H(s) · mixing."""
        return Parts(*(replace(part, B=part.B @ mixing, D=part.D @ mixing) for part in self))


class _Block(NamedTuple):
    """−z F (I + zT)⁻¹ b, with T in Schur form."""

    form: np.ndarray
    b: np.ndarray
    f: np.ndarray


def split(model: Projection, scale: float, error: float) -> Parts:
    """The parts of a model whose response is about `scale`, with this relative error."""
    poles, origin = model.poles, model.origin
    rest = _Block(model.form, model.b, model.f)
    blocks = []
    for is_taken in (~poles.is_finite, surely_grows(poles) | poles.is_neutral, ~poles.is_stable):
        taken, rest = _separated(rest, poles.thetas, is_taken)
        blocks.append(taken)
    infinite, *finite = *blocks, rest
    certain, doubtful, stable = (_realized(block, origin) for block in finite)

    improper = _in_reciprocal(infinite, origin)
    constant = model.at_origin + improper.D + certain.D + doubtful.D + stable.D

    count = model.sensors
    if len(constant) > count:  # s C (sI − A)⁻¹ B = C A (sI − A)⁻¹ B + C B; and in 1/s, times s is an integrator
        size, parts = improper.order, (certain, doubtful, stable)
        matrix = np.block([[improper.A, np.zeros((size, count))], [improper.C[count:], np.zeros((count, count))]])
        forcing, sensing = np.vstack([improper.B, constant[count:]]), np.hstack([improper.C[:count], np.eye(count)])
        improper = replace(improper, A=matrix, B=forcing, C=sensing)
        constant = constant[:count] + sum(part.C[count:] @ part.B for part in parts)
        certain, doubtful, stable = (replace(part, C=part.C[:count] + part.C[count:] @ part.A) for part in parts)

    nothing, noise = np.zeros_like(constant), _NOISE_MARGIN * error * scale
    unstable = replace(certain, D=nothing) + _above_noise(replace(doubtful, D=nothing), noise)
    is_noise = gains(constant) <= np.clip(noise, _NOISE_OF_D[0] * scale, _NOISE_OF_D[1] * scale)
    return Parts(replace(stable, D=nothing if is_noise else constant), unstable, replace(improper, D=nothing))


def _separated(block: _Block, thetas: np.ndarray, is_taken: np.ndarray) -> tuple[_Block, _Block]:
    """The part with the eigenvalues that are taken, and the rest."""
    form, b, f = block
    chosen = is_taken[abs(_diagonal_eigenvalues(form)[:, None] - thetas).argmin(axis=1)]
    count = int(chosen.sum())
    if 0 < count < len(form):
        reorder, sylvester = get_lapack_funcs(("trsen", "trsyl"), (form,))
        form, unitary, *_, count, _, _, failed = reorder(chosen, form, np.eye(len(form)), job="N")
        if failed:
            raise SolveError("the stable and the unstable poles lie too close together to be separated")
        mixing, factor, _ = sylvester(form[:count, :count], form[count:, count:], -form[:count, count:], isgn=-1)
        b, f = unitary.conj().T @ b, f @ unitary
        b[:count] -= mixing @ b[count:] / factor
        f[:, count:] += f[:, :count] @ mixing / factor
    first, second = (_Block(form[part, part], b[part], f[:, part]) for part in (slice(count), slice(count, None)))
    return first, second


def _diagonal_eigenvalues(form: np.ndarray) -> np.ndarray:
    """Those of a Schur form, in their order. Both of a real form's pair get the upper one."""
    squares = abs(np.diag(form, 1) * np.diag(form, -1))
    return np.diag(form) + 1j * np.sqrt(np.append(squares, 0) + np.append(0, squares))[: len(form)]


def _realized(block: _Block, origin: float) -> StateSpace:
    inverse = np.linalg.inv(block.form)
    sensing = block.f @ inverse
    return StateSpace(origin * np.eye(len(inverse)) - inverse, inverse @ block.b, sensing, -sensing @ block.b)


def _in_reciprocal(block: _Block, origin: float) -> StateSpace:
    """The block as a system in the variable 1/s, where an infinite pole is one at zero."""
    inverse = np.linalg.inv(np.eye(len(block.form)) - origin * block.form)
    forcing = inverse @ block.b
    return StateSpace(-inverse @ block.form, inverse @ forcing, -block.f, origin * block.f @ forcing)


def _above_noise(growing: StateSpace, noise: float) -> StateSpace:
    """Without the poles that projection has made up: they hardly act on the axis, where the model is right."""
    mirrored = Balanced(replace(growing, A=-growing.A))
    order = int(np.count_nonzero(mirrored.values > noise))
    if order == growing.order:
        return growing
    kept = mirrored.truncated(order)
    return replace(kept, A=-kept.A)
