"""The stages of loading a mean flow: its zones are arranged, given their state, and checked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.field import DataGrid
from randres_hpc.flow.mean.interpolation.bicubic import grid_triangles
from randres_hpc.flow.mean.interpolation.holes import lone_zeros
from randres_hpc.flow.mean.interpolation.triangles import neighbours_in
from randres_hpc.flow.mean.layout.arranged import Arranged, concatenated, split
from randres_hpc.flow.mean.layout.planes import PlanarZone, arrange, with_structure, without_gaps
from randres_hpc.flow.mean.layout.volumes import VolumeLayout, arrange_volume, as_rectilinear
from randres_hpc.flow.mean.naming.matching import Reading, fields, listed, match_names
from randres_hpc.flow.mean.naming.version_1 import former_headers
from randres_hpc.flow.mean.noise import smoothed, smoothed_volume
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mean.units.state import check_stated_units, check_values, needs_no_temperature, primitive_state
from randres_hpc.flow.mean.validation import diagnostics
from randres_hpc.flow.mean.validation.continuity import check_axis, check_continuity, check_continuity_of_volume
from randres_hpc.flow.mean.volume_zone import NO_VOLUME, VolumeZone, prepare_volume
from randres_hpc.flow.mean.zone import MeanZone, prepare_zone
from randres_hpc.flow.planar import as_pairs, whole_cells
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.reporter import Reporter


def require_usable(zones: list[Zone], reading: Reading) -> None:
    for part, name in reading.names.items():
        if name in reading.arrays and all(np.isnan((zone.centred | zone.nodal).get(name, 0)).all() for zone in zones):
            raise InputError(
                f"'{name}' holds no plain numbers: its cells are blank or NaN, or hold text too. Keep only numbers "
                f'there and put a unit in the header, or leave it out with mean.{part} = "none"'
            )
    if not fields(reading.names):
        raise InputError("every variable is left out: name at least mean.u")
    if reading.settings.rotate and (reading.axisymmetric or reading.is_profile):
        raise InputError("neither an axisymmetric flow nor a profile can be turned: remove mean.rotate")


def arranged_planes(zones: list[Zone], reading: Reading) -> list[PlanarZone]:
    planes = [arrange(zone, reading.names, reading.settings) for zone in zones]
    nowhere = sum(int(np.isnan(plane.points).sum()) for plane in planes)
    if reading.is_profile:
        nowhere = int((~np.isfinite(reading.arrays[reading.names["y"]])).sum())
    if nowhere:
        reading.report.warn(f"mean flow: points without coordinates are left out ({nowhere:,})")
    return [with_structure(plane) for plane in planes]


def arranged_volumes(zones: list[Zone], reading: Reading) -> list[VolumeLayout]:
    layouts = [as_rectilinear(arrange_volume(zone, reading.names, reading.settings)) for zone in zones]
    if nowhere := sum(layout.unplaced for layout in layouts):
        reading.report.warn(f"mean flow: points without coordinates are left out ({nowhere:,})")
    return layouts


def state_of(planes: Sequence[Arranged], reading: Reading) -> tuple[np.ndarray, bool]:
    names, settings = reading.names, reading.settings
    variables = {part: concatenated(planes, name) for part, name in fields(names).items()}
    unscaled = "temperature" in reading.units and settings.temperature_scale is None
    if unscaled and settings.temperature is None and needs_no_temperature(variables):
        reading.report(f"mean flow: '{names.pop('temperature')}' is not needed, and has no mean.temperature_scale")
        del variables["temperature"]
    check_stated_units(reading)
    state, used_pressure = primitive_state(variables, reading)
    if np.isnan(state).any(axis=0).all():
        raise InputError(f"no point has all of {listed(list(fields(names).values()))}: check the names in [mean]")
    return state, used_pressure


def is_as_in_version_1(state: np.ndarray, unmasked: list[PlanarZone], reading: Reading) -> bool:
    """Version 1 knew fewer names and no masks."""
    try:
        names = match_names(reading.arrays, former_headers(reading.arrays), reading.settings, reading.axisymmetric)
        variables = {part: concatenated(unmasked, name) for part, name in fields(names).items()}
        former, _ = primitive_state(variables, replace(reading, report=Reporter()))
    except InputError:
        return False
    missing = np.isnan(state).any(axis=0)
    same_holes = np.array_equal(missing, np.isnan(former).any(axis=0))
    return same_holes and np.allclose(state[:, ~missing], former[:, ~missing], rtol=1e-6, atol=1e-12)


def bridged(profile: PlanarZone, state: np.ndarray, reading: Reading) -> tuple[list[PlanarZone], np.ndarray]:
    if reading.settings.lone_zeros == "fill":
        around = neighbours_in(grid_triangles(profile.points), profile.size)
        state[:, lone_zeros(as_pairs(profile.points.ravel()), around, state[1:4])] = np.nan
    kept = without_gaps(np.isnan(state).any(axis=0).reshape(profile.points.shape), reading.settings.fill_holes)
    if gaps := (profile.points.size - kept.size) // profile.copies:
        reading.report(f"mean flow: the profile is interpolated over its gaps (missing points: {gaps:,})")
        reading.corrections.add("gaps of a profile")
    return [profile.picked(kept)], state[:, kept.ravel()]


def checked_planes(
    planes: list[PlanarZone], state: np.ndarray, used_pressure: bool, reading: Reading
) -> list[MeanZone]:
    """Ready for interpolation, and smoothed if that is asked for."""
    settings, report = reading.settings, reading.report
    zones = [prepare_zone(*pair, settings) for pair in zip(planes, split(planes, state), strict=True)]
    diagnostics.report_holes(zones, settings, report)
    zones = [zone for zone in zones if len(zone.interpolant.triangles)]
    if not zones:
        raise InputError("its points with values do not span an area: check mean.x and mean.y")
    if reading.axisymmetric:
        check_axis(zones, reading)
    check_values(zones, used_pressure, reading)
    if not reading.is_profile:
        check_continuity(zones, reading)
    if settings.smooth:
        width = None if settings.smooth is True else settings.smooth
        zones = [smoothed(zone, width, reading.axisymmetric, report) for zone in zones]
    diagnostics.report_noise(zones, settings, report)
    return zones


def checked_volumes(
    layouts: list[VolumeLayout], state: np.ndarray, used_pressure: bool, reading: Reading
) -> list[VolumeZone]:
    settings, report = reading.settings, reading.report
    zones = [prepare_volume(*pair, settings) for pair in zip(layouts, split(layouts, state), strict=True)]
    diagnostics.report_holes(zones, settings, report)
    if not (zones := [zone for zone in zones if zone.shares.any()]):
        raise InputError(NO_VOLUME)
    check_values(zones, used_pressure, reading)
    check_continuity_of_volume(zones, reading)
    if settings.smooth:
        zones = [smoothed_volume(zone, settings.smooth, report) for zone in zones]
    diagnostics.report_noise(zones, settings, report)
    return zones


def data_grid(planes: list[PlanarZone], zone: MeanZone, settings: MeanFlowSettings) -> DataGrid | None:
    points = settings.placed(planes[0].points)
    if len(planes) > 1 or points.ndim == 1:
        return None
    solid = np.isnan(zone.state[0]).reshape(zone.interpolant.shape)[: points.shape[0], : points.shape[1]]
    if planes[0].corners is not None:
        # The grid marks solid nodes, which cannot state a body one cell thick. The cells themselves can.
        points, is_body = settings.placed(planes[0].corners), solid
        solid = whole_cells(np.pad(is_body, 1, constant_values=True))
        if not np.array_equal(whole_cells(~solid), ~is_body):
            return None
    return points.real.copy(), points.imag.copy(), solid
