"""Curve the straight cells at a smooth boundary, as cubic cells with nodes on their edges alone.

Cells that would fold are straightened again, and so are those of a file's own curved cells that do.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from randres_hpc.flow.mesh.volume.cells import Curved
from randres_hpc.flow.mesh.volume.half_faces import HalfFaceMesh, dot
from randres_hpc.flow.mesh.volume.numbering import periodic_points
from randres_hpc.flow.mesh.volume.subdivision import jacobian_ratios
from randres_hpc.flow.mesh.volume.surface import curved_edges
from randres_hpc.formats.cells import solids
from randres_hpc.formats.cells.kinds import CORNERS, edges_of, faces_of, shape_of
from randres_hpc.formats.cells.matching import as_quads

_SQUEEZED = 0.2  # the relative change of a cell's Jacobian above which an offset is passed on to its other edges
_FOLDED = 0.05  # of the straight cell's Jacobian


@dataclass(frozen=True, eq=False)
class CurvedCells:
    """The offsets of the cells' nodes from their straight places. Periodic images are one node, and curve alike."""

    cells: dict[str, np.ndarray]  # by kind: the rows of those that are curved
    corners: dict[str, np.ndarray]  # of those: [cell, corner, (x, y, z)]
    nodes: dict[str, np.ndarray]  # of those: [cell, node]
    offsets: np.ndarray  # [node, (x, y, z)]
    source: np.ndarray  # for each node, the edge of the boundary that it has its offset from, or −1

    @classmethod
    def given(cls, macro: HalfFaceMesh, curves: list[Curved], seams: np.ndarray) -> "CurvedCells":
        """Those of a file that has one kind of cell for each shape. Each node is its own source."""
        kinds = {shape_of(curved.kind): curved.kind for curved in curves}
        weights = {
            shape: solids.basis(shape, solids.reference_nodes(kinds.get(shape, shape))) for shape in macro.blocks
        }
        indices, node = periodic_points(macro.blocks, weights, seams)
        cells, corners, nodes, offsets = {}, {}, {}, np.zeros((len(node), 3))
        for kind, rows, own in curves:
            cells[kind], corners[kind] = rows, macro.points[macro.blocks[shape_of(kind)][rows]]
            nodes[kind] = node[indices[shape_of(kind)][rows]]
            offsets[nodes[kind]] = own
        return cls(cells, corners, nodes, offsets, np.where(offsets.any(axis=1), np.arange(len(node)), -1))

    @property
    def curves(self) -> list[Curved]:
        return [Curved(kind, own, self.offsets[self.nodes[kind]]) for kind, own in self.cells.items()]

    def untangled(self, refine: int, degree: int) -> Self:
        """With straight edges for the cells that would fold, and for the thin cells that were curved with those."""
        offsets, source = self.offsets.copy(), self.source.copy()
        is_changed = source >= 0
        while is_changed.any():
            folded = []
            for kind, nodes in self.nodes.items():
                cells = np.flatnonzero(is_changed[nodes].any(axis=1))
                corners, nodes = self.corners[kind][cells], nodes[cells]
                least = jacobian_ratios(kind, corners, offsets[nodes], refine, degree)[0]
                folded.append(source[nodes[least < _FOLDED]])
            is_changed = np.isin(source, np.concatenate(folded, axis=None)) & (source >= 0)
            offsets[is_changed], source[is_changed] = 0, -1
        return replace(self, offsets=offsets, source=source)


@dataclass(frozen=True, eq=False)
class Smoothing(CurvedCells):
    """The cells that a smooth boundary curves."""

    on_boundary: np.ndarray  # [side of the boundary, node]
    is_smooth: np.ndarray  # as in `CurvedEdges`

    @classmethod
    def of(cls, macro: HalfFaceMesh, names: np.ndarray, is_kept: np.ndarray, seams: np.ndarray) -> "Smoothing | None":
        """None, if no part of the boundary is smooth and curved."""
        edges, edge_offsets, sliding, is_smooth = curved_edges(macro, names, is_kept)
        if not len(edges):
            return None
        weights = {shape: solids.basis(shape, solids.reference_nodes(_cubic(shape))) for shape in macro.blocks}
        indices, node = periodic_points(macro.blocks, weights, seams)
        nodes = {shape: node[index] for shape, index in indices.items()}
        along = np.concatenate([own[:, _on_faces(shape)].reshape(-1, 4, 2) for shape, own in nodes.items()])
        along = along[macro.boundary].reshape(-1, 2)
        offsets, source = np.zeros((len(node), 3)), np.full(len(node), -1)
        offsets[along[edges]], source[along[edges]] = edge_offsets, edges[:, None]
        is_free, normals = np.ones(len(node), bool), np.zeros((len(node), 3))
        is_free[along] = False
        is_free[along[sliding]] = True
        normals[along[sliding]] = macro.normals(macro.boundary[sliding // 4])[:, None]
        _carry_inward(macro, nodes, offsets, source, is_free, normals)
        cells = {shape: np.flatnonzero((source[own] >= 0).any(axis=1)) for shape, own in nodes.items()}
        corners = {shape: macro.points[macro.blocks[shape][own]] for shape, own in cells.items()}
        number = np.cumsum(source >= 0) * (source >= 0)  # 0 stands for all the nodes that stay in place
        nodes = {shape: number[nodes[shape][own]] for shape, own in cells.items()}
        offsets, source = np.vstack([np.zeros(3), offsets[source >= 0]]), np.append(-1, source[source >= 0])
        cells, corners, nodes = (
            {_cubic(shape): own for shape, own in each.items()} for each in (cells, corners, nodes)
        )
        return cls(cells, corners, nodes, offsets, source, number[along].reshape(-1, 8), is_smooth)

    @property
    def is_curved(self) -> np.ndarray:
        """[side of the boundary, node]"""
        return self.source[self.on_boundary] >= 0


def _cubic(shape: str) -> str:
    return f"{shape}{CORNERS[shape] + 2 * len(edges_of(shape))}"


def _on_edges(shape: str) -> np.ndarray:
    """[start, end, 2]: the nodes from one corner to another. Where those are one, they are that corner."""
    nodes = np.broadcast_to(np.arange(CORNERS[shape])[:, None], (CORNERS[shape], CORNERS[shape], 2)).copy()
    start, end = np.transpose(edges_of(shape))
    nodes[start, end] = CORNERS[shape] + np.arange(2 * len(start)).reshape(-1, 2)
    nodes[end, start] = nodes[start, end, ::-1]
    return nodes


def _on_faces(shape: str) -> np.ndarray:
    """[face, edge, 2]"""
    corners = np.array([as_quads(np.array(face)) for face in faces_of(shape)])
    return _on_edges(shape)[corners, np.roll(corners, -1, axis=1)]


def _carry_inward(
    macro: HalfFaceMesh,
    nodes: dict[str, np.ndarray],
    offsets: np.ndarray,
    source: np.ndarray,
    is_free: np.ndarray,
    normals: np.ndarray,
) -> None:
    """Layer by layer, a cell that is too thin for the offsets of one edge has the opposite edge curved alike.

    Only nodes that `is_free` move, and those at right angles to their `normals`.
    """
    is_front = source >= 0
    while len(links := np.concatenate([np.zeros((0, 2, 2), int), *_squeezed(macro, nodes, offsets, is_front)])):
        links = links[is_front[links[:, 0, 0]] & is_free[links[:, 1, 0]] & (source[links[:, 1, 0]] < 0)]
        links = links[np.argsort(-abs(offsets[links[:, 0]]).sum(axis=(1, 2)), kind="stable")]
        start, end = links[np.unique(links[:, 1].min(axis=1), return_index=True)[1]].swapaxes(0, 1)
        offsets[end] = offsets[start] - normals[end] * dot(normals[end], offsets[start])[..., None]
        source[end] = source[start]
        is_front = np.zeros_like(is_front)
        is_front[end] = True


def _squeezed(
    macro: HalfFaceMesh, nodes: dict[str, np.ndarray], offsets: np.ndarray, is_front: np.ndarray
) -> Iterator[np.ndarray]:
    """The nodes [pair, 2, 2] of the opposite edges in the cells at the front that their offsets squeeze."""
    for shape in (shape for shape in nodes if shape != "tetra"):
        cells = np.flatnonzero(is_front[nodes[shape]].any(axis=1))
        corners, own = macro.points[macro.blocks[shape][cells]], nodes[shape][cells]
        is_squeezed = (abs(jacobian_ratios(_cubic(shape), corners, offsets[own], 1, 2) - 1) > _SQUEEZED).any(axis=0)
        opposite = np.array([np.roll(face, turn) for face in faces_of(shape) if len(face) == 4 for turn in range(4)])
        yield own[is_squeezed][:, _on_edges(shape)[opposite[:, [0, 3]], opposite[:, [1, 2]]]].reshape(-1, 2, 2)
