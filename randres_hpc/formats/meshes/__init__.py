"""Meshes with named boundaries, whatever the file's format."""

from pathlib import Path

from randres_hpc.formats.input_file import InputFile
from randres_hpc.formats.meshes.contents import MeshFile
from randres_hpc.formats.meshes.library import read_with_meshio
from randres_hpc.formats.meshes.plane import in_plane

__all__ = ["MeshFile", "read_mesh_file"]


def read_mesh_file(path: Path) -> MeshFile:
    return in_plane(*read_with_meshio(InputFile.at(path), "gmsh"))
