"""From a file's points and elements to a mesh in the plane."""

from collections import defaultdict

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.meshes.contents import CORNERS, SURFACES, VOLUMES, Elements, MeshFile, family

_FLAT = 1e-6  # of the mesh's extent
_ONLY_PLANE = "randres takes a plane mesh, or one layer of prisms and hexahedra between two planes"


def in_plane(points: np.ndarray, elements: list[Elements]) -> MeshFile:
    elements = [block for block in elements if len(block.nodes)]
    if any(not 0 <= block.nodes.min() <= block.nodes.max() < len(points) for block in elements):
        raise InputError("its elements refer to nodes that it lacks: save it again")
    if not np.isfinite(points).all():
        raise InputError("some of its nodes have no finite coordinates: save it again")
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    notes = []
    if any(family(block.kind) in VOLUMES for block in elements):
        elements = _one_layer(points, elements)
        notes.append("it is one cell thick, and is taken as plane")
    cells = _gathered([(block.kind, block.nodes) for block in elements if family(block.kind) in SURFACES])
    if not cells:
        raise InputError(
            "it has no triangles or quadrilaterals. Gmsh saves only physical groups, if there are any: "
            "add a Physical Surface, and mesh it with -2"
        )
    if sum(family(block.kind) in SURFACES for block in elements) > len(cells):
        cells = {kind: _distinct(nodes) for kind, nodes in cells.items()}
    normal = _normal_axis(points[_used(len(points), list(cells.values()))])
    axes = [axis for axis in range(3) if axis != normal]
    if normal != 2:
        notes.append(f"its {' and '.join('xyz'[axis] for axis in axes)} are taken as x and y")
    lines = [(block.name, block.nodes[:, :2]) for block in elements if family(block.kind) == "line" and block.name]
    return MeshFile(points[:, axes], cells, _gathered(lines), notes)


def _gathered(parts: list[tuple[str, np.ndarray]]) -> dict[str, np.ndarray]:
    groups = defaultdict(list)
    for key, nodes in parts:
        groups[key].append(nodes)
    return {key: np.concatenate(group).astype(np.int64) for key, group in groups.items()}


def _distinct(cells: np.ndarray) -> np.ndarray:
    """A cell that belongs to two groups may be listed for each."""
    order = np.lexsort(cells[:, :3].T)
    is_repeat = (cells[order[1:]] == cells[order[:-1]]).all(axis=1)
    return np.delete(cells, order[1:][is_repeat], axis=0)


def _used(count: int, blocks: list[np.ndarray]) -> np.ndarray:
    is_used = np.zeros(count, bool)
    for nodes in blocks:
        is_used[nodes] = True
    return is_used


def _normal_axis(points: np.ndarray) -> int:
    extent = np.ptp(points, axis=0)
    flat = np.flatnonzero(extent <= _FLAT * extent.max())
    if not len(flat):
        raise InputError(f"it is a surface in three dimensions ({_extents(points)}): {_ONLY_PLANE}")
    return int(flat[-1])


def _extents(points: np.ndarray) -> str:
    ranges = zip("xyz", points.min(axis=0), points.max(axis=0), strict=True)
    return ", ".join(f"{axis} = {low:.4g} to {high:.4g}" for axis, low, high in ranges)


def _one_layer(points: np.ndarray, elements: list[Elements]) -> list[Elements]:
    """The cells' faces in the first plane, and the edges in which the named side faces meet it."""
    volumes = [block for block in elements if family(block.kind) in VOLUMES]
    corners = [block.nodes[:, : CORNERS[family(block.kind)]] for block in volumes]
    used = points[_used(len(points), corners)]
    for axis in (2, 1, 0):
        low, high = used[:, axis].min(), used[:, axis].max()
        is_first, is_second = (abs(points[:, axis] - level) <= 1e-4 * (high - low) for level in (low, high))
        halves = [side[nodes].sum(axis=1) / nodes.shape[1] for nodes in corners for side in (is_first, is_second)]
        if all((half == 0.5).all() for half in halves) and all(nodes.shape[1] >= 6 for nodes in corners):
            break
    else:
        kinds = " and ".join(dict.fromkeys(family(block.kind) for block in volumes))
        raise InputError(f"it is three-dimensional ({kinds} cells in {_extents(used)}): {_ONLY_PLANE}")
    if curved := [block.kind for block in volumes if block.kind not in VOLUMES]:
        raise InputError(f"it is a layer of curved cells ({curved[0]}): mesh the plane alone, without extruding it")
    places = np.delete(points, axis, axis=1) @ [1, 1j]
    faces = [_round_in_order(places, nodes[is_first[nodes]].reshape(len(nodes), -1)) for nodes in corners]
    reduced = [Elements(SURFACES[nodes.shape[1] - 3], nodes) for nodes in faces]
    for block in elements:
        if block.kind == "quad":
            sides = block.nodes[is_first[block.nodes].sum(axis=1) == 2]
            reduced.append(Elements("line", sides[is_first[sides]].reshape(-1, 2), block.name))
    return [block for block in reduced if len(block.nodes)]


def _round_in_order(places: np.ndarray, faces: np.ndarray) -> np.ndarray:
    angles = np.angle(places[faces] - places[faces].mean(axis=1, keepdims=True))
    return np.take_along_axis(faces, angles.argsort(axis=1), axis=1)
