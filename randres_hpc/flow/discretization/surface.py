"""The part of a boundary on which a flow is forced or measured, and the quadrature of its norm.

A node stands for the stretch of boundary about it, of the size ∫ φ dS. The edge of a region cuts that stretch, and the
node keeps the share that lies inside. So the norm has no error of the first order, as whole nodes would give it.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import cKDTree

from randres_hpc.errors import InputError
from randres_hpc.flow.discretization.conditions import INFLOWS, WALLS, chains
from randres_hpc.flow.elements.shapes import lobatto_points
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.mesh.connectivity import Faces, Mesh, is_same_name
from randres_hpc.flow.mesh.settings import within
from randres_hpc.flow.settings import FlowCase, Restriction
from randres_hpc.parallel.runtime.libraries import MPI

NO_SLIP = (*WALLS, *INFLOWS)  # the conditions that give all of the velocity
IMPERMEABLE = (*NO_SLIP, "symmetry")  # those that give its normal component
_SAMPLES = 32  # in a node's stretch of a face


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
        """The weight of each node in ∫ dS over the region: per unit span, or per radian."""
        return self.moments(self.is_on, 0, self.share)

    def moments(self, chosen: np.ndarray, order: int, share: np.ndarray | float = 1.0) -> np.ndarray:
        """∫ φ, ∫ φ n or ∫ φ n nᵀ over the `chosen` of `mesh.faces`, at each of `nodes`."""
        faces = self.mesh.faces[chosen]
        points = self.mesh.on(faces)
        tested = points.weight[:, :, None] * points.basis[:, :, 0]
        formula = ("ega->ea", "ega,egi->eai", "ega,egi,egj->eaij")[order]
        by_face = np.einsum(formula, tested * np.expand_dims(np.atleast_2d(share), 1), *[points.normal] * order)
        return self.summed(faces, by_face)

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
    points = mesh.face_points(mesh.faces[is_on])
    samples = region(np.einsum("asb,ebd->easd", _sample_basis(points.shape[1]), points))
    share = (samples != 0).mean(axis=2) * ((points[..., 1] > 0) | (not mesh.axisymmetric))
    if not share.any():
        if restriction.region is None:
            raise InputError(f"the sponge covers all of {role}.boundary: make it smaller, or give {role}.region")
        raise InputError(f"{role}.region holds no part of {role}.boundary: widen it, or leave it out")
    is_on[is_on] = is_kept = share.any(axis=1)
    faces, points, samples, share = mesh.faces[is_on], points[is_kept], samples[is_kept], share[is_kept]

    # A smooth weight is taken at the node, which keeps the order of the quadrature, and a cut one as its mean inside.
    inside = samples.sum(axis=2) / np.maximum(np.count_nonzero(samples, axis=2), 1)
    at_node = region(points)
    factor = np.zeros(mesh.size)
    factor[mesh.face_nodes(faces)[share > 0]] = np.where((share == 1) & (at_node != 0), at_node, inside)[share > 0]
    place = (mesh.element_points(faces.element)[:, None] == points[:, :, None]).all(axis=-1).argmax(axis=2)
    in_element = np.zeros(mesh.elements[faces.element].shape)
    np.put_along_axis(in_element, place, share, axis=1)
    nodes = np.unique(mesh.face_nodes(faces)[share > 0])
    return Surface(mesh, is_on, in_element, nodes, factor[nodes])


def surface_from_root(comm: MPI.Comm, surface: Surface | None, mesh: Mesh) -> Surface | None:
    """The first rank's surface of the whole mesh, on this rank's part. Collective."""
    bare = comm.bcast(surface and replace(surface, mesh=None))  # type: ignore[arg-type]
    return bare and replace(bare, mesh=mesh, nodes=np.searchsorted(mesh.numbers, bare.nodes))


def _suitable_faces(role: str, case: FlowCase, mesh: Mesh, conditions: np.ndarray, name: str) -> np.ndarray:
    """The faces of this name, without any patches on which the variables cannot be forced or do not vary."""
    restriction: Restriction = getattr(case, role)
    known = np.unique(mesh.faces.name)
    is_named = np.isin(mesh.faces.name, [own for own in known if is_same_name(own, name)])
    if not is_named.any():
        others = f"only {', '.join(known)}" if len(known) else "nor any other"
        raise InputError(f"{role}.boundary: this grid has no boundary '{name}', {others}. A periodic side is none")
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


@cache
def _sample_basis(count: int) -> np.ndarray:
    """[node, sample, node]: the basis of a face with `count` nodes, at points all along each node's stretch."""
    if count == 1:  # the end of a line
        return np.ones((1, 1, 1))
    to_series = np.linalg.inv(legendre.legvander(lobatto_points(count - 1), count - 1))
    lengths = 2 * to_series[0]  # the Gauss–Lobatto weights
    along = (np.cumsum(lengths) - 1)[:, None] - lengths[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return legendre.legvander(along, count - 1) @ to_series
