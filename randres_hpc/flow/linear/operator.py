"""The linearized operator about a base flow, assembled once for every wavenumber."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import InputError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.boundaries import Constraints, constraints
from randres_hpc.flow.discretization.coarse_space import coarse_space
from randres_hpc.flow.discretization.conditions import PRESSURE_SETTING, wall_distances
from randres_hpc.flow.discretization.convective_flux import add_convective_jacobian, add_wall_work
from randres_hpc.flow.discretization.mirrors import normal_projectors
from randres_hpc.flow.discretization.open_boundaries import open_boundary_terms
from randres_hpc.flow.discretization.shock_detection import in_shocks
from randres_hpc.flow.discretization.weak_form import Monomial, WeakForm, monomial_values, monomials
from randres_hpc.flow.equations.contract import derivative
from randres_hpc.flow.linear.bloch import BlochPhases
from randres_hpc.flow.linear.conservative import rates_by_sources
from randres_hpc.flow.linear.discrete import DiscreteFlow
from randres_hpc.flow.linear.maps import Arrays, FlowMaps, Share
from randres_hpc.flow.linear.masks import Shear
from randres_hpc.flow.linear.norms import consistent_weight, decoupled, element_mass, norm_weights
from randres_hpc.flow.linear.plant import flow_plant
from randres_hpc.flow.linear.polynomial import OperatorPolynomial
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import Rows, gathered, gathered_on_root, moved
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import together
from randres_hpc.system.plant import Plant
from randres_hpc.system.problem import Problem, with_coarse_space, with_operator, with_shocks
from randres_hpc.wavenumbers import Wavenumbers

_WHOLE_SHOCK = 0.6  # a normal Mach number that nearly all of a captured shock exceeds
_BLOCKS_IN_CACHE = 512


class LinearizedFlow:
    """This rank's rows of M ∂q/∂t = L q, with q the fields, node by node. L is a quadratic in ik_x and ik_z."""

    _mass: np.ndarray  # the blocks of M
    _coefficients: dict[Monomial, np.ndarray]  # those of L = −Σ monomial × coefficient
    _overlaps: np.ndarray | None  # those of ∫ φ φ, where the nodes are no quadrature
    _shear: np.ndarray

    def __init__(self, flow: PreparedFlow, comm: MPI.Comm, has_waves: bool = True) -> None:
        """Collective on `comm` alone. Unless it `has_waves`, it is cheaper, and serves only for zero wavenumbers."""
        self.flow, self.comm = flow, comm
        self._polynomials: dict[tuple[bool, float], tuple[OperatorPolynomial, Arrays]] = {}
        self._checked: tuple[Arrays, Problem] | None = None  # on a line, the arrays beside L and a Problem with them
        self._equations = equations = flow.case.flow.equations.perturbed
        self._count = equations.unknowns.count
        self._fields = flow.fields[:, : self._count]
        self._state = equations.as_state(self._fields)
        self._nodes = Ownership(comm, flow.mesh)
        with together(comm):
            self._rows = BlockRows.of(self._nodes)
            self._assemble(has_waves or bool(flow.measured_surface))  # a wall's stress needs every monomial
            self._rows.release_elements()
        self._maps = None
        if flow.forced_surface or flow.measured_surface or flow.case.response.stresses:
            rows, overlaps = self._rows, self._overlaps
            volume = norm_weights(rows) if overlaps is None else np.bincount(rows.row, overlaps.ravel(), rows.count)
            if not ("p" in flow.case.response.stresses and is_enclosed(flow, Wavenumbers())):
                volume = volume[:0]  # it serves only the row of L that fixes the mean pressure
            volume = (gathered_on_root if self._nodes.is_in_parts else gathered)(comm, volume)
            self._maps = FlowMaps(flow, volume, rows, self._mass, self._coefficients, self._by_fields, comm)

    def arrays(self, wavenumbers: Wavenumbers) -> Arrays:
        """This rank's rows of everything that a Problem takes, under the names of its arguments."""
        flow, rows = self.flow, self._rows
        if flow.mesh.dimension == 1:  # on a plane mesh the polynomial would double the memory, and save little
            polynomial, others = self.polynomial(wavenumbers)
            return {"operator": polynomial.at(wavenumbers), **others}
        self._require_possible(wavenumbers)
        wavenumbers = self._reduced(wavenumbers)
        held, share = perturbation_constraints(flow, rows, self._state, wavenumbers), self._share(wavenumbers)
        operator = self._matrix(self._constrained(self._summed(wavenumbers), held), share)
        if self._maps:
            factors = dict(zip(self._coefficients, monomial_values(self._coefficients, wavenumbers), strict=True))
            operator = self._maps.operator(operator, factors, share)
        return {"operator": operator, **self._other_arrays(held, share)}

    def polynomial(self, wavenumbers: Wavenumbers) -> tuple[OperatorPolynomial, Arrays]:
        """L, and the other `arrays`, for all wavenumbers that have the boundary conditions of these.

        Those depend only on whether there is any wave, and on an axis on whether k_z is 0, 1, −1 or another.
        """
        self._require_possible(wavenumbers)
        on_axis = wavenumbers.kz if abs(wavenumbers.kz) < 2 else 2
        key = any(wavenumbers), on_axis * self.flow.mesh.axisymmetric
        if key not in self._polynomials:
            held = perturbation_constraints(self.flow, self._rows, self._state, wavenumbers)
            share, coefficients = self._share(wavenumbers), {}
            for monomial, blocks in self._coefficients.items():
                matrix = self._matrix((self._kept if monomial else self._constrained)(-blocks, held), share)
                coefficients[monomial] = self._maps.operator(matrix, {monomial: 1}, share) if self._maps else matrix
            self._polynomials[key] = OperatorPolynomial(coefficients), self._other_arrays(held, share)
        return self._polynomials[key]

    def problem(self, wavenumbers: Wavenumbers) -> Problem:
        """Collective."""
        with together(self.comm):
            local = self.arrays(wavenumbers)
        given_away = {1: (), 2: ("operator", "mass"), 3: local}[self.flow.mesh.dimension]  # others may serve again
        arrays: dict[str, Any] = {
            name: Rows(rows, f"the flow's {name}", name in given_away, is_norm=name.endswith("weight"))
            for name, rows in local.items()
        }
        operator, _ = arrays.pop("operator"), local.pop("operator")
        if self._checked and all(rows is self._checked[0].get(name) for name, rows in local.items()):
            return with_operator(self._checked[1], operator)
        problem = Problem(operator, domain=self.flow.domain, comm=self.comm, fixed_rows="keep", **arrays)
        if space := coarse_space(self.comm, self._rows, self._count, self._rows.volume):
            problem = with_coarse_space(problem, space)
        flow = self.flow
        if self._equations.captures_shocks and not (flow.measured_surface or flow.case.response.stresses):
            is_within = in_shocks(flow.mesh, self._equations, self._state, _WHOLE_SHOCK)[self._nodes.own]
            problem = with_shocks(problem, np.flatnonzero(np.repeat(is_within, self._count)))
        self._checked = (local, problem) if self.flow.mesh.dimension == 1 else None
        return problem

    def plant(self, wavenumbers: Wavenumbers, size: int) -> Plant:
        """The case's actuators and sensors, for the `problem` of this `size`. Collective."""
        wavenumbers = self._reduced(wavenumbers)
        held = perturbation_constraints(self.flow, self._rows, self._state, wavenumbers)
        blocks = self._rows, self._mass, self._coefficients, self._by_fields
        return flow_plant(
            DiscreteFlow(self.flow, self._nodes, *blocks, wavenumbers, self._share(wavenumbers), held.keep), size
        )

    def move_to(self, group: MPI.Comm) -> None:
        """Give each group of a split `comm` the whole flow, in place of this rank's share. Collective on `comm`."""
        comm = self.comm
        self._nodes = Ownership(group, self.flow.mesh)
        with together(comm):
            self._rows = BlockRows.of(self._nodes)
            self._rows.release_elements()
        self.comm, self._polynomials, self._checked = group, {}, None
        # Blocks are sorted by row and column on any number of ranks, so a run of nodes has a run of blocks.
        blocks = Layout.of_counts(group, len(self._rows.row))
        self._mass = moved(self._mass, comm, blocks.start, blocks.stop)
        for monomial in self._coefficients:
            self._coefficients[monomial] = moved(self._coefficients[monomial], comm, blocks.start, blocks.stop)
        if self._overlaps is not None:
            self._overlaps = moved(self._overlaps, comm, blocks.start, blocks.stop)
        self._shear = moved(self._shear, comm, self._count * self._rows.start, self._count * self._rows.stop)

    def _require_possible(self, wavenumbers: Wavenumbers) -> None:
        if self.flow.mesh.dimension == 3 and wavenumbers.kz:
            raise InputError(
                "a three-dimensional flow takes no kz, for its modes vary along z by themselves: leave it out. With "
                "periodic ends they have every kz whose wavelength divides the span"
            )
        if self.flow.mesh.axisymmetric and (kz := wavenumbers.kz) != round(kz):
            raise InputError(f"kz is the azimuthal wavenumber of an axisymmetric flow, a whole number, not {kz:g}")

    def _reduced(self, wavenumbers: Wavenumbers) -> Wavenumbers:
        """A Bloch wave that repeats over the period is no wave."""
        is_whole_turn = wavenumbers.kx and self.flow.mesh.dimension > 1 and self._bloch.is_whole_turn(wavenumbers.kx)
        return wavenumbers._replace(kx=0.0) if is_whole_turn else wavenumbers

    @cached_property
    def _bloch(self) -> BlochPhases:
        return BlochPhases(self.flow.mesh, self.flow.case.boundary)

    def _share(self, wavenumbers: Wavenumbers) -> Share:
        is_bloch = wavenumbers.kx and 0 in self.flow.mesh.resolved
        phased = partial(self._bloch.applied, kx=wavenumbers.kx) if is_bloch else None
        return Share(self._nodes.own, self.comm.rank == self.comm.size - 1, is_enclosed(self.flow, wavenumbers), phased)

    def _matrix(self, blocks: np.ndarray, share: Share) -> sp.csr_matrix:
        rows = self._rows
        if share.phased:
            blocks = share.phased(blocks, rows.start + rows.row, rows.column)
        return rows.without_zeros(blocks)

    def _other_arrays(self, held: Constraints, share: Share) -> Arrays:
        flow, own = self.flow, self._nodes.own
        energy = self._equations.energy_density(self._fields, flow.case.flow.norm)
        is_free = held.free | self._maps.is_loading[own] if self._maps else held.free
        mass, sources = self._kept(self._mass_along_mirrors(), held), None
        arrays = {
            "mass": self._matrix(mass, share),
            "forcing_map": (flow.forced[own] * is_free).ravel().astype(float),
            "response_map": flow.measured[own].ravel().astype(float),
            **self._weights(energy, is_free, share),
            "shear": self._shear,
        }
        if flow.case.forcing.balances:
            sources = rates_by_sources(flow.case.flow, self._fields, flow.forced, self._nodes.nodal(is_free))
            arrays["forcing_map"] = self._matrix(mass @ sources[self._rows.column], share)
        return self._maps.completed(arrays, energy, share, sources) if self._maps else arrays

    def _weights(self, energy: np.ndarray, is_free: np.ndarray, share: Share) -> Arrays:
        rows, overlaps = self._rows, self._overlaps
        is_conservative = bool(self.flow.case.forcing.balances)
        norms = {
            "forcing_weight": 1.0 * (self.flow.forced != 0) * self._nodes.nodal(is_free) if is_conservative else energy,
            "response_weight": self._maps.measured_in_volume(energy) if self._maps else energy,
        }
        if overlaps is None:
            norms = norms if self._maps or is_conservative else {"weight": energy}
            return {name: (norm[self._nodes.own] * norm_weights(rows)[:, None]).ravel() for name, norm in norms.items()}
        if share.phased:
            overlaps = share.phased(overlaps, rows.start + rows.row, rows.column)
        # A forcing that B ignores could still lower the norm of the rest, so it must have no weight.
        norms["forcing_weight"] = norms["forcing_weight"] * (self.flow.forced != 0) * self._nodes.nodal(is_free)
        weights = {name: consistent_weight(rows, overlaps, norm) for name, norm in norms.items()}
        velocity, forcing = self._equations.unknowns.velocity, weights["forcing_weight"]
        for nodes, free in () if self.flow.forced_surface else self._sloping_mirrors():
            held = np.pad(np.eye(rows.mesh.axes) - free, [(0, 0), *[(0, 3 - rows.mesh.axes)] * 2])
            forcing = decoupled(rows, forcing, norms["forcing_weight"][nodes] > 0, nodes, velocity, held)
        return {**weights, "forcing_weight": forcing}

    def _assemble(self, has_waves: bool) -> None:
        flow, rows = self.flow, self._rows
        totals = [rows.zeros(self._count), open_boundary_terms(rows, self._equations, flow.conditions, self._state)]
        add_convective_jacobian(totals[1], rows, self._equations, self._state, range(self._count))
        add_wall_work(totals[1], rows, self._equations, self._state, flow.conditions)
        terms = monomials(flow.mesh.dimension) if has_waves else [()]
        totals += [rows.zeros(self._count) for _ in terms[1:]]
        extras = np.column_stack([flow.damping, flow.frozen_eddy_viscosity(flow.state)])
        distances = wall_distances(self._equations, rows, flow.base_conditions)
        overlaps = [] if flow.mesh.is_lumpable else [rows.zeros(1)]
        shear = Shear(rows, self._state[:, self._equations.unknowns.velocity])
        for batch, distance in zip(rows.batches, distances, strict=False):
            _, nodes, points = batch
            damping, eddy_viscosity = np.maximum(points.sample(extras[nodes])[0], 0)  # a bicubic may undershoot
            forces = flow.driving_force, flow.force_field[nodes]
            form = WeakForm(self._equations, points, self._state[nodes], None, eddy_viscosity, distance, *forces)
            matrices = form.linearized(damping, flow.solves_perturbed_equations, has_waves)
            rows.add_matrices(totals + overlaps, nodes, matrices + [element_mass(points) for _ in overlaps])
            shear.add(batch)
        self._overlaps = overlaps[0] if overlaps else None
        self._shear = np.repeat(shear.at_nodes(), self._count)
        for total in totals:
            total /= rows.volume[rows.row, None, None]  # rows of one scale, however the cells vary in size
            self._by_fields(total, rows.column)
        self._mass, self._coefficients = totals[0], dict(zip(terms, totals[1:], strict=True))

    def _summed(self, wavenumbers: Wavenumbers) -> np.ndarray:
        """The blocks of L, before the constraints. They are real if there is no wave."""
        factors = -monomial_values(self._coefficients, wavenumbers)
        factors = factors if factors.imag.any() else factors.real
        terms = [term for term in zip(factors, self._coefficients.values(), strict=True) if term[0]]
        total = np.empty(self._mass.shape, factors.dtype)
        for first in range(0, len(total), _BLOCKS_IN_CACHE):
            own = slice(first, first + _BLOCKS_IN_CACHE)
            total[own] = sum(factor * blocks[own] for factor, blocks in terms)
        return total

    def _by_fields(self, blocks: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Change, in place, from derivatives by the state at `nodes` to derivatives by the fields."""
        place = self._equations.unknowns.pressure
        by_pressure = blocks[:, :, place].copy()
        blocks[:, :, place] = 0
        for k in self._equations.unknowns.scalars:
            blocks[:, :, k] += by_pressure * derivative(self._equations.pressure, self._fields.T, k)[nodes, None]
        return blocks

    def _mass_along_mirrors(self) -> np.ndarray:
        """M without its columns for the velocity that a sloping mirror holds, which no mask could keep unforced."""
        mass, column = self._mass.copy(), self._rows.column
        in_mesh = self._equations.unknowns.velocity_in(self.flow.mesh.axes)
        for nodes, free in self._sloping_mirrors():
            blocks = np.flatnonzero(np.isin(column, nodes))
            mass[blocks, :, in_mesh] = mass[blocks, :, in_mesh] @ free[np.searchsorted(nodes, column[blocks])]
        return mass

    def _sloping_mirrors(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each kind of mirror, the nodes where it lies along no axis, and the projectors on their free velocity."""
        mesh, identity = self.flow.mesh, np.eye(self.flow.mesh.axes)
        for condition in ("symmetry", "antisymmetry"):
            faces = mesh.faces[self.flow.conditions == condition]
            nodes, normal = normal_projectors(mesh, faces, condition == "symmetry" and self._equations.captures_shocks)
            if (slopes := (abs(normal) > 1e-14 + 2 * identity).any(axis=(1, 2))).any():
                yield nodes[slopes], identity - normal[slopes] if condition == "symmetry" else normal[slopes]

    def _constrained(self, blocks: np.ndarray, held: Constraints) -> np.ndarray:
        """Blocks of L, with the constraints in place of the equations that they replace."""
        blocks = self._kept(blocks, held)
        blocks[held.blocks] -= self._by_fields(held.terms, self._rows.column[held.blocks])
        return blocks

    def _kept(self, blocks: np.ndarray, held: Constraints) -> np.ndarray:
        blocks = blocks.astype(np.result_type(blocks, held.keep), copy=False)
        blocks[held.blocks] = held.keep[self._rows.row[held.blocks]] @ blocks[held.blocks]
        return blocks


def perturbation_constraints(
    flow: PreparedFlow, rows: BlockRows, state: np.ndarray, wavenumbers: Wavenumbers
) -> Constraints:
    equations, eddy_viscosity = flow.case.flow.equations.perturbed, flow.frozen_eddy_viscosity(flow.state)
    pin_pressure = is_enclosed(flow, wavenumbers)
    return constraints(
        rows, equations, flow.conditions, state, wavenumbers.kz, pin_pressure, eddy_viscosity, per_volume=True
    )


def is_enclosed(flow: PreparedFlow, wavenumbers: Wavenumbers) -> bool:
    """Whether nothing sets the level of the perturbations' pressure, nor takes up a net flux."""
    equations = flow.case.flow.equations.perturbed
    return not (equations.sees_pressure_level or any(wavenumbers) or np.isin(flow.conditions, PRESSURE_SETTING).any())
