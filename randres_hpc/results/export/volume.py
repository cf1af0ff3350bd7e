"""A volume's modes, base flow and walls as VTK files, which are written a piece of the mesh at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.results.export.paraview import files_of_a_point, write_collection, write_mesh, write_xml
from randres_hpc.results.export.plain_names import plain_names
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.eigenmodes import eigenmode_fields
from randres_hpc.results.model.point import Point
from randres_hpc.results.model.selection import spectrum_rows
from randres_hpc.results.model.spectrum import file_names
from randres_hpc.results.model.volume import Cells, Field, at, piece_count, pieces, positions, renumbered, surface_cells
from randres_hpc.results.model.wave import VELOCITY
from randres_hpc.results.place import Place
from randres_hpc.results.storage.files import make_folder, remove_files
from randres_hpc.results.storage.modes import lazily_kept_modes
from randres_hpc.results.storage.names import collection_name

_CORNERS = 1 << 22  # in a piece: those of a million tetrahedra
_PARTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"real": np.real, "imag": np.imag, "abs": np.abs}
# VTK has reversed the sense of its plain wedge, so one release or another would find a negative volume in it.
_CELL_NAMES = {"wedge": "VTK_LAGRANGE_WEDGE"}

Arrays = Callable[[np.ndarray], Iterator[tuple[str, np.ndarray]]]  # each name with its values at these points
Written = tuple[Path, list[Path]]  # the file to open, and those that hold its pieces, which may be itself


def export(results: Collection, folder: Path, points: Sequence[Point], count: int | None) -> list[Path]:
    """The paths of the files to open. With more than one piece, a .pvtu file lists those in a folder of its name."""
    assert results._volume is not None
    writer = _Writer(results._volume, make_folder(folder), count)
    series: dict[str, list[tuple[float, Path]]] = {}
    for point in points:
        stem, blocks = Place.of(point).stem, {}
        for prefix, roles in files_of_a_point(results).items():
            if found := _modes(results, lazily_kept_modes(point, *roles), point.kx):
                path, blocks[prefix.rstrip("_") or "volume"] = writer.write(prefix + stem, *found)
                series.setdefault(prefix + collection_name(point.wavenumbers), []).append((point.omega, path))
        writer.join(stem, blocks)
    written = [write_collection(folder / name, steps) for name, steps in series.items()]
    if (spectrum := results.spectrum) is not None:
        for name in dict.fromkeys((names := file_names(spectrum)).tolist()):
            part, stem = spectrum_rows(spectrum, names == name), name.removesuffix(".h5")
            if found := _modes(results, eigenmode_fields(results, part), part.kx[0]):
                writer.join(stem, {"volume": writer.write(stem, *found)[1]})
    for item in results._answers:
        blocks = {}
        for prefix, roles in files_of_a_point(results, item.counts).items():
            if found := _modes(results, lazily_kept_modes(item, *roles), item.wavenumbers.kx):
                blocks[prefix.rstrip("_") or "volume"] = writer.write(prefix + item.stem, *found)[1]
        writer.join(item.stem, blocks)
    for subject, sensitivity in results._sensitivities_at(points):
        stem, arrays = subject.name.removesuffix(".h5"), _real_arrays(sensitivity._maps(writer.domain))
        writer.join(stem, {"volume": writer.write(stem, writer.domain.cells, arrays)[1]})
    return writer.written + written


class _Writer:
    """It begins with the boundary and the base flow."""

    def __init__(self, domain: Domain, folder: Path, count: int | None) -> None:
        most = max(map(len, domain.cells.values()))
        if count is not None and not 1 <= count <= most:
            raise InputError(f"the mesh cannot be written in {count} pieces: choose from 1 to {most}")
        self.domain, self._folder, self._count = domain, folder, count or piece_count(domain.cells, _CORNERS)
        self.written: list[Path] = []
        self._base = _real_arrays({f"base_{name}": at(values) for name, values in domain.base_flow.items()})
        self._walls: dict[str, list[Path]] = {}
        if domain.wall_faces:
            self._walls["walls"] = self.write("walls", surface_cells(*domain.wall_faces.values()))[1]
        if domain.base_flow:
            self.join("base_flow", {"volume": self.write("base_flow", domain.cells)[1]})

    def write(self, stem: str, cells: Cells, arrays: Arrays = lambda _: iter(())) -> Written:
        """The cells with these arrays and the base flow. A surface is one piece."""
        single, listing = self._folder / f"{stem}.vtu", self._folder / f"{stem}.pvtu"
        count = self._count if cells is self.domain.cells else 1
        self._remove_pieces(listing)
        paths = []
        for number, piece in enumerate(pieces(cells, count)):
            paths.append(single if count == 1 else make_folder(self._folder / stem) / f"piece_{number}.vtu")
            forms = self._write_piece(paths[-1], piece, arrays)
        if count > 1:
            single.unlink(missing_ok=True)
            _write_listing(listing, paths, forms)
        self.written.append(single if count == 1 else listing)
        return self.written[-1], paths

    def join(self, stem: str, blocks: Mapping[str, list[Path]]) -> None:
        """Write a .vtm file, which opens these and the walls together."""
        if not blocks or len(blocks := {**blocks, **self._walls}) < 2:
            return
        root = ElementTree.Element("VTKFile", type="vtkMultiBlockDataSet", version="1.0")
        tree = ElementTree.SubElement(root, "vtkMultiBlockDataSet")
        for index, (name, paths) in enumerate(blocks.items()):
            files = [path.relative_to(self._folder).as_posix() for path in paths]
            if len(files) == 1:
                ElementTree.SubElement(tree, "DataSet", index=str(index), name=name, file=files[0])
                continue
            block = ElementTree.SubElement(tree, "Block", index=str(index), name=name)
            for number, file in enumerate(files):
                ElementTree.SubElement(block, "DataSet", index=str(number), file=file)
        self.written.append(write_xml(self._folder / f"{stem}.vtm", root))

    def _write_piece(self, path: Path, cells: Cells, arrays: Arrays) -> list[dict[str, str]]:
        """Returns the form of each array, as a .pvtu file lists it."""
        points, local = renumbered(cells)
        data = {**dict(arrays(points)), **dict(self._base(points))}
        blocks = [(_CELL_NAMES.get(kind, kind), own.astype(np.int32)) for kind, own in local.items()]
        write_mesh(path, meshio.Mesh(positions(self.domain, points).astype(float), blocks, data))
        return [
            {"type": values.dtype.name.capitalize(), "Name": name, "NumberOfComponents": str(values[0].size)}
            for name, values in data.items()
        ]

    def _remove_pieces(self, listing: Path) -> None:
        """Those of an earlier export, which may have had more."""
        listing.unlink(missing_ok=True)
        remove_files(listing.with_suffix(""), "piece_*.vtu")
        with suppress(OSError):
            listing.with_suffix("").rmdir()


def _modes(results: Collection, by_role: Mapping[str, Any], kx: float) -> tuple[Cells, Arrays] | None:
    """The cells and the arrays of those modes that fit the mesh."""
    grids = {role: grid for role, modes in by_role.items() if (grid := results._volume_grid(len(modes[0]), role, kx))}
    if not grids:
        return None
    names = {role: plain_names(grid.offsets) for role, grid in grids.items()}

    def arrays(points: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        for role, grid in grids.items():
            for number, mode in enumerate(by_role[role], 1):
                values = {plain: grid.field(mode, name)(points) for name, plain in names[role].items()}
                for name, part in product(values, _PARTS):
                    yield f"{role}{number}_{name}_{part}", _PARTS[part](values[name]).astype(np.float32)
                for part in ("real", "imag") if set(VELOCITY) <= set(values) else ():
                    vector = np.column_stack([_PARTS[part](values[name]) for name in VELOCITY])
                    yield f"{role}{number}_velocity_{part}", vector.astype(np.float32)

    return next(iter(grids.values())).cells, arrays


def _real_arrays(fields: Mapping[str, Field]) -> Arrays:
    names, velocity = plain_names(fields), [f"base_{name}" for name in VELOCITY]

    def arrays(points: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        yield from ((plain, fields[name](points).astype(float)) for name, plain in names.items())
        if set(velocity) <= set(fields):
            yield "base_velocity", np.column_stack([fields[name](points) for name in velocity]).astype(np.float32)

    return arrays


def _write_listing(path: Path, paths: Sequence[Path], forms: Sequence[dict[str, str]]) -> None:
    root = ElementTree.Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    grid = ElementTree.SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    listed = ElementTree.SubElement(grid, "PPointData")
    for form in forms:
        ElementTree.SubElement(listed, "PDataArray", form)
    ElementTree.SubElement(
        ElementTree.SubElement(grid, "PPoints"), "PDataArray", type="Float64", NumberOfComponents="3"
    )
    for piece in paths:
        ElementTree.SubElement(grid, "Piece", Source=piece.relative_to(path.parent).as_posix())
    write_xml(path, root)
