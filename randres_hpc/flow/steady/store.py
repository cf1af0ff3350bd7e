"""Computed base flows on disk, one HDF5 file for each Reynolds number and resolution.

What takes a mesh or a Solution is collective on the ranks that share it. Each reads its own slab, and the first writes.
"""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from randres_hpc.errors import InputError
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import sharing
from randres_hpc.flow.steady.branch import Branch
from randres_hpc.flow.steady.solution import Solution
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import slabs_to_root
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root, together
from randres_hpc.results.storage.files import writing
from randres_hpc.slabs import Slabs, write_array
from randres_hpc.version import BRANCH_FORMAT_VERSION, MESH_FORMAT_VERSION, VOLUME_FORMAT_VERSION

FORMAT, VERSION = "randres base flow", BRANCH_FORMAT_VERSION
_VERSION_1_VARIABLES = ("rho", "u", "v", "w", "T")


class Checkpoint(NamedTuple):
    """A checkpoint of pseudo-transient continuation, with the `Startup.parameters` that are in force."""

    solution: Solution
    parameters: dict[str, float]
    courant: float


@dataclass(frozen=True)
class Store:
    """The flows that differ only in Reynolds number, order and refinement. Their files' names start with `prefix`.

    No flow is ever replaced. Those that would share a name are told apart by a number after the prefix. Older releases
    wrote no number and trusted a file by its name alone, so the number also hides new files from them.
    """

    folder: Path
    prefix: str

    def paths(self, reynolds: float, mesh: Mesh) -> list[Path]:
        """The files of the flows that are named for this Reynolds number and resolution."""
        return self._matching(f"*{_ending(reynolds, mesh.degree + 1, mesh.whole_shape)}", sharing(mesh))

    def reached_by_continuation(self, comm: MPI.Comm) -> list[Solution]:
        """The flows that continuation has reached from low Reynolds numbers."""
        flows = (load_solution(path, comm) for path in self._matching("[0-9]*-re*.h5", comm))
        return [flow for flow in flows if flow.branch and flow.branch.origin == "continuation"]

    @property
    def is_read_only(self) -> bool:
        return self.folder.is_dir() and not os.access(self.folder, os.W_OK)

    def check_writable(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"flow.store: cannot make the folder {self.folder}: {error.strerror}") from None
        if self.is_read_only:
            raise InputError(f"flow.store: cannot write in {self.folder}; name another folder")

    def save(self, solution: Solution) -> Path:
        """Write it under the first free number, unless the same flow is there, and delete its checkpoint."""
        ending, comm = _ending_of(solution), solution.comm
        for number in count(1):
            path = self.folder / f"{self.prefix}-{number}-{ending}"
            if not on_root(comm, path.exists):
                write_solution(path, solution)
                break
            if _is_copy(load_solution(path, comm), solution):
                break
        on_root(comm, lambda: self._checkpoint_path(ending).unlink(missing_ok=True))
        return path

    def save_checkpoint(self, flow: Checkpoint) -> None:
        path = self._checkpoint_path(_ending_of(flow.solution))
        write_solution(path, flow.solution, **flow.parameters, courant=flow.courant)

    def load_checkpoint(self, reynolds: float, mesh: Mesh, parameters: Iterable[str]) -> Checkpoint | None:
        path, comm = self._checkpoint_path(_ending(reynolds, mesh.degree + 1, mesh.whole_shape)), sharing(mesh)
        if not on_root(comm, path.exists) or (fields := (solution := load_solution(path, comm)).at_nodes(mesh)) is None:
            return None
        points, fields = map(Ownership.of(mesh).point_slab, (mesh.points, mesh.at_points(fields)))
        with together(comm), _opened(path) as file:
            values, courant = {name: float(file.attrs[name]) for name in parameters}, float(file.attrs["courant"])
        return Checkpoint(replace(solution, points=points, fields=fields), values, courant)

    def _matching(self, pattern: str, comm: MPI.Comm) -> list[Path]:
        return on_root(comm, lambda: sorted(self.folder.glob(f"{self.prefix}-{pattern}")))

    def _checkpoint_path(self, ending: str) -> Path:
        return self.folder / f"unfinished-{self.prefix}-{ending}"


def _ending(reynolds: float, order: int, shape: tuple[int, ...]) -> str:
    return f"re{reynolds:.12g}-order{order}-{'x'.join(map(str, shape))}.h5"


def _ending_of(solution: Solution) -> str:
    return _ending(solution.reynolds, solution.order, solution.shape)


def _is_copy(one: Solution, other: Solution) -> bool:
    """Whether a stored flow has a known branch, and equals a new one to rounding error."""
    is_same = one.has_fields_of(other, 1e-10) and not one.comm.allreduce(not np.allclose(one.points, other.points))
    return one.branch is not None and is_same


def write_solution(path: Path, solution: Solution, **notes: float) -> None:
    arrays = dict(zip("xyz", np.moveaxis(solution.points, -1, 0), strict=False))
    if not solution.comm.allreduce(arrays["x"].any()):  # a line, which is read back as a profile
        del arrays["x"]
    arrays |= zip(solution.variables, np.moveaxis(solution.fields, -1, 0), strict=True)
    arrays |= zip(("i_line", "j_line"), solution.lines or (), strict=False)
    slabs_to_root(solution.comm, arrays, lambda slabs, _: _write(path, solution, slabs, notes))


def _write(path: Path, solution: Solution, arrays: dict[str, Slabs], notes: dict[str, float]) -> None:
    with writing(path) as file:
        # What version 1 can hold is written as version 1, which older releases read too.
        is_plain = solution.lines is not None and solution.variables == _VERSION_1_VARIABLES
        file.attrs.update(format=FORMAT, reynolds=solution.reynolds, order=solution.order, **notes)
        version = VOLUME_FORMAT_VERSION if solution.points.shape[-1] == 3 else 1 if is_plain else MESH_FORMAT_VERSION
        version = BRANCH_FORMAT_VERSION if solution.branch and solution.branch.singular_points else version
        file.attrs.update(format_version=version, variables=list(solution.variables))
        if solution.branch:
            file.attrs["branch"] = json.dumps(solution.branch.stored)
        if solution.driving_force is not None:
            file.attrs["driving_force"] = solution.driving_force
        for name, values in arrays.items():
            write_array(file, name, values, fletcher32=True)


def load_solution(path: Path, comm: MPI.Comm = MPI.COMM_SELF) -> Solution:
    with together(comm), _opened(path) as file:
        variables = tuple(map(str, file.attrs.get("variables", _VERSION_1_VARIABLES)))
        layout = Layout.even(comm, len(file["y"]))
        own = slice(layout.start, layout.stop)
        fields, y = np.stack([file[name][own] for name in variables], axis=-1), file["y"][own]
        points = np.stack([file["x"][own] if "x" in file else 0 * y, y, *([file["z"][own]] if "z" in file else [])], -1)
        lines = (file["i_line"][()], file["j_line"][()]) if points.ndim == 3 else None
        reynolds, order = float(file.attrs["reynolds"]), int(file.attrs["order"])
        branch = Branch(**json.loads(file.attrs["branch"])) if "branch" in file.attrs else None
        force = file.attrs.get("driving_force")
    return Solution(reynolds, order, points, lines, variables, fields, branch, force, layout if comm.size > 1 else None)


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
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}): delete it, and it will be computed again") from None
