"""The gradient of an eigenvalue (Marquet, Sipp and Jacquin 2008) or a gain (Brandt, Sipp, Pralits and Marquet 2011)
by the base flow and by a steady force, and the wavemaker (Giannetti and Luchini 2007), from the discrete adjoint.

With x and its adjoint z fixed, either changes as Φ = zᴴ(B f − S x) does. Φ is a sum over elements, so perturbing one
node of every element at once gives the whole gradient by a few central differences, for any equations.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import wall_distances
from randres_hpc.flow.discretization.open_boundaries import open_coupling, open_faces
from randres_hpc.flow.discretization.weak_form import WeakForm
from randres_hpc.flow.elements.quadrature import SideQuadrature
from randres_hpc.flow.equations.contract import derivative
from randres_hpc.flow.linear.operator import perturbation_constraints
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.parallel.linalg.blocks import summed
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import gathered
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter
from randres_hpc.system.family import Gradient, ModePair
from randres_hpc.wavenumbers import Wavenumbers

_STEP = 1e-5  # of a central difference, over the scale of its unknown


class _Nodal(NamedTuple):
    """The nodal values through which Φ depends on the base flow. `change` and `rate` perturb the state."""

    state: np.ndarray
    eddy_viscosity: np.ndarray
    change: np.ndarray
    rate: np.ndarray

    def at(self, nodes: np.ndarray) -> "_Nodal":
        return _Nodal(*(values[nodes] for values in self))


class FlowGradients:
    """The sensitivities of one flow. It owns PETSc objects until `close`. Every method is collective."""

    def __init__(self, flow: PreparedFlow, comm: MPI.Comm) -> None:
        self._flow, self._comm, settings = flow, comm, flow.case.flow
        self._equations, self._perturbed = settings.equations, settings.equations.perturbed
        nodes = Layout.even(comm, flow.mesh.size)
        self._rows = rows = BlockRows(flow.mesh, nodes.start, nodes.stop)
        self._distances = wall_distances(self._perturbed, rows, flow.base_conditions)
        self._newton: Newton | None = None
        self.variables = self._equations.unknowns.names
        self.volume = gathered(comm, rows.volume)

    def __call__(self, pair: ModePair) -> Gradient:
        if pair.wavenumbers.kx and 0 in self._flow.mesh.resolved:
            raise InputError("the sensitivity is computed only at kx = 0: leave out --sensitivity")
        flow, rows, unknowns = self._flow, self._rows, self._perturbed.unknowns
        size = flow.mesh.size * unknowns.count  # the unknowns of a wall's stress may follow
        pair = pair._replace(**{name: getattr(pair, name)[:size].reshape(-1, unknowns.count) for name in pair.vectors})
        fixed = perturbation_constraints(flow, rows, flow.state[:, : unknowns.count], pair.wavenumbers)
        tested = np.einsum("nik,ni->nk", fixed.keep, pair.adjoint[rows.start : rows.stop].conj())
        test = gathered(self._comm, tested / rows.volume[:, None])
        speeds = (np.linalg.norm(values[:, unknowns.velocity], axis=1) for values in (pair.state, test))

        by_state = self._by_state(pair, test)
        by_fields = by_state.copy()
        place = self._equations.unknowns.pressure
        by_fields[:, place] = 0
        for k in self._equations.unknowns.scalars:
            by_fields[:, k] += by_state[:, place] * derivative(self._equations.pressure, flow.fields.T, k)
        by_force = self._by_force(by_state, self._by_driving(pair, test)) if flow.case.flow.steady else None
        return Gradient(next(speeds) * next(speeds), by_fields / self.volume[:, None], by_force)

    def close(self) -> None:
        if self._newton is not None:
            self._newton.close()

    def _by_state(self, pair: ModePair, test: np.ndarray) -> np.ndarray:
        """∂Φ/∂state at each node. For a computed flow without w, that is left out."""
        flow, rows, base = self._flow, self._rows, self._flow.state
        steps = _STEP * np.nan_to_num(self._equations.scales(base), posinf=1.0)
        plain = self._nodal(base, pair)
        total = np.zeros(base.shape, complex)
        for k in self._equations.unknowns.planar if flow.case.flow.steady and not flow.has_w else range(base.shape[1]):
            for sign in (1, -1):
                state = base.copy()
                state[:, k] += sign * steps[:, k]
                moved = self._nodal(state, pair)
                differences = self._at_nodes(state, moved, pair)
                for (_, nodes, points), distance in zip(rows.batches, self._distances, strict=False):
                    forces = flow.driving_force, flow.force_field[nodes]
                    form = WeakForm(self._perturbed, points, plain.state[nodes], None, 0.0, distance, *forces)
                    self._add(
                        differences,
                        partial(self._in_elements, form, nodes, test, pair.wavenumbers),
                        nodes,
                        plain,
                        moved,
                    )
                for condition, sides, nodes in open_faces(flow.mesh, flow.conditions):
                    self._add(differences, partial(self._on_faces, condition, sides, test[nodes]), nodes, plain, moved)
                total[:, k] += sign * differences / (2 * steps[:, k])
        return summed(self._comm, total)

    def _by_driving(self, pair: ModePair, test: np.ndarray) -> np.ndarray:
        """∂Φ/∂force of a force that holds a bulk velocity. Φ is linear in it, through the stabilization."""
        flow, rows, totals = self._flow, self._rows, np.zeros(4, complex)
        plain = self._nodal(flow.state, pair)
        for k, force in enumerate(np.eye(4, 3)) if flow.case.flow.bulk_velocity else ():
            for (_, nodes, points), distance in zip(rows.batches, self._distances, strict=False):
                field = self._flow.force_field[nodes]
                form = WeakForm(self._perturbed, points, plain.state[nodes], None, 0.0, distance, force, field)
                values = self._in_elements(form, nodes, test, pair.wavenumbers, plain.at(nodes))
                totals[k] += values[rows.owns(nodes[:, 0])].sum()
        return summed(self._comm, totals[:3] - totals[3])

    def _add(
        self, total: np.ndarray, value: Callable[[_Nodal], np.ndarray], nodes: np.ndarray, plain: _Nodal, moved: _Nodal
    ) -> None:
        """Add to each of this rank's nodes the `value` of its elements, with that node alone perturbed."""
        for place, own in enumerate(nodes.T):
            local, is_owned = plain.at(nodes), self._rows.owns(own)
            for values, others in zip(local, moved, strict=True):
                values[:, place] = others[own]
            np.add.at(total, own[is_owned], value(local)[is_owned])

    def _nodal(self, base: np.ndarray, pair: ModePair) -> _Nodal:
        count, unknowns = self._perturbed.unknowns.count, self._perturbed.unknowns
        fields = self._equations.as_fields(base)[:, :count]
        slopes = [derivative(self._perturbed.pressure, fields.T, k) for k in unknowns.scalars]

        def of_state(perturbation: np.ndarray) -> np.ndarray:
            changed = perturbation.copy()
            changed[:, unknowns.pressure] = np.einsum("kn,nk->n", slopes, perturbation[:, unknowns.scalars])
            return changed

        rate = pair.shift * pair.state - pair.forcing
        return _Nodal(base[:, :count], self._flow.frozen_eddy_viscosity(base), of_state(pair.state), of_state(rate))

    def _in_elements(
        self, form: WeakForm, nodes: np.ndarray, test: np.ndarray, waves: Wavenumbers, local: _Nodal
    ) -> np.ndarray:
        extras = np.stack([self._flow.damping[nodes], local.eddy_viscosity], axis=-1)
        damping, eddy_viscosity = np.maximum(form.points.sample(extras)[0], 0)
        form.move_to(local.state, eddy_viscosity)
        rows = form.applied(local.change, local.rate, waves, damping, self._flow.solves_perturbed_equations)
        return -np.einsum("eai,eai->e", test[nodes], rows)

    def _on_faces(self, condition: str, points: SideQuadrature, test: np.ndarray, local: _Nodal) -> np.ndarray:
        coupling = open_coupling(self._perturbed, condition, points, local.state)
        tested, change = (points.sample(values)[0] for values in (test, local.change))
        return -np.einsum("eg,ieg,egik,keg->e", points.weight, tested, coupling, change)

    def _at_nodes(self, base: np.ndarray, moved: _Nodal, pair: ModePair) -> np.ndarray:
        """The terms of Φ that depend on the base flow at one node only: the boundary conditions and the norm."""
        rows, total = self._rows, np.zeros(len(base), complex)
        fixed = perturbation_constraints(self._flow, rows, moved.state, pair.wavenumbers)
        row = rows.start + rows.row[fixed.blocks]
        column = rows.column[fixed.blocks]
        np.add.at(
            total, column, -np.einsum("bi,bik,bk->b", pair.adjoint[row].conj(), fixed.terms, moved.change[column])
        )
        own = slice(rows.start, rows.stop)
        fields = self._equations.as_fields(base[own])[:, : moved.state.shape[1]]
        energy = self._perturbed.energy_density(fields, self._flow.case.flow.norm)
        total[own] += (np.log(np.where(energy > 0, energy, 1)) * pair.by_weight[own]).sum(axis=1)
        return total

    def _by_force(self, by_state: np.ndarray, by_driving: np.ndarray) -> np.ndarray:
        """The gradient by a steady force, by one adjoint solve with the Jacobian of the steady equations."""
        flow, comm, equations = self._flow, self._comm, self._equations
        if self._newton is None:
            stream = equations.as_state(on_root(comm, lambda: flow.inputs.fields(flow.mesh)))
            boundary, driving = flow.case.boundary, Driving.of(flow.case.flow)
            self._newton = Newton(comm, flow.mesh, equations, boundary, stream, Reporter(), driving, flow.solver)
            self._newton.factor_at(equations, flow.state)
        return self._newton.by_force(by_state, by_driving)
