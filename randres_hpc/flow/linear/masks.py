"""Where the perturbations are forced, measured and damped, and the shear of the base flow."""

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.equations.contract import velocity_gradient
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.mesh.connectivity import Batch, Mesh
from randres_hpc.flow.mesh.parts import sharing
from randres_hpc.flow.mesh.settings import Box, corners_of, within
from randres_hpc.flow.settings import FlowSettings, Restriction, SpongeSettings
from randres_hpc.parallel.runtime.together import together

_INWARD = 1e-7  # of an element: how far inside it a region is evaluated for its ends


class Shear:
    """Φ = ‖∇v‖₂, the largest singular value of the velocity gradient, averaged about this rank's nodes."""

    def __init__(self, rows: BlockRows, velocity: np.ndarray) -> None:
        self._rows, self._velocity = rows, velocity
        self._gradient, self._area = np.zeros((rows.count, 3, 3)), np.zeros(rows.count)

    def add(self, batch: Batch) -> None:
        _, nodes, points = batch
        gradient = velocity_gradient(*points.sample(self._velocity[nodes]), points.curvature)
        tested = (points.basis[:, :, 0] ** (points.axes - 1) * points.size[..., None]).swapaxes(1, 2)
        by_node = tested @ gradient.reshape(9, *points.size.shape).transpose(1, 2, 0)
        self._rows.add_vector(self._gradient, nodes, by_node.reshape(*tested.shape[:2], 3, 3))
        self._rows.add_vector(self._area, nodes, tested.sum(axis=2))

    def at_nodes(self) -> np.ndarray:
        return np.linalg.svd(self._gradient / self._area[:, None, None], compute_uv=False)[:, 0]


def sponge_ramp(mesh: Mesh, sponge: SpongeSettings) -> np.ndarray:
    """A damping rate that grows quadratically from the edge of the box to the edge of the domain."""
    if sponge.outside is None:
        return np.zeros(mesh.size)
    box = corners_of(sponge.outside, mesh.axes)
    beyond = np.maximum(np.hstack([box[0] - mesh.positions, mesh.positions - box[1]]), 0)
    depth = beyond / np.maximum(beyond.max(axis=0), 1e-300)
    return sponge.strength * (depth**2).sum(axis=1) * ~within(mesh.positions, sponge.outside)


def mask(
    name: str, mesh: Mesh, restriction: Restriction, damping: np.ndarray, flow: FlowSettings, is_fitted: bool = False
) -> np.ndarray:
    """The factor [node, variable] on each unknown in the forcing or the response: a weight, or else 0 or 1.

    A mesh `is_fitted` if its elements end where a region does, as a line's do. Collective on the ranks that share it.
    """
    region = restriction.region
    with together(sharing(mesh)):
        if is_fitted or mesh.dimension == 1:
            where = _by_elements(mesh, region, damping)
        else:
            where = damping == 0 if region is None else _factor(region, mesh.positions)
    if not sharing(mesh).allreduce(where.any()):
        if region is None:
            raise InputError(f"the sponge covers the whole grid: make it smaller, or give {name}.region")
        shown = list(region) if isinstance(region, tuple) else region
        raise InputError(f"{name}.region = {shown} holds no point of the grid")
    equations = flow.equations.perturbed
    chosen = np.isin(range(equations.unknowns.count), list(restriction.places(equations.unknowns)))
    at_rest = equations.fields_of(np.array([[1.0, 0.0, 0.0, 0.0, 1.0]]))
    has_own_norm = restriction.stresses if name == "response" else restriction.balances
    if not (has_own_norm or equations.energy_density(at_rest, flow.norm)[0, chosen].any()):
        raise InputError(f"{name}.variables holds nothing that flow.norm = '{flow.norm}' measures")
    return where[:, None] * chosen


def _factor(region: Box | Formula, places: np.ndarray) -> np.ndarray:
    return region.nonnegative_at(places) if isinstance(region, Formula) else within(places, region)


def _by_elements(mesh: Mesh, region: Box | Formula | None, damping: np.ndarray) -> np.ndarray:
    """A node on the edge of a region takes each element's factor for its share of volume.

    So the norm is the Gauss–Lobatto rule over the region, where all or none of that node would be of first order.
    """
    points = mesh.element_points(slice(None))
    if region is None:
        factor = np.count_nonzero(damping[mesh.elements], axis=1, keepdims=True) <= (mesh.degree > 1 == mesh.dimension)
    else:
        factor = _factor(region, points + _INWARD * (points.mean(axis=1, keepdims=True) - points))
    weights = np.concatenate([batch.points.node_weights() for batch in mesh.batches()])
    inside, whole = (np.bincount(mesh.elements.ravel(), own.ravel()) for own in (weights * factor**2, weights))
    return np.sqrt(inside / whole)
