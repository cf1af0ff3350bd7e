"""B, C and the norms of a flow that is forced on a boundary, or measured on one or by its pressure.

Forcing and response keep the layout of a state. The pressure takes the place that it has in the state, and the wall
shear that of the velocity.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from randres_hpc.errors import InputError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.surface import Surface
from randres_hpc.flow.discretization.weak_form import Monomial
from randres_hpc.flow.linear.boundary_forcing import BoundaryForcing
from randres_hpc.flow.linear.norms import Phased, surface_mass, surface_weight
from randres_hpc.flow.linear.wall_stress import ByFields, WallStress
from randres_hpc.parallel.linalg.rows import Local
from randres_hpc.parallel.runtime.libraries import MPI

Arrays = dict[str, Local]  # some rows of each argument of a Problem


class Share(NamedTuple):
    """This rank's part of the problem at one pair of wavenumbers."""

    nodes: slice
    is_last: bool  # whether the rows of a wall's stress fall to it
    is_enclosed: bool  # whether the first node's pressure is fixed, for want of a level
    phased: Phased


class FlowMaps:
    """What such a flow needs beside its masks. Unless the mesh is in parts, it serves any group of the ranks."""

    def __init__(
        self,
        flow: PreparedFlow,
        volume: np.ndarray,
        rows: BlockRows,
        mass: np.ndarray,
        coefficients: dict[Monomial, np.ndarray],
        by_fields: ByFields,
        comm: MPI.Comm,
    ) -> None:
        """`volume` is ∫ φ of every node, for the first rank. The rest is as for `WallStress`. Collective."""
        self._flow, self._volume, self._by_fields = flow, volume, by_fields
        self._unknowns = flow.case.flow.equations.perturbed.unknowns
        self._forcing = flow.forced_surface and BoundaryForcing(flow, flow.forced_surface)
        self._stress = None
        if flow.measured_surface and flow.case.response.stresses:
            self._stress = WallStress(flow, flow.measured_surface, rows, mass, coefficients, by_fields, comm)
        self._size = flow.mesh.whole_size * self._unknowns.count
        # A force on the fluid at a wall moves nothing, but it does load the wall.
        self.is_loading = np.zeros(flow.forced.shape, bool)
        if self._stress:
            self.is_loading[self._stress.surface.nodes, self._unknowns.velocity] = True

    def operator(self, matrix: sp.csr_matrix, factors: Mapping[Monomial, complex], share: Share) -> sp.csr_matrix:
        """These rows of L = Σ factor × coefficient, with what the response needs of it."""
        constant, stress = factors.get((), 0).real, self._stress
        if share.is_enclosed and "p" in self._flow.case.response.stresses and share.nodes.start == 0 < share.nodes.stop:
            matrix = matrix + constant * self._mean_pressure(matrix.shape)
        if stress is None:
            return matrix
        blocks = np.tensordot(list(factors.values()), [stress.coefficients[term] for term in factors], 1)
        return self._extended(matrix, share, blocks, -constant)

    def measured_in_volume(self, energy: np.ndarray) -> np.ndarray:
        """[node, place]: the response's norm per volume. What is not measured keeps its energy, to scale eigenmodes."""
        flow, energy = self._flow, energy.copy()
        if surface := flow.measured_surface:
            energy[surface.nodes] *= ~self._is_chosen(surface)
        elif flow.case.response.stresses:
            energy[:, self._unknowns.pressure] = 1
        return energy

    def completed(self, arrays: Arrays, energy: np.ndarray, share: Share, sources: np.ndarray | None) -> Arrays:
        """All of the arrays but L, with these maps in place of the masks, and with the norms on the boundaries.

        For a forcing of conserved quantities, B is M times the blocks `sources` [node, field, balance].
        """
        arrays = dict(arrays)
        if forcing := self._forcing:
            surface, rows = forcing.surface, self._own_rows(forcing.surface, share)
            matrix = forcing.matrix(rows, share.is_enclosed)
            arrays["forcing_map"] = self._placed(matrix, surface, share)
            arrays["forcing_weight"] = self._weight(surface, forcing.energy, share)
        if measured := self._flow.measured_surface:
            density = self._is_chosen(measured) * (1.0 if self._stress else energy[measured.nodes])
            arrays["response_weight"] = arrays["response_weight"] + self._weight(measured, density, share)
        arrays["response_map"] = self._response_map(share)
        if self._stress is None:
            return arrays
        added = {"mass": -self._stress.mass}
        if sources is not None:
            added["forcing_map"] = added["mass"] @ sources[self._stress.column]
        return {name: self._extended(local, share, added.get(name)) for name, local in arrays.items()}

    def _is_chosen(self, surface: Surface) -> np.ndarray:
        """[node of the measured surface, place]. A flat wall has no shear along its normal."""
        places = np.isin(range(self._unknowns.count), list(self._flow.case.response.places(self._unknowns)))
        is_chosen = np.tile(places, (len(surface.nodes), 1))
        if stress := self._stress:
            is_chosen &= stress.stresses[np.searchsorted(stress.surface.nodes, surface.nodes)].any(axis=2)
            if not is_chosen.any():
                raise InputError("response.variables: this wall has no shear along its normal: choose 'shear'")
        return is_chosen

    def _response_map(self, share: Share) -> Local:
        flow, own, count, pressure = self._flow, share.nodes, self._unknowns.count, self._unknowns.pressure
        factor = flow.measured.astype(float)
        if surface := flow.measured_surface:
            factor[:] = 0
            factor[surface.nodes] = surface.factor[:, None] * self._is_chosen(surface)
        nodes = np.arange(own.start, own.stop)
        if stress := self._stress:
            nodes, _, numbers = np.intersect1d(nodes, stress.surface.nodes, return_indices=True)
            blocks, columns = factor[nodes, :, None] * stress.stresses[numbers], flow.mesh.whole_size + numbers
            return _csr(blocks, nodes - own.start, columns, (factor[own].size, self._size + stress.stresses[:, 0].size))
        if not flow.case.response.stresses or self._unknowns.names[pressure] == "p":
            return factor[own].ravel()
        blocks = np.zeros((len(nodes), count, count))
        blocks[:, pressure, pressure] = factor[own, pressure]
        blocks = self._by_fields(blocks, nodes)
        return _csr(blocks, nodes - own.start, flow.mesh.numbers[own], (factor[own].size, self._size))

    def _weight(self, surface: Surface, energy: np.ndarray, share: Share) -> Local:
        rows = surface_weight(surface, energy, share.phased)[self._own_rows(surface, share)]
        weight = self._placed(rows, surface, share)
        return np.asarray(weight.sum(axis=1)).ravel() if surface.mesh.is_lumpable else weight

    def _own_rows(self, surface: Surface, share: Share) -> slice:
        """This rank's among the unknowns of the surface's nodes."""
        return slice(*self._unknowns.count * np.searchsorted(surface.nodes, [share.nodes.start, share.nodes.stop]))

    def _placed(self, rows: sp.csr_matrix, surface: Surface, share: Share) -> sp.csr_matrix:
        """From `_own_rows` of a matrix between the surface's unknowns, this rank's rows of one between all."""
        count, own = self._unknowns.count, share.nodes
        local, whole = (
            (nodes[:, None] * count + np.arange(count)).ravel()
            for nodes in (surface.nodes, surface.mesh.numbers[surface.nodes])
        )
        starts = np.searchsorted(
            local[self._own_rows(surface, share)], np.arange(count * own.start, count * own.stop + 1)
        )
        return sp.csr_matrix((rows.data, whole[rows.indices], rows.indptr[starts]), (len(starts) - 1, self._size))

    def _mean_pressure(self, shape: tuple[int, int]) -> sp.csr_matrix:
        """What turns the row of L that fixes the first node's pressure into one that fixes the mean pressure."""
        shares, pressure = -self._volume / self._volume.sum(), self._unknowns.pressure
        shares[0] += 1
        columns = np.arange(len(shares)) * self._unknowns.count + pressure
        return sp.csr_matrix((shares, (np.full(len(shares), pressure), columns)), shape)

    def _extended(self, local: Local, share: Share, blocks: np.ndarray | None = None, of_mass: float = 0) -> Local:
        """With the tractions as the last unknowns. Their rows are empty, or have these `blocks` and their mass."""
        stress = self._stress
        assert stress is not None
        count = self._unknowns.count
        added = len(stress.surface.nodes) * count
        shape = added * share.is_last, self._size + added
        if not sp.issparse(local):
            return np.pad(local, (0, shape[0]))
        rows = sp.csr_matrix(shape)
        if blocks is not None and share.is_last:
            if share.phased:
                blocks = share.phased(blocks, stress.surface.nodes[stress.row], stress.column)
            rows = _csr(blocks, stress.row, self._flow.mesh.numbers[stress.column], (added, self._size))
            mass = surface_mass(stress.surface, count, share.phased)
            rows = sp.hstack([rows, sp.diags(of_mass / mass.diagonal().real) @ mass], "csr")
            rows.eliminate_zeros()
        widened = sp.csr_matrix((local.data, local.indices, local.indptr), (local.shape[0], shape[1]))
        return sp.vstack([widened, rows], "csr")


def _csr(blocks: np.ndarray, row: np.ndarray, column: np.ndarray, shape: tuple[int, int]) -> sp.csr_matrix:
    """The matrix of square blocks that are sorted by their rows."""
    count = blocks.shape[1]
    pointers = np.searchsorted(row, np.arange(shape[0] // count + 1))
    matrix = sp.bsr_matrix((blocks, column, pointers), shape, blocksize=(count, count)).tocsr()
    matrix.eliminate_zeros()
    return matrix
