"""From a file and its `[mean]` table to a MeanFlow, with a report of all that was assumed on the way."""

import re
from pathlib import Path

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mean.field import MeanFlow, naming
from randres_hpc.flow.mean.layout import Sheet, arrange, with_structure
from randres_hpc.flow.mean.names import THIRD, listed, match_names
from randres_hpc.flow.mean.pieces import Piece, make_piece
from randres_hpc.flow.mean.settings import MeanFlowSettings
from randres_hpc.flow.mean.state import primitive_state
from randres_hpc.flow.mean.triangles import areas
from randres_hpc.flow.mean.units import check_stated_units, check_values
from randres_hpc.flow.mean.zones import chosen_zones
from randres_hpc.formats.fields import read_zones
from randres_hpc.reporter import Reporter


def load_mean_flow(
    path: Path,
    settings: MeanFlowSettings,
    *,
    mach: float,
    gamma: float,
    axisymmetric: bool,
    report: Reporter,
) -> MeanFlow:
    path = Path(path)
    zones = read_zones(path)

    def place(points: np.ndarray) -> np.ndarray:
        turn = np.exp(1j * np.radians(settings.rotate))
        return (points - complex(*settings.origin)) * turn / (settings.length_scale or 1.0)

    with naming(path):
        zones = chosen_zones(zones, settings.zones)
        arrays = zones[0].centred | zones[0].nodal
        names = match_names(arrays, settings, axisymmetric)
        parts = {part: name for part, name in names.items() if part not in ("x", "y", THIRD)}
        if not parts:
            raise InputError("every variable is left out: name at least mean.u")
        if settings.rotate and (axisymmetric or "x" not in names):
            raise InputError("neither an axisymmetric flow nor a profile can be turned: remove mean.rotate")
        check_stated_units(names, settings, mach, gamma)
        sheets = [arrange(zone, names, settings) for zone in zones]
        if nowhere := sum(int(np.isnan(sheet.points).sum()) for sheet in sheets):
            report.warn(f"mean flow: points without coordinates are left out ({nowhere:,})")
        sheets = [with_structure(sheet) for sheet in sheets]
        _refuse_repeats(sheets)
        _report_names(path, sheets, names, arrays, mach, report)

        variables = {part: np.concatenate([s.values(name).ravel() for s in sheets]) for part, name in parts.items()}
        for part, values in variables.items():
            if np.isnan(values).all():
                raise InputError(
                    f"'{parts[part]}' holds no plain numbers, only blanks, NaN or text: correct it, or leave it out"
                    f' with mean.{part} = "none"'
                )
        state, used_pressure = primitive_state(variables, settings, mach, gamma, report)
        if np.isnan(state).any(axis=0).all():
            raise InputError(f"no point has all of {listed(list(parts.values()))}: check the names in [mean]")
        states = np.split(state, np.cumsum([sheet.points.size for sheet in sheets])[:-1], axis=1)
        pieces = [make_piece(s, place, part, settings.fill_holes) for s, part in zip(sheets, states, strict=True)]
        _report_holes(pieces, report)
        pieces = [piece for piece in pieces if len(piece.patch.triangles)]
        if not pieces:
            raise InputError("its points with values do not span an area: check mean.x and mean.y")

        state, area = _known(pieces)
        if axisymmetric and settings.u is None and settings.rho_u is None and abs(state[2]).max() > abs(state[1]).max():
            raise InputError(
                "its radial velocity would exceed the axial one: confirm which is which with mean.u and mean.v"
            )
        check_values(state, area, names, used_pressure, settings, mach, report)

    own = place(sheets[0].points)
    if "x" not in names:
        return MeanFlow(path, settings, pieces, arrays, None, station=own.real.mean())
    if len(sheets) > 1 or own.ndim == 1:
        return MeanFlow(path, settings, pieces, arrays, None)
    solid = np.isnan(pieces[0].state[0]).reshape(pieces[0].patch.shape)[: own.shape[0], : own.shape[1]]
    return MeanFlow(path, settings, pieces, arrays, (own.real.copy(), own.imag.copy(), solid))


def _refuse_repeats(sheets: list[Sheet]) -> None:
    if len({sheet.points.tobytes() for sheet in sheets}) < len(sheets):
        raise InputError("several zones have the same points, as snapshots do: choose one with mean.zones = [1]")


def _known(pieces: list[Piece]) -> tuple[np.ndarray, np.ndarray]:
    """The state at the nodes that are used, and the area round each."""
    shares = []
    for patch in (piece.patch for piece in pieces):
        area = areas(patch.points, patch.triangles)
        shares.append(sum(np.bincount(corner, area, patch.points.size) for corner in patch.triangles.T))
    share = np.concatenate(shares)
    return np.concatenate([piece.state for piece in pieces], axis=1)[:, share > 0], share[share > 0]


def _report_names(
    path: Path,
    sheets: list[Sheet],
    names: dict[str, str],
    arrays: dict[str, np.ndarray],
    mach: float,
    report: Reporter,
) -> None:
    first, count = sheets[0], sum(sheet.points.size for sheet in sheets)
    if "x" not in names:
        layout = f"a profile of {count // 2:,} points, taken to hold at every x"
    elif len(sheets) > 1:
        layout = f"{len(sheets)} zones with {count:,} points"
    elif first.points.ndim == 2:
        layout = "a grid of {} × {} points".format(*first.points.shape)
    else:
        layout = f"a mesh of {count:,} points" if first.mesh else f"{count:,} scattered points"
    matched = ", ".join(f"{part} = '{name}'" for part, name in names.items() if part != THIRD)
    report(f"mean flow: {path.name} is {layout}{' (cell centres)' * first.centred}; {matched}")
    used = {name.partition(":")[0] for name in names.values()}
    unused = [name for name, values in arrays.items() if values.size > 1 and name not in {*used, *names.values()}]
    if unused := [name for name in unused if name.partition(":")[0] == name or name.partition(":")[0] not in arrays]:
        report(f"mean flow: not part of the state: {listed(unused)}")
    for name, values in arrays.items():
        stated = values.size == 1 and re.fullmatch(r"(.*[./])?(ma|mach)(_?inf)?", name, re.IGNORECASE)
        if stated and abs(values.item() - mach) > 0.01 * mach:
            report.warn(f"mean flow: the file has {name} = {values.item():g}, but flow.mach is {mach:g}")


def _report_holes(pieces: list[Piece], report: Reporter) -> None:
    if filled := sum(piece.filled for piece in pieces):
        report(f"mean flow: small holes are filled in from their surroundings (missing points: {filled:,})")
    if left := sum(int(np.isnan(piece.state[0]).sum()) for piece in pieces):
        report(f"mean flow: {left:,} points without values are taken as solid (mean.fill_holes fills larger holes)")
