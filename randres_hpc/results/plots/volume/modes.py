"""Resolvent modes, eigenmodes and sensitivities in a volume."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError, RandresWarning
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.volume import Field, times
from randres_hpc.results.plots import style
from randres_hpc.results.plots.panels import Redraw
from randres_hpc.results.plots.sheet import Shown, chosen_variables, energy_note, is_imaginary
from randres_hpc.results.plots.volume.column import VolumeColumn
from randres_hpc.results.plots.volume.focus import Sample
from randres_hpc.results.plots.volume.sheets import volume_sheet


def mode_sheet(
    results: Collection, states: Mapping[str, Any], kx: float, title: str, shown: Shown, still: bool = True
) -> tuple[Figure, list[Redraw]]:
    """`states` are the "forcing" and the "response", or eigenmodes by any other titles."""
    grids = {role: results._volume_grid(len(state), role, kx) for role, state in states.items()}
    if not (grids := {role: grid for role, grid in grids.items() if grid}):
        raise InputError("neither mode has an entry for each unknown of the mesh: give B and C as masks")
    for role in states.keys() - grids.keys():
        text = f"the {role} is not drawn, since it has no entry for each unknown of the mesh"
        warnings.warn(text, RandresWarning, stacklevel=2)
    weights = {role: _weight(results, role, len(states[role])) for role in grids}
    shares = [grid.shares(states[role], weights[role]) for role, grid in grids.items()]
    chosen = chosen_variables(shares, shown.variables, most=2 if still else 1)
    columns = []
    for (role, grid), share, names in zip(grids.items(), shares, chosen, strict=True):
        sample, fields = Sample.of(grid.domain, grid.cells), {}
        # Only a variable without energy can be one that the norm leaves out, and finding that reads the weight again.
        uncounted = [] if all(share[name] for name in names) else grid.uncounted(weights[role])
        for name in names:
            field = grid.field(states[role], name)
            is_turned = still and is_imaginary(field(sample.corners))
            note = energy_note(share, name, name not in uncounted) if role in results._spaces.weights else ""
            label = "Im " * is_turned + style.variable_label(name)
            fields[f"{role}, {label}{note}"] = times(-1j if is_turned else 1, field)
        columns.append(VolumeColumn(fields, sample, grid.boundaries))
    return volume_sheet(grid.domain, columns, title, shown)


def overlap_sheet(results: Collection, states: Sequence[np.ndarray], name: str, title: str, shown: Shown) -> Figure:
    if (grid := results._volume_grid(len(states[0]))) is None:
        raise InputError("the modes have no entry for each unknown of the mesh: give B and C as masks")
    (names,) = chosen_variables([dict.fromkeys(grid.offsets, 1.0)], shown.variables, len(grid.offsets))
    pairs = [[grid.field(state, variable) for state in states] for variable in names]

    def overlap(points: Any) -> np.ndarray:
        return np.sum([abs(forcing(points) * response(points)) for forcing, response in pairs], axis=0)

    column = VolumeColumn({name: overlap}, Sample.of(grid.domain, grid.cells))
    return volume_sheet(grid.domain, [column], title, shown)[0]


def map_sheet(domain: Domain, wavemaker: Field, signed: Sequence[dict[str, Field]], title: str, shown: Shown) -> Figure:
    """The wavemaker above the first of these columns. All are framed and cut as it is, to be read against it."""
    sample = Sample.of(domain, domain.cells)
    first, *others = ({name: times(1 + 0j, field) for name, field in fields.items()} for fields in signed)
    columns = [VolumeColumn(fields, sample) for fields in ({"wavemaker": wavemaker, **first}, *others) if fields]
    return volume_sheet(domain, columns, title, shown, guide=wavemaker)[0]


def magnitude_sheet(domain: Domain, fields: dict[str, Field], title: str, shown: Shown) -> Figure:
    """One column, framed and cut by its first field."""
    column = VolumeColumn(fields, Sample.of(domain, domain.cells))
    return volume_sheet(domain, [column], title, shown, guide=next(iter(fields.values())))[0]


def _weight(results: Collection, role: str, size: int) -> Any:
    weights = results._spaces.weights
    weight = weights.get(role, weights["response"])
    return weight if weight is not None and weight.shape[0] == size else None
