"""The given flow of a case at any points, from its file, its formulas or a built-in profile.

Only the first rank reads the files. So a method is for that rank alone if the flow is a file's, unless it is called
collective: it is then so on the ranks that share the mesh.
"""

from collections.abc import Callable
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.boundary_settings import BoundaryTable
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.formulas.fields import AT_REST, FieldFormulas
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.line_case import line_geometry
from randres_hpc.flow.mesh.connectivity import Faces, Geometry, Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import MeshPart, sharing
from randres_hpc.flow.profiles.cess import CESS, cess_eddy_viscosity, cess_heights, cess_velocity
from randres_hpc.flow.profiles.flat_plate import flat_plate
from randres_hpc.flow.profiles.incident_shock import ShockedStream
from randres_hpc.flow.profiles.laminar import built_in_velocity
from randres_hpc.flow.settings import BLASIUS, FlowCase
from randres_hpc.flow.sources import FlowSources
from randres_hpc.flow.steady.boundary_values import with_stated_fluxes, with_stated_values
from randres_hpc.flow.steady.fluxes import exact_flux, face_fluxes
from randres_hpc.parallel.linalg.rows import computed_on_root
from randres_hpc.parallel.runtime.together import kept_on_root, on_root, together
from randres_hpc.reporter import LineReporter, Reporter

_NEAR_SPEED = 3.0  # a peak within this factor of the reference speed leaves that as the flow's scale


class FlowInputs(FlowSources):
    def __init__(self, case: FlowCase, report: Reporter) -> None:
        super().__init__(case, report)
        self.speed_is_stated = case.flow.speed is not None or case.flow.profile == CESS
        self._sampled: WeakKeyDictionary[Mesh, np.ndarray] = WeakKeyDictionary()

    def _line_geometry(self) -> Geometry:
        return line_geometry(self.case, lambda mesh: self.given_at(mesh, mesh.positions), self.eddy_viscosity)

    def nodal_fields(self, nodes: Ownership) -> np.ndarray:
        """`fields`, for all of the ranks. Collective on them."""
        return nodes.computed(self.fields)

    def fields(self, mesh: Mesh) -> np.ndarray:
        """The fields [node, variable] of the given flow, or a computed one's guess and boundary values. Collective."""
        if mesh in self._sampled:
            return self._sampled[mesh].copy()
        flow, boundary, given = self.case.flow, self.case.boundary, self._given_at_nodes(mesh)
        if not flow.steady:
            return flow.equations.fields_of(given)

        def as_stated() -> np.ndarray:
            fields = flow.equations.fields_of(with_stated_values(mesh, boundary, given, self.report))
            flux = partial(self.stated_flux, mesh)
            return with_stated_fluxes(mesh, flow.equations, boundary, fields, flux, flow.is_stated_everywhere)

        fields = Ownership.of(mesh).at_boundary(flow.equations.fields_of(given), as_stated)
        if flow.file and isinstance(mesh, MeshPart):  # the file may have been let go by the next call
            self._sampled[mesh] = fields.copy()
        return fields

    def _given_at_nodes(self, mesh: Mesh) -> np.ndarray:
        if self.case.flow.file is None:
            return self._on_each_part(mesh, partial(self.given_at, mesh, mesh.positions))
        from randres_hpc.flow.from_mean import state_in_volume
        from randres_hpc.flow.shock_resolution import report_shock_resolution

        mean = kept_on_root(sharing(mesh), lambda: self.mean_on(mesh))
        if mesh.axes == 3:
            given = state_in_volume(mean, Ownership.of(mesh), self.report)
        else:
            given = np.zeros((*mesh.node.shape, len(AT_REST)))
            given[mesh.node >= 0] = mean.on_grid(mesh.points, mesh.node >= 0, self.report)
            given = mesh.at_nodes(given)
        if not self.case.flow.steady:
            report_shock_resolution(mean, mesh, self.case.flow, self.report)
        return given

    def _on_each_part(self, mesh: Mesh, evaluate: Callable[[Reporter], np.ndarray]) -> np.ndarray:
        """Evaluate formulas. The first rank that has an error or a remark speaks for all. Collective."""
        lines: list[str] = []
        with together(comm := sharing(mesh)):
            values = evaluate(LineReporter(lines.append))
        for line in next(filter(None, comm.allgather(lines)), ()):
            self.report.once(line)
        return values

    def given_in_parts(self, mesh: Mesh, places: np.ndarray) -> np.ndarray:
        """`given_at` each rank's own places. Collective."""
        if self.case.flow.file is not None:
            return computed_on_root(sharing(mesh), places, partial(self.given_at, mesh))
        with together(sharing(mesh)):
            return self.given_at(mesh, places)

    def given_at(self, mesh: Mesh, places: np.ndarray, report: Reporter | None = None) -> np.ndarray:
        """The given (ρ, u, v, w, T) at any points [point, (x, y)] of the domain, with no warning outside the data."""
        given = self._profile_at(mesh, places, report)
        return ShockedStream(self.case, mesh).over(given, places) if self.case.flow.incident_shock else given

    def _profile_at(self, mesh: Mesh, places: np.ndarray, report: Reporter | None) -> np.ndarray:
        flow = self.case.flow
        if flow.file is not None:
            return self.mean_on(mesh).at(places)
        if flow.profile == BLASIUS:
            return flat_plate(self.case, mesh).at(places)
        given = np.tile(AT_REST, (len(places), 1))
        if isinstance(flow.profile, FieldFormulas):
            return flow.profile.over(given, places, mesh.positions, report)
        if flow.profile == CESS:
            given[:, 1] = cess_velocity(cess_heights(self.case, mesh, places), flow.reynolds)
            return given
        conditions = face_conditions(mesh, self.case.boundary, perturbation=False)
        given[:, 1 : 1 + mesh.axes] = built_in_velocity(mesh, conditions, flow.profile, flow.angle, places)
        return given

    def stated_at(self, mesh: Mesh, places: np.ndarray, table: BoundaryTable | None) -> np.ndarray:
        """As `given_at`, at points of a boundary that may have a table of values."""
        given = self.given_at(mesh, places)
        return table.over(given, places) if table else given

    def stated_flux(self, mesh: Mesh, faces: Faces, table: BoundaryTable | None = None) -> float:
        """The outward volume flux through these faces, of the given flow or of their table."""
        in_mesh = slice(1, 1 + mesh.axes)
        is_data = self.case.grid.kind == "data" and not (table and table.states_velocity_in(mesh.axes))
        if is_data and self.case.grid.refine == 1:  # nothing is known between its nodes
            nodes, velocity = np.unique(mesh.face_nodes(faces)), np.zeros((mesh.size, mesh.axes))
            velocity[nodes] = self.given_at(mesh, mesh.positions[nodes])[:, in_mesh]
            return float(face_fluxes(mesh, faces, velocity).sum())
        is_formula = bool(table) or self.case.flow.is_stated_everywhere
        return exact_flux(mesh, faces, lambda places: self.stated_at(mesh, places, table)[:, in_mesh], is_formula)

    def typical_speed(self, mesh: Mesh) -> float | None:
        """`flow.speed` if it is set, or else the peak of a file or of formulas if that is far from 1. Collective."""
        flow = self.case.flow
        if flow.profile == CESS and not flow.speed:
            return float(f"{cess_velocity(np.zeros(1), flow.reynolds)[0]:.9g}")
        peak, digits = 0.0, 9
        if flow.file is not None:
            peak = on_root(sharing(mesh), lambda: self.mean.ranges.peak_speed)
        elif isinstance(flow.profile, FieldFormulas):  # with few digits, so that other grids share its stored flows
            speeds = np.linalg.norm(self.given_in_parts(mesh, mesh.positions)[:, 1:4], axis=1)
            peak, digits = Ownership.of(mesh).largest(speeds), 1
        if flow.speed or not peak or 1 / _NEAR_SPEED <= peak <= _NEAR_SPEED:
            return flow.speed
        return float(f"{peak:.{digits}g}")

    def eddy_viscosity(self, mesh: Mesh) -> np.ndarray:
        """`flow.eddy_viscosity` at the nodes. Collective."""
        flow = self.case.flow
        if flow.eddy_viscosity == CESS:
            return cess_eddy_viscosity(cess_heights(self.case, mesh, mesh.positions), flow.reynolds)
        return self.rate(flow.eddy_viscosity, mesh)

    def field_at(self, name: str | Formula, places: np.ndarray, mesh: Mesh) -> np.ndarray:
        """A rate that a formula or a field of the mean flow gives, at each rank's places [point, axis]. Collective."""
        if isinstance(name, Formula):
            return self._on_each_part(mesh, partial(name.nonnegative_at, places, mesh.positions))
        return computed_on_root(sharing(mesh), places, lambda at: self.mean_on(mesh).extra_at(name, at))

    def rate(self, name: str | Formula | None, mesh: Mesh) -> np.ndarray:
        """`field_at` the nodes, where it cannot be negative; zero if there is none. Collective."""
        if name is None:
            return np.zeros(mesh.size)
        nodes = Ownership.of(mesh)
        values = nodes.nodal(self.field_at(name, mesh.positions[nodes.own], mesh))
        least, most = nodes.span(values)
        if not least >= -0.2 * most:
            raise InputError(f"{self.case.flow.file}: '{name}' must not be negative, but reaches {least:.3g}")
        return np.where(values > 1e-9 * most, values, 0)  # interpolation leaves ripples where it was zero
