"""A C-grid around an airfoil, in a rectangular domain, from sheared parabolic coordinates (Jameson 1974).

The map ζ = √(z − focus), about a point just inside the nose, unwraps the section and its wake cut into a shallow
bump. Nearly vertical lines above that bump, mapped back, are the grid lines that leave the wall.
"""

from itertools import pairwise

import numpy as np
from scipy.interpolate import CubicSpline

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.grid import Grid
from randres_hpc.flow.mesh.settings import GridSettings
from randres_hpc.flow.mesh.structured.spacing import distributed, growing, plateau

NEAR_FIELD = 0.3  # chords from the wall within which separated shear layers lie
_SHARP = np.radians(130)  # the turn of the outline at one point, from which the nose is a wedge
_RIDGE, _ABRUPT = np.radians(2), 4  # a ridge's least turn, and its least ratio to the turn at the next points


def airfoil(section: np.ndarray, settings: GridSettings, sublayer: float = np.inf) -> Grid:
    """The nose is at the origin, the stream runs along x, and the section is pitched by `settings.angle`."""
    spacing, wake = settings.spacing or 0.02, settings.wake or 2.0
    wall = settings.wall_spacing or min(spacing / 8, sublayer)
    box = (settings.x or (-15.0, 16.0)), (settings.y or (-12.0, 12.0))
    (left, *_, right), (bottom, *_, top) = box
    if min(-left, right - 1, -bottom, top) < 2:
        raise InputError("grid.x and grid.y must leave at least 2 chords on every side of the airfoil")

    surface, focus = _surface(section * np.exp(-1j * np.radians(settings.angle)), spacing, settings.angle)
    cut = _wake_cut(surface, right, spacing, wake)
    inner = np.concatenate([cut[:0:-1], surface, cut[1:]])
    phase = np.unwrap(np.angle(inner - focus)) + 2 * np.pi
    feet = np.sqrt(abs(inner - focus)) * np.exp(0.5j * phase)
    if (np.diff(feet.real) <= 0).any():
        raise InputError("this section cannot be wrapped in a C-grid at this angle: give your own with grid.file")

    behind = np.maximum(inner.real - surface[0].real, 0) * np.isin(inner, cut)
    ahead = np.exp(-((feet.real / 0.25) ** 2))  # 1 on the lines that run upstream, where forcing modes lie
    # If the first cell grew faster along the cut, the outer cells behind the trailing edge would shear and fold.
    first = wall + min(spacing, 16 * sublayer) * behind / (behind + 1)
    reach = NEAR_FIELD * (1 + behind / 8) + (settings.upstream - NEAR_FIELD) * ahead
    core = 0.7 * spacing * (1 + behind / 8 + 4 * ahead)
    rays = [_ray(foot, focus, (left, right, bottom, top)) for foot in feet]
    shortest = min(ray.x[-1] for ray in rays)

    def distances(line: int, cells: int | None) -> np.ndarray:
        return distributed(
            shortest, lambda s: growing(s, first[line], 0.2) + plateau(s, core[line], reach[line]), cells
        )

    cells = max(len(distances(line, None)) for line in (len(cut), int(np.argmax(ahead)))) - 1
    points = np.empty((len(inner), cells + 1), complex)
    for line, ray in enumerate(rays):
        near = distances(line, cells)
        points[line] = ray(near * (ray.x[-1] / shortest) ** (near / shortest))  # only the far cells stretch to fit
    points[:, 0] = inner
    points.real[[0, -1]] = right
    return Grid.of(points.real, points.imag, sides=("right", "right", "body", "outer"))


def _surface(section: np.ndarray, spacing: float, angle: float) -> tuple[np.ndarray, complex]:
    """The grid points on the section, and the focus of the parabola that fits its nose."""
    arc = np.concatenate([[0], np.cumsum(abs(np.diff(section)))])
    curve = CubicSpline(arc, section)
    fine = np.linspace(0, arc[-1], 20001)
    nose = fine[np.argmax(abs(curve(fine) - section[0]))]
    tangent, second_derivative = curve(nose, 1), curve(nose, 2)
    radius = min(abs(tangent) ** 3 / abs((tangent.conjugate() * second_derivative).imag), 0.25)
    suction = 1 / (1 + np.exp(-angle))  # the side that separates gets twice the points

    def density(s: np.ndarray) -> np.ndarray:
        upper = (1 + np.tanh((s - nose) / 0.05)) / 2
        share = 0.5 + 0.5 * (upper * suction + (1 - upper) * (1 - suction))
        from_nose = np.hypot(s - nose, radius / 2)
        return (
            share / spacing
            + growing(from_nose, spacing / 8, 0.15)
            + growing(np.minimum(s, arc[-1] - s), spacing / 3, 0.2)
        )

    corners = _corners(section)
    pieces = [section[:1]]
    for first, last in pairwise([0, *corners, len(section) - 1]):
        own = arc[first : last + 1] - arc[first]
        stations = distributed(own[-1], lambda s, start=arc[first]: density(start + s))  # type: ignore[misc]
        pieces.append(CubicSpline(own, section[first : last + 1])(stations[1:]))
    surface = np.concatenate(pieces)
    surface[-1] = section[0]
    if not corners:
        return surface, complex(curve(nose) - 0.5j * radius * tangent / abs(tangent))
    tip = np.argmax(abs(surface - section[0]))  # a wedge fits no parabola, so its focus is within the first cells
    return surface, complex(surface[tip - 1 : tip + 2] @ [0.25, 0.5, 0.25])


def _corners(section: np.ndarray) -> list[int]:
    """The points at a sharp nose and at the ridges behind it; none on a section with a round nose."""
    sides = np.diff(section)
    turn = np.pad(abs(np.angle(sides[1:] / sides[:-1])), 1)
    if turn[np.argmax(abs(section - section[0]))] < _SHARP:
        return []
    beside = np.maximum(np.roll(turn, 1), np.roll(turn, -1))
    return np.flatnonzero((turn >= _SHARP) | (turn > np.maximum(_RIDGE, _ABRUPT * beside))).tolist()


def _wake_cut(surface: np.ndarray, end: float, spacing: float, wake: float) -> np.ndarray:
    """From the trailing edge along its bisector, bending into the stream."""
    edge = surface[0]
    bisector = sum((edge - point) / abs(edge - point) for point in surface[[1, -2]])
    slope = np.tan(np.clip(np.angle(bisector), -1, 1))
    x = distributed(end - edge.real, lambda s: growing(s, spacing / 4, 0.2) + plateau(s, 3 * spacing, wake))
    return edge + x - 0.1j * slope * np.expm1(-x / 0.1)


def _ray(foot: complex, focus: complex, box: tuple[float, float, float, float]) -> CubicSpline:
    """The grid line from ζ = `foot` to the edge of the box, as a function of the distance along it."""
    left, right, bottom, top = box
    depth = right - focus.real

    def point(rise: np.ndarray) -> np.ndarray:
        height = foot.imag + rise  # the lines fan out just enough for the last to follow x = right
        return focus + (foot.real * np.sqrt((depth + height**2) / (depth + foot.imag**2)) + 1j * height) ** 2

    def outside(z: np.ndarray) -> np.ndarray:
        return np.max([left - z.real, bottom - z.imag, z.imag - top], axis=0)

    rise = np.linspace(0, 2 * np.sqrt(max(-left, -bottom, top)) + abs(foot.imag), 2000)
    excess = outside(point(rise))
    crossing = int(np.argmax(excess > 0))
    last = np.interp(0, excess[crossing - 1 : crossing + 1], rise[crossing - 1 : crossing + 1])
    points = point(last * np.linspace(0, 1, 200) ** 2)
    return CubicSpline(np.concatenate([[0], np.cumsum(abs(np.diff(points)))]), points)
