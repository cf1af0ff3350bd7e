"""Variables that mark which points have values, and which way each of them counts."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.layout.arranged import Arranged, concatenated
from randres_hpc.flow.mean.naming.headers import squashed
from randres_hpc.flow.mean.naming.matching import MOMENTA, VELOCITIES, Reading, find
from randres_hpc.flow.mean.settings import ABSENT
from randres_hpc.formats.fields.vtk import is_hidden
from randres_hpc.formats.fields.zone import Zone
from randres_hpc.reporter import Reporter

# A mask that may count either way is taken to reject its rarer kind of points, if they are no more than this share.
_RARE = 0.05
Layout = TypeVar("Layout", bound=Arranged)


def _set(codes: np.ndarray) -> np.ndarray:
    return codes > 0 if (codes > 0).any() else codes < 0


def _positive(codes: np.ndarray) -> np.ndarray:
    return codes > 0


def _nonzero(codes: np.ndarray) -> np.ndarray:
    return abs(codes) > 0


@dataclass(frozen=True)
class Mask:
    marks: Callable[[np.ndarray], np.ndarray] = _set
    # Whether the marked points are the valid ones; None where programs differ.
    valid: bool | None = None


_KNOWN = {
    "(is)?(valid|fluid)(ity|mask|flag|vectors?)?|vtkvalidpointmask|cellmask": Mask(valid=True),
    "chc|vectortype|typevector(original|filtered)?": Mask(_positive, valid=True),
    "iblank(ing)?": Mask(_nonzero, valid=True),  # negative where grids overlap
    "(is)?(invalid|masked|blanked|solid|outlier)(mask|flag)?": Mask(valid=False),
    "vtkghosttype": Mask(is_hidden, valid=False),
    "(vector|piv)?(mask|flags?)|blank(ing)?|status": Mask(),
}


def find_masks(reading: Reading, taken: Collection[str]) -> dict[str, Mask]:
    """The mask that `mean.mask` names, or else all that are known by name and hold whole numbers."""
    arrays, wanted = reading.arrays, reading.settings.mask
    words = {name: squashed(re.split(r"[/.]", re.sub(r"[\[(].*", "", name))[-1]) for name in arrays}
    known = {name: mask for name in arrays for key, mask in _KNOWN.items() if re.fullmatch(key, words[name])}
    if {"flags", "mask"} <= set(words.values()):  # OpenPIV
        known |= {name: Mask(valid=False) for name in known if words[name] in ("flags", "mask")}
    if wanted is None:
        masks = {name: mask for name, mask in known.items() if name not in taken and _are_codes(arrays[name])}
        for name in [name for name in masks if np.isnan(arrays[name]).all()]:
            reading.report.warn(f"mean flow: the mask '{name}' holds no numbers and is not used: save it as 0 and 1")
            del masks[name]
        return masks
    if wanted == ABSENT:
        return {}
    inverted = wanted.startswith("not ") and wanted not in arrays
    name = find(wanted.removeprefix("not ") if inverted else wanted, reading.headers, "mean.mask")
    mask = known.get(name, Mask())
    return {name: replace(mask, valid=False) if inverted else replace(mask, valid=mask.valid is not False)}


def with_marks(zone: Zone, masks: Mapping[str, Mask]) -> Zone:
    """The zone with each mask as 0 or 1, which can be averaged over a cell's corners as codes cannot."""

    def marked(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return arrays | {name: masks[name].marks(arrays[name].real) for name in masks.keys() & arrays.keys()}

    return replace(zone, nodal=marked(zone.nodal), centred=marked(zone.centred))


def decided(zones: Sequence[Arranged], masks: Mapping[str, Mask], reading: Reading) -> dict[str, Mask]:
    """The masks that reject any point, each with the way in which it counts. They hold for any part of the data."""
    if not masks:
        return {}
    motion = [name for part, name in reading.names.items() if part in VELOCITIES + MOMENTA]
    moving = np.nansum([abs(concatenated(zones, name)) for name in motion], axis=0) > 0
    used = {}
    for name, mask in masks.items():
        marks = np.concatenate([_marks(zone, name, reading.report) for zone in zones])
        if (valid := _are_marked_valid(name, mask, marks, moving, reading.report)) is None:
            continue
        is_positive = mask.marks is _set and (reading.arrays[name].real > 0).any()
        used[name], rejected = Mask(_positive if is_positive else mask.marks, valid), _rejected(marks, valid)
        say = reading.report.warn if 2 * (rejected & moving).sum() > moving.sum() else reading.report
        count, total = rejected.sum() // zones[0].copies, rejected.size // zones[0].copies
        say(f"mean flow: the mask '{name}' rejects {count:,} of {total:,} points")
    return used


def masked(zone: Layout, masks: Mapping[str, Mask]) -> Layout:
    """The zone with NaN wherever one of the `decided` masks rejects a point."""
    rejected = [_rejected(_marks(zone, name, Reporter()), bool(mask.valid)) for name, mask in masks.items()]
    return zone.blanked(np.any(rejected, axis=0)) if masks else zone


def _rejected(marks: np.ndarray, are_marked_valid: bool) -> np.ndarray:
    return marks < 1 if are_marked_valid else marks > 0


def _are_codes(values: np.ndarray) -> bool:
    return values.size > 1 and not (np.nan_to_num(values.real.astype(float)) % 1).any()


def _marks(zone: Arranged, name: str, report: Reporter) -> np.ndarray:
    try:
        return zone.values(name).ravel()
    except InputError:
        report.warn(f"mean flow: the mask '{name}' is not used where it is not stored like the velocity: save it so")
        return np.full(zone.size, np.nan)


def _are_marked_valid(name: str, mask: Mask, marks: np.ndarray, moving: np.ndarray, report: Reporter) -> bool | None:
    """The flow itself shows best which way a mask counts: rejected points seldom move. Its name comes second."""
    marked, unmarked = marks > 0, marks < 1
    cure = f'mean.mask = "{name}" if it is set at the valid points, "not {name}" if at the others, or "{ABSENT}"'
    if not (marked.any() and unmarked.any()):
        if mask.valid is not None and (unmarked if mask.valid else marked).any():
            report.warn(f"mean flow: the mask '{name}' is not used, for it would leave no point: check it")
        return None
    if moving[marked].any() != moving[unmarked].any():
        valid = bool(moving[marked].any())
    elif mask.valid is not None:
        valid = mask.valid
    elif min(marked.sum(), unmarked.sum()) <= _RARE * marks.size:
        valid = marked.sum() > unmarked.sum()
        report.warn(f"mean flow: '{name}' is taken to reject its rarer kind of points. To be sure, set {cure}")
    else:
        raise InputError(f"'{name}' seems to be a mask, but the fluid moves on both sides of it: set {cure}")
    return bool(valid)
