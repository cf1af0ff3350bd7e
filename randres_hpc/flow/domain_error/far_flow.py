"""A flow whose artificial boundaries and sponge are moved away, with its own base flow.

The regions of the forcing and the response keep their ends along the stream, and grow with the lateral sides.
"""

import copy
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.discretization.surface import Surface
from randres_hpc.flow.domain_error.risks import domain_risks
from randres_hpc.flow.domain_error.sides import Side, artificial_sides
from randres_hpc.flow.linear.masks import mask
from randres_hpc.flow.linear.problems import FlowProblems
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.extension import Extension
from randres_hpc.flow.mesh.parts import MeshPart, distributed, redistributed
from randres_hpc.flow.steady.nearby import steady_flow_near
from randres_hpc.parallel.linalg.routes import Rearrangement
from randres_hpc.parallel.linalg.rows import scattered
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import kept_on_root
from randres_hpc.reporter import Reporter
from randres_hpc.system.family import SPONGE, ProblemFamily
from randres_hpc.wavenumbers import Wavenumbers

_WEAKER = 0.25  # a quadratic sponge of twice the depth, where the given one ends
_RAMP = 6  # layers over which a sponge reaches its strength beyond the given domain


class FarFlows:
    """`LargerDomains` of a flow. Every method is collective."""

    def __init__(self, flow: PreparedFlow, comm: MPI.Comm) -> None:
        self._flow, self._comm = flow, comm
        self._nodes, self._sides = Ownership(comm, flow.mesh), artificial_sides(flow)
        self._has_sponge = self._nodes.largest(flow.damping) > 0
        self.parts = [*dict.fromkeys(side.name for side in self._sides), *[SPONGE] * self._has_sponge]

    def family(self, moved: Collection[str], omega: float) -> ProblemFamily:
        flow, case, sides = self._flow, self._flow.case, [side for side in self._sides if side.name in moved]
        mesh, foot, layers, parent = self._extension(sides)
        nodes, layer, route = Ownership(self._comm, mesh), layers.sum(axis=1), Rearrangement(self._nodes.layout, foot)

        def carried(nodal: np.ndarray) -> np.ndarray:
            return route.taken(nodal[self._nodes.own])

        fields, force = carried(flow.fields), flow.driving_force
        inputs = copy.copy(flow.inputs)
        inputs.report = Reporter()  # its warnings were given for the first mesh
        if case.flow.steady:
            stream = carried(inputs.nodal_fields(self._nodes)) if case.flow.file else inputs.nodal_fields(nodes)
            fields, force = steady_flow_near(case.flow.equations.as_state(fields), case, nodes, stream, flow.solver)
        elif case.flow.file is None:
            fields = np.where(layer[:, None] > 0, inputs.nodal_fields(nodes), fields)

        damping, is_past_end = carried(flow.damping), layers[:, [not side.is_lateral for side in sides]].any(axis=1)

        def grown(role: str, given: np.ndarray) -> np.ndarray:
            anew = nodes.computed(lambda own: mask(role, own, getattr(case, role), damping, case.flow))
            return _by_volume(nodes, np.where(layer[:, None] > 0, anew * ~is_past_end[:, None], carried(given)), layer)

        far = replace(
            flow,
            mesh=mesh,
            fields=fields,
            driving_force=force,
            damping=self._damping(damping, layer, SPONGE in moved, omega),
            eddy_viscosity=carried(flow.eddy_viscosity),
            conditions=face_conditions(mesh, case.boundary, perturbation=True),
            forced=grown("forcing", flow.forced),
            measured=grown("response", flow.measured),
            forced_surface=_same_surface(flow.forced_surface, mesh, foot, layer, parent),
            measured_surface=_same_surface(flow.measured_surface, mesh, foot, layer, parent),
        )
        return ProblemFamily(self._comm, {}, FlowProblems(far, self._comm).on)

    def risks(self, omega: float, wavenumbers: Wavenumbers) -> list[str]:
        return domain_risks(self._flow, self._nodes, self._sides, omega, wavenumbers)

    def _extension(self, sides: Sequence[Side]) -> Extension:
        """This rank's part of it. The first rank has the whole mesh until it has dealt out the longer one."""
        comm = self._comm
        given: Any = self._flow.mesh
        if isinstance(given, MeshPart):
            given = redistributed(given, None if comm.rank else MPI.COMM_SELF)
        whole = kept_on_root(comm, lambda: _moved(given, sides))
        mesh = distributed(comm, lambda: whole.mesh)
        nodes = Ownership(comm, mesh)
        foot, layer = (nodes.nodal(scattered(getattr(whole, name, None), nodes.layout)) for name in ("foot", "layer"))
        return Extension(mesh, foot, layer, comm.bcast(whole and whole.parent))

    def _damping(self, given: np.ndarray, layer: np.ndarray, is_moved: bool, omega: float) -> np.ndarray:
        ramp = np.minimum(layer / _RAMP, 1) ** 2
        if self._has_sponge:
            return given * (_WEAKER + (1 - _WEAKER) * ramp) if is_moved else given
        # Sound must be absorbed before the cells outgrow its wavelength, or they would reflect it.
        return abs(omega) * ramp * (self._flow.case.flow.mach > 0)


def _moved(mesh: Mesh, sides: Sequence[Side]) -> Extension:
    extension = Extension.none(mesh)
    for side in sides:
        try:
            extension = extension.moved(side.is_on, side.distance)
        except InputError as error:
            raise InputError(f"{side.name} cannot be moved, for {error}") from None
    return extension


def _by_volume(nodes: Ownership, factors: np.ndarray, layer: np.ndarray) -> np.ndarray:
    """A mask [node, variable] that ends with the given mesh where it did, though the nodes there stand for more."""
    rows, is_left_out = BlockRows.of(nodes), (layer > 0) & ~factors.any(axis=1)
    inside = np.zeros(rows.count)
    for _, own, points in rows.batches:
        rows.add_vector(inside, own, points.node_weights() * ~is_left_out[own].any(axis=1, keepdims=True))
    return np.asarray(factors * np.sqrt(nodes.nodal(inside / rows.volume))[:, None])


def _same_surface(
    surface: Surface | None, mesh: Mesh, foot: np.ndarray, layer: np.ndarray, parent: np.ndarray
) -> Surface | None:
    """On the longer mesh, which has the given faces in their order, and may have elements with more nodes."""
    if surface is None:
        return None
    is_on = surface.is_on[parent] & ~layer[mesh.face_nodes(mesh.faces)].any(axis=1)
    given = np.flatnonzero(layer == 0)
    nodes = given[np.searchsorted(foot[given], surface.mesh.numbers[surface.nodes])]
    share = np.pad(surface.share, [(0, 0), (0, mesh.elements.shape[1] - surface.share.shape[1])])
    return Surface(mesh, is_on, share, nodes, surface.factor)
