"""The conservation laws and their artificial viscosity, at given states."""

from dataclasses import replace

import numpy as np
import pytest

from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.steady.residual import SteadyResidual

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

    plus, minus = (residual.at(gas, gas.as_state(flow.fields + size * change)) for size in (1e-6, -1e-6))
    differences, linear = (-(plus - minus) / 2e-6 / rows.volume[:, None]).ravel(), arrays(flow)
    error = (linear["operator"] @ change.ravel() - differences)[linear["forcing_map"] > 0]
    assert abs(error).max() < 1e-7 * abs(differences).max()
