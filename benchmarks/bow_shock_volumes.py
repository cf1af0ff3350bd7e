"""A cylinder's bow shock by finite volumes, as a reference that uses nothing of randres.

    python benchmarks/bow_shock_volumes.py MACH [CELLS]

Euler's equations on a quarter of the plane, with limited slopes (MUSCL) and the flux of Harten, Lax and van Leer
(1983), stepped in local time. It prints the stand-off over the radius, and the stagnation pressure over the stream's.
"""

import sys

import numpy as np

GAMMA = 1.4


def conserved(state: np.ndarray) -> np.ndarray:
    rho, u, v, p = state
    return np.array([rho, rho * u, rho * v, p / (GAMMA - 1) + rho * (u * u + v * v) / 2])


def primitive(amounts: np.ndarray) -> np.ndarray:
    rho, u, v = amounts[0], *(amounts[1:3] / amounts[0])
    return np.array([rho, u, v, (GAMMA - 1) * (amounts[3] - rho * (u * u + v * v) / 2)])


def mirrored(state: np.ndarray, normal: np.ndarray) -> np.ndarray:
    image = state.copy()
    image[1:3] -= 2 * normal * (state[1:3] * normal).sum(axis=0)
    return image


def net_outflow(state: np.ndarray, faces: np.ndarray, beyond: np.ndarray | None) -> np.ndarray:
    """Through the `faces` [(x, y), face, line] along the first axis. The first is a mirror."""
    normal = faces / np.hypot(*faces)
    last = state[:, -1:] if beyond is None else np.broadcast_to(beyond[:, None, None], state[:, -1:].shape)
    steps = np.diff(np.concatenate([mirrored(state[:, :1], normal[:, :1]), state, last], axis=1), axis=1)
    product, total = steps[:, 1:] * steps[:, :-1], steps[:, 1:] + steps[:, :-1]
    half = np.maximum(product, 0) * total / (2 * (steps[:, 1:] ** 2 + steps[:, :-1] ** 2) + 1e-12)  # van Albada's
    right = np.concatenate([state - half, last], axis=1)
    left = np.concatenate([mirrored(right[:, :1], normal[:, :1]), state + half], axis=1)
    amounts, fluxes, speeds = [], [], []
    for side in (left, right):
        across, sound = (side[1:3] * normal).sum(axis=0), np.sqrt(GAMMA * side[3] / side[0])
        amounts.append(conserved(side))
        fluxes.append(across * amounts[-1] + side[3] * np.array([0 * across, *normal, across]))
        speeds += [across - sound, across + sound]
    low, high = np.minimum(np.min(speeds, axis=0), 0), np.maximum(np.max(speeds, axis=0), 0)
    flux = (high * fluxes[0] - low * fluxes[1] + low * high * (amounts[1] - amounts[0])) / (high - low)
    return np.diff(flux * np.hypot(*faces), axis=1)


def bow_shock(mach: float, cells: int) -> tuple[float, float]:
    angle, out = np.meshgrid(np.linspace(0, np.pi / 2, cells // 2 + 1), np.linspace(0, 1, cells + 1), indexing="ij")
    x, y = -np.cos(angle) * (1 + out), np.sin(angle) * (1 + 2.8 * out)
    around = np.array([np.diff(y, axis=1), -np.diff(x, axis=1)])
    outward = np.array([-np.diff(y, axis=0), np.diff(x, axis=0)]).swapaxes(1, 2)
    perimeter = np.hypot(*around)[1:] + np.hypot(*outward).T[:, 1:]
    stream = np.array([1, 1, 0, 1 / (GAMMA * mach**2)])
    amounts = conserved(stream)[:, None, None] * np.ones(perimeter.shape)
    for _ in range(90 * cells):
        start = amounts
        for share in (0.5, 1):
            state = primitive(amounts)
            net = net_outflow(state, around, None) + net_outflow(state.swapaxes(1, 2), outward, stream).swapaxes(1, 2)
            speed = np.hypot(state[1], state[2]) + np.sqrt(GAMMA * state[3] / state[0])
            amounts = start - share * 0.7 * net / (speed * perimeter)
    pressure, distance = primitive(amounts)[3, 0] / stream[3], (np.arange(cells) + 0.5) / cells
    middle = 1 + GAMMA / (GAMMA + 1) * (mach**2 - 1)
    last = np.flatnonzero(pressure > middle)[-1]
    return float(np.interp(middle, pressure[[last + 1, last]], distance[[last + 1, last]])), float(pressure[0])


if __name__ == "__main__":
    print(*bow_shock(float(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 64))
