"""The fraction of each node's volume that lies in a region. A mask takes all or none, a first-order error.

`cover` and `surplus` are collective on the ranks that share the mesh, and so may a region's `keeps` be.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from randres_hpc.flow.elements.quadrature import InnerQuadrature
from randres_hpc.flow.elements.shapes import Shape, lobatto_points
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import sharing
from randres_hpc.flow.mesh.settings import Box, corners_of, within
from randres_hpc.parallel.linalg.nearest import near
from randres_hpc.parallel.linalg.rows import gathered, largest
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import together

# Samples each way in a node's part of an element. A field costs more to evaluate than a box.
_SAMPLES, _SAMPLES_OF_FIELD = 12, 4
_LATTICE, _LATTICE_IN_BOX = (38, 7), (2129, 432)  # in a volume: for a hexahedron's node, and about any other shape
_ASCENTS = 200
_BATCH_PAIRS = 2**15  # of nodes
_WELL_INSIDE = 0.25  # of the largest share: a mode is read off such nodes only
_NUDGE = 1e-9 * np.sqrt([2, 3, 5])  # of the mesh's extent


@dataclass(frozen=True)
class Region:
    """The part of a box or a formula's region where `keeps` holds, a test of points [point, (x, y)].

    Either may be missing. A formula that is a weight counts each volume by its square, as the energy does.
    """

    extent: Box | Formula | None
    keeps: Callable[[np.ndarray], np.ndarray] | None = None

    def holds(self, points: np.ndarray, comm: MPI.Comm) -> np.ndarray:
        with together(comm):
            if isinstance(self.extent, Formula):
                inside = self.extent.at(points) ** 2
            else:
                inside = np.ones(len(points), bool) if self.extent is None else within(points, self.extent)
        return inside if self.keeps is None else inside * self.keeps(points)


@dataclass(frozen=True, eq=False)
class Cover:
    """The `share` of each node's volume in a region. `volume` is given only at own nodes near the region's edge."""

    mesh: Mesh
    share: np.ndarray
    volume: np.ndarray


def cover(mesh: Mesh, region: Region) -> Cover:
    owners = Ownership.of(mesh)
    at_nodes = region.holds(mesh.positions, comm := owners.comm)
    is_own = np.zeros(mesh.size, bool)
    is_own[owners.own] = True
    cut = _maybe_cut(mesh, region, at_nodes) & is_own[mesh.elements].any(axis=1)
    near_edge = np.zeros(mesh.size, bool)
    near_edge[mesh.elements[cut]] = True
    batches = mesh.batches(np.flatnonzero((near_edge & is_own)[mesh.elements].any(axis=1)), _BATCH_PAIRS)
    volume, inside = np.zeros(mesh.size), np.zeros(mesh.size)
    while comm.allreduce((found := next(batches, None)) is not None):
        if found is None or not cut[found.elements].any():
            region.holds(mesh.positions[:1], comm)  # every rank takes part in each call
        if found is not None:
            batch, nodes, points = found
            shares, weights = at_nodes[nodes].astype(float), points.node_weights()
            places = mesh.element_points(batch[cut[batch]])[:, : nodes.shape[1]]
            shares[cut[batch]] = _sampled_shares(region, points.shape, places, comm)
            np.add.at(volume, nodes, weights)
            np.add.at(inside, nodes, weights * shares)
    share = np.divide(inside, volume, out=at_nodes.astype(float), where=near_edge & is_own)
    return Cover(mesh, owners.nodal(share[owners.own]), volume * (near_edge & is_own))


def surplus(mask: np.ndarray, own: Cover, coarse: Cover) -> sp.csr_matrix:
    """The volume that `mask` has in excess of the region, lumped at the nearest nodes of `coarse`, over their own.

    It is a row with all nodes of the whole mesh, and is zero except along the region's edge.
    """
    comm, extra, mesh = sharing(own.mesh), own.volume * (mask**2.0 - own.share), coarse.mesh
    greatest = largest(comm, coarse.share[coarse.volume > 0]) or np.inf
    places, extra = own.mesh.positions[extra != 0], extra[extra != 0]
    if mesh.dimension == 3:  # of two nodes that are equally near, the same is taken on any number of ranks
        places = places + _NUDGE * np.ptp(mesh.positions)
    is_inner = (coarse.volume > 0) & (coarse.share >= _WELL_INSIDE * greatest)
    inner = np.column_stack([mesh.numbers, coarse.volume * coarse.share])[is_inner]
    points, inner = near(comm, places, mesh.positions[is_inner], inner)
    lumps = np.zeros((0, 2))
    if len(places) and len(points):
        lumps = inner[cKDTree(points).query(places)[1]]
        lumps[:, 1] = extra / lumps[:, 1]
    nodes, growth = gathered(comm, lumps).T
    return sp.csr_matrix((growth, (np.zeros(len(nodes), int), nodes.astype(int))), (1, mesh.whole_size))


def _maybe_cut(mesh: Mesh, region: Region, at_nodes: np.ndarray) -> np.ndarray:
    """The elements with nodes on both sides of the edge, and those that a thin box passes through between nodes."""
    extent = region.extent
    sides = extent.branches(mesh.positions) if isinstance(extent, Formula) else at_nodes[:, None]
    cut = (sides[mesh.elements] != sides[mesh.elements[:, :1]]).any(axis=(1, 2))
    if isinstance(extent, tuple):
        corners, (low, high) = mesh.element_points(slice(None)), corners_of(extent, mesh.axes)
        overlaps = ((corners.max(axis=1) > low) & (corners.min(axis=1) < high)).all(axis=1)
        cut |= overlaps & ~within(corners, extent).all(axis=1)
    return cut


def _sampled_shares(region: Region, shape: Shape, places: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """The volume fractions [element, node], by sampling."""
    if not len(places):
        return np.zeros(places.shape[:2])
    basis, owners = _samples(shape, _SAMPLES if region.keeps is None else _SAMPLES_OF_FIELD)
    belongs = owners[:, None] == np.arange(len(shape.nodes))
    inside = region.holds((basis @ places).reshape(-1, shape.dimension), comm).reshape(len(places), -1)
    return inside @ (belongs / belongs.sum(axis=0))


@cache
def _samples(shape: Shape, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The basis [sample, node] at points all over a shape, and the node that each of them belongs to."""
    if shape.dimension == 3 and len(shape.sides) < 6:
        low, high = shape.nodes.min(axis=0), shape.nodes.max(axis=0)
        at = low + (high - low) * _lattice(*_LATTICE_IN_BOX)
        at = at[(at @ shape.normals.T < (shape.nodes[shape.sides[:, 0]] * shape.normals).sum(axis=1)).all(axis=1)]
        return shape.basis(at)[:, 0], _owners(shape, at)
    if len(shape.sides) == 3:  # to the nearest
        steps = count * (shape.degree + 1)
        at = (np.argwhere(np.add.outer(range(steps), range(steps)) < steps) + 1 / 3) / steps
        corners = shape.nodes[shape.sides[:, 0]]
        at = corners[0] + at @ (corners[1:] - corners[0])
        return shape.basis(at)[:, 0], cKDTree(shape.nodes).query(at)[1]
    # Along a side, each node has an interval as long as its Gauss–Lobatto weight.
    weights = 2 * np.linalg.inv(legendre.legvander(lobatto_points(shape.degree), shape.degree))[0]
    place = abs(shape.nodes[..., None] - lobatto_points(shape.degree)).argmin(axis=-1)[:, None]
    within_node = _lattice(*_LATTICE) if shape.dimension == 3 else (np.argwhere(np.ones((count, count))) + 0.5) / count
    at = (np.cumsum(weights) - 1)[place] + weights[place] * (within_node - 1)
    return shape.basis(at.reshape(-1, shape.dimension))[:, 0], np.arange(len(at)).repeat(len(within_node))


def _owners(shape: Shape, at: np.ndarray) -> np.ndarray:
    """The node of each point, in the power diagram whose cells have the nodes' weights (Aurenhammer et al. 1998)."""
    weights = InnerQuadrature.of(shape, shape.nodes[None], False).node_weights()[0]
    squares, powers = cdist(at, shape.nodes, "sqeuclidean"), np.zeros(len(weights))
    for step in range(_ASCENTS):
        owners = (squares - powers).argmin(axis=1)
        powers += (weights / weights.sum() - np.bincount(owners, minlength=len(weights)) / len(at)) / (1 + step / 50)
    return owners


def _lattice(count: int, factor: int) -> np.ndarray:
    """Korobov's points in the unit cube. No two share a coordinate, so few of them resolve a cut along any axis."""
    return (np.outer(range(count), factor ** np.arange(3)) % count + 0.5) / count
