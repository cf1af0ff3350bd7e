"""The conservation laws and their artificial viscosity, at given states."""

from dataclasses import replace

import numpy as np
import pytest

from randres_hpc import resolvent_analysis
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.convective_flux import add_convective_flux
from randres_hpc.flow.discretization.weak_form import WeakForm
from randres_hpc.flow.equations.artificial_viscosity import artificial_viscosity
from randres_hpc.flow.equations.contract import Cell
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.flow.steady.residual import SteadyResidual
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.wavenumbers import Wavenumbers

BOX = {"kind": "rectangle", "x": [0, 2], "dx": 1 / 3, "y": [0.5, 1.5], "dy": [0.12, 0.22]}
GAS = {"reynolds": 80, "mach": 2, "solve": False, "shocks": "always", "profile": {"u": 1, "w": 0.1}}


def rough(flow):
    """Noise of 10 %, which brings the sensor into play."""
    return replace(flow, fields=flow.fields + np.random.default_rng(1).uniform(-0.1, 0.1, flow.fields.shape))


@pytest.mark.parametrize(
    ("order", "axisymmetric", "turbulence"), [(2, False, "none"), (3, True, "none"), (2, False, "sa")]
)
def test_the_operator_matches_differences_of_the_residual(prepared, arrays, order, axisymmetric, turbulence):
    boundary = {"left": "inlet", "bottom": "wall", "top": "symmetry"}
    flow = prepared(flow=GAS | {"axisymmetric": axisymmetric}, grid=BOX | {"order": order}, boundary=boundary)
    settings = replace(flow.case.flow, solve=True, turbulence=turbulence, linearization="full")
    gas, rows = settings.equations, BlockRows(flow.mesh, 0, flow.mesh.size)
    fields = gas.fields_of(flow.fields)
    residual = SteadyResidual(rows, gas, flow.case.boundary, gas.as_state(fields))
    flow = replace(flow, case=replace(flow.case, flow=settings), fields=fields, forced=fields * 0 + 1, measured=fields)
    flow, change = rough(flow), np.random.default_rng(3).normal(size=fields.shape)
    at_wall = flow.mesh.positions[:, 1] == BOX["y"][0]
    flow.fields[at_wall, 1:4] = change[at_wall, 1:4] = 0

    plus, minus = (residual.at(gas, gas.as_state(flow.fields + size * change)) for size in (1e-6, -1e-6))
    differences, linear = (-(plus - minus) / 2e-6 / rows.volume[:, None]).ravel(), arrays(flow)
    is_free = (linear["forcing_map"] > 0) & np.repeat(flow.mesh.positions[:, 0] < 2, fields.shape[1])  # of the outlet
    error = (linear["operator"] @ change.ravel() - differences)[is_free]
    assert abs(error).max() < 1e-7 * abs(differences).max()


@pytest.mark.parametrize(("order", "axisymmetric"), [(2, False), (3, True)])
def test_mass_momentum_and_energy_are_conserved_to_rounding(prepared, grid_file, order, axisymmetric):
    """A rough state inside a distorted grid, whose boundary has the stream's: all of the residuals sum to nothing."""
    grid = grid_file(lambda s, t: (s + 0.1 * t * t, 1 + t + 0.1 * np.sin(3 * s)), (8, 8), order=order)
    flow = prepared(flow=GAS | {"axisymmetric": axisymmetric}, grid=grid, boundary={"bottom": "farfield"})
    mesh, gas, fields = flow.mesh, flow.case.flow.equations, flow.fields.copy()
    inner = np.setdiff1d(np.arange(mesh.size), mesh.face_nodes(mesh.faces))
    fields[inner] *= np.random.default_rng(0).uniform(0.5, 2, fields[inner].shape)
    rows, state, total = BlockRows(mesh, 0, mesh.size), gas.as_state(fields), np.zeros_like(fields)
    add_convective_flux(total, rows, gas, state, range(5))
    for _, nodes, points in mesh.batches():
        np.add.at(total, nodes, WeakForm(gas, points, state[nodes]).residual())
    conserved = [0, 1, 4] if axisymmetric else range(5)
    assert abs(total.sum(axis=0)[conserved]).max() < 1e-13 * abs(total).sum()


def test_the_viscosity_vanishes_as_the_fourth_power_of_the_cells_size():
    def viscosity(size):
        slope = np.array([[0.5], [0.1]])
        cell = Cell(size * np.eye(2)[..., None], np.eye(2)[..., None] / size, np.full(1, size))
        return artificial_viscosity(np.array([[1.0], [0.0]]), np.zeros((2, 2, 1)), np.ones(1), slope, 0, cell, 0)[0, 0]

    assert viscosity(2e-3) / viscosity(1e-3) == pytest.approx(16, rel=0.01)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_smooth_flow_has_the_same_gains_with_either_equations(prepared, axisymmetric):
    """Couette flow at Mach 2, whose adiabatic wall slides and is forced, so that it works against the shear."""
    grid = {"kind": "rectangle", "x": [0, 1], "dx": 0.34, "y": [1, 2], "dy": 0.07, "order": 4}
    boundary = {"left": "periodic", "right": "periodic", "bottom": "isothermal-wall"}
    boundary["top"] = {"condition": "wall", "u": 1, "w": 0.3}
    found = []
    for shocks in ("none", "always"):
        gas = {"reynolds": 50, "mach": 2, "shocks": shocks, "axisymmetric": axisymmetric}
        flow = prepared(flow=gas, grid=grid, boundary=boundary, forcing={"boundary": "top"})
        problem = LinearizedFlow(flow, MPI.COMM_SELF).problem(Wavenumbers(kz=1))
        gains = resolvent_analysis(problem, omega=[0.5], modes=3, discount_check=False).gain[0]
        found.append(np.r_[gains, flow.fields[:, 4].max(), flow.loads().drag + 1, flow.loads().surface[0, 3]])
    assert found[1] == pytest.approx(found[0], rel=2e-3)
