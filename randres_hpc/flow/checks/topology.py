"""Whether a mesh is one conforming whole: seams, hanging nodes, and pieces that are loose or meet at single nodes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from randres_hpc.flow.checks.finding import Finding, located
from randres_hpc.flow.discretization.conditions import WALLS
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.tolerances import is_negligible
from randres_hpc.flow.planar import as_pairs, beside, component_labels

_IMPERMEABLE = (*WALLS, "symmetry")
# Far wider than rounding, since two polygons through one curve part by their sagittas.
_GAP = 0.25  # of a face's length, and of its cell's height
_OPPOSED = -0.9  # the cosine between two outward normals
_SLIVER = 0.9  # the share of a hole's perimeter that lies against itself


class _Boundary(NamedTuple):
    """The boundary's faces as straight chords. A point is x + iy."""

    nodes: np.ndarray  # [face, end]
    middles: np.ndarray
    chords: np.ndarray  # with the fluid on their left
    heights: np.ndarray  # of their cells

    @classmethod
    def of(cls, mesh: Mesh) -> "_Boundary":
        sides = mesh.on(mesh.faces)
        start, end = (mesh.face_points(mesh.faces)[:, [0, -1]] @ [1, 1j]).T
        outward = np.einsum("edr,er->ed", sides.inverse.mean(axis=1), sides.reference_normal) @ [1, 1j]
        chords = (end - start) * np.sign(((end - start) * outward.conj()).imag)
        return cls(mesh.face_nodes(mesh.faces)[:, [0, -1]], (start + end) / 2, chords, 2 / abs(outward))


def extruded_findings(plane: Mesh, mesh: Mesh, conditions: np.ndarray) -> list[Finding]:
    """Those of the `plane` that was extruded to `mesh`, on whose faces the `conditions` are."""
    is_side = np.isin(mesh.faces.name, plane.faces.name)
    if not is_side.any():
        return []
    nearest = cKDTree(mesh.face_centres(mesh.faces[is_side])[:, :2]).query(plane.face_centres(plane.faces))[1]
    front = mesh.points[:, 2].min()
    findings = mesh_findings(plane, conditions[is_side][nearest])
    return [own._replace(places=np.insert(own.places, 2, front, axis=1)) for own in findings]


def mesh_findings(mesh: Mesh, conditions: np.ndarray) -> list[Finding]:
    """`conditions` are the base flow's, on each of `mesh.faces`. A volume's own faults are refused as it is read."""
    if not len(conditions) or mesh.dimension != 2:
        return []
    boundary = _Boundary.of(mesh)
    nodes, ends, counts = np.unique(boundary.nodes, return_inverse=True, return_counts=True)
    ends = ends.reshape(-1, 2)
    is_pinch = counts > 2  # the boundary passes through such a node twice
    loop = component_labels(len(nodes), *ends.T)[ends[:, 0]]
    piece = _pieces(mesh, nodes[is_pinch]) if is_pinch.any() or _outline_count(boundary, loop) > 1 else None

    face, other = _against_each_other(boundary)
    is_pinched = is_pinch[ends].any(axis=1)
    offsets = boundary.middles[other] - boundary.middles[face]
    is_matching = is_negligible(offsets, boundary.chords[face], boundary.heights[face], abs(boundary.middles[face]))
    is_hanging = ~is_matching & is_pinched[face] & is_pinched[other]
    is_closed = np.isin(conditions, _IMPERMEABLE)
    is_plate = is_closed[face] & is_closed[other]
    if piece is not None and not mesh.has_file_names:  # a wall between blocks that do not match is only the default
        is_plate &= is_matching | (piece[mesh.faces.element[face]] == piece[mesh.faces.element[other]])
    if (is_seam := is_hanging | ~is_plate).any():
        faces = np.union1d(face[is_seam], other[is_seam])
        return [_seam(mesh, conditions, faces, as_pairs(boundary.middles[faces]), is_hanging.any())]
    findings = [] if piece is None or not piece.any() else [_loose(mesh, piece, nodes[is_pinch])]
    lengths = abs(boundary.chords)
    is_touching = np.isin(np.arange(len(loop)), [face, other])
    is_sliver = np.bincount(loop, lengths * is_touching) > _SLIVER * np.bincount(loop, lengths)
    if not mesh.has_file_names and len(faces := np.unique(face[is_sliver[loop[face]] & ~is_matching])):
        findings.append(_slivers(as_pairs(boundary.middles[faces])))
    return findings


def _against_each_other(boundary: _Boundary) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of faces that face each other, the second with its middle on the first."""
    _, middles, chords, heights = boundary
    face, other, place = beside(middles - chords / 2, chords, middles)
    gap = abs(place.imag * chords[face])
    is_near = gap < _GAP * np.minimum(abs(chords[face]), np.maximum(heights[face], heights[other]))
    is_near &= place.imag * abs(chords[face]) < _GAP * np.minimum(heights[face], heights[other])  # not over thin fluid
    is_near &= abs(place.real - 0.5) < 0.501
    is_near &= np.cos(np.angle(chords[other] / chords[face])) < _OPPOSED
    return face[is_near], other[is_near]


def _outline_count(boundary: _Boundary, loop: np.ndarray) -> int:
    """The number of the boundary's loops that are not holes. Each piece of a mesh has one, or two if it is periodic."""
    _, middles, chords, _ = boundary
    period = np.hypot(np.bincount(loop, chords.real), np.bincount(loop, chords.imag))
    area = np.bincount(loop, ((middles - middles[0]).conj() * chords).imag)
    return int(((area > 0) | (period > abs(chords).min() / 2)).sum())


def _pieces(mesh: Mesh, pinches: np.ndarray) -> np.ndarray:
    """For each element, the number of the part of the mesh that it lies in. Nothing is joined through `pinches`."""
    count, width = mesh.elements.shape
    is_pinch = np.zeros(mesh.size, bool)
    is_pinch[pinches] = True
    targets = np.where(is_pinch[mesh.elements], np.arange(count)[:, None], count + mesh.elements).ravel()
    starts = np.minimum(np.arange(count + mesh.size + 1), count) * width
    links = sparse.csr_matrix((np.ones(len(targets)), targets, starts), shape=(count + mesh.size,) * 2)
    return connected_components(links, directed=False)[1][:count]


def _seam(mesh: Mesh, conditions: np.ndarray, faces: np.ndarray, places: np.ndarray, is_hanging: bool) -> Finding:
    named = np.unique(np.column_stack([mesh.faces.name[faces], conditions[faces]]), axis=0)
    acting = " and ".join(f"'{name}' ({condition})" for name, condition in named)
    if is_hanging:
        cause, cure = "hanging nodes", "make the cells on both sides share all their nodes there"
    else:
        cause, cure = "a seam", "make the cells on both sides share their nodes or, if it is a plate, make it a 'wall'"
    if not mesh.has_file_names:
        cure += ". A mean flow can instead be interpolated to another grid, by grid.kind"
    return Finding(
        f"the mesh has {cause} {located(places)}: {len(faces):,} faces lie against each other, and cut the flow as the "
        f"boundary {acting}. To mend it, {cure}",
        places,
        fatal=bool(is_hanging) or not mesh.has_file_names,
    )


def _slivers(places: np.ndarray) -> Finding:
    return Finding(
        f"the mesh has holes far thinner than their cells {located(places)}, which are taken as plates. If they are "
        "gaps that rounding has left, save it with shared nodes or more digits",
        places,
    )


def _loose(mesh: Mesh, piece: np.ndarray, pinches: np.ndarray) -> Finding:
    is_apart = piece != np.bincount(piece).argmax()
    apart = mesh.element_points(np.flatnonzero(is_apart)).reshape(-1, 2)
    shared = np.intersect1d(pinches, mesh.elements[is_apart])
    meeting = f"meet only at single nodes, {located(mesh.positions[shared])}" if len(shared) else "are not joined"
    return Finding(
        f"the mesh is in {piece.max() + 1:,} pieces that {meeting}: {is_apart.sum():,} cells {located(apart)} lie "
        "apart from the rest, and a gain may be theirs alone. Join them along whole sides, or remove them",
        mesh.element_points(np.flatnonzero(is_apart)).mean(axis=1),
    )
