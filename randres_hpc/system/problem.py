"""The linear system M dq/dt = L q + B f, y = C q, and the norms of f and y: checked, distributed, immutable."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.parallel.linalg.distribute import Distributed, distribute
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import Rows, count
from randres_hpc.parallel.runtime.libraries import MPI, PETSc
from randres_hpc.parallel.runtime.process import tuned_process
from randres_hpc.parallel.runtime.together import require_same
from randres_hpc.settings.inputs import FixedRows, Inputs
from randres_hpc.settings.schema import from_table
from randres_hpc.system.coarse_space import CoarseSpace
from randres_hpc.system.diagnostics import Diagnostics
from randres_hpc.system.domain_slabs import domain_for_groups
from randres_hpc.system.entries import Arrays, coupling_name, couplings, operator_names
from randres_hpc.system.lifting import DERIVATIVE, Harmonics, lifted
from randres_hpc.system.periodic import Periodic, derivative_components, operator_components
from randres_hpc.system.plant import Plant, plant_of_maps
from randres_hpc.system.repairs import repaired


class Problem:
    """A linear system to analyse. Creating one is collective on `comm`.

    Each array is a PETSc Mat or Vec, or a SciPy or NumPy array that every rank holds; it is copied.

    operator: L, square. For a periodic one its mean, or None if `periodic` has snapshots.
    mass: M, which may be singular; a vector is its diagonal. Default: the identity.
    forcing_map, response_map: B and C. A matrix is used as it is; a one-dimensional array is a mask, which gives
        B = M diag(mask) and C = diag(mask). Defaults: B = M and the identity.
    weight, forcing_weight, response_weight: the W of ‖q‖² = qᴴWq, a vector or a Hermitian matrix, for
        forcing and response or for one of them. Unknowns of zero forcing weight are not forced.
    shear: Φ, a vector over the forcing's unknowns, for the physics-informed test matrix.
    fixed_rows: "auto" takes the rows that are surely Dirichlet conditions out of the forcing, the norm and the
        spectrum, and warns of those that may be; "remove" takes these out too; "keep" takes none.
    periodic: a Periodic, which makes this the problem of the harmonic resolvent.
    domain: the grid on which modes are drawn, such as the `domain` of a loaded Problem or of its Results.
    comm: an mpi4py or PETSc communicator. Default: that of a PETSc operator, or else the world.
    report: a Reporter for the `remarks` and the warnings. Without it, each warning is a RandresWarning.

    `arrays` holds the arrays as repaired, and `remarks` says what was done to them. Those of a periodic
    problem, and its `size`, cover all of its `harmonics`.
    """

    def __init__(
        self,
        operator: Any = None,
        *,
        mass: Any = None,
        forcing_map: Any = None,
        response_map: Any = None,
        weight: Any = None,
        forcing_weight: Any = None,
        response_weight: Any = None,
        shear: Any = None,
        fixed_rows: Any = "auto",
        periodic: Periodic | None = None,
        domain: Domain | None = None,
        comm: Any = None,
        report: Any = None,
    ) -> None:
        if comm is None:
            comm = operator.getComm() if isinstance(operator, PETSc.Mat) else MPI.COMM_WORLD
        self.comm = comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm
        self.domain = domain
        self._coarse_space: CoarseSpace | None = None
        self._plant: Plant | None = None
        self._in_shocks: np.ndarray | None = None
        given = {
            "operator": operator,
            "mass": mass,
            "forcing_map": forcing_map,
            "response_map": response_map,
            "forcing_weight": weight if forcing_weight is None else forcing_weight,
            "response_weight": weight if response_weight is None else response_weight,
            "shear": shear,
        }
        require_same(self.comm, {"fixed_rows": fixed_rows})
        fixed_rows = from_table(Inputs, {"fixed_rows": fixed_rows}).fixed_rows
        if periodic is not None and not isinstance(periodic, Periodic):
            raise InputError(f"periodic must be a randres_hpc.Periodic, not {type(periodic).__name__}")
        periodic = periodic and periodic.checked(self.comm)
        diagnostics = Diagnostics()
        components = operator_components(periodic, self.comm, diagnostics) if periodic else {}
        if (operator is None) != (0 in components):
            twice = "the operator and periodic.snapshots are both given: keep one"
            raise InputError("the operator is missing" if operator is None else twice)
        self.arrays = {coupling_name(number) if number else "operator": part for number, part in components.items()}
        for name, value in given.items():
            if value is not None:
                title = "mass matrix" if name == "mass" else name.replace("_", " ")
                title = "the weight" if value is weight and name.endswith("weight") else f"the {title}"
                is_matrix = name == "operator" or name.endswith("map")
                self.arrays[name] = distribute(value, self.comm, title, column_is_vector=not is_matrix)
        self._check_shapes()
        for name in ("mass", "forcing_weight", "response_weight"):
            if name in self.arrays:
                self.arrays[name] = self.arrays[name].simplified()
        if given["forcing_weight"] is given["response_weight"] is not None:
            self.arrays["response_weight"] = self.arrays["forcing_weight"]
        self._check_values()
        norms = [name for name, value in given.items() if isinstance(value, Rows) and value.is_norm]
        self._repair(fixed_rows, diagnostics, norms)
        self.harmonics = Harmonics(periodic.omega, periodic.harmonics) if periodic else None
        if periodic:
            self._lift(derivative_components(periodic, self.comm))
        self.remarks = tuple(diagnostics.notes)
        diagnostics.send_to(report)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.layout.size

    @property
    def layout(self) -> Layout:
        return self.arrays["operator"].layout

    @property
    def forcing_layout(self) -> Layout:
        forcing_map = self.arrays.get("forcing_map")
        return Layout.even(self.comm, forcing_map.shape[-1]) if forcing_map else self.layout

    @property
    def response_layout(self) -> Layout:
        return self.arrays.get("response_map", self.arrays["operator"]).layout

    @property
    def is_real(self) -> bool:
        """Whether the results at −ω are the conjugates of those at ω."""
        return all(array.is_real for array in self.arrays.values())

    def fingerprints(self) -> dict[str, str]:
        """A checksum of each array as it was given, and of each repair that changes a gain. Collective."""
        replaced = self._replaced_fingerprints
        given = {name: replaced.get(name) or self.arrays[name].fingerprint() for name in self._given_names}
        return given | self._repair_fingerprints

    def copied_to(self, group: MPI.Comm) -> "Problem":
        """The same problem on each group of a split `comm`. Collective on `comm`.

        group: the communicator of this rank's group.
        """
        if group.size == self.comm.size:
            return self
        duplicate = copy.copy(self)
        duplicate.comm = group
        duplicate.domain = domain_for_groups(self.comm, group, self.domain)
        duplicate.arrays = {name: array.copied_to(group) for name, array in self.arrays.items()}
        duplicate._coarse_space = self._coarse_space and self._coarse_space.copied_to(group)
        duplicate._plant = self._plant and self._plant.copied_to(group)
        duplicate._in_shocks = None
        return duplicate

    def _repair(self, fixed_rows: FixedRows, diagnostics: Diagnostics, norms: list[str]) -> None:
        given = self.arrays
        with tuned_process(self.comm):
            self.arrays = repaired(given, fixed_rows, diagnostics, norms)
        self._given_names = tuple(given)
        replaced = [name for name in given if self.arrays[name] is not given[name]]
        self._replaced_fingerprints = {name: given[name].fingerprint() for name in replaced}
        self._repair_fingerprints = diagnostics.fingerprints

    def _lift(self, derivatives: dict[int, Distributed]) -> None:
        assert self.harmonics is not None
        for part in derivatives.values():
            if part.shape != (self.size,):
                raise InputError(f"{part.label} is {_described(part.shape)}, but the operator has {self.size} unknowns")
        self._replaced_fingerprints = self.fingerprints()
        self._repair_fingerprints["[periodic]"] = f"{self.harmonics.omega!r}:{self.harmonics.highest}"
        self.arrays = lifted(self.arrays, derivatives, self.harmonics)
        if derivative := self.arrays.get(DERIVATIVE):
            if not count(self.comm, derivative.values):
                raise InputError("the derivative is zero in all the harmonics that are kept")
            self._repair_fingerprints[DERIVATIVE] = "given"  # the mode that it leads to depends on the operator alone

    def _check_shapes(self) -> None:
        operator = self.arrays["operator"]
        if operator.is_vector or operator.shape[0] != operator.shape[1]:
            raise InputError(f"{operator.label} must be a square matrix, but is {_described(operator.shape)}")
        if self.size == 0:
            raise InputError(f"{operator.label} is empty")
        for array in map(self.arrays.__getitem__, couplings(self.arrays).values()):
            if array.is_vector:
                raise InputError(f"{array.label} must be a square matrix, but is {_described(array.shape)}")
        for name, array in self.arrays.items():
            space = name.partition("_")[0] if name.endswith("weight") else "forcing" if name == "shear" else ""
            size = getattr(self, f"{space}_layout").size if space else self.size
            sized_by = f"the {space}" if space and size != self.size else operator.label
            lengths = {"forcing_map": array.shape[:1], "response_map": array.shape[-1:]}.get(name, array.shape)
            if any(length != size for length in lengths) or 0 in array.shape:
                raise InputError(f"{array.label} is {_described(array.shape)}, but {sized_by} has {size} unknowns")

    def _check_values(self) -> None:
        for name, array in self.arrays.items():
            if name not in ("shear", *operator_names(self.arrays)) and not count(self.comm, array.values):
                raise InputError(f"{array.label} is zero everywhere")
        if shear := self.arrays.get("shear"):
            if not shear.is_vector:
                raise InputError(f"{shear.label} must be a vector, but is {_described(shear.shape)}")
            shear.refuse((shear.values.real < 0) | (shear.values.imag != 0), "an entry that is not a magnitude")


def with_operator(problem: Problem, operator: Any) -> Problem:
    """The problem with another L of the same size that needs no repair. It shares the other arrays. Collective."""
    twin = copy.copy(problem)
    twin.arrays = problem.arrays | {"operator": distribute(operator, problem.comm, "the operator")}
    return twin


def with_coarse_space(problem: Problem, space: CoarseSpace | None) -> Problem:
    """The problem with a coarse space for multigrid. It shares all arrays."""
    twin = copy.copy(problem)
    twin._coarse_space = space
    return twin


def coarse_space_of(problem: Problem) -> CoarseSpace | None:
    return None if problem.harmonics else problem._coarse_space


def with_shocks(problem: Problem, rows: np.ndarray) -> Problem:
    """The problem with these of this rank's rows of the response marked as lying in shocks. It shares all arrays."""
    twin = copy.copy(problem)
    twin._in_shocks = rows
    return twin


def rows_in_shocks(problem: Problem) -> np.ndarray | None:
    return problem._in_shocks


def with_plant(problem: Problem, plant: Plant) -> Problem:
    """The problem with named actuators and sensors. It shares all arrays."""
    twin = copy.copy(problem)
    twin._plant = plant
    return twin


def with_maps(problem: Problem, maps: Arrays) -> Problem:
    """A flow's problem with the user's own B and C, and any weights of those. Collective.

    A mask narrows the flow's own. A square matrix keeps the flow's norm, and any other has the sum of squares.
    """
    twin = copy.copy(problem)
    twin.arrays = arrays = dict(problem.arrays)
    for role in ("forcing", "response"):
        if (given := maps.get(f"{role}_map")) and not given.is_vector and given.shape[0] != given.shape[1]:
            del arrays[f"{role}_weight"]
            if role == "forcing":
                del arrays["shear"]
    arrays |= maps
    if "response_map" in maps and not maps["response_map"].is_vector:
        twin._in_shocks = None
    twin._check_shapes()
    for name, given in maps.items():
        if given.is_vector and name.endswith("map"):
            arrays[name] = replace(given, local=given.local * problem.arrays[name].local)
    twin._check_values()
    if problem._plant:
        twin._plant = plant_of_maps(
            {"operator": arrays["operator"], "mass": arrays["mass"]} | maps, True, problem._plant
        )
    return twin


def named_plant_of(problem: Problem) -> Plant | None:
    return problem._plant


def plant_of(problem: Problem) -> Plant:
    """A flow's actuators and sensors, or else the columns of B and the rows of C. Collective."""
    if problem._plant:
        return problem._plant
    is_flow = problem.domain is not None and problem.domain.y is not None  # then a vector weighs a region
    plant = plant_of_maps(problem.arrays, not problem.comm.allreduce(is_flow or bool(problem.harmonics), op=MPI.LOR))
    if harmonics := problem.harmonics:
        actuators = harmonics.named(plant.actuators, problem.forcing_layout.size)
        return replace(plant, actuators=actuators, sensors=harmonics.named(plant.sensors, problem.response_layout.size))
    return plant


def _described(shape: tuple[int, ...]) -> str:
    return f"a vector of {shape[0]}" if len(shape) == 1 else f"{shape[0]} × {shape[1]}"
