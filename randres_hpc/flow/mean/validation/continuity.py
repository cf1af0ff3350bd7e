"""Check a mean flow against continuity, ∇·ρu = 0, which shows a wrong sign, a wrong axis or exchanged names."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.interpolation.stencils import widened
from randres_hpc.flow.mean.naming.matching import MOMENTA, VELOCITIES, Reading
from randres_hpc.flow.mean.settings import ABSENT
from randres_hpc.flow.mean.volume_zone import VolumeZone
from randres_hpc.flow.mean.zone import MeanZone
from randres_hpc.reporter import Reporter

# Mass is balanced over boxes of many triangles, inside which noise cancels. With fewer boxes, chance would decide.
_FEWEST_BOXES, _MOST_BOXES, _TRIANGLES_A_BOX = 25, 400, 24
_SAMPLES = 1500  # of a volume's points
# The share of the error that another interpretation may leave, and still be proposed.
_CURED_BY_SIGN, _CURED = 0.4, 0.2
# Of the largest speed in the plane: a radial velocity on the axis that no noise explains.
_THROUGH_AXIS = 0.25


class _Interpretation(NamedTuple):
    """A way to understand the data, against the present one."""

    axisymmetric: bool
    swaps_coordinates: bool = False
    swaps_velocities: bool = False
    reverses_v: bool = False

    def as_keys(self, names: Mapping[str, str]) -> str:
        """The keys of [mean] that give it."""
        step = -1 if self.swaps_coordinates else 1
        pairs = [*zip("xy", "xy"[::step], strict=True)] if "x" in names else []
        parts = ("rho_u", "rho_v") if names.keys() & {"rho_u", "rho_v"} else ("u", "v")
        pairs += zip(parts, parts[:: -1 if self.swaps_velocities else 1], strict=True)
        return ", ".join(f'mean.{key} = "{names.get(part, ABSENT)}"' for key, part in pairs)


def check_axis(zones: list[MeanZone], reading: Reading) -> None:
    """Refuse an axisymmetric flow that crosses its axis, or is mostly radial by names that were only guessed."""
    names, settings = reading.names, reading.settings
    axial, radial = (max(np.nanmax(abs(zone.state[k])) for zone in zones) for k in (1, 2))
    on_axis = np.concatenate([zone.state[2, _beside_axis(zone)] for zone in zones])
    crossing = np.median(abs(on_axis)) if on_axis.size else 0.0
    if crossing > _THROUGH_AXIS * max(axial, radial):
        found, otherwise = f"it flows through the axis, where '{names['y']}' is 0", ""
    elif radial > axial and settings.u is None and settings.rho_u is None:
        found = "its radial velocity would exceed the axial one"
        otherwise = f". If it is right as it is, confirm that with {_Interpretation(True).as_keys(names)}"
    else:
        return
    candidates = [_Interpretation(True, swaps_velocities=True)]
    if "x" in names and reading.headers[names["y"]].direction != "r":
        candidates.append(_Interpretation(True, swaps_coordinates=True, swaps_velocities=True))
    best = min(candidates, key=lambda candidate: _imbalance(zones, candidate, 0.0).error)
    axis = f"If the axis runs along '{names['y']}'" if best.swaps_coordinates else "If the velocities are exchanged"
    raise InputError(f"{found}. {axis}, set {best.as_keys(names)}{otherwise}")


def _beside_axis(zone: MeanZone) -> np.ndarray:
    """The nodes on y = 0, or those half a cell from it."""
    triangles = zone.interpolant.triangles
    radius = abs(zone.interpolant.points.imag[triangles])
    nearest = triangles[np.arange(len(triangles)), radius.argmin(axis=1)]
    nodes = np.unique(nearest[radius.min(axis=1) < 0.6 * np.ptp(radius, axis=1)])
    return nodes[np.isfinite(zone.state[2, nodes])]


def check_continuity(zones: list[MeanZone], reading: Reading) -> None:
    """Warn if another interpretation of the file conserves mass much better."""
    names, settings, axisymmetric, report = reading.names, reading.settings, reading.axisymmetric, reading.report
    given = _imbalance(zones, _Interpretation(axisymmetric), settings.rotate)
    if given.boxes < _FEWEST_BOXES or not given.error > 1e-6 * given.gross:
        return
    candidates = [_Interpretation(axisymmetric, reverses_v=True), _Interpretation(axisymmetric, swaps_velocities=True)]
    if axisymmetric:
        candidates += [_Interpretation(True, swaps_coordinates=True, swaps_velocities=both) for both in (False, True)]
    if not settings.rotate:
        candidates.append(_Interpretation(not axisymmetric))
    left = {candidate: _imbalance(zones, candidate, settings.rotate).error / given.error for candidate in candidates}
    cures = [each for each, share in left.items() if share < (_CURED_BY_SIGN if each.reverses_v else _CURED)]
    if not cures:
        return
    best = min(cures, key=left.__getitem__)
    if best.reverses_v:
        change = "reversing v"
        cure = (
            f"check mean.flip, which is {list(settings.flip)}"
            if settings.flip
            else 'set mean.flip = ["v"], or ["y"] if it is y that points the wrong way, as down an image'
        )
    elif best.axisymmetric != axisymmetric:
        change = f"taking it as {'axisymmetric' if best.axisymmetric else 'planar'}"
        cure = "check flow.axisymmetric"
    elif axisymmetric:
        swapped = ["the coordinates"] * best.swaps_coordinates + ["the velocities"] * best.swaps_velocities
        change, cure = f"exchanging {' and '.join(swapped)}", f"set {best.as_keys(names)}"
    else:
        change = "exchanging either the velocities or the coordinates"
        cure = f"set {best.as_keys(names)}; or {_Interpretation(False, swaps_coordinates=True).as_keys(names)}"
    _warn(change, left[best], cure, report)


def check_continuity_of_volume(zones: list[VolumeZone], reading: Reading) -> None:
    """The same for a reversed component or two exchanged ones, by the gradients of ρu at a sample of the points."""
    gradients = np.concatenate([_gradients(zone, reading.settings.rotate) for zone in zones])
    error = abs(np.trace(gradients, axis1=1, axis2=2)).sum()
    if len(gradients) < _FEWEST_BOXES * _TRIANGLES_A_BOX or not error > 1e-3 * abs(gradients).sum():
        return
    parts = MOMENTA if reading.names.keys() & set(MOMENTA) else VELOCITIES
    cures = []
    for k, component in enumerate(VELOCITIES):
        left = abs(np.trace(gradients, axis1=1, axis2=2) - 2 * gradients[:, k, k]).sum() / error
        cure = (
            f'check mean.flip, which may need "{component}", or "{"xyz"[k]}" if it is that which points the wrong way'
        )
        cures += [(left, -k, f"reversing {component}", cure)] * bool(left < _CURED_BY_SIGN)
    for order in ([0, 2, 1], [1, 0, 2], [2, 1, 0]):
        left = abs(np.trace(gradients[:, :, order], axis1=1, axis2=2)).sum() / error
        keys = ", ".join(f'mean.{parts[k]} = "{reading.names.get(parts[j], ABSENT)}"' for k, j in enumerate(order))
        cure = f"set {keys}; or check mean.x, mean.y, mean.z and mean.first_axis"
        cures += [(left, 0, "exchanging two velocities or two coordinates", cure)] * bool(left < _CURED)
    if cures:
        left, _, change, cure = min(cures, key=lambda each: (round(each[0], 3), abs(each[1] + 1)))
        _warn(change, left, cure, reading.report)


def _warn(change: str, left: float, cure: str, report: Reporter) -> None:
    report.warn(f"mean flow: it breaks continuity, and {change} would remove {1 - left:.0%} of the error: {cure}")


def _gradients(zone: VolumeZone, rotate: float) -> np.ndarray:
    """[point, axis, component] of ρu in the file's axes, each times the width of its stencil."""
    points = np.flatnonzero(zone.shares)
    points = np.random.default_rng(0).choice(points, min(points.size, _SAMPLES), replace=False)
    fits = zone.parabolas(points, widened(zone.neighbours(points), zone.neighbours), zone.state[:4])
    (density, *_), velocity, slopes = fits.terms[:, 0].T, fits.terms[:, :1, 1:], fits.gradients
    gradients = density[:, None, None] * slopes[..., 1:] + slopes[..., :1] * velocity
    cos, sin = np.cos(np.radians(rotate)), np.sin(np.radians(rotate))
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    return turn.T @ gradients @ turn / np.linalg.norm(fits.frames, axis=(1, 2), keepdims=True)


class _Imbalance(NamedTuple):
    error: float  # the sum over the boxes of the net outflow's size
    gross: float  # the flow through all triangles
    boxes: int


def _imbalance(zones: list[MeanZone], candidate: _Interpretation, rotate: float) -> _Imbalance:
    net, gross = np.concatenate([_outflows(zone, candidate, rotate) for zone in zones], axis=1)
    return _Imbalance(abs(net).sum(), gross.sum(), net.size)


def _outflows(zone: MeanZone, candidate: _Interpretation, rotate: float) -> np.ndarray:
    """For each box: the net mass that leaves it, and the gross flow. About an axis, both are over its mean radius."""
    back = np.exp(-1j * np.radians(rotate))  # to the file's axes
    points = zone.interpolant.points * back
    triangles = zone.interpolant.triangles
    box = _boxes(points[triangles].mean(axis=1))
    flux = zone.state[0] * (zone.state[1] + 1j * zone.state[2]) * back
    flux = flux.conj() if candidate.reverses_v else flux
    flux = 1j * flux.conj() if candidate.swaps_velocities else flux
    points = 1j * points.conj() if candidate.swaps_coordinates else points
    corners = points[triangles]
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    weight = abs(corners.imag) if candidate.axisymmetric else np.ones(corners.shape)
    crossing = weight * flux[triangles].conj() * opposite
    mean_weight = np.bincount(box, weight.mean(axis=1)) / np.maximum(np.bincount(box), 1)
    sums = [np.bincount(box, part.sum(axis=1)) for part in (crossing.imag, abs(crossing))]
    return np.array(sums) / np.where(mean_weight > 0, mean_weight, 1)


def _boxes(centres: np.ndarray) -> np.ndarray:
    """Strips in x, each cut in y, with equally many triangles."""
    side = int(np.clip(centres.size / _TRIANGLES_A_BOX, _FEWEST_BOXES, _MOST_BOXES) ** 0.5)
    rank = np.arange(centres.size)
    strip, box = np.empty_like(rank), np.empty_like(rank)
    strip[np.argsort(centres.real)] = rank * side // rank.size
    box[np.lexsort((centres.imag, strip))] = rank * side**2 // rank.size
    return box
