"""A file's solid cells as linear ones: polyhedra are divided about their centres, curved cells between nodes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.interpolation.solids import COLLAPSED, face_keys, measures
from randres_hpc.flow.mean.layout.arranged import coincident
from randres_hpc.flow.planar import component_labels
from randres_hpc.formats.cells.kinds import CORNERS, VOLUMES
from randres_hpc.formats.cells.polyhedra import Polyhedra
from randres_hpc.formats.cells.solids import gmsh_order, reference_nodes
from randres_hpc.formats.fields.zone import Zone

_SHAPES = {CORNERS[shape]: shape for shape in VOLUMES}


@dataclass(frozen=True)
class SolidCells:
    nodes: np.ndarray  # [node, 3]: the file's, and then those that were added
    cells: np.ndarray  # [cell, 8], with corners repeated as in `COLLAPSED`
    parents: np.ndarray  # the file's cell of which each is a part
    count: int  # of the file's cells
    # The cells by their kinds, each with its parent. Curved ones are whole here, for their parts need not conform.
    kinds: dict[str, tuple[np.ndarray, np.ndarray]]
    polyhedra: int  # how many

    @property
    def centroids(self) -> np.ndarray:
        """Of the file's cells."""
        volumes, centres = measures(self.nodes, self.cells)
        shares = volumes / np.bincount(self.parents, volumes, self.count)[self.parents]
        return np.column_stack([np.bincount(self.parents, shares * along, self.count) for along in centres.T])


def solid_cells(zone: Zone, points: np.ndarray, is_wall: np.ndarray) -> tuple[SolidCells, np.ndarray]:
    """The zone's mesh, and which of the points are its first nodes."""
    blocks = zone.cells or []
    kept, number = _welded(points, blocks, is_wall)
    points, blocks = points[kept], [number[block] for block in blocks]
    starts = np.cumsum([0, *map(len, blocks)])
    is_polyhedron = np.zeros(starts[-1], bool)
    linear: list[tuple[np.ndarray, ...]] = []
    divided, curved = [], defaultdict(list)
    if zone.polyhedra:
        is_polyhedron[zone.polyhedra.cells] = True
        if not 0 <= zone.polyhedra.nodes.min() <= zone.polyhedra.nodes.max() < number.size:
            raise InputError("the faces of its polyhedra refer to nodes that it lacks: export it again")
        points, *parts = _about_centres(points, zone.polyhedra._replace(nodes=number[zone.polyhedra.nodes]))
        linear.append(tuple(parts))
    for k, (block, start) in enumerate(zip(blocks, starts, strict=False)):
        own = np.flatnonzero(~is_polyhedron[start : start + len(block)])
        if reference := zone.references.get(k):
            kind = f"{reference.shape}{block.shape[1]}"
            block, parts_of = block[:, gmsh_order(points, kind, block)], _between_nodes(reference_nodes(kind))
            divided.append((block[:, parts_of].reshape(-1, 8), (start + own).repeat(len(parts_of))))
            curved[kind].append((block, start + own))
        elif own.size and block.shape[1] not in _SHAPES:
            raise InputError(
                f"it has cells of {block.shape[1]} nodes whose faces it does not list: apply Tetrahedralize in "
                "ParaView, and save a .vtu"
            )
        elif own.size:
            linear.append((block[own][:, COLLAPSED[_SHAPES[block.shape[1]]]], start + own))
    kinds = ({"hexahedron": _joined(linear)} if linear else {}) | {kind: _joined(own) for kind, own in curved.items()}
    cells, parents = _joined(linear + divided) if divided else kinds["hexahedron"]
    return SolidCells(points, cells, parents, int(starts[-1]), kinds, int(is_polyhedron.sum())), kept


def _joined(blocks: Sequence[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, np.ndarray]:
    return np.concatenate([cells for cells, _ in blocks]), np.concatenate([parents for _, parents in blocks])


def _welded(points: np.ndarray, blocks: list[np.ndarray], is_wall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points to keep, and each one's new number. Partitions are joined where they share points.

    Copies within one partition or on a wall stay apart: they may be the two faces of a thin plate.
    """
    firsts = np.concatenate([block[:, 0].repeat(block.shape[1] - 1) for block in blocks])
    partition = component_labels(len(points), firsts, np.concatenate([block[:, 1:].ravel() for block in blocks]))
    own, is_used = np.arange(len(points)), np.bincount(partition)[partition] > 1
    if np.ptp(partition[is_used]):
        first, place = coincident(np.column_stack([points, is_used]))
        repeats = np.bincount(copy := coincident(np.column_stack([place, partition]))[1])[copy] > 1
        own = np.where((np.bincount(place, repeats)[place] > 0) | is_wall, own, first[place])
    is_kept = is_used & (own == np.arange(len(points)))
    index_type = np.int32 if len(points) < 2**29 else np.int64
    return np.flatnonzero(is_kept), (np.cumsum(is_kept) - 1).astype(index_type)[own]


def _about_centres(points: np.ndarray, faces: Polyhedra) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points with those added, the parts of the polyhedra, and their parents.

    A face of three or four corners is the base of one part. A larger one is a fan about a centre that both cells share.
    """
    nodes, counts, owners = faces
    starts, face = np.cumsum(counts) - counts, np.arange(counts.size).repeat(counts)
    middles = np.add.reduceat(points[nodes], starts) / counts[:, None]
    cell = np.unique(owners, return_inverse=True)[1]
    centres = np.column_stack([np.bincount(cell, along) / np.bincount(cell) for along in middles.T])
    apex = len(points) + cell

    small = np.flatnonzero(counts <= 4)
    bases = nodes[starts[small, None] + np.minimum(np.arange(4), counts[small, None] - 1)]
    large = np.flatnonzero(counts > 4)
    keys = np.add.reduceat(face_keys(nodes), starts)[large]
    _, first, shared = np.unique(keys, return_index=True, return_inverse=True)
    hub = np.zeros(counts.size, int)
    hub[large] = len(points) + len(centres) + shared
    side = np.flatnonzero(counts[face] > 4)
    following = np.where(side + 1 == (starts + counts)[face[side]], starts[face[side]], side + 1)
    fans = np.column_stack([nodes[side], nodes[following], hub[face[side]], hub[face[side]]])

    of_face = np.concatenate([small, face[side]])
    parts = np.column_stack([np.concatenate([bases, fans]), apex[of_face, None].repeat(4, axis=1)])
    return np.concatenate([points, centres, middles[large[first]]]), parts.astype(nodes.dtype), owners[of_face]


def _between_nodes(places: np.ndarray) -> np.ndarray:
    """[part, 8]: the tetrahedra between the nodes of a reference cell."""
    simplices = Delaunay(places).simplices
    has_volume = abs(np.linalg.det(places[simplices[:, 1:]] - places[simplices[:, :1]])) > 1e-12
    return simplices[has_volume][:, COLLAPSED["tetra"]]
