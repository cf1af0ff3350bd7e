"""Newton's method and the store of base flows."""

import h5py
import numpy as np
import pytest
from scipy.optimize import brentq

from randres_hpc.errors import InputError, RandresError
from randres_hpc.flow.steady import grid_sequencing
from randres_hpc.parallel.runtime.libraries import MPI

CYLINDER = {"kind": "cylinder", "radius": 30, "refine": 0.3}
CHANNEL = {"kind": "rectangle", "x": [0, 3], "dx": 0.3, "y": [0, 1], "dy": 0.125, "solids": [[-1, 0.6, -1, 0.5]]}
STEP = {"grid": CHANNEL, "boundary": {"left": "inlet", "bottom": "wall", "top": "wall"}}
INFLOW = {"mach": 0.2, "profile": "poiseuille", "solve": True}


def test_compressible_couette_flow_is_exact(prepared):
    """With μ = T, a constant stress gives T and y as polynomials in u."""
    gas = {"reynolds": 2e5, "mach": 2, "viscosity": "power", "exponent": 1}
    grid = {"kind": "rectangle", "x": [0, 1], "dx": 1, "y": [0, 1], "dy": 0.04, "order": 4}
    sides = {"left": "periodic", "right": "periodic", "bottom": "wall", "top": "moving-wall", "wall_temperature": 1.2}
    flow = prepared(flow=gas, grid=grid, boundary=sides)
    heating = 0.4 * 0.72 * 2**2 / 2

    def height(u):
        return (1.2 + heating) * u - heating * u**3 / 3

    u = np.array([brentq(lambda u, y=y: height(u) - y * height(1), -0.1, 1.1) for y in flow.mesh.positions[:, 1]])
    temperature = 1.2 + heating * (1 - u**2)
    assert flow.fields == pytest.approx(np.column_stack([1 / temperature, u, 0 * u, 0 * u, temperature]), abs=2e-6)


def test_drag_of_a_sphere(prepared, grid_file):
    """Against the correlation of Schiller and Naumann, which is good to a few percent."""

    def shell(s, t):
        point = 0.5 * 60**t * np.exp(1j * np.pi * (1 - s))
        return point.real, point.imag * (s % 1 > 0)

    sides = {"top": "farfield", "bottom": "wall", "left": "axis", "right": "axis"}
    flow = prepared(
        flow={"reynolds": 50, "mach": 0.1, "axisymmetric": True},
        grid=grid_file(shell, (24, 36), order=4),
        boundary=sides,
    )
    assert flow.loads().drag / (np.pi / 4) == pytest.approx(24 / 50 * (1 + 0.15 * 50**0.687), rel=0.04)


@pytest.mark.parallel
def test_a_flow_is_the_same_on_any_ranks_and_is_reused(comm, prepared, shared_tmp_path, monkeypatch):
    monkeypatch.setattr(grid_sequencing, "COARSEST_NODES", 60)
    tables = {"flow": INFLOW | {"reynolds": 60}, **STEP}
    shared = prepared(comm, shared_tmp_path, **tables)
    assert sum("Re = 60 on" in line for line in prepared.lines) == 2  # a coarser grid first
    again = prepared(comm, shared_tmp_path, **tables)
    assert "reusing" in prepared.lines[-1] and (again.fields == shared.fields).all()
    alone = prepared(MPI.COMM_SELF, **tables)
    assert alone.fields == pytest.approx(shared.fields, abs=1e-8)
    assert alone.fingerprint == shared.fingerprint == again.fingerprint
    domain = shared.domain
    flux = domain.base_flow["rho"] * domain.base_flow["u"]
    entering, leaving = (np.nansum(flux[i]) for i in (0, -1))
    assert leaving == pytest.approx(entering, rel=0.005)


def test_what_is_reused_and_what_is_not(prepared, tmp_path):
    first = prepared(flow=INFLOW | {"reynolds": 40}, **STEP)
    other_analysis = prepared(
        flow=INFLOW | {"reynolds": 40, "norm": "kinetic"}, sponge={"outside": [0, 2, 0, 1]}, **STEP
    )
    assert "reusing" in prepared.lines[-1] and other_analysis.fingerprint != first.fingerprint
    for change in ({"reynolds": 41}, {"reynolds": 40, "prandtl": 1}):
        changed = prepared(flow=INFLOW | change, **STEP)
        assert "saved" in prepared.lines[-1] and abs(changed.fields - first.fields).max() > 1e-5

    (path,) = (tmp_path / "baseflows").glob("*re41*")
    as_mean = prepared(flow={"reynolds": 41, "mach": 0.2, "file": str(path)}, boundary=STEP["boundary"])
    assert as_mean.fields == pytest.approx(prepared(flow=INFLOW | {"reynolds": 41}, **STEP).fields, abs=1e-10)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        prepared(flow=INFLOW | {"reynolds": 41}, **STEP)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"damaged.*delete it"):
        prepared(flow=INFLOW | {"reynolds": 41}, **STEP)


@pytest.mark.parallel
def test_failures_are_told_on_every_rank(comm, prepared, shared_tmp_path, monkeypatch):
    if comm.rank == 0:
        (shared_tmp_path / "taken").write_text("")
    comm.Barrier()
    with pytest.raises(InputError, match=r"flow\.store"):
        prepared(comm, shared_tmp_path, flow=INFLOW | {"reynolds": 40, "store": "taken"}, **STEP)
    blocked = {"grid": CHANNEL, "boundary": STEP["boundary"] | {"right": "wall"}}
    with pytest.raises(InputError, match="no way out"):
        prepared(comm, shared_tmp_path, flow=INFLOW | {"reynolds": 40}, **blocked)
    monkeypatch.setattr("randres_hpc.flow.steady.step_control.MAX_STEPS", 1)
    monkeypatch.setattr("randres_hpc.flow.steady.step_control._MAX_PSEUDO_STEPS", 1)
    with pytest.raises(RandresError, match="no steady flow"):
        prepared(comm, shared_tmp_path, flow=INFLOW | {"reynolds": 40}, **STEP)
