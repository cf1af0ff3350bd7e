"""Computed base flows on disk, one HDF5 file for each Reynolds number and resolution."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.grids.grid import Lines
from randres_hpc.results.files import writing

FORMAT, VERSION = "randres base flow", 2
_VERSION_1_VARIABLES = ("rho", "u", "v", "w", "T")


@dataclass(frozen=True, eq=False)
class Solution:
    """A steady flow at the points of a mesh: fields [..., variable], NaN in solids. A structured grid has `lines`."""

    reynolds: float
    order: int
    points: np.ndarray
    lines: Lines | None
    variables: tuple[str, ...]
    fields: np.ndarray

    @classmethod
    def on(cls, mesh: Mesh, equations: Equations, fields: np.ndarray) -> "Solution":
        """From fields [node, variable]."""
        lines = mesh.grid.lines if mesh.grid else None
        variables = equations.unknowns.names
        return cls(equations.reynolds, mesh.degree + 1, mesh.points, lines, variables, mesh.at_points(fields))

    @property
    def size(self) -> int:
        return self.points.size // 2

    def is_on(self, mesh: Mesh) -> bool:
        return np.allclose(self.points, mesh.points, rtol=1e-9, atol=1e-9)


class Unfinished(NamedTuple):
    """A turbulent flow on its way, with the ν̃ of its stream so far and the Courant number of its next step."""

    solution: Solution
    freestream: float
    courant: float


@dataclass(frozen=True)
class Store:
    """The flows of one `family`: those that differ only in Reynolds number, order and refinement."""

    folder: Path
    family: str

    def path(self, reynolds: float, order: int, shape: tuple[int, ...]) -> Path:
        return self.folder / f"{self.family}-re{reynolds:.12g}-order{order}-{'x'.join(map(str, shape))}.h5"

    def check_writable(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"flow.store: cannot make the folder {self.folder}: {error.strerror}") from None
        if not os.access(self.folder, os.W_OK):
            raise InputError(f"flow.store: cannot write in {self.folder}; name another folder")

    def save(self, solution: Solution) -> None:
        path = self._path_of(solution)
        write_solution(path, solution)
        _unfinished(path).unlink(missing_ok=True)

    def keep(self, flow: Unfinished) -> None:
        path = _unfinished(self._path_of(flow.solution))
        write_solution(path, flow.solution, freestream=flow.freestream, courant=flow.courant)

    def unfinished(self, reynolds: float, mesh: Mesh) -> Unfinished | None:
        path = _unfinished(self.path(reynolds, mesh.degree + 1, mesh.node.shape))
        if not path.exists() or not (solution := load_solution(path)).is_on(mesh):
            return None
        with _opened(path) as file:
            return Unfinished(solution, float(file.attrs["freestream"]), float(file.attrs["courant"]))

    def paths(self) -> list[Path]:
        return sorted(self.folder.glob(f"{self.family}-re*.h5"))

    def _path_of(self, solution: Solution) -> Path:
        return self.path(solution.reynolds, solution.order, solution.points.shape[:-1])


def _unfinished(path: Path) -> Path:
    return path.with_name(f"unfinished-{path.name}")


def write_solution(path: Path, solution: Solution, **notes: float) -> None:
    with writing(path) as file:
        # What version 1 can hold is written as version 1, which older releases read too.
        is_plain = solution.lines is not None and solution.variables == _VERSION_1_VARIABLES
        file.attrs.update(format=FORMAT, reynolds=solution.reynolds, order=solution.order, **notes)
        file.attrs.update(format_version=1 if is_plain else VERSION, variables=list(solution.variables))
        arrays = dict(zip("xy", np.moveaxis(solution.points, -1, 0), strict=True))
        arrays |= zip(solution.variables, np.moveaxis(solution.fields, -1, 0), strict=True)
        arrays |= zip(("i_line", "j_line"), solution.lines or (), strict=False)
        for name, values in arrays.items():
            file.create_dataset(name, data=values, fletcher32=True)


def load_solution(path: Path) -> Solution:
    with _opened(path) as file:
        variables = tuple(map(str, file.attrs.get("variables", _VERSION_1_VARIABLES)))
        points, fields = (np.stack([file[name][()] for name in names], axis=-1) for names in ("xy", variables))
        lines = (file["i_line"][()], file["j_line"][()]) if points.ndim == 3 else None
        return Solution(float(file.attrs["reynolds"]), int(file.attrs["order"]), points, lines, variables, fields)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if file.attrs["format_version"] > VERSION:
                raise InputError(
                    f"{path} has format version {file.attrs['format_version']}, and this randres reads up to "
                    f"{VERSION}: upgrade it, or set flow.store to another folder"
                )
            yield file
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}): delete it, and it will be computed again") from None
