"""The built-in streams: a uniform one, and the laminar flows of a channel or a pipe.

A channel's profile spans each section through which the stream enters. The boundary conditions say where those are, and
whether each end of one is a wall, a plane of symmetry or the axis.
"""

from typing import NamedTuple

import numpy as np

from randres_hpc.flow.discretization.conditions import MIRRORS, WALLS, chains
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.profiles.ducts import UPSTREAM, duct_velocity

_PARALLEL = 1e-3  # radians between two walls that guide the stream alike


class _End(NamedTuple):
    """An end of a cross-section, and the boundary that goes on from there. Vectors are x + iy."""

    place: complex
    condition: str = "wall"
    heading: complex = 0  # of that boundary, away from the section


class _Section(NamedTuple):
    """A cut across the stream, whose ends are named as seen looking downstream."""

    right: _End
    left: _End

    @property
    def direction(self) -> complex:
        """Along the walls if they are parallel, and else at right angles to the cut."""
        normal = (self.left.place - self.right.place) / 1j
        normal /= abs(normal)
        one, other = self.right.heading, self.left.heading
        is_guided = abs(one - other) < _PARALLEL and (one / normal).real > 0.1
        return (one + other) / abs(one + other) if is_guided else normal

    def fraction(self, points: np.ndarray) -> np.ndarray:
        """How far across the stream points lie, from 0 at its right to 1 at its left."""
        width = ((self.left.place - self.right.place) / self.direction).imag
        return ((points - self.right.place) / self.direction).imag / width

    def distance(self, points: np.ndarray) -> np.ndarray:
        chord = self.left.place - self.right.place
        local = (points - self.right.place) / chord
        return abs(chord) * abs(local - np.clip(local.real, 0, 1))


def built_in_velocity(mesh: Mesh, conditions: np.ndarray, name: str, angle: float, places: np.ndarray) -> np.ndarray:
    """[point, (u, v)] at `places`, with a peak speed of 1. A uniform stream runs at `angle` degrees to the x axis."""
    if mesh.dimension == 3:
        if name != "uniform":
            return duct_velocity(mesh, conditions, name, places)
        return np.tile([np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0], (len(places), 1))
    points = places @ [1, 1j]
    stream = np.full(len(points), np.exp(1j * np.radians(angle)))
    if name != "uniform":
        sections = _sections(mesh, conditions)
        nearest = np.argmin([section.distance(points) for section in sections], axis=0)
        for number, section in enumerate(sections):
            across = np.clip(section.fraction(points[nearest == number]), 0, 1)
            stream[nearest == number] = section.direction * _speed(name, section, across, mesh.axisymmetric)
    return np.column_stack([stream.real, stream.imag])


def _speed(name: str, section: _Section, across: np.ndarray, axisymmetric: bool) -> np.ndarray:
    """The solution of ∇²u = constant across the section: u = a + b h + c s², where ∇²h = 0."""
    right, left = section
    low, high = right.place.imag, left.place.imag
    is_annulus = axisymmetric and min(low, high) > 0 and abs(section.direction.imag) < _PARALLEL
    start = low / (high - low) if is_annulus else 0.0  # s runs from here over 1: in an annulus, it goes as the radius

    def harmonic(s: np.ndarray | float) -> np.ndarray:
        """The solution of ∇²h = 0 that runs from 0 at the right to 1 at the left."""
        return np.log(s / start) / np.log1p(1 / start) if is_annulus else np.asarray(s)

    s = start + across
    if name == "couette":
        is_reversed = right.condition == "moving-wall" and left.condition != "moving-wall"
        return 1 - harmonic(s) if is_reversed else harmonic(s)
    is_free = [end.condition in MIRRORS for end in section]
    if is_free[0] != is_free[1]:
        peak, wall = (start, start + 1) if is_free[0] else (start + 1, start)
    elif is_annulus:
        peak, wall = np.copysign(np.sqrt((start + 0.5) / np.log1p(1 / start)), start), start
    else:
        peak, wall = 0.5, 0.0

    def drop(s: np.ndarray | float) -> np.ndarray:
        """How far the speed lies below its peak, up to a factor."""
        return np.asarray(s**2 - peak**2 - 2 * peak**2 * np.log(s / peak) if is_annulus else (s - peak) ** 2)

    return 1 - drop(s) / drop(wall)


def _sections(mesh: Mesh, conditions: np.ndarray) -> list[_Section]:
    """A line itself; or the first there is of inlets, open sides that face upstream, a seam, and the lowest x."""
    if mesh.dimension == 1:
        ends = 1j * mesh.points[[0, -1], 1]
        return [_Section(*(_End(place, *conditions[side : side + 1]) for side, place in enumerate(ends)))]
    outline = _Outline(mesh, conditions)
    is_upstream = ~np.isin(conditions, (*WALLS, *MIRRORS, "outlet")) & ((1j * outline.tangents).real > UPSTREAM)
    found = outline.sections_on(conditions == "inlet") or outline.sections_on(is_upstream) or outline.seam()
    if found:
        return found
    x, y = mesh.points[mesh.node >= 0].T
    span = y[x <= x.min() + 1e-9 * np.ptp(x)]
    low, high = (span.min(), span.max()) if np.ptp(span) else (y.min(), y.max())
    return [_Section(outline.end_at(complex(x.min(), low)), outline.end_at(complex(x.min(), high)))]


class _Outline:
    """The boundary's faces as straight pieces that have the fluid on their left."""

    def __init__(self, mesh: Mesh, conditions: np.ndarray) -> None:
        self._mesh, self._conditions = mesh, conditions
        ends = mesh.face_points(mesh.faces)[:, [0, -1]] @ [1, 1j]
        normals = mesh.on(mesh.faces).normal.mean(axis=1) @ [1, 1j]
        self._is_reversed = bool(((ends[:, 1] - ends[:, 0]) / normals).imag.sum() < 0)  # on a left-handed grid
        self._starts, self._stops = (ends[:, ::-1] if self._is_reversed else ends).T
        self._lengths = abs(self._stops - self._starts)
        self.tangents = (self._stops - self._starts) / self._lengths

    def sections_on(self, chosen: np.ndarray) -> list[_Section]:
        return [
            _Section(self._end(stop, self._starts, 1), self._end(start, self._stops, -1))
            for start, stop in self._open_runs(chosen)
        ]

    def seam(self) -> list[_Section]:
        """Where the boundary breaks off, the sections across the gap through which a stream along x enters."""
        runs = self._open_runs(np.ones(len(self._starts), bool))
        found = []
        for _, stop in runs:
            left = self._end(stop, self._stops, -1)
            beside = [start for start, _ in runs if ((start - stop) / -left.heading).imag > 1e-6 * abs(start - stop)]
            if beside:
                found.append(_Section(self._end(min(beside, key=lambda at: abs(at - stop)), self._starts, 1), left))
        return [section for section in found if (section.direction * np.exp(-1e-6j)).real > 0]

    def end_at(self, place: complex) -> _End:
        """The end at `place`, with the condition of a side along x that ends there, if there is one."""
        touches = np.minimum(abs(self._starts - place), abs(self._stops - place)) <= 1e-6 * self._lengths
        return _End(place, *self._conditions[touches & (abs(self.tangents.real) > UPSTREAM)][:1])

    def _open_runs(self, chosen: np.ndarray) -> list[tuple[complex, complex]]:
        """The start and the stop of each run of the chosen faces that is not a loop."""
        mesh, runs = self._mesh, []
        for chain in chains(mesh, mesh.faces[chosen]):
            points = mesh.face_points(chain) @ [1, 1j]
            if abs(points[0, 0] - points[-1, -1]) > 1e-6 * abs(points[0, -1] - points[0, 0]):
                runs.append((points[-1, -1], points[0, 0]) if self._is_reversed else (points[0, 0], points[-1, -1]))
        return runs

    def _end(self, place: complex, tips: np.ndarray, sense: int) -> _End:
        """The end at `place`, with the face whose tip lies there and which leads away in that `sense`."""
        faces = np.flatnonzero(abs(tips - place) <= 1e-6 * self._lengths)
        return _End(place, self._conditions[faces[0]], sense * self.tangents[faces[0]]) if len(faces) else _End(place)
