"""The laminar flows of a duct in three dimensions, on each section through which the stream enters."""

from weakref import WeakKeyDictionary

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.discretization.conditions import MIRRORS, WALLS, chains
from randres_hpc.flow.mesh.connectivity import Faces, Mesh
from randres_hpc.flow.mesh.distance import WallDistance
from randres_hpc.flow.mesh.patches import Patches
from randres_hpc.flow.mesh.periods import periods
from randres_hpc.flow.profiles.cross_section import CrossSection, SectionField

UPSTREAM = 0.7  # the least cosine of an upstream side's inward normal with x
_PARALLEL = 1e-3  # radians between the stream and walls that guide it
_ACROSS = 0.1  # the least cosine of a section's normal with the stream
_TOUCHING = 0.05  # of an edge's length
_POINTS_AT_ONCE = 50_000

_solved: WeakKeyDictionary[Mesh, dict[tuple[str, bytes], list["_Stream"]]] = WeakKeyDictionary()


def duct_velocity(mesh: Mesh, conditions: np.ndarray, name: str, places: np.ndarray) -> np.ndarray:
    """The profile "poiseuille" or "couette" of the nearest section, at `places` [point, (x, y, z)]."""
    known, key = _solved.setdefault(mesh, {}), (name, conditions.tobytes())
    if key not in known:
        known[key] = [_Stream(mesh, conditions, name, faces) for faces in _sections(mesh, conditions, name)]
    streams, velocity = known[key], np.zeros(places.shape)
    nearest = np.argmin([own.distance(places) for own in streams], axis=0) if streams[1:] else np.zeros(len(places))
    for number, stream in enumerate(streams):
        chosen = np.flatnonzero(nearest == number)
        for first in range(0, len(chosen), _POINTS_AT_ONCE):
            part = chosen[first : first + _POINTS_AT_ONCE]
            velocity[part] = stream.at(places[part])
    return velocity


class _Stream:
    """The flow through one section, which does not change along its `direction`."""

    def __init__(self, mesh: Mesh, conditions: np.ndarray, name: str, faces: Faces) -> None:
        is_beside = np.isin(mesh.face_nodes(mesh.faces), mesh.face_nodes(faces)).any(axis=1)
        points = mesh.on(faces)
        inward = -np.einsum("eg,egd->d", points.size, points.normal)
        if np.linalg.norm(inward) < _ACROSS * points.size.sum():
            raise InputError(
                f"flow.profile = \"{name}\" needs a section across the stream, but '{faces.name[0]}' faces every way: "
                "give its velocity by formulas"
            )
        self.direction = _guided(mesh, mesh.faces[is_beside & np.isin(conditions, (*WALLS, *MIRRORS))], inward)
        faces = faces[points.normal.mean(axis=1) @ self.direction < -_ACROSS]
        self.distance = WallDistance(mesh, faces)
        section = CrossSection(Patches.of(mesh, faces), self.direction, periods(mesh))

        def rim_of(*kinds: str) -> np.ndarray:
            distance = WallDistance(mesh, mesh.faces[is_beside & np.isin(conditions, kinds)])
            return distance(section.rim.mean(axis=1)) < _TOUCHING * np.linalg.norm(np.ptp(section.rim, axis=1), axis=1)

        is_held = ~rim_of(*MIRRORS)
        self._speed = (
            _couette(section, is_held, rim_of("moving-wall")) if name == "couette" else _poiseuille(section, is_held)
        )

    def at(self, places: np.ndarray) -> np.ndarray:
        return np.clip(self._speed.at(places), 0, 1)[:, None] * self.direction


def _poiseuille(section: CrossSection, is_held: np.ndarray) -> SectionField:
    if not is_held.any():
        raise InputError('flow.profile = "poiseuille" needs a wall beside the stream, and has none: check [boundary]')
    return section.solved(1.0, is_held, np.zeros_like(is_held)).with_unit_peak()


def _couette(section: CrossSection, is_held: np.ndarray, moves: np.ndarray) -> SectionField:
    """The moving walls slide, or else the top. If no other wall is at rest, the bottom is."""
    heights = section.rim[..., 1]
    margin = 1e-6 * np.ptp(heights) if heights.size else 0.0
    if not (moves.any() and (is_held & ~moves).any()):
        moves = heights.min(axis=1) > heights.max(initial=-np.inf) - margin
    rests = is_held & ~moves
    if not rests.any():
        rests = heights.max(axis=1) < heights.min(initial=np.inf) + margin
    if not (moves.any() and rests.any()):
        raise InputError(
            "flow.profile = \"couette\" needs a 'moving-wall' and a wall at rest beside the stream: check [boundary]"
        )
    return section.solved(0.0, rests, moves)


def _guided(mesh: Mesh, walls: Faces, inward: np.ndarray) -> np.ndarray:
    """The direction along the walls that is nearest to `inward`, if they are parallel to one; else that itself."""
    inward = inward / np.linalg.norm(inward)
    if len(walls.side):
        normals = mesh.on(walls).normal.reshape(-1, 3)
        squares, axes = np.linalg.eigh(normals.T @ normals / len(normals))
        free = axes[:, squares < _PARALLEL**2]
        along = free @ (inward @ free)
        if _ACROSS < (cosine := np.linalg.norm(along)) < np.cos(_PARALLEL):
            inward = along / cosine
    return np.where(abs(inward) > 1e-12, inward, 0)


def _sections(mesh: Mesh, conditions: np.ndarray, name: str) -> list[Faces]:
    """The first there is of inlets, open sides that face upstream, and a periodic seam."""
    faces_upstream = -mesh.on(mesh.faces).normal.mean(axis=1)[:, 0] > UPSTREAM if len(conditions) else False
    is_open = ~np.isin(conditions, (*WALLS, *MIRRORS)) & faces_upstream
    for chosen in (conditions == "inlet", is_open & (conditions != "outlet"), is_open):
        if chosen.any():
            return chains(mesh, mesh.faces[chosen])
    for shift in sorted(periods(mesh), key=lambda own: tuple(-np.round(own / max(np.linalg.norm(own), 1e-300), 6))):
        if (
            shift.any()
            and shift[abs(shift) > 1e-6 * abs(shift).max()][0] > 0
            and len((seam := _seam(mesh, shift)).side)
        ):
            return chains(mesh, seam)
    raise InputError(
        f"flow.profile = \"{name}\" needs a section through which the stream enters: make a boundary an 'inlet', or "
        "two opposite ones 'periodic'"
    )


def _seam(mesh: Mesh, shift: np.ndarray) -> Faces:
    """The sides of elements that are one with others, this far on."""
    shared = np.flatnonzero(np.bincount(mesh.node)[mesh.node] > 1)
    shared = shared[np.argsort(mesh.node[shared])]
    is_start = np.zeros(len(mesh.node), bool)
    for step in range(1, 8):  # a node has at most eight points
        one, other = shared, np.roll(shared, step)
        for start, end in ((one, other), (other, one)):
            misfit = np.linalg.norm(mesh.points[end] - mesh.points[start] - shift, axis=1)
            is_start[start[(mesh.node[start] == mesh.node[end]) & (misfit < 1e-3 * np.linalg.norm(shift))]] = True
    found = [is_start[points][:, shape.sides].all(axis=2) for shape, points in mesh.cells]
    element, side = np.nonzero(np.concatenate([np.pad(own, [(0, 0), (0, 6 - own.shape[1])]) for own in found]))
    return Faces(element, side, np.full(len(side), "the periodic seam"))
