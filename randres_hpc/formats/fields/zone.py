"""What every reader of flow fields returns."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.cells.kinds import ReferenceCell
from randres_hpc.formats.cells.polyhedra import Polyhedra
from randres_hpc.formats.fields.stored import StoredArray


@dataclass
class Zone:
    """Named arrays, the coordinates among them. Component k of a vector is called NAME:k."""

    nodal: dict[str, np.ndarray]
    # Values at cell centres: shaped like the cells of a structured grid, or in the order of `cells`.
    centred: dict[str, np.ndarray] = field(default_factory=dict)
    # Blocks of cells with equally many nodes. None if there is no connectivity, empty for a zone of lines.
    cells: list[np.ndarray] | None = None
    # Whether the corners of a cell are listed in their order round it, which those of a volume are not.
    corners_in_order: bool = True
    time: float | None = None
    # What the reader guessed or dropped, for the log.
    notes: list[str] = field(default_factory=list)
    # Every other file whose bytes were read, which a run's identity must cover.
    linked_files: list[Path] = field(default_factory=list)
    # A stable key for each way in which these values differ from those that version 1 took from the same file.
    # They go into a run's identity, so that a folder with the wrong gains is not resumed.
    corrections: set[str] = field(default_factory=set)
    # Further names by which a case may ask for a variable, such as the number of its column.
    aliases: dict[str, str] = field(default_factory=dict)
    # By their numbers in `cells`, the blocks that have further nodes after their corners, and where those lie.
    references: dict[int, ReferenceCell] = field(default_factory=dict)
    # The faces of the cells that are polyhedra, whose rows of `cells` only list their nodes.
    polyhedra: Polyhedra | None = None
    # Where those arrays lie that can be read in parts; or the files of its pieces, each with its number of points.
    stored: dict[str, StoredArray] = field(default_factory=dict)
    pieces: list[tuple[Path, int]] = field(default_factory=list)

    @property
    def corners(self) -> list[np.ndarray]:
        """The blocks of `cells`, without further nodes."""
        blocks = enumerate(self.cells or [])
        return [block[:, : self.references[k].corners] if k in self.references else block for k, block in blocks]

    def require_nodes(self, count: int) -> None:
        if any(block.size and not 0 <= block.min() <= block.max() < count for block in self.cells or []):
            raise InputError(f"its cells refer to nodes that it lacks (it has {count:,}): export it again")

    def make_missing(self, arrays: dict[str, np.ndarray], names: list[str], hidden: np.ndarray) -> None:
        """Put NaN at the points or cells that the format itself marks as having no values."""
        for name in names:
            where = hidden.reshape(arrays[name].shape)
            if np.isfinite(arrays[name][where]).any():
                self.corrections.add("blanking")
            arrays[name] = np.where(where, np.nan, arrays[name])


def several_times(name: str, times: list[float]) -> InputError:
    shown = [f"{time:g}" for time in times]
    listed = ", ".join(shown if len(shown) <= 6 else [*shown[:4], "...", shown[-1]])
    return InputError(f"it holds '{name}' at {len(times)} times ({listed}): save one of them, or their average, alone")


def components(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """An array with a row per point, as scalars."""
    columns = values.reshape(len(values), -1).T
    return {name: columns[0]} if len(columns) == 1 else {f"{name}:{k}": column for k, column in enumerate(columns)}


def ragged_cells(corners: np.ndarray, counts: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Blocks from the concatenated corners of all cells, and the cells' numbers in their new order."""
    starts = np.cumsum(counts) - counts
    groups = [np.flatnonzero(counts == count) for count in np.unique(counts[counts >= 3])]
    blocks = [corners[starts[group, None] + np.arange(counts[group[0]])] for group in groups]
    return blocks, np.concatenate([np.zeros(0, int), *groups])
