"""From a file and its `[mean]` table to a MeanFlow, with a report of all that was assumed on the way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from randres_hpc.errors import InputError, naming
from randres_hpc.flow.mean.field import MeanFlow
from randres_hpc.flow.mean.layout.arranged import Arranged
from randres_hpc.flow.mean.layout.layers import flattened
from randres_hpc.flow.mean.layout.masks import Layout, Mask, decided, find_masks, masked, with_marks
from randres_hpc.flow.mean.layout.volumes import fills_volume
from randres_hpc.flow.mean.layout.zones import chosen_zones
from randres_hpc.flow.mean.naming.headers import parse_headers
from randres_hpc.flow.mean.naming.matching import Reading, find, match_names
from randres_hpc.flow.mean.settings import ABSENT, MeanFlowSettings
from randres_hpc.flow.mean.stages import (
    arranged_planes,
    arranged_volumes,
    bridged,
    checked_planes,
    checked_volumes,
    data_grid,
    is_as_in_version_1,
    require_usable,
    state_of,
)
from randres_hpc.flow.mean.units.auxiliary import Scaling, further_scalings
from randres_hpc.flow.mean.validation import diagnostics
from randres_hpc.flow.mean.volume import MeanVolume
from randres_hpc.flow.mean.zone import AnyZone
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
        unmasked, found, masks = self._arranged(sources, reading, arranged_planes)
        planes = [masked(plane, masks) for plane in unmasked]
        state, used_pressure = state_of(planes, reading)
        diagnostics.report_unused_velocity(planes, reading)
        if not is_as_in_version_1(state, unmasked, reading):
            reading.corrections.add(f"state from {sorted([*reading.names.values(), *found])}")
        if reading.is_profile and len(planes) == 1:
            planes, state = bridged(planes[0], state, reading)
        zones = checked_planes(planes, state, used_pressure, reading)
        scalings = self._scalings(planes, zones, used_pressure, reading)
        reading.corrections.update(f"{name} scaled" for name, each in scalings.items() if each.changes(zones, name))
        grid = None if reading.is_profile else data_grid(planes, zones[0], self.settings)
        profile_x = self.settings.placed(planes[0].points).real.mean() if reading.is_profile else None
        known = reading.headers, scalings, self.linked_files, reading.corrections
        return MeanFlow(self.path, self.settings, zones, *known, grid, profile_x, mach=self.mach)

    def volume(self, sources: list[Zone], report: Reporter) -> MeanVolume:
        if self.axisymmetric:
            key = "mean.revolve" if self.settings.revolve else "flow.axisymmetric"
            raise InputError(f"it fills a volume, but {key} is for a plane: average it round the axis, or remove that")
        reading = self._reading(sources, report, is_volume=True)
        unmasked, _, masks = self._arranged(sources, reading, arranged_volumes)
        layouts = [masked(layout, masks) for layout in unmasked]
        state, used_pressure = state_of(layouts, reading)
        zones = checked_volumes(layouts, state, used_pressure, reading)
        scalings = self._scalings(layouts, zones, used_pressure, reading)
        unused = () if used_pressure else ("pressure", "energy")
        reading = replace(reading, names={part: name for part, name in reading.names.items() if part not in unused})
        known = reading.headers, scalings, self.linked_files, reading.corrections
        return MeanVolume(self.path, self.settings, zones, *known, sources, reading, masks, mach=self.mach)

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
        require_usable(sources, reading)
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
