"""The grid and base flow that are stored with results, for plots and exports."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from randres_hpc.slabs import write_array
from randres_hpc.version import LAYOUT_FORMAT_VERSION, LINE_FORMAT_VERSION, MESH_FORMAT_VERSION, VOLUME_FORMAT_VERSION

_JOINED_WITHIN = 1e-3  # of the period: two copies of a node this close lie on a wake cut
_ARRAYS = ("x", "y", "z", "node", "triangles", "stream_depth", "node_volume")
_GROUPS = ("cells", "base_flow")
# The corners of each face of a volume's cells, counterclockwise from outside. A triangle repeats its last.
CELL_FACES = {
    "tetra": [(0, 2, 1, 1), (0, 1, 3, 3), (0, 3, 2, 2), (1, 2, 3, 3)],
    "hexahedron": [(0, 3, 2, 1), (0, 1, 5, 4), (0, 4, 7, 3), (1, 2, 6, 5), (2, 3, 7, 6), (4, 5, 6, 7)],
    "wedge": [(0, 2, 1, 1), (3, 4, 5, 5), (0, 1, 4, 3), (0, 3, 5, 2), (1, 2, 5, 4)],
    "pyramid": [(0, 1, 4, 4), (3, 0, 4, 4), (1, 2, 4, 4), (2, 3, 4, 4), (0, 3, 2, 1)],
}


@dataclass(frozen=True, eq=False)
class ModeLayout:
    """What a forcing or a response holds, if that is not the flow's variables all over the grid."""

    places: dict[str, int]  # of each of its variables, among the entries of a node
    # Of its boundary: a name, and the flat indices of the points along it or, in a volume, of its faces [face, 4].
    pieces: tuple[tuple[str, np.ndarray], ...] = ()


def seam_distances(x: np.ndarray, y: np.ndarray, node: np.ndarray) -> np.ndarray:
    """How far each point of a periodic grid lies beyond the first copy of its node, in the direction of k_x.

    That is the direction of the period, towards rising x or y, whichever changes more. With two periods it is x.
    """
    points = (x + 1j * y).ravel()
    _, first, number = np.unique(node.ravel(), return_index=True, return_inverse=True)
    offsets = np.where(node.ravel() >= 0, points - points[first][number], 0)
    period = offsets[abs(offsets).argmax()] or 1.0
    least = _JOINED_WITHIN * abs(period)
    direction = period / abs(period) * np.sign(period.real if abs(period.real) >= abs(period.imag) else period.imag)
    if (abs((offsets / direction).imag) > least).any():
        direction = 1.0
    distances = (offsets / direction).real
    return np.where(abs(distances) > least, distances, 0).reshape(node.shape)


@dataclass(frozen=True, eq=False)
class Domain:
    """A grid and the variables on it.

    `x`, `y`, `node` and the base flow share one shape: (ni, nj) for a structured grid, and (n,) for an unstructured
    mesh, which also has `triangles`, or for a one-dimensional model, which has no `y`. The line of a parallel flow
    has rising `y`, at x = 0. A volume has the shape (n,), with `z`, `cells` and `wall_faces`.

    Variable v at a point is unknown `node * len(variables) + v`. A point in a solid has node -1. Several
    points may share a node: a periodic seam or a wake cut is repeated, so that the cells cover the domain.

    With `is_slab`, as in the Problem of a volume on several ranks, each of `arrays` is only this rank's run of rows.
    """

    variables: tuple[str, ...]
    x: np.ndarray
    y: np.ndarray | None
    node: np.ndarray
    base_flow: dict[str, np.ndarray] = field(default_factory=dict)
    walls: tuple[np.ndarray, ...] = ()  # (n, 2) polylines; a closed one is a body, unless it goes round the grid
    axisymmetric: bool = False
    triangles: np.ndarray | None = None  # (n, 3) point indices: a straight-sided triangulation of the mesh
    degree: int = 0  # on a line, that of its elements, each of which spans this many intervals; else 0
    layouts: dict[str, ModeLayout] = field(default_factory=dict)  # of the "forcing" and the "response", if they differ
    stream_depth: np.ndarray | None = None  # of a line's nodes: 0 at an open end, and 1 where its free stream begins
    z: np.ndarray | None = None
    cells: dict[str, np.ndarray] = field(default_factory=dict)  # of each kind: straight [cell, corner], in Gmsh's order
    wall_faces: dict[str, np.ndarray] = field(default_factory=dict)  # of each wall: [face, 4], as in CELL_FACES
    other_faces: dict[str, np.ndarray] = field(default_factory=dict)  # the same of the rest of the boundary
    node_volume: np.ndarray | None = None  # in a volume: that of each node, by which its equations are divided
    is_slab: bool = False

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Those that grow with the number of points, by their paths in a file."""
        plain = {name: values for name in _ARRAYS if (values := getattr(self, name)) is not None}
        return plain | {f"{group}/{name}": own for group in _GROUPS for name, own in getattr(self, group).items()}

    def with_arrays(self, arrays: Mapping[str, Any]) -> "Domain":
        """With these in place of some of `arrays`."""
        changed = {name: arrays[name] for name in _ARRAYS if name in arrays}
        for group in _GROUPS:
            changed[group] = {name: arrays.get(f"{group}/{name}", own) for name, own in getattr(self, group).items()}
        return replace(self, **changed)

    @property
    def is_volume(self) -> bool:
        return self.z is not None

    @property
    def coordinates(self) -> list[np.ndarray]:
        """Those of `x`, `y` and `z` that it has."""
        return [values for values in (self.x, self.y, self.z) if values is not None]

    @property
    def is_line(self) -> bool:
        """Whether it is the line of a parallel flow."""
        return self.degree > 0

    def on_grid(self, state: np.ndarray, variable: str, kx: float = 0.0) -> np.ndarray:
        """One variable of a state vector or a mode at the points, in the shape of `x`; NaN in solids.

        kx: that of a Bloch wave, which has another phase on the far side of a periodic seam.
        """
        places = {name: place for layout in self.layouts.values() for name, place in layout.places.items()}
        place = places[variable] if variable in places else self.variables.index(variable)
        values = state.reshape(-1, len(self.variables))[:, place]
        return np.where(self.node >= 0, values[self.node] * self.seam_phases(kx), np.nan)

    def seam_phases(self, kx: float) -> np.ndarray | float:
        """The factor between a Bloch wave at each point and the entry of its node."""
        if not kx or self.is_line or self.y is None:
            return 1.0
        return np.exp(1j * kx * seam_distances(self.x, self.y, self.node))

    def save(self, group: Any) -> None:
        """Write into an HDF5 group. Triangles, a line, a volume and `layouts` raise its file's `format_version`."""
        group.attrs["variables"] = list(self.variables)
        group.attrs["axisymmetric"] = self.axisymmetric
        group.create_group("base_flow", track_order=True)
        for name, values in self.arrays.items():
            write_array(group, name, values)
        if self.is_volume:
            _write_pieces(group.create_group("wall_faces"), self.wall_faces.items())
            _write_pieces(group.create_group("other_faces"), self.other_faces.items())
        if self.is_line:
            group.attrs["degree"] = self.degree
        for role, layout in self.layouts.items():
            stored = group.create_group(f"layouts/{role}")
            stored.attrs["variables"], stored.attrs["places"] = list(layout.places), list(layout.places.values())
            _write_pieces(stored, layout.pieces)
        needs = (
            (MESH_FORMAT_VERSION, self.triangles is not None),
            (LINE_FORMAT_VERSION, self.is_line),
            (LAYOUT_FORMAT_VERSION, self.layouts),
            (VOLUME_FORMAT_VERSION, self.is_volume),
        )
        if version := max((version for version, is_needed in needs if is_needed), default=0):
            group.file.attrs["format_version"] = max(group.file.attrs.get("format_version", 0), version)
        walls = group.create_group("walls")
        for number, wall in enumerate(self.walls):
            walls[str(number)] = wall

    @classmethod
    def load(cls, group: Any, read: Callable[[Any], np.ndarray] = lambda dataset: dataset[()]) -> "Domain":
        """Read what `save` wrote. `read` takes each dataset that grows with the number of points."""
        optional = {
            name: read(group[name]) for name in ("z", "triangles", "stream_depth", "node_volume") if name in group
        }
        return cls(
            variables=tuple(str(name) for name in group.attrs["variables"]),
            x=read(group["x"]),
            y=read(group["y"]) if "y" in group else None,
            node=read(group["node"]),
            base_flow={name: read(values) for name, values in group["base_flow"].items()},
            walls=tuple(group["walls"][str(number)][()] for number in range(len(group["walls"]))),
            axisymmetric=bool(group.attrs["axisymmetric"]),
            triangles=optional.get("triangles"),
            degree=int(group.attrs.get("degree", 0)),
            layouts={role: _read_layout(stored) for role, stored in group.get("layouts", {}).items()},
            stream_depth=optional.get("stream_depth"),
            z=optional.get("z"),
            cells={kind: read(cells) for kind, cells in group.get("cells", {}).items()},
            wall_faces=dict(_read_pieces(group.get("wall_faces", {}))),
            other_faces=dict(_read_pieces(group.get("other_faces", {}))),
            node_volume=optional.get("node_volume"),
        )


def _write_pieces(group: Any, pieces: Iterable[tuple[str, np.ndarray]]) -> None:
    """They are numbered, since a boundary's name need not be one that HDF5 takes."""
    for number, (name, points) in enumerate(pieces):
        group.create_dataset(str(number), data=points).attrs["boundary"] = name


def _read_pieces(group: Any) -> tuple[tuple[str, np.ndarray], ...]:
    pieces = (group[str(number)] for number in range(len(group)))
    return tuple((str(piece.attrs["boundary"]), piece[()]) for piece in pieces)


def _read_layout(group: Any) -> ModeLayout:
    places = dict(zip(map(str, group.attrs["variables"]), group.attrs["places"].tolist(), strict=True))
    return ModeLayout(places, _read_pieces(group))
