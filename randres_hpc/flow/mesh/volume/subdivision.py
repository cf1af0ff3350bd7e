"""The regular subdivision of a reference cell into refine³ elements; a pyramid yields tetrahedra too."""

from functools import cache
from typing import NamedTuple

import numpy as np

from randres_hpc.flow.elements.subcells import lattice_cells
from randres_hpc.flow.elements.volumes import volume_shape
from randres_hpc.flow.mesh.connectivity import Cells
from randres_hpc.flow.mesh.volume.numbering import shared_points
from randres_hpc.formats.cells import solids
from randres_hpc.formats.cells.kinds import faces_of, shape_of


class Children(NamedTuple):
    """The elements of one shape in a divided cell."""

    cells: Cells  # whose points are the subdivision's
    on_side: np.ndarray  # [element, side]: the side of the divided cell that this one lies on, or −1


class Subdivision(NamedTuple):
    points: np.ndarray  # [point, 3], in the reference cell of `formats.cells.solids`
    weights: np.ndarray  # [point, corner]: the divided cell's functions of degree 1
    children: dict[str, Children]


@cache
def subdivision(shape: str, refine: int, degree: int) -> Subdivision:
    lattices = lattice_cells(shape, refine)
    elements = {kind: volume_shape(kind, degree) for kind in lattices}
    strides = (refine + 1) ** np.arange(3)
    indices, count = shared_points([(lattices[kind] @ strides, elements[kind].corner_weights) for kind in lattices])
    points = np.empty((count, 3))
    for kind, index in zip(lattices, indices, strict=True):
        points[index] = elements[kind].corner_weights @ lattices[kind] / refine
    weights = solids.basis(shape, points)
    is_on = np.array([~np.delete(weights, face, axis=1).any(axis=1) for face in faces_of(shape)])
    children = {}
    for kind, index in zip(lattices, indices, strict=True):
        is_within = is_on[:, index[:, elements[kind].sides]].all(axis=-1)
        on_side = np.where(is_within.any(axis=0), is_within.argmax(axis=0), -1)
        children[kind] = Children(Cells(elements[kind], index), on_side)
    return Subdivision(points, weights, children)


def jacobian_ratios(kind: str, corners: np.ndarray, offsets: np.ndarray, refine: int, degree: int) -> np.ndarray:
    """[(least, greatest), cell]: the Jacobian of a curved cell's elements over that of the straight cell's.

    They are compared wherever the elements or their sides have a quadrature point.
    """
    sub = subdivision(shape_of(kind), refine, degree)
    curved, extremes = solids.basis(kind, sub.points), np.ones((2, len(corners)))
    for (shape, points), _ in sub.children.values():
        slopes = np.concatenate([shape.inner_basis, *shape.side_basis])[:, 1:]
        for run in solids.batches(len(corners), len(slopes) * len(points)):
            straight = sub.weights @ corners[run]
            before, after = (
                solids.jacobians(slopes, places[:, points].reshape(-1, points.shape[1], 3))
                for places in (straight, straight + curved @ offsets[run])
            )
            # Where the straight cell is inverted, near a corner, its curves are not to blame.
            ratios = np.divide(after, before, out=np.ones_like(after), where=before > 0)
            ratios = ratios.reshape(-1, len(points) * len(slopes))
            extremes[0, run] = np.minimum(extremes[0, run], ratios.min(axis=1))
            extremes[1, run] = np.maximum(extremes[1, run], ratios.max(axis=1))
    return extremes
