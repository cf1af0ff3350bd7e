"""A new mesh for a metric, with the case's true boundary, names, patches, regions and periodic seams."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.flow.adaptation import mmg
from randres_hpc.flow.adaptation.boundary import TrueBoundary
from randres_hpc.flow.adaptation.curving import CUBIC, CubicMesh, cubic_mesh, snapped
from randres_hpc.flow.adaptation.local_errors import LocalErrors, element_frames
from randres_hpc.flow.adaptation.metric import Aim, with_metric
from randres_hpc.flow.adaptation.order import NOTE
from randres_hpc.flow.adaptation.simplices import PER_CUBE, Simplices
from randres_hpc.flow.adaptation.tensors import averaging, intersection, mapped, times
from randres_hpc.flow.adaptation.zones import Zones, are_named
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.inputs import FlowInputs
from randres_hpc.flow.mesh.connectivity import Resolution, format_place
from randres_hpc.flow.settings import FlowCase
from randres_hpc.formats.cells.matching import row_numbers
from randres_hpc.formats.meshes.contents import ADAPTED, ADAPTED_WITH_DEFAULTS, Elements
from randres_hpc.formats.meshes.writing import write_gmsh
from randres_hpc.reporter import Reporter

_MOST_TURNING = 0.4  # radians, of the boundary along an edge
_MOST_SAGITTA = 0.12  # of the height of the cell on that edge
# Where each pass cuts a periodic domain open, as a share of its width. What one must freeze, another may change.
_CUTS = (0.35, 0.65, 0.0)
_CELLS_PER_PERIOD = 5  # at least. A Bloch wave needs three, and an edge may be 1.4 times as long as asked
_REPAIRS, _MOST_PASSES = 4, 6
_SLIVER = 0.3  # a cell of a lower quality is one
_EXCESS = 1.3  # over the most cells, from the grading and the curvature: beyond it the metric is made coarser
_REENTRANT = 0.15  # the least sine of half the angle by which the boundary turns away from the fluid


class Remesher:
    """For the domain of a case, as the user gave it. It works on one rank."""

    def __init__(self, case: FlowCase) -> None:
        self._case, self._zones = case, Zones(case)

    def adapt(self, flow: PreparedFlow, errors: Sequence[LocalErrors], aim: Aim, path: Path) -> tuple[bool, list[str]]:
        """Write the mesh that follows this flow's. It returns whether that should reach the aim, and any warning."""
        grid = flow.case.grid
        corners = flow.inputs.kept_geometry.mesh(Resolution(grid.refine, grid.degree).enriched(1 - grid.degree))
        flow.inputs.let_go(flow.mesh)
        mesh, elements = Simplices.of(corners)
        centres = element_frames(corners)[0][elements]
        mesh, is_enough = with_metric(mesh, centres, self._singular_vertices(mesh), errors, grid.degree, aim)
        return is_enough, self.write(mesh, path, aim.degree + 1, aim.most)

    def _singular_vertices(self, mesh: Simplices) -> np.ndarray:
        """Those on a re-entrant corner, or where the condition changes along a straight wall."""
        pieces, ((one, other), joints) = self._boundary.pieces_of(mesh), mesh.adjacent_facets
        conditions, spokes = self._conditions(mesh, pieces), mesh.points[mesh.facets].mean(axis=1)[other]
        spokes = spokes - mesh.points[joints].mean(axis=1)
        bend = (mesh.normals[one] * spokes).sum(axis=1) / np.linalg.norm(spokes, axis=1)
        is_corner = (pieces[one] != pieces[other]) & ((mesh.normals[one] * mesh.normals[other]).sum(axis=1) < 0.9)
        is_change = (conditions[one] != conditions[other]) & (bend > -_REENTRANT)
        return np.unique(joints[(is_corner & (bend > -1e-6)) | is_change])

    def write(self, mesh: Simplices, path: Path, order: int, most: float = np.inf) -> list[str]:
        """Remesh to the metric, with about the `most` cells; store that in Gmsh's format. It returns any warning."""
        for number in range(self._zones.patch_count):
            mesh = self._zones.cut_at_patch(mesh, self._names(self._boundary.pieces_of(mesh)), number)
        mesh = self._zones.cut_at_boxes(mesh)
        most *= _cell_count(_with_periods(mesh)) / _cell_count(mesh)  # these cells must not be saved elsewhere
        for attempt in range(_REPAIRS + 1):
            mesh = _with_periods(mesh)
            new = self._well_shaped(mesh)
            if not attempt and len(new.cells) > _EXCESS * most:
                mesh = _scaled(mesh, (len(new.cells) / most) ** (1 / mesh.dimension))
                continue
            pieces = self._boundary.pieces_of(new)
            curved = cubic_mesh(new, self._boundary, pieces)
            if not len(curved.flattened):
                break
            mesh = _rounder(mesh, new.points[new.cells[curved.flattened]])
        write_gmsh(path, curved.points, self._elements(curved, pieces), f"{NOTE}{order}")
        if not len(curved.flattened):
            return []
        place = format_place(curved.points[curved.cells[curved.flattened[0]]].mean(axis=0))
        return [
            f"mesh: {len(curved.flattened):,} of the adapted cells are flatter than the wall, one at {place}, since "
            "they would fold. The estimate leaves out that error of shape"
        ]

    @cached_property
    def _boundary(self) -> TrueBoundary:
        """From the case's own grid at a high degree, with its periodic sides taken as walls."""
        case, boundary = self._case, self._case.boundary
        walls = {name: "wall" for name, condition in boundary.by_name.items() if condition == "periodic"}
        named = {name: walls.pop(name, statement) for name, statement in boundary.named.items()}
        opened = replace(boundary, **walls, named=named, perturbation=type(boundary.perturbation)())  # type: ignore[arg-type]
        geometry, degree = FlowInputs(replace(case, boundary=opened), Reporter()).geometry(), case.grid.degree
        refine = case.grid.refine if case.grid.z else max(case.grid.refine, 1)  # a coarsened grid loses some shape
        mesh = geometry.mesh(Resolution(refine, degree).enriched(max(1, 3 - degree)))
        self._has_file_names = mesh.has_file_names
        return TrueBoundary(mesh)

    def _names(self, pieces: np.ndarray) -> np.ndarray:
        return np.array([piece.name for piece in self._boundary.pieces])[pieces]

    def _conditions(self, mesh: Simplices, pieces: np.ndarray) -> np.ndarray:
        return self._zones.of_facets(mesh, self._names(pieces))

    def _well_shaped(self, mesh: Simplices) -> Simplices:
        """MMG leaves slivers where it coarsens much, and a single one can spoil a gain. So a plane is remeshed again.

        Each pass blurs the metric, and so takes it anew from the first mesh.
        """
        new, made = mesh, list[Simplices]()
        while len(made) < _MOST_PASSES:
            for cut in _CUTS[: 1 + len(mesh.periods)] if len(mesh.periods) else (0.0,):
                new = self._remeshed(new, cut)
            if mesh.dimension == 3:
                return new
            made.append(new)
            if len(made) > 1 and new.qualities.min() > _SLIVER:
                return new
            new = new.with_metric_of(mesh)
        return max(made, key=lambda own: own.qualities.min())

    def _remeshed(self, mesh: Simplices, cut: float) -> Simplices:
        """One pass of MMG, which knows no periodic sides.

        So the cells before the `cut` are moved on by a period. The seam is then inside, and is remeshed as the surface
        between two zones, while the cut is frozen. Then they are moved back.
        """
        pieces = self._boundary.pieces_of(mesh)
        mesh = replace(mesh, log_metric=_with_curvature(mesh, self._boundary.curvatures(mesh, pieces)))
        along = mesh.points[mesh.cells].mean(axis=1) @ np.linalg.pinv(mesh.periods)
        shifts = (along < along.min(axis=0) + cut * np.ptp(along, axis=0)).astype(int)
        zones = row_numbers(np.column_stack([self._zones.of_cells(mesh), shifts]))
        periodic = [name for name, condition in self._case.boundary.by_name.items() if condition == "periodic"]
        labels = np.zeros(mesh.cells.shape, int)  # by the cell and its far corner; 0 on a seam or a cut
        labels[mesh.boundary] = 1 + row_numbers(np.column_stack([pieces, self._conditions(mesh, pieces)]))
        labels[mesh.boundary] *= ~are_named(self._names(pieces), periodic)

        opened = mesh.shifted(shifts)
        labels, ((one, other), joints) = labels[opened.boundary], opened.adjacent_facets
        kept = mmg.Features(zones, opened.facets, labels, labels == 0, joints[labels[one] != labels[other]])
        new = mmg.remeshed(opened.points, opened.cells, opened.log_metric, kept, _cell_count(opened))

        node = opened.node.max() + 1 + np.arange(len(new.points))
        if len(frozen := np.unique(opened.facets[labels == 0])):
            node[cKDTree(new.points).query(opened.points[frozen])[1]] = opened.node[frozen]
        shifts = shifts[np.unique(zones, return_index=True)[1]][new.zones]
        mesh = Simplices(new.points, new.cells, node, mesh.periods, new.log_metric).shifted(-shifts)
        return snapped(mesh, self._boundary, self._boundary.pieces_of(mesh), self._zones.pinned(mesh.points))

    def _elements(self, curved: CubicMesh, pieces: np.ndarray) -> list[Elements]:
        dimension, names = curved.points.shape[1], self._names(pieces)
        facets = [Elements(CUBIC[dimension - 1], curved.facets[names == name], str(name)) for name in np.unique(names)]
        name = ADAPTED if self._has_file_names else ADAPTED_WITH_DEFAULTS
        return [*facets, Elements(CUBIC[dimension], curved.cells, name)]


def _scaled(mesh: Simplices, factor: float) -> Simplices:
    """With a metric that asks for cells so many times longer."""
    return replace(mesh, log_metric=mesh.log_metric - 2 * np.log(factor) * np.eye(mesh.dimension))


def _with_periods(mesh: Simplices) -> Simplices:
    """With a metric that asks for enough cells across each period."""
    for across in np.linalg.pinv(mesh.periods).T * _CELLS_PER_PERIOD:
        mesh = replace(mesh, log_metric=intersection(mesh.log_metric, np.outer(across, across)))
    return mesh


def _cell_count(mesh: Simplices) -> float:
    """Of the regular simplices that fill the domain in its metric."""
    densities = np.exp(np.trace(mesh.log_metric, axis1=1, axis2=2) / 2)[mesh.cells].mean(axis=1)
    return float(mesh.volumes @ densities * PER_CUBE[mesh.dimension])


def _with_curvature(mesh: Simplices, curvatures: np.ndarray) -> np.ndarray:
    """The logarithm of the metric, with edges on a curved boundary short enough to follow it and not to fold."""
    across = np.einsum("fi,fcij,fj->fc", mesh.normals, mapped(mesh.log_metric, np.exp)[mesh.facets], mesh.normals)
    squares = curvatures.swapaxes(1, 2) @ curvatures
    greatest = np.sqrt(np.trace(squares, axis1=1, axis2=2))
    turning = np.minimum(_MOST_TURNING**2, 8 * _MOST_SAGITTA * greatest / np.sqrt(across.max(axis=1)))
    needed = squares / np.maximum(turning, 1e-30)[:, None, None]
    on_boundary, log_metric = np.unique(mesh.facets), mesh.log_metric.copy()
    needed = times(averaging(mesh.facets, len(mesh.points))[on_boundary], needed)
    log_metric[on_boundary] = intersection(log_metric[on_boundary], needed)
    return log_metric


def _rounder(mesh: Simplices, folded: np.ndarray) -> Simplices:
    """With a metric that asks for half of the length, and the same thickness, about cells [cell, corner, axis]."""
    tree, radii = cKDTree(mesh.points), np.linalg.norm(np.ptp(folded, axis=1), axis=1) / 2
    near = [tree.query(folded)[1].ravel(), *tree.query_ball_point(folded.mean(axis=1), radii)]
    log_metric, vertices = mesh.log_metric.copy(), np.unique(np.concatenate(near)).astype(int)
    shorter = np.log(4) * (np.arange(mesh.dimension) < mesh.dimension - 1)
    log_metric[vertices] = mapped(log_metric[vertices], lambda values: values + shorter)
    return replace(mesh, log_metric=log_metric)
