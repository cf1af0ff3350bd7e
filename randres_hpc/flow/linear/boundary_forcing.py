"""B for a velocity g that is given on a wall or an inlet, in the norm ∫ ρ |g|² dS.

A Dirichlet row of S says q = 0, and B makes it q = g. The other rows keep their columns of M and L for that node, so
the fluid feels the boundary's acceleration too, and S q = B g is exact at every frequency.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from randres_hpc.errors import InputError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.mirrors import SHARP_CORNER, normal_projectors
from randres_hpc.flow.discretization.surface import IMPERMEABLE, NO_SLIP, Surface
from randres_hpc.flow.linear.norms import surface_weight

_NO_FLUX_BELOW = 1e-10  # of the flux that the same velocity would carry along the normal
_MOST_WITH_FLUX = 20_000  # unknowns: the projection couples them all, which then takes 5 GB


class BoundaryForcing:
    """B between the unknowns of the surface's nodes, and the `energy` per area of g. g has the layout of a state."""

    def __init__(self, flow: PreparedFlow, surface: Surface) -> None:
        equations = flow.case.flow.equations.perturbed
        self.surface, unknowns, nodes = surface, equations.unknowns, surface.nodes
        is_chosen = np.isin(range(unknowns.count), list(flow.case.forcing.places(unknowns)))
        blocks = np.zeros((len(nodes), unknowns.count, unknowns.count))
        blocks[:, unknowns.velocity, unknowns.velocity] = imposed_velocity(flow, surface)
        blocks *= is_chosen * surface.factor[:, None, None]
        self._imposed = sp.bsr_matrix((blocks, np.arange(len(nodes)), np.arange(len(nodes) + 1))).tocsr()
        self._imposed.eliminate_zeros()

        energy = equations.energy_density(flow.fields[nodes, : unknowns.count], flow.case.flow.norm)
        self.energy = energy * blocks.any(axis=1)
        # The sum of the discrete mass balances is the flux through all of the boundary.
        normals = np.zeros(energy.shape)
        normals[:, unknowns.velocity_in(flow.mesh.axes)] = surface.moments(np.ones_like(surface.is_on), 1, power=1)
        flux = normals.ravel() @ self._imposed
        self._flux = flux * (abs(flux) > _NO_FLUX_BELOW * np.repeat(surface.area * abs(surface.factor), unknowns.count))

    def matrix(self, rows: slice, is_enclosed: bool) -> sp.csr_matrix:
        """These rows. An enclosed incompressible flow takes no net flux, so there B first projects that out of g."""
        imposed = self._imposed[rows]
        if not (is_enclosed and self._flux.any()):
            return imposed
        forced = np.flatnonzero(self.energy)
        if len(forced) == 1:
            raise InputError(
                "at kx = kz = 0 an enclosed incompressible flow cannot take the flux of forcing.boundary, and "
                "nothing else is forced: leave that pair out, or force both walls or more variables"
            )
        if (count := np.count_nonzero(self._flux)) > _MOST_WITH_FLUX:
            raise InputError(
                f"an enclosed incompressible flow takes no net flux, which can be kept out of {_MOST_WITH_FLUX:,} "
                f"unknowns, and forcing.boundary has {count:,} that carry one: narrow it with forcing.region, or force "
                "only the velocity along it"
            )
        weight, direction = surface_weight(self.surface, self.energy, None), np.zeros(len(self._flux))
        direction[forced] = spsolve(weight[forced][:, forced].tocsc(), self._flux[forced])
        along = sp.csr_matrix(direction[:, None] / (self._flux @ direction))
        return imposed - (imposed @ along) @ sp.csr_matrix(self._flux[None])


def imposed_velocity(flow: PreparedFlow, surface: Surface) -> np.ndarray:
    """[node, 3, 3]: the velocity of each node for its g. That is g itself, except at the ends of the surface.

    There the node is shared with a boundary at rest. It takes the mean of both, by their areas. Across an edge or at a
    corner it takes the velocity that keeps the flux through each.
    """
    mesh, conditions = flow.mesh, flow.conditions
    is_impermeable, to_space = np.isin(conditions, IMPERMEABLE), [(0, 0), (0, 3 - mesh.axes), (0, 3 - mesh.axes)]
    across, along = (surface.area / surface.moments(own, 0) for own in (is_impermeable, np.isin(conditions, NO_SLIP)))
    blocks = np.where(np.arange(3) < mesh.axes, across[:, None], along[:, None])[:, None] * np.eye(3)

    faces = mesh.faces[surface.near(is_impermeable)]
    points = mesh.on(faces)
    products = np.einsum("ega,egi,egj->eaij", points.face_means(), points.normal, points.normal)
    strengths, directions = np.linalg.eigh(np.pad(surface.summed(faces, products), to_space))
    is_normal = strengths > SHARP_CORNER * strengths.sum(axis=1, keepdims=True)
    is_bent = is_normal[:, 1]
    normal = ((directions * is_normal[:, None]) @ directions.swapaxes(1, 2))[is_bent]
    moments = surface.moments(is_impermeable, 2), surface.moments(surface.is_on, 2, surface.share)
    everywhere, forced = (normal @ np.pad(own[is_bent], to_space) @ normal for own in moments)
    edge = (np.eye(3) - normal) * surface.area[is_bent, None, None]
    blocks[is_bent] = np.linalg.solve(everywhere + edge, forced + edge * along[is_bent, None, None])

    if "antisymmetry" in conditions:  # such a mirror allows nothing but a velocity along its normal
        nodes, normal = normal_projectors(mesh, mesh.faces[conditions == "antisymmetry"])
        _, shared, on_mirror = np.intersect1d(surface.nodes, nodes, return_indices=True)
        blocks[shared] = np.pad(normal[on_mirror], to_space) @ blocks[shared]
    return np.where(abs(blocks) > 1e-12, blocks, 0)
