"""A plane mean flow that can be evaluated anywhere: each point is located in a zone, and interpolated there."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from randres_hpc.flow.mean.interpolation.lagrange import LagrangeInterpolant
from randres_hpc.flow.mean.interpolation.reach import REACH
from randres_hpc.flow.mean.interpolation.triangles import Boundary, locate
from randres_hpc.flow.mean.sampling import Gather, MeanData, alone
from randres_hpc.flow.mean.zone import DataCells, MeanZone, joined_cells
from randres_hpc.flow.mesh.tolerances import ROUNDING
from randres_hpc.flow.planar import as_pairs
from randres_hpc.reporter import Reporter

DataGrid = tuple[np.ndarray, np.ndarray, np.ndarray]  # x, y and solid
_AT_REST = np.array([1.0, 0.0, 0.0, 0.0, 1.0])


class PlaneSampling:
    """Where the targets lie in the data. Those marked `outside` take the value of its nearest point."""

    def __init__(self, zones: list[MeanZone], targets: np.ndarray, is_profile: bool = False) -> None:
        self.interpolants = parts = [zone.interpolant for zone in zones]
        self.targets, self.firsts = targets, np.cumsum([0] + [len(part.triangles) for part in parts])
        starts = np.cumsum([0] + [part.points.size for part in parts])
        points = np.concatenate([part.points for part in parts])
        triangles = np.concatenate([part.triangles + int(start) for part, start in zip(parts, starts, strict=False)])
        self.triangle, self.weights = locate(points, triangles, targets)
        self.offset, self.outside = np.zeros(targets.size, complex), np.zeros(targets.size, bool)
        self.places, self.distance = as_pairs(targets), np.zeros(targets.size)
        self.is_extrapolated = np.zeros(targets.size, bool)
        off = np.flatnonzero(self.triangle < 0)
        if not off.size:
            return
        self.triangle[off], self.weights[off], depth = Boundary(points, triangles).nearest(targets[off])
        if is_profile:  # its cells are as long in x as all of it is in y
            depth = np.ptp(points[triangles[self.triangle[off]]].imag, axis=1)
        offset = targets[off] - (points[triangles[self.triangle[off]]] * self.weights[off]).sum(axis=1)
        self.distance[off] = abs(offset)
        outside = abs(offset) > REACH * depth
        for interpolant, first in zip(self.interpolants, self.firsts, strict=False):
            triangle = self.triangle[off] - first
            rows = np.flatnonzero(outside & (triangle >= 0) & (triangle < len(interpolant.triangles)))
            if isinstance(interpolant, LagrangeInterpolant) and rows.size:
                outside[rows] = ~interpolant.covers(triangle[rows], self.weights[off[rows]], offset[rows])
        self.outside[off] = outside
        if outside.any():
            # No extrapolation on the way to points outside, where it would end in a step.
            offset[cKDTree(as_pairs(targets[off[outside]])).query(as_pairs(targets[off]))[0] <= 2 * REACH * depth] = 0
        self.offset[off], self.is_extrapolated[off] = offset, offset != 0

    def values(self, fields: list[np.ndarray], linear: bool) -> np.ndarray:
        """`fields` has an array (k, nodes) for each zone; the result is (k, targets)."""
        result = np.empty((len(fields[0]), self.targets.size))
        for interpolant, values, first in zip(self.interpolants, fields, self.firsts, strict=False):
            rows = np.flatnonzero((self.triangle >= first) & (self.triangle < first + len(interpolant.triangles)))
            triangle, weights = self.triangle[rows] - first, self.weights[rows]
            result[:, rows] = (values[:, interpolant.triangles[triangle]] * weights).sum(axis=2)
            varying = np.flatnonzero(np.nanmax(values, axis=1) > np.nanmin(values, axis=1))
            if rows.size and varying.size and not linear:
                smooth = interpolant.evaluate(np.nan_to_num(values[varying]), triangle, weights, self.offset[rows])
                result[varying[:, None], rows] = smooth
        return result


@dataclass(frozen=True, eq=False)
class MeanFlow(MeanData):
    """In a volume it is the same at every z or, with `mean.revolve`, at every angle about x."""

    zones: list[MeanZone]
    # The data's own, if it is one structured grid: that of its nodes, wherever its values lie.
    grid: DataGrid | None
    # For a profile, the same at every x: the x at which its zone is read.
    profile_x: float | None = None

    @property
    def cells(self) -> DataCells | None:
        """The file's cells that have values, if all its zones have cells."""
        parts = [zone.cells for zone in self.zones if zone.cells]
        return joined_cells(parts) if len(parts) == len(self.zones) else None

    @property
    def is_centred(self) -> bool:
        return any(zone.cells and zone.cells.centred for zone in self.zones)

    @property
    def is_profile(self) -> bool:
        return self.profile_x is not None

    def is_at_rest(self, points: np.ndarray) -> np.ndarray:
        """Whether the speed vanishes at each of the points x + iy."""
        return self._is_resting(PlaneSampling(self.zones, points.ravel())).reshape(points.shape)

    def on(
        self,
        x: np.ndarray,
        y: np.ndarray,
        report: Reporter | None,
        fluid: np.ndarray | None = None,
        gather: Gather = alone,
    ) -> np.ndarray:
        """Nondimensional (ρ, u, v, w, T), shaped (5, *x.shape). Points that are not `fluid` are at rest."""
        fluid = np.ones(x.shape, bool) if fluid is None else np.asarray(fluid, bool)
        state = np.tile(_AT_REST.reshape(5, *[1] * x.ndim), (1, *x.shape))
        fields = [zone.state for zone in self.zones]
        if self._is_data_grid(x, y) and self.grid and not (self.grid[2] & fluid).any():
            state[:, fluid] = self._on_data_grid(fields[0])[:, fluid]
            return state
        if x.ndim == 1 and self.profile_x is None:
            moved = _snapped(x + 1j * y, np.concatenate([zone.interpolant.points for zone in self.zones]))
            x, y = moved.real, moved.imag
        state[:, fluid] = self._state(self._sampling(x[fluid], y[fluid]), report, gather)
        return state

    def at(self, places: np.ndarray, report: Reporter | None = None, gather: Gather = alone) -> np.ndarray:
        plane, number = self._in_plane(places)
        state = self.on(plane.real, plane.imag, report, gather=gather).T[number]
        if self.settings.revolve and places.shape[1] == 3:
            across = (state[:, 2] + 1j * state[:, 3]) * (places[:, 1] + 1j * places[:, 2])
            state[:, 2:4] = as_pairs(across / np.maximum(plane.imag[number], 1e-12 * plane.imag.max(initial=1e-200)))
        return state

    def on_grid(self, points: np.ndarray, fluid: np.ndarray, report: Reporter) -> np.ndarray:
        if points.shape[-1] == 2:
            return self.on(points[..., 0], points[..., 1], report, fluid)[:, fluid].T
        how = "revolved about x" if self.settings.revolve else "extruded: it is the same at every z"
        report.once(f"mean flow: it is {'a profile' if self.is_profile else 'plane'}, and is {how}")
        return self.at(points[fluid], report)

    def depended_on(self, places: np.ndarray) -> np.ndarray:
        if self.settings.revolve and places.shape[1] == 3:
            places = np.column_stack([places[:, 0], np.hypot(places[:, 1], places[:, 2])])
        return places[:, int(self.is_profile) : 2]

    def extra(self, name: str, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """As `extra_at`, shaped like x and y."""
        fields, low, high = self._further(name)
        if self._is_data_grid(x, y):
            return np.nan_to_num(self._on_data_grid(fields[0])[0], nan=low)
        return self._within_range(self._sampling(x.ravel(), y.ravel()), fields, low, high).reshape(x.shape)

    def extra_at(self, name: str, places: np.ndarray) -> np.ndarray:
        plane, number = self._in_plane(places)
        return self.extra(name, plane.real, plane.imag)[number]

    def _in_plane(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points x + iy that these places stand for, and which of them each is. Layers of a volume share theirs."""
        if places.shape[1] == 2:
            return places[:, 0] + 1j * places[:, 1], np.arange(len(places))
        x, y, z = places.T
        return np.unique(x + 1j * (np.hypot(y, z) if self.settings.revolve else y), return_inverse=True)

    def _is_data_grid(self, x: np.ndarray, y: np.ndarray) -> bool:
        if self.grid is None or self.is_centred:
            return False
        return np.array_equal(x, self.grid[0]) and np.array_equal(y, self.grid[1])

    def _on_data_grid(self, fields: np.ndarray) -> np.ndarray:
        rows, columns = self.grid[0].shape if self.grid else (0, 0)
        return fields.reshape(-1, *self.zones[0].interpolant.shape)[:, :rows, :columns]  # a ring may have gained a line

    def _sampling(self, x: np.ndarray, y: np.ndarray) -> PlaneSampling:
        if self.profile_x is None:
            return PlaneSampling(self.zones, x + 1j * y)
        return PlaneSampling(self.zones, self.profile_x + 1j * y, is_profile=True)


def _snapped(targets: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """If the targets include all the nodes but for rounding, as those of the data's mesh file do, move them there."""
    if len(targets) < max(3, len(nodes) / 6) or not np.isfinite(nodes).all():  # each triangle may repeat its nodes
        return targets
    distances, nearest = cKDTree(as_pairs(targets)).query(as_pairs(nodes), k=2)
    if not (distances[:, 0] <= ROUNDING * abs(nodes) + 1e-12 * abs(nodes).max()).all():
        return targets
    is_clear = distances[:, 0] < distances[:, 1] / 4
    moved = targets.copy()
    moved[nearest[is_clear, 0]] = nodes[is_clear]
    return moved
