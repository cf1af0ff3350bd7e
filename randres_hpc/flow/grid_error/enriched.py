"""The `RicherSpace` of a flow: its own elements with the next degree, the true curved walls and the exact regions."""

import copy
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from randres_hpc.errors import RandresError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.equations.contract import derivative
from randres_hpc.flow.grid_error.base_correction import corrected_flow
from randres_hpc.flow.grid_error.other_mesh import exact_mask, given_flow_on
from randres_hpc.flow.grid_error.patches import Patches
from randres_hpc.flow.grid_error.transfer import Interpolation
from randres_hpc.flow.linear.operator import perturbation_constraints
from randres_hpc.flow.linear.problems import FlowProblems
from randres_hpc.flow.mesh.connectivity import Mesh, Resolution
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import MeshPart, distributed, own_elements
from randres_hpc.parallel.linalg.rows import moved, scattered
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.memory import gigabytes, headroom
from randres_hpc.reporter import Reporter
from randres_hpc.system.family import ProblemAt
from randres_hpc.system.richer_space import BaseFlowAdjoint, Indicator, ModeBlock
from randres_hpc.wavenumbers import Wavenumbers

_ADDED_ON_A_LINE = 4  # degrees: beside a line's many, a single one would tell too little
BYTES_PER_ENTRY = 30  # of the elements' matrices: what assembling them and a solver take


class EnrichedFlow:
    """`flow` is the flow on the richer mesh. Making it and every method are collective on `comm`."""

    def __init__(self, run: PreparedFlow, comm: MPI.Comm) -> None:
        inputs = copy.copy(run.inputs)
        inputs.report = Reporter()  # the files' warnings were given for the run's grid
        self._run = _Discretized(replace(run, inputs=inputs), comm)
        self._count = run.case.flow.equations.perturbed.unknowns.count
        mesh, self._interpolation = _enriched_mesh(self._run.flow, comm)
        # A corner's strongest singularity, √r, leaves an error that falls as 1/p² (Babuška and Suri 1987). A shock's
        # falls as its thickness. A line has neither, and converges faster than any power.
        rate = np.inf if mesh.dimension == 1 else 1 if run.case.flow.equations.captures_shocks else 2
        self.order, self.saturation = mesh.degree + 1, (run.mesh.degree / mesh.degree) ** rate
        _require_memory(mesh, self._count, comm)
        self._rich = _Discretized(given_flow_on(self._run.flow, Ownership(comm, mesh)), comm)

    @property
    def flow(self) -> PreparedFlow:
        return self._rich.flow

    def solve_base_flow(self, located: Sequence[ModeBlock]) -> list[BaseFlowAdjoint | None]:
        run, rich = self._run, self._rich
        if not run.flow.case.flow.steady:
            return [None] * len(located)
        guess = rich.nodes.nodal(self._interpolation.applied(run.flow.state[run.nodes.own], run.nodes.layout))
        given, rich.flow = rich.flow, replace(rich.flow, fields=run.flow.case.flow.equations.as_fields(guess))
        rich.flow, adjoints = corrected_flow(
            given, rich.nodes, guess, [self.prolonged(own.leading()) for own in located]
        )
        return adjoints

    def problems(self, wavenumbers: Collection[Wavenumbers]) -> ProblemAt:
        comm = self._rich.nodes.comm
        return FlowProblems(self.flow, comm).on(comm, wavenumbers)

    def prolonged(self, modes: ModeBlock) -> ModeBlock:
        """It is the pressure that lies in the elements' space. Interpolating ρ and T would spoil it by 1/M²."""
        run, rich, place = self._run, self._rich, self.flow.case.flow.equations.unknowns.pressure
        direct = run.at_nodes(modes.direct).astype(complex)
        direct[:, place] = np.einsum("nk,nkc->nc", run.pressure_slopes(), direct)
        direct, test = (
            self._interpolation.applied(values, run.nodes.layout, modes.wavenumbers.kx)
            for values in (direct, run.test_functions(modes))
        )
        slopes = rich.pressure_slopes()
        others = np.einsum("nk,nkc->nc", slopes * (np.arange(self._count) != place), direct)
        direct[:, place] = (direct[:, place] - others) / slopes[:, place, None]
        adjoint = test * rich.rows.volume[:, None, None]
        columns = len(modes.shifts)
        return modes._replace(direct=direct.reshape(-1, columns), adjoint=adjoint.reshape(-1, columns))

    def region_change(self, modes: ModeBlock) -> np.ndarray:
        return np.asarray(self._run.nodes.comm.allreduce(self._region_changes(modes).sum(axis=0)))

    def indicator(
        self, modes: ModeBlock, corrected: ModeBlock, weighted_residuals: np.ndarray, base: BaseFlowAdjoint | None
    ) -> Indicator:
        mesh, rich, patches, corrected = self._run.flow.mesh, self._rich, self._patches, corrected.leading()
        densities = {"modes": self._restricted(rich.at_nodes(weighted_residuals[:, :1]).sum(axis=1))}
        if modes.gains is not None and self._excess_volumes:
            densities["regions"] = patches.densities(self._region_changes(modes.leading()))
        fields = {"direct": rich.at_nodes(corrected.direct)[..., 0], "adjoint": rich.test_functions(corrected)[..., 0]}
        if base:
            densities["base_flow"], fields["base_adjoint"] = (
                self._restricted(base.weighted_residual[:, None]),
                base.field,
            )
        part = np.asarray if modes.gains is None else np.real
        densities = {cause: part(density) for cause, density in densities.items()}
        return Indicator(
            {cause: patches.in_elements(density)[:, 0] for cause, density in densities.items()},
            patches.centres,
            own_elements(mesh) & (isinstance(mesh, MeshPart) or rich.nodes.comm.rank == 0),
            {cause: patches.at_own_nodes(abs(density))[:, 0] for cause, density in densities.items()},
            {name: rich.nodes.nodal(owned) for name, owned in fields.items()} | {"base_flow": self.flow.fields},
        )

    @cached_property
    def _patches(self) -> Patches:
        return Patches(self._run.nodes)

    def _restricted(self, integrals: np.ndarray) -> np.ndarray:
        """The densities on the run's mesh, of integrals [own node of the richer mesh, column]."""
        return self._patches.densities(self._interpolation.transposed(integrals, self._run.nodes.layout))

    def _region_changes(self, modes: ModeBlock) -> np.ndarray:
        """[own node, mode]. A gain is too large by half the share of a mode's energy that its mask takes in excess."""
        run, velocity = self._run, self.flow.case.flow.equations.unknowns.velocity
        total = np.zeros((run.rows.count, len(modes.shifts)))
        for role, (taken, excess) in () if modes.gains is None else self._excess_volumes.items():
            mode = run.test_functions(modes) if role == "forcing" else run.at_nodes(modes.direct)
            energy = (abs(mode[:, velocity]) ** 2).sum(axis=1)
            total -= excess[:, None] * energy / (2 * run.nodes.comm.allreduce(taken @ energy) + np.finfo(float).tiny)
        return total

    @cached_property
    def _excess_volumes(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each mask that misses its region: the volume that it takes of each own node, and how much too much."""
        flow, nodes, volume, found = self._run.flow, self._run.nodes, self._run.rows.volume, {}
        for role, mask in (("forcing", flow.forced), ("response", flow.measured)):
            if flow.mesh.dimension > 1 and not getattr(flow.case, role).boundaries:
                taken, exact = (own.max(axis=1) ** 2.0 for own in (mask, exact_mask(flow, nodes, role)))
                if nodes.largest(taken - exact) > 1e-9:
                    found[role] = volume * taken[nodes.own], volume * (taken - exact)[nodes.own]
        return found


class _Discretized:
    """A flow with this rank's share of its mesh."""

    def __init__(self, flow: PreparedFlow, comm: MPI.Comm) -> None:
        self.flow, self.nodes = flow, Ownership(comm, flow.mesh)
        self._equations = flow.case.flow.equations.perturbed
        self.rows = BlockRows.of(self.nodes)
        self.rows.release_elements()
        self._keep: dict[Wavenumbers, np.ndarray] = {}

    def at_nodes(self, block: np.ndarray) -> np.ndarray:
        """[own node, variable, column], from any runs of rows. It drops the unknowns of a wall's stress."""
        count, layout = self._equations.unknowns.count, self.nodes.layout
        return moved(block, layout.comm, count * layout.start, count * layout.stop).reshape(-1, count, block.shape[1])

    def test_functions(self, modes: ModeBlock) -> np.ndarray:
        """The adjoint modes as smooth fields: without the rows' scaling, and the multipliers of the constraints."""
        if modes.wavenumbers not in self._keep:
            state = self.flow.state[:, : self._equations.unknowns.count]
            self._keep = {
                modes.wavenumbers: perturbation_constraints(self.flow, self.rows, state, modes.wavenumbers).keep
            }
        kept = self._keep[modes.wavenumbers].conj().swapaxes(1, 2) @ self.at_nodes(modes.adjoint)
        return np.asarray(kept / self.rows.volume[:, None, None])

    def pressure_slopes(self) -> np.ndarray:
        """[own node, variable]: the derivative of the pressure by each field."""
        fields = self.flow.fields[self.nodes.own, : self._equations.unknowns.count]
        slopes = np.zeros(fields.shape)
        for k in self._equations.unknowns.scalars:
            slopes[:, k] = derivative(self._equations.pressure, fields.T, k)
        return slopes


def _enriched_mesh(run: PreparedFlow, comm: MPI.Comm) -> tuple[Mesh, Interpolation]:
    """This rank's part of the richer mesh, and its rows of the interpolation from the run's."""
    resolution, whole = Resolution(run.case.grid.refine, run.mesh.degree), [None, None]

    def make() -> Mesh:
        geometry = run.inputs.kept_geometry
        mesh = geometry.mesh(resolution.enriched(_ADDED_ON_A_LINE if run.mesh.dimension == 1 else 1))
        whole[:] = Interpolation.between(
            geometry.mesh(resolution) if isinstance(run.mesh, MeshPart) else run.mesh, mesh
        )
        return mesh

    mesh = distributed(comm, make)
    return mesh, Interpolation(*(scattered(matrix, Ownership(comm, mesh).layout) for matrix in whole))


def _require_memory(mesh: Mesh, count: int, comm: MPI.Comm) -> None:
    sizes = np.array([count * len(shape.nodes) for shape, _ in mesh.cells], float)
    needed, free = BYTES_PER_ENTRY * sizes**2 @ mesh.whole_counts, headroom(comm).bytes * comm.size
    if needed > free:
        raise RandresError(f"it needs about {gigabytes(needed)} of memory, and there is {gigabytes(free)}")
