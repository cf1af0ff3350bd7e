"""The built-in streams."""

import numpy as np

from randres_hpc.flow.mesh.connectivity import Mesh


def profile(mesh: Mesh, name: str, angle: float = 0.0) -> np.ndarray:
    """[node, (ρ, u, v, w, T)] of a parallel flow of unit peak speed across the upstream end, or inside a pipe.

    It runs at `angle` degrees to the x axis.
    """
    x, y = mesh.positions.T
    u = np.ones(mesh.size)
    if name != "uniform":
        first_line = mesh.node[0][mesh.node[0] >= 0] if mesh.grid else ()
        span = y[first_line] if len(first_line) else y[x <= x.min() + 1e-9 * np.ptp(x)]
        low = -span.max() if mesh.axisymmetric and span.min() == 0 else span.min()
        high = span.max()
        across = np.clip((y - low) / (high - low), 0, 1)
        u = across if name == "couette" else 4 * across * (1 - across)
    velocity = u * np.exp(1j * np.radians(angle))
    return np.column_stack(np.broadcast_arrays(1.0, velocity.real, velocity.imag, 0.0, 1.0))
