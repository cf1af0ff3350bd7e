"""From a user's points and variables to the unknowns of a response mode, by the interpolation of mean flows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.field import PlaneSampling
from randres_hpc.flow.mean.interpolation.seams import NO_PERIODS
from randres_hpc.flow.mean.layout.planes import PlanarZone, with_structure
from randres_hpc.flow.mean.layout.volumes import VolumeLayout, as_rectilinear
from randres_hpc.flow.mean.naming.headers import Header, parse_headers
from randres_hpc.flow.mean.naming.matching import axis_of, listed
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mean.volume import VolumeSampling
from randres_hpc.flow.mean.volume_zone import prepare_volume
from randres_hpc.flow.mean.zone import AnyZone, prepare_zone
from randres_hpc.reporter import Reporter
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.volume import positions

Interpolation = Callable[[np.ndarray], np.ndarray]  # from [field, user's point] to [field, covered point]
_CARTESIAN = {"axial": "x", "r": "y", "theta": "z"}
_AS_GIVEN = MeanFlowSettings(fill_holes=0, lone_zeros="keep")


@dataclass(frozen=True)
class Target:
    """Where the entries of a response mode lie."""

    variables: list[str]
    points: np.ndarray  # [*point, axis]
    unknown: np.ndarray  # [variable, point], or −1 in a solid
    phases: np.ndarray  # [point]: of a Bloch wave, over its entry

    @classmethod
    def of(cls, results: Collection, size: int, kx: float) -> "Target | None":
        """None if the modes have no grid."""
        if (domain := results._volume) is not None:
            if (volume := results._volume_grid(size, "response", kx)) is None or volume.boundaries:
                return None
            unknown = domain.node.astype(np.int64) * len(domain.variables) + np.c_[list(volume.offsets.values())]
            phases = np.broadcast_to(domain.seam_phases(kx), domain.x.shape)
            return cls(list(volume.offsets), positions(domain, ...), unknown, phases)
        if (grid := results._grid(size, "response", kx)) is None or grid.pieces:
            return None
        points = np.stack([grid.x] if grid.y is None else [grid.x, grid.y], axis=-1)
        phases = np.broadcast_to(grid.phases, grid.x.shape).ravel()
        return cls(list(grid.variables), points, grid.unknown.reshape(len(grid.variables), -1), phases)


def matched_variables(names: Sequence[str], own: Sequence[str], report: Reporter) -> dict[int, int]:
    """For each of the user's variables that the case has, by its number, the number of the case's."""
    theirs, ours = parse_headers(names), parse_headers(own)
    meanings = {_meaning(header): own.index(name) for name, header in ours.items() if header.quantity}
    found = {name: own.index(name) if name in own else meanings.get(_meaning(theirs[name])) for name in names}
    matches = {names.index(name): place for name, place in found.items() if place is not None}
    if not matches or len(set(matches.values())) < len(matches) or len(found) < len(names):
        raise InputError(
            f"the variables {listed(list(names))} do not each name one of the case's, {listed(list(own))}: give "
            "their names with --names"
        )
    if unknown := [name for name, place in found.items() if place is None]:
        report.warn(f"the response has no variable like {listed(unknown)}, which is left out")
    return matches


def interpolation(points: np.ndarray, amplitude: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, Interpolation]:
    """Which targets [target, axis] the points [*point, axis] cover, and the map to those.

    `amplitude` is that of a mode at each point, and NaN where it has no value.
    """
    dimension, wanted = points.shape[-1], targets.shape[-1]
    if dimension != wanted:
        cure = "a slice cannot be compared with a volume" if wanted == 3 else "transform the modes in the others first"
        raise InputError(f"the modes have {dimension} coordinate(s), and the case has {wanted}: {cure}")
    if points.size == targets.size and np.allclose(points.reshape(targets.shape), targets, 1e-7, 1e-12):
        return np.isfinite(amplitude), lambda fields: fields[:, np.isfinite(amplitude)]
    if dimension == 1:
        return _on_line(points.ravel(), np.isfinite(amplitude), targets.ravel())
    numbers = np.where(np.isfinite(amplitude), np.arange(amplitude.size), np.nan).reshape(points.shape[:-1])

    def state(order: np.ndarray) -> np.ndarray:
        """The amplitude stands in for a mean flow's speed, by which holes and bodies are found."""
        speed = np.append(amplitude, np.nan)[np.nan_to_num(order.ravel(), nan=-1).astype(int)]
        return np.array([1 + 0 * speed, speed, 0 * speed, 0 * speed, 1 + 0 * speed])

    zone: AnyZone
    sampling: PlaneSampling | VolumeSampling
    if dimension == 2:
        plane = with_structure(PlanarZone(points @ [1, 1j], lambda _: numbers))
        zone = prepare_zone(plane, state(plane.values("")), _AS_GIVEN)
        sampling = PlaneSampling([zone], targets @ [1, 1j])
    else:
        layout = as_rectilinear(VolumeLayout(points, lambda _: numbers))
        zone = prepare_volume(layout, state(layout.values("")), _AS_GIVEN)
        sampling = VolumeSampling([zone], NO_PERIODS, targets, 0.0)
    order = np.nan_to_num(zone.variable("")[0]).astype(int)

    def interpolated(fields: np.ndarray) -> np.ndarray:
        parts = np.concatenate([fields.real, fields.imag])[:, order] + 0 * zone.state[0]  # NaN in the holes
        real, imaginary = np.split(sampling.values([parts], linear=False)[:, ~sampling.outside], 2)
        return real + 1j * imaginary

    return ~sampling.outside, interpolated


def _on_line(points: np.ndarray, is_known: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, Interpolation]:
    known = np.flatnonzero(is_known & np.isfinite(points))
    levels, first = np.unique(points[known], return_index=True)
    if len(levels) < max(2, len(known)):
        raise InputError("the modes' points must be two or more, and all differ, to lie on a line: check --coordinates")
    margin = 1e-9 * np.ptp(levels)
    is_covered = (targets >= levels[0] - margin) & (targets <= levels[-1] + margin)
    return is_covered, lambda fields: CubicSpline(levels, fields[:, known[first]], axis=1)(targets[is_covered])


def _meaning(header: Header) -> tuple[str, str]:
    return header.quantity, _CARTESIAN.get(axis_of(header), axis_of(header))
