"""One zone of a volume made ready for interpolation, with its small holes filled and its large ones cut out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, QhullError, cKDTree

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.interpolation.holes import lone_zeros
from randres_hpc.flow.mean.interpolation.parabolas import Parabolas, fitted
from randres_hpc.flow.mean.interpolation.solids import COLLAPSED
from randres_hpc.flow.mean.interpolation.taylor import TaylorInterpolant
from randres_hpc.flow.mean.interpolation.triangles import from_points, in_fluid
from randres_hpc.flow.mean.interpolation.tricubic import TricubicInterpolant
from randres_hpc.flow.mean.layout.volumes import VolumeLayout
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.formats.io.input_file import require_memory

Interpolant = TricubicInterpolant | TaylorInterpolant
NO_VOLUME = "its points with values do not span a volume: check mean.x, mean.y and mean.z"
_SHAKE = 1e-4  # of the distance to the nearest point
_FLAT = 1e-12  # a volume over the product of three sides
_BYTES_A_POINT = 2000


@dataclass
class VolumeZone:
    interpolant: Interpolant
    state: np.ndarray  # (5, points), NaN in the holes
    variable: Callable[[str], np.ndarray] = field(repr=False)  # any of the file's variables at the points
    filled: int  # how many points lay in small holes
    zeros: np.ndarray  # [zero, 3]: where the file has lone zero vectors, in its own coordinates
    layout: VolumeLayout
    listed: np.ndarray | None  # its `written` points, in the case's coordinates
    _joined: dict[bytes, Interpolant] = field(default_factory=dict, init=False, repr=False)

    @property
    def points(self) -> np.ndarray:
        return self.interpolant.points

    @property
    def shares(self) -> np.ndarray:
        return self.interpolant.shares

    def neighbours(self, points: np.ndarray) -> sparse.csr_matrix:
        return self.interpolant.neighbours(points)

    def parabolas(self, points: np.ndarray, stencils: sparse.csr_matrix, fields: np.ndarray) -> Parabolas:
        """About these of its points, by least squares with equal weights."""
        return fitted(self.points[points], stencils, self.neighbours, self.points, fields, falloff=0)

    def joined(self, periods: np.ndarray) -> Interpolant:
        """The interpolant across the seams of a grid with these periods [period, 3]."""
        if (key := periods.tobytes()) not in self._joined:
            self._joined[key] = self.interpolant.periodic(periods)
        return self._joined[key]

    @cached_property
    def box(self) -> np.ndarray:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    def listed_at(self, places: np.ndarray, tolerance: float) -> np.ndarray:
        """For each place, the number of the point with values that the file lists there, or −1."""
        if self.listed is None:
            return np.full(len(places), -1)
        numbers, tree = self._listing
        return np.append(numbers, -1)[tree.query(places, distance_upper_bound=tolerance)[1]]

    @cached_property
    def _listing(self) -> tuple[np.ndarray, cKDTree]:
        assert self.listed is not None
        numbers = np.flatnonzero(~np.isnan(self.state[0] + self.listed[:, 0]))
        return numbers, cKDTree(self.listed[numbers], balanced_tree=False, compact_nodes=False)


def prepare_volume(
    layout: VolumeLayout, state: np.ndarray, settings: MeanFlowSettings, knots: tuple[np.ndarray, ...] | None = None
) -> VolumeZone:
    """The zone in the case's coordinates. A part of a grid takes its `knots` from the whole."""
    whole = _interpolant(layout, state, settings, knots)
    zeros = lone_zeros(whole.points, whole.neighbours, state[1:4])
    if settings.lone_zeros == "fill":
        state[:, zeros] = np.nan
    missing = np.isnan(state).any(axis=0)
    holes, fill = _small_holes(whole, missing, settings.fill_holes)
    state = fill(state)
    valid = ~np.isnan(state).any(axis=0)
    state[:, ~valid] = np.nan
    lone = layout.points.reshape(-1, 3)[zeros] * [settings.sign(axis) for axis in "xyz"]
    listed = None if layout.written is None else settings.placed_in_volume(layout.written)

    def variable(name: str) -> np.ndarray:
        return fill(layout.values(name).reshape(1, -1))

    return VolumeZone(whole.where(valid), state, variable, int(valid[holes].sum()), lone, layout, listed)


def _interpolant(
    layout: VolumeLayout, state: np.ndarray, settings: MeanFlowSettings, knots: tuple[np.ndarray, ...] | None
) -> Interpolant:
    points = settings.placed_in_volume(layout.points)
    if min(layout.shape) < 2:
        raise InputError(NO_VOLUME)
    if points.ndim == 4:
        return TricubicInterpolant.of(points, knots)
    points, valid = points.reshape(-1, 3), np.ones(layout.size, bool)
    if mesh := layout.mesh:
        parents = mesh.parents if layout.centred else np.arange(len(mesh.cells))
        nodes = settings.placed_in_volume(mesh.nodes)
        return TaylorInterpolant(points, nodes, mesh.cells, parents, layout.centred, valid)
    speed = np.linalg.norm(state[1:4], axis=0)
    layers = layout.shape[1] if len(layout.shape) == 2 else 0
    cells = _prisms(layout.points, speed) if layers else _tetrahedra(points, speed)
    return TaylorInterpolant(points, points, cells, np.arange(len(cells)), False, valid, layers)


def _prisms(layers: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """Between the triangles of a plane that is repeated: `layers` is [point of the plane, layer, 3]."""
    plane = layers[:, 0, layers[0, 0] == layers[0, -1]] @ [1, 1j]
    number = np.arange(speed.size).reshape(layers.shape[:2])
    corners = number[from_points(plane, np.fmax.reduce(speed[number], axis=1))].swapaxes(1, 2)
    return np.concatenate([corners[:, :-1], corners[:, 1:]], axis=2).reshape(-1, 6)[:, COLLAPSED["wedge"]]


def _tetrahedra(points: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """The Delaunay triangulation of scattered points, without the cells that are flat or bridge a body."""
    require_memory(f"triangulating its {len(points):,} points, which have no cells,", _BYTES_A_POINT * len(points))
    # Qhull is several times slower where points lie on one sphere, as those of any regular mesh do.
    spacing = cKDTree(points, balanced_tree=False).query(points, k=[2])[0]
    shaken = points + _SHAKE * spacing * np.random.default_rng(0).uniform(-1, 1, points.shape)
    try:
        simplices = Delaunay(shaken - np.median(points, axis=0)).simplices
    except (QhullError, ValueError):
        raise InputError(NO_VOLUME) from None
    a, b, c = (points[simplices[:, k]] - points[simplices[:, 0]] for k in (1, 2, 3))
    volumes = abs(np.einsum("cj,cj->c", np.cross(a, b), c))
    simplices = simplices[volumes > _FLAT * np.prod([np.linalg.norm(side, axis=1) for side in (a, b, c)], axis=0)]
    if not len(simplices):
        raise InputError(NO_VOLUME)
    return simplices[in_fluid(points, simplices, speed)][:, COLLAPSED["tetra"]]


def _small_holes(
    whole: Interpolant, missing: np.ndarray, limit: int
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The points of the clusters of at most `limit` missing ones, and what fills in fields (k, points) there."""
    holes = np.flatnonzero(missing) if limit else np.zeros(0, int)
    if holes.size:
        cluster = connected_components(whole.neighbours(holes)[:, holes], directed=False)[1]
        holes = holes[np.bincount(cluster)[cluster] <= limit]
    if not holes.size:
        return holes, lambda fields: fields
    stencils, known = whole.neighbours(holes), whole.where(~missing)
    stencils.data &= ~missing[stencils.indices]
    stencils.eliminate_zeros()

    def fill(fields: np.ndarray) -> np.ndarray:
        smooth = fitted(whole.points[holes], stencils, known.neighbours, whole.points, fields).terms[:, 0].T
        result = fields.copy()
        result[:, holes] = np.where(np.isnan(fields[:, holes]), smooth, fields[:, holes])
        return result

    return holes, fill
