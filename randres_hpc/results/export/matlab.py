"""Gains, modes and base flow as MATLAB files, with a mode in each column."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import numpy as np
import scipy.io

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.export.plain_names import plain_names
from randres_hpc.results.model.answers import StoredAnswer, columns_of
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.error_estimates import KINDS
from randres_hpc.results.model.line import wall_units
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.volume import positions, renumbered
from randres_hpc.results.model.wave import is_on_line
from randres_hpc.results.place import Place
from randres_hpc.results.storage.files import FORMAT_VERSION, make_folder, to_json
from randres_hpc.results.storage.modes import kept_modes, lazily_kept_modes
from randres_hpc.results.storage.weights import entries_of
from randres_hpc.scratch import whole_file

_COORDINATES = ("omega", "strouhal", "phase_speed", "kx", "kz")
_LARGEST_VARIABLE_BYTES = 2**31  # MATLAB's limit for files before version 7.3


class TooLargeError(InputError):
    """Some arrays do not fit a MATLAB file."""

    def __init__(self, what: str) -> None:
        super().__init__(f"{what} exceed the 2 GiB of a .mat variable: use h5read on the results' files")


def export(results: Collection, folder: Path, points: Sequence[Point]) -> list[Path]:
    _require_small(results, points)
    make_folder(folder)
    written = []
    if results:
        columns = (*_COORDINATES, "gain", "residual", "converged", "energy_gain", *KINDS)
        written.append(_write(folder / "gains.mat", {name: getattr(results, name) for name in columns}))
    if spaces := _spaces(results):
        written.append(_write(folder / "setting.mat", spaces))
    for point in points:
        if modes := _modes(results, kept_modes(point, "forcing", "response"), point.kx):
            numbers = (*_COORDINATES, "discount", "gain", "residual", "energy_gain")
            content: dict[str, Any] = {name: np.asarray(getattr(point, name), float) for name in (*numbers, "slope")}
            content |= {"converged": point.converged, "metadata": to_json(point.metadata), **modes}
            for kind in KINDS:
                content[kind] = np.full(len(point.gain), np.nan) if (own := getattr(point, kind)) is None else own
            written.append(_write(folder / f"{Place.of(point).stem}.mat", content))
    if (spectrum := results.spectrum) is not None:
        content = {
            name: getattr(spectrum, name) for name in ("growth_rate", "omega", "residual", "kx", "kz", "phase_speed")
        }
        content |= {kind: own for kind in KINDS if (own := getattr(spectrum, kind)) is not None}
        if spectrum.kind is not None:
            content |= {"spatial_growth": spectrum.spatial_growth, "group_velocity": spectrum.group_velocity}
            content["kind"] = spectrum.kind.astype(object)
        content |= _modes(results, kept_modes(spectrum, "direct", "adjoint"), spectrum.kx)
        written.append(_write(folder / "spectrum.mat", content))
    for name, items in groupby(results._answers, lambda item: item.analysis):
        written.append(_write(folder / f"{name}.mat", _table(list(items))))
    for item in results._answers:
        if modes := _modes(results, kept_modes(item, *item.counts), item.wavenumbers.kx):
            written.append(_write(folder / f"{item.stem}.mat", _table([item]) | item.parameters | modes))
    if (domain := results.domain) is not None:
        for subject, sensitivity in results._sensitivities_at(points):
            path = (folder / subject.name).with_suffix(".mat")
            written.append(_write(path, _places(domain) | sensitivity.on_grid(domain) | subject.wavenumbers._asdict()))
    return written


def _table(items: Sequence[StoredAnswer]) -> dict[str, Any]:
    columns = columns_of(items)
    return _as_struct({name: own.astype(object if own.dtype.kind == "U" else float) for name, own in columns.items()})


def _require_small(results: Collection, points: Sequence[Point]) -> None:
    """Refuse a volume that does not fit before anything is read."""
    if (domain := results._volume) is None:
        return
    sizes = {"the cells": 8 * sum(cells.size for cells in domain.cells.values())}
    sizes["the weights"] = 12 * max(map(entries_of, results._spaces.weights.values()))
    owners: list[Any] = [(point, ("forcing", "response")) for point in points[:1]]
    owners += [(item, item.counts) for item in results._answers]
    for owner, roles in [*owners, (results.spectrum, ("direct", "adjoint"))]:
        for role, modes in lazily_kept_modes(owner, *roles).items() if owner else ():
            sizes[f"the {role} modes"] = 16 * len(modes) * max(len(modes[0]), domain.x.size * len(domain.variables))
    if too_large := [name for name, size in sizes.items() if size >= _LARGEST_VARIABLE_BYTES]:
        raise TooLargeError(too_large[0])


def _spaces(results: Collection) -> dict[str, Any]:
    content = {"forcing_weight": results.forcing_weight, "response_weight": results.response_weight}
    if (domain := results.domain) is not None:
        walls = np.empty(len(domain.walls), object)
        for number, wall in enumerate(domain.walls):
            walls[number] = wall
        base_flow = _as_struct(domain.base_flow)
        content |= _places(domain) | {"variables": np.array(domain.variables, object)}
        content |= {"base_flow": base_flow or None, "walls": walls if len(walls) else None}
        if domain.is_volume:
            content["cells"] = {kind: cells + 1.0 for kind, cells in domain.cells.items()}
            content["walls"] = _as_struct({name: faces + 1.0 for name, faces in domain.wall_faces.items()}) or None
        with suppress(InputError):
            content["wall_units"] = wall_units(domain)._asdict()
    return {name: value for name, value in content.items() if value is not None}


def _modes(results: Collection, by_role: dict[str, np.ndarray], kx: np.ndarray | float) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for role, modes in by_role.items():
        if results._volume is not None:
            content |= _volume_modes(results, role, modes, np.broadcast_to(kx, len(modes)))
            continue
        grid = results._grid(modes.shape[1], role)
        if 16 * len(modes) * max(modes.shape[1], 0 if grid is None else grid.unknown.size) >= _LARGEST_VARIABLE_BYTES:
            raise TooLargeError(f"the {role} modes")
        content[role] = modes.T
        if grid is not None:
            if grid.pieces:
                content[f"{role}_boundary"] = _boundary(grid)
            else:
                content |= _places(cast(Domain, results.domain) if is_on_line(results) else grid)
            grids = {k: results._grid(modes.shape[1], role, k) or grid for k in np.unique(kx)}
            waves = list(zip(np.broadcast_to(kx, len(modes)), modes, strict=True))
            content[f"{role}_fields"] = _as_struct(
                {name: np.stack([grids[k].values(mode, name) for k, mode in waves], axis=-1) for name in grid.variables}
            )
    return content


def _volume_modes(results: Collection, role: str, modes: np.ndarray, kx: np.ndarray) -> dict[str, Any]:
    """Those on a boundary come with its own points, and its faces by them."""
    content: dict[str, Any] = {role: modes.T}
    grids = {k: found for k in np.unique(kx) if (found := results._volume_grid(modes.shape[1], role, k))}
    if grid := grids.get(kx[0]):
        points: Any = ...
        if grid.boundaries:
            points, faces = renumbered(dict(grid.boundaries))
            places = dict(zip("xyz", positions(grid.domain, points).T, strict=True))
            content[f"{role}_boundary"] = places | {
                "faces": _as_struct({name: own + 1.0 for name, own in faces.items()})
            }
        else:
            content |= _places(grid.domain)
        waves = list(zip(kx, modes, strict=True))
        fields = {name: [grids[k].field(mode, name)(points) for k, mode in waves] for name in grid.offsets}
        content[f"{role}_fields"] = _as_struct({name: np.stack(values, axis=-1) for name, values in fields.items()})
    return content


def _places(grid: Domain | ModeGrid) -> dict[str, np.ndarray]:
    """MATLAB counts from 1, and its `triangulation` takes doubles only."""
    places = {"x": grid.x, "y": grid.y, "triangles": None if grid.triangles is None else grid.triangles + 1.0}
    places["z"] = grid.z if isinstance(grid, Domain) else None
    return {name: values for name, values in places.items() if values is not None}


def _boundary(grid: ModeGrid) -> dict[str, np.ndarray]:
    """The points of a mode on a boundary, in their order along each of its pieces, which count from 1."""
    piece = np.repeat(np.arange(len(grid.pieces)) + 1.0, [len(points) for _, points in grid.pieces])
    x, y = (np.zeros(len(piece)), grid.x) if grid.y is None else (grid.x, grid.y)
    return {"x": x, "y": y, "piece": piece, "names": np.array([name for name, _ in grid.pieces], object)}


def _as_struct(fields: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {plain: fields[name] for name, plain in plain_names(fields, for_matlab=True).items()}


def _write(path: Path, content: dict[str, Any]) -> Path:
    with whole_file(path) as temporary, temporary.open("wb") as file:
        scipy.io.savemat(file, {**content, "format_version": FORMAT_VERSION}, long_field_names=True, oned_as="column")
    return path
