"""Modes and base flow as VTK files."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.results.export.plain_names import plain_names
from randres_hpc.results.export.wave_box import wave_box
from randres_hpc.results.model.collection import Collection, peak
from randres_hpc.results.model.eigenmodes import eigenmode_fields
from randres_hpc.results.model.mode_grid import ModeGrid
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.spectrum import file_names
from randres_hpc.results.model.wave import is_on_line, line_waves
from randres_hpc.results.place import Place
from randres_hpc.results.storage.files import make_folder, write_text
from randres_hpc.results.storage.modes import kept_modes
from randres_hpc.results.storage.names import collection_name
from randres_hpc.scratch import whole_file
from randres_hpc.wavenumbers import Wavenumbers

_CELL_OF_CORNERS = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
_MOST_BOXES = 4  # of more points, only the peak is written in three dimensions


def export(results: Collection, folder: Path, points: Sequence[Point]) -> list[Path]:
    if results.domain is None and results._coordinates is None:
        raise InputError("a bare operator has no grid for ParaView: give --coordinates, or export with --format mat")
    make_folder(folder)
    written = []
    if results.domain is not None and (grid := ModeGrid.of_domain(results.domain)) is not None:
        grid = _along_y(grid) if results.domain.is_line else grid
        if grid.base_flow:
            written.append(_write_fields(folder / "base_flow.vtu", grid, {}))
        if grid.walls:
            written.append(_write_walls(folder / "walls.vtu", grid.walls))
    series: dict[str, list[tuple[float, Path]]] = {}
    for point in points:
        for prefix, roles in files_of_a_point(results).items():
            path = folder / f"{prefix}{Place.of(point).stem}.vtu"
            if _write_modes(path, results, kept_modes(point, *roles), point.wavenumbers, point.omega):
                written.append(path)
                series.setdefault(prefix + collection_name(point.wavenumbers), []).append((point.omega, path))
    written += [
        write_collection(folder / name, steps)
        for name, steps in series.items()
        if len(steps) > 1 or not is_on_line(results)
    ]
    for point in (points if len(points) <= _MOST_BOXES else [peak(points)]) if is_on_line(results) else ():
        modes = kept_modes(point, "forcing", "response")
        written += _write_box(folder / f"wave_{Place.of(point).stem}.vtu", results, modes, point.wavenumbers)
    if results.spectrum is not None:
        by_role, names = eigenmode_fields(results, results.spectrum), file_names(results.spectrum)
        files, pairs = list(dict.fromkeys(names.tolist())), results.spectrum.wavenumbers
        boxed = files if len(files) <= _MOST_BOXES else [names[results.spectrum.leading()]]
        for name in files:
            path, rows = (folder / name).with_suffix(".vtu"), np.flatnonzero(names == name)
            own, pair = {role: modes[rows] for role, modes in by_role.items()}, pairs[rows[0]]
            if _write_modes(path, results, own, pair):
                written.append(path)
            if name in boxed and is_on_line(results):
                fits = results.spectrum.kx[rows] == pair.kx  # a spatial search's modes differ in wavelength
                own = {role: modes[fits] for role, modes in own.items()}
                written += _write_box(path.with_name(f"wave_{path.name}"), results, own, pair)
    for item in results._answers:
        for prefix, roles in files_of_a_point(results, item.counts).items():
            path, modes = folder / f"{prefix}{item.stem}.vtu", kept_modes(item, *roles)
            if _write_modes(path, results, modes, item.wavenumbers):
                written.append(path)
            if is_on_line(results) and len(results._answers) <= _MOST_BOXES:
                written += _write_box(path.with_name(f"wave_{path.name}"), results, modes, item.wavenumbers)
    if results.domain is not None and grid is not None:
        for subject, sensitivity in results._sensitivities_at(points):
            path = (folder / subject.name).with_suffix(".vtu")
            written.append(_write_fields(path, grid, sensitivity.on_grid(results.domain)))
    return written


def files_of_a_point(results: Collection, roles: Iterable[str] = ("forcing", "response")) -> dict[str, list[str]]:
    """The modes in each, by the start of its name. Those on a boundary have a file of their own."""
    layouts = results.domain.layouts if results.domain else {}
    files: dict[str, list[str]] = {}
    for role in roles:
        files.setdefault(f"{role}_" if role in layouts and layouts[role].pieces else "", []).append(role)
    return files


def _write_modes(
    path: Path, results: Collection, by_role: dict[str, np.ndarray], pair: Wavenumbers, omega: float | None = None
) -> bool:
    fields, on = {}, None
    for role, modes in by_role.items():
        if (grid := results._grid(modes.shape[1], role, pair.kx)) is None:
            continue
        on = grid
        names = plain_names(grid.variables)
        for number, mode in enumerate(modes, 1):
            for variable, name in names.items():
                values = grid.values(mode, variable)
                for part, take in (("real", np.real), ("imag", np.imag), ("abs", np.abs)):
                    fields[f"{role}{number}_{name}_{part}"] = take(values).astype(np.float32)
    if on is None:
        return False
    if is_on_line(results):
        place = pair._asdict() | ({} if omega is None else {"omega": omega})
        on, fields = _along_y(on), fields | {name: np.full(on.x.shape, value) for name, value in place.items()}
    _write_fields(path, on, fields)
    return True


def _along_y(line: ModeGrid) -> ModeGrid:
    return replace(line, x=np.zeros_like(line.x), y=line.x, triangles=line.cells)


def _write_box(path: Path, results: Collection, by_role: dict[str, np.ndarray], pair: Wavenumbers) -> list[Path]:
    waves = {
        f"{role}{number}": wave
        for role, modes in by_role.items()
        for number, mode in enumerate(modes, 1)
        for wave in line_waves(results, {role: mode}, pair).values()
    }
    return [write_mesh(path, wave_box(waves))] if waves else []


def _write_fields(path: Path, grid: ModeGrid, fields: dict[str, np.ndarray]) -> Path:
    """Write the fields and the base flow, without the points of solids."""
    fields = {**fields, **{f"base_{name}": values for name, values in grid.base_flow.items()}}
    present = grid.present
    # meshio does not escape names, and ParaView's calculator prefers plain ones.
    data = {plain: fields[name].ravel()[present] for name, plain in plain_names(fields).items()}
    return _write(path, grid.positions[present], (np.cumsum(present) - 1)[grid.cells], data)


def _write_walls(path: Path, walls: tuple[np.ndarray, ...]) -> Path:
    points = np.concatenate(walls)
    starts = np.delete(np.arange(len(points)), np.cumsum([len(wall) for wall in walls]) - 1)
    return _write(path, points, np.column_stack([starts, starts + 1]), {})


def _write(path: Path, points: np.ndarray, cells: np.ndarray, data: dict[str, np.ndarray]) -> Path:
    kind = _CELL_OF_CORNERS[cells.shape[1]]
    return write_mesh(path, meshio.Mesh(np.column_stack([points, np.zeros(len(points))]), [(kind, cells)], data))


def write_mesh(path: Path, mesh: meshio.Mesh) -> Path:
    with whole_file(path) as temporary:
        mesh.write(temporary, file_format="vtu")
    return path


def write_collection(path: Path, steps: list[tuple[float, Path]]) -> Path:
    """Write a .pvd file, so that ParaView's time slider runs through ω."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for omega, file in sorted(steps):
        ElementTree.SubElement(collection, "DataSet", timestep=str(omega), part="0", file=file.name)
    return write_xml(path, root)


def write_xml(path: Path, root: ElementTree.Element) -> Path:
    ElementTree.indent(root)
    write_text(path, '<?xml version="1.0"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n")
    return path
