"""MMG (Dapogny, Dobrzynski and Frey 2014), which remeshes to a metric. Its programs read and write Medit's files.

As a program it needs no particular NumPy, and cannot take a run down with it.
"""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from randres_hpc import extras
from randres_hpc.errors import RandresError
from randres_hpc.flow.adaptation.tensors import logarithm, mapped
from randres_hpc.formats.meshes.writing import table_text
from randres_hpc.scratch import swept_folder

_SIMPLICES = {1: "Vertices", 2: "Edges", 3: "Triangles", 4: "Tetrahedra"}  # by their corners
_GRADATION = 2.5  # the greatest ratio of the sizes at the two ends of an edge
_RIDGE_ANGLE = 60  # degrees. It finds the edges of a box between two zones
_MEGABYTES, _MEGABYTES_PER_CELL = 100, 1e-3


class Features(NamedTuple):
    """What a remeshing keeps. Every number is from 0."""

    zones: np.ndarray  # of each cell. The surfaces between zones stay
    facets: np.ndarray  # [facet, corner]: the whole boundary
    labels: np.ndarray  # of each facet
    is_frozen: np.ndarray  # of each facet: whether it must stay exactly as it is
    ridges: np.ndarray  # [ridge, corner]: the vertices, or in a volume the edges, between two labels


class Remeshed(NamedTuple):
    points: np.ndarray
    cells: np.ndarray
    zones: np.ndarray
    log_metric: np.ndarray


def program(dimension: int) -> str:
    """Its path: beside this Python, where `scripts/setup` and conda put it, or else on the PATH."""
    path = os.pathsep.join([*map(str, extras.mmg_folders()), os.environ.get("PATH", os.defpath)])
    for name in (f"mmg{dimension}d_O3", f"mmg{dimension}d"):
        if found := shutil.which(name, path=path):
            return found
    raise extras.missing("mmg", f"--grid-tol needs the remesher MMG, and mmg{dimension}d_O3 is not on the PATH")


def remeshed(
    points: np.ndarray, cells: np.ndarray, log_metric: np.ndarray, kept: Features, expected: float
) -> Remeshed:
    """A mesh of about `expected` cells, whose edges have the length 1 in the metric.

    MMG takes some decisions by plain lengths and angles, and then leaves slivers among thin cells. So it is given a
    plane in units in which the typical cell is round. In a volume that would hide the ridges between zones.
    """
    if points.shape[1] == 3:
        return _remeshed(points, cells, log_metric, kept, expected)
    powers = np.diag(log_metric.mean(axis=0)) / np.log(4)
    units = 2.0 ** np.rint(powers - powers.min())  # exact, so that a frozen or pinned coordinate comes back as it was
    new = _remeshed(points * units, cells, _in_units(log_metric, 1 / units), kept, expected)
    return new._replace(points=new.points / units, log_metric=_in_units(new.log_metric, units))


def _in_units(log_metric: np.ndarray, units: np.ndarray) -> np.ndarray:
    return logarithm(mapped(log_metric, np.exp) * np.outer(units, units))


def _remeshed(
    points: np.ndarray, cells: np.ndarray, log_metric: np.ndarray, kept: Features, expected: float
) -> Remeshed:
    dimension, extent = points.shape[1], np.ptp(points, axis=0).max()
    lower = np.tril_indices(dimension)
    least = np.exp(-np.linalg.eigvalsh(log_metric).max() / 2) / 2
    megabytes = round(_MEGABYTES + _MEGABYTES_PER_CELL * 4 * max(expected, len(cells)))
    # The metric already follows the curvature, and the true boundary is known better than MMG can guess it.
    options = {"hmin": least, "hmax": extent, "hausd": extent, "hgrad": _GRADATION, "hgradreq": -1, "ar": _RIDGE_ANGLE}
    with swept_folder(Path(tempfile.gettempdir()), "randres-mmg") as folder:
        (folder / "in.mesh").write_text(_medit(dimension, _mesh_sections(points, cells, kept)))
        metric = f"SolAtVertices\n{len(points)}\n1 3\n{table_text(mapped(log_metric, np.exp)[:, lower[0], lower[1]])}"
        (folder / "in.sol").write_text(_medit(dimension, metric))
        command = [program(dimension), "-in", "in.mesh", "-sol", "in.sol", "-out", "out.mesh", "-nosizreq"]
        command += [word for name, value in (options | {"m": megabytes}).items() for word in (f"-{name}", str(value))]
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode:
            said = " ".join(done.stderr.split()[-40:]) or f"status {done.returncode}"
            raise RandresError(f"MMG failed: {said}")
        mesh, solution = ((folder / f"out.{suffix}").read_text() for suffix in ("mesh", "sol"))
    vertices = _section(mesh, "Vertices")[1:].reshape(-1, dimension + 1)
    simplices = _section(mesh, _SIMPLICES[dimension + 1])[1:].reshape(-1, dimension + 2).astype(int) - 1
    metrics = np.zeros((len(vertices), dimension, dimension))
    metrics[:, lower[0], lower[1]] = _section(solution, "SolAtVertices")[3:].reshape(len(vertices), -1)
    return Remeshed(vertices[:, :-1], simplices[:, :-1], simplices[:, -1], logarithm(metrics))


def _mesh_sections(points: np.ndarray, cells: np.ndarray, kept: Features) -> str:
    dimension = points.shape[1]
    corners = np.unique(kept.ridges) if dimension == 2 else np.flatnonzero(np.bincount(kept.ridges.ravel()) > 2)
    tables = {
        _SIMPLICES[dimension + 1]: np.column_stack([cells, kept.zones]),
        _SIMPLICES[dimension]: np.column_stack([kept.facets, kept.labels + kept.zones.max() + 1]),
        f"Required{_SIMPLICES[dimension]}": np.flatnonzero(kept.is_frozen)[:, None],
        "Corners": corners[:, None],
        "RequiredVertices": np.union1d(corners, kept.facets[kept.is_frozen])[:, None],
    }
    if dimension == 3:
        tables |= {"Edges": np.pad(kept.ridges, [(0, 0), (0, 1)]), "Ridges": np.arange(len(kept.ridges))[:, None]}
    numbered = {"Vertices": np.pad(points, [(0, 0), (0, 1)])} | {name: own + 1 for name, own in tables.items()}
    return "".join(f"{name}\n{len(own)}\n{table_text(own)}" for name, own in numbered.items() if len(own))


def _medit(dimension: int, sections: str) -> str:
    return f"MeshVersionFormatted 2\nDimension {dimension}\n{sections}End\n"


def _section(text: str, name: str) -> np.ndarray:
    """The numbers up to the next keyword, each of which starts with a capital."""
    if not (found := re.search(rf"\b{name}\b([^A-Z]*)", text)):
        raise RandresError(f"MMG wrote no {name}")
    return np.array(found[1].split(), float)
