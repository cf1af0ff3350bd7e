"""A block rational Krylov space (Ruhe 1984) of a plant's responses, with many solves at each shift.

The basis U spans M x, not x. So it holds no pressure, and an index-2 constraint leaves only a simple infinite
eigenvalue, which rounding does not split. Each solve x is kept as three short columns k, h and f, with

    (sM − L) x = U (s k − h)  for every s,    C x = f.

For the first solves, one for each input, B adds to the right side.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from randres_hpc.analysis.reduction.channels import Channels
from randres_hpc.parallel.linalg.basis import GrowingBasis
from randres_hpc.parallel.runtime.together import on_root

_INDEPENDENT_ABOVE = 1e-6  # the share of a column that must be new: leaving one out costs only another solve


class Pencil(NamedTuple):
    """The columns k, h and f of all solves, on every rank."""

    k: np.ndarray
    h: np.ndarray
    f: np.ndarray

    def joined(self, other: "Pencil") -> "Pencil":
        """With the columns of `other`, which may be of a larger basis."""
        pairs = zip(self, other, strict=True)
        return Pencil(*(np.hstack([_padded(own, len(new)), new]) for own, new in pairs))

    def picked(self, columns: slice | np.ndarray) -> "Pencil":
        return Pencil(*(part[:, columns] for part in self))


class ResponseSpace:
    """For a real plant all is real, and a complex solve counts for the conjugate shift too. Collective."""

    def __init__(self, channels: Channels) -> None:
        self.channels, self._comm = channels, channels.comm
        value_type = float if channels.is_real else complex
        self.basis = GrowingBasis(self._comm, channels.rows, value_type)
        self.pencil = Pencil(*np.zeros((3, 0, 0), value_type))
        self.shifts: list[complex] = []

    @property
    def open_directions(self) -> int:
        """How many directions of the basis have not been solved for. With none, the space is invariant."""
        return self.basis.size - self.pencil.k.shape[1] + self.channels.width

    def grow(self, shift: complex, steps: int) -> None:
        """Solve for the open directions this many times over, with the solver factored at `shift`."""
        channels = self.channels
        room = 2 * (steps + 1) * self.open_directions
        self.basis.make_room(room)
        if not self.shifts:
            self._start(shift)
        self.shifts.append(shift)
        unsolved = on_root(self._comm, lambda: self._unsolved(shift))
        for _ in range(steps):
            if not 0 < 2 * unsolved.shape[1] <= room - len(self.basis.newest):
                return
            states = channels.forced(self.basis.vectors(unsolved.T).T)
            unsolved = self._keep(shift, unsolved, self._columns(shift, states, unsolved))

    def _start(self, shift: complex) -> None:
        channels = self.channels
        first = self._columns(shift, channels.forced(), np.zeros((0, channels.width)))
        self.pencil = first.picked(slice(channels.width))
        if first.k.shape[1] > channels.width:  # the imaginary parts, which B does not force
            self._keep(shift, np.zeros((0, 0)), first.picked(slice(channels.width, None)))

    def _columns(self, shift: complex, states: np.ndarray, sources: np.ndarray) -> Pencil:
        """Those of the states that U `sources` force, with their momenta added to the basis."""
        is_real = self.channels.is_real
        momenta, f = self.channels.momenta(states), self.channels.outputs(states)
        coordinates = [self.basis.add(each.real if is_real and not shift.imag else each) for each in momenta.T]
        k = np.hstack([_padded(each[:, None], self.basis.size) for each in coordinates])
        columns = k, shift * k - _padded(sources, self.basis.size), f
        if not is_real:
            return Pencil(*columns)
        return Pencil(*(np.hstack([part.real, part.imag]) if shift.imag else part.real for part in columns))

    def _unsolved(self, shift: complex) -> np.ndarray:
        """The coordinates of the directions whose response at this shift is not known."""
        k, h, _ = self.pencil.picked(slice(self.channels.width, None))
        known = (shift if shift.imag else shift.real) * k - h
        return scipy.linalg.qr(known)[0][:, known.shape[1] :] if known.size else np.eye(len(known))

    def _keep(self, shift: complex, unsolved: np.ndarray, new: Pencil) -> np.ndarray:
        """Add the columns that are independent of the others, and return what is then unsolved."""
        candidates = scipy.linalg.block_diag(unsolved, np.eye(len(new.k) - len(unsolved)))

        def independent() -> tuple[np.ndarray, np.ndarray]:
            sources = (shift if shift.imag else shift.real) * new.k - new.h
            lengths = np.linalg.norm(sources, axis=0)
            if self.channels.is_real and shift.imag and unsolved.size:  # a part is as exact as the whole
                lengths = np.tile(np.hypot(*lengths.reshape(2, -1)), 2)
            shares = candidates.conj().T @ sources / np.where(lengths > 0, lengths, 1)
            if not shares.size:
                return np.zeros(0, int), candidates
            directions, triangle, order = scipy.linalg.qr(shares, pivoting=True)
            rank = np.count_nonzero(abs(np.diag(triangle)) > _INDEPENDENT_ABOVE)
            return order[:rank], candidates @ directions[:, rank:]

        kept, unsolved = on_root(self._comm, independent)
        self.pencil = self.pencil.joined(new.picked(kept))
        return unsolved


def _padded(block: np.ndarray, rows: int) -> np.ndarray:
    return np.pad(block, ((0, rows - len(block)), (0, 0)))
