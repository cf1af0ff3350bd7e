"""A VTK data set (points, cells and their arrays), from a legacy or an XML file; and the merging of its pieces."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.cells.kinds import SURFACES, VOLUMES, VTK_SHAPES
from randres_hpc.formats.cells.polyhedra import Polyhedra
from randres_hpc.formats.io.input_file import require_memory

# VTK's cell types, by their dimension.
CELL_TYPES = {
    2: [5, 7, 8, 9, *(code for code, shape in VTK_SHAPES.items() if shape in SURFACES)],
    3: [10, 11, 12, 13, 14, 15, 16, 42, *(code for code, shape in VTK_SHAPES.items() if shape in VOLUMES)],
}
DEGREES, GHOST_TYPE = "HigherOrderDegrees", "vtkGhostType"  # names of arrays
_DUPLICATE = 1  # the bit of a cell that another piece owns
_EMPTY, STRIP, POLYHEDRON = 0, 6, 42
# The types of polydata's vertices, lines, polygons and strips, in the order of its cell data.
POLYDATA_TYPES = (2, 4, 7, STRIP)


def _none() -> np.ndarray:
    return np.zeros(0, np.int64)


@dataclass
class VtkPiece:
    """Every array has a row for each point or cell. A structured piece has an extent in place of cells."""

    points: np.ndarray
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]
    extent: np.ndarray | None = None  # [axis, first and last index]
    connectivity: np.ndarray = field(default_factory=_none)
    counts: np.ndarray = field(default_factory=_none)
    types: np.ndarray = field(default_factory=_none)
    polyhedra: Polyhedra | None = None
    files: list[tuple[Path, int]] = field(default_factory=list)  # from which its points come, and how many from each

    def add_cells(self, connectivity: np.ndarray, counts: np.ndarray, types: np.ndarray | int) -> None:
        if counts.sum() != connectivity.size or (counts < 0).any():
            raise ValueError("its cells do not fit their connectivity")
        self.connectivity = np.concatenate([self.connectivity, connectivity.ravel().astype(np.int64)])
        self.counts = np.concatenate([self.counts, counts.astype(np.int64)])
        self.types = np.concatenate([self.types, np.broadcast_to(types, counts.shape).astype(np.int64)])

    def set_extent(self, extent: np.ndarray, label: str) -> None:
        require_memory(f"{label}: its grid", int(np.prod(np.diff(extent) + 1.0)) * 100)
        self.extent = extent

    @property
    def degrees(self) -> np.ndarray:
        """[cell, axis]: the polynomial degrees of Lagrange cells, or zeros if the file states none."""
        return self.cell_data.get(DEGREES, np.zeros((self.types.size, 3))).astype(np.int64)

    @property
    def dimension(self) -> int:
        if self.extent is not None:
            return int(np.count_nonzero(np.diff(self.extent)))
        if np.isin(self.types, CELL_TYPES[3]).any():
            return 3
        return 2 if np.isin(self.types, [*CELL_TYPES[2], STRIP]).any() else 1


def lattice_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    return np.column_stack([axis.ravel("F") for axis in np.meshgrid(*axes, indexing="ij")])


def image_points(extent: np.ndarray, origin: np.ndarray, spacing: np.ndarray, direction: np.ndarray) -> np.ndarray:
    steps = lattice_points([np.arange(first, last + 1) for first, last in extent])
    return origin + (steps * spacing) @ direction.reshape(3, 3).T


def merged(pieces: list[VtkPiece]) -> VtkPiece:
    """The whole of which each process of a parallel program wrote a part."""
    point_names = [name for name in pieces[0].point_data if all(name in piece.point_data for piece in pieces)]
    cell_names = [name for name in pieces[0].cell_data if all(name in piece.cell_data for piece in pieces)]
    whole = VtkPiece(
        np.concatenate([piece.points for piece in pieces]),
        {name: np.concatenate([piece.point_data[name] for piece in pieces]) for name in point_names},
        {name: np.concatenate([piece.cell_data[name] for piece in pieces]) for name in cell_names},
    )
    if extents := [piece.extent for piece in pieces if piece.extent is not None]:
        whole.extent = np.column_stack([np.min(extents, axis=0)[:, 0], np.max(extents, axis=0)[:, 1]])
        points, cells = (_rows_in_order(whole.extent, extents, fewer) for fewer in (0, 1))
        whole.points = whole.points[points]
        whole.point_data = {name: values[points] for name, values in whole.point_data.items()}
        whole.cell_data = {name: values[cells] for name, values in whole.cell_data.items()}
        return whole
    first, polyhedra = 0, []
    for piece in pieces:
        if faces := piece.polyhedra:
            polyhedra.append(Polyhedra(faces.nodes + first, faces.counts, faces.cells + whole.types.size))
        is_copy = piece.cell_data.get(GHOST_TYPE, np.zeros(piece.types.size)).ravel().astype(np.int64) & _DUPLICATE
        whole.add_cells(piece.connectivity + first, piece.counts, np.where(is_copy, _EMPTY, piece.types))
        first += len(piece.points)
    whole.polyhedra, whole.files = Polyhedra.joined(polyhedra), [file for piece in pieces for file in piece.files]
    return whole


def _rows_in_order(whole: np.ndarray, extents: list[np.ndarray], fewer: int) -> np.ndarray:
    """For each point of the whole extent (each cell, with one fewer), its row among those of all the pieces."""
    rows, first = np.full(lattice_shape(whole, fewer), -1), 0
    for extent in extents:
        starts = extent[:, 0] - whole[:, 0]
        shape = lattice_shape(extent, fewer)
        part = rows[tuple(map(slice, starts, starts + shape))]
        part[...] = first + np.arange(part.size).reshape(shape, order="F")
        first += part.size
    if (rows < 0).any():
        raise InputError("its pieces do not fill their extent: save it again as one file")
    return rows.ravel("F")


def lattice_shape(extent: np.ndarray, fewer: int) -> np.ndarray:
    return np.maximum(extent[:, 1] - extent[:, 0] + 1 - fewer, 1)
