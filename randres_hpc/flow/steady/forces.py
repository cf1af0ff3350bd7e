"""Steady forces on the fluid, such as stand for a small control device."""

from collections.abc import Sequence

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.settings import Force

_REACH = 3  # widths


def nodal_forces(mesh: Mesh, forces: Sequence[Force]) -> np.ndarray:
    """[node, (x, y)]: each force's total, shared out by a Gaussian and by the nodes' volumes."""
    total, (volume, area) = np.zeros((mesh.size, 2)), np.zeros((2, mesh.size))
    for _, nodes, points in mesh.batches(np.arange(len(mesh.elements))) if forces else ():
        np.add.at(volume, nodes, points.node_weights())
        np.maximum.at(area, nodes, abs(points.size).sum(axis=1)[:, None])
    for force in forces:
        squares = ((mesh.positions - force.at) ** 2).sum(axis=1)
        if squares.min() > max((_REACH * force.width) ** 2, area[squares.argmin()]):
            raise InputError(f"flow.forces: the one at {list(force.at)} does not lie in the fluid")
        share = volume * np.exp((squares.min() - squares) / (2 * force.width**2))
        total += np.outer(share / share.sum(), force.total)
    return total
