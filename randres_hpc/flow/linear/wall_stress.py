"""The pressure and the shear on a boundary, by the consistent flux method (Gresho, Lee, Sani, Maslanik and Eaton 1987).

The momentum balance of a wall's node, which the boundary condition replaces, is left with the residual ∫ φ τ·n dS. That
gives the viscous stress to the full order of the elements. A gradient at the wall would give gains to the first order
only, since the best forcing is largest at the wall itself. The residual holds ∂q/∂t and the forcing, which C cannot.
So the tractions are further unknowns, after those of the nodes. Nothing depends on them, and they add no eigenvalue.
Where the nodes are no quadrature, their equations have the boundary's consistent mass on the left.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.surface import IMPERMEABLE, Surface
from randres_hpc.flow.discretization.weak_form import Monomial, wave_directions
from randres_hpc.flow.elements.quadrature import SideQuadrature
from randres_hpc.flow.equations.contract import Site, derivative
from randres_hpc.flow.mesh.parts import MeshPart
from randres_hpc.parallel.linalg.rows import moved
from randres_hpc.parallel.runtime.libraries import MPI

ByFields = Callable[[np.ndarray, np.ndarray], np.ndarray]  # blocks by the state at these nodes, to blocks by the fields
_RINGS = 3  # of faces beyond the region, over which the error at the rim of a consistent mass dies away


class WallStress:
    """Blocks of  G traction = `mass` (∂q/∂t − f) + Σ monomial × `coefficients` q.

    G is the `surface_mass` over its diagonal. Block n couples `surface.nodes[row[n]]` to the node `column[n]`. Every
    rank has all blocks, but of a mesh in parts only the last. The viscous traction has the places of the velocity, and
    p + τₙₙ that of the pressure. `stresses` [node, stress, traction] turns them into the shear that the fluid exerts on
    the wall, and the pressure.
    """

    def __init__(
        self,
        flow: PreparedFlow,
        surface: Surface,
        rows: BlockRows,
        mass: np.ndarray,
        coefficients: dict[Monomial, np.ndarray],
        by_fields: ByFields,
        comm: MPI.Comm,
    ) -> None:
        """From this rank's blocks of the equations, per volume and before any constraint. Collective."""
        mesh, is_held = flow.mesh, np.isin(flow.conditions, IMPERMEABLE)
        self._flow, self._equations = flow, flow.case.flow.equations.perturbed
        self.surface = surface = surface if mesh.is_lumpable else surface.widened(is_held, _RINGS)
        self.stresses, from_residual = self._readings(is_held)
        own = np.flatnonzero(np.isin(rows.start + rows.row, surface.nodes))
        count = comm.allreduce(len(own)) * (comm.rank == comm.size - 1 or not isinstance(mesh, MeshPart))
        row = np.searchsorted(surface.nodes, rows.start + rows.row[own])
        reading = (from_residual[row] * rows.volume[rows.row[own], None])[..., None]
        collected = partial(moved, comm=comm, start=0, stop=count)
        self.row, self.mass = collected(row), collected(reading * mass[own])
        self.column: np.ndarray = np.searchsorted(mesh.numbers, np.asarray(collected(mesh.numbers[rows.column[own]])))
        self.coefficients = {term: collected(reading * blocks[own]) for term, blocks in coefficients.items()}
        for term, by_face in self._on_faces().items() if count else ():
            (self.mass if term is None else self.coefficients[term])[:] += by_fields(self._means(by_face), self.column)

    def _readings(self, is_held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`stresses`, and the factors [node, equation] from a node's residuals to its traction."""
        surface, unknowns = self.surface, self._equations.unknowns
        area, in_mesh = surface.moments(surface.is_on, 0), unknowns.velocity_in(surface.mesh.axes)
        normal = surface.moments(surface.is_on & is_held, 1) / area[:, None]
        across = surface.moments(surface.is_on & is_held, 2) / area[:, None, None]
        # Where the surface ends, the residual takes in the stress on a wall that goes straight on.
        loaded = np.einsum("nij,nij->n", surface.moments(is_held, 2), across)
        factors = np.zeros((len(area), unknowns.count))
        factors[:, unknowns.velocity] = (
            1 / np.where(loaded > 0, loaded if surface.mesh.is_lumpable else area, np.inf)[:, None]
        )
        blocks = np.zeros((len(area), unknowns.count, unknowns.count))
        blocks[:, unknowns.velocity, unknowns.velocity] = -np.eye(3)
        blocks[:, in_mesh, in_mesh] += across
        blocks[:, unknowns.pressure, in_mesh] = -normal
        blocks[loaded <= 0] = 0
        blocks[:, unknowns.pressure, unknowns.pressure] = 1
        return np.where(abs(blocks) > 1e-12, blocks, 0), factors

    def _on_faces(self) -> dict[Monomial | None, np.ndarray]:
        """∫ φ (p + τₙₙ) as [face, node, variable, node], for each monomial and, under None, for ∂q/∂t."""
        flow, faces = self._flow, self.surface.faces
        points, nodes = flow.mesh.on(faces), flow.mesh.elements[faces.element]
        damping, eddy_viscosity = np.maximum(
            points.sample(np.column_stack([flow.damping, flow.frozen_eddy_viscosity(flow.state)])[nodes])[0], 0
        )
        slopes = self._normal_stress(points, nodes, eddy_viscosity)
        slopes *= np.isin(flow.conditions[self.surface.is_on], IMPERMEABLE)[:, None]
        slopes[0] += damping * slopes[4]
        slopes[0, self._equations.unknowns.pressure] += 1
        value = points.basis[:, :, 0]
        terms: dict[Monomial | None, np.ndarray] = {
            (): np.einsum("dkeg,egdb->egkb", slopes[: 1 + points.axes], points.basis),
            None: np.einsum("keg,egb->egkb", slopes[4], value),
        }
        for direction in wave_directions(flow.mesh.dimension):
            per_length = points.curvature if direction == 2 and flow.mesh.axisymmetric else 1.0
            terms[direction,] = np.einsum("keg,egb->egkb", slopes[1 + direction] * per_length, value)
        return {term: np.einsum("eg,ega,egkb->eakb", points.weight, value, part) for term, part in terms.items()}

    def _normal_stress(self, points: SideQuadrature, nodes: np.ndarray, eddy_viscosity: np.ndarray) -> np.ndarray:
        """The derivatives [(value, ∂x, ∂y, ∂z, ∂t), variable, face, point] of τₙₙ by the state.

        The mass balance takes ∂ₙuₙ out of it, so that it needs nothing but what is known along the boundary.
        """
        equations, unknowns = self._equations.without_capturing, self._equations.unknowns
        state, gradient = points.sample(self._flow.state[nodes][..., : unknowns.count])
        site, normal = Site(points.curvature, eddy_viscosity), np.moveaxis(points.normal, -1, 0)
        in_mesh = slice(1, 1 + points.axes)

        def along_normal(tensor: np.ndarray) -> np.ndarray:
            return (normal[:, None] * tensor[:, unknowns.velocity_in(points.axes)] * normal).sum(axis=(0, 1))

        def stress_and_balance(local: np.ndarray) -> np.ndarray:
            terms = equations.terms(local[0], local[1:4], local[4], site)
            return np.array([along_normal(terms[in_mesh]), terms[0, unknowns.pressure]])

        local = np.array([state, *gradient, np.zeros_like(state)])
        slopes = [derivative(stress_and_balance, local, index) for index in np.ndindex(local.shape[:2])]
        stress, balance = np.moveaxis(np.array(slopes), 1, 0).reshape(2, *local.shape)
        return stress - along_normal(stress[in_mesh]) / along_normal(balance[in_mesh]) * balance

    def _means(self, by_face: np.ndarray) -> np.ndarray:
        """Integrals [face, node, variable, node] over their nodes' areas, as the pressure's rows of the blocks."""
        surface, mesh = self.surface, self._flow.mesh
        nodes = mesh.elements[surface.faces.element].astype(np.int64)
        face, place = np.nonzero(np.isin(nodes, surface.nodes))
        row = np.searchsorted(surface.nodes, nodes[face, place])
        blocks = np.searchsorted(self.row * mesh.size + self.column, row[:, None] * mesh.size + nodes[face])
        means = by_face[face, place].swapaxes(1, 2) / surface.moments(surface.is_on, 0)[row, None, None]
        total = np.zeros(self.mass.shape)
        np.add.at(total[:, self._equations.unknowns.pressure], blocks, means)
        return total
