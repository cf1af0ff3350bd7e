"""The `Geometry` of a line along y, whose elements are straight and equidistribute a density of nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from randres_hpc.flow.elements.shapes import segment
from randres_hpc.flow.mesh.connectivity import Cells, Faces, Mesh, Resolution
from randres_hpc.flow.mesh.settings import check_size


@dataclass(frozen=True, eq=False)
class LineGeometry:
    """Nodes are `spacing` apart at the `samples` of y, which varies linearly between. Elements end at all `knots`."""

    knots: np.ndarray
    samples: np.ndarray
    spacing: np.ndarray
    axisymmetric: bool = False
    periodic: bool = False

    def mesh(self, resolution: Resolution) -> Mesh:
        return line_mesh(self.edges(resolution), resolution.degree, self.axisymmetric, self.periodic)

    def coarser(self, resolution: Resolution) -> None:
        return None

    def second_grid_factors(self, resolution: Resolution) -> Sequence[float]:
        return ()

    def edges(self, resolution: Resolution) -> np.ndarray:
        """The ends of the elements."""
        y = np.union1d(self.samples, self.knots)
        spacing = np.interp(y, self.samples, self.spacing)
        growth = np.diff(np.log(spacing))
        growth[growth == 0] = 1e-30
        cells = np.diff(y) * growth / (spacing[:-1] * np.expm1(growth))  # ∫ dy/spacing between two samples
        total = np.concatenate([[0], np.cumsum(cells)])
        check_size(total[-1] * resolution.refine)
        edges = [self.knots]
        for start, stop in pairwise(np.interp(self.knots, y, total)):
            count = int(np.ceil((stop - start) * resolution.refine / (resolution.degree - resolution.added) - 1e-6))
            inner = np.linspace(start, stop, count + 1)[1:-1]
            at = np.searchsorted(total, inner) - 1
            edges.append(
                y[at] + np.diff(y)[at] * np.expm1(growth[at] * (inner - total[at]) / cells[at]) / np.expm1(growth[at])
            )
        return np.sort(np.concatenate(edges))


def line_mesh(edges: np.ndarray, degree: int, axisymmetric: bool = False, periodic: bool = False) -> Mesh:
    """The elements between these values of y."""
    shape, count = segment(degree), len(edges) - 1
    y = np.append(edges[:-1, None] + np.diff(edges)[:, None] * (shape.nodes[:-1, 0] + 1) / 2, edges[-1])
    cells = Cells(shape, degree * np.arange(count)[:, None] + np.arange(degree + 1))
    faces = Faces(np.array([0, count - 1]), np.array([0, 1]), np.array(["bottom", "top"]))
    node = np.arange(len(y)) % (len(y) - periodic)
    return Mesh(np.column_stack([np.zeros_like(y), y]), node, [cells], faces[np.full(2, not periodic)], axisymmetric)
