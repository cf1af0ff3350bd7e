"""The geometry and the given flow of a case, from its files or its built-in shapes.

Only the first rank reads the files. So a method is for that rank alone if the flow is a file's, unless it is called
collective: it is then so on the ranks that share the mesh.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from randres_hpc.errors import InputError, naming
from randres_hpc.flow.boundary_settings import BoundaryTable
from randres_hpc.flow.discretization.conditions import WALLS, face_conditions
from randres_hpc.flow.formulas.fields import AT_REST, FieldFormulas
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.formulas.parameters import formulas_in
from randres_hpc.flow.line_case import line_geometry
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mesh.connectivity import Faces, Geometry, Mesh, Resolution
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.extrusion import ExtrudedGeometry
from randres_hpc.flow.mesh.grid import Grid, given_grid
from randres_hpc.flow.mesh.parts import MeshPart, sharing
from randres_hpc.flow.mesh.periods import axial_periods
from randres_hpc.flow.mesh.settings import ENDS_IN_Z
from randres_hpc.flow.mesh.structured import analytic
from randres_hpc.flow.mesh.structured.airfoil import airfoil
from randres_hpc.flow.mesh.structured.geometry import StructuredGeometry
from randres_hpc.flow.mesh.structured.sections import naca_section, read_section
from randres_hpc.flow.profiles.cess import CESS, cess_eddy_viscosity, cess_heights, cess_velocity
from randres_hpc.flow.profiles.flat_plate import flat_plate
from randres_hpc.flow.profiles.incident_shock import ShockedStream
from randres_hpc.flow.profiles.laminar import built_in_velocity
from randres_hpc.flow.rereading import Readings
from randres_hpc.flow.settings import BLASIUS, FlowCase
from randres_hpc.flow.steady.boundary_values import with_stated_fluxes, with_stated_values
from randres_hpc.flow.steady.fluxes import exact_flux, face_fluxes
from randres_hpc.formats.loading.meshes import read_grid, read_mesh_file
from randres_hpc.formats.meshes.contents import MeshFile, VolumeFile
from randres_hpc.parallel.linalg.rows import computed_on_root
from randres_hpc.parallel.runtime.together import kept_on_root, on_root, together
from randres_hpc.reporter import LineReporter, Reporter

if TYPE_CHECKING:
    from randres_hpc.flow.mean.field import MeanFlow
    from randres_hpc.flow.mean.sampling import MeanData
    from randres_hpc.flow.mean.volume import MeanVolume
    from randres_hpc.flow.mesh.unstructured.geometry import UnstructuredGeometry
    from randres_hpc.flow.mesh.volume.geometry import VolumeGeometry

_NEAR_SPEED = 3.0  # a peak within this factor of the reference speed leaves that as the flow's scale


class FlowInputs:
    def __init__(self, case: FlowCase, report: Reporter) -> None:
        self.case, self.report = case, report
        self.speed_is_stated = case.flow.speed is not None or case.flow.profile == CESS
        self._readings = Readings()
        self._sampled: WeakKeyDictionary[Mesh, np.ndarray] = WeakKeyDictionary()

    def let_go(self, mesh: Mesh) -> None:
        """Free the whole geometry and mean flow, if this mesh is in parts. They are read again on demand."""
        for name in ("kept_geometry", "mean") if isinstance(mesh, MeshPart) else ():
            vars(self).pop(name, None)

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        """What a file has to say is said the first time."""
        report = self.report
        if self._readings.is_repeated(name, (self.case.flow.file, self.case.grid.file)):
            self.report = Reporter()
        try:
            yield
        finally:
            self.report = report

    @cached_property
    def kept_geometry(self) -> Geometry:
        with self._reading("geometry"):
            return self.geometry()

    @cached_property
    def mean(self) -> "MeanFlow | MeanVolume":
        from randres_hpc.flow.mean.loading import load_mean_flow

        flow = self.case.flow
        assert flow.file is not None
        with self._reading("mean"):
            return load_mean_flow(
                flow.file,
                self.case.mean,
                mach=flow.mach,
                gamma=flow.gamma,
                axisymmetric=flow.axisymmetric,
                report=self.report,
                eddy_viscosity=None if flow.eddy_viscosity == CESS else _field_name(flow.eddy_viscosity),
                sponge=_field_name(self.case.sponge.field),
                axes=self._axes,
            )

    @cached_property
    def _axes(self) -> int | None:
        """Of the grid; None if it is the mean flow's own."""
        grid = self.case.grid
        if grid.z:
            return 3
        if grid.kind == "mesh":
            return self._mesh_contents(Reporter()).points.shape[1]
        return None if grid.kind == "data" else 2

    def mean_on(self, mesh: Mesh) -> "MeanData":
        """The mean flow, joined across the mesh's periodic seams."""
        return self.mean.periodic(axial_periods(mesh)) if mesh.axes == 3 else self.mean

    def mean_digest(self) -> str:
        """The digest of the mean flow's files: a lone file's own, if release 1 read the same flow from it."""
        if self.case.flow.file is None:
            return ""
        mean = self.mean
        digests = [_file_digest(path) for path in (mean.path, *mean.linked_files)]
        if not (mean.linked_files or mean.corrections):
            return digests[0]
        return hashlib.sha256(json.dumps([digests, sorted(mean.corrections)]).encode()).hexdigest()

    def geometry(self) -> Geometry:
        grid = self.case.grid
        if not grid.z:
            return self._given_geometry()
        self.case.require_axes(3)
        return ExtrudedGeometry.of(self._given_geometry(), grid, self.case.boundary.by_name.get("front") == "periodic")

    @property
    def plane_conditions(self) -> dict[str, str]:
        """The conditions by name, without those of the ends that extrusion adds."""
        added = ENDS_IN_Z if self.case.grid.z else ()
        return {name: condition for name, condition in self.case.boundary.by_name.items() if name not in added}

    def _given_geometry(self) -> Geometry:
        grid, boundary = self.case.grid, self.case.boundary
        if self.case.flow.file is None and self.case.mean != MeanFlowSettings():
            self.report.warn(
                "the table [mean] is not used, for flow.file names no mean flow. The grid keeps its unit of length, "
                "which is that of flow.reynolds"
            )
        if self.case.flow.mach == 0:
            formulas = formulas_in((self.case.flow.profile, boundary))
            if keys := [each.key for each in formulas if each.key.endswith((".density", ".temperature"))]:
                self.report.warn(
                    f"{', '.join(keys)}: not used, for at flow.mach = 0 the density and temperature are uniform. "
                    "For a hot or cold flow, give a small Mach number"
                )
        if grid.kind == "line":
            if self.case.flow.file is not None and not self.mean.is_profile:
                self.report(
                    "the line is the mean flow's section at x = 0, taken as parallel; mean.origin chooses another"
                )
            return line_geometry(self.case, lambda mesh: self.given_at(mesh, mesh.positions), self.eddy_viscosity)
        if grid.kind == "mesh" or (grid.kind == "data" and self.mean.grid is None):
            geometry = self._mesh_file() if grid.kind == "mesh" else self._mean_cells()
            geometry.report_curves(Resolution(grid.refine, grid.degree), self.report)
            return geometry
        periodic = boundary.left == "periodic", boundary.bottom == "periodic"
        return StructuredGeometry(self._grid(), periodic, self.case.flow.axisymmetric)

    def _mesh_file(self) -> "UnstructuredGeometry | VolumeGeometry":
        from randres_hpc.flow.mesh.unstructured.from_file import file_geometry
        from randres_hpc.flow.mesh.volume.building import volume_geometry

        case, path, conditions = self.case, self.case.grid.file, self.plane_conditions
        assert path is not None
        contents = self._mesh_contents(self.report)
        self._axes = 3 if case.grid.z else contents.points.shape[1]
        contents.points = self._placed(contents.points)
        geometry: UnstructuredGeometry | VolumeGeometry
        with naming(path):
            if isinstance(contents, VolumeFile):
                if case.grid.z:
                    raise InputError("it is three-dimensional already: remove grid.z and grid.dz")
                case.require_axes(3)
                faces = contents.face_corners
                geometry = volume_geometry(contents.points, contents.cells, faces, conditions, self.report)
            else:
                geometry = file_geometry(contents, conditions, case.flow.axisymmetric, self.report)
        unknown = (case.boundary.named.keys() & conditions) - set(np.unique(geometry.names))
        if not geometry.has_file_names and unknown:
            raise InputError(
                f"boundary.{min(unknown)}: {path} names no boundary, so they are {', '.join(np.unique(geometry.names))}"
            )
        return geometry

    def _mesh_contents(self, report: Reporter) -> MeshFile | VolumeFile:
        from randres_hpc.flow.mesh.volume.from_file import as_the_case_means

        case = self.case
        assert case.grid.file is not None
        contents = read_mesh_file(case.grid.file)
        if case.flow.axisymmetric or case.grid.z:
            return contents
        return as_the_case_means(contents, self.plane_conditions, report)

    def _mean_cells(self) -> "UnstructuredGeometry | VolumeGeometry":
        from randres_hpc.flow.from_mean import own_geometry

        return own_geometry(self.case, self.mean, self.plane_conditions, self.report)

    def _grid(self) -> Grid:
        settings, flow = self.case.grid, self.case.flow
        reach_axis = flow.axisymmetric and self.case.boundary.bottom in (None, "axis")
        sublayer = settings.y_plus * self.case.wall_unit if flow.equations.resolves_sublayer else np.inf
        if settings.kind == "airfoil":
            section = naca_section(settings.naca) if settings.file is None else read_section(settings.file, self.report)
            return airfoil(section, settings, sublayer)
        if settings.file is not None:
            x, y, solid = read_grid(settings.file)
            points = self._placed(np.stack([x, y], axis=-1))
            return given_grid(points[..., 0], points[..., 1], solid, str(settings.file), reach_axis)
        if settings.kind == "data":
            assert self.mean.grid is not None
            return given_grid(*self.mean.grid, str(flow.file), reach_axis)
        if settings.kind == "rectangle":
            boundary = self.case.boundary
            conditions = [*boundary.by_name.items(), *((patch.side, patch.condition) for patch in boundary.patches)]
            walls = {side for side, condition in conditions if condition in WALLS}
            return analytic.rectangle(settings, sublayer, walls)
        return {"cylinder": analytic.cylinder, "parabola": analytic.parabola}[settings.kind](settings, sublayer)

    def _placed(self, points: np.ndarray) -> np.ndarray:
        if self.case.flow.file is None:
            return points
        from randres_hpc.flow.from_mean import placed_with

        return placed_with(self.mean, points, self.report)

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


def _field_name(setting: str | Formula | None) -> str | None:
    return setting if isinstance(setting, str) else None


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
