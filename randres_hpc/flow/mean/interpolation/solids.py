"""A mesh of linear cells in a volume: which cell holds a point, and where the mesh ends.

Every cell is a trilinear hexahedron in VTK's order. The other shapes repeat corners, as in `COLLAPSED`.
"""

from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.flow.mean.interpolation.boxes import BoxTree

COLLAPSED = {
    "tetra": [0, 1, 2, 2, 3, 3, 3, 3],
    "pyramid": [0, 1, 2, 3, 4, 4, 4, 4],
    "wedge": [0, 1, 2, 2, 3, 4, 5, 5],
    "hexahedron": [0, 1, 2, 3, 4, 5, 6, 7],
}
CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
_FACES = np.array([[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]])
_OF_TETRAHEDRON = [0, 1, 2, 4]
_SIX_TETRAHEDRA = np.array([[0, a, b, 6] for a, b in pairwise((1, 2, 3, 7, 4, 5, 1))])
_CHUNK = 1 << 15
_NEWTON_STEPS = 8
_SLACK, _LOST = 1e-9, 1e-3  # of the reference cell
_NEAR_FACES = 8


def lattice_cells(node: np.ndarray) -> np.ndarray:
    """The cells [cell, corner] of a structured grid with the node numbers `node` [i, j, k]."""
    ends = (slice(None, -1), slice(1, None))
    return np.stack([node[ends[i], ends[j], ends[k]].ravel() for i, j, k in CORNERS], axis=1)


def whole_cells(valid: np.ndarray) -> np.ndarray:
    """Which cells of a structured grid have eight `valid` corners."""
    valid = valid[1:] & valid[:-1]
    valid = valid[:, 1:] & valid[:, :-1]
    return valid[:, :, 1:] & valid[:, :, :-1]


def solved(axes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The components [row, 3] of vectors along axes [row, axis, 3], by Cramer's rule; not finite if those are flat."""
    duals = np.cross(axes[:, [1, 2, 0]], axes[:, [2, 0, 1]])
    with np.errstate(all="ignore"):
        return np.einsum("raj,rj->ra", duals, vectors) / np.einsum("rj,rj->r", duals[:, 0], axes[:, 0])[:, None]


def measures(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The volumes of the cells, and their centroids, by Gauss's rule."""
    volumes, centroids = np.empty(len(cells)), np.empty((len(cells), 3))
    gauss = _trilinear(0.5 + np.array(list(product((-1, 1), repeat=3))) / 12**0.5)
    for start in range(0, len(cells), _CHUNK):
        rows = slice(start, start + _CHUNK)
        corners = points[cells[rows]]
        at, *axes = np.tensordot(gauss, corners - corners[:, :1], (2, 1)).swapaxes(0, 1)
        sizes = abs(np.einsum("qcj,qcj->qc", np.cross(axes[0], axes[1]), axes[2])) + 1e-300
        volumes[rows] = sizes.mean(axis=0)
        centroids[rows] = corners[:, 0] + np.einsum("qc,qcj->cj", sizes / sizes.sum(axis=0), at)
    return volumes, centroids


def face_keys(nodes: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each node's number (the mixer of Steele et al. 2014). Their sum tells one face from another."""
    keys = (nodes.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


class SolidMesh:
    def __init__(self, points: np.ndarray, cells: np.ndarray) -> None:
        self.points, self.cells = points, cells

    def locate(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each target's cell, the weights [target, corner] of its place there, and its distance in cells.

        The place of a target outside the mesh is the nearest point of the boundary.
        """
        cell, weights, excess = np.full(len(targets), -1), np.zeros((len(targets), 8)), np.zeros(len(targets))
        for target, candidate in self._tree.candidates(targets):
            hits, parts = self._holding(candidate, targets[target])
            first = np.lexsort((candidate[hits], target[hits]))[::-1]  # the lowest cell is written last
            cell[target[hits[first]]], weights[target[hits[first]]] = candidate[hits[first]], parts[first]
        off = np.flatnonzero(cell < 0)
        for rows in np.array_split(off, 1 + off.size * _NEAR_FACES // _CHUNK) if off.size else ():
            cell[rows], weights[rows], excess[rows] = self._nearest(targets[rows])
        # Newton's method may miss a point beside the apex of a warped pyramid.
        lost = off[excess[off] > _LOST]
        for target, candidate in self._tree.candidates(targets[lost]):
            corners = self.points[self.cells[candidate]] - targets[lost[target], None]
            for part in _SIX_TETRAHEDRA:
                hits, parts = _barycentric(corners[:, part], _LOST)
                rows = lost[target[hits]]
                cell[rows], weights[rows], excess[rows] = candidate[hits], 0, 0
                weights[rows[:, None], part] = parts
        return cell, weights, excess

    @cached_property
    def _tree(self) -> BoxTree:
        low = self.points[self.cells[:, 0]]
        high = low.copy()
        for corner in self.cells.T[1:]:
            at = self.points[corner]
            np.minimum(low, at, out=low)
            np.maximum(high, at, out=high)
        return BoxTree((low + high) / 2, low, high)

    def _holding(self, cell: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows in which the cell holds the target, and the weights there."""
        nodes = self.cells[cell]
        is_tetrahedron = (nodes[:, 2] == nodes[:, 3]) & (nodes[:, 4:7] == nodes[:, 7:]).all(axis=1)
        tetrahedra, others = np.flatnonzero(is_tetrahedron), np.flatnonzero(~is_tetrahedron)
        is_in, parts = _barycentric(
            self.points[nodes[tetrahedra][:, _OF_TETRAHEDRON]] - targets[tetrahedra, None], _SLACK
        )
        barycentric = np.zeros((is_in.size, 8))
        barycentric[:, _OF_TETRAHEDRON] = parts
        rows, trilinear = _inverted(self.points[nodes[others]] - targets[others, None])
        return np.concatenate([tetrahedra[is_in], others[rows]]), np.concatenate([barycentric, trilinear])

    @cached_property
    def _boundary(self) -> tuple[np.ndarray, np.ndarray, cKDTree]:
        """The triangles in which the mesh ends: their cells, their corners in those, and a tree of their centres."""
        hashes, keys, faces = face_keys(np.arange(len(self.points))), [], []
        for side, corners in enumerate(_FACES):
            nodes = self.cells[:, corners]
            is_new = nodes != np.roll(nodes, 1, axis=1)
            has_area = np.flatnonzero(is_new.sum(axis=1) > 2)
            keys.append((hashes[nodes[has_area]] * is_new[has_area]).sum(axis=1))
            faces.append(has_area * len(_FACES) + side)
        key = np.concatenate(keys)
        order = np.argsort(key)
        differs = np.concatenate([[True], np.diff(key[order]) != 0, [True]])
        cell, sides = np.divmod(np.sort(np.concatenate(faces)[order[differs[1:] & differs[:-1]]]), len(_FACES))
        cell, local = cell.repeat(2), _FACES[sides][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        at = self.points[self.cells[cell[:, None], local]]
        is_kept = np.cross(at[:, 1] - at[:, 0], at[:, 2] - at[:, 0]).any(axis=1)
        return cell[is_kept], local[is_kept], cKDTree(at[is_kept].mean(axis=1))

    @cached_property
    def is_on_boundary(self) -> np.ndarray:
        """For each point."""
        owner, local, _ = self._boundary
        return np.bincount(self.cells[owner[:, None], local].ravel(), minlength=len(self.points)) > 0

    def _nearest(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        owner, local, tree = self._boundary
        near = tree.query(targets, k=list(range(1, min(_NEAR_FACES, len(owner)) + 1)))[1]
        nodes = self.cells[owner[near]]
        triangles = self.points[np.take_along_axis(nodes, local[near], axis=2)] - targets[:, None, None]
        parts = _nearest_to_origin(triangles.reshape(-1, 3, 3)).reshape(*near.shape, 3)
        towards = np.einsum("tnc,tncj->tnj", parts, triangles)
        rows, best = np.arange(len(targets)), np.linalg.norm(towards, axis=2).argmin(axis=1)
        weights, towards = np.zeros((len(targets), 8)), towards[rows, best]
        weights[rows[:, None], local[near[rows, best]]] = parts[rows, best]
        # The depth is that of the deepest cell thereabouts, for the face's own may be a sliver.
        depth = np.ptp(np.einsum("tncj,tj->tnc", self.points[nodes] - targets[:, None, None], towards), axis=2)
        return owner[near[rows, best]], weights, (towards**2).sum(axis=1) / (depth.max(axis=1) + 1e-300)


def _barycentric(corners: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """The tetrahedra [cell, corner, 3] that hold the origin, and its weights."""
    parts = np.nan_to_num(solved(corners[:, 1:] - corners[:, :1], -corners[:, 0]), nan=-1).clip(-1, 2)
    parts = np.column_stack([1 - parts.sum(axis=1), parts])
    rows = np.flatnonzero(parts.min(axis=1) >= -slack)
    rows = rows[_meet_origin(corners[rows], parts[rows])]  # in a flat one, the weights are rounding errors
    return rows, parts[rows]


def _meet_origin(corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    miss = abs(np.einsum("rc,rcj->rj", weights, corners)).max(axis=1)
    return miss <= _SLACK * abs(corners).max(axis=(1, 2))


def _trilinear(at: np.ndarray) -> np.ndarray:
    """[point, (value, d/dξ, d/dη, d/dζ), corner]"""
    a, b, c = (np.where(CORNERS[:, axis], at[:, axis, None], 1 - at[:, axis, None]) for axis in range(3))
    signs = 2 * CORNERS.T - 1
    return np.stack([a * b * c, signs[0] * b * c, a * signs[1] * c, a * b * signs[2]], axis=1)


def _inverted(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells [cell, corner, 3] that hold the origin, and its weights, by Newton's method inside the unit cube."""
    at, is_in = np.full((len(corners), 3), 0.5), np.zeros(len(corners), bool)
    active = np.arange(len(corners))
    for count in range(_NEWTON_STEPS):
        here = at[active]
        mapped = _trilinear(here if count else here[:1]) @ corners[active]
        step = np.nan_to_num(solved(mapped[:, 1:], -mapped[:, 0]))
        at[active] = (here + step).clip(_SLACK / 10, 1 - _SLACK / 10)  # clear of a collapsed edge, which is singular
        is_in[active] = abs(step).max(axis=1, initial=0) <= _SLACK
        is_moving = abs(at[active] - here).max(axis=1, initial=0) > _SLACK
        is_far = (count == 0) & (abs(step).max(axis=1, initial=0) > 1.25)
        active = active[is_moving & ~is_far]
        if not active.size:
            break
    at[at <= _SLACK], at[at >= 1 - _SLACK] = 0, 1
    # On a collapsed edge the steps mean nothing, but the miss does.
    rows = np.flatnonzero(is_in | ((at[:, 1:] == 1).any(axis=1) & (corners[:, 6] == corners[:, 7]).all(axis=1)))
    weights = _trilinear(at[rows])[:, 0]
    is_hit = is_in[rows] | _meet_origin(corners[rows], weights)
    return rows[is_hit], weights[is_hit]


def _nearest_to_origin(triangles: np.ndarray) -> np.ndarray:
    """The barycentric weights of the nearest point of each triangle [triangle, corner, 3]."""
    rows, following = np.arange(len(triangles)), np.roll(triangles, -1, axis=1)
    sides = following - triangles
    along = (-(triangles * sides).sum(axis=2) / (sides**2).sum(axis=2)).clip(0, 1)
    side = ((triangles + along[..., None] * sides) ** 2).sum(axis=2).argmin(axis=1)
    on_side = np.zeros((len(triangles), 3))
    on_side[rows, side], on_side[rows, (side + 1) % 3] = 1 - along[rows, side], along[rows, side]
    normals = np.cross(sides[:, 0], sides[:, 1])
    inner = np.roll(np.einsum("tcj,tj->tc", np.cross(triangles, sides), normals), -1, axis=1)
    is_inside = (inner > 0).all(axis=1, keepdims=True)
    return np.where(is_inside, inner / np.where(is_inside, inner.sum(axis=1, keepdims=True), 1), on_side)
