"""Whether a flow has a shock, by the test of Lovely and Haimes (AIAA 99-3285).

In a shock the pressure rises steeply along the stream, and the Mach number along its gradient passes 1.
"""

import numpy as np

from randres_hpc.flow.discretization.weak_form import cell_at
from randres_hpc.flow.equations.artificial_viscosity import squared_product
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership

_NORMAL_MACH, _RISE = 0.9, 0.01  # the least in a shock; the rise is relative, across one cell


def is_supersonic(nodes: Ownership, equations: Equations, state: np.ndarray) -> bool:
    """Whether `state` [node, variable] is so anywhere. Collective."""
    return nodes.largest(np.linalg.norm(_mach(equations, state), axis=1)) > 1


def has_shock(nodes: Ownership, equations: Equations, state: np.ndarray) -> bool:
    """Collective. `state` is [node, variable]."""
    return any(nodes.comm.allgather(bool(in_shocks(nodes.mesh, equations, state).any())))


def in_shocks(mesh: Mesh, equations: Equations, state: np.ndarray, least_mach: float = _NORMAL_MACH) -> np.ndarray:
    """Which nodes belong to an element in a shock. A `least_mach` under the default takes in its subsonic side."""
    mach, is_within = _mach(equations, state), np.zeros(mesh.size, bool)
    is_fast = np.linalg.norm(mach, axis=1) > least_mach / _NORMAL_MACH
    if mesh.dimension > 1 and is_fast.any():
        pressure = equations.density(state.T) * equations.sound_speed(abs(state.T)) ** 2
        values, in_elements = np.column_stack([pressure, mach[:, : mesh.axes]]), pressure[mesh.elements]
        may_be_steep = np.ptp(in_elements, axis=1) > _RISE / 2 * abs(in_elements).min(axis=1)
        for _, own, points in mesh.batches(np.flatnonzero(may_be_steep & is_fast[mesh.elements].any(axis=1))):
            sampled, gradient = points.sample(values[own])
            slope = gradient[: mesh.axes, 0]
            is_steep = squared_product(cell_at(points).size, slope) > (_RISE * sampled[0]) ** 2
            is_sonic = (sampled[1:] * slope).sum(axis=0) > least_mach * np.linalg.norm(slope, axis=0)
            is_within[own[(is_steep & is_sonic).any(axis=1)]] = True
    return is_within


def _mach(equations: Equations, state: np.ndarray) -> np.ndarray:
    """[node, (x, y, z)]. A flow that rings may have a negative temperature."""
    return np.asarray(state[:, equations.unknowns.velocity] / equations.sound_speed(abs(state.T))[:, None])
