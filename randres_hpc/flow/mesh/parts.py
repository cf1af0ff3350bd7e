"""A rank's part of a volume, and how the ranks come by theirs.

Each rank owns a run of the nodes, whose numbers come from a graph partitioner and do not depend on the ranks. So a
sketch, a stored mode and a resumed run are the same on any number of them. A part has the elements that touch its
nodes, and those that touch any boundary or seam, so that a boundary condition needs no messages. A line or a plane mesh
is small, and is whole on every rank.

DMPlex is not used. petsc4py builds one from arrays only for cells of one shape with corners alone, and the edges and
faces that higher orders need make it 1.5 to 3 times slower than this.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from randres_hpc.flow.mesh.connectivity import Cells, Mesh
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import dealt, exchanged
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import kept_on_root


class MeshPart(Mesh):
    """Some of a volume's elements, with all of its faces. Everything keeps its order, and `comm` has the other parts.

    It always has the first node, at which an enclosed flow's pressure is fixed.
    """

    comm: MPI.Comm


class _Piece(NamedTuple):
    """Some elements and their points, by their numbers in the whole."""

    elements: np.ndarray
    blocks: list[np.ndarray]  # of each shape: the points [element, node of the shape]
    point_numbers: np.ndarray
    points: np.ndarray
    node: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh, is_chosen: np.ndarray) -> "_Piece":
        blocks = [points[chosen] for (_, points), chosen in zip(mesh.cells, mesh.by_shape(is_chosen), strict=True)]
        used, numbers = np.unique(np.concatenate(blocks, axis=None)), mesh.point_numbers
        at_points = numbers[used], mesh.points[used], mesh.numbers[mesh.node[used]]
        return cls(mesh.element_numbers[is_chosen], [numbers[block] for block in blocks], *at_points)


def sharing(mesh: Mesh) -> MPI.Comm:
    """The ranks that have the parts of this mesh: this one alone, if it is whole."""
    return mesh.comm if isinstance(mesh, MeshPart) else MPI.COMM_SELF


def distributed(comm: MPI.Comm, make: Callable[[], Mesh]) -> Mesh:
    """This rank's part of the mesh that the first rank makes and then lets go, or all of it. Collective.

    One rank makes it, since its last bits depend on the processor, and they decide which nodes lie in a box.
    """
    whole = kept_on_root(comm, make)
    if comm.size == 1 or comm.bcast(whole and whole.dimension < 3):
        return whole if comm.size == 1 else comm.bcast(whole)

    def parts() -> Iterator[MeshPart]:
        is_needed, offsets = _needed_for(whole), Layout.even(comm, whole.size).offsets
        for rank in range(comm.size):
            yield _joined([_Piece.of(whole, is_needed(*offsets[rank : rank + 2]))], whole, MeshPart)  # type: ignore[misc]

    part = dealt(comm, parts)
    part.comm = comm
    return part


def redistributed(part: MeshPart, group: MPI.Comm | None) -> Mesh | None:
    """This rank's part among its `group`: all of the mesh if it is alone in that, and None if it is in none.

    Collective on the part's own ranks.
    """
    layout = group and Layout.even(group, part.whole_size)
    runs = part.comm.allgather(layout and (layout.start, layout.stop))
    is_needed, is_own = _needed_for(part), own_elements(part)
    pieces = exchanged(part.comm, lambda rank: runs[rank] and _Piece.of(part, is_own & is_needed(*runs[rank])))
    if group is None:
        return None
    mesh = _joined(pieces, part, Mesh if group.size == 1 else MeshPart)
    if isinstance(mesh, MeshPart):
        mesh.comm = group
    return mesh


def own_elements(mesh: Mesh) -> np.ndarray:
    """Whether each element is this rank's in a sum over the parts: it is if its first node is."""
    layout, first = Layout.even(sharing(mesh), mesh.whole_size), mesh.numbers[mesh.elements[:, 0]]
    return (first >= layout.start) & (first < layout.stop)


def _needed_for(mesh: Mesh) -> Callable[[int, int], np.ndarray]:
    """For a run of the whole's nodes, whether its part has each of these elements."""
    is_shared = np.bincount(mesh.node) > 1  # a periodic seam
    is_shared[mesh.face_nodes(mesh.faces)] = is_shared[0] = True
    is_everywhere = is_shared[mesh.elements].any(axis=1)
    lowest, highest = mesh.elements.min(axis=1), mesh.elements.max(axis=1)

    def is_needed(*run: int) -> np.ndarray:
        start, stop = np.searchsorted(mesh.numbers, run)
        near, is_kept = np.flatnonzero((lowest < stop) & (highest >= start)), is_everywhere.copy()
        is_kept[near] |= ((mesh.elements[near] >= start) & (mesh.elements[near] < stop)).any(axis=1)
        return is_kept

    return is_needed


def _joined(pieces: Sequence[_Piece], source: Mesh, kind: type[Mesh]) -> Mesh:
    """The mesh of these pieces, which share no element. `source` is the whole or any part of it."""
    elements, blocks, point_numbers, points, node = zip(*pieces, strict=True)
    element_numbers = np.sort(np.concatenate(elements))
    used, first = np.unique(np.concatenate(point_numbers), return_index=True)
    numbers, local_node = np.unique(np.concatenate(node)[first], return_inverse=True)
    firsts, cells = np.cumsum(source.whole_counts)[:-1], []
    by_shape = [np.split(own, np.searchsorted(own, firsts)) for own in elements]
    for number, (shape, _) in enumerate(source.cells):
        order = np.argsort(np.concatenate([own[number] for own in by_shape]))
        cells.append(Cells(shape, np.searchsorted(used, np.concatenate([own[number] for own in blocks])[order])))
    faces = replace(source.faces, element=element_numbers.searchsorted(source.element_numbers[source.faces.element]))
    mesh = kind(np.concatenate(points)[first], local_node, cells, faces, False, has_file_names=source.has_file_names)
    mesh.numbers, mesh.point_numbers, mesh.element_numbers = numbers, used, element_numbers
    mesh.whole_size, mesh.whole_shape, mesh.whole_counts = source.whole_size, source.whole_shape, source.whole_counts
    return mesh
