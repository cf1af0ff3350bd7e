"""Which flows capture shocks, and how they are reached and stored. benchmarks/shock_flows.py has their accuracy."""

import numpy as np
import pytest

from randres_hpc import resolvent_analysis, run_case
from randres_hpc.cli.main import main
from randres_hpc.errors import RandresError
from randres_hpc.flow.linear.operator import LinearizedFlow
from randres_hpc.flow.steady import grid_sequencing, pseudo_transient
from randres_hpc.flow.steady.sharpening import Sharpening
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.wavenumbers import Wavenumbers

BOX = {"kind": "rectangle", "x": [0, 1], "dx": 1 / 12, "y": [0, 1], "dy": 1 / 12}
# A stream at Mach 2 that meets a slip wall at 10°, behind whose shock the pressure is 1.70658.
GAS = {"reynolds": 1e6, "mach": 2, "angle": -10}
WEDGE = {"flow": GAS, "grid": BOX, "boundary": {"bottom": "symmetry"}}


def pressure_behind(flow):
    x, y = flow.mesh.positions.T[:2]
    return (flow.fields[:, 0] * flow.fields[:, 4])[(x > 0.85) & (y < 0.1)]


@pytest.mark.parallel
def test_a_shock_is_the_same_on_any_ranks_and_grid_levels_and_is_reused(comm, prepared, shared_tmp_path, monkeypatch):
    alone = prepared(MPI.COMM_SELF, **WEDGE)
    assert pressure_behind(alone) == pytest.approx(1.70658, rel=0.01)
    monkeypatch.setattr(grid_sequencing, "COARSEST_NODES", 100)
    tables = WEDGE | {"flow": GAS | {"store": "shared"}}
    shared = prepared(comm, shared_tmp_path, **tables)
    assert sum("converged on" in line for line in prepared.lines) == 2
    assert shared.fields == pytest.approx(alone.fields, abs=1e-8)
    again = prepared(comm, shared_tmp_path, **tables)
    assert any("reusing" in line for line in prepared.lines) and again.case.flow.equations.captures_shocks


@pytest.mark.parallel
def test_a_shock_in_a_volume_is_that_of_its_plane(comm, prepared, shared_tmp_path):
    grid = BOX | {"dx": 1 / 8, "dy": 1 / 8}
    plane = prepared(MPI.COMM_SELF, **WEDGE | {"grid": grid})
    sides = {"bottom": "symmetry", "front": "symmetry", "back": "symmetry"}
    volume = prepared(comm, shared_tmp_path, flow=GAS, grid=grid | {"z": [0, 0.125], "dz": 0.125}, boundary=sides)
    assert volume.case.flow.equations.captures_shocks
    assert pressure_behind(volume).mean() == pytest.approx(pressure_behind(plane).mean(), rel=0.01)


def test_a_stopped_run_goes_on_with_its_smearing(prepared, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(RandresError, match="did not converge"):
        patch.setattr(pseudo_transient, "MOST_STEPS", 4)
        prepared(**WEDGE)
    assert pressure_behind(prepared(**WEDGE)) == pytest.approx(1.70658, rel=0.01)
    assert any("going on from where" in line for line in prepared.lines)


def test_without_capturing_a_shock_is_warned_of(prepared):
    prepared(**WEDGE | {"flow": GAS | {"shocks": "none", "reynolds": 300}})
    assert any('remove flow.shocks = "none"' in line for line in prepared.lines)


@pytest.mark.parametrize(
    ("flow", "boundary"),
    [
        ({"mach": 0.5}, {"bottom": "wall"}),
        ({"mach": 2}, {"left": "periodic", "right": "periodic", "bottom": "wall", "top": "moving-wall"}),
        ({"mach": 4.5, "profile": "blasius", "leading_edge": -5, "reynolds": 1e3}, {"bottom": "wall"}),
    ],
    ids=["subsonic", "supersonic Couette flow", "a given layer"],
)
def test_a_flow_without_a_shock_keeps_its_operator_bit_for_bit(prepared, arrays, flow, boundary):
    tables = {"grid": BOX | {"dx": 0.25}, "boundary": boundary}
    auto, none = (prepared(flow={"reynolds": 50, "shocks": own} | flow, **tables) for own in ("auto", "none"))
    assert (auto.fields == none.fields).all() and (arrays(auto)["operator"] != arrays(none)["operator"]).nnz == 0


def test_a_given_shock_is_captured_and_keeps_continuity(prepared):
    u = "(0.7 - 0.3 * tanh(8 * (x - 0.5)))"
    profile = {"u": u, "density": f"1 / {u}", "temperature": f"1 + 0.8 * (1 - {u}^2)"}
    flow = prepared(flow={"reynolds": 1e3, "mach": 2, "profile": profile}, grid=BOX, boundary={"bottom": "symmetry"})
    assert flow.case.flow.equations.captures_shocks and not any("continuity" in line for line in prepared.lines)


def test_a_cylinder_at_mach_2_has_a_positive_density_and_the_pitot_pressure(prepared):
    grid = {"kind": "cylinder", "radius": 5, "spacing": 0.06, "wake": 2, "refine": 0.5}
    flow = prepared(flow={"reynolds": 300, "mach": 2}, grid=grid)
    assert flow.fields[:, [0, 4]].min() > 0.05
    assert flow.loads().surface[:, 2].max() == pytest.approx(1.657, rel=0.03)


def test_sharpening_retreats_to_smaller_reductions_and_ends_at_zero():
    sharpening, settled, amounts = Sharpening(0.04), np.ones(1), []
    sharpening.advance(settled)
    assert sharpening.amount == 0 and sharpening.retreat() is settled
    while sharpening.amount:
        amounts.append(sharpening.amount)
        sharpening.advance(settled)
    assert 0.04 > amounts[0] > 0.01 > amounts[-1]


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:.*lies in a shock")
def test_a_gain_that_measures_a_moving_shock_is_warned_of(comm, prepared, shared_tmp_path):
    def is_warned(region):
        flow = prepared(comm, shared_tmp_path, **WEDGE, response={"region": region})
        problem = LinearizedFlow(flow, comm).problem(Wavenumbers())
        (point,) = resolvent_analysis(problem, omega=[0.1], modes=1, discount_check=False)
        return any("lies in a shock" in warning.text for warning in point.warnings)

    assert is_warned([0, 1, 0, 1]) and not is_warned([0.8, 1, 0, 0.1])


@pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")
def test_the_transonic_airfoil_responds_at_its_shock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["example", "airfoil-transonic"])
    coarse = {"grid": {"refine": 0.14, "angle": 2, "x": [-8, 9], "y": [-8, 8]}, "flow": {"reynolds": 1e6}}
    results = run_case("airfoil-transonic.toml", omega=0.2, modes=1, discount_check=False, **coarse)
    domain = results.domain
    peak = abs(domain.on_grid(results[0].response[0], "rho")).argmax()
    assert 0.2 < domain.x.flat[peak] < 0.7 and 0 < domain.y.flat[peak] < 0.3
    assert domain.base_flow["mach"].max() > 1.15
