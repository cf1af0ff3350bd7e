"""A case on each of its adapted meshes, and the making of the next one."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from randres_hpc.case.file import Case
from randres_hpc.case.flow_services import flow_of
from randres_hpc.case.loading import load_family
from randres_hpc.errors import RandresError
from randres_hpc.flow.adaptation.order import best_order, noted_order
from randres_hpc.flow.mesh.settings import GridSettings
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.memory import headroom
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter
from randres_hpc.results.storage.adaptation import History, Step
from randres_hpc.results.storage.files import make_folder
from randres_hpc.system.family import ProblemFamily
from randres_hpc.system.richer_space import Indicator, RicherSpace

if TYPE_CHECKING:
    from randres_hpc.flow.adaptation.local_errors import LocalErrors
    from randres_hpc.flow.base_flow import PreparedFlow
    from randres_hpc.flow.steady.solution import Solution

# The least and the most by which the nodes grow in number for the first, the second and any later adapted mesh.
_GROWTH = ((0.7, 2.0), (0.9, 3.0), (1.15, 3.0))
# A coarse grid foretells the first adapted mesh's error only roughly, so that one aims less far.
_FIRST_REDUCTION, _LOOSEST_FIRST_AIM = 5.0, 2.0
_LINE_GROWTH = (1.25, 2.0)
_SHARE_OF_MEMORY = 0.6  # for the richer space. The rest is for the run's own operator and modes


class Adapter:
    """It keeps the last base flow, and the located errors on the last mesh. Every method is collective."""

    def __init__(self, case: Case, folder: Path, comm: MPI.Comm, report: Reporter) -> None:
        from randres_hpc.flow.adaptation import mmg
        from randres_hpc.flow.adaptation.remeshing import Remesher
        from randres_hpc.flow.fingerprint import case_digest

        assert case.flow
        flow, self._is_line = case.flow, case.flow.grid.kind == "line"
        if not self._is_line:
            on_root(comm, lambda: mmg.program(2))
        if flow.grid.kind == "mesh" and (script := flow.grid.file) and script.suffix.lower() == ".geo":
            mesh = on_root(comm, lambda: _meshed_script(script, folder, report))
            flow = replace(flow, grid=replace(flow.grid, file=mesh))
        case = replace(case, settings=replace(case.settings, grid_tol=None))
        self._case, self._flow, self._comm, self._remesher = case, flow, comm, Remesher(flow)
        self.digest = on_root(comm, lambda: case_digest(flow, ""))
        self._nearby: Solution | None = None
        self._errors: list[LocalErrors | None] = []

    def case_at(self, history: History, number: int) -> Case:
        flow = self._flow
        if not number:
            return replace(self._case, flow=flow)
        if refine := history.steps[number].refine:
            grid = replace(flow.grid, refine=refine)
        else:
            path = history.mesh_file(number)
            grid = GridSettings("mesh", on_root(self._comm, lambda: noted_order(path)), file=path)
        # A flow on a branch of the user's choice must not pass for the usual one.
        store = history.place(number) if flow.route and flow.route.stated else flow.flow.store
        return replace(self._case, flow=replace(flow, grid=grid, flow=replace(flow.flow, store=store), route=None))

    def family(self, history: History, number: int, report: Reporter) -> ProblemFamily:
        """On that mesh, with a base flow that starts from the last one's."""
        vars(self).pop("_current", None)  # its memory is needed for the next
        family = load_family(self.case_at(history, number), self._comm, report, nearby=self._nearby)
        flow = self._current = flow_of(family)
        self.unknowns = flow.case.flow.equations.perturbed.unknowns.count * flow.mesh.whole_size
        self._start_from(flow)
        return family

    def _start_from(self, flow: "PreparedFlow") -> None:
        from randres_hpc.flow.steady.solution import Solution

        if flow.case.flow.steady:
            solution = Solution.on(flow.mesh, flow.case.flow.equations, flow.fields, self._current.branch)
            self._nearby = replace(solution, mesh=flow.mesh if flow.mesh.dimension == 2 else None)

    @property
    def has_errors(self) -> bool:
        return bool(self._errors)

    def forget_errors(self) -> None:
        self._errors = []

    def take(self, space: RicherSpace, indicator: Indicator, error: float, kx: float, is_gain: bool) -> None:
        """Note where the error of a leading gain or eigenvalue comes from."""
        from randres_hpc.flow.adaptation.local_errors import local_errors
        from randres_hpc.flow.grid_error.enriched import EnrichedFlow

        assert isinstance(space, EnrichedFlow)
        if space.flow.mesh.dimension == 2:  # its base flow is the nearer to the next mesh's
            self._start_from(space.flow)
        how = indicator, error, kx, is_gain, self._comm
        self._errors.append(None if self._is_line else local_errors(self._current.mesh, space.flow, *how))

    def next_step(self, history: History, error: float, aim: float) -> Step:
        """With its mesh written, or a RandresError that says why there is none."""
        flow, number = self._current, len(history.steps)
        if self._is_line:
            growth = min(max((error / aim) ** (1 / flow.case.grid.degree), _LINE_GROWTH[0]), _LINE_GROWTH[1])
            return Step(refine=float(f"{flow.case.grid.refine * growth:.3g}"), is_aimed=growth < _LINE_GROWTH[1])
        from randres_hpc.flow.adaptation.metric import Aim
        from randres_hpc.flow.adaptation.sizing import simplices_of, simplices_that_fit

        degree = flow.mesh.degree
        if number == 1 and "order" not in self._case.table.get("grid", {}):
            degree = best_order(flow.case, flow.mesh.dimension) - 1
        room, present = headroom(self._comm), simplices_of(flow.mesh, degree)
        most = simplices_that_fit(flow, degree, _SHARE_OF_MEMORY * room.bytes * self._comm.size)
        fewest, allowed = (present * factor for factor in _GROWTH[min(number, len(_GROWTH)) - 1])
        if most < fewest:
            raise RandresError(f"a finer mesh would not fit in {room.limit}: use more memory, or a higher grid.order")
        if number == 1:
            aim = min(max(error / _FIRST_REDUCTION, aim), _LOOSEST_FIRST_AIM * aim)
        wanted, path = Aim(aim, degree, fewest, min(most, allowed)), history.mesh_file(number)

        def written() -> Step:
            make_folder(path.parent)
            errors: Any = self._errors
            is_aimed, warnings = self._remesher.adapt(flow, errors, wanted, path)
            return Step(is_aimed=is_aimed and number > 1, warnings=warnings)

        return on_root(self._comm, written)

    def how_to_reuse(self, step: Step, path: str) -> str:
        if self._is_line:
            return f"adaptation: grid.refine = {step.refine:g} gives this line"
        return f'adaptation: to use this mesh again, replace [grid] by kind = "mesh", file = "{path}"'


def with_other_interpolation(case: Case) -> Case | None:
    """Linear for cubic or the reverse; None unless the flow is given by a file."""
    if not (case.flow and case.flow.flow.file) or case.flow.flow.steady:
        return None
    other: Any = {"cubic": "linear", "linear": "cubic"}[case.flow.mean.interpolation]
    return replace(case, flow=replace(case.flow, mean=replace(case.flow.mean, interpolation=other)))


def _meshed_script(script: Path, folder: Path, report: Reporter) -> Path:
    from randres_hpc.formats.loading.meshes import mesh_harmless_script

    return mesh_harmless_script(script, make_folder(History(folder, "", []).place(0)), report)
