"""What each element adds to the error of some gains or eigenvalues, and along which directions it is too long."""

from functools import cache
from itertools import product
from math import factorial, prod
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.flow.adaptation.zones import Zones
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.elements.shapes import Shape
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.parts import MeshPart, own_elements
from randres_hpc.parallel.linalg.rows import gathered_on_root
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.system.richer_space import Indicator

_ROUNDING = 1e-9  # of a field: smaller derivatives have no direction
_GIVEN_FLOW = 0.5  # the weight of a given flow beside that of each mode, whose residuals hold its error


class LocalErrors(NamedTuple):
    """For each element of the whole mesh, and one gain or eigenvalue."""

    centres: np.ndarray
    jacobians: np.ndarray  # [element, axis, reference axis], from a reference cell whose edges have the length 1
    sizes: np.ndarray  # of the contributions, scaled by the estimated error over their sum
    directions: np.ndarray  # [element, reference axis, reference axis]: where its error varies, with the trace 1


def local_errors(
    run: Mesh, rich: PreparedFlow, indicator: Indicator, error: float, kx: float, is_gain: bool, comm: MPI.Comm
) -> LocalErrors | None:
    """On the first rank, from the flow in the richer space. Collective.

    An element's error is a product of what it misses of a solution and of its adjoint. So the directions of both
    count alike, and the modes and the base flow count by their own indicators.
    """
    mesh, velocity = rich.mesh, rich.case.flow.equations.unknowns.velocity
    is_own = own_elements(mesh) & (isinstance(mesh, MeshPart) or comm.rank == 0)
    directions = {
        name: gathered_on_root(
            comm, _directions(mesh, field[:, velocity], kx * (name in ("direct", "adjoint")))[is_own]
        )
        for name, field in indicator.fields.items()
    }
    centres, jacobians = (gathered_on_root(comm, own[is_own]) for own in element_frames(mesh))
    causes = {cause: gathered_on_root(comm, abs(own[indicator.is_own])) for cause, own in indicator.elements.items()}
    places = gathered_on_root(comm, indicator.centres[indicator.is_own])
    of_norms = gathered_on_root(comm, _norm_errors(run, rich, indicator, kx, is_own, comm)) if is_gain else 0
    if comm.rank:
        return None
    same = cKDTree(places).query(centres)[1]
    sizes = np.sum([*causes.values()], axis=0)[same] + of_norms
    scale = error / (sizes.sum() or 1)
    if "regions" in causes and Zones(rich.case).are_all_regions:  # the next mesh has their edges
        sizes = np.maximum(sizes - causes["regions"][same], 0)
    of_base = directions["base_flow"] + directions.get("base_adjoint", 0)
    of_modes = directions["direct"] + directions["adjoint"] + ("base_flow" not in causes) * _GIVEN_FLOW * of_base
    total = (causes["modes"][same] + of_norms)[:, None, None] * of_modes
    if "base_flow" in causes:
        total += causes["base_flow"][same, None, None] * of_base
    return LocalErrors(centres, jacobians, sizes * scale, _with_unit_trace(total))


def element_frames(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The centres and the `LocalErrors.jacobians` of the elements, from their corners."""
    centres, jacobians = [], []
    for shape, points in mesh.cells:
        corners, reference = mesh.points.reshape(-1, mesh.axes)[points[:, shape.corner_nodes]], shape.nodes / 2
        reference = reference[shape.corner_nodes] - reference[shape.corner_nodes].mean(axis=0)
        centres.append(corners.mean(axis=1))
        jacobians.append((np.linalg.pinv(reference) @ corners).swapaxes(1, 2))
    return np.concatenate(centres), np.concatenate(jacobians)


def _norm_errors(
    run: Mesh, rich: PreparedFlow, indicator: Indicator, kx: float, is_own: np.ndarray, comm: MPI.Comm
) -> np.ndarray:
    """What each own element adds to a gain's error if the run's norms take its nodes as their quadrature.

    No residual shows that. It is half of the share of each mode's kinetic energy that the rule gets wrong.
    """
    mesh, velocity, total = rich.mesh, rich.case.flow.equations.unknowns.velocity, np.zeros(is_own.sum())
    volumes = np.concatenate([batch.points.weight.sum(axis=1) for batch in mesh.batches()])
    for name, mask in (("direct", rich.measured), ("adjoint", rich.forced)) if run.is_lumpable else ():
        energies = []
        for (shape, points), (own, _) in zip(mesh.cells, run.cells, strict=True):
            values = _at_points(mesh, indicator.fields[name][:, velocity], points, kx)
            rules = (shape.inner_basis, shape.weights), (shape.basis(own.nodes), own.weights @ own.inner_basis[:, 0])
            sums = [(abs(basis[:, 0] @ values) ** 2).sum(axis=2) @ weights / weights.sum() for basis, weights in rules]
            energies.append(sums * (mask[mesh.node.ravel()[points]].max(axis=2) ** 2.0).mean(axis=1))
        exact, lumped = (np.hstack(energies) * volumes)[:, is_own]
        total += abs(lumped - exact) / (2 * comm.allreduce(exact.sum()) or np.inf)
    return total


def _at_points(mesh: Mesh, field: np.ndarray, points: np.ndarray, kx: float) -> np.ndarray:
    """A field [node, component] at the points [element, node]. A Bloch wave gains a phase across the seam."""
    nodes = mesh.node.ravel()[points]
    seam = mesh.points[..., 0].ravel()[points] - mesh.positions[nodes, 0]
    return np.asarray(field[nodes] * (np.exp(1j * kx * seam)[..., None] if kx else 1))


def _directions(mesh: Mesh, field: np.ndarray, kx: float) -> np.ndarray:
    """Gᵢⱼ = Σ Tᵢ… T̄ⱼ… for the highest derivatives T of a field [node, component], with the trace 1 or else 0.

    G is the gradient of |T|² by a stretching of the element, so the best shape has a G that is a multiple of I.
    """
    parts, least = [], (_ROUNDING * abs(field).max()) ** 2
    for shape, points in mesh.cells:
        values = _at_points(mesh, field, points, kx)
        derivatives = (_highest_derivatives(shape) @ values[:, None]).reshape(len(points), mesh.dimension, -1)
        parts.append((derivatives @ derivatives.conj().swapaxes(1, 2)).real)
    return _with_unit_trace(np.concatenate(parts), least)


def _with_unit_trace(tensors: np.ndarray, least: float = 0.0) -> np.ndarray:
    traces = np.trace(tensors, axis1=1, axis2=2)
    return np.asarray(tensors / np.where(traces > least, traces, np.inf)[:, None, None])


@cache
def _highest_derivatives(shape: Shape) -> np.ndarray:
    """[axis, derivative, node]: ∂/∂ξᵢ of each derivative of one order less than the degree, of the best polynomial.

    Each has the root of the number of times that it stands in the tensor.
    """
    degree, steps = shape.degree, np.eye(shape.dimension, dtype=int)
    powers = [own for own in product(range(degree + 1), repeat=shape.dimension) if sum(own) <= degree]
    fit = np.linalg.pinv((shape.nodes[:, None] ** np.array(powers)).prod(axis=2))

    def row(lower: tuple[int, ...], step: np.ndarray) -> np.ndarray:
        power = tuple((lower + step).tolist())
        return fit[powers.index(power)] * prod(map(factorial, power)) / np.sqrt(prod(map(factorial, lower)))

    return np.array([[row(lower, step) for lower in powers if sum(lower) == degree - 1] for step in steps])
