"""The part of a boundary on which a flow is forced or measured, and the quadrature of its norm.

A node stands for the stretch of boundary about it, of the size ∫ φ dS. The edge of a region cuts that stretch, and the
node keeps the share that lies inside. So the norm has no error of the first order, as whole nodes would give it.
The corners of a quadratic triangle have ∫ φ = 0. On such a mesh a norm takes the consistent `mass`, and ∫ φ² weighs
the faces about a node.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.spatial import cKDTree

from randres_hpc.errors import InputError
from randres_hpc.flow.discretization.conditions import INFLOWS, WALLS, chains
from randres_hpc.flow.discretization.stretches import shares_in
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.mesh.connectivity import Faces, Mesh, is_same_name
from randres_hpc.flow.mesh.settings import within
from randres_hpc.flow.settings import FlowCase, Restriction
from randres_hpc.parallel.runtime.libraries import MPI

NO_SLIP = (*WALLS, *INFLOWS)  # the conditions that give all of the velocity
IMPERMEABLE = (*NO_SLIP, "symmetry")  # those that give its normal component
_STRAIGHT_ON = np.cos(np.radians(40))


@dataclass(frozen=True, eq=False)
class Surface:
    """Some faces, and those of their `nodes` that have a share in the region. A node on an axis has none."""

    mesh: Mesh
    is_on: np.ndarray  # for each of `mesh.faces`
    share: np.ndarray  # [face of the surface, node of its element]
    nodes: np.ndarray
    factor: np.ndarray  # [node of `nodes`]: the region's weight

    @cached_property
    def faces(self) -> Faces:
        return self.mesh.faces[self.is_on]

    @cached_property
    def area(self) -> np.ndarray:
        """The weight of each node in the region: per unit span, or per radian."""
        return self.moments(self.is_on, 0, self.share)

    @cached_property
    def mass(self) -> sp.coo_matrix:
        """∫ φ φ between its `nodes`. In a face that the region cuts they take their shares, of its area inside."""
        points, nodes = self.mesh.on(self.faces), self.mesh.elements[self.faces.element]
        value = points.basis[:, :, 0]
        products = (value * points.weight[..., None]).swapaxes(1, 2) @ value
        sizes = np.maximum(products.sum(axis=2), 0)
        inside, root = (sizes * self.share).sum(axis=1), np.sqrt(self.share) * np.isin(nodes, self.nodes)
        inside *= points.weight.sum(axis=1) / sizes.sum(axis=1)
        products *= root[:, :, None] * root[:, None]
        products *= (inside / products.sum(axis=(1, 2)))[:, None, None]
        face, row, column = np.nonzero(products)
        places = np.searchsorted(self.nodes, [nodes[face, row], nodes[face, column]])
        return sp.csr_matrix((products[face, row, column], tuple(places)), (len(self.nodes),) * 2).tocoo()

    def near(self, chosen: np.ndarray) -> np.ndarray:
        """Those of the `chosen` of `mesh.faces` that have any of its nodes."""
        return chosen & np.isin(self.mesh.face_nodes(self.mesh.faces), self.nodes).any(axis=1)

    def moments(self, chosen: np.ndarray, order: int, share: np.ndarray | float = 1.0, power: int = 0) -> np.ndarray:
        """∫ φ, ∫ φ n or ∫ φ n nᵀ over the `chosen` of `mesh.faces`, at each of `nodes`.

        φ has this `power`, or by default the least that gives each node a weight.
        """
        faces = self.mesh.faces[self.near(chosen)]
        points = self.mesh.on(faces)
        tested = points.weight[:, :, None] * points.basis[:, :, 0] ** (power or 2 - self.mesh.is_lumpable)
        formula = ("ega->ea", "ega,egi->eai", "ega,egi,egj->eaij")[order]
        by_face = np.einsum(formula, tested * np.expand_dims(np.atleast_2d(share), 1), *[points.normal] * order)
        return self.summed(faces, by_face)

    def widened(self, allowed: np.ndarray, rings: int) -> "Surface":
        """All of its faces' nodes, with some rings of those `allowed` faces that go straight on from allowed ones."""
        mesh, nodes = self.mesh, np.unique(self.mesh.face_nodes(self.faces))
        whole = Surface(mesh, self.is_on, np.ones((1, 1)), nodes, np.ones(len(nodes)))
        if not rings:
            return whole
        normal, is_on = np.zeros(mesh.positions.shape), self.is_on.copy()
        normal[nodes] = whole.moments(is_on & allowed, 1) / whole.area[:, None]
        faces = mesh.faces[is_next := whole.near(allowed & ~is_on)]
        cosines = np.einsum("eai,ei->ea", normal[mesh.face_nodes(faces)], mesh.on(faces).normal.mean(axis=1))
        is_on[is_next] = (cosines > _STRAIGHT_ON).any(axis=1)
        return replace(whole, is_on=is_on).widened(allowed, rings - 1)

    def summed(self, faces: Faces, by_face: np.ndarray) -> np.ndarray:
        """From [face, node of its element, ...] to the sum at each of `nodes`."""
        nodes = self.mesh.elements[faces.element]
        is_own = np.isin(nodes, self.nodes)
        total = np.zeros((len(self.nodes), *by_face.shape[2:]))
        np.add.at(total, np.searchsorted(self.nodes, nodes[is_own]), by_face[is_own])
        return total

    def pieces(self) -> tuple[tuple[str, np.ndarray], ...]:
        """Each connected piece: its boundary's name, and the flat indices of its points in their order along it."""
        found = []
        for name in np.unique(self.faces.name):
            for chain in chains(self.mesh, self.faces[self.faces.name == name]):
                along = self.mesh.face_indices(chain)
                points = np.append(along[0, :1], along[:, 1:])
                found.append((str(name), points[np.isin(self.mesh.node.ravel()[points], self.nodes)]))
        return tuple((name, points) for name, points in found if len(points))


def surface_of(role: str, case: FlowCase, mesh: Mesh, conditions: np.ndarray, damping: np.ndarray) -> Surface | None:
    """The surface of the "forcing" or the "response"; None if that is in the volume."""
    restriction: Restriction = getattr(case, role)
    if not restriction.boundaries:
        return None

    def region(points: np.ndarray) -> np.ndarray:
        if isinstance(restriction.region, Formula):
            return restriction.region.nonnegative_at(points, mesh.positions)
        if restriction.region is None and case.sponge.field is not None:
            return (damping == 0)[cKDTree(mesh.positions).query(points)[1]] * 1.0
        box = restriction.region or case.sponge.outside
        return np.ones(points.shape[:-1]) if box is None else within(points, box) * 1.0

    is_on = np.zeros(len(conditions), bool)
    for name in restriction.boundaries:
        is_on |= _suitable_faces(role, case, mesh, conditions, name)
    share, weight = shares_in(region, mesh, mesh.faces[is_on])
    if mesh.axisymmetric:
        share *= mesh.element_points(mesh.faces.element[is_on])[..., 1] > 0
    if not share.any():
        if restriction.region is None:
            raise InputError(f"the sponge covers all of {role}.boundary: make it smaller, or give {role}.region")
        raise InputError(f"{role}.region holds no part of {role}.boundary: widen it, or leave it out")
    nodes, factor = mesh.elements[mesh.faces.element[is_on]][share > 0], np.zeros(mesh.size)
    factor[nodes] = weight[share > 0]
    is_on[is_on] = is_kept = share.any(axis=1)
    nodes = np.unique(nodes)
    return Surface(mesh, is_on, share[is_kept], nodes, factor[nodes])


def surface_from_root(comm: MPI.Comm, surface: Surface | None, mesh: Mesh) -> Surface | None:
    """The first rank's surface of the whole mesh, on this rank's part. Collective."""
    bare = comm.bcast(surface and replace(surface, mesh=None))  # type: ignore[arg-type]
    return bare and replace(bare, mesh=mesh, nodes=np.searchsorted(mesh.numbers, bare.nodes))


def faces_named(mesh: Mesh, name: str, title: str) -> np.ndarray:
    """For each of the mesh's faces, whether it has this name. `title` says who asks."""
    known = np.unique(mesh.faces.name)
    is_named = np.isin(mesh.faces.name, [own for own in known if is_same_name(own, name)])
    if not is_named.any():
        others = f"only {', '.join(known)}" if len(known) else "nor any other"
        raise InputError(f"{title}: this grid has no boundary {name!r}, {others}. A periodic side is none")
    return is_named


def _suitable_faces(role: str, case: FlowCase, mesh: Mesh, conditions: np.ndarray, name: str) -> np.ndarray:
    """The faces of this name, without any patches on which the variables cannot be forced or do not vary."""
    restriction: Restriction = getattr(case, role)
    is_named = faces_named(mesh, name, f"{role}.boundary")
    present = [str(condition) for condition in np.unique(conditions[is_named])]
    what = f"{role}.boundary: '{name}' is {' and '.join(map(repr, present))}"
    if role == "forcing":
        suitable = list(NO_SLIP)
        refusal = (
            f"{what}, and the velocity can be forced only at a wall or an inlet: make it one in [boundary], or for "
            "the perturbations alone in [boundary.perturbation]"
        )
    elif set(restriction.stresses) - {"p"}:
        suitable, refusal = list(NO_SLIP), f"{what}, which has no wall shear: measure that on a wall"
    else:
        equations, norm = case.flow.equations.perturbed, case.flow.norm
        counts = equations.energy_density(equations.fields_of(np.array([[1.0, 0, 0, 0, 1]])), norm)[0] > 0
        measured = {place for place in restriction.places(equations.unknowns) if counts[place] or restriction.stresses}
        suitable = [kind for kind in present if kind != "axis" and measured - set(equations.dirichlet.get(kind, ()))]
        refusal = (
            f"{what}, where the response would be zero: choose another boundary, or on a wall measure "
            "response.variables = ['p'] or ['shear']"
        )
    if not set(present) & set(suitable):
        raise InputError(refusal)
    return is_named & np.isin(conditions, suitable)
