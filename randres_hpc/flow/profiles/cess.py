"""The turbulent channel and pipe of Cess (1958), as Reynolds and Tiederman (1967) write them, in friction units.

Here y counts from the middle, and the walls are at |y| = 1.
With ν_T the total viscosity, the mean flow follows from U′ = −y / ν_T.
"""

import numpy as np
from numpy.polynomial import legendre

from randres_hpc.errors import InputError
from randres_hpc.flow.discretization.conditions import MIRRORS, WALLS, face_conditions
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.settings import FlowCase

CESS = "cess"
_KARMAN, _DAMPING = 0.426, 25.4  # as del Álamo and Jiménez (2006) fitted them at Re_τ = 2003
_INTERVALS, _GAUSS_POINTS = 200, 6
ROUND = 0.1  # how far a pipe's flat faces may lie from the radius 1


def cess_middle(case: FlowCase) -> float:
    """The case's y at the middle of the channel: 1 if it counts from the lower wall, as tables of simulations do."""
    y, ends = case.grid.y, case.boundary.by_name
    if case.flow.axisymmetric or not y or y[0] != 0:
        return 0.0
    return float(y[-1] > 1 or ends.get("bottom") in WALLS or ends.get("top") in MIRRORS)


def cess_heights(case: FlowCase, mesh: Mesh, places: np.ndarray) -> np.ndarray:
    """Cess's y at points [point, axis]: the radius in a volume whose walls are a pipe about the x axis."""
    if mesh.dimension == 3:
        walls = mesh.face_points(mesh.faces[np.isin(face_conditions(mesh, case.boundary, perturbation=False), WALLS)])
        radii = np.hypot(walls[..., 1], walls[..., 2])
        if radii.size and abs(radii - 1).max() < ROUND and np.ptp(abs(walls[..., 1])) > ROUND:
            return np.minimum(np.hypot(places[:, 1], places[:, 2]), 1)
    return places[:, 1] - cess_middle(case)


def cess_eddy_viscosity(y: np.ndarray, reynolds: float) -> np.ndarray:
    """ν_T − 1/Re_τ."""
    distance = _wall_distance(y)
    damping = -np.expm1(-distance * reynolds / _DAMPING)
    mixing = _KARMAN * reynolds / 3 * distance * (2 - distance) * (1 + 2 * y**2) * damping
    return mixing**2 / (1 + np.hypot(1, mixing)) / (2 * reynolds)


def cess_velocity(y: np.ndarray, reynolds: float) -> np.ndarray:
    """U, by Gauss quadrature from the wall over intervals that are even in log(1 + y⁺)."""
    distance = _wall_distance(y)
    ends = np.union1d(distance, np.expm1(np.linspace(0, np.log1p(reynolds), _INTERVALS)[:-1]) / reynolds)
    points, weights = legendre.leggauss(_GAUSS_POINTS)
    halves = np.diff(ends) / 2
    at = 1 - ends[:-1, None] - halves[:, None] * (1 + points)
    rises = halves * ((at / (1 / reynolds + cess_eddy_viscosity(at, reynolds))) @ weights)
    return np.concatenate([[0], np.cumsum(rises)])[np.searchsorted(ends, distance)]


def _wall_distance(y: np.ndarray) -> np.ndarray:
    if (farthest := abs(y).max(initial=0)) > 1 + 1e-9:
        raise InputError(
            f'"cess" is a channel or pipe with its walls at a distance of 1 from the middle, but the grid reaches '
            f"{farthest:g}: set grid.y = [-1, 1] or [0, 2], or [0, 1] for a pipe or half a channel. In three "
            "dimensions a pipe lies about the x axis"
        )
    return np.maximum(1 - abs(y), 0)
