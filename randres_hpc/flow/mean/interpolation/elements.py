"""A field on the elements of a plane mesh, at any points."""

import numpy as np

from randres_hpc.flow.mean.interpolation.triangles import areas, locate_or_nearest
from randres_hpc.flow.mesh.connectivity import Mesh


def sampled(mesh: Mesh, at_points: np.ndarray, targets: np.ndarray, is_linear: bool = False) -> np.ndarray:
    """[target, variable], from values [*point, variable] by the elements' polynomials, or linearly between the nodes.

    A target's place in its element comes from the straight triangle of nodes that holds it, or else is the nearest.
    """
    points, values = mesh.points.reshape(-1, 2) @ [1, 1j], at_points.reshape(-1, at_points.shape[-1])
    is_turned = (areas(points, mesh.simplices) < 0)[:, None]
    triangles = np.where(is_turned, mesh.simplices[:, ::-1], mesh.simplices)
    found, weights = locate_or_nearest(points, triangles, targets @ [1, 1j])
    weights = np.where(is_turned[found], weights[:, ::-1], weights)
    if is_linear:
        return np.asarray(np.einsum("tc,tcv->tv", weights, values[mesh.simplices[found]]))
    result, first = np.empty((len(targets), values.shape[1]), values.dtype), 0
    for shape, nodes in mesh.cells:
        element, part = np.divmod(found - first, len(shape.simplices))
        own = (element >= 0) & (element < len(nodes))
        places = np.einsum("tc,tcr->tr", weights[own], shape.nodes[shape.simplices[part[own]]])
        result[own] = np.einsum("tn,tnv->tv", shape.basis(places)[:, 0], values[nodes[element[own]]])
        first += len(nodes) * len(shape.simplices)
    return result
