"""Meshes with fields, through meshio: XDMF, Gmsh, MED, Exodus and AVS."""

import contextlib
import io
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.formats.companions import companions_of, heavy_items
from randres_hpc.formats.fields.blanking import blank
from randres_hpc.formats.fields.zone import Zone, components
from randres_hpc.formats.input_file import InputFile, library_reading

# A cell of higher order lists its corners first.
_CORNERS = {"triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8, "voxel": 8, "pixel": 4}


def read_mesh(source: InputFile, kind: str) -> list[Zone]:
    """`kind` is meshio's name for the format."""
    zone = _zone(through_meshio(source, kind, source.content()))
    zone.companions = companions_of(source)
    return [zone]


def read_xdmf(source: InputFile) -> list[Zone]:
    with library_reading(source, "XDMF"):
        zone = _zone(xdmf_through_meshio(source))
    zone.companions = companions_of(source)
    return [zone]


def xdmf_through_meshio(source: InputFile) -> Any:
    with library_reading(source, "XDMF"):
        root = ElementTree.fromstring(source.content().lstrip())
    heavy: dict[str, InputFile] = {}
    with tempfile.TemporaryDirectory() as folder:
        for item, name, dataset in heavy_items(root):
            if name not in heavy:
                heavy[name] = source.beside(name)
            item.text = f"{_plain_file(heavy, name, Path(folder))}{dataset}"
        return through_meshio(source, "xdmf", ElementTree.tostring(root))


def _plain_file(files: Mapping[str, InputFile], name: str, folder: Path) -> Path:
    """A path that meshio can take: without a colon, and to bytes that are not compressed."""
    file = files[name]
    path = folder / str(list(files).index(name))
    if file.unpacked is None and ":" not in str(file.path.absolute()):
        return file.path.absolute()
    if not path.exists():
        path.write_bytes(file.content())
    return path


def through_meshio(source: InputFile, kind: str, content: bytes) -> Any:
    import meshio

    try:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()) as warnings:
            path = Path(folder, "mesh")
            path.write_bytes(content)
            # Not meshio.read, which prints its errors and ends the process.
            mesh = getattr(meshio, kind).read(str(path))
        if re.search("cannot handle|Skipping", warnings.getvalue()):
            raise meshio.ReadError(" ".join(warnings.getvalue().split()))
        return mesh
    except ImportError as error:
        raise InputError(f"{source}: {kind} files need the package {error.name}: install it with pip") from None
    except Exception as error:
        raise InputError(
            f"{source}: meshio cannot read it ({type(error).__name__}: {str(error)[:200]}). If it is whole, open it in"
            " ParaView and save it as .vtu or .csv"
        ) from None


def _zone(mesh: Any) -> Zone:
    nodal = components("Points", np.asarray(mesh.points, float))
    for name, values in mesh.point_data.items():
        nodal |= components(name, values)
    families = [re.sub(r"\d+$", "", block.type) for block in mesh.cells]
    volumes = [k for k, family in enumerate(families) if family in _CORNERS and mesh.cells[k].dim == 3]
    kept = volumes or [k for k, family in enumerate(families) if family in _CORNERS or family == "polygon"]
    centred: dict[str, np.ndarray] = {}
    for name, blocks in mesh.cell_data.items() if kept else ():
        centred |= components(name, np.concatenate([blocks[k] for k in kept]))
    cells = [np.asarray(mesh.cells[k].data)[:, : _CORNERS.get(families[k])] for k in kept]
    zone = Zone(nodal, centred, cells or None, corners_in_order=not volumes and "pixel" not in families)
    blank(zone)
    return zone
