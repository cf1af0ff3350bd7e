"""Which of a file's zones hold the mean flow."""

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.reporter import Reporter


def chosen_zones(stored: list[Zone], asked: tuple[int, ...], report: Reporter) -> list[Zone]:
    """Zones of lines (walls, probes) are left out beside zones with an area; alone they are one set of points."""
    if max(asked, default=1) > len(stored):
        raise InputError(f"mean.zones asks for zone {max(asked, default=1)}, but there are {len(stored)}")
    numbered = {number: zone for number, zone in enumerate(stored, 1) if not asked or number in asked}
    zones = list(numbered.values())
    if len(times := {zone.time for zone in zones} - {None}) > 1:
        raise InputError(f"its zones belong to {len(times)} solution times: choose those of one with mean.zones")
    if len(zones) == 1:
        return zones
    lines = [k for k, zone in numbered.items() if not zone.cells and all(each.ndim < 2 for each in zone.nodal.values())]
    if len(lines) == len(zones):
        shared = [name for name in zones[0].nodal if all(name in zone.nodal for zone in zones)]
        joined = {name: np.concatenate([zone.nodal[name].ravel() for zone in zones]) for name in shared}
        return [Zone(joined, corrections={key for zone in zones for key in zone.corrections})]
    if lines:
        report(f"mean flow: zones that have no area, such as walls, are left out ({len(lines)}, from zone {lines[0]})")
    return [zone for number, zone in numbered.items() if number not in lines]
