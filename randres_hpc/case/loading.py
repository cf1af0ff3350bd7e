"""From a case to the distributed problems that it describes."""

import glob
from pathlib import Path
from typing import Any

import scipy.sparse as sp

from randres_hpc.case.file import Case
from randres_hpc.case.models import model_arrays
from randres_hpc.case.parametric import MODEL_PARAMETER, Term
from randres_hpc.case.series import in_time_order
from randres_hpc.domain import Domain
from randres_hpc.errors import InputError
from randres_hpc.formats import StoredArray, open_array, split_spec
from randres_hpc.formats.arrays.operator_file import OPERATOR, operator_file_contents
from randres_hpc.parallel.linalg.distribute import distribute
from randres_hpc.parallel.linalg.layout import Layout
from randres_hpc.parallel.linalg.rows import Rows, scattered
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root, together
from randres_hpc.reporter import Reporter, shown_path
from randres_hpc.settings.inputs import Inputs, PeriodicSettings
from randres_hpc.system.coarse_space import PROLONGATION, VOLUMES, CoarseSpace
from randres_hpc.system.diagnostics import Diagnostics
from randres_hpc.system.domain_slabs import dealt_domain
from randres_hpc.system.entries import Arrays
from randres_hpc.system.family import ProblemFamily
from randres_hpc.system.periodic import Periodic
from randres_hpc.system.problem import Problem, with_coarse_space
from randres_hpc.system.repairs.weights import checked_weight
from randres_hpc.wavenumbers import Wavenumbers


def load_family(
    case: Case,
    comm: MPI.Comm,
    report: Reporter,
    with_plant: bool = False,
    needs_actuators: bool = True,
    nearby: Any = None,
) -> ProblemFamily:
    """Prepare the case's flow, or read its arrays. A flow gets its actuators and sensors `with_plant`. Collective.

    `nearby` is as for `prepare`.
    """
    if case.flow is not None:
        from randres_hpc.flow import prepare
        from randres_hpc.flow.fingerprint import plant_digest
        from randres_hpc.flow.linear.problems import FlowProblems

        if with_plant and needs_actuators and not (case.flow.actuators or case.inputs.forcing_map):
            raise InputError("this flow has no actuator: add [[actuators]] to its case, each with a name and u, v or w")
        if case.settings.grid_tol:
            report.warn("grid_tol is for `run` and `eigs`, so this keeps the case's grid: name their mesh as grid.file")
        maps = _own_maps(case.inputs, comm, report)
        flow = prepare(case.flow, comm, report, case.settings.solver_request, nearby)
        fingerprints = {"flow": flow.fingerprint} | {name: array.fingerprint() for name, array in maps.items()}
        problems, given = FlowProblems(flow, comm, maps, with_plant), maps.get("forcing_map")
        has_shear = given is None or given.is_vector or given.shape[0] == given.shape[1]
        digest, rate = plant_digest(case.flow), flow.typical_rate()
        return ProblemFamily(comm, fingerprints, problems.on, has_shear, plant_digest=digest, typical_rate=rate)

    inputs = case.inputs
    with together(comm):
        files, built_in, domain = _with_stored_arrays(inputs) if comm.rank == 0 else ({}, Wavenumbers(), None)
    files, built_in = comm.bcast((files, built_in))
    domain = dealt_domain(comm, domain)
    how = {"value_type": inputs.value_type, "index_base": inputs.index_base}
    periodic = _read_periodic(case.periodic, comm, report, **how) if case.periodic else None
    arrays: dict[str, Any] = {"periodic": periodic, "domain": domain}
    if inputs.model:
        arrays |= model_arrays(inputs.model, periodic, case.parametric.value(MODEL_PARAMETER))
    read: dict[tuple[Path, str], Rows] = {}
    for name, spec in files.items():
        # One sparse row is a mask as B, and a sensor as C. A file's only candidate for L need not be its only array.
        key = (spec, name if name.endswith("map") or name == "operator" else "")
        if key not in read:
            read[key] = read_distributed(spec, comm, name, **how)
        arrays[name] = read[key]
    for term in case.parametric.terms:
        arrays["operator"] = _with_term(arrays["operator"], term, comm, **how)
    # A flow that is forced or measured on a boundary uses its Dirichlet rows on purpose.
    is_as_built = bool(domain and domain.layouts) and inputs.fixed_rows == "auto"
    problem = Problem(**arrays, fixed_rows="keep" if is_as_built else inputs.fixed_rows, comm=comm, report=report)
    report(f"{problem.size:,} unknowns, {comm.allreduce(problem.arrays['operator'].local.nnz):,} entries")
    return ProblemFamily.of_problem(with_coarse_space(problem, _stored_coarse_space(inputs, problem)), built_in)


def read_distributed(spec: Path | str, comm: MPI.Comm, role: str = "operator", **how: Any) -> Rows:
    """This rank's rows: read by itself where the format allows, else by rank 0 for all. Collective."""
    stored: StoredArray | None = None

    def opened() -> StoredArray:
        return stored or open_array(str(spec), want="operator" if role == "operator" else "array", **how)

    with together(comm):
        if comm.rank == 0:
            stored = opened()
    sliceable, size, label, sparse_shape = comm.bcast(
        stored
        and (stored.sliceable, stored.shape[0], stored.label, stored.entry.shape if stored.entry.is_sparse else None)
    )
    # A sparse single column of B, or row of C, is one actuator or sensor; a dense one is a mask.
    as_matrix = sparse_shape == {"forcing_map": (size, 1), "response_map": (1, size)}.get(role, ())
    layout = Layout.even(comm, sparse_shape[0] if as_matrix else size)
    local = None
    with together(comm):
        if sliceable and not as_matrix:
            local = opened().read(layout.start, layout.stop)
        elif stored:
            local = sp.csr_matrix(stored.read().reshape(sparse_shape)) if as_matrix else stored.read()
    return Rows(local if sliceable and not as_matrix else scattered(local, layout), shown_path(label))


def _with_term(operator: Rows, term: Term, comm: MPI.Comm, **how: Any) -> Rows:
    """Collective."""
    added = read_distributed(term.operator, comm, **how)
    with together(comm):
        if added.local.shape != operator.local.shape or added.local.ndim != 2:
            raise InputError(f"terms: {added.label} and {operator.label} must be square matrices of one size")
    return Rows(sp.csr_matrix(operator.local) + term.factor.constant * sp.csr_matrix(added.local), operator.label)


def _own_maps(inputs: Inputs, comm: MPI.Comm, report: Reporter) -> Arrays:
    """The B and C that the user gives with a flow, and their weights. Collective."""
    maps, diagnostics = {}, Diagnostics()
    for name, spec in inputs.arrays().items():
        rows = read_distributed(spec, comm, name, value_type=inputs.value_type, index_base=inputs.index_base)
        maps[name] = array = distribute(rows, comm, f"the {name.replace('_', ' ')}")
        if name.endswith("weight"):
            maps[name] = checked_weight(array.simplified(), diagnostics)
        elif len(set(array.shape)) > 1 and (weight := name.replace("map", "weight")) not in inputs.arrays():
            report(f"{array.label} has no {weight}, so its norm is the plain sum of squares")
    diagnostics.send_to(report)
    return maps


def _read_periodic(settings: PeriodicSettings, comm: MPI.Comm, report: Reporter, **how: Any) -> Periodic:
    """Read the Fourier components or snapshots of the operator and of the time derivative. Collective."""

    def series(key: str, role: str) -> list[Rows]:
        paths, warning = on_root(comm, lambda: _listed(getattr(settings, key), key))
        if paths:
            report(f"periodic.{key}: {len(paths)}, from {paths[0].name} to {paths[-1].name}")
        if warning:
            report.warn(
                f"periodic.{key}: {warning}. The files are taken to be at even times over one period; if one is "
                "missing or out of order, the gains are wrong. Mend the names, or give the files as a list"
            )
        return [read_distributed(path, comm, role, **how) for path in paths]

    def table(key: str, role: str) -> dict[int, Rows]:
        return {number: read_distributed(path, comm, role, **how) for number, path in settings.numbered(key).items()}

    return Periodic(
        settings.omega,
        settings.harmonics,
        table("operators", "operator"),
        series("snapshots", "operator"),
        table("derivatives", "derivative"),
        series("derivative_snapshots", "derivative"),
    )


def _listed(given: tuple[Path, ...] | Path, key: str) -> tuple[list[Path], str | None]:
    """The files in the order of time, and the reason if that order is uncertain."""
    if isinstance(given, tuple):
        return list(given), None
    pattern, colon, array = given.name.partition(":")
    found = list(given.parent.glob(glob.escape(pattern).replace("[*]", "*")))
    if len(found) < 2:
        raise InputError(
            f"periodic.{key}: {given} matches {len(found)} files. Give a list of them, or a pattern with *"
        )
    names, warning = in_time_order([file.name for file in found])
    return [given.parent / f"{name}{colon}{array}" for name in names], warning


def _stored_coarse_space(inputs: Inputs, problem: Problem) -> CoarseSpace | None:
    """That of a three-dimensional flow in a file from `randres build`. Collective."""
    if inputs.operator is None:
        return None
    comm, (path, name) = problem.comm, split_spec(str(inputs.operator), None)

    def described() -> tuple[list[str], Any]:
        contents = operator_file_contents(path) if name in (None, OPERATOR) else None
        return (contents[0], contents[1].get("node_width")) if contents else ([], None)

    names, width = on_root(comm, described)
    if VOLUMES not in names or not isinstance(width, int) or width < 1:
        return None
    rows = {key: read_distributed(f"{path}:{key}", comm, key).local for key in (PROLONGATION, VOLUMES) if key in names}
    space = CoarseSpace.of_rows(comm, rows.get(PROLONGATION), width, rows[VOLUMES])
    sizes = {array.layout.size for array in space.arrays().values()}
    if len(sizes) > 1 or width * max(sizes) > problem.size:
        raise InputError(f"{path}: its {VOLUMES} and {PROLONGATION} do not suit its operator: build it again")
    return space


def _with_stored_arrays(inputs: Inputs) -> tuple[dict[str, Path], Wavenumbers, Domain | None]:
    """The files, wavenumbers and grid. A file from `randres build` brings the arrays that the case does not name."""
    files = inputs.arrays()
    if inputs.operator is None:
        return files, Wavenumbers(), None
    path, name = split_spec(str(inputs.operator), None)
    contents = operator_file_contents(path) if name in (None, OPERATOR) else None
    if contents is None:
        return files, Wavenumbers(), None
    names, metadata, domain = contents
    weights = () if inputs.weight else ("forcing_weight", "response_weight")
    roles = ("mass", "forcing_map", "response_map", "shear", *weights)
    stored = {role: Path(f"{path}:{role}") for role in roles if role in names}
    return stored | files, Wavenumbers(*(float(metadata.get(name, 0.0)) for name in Wavenumbers._fields)), domain
