"""A steady flow apart from its mesh, and its transfer to another."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import cKDTree

from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mean.interpolation.elements import sampled
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.grid import Lines
from randres_hpc.flow.steady.branch import Branch
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.nearest import near
from randres_hpc.parallel.linalg.rows import largest
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import together

_NEIGHBOURS = 27  # points about a node, among which a part of a volume interpolates


@dataclass(frozen=True, eq=False)
class Solution:
    """A steady flow at the points of a mesh: fields [..., variable], NaN in solids. A structured grid has `lines`.

    `branch` is None if it is not known how the flow was reached. `driving_force` is that of a driven periodic flow.
    With `slabs`, this rank has only its run of the points, and the methods are collective. If it has kept its
    `mesh`, which is a plane, it is carried to another by that one's elements.
    """

    reynolds: float
    order: int
    points: np.ndarray
    lines: Lines | None
    variables: tuple[str, ...]
    fields: np.ndarray
    branch: Branch | None = None
    driving_force: np.ndarray | None = None
    slabs: Layout | None = None
    mesh: Mesh | None = None

    @classmethod
    def on(cls, mesh: Mesh, equations: Equations, fields: np.ndarray, branch: Branch | None = None) -> "Solution":
        """The solution with these fields [node, variable]. Collective on the ranks that share the mesh."""
        nodes, lines = Ownership.of(mesh), mesh.grid.lines if mesh.grid else None
        points, fields = map(nodes.point_slab, (mesh.points, mesh.at_points(fields)))
        slabs = Layout.even(nodes.comm, *mesh.whole_shape) if nodes.is_in_parts else None
        variables = equations.unknowns.names
        return cls(equations.reynolds, mesh.degree + 1, points, lines, variables, fields, branch, slabs=slabs)

    @property
    def comm(self) -> MPI.Comm:
        return self.slabs.comm if self.slabs else MPI.COMM_SELF

    @property
    def shape(self) -> tuple[int, ...]:
        """Of all ranks' points."""
        return (self.slabs.size,) if self.slabs else self.points.shape[:-1]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def nodal(self, mesh: Mesh) -> np.ndarray:
        """The fields [node, variable] on the mesh that it lies on."""
        return mesh.at_nodes(Ownership.of(mesh).from_point_slab(self.fields))

    def has_fields_of(self, other: "Solution", within: float) -> bool:
        return not self.comm.allreduce(not np.allclose(self.fields, other.fields, within, within, equal_nan=True))

    def at_nodes(self, mesh: Mesh) -> np.ndarray | None:
        """The fields [node, variable], if it has the points of this mesh, in whichever order."""
        if (self.shape, self.points.shape[-1], self.order) != (mesh.whole_shape, mesh.axes, mesh.degree + 1):
            return None
        comm, tolerance = self.comm, 1e-9 * largest(self.comm, abs(mesh.points))
        if largest(comm, abs(self.points - Ownership.of(mesh).point_slab(mesh.points))) <= tolerance:
            return self.nodal(mesh)
        flat = self.points.reshape(-1, mesh.axes), self.fields.reshape(-1, len(self.variables))
        points, fields = near(comm, mesh.positions, *flat)
        distances, nearest = cKDTree(points).query(mesh.positions)
        return fields[nearest] if largest(comm, distances) <= tolerance else None


def transferred(solution: Solution, equations: Equations, nodes: Ownership) -> np.ndarray:
    """A first guess of the state at this rank's nodes. Collective."""
    return nodes.computed(partial(_interpolated, solution, equations))


def _interpolated(solution: Solution, equations: Equations, mesh: Mesh) -> np.ndarray:
    """The state is interpolated, as errors in ρ would grow by 1/M² in p."""
    if (fields := solution.at_nodes(mesh)) is not None:
        return np.nan_to_num(equations.as_state(fields))
    state, comm = np.nan_to_num(equations.as_state(solution.fields)), solution.comm
    in_fluid = ~np.isnan(solution.fields[..., 0])
    if mesh.grid and solution.lines:
        guess = mesh.at_nodes(mesh.grid.interpolated(state, solution.lines, mesh.grid.lines))
        if equations.captures_shocks:  # splines ring at a shock, and could make the pressure negative
            return np.asarray(np.clip(guess, state[in_fluid].min(axis=0), state[in_fluid].max(axis=0)))
        return guess
    if solution.mesh:
        return sampled(solution.mesh, state, mesh.positions, is_linear=equations.captures_shocks)
    if mesh.dimension == 1:
        return np.column_stack([np.interp(mesh.positions[:, 1], solution.points[:, 1], own) for own in state.T])
    known, state = solution.points[in_fluid], state[in_fluid]
    points, values = near(comm, mesh.positions, known, state)
    distances, nearest = cKDTree(points).query(mesh.positions)
    guess, is_new = values[nearest], distances > 0
    if mesh.dimension == 3 and not comm.allreduce(is_new[(prolongation := mesh.prolongation()).indices].any()):
        return np.where(is_new[:, None], prolongation @ guess, guess)  # its corners are known
    own = Ownership.of(mesh).own
    new = own.start + np.flatnonzero(is_new[own])
    points, values = near(comm, mesh.positions[new], known, state, _NEIGHBOURS)
    with together(comm):
        if len(new):
            between = LinearNDInterpolator(points, values)(mesh.positions[new])
            guess[new] = np.where(np.isnan(between), guess[new], between)  # a curved boundary bulges out of the hull
    return guess
