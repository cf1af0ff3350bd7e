import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg

import randres_hpc
from randres_hpc.errors import InputError
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.wavenumbers import Wavenumbers

PERIODIC = dict.fromkeys(["left", "right", "bottom", "top"], "periodic")
GRID = {"kind": "rectangle", "x": [0, 1], "dx": 0.25, "y": [0, 1], "dy": 0.25}
STATE = np.array([1.5, 0.9, 0.3, -0.2, 0.8])
STREAM = {"reynolds": 100, "mach": 2, "profile": dict(zip(["density", *"uvw", "temperature"], STATE, strict=True))}
ALL = ["mass", "momentum", "energy"]


def conserved(fields):
    rho, velocity, temperature = fields[0], fields[1:4], fields[4]
    return rho * np.array([1, *velocity, temperature / (1.4 * 0.4 * 2**2) + velocity @ velocity / 2])


@pytest.mark.parametrize("shocks", ["none", "always"])
def test_a_uniform_source_fills_its_own_balance_alone(prepared, arrays, shocks):
    flow = prepared(flow=STREAM | {"shocks": shocks}, grid=GRID, boundary=PERIODIC, forcing={"variables": ALL})
    linear, source = arrays(flow), np.array([0.3, -0.7, 0.2, 0.5, 1.1])
    forced = linear["forcing_map"] @ np.tile(source, flow.mesh.size)
    change = scipy.sparse.linalg.spsolve((2 * linear["mass"] - linear["operator"]).tocsc(), forced)[:5]
    assert conserved(STATE + 1e-20j * change).imag / 1e-20 == pytest.approx(source / 2)
    assert linear["forcing_weight"].sum() == pytest.approx(5)


@pytest.mark.parallel
@pytest.mark.parametrize("span", [{}, {"z": [0, 1], "dz": 0.5}], ids=["plane", "volume"])
def test_the_gain_of_momentum_alone(prepared, comm, span):
    """At a low frequency the best forcing is uniform, and the response is its integral in time."""
    tables = {"grid": GRID | span, "boundary": PERIODIC, "forcing": {"variables": ["momentum"]}}
    flow = prepared(comm, flow=STREAM | {"reynolds": 1}, **tables)
    problem = LinearizedFlow(flow, comm).problem(Wavenumbers())
    gain = randres_hpc.resolvent_analysis(problem, omega=[0.01], modes=1, discount_check=False).gain[0, 0]
    by_fields = np.array([conserved(STATE + 1e-20j * unit).imag / 1e-20 for unit in np.eye(5)]).T
    chu = np.array([0.8 / (5.6 * 1.5), 1.5, 1.5, 1.5, 1.5 / (5.6 * 0.4 * 0.8)])
    exact = scipy.linalg.svdvals(np.sqrt(chu)[:, None] * np.linalg.inv(by_fields)[:, 1:4])[0] / 0.01
    assert gain == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("response", [{}, {"boundary": "bottom", "variables": ["shear"]}], ids=["energy", "shear"])
def test_without_compressibility_momentum_is_velocity(prepared, comm, response):
    def gain(variables):
        boundary = PERIODIC | {"bottom": "wall", "top": "wall"}
        tables = {"grid": GRID, "boundary": boundary, "forcing": {"variables": variables}, "response": response}
        flow = prepared(comm, flow={"reynolds": 50, "mach": 0, "profile": "poiseuille"}, **tables)
        problem = LinearizedFlow(flow, comm).problem(Wavenumbers(kz=2))
        return randres_hpc.resolvent_analysis(problem, omega=[0.3], modes=1, tol=1e-6, discount_check=False).gain[0, 0]

    assert gain(["momentum_y", "momentum_z"]) == pytest.approx(gain(["v", "w"]), rel=1e-5)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"forcing": {"variables": ["momentum", "T"]}}, "cannot be mixed with 'T'"),
        ({"response": {"variables": ["momentum"]}}, "has no 'momentum'"),
        ({"forcing": {"variables": ["momentum"], "boundary": "left"}}, "only the velocity"),
        ({"forcing": {"variables": ["energy"]}, "flow": {"reynolds": 1, "mach": 0}}, "has no 'energy'"),
    ],
)
def test_refusals(prepared, tables, message):
    with pytest.raises(InputError, match=message):
        prepared(**{"flow": STREAM, "grid": GRID} | tables)
