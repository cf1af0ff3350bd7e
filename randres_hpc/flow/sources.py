"""The geometry and the mean flow of a case, from its files or its built-in shapes. Only the first rank reads them."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from randres_hpc.errors import InputError, naming
from randres_hpc.flow.discretization.conditions import WALLS
from randres_hpc.flow.formulas.formula import Formula
from randres_hpc.flow.formulas.parameters import formulas_in
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mesh.connectivity import Geometry, Mesh, Resolution
from randres_hpc.flow.mesh.extrusion import ExtrudedGeometry
from randres_hpc.flow.mesh.grid import Grid, given_grid
from randres_hpc.flow.mesh.parts import MeshPart
from randres_hpc.flow.mesh.periods import axial_periods
from randres_hpc.flow.mesh.settings import ENDS_IN_Z
from randres_hpc.flow.mesh.structured import analytic
from randres_hpc.flow.mesh.structured.airfoil import airfoil
from randres_hpc.flow.mesh.structured.geometry import StructuredGeometry
from randres_hpc.flow.mesh.structured.sections import naca_section, read_section
from randres_hpc.flow.profiles.cess import CESS
from randres_hpc.flow.settings import FlowCase
from randres_hpc.formats.loading.meshes import read_grid, read_mesh_file
from randres_hpc.formats.meshes.contents import ADAPTED_WITH_DEFAULTS, MeshFile, VolumeFile
from randres_hpc.reporter import Reporter

if TYPE_CHECKING:
    from randres_hpc.flow.mean.field import MeanFlow
    from randres_hpc.flow.mean.sampling import MeanData
    from randres_hpc.flow.mean.volume import MeanVolume
    from randres_hpc.flow.mesh.unstructured.geometry import UnstructuredGeometry
    from randres_hpc.flow.mesh.volume.geometry import VolumeGeometry


class FlowSources(ABC):
    def __init__(self, case: FlowCase, report: Reporter) -> None:
        self.case, self.report = case, report
        self.has_adapted_mesh = False  # known once the geometry is read
        self._stamps: dict[str, dict[Path, tuple[int, int]]] = {}  # of each reading: its files' sizes and times

    @abstractmethod
    def _line_geometry(self) -> Geometry:
        """A line's elements follow the flow on it."""

    def let_go(self, mesh: Mesh) -> None:
        """Free the whole geometry and mean flow, if this mesh is in parts. They are read again on demand."""
        for name in ("kept_geometry", "mean") if isinstance(mesh, MeshPart) else ():
            vars(self).pop(name, None)

    @contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        """What the files have to say is said the first time. Later, any that has changed is refused."""
        paths = [path for path in (self.case.flow.file, self.case.grid.file) if path and path.exists()]
        stamps = {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in paths}
        first, report = self._stamps.setdefault(name, stamps), self.report
        if changed := [path for path in first if first[path] != stamps.get(path)]:
            raise InputError(f"{changed[0]} has changed during this run, which needs it once more: run again")
        self.report = report if first is stamps else Reporter()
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
            return self._line_geometry()
        if grid.kind == "mesh" or (grid.kind == "data" and self.mean.grid is None):
            from randres_hpc.flow.mesh.unstructured.geometry import UnstructuredGeometry

            geometry = self._mesh_file() if grid.kind == "mesh" else self._mean_cells()
            geometry.report_curves(Resolution(grid.refine, grid.degree), self.report)
            is_on_boundary = self.case.forcing.boundaries or self.case.response.boundaries
            if is_on_boundary and isinstance(geometry, UnstructuredGeometry):
                return replace(geometry, has_exact_norms=False)  # a boundary's gain converges faster without them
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
        self.has_adapted_mesh = bool(contents.adapted)
        contents.points = contents.points if contents.adapted else self._placed(contents.points)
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
        return replace(geometry, has_file_names=False) if contents.adapted == ADAPTED_WITH_DEFAULTS else geometry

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


def _field_name(setting: str | Formula | None) -> str | None:
    return setting if isinstance(setting, str) else None


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
