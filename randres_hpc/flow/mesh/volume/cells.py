"""From cells as files have them to right-handed blocks of corners, and the departures of the curved ones."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import format_place
from randres_hpc.flow.mesh.tolerances import COLLAPSED
from randres_hpc.flow.mesh.volume.half_faces import edge_lengths
from randres_hpc.flow.planar import welded
from randres_hpc.formats.cells import solids
from randres_hpc.formats.cells.kinds import CORNERS, VOLUMES, edges_of, faces_of, shape_of
from randres_hpc.formats.cells.matching import row_numbers
from randres_hpc.reporter import Reporter

_EMPTY = 1e-13  # of the cube of a cell's longest edge
_STRAIGHT = 1e-9  # of a cell's extent


class Curved(NamedTuple):
    """Curved cells of one kind."""

    kind: str
    cells: np.ndarray  # their rows in the block of their shape
    offsets: np.ndarray  # [cell, node, (x, y, z)]: from where the straight cell has these nodes


def tangled(places: np.ndarray, cure: str = "mend it there") -> InputError:
    """`places` are the corners [cell, corner, (x, y, z)] of the cells."""
    cells = "a tangled or empty cell" if len(places) == 1 else f"{len(places):,} tangled or empty cells, one"
    return InputError(f"the mesh has {cells} at {format_place(places[0].mean(axis=0))}: {cure}")


def collapsed_points(points: np.ndarray, cells: Mapping[str, np.ndarray]) -> np.ndarray:
    """A number for each point, the same for the two ends of an edge without length, as on the axis of a polar grid."""
    ends = [np.zeros((0, 2), int)]
    for shape in (shape for shape in cells if shape in ("hexahedron", "wedge", "pyramid")):
        lengths = edge_lengths(points, shape, cells[shape])
        edge, cell = np.nonzero(lengths <= COLLAPSED * lengths.max(axis=0))
        ends.append(cells[shape][cell[:, None], np.array(edges_of(shape))[edge]])
    return welded(len(points), *np.concatenate(ends).T)


def right_handed_blocks(
    points: np.ndarray, cells: Mapping[str, np.ndarray], report: Reporter
) -> tuple[dict[str, np.ndarray], list[Curved]]:
    """The corners of the cells by shape, and the curved ones among them."""
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    curved = []
    for kind, given in (part for block in cells.items() for part in _without_repeats(points, *block, report)):
        shape = shape_of(kind)
        nodes = np.where(_is_right_handed(points, shape, given)[:, None], given, given[:, solids.mirrored(kind)])
        if kind != shape:
            offsets = _offsets(points, kind, nodes)
            own = np.flatnonzero(offsets.any(axis=(1, 2)))
            curved.append(Curved(kind, own + sum(map(len, parts[shape])), offsets[own]))
        parts[shape].append(nodes[:, : CORNERS[shape]])
    return {shape: np.concatenate(parts[shape]) for shape in VOLUMES if shape in parts}, curved


def _offsets(points: np.ndarray, kind: str, nodes: np.ndarray) -> np.ndarray:
    weights = solids.basis(shape_of(kind), solids.reference_nodes(kind))
    offsets = points[nodes]
    offsets -= offsets[:, :1].copy()
    extents = abs(offsets).max(axis=(1, 2), keepdims=True)
    offsets -= weights @ offsets[:, : weights.shape[1]]
    return offsets * (abs(offsets) > _STRAIGHT * extents).any(axis=2, keepdims=True)


def _is_right_handed(points: np.ndarray, shape: str, nodes: np.ndarray) -> np.ndarray:
    """Refuses cells that have no handedness."""
    corners = nodes[:, : CORNERS[shape]]
    slopes = solids.slopes(shape, solids.quadrature(shape, 1 if shape == "tetra" else 2)[0])
    runs = solids.batches(len(corners), len(slopes))
    jacobians = np.concatenate([solids.jacobians(slopes, points[corners[run]]) for run in runs])
    least = _EMPTY * edge_lengths(points, shape, corners).max(axis=0) ** 3
    is_right, is_left = jacobians.min(axis=1) > least, jacobians.max(axis=1) < -least
    if not (is_right | is_left).all():
        raise tangled(points[corners[~(is_right | is_left)]])
    return is_right


def _without_repeats(
    points: np.ndarray, kind: str, nodes: np.ndarray, report: Reporter
) -> Iterator[tuple[str, np.ndarray]]:
    """Some programs store every cell as a hexahedron, which may repeat corners. Yields the kinds that they are."""
    corners = nodes[:, : CORNERS[shape_of(kind)]]
    has_repeats = ~np.diff(np.sort(corners, axis=1), axis=1).all(axis=1)
    if not has_repeats.all():
        yield kind, nodes[~has_repeats]
    corners = corners[has_repeats]
    patterns = (corners[:, :, None] == corners[:, None]).argmax(axis=2)
    number = row_numbers(patterns)
    for first in np.unique(number, return_index=True)[1]:
        own = corners[number == number[first]]
        if kind not in VOLUMES or not (found := _collapsed_shape(kind, patterns[first])):
            raise tangled(points[own], "it repeats corners, but is no straight prism, pyramid or tetrahedron")
        report.once(f"mesh: {kind} cells that repeat corners are taken as {found[0]} cells")
        yield found[0], own[:, found[1]]


def _collapsed_shape(shape: str, pattern: np.ndarray) -> tuple[str, list[int]] | None:
    """The shape whose faces a cell has if each of its corners is the one that `pattern` gives, and its corners."""
    faces = {face for corners in faces_of(shape) if len(face := frozenset(pattern[corners].tolist())) > 2}
    edges = {frozenset(pattern[edge].tolist()) for edge in edges_of(shape)}
    corners = np.unique(pattern).tolist()
    for other in (other for other in VOLUMES if CORNERS[other] == len(corners)):
        for order in permutations(corners):
            has_faces = {frozenset(order[k] for k in face) for face in faces_of(other)} == faces
            if has_faces and {frozenset(order[k] for k in edge) for edge in edges_of(other)} <= edges:
                return other, list(order)
    return None
