"""Computed base flows on disk, one HDF5 file for each Reynolds number and resolution."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import cKDTree

from randres_hpc.errors import InputError
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.grid import Lines
from randres_hpc.flow.steady.branch import Branch
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import kept_on_root
from randres_hpc.results.storage.files import writing
from randres_hpc.version import MESH_FORMAT_VERSION, VOLUME_FORMAT_VERSION

FORMAT, VERSION = "randres base flow", VOLUME_FORMAT_VERSION
_VERSION_1_VARIABLES = ("rho", "u", "v", "w", "T")


@dataclass(frozen=True, eq=False)
class Solution:
    """A steady flow at the points of a mesh: fields [..., variable], NaN in solids. A structured grid has `lines`.

    `branch` is None if it is not known how the flow was reached. `driving_force` is that of a driven periodic flow.
    """

    reynolds: float
    order: int
    points: np.ndarray
    lines: Lines | None
    variables: tuple[str, ...]
    fields: np.ndarray
    branch: Branch | None = None
    driving_force: np.ndarray | None = None

    @classmethod
    def on(cls, mesh: Mesh, equations: Equations, fields: np.ndarray, branch: Branch | None = None) -> "Solution":
        """The solution with these fields [node, variable]."""
        lines = mesh.grid.lines if mesh.grid else None
        variables = equations.unknowns.names
        return cls(equations.reynolds, mesh.degree + 1, mesh.points, lines, variables, mesh.at_points(fields), branch)

    @classmethod
    def gathered(
        cls, nodes: Ownership, equations: Equations, fields: np.ndarray, branch: Branch | None = None
    ) -> "Solution":
        """As `on`, from each rank's nodal fields. Collective; see `with_headers`."""
        whole = nodes.to_root(fields)
        return with_headers(nodes.comm, lambda: [cls.on(nodes.mesh.whole, equations, whole, branch)])[0]

    def nodal(self, nodes: Ownership) -> np.ndarray:
        """The fields at this rank's nodes, of the mesh that it lies on. Collective."""
        return nodes.from_root(lambda mesh: mesh.at_nodes(self.fields))

    @property
    def size(self) -> int:
        return self.points[..., 0].size

    def at_nodes(self, mesh: Mesh) -> np.ndarray | None:
        """The fields [node, variable], if it has the points of this mesh, in whichever order."""
        if self.points.shape != mesh.points.shape or self.order != mesh.degree + 1:
            return None
        tolerance = 1e-9 * abs(mesh.points).max()
        if abs(self.points - mesh.points).max() <= tolerance:
            return mesh.at_nodes(self.fields)
        distances, nearest = cKDTree(self.points.reshape(-1, mesh.axes)).query(mesh.positions)
        return self.fields.reshape(self.size, -1)[nearest] if distances.max() <= tolerance else None


def with_headers(comm: MPI.Comm, make: Callable[[], list[Solution]]) -> list[Solution]:
    """The solutions that the first rank makes. The other ranks get them without points and fields. Collective."""
    solutions = kept_on_root(comm, make)
    headers = comm.bcast(
        solutions and [replace(own, points=own.points[:0], fields=own.fields[:0]) for own in solutions]
    )
    return headers if comm.rank else solutions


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
        return sorted(self.folder.glob(f"{self.prefix}-*{_ending(reynolds, mesh.degree + 1, mesh.node.shape)}"))

    def reached_by_continuation(self) -> list[Solution]:
        """The flows that continuation has reached from low Reynolds numbers."""
        flows = map(load_solution, sorted(self.folder.glob(f"{self.prefix}-[0-9]*-re*.h5")))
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
        ending = _ending_of(solution)
        paths = (self.folder / f"{self.prefix}-{number}-{ending}" for number in count(1))
        path = next(path for path in paths if not path.exists() or _is_copy(load_solution(path), solution))
        if not path.exists():
            write_solution(path, solution)
        self._checkpoint_path(ending).unlink(missing_ok=True)
        return path

    def save_checkpoint(self, flow: Checkpoint) -> None:
        path = self._checkpoint_path(_ending_of(flow.solution))
        write_solution(path, flow.solution, **flow.parameters, courant=flow.courant)

    def load_checkpoint(self, reynolds: float, mesh: Mesh, parameters: Iterable[str]) -> Checkpoint | None:
        path = self._checkpoint_path(_ending(reynolds, mesh.degree + 1, mesh.node.shape))
        if not path.exists() or (fields := (solution := load_solution(path)).at_nodes(mesh)) is None:
            return None
        solution = replace(solution, points=mesh.points, fields=mesh.at_points(fields))
        with _opened(path) as file:
            values = {name: float(file.attrs[name]) for name in parameters}
            return Checkpoint(solution, values, float(file.attrs["courant"]))

    def _checkpoint_path(self, ending: str) -> Path:
        return self.folder / f"unfinished-{self.prefix}-{ending}"


def _ending(reynolds: float, order: int, shape: tuple[int, ...]) -> str:
    return f"re{reynolds:.12g}-order{order}-{'x'.join(map(str, shape))}.h5"


def _ending_of(solution: Solution) -> str:
    return _ending(solution.reynolds, solution.order, solution.points.shape[:-1])


def _is_copy(one: Solution, other: Solution) -> bool:
    """Whether a stored flow has a known branch, and equals a new one to rounding error."""
    same_fields = np.allclose(one.fields, other.fields, rtol=1e-10, atol=1e-10, equal_nan=True)
    return one.branch is not None and np.allclose(one.points, other.points) and same_fields


def write_solution(path: Path, solution: Solution, **notes: float) -> None:
    with writing(path) as file:
        # What version 1 can hold is written as version 1, which older releases read too.
        is_plain = solution.lines is not None and solution.variables == _VERSION_1_VARIABLES
        file.attrs.update(format=FORMAT, reynolds=solution.reynolds, order=solution.order, **notes)
        version = VOLUME_FORMAT_VERSION if solution.points.shape[-1] == 3 else 1 if is_plain else MESH_FORMAT_VERSION
        file.attrs.update(format_version=version, variables=list(solution.variables))
        if solution.branch:
            file.attrs["branch"] = json.dumps(asdict(solution.branch))
        if solution.driving_force is not None:
            file.attrs["driving_force"] = solution.driving_force
        arrays = dict(zip("xyz", np.moveaxis(solution.points, -1, 0), strict=False))
        if not arrays["x"].any():  # a line, which is read back as a profile
            del arrays["x"]
        arrays |= zip(solution.variables, np.moveaxis(solution.fields, -1, 0), strict=True)
        arrays |= zip(("i_line", "j_line"), solution.lines or (), strict=False)
        for name, values in arrays.items():
            file.create_dataset(name, data=values, fletcher32=True)


def load_solution(path: Path) -> Solution:
    with _opened(path) as file:
        variables = tuple(map(str, file.attrs.get("variables", _VERSION_1_VARIABLES)))
        fields, y = np.stack([file[name][()] for name in variables], axis=-1), file["y"][()]
        points = np.stack(
            [file["x"][()] if "x" in file else 0 * y, y, *([file["z"][()]] if "z" in file else [])], axis=-1
        )
        lines = (file["i_line"][()], file["j_line"][()]) if points.ndim == 3 else None
        reynolds, order = float(file.attrs["reynolds"]), int(file.attrs["order"])
        branch = Branch(**json.loads(file.attrs["branch"])) if "branch" in file.attrs else None
        return Solution(reynolds, order, points, lines, variables, fields, branch, file.attrs.get("driving_force"))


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


def transferred(solution: Solution, equations: Equations, nodes: Ownership) -> np.ndarray:
    """A first guess of the state at this rank's nodes. Collective."""
    return nodes.from_root(partial(_interpolated, solution, equations))


def _interpolated(solution: Solution, equations: Equations, mesh: Mesh) -> np.ndarray:
    """The state is interpolated, as errors in ρ would grow by 1/M² in p."""
    if (fields := solution.at_nodes(mesh)) is not None:
        return np.nan_to_num(equations.as_state(fields))
    state = np.nan_to_num(equations.as_state(solution.fields))
    if mesh.grid and solution.lines:
        return mesh.at_nodes(mesh.grid.interpolated(state, solution.lines, mesh.grid.lines))
    if mesh.dimension == 1:
        return np.column_stack([np.interp(mesh.positions[:, 1], solution.points[:, 1], own) for own in state.T])
    distances, nearest = cKDTree(solution.points).query(mesh.positions)
    guess, is_new = state[nearest], distances > 0
    if mesh.dimension == 3 and not is_new[(prolongation := mesh.prolongation()).indices].any():  # its corners are known
        return np.where(is_new[:, None], prolongation @ guess, guess)
    if is_new.any():
        between = LinearNDInterpolator(solution.points, state)(mesh.positions[is_new])
        guess[is_new] = np.where(np.isnan(between), guess[is_new], between)  # a curved boundary bulges out of the hull
    return guess
