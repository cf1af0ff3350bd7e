"""Gradients in a volume against differences of the gain and the eigenvalue, on hexahedra and quadratic tetrahedra."""

from dataclasses import replace

import numpy as np
import pytest
from volumes import write_tetrahedra

from randres_hpc import eigenvalues, resolvent_analysis, run_case
from randres_hpc.case.file import load_case
from randres_hpc.flow import prepare
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.flow.steady.residual import nodal_forces
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.reporter import Reporter
from randres_hpc.wavenumbers import Wavenumbers

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")]

GRIDS = {
    "hexahedra": 'kind = "rectangle"\nx = [0, 2]\ndx = 0.34\ny = [0, 1]\ndy = 0.25\nz = [0, 0.8]\ndz = 0.2',
    "tetrahedra": 'kind = "mesh"\nfile = "box.msh"',
}
DUCT = 'left = "inlet"\nright = "outlet"\nbottom = "wall"\ntop = "wall"\nfront = "wall"\nback = "symmetry"'
SETTINGS = {"omega": 0.8, "discount": 0.1, "modes": 1, "tol": 1e-7, "discount_check": False}


@pytest.fixture
def case_with(shared_tmp_path, comm):
    def write(grid, flow):
        if comm.rank == 0:
            write_tetrahedra(shared_tmp_path / "box.msh", np.linspace(0, 2, 4), np.linspace(0, 1, 3), [0, 0.4, 0.8])
            text = f"[grid]\norder = 3\n{GRIDS[grid]}\n[boundary]\n{DUCT}\n[flow]\nreynolds = 20\n{flow}"
            (shared_tmp_path / "case.toml").write_text(text)
        comm.Barrier()
        return shared_tmp_path / "case.toml"

    return write


def forced(sign):
    return {"forces": [{"at": [0.9, 0.4, 0.5], "width": 0.3, "total": [-1e-4 * sign, 5e-5 * sign, 7e-5 * sign]}]}


def alone(case, **flow):
    return prepare(load_case(case, options={f"flow.{key}": flow[key] for key in flow}).flow, MPI.COMM_SELF, Reporter())


@pytest.mark.parametrize("grid", GRIDS)
def test_a_gain_and_an_eigenvalue_by_a_force(case_with, shared_tmp_path, grid):
    case, search = case_with(grid, "mach = 0"), {"near": (0, 0.5), "modes": 1}
    by_gain = run_case(case, sensitivity=True, output=shared_tmp_path / "gains", **SETTINGS).gain_sensitivity()
    by_value = eigenvalues(case, sensitivity=True, **search).eigenvalue_sensitivity()
    pushed = alone(case, **forced(1))
    loads = nodal_forces(pushed.mesh, pushed.case.flow.forces)

    plus, minus = (run_case(case, flow=forced(sign), **SETTINGS).gain[0, 0] for sign in (1, -1))
    assert np.sum(loads * by_gain.force["gain"]) == pytest.approx((plus - minus) / 2, rel=1e-4)
    plus, minus = (eigenvalues(case, flow=forced(sign), **search).spectrum.growth_rate[0] for sign in (1, -1))
    assert np.sum(loads * by_value.force["growth_rate"]) == pytest.approx((plus - minus) / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("grid", "tables"), [("hexahedra", ""), ("tetrahedra", ""), ("tetrahedra", '[forcing]\nboundary = "top"')]
)
def test_a_gas_by_its_base_flow(case_with, grid, tables):
    case = case_with(
        grid,
        'mach = 0.5\nprofile = { u = "4 * y * (1 - y) * z", temperature = "1 + y * z / 2" }\nsolve = false\n' + tables,
    )
    sensitivity = run_case(case, sensitivity=True, **SETTINGS).gain_sensitivity()
    flow = alone(case)
    change = 1e-5 * np.random.default_rng(0).normal(size=flow.fields.shape)
    problems = (
        LinearizedFlow(replace(flow, fields=flow.fields + sign * change), MPI.COMM_SELF).problem(Wavenumbers())
        for sign in (1, -1)
    )
    plus, minus = (resolvent_analysis(problem, **SETTINGS).gain[0, 0] for problem in problems)

    gradient, integral = sensitivity.base_flow["gain"], 0
    for _, nodes, points in flow.mesh.batches():
        integral += np.sum(points.weight * points.sample(gradient[nodes])[0] * points.sample(change[nodes])[0])
    summed = np.sum(sensitivity.volume[:, None] * gradient * change)
    assert (integral if grid == "tetrahedra" else summed) == pytest.approx((plus - minus) / 2, rel=1e-4)
    assert sensitivity.volume.sum() == pytest.approx(1.6)
