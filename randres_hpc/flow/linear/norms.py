"""The weights W of a flow's norms ‖q‖² = qᴴWq: its energy, integrated over the mesh.

Where the nodes are a quadrature, W is diagonal. The corners of a quadratic tetrahedron have a negative ∫ φ, and with
any positive weights in their place the best forcing would be a sawtooth. There W is the consistent mass matrix.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import SolveError
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.surface import Surface
from randres_hpc.flow.elements.quadrature import InnerQuadrature
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.matrices import aij_matrix, as_vector, destroying
from randres_hpc.parallel.runtime.libraries import PETSc

_MASS_RESIDUAL = 1e-11

Phased = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None  # `BlochPhases.applied`


def norm_weights(rows: BlockRows) -> np.ndarray:
    """The nodes' weights in the norm: their volumes, but the Gauss–Lobatto rule of a line gives none to an axis."""
    mesh = rows.mesh
    if mesh.axisymmetric and mesh.dimension == 1 and mesh.degree > 1:
        return rows.volume * (mesh.positions[rows.start : rows.stop, 1] > 0)
    return rows.volume


def consistent_mass(rows: BlockRows) -> np.ndarray:
    """The blocks [.., 1, 1] of ∫ φ φ."""
    total = rows.zeros(1)
    for _, nodes, points in rows.batches:
        rows.add_matrices([total], nodes, [element_mass(points)])
    return total


def element_mass(points: InnerQuadrature) -> np.ndarray:
    """∫ φ φ as [element, node, 1, 1, node]."""
    value = points.basis[:, :, 0]
    return ((value * points.weight[..., None]).swapaxes(1, 2) @ value)[:, :, None, None]


def per_volume(rows: BlockRows, layout: Layout, integrals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes' weights in ∫ f dV, and the complex fields f [own node, field] that have these ∫ φ f dV. Collective."""
    if rows.mesh.is_lumpable:
        return rows.volume, integrals / rows.volume[:, None]
    mass, fields = rows.csr(consistent_mass(rows)), np.zeros(integrals.shape, complex, order="F")
    with destroying(aij_matrix(mass, layout, layout)) as matrix, destroying(PETSc.KSP().create(layout.comm)) as solver:
        solver.setOperators(matrix)
        solver.setType("cg")
        solver.pc.setType("jacobi")
        solver.setTolerances(rtol=_MASS_RESIDUAL)
        for given, field in zip(np.asfortranarray(integrals, complex).T, fields.T, strict=True):
            with as_vector(given, layout) as right_side, as_vector(field, layout) as solution:
                solver.solve(right_side, solution)
            if solver.getConvergedReason() < 0:
                raise SolveError("conjugate gradients do not converge for the mass matrix")
    return np.asarray(mass.sum(axis=1)).ravel(), fields


def surface_mass(surface: Surface, count: int, phased: Phased) -> sp.csr_matrix:
    """The mass matrix between the unknowns of a surface's nodes, `count` at each."""
    if surface.mesh.is_lumpable:
        return sp.diags(surface.area.repeat(count), format="csr")
    mass, values = surface.mass, surface.mass.data
    if phased:
        values = phased(values[:, None, None], surface.nodes[mass.row], surface.nodes[mass.col])[:, 0, 0]
    return sp.kron(sp.csr_matrix((values, (mass.row, mass.col)), mass.shape), sp.identity(count), "csr")


def surface_weight(surface: Surface, energy: np.ndarray, phased: Phased) -> sp.csr_matrix:
    """W between the same unknowns, from the energy per area [node, variable]."""
    root = sp.diags(np.sqrt(energy).ravel())
    return (root @ surface_mass(surface, energy.shape[1], phased) @ root).tocsr()


def consistent_weight(rows: BlockRows, mass: np.ndarray, energy: np.ndarray) -> sp.csr_matrix:
    """This rank's rows of W, from the blocks of `consistent_mass` and the energy per volume [node, variable]."""
    root, count = np.sqrt(energy), energy.shape[1]
    values = mass[:, 0] * root[rows.start + rows.row] * root[rows.column]
    block, variable = np.nonzero(values)
    places = rows.row[block] * count + variable, rows.mesh.numbers[rows.column[block]] * count + variable
    return sp.csr_matrix((values[block, variable], places), (rows.count * count, rows.mesh.whole_size * count))


def decoupled(
    rows: BlockRows, weight: sp.csr_matrix, counts: np.ndarray, nodes: np.ndarray, velocity: slice, held: np.ndarray
) -> sp.csr_matrix:
    """The rows of W, in which the velocity that the projectors `held` [node, 3, 3] give at `nodes` overlaps nothing.

    It is not forced, and so must not lower the norm of the rest. `counts` [node, variable] says what has a weight.
    """
    width, has_weight = counts.shape[1], counts[:, velocity]
    held = np.where(abs(held) > 1e-14, held, 0) * has_weight[:, :, None]
    held *= ~(held * ~has_weight[:, None]).any(axis=(1, 2), keepdims=True)  # unless it is partly an unforced variable
    node, row, column = np.nonzero(held)
    values, is_own = held[node, row, column], rows.owns(nodes[node])
    whole, own = (
        first * width + velocity.start for first in (rows.mesh.numbers[nodes[node]], nodes[node] - rows.start)
    )
    right = sp.csr_matrix((values, (whole + row, whole + column)), (weight.shape[1],) * 2)
    values, own_row, whole_row = values[is_own], (own + row)[is_own], (whole + row)[is_own]
    left = sp.csr_matrix((values, (own_row, (own + column)[is_own])), (weight.shape[0],) * 2)
    diagonal = sp.csr_array(weight)[own_row, whole_row] if len(values) else 0.0
    alone = sp.csr_matrix((values * diagonal, (own_row, (whole + column)[is_own])), weight.shape)
    weight = weight - weight @ right
    return weight - left @ weight + alone
