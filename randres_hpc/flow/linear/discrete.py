"""A linearized flow at one pair of wavenumbers, as its actuators and sensors see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from randres_hpc.domain import seam_distances
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.surface import Surface
from randres_hpc.flow.discretization.weak_form import Monomial
from randres_hpc.flow.equations.contract import Unknowns
from randres_hpc.flow.linear.maps import Share
from randres_hpc.flow.linear.wall_stress import ByFields
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.wavenumbers import Wavenumbers


@dataclass(frozen=True, eq=False)
class DiscreteFlow:
    """This rank's blocks of  `mass` ∂q/∂t + Σ monomial × `coefficients` q = 0, per volume and before any constraint."""

    flow: PreparedFlow
    nodes: Ownership
    rows: BlockRows
    mass: np.ndarray
    coefficients: dict[Monomial, np.ndarray]
    by_fields: ByFields
    wavenumbers: Wavenumbers
    share: Share
    keep: np.ndarray  # [own node, equation, equation]: what the constraints leave of the equations

    @property
    def mesh(self) -> Mesh:
        return self.flow.mesh

    @property
    def unknowns(self) -> Unknowns:
        return self.flow.case.flow.equations.perturbed.unknowns

    @cached_property
    def phases(self) -> np.ndarray:
        """[element, node]: a Bloch wave at each point of an element, over the entry of its node."""
        mesh = self.mesh
        if not self.share.phased:
            return np.broadcast_to(1.0, mesh.elements.shape)
        distances = seam_distances(mesh.points[..., 0], mesh.points[..., 1], mesh.node)
        return np.exp(1j * self.wavenumbers.kx * mesh.in_elements(distances))

    def phased(self, blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Blocks between these nodes, with the phases of a Bloch wave."""
        return self.share.phased(blocks, rows, columns) if self.share.phased else blocks

    def surface(self, is_on: np.ndarray) -> Surface:
        """All of these faces. A node on an axis has no share in them."""
        mesh = self.mesh
        nodes = np.unique(mesh.face_nodes(mesh.faces[is_on]))
        nodes = nodes[mesh.positions[nodes, 1] > 0] if mesh.axisymmetric else nodes
        return Surface(mesh, is_on, np.ones((1, 1)), nodes, np.ones(len(nodes)))
