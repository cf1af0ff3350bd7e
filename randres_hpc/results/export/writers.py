"""The choice of the writer for a format and a kind of grid."""

from collections.abc import Sequence
from pathlib import Path

from randres_hpc.errors import InputError
from randres_hpc.results.export import matlab, paraview, volume
from randres_hpc.results.model.collection import Collection
from randres_hpc.results.model.point import Point


def export(results: Collection, folder: Path, format: str, points: Sequence[Point], pieces: int | None) -> list[Path]:
    writers = {"vtk": paraview.export, "mat": matlab.export}
    if format not in writers:
        raise InputError(f"unknown export format '{format}': choose vtk or mat")
    if format == "vtk" and results._volume is not None:
        return volume.export(results, folder, points, pieces)
    if pieces is not None:
        raise InputError("only the vtk files of a three-dimensional flow are written in pieces: leave that out")
    return writers[format](results, folder, points)
