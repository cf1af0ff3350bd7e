"""Lit surfaces in a box, in parallel projection. Matplotlib paints their triangles from the back to the front."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.collections import TriMesh
from matplotlib.tri import Triangulation

from randres_hpc.errors import InputError
from randres_hpc.results.plots.colours import Scale
from randres_hpc.results.plots.volume import filters
from randres_hpc.results.plots.volume.box import draw_box
from randres_hpc.results.plots.volume.filters import Patch

CAMERA = (-30.0, 22.0)  # from upstream and above
_WALL = "0.86"
RED, BLUE, ORANGE = "#d6453d", "#3a83c4", "#f08c28"
_LIGHT = np.array([-0.35, 0.55, 0.76])  # to the right, upwards and towards the viewer
_AMBIENT, _DIFFUSE, _GLOSS, _SHININESS = 0.42, 0.62, 0.25, 30
_THICKEST = 0.015  # of the scene: a triangle's range of depth
_FLATTEST, _STRETCHED = 12.0, 5.0  # a box this many times as long as it is high is drawn as one of that many


class Scene:
    """`camera` is the viewer's angle in degrees about y, from +z towards +x, and then above the plane of x and z."""

    def __init__(self, box: np.ndarray, camera: Sequence[float] | None = None, may_stretch: bool = False) -> None:
        if camera is not None and not (len(camera) == 2 and np.isfinite(camera).all() and abs(camera[1]) <= 90):
            raise InputError(f"the camera is {list(camera)}: give an azimuth, and an elevation from -90 to 90 degrees")
        self.box, self._turn = box, directions(CAMERA if camera is None else camera)
        flatness = np.ptp(box, axis=1).max() / np.ptp(box, axis=1)
        self._stretch = np.where(may_stretch & (flatness > _FLATTEST), flatness / _STRETCHED, 1)
        self._corners = self.projected(np.array(list(product(*box))))
        self._triangles: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._names: list[tuple[str, tuple[float, ...], bool]] = []

    @property
    def shape(self) -> float:
        """The picture's height over its width."""
        width, height = np.ptp(self._corners[:, :2], axis=0)
        return float(height / width)

    def projected(self, points: np.ndarray) -> np.ndarray:
        """[..., (right, up, towards the viewer)]"""
        return (points - self.box.mean(axis=1)) * self._stretch @ self._turn.T

    def add_surface(self, patch: Patch | None, colour: Any) -> None:
        """An iso-surface, with the gradient as its fields."""
        if patch := filters.clipped(patch, self.box):
            self._add(patch, colors.to_rgb(colour))

    def add_boundary(self, patch: Patch | None, colour: Any = _WALL, from_outside: bool = False) -> None:
        """Only what faces the viewer across the fluid is drawn: the near side of a body, and the far side of a room.

        `colour` may be a Scale for the patch's first field. `from_outside` draws the other faces.
        """
        if not (patch := patch and filters.clipped(filters.with_normals(patch), self.box)):
            return
        if isinstance(colour, Scale):
            patch = filters.banded(patch, colour.levels)
            shades = colour.palette(colour.norm(patch.values[patch.cells, 0].mean(axis=1)))[:, None, :3]
        else:
            shades = colors.to_rgb(colour)
        self._add(patch, shades, side=1 if from_outside else -1)

    def name_last(self, name: str) -> None:
        """Write a name on the boundary that was added last, or above it if it is small."""
        places = self._triangles[-1][0] if self._triangles else np.empty(0)
        if len(places):
            centres, areas = places.mean(axis=1), abs(np.linalg.det(places[:, 1:] - places[:, :1]))
            place = centres[np.linalg.norm(centres - np.average(centres, 0, areas), axis=1).argmin()]
            is_small = np.ptp(centres, axis=0).max() < 0.15 * np.ptp(self._corners[:, :2], axis=0).max()
            self._names.append((name, (place[0], places[..., 1].max()) if is_small else tuple(place), is_small))

    def draw(self, axes: Any) -> None:
        draw_box(axes, self.box, self._corners)
        for name, place, is_above in self._names:
            look = {"bbox": {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.75, "linewidth": 0}}
            axes.annotate(
                name, place, (0, 7 * is_above), textcoords="offset points", ha="center", va="center", fontsize=8, **look
            )
        if not self._triangles:
            return
        places, shades, depths = map(np.concatenate, zip(*self._triangles, strict=True))
        if len(order := np.argsort(depths, kind="stable")):
            mesh = Triangulation(*places[order].reshape(-1, 2).T, np.arange(3 * len(order)).reshape(-1, 3))
            painted = TriMesh(mesh, facecolors=shades[order].reshape(-1, 3), zorder=2, clip_on=False, in_layout=False)
            painted.set_rasterized(True)  # as vectors they are large, and viewers show seams between them
            axes.add_collection(painted, autolim=False)

    def _add(self, patch: Patch, colour: Any, side: int = 0) -> None:
        """Shaded as by Blinn (1977), from the normals in its last fields. A boundary shows one `side`: 1 is outside."""
        corners, normals = (
            self.projected(patch.points)[patch.cells],
            patch.values[:, -3:] / self._stretch @ self._turn.T,
        )
        normals = (normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300))[patch.cells]
        areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        facing, is_boundary = np.sign(areas[:, 2]), side != 0
        normals *= (facing * np.sign((normals.sum(axis=1) * areas).sum(axis=1)))[:, None, None]
        halfway = (_LIGHT + np.eye(3)[2]) / np.linalg.norm(_LIGHT + np.eye(3)[2])
        lit, gloss = (np.maximum(normals @ direction, 0)[..., None] for direction in (_LIGHT, halfway))
        if is_boundary:  # more evenly, so that its colour can be read
            shades = np.asarray(colour) * (0.62 + 0.4 * lit)
        else:
            shades = np.asarray(colour) * (_AMBIENT + _DIFFUSE * lit) + _GLOSS * gloss**_SHININESS
        seen = facing == side if is_boundary else facing != 0
        thickest = _THICKEST * np.ptp(self._corners, axis=0).max()
        corners, shades = np.split(_thinned(np.dstack([corners, shades])[seen], thickest), 2, axis=2)
        # A face behind the fluid counts as its farthest corner, and one before it as its nearest.
        depths = side * (side * corners[..., 2]).max(axis=1) if side else corners[..., 2].mean(axis=1)
        self._triangles.append((corners[..., :2], np.clip(shades, 0, 1), depths))


def directions(camera: Sequence[float]) -> np.ndarray:
    """[(right, up, towards the viewer), (x, y, z)]"""
    azimuth, elevation = np.radians(camera)
    right = np.array([np.cos(azimuth), 0, -np.sin(azimuth)])
    towards = np.array([np.sin(azimuth), np.tan(elevation), np.cos(azimuth)]) * np.cos(elevation)
    return np.array([right, np.cross(towards, right), towards])


def _thinned(triangles: np.ndarray, thickest: float) -> np.ndarray:
    """Triangles [triangle, corner, (right, up, depth, ...)], halved until one depth can stand for each."""
    finished = [triangles[:0]]
    while len(triangles):
        is_thick = np.ptp(triangles[..., 2], axis=1) > thickest
        finished.append(triangles[~is_thick])
        thick = triangles[is_thick]
        far, middle, near = np.take_along_axis(thick, thick[..., 2:3].argsort(axis=1), axis=1).swapaxes(0, 1)
        triangles = np.concatenate([np.stack([end, middle, (far + near) / 2], axis=1) for end in (far, near)])
    return np.concatenate(finished)
