"""Fitting straight simplices to the true boundary: their vertices are moved onto it, and their edges are curved."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from randres_hpc.flow.adaptation.boundary import TrueBoundary
from randres_hpc.flow.adaptation.simplices import Simplices, determinants
from randres_hpc.formats.cells import solids
from randres_hpc.formats.cells.matching import row_numbers

CUBIC = {1: "line4", 2: "triangle10", 3: "tetra20"}  # by dimension
_SQUEEZED = 0.5  # of a cell's volume: below it, the vertices near the boundary move along with it
_FOLDED = 0.08  # of the straight cell's Jacobian
_LAYERS = 12  # of cells that may move along
_HALVINGS = 4


class CubicMesh(NamedTuple):
    points: np.ndarray
    cells: np.ndarray  # [cell, node], in Gmsh's order
    facets: np.ndarray  # [facet, node]
    flattened: np.ndarray  # the cells that are less curved than the boundary, since they would fold


def snapped(mesh: Simplices, boundary: TrueBoundary, pieces: np.ndarray, pinned: np.ndarray) -> Simplices:
    """With the boundary's vertices on their pieces, as far as no cell turns over. A `pinned` coordinate stays."""
    target = boundary.projected(mesh.points, mesh.facets, pieces)
    is_pinned, before = ~np.isnan(pinned), determinants(mesh.points[mesh.cells])
    for _ in range(3 if (target != mesh.points)[is_pinned].any() else 0):
        target = boundary.projected(np.where(is_pinned, pinned, target), mesh.facets, pieces)
    moves = np.where(is_pinned, pinned, target) - mesh.points

    def is_below(share: float) -> np.ndarray:
        return determinants((mesh.points + moves)[mesh.cells]) < share * before

    if (is_squeezed := is_below(_SQUEEZED)).any():
        moves = _extended(mesh, moves, is_squeezed, is_pinned.any(axis=1))
    while (is_folded := is_below(_FOLDED)).any():
        moves[np.isin(mesh.node, mesh.node[mesh.cells[is_folded]])] /= 2
    return replace(mesh, points=mesh.points + moves)


def _extended(mesh: Simplices, moves: np.ndarray, is_near: np.ndarray, is_fixed: np.ndarray) -> np.ndarray:
    """The boundary's moves, continued harmonically about some cells. Small ones are stiffer (Tezduyar 1992)."""
    is_free = np.zeros(len(moves), bool)
    for _ in range(_LAYERS):
        is_free[mesh.cells[is_near]] = True
        is_near = is_free[mesh.cells].any(axis=1)
    is_free[mesh.facets] = is_free[is_fixed] = False
    if not is_free.any():
        return moves
    cells, count = mesh.cells[is_near], mesh.dimension + 1
    slopes = np.linalg.inv(mesh.points[cells[:, 1:]] - mesh.points[cells[:, :1]])
    slopes = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
    places = cells.repeat(count, axis=1).ravel(), np.tile(cells, count).ravel()
    stiffness = sp.csr_matrix(((slopes.swapaxes(1, 2) @ slopes).ravel(), places), (len(moves),) * 2)[is_free]
    moves = moves.copy()
    moves[is_free] = splu(stiffness[:, is_free].tocsc()).solve(-stiffness[:, ~is_free] @ moves[~is_free])
    return moves


def cubic_mesh(mesh: Simplices, boundary: TrueBoundary, pieces: np.ndarray) -> CubicMesh:
    """Cells of the third degree. Each node is known by the three vertices that it is the mean of."""
    dimension = mesh.dimension
    blocks = [np.sort(own[:, _triples(own.shape[1] - 1)], axis=2) for own in (mesh.cells, mesh.facets)]
    triples = np.concatenate([block.reshape(-1, 3) for block in blocks])
    _, first, number = np.unique(row_numbers(triples), return_index=True, return_inverse=True)
    cells, facets = (
        own.reshape(len(block), -1) for own, block in zip(np.split(number, [blocks[0].size // 3]), blocks, strict=True)
    )
    corners = mesh.points[triples[first]]
    straight = corners[:, 0] + (corners[:, 1:] - corners[:, :1]).sum(axis=1) / 3  # exact along an axis
    is_curved = ~np.array([piece.is_flat for piece in boundary.pieces])[pieces]
    is_bent = np.zeros(len(straight), bool)
    is_bent[facets[is_curved, dimension:]] = True
    is_touched = is_bent[facets].any(axis=1)
    offsets = (boundary.projected(straight, facets[is_touched], pieces[is_touched]) - straight) * is_bent[:, None]

    near = np.flatnonzero(is_bent[cells].any(axis=1))
    is_flattened, kind = np.zeros(len(near), bool), CUBIC[dimension]
    slopes = solids.slopes(kind, solids.reference_nodes(kind))
    for attempt in range(len(near) + _HALVINGS):
        blended = offsets.copy()
        blended[cells[near]] = np.where(
            is_bent[cells[near], None], offsets[cells[near]], _blending(dimension) @ offsets[cells[near]]
        )
        jacobians = np.linalg.det(slopes @ (straight + blended)[cells[near, None]])
        is_folded = jacobians.min(axis=1, initial=np.inf) < _FOLDED * determinants(mesh.points[mesh.cells[near]])
        if not is_folded.any():
            break
        offsets[cells[near[is_folded]]] *= 0.5 * (attempt < _HALVINGS)
        is_flattened |= is_folded
    return CubicMesh(straight + blended, cells, facets, near[is_flattened])


@cache
def _triples(dimension: int) -> np.ndarray:
    """[node, 3]: the corners of a cubic simplex that each of its nodes is the mean of."""
    nodes = np.array([[0], [1], [1 / 3], [2 / 3]]) if dimension == 1 else solids.reference_nodes(CUBIC[dimension])
    thirds = np.rint(3 * np.column_stack([1 - nodes.sum(axis=1), nodes])).astype(int)
    return np.array([np.arange(dimension + 1).repeat(own) for own in thirds])


@cache
def _blending(dimension: int) -> np.ndarray:
    """[node, node]: a face's centre takes a quarter of each offset on its edges, which is exact for a quadratic."""
    corners = [set(own) for own in _triples(dimension).tolist()]
    return np.array([[(len(face) == 3 and len(edge) == 2 and edge < face) / 4 for edge in corners] for face in corners])
