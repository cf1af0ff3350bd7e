"""From a file and its `[mean]` table to a MeanFlow, with a report of all that was assumed on the way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError, naming
from randres_hpc.flow.mean.field import DataGrid, MeanFlow
from randres_hpc.flow.mean.interpolation.bicubic import grid_triangles
from randres_hpc.flow.mean.interpolation.holes import lone_zeros
from randres_hpc.flow.mean.interpolation.triangles import neighbours_in
from randres_hpc.flow.mean.layout.arranged import Arranged, concatenated, split
from randres_hpc.flow.mean.layout.layers import flattened
from randres_hpc.flow.mean.layout.masks import Layout, Mask, decided, find_masks, masked, with_marks
from randres_hpc.flow.mean.layout.planes import PlanarZone, arrange, with_structure, without_gaps
from randres_hpc.flow.mean.layout.volumes import VolumeLayout, arrange_volume, as_rectilinear, fills_volume
from randres_hpc.flow.mean.layout.zones import chosen_zones
from randres_hpc.flow.mean.naming.headers import parse_headers
from randres_hpc.flow.mean.naming.matching import Reading, fields, find, listed, match_names
from randres_hpc.flow.mean.naming.version_1 import former_headers
from randres_hpc.flow.mean.noise import smoothed, smoothed_volume
from randres_hpc.flow.mean.settings import ABSENT, MeanFlowSettings
from randres_hpc.flow.mean.units.auxiliary import Scaling, further_scalings
from randres_hpc.flow.mean.units.state import check_stated_units, check_values, needs_no_temperature, primitive_state
from randres_hpc.flow.mean.validation import diagnostics
from randres_hpc.flow.mean.validation.continuity import check_axis, check_continuity, check_continuity_of_volume
from randres_hpc.flow.mean.volume import MeanVolume
from randres_hpc.flow.mean.volume_zone import NO_VOLUME, VolumeZone, prepare_volume
from randres_hpc.flow.mean.zone import AnyZone, MeanZone, prepare_zone
from randres_hpc.flow.planar import as_pairs, whole_cells
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.formats.loading.flows import read_zones
from randres_hpc.reporter import Reporter


def load_mean_flow(
    path: Path,
    settings: MeanFlowSettings,
    *,
    mach: float,
    gamma: float,
    axisymmetric: bool,
    report: Reporter,
    eddy_viscosity: str | None = None,
    sponge: str | None = None,
    axes: int | None = 2,
) -> MeanFlow | MeanVolume:
    """`eddy_viscosity` and `sponge` name the further variables that the case uses, which their units scale.

    The grid has so many `axes`, or else is the data's own. That is a volume only if the data cannot be read as a plane.
    """
    path = Path(path)
    asked = (*vars(settings).values(), eddy_viscosity, sponge)
    stored = read_zones(path, wanted=[name for name in asked if isinstance(name, str)])
    for note in dict.fromkeys(note for zone in stored for note in zone.notes):
        report(f"mean flow: {note}")
    linked_files = list(dict.fromkeys(linked for zone in stored for linked in zone.linked_files))
    with naming(path):
        _require_suitable(settings, axes)
        axisymmetric, zones = axisymmetric or settings.revolve, chosen_zones(stored, settings.zones, report)
        if settings.z in (None, ABSENT):
            zones, settings = flattened(zones, settings, axisymmetric, report)
        loader = _Loader(path, linked_files, settings, mach, gamma, axisymmetric, eddy_viscosity, sponge)
        volumes = [zone for zone in zones if fills_volume(zone, settings)] if axes != 2 else []
        if not volumes and settings.z not in (None, ABSENT):
            find(settings.z, parse_headers(zones[0].centred | zones[0].nodal), "mean.z")
            raise InputError(
                "mean.z is named, but the data does not fill a volume: check mean.x and mean.y, or remove it"
            )
        if volumes and not axes and not settings.z and loader.can_be_plane(zones):
            report("mean flow: it has three coordinates, but is taken as a plane. For a volume, name mean.z")
            volumes = []
        if not volumes:
            return loader.plane(zones, report)
        if len(volumes) < len(zones):
            report(f"mean flow: zones that fill no volume, such as walls, are left out ({len(zones) - len(volumes)})")
        return loader.volume(volumes, report)


def _require_suitable(settings: MeanFlowSettings, axes: int | None) -> None:
    if settings.revolve and axes != 3:
        raise InputError("mean.revolve needs a three-dimensional grid: on a plane one, set flow.axisymmetric instead")
    if settings.z not in (None, ABSENT) and axes == 2:
        raise InputError("mean.z makes it a volume, but the grid is not three-dimensional: give grid.z, or remove it")


@dataclass(frozen=True)
class _Loader:
    path: Path
    linked_files: list[Path]
    settings: MeanFlowSettings
    mach: float
    gamma: float
    axisymmetric: bool
    eddy_viscosity: str | None
    sponge: str | None

    def can_be_plane(self, sources: list[Zone]) -> bool:
        try:
            self.plane(sources, Reporter())
        except InputError:
            return False
        return True

    def plane(self, sources: list[Zone], report: Reporter) -> MeanFlow:
        reading = self._reading(sources, report, is_volume=False)
        unmasked, found, masks = self._arranged(sources, reading, _planes)
        planes = [masked(plane, masks) for plane in unmasked]
        state, used_pressure = _state(planes, reading)
        diagnostics.report_unused_velocity(planes, reading)
        if not _is_as_in_version_1(state, unmasked, reading):
            reading.corrections.add(f"state from {sorted([*reading.names.values(), *found])}")
        if reading.is_profile and len(planes) == 1:
            planes, state = _bridged(planes[0], state, reading)
        zones = _checked_zones(planes, state, used_pressure, reading)
        scalings = self._scalings(planes, zones, used_pressure, reading)
        reading.corrections.update(f"{name} scaled" for name, each in scalings.items() if each.changes(zones, name))
        grid = None if reading.is_profile else _data_grid(planes, zones[0], self.settings)
        profile_x = self.settings.placed(planes[0].points).real.mean() if reading.is_profile else None
        known = reading.headers, scalings, self.linked_files, reading.corrections
        return MeanFlow(self.path, self.settings, zones, *known, grid, profile_x)

    def volume(self, sources: list[Zone], report: Reporter) -> MeanVolume:
        if self.axisymmetric:
            key = "mean.revolve" if self.settings.revolve else "flow.axisymmetric"
            raise InputError(f"it fills a volume, but {key} is for a plane: average it round the axis, or remove that")
        reading = self._reading(sources, report, is_volume=True)
        unmasked, _, masks = self._arranged(sources, reading, _volumes)
        layouts = [masked(layout, masks) for layout in unmasked]
        state, used_pressure = _state(layouts, reading)
        zones = _checked_volumes(layouts, state, used_pressure, reading)
        scalings = self._scalings(layouts, zones, used_pressure, reading)
        unused = () if used_pressure else ("pressure", "energy")
        reading = replace(reading, names={part: name for part, name in reading.names.items() if part not in unused})
        known = reading.headers, scalings, self.linked_files, reading.corrections
        return MeanVolume(self.path, self.settings, zones, *known, sources, reading, masks)

    def _reading(self, sources: list[Zone], report: Reporter, is_volume: bool) -> Reading:
        arrays, corrections = (
            sources[0].centred | sources[0].nodal,
            {key for zone in sources for key in zone.corrections},
        )
        headers = parse_headers(arrays)
        names = match_names(arrays, headers, self.settings, self.axisymmetric, is_volume)
        reading = Reading(
            arrays, headers, names, self.settings, self.mach, self.gamma, self.axisymmetric, report, corrections
        )
        _require_usable(sources, reading)
        return reading

    def _further(self, reading: Reading) -> tuple[str | None, str | None]:
        """The file's names for the eddy viscosity and the sponge."""
        eddy_viscosity = self.eddy_viscosity and find(self.eddy_viscosity, reading.headers, "flow.eddy_viscosity")
        return eddy_viscosity, self.sponge and find(self.sponge, reading.headers, "sponge.field")

    def _arranged(
        self, sources: list[Zone], reading: Reading, arranged: Callable[[list[Zone], Reading], list[Layout]]
    ) -> tuple[list[Layout], list[str], dict[str, Mask]]:
        """The zones on their points, the names of all masks, and those that reject some points."""
        taken = [*reading.names.values(), *filter(None, self._further(reading))]
        masks = find_masks(reading, taken)
        layouts = arranged([with_marks(zone, masks) for zone in sources], reading)
        if len(layouts) > 1 and len({layout.points.tobytes() for layout in layouts}) < len(layouts):
            raise InputError("several zones have the same points, as snapshots do: choose one with mean.zones = [1]")
        diagnostics.report_names(self.path, layouts, reading)
        diagnostics.report_rest(reading.arrays, [*taken, *masks], self.mach, reading.report)
        return layouts, list(masks), decided(layouts, masks, reading)

    def _scalings(
        self, layouts: Sequence[Arranged], zones: Sequence[AnyZone], used_pressure: bool, reading: Reading
    ) -> dict[str, Scaling]:
        eddy_viscosity, sponge = self._further(reading)
        scalings = further_scalings(zones, eddy_viscosity, sponge, reading)
        diagnostics.report_unused_keys(layouts, used_pressure, eddy_viscosity, reading)
        return scalings


def _require_usable(zones: list[Zone], reading: Reading) -> None:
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


def _planes(zones: list[Zone], reading: Reading) -> list[PlanarZone]:
    planes = [arrange(zone, reading.names, reading.settings) for zone in zones]
    nowhere = sum(int(np.isnan(plane.points).sum()) for plane in planes)
    if reading.is_profile:
        nowhere = int((~np.isfinite(reading.arrays[reading.names["y"]])).sum())
    if nowhere:
        reading.report.warn(f"mean flow: points without coordinates are left out ({nowhere:,})")
    return [with_structure(plane) for plane in planes]


def _volumes(zones: list[Zone], reading: Reading) -> list[VolumeLayout]:
    layouts = [as_rectilinear(arrange_volume(zone, reading.names, reading.settings)) for zone in zones]
    if nowhere := sum(layout.unplaced for layout in layouts):
        reading.report.warn(f"mean flow: points without coordinates are left out ({nowhere:,})")
    return layouts


def _state(planes: Sequence[Arranged], reading: Reading) -> tuple[np.ndarray, bool]:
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


def _is_as_in_version_1(state: np.ndarray, unmasked: list[PlanarZone], reading: Reading) -> bool:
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


def _bridged(profile: PlanarZone, state: np.ndarray, reading: Reading) -> tuple[list[PlanarZone], np.ndarray]:
    if reading.settings.lone_zeros == "fill":
        around = neighbours_in(grid_triangles(profile.points), profile.size)
        state[:, lone_zeros(as_pairs(profile.points.ravel()), around, state[1:4])] = np.nan
    kept = without_gaps(np.isnan(state).any(axis=0).reshape(profile.points.shape), reading.settings.fill_holes)
    if gaps := (profile.points.size - kept.size) // profile.copies:
        reading.report(f"mean flow: the profile is interpolated over its gaps (missing points: {gaps:,})")
        reading.corrections.add("gaps of a profile")
    return [profile.picked(kept)], state[:, kept.ravel()]


def _checked_zones(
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


def _checked_volumes(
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


def _data_grid(planes: list[PlanarZone], zone: MeanZone, settings: MeanFlowSettings) -> DataGrid | None:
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
