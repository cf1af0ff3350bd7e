"""Lifting in frequency: a time-periodic system as a time-invariant one on the harmonics −H to H, one after another.

The operator is Hill's matrix, with L₀ + imΩM in diagonal block m and Lₘ₋ₖ in block (m, k). Its resolvent is the
harmonic resolvent (Padovan, Otto and Rowley 2020).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.distribute import Distributed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import Local, moved, stacked
from randres_hpc.parallel.runtime.memory import gigabytes, headroom
from randres_hpc.system.entries import Arrays, couplings, diagonal_rows

DERIVATIVE = "derivative"
NEUTRAL_WITHIN = 0.02  # of Ω: how far from zero truncation may have moved the eigenvalue of the phase shift
# Lower bounds on an analysis' memory: for the copies of the operator, and for the vectors of the narrowest SVD.
_BYTES_PER_ENTRY, _BYTES_PER_UNKNOWN = 70, 400


@dataclass(frozen=True)
class Harmonics:
    omega: float
    highest: int

    @property
    def count(self) -> int:
        return 2 * self.highest + 1

    @property
    def numbers(self) -> range:
        return range(-self.highest, self.highest + 1)

    def named(self, numbers: tuple[str, ...], size: int) -> tuple[str, ...]:
        """Numbers from 1 among `size` lifted unknowns, each as its number within its harmonic: "2 at -1"."""
        places = (divmod(int(number) - 1, size // self.count) for number in numbers)
        return tuple(f"{own + 1} at {place - self.highest}" for place, own in places)


def lifted(arrays: Arrays, derivatives: dict[int, Distributed], harmonics: Harmonics) -> Arrays:
    """The arrays of the lifted system, in which M, B, C and the weights are block diagonal. Collective."""
    components = {0: arrays["operator"]} | {number: arrays[name] for number, name in couplings(arrays).items()}
    _refuse_oversize(components, harmonics)
    others = {name: array for name, array in arrays.items() if array not in components.values()}
    repeated = {array: _toeplitz({0: array}, harmonics) for array in dict.fromkeys(others.values())}
    result = {name: repeated[array] for name, array in others.items()}
    operator = _toeplitz(components, harmonics)
    layout, size = operator.layout, arrays["operator"].layout.size
    frequencies = harmonics.omega * (np.arange(layout.start, layout.stop) // size - harmonics.highest)
    mass = result["mass"].local if "mass" in result else np.ones(layout.count)
    frequency_shift: Local = (mass if sp.issparse(mass) else diagonal_rows(layout, mass)).astype(complex)
    frequency_shift.data *= 1j * np.repeat(frequencies, np.diff(frequency_shift.indptr))
    result["operator"] = Distributed(
        _canonical(operator.local.astype(complex) + frequency_shift), layout, operator.label
    )
    if derivatives:
        nothing = np.zeros(arrays["operator"].layout.count)
        parts = [
            moved(derivatives[number].local if number in derivatives else nothing, layout.comm, *rows)
            for number, rows in _shares(layout, harmonics)
        ]
        result[DERIVATIVE] = Distributed(np.concatenate(parts).astype(complex), layout, "the derivative")
    return result


def _refuse_oversize(components: dict[int, Distributed], harmonics: Harmonics) -> None:
    comm, unknowns = components[0].layout.comm, harmonics.count * components[0].layout.size
    entries = sum((harmonics.count - abs(number)) * part.local.nnz for number, part in components.items())
    needed = _BYTES_PER_ENTRY * comm.allreduce(entries) + _BYTES_PER_UNKNOWN * unknowns
    room = headroom(comm)
    if needed > room.bytes * comm.size:
        raise InputError(
            f"periodic.harmonics = {harmonics.highest:,} makes {unknowns:,} unknowns, which need over "
            f"{gigabytes(needed)}, and {room.limit} allows {gigabytes(room.bytes * comm.size)}: ask for fewer"
        )


def _shares(layout: Layout, harmonics: Harmonics) -> Iterator[tuple[int, list[int]]]:
    """Each harmonic, and the first and last of its own rows that this rank holds."""
    size = layout.size // harmonics.count
    for place, number in enumerate(harmonics.numbers):
        yield number, np.clip(np.array([layout.start, layout.stop]) - place * size, 0, size).tolist()


def _toeplitz(components: dict[int, Distributed], harmonics: Harmonics) -> Distributed:
    mean = components[0]
    layout = Layout.even(mean.layout.comm, harmonics.count * mean.layout.size)
    side_by_side = mean.local if mean.is_vector else sp.hstack([part.local for part in components.values()], "csr")
    pieces = []
    for number, rows in _shares(layout, harmonics):
        piece = moved(side_by_side, layout.comm, *rows)
        sources = number - np.array(list(components)) + harmonics.highest
        pieces.append(piece if mean.is_vector else _placed(piece, sources, harmonics.count))
    local = stacked(pieces)
    return Distributed(local if mean.is_vector else _canonical(local), layout, mean.label)


def _placed(side_by_side: sp.csr_matrix, places: np.ndarray, count: int) -> sp.csr_matrix:
    """Move block column j to `places[j]` of `count` block columns; drop it if that is out of range."""
    entries = side_by_side.tocoo()
    width = side_by_side.shape[1] // len(places)
    block, column = np.divmod(entries.col.astype(np.int64), width)
    kept = (places[block] >= 0) & (places[block] < count)
    positions = entries.row[kept], (places[block] * width + column)[kept]
    return sp.csr_matrix((entries.data[kept], positions), (entries.shape[0], count * width))


def _canonical(local: Local) -> Local:
    local.sum_duplicates()
    local.eliminate_zeros()
    return local
