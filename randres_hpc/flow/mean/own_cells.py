"""The cells of an unstructured mean flow, as a mesh to compute on."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.flow.mean.triangles import pairs

_ROUNDING = 1e-5  # of a coordinate, which a solver may print with six digits


@dataclass(frozen=True)
class OwnCells:
    points: np.ndarray  # x + iy
    blocks: list[np.ndarray]  # [cell, corner]
    centred: bool  # whether the values are those of the cells

    def where(self, is_known: np.ndarray) -> "OwnCells":
        """Without the cells that lack values; `is_known` is for each point or, if `centred`, each cell."""
        if self.centred:
            kept = np.split(is_known, np.cumsum([len(block) for block in self.blocks])[:-1])
        else:
            kept = [is_known[block].all(axis=1) for block in self.blocks]
        return OwnCells(self.points, [block[own] for block, own in zip(self.blocks, kept, strict=True)], self.centred)


def joined_cells(parts: list[OwnCells]) -> OwnCells:
    firsts = np.cumsum([0, *(len(part.points) for part in parts)])
    blocks = [block + first for part, first in zip(parts, firsts, strict=False) for block in part.blocks if len(block)]
    return OwnCells(np.concatenate([part.points for part in parts]), blocks, any(part.centred for part in parts))


def snapped(targets: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """If the targets include all the nodes but for rounding, as those of the data's mesh file do, move them there."""
    if len(targets) < max(3, len(nodes) / 6) or not np.isfinite(nodes).all():  # each triangle may repeat its nodes
        return targets
    distances, nearest = cKDTree(pairs(targets)).query(pairs(nodes), k=2)
    if not (distances[:, 0] <= _ROUNDING * abs(nodes) + 1e-12 * abs(nodes).max()).all():
        return targets
    is_clear = distances[:, 0] < distances[:, 1] / 4
    moved = targets.copy()
    moved[nearest[is_clear, 0]] = nodes[is_clear]
    return moved
