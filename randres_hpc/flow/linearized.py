"""The linearized operator about a base flow, assembled once for every wavenumber."""

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import InputError
from randres_hpc.flow.assembly import BlockRows
from randres_hpc.flow.boundaries import Constraints, constraints, open_boundary_terms
from randres_hpc.flow.equations import P, T, derivative
from randres_hpc.flow.norms import energy_density, shear
from randres_hpc.flow.prepared import PreparedFlow
from randres_hpc.flow.states import RHO, as_state
from randres_hpc.flow.weak_form import WeakForm
from randres_hpc.parallel.layout import Layout
from randres_hpc.parallel.libraries import MPI
from randres_hpc.parallel.rows import Rows, moved
from randres_hpc.parallel.together import together
from randres_hpc.system.problem import Problem


class LinearizedFlow:
    """This rank's rows of M ∂q/∂t = L(k) q, with L(k) = −(A₀ + ik A₁ − k² A₂) and q = (ρ, u, v, w, T) node by node."""

    # The blocks of M, A₀, A₁ and A₂.
    _mass: np.ndarray
    _plane: np.ndarray
    _odd: np.ndarray
    _even: np.ndarray

    def __init__(self, flow: PreparedFlow, comm: MPI.Comm) -> None:
        """Collective on `comm` alone."""
        self.flow, self.comm = flow, comm
        self._gas, self._state = flow.case.flow.gas, as_state(flow.case.flow.gas, flow.fields)
        nodes = Layout.even(comm, flow.mesh.size)
        self._own = slice(nodes.start, nodes.stop)
        with together(comm):
            self._rows = BlockRows(flow.mesh, nodes.start, nodes.stop)
            self._assemble()
            energy = energy_density(self._gas, flow.fields[self._own], flow.case.flow.norm)
            self._weight = (energy * self._rows.volume[:, None]).ravel()
            self._shear = np.repeat(shear(self._rows, self._state), 5)
            self._rows.release_elements()

    def arrays(self, kz: float) -> dict[str, sp.csr_matrix | np.ndarray]:
        """This rank's rows of everything that a Problem takes, under the names of its arguments."""
        flow, rows = self.flow, self._rows
        if flow.mesh.axisymmetric and kz != round(kz):
            raise InputError(f"kz is the azimuthal wavenumber of an axisymmetric flow, a whole number, not {kz:g}")
        held = constraints(rows, self._gas, flow.conditions, self._state, kz)
        if kz:
            operator = np.multiply(self._odd, -1j * kz)
            operator.real = self._even * kz**2 - self._plane
        else:
            operator = -self._plane
        operator = self._kept(operator, held)
        operator[held.blocks] -= self._by_density(held.terms, rows.column[held.blocks])
        return {
            "operator": _without_zeros(rows.csr(operator)),
            "mass": _without_zeros(rows.csr(self._kept(self._mass.copy(), held))),
            "forcing_map": (flow.forced[self._own] * held.free).ravel().astype(float),
            "response_map": flow.measured[self._own].ravel().astype(float),
            "weight": self._weight,
            "shear": self._shear,
        }

    def problem(self, kz: float) -> Problem:
        """Collective."""
        with together(self.comm):
            arrays = {name: Rows(local, f"the flow's {name}") for name, local in self.arrays(kz).items()}
        return Problem(arrays.pop("operator"), domain=self.flow.domain, comm=self.comm, fixed_rows="keep", **arrays)

    def move_to(self, group: MPI.Comm) -> None:
        """Give each group of a split `comm` the whole flow, in place of this rank's share. Collective on `comm`."""
        comm, nodes = self.comm, Layout.even(group, self.flow.mesh.size)
        with together(comm):
            self._rows = BlockRows(self.flow.mesh, nodes.start, nodes.stop)
            self._rows.release_elements()
        self.comm, self._own = group, slice(nodes.start, nodes.stop)
        # Blocks are sorted by row and column on any number of ranks, so a run of nodes has a run of blocks.
        blocks = Layout.of_counts(group, len(self._rows.row))
        self._mass = moved(self._mass, comm, blocks.start, blocks.stop)
        self._plane = moved(self._plane, comm, blocks.start, blocks.stop)
        self._odd = moved(self._odd, comm, blocks.start, blocks.stop)
        self._even = moved(self._even, comm, blocks.start, blocks.stop)
        self._weight = moved(self._weight, comm, 5 * nodes.start, 5 * nodes.stop)
        self._shear = moved(self._shear, comm, 5 * nodes.start, 5 * nodes.stop)

    def _assemble(self) -> None:
        flow, rows = self.flow, self._rows
        totals = [rows.zeros(5), open_boundary_terms(rows, self._gas, flow.conditions, self._state)]
        totals += [rows.zeros(5), rows.zeros(5)]
        extras = np.column_stack([flow.damping, flow.eddy_viscosity])
        for elements, points in rows.batches():
            nodes = flow.mesh.elements[elements]
            damping, eddy_viscosity = np.maximum(points.sample(extras[nodes])[0], 0)  # a bicubic may undershoot
            form = WeakForm(self._gas, points, self._state[nodes], eddy_viscosity=eddy_viscosity)
            rows.add_matrices(totals, elements, form.linearized(damping, flow.case.flow.steady))
        for total in totals:
            total /= rows.volume[rows.row, None, None]  # rows of one scale, however the cells vary in size
            self._by_density(total, rows.column)
        self._mass, self._plane, self._odd, self._even = totals

    def _by_density(self, blocks: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Change, in place, from derivatives by (p, T) at `nodes` to derivatives by (ρ, T)."""
        fields = self.flow.fields.T
        by_density, by_temperature = (
            derivative(lambda at: self._gas.pressure(at[RHO], at[T]), fields, k)[nodes, None] for k in (RHO, T)
        )
        blocks[:, :, T] += blocks[:, :, P] * by_temperature
        blocks[:, :, RHO] *= by_density
        return blocks

    def _kept(self, blocks: np.ndarray, held: Constraints) -> np.ndarray:
        blocks = blocks.astype(np.result_type(blocks, held.keep), copy=False)
        blocks[held.blocks] = held.keep[self._rows.row[held.blocks]] @ blocks[held.blocks]
        return blocks


def _without_zeros(matrix: sp.csr_matrix) -> sp.csr_matrix:
    matrix.eliminate_zeros()
    return matrix
