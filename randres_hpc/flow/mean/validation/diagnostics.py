"""Tell the user what was taken from a mean-flow file, what was left unused, and what looks wrong with it."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.layout.arranged import Arranged, concatenated
from randres_hpc.flow.mean.naming.headers import Header, may_average
from randres_hpc.flow.mean.naming.matching import MOMENTA, THIRD, VELOCITIES, Reading, axis_of, fields, listed
from randres_hpc.flow.mean.naming.vocabulary import DYNAMIC_VISCOSITY
from randres_hpc.flow.mean.noise import scatter
from randres_hpc.flow.mean.settings import ABSENT, MeanFlowSettings
from randres_hpc.flow.mean.zone import AnyZone
from randres_hpc.reporter import Reporter

# Of the largest speed. Noise of this size moves the gain of a channel at Re = 1000 by a few per cent.
_NOTICEABLE_NOISE = 0.002


def report_names(path: Path, planes: Sequence[Arranged], reading: Reading) -> None:
    names, headers, report = reading.names, reading.headers, reading.report
    first = planes[0]
    count = sum(plane.size for plane in planes)
    if "x" not in names:
        layout = f"a profile of {count // first.copies:,} points, taken to hold at every x"
    elif len(planes) > 1:
        layout = f"{len(planes)} zones with {count:,} points"
    else:
        layout = first.description
    matched = ", ".join(f"{part} = '{name}'" for part, name in names.items() if part != THIRD)
    report(f"mean flow: {path.name} is {layout}{' (cell centres)' * first.centred}; {matched}")

    others = _passed_over(names, headers)
    if snapshots := [other for name, other in others.items() if headers[name].statistic]:
        report(f"mean flow: the average is preferred to {listed(snapshots)}")
        if plain := [name for name in fields(names).values() if name not in others and not headers[name].statistic]:
            report.warn(f"mean flow: {listed(plain)} may be of one instant, unlike the rest: check the names in [mean]")
    if averages := {name: other for name, other in others.items() if not headers[name].statistic}:
        report.warn(
            f"mean flow: it is taken from {listed(list(averages))}, but the average seems to be"
            f" {listed(list(averages.values()))}: check the names in [mean]"
        )


def _passed_over(names: dict[str, str], headers: dict[str, Header]) -> dict[str, str]:
    """For each name in use, an unused one for the same thing, where only one of the two is an average."""

    def rivals(one: Header, other: Header) -> bool:
        alike = one.quantity and (one.quantity, axis_of(one)) == (other.quantity, axis_of(other))
        return one.statistic != other.statistic and bool(alike or may_average(other, one))

    unused = [name for name in headers if name not in names.values()]
    return {name: other for name in fields(names).values() for other in unused if rivals(headers[name], headers[other])}


def report_rest(arrays: dict[str, np.ndarray], used: Collection[str], mach: float, report: Reporter) -> None:
    wholes = {name.partition(":")[0] for name in used}
    unused = [name for name, values in arrays.items() if values.size > 1 and name not in {*wholes, *used}]
    if unused := [name for name in unused if name.partition(":")[0] == name or name.partition(":")[0] not in arrays]:
        report(f"mean flow: not part of the state: {listed(unused)}")
    for name, values in arrays.items():
        stated = values.size == 1 and re.fullmatch(r"(.*[./])?(ma|mach)(_?inf)?", name, re.IGNORECASE)
        if stated and abs(values.item() - mach) > (0.01 * mach or 0.3):  # up to 0.3 passes for incompressible
            report.warn(f"mean flow: the file has {name} = {values.item():g}, but flow.mach is {mach:g}")


def report_unused_velocity(planes: Sequence[Arranged], reading: Reading) -> None:
    """Warn of a velocity that is left out although it may be w: it is neither zero nor made of u and v."""
    names, headers, settings, report = reading.names, reading.headers, reading.settings, reading.report
    parts = MOMENTA if names.keys() & set(MOMENTA) else VELOCITIES
    if reading.is_volume or parts[2] in names or getattr(settings, parts[2]) == ABSENT or parts[0] not in names:
        return
    leader = headers[names[parts[0]]]
    in_plane = {axis_of(headers[names[part]]) for part in parts[:2] if part in names} | {"r", "axial"}
    for name, header in headers.items():
        alike = leader.direction and (header.quantity, header.statistic) == (leader.quantity, leader.statistic)
        if not alike or axis_of(header) in in_plane:
            continue
        try:
            values = concatenated(planes, name)
        except InputError:  # stored on other points, so it is no part of this flow
            continue
        u, v = (concatenated(planes, names[part]) if part in names else 0 * values for part in parts[:2])
        points = np.concatenate([plane.points.ravel() for plane in planes])
        velocity = settings.sign("u") * u + 1j * settings.sign("v") * v
        origin = complex(settings.sign("x") * settings.origin[0], settings.sign("y") * settings.origin[1])
        tangential = [(velocity * np.exp(-1j * np.angle(points - centre))).imag for centre in (0, origin)]
        tolerance = 0.01 * np.nanmax(abs(velocity))
        if all((abs(abs(values) - abs(known)) > tolerance).mean() > 0.02 for known in (0 * u, u, v, *tangential)):
            report.warn(
                f"mean flow: '{name}' is left out, and w is zero. If the flow has swirl about x, the case must be"
                f' axisymmetric. Set mean.{parts[2]} = "{name}" if it is normal to the plane, or else "{ABSENT}"'
            )


def report_unused_keys(planes: Sequence[Arranged], used_pressure: bool, eddy: str | None, reading: Reading) -> None:
    """Warn of keys of [mean] that concern a part which did not go into the flow."""
    names, settings, report = reading.names, reading.settings, reading.report
    used = names.keys() - {"pressure", "energy"}
    if used_pressure:
        used |= {"pressure", "energy"} if "pressure" not in names else {"pressure"}
        used |= {"density"} if settings.pressure_scale is None else set()
    if eddy:
        unit = reading.headers[eddy].unit
        used.add("eddy_viscosity")
        used |= {"density"} if unit and unit.dimension == DYNAMIC_VISCOSITY else set()
    if any(plane.over_axes for plane in planes):
        used.add("pair of axes")
    needs = {f"{part}_scale": part for part in ("density", "temperature", "pressure", "eddy_viscosity")}
    needs |= {"pressure": "pressure", "energy": "energy", "first_axis": "pair of axes"}
    needs |= {"eddy_viscosity_kind": "eddy_viscosity"}
    unused = {key: part for key, part in needs.items() if getattr(settings, key) not in (None, ABSENT)}
    unused |= {f"flip = {part}": part for part in settings.flip if f"rho_{part}" not in used}
    unused |= {"origin's third number": "z"} if settings.origin[2:] else {}
    for key, part in unused.items():
        if part not in used:
            report.warn(f"mean flow: mean.{key} has no effect, for no {part.replace('_', ' ')} is taken from the file")


def report_holes(zones: Sequence[AnyZone], settings: MeanFlowSettings, report: Reporter) -> None:
    zeros = np.concatenate([zone.zeros for zone in zones])
    if zeros.size and settings.lone_zeros is None:
        at = ", ".join(f"{part:g}" for part in zeros[0])
        report.warn(
            f"mean flow: lone zero vectors in moving fluid ({len(zeros):,}, the first at ({at})) are taken as"
            ' fluid at rest. If they are missing values, set mean.mask or mean.lone_zeros = "fill"; if not, "keep"'
        )
    if filled := sum(zone.filled for zone in zones):
        report(f"mean flow: small holes are filled in from their surroundings (missing points: {filled:,})")
    if left := sum(int(np.isnan(zone.state[0]).sum()) for zone in zones):
        report(f"mean flow: {left:,} points without values are taken as solid (mean.fill_holes fills larger holes)")


def report_noise(zones: Sequence[AnyZone], settings: MeanFlowSettings, report: Reporter) -> None:
    samples = np.hstack([scatter(zone) for zone in zones])
    peak = max(np.nanmax(np.linalg.norm(zone.state[1:4], axis=0)) for zone in zones)
    noise = np.quantile(samples, 0.7, axis=1).max() / peak if peak else 0.0
    if noise > _NOTICEABLE_NOISE:
        cure = "set mean.smooth to a greater width" if settings.smooth else "set mean.smooth = true"
        report.warn(
            f"mean flow: the velocity scatters from point to point by {noise:.1%} of the largest speed. Such noise"
            f" can move the gain a long way: {cure}, and compare"
        )
