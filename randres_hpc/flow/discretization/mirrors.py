"""The directions in which a slip wall or a plane of symmetry holds the velocity at each of its nodes.

A node's normal is ∫ φ n over the faces beside it. A velocity at right angles to it then carries exactly no flux through
the discrete wall, however that bends (Engelman, Sani and Gresho, Int. J. Numer. Methods Fluids 2, 225, 1982).
On curved triangles that normal is only of the first order, and would brake the flow. There it is the surface's own.
"""

import numpy as np

from randres_hpc.flow.mesh.connectivity import Faces, Mesh
from randres_hpc.flow.mesh.patches import Patches

SHARP_CORNER = np.tan(np.radians(20)) ** 2  # normals more than 40° apart are two constraints; closer ones, one
_FLAT_TIP = 1e-3  # radians between the two faces of a plate without thickness


def normal_projectors(mesh: Mesh, faces: Faces, passes_tips: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of these faces, and n nᵀ [node, axis, axis] at each. At an edge it projects on both normals.

    With `passes_tips` the flow slides along a thin wedge's bisector, at the price of a leak through the tip's own
    thickness. A fast gas needs that: a node at rest there would shed a hot wake, with as much drag as the body.
    """
    nodes = np.unique(mesh.face_nodes(faces))
    points, element_nodes = mesh.on(faces), mesh.elements[faces.element]

    def at_nodes(by_face: np.ndarray) -> np.ndarray:
        is_on = np.isin(element_nodes, nodes)
        total = np.zeros((len(nodes), *by_face.shape[2:]))
        np.add.at(total, np.searchsorted(nodes, element_nodes[is_on]), by_face[is_on])
        return total

    products = at_nodes(np.einsum("ega,egi,egj->eaij", points.face_means(), points.normal, points.normal))
    strengths, directions = np.linalg.eigh(products)
    is_held, mean_normal = strengths > SHARP_CORNER * strengths.sum(axis=1, keepdims=True), directions[:, :, -1]
    value = points.basis[:, :, 0]
    if mesh.dimension == 3:  # ∫ φ vanishes at the corners of quadratic triangles, and ∫ φ² takes its place
        vanishes = at_nodes(np.einsum("eg,ega->ea", points.weight, value - value**2 / 2)) < 0
        value = np.where(np.isin(element_nodes, nodes[vanishes])[:, None], value**2, value)
    shares = np.einsum("eg,ega,egi->eai", points.weight, value, points.normal)
    flux, gross = at_nodes(shares), at_nodes(np.linalg.norm(shares, axis=-1))
    size = np.linalg.norm(flux, axis=1)
    has_area = mesh.positions[nodes, 1] > 0 if mesh.axisymmetric else np.ones(len(nodes), bool)
    is_tip = has_area & (size < gross / 2)  # its faces look opposite ways
    along_tip = flux - (flux * mean_normal).sum(axis=1, keepdims=True) * mean_normal
    is_smooth = ~is_held[:, -2]
    is_wedge = is_smooth & is_tip & (np.linalg.norm(along_tip, axis=1) > _FLAT_TIP * gross) & (not passes_tips)
    is_held[is_wedge, -2] = True
    directions[is_wedge, :, -2] = along_tip[is_wedge] / np.linalg.norm(along_tip[is_wedge], axis=1, keepdims=True)
    is_plain = is_smooth & has_area & ~is_tip
    directions[is_plain, :, -1] = flux[is_plain] / size[is_plain, None]
    if mesh.dimension == 3 and mesh.degree > 1 and len(nodes):
        is_triangle = Patches.of(mesh, faces).is_triangle
        fitted = np.linalg.pinv(points.basis[:, :, 0], 1e-9) @ points.normal
        own = at_nodes(fitted * points.size.sum(axis=1)[:, None, None])
        is_own = is_smooth & ~is_tip & np.isin(nodes, mesh.face_nodes(faces[is_triangle]))
        is_own &= abs((own * mean_normal).sum(axis=1)) > gross / 2
        directions[is_own, :, -1] = own[is_own] / np.linalg.norm(own[is_own], axis=1, keepdims=True)
    projectors = (directions * is_held[:, None]) @ directions.swapaxes(1, 2)
    return nodes, np.where(is_held[:, :1, None], np.eye(mesh.axes), projectors)
