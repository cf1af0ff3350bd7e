"""The term ∮ φ F·n over the whole boundary, which is left when conservation laws are integrated by parts.

With it, the equations of all nodes sum to the flux through the boundary, whatever the error of the quadrature.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.open_boundaries import add_coupling
from randres_hpc.flow.elements.quadrature import SideQuadrature
from randres_hpc.flow.equations.contract import Equations, Site, along_normal, derivative


def add_convective_flux(
    total: np.ndarray, rows: BlockRows, equations: Equations, state: np.ndarray, variables: Sequence[int]
) -> None:
    """Add the term to a residual [local node, variable], for the `state` [node, unknown]."""
    if equations.captures_shocks and (near := near_faces(rows)):
        points, nodes = near
        rows.add_vector(total, nodes, tested_flux(equations, points, state[nodes])[..., variables])


def add_convective_jacobian(
    blocks: np.ndarray, rows: BlockRows, equations: Equations, state: np.ndarray, variables: Sequence[int]
) -> None:
    if equations.captures_shocks and (near := near_faces(rows)):
        points, nodes = near
        coupling = convective_coupling(equations, points, state[nodes])
        add_coupling(blocks, rows, points, nodes, coupling[:, :, variables][..., variables])


def add_wall_work(
    blocks: np.ndarray, rows: BlockRows, equations: Equations, state: np.ndarray, conditions: np.ndarray
) -> None:
    """Add the work that a perturbation of an adiabatic wall's velocity does against the base flow's traction."""
    faces = rows.mesh.faces[conditions == "wall"]
    if equations.captures_shocks and len(faces.side):
        points, nodes = rows.mesh.on(faces), rows.mesh.elements[faces.element]
        local, gradient = points.sample(state[nodes])
        fluxes = equations.without_capturing.terms(local, gradient, np.zeros_like(local), Site(points.curvature))[1:]
        by_traction = partial(equations.as_balances, sources=0j - along_normal(fluxes, points.normal))
        coupling = np.array([derivative(by_traction, local, k) for k in range(len(local))]).transpose(2, 3, 1, 0)
        add_coupling(blocks, rows, points, nodes, coupling)


def tested_flux(equations: Equations, points: SideQuadrature, nodal: np.ndarray) -> np.ndarray:
    """[face, node, equation], from the states `nodal` [face, node, unknown]."""
    flux = _normal_flux(equations, points, points.sample(nodal)[0])
    return np.einsum("eg,ega,ieg->eai", points.weight, points.basis[:, :, 0], flux)


def convective_coupling(equations: Equations, points: SideQuadrature, nodal: np.ndarray) -> np.ndarray:
    """The derivative of F·n, as [face, point, equation, unknown]."""
    flux, state = partial(_normal_flux, equations, points), points.sample(nodal)[0]
    return np.array([derivative(flux, state, k) for k in range(len(state))]).transpose(2, 3, 1, 0)


def near_faces(rows: BlockRows) -> tuple[SideQuadrature, np.ndarray] | None:
    """The points on the boundary's faces whose elements touch these rows, and those elements' nodes."""
    mesh = rows.mesh
    faces = mesh.faces[rows.owns(mesh.elements[mesh.faces.element]).any(axis=1)]
    return (mesh.on(faces), mesh.elements[faces.element]) if len(faces.side) else None


def _normal_flux(equations: Equations, points: SideQuadrature, state: np.ndarray) -> np.ndarray:
    return along_normal(equations.convective_flux(state), points.normal)
