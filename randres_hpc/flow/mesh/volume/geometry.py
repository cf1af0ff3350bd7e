"""The `Geometry` of a macro mesh in three dimensions: each cell is subdivided into refine³ isoparametric elements."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import Cells, Faces, Mesh, Resolution, SubdividedCells, format_place
from randres_hpc.flow.mesh.settings import check_points
from randres_hpc.flow.mesh.volume.cells import Curved, tangled
from randres_hpc.flow.mesh.volume.curves import CurvedCells, Smoothing
from randres_hpc.flow.mesh.volume.half_faces import HalfFaceMesh
from randres_hpc.flow.mesh.volume.numbering import partition_order, periodic_points
from randres_hpc.flow.mesh.volume.subdivision import Subdivision, jacobian_ratios, subdivision
from randres_hpc.formats.cells import solids
from randres_hpc.formats.cells.kinds import VOLUMES, faces_of, shape_of
from randres_hpc.reporter import Reporter

_CORNERS_PER_CELL = {"tetra": 1 / 6, "pyramid": 1 / 3, "wedge": 1 / 2, "hexahedron": 1}
_FEW_FOLDED = 0.02  # of a file's curved cells: straightening more of them would change the body's shape


@dataclass(frozen=True, eq=False)
class VolumeGeometry(SubdividedCells):
    macro: HalfFaceMesh
    names: np.ndarray  # of the sides of `macro.boundary`
    is_periodic: np.ndarray  # for each of those
    seams: np.ndarray  # [pair, 2, 4]: the corners of periodic sides, and their images
    has_file_names: bool
    given_curves: list[Curved]  # none if its cells are of the first order: then its boundary is smoothed

    def mesh(self, resolution: Resolution) -> Mesh:
        refine = self._refinement(resolution)
        subdivisions = {shape: subdivision(shape, refine, resolution.degree) for shape in self.macro.blocks}
        weights = {shape: sub.weights for shape, sub in subdivisions.items()}
        indices, node = periodic_points(self.macro.blocks, weights, self.seams)
        positions = np.empty((len(node), 3))
        for shape, corners in self.macro.blocks.items():
            positions[indices[shape]] = weights[shape] @ self.macro.points[corners]
        for kind, cells, offsets in self._curves(refine, resolution.degree):
            shape = shape_of(kind)
            straight = weights[shape] @ self.macro.points[self.macro.blocks[shape][cells]]
            positions[indices[shape][cells]] = straight + solids.basis(kind, subdivisions[shape].points) @ offsets
        blocks, faces = self._elements(subdivisions, indices)
        return _ordered(positions, partition_order(blocks, node), blocks, faces, self.has_file_names)

    def report_curves(self, resolution: Resolution, report: Reporter) -> None:
        """Says what is guessed of the boundary's shape. Refuses a resolution at which there can be no mesh."""
        refine = self._refinement(resolution)
        if refine * resolution.degree == 1:
            if any(len(curved.cells) for curved in self.given_curves):
                report("mesh: at grid.order = 2 the sides of its curved cells are straight")
        elif self._smoothing is None:
            if len(places := self._folded(refine, resolution.degree)):
                report.warn(
                    f"mesh: {len(places):,} of its curved cells would fold, one at {format_place(places[0])}, so they "
                    "are made straight. Gmsh's Mesh.HighOrderOptimize = 1 avoids that"
                )
        else:
            self._report_smoothing(self._smoothing, self._smoothing.untangled(refine, resolution.degree), report)

    def _report_smoothing(self, wanted: Smoothing, reached: Smoothing, report: Reporter) -> None:
        is_curved = reached.is_curved.any(axis=1) & wanted.is_smooth
        parts = [
            f"{name} ({is_curved[self.names == name].sum():,} of {(self.names == name).sum():,} faces)"
            for name in np.unique(self.names[is_curved])
        ]
        if parts:
            report(f"mesh: curved smoothly through its nodes: {', '.join(parts)}")
        if len(left := self.macro.boundary[(wanted.is_curved & ~reached.is_curved).any(axis=1) & wanted.is_smooth]):
            report.warn(
                f"mesh: {len(left):,} faces of a curved boundary keep a straight edge, one at "
                f"{format_place(self.macro.centres(left[:1])[0])}, for their cells would fold. The order of accuracy "
                "is 2 there: use smaller faces, or curved cells"
            )

    @cached_property
    def _smoothing(self) -> Smoothing | None:
        """Periodic sides count as flat, since a seam of any shape bounds the same flow."""
        return None if self.given_curves else Smoothing.of(self.macro, self.names, self.is_periodic, self.seams)

    def _refinement(self, resolution: Resolution) -> int:
        refine, degree, _ = resolution
        cells = sum(map(len, self.macro.blocks.values())) * refine * refine * refine
        corners = sum(len(block) * _CORNERS_PER_CELL[shape] for shape, block in self.macro.blocks.items())
        points = corners * refine * refine * refine * degree**3
        check_points(points, f"grid.refine = {refine:g} asks for {cells:,.0f} cells with {points:,.0f} nodes")
        if abs(refine - round(refine)) > 1e-9 * refine:
            raise InputError(
                f"grid.refine must be a whole number for a mesh, not {refine:g}: it splits each cell into "
                "refine × refine × refine. For other sizes, make the mesh again"
            )
        return round(refine)

    def _curves(self, refine: int, degree: int) -> list[Curved]:
        if refine * degree == 1:
            return []
        if self._smoothing is not None:
            return self._smoothing.untangled(refine, degree).curves
        if not len(self._folded(refine, degree)):
            return self.given_curves
        return CurvedCells.given(self.macro, self.given_curves, self.seams).untangled(refine, degree).curves

    def _folded(self, refine: int, degree: int) -> np.ndarray:
        """The centres of the file's curved cells that fold. They are refused unless they are few."""
        centres, given = [np.zeros((0, 3))], self.given_curves
        for kind, cells, offsets in given:
            corners = self.macro.points[self.macro.blocks[shape_of(kind)][cells]]
            centres.append(corners[jacobian_ratios(kind, corners, offsets, refine, degree)[0] <= 0].mean(axis=1))
        places, is_uniform = np.concatenate(centres), len({shape_of(curved.kind) for curved in given}) == len(given)
        if len(places) > is_uniform * _FEW_FOLDED * sum(len(curved.cells) for curved in given):
            cure = "its curved sides cross. Set Gmsh's Mesh.HighOrderOptimize, or save straight cells"
            raise tangled(places[:, None], cure)
        return places

    def _elements(
        self, subdivisions: dict[str, Subdivision], indices: dict[str, np.ndarray]
    ) -> tuple[list[Cells], Faces]:
        """One block for each shape of element, and the faces of the boundary."""
        counts = [len(block) * len(faces_of(shape)) for shape, block in self.macro.blocks.items()]
        label = np.full(sum(counts), -1)  # of each side: its place in `names`
        label[self.macro.boundary[~self.is_periodic]] = np.flatnonzero(~self.is_periodic)
        labels = dict(zip(self.macro.blocks, np.split(label, np.cumsum(counts)), strict=False))
        blocks, faces, first = [], [], 0
        for kind in VOLUMES:
            parts = []
            for shape in (shape for shape, sub in subdivisions.items() if kind in sub.children):
                (element, points), on_side = subdivisions[shape].children[kind]
                child, side = np.nonzero(on_side >= 0)
                own = labels[shape].reshape(len(indices[shape]), -1)[:, on_side[child, side]]
                cell, face = np.nonzero(own >= 0)
                faces.append((first + cell * len(points) + child[face], side[face], self.names[own[cell, face]]))
                parts.append(indices[shape][:, points].reshape(-1, points.shape[1]))
                first += len(parts[-1])
            if parts:
                blocks.append(Cells(element, np.concatenate(parts)))
        return blocks, Faces(*(np.concatenate(part) for part in zip(*faces, strict=True)))


def _ordered(positions: np.ndarray, node: np.ndarray, blocks: list[Cells], faces: Faces, has_file_names: bool) -> Mesh:
    """The mesh with its points, and each block's elements, in the order of their nodes."""
    by_node = np.argsort(node, kind="stable")
    point, cells, elements, first = np.argsort(by_node), [], [], 0
    for shape, points in blocks:
        order = np.argsort(node[points].min(axis=1), kind="stable")
        elements.append(first + np.argsort(order))
        cells.append(Cells(shape, point[points[order]]))
        first += len(order)
    faces = Faces(np.concatenate(elements)[faces.element], faces.side, faces.name)
    faces = faces[np.argsort(faces.element, kind="stable")]
    return Mesh(positions[by_node], node[by_node], cells, faces, False, has_file_names=has_file_names)
