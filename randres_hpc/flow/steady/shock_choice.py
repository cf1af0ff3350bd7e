"""`flow.shocks = "auto"` for a computed flow: shocks are captured if it has any, which only solving it tells.

A subsonic stream is presumed to give none, and a supersonic one to give some. A solve that shows otherwise stops early.
A flow without a shock is thus computed exactly as with `flow.shocks = "none"`.
"""

from dataclasses import replace

from randres_hpc.errors import InputError, RandresError
from randres_hpc.flow.discretization.shock_detection import has_shock, is_supersonic
from randres_hpc.flow.mesh.connectivity import Mesh
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady.grid_sequencing import GridSequencing
from randres_hpc.flow.steady.newton import WrongPresumptionError
from randres_hpc.flow.steady.solution import Solution


def may_have_shocks(case: FlowCase, mesh: Mesh) -> bool:
    """Whether the flow itself must decide if shocks are captured."""
    return case.flow.shocks == "auto" and case.flow.mach > 0 and mesh.dimension > 1


def capturing(case: FlowCase) -> FlowCase:
    return replace(case, flow=replace(case.flow, shocks="always"))


def steady_flow_and_case(smooth: GridSequencing, mesh: Mesh) -> tuple[Solution, FlowCase]:
    """The steady flow of `smooth.case`, and that case with the equations which the flow solves. Collective."""
    case, nodes = smooth.case, Ownership(smooth.comm, mesh)
    if not may_have_shocks(case, mesh):
        return smooth.steady_flow(mesh), case
    equations, store = case.flow.equations, replace(smooth.store, prefix=f"shocks-{smooth.store.prefix}")
    shocked = replace(smooth, case=capturing(case), store=store)

    def without_shock(solver: GridSequencing) -> Solution | None:
        try:
            solution = solver.steady_flow(mesh)
        except WrongPresumptionError:
            return None
        return None if has_shock(nodes, equations, equations.as_state(solution.nodal(mesh))) else solution

    if case.flow.incident_shock or shocked.has_stored(mesh):
        return shocked.steady_flow(mesh), shocked.case
    stream = equations.as_state(smooth.inputs.nodal_fields(nodes))
    if not is_supersonic(nodes, equations, stream) or smooth.has_stored(mesh):
        if solution := without_shock(replace(smooth, presumes_shock=False)):
            return solution, case
        smooth.report("base flow: a shock forms, so it is computed anew with shock capturing")
    try:
        return replace(shocked, presumes_shock=True).steady_flow(mesh), shocked.case
    except WrongPresumptionError:
        smooth.report("base flow: no shock shows on that grid, so it is computed without shock capturing")
    try:
        if solution := without_shock(smooth):
            return solution, case
    except InputError:
        raise
    except RandresError:
        pass
    smooth.report("base flow: that gave no smooth flow, so shocks are captured after all")
    return shocked.steady_flow(mesh), shocked.case
