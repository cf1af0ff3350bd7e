"""The normal derivative at the nodes of a boundary, as rows that a Neumann condition can set to zero."""

import numpy as np

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.elements.quadrature import SideQuadrature, gradients_at_nodes
from randres_hpc.flow.mesh.connectivity import Faces


def normal_slopes(rows: BlockRows, faces: Faces) -> np.ndarray:
    """Blocks [.., 1, 1] of ∂/∂n at the nodes of these faces, scaled to be of order one."""
    # On a triangle's side ∂/∂n has fewer coefficients than the side has nodes, so its means would not be independent.
    has_triangles = rows.mesh.dimension == 3 or any(len(block.shape.sides) == 3 for block in rows.mesh.cells)
    total = rows.zeros(1)
    if len(faces.side):
        (_add_one_sided if has_triangles else _add_face_means)(total, rows, faces)
    return total


def _add_face_means(total: np.ndarray, rows: BlockRows, faces: Faces) -> None:
    points = rows.mesh.on(faces)
    direction = points.normal if rows.mesh.dimension == 1 else _within_cell(points)
    slope = np.einsum("egd,egdb->egb", direction, points.basis[:, :, 1:])
    slope /= abs(slope).max(axis=(1, 2), keepdims=True, initial=0)
    differences = np.einsum("ega,egb->eab", points.face_means(), slope)
    rows.add_matrices([total], rows.mesh.elements[faces.element], [differences[:, :, None, None]])


def _within_cell(points: SideQuadrature) -> np.ndarray:
    """The normal, turned towards the grid line until it stays inside the cell.

    In a thin, skewed cell it leaves through a neighbour, and the exact derivative would let a sawtooth grow.
    """
    heading = np.einsum("egd,egdr->egr", points.normal, points.inverse)
    outward = points.reference_normal[:, None]
    sideways = outward[..., ::-1] * [-1, 1]
    across, along = ((heading * axis).sum(axis=-1, keepdims=True) for axis in (outward, sideways))
    heading = across * outward + np.clip(along, -across, across) * sideways
    return np.linalg.solve(points.inverse.swapaxes(2, 3), heading[..., None])[..., 0]


def _add_one_sided(total: np.ndarray, rows: BlockRows, faces: Faces) -> None:
    """At each node, the derivative in the element into which its inward normal points."""
    mesh, points = rows.mesh, rows.mesh.on(faces)
    normal = np.zeros((mesh.size, mesh.axes))
    np.add.at(normal, mesh.elements[faces.element], np.einsum("ega,egi->eai", points.face_means(), points.normal))
    is_on = np.isin(np.arange(mesh.size), mesh.face_nodes(faces))

    candidates = []
    for elements, nodes, inner in mesh.batches(np.flatnonzero(is_on[mesh.elements].any(axis=1))):
        shape = inner.shape
        inverse, gradients = gradients_at_nodes(shape, mesh.element_points(elements)[:, : nodes.shape[1]])
        slopes = np.einsum("ead,eadb->eab", normal[nodes], gradients)
        slopes /= np.maximum(abs(slopes).max(axis=2, keepdims=True), 1e-300)
        # The cosines of the normal with the outward normals of the sides that the node lies on: inside, none is < 0.
        sides = np.einsum("eadr,sr->easd", inverse, shape.normals)
        cosines = np.einsum("ead,easd->eas", normal[nodes], sides / np.linalg.norm(sides, axis=-1, keepdims=True))
        lies_on = (shape.sides == np.arange(nodes.shape[1])[:, None, None]).any(axis=2)
        candidates.append((nodes, slopes, np.where(lies_on, cosines, 2).min(axis=2)))

    best = np.full(mesh.size, -np.inf)
    for nodes, _, depth in candidates:
        np.maximum.at(best, nodes, depth)
    for nodes, slopes, depth in candidates:
        is_chosen = is_on[nodes] & (depth >= best[nodes] - 1e-9)  # along a side, both of its elements are
        rows.add_matrices([total], nodes, [(slopes * is_chosen[..., None])[:, :, None, None]])
