"""The `Geometry` of a macro mesh: each of its cells is subdivided into refine² isoparametric elements."""

import copy
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.elements.shapes import Shape
from randres_hpc.flow.elements.subdivision import Subdivision, deflection_basis, side_parameters, subdivision
from randres_hpc.flow.mesh.connectivity import Cells, Faces, Mesh, Resolution, SubdividedCells
from randres_hpc.flow.mesh.settings import check_points
from randres_hpc.flow.mesh.unstructured.curves import spline_deflections, tangled_sides, untangled
from randres_hpc.flow.mesh.unstructured.half_edges import HalfEdgeMesh, tangled
from randres_hpc.flow.mesh.unstructured.numbering import bisection_order
from randres_hpc.flow.planar import as_pairs, component_labels, format_point
from randres_hpc.reporter import Reporter


@dataclass(frozen=True, eq=False)
class UnstructuredGeometry(SubdividedCells):
    macro: HalfEdgeMesh
    names: np.ndarray  # of the sides of `macro.boundary`
    periodic_pairs: np.ndarray  # [pair, 2]: the sides that are periodic images of each other
    axisymmetric: bool = False
    has_file_names: bool = True
    given_deflections: np.ndarray | None = None  # [side, k], of curved cells; or else splines curve the boundary
    has_exact_norms: bool = True  # whether a norm is the consistent mass matrix, if most cells are cubic triangles

    def mesh(self, resolution: Resolution) -> Mesh:
        refine, degree = self._refinement(resolution), resolution.degree
        subdivisions = [subdivision(block.shape[1], refine, degree) for block in self.macro.blocks]
        deflections = self._deflections(refine, degree)
        positions, on_sides = self._on_sides(side_parameters(refine, degree), deflections)
        blocks = []
        start, end = self._corner_order[self.macro.start], self._corner_order[self.macro.end]
        owners = np.empty(len(positions), int)  # a point is numbered with the first corner of its side or cell
        owners[on_sides[:, 0]], owners[on_sides[:, 1:]] = start, np.minimum(start, end)[:, None]
        for corners, sides, sub in zip(self.macro.blocks, self.macro.sides, subdivisions, strict=True):
            point = on_sides[sides].reshape(len(sides), -1)
            if len(sub.weights) > point.shape[1]:
                inner = sub.positions(self.macro.points[corners], None if deflections is None else deflections[sides])
                inner = inner[:, point.shape[1] :]
                point = np.hstack([point, len(positions) + np.arange(inner.size).reshape(inner.shape)])
                positions = np.concatenate([positions, inner.ravel()])
                owners = np.append(owners, start[sides].min(axis=1).repeat(inner.shape[1]))
            blocks.append(point[:, sub.elements].reshape(-1, sub.elements.shape[1]))
        node = self._numbered(owners, on_sides)
        orders = [np.argsort(node[block[:, 0]], kind="stable") for block in blocks]
        is_triangular = max(self.macro.blocks, key=len).shape[1] == 3
        is_exact = self.has_exact_norms and degree > 2 and is_triangular
        shapes = [_unlumped(sub.shape) if is_exact else sub.shape for sub in subdivisions]
        cells = [Cells(shape, block[order]) for shape, block, order in zip(shapes, blocks, orders, strict=True)]
        faces = self._faces(subdivisions, orders)
        return Mesh(as_pairs(positions), node, cells, faces, self.axisymmetric, has_file_names=self.has_file_names)

    def report_curves(self, resolution: Resolution, report: Reporter) -> None:
        """Says what is guessed of the boundary's shape. Refuses a resolution at which there can be no mesh."""
        deflections = self._deflections(self._refinement(resolution), resolution.degree)
        boundary = self.macro.boundary
        if deflections is None and self.given_deflections is not None and self.given_deflections.any():
            report("mesh: at grid.order = 2 the sides of its curved cells are straight")
        if deflections is None or self.given_deflections is not None or self._spline_deflections is None:
            return
        is_smooth, is_curved = self._spline_deflections[boundary].any(axis=1), deflections[boundary].any(axis=1)
        parts = [
            f"{name} ({is_curved[self.names == name].sum():,} of {(self.names == name).sum():,} edges)"
            for name in np.unique(self.names[is_curved])
        ]
        if parts:
            report(f"mesh: curved smoothly through its nodes: {', '.join(parts)}")
        if len(left := boundary[is_smooth & ~is_curved]):
            report.warn(
                f"mesh: {len(left):,} edges of a curved boundary stay straight, one at "
                f"{format_point(self.macro.middles(left[0]))}, for their cells would fold. The order of accuracy is 2 "
                "there: use shorter edges along it, or curved cells"
            )

    def _refinement(self, resolution: Resolution) -> int:
        refine, degree, _ = resolution
        cells = sum(len(block) for block in self.macro.blocks) * refine * refine
        per_cell = {3: degree**2 / 2 + (degree == 2), 4: degree**2}  # a quadratic triangle has a bubble
        points = sum(len(block) * per_cell[block.shape[1]] for block in self.macro.blocks) * refine * refine
        check_points(points, f"grid.refine = {refine:g} asks for {cells:,.0f} cells with {points:,.0f} nodes")
        if abs(refine - round(refine)) > 1e-9 * refine:
            raise InputError(
                f"grid.refine must be a whole number for a mesh, not {refine:g}: it splits each cell into "
                "refine × refine. For other sizes, make the mesh again"
            )
        return round(refine)

    @cached_property
    def _corner_order(self) -> np.ndarray:
        """The rank of each of the macro mesh's points in `bisection_order`; valid for those that are corners."""
        macro, edges = self.macro, self.macro.edges
        corner = np.cumsum(macro.is_corner) - 1
        return bisection_order(int(macro.is_corner.sum()), corner[macro.start[edges]], corner[macro.end[edges]])[corner]

    @cached_property
    def _spline_deflections(self) -> np.ndarray | None:
        """Periodic sides stay straight, since a seam of any shape bounds the same flow."""
        return spline_deflections(self.macro, self.names, self.periodic_pairs)

    def _deflections(self, refine: int, degree: int) -> np.ndarray | None:
        if refine * degree == 1:
            return None
        macro, given = self.macro, self.given_deflections
        if given is None:
            splines = self._spline_deflections
            return None if splines is None else untangled(macro, splines, refine, degree)
        if folded := tangled_sides(macro, given, np.flatnonzero(given.any(axis=1)), refine, degree):
            cure = "its curved sides cross. Set Gmsh's Mesh.HighOrderOptimize, or save straight cells"
            raise tangled(sum(map(len, folded)), macro.middles(folded[0][0]).mean(), cure)
        return given

    def _on_sides(self, along: np.ndarray, deflections: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The points at corners and on sides, and their indices [side, station]."""
        macro, edges = self.macro, self.macro.edges
        corners, starts = macro.points[macro.is_corner], (np.cumsum(macro.is_corner) - 1)[macro.start, None]
        if len(along) == 1:
            return corners, starts
        # From the side alone, so that one along an axis stays exactly on it.
        positions = macro.points[macro.start[edges], None] + macro.chords(edges)[:, None] * (along[1:] + 1) / 2
        if deflections is not None:
            positions += deflections[edges] @ deflection_basis(along[1:], deflections.shape[1]).T
        index = np.empty((len(starts), len(along) - 1), int)
        index[edges] = len(corners) + np.arange(positions.size).reshape(positions.shape)
        shared = edges[macro.twin[edges] >= 0]
        index[macro.twin[shared]] = index[shared, ::-1]
        return np.concatenate([corners, positions.ravel()]), np.hstack([starts, index])

    def _numbered(self, owners: np.ndarray, on_sides: np.ndarray) -> np.ndarray:
        """Each point's node, by topology alone, since the last bits of coordinates depend on the processor."""
        rank = np.empty(len(owners), int)
        rank[np.argsort(owners, kind="stable")] = np.arange(len(owners))
        if not len(self.periodic_pairs):
            return rank
        ends = on_sides[self.macro.following[self.periodic_pairs], :1]
        along = rank[np.concatenate([on_sides[self.periodic_pairs], ends], axis=2)]
        return component_labels(len(rank), along[:, 0], along[:, 1, ::-1])[rank]  # numbered by their first members

    def _faces(self, subdivisions: list[Subdivision], orders: list[np.ndarray]) -> Faces:
        is_face = ~np.isin(self.macro.boundary, self.periodic_pairs)
        boundary, names = self.macro.boundary[is_face], self.names[is_face]
        parts, first_element = [], 0
        for sides, sub, order in zip(self.macro.sides, subdivisions, orders, strict=True):
            here = (boundary >= sides[0, 0]) & (boundary <= sides[-1, -1])
            cell, side = np.divmod(boundary[here] - sides[0, 0], sides.shape[1])
            number = np.empty_like(order)
            number[order] = first_element + np.arange(len(order))
            elements = number[cell[:, None] * len(sub.elements) + sub.face_elements[side]]
            count = elements.shape[1]
            parts.append((elements.ravel(), sub.face_sides[side].repeat(count), names[here].repeat(count)))
            first_element += len(order)
        return Faces(*(np.concatenate(part) for part in zip(*parts, strict=True)))


@cache
def _unlumped(shape: Shape) -> Shape:
    """The nodes of a cubic triangle are so poor a quadrature that they would make most of a gain's error."""
    other = copy.copy(shape)
    vars(other)["is_lumpable"] = False
    return other
