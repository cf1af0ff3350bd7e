"""The further condition that a viscous gas needs at a subsonic inlet.

With only velocity and temperature given, the equations leave a thin layer of pressure at the inlet undetermined
(Nordström and Svärd, SIAM J. Numer. Anal. 43, 1231, 2005, count the conditions). A coarse grid cannot hold that layer.
On one that can, gains would grow without bound under refinement, so there the normal viscous stress is set to zero.
"""

import numpy as np

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.open_boundaries import normal_velocity
from randres_hpc.flow.equations.contract import Equations, Pointwise
from randres_hpc.flow.mesh.connectivity import Faces, Mesh

# The layer's thickness over a node's depth, where the condition begins and where it is whole.
_RESOLVED = (1 / 6, 1 / 2)
_LIKE_DIFFERENCES = 5.0  # the penalty on a curve is 6 times that integral at degree 1, and 3.75 times at degree 2
_FOR_PLANE_GAINS = 0.1  # of that penalty: enough against a sawtooth, where the whole raises a corner's gain by 15 %


def momentum_shares(
    rows: BlockRows, equations: Equations, faces: Faces, reference: np.ndarray, eddy_viscosity: Pointwise
) -> np.ndarray:
    """[local node, (x, y)]: the multiples of its momentum balances that each node adds to its mass balance.

    The normal momentum balance of a boundary node says that there is no normal viscous stress. Over the speed of sound,
    it turns the mass balance into the equation of the sound wave that leaves.
    """
    points, area = rows.mesh.on(faces), np.zeros((rows.count, rows.mesh.axes))
    value = points.basis[:, :, 0]
    # ∫ φ n, or ∫ φ² n where the first vanishes: on an axis, or at the corners of quadratic triangles.
    vanishes = np.einsum("eg,ega->ea", points.weight, value - value**2 / 2) < 0
    by_face = np.einsum("eg,ega,egi->eai", points.weight, np.where(vanishes[:, None], value**2, value), points.normal)
    rows.add_vector(area, rows.mesh.elements[faces.element], by_face)
    nodes = np.unique(rows.mesh.face_nodes(faces))
    nodes = nodes[rows.owns(nodes)]
    own, state = nodes - rows.start, reference[nodes].T
    size = np.linalg.norm(area[own], axis=1)
    normal = area[own] / np.maximum(size, 1e-300)[:, None]

    inflow, sound = -normal_velocity(equations, state, normal), equations.sound_speed(state)
    given = np.broadcast_to(eddy_viscosity, len(reference))[nodes]
    viscosity = equations.viscosity(state) + equations.eddy_viscosity(state) + given
    thickness = viscosity * inflow / (equations.density(state) * np.where(inflow < sound, sound**2 - inflow**2, np.inf))
    strength = np.interp(thickness * size / rows.volume[own], _RESOLVED, (0.0, 1.0))
    shares = np.zeros_like(area)
    shares[own] = (strength / sound)[:, None] * normal
    return shares


def pressure_smoothing(rows: BlockRows, faces: Faces, shares: np.ndarray, per_volume: bool) -> np.ndarray:
    """Blocks [.., 1, 1] that penalize the pressure's terms of the highest degree along each face.

    With elements of equal order the stress does not see a sawtooth of pressure, and so cannot determine it.
    `per_volume` gives them for the rows of a linearized operator, which are divided by their nodes' volumes.
    """
    mesh, total = rows.mesh, rows.zeros(1)
    if mesh.dimension == 3:
        nodes, penalty = mesh.elements[faces.element], _roughness_on_surfaces(mesh, faces)
    else:
        nodes, penalty = mesh.face_nodes(faces), _roughness_on_curves(mesh, faces)
    rows.add_matrices([total], nodes, [penalty[:, :, None, None]])
    strength = np.linalg.norm(shares, axis=1)
    if per_volume:
        strength *= (1 if mesh.dimension == 3 else _FOR_PLANE_GAINS) / rows.volume
    return total * strength[rows.row, None, None]


def _roughness_on_curves(mesh: Mesh, faces: Faces) -> np.ndarray:
    """[face, node along it, node along it]: the square of the highest divided difference."""
    points = mesh.face_points(faces)
    along = np.linalg.norm(points - points[:, :1], axis=-1)
    difference = 1 / (along[:, :, None] - along[:, None] + np.eye(along.shape[1])).prod(axis=2)
    difference /= np.linalg.norm(difference, axis=1, keepdims=True)
    return np.einsum("eg,ea,eb->eab", mesh.on(faces).weight / mesh.degree, difference, difference)


def _roughness_on_surfaces(mesh: Mesh, faces: Faces) -> np.ndarray:
    """[face, node of its element, node of its element]: ∫ (p − Πp)², where Π projects on the next lower degree."""
    points = mesh.on(faces)
    places, root = mesh.places(faces.element, points), np.sqrt(points.weight)[..., None]
    s, t = np.linalg.svd(places - places.mean(axis=1, keepdims=True))[0][..., :2].transpose(2, 0, 1)
    smooth = np.stack([s**i * t**j for i in range(mesh.degree) for j in range(mesh.degree - i)], axis=-1)
    smooth, values = np.linalg.qr(root * smooth)[0], root * points.basis[:, :, 0]
    rough = values - smooth @ (smooth.swapaxes(1, 2) @ values)
    return np.asarray(_LIKE_DIFFERENCES * rough.swapaxes(1, 2) @ rough)
