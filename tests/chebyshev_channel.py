"""Gains of plane Poiseuille flow by Chebyshev collocation, for a liquid or a gas of uniform temperature.

It shares nothing with the package. Stresses are derivatives at the wall, and a force is a sum of Legendre polynomials.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre

GAMMA, PRANDTL = 1.4, 0.72


def collocated(reynolds, kx, kz, omega, mach, points):
    """The points, the map from values there to a series, S [equation, point, unknown], and the fields by name."""
    y = -np.cos(np.pi * np.arange(points) / (points - 1))
    to_series = np.linalg.inv(chebyshev.chebvander(y, points - 1))
    d = chebyshev.chebval(y, chebyshev.chebder(np.eye(points))).T @ to_series
    u, v, w, p, temperature = np.eye(5 * points).reshape(5, points, -1)
    carried = (-1j * omega + 1j * kx * (1 - y**2))[:, None]
    shear, viscosity = -2 * y[:, None], 1 / reynolds
    laplacian = d @ d - (kx**2 + kz**2) * np.eye(points)
    divergence = 1j * kx * u + d @ v + 1j * kz * w
    potential = p - viscosity / 3 * divergence * bool(mach)
    heating = (GAMMA - 1) * mach**2 * (carried * p + 2 * viscosity * shear * (d @ u + 1j * kx * v))
    equations = np.array(
        [
            carried * u + shear * v + 1j * kx * potential - viscosity * laplacian @ u,
            carried * v + d @ potential - viscosity * laplacian @ v,
            carried * w + 1j * kz * potential - viscosity * laplacian @ w,
            carried * (GAMMA * mach**2 * p - temperature) + divergence,
            carried * temperature - heating - viscosity / PRANDTL * laplacian @ temperature,
        ]
    )
    for row, unknown in ((0, u), (1, v), (2, w), (4, temperature)):
        equations[row, [0, -1]] = unknown[[0, -1]]
    fields = {"u": u, "v": v, "w": w, "p": p}
    fields |= {"shear_x": viscosity * (d @ u + 1j * kx * v), "shear_z": viscosity * (d @ w + 1j * kz * v)}
    return y, to_series, equations, fields


def channel_gains(reynolds, kx, kz, omega, forcing, response, mach=0.0, points=72):
    """The gains on −1 ≤ y ≤ 1, between isothermal walls.

    forcing: ("volume" | "bottom", the letters of the velocities).
    response: ("volume" | "bottom", names among u, v, w, p, shear_x and shear_z).
    """
    y, to_series, equations, fields = collocated(reynolds, kx, kz, omega, mach, points)
    orthonormal = legendre.legvander(y, points // 2) * np.sqrt(np.arange(points // 2 + 1) + 0.5)
    orthonormal[[0, -1]] = 0
    shapes = orthonormal if forcing[0] == "volume" else np.eye(points)[:, :1]
    inputs = np.kron(np.eye(5)[:, ["uvw".index(letter) for letter in forcing[1]]], shapes)
    states = np.linalg.solve(equations.reshape(5 * points, -1), inputs)

    gauss, weights = legendre.leggauss(points)
    norm = np.sqrt(weights)[:, None] * chebyshev.chebvander(gauss, points - 1) @ to_series
    outputs = [norm @ fields[name] if response[0] == "volume" else fields[name][:1] for name in response[1]]
    return np.linalg.svd(np.vstack(outputs) @ states, compute_uv=False)
