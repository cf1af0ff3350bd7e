"""What the layouts of a plane and of a volume share: any variable at a zone's points, however it is stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Self

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.fields.zone import Zone

# One order is believed when the other makes the field this many times rougher.
DECISIVE = 5.0
THREE_DIMENSIONAL = (
    "average it over the span (or time) or cut a slice normal to an axis, and save that. "
    "A volume needs a three-dimensional grid, as with grid.z"
)


@dataclass(frozen=True)
class Arranged:
    points: np.ndarray
    values: Callable[[str], np.ndarray]
    centred: bool = False  # whether the points are the centres of cells
    copies: int = 1  # of each of the file's points: a profile stands at two values of x
    over_axes: bool = False  # whether the file gave axes in place of the points
    corners: np.ndarray | None = None  # the grid of nodes round a grid of centres

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its values."""
        return self.points.shape

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def description(self) -> str:
        if len(self.shape) > 1:
            return f"a grid of {' × '.join(map(str, self.shape))} points"
        return f"{self.size:,} scattered points"

    def blanked(self, missing: np.ndarray) -> Self:
        missing = missing.reshape(self.shape)
        return replace(self, values=lambda name: np.where(missing, np.nan, self.values(name)))

    def values_at(self, index: np.ndarray) -> Callable[[str], np.ndarray]:
        """For the points with these flat indices; at −1 the values are missing."""
        return lambda name: np.where(index >= 0, self.values(name).ravel()[index], np.nan)


def concatenated(zones: Sequence[Arranged], name: str) -> np.ndarray:
    return np.concatenate([zone.values(name).ravel() for zone in zones])


def split(zones: Sequence[Arranged], values: np.ndarray) -> list[np.ndarray]:
    """Each zone's share of values that are concatenated along their last axis."""
    return np.split(values, np.cumsum([zone.size for zone in zones])[:-1], axis=-1)


def real(zone: Zone, name: str) -> np.ndarray:
    values = zone.nodal.get(name, zone.centred.get(name))
    if values is None:
        raise InputError(f"a zone lacks '{name}': choose the zones with mean.zones")
    if np.iscomplexobj(values) and np.nan_to_num(values.imag).any():
        raise InputError(f"'{name}' is complex, which a mean flow cannot be: name another variable in [mean]")
    values = np.asarray(values.real, float)
    return np.where(abs(values) < 1e29, values, np.nan)  # infinities and the usual fill values


def shaped(zone: Zone, name: str, shape: tuple[int, ...]) -> np.ndarray:
    values = real(zone, name)
    if values.shape != shape and values.size != 1:
        advice = "save them alike, or name another variable in [mean]"
        advice = THREE_DIMENSIONAL if values.ndim > 2 >= len(shape) else advice
        raise InputError(f"'{name}' has the shape {values.shape} where {shape} is expected: {advice}")
    return np.broadcast_to(values, shape)


def require_axes(axes: Sequence[np.ndarray], field: np.ndarray, name: str) -> None:
    for letter, axis in zip("xyz", axes, strict=False):
        if not ((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all()):
            shapes = " and ".join(str(each.shape) for each in axes)
            raise InputError(
                f"'{name}' has the shape {field.shape} and the coordinates {shapes}, but {letter} is no axis, for it"
                f" neither rises nor falls throughout: check {' and '.join(f'mean.{k}' for k in 'xyz'[: len(axes)])}"
            )


def roughness(values: np.ndarray) -> float:
    """Squared second differences. A step between a value and a hole counts as the field's variance."""
    total = 0.0
    for axis in range(values.ndim):
        steps = np.diff(np.isnan(values), axis=axis).sum()
        total += np.nansum(np.diff(values, 2, axis=axis) ** 2) + (steps and steps * np.nanvar(values))
    return total


def coincident(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal points [point, axis], in the order of their coordinates, and each point's set."""
    order = np.lexsort(points.T[::-1])
    is_new = np.append(True, np.diff(points[order], axis=0).any(axis=1))
    number = np.empty(len(points), int)
    number[order] = np.cumsum(is_new) - 1
    return order[is_new], number


def distinct(points: np.ndarray, values: np.ndarray, written: np.ndarray) -> np.ndarray:
    """One of each set of coincident points, which elements and partitions repeat.

    Their `values` (k, points), over the peak speed, must agree. `written` are the points as the file has them.
    """
    first, number = coincident(points)
    disagreement = np.nan_to_num(abs(values - values[:, first[number]])).max(axis=0)
    # A few may differ: the two sides of a sharp edge, or points in a thin layer that were rounded together.
    if (disagreement > 0.01).sum() > 0.02 * len(points):
        at = ", ".join(f"{part:g}" for part in written[disagreement.argmax()])
        raise InputError(
            f"it has different values at the same point, such as ({at}): average several planes or times into one, or"
            " save the coordinates with more digits"
        )
    return first
