"""A mesh with its base flow, boundary conditions and masks: all that the linear problem is assembled from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.discretization.surface import Surface, surface_from_root
from randres_hpc.flow.inputs import FlowInputs
from randres_hpc.flow.mesh.connectivity import Geometry, Mesh
from randres_hpc.flow.mesh.distribution import MeshPart, Ownership, distributed
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.loads import Loads, body_loads
from randres_hpc.flow.stored_domain import stored_domain
from randres_hpc.parallel.linalg.rows import to_group_roots
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.settings.solvers import SolverRequest

_NODAL = ("fields", "damping", "eddy_viscosity", "forced", "measured")
_SURFACES = ("forced_surface", "measured_surface")


@dataclass(frozen=True, eq=False)
class PreparedFlow:
    """The flow on this rank's mesh, which in a volume is a part.

    The first rank has the `whole` too, to check, store and draw it: that has a few numbers for each node, where the
    operator has thousands. It alone has the `geometry`, and may ask for `domain`, `loads` and `peak_speed`.
    """

    case: FlowCase
    mesh: Mesh
    fields: np.ndarray  # [node, variable]
    damping: np.ndarray
    eddy_viscosity: np.ndarray  # from flow.file, or zero
    conditions: np.ndarray  # of the perturbations, on each boundary face
    forced: np.ndarray  # [node, variable]: the factor on each unknown
    measured: np.ndarray
    fingerprint: str
    geometry: Geometry  # this and `inputs` give the same flow at another resolution
    inputs: FlowInputs
    solver: SolverRequest  # for Newton's method on a second grid, and for sensitivities
    driving_force: np.ndarray | None = None  # per volume in (x, y, z), of a driven periodic flow
    forced_surface: Surface | None = None  # if the forcing is on a boundary, this takes the place of `forced`
    measured_surface: Surface | None = None
    whole_on_root: "PreparedFlow | None" = None

    @property
    def whole(self) -> "PreparedFlow":
        return self.whole_on_root or self

    def with_whole(self, comm: MPI.Comm) -> "PreparedFlow":
        """This flow, with the `whole` gathered from the ranks' parts. Collective."""
        if not isinstance(mesh := self.mesh, MeshPart):
            return self
        nodes = Ownership(comm, mesh)
        arrays: dict[str, Any] = {name: nodes.to_root(getattr(self, name)) for name in _NODAL}
        if comm.rank:
            return self
        for name in _SURFACES:
            own = getattr(self, name)
            arrays[name] = own and replace(own, mesh=mesh.whole, nodes=mesh.numbers[own.nodes])
        return replace(self, whole_on_root=replace(self, mesh=mesh.whole, whole_on_root=None, **arrays))

    def on_groups(self, comm: MPI.Comm, group: MPI.Comm) -> "PreparedFlow":
        """This flow in parts over `comm`, distributed anew over each of its groups. Collective on `comm`."""
        names = ("mesh", *_NODAL, *_SURFACES)
        whole = to_group_roots(comm, group, lambda: {name: getattr(self.whole, name) for name in names})
        nodes = Ownership(group, distributed(group, lambda: whole["mesh"]))
        arrays: dict[str, Any] = {name: nodes.from_root(lambda _, name=name: whole[name]) for name in _NODAL}  # type: ignore[misc]
        arrays |= {name: surface_from_root(group, whole[name] if whole else None, nodes.mesh) for name in _SURFACES}
        return replace(self, mesh=nodes.mesh, whole_on_root=None, **arrays).with_whole(group)

    @cached_property
    def domain(self) -> Domain:
        return stored_domain(self)

    def loads(self) -> Loads | None:
        """The loads on the walls of a computed flow; None for a given flow."""
        if not self.case.flow.steady:
            return None
        return body_loads(self.mesh, self.case.flow, self.state, self.base_conditions, self.driving_force)

    def frozen_eddy_viscosity(self, state: np.ndarray) -> np.ndarray:
        """The eddy viscosity at the nodes that acts on the perturbations, and that they do not change."""
        return self.eddy_viscosity + self.case.flow.equations.frozen_viscosity(state.T)

    @property
    def solves_perturbed_equations(self) -> bool:
        """Whether the base flow solves the equations that are linearized. If not, a fixed force sustains it."""
        settings = self.case.flow
        return settings.steady and settings.equations.perturbed == settings.equations

    @cached_property
    def force_field(self) -> np.ndarray:
        """[node, (x, y, z)]: the part of the body force that is not the uniform `driving_force`."""
        return Driving.of(self.case.flow).force_field(self.mesh)

    @cached_property
    def base_conditions(self) -> np.ndarray:
        return face_conditions(self.mesh, self.case.boundary, perturbation=False)

    @cached_property
    def state(self) -> np.ndarray:
        return self.case.flow.equations.as_state(self.fields)

    @cached_property
    def has_w(self) -> bool:
        """Whether the flow has swirl or sweep, or is three-dimensional."""
        return self.mesh.dimension == 3 or bool(self.fields[:, self.case.flow.equations.unknowns.w].any())

    @cached_property
    def peak_speed(self) -> float:
        return float(np.linalg.norm(self.fields[:, self.case.flow.equations.unknowns.velocity], axis=1).max())
