"""The residual R(q) of the discrete steady equations, its Jacobian, and a test that R(q) = 0."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.boundary_settings import BoundarySettings
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.boundaries import constraints
from randres_hpc.flow.discretization.conditions import OPEN, PERTURBATION_ONLY, WALLS, face_conditions, wall_distances
from randres_hpc.flow.discretization.convective_flux import add_convective_flux, add_convective_jacobian
from randres_hpc.flow.discretization.weak_form import WeakForm
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.settings import Force
from randres_hpc.flow.steady.boundary_values import boundary_values, require_way_out
from randres_hpc.flow.steady.bulk_velocity import BulkVelocity
from randres_hpc.flow.steady.driving import UNDRIVEN, Driving
from randres_hpc.flow.steady.far_field import SteadyFarField
from randres_hpc.flow.steady.jacobian import Jacobian
from randres_hpc.flow.steady.mean_pressure import MeanPressure
from randres_hpc.flow.steady.outlet import SteadyOutlet
from randres_hpc.flow.steady.radial_equilibrium import RadialEquilibrium, SwirlAtOpenBoundaries
from randres_hpc.parallel.linalg.random import random_block
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import together

_REACH = 3  # widths
_TOLERANCE = 1e-7  # a hundred times the last step of Newton's method
_ROUNDING = 1e-13  # of the fields, which the pressure magnifies by 1/M²
_NEGLIGIBLE = 1e-10  # of the typical speed, or of the greatest component of a force


class _Evaluated(NamedTuple):
    residual: np.ndarray
    force: np.ndarray  # the driving one, in (x, y, z)
    by_force: np.ndarray  # the residual's derivative by each part of it that is unknown


class SteadyResidual:
    """This rank's rows of the residual and its Jacobian. A state is [node, variable], on the mesh of `rows`.

    `stream` is the state at open boundaries and inlets. The rows are those of `variables`. A plane flow leaves out w
    unless a boundary or a force drives it, which halves the cost of a factorization. Making it, and the methods that
    take a state, are collective on `comm`.
    """

    def __init__(
        self,
        rows: BlockRows,
        equations: Equations,
        boundary: BoundarySettings,
        stream: np.ndarray,
        driving: Driving = UNDRIVEN,
        comm: MPI.Comm = MPI.COMM_SELF,
    ) -> None:
        self.rows, self.stream, self._driving, mesh, unknowns = rows, stream, driving, rows.mesh, equations.unknowns
        conditions = face_conditions(mesh, boundary, perturbation=False)
        for condition in set(PERTURBATION_ONLY).intersection(conditions):
            side = mesh.faces.name[conditions == condition][0]
            raise InputError(
                f"boundary.{side} = '{condition}' does not determine a steady flow: move it to [boundary.perturbation]"
            )
        self.nodes = nodes = Ownership(comm, mesh)
        with together(comm):
            self._distances, self._force_field = wall_distances(equations, rows, conditions), driving.force_field(mesh)
        self.reference = boundary_values(mesh, equations, boundary, stream)
        self.first_guess = driving.first_guess(equations, stream, nodes)
        forces = (
            nodes.computed(partial(nodal_forces, forces=driving.forces)) if driving.forces else np.zeros((mesh.size, 3))
        )
        given = mesh.face_nodes(mesh.faces[np.isin(conditions, (*WALLS, "inlet", "farfield"))])
        speeds = np.vstack([self.reference[given.ravel(), unknowns.velocity], driving.bulk_velocity or np.zeros(3)])
        self._stated_speed = float(np.linalg.norm(speeds, axis=1).max())
        has_w = abs(speeds[:, 2]).max() > _NEGLIGIBLE * equations.speed or driving.vector[2]
        has_w = has_w or mesh.dimension == 3 or forces[:, 2].any() or self._force_field[:, 2].any()
        self.variables = list(range(unknowns.count)) if has_w else unknowns.planar
        self._momentum = [self.variables.index(place) for place in range(unknowns.u, unknowns.w + bool(has_w))]
        self._forces = forces[rows.start : rows.stop, : len(self._momentum)]
        self._swirl = None
        if has_w and (equilibrium := RadialEquilibrium(mesh, equations, conditions, stream)).integral.nnz:
            self._swirl = SwirlAtOpenBoundaries(rows, equilibrium)
        closed = not np.isin(conditions, OPEN).any()
        if closed:
            require_way_out(mesh, equations, boundary, self.reference)
        fixed = constraints(rows, equations, conditions, self.reference, pin_pressure=closed)
        self._pressure = unknowns.pressure
        solved = (slice(None), *np.ix_(self.variables, self.variables))
        self._keep = fixed.keep[solved]
        self._constrained, self._mean_pressure = fixed.blocks, None
        if closed and equations.sees_pressure_level:
            self._mean_pressure = MeanPressure(rows, nodes, self.variables.index(self._pressure), self._keep)
        self.far_field = SteadyFarField(rows, equations, conditions, stream, self.reference, self.variables)
        self._outlet = SteadyOutlet(rows, equations, conditions, stream, self.variables)
        linear = (self._outlet.linear_terms() + self.far_field.linear_terms())[solved]
        linear[fixed.blocks] = self._keep[rows.row[fixed.blocks]] @ linear[fixed.blocks]
        if self._swirl:
            self._swirl.take(linear[:, :, self._pressure])
        linear[fixed.blocks] += fixed.terms[solved]
        self._linear_blocks = np.flatnonzero(linear.any(axis=(1, 2)))
        self._linear = linear[self._linear_blocks]
        self._bulk = None
        if driving.bulk_velocity:
            bulk = BulkVelocity(nodes, rows, self._momentum, self._keep, driving.vector)
            self._bulk = bulk if len(bulk.directions) else None

    def at(self, equations: Equations, state: np.ndarray) -> np.ndarray:
        """[local node, equation]"""
        return self._evaluated(equations, state).residual

    def driving_force(self, equations: Equations, state: np.ndarray) -> np.ndarray | None:
        """The uniform force in (x, y, z) that drives this steady state, if there is one."""
        if not self._bulk:
            return np.array(self._driving.body_force, float) if self._driving.body_force else None
        force = self._evaluated(equations, state).force
        return np.where(abs(force) > _NEGLIGIBLE * abs(force).max(), force, 0)

    def linearized(self, equations: Equations, state: np.ndarray, courant: float = np.inf) -> Jacobian:
        """∂R/∂q, plus the inertia of a step in pseudo-time if `courant` is finite."""
        force = self._body_force
        if self._bulk:
            _, force, by_force = self._evaluated(equations, state)
        blocks = self._unconstrained(equations, state, courant, force)
        terms = self._mean_pressure.low_rank(blocks) if self._mean_pressure else []
        matrix = self.rows.bsr(self._with_constraints(blocks, state))
        terms += [self._bulk.low_rank(matrix, by_force)] if self._bulk else []
        left, right = (np.column_stack(side) for side in zip(np.zeros((2, matrix.shape[0], 0)), *terms, strict=True))
        return Jacobian(matrix, left, right, self.nodes)

    def jacobian(
        self, equations: Equations, state: np.ndarray, courant: float = np.inf, force: np.ndarray | None = None
    ) -> np.ndarray:
        """The blocks of the sparse part of `linearized`, under a fixed driving force."""
        return self._with_constraints(self._unconstrained(equations, state, courant, force), state)

    def by_force(
        self,
        equations: Equations,
        state: np.ndarray,
        solve_adjoint: Callable[[np.ndarray], np.ndarray],
        by_state: np.ndarray,
        by_driving: np.ndarray,
    ) -> np.ndarray:
        """The adjoint method: the gradient by a force on each node, as [local node, (x, y)], and z if there is w.

        It is that of a function with these gradients by the steady state [local node, variable] and the driving force.
        """
        own = by_state[:, self.variables]
        if self._bulk:
            _, force, by_force = self._evaluated(equations, state)
            _, slopes = self._bulk.low_rank(self.rows.bsr(self.jacobian(equations, state, force=force)), by_force)
            own = own + (slopes @ self._bulk.directions @ by_driving).reshape(own.shape)
        multipliers = solve_adjoint(own.ravel()).reshape(own.shape)
        if self._bulk:
            multipliers = self._bulk.projected(multipliers, by_force, by_driving)
        return self.tested(multipliers)[:, self._momentum]

    def tested(self, multipliers: np.ndarray) -> np.ndarray:
        """The test function [local node, equation] of an adjoint solution, without the constraints' multipliers."""
        return np.asarray(np.einsum("nik,ni->nk", self._keep, multipliers))

    def scales(self, equations: Equations, state: np.ndarray) -> np.ndarray:
        """The equations' `scales`, widened where a wall or the driving makes the flow much faster than is typical."""
        peaks = np.max(self.nodes.comm.allgather(abs(state).max(axis=0)), axis=0)  # a scale may depend on them
        scales, velocity = equations.scales(np.vstack([state, peaks]))[:-1], equations.unknowns.velocity
        is_forced = self._driving.body_force or self._driving.varying
        peak = max(self._stated_speed, peaks[velocity].max() if is_forced else 0)
        scales[:, velocity] *= max(1, peak / (2 * equations.speed))
        return scales

    @property
    def _body_force(self) -> np.ndarray:
        return np.array(self._driving.body_force or (0, 0, 0), float)

    def _unconstrained(
        self, equations: Equations, state: np.ndarray, courant: float, force: np.ndarray | None
    ) -> np.ndarray:
        total = self.rows.zeros(len(self.variables))
        # What a closed gas stored in a step would all have to pass through the node that holds its mean pressure.
        stores_mass = self._mean_pressure is None
        for nodes, form in self._forms(equations, state, force):
            self.rows.add_matrices([total], nodes, [form.jacobian(courant, stores_mass)])
        add_convective_jacobian(total, self.rows, equations, state, self.variables)
        self.far_field.add_inflow_jacobian(total, state)
        self._outlet.add_jacobian(total, state)
        return total

    def _with_constraints(self, total: np.ndarray, state: np.ndarray) -> np.ndarray:
        total[self._constrained] = self._keep[self.rows.row[self._constrained]] @ total[self._constrained]
        total[self._linear_blocks] += self._linear
        if self._swirl:
            self._swirl.add_jacobian(total, state)
        return total

    def _evaluated(self, equations: Equations, state: np.ndarray) -> _Evaluated:
        rows, force = self.rows, self._body_force
        total = np.zeros((rows.count, len(self.variables)))
        by_force = np.zeros((*total.shape, len(self._bulk.directions) if self._bulk else 0))
        for nodes, form in self._forms(equations, state, force):
            rows.add_vector(total, nodes, form.residual())
            if self._bulk:
                rows.add_vector(by_force, nodes, form.by_force(self._bulk.directions))
        total[:, self._momentum] -= self._forces
        add_convective_flux(total, rows, equations, state, self.variables)
        self.far_field.add_inflow(total, state)
        self._outlet.add_residual(total, state)
        balances, total = total, np.einsum("nik,nk->ni", self._keep, total)
        departure = (state - self.reference)[rows.column[self._linear_blocks]][:, self.variables]
        np.add.at(total, rows.row[self._linear_blocks], np.einsum("nik,nk->ni", self._linear, departure))
        if self._swirl:
            self._swirl.add_residual(total, state)
        if self._mean_pressure:
            total += self._mean_pressure.correction(balances, (state - self.stream)[self.nodes.own, self.variables])
        if self._bulk:
            by_force = self._keep @ by_force
            found = self._bulk.force(state[:, self.variables], total, by_force)
            total, force = total + by_force @ found, found @ self._bulk.directions
        return _Evaluated(total, force, by_force)

    def _forms(
        self, equations: Equations, state: np.ndarray, force: np.ndarray | None
    ) -> Iterator[tuple[np.ndarray, WeakForm]]:
        for (_, nodes, points), distance in zip(self.rows.batches, self._distances, strict=False):
            field = self._force_field[nodes]
            yield nodes, WeakForm(equations, points, state[nodes], self.variables, 0.0, distance, force, field)


def nodal_forces(mesh: Mesh, forces: Sequence[Force]) -> np.ndarray:
    """The forces [node, (x, y, z)]: each total, distributed by a Gaussian and by the nodes' volumes.

    Collective on the ranks that share the mesh, and right at each one's own nodes.
    """
    comm, own = (owners := Ownership.of(mesh)).comm, owners.own
    total, (volume, span) = np.zeros((mesh.size, 3)), np.zeros((2, mesh.size))
    for _, nodes, points in mesh.batches():
        np.add.at(volume, nodes, points.node_weights())
        np.maximum.at(span, nodes, abs(points.size).sum(axis=1)[:, None] ** (1 / mesh.axes))
    for force in forces:
        squares = ((mesh.positions - force.at) ** 2).sum(axis=1)
        nearest = own.start + np.argsort(squares[own], kind="stable")[:1]
        least, size = min(comm.allreduce(list(zip(squares[nearest], span[nearest], strict=True))))
        if least > max(_REACH * force.width, size) ** 2:
            raise InputError(f"flow.forces: the one at {list(force.at)} does not lie in the fluid")
        share = volume * np.exp((least - squares) / (2 * force.width**2))
        total[:, : len(force.total)] += np.outer(share / comm.allreduce(share[own].sum()), force.total)
    return total


def unsolved_at(residual: SteadyResidual, equations: Equations, fields: np.ndarray) -> np.ndarray | None:
    """The (x, y) where `fields` [node, variable] are furthest from a solution, or None if they are one. Collective.

    In every element, each equation's residual must be below what noise of the size of the tolerance adds to it. That
    measure needs no scale for a row, and so holds on any grid.
    """
    mesh, nodes = residual.rows.mesh, residual.nodes
    with np.errstate(all="ignore"):  # a file may hold anything
        state = equations.as_state(fields)
        sizes = _TOLERANCE * np.maximum(abs(state), 1) + abs(equations.as_state(fields * (1 + _ROUNDING)) - state)
        noise = np.zeros_like(state)
        noise[:, residual.variables] = np.sqrt(2) * random_block(mesh.numbers, len(residual.variables), (0,)).real
        plain, noisy = (nodes.nodal(residual.at(equations, at)) for at in (state, state + sizes * noise))
        left, allowed = (abs(values)[mesh.elements].max(axis=1) for values in (plain, noisy - plain))
        excess = np.nan_to_num(left / (allowed + np.finfo(float).tiny), nan=np.inf).max(axis=1)
    worst = excess.max(), mesh.element_points(excess.argmax(keepdims=True))[0].mean(axis=0)
    most, place = max(nodes.comm.allgather(worst), key=itemgetter(0))
    return place if most > 1 else None
