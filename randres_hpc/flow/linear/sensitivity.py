"""The gradient of an eigenvalue (Marquet, Sipp and Jacquin 2008) or a gain (Brandt, Sipp, Pralits and Marquet 2011)
by the base flow and by a steady force, and the wavemaker (Giannetti and Luchini 2007), from the discrete adjoint.

With x and its adjoint z fixed, either changes as Φ = zᴴ(B f − S x) does. Φ is a sum over quadrature points and nodes,
so perturbing all of them at once gives the whole gradient by a few central differences, for any equations.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import wall_distances
from randres_hpc.flow.discretization.convective_flux import convective_coupling, near_faces
from randres_hpc.flow.discretization.open_boundaries import open_coupling, open_faces
from randres_hpc.flow.elements.quadrature import SideQuadrature
from randres_hpc.flow.equations.contract import derivative
from randres_hpc.flow.linear.conservative import rates_by_sources
from randres_hpc.flow.linear.form_gradient import STEP, FormGradient, Perturbation, central
from randres_hpc.flow.linear.norms import per_volume
from randres_hpc.flow.linear.operator import perturbation_constraints
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.parallel.linalg.rows import moved
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.reporter import Reporter
from randres_hpc.system.family import Gradient, ModePair
from randres_hpc.wavenumbers import Wavenumbers


class FlowGradients:
    """The sensitivities of one flow. It owns PETSc objects until `close`. Every public method is collective."""

    def __init__(
        self, flow: PreparedFlow, comm: MPI.Comm, rows: BlockRows | None = None, is_rough: bool = False
    ) -> None:
        """`rows` are those of the flow's mesh, if they are at hand. For `is_rough`, see `FormGradient.by_state`."""
        self._flow, self._comm, settings = flow, comm, flow.case.flow
        self._equations, self._perturbed = settings.equations, settings.equations.perturbed
        self._nodes = Ownership(comm, flow.mesh)
        self._rows = rows = rows or BlockRows.of(self._nodes)
        self._is_rough = is_rough
        self._distances = wall_distances(self._perturbed, rows, flow.base_conditions)
        self._newton: Newton | None = None
        self.variables, self._count = self._equations.unknowns.names, self._perturbed.unknowns.count
        self._scales = np.nan_to_num(self._equations.scales(flow.state), posinf=1.0)
        is_planar = settings.steady and not flow.has_w  # a computed flow without w has no gradient by it
        self._varied = self._equations.unknowns.planar if is_planar else list(range(len(self.variables)))

    def __call__(self, pair: ModePair) -> Gradient:
        if pair.wavenumbers.kx and 0 in self._flow.mesh.resolved:
            raise InputError("the sensitivity is computed only at kx = 0: leave out --sensitivity")
        flow, rows, nodes, (pair, modes) = self._flow, self._rows, self._nodes, self._at_own_nodes(pair)
        velocity = self._perturbed.unknowns.velocity
        speeds = (np.linalg.norm(values[nodes.own, velocity], axis=1) for values in (modes.change, modes.test))
        by_state, by_driving = self._by_state(pair, modes)
        by_fields = by_state.copy()
        place = self._equations.unknowns.pressure
        by_fields[:, place] = 0
        for k in self._equations.unknowns.scalars:
            by_fields[:, k] += by_state[:, place] * derivative(self._equations.pressure, flow.fields[nodes.own].T, k)
        volume, by_flow = per_volume(rows, nodes.layout, by_fields)
        by_force = self._by_force(by_state, by_driving) if flow.case.flow.steady else None
        return Gradient(volume, next(speeds) * next(speeds), by_flow, by_force)

    def by_state(self, pair: ModePair) -> np.ndarray:
        """The gradient by the state at each of this rank's nodes, [node, variable]."""
        return self._by_state(*self._at_own_nodes(pair))[0]

    def close(self) -> None:
        if self._newton is not None:
            self._newton.close()

    def _at_own_nodes(self, pair: ModePair) -> tuple[ModePair, Perturbation]:
        """The pair as [own node, variable], and its perturbation at all nodes."""
        flow, rows, nodes, count = self._flow, self._rows, self._nodes, self._count
        entries = count * nodes.layout.start, count * nodes.layout.stop  # the unknowns of a wall's stress may follow
        owned = {name: moved(getattr(pair, name), self._comm, *entries).reshape(-1, count) for name in pair.vectors}
        pair = pair._replace(**owned)
        fixed = perturbation_constraints(flow, rows, flow.state[:, :count], pair.wavenumbers)
        if flow.case.forcing.balances and pair.by_response_weight is not None:
            rates = self._forced_rates(pair, flow.fields[nodes.own, :count], fixed.free)
            pair = pair._replace(forcing=rates, by_weight=pair.by_response_weight)
        test = np.einsum("nik,ni->nk", fixed.keep, pair.adjoint.conj()) / rows.volume[:, None]
        return pair, Perturbation(*map(nodes.nodal, (pair.state, pair.shift * pair.state - pair.forcing, test)))

    def _forced_rates(self, pair: ModePair, fields: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        """The forcing of the fields at this rank's nodes, by a forcing of conserved quantities."""
        blocks = rates_by_sources(self._flow.case.flow, fields, self._flow.forced[self._nodes.own], is_free)
        return np.einsum("nik,nk->ni", blocks, np.asarray(pair.mode))

    def _by_state(self, pair: ModePair, modes: Perturbation) -> tuple[np.ndarray, np.ndarray]:
        """∂Φ/∂state at this rank's nodes, and ∂Φ/∂force of a force that holds a bulk velocity. Collective."""
        base, own = self._flow.state, self._nodes.own
        total, by_coupled = np.zeros(base.shape, complex), np.zeros((self._rows.count, 3), complex)
        changes = self._of_state(base, modes)
        by_driving = self._add_elements(total[own, : self._count], by_coupled, changes, pair.wavenumbers)
        self._add_open_faces(total[own, : self._count], by_coupled, changes)
        for k in self._varied:
            total[:, k] += central(
                partial(self._at_nodes, pair, modes, by_coupled), base, (..., k), STEP * self._scales[:, k]
            )
        return self._nodes.summed(total), self._comm.allreduce(by_driving)

    def _of_state(self, base: np.ndarray, modes: Perturbation) -> Perturbation:
        """From changes of the fields to changes of the state."""
        unknowns, fields = self._perturbed.unknowns, self._equations.as_fields(base)[:, : self._count]
        slopes = [derivative(self._perturbed.pressure, fields.T, k) for k in unknowns.scalars]
        change, rate = modes.change.copy(), modes.rate.copy()
        for values in (change, rate):
            values[:, unknowns.pressure] = np.einsum("kn,nk->n", slopes, values[:, unknowns.scalars])
        return Perturbation(change, rate, modes.test)

    def _add_elements(
        self, by_state: np.ndarray, by_coupled: np.ndarray, changes: Perturbation, wavenumbers: Wavenumbers
    ) -> np.ndarray:
        """Add the `FormGradient`s at this rank's nodes, and return its share of that by the driving force."""
        flow, rows, by_driving = self._flow, self._rows, np.zeros(3, complex)
        state, variables = flow.state[:, : self._count], [k for k in self._varied if k < self._count]
        extras = np.column_stack([flow.damping, flow.frozen_eddy_viscosity(flow.state)])
        for (_, nodes, points), distance in zip(rows.batches, self._distances, strict=False):
            damping, eddy_viscosity = np.maximum(points.sample(extras[nodes])[0], 0)
            forces = flow.driving_force, flow.force_field[nodes]
            form = FormGradient(self._perturbed, points, state[nodes], None, eddy_viscosity, distance, *forces)
            form.perturb(changes.at(nodes), wavenumbers, damping, flow.solves_perturbed_equations)
            rows.add_vector(by_state, nodes, form.by_state(self._scales[nodes].min(axis=1), variables, self._is_rough))
            rows.add_vector(by_coupled, nodes, form.by_coupled())
            by_driving += form.by_driving()[rows.owns(nodes[:, 0])].sum(axis=0)
        return by_driving

    def _add_open_faces(self, by_state: np.ndarray, by_coupled: np.ndarray, changes: Perturbation) -> None:
        flow, rows, mesh = self._flow, self._rows, self._flow.mesh
        is_near = rows.owns(mesh.elements[mesh.faces.element]).any(axis=1)
        equations, opened = self._perturbed, open_faces(mesh, np.where(is_near, flow.conditions, ""))
        fluxes = [(partial(open_coupling, equations, kind, points), points, nodes) for kind, points, nodes in opened]
        if equations.captures_shocks and (near := near_faces(rows)):
            fluxes.append((partial(convective_coupling, equations, near[0]), *near))
        for coupling, points, nodes in fluxes:
            state, value = flow.state[nodes][..., : self._count], points.basis[:, :, 0]
            change, _, test = (points.sample(values)[0] for values in changes.at(nodes))
            by_change = partial(_by_change, coupling, points, test)
            by_pressure = by_change(state)[self._perturbed.unknowns.pressure]
            rows.add_vector(by_coupled[:, 1], nodes, np.einsum("eg,ega->ea", by_pressure, value))
            for k in (k for k in self._varied if k < self._count):
                # The same step at all nodes of a face is that step at each of its points.
                slopes = central(by_change, state, (..., k), STEP * self._scales[nodes, k].min(axis=1, keepdims=True))
                rows.add_vector(by_state[:, k], nodes, np.einsum("keg,keg,ega->ea", slopes, change, value))

    def _at_nodes(self, pair: ModePair, modes: Perturbation, by_coupled: np.ndarray, base: np.ndarray) -> np.ndarray:
        """What Φ has of each node's base state alone: by the boundary conditions, the norm, and `by_coupled`."""
        flow, rows, own, total = self._flow, self._rows, self._nodes.own, np.zeros(len(base), complex)
        change, rate, _ = self._of_state(base, modes)
        fixed = perturbation_constraints(flow, rows, base[:, : self._count], pair.wavenumbers)
        adjoint, column = pair.adjoint[rows.row[fixed.blocks]], rows.column[fixed.blocks]
        np.add.at(total, column, -np.einsum("bi,bik,bk->b", adjoint.conj(), fixed.terms, change[column]))
        fields = self._equations.as_fields(base[own])[:, : self._count]
        energy = self._perturbed.energy_density(fields, flow.case.flow.norm)
        total[own] += (np.log(np.where(energy > 0, energy, 1)) * pair.by_weight).sum(axis=1)
        if flow.case.forcing.balances and pair.receptivity is not None:
            total[own] += (pair.receptivity.conj() * self._forced_rates(pair, fields, fixed.free)).sum(axis=1)
        place = self._perturbed.unknowns.pressure
        coupled = np.column_stack([flow.frozen_eddy_viscosity(base), change[:, place], rate[:, place]])
        total[own] += (by_coupled * coupled[own]).sum(axis=1)
        return total

    def _by_force(self, by_state: np.ndarray, by_driving: np.ndarray) -> np.ndarray:
        """The gradient by a steady force, by one adjoint solve with the Jacobian of the steady equations."""
        flow, comm, equations = self._flow, self._comm, self._equations
        if self._newton is None:
            stream = equations.as_state(flow.inputs.nodal_fields(self._nodes))
            boundary, driving = flow.case.boundary, Driving.of(flow.case.flow)
            self._newton = Newton(comm, flow.mesh, equations, boundary, stream, Reporter(), driving, flow.solver)
            self._newton.factor_at(equations, flow.state)
        return self._newton.by_force(by_state, by_driving)


def _by_change(
    coupling: Callable[[np.ndarray], np.ndarray], points: SideQuadrature, test: np.ndarray, state: np.ndarray
) -> np.ndarray:
    return -np.einsum("eg,ieg,egik->keg", points.weight, test, coupling(state))
