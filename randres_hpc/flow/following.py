"""A steady flow from that at another value of a parameter: by pseudo-arclength continuation, or else in one step."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from randres_hpc.errors import InputError, RandresError
from randres_hpc.flow.base_flow import PreparedFlow
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.shock_detection import has_shock
from randres_hpc.flow.equations.contract import Equations
from randres_hpc.flow.fingerprint import steady_digest
from randres_hpc.flow.formulas.fields import AT_REST
from randres_hpc.flow.inputs import FlowInputs
from randres_hpc.flow.line_case import with_line_defaults
from randres_hpc.flow.mesh.connectivity import Mesh, Resolution
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.mesh.parts import distributed, sharing
from randres_hpc.flow.route import REYNOLDS, Route
from randres_hpc.flow.route_store import RouteStore
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.arclength import Arclength
from randres_hpc.flow.steady.branch import Branch
from randres_hpc.flow.steady.driving import Driving
from randres_hpc.flow.steady.grid_sequencing import GridSequencing
from randres_hpc.flow.steady.newton import Newton
from randres_hpc.flow.steady.pseudo_transient import PseudoTransient
from randres_hpc.flow.steady.residual import SteadyResidual
from randres_hpc.flow.steady.shock_choice import capturing, may_have_shocks, steady_flow_and_case
from randres_hpc.flow.steady.solution import Solution, transferred
from randres_hpc.flow.steady.step_control import FINAL_TOLERANCE, Corrector
from randres_hpc.parallel.runtime.together import on_root
from randres_hpc.reporter import Reporter

FlowOf = Callable[[FlowCase], PreparedFlow]
_BEFORE = 0.9  # of the Reynolds number of a singular point: where a route to it starts
_RESOLUTION_KEYS = ("grid.refine", "grid.order")


def routed_flow(usual: GridSequencing, mesh: Mesh, flow_of: FlowOf, mean_digest: str) -> tuple[Solution, FlowCase]:
    """As `steady_flow_and_case`, by the case's route if it has one. `flow_of` prepares any other case. Collective."""
    while (route := usual.case.route) is not None:
        if found := _Following(usual, route, mesh, flow_of, mean_digest).flow():
            return found
        usual = replace(usual, case=replace(usual.case, route=route.case_at(route.value).route))
    return steady_flow_and_case(usual, mesh)


class _Following:
    def __init__(self, usual: GridSequencing, route: Route, mesh: Mesh, flow_of: FlowOf, mean_digest: str) -> None:
        self._route, self._mesh, self._flow_of, self._mean_digest = route, mesh, flow_of, mean_digest
        self._comm, self._report, self._nodes = usual.comm, usual.report, Ownership(usual.comm, mesh)
        self._name = "Re" if route.key == REYNOLDS else route.key.removeprefix("parameters.")
        self._stored = self._nodes.once(lambda: RouteStore(route, mean_digest, sharing(mesh)).at(route.value))
        self._sequencing = replace(usual, store=self._stored)
        self._is_undecided = may_have_shocks(usual.case, mesh)

    def flow(self) -> tuple[Solution, FlowCase] | None:
        """None if the flow is to be computed without this route."""
        smooth = self._sequencing
        shocked = replace(smooth, case=capturing(smooth.case))
        for sequencing in (smooth, shocked)[: 1 + self._is_undecided]:
            if sequencing.has_stored(self._mesh):
                return self._told(sequencing.steady_flow(self._mesh)), sequencing.case
        if (not self._is_undecided and self._is_usual_as_good()) or (start := self._start()) is None:
            return None
        value, neighbour = start
        equations = self._case_at(value).flow.equations
        if neighbour.variables != smooth.case.flow.equations.unknowns.names:
            equations = smooth.case.flow.equations
            neighbour = _velocity_of(neighbour, equations)
        guess = transferred(neighbour, equations, self._nodes)
        if self._is_undecided and has_shock(self._nodes, equations, guess):
            self._sequencing = shocked
        case = self._sequencing.case
        if self._is_undecided and self._is_usual_as_good():
            return None
        on_root(self._comm, self._stored.check_writable)
        solution = self._from(value, neighbour, guess)
        if solution is None:
            return None
        state = case.flow.equations.as_state(solution.nodal(self._mesh))
        if self._is_undecided and has_shock(self._nodes, case.flow.equations, state) != (self._sequencing is shocked):
            self._give_up("a shock forms or vanishes on the way")
            return None
        return self._told(self._sequencing.kept(solution, self._mesh)), case

    def _start(self) -> tuple[float, Solution] | None:
        """The nearest stored flow of the route, or else its first, with the parameter's value."""
        route = self._route
        if stored := self._nodes.once(lambda: RouteStore(route, self._mean_digest, sharing(self._mesh)).neighbour()):
            return stored
        if (start := route.start) is None:
            usual = self._flow_of(route.case_at(route.value)).branch or Branch()
            if not (route.folds or usual.crossed or usual.branch_points):
                self._warn_of_no_branch_point()
                return None
            start = _BEFORE * min([route.value, *usual.crossed, *usual.singular_points])
        first = self._flow_of(route.case_at(start))
        branch = first.branch or Branch("guess")
        if branch.switched_at is not None:
            branch = Branch(branch.origin)
        branch = replace(branch, folds=(), branch_points=())
        return start, Solution.on(first.mesh, first.case.flow.equations, first.fields, branch)

    def _is_usual_as_good(self) -> bool:
        """Whether the usual flow is the same for all values, or is found from its stored neighbours anyway."""
        route, flow = self._route, self._sequencing.case.flow
        if route.stated or route.start is None:
            return False
        if route.key in (REYNOLDS, *_RESOLUTION_KEYS):
            return flow.equations.steady_method == "continuation" and flow.file is None and not route.ends_at_fold
        cases = [route.case_at(value) for value in (route.start, route.value)]
        return on_root(self._comm, lambda: len({steady_digest(case, "") for case in cases}) == 1)

    def _from(self, value: float, neighbour: Solution, guess: np.ndarray) -> Solution | None:
        sequencing, route, mesh, started = self._sequencing, self._route, self._mesh, time.perf_counter()
        case, equations = sequencing.case, sequencing.case.flow.equations
        stream = equations.as_state(sequencing.inputs.nodal_fields(self._nodes))
        sequencing.inputs.let_go(mesh)
        assert neighbour.branch is not None
        branch, obstacle = replace(neighbour.branch, along=self._name), ""
        if equations.steady_method == "pseudo-transient" and not route.is_stated:
            steps = PseudoTransient(case, mesh, stream, self._stored, self._comm, self._report, sequencing.solver)
            nearby = Solution.on(mesh, equations, equations.as_fields(guess))
            state, cost = steps.state if steps.reaches_steady_flow(nearby) else None, steps.factorizations
        else:
            how = self._report, Driving.of(case.flow), sequencing.solver
            with closing(Newton(self._comm, mesh, equations, case.boundary, stream, *how)) as newton:
                state, branch, obstacle = self._by_newton(newton, value, guess, branch)
            cost = newton.factorizations
        if state is None:
            self._give_up(obstacle or f"it was not reached from {self._name} = {value:.6g}")
            return None
        self._report(
            f"base flow: {self._name} = {route.value:.6g} from {value:.6g} on {mesh.whole_size:,} nodes "
            f"({cost} factorizations, {time.perf_counter() - started:.1f} s)"
        )
        return Solution.on(mesh, equations, equations.as_fields(state), branch)

    def _by_newton(
        self, newton: Newton, value: float, guess: np.ndarray, branch: Branch
    ) -> tuple[np.ndarray | None, Branch, str]:
        """The state and its branch, or else what was in the way, if that is known."""
        route, residual = self._route, newton.residual
        system_at = lru_cache(2)(partial(self._system_at, residual))
        if route.key not in _RESOLUTION_KEYS and system_at(value):
            path = Arclength(newton, system_at, route._replace(start=value), self._report)
            last = path.followed(guess, branch)
            if last and path.has_arrived(last):
                return last.state, last.branch, ""
            if last and (route.is_stated or last.branch.folds):
                folds = ", ".join(f"{fold:.7g}" for fold in last.branch.folds)
                passed = f"turns back at {self._name} = {folds} and " * bool(folds)
                passed = passed or "shows no fold and " * bool(route.folds)
                return None, branch, f"its branch {passed}was followed only to {self._name} = {last.value:.6g}"
        if route.pitchfork or route.folds:
            return None, branch, ""
        newton.residual, control = residual, Corrector(FINAL_TOLERANCE, is_start=True)
        return newton.solve(self._sequencing.case.flow.equations, guess, control), branch, ""

    def _system_at(self, final: SteadyResidual, value: float) -> tuple[Equations, SteadyResidual] | None:
        """On the final mesh, unless the parameter is the grid's: then on one with the same elements."""
        sequencing, key, mesh, rows = self._sequencing, self._route.key, self._mesh, final.rows
        if value == self._route.value:
            return sequencing.case.flow.equations, final
        try:
            case = self._case_at(value)
            inputs, equations = FlowInputs(case, Reporter()), case.flow.equations
            if (key == REYNOLDS or key.startswith("parameters.")) and "mean" in vars(sequencing.inputs):
                inputs.mean = sequencing.inputs.mean
            if key.startswith("grid."):
                mesh = distributed(
                    self._comm, lambda: inputs.geometry().mesh(Resolution(case.grid.refine, mesh.degree))
                )
                if self._comm.allreduce(not np.array_equal(mesh.elements, self._mesh.elements)):
                    return None
                rows = BlockRows.of(Ownership(self._comm, mesh))
            if equations.unknowns.names != sequencing.case.flow.equations.unknowns.names:
                return None
            stream = equations.as_state(inputs.nodal_fields(Ownership(self._comm, mesh)))
            residual = SteadyResidual(rows, equations, case.boundary, stream, Driving.of(case.flow), self._comm)
        except InputError:  # the value is outside the key's range
            return None
        return (equations, residual) if residual.variables == final.variables else None

    def _case_at(self, value: float) -> FlowCase:
        """With what was settled for the final flow, so that the equations change smoothly."""
        case, final = self._route.case_at(value), self._sequencing.case.flow
        case = with_line_defaults(case) if case.grid.kind == "line" else case
        speed, bulk = case.flow.speed or final.speed, case.flow.bulk_velocity or final.bulk_velocity
        return replace(case, flow=replace(case.flow, speed=speed, bulk_velocity=bulk, shocks=final.shocks))

    def _told(self, solution: Solution) -> Solution:
        if self._route.pitchfork and solution.branch and solution.branch.switched_at is None:
            self._warn_of_no_branch_point()
        return solution

    def _warn_of_no_branch_point(self) -> None:
        self._report.warn(
            f"continuation.pitchfork is not used, as no branch point lies on the way to {self._name} = "
            f"{self._route.value:.6g}. If one lies beyond, put continuation.start there. A grid that is not symmetric "
            "has none, and chooses the side itself"
        )

    def _give_up(self, reason: str) -> None:
        """Say why the route is given up. A stated one cannot be."""
        place = f"{self._name} = {self._route.value:.6g}"
        if self._route.is_stated:
            raise RandresError(f"[continuation] gives no flow at {place}, as {reason}: check its keys and the grid")
        self._report.warn(f"the base flow at {place} is computed afresh, and may lie on another branch, as {reason}")


def _velocity_of(solution: Solution, equations: Equations) -> Solution:
    """Its velocity in a flow of other equations, as when the Mach number leaves zero."""
    fields = solution.fields.reshape(-1, len(solution.variables))
    given = np.tile(AT_REST, (len(fields), 1))
    given[:, 1:4] = fields[:, [solution.variables.index(name) for name in "uvw"]]
    fields = equations.fields_of(given).reshape(*solution.fields.shape[:-1], -1)
    return replace(solution, variables=equations.unknowns.names, fields=fields)
