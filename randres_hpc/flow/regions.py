"""How much of each node's volume lies in a region. A mask takes all of it or none, which errs at first order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import cKDTree

from randres_hpc.flow.conditions import within
from randres_hpc.flow.elements import lobatto_points
from randres_hpc.flow.grids.settings import Box
from randres_hpc.flow.mesh import Mesh

# Each way, in the part of an element that belongs to one node. A field is dearer to look up than a box.
_SAMPLES, _SAMPLES_OF_FIELD = 12, 4
_BATCH = 512  # elements
_WELL_INSIDE = 0.25  # of the largest share: a mode is read off such nodes only


@dataclass(frozen=True)
class Region:
    """The part of `box` where `keeps` holds, a test of points [point, (x, y)]. Either may be missing."""

    box: Box | None
    keeps: Callable[[np.ndarray], np.ndarray] | None = None

    def holds(self, points: np.ndarray) -> np.ndarray:
        inside = np.ones(len(points), bool) if self.box is None else within(points, self.box)
        return inside if self.keeps is None else inside & self.keeps(points)


@dataclass(frozen=True, eq=False)
class Cover:
    """For each node of a mesh, the `share` of its volume in a region. `volume` is given near the region's edge only."""

    mesh: Mesh
    share: np.ndarray
    volume: np.ndarray


def cover(mesh: Mesh, region: Region) -> Cover:
    at_nodes = region.holds(mesh.positions)
    cut = _maybe_cut(mesh, region, at_nodes)
    near_edge = np.zeros(mesh.size, bool)
    near_edge[mesh.elements[cut]] = True
    elements = np.flatnonzero(near_edge[mesh.elements].any(axis=1))
    shares = at_nodes[mesh.elements[elements]].astype(float)
    shares[cut[elements]] = _sampled_shares(mesh, region, np.flatnonzero(cut))
    volume, inside = np.zeros(mesh.size), np.zeros(mesh.size)
    weights = mesh.inside(elements).node_weights()
    np.add.at(volume, mesh.elements[elements], weights)
    np.add.at(inside, mesh.elements[elements], weights * shares)
    share = np.divide(inside, volume, out=at_nodes.astype(float), where=near_edge)
    return Cover(mesh, share, volume * near_edge)


def surplus(mask: np.ndarray, own: Cover, coarse: Cover) -> np.ndarray:
    """The volume that `mask` counts beyond the region, at the nearest node of `coarse` and over that node's volume."""
    extra = own.volume * (mask - own.share)
    givers = np.flatnonzero(extra)
    takers = np.flatnonzero((coarse.volume > 0) & (coarse.share >= _WELL_INSIDE * coarse.share.max()))
    result = np.zeros(coarse.mesh.size)
    if len(givers) and len(takers):
        _, nearest = cKDTree(coarse.mesh.positions[takers]).query(own.mesh.positions[givers])
        result[takers] = np.bincount(nearest, extra[givers], len(takers)) / (coarse.volume * coarse.share)[takers]
    return result


def _maybe_cut(mesh: Mesh, region: Region, at_nodes: np.ndarray) -> np.ndarray:
    """The elements with nodes on both sides of the edge, and those that a thin box passes through between nodes."""
    inside = at_nodes[mesh.elements]
    cut = inside.any(axis=1) & ~inside.all(axis=1)
    if region.box is not None:
        corners = mesh.corners(slice(None))
        overlaps = ((corners.max(axis=1) > region.box[::2]) & (corners.min(axis=1) < region.box[1::2])).all(axis=1)
        cut |= overlaps & ~within(corners, region.box).all(axis=1)
    return cut


def _sampled_shares(mesh: Mesh, region: Region, elements: np.ndarray) -> np.ndarray:
    """[element, node]"""
    count, samples = mesh.degree + 1, _SAMPLES if region.keeps is None else _SAMPLES_OF_FIELD
    basis, shares = _sampled_basis(mesh.degree, samples), np.zeros((len(elements), count, count))
    for start in range(0, len(elements), _BATCH):
        held = region.holds((basis @ mesh.corners(elements[start : start + _BATCH])).reshape(-1, 2))
        shares[start : start + _BATCH] = held.reshape(-1, count, samples, count, samples).mean(axis=(2, 4))
    return shares.reshape(-1, count**2)


def _sampled_basis(degree: int, count: int) -> np.ndarray:
    """[sample, node]. Along a side, each node has an interval as long as its Gauss–Lobatto weight."""
    nodes = lobatto_points(degree)
    coefficients = np.linalg.inv(legendre.legvander(nodes, degree))
    weights = 2 * coefficients[0]
    samples = (np.cumsum(weights) - 1)[:, None] - weights[:, None] * (np.arange(count)[::-1] + 0.5) / count
    along = legendre.legval(samples.ravel(), coefficients).T
    return np.kron(along, along)
