"""A mean flow in a volume that can be evaluated anywhere: each point is located in a zone, and interpolated there."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from randres_hpc.flow.mean.interpolation.reach import REACH, Located
from randres_hpc.flow.mean.interpolation.seams import NO_PERIODS
from randres_hpc.flow.mean.layout.masks import Mask
from randres_hpc.flow.mean.naming.matching import Reading
from randres_hpc.flow.mean.sampling import Gather, MeanData, alone
from randres_hpc.flow.mean.volume_zone import Interpolant, VolumeZone
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.reporter import Reporter

_SAME_POINT = 1e-12  # of the greatest coordinate


class _Sampling:
    """A target takes the first zone that holds it, or else the nearest. A listed point keeps its very value."""

    def __init__(self, zones: list[VolumeZone], interpolants: list[Interpolant], places: np.ndarray, same: float):
        count = len(places)
        self.places, self.distance, excess = places, np.full(count, np.inf), np.zeros(count)
        self.is_extrapolated = np.zeros(count, bool)
        self._zone, self._point = np.zeros(count, int), np.full(count, -1)
        self._located: list[tuple[np.ndarray, Located | None]] = []
        for number, zone in enumerate(zones):
            if zone.layout.is_listed:
                gap, nearest = zone.tree.query(places, distance_upper_bound=same)
                rows = np.flatnonzero(np.isfinite(gap))
                rows = rows[~np.isnan(zone.state[0, nearest[rows]])]
                self._zone[rows], self._point[rows], self.distance[rows] = number, nearest[rows], 0
        for number, interpolant in enumerate(interpolants):
            rows = np.flatnonzero(self.distance > 0)
            if len(zones) > 1:
                rows = rows[_may_be_nearest(zones, number, places[rows])]
            found = interpolant.locate(places[rows]) if rows.size else None
            self._located.append((rows, found))
            if found:
                is_nearer = found.distance < self.distance[rows]
                rows = rows[is_nearer]
                self._zone[rows], self.distance[rows] = number, found.distance[is_nearer]
                excess[rows], self.is_extrapolated[rows] = found.excess[is_nearer], found.is_extrapolated[is_nearer]
        self.outside = excess > REACH

    def values(self, fields: list[np.ndarray], linear: bool) -> np.ndarray:
        result = np.empty((len(fields[0]), len(self.places)))
        for number, (values, (rows, found)) in enumerate(zip(fields, self._located, strict=True)):
            is_own = self._zone == number
            if found and (chosen := np.flatnonzero(is_own[rows])).size:
                low, high = np.nanmin(values, axis=1), np.nanmax(values, axis=1)
                result[:, rows[chosen]] = low[:, None]
                if (varying := np.flatnonzero(high > low)).size:
                    some = slice(varying[0], varying[-1] + 1)
                    result[some, rows[chosen]] = found.values(values[some], chosen, linear)
            exact = np.flatnonzero(is_own & (self._point >= 0))
            result[:, exact] = values[:, self._point[exact]]
        return result


def _may_be_nearest(zones: list[VolumeZone], number: int, places: np.ndarray) -> np.ndarray:
    """False where another zone's values lie nearer than this one's box, with a margin for its outer cells."""
    low, high = zones[number].box
    margin = (high - low) / 2
    is_near = ((places >= low - margin) & (places <= high + margin)).all(axis=1)
    far = places[~is_near]
    gaps = np.array([np.linalg.norm(far - far.clip(*zone.box), axis=1) for zone in zones])
    is_near[~is_near] = gaps.argmin(axis=0) == number
    return is_near


@dataclass(frozen=True, eq=False)
class MeanVolume(MeanData):
    zones: list[VolumeZone]
    # What it was made from, and how.
    sources: list[Zone]
    reading: Reading
    masks: dict[str, Mask]
    periods: np.ndarray = field(default_factory=NO_PERIODS.copy)  # of the grid that it is used on

    @property
    def grid(self) -> None:
        """Its own grid is never a plane one."""

    def periodic(self, periods: np.ndarray) -> Self:
        return replace(self, periods=periods, whole=self.ranges)

    @property
    def is_centred(self) -> bool:
        return any(zone.layout.centred for zone in self.zones)

    def is_at_rest(self, places: np.ndarray) -> np.ndarray:
        """Whether the speed vanishes at each of the places [..., 3]."""
        return self._is_resting(self._sampling(places.reshape(-1, 3))).reshape(places.shape[:-1])

    def at(self, places: np.ndarray, report: Reporter | None = None, gather: Gather = alone) -> np.ndarray:
        sampling = self._sampling(places)
        state = self._state(sampling, report, gather)
        if not self.is_centred and any((zone.state[1] == 0).any() for zone in self.zones):
            # A wall stays at rest between its points.
            speed = sampling.values([abs(zone.state[1:4]).sum(axis=0)[None] for zone in self.zones], linear=True)[0]
            state[1:4, (speed == 0) & (sampling.outside | ~sampling.is_extrapolated)] = 0
        return state.T

    def extra_at(self, name: str, places: np.ndarray) -> np.ndarray:
        return self._within_range(self._sampling(places), *self._further(name))

    def _sampling(self, places: np.ndarray) -> _Sampling:
        interpolants = [zone.joined(self.periods) for zone in self.zones]
        return _Sampling(self.zones, interpolants, places, _SAME_POINT * abs(self.ranges.box).max())
