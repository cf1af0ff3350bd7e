"""Fields in a volume. They are evaluated at some points at a time, so that a large mesh need not fit in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.results.storage.weights import StoredWeight, Weight, weight_pieces, weighted_pieces

Field = Callable[[Any], np.ndarray]  # the values at the points with these indices, or at a slice of them
Cells = dict[str, np.ndarray]  # the points [cell, corner] of each kind, by its name in meshio

_CORNERS = 1 << 21  # in a piece


def at(values: np.ndarray) -> Field:
    """The field of an array over the points."""
    return values.__getitem__


def of_nodes(domain: Domain, values: np.ndarray) -> Field:
    """The field of an array over the nodes."""
    return lambda points: values[domain.node[points]]


def times(factor: complex, field: Field) -> Field:
    return lambda points: factor * field(points)


def real_part(field: Field) -> Field:
    return lambda points: field(points).real


def positions(domain: Domain, points: Any) -> np.ndarray:
    """[..., (x, y, z)]"""
    return np.stack([values[points] for values in domain.coordinates], axis=-1)


def extent(domain: Domain) -> np.ndarray:
    """[axis, (low, high)]"""
    return np.array([[values.min(), values.max()] for values in domain.coordinates], float)


def piece_count(cells: Cells, corners: int | None = None) -> int:
    return -(-sum(block.size for block in cells.values()) // (corners or _CORNERS)) or 1


def pieces(cells: Cells, count: int | None = None) -> Iterator[Cells]:
    """Runs of cells, which are neighbours as far as the elements' numbers say. None of them is empty."""
    count = count or piece_count(cells)
    for number in range(count):
        piece = {
            kind: own[len(own) * number // count : len(own) * (number + 1) // count] for kind, own in cells.items()
        }
        if piece := {kind: own for kind, own in piece.items() if len(own)}:
            yield piece


def cells_where(cells: Cells, chosen: Callable[[np.ndarray], np.ndarray]) -> Cells:
    """The cells that `chosen` marks, when it is given some of them."""
    found: dict[str, list[np.ndarray]] = {}
    for piece in pieces(cells):
        for kind, own in piece.items():
            if len(kept := own[chosen(own)]):
                found.setdefault(kind, []).append(kept)
    return {kind: np.concatenate(parts) for kind, parts in found.items()}


def renumbered(cells: Cells) -> tuple[np.ndarray, Cells]:
    """The points of these cells, and the cells by their places in that list."""
    points, places = np.unique(np.concatenate([own.ravel() for own in cells.values()]), return_inverse=True)
    blocks = np.split(places, np.cumsum([own.size for own in cells.values()])[:-1])
    return points, {kind: block.reshape(own.shape) for (kind, own), block in zip(cells.items(), blocks, strict=True)}


def surface_cells(*faces: np.ndarray) -> Cells:
    """Faces [face, 4], of which a triangle repeats its last point, by their kind."""
    every = np.concatenate([np.empty((0, 4), np.int32), *faces])
    is_triangle = every[:, 2] == every[:, 3]
    return {
        kind: own for kind, own in (("triangle", every[is_triangle, :3]), ("quad", every[~is_triangle])) if len(own)
    }


@dataclass(frozen=True, eq=False)
class VolumeGrid:
    """Where the entries of a mode lie in a volume, or on some of its boundary."""

    domain: Domain
    offsets: dict[str, int]  # of each variable's entry from the first of its node
    boundaries: tuple[tuple[str, np.ndarray], ...] = ()  # if it lies on them: each one's name and faces
    kx: float = 0.0
    harmonic_size: int = 0  # the number of entries of each harmonic

    @classmethod
    def of(cls, domain: Domain, size: int, role: str = "", kx: float = 0.0, harmonics: int = 1) -> "VolumeGrid | None":
        """None if a mode of this size is not a state of the domain. The `role` may be "forcing" or "response"."""
        count, size = len(domain.variables), size // harmonics
        if size % count or size // count <= domain.node.max():
            return None
        layout = domain.layouts.get(role)
        places = layout.places if layout else {name: place for place, name in enumerate(domain.variables)}
        offsets = {
            name + f"_m{number - harmonics // 2}" * (harmonics > 1): place + number * size
            for number in range(harmonics)
            for name, place in places.items()
        }
        return cls(domain, offsets, layout.pieces if layout else (), kx, size)

    @cached_property
    def cells(self) -> Cells:
        return surface_cells(*(faces for _, faces in self.boundaries)) if self.boundaries else self.domain.cells

    def field(self, state: Any, variable: str) -> Field:
        """`state` need only be indexed like a vector."""
        node, count, offset = self.domain.node, len(self.domain.variables), self.offsets[variable]

        def values(points: Any) -> np.ndarray:
            found = state[node[points].astype(np.int64) * count + offset].astype(complex)
            return found * self._phases[points] if self.kx else found

        return values

    def shares(self, state: Any, weight: Weight | StoredWeight) -> dict[str, float]:
        """Each variable's part of the energy, as in `low_rank.shares`."""
        pairs = weighted_pieces(weight, [state])
        energy = self._by_variable((rows, (state[rows].conj() * product[0]).real) for rows, product in pairs)
        total = sum(energy.values()) or 1.0
        return {name: value / total for name, value in energy.items()}

    def uncounted(self, weight: Weight | StoredWeight) -> list[str]:
        """The variables that the norm leaves out."""
        if weight is None:
            return []
        sizes = ((rows, abs(diagonal(rows, piece))) for rows, piece in weight_pieces(weight, weight.shape[0]))
        return [name for name, size in self._by_variable(sizes).items() if not size]

    def _by_variable(self, entries: Iterator[tuple[slice, np.ndarray]]) -> dict[str, float]:
        count, size = len(self.domain.variables), self.harmonic_size
        slots = (max(self.offsets.values()) // size + 1) * count
        sums = np.zeros(slots)
        for rows, values in entries:
            entry = np.arange(rows.start, rows.stop)
            sums += np.bincount(entry // size * count + entry % count, values, slots)
        return {name: float(sums[offset // size * count + offset % count]) for name, offset in self.offsets.items()}

    @cached_property
    def _phases(self) -> np.ndarray:
        return np.asarray(self.domain.seam_phases(self.kx))


def diagonal(rows: slice, piece: Weight) -> np.ndarray:
    """Of these rows of a weight."""
    return piece if piece.ndim == 1 else piece.diagonal(rows.start).real
