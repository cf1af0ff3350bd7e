"""A mean flow in a volume that can be evaluated anywhere: each point is located in a zone, and interpolated there."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from randres_hpc.flow.mean.interpolation.reach import NEGLIGIBLE, REACH, Located
from randres_hpc.flow.mean.interpolation.seams import NO_PERIODS
from randres_hpc.flow.mean.layout.masks import Mask
from randres_hpc.flow.mean.naming.matching import Reading
from randres_hpc.flow.mean.sampling import Gather, MeanData, alone
from randres_hpc.flow.mean.volume_zone import Interpolant, VolumeZone
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.reporter import Reporter

_SAME_POINT = 1e-12  # of the greatest coordinate
_NEARBY = 0.5  # of a zone's size


class VolumeSampling:
    """A target takes the first zone that holds it, or else the nearest. A listed point keeps its very value."""

    def __init__(self, zones: list[VolumeZone], periods: np.ndarray, places: np.ndarray, same: float) -> None:
        count = len(places)
        self.places, self.distance, self._excess = places, np.full(count, np.inf), np.full(count, np.inf)
        self.is_extrapolated = np.zeros(count, bool)
        self._searches: list[tuple[int, np.ndarray, Located]] = []  # a zone, some targets, and where they lie in it
        self._search = np.full(count, -1)  # the one that counts for each target
        self._listed = [zone.listed_at(places, same) for zone in zones]
        is_listed = np.max(self._listed, axis=0) >= 0
        self.distance[is_listed] = self._excess[is_listed] = 0
        # Most targets lie in the box of their zone. The others try those nearby, and at last the nearest.
        for margin in (0, _NEARBY) if len(zones) > 1 else ():
            for number, zone in enumerate(zones):
                rows = np.flatnonzero(self._excess > NEGLIGIBLE)
                is_near = _gaps(zone, places[rows]) <= margin * np.ptp(zone.box, axis=0).max()
                self._try(number, zone.joined(periods), rows[is_near])
        rows = np.flatnonzero(np.isinf(self._excess))
        nearest = np.argmin([_gaps(zone, places[rows]) for zone in zones], axis=0)
        for number, zone in enumerate(zones):
            self._try(number, zone.joined(periods), rows[nearest == number])
        self.outside = self._excess > REACH

    def _try(self, number: int, interpolant: Interpolant, rows: np.ndarray) -> None:
        if not rows.size:
            return
        found = interpolant.locate(self.places[rows])
        is_nearer = found.distance < self.distance[rows]
        own = rows[is_nearer]
        self._search[own], self.distance[own] = len(self._searches), found.distance[is_nearer]
        self._excess[own], self.is_extrapolated[own] = found.excess[is_nearer], found.is_extrapolated[is_nearer]
        self._searches.append((number, rows, found))

    def values(self, fields: list[np.ndarray], linear: bool) -> np.ndarray:
        result = np.empty((len(fields[0]), len(self.places)))
        for search, (number, rows, found) in enumerate(self._searches):
            if (chosen := np.flatnonzero(self._search[rows] == search)).size:
                low, high = np.nanmin(fields[number], axis=1), np.nanmax(fields[number], axis=1)
                result[:, rows[chosen]] = low[:, None]
                if (varying := np.flatnonzero(high > low)).size:
                    some = slice(varying[0], varying[-1] + 1)
                    result[some, rows[chosen]] = found.values(fields[number][some], chosen, linear)
        for values, point in zip(fields, self._listed, strict=True):
            result[:, point >= 0] = values[:, point[point >= 0]]
        return result


def _gaps(zone: VolumeZone, places: np.ndarray) -> np.ndarray:
    return np.linalg.norm(places - places.clip(*zone.box), axis=1)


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

    def _sampling(self, places: np.ndarray) -> VolumeSampling:
        return VolumeSampling(self.zones, self.periods, places, _SAME_POINT * abs(self.ranges.box).max())
