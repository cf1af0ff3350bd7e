"""What a reader of meshes returns (`Elements`), and the `VolumeFile` or plane `MeshFile` that is made of it.

A plane mesh is made by dropping the constant coordinate, or by flattening one layer of cells.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.cells.kinds import CORNERS, SURFACES, VOLUMES, shape_of
from randres_hpc.formats.cells.matching import distinct_rows
from randres_hpc.formats.cells.one_layer import Wedge, find_wedge, nodes_in_use, ordered_by_angle, slab_faces
from randres_hpc.formats.cells.solids import gmsh_order

# Where meshio puts a format's labels, and where programs put them in the formats that have no place for them.
LABELS = (
    "gmsh:physical", "medit:ref", "cell_tags", "nastran:ref", "netgen:index", "ugrid:ref", "avsucd:material",
    "su2:tag", "CellEntityIds", "name_to_read",
)  # fmt: skip

USUAL_CELLS = "mesh it with triangles and quadrilaterals, or with tetrahedra, hexahedra, prisms and pyramids"
# The name of the cells in a mesh that `--grid-tol` wrote. With the second, its boundaries have default conditions.
ADAPTED, ADAPTED_WITH_DEFAULTS = "adapted by randres", "adapted by randres, with default conditions"
_FLAT = 1e-6  # of the mesh's extent


class Elements(NamedTuple):
    """A block of elements of one kind. Each has its corners first, then its other nodes in Gmsh's order."""

    kind: str
    nodes: np.ndarray  # [element, node], counted from 0
    name: str = ""


@dataclass
class VolumeFile:
    """A mesh in three dimensions."""

    points: np.ndarray  # [point, (x, y, z)]
    cells: dict[str, np.ndarray]  # by kind, as in `Elements`
    faces: dict[str, dict[str, np.ndarray]]  # by name, then by kind
    adapted: str | None = None  # the name of its cells, if that says that it is an adapted mesh

    @property
    def face_corners(self) -> dict[str, list[np.ndarray]]:
        """Blocks [face, corner], by name."""
        return {name: _corners(blocks) for name, blocks in self.faces.items()}


@dataclass
class MeshFile:
    """A mesh in the plane."""

    points: np.ndarray  # [point, (x, y)]
    cells: dict[str, np.ndarray]  # by kind, as in `Elements`
    edges: dict[str, np.ndarray]  # by name: [edge, its two ends]
    notes: list[str] = field(default_factory=list)  # what the reader guessed or dropped
    is_wedge: bool = False  # then y is the radius
    layer: VolumeFile | None = None  # the one layer of cells that it was flattened from
    adapted: str | None = None  # as a volume's

    @property
    def corners(self) -> list[np.ndarray]:
        """[cell, corner] for each kind."""
        return _corners(self.cells)


def _corners(blocks: dict[str, np.ndarray]) -> list[np.ndarray]:
    return [nodes[:, : CORNERS[shape_of(kind)]] for kind, nodes in blocks.items()]


def by_label(kind: str, nodes: np.ndarray, labels: np.ndarray, names: dict[int, str]) -> list[Elements]:
    """A block for each label, named by `names` or else by its number."""
    return [
        Elements(kind, nodes[labels == label], names.get(label, str(label))) for label in np.unique(labels).tolist()
    ]


def with_gmsh_order(points: np.ndarray, elements: list[Elements]) -> list[Elements]:
    """The elements of a format that has its own order for the nodes of curved solids, and of their faces."""
    if not any(shape_of(block.kind) in VOLUMES for block in elements):
        return elements
    curved = [block for block in elements if block.kind not in CORNERS and shape_of(block.kind) != "line"]
    gathered = _gathered([(block.kind, block.nodes) for block in curved if len(block.nodes)])
    orders = {kind: gmsh_order(points, kind, nodes) for kind, nodes in gathered.items()}
    return [block._replace(nodes=block.nodes[:, orders.get(block.kind, slice(None))]) for block in elements]


def mesh_of(points: np.ndarray, elements: list[Elements]) -> MeshFile | VolumeFile:
    elements = [block for block in elements if len(block.nodes)]
    if any(not 0 <= block.nodes.min() <= block.nodes.max() < len(points) for block in elements):
        raise InputError("its elements refer to nodes that it lacks: save it again")
    if not np.isfinite(points).all():
        raise InputError("some of its nodes have no finite coordinates: save it again")
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    adapted = next((block.name for block in elements if block.name in (ADAPTED, ADAPTED_WITH_DEFAULTS)), None)
    if not any(shape_of(block.kind) in VOLUMES for block in elements):
        return replace(_in_plane(points, elements), adapted=adapted)
    faces = {
        name: _by_kind([block for block in elements if block.name == name], SURFACES)
        for name in dict.fromkeys(block.name for block in elements if block.name and shape_of(block.kind) in SURFACES)
    }
    volume = VolumeFile(points, _by_kind(elements, VOLUMES), faces, adapted)
    if not (flattened := _one_layer(points, elements)):
        return volume
    points, elements, wedge = flattened
    note = (
        f"it is {wedge}, and is taken as a plane in which x runs along that axis and y is the radius"
        if wedge
        else "it is one cell thick, and is taken as plane"
    )
    plane = _in_plane(points, elements)
    return replace(plane, notes=[note, *plane.notes], is_wedge=wedge is not None, layer=volume)


def _in_plane(points: np.ndarray, elements: list[Elements]) -> MeshFile:
    cells, notes = _by_kind(elements, SURFACES), []
    if not cells:
        raise InputError(
            "it has no triangles or quadrilaterals. Gmsh saves only physical groups, if there are any: "
            "add a Physical Surface, and mesh it with -2; or a Physical Volume, and -3"
        )
    normal = _normal_axis(points[nodes_in_use(len(points), list(cells.values()))])
    axes = [axis for axis in range(3) if axis != normal]
    if normal != 2:
        notes.append(f"its {' and '.join('xyz'[axis] for axis in axes)} are taken as x and y")
    lines = [(block.name, block.nodes[:, :2]) for block in elements if shape_of(block.kind) == "line" and block.name]
    return MeshFile(points[:, axes], cells, _gathered(lines), notes)


def _gathered(parts: list[tuple[str, np.ndarray]]) -> dict[str, np.ndarray]:
    groups = defaultdict(list)
    for key, nodes in parts:
        groups[key].append(nodes)
    return {key: np.concatenate(group).astype(np.int64) for key, group in groups.items()}


def _by_kind(elements: list[Elements], shapes: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Each element of these shapes once: one that belongs to two groups may be listed for each."""
    blocks = [(block.kind, block.nodes) for block in elements if shape_of(block.kind) in shapes]
    gathered = _gathered(blocks)
    return {kind: distinct_rows(nodes) for kind, nodes in gathered.items()} if len(blocks) > len(gathered) else gathered


def _normal_axis(points: np.ndarray) -> int:
    extent = np.ptp(points, axis=0)
    flat = np.flatnonzero(extent <= _FLAT * extent.max())
    if not len(flat):
        raise InputError(
            f"it is a surface in three dimensions ({_extents(points)}), with no cells inside. Gmsh saves only "
            "physical groups, if there are any: add a Physical Volume, and mesh it with -3"
        )
    return int(flat[-1])


def _extents(points: np.ndarray) -> str:
    ranges = zip("xyz", points.min(axis=0), points.max(axis=0), strict=True)
    return ", ".join(f"{axis} = {low:.4g} to {high:.4g}" for axis, low, high in ranges)


def _one_layer(points: np.ndarray, elements: list[Elements]) -> tuple[np.ndarray, list[Elements], Wedge | None] | None:
    """The cells' faces in the first plane, and the edges in which the named side faces meet it.

    None, unless the mesh is one layer of straight cells.
    """
    volumes = [block for block in elements if shape_of(block.kind) in VOLUMES]
    if any(block.kind not in VOLUMES for block in volumes):
        return None
    corners = [block.nodes for block in volumes]
    is_used = nodes_in_use(len(points), corners)
    for layer in _layers(points, points[is_used]):
        if not (layer.is_first | layer.is_second)[is_used].all():
            continue
        faces = [layer.on_first(nodes) for nodes in corners]
        counts = [(own >= 0).sum(axis=1) for own in faces]
        if all(np.isin(own, (3, 4)).all() for own in counts):
            break
    else:
        return None
    reduced = [
        Elements(kind, ordered_by_angle(layer.places, nodes[own == CORNERS[kind], -CORNERS[kind] :]))
        for nodes, own in zip(faces, counts, strict=True)
        for kind in SURFACES
    ]
    for block in (block for block in elements if block.kind in SURFACES):
        ends = layer.on_first(block.nodes)
        reduced.append(Elements("line", ends[(ends >= 0).sum(axis=1) == 2, -2:], block.name))
    if layer.wedge:
        points = np.column_stack([layer.places.real, layer.places.imag, np.zeros(len(points))])
    return points, [block for block in reduced if len(block.nodes)], layer.wedge


class _Layer(NamedTuple):
    """Two planes that a mesh may lie between. The arrays are for each point."""

    places: np.ndarray  # x + iy, in either plane
    is_first: np.ndarray
    is_second: np.ndarray
    number: np.ndarray  # the same for the copies of a point on a wedge's axis
    wedge: Wedge | None = None

    def on_first(self, nodes: np.ndarray) -> np.ndarray:
        """[element, node]: the distinct ones on the first plane, after −1s; none, unless the second has as many."""
        first, second = (self._distinct(nodes, is_on) for is_on in (self.is_first, self.is_second))
        is_spanning = ((first >= 0) == (second >= 0)) & (self.is_first | self.is_second)[nodes]
        return np.where(is_spanning.all(axis=1, keepdims=True), first, -1)

    def _distinct(self, nodes: np.ndarray, is_on: np.ndarray) -> np.ndarray:
        chosen = np.sort(np.where(is_on[nodes], self.number[nodes], -1), axis=1)
        return np.sort(np.where(np.diff(chosen, axis=1, prepend=-1) > 0, chosen, -1), axis=1)


def _layers(points: np.ndarray, used: np.ndarray) -> Iterator[_Layer]:
    for axis in (2, 1, 0):
        yield _Layer(np.delete(points, axis, axis=1) @ [1, 1j], *slab_faces(points, used, axis), np.arange(len(points)))
    if wedge := find_wedge(used):
        yield _Layer(wedge.flattened(points) @ [1, 1j], *wedge.faces(points), wedge.node_numbers(points), wedge)
