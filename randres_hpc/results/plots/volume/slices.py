"""The cut of a volume by a plane, as a grid that is drawn like a plane flow's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.path import Path

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.volume import Cells, Field, cells_where, extent, real_part, surface_cells, times
from randres_hpc.results.plots import style
from randres_hpc.results.plots.volume import filters
from randres_hpc.results.plots.volume.filters import Patch

_ACROSS = {"x": "zy", "y": "xz", "z": "xy"}
_IN_PLANE = 1e-9  # of the mesh's length: a point this near lies in the plane
_PROBES = 2000  # triangles of a cut

Cut = tuple[ModeGrid, dict[str, np.ndarray]]


@dataclass(frozen=True)
class Plane:
    labels: str  # the coordinates that run to the right and upwards
    place: float | None = None  # the third coordinate, if it has been chosen

    @classmethod
    def named(cls, name: str) -> "Plane":
        """From a name such as "xy" or "z=0.5"."""
        if re.fullmatch(r"([xyz])(?!\1)[xyz]", name):
            return cls(name)
        axis, _, place = (part.strip() for part in name.partition("="))
        try:
            return cls(_ACROSS[axis], float(place))
        except (KeyError, ValueError):
            raise InputError(f"the plane is '{name}': choose xy, xz or zy, a place such as z=0.5, or iso") from None

    @property
    def axes(self) -> list[int]:
        return ["xyz".index(label) for label in self.labels]

    @property
    def normal(self) -> int:
        return 3 - sum(self.axes)

    def at(self, place: float) -> "Plane":
        return replace(self, place=place)

    def __str__(self) -> str:
        assert self.place is not None
        return style.equation(f"${'xyz'[self.normal]}$", self.place)


def volume_cut(domain: Domain, plane: Plane, fields: Mapping[str, Field]) -> Cut:
    """A triangulation of the plane with the walls' outlines, and the fields at its points."""
    patch = filters.level_set(domain, domain.cells, _height(domain, plane), _parts(fields))
    if patch is None:
        raise InputError(f"the plane {'xyz'[plane.normal]} = {plane.place:g} cuts no cell of the mesh: choose another")
    return _grid(patch, plane, _outlines(domain, plane, patch)), _joined(patch, fields)


def boundary_cut(
    domain: Domain, plane: Plane, boundaries: tuple[tuple[str, np.ndarray], ...], fields: Mapping[str, Field]
) -> Cut:
    """The faces that lie in the plane or, if there are none, the curves in which it cuts them as a grid's `pieces`."""
    height = _height(domain, plane)
    in_plane = cells_where(surface_cells(*(faces for _, faces in boundaries)), lambda some: ~height(some).any(axis=1))
    if patch := filters.of_faces(domain, in_plane, _parts(fields)):
        return _grid(patch, plane, ()), _joined(patch, fields)
    patches, pieces, first = [], [], 0
    for name, faces in boundaries:
        if patch := filters.level_set(domain, surface_cells(faces), height, _parts(fields)):
            pieces += [
                (name, first + _from_the_left(patch.points[:, plane.axes], own)) for own in filters.curves(patch)
            ]
            patches.append(patch)
            first += len(patch.points)
    if not pieces:
        names = " or ".join(name for name, _ in boundaries)
        raise InputError(f"the plane {'xyz'[plane.normal]} = {plane.place:g} does not meet {names}: choose another")
    whole = filters.joined(patches)
    return replace(_grid(whole, plane, ()), pieces=tuple(pieces)), _joined(whole, fields)


def segments(domain: Domain, plane: Plane, faces: Cells) -> np.ndarray:
    """[segment, end, (right, up)]: where the plane cuts these faces."""
    patch = filters.level_set(domain, faces, _height(domain, plane))
    return np.empty((0, 2, 2)) if patch is None else patch.points[:, plane.axes][patch.cells]


def _height(domain: Domain, plane: Plane) -> Field:
    """The distance from the plane. It is negative towards the mesh's middle, so that a boundary can be the plane."""
    place, (low, high), along = plane.place, extent(domain)[plane.normal], domain.coordinates[plane.normal]
    assert place is not None
    tolerance, name = _IN_PLANE * (high - low), "xyz"[plane.normal]
    if not low - tolerance <= place <= high + tolerance:
        raise InputError(f"the plane {name} = {place:g} misses the mesh: choose {name} from {low:g} to {high:g}")
    sign = 1 if place >= (low + high) / 2 else -1

    def height(points: np.ndarray) -> np.ndarray:
        distance = sign * (along[points] - place)
        return np.where(abs(distance) > tolerance, distance, 0)

    return height


def _outlines(domain: Domain, plane: Plane, fluid: Patch) -> tuple[np.ndarray, ...]:
    """One that goes round some of the fluid, as a pipe's does, comes in two halves, lest it be filled as a body."""
    patch = filters.level_set(domain, surface_cells(*domain.wall_faces.values()), _height(domain, plane))
    if patch is None:
        return ()
    probes = fluid.points[fluid.cells[:: len(fluid.cells) // _PROBES + 1]].mean(axis=1)[:, plane.axes]
    outlines = []
    for line in (patch.points[curve][:, plane.axes] for curve in filters.curves(patch)):
        half = len(line) // 2
        outlines += [line[: half + 1], line[half:]] if Path(line).contains_points(probes).any() else [line]
    return tuple(outlines)


def _from_the_left(points: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """A closed curve is opened at its leftmost point, and runs over the top."""
    if curve[0] != curve[-1]:
        return curve if tuple(points[curve[0]]) < tuple(points[curve[-1]]) else curve[::-1]
    loop = np.roll(curve[:-1], -points[curve[:-1], 0].argmin())
    return loop if points[loop[1], 1] >= points[loop[-1], 1] else np.roll(loop[::-1], 1)


def _grid(patch: Patch, plane: Plane, walls: tuple[np.ndarray, ...]) -> ModeGrid:
    right, up = patch.points[:, plane.axes].T
    unknown = np.arange(len(right))[None]
    return ModeGrid(("",), right, up, unknown, walls, labels=tuple(plane.labels), triangles=patch.cells)


def _parts(fields: Mapping[str, Field]) -> list[Field]:
    """The real and the imaginary part of each, since VTK interpolates real numbers only."""
    return [real_part(times(factor, field)) for field in fields.values() for factor in (1, -1j)]


def _joined(patch: Patch, fields: Mapping[str, Field]) -> dict[str, np.ndarray]:
    pairs = zip(fields.items(), np.ascontiguousarray(patch.values).view(complex).T, strict=True)
    return {name: values if is_complex(field) else values.real for (name, field), values in pairs}


def is_complex(field: Field) -> bool:
    return np.iscomplexobj(field(np.zeros(1, int)))
