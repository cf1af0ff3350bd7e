"""A mesh with its base flow, boundary conditions and masks: all that the linear problem is assembled from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.discretization.surface import Surface
from randres_hpc.flow.inputs import FlowInputs
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import MeshPart, redistributed
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.branch import Branch
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.loads import Loads, body_loads
from randres_hpc.flow.stored_domain import stored_domain
from randres_hpc.parallel.linalg.routes import Rearrangement
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import kept_on_root
from randres_hpc.settings.solvers import SolverRequest

_NODAL = ("fields", "damping", "eddy_viscosity", "forced", "measured")
_SURFACES = ("forced_surface", "measured_surface")


@dataclass(frozen=True, eq=False)
class PreparedFlow:
    """The flow on this rank's mesh, which in a volume is a part. The ranks that share it make one together."""

    case: FlowCase
    mesh: Mesh
    fields: np.ndarray  # [node, variable]
    damping: np.ndarray
    eddy_viscosity: np.ndarray  # from flow.file, or zero
    conditions: np.ndarray  # of the perturbations, on each boundary face
    forced: np.ndarray  # [node, variable]: the factor on each unknown
    measured: np.ndarray
    fingerprint: str
    inputs: FlowInputs  # they give the same flow at another resolution
    solver: SolverRequest  # for Newton's method on a second grid, and for sensitivities
    driving_force: np.ndarray | None = None  # per volume in (x, y, z), of a driven periodic flow
    forced_surface: Surface | None = None  # if the forcing is on a boundary, this takes the place of `forced`
    measured_surface: Surface | None = None
    branch: Branch | None = None  # how a computed flow was reached
    peak_speed: float = field(init=False)

    def __post_init__(self) -> None:
        speeds = np.linalg.norm(self.fields[:, self.case.flow.equations.unknowns.velocity], axis=1)
        object.__setattr__(self, "peak_speed", Ownership.of(self.mesh).largest(speeds))

    def on_group(self, group: MPI.Comm | None) -> "PreparedFlow | None":
        """This flow distributed anew, over each rank's `group`. Collective on the ranks that share its mesh."""
        if not isinstance(self.mesh, MeshPart):
            return self if group else None
        nodes, mesh = Ownership.of(self.mesh), redistributed(self.mesh, group)
        wanted = Rearrangement(nodes.layout, mesh.numbers if mesh else self.mesh.numbers[:0])
        changed: dict[str, Any] = {name: wanted.taken(getattr(self, name)[nodes.own]) for name in _NODAL}
        if mesh is None:
            return None
        for name in _SURFACES:
            if own := getattr(self, name):
                changed[name] = replace(own, mesh=mesh, nodes=mesh.numbers.searchsorted(self.mesh.numbers[own.nodes]))
        return replace(self, mesh=mesh, **changed)

    def drawn(self, comm: MPI.Comm, draw: Callable[["PreparedFlow"], object]) -> None:
        """Call `draw` on the first rank, with the whole flow gathered there for as long as it takes. Collective."""
        whole = self.on_group(None if comm.rank else MPI.COMM_SELF)
        kept_on_root(comm, lambda: whole and draw(whole))

    @cached_property
    def domain(self) -> Domain:
        """Collective on the ranks that share the mesh."""
        return stored_domain(self)

    def typical_rate(self) -> float:
        """The typical speed over the least width of the domain. Collective on the ranks that share the mesh."""
        nodes, places = Ownership.of(self.mesh), self.mesh.points.reshape(-1, self.mesh.axes)
        lows, highs = zip(*nodes.comm.allgather((places.min(axis=0), places.max(axis=0))), strict=True)
        widths = (np.max(highs, axis=0) - np.min(lows, axis=0))[list(self.mesh.resolved)]
        return float(self.case.flow.equations.speed / widths.min())

    def loads(self) -> Loads | None:
        """The loads on the walls of a computed flow; None for a given flow. Any rank's part gives them."""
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
