"""The Spalart–Allmaras model: its equation, the distance to the wall, the march to a flow, and its linearizations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from randres_hpc.errors import InputError, RandresError
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import WALLS
from randres_hpc.flow.equations import spalart_allmaras as model
from randres_hpc.flow.equations.contract import Site
from randres_hpc.flow.inputs import FlowInputs
from randres_hpc.flow.mesh.connectivity import Resolution
from randres_hpc.flow.mesh.distance import WallDistance
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.steady import grid_sequencing, pseudo_transient
from randres_hpc.flow.steady.residual import SteadyResidual
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.reporter import Reporter
from randres_hpc.settings.schema import from_table

SA = {"reynolds": 1e5, "mach": 0, "turbulence": "sa"}
GIVEN = {"reynolds": 100, "mach": 0, "solve": False}
PERIODIC = {"left": "periodic", "right": "periodic"}
PLATE = {
    "grid": {"kind": "rectangle", "x": [-0.2, 0, 1], "dx": [0.1, 0.04, 0.2], "y": [0, 0.3], "dy": 0.1, "refine": 0.4},
    "boundary": {"bottom": "wall", "patches": [{"side": "bottom", "region": [-1, 0, -1, 1], "condition": "symmetry"}]},
}


def distance_of(flow):
    return WallDistance(flow.mesh, flow.mesh.faces[np.isin(flow.base_conditions, WALLS)])


def test_the_law_of_the_wall_solves_the_equation_at_every_height():
    """In wall units ν̃ = κy, and the whole stress is 1."""
    y = np.geomspace(0.01, 1e4, 50)
    nu_tilde = 0.41 * y
    shear = 1 / (1 + nu_tilde**4 / (nu_tilde**3 + 7.1**3))
    sources = model.growth_rate(nu_tilde, np.ones(50), shear, y) * nu_tilde
    assert sources == pytest.approx(-1.622 * 1.5 * 0.41**2, rel=1e-7)


def test_a_negative_viscosity_decays_and_still_diffuses():
    nu_tilde, one = -np.geomspace(1e-3, 1e3, 50), np.ones(50)
    expected = 0.1355 * (1 - 1.2) * 7 + (0.1355 / 0.41**2 + 1.622 * 1.5) * nu_tilde / 4
    assert model.growth_rate(nu_tilde, one, 7 * one, 2.0) == pytest.approx(expected)
    assert (model.diffusivity(nu_tilde, one) > 0).all()


def test_couette_flow_follows_the_models_law_of_the_wall(prepared):
    grid = {"kind": "rectangle", "x": [0, 1], "dx": 1, "y": [0, 1], "dy": 0.05, "order": 3}
    gas = SA | {"reynolds": 2e6, "profile": "couette", "solve": True}
    flow = prepared(flow=gas, grid=grid, boundary=PERIODIC | {"bottom": "wall", "top": "moving-wall"})
    friction_speed = np.sqrt(abs(flow.loads().surface[0, 3]) / 2)
    y_plus = flow.mesh.positions[:, 1] * friction_speed * 2e6
    near = y_plus < 300

    def slope(y):
        return 1 / (1 + (0.41 * y) ** 4 / ((0.41 * y) ** 3 + 7.1**3))

    exact = [quad(slope, 0, height)[0] for height in y_plus[near]]
    assert flow.fields[near, 0] / friction_speed == pytest.approx(exact, rel=5e-3)
    assert f"y+ = {y_plus[y_plus > 0].min():.2g} on average" in prepared.table[-1]


def test_the_distance_to_a_curved_wall(prepared):
    flow = prepared(flow=GIVEN, grid={"kind": "cylinder", "order": 4})
    heights, angles = np.geomspace(1e-4, 40, 500), np.random.default_rng(1).uniform(0, 7, 500)
    points = (0.5 + heights)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    assert distance_of(flow)(points) == pytest.approx(heights, abs=1e-5)  # chords between the nodes are off by 5e-4


def test_the_distance_to_corners_and_to_the_next_period(prepared):
    grid = {"kind": "rectangle", "x": [0, 4], "dx": 0.5, "y": [0, 3], "dy": 0.5, "solids": [[0.5, 1, 1, 2]]}
    flow = prepared(flow=GIVEN, grid=grid, boundary=PERIODIC | {"bottom": "symmetry", "top": "symmetry"})
    points = np.array([[1.3, 1.2], [1.3, 2.4], [3.9, 1.7], [3.9, 0.2]])
    assert distance_of(flow)(points) == pytest.approx([0.3, 0.5, 0.6, 1.0])


@pytest.mark.parallel
def test_a_stopped_march_goes_on_to_the_same_flow_on_any_ranks(comm, prepared, shared_tmp_path, monkeypatch):
    def stored():
        return [path.name for path in (shared_tmp_path / "baseflows").iterdir()]

    with monkeypatch.context() as patch:
        patch.setattr(pseudo_transient, "MOST_STEPS", 8)
        with pytest.raises(RandresError, match=r"did not converge on \d+ nodes: step 8 changes \w+ by .* run again"):
            prepared(comm, shared_tmp_path, flow=SA, **PLATE)
    assert [name.startswith("unfinished-") for name in stored()] == [True]
    comm.Barrier()
    resumed = prepared(comm, shared_tmp_path, flow=SA, **PLATE)
    assert "going on from" in prepared.lines[1]
    assert [name.startswith("unfinished-") for name in stored()] == [False]
    assert resumed.fields == pytest.approx(prepared(MPI.COMM_SELF, flow=SA, **PLATE).fields, abs=1e-6)


def test_a_quiet_stream_leaves_the_plate_laminar(prepared):
    plate = PLATE | {"grid": PLATE["grid"] | {"dx": [0.1, 0.01, 0.06], "refine": 1}}
    quiet, turbulent = (prepared(flow=SA | {"nu_tilde": ratio}, **plate).loads().surface for ratio in (0.01, 3))
    x, cf = quiet[-4, [0, 3]]
    assert cf == pytest.approx(0.664 / np.sqrt(1e5 * x), rel=0.1)  # Blasius
    assert turbulent[-4, 3] > 2 * cf


def test_a_gas_at_a_low_mach_number_has_the_drag_of_a_liquid(prepared, monkeypatch):
    liquid = prepared(flow=SA, **PLATE).loads().drag
    monkeypatch.setattr(grid_sequencing, "COARSEST_NODES", 60)
    assert prepared(flow=SA | {"mach": 0.1}, **PLATE).loads().drag == pytest.approx(liquid, rel=0.01)
    assert sum("converged on" in line for line in prepared.lines) == 2


def test_cells_that_are_too_high_are_warned_of(prepared):
    prepared(flow=SA, **PLATE | {"grid": PLATE["grid"] | {"y_plus": 4}})
    assert prepared.lines[-1].startswith("warning: the first nodes lie at y+")


@pytest.mark.parametrize(
    ("grid", "i"), [({"kind": "airfoil"}, 120), ({"kind": "cylinder"}, 0), ({"kind": "parabola", "x": [-3, 3]}, -1)]
)
def test_generated_grids_take_their_first_cell_from_y_plus(grid, i):
    case = from_table(FlowCase, {"flow": SA | {"reynolds": 1e6}, "grid": grid | {"y_plus": 0.5}})
    line = FlowInputs(case, Reporter()).geometry().mesh(Resolution(1, 1)).points[i]
    assert np.linalg.norm(line[1] - line[0]) * 1e6 * np.sqrt(0.0036 / 2) == pytest.approx(0.5, rel=0.25)


@pytest.mark.parametrize(("mach", "order"), [(0, 3), (0.5, 2)])
def test_the_full_linearization_matches_differences_of_the_residual(prepared, arrays, mach, order):
    grid = {"kind": "rectangle", "x": [0, 2], "dx": 0.5, "y": [0, 1], "dy": 0.2, "order": order}
    sides = PERIODIC | {"bottom": "wall", "top": "wall"}
    flow = prepared(flow=GIVEN | {"mach": mach}, grid=grid, boundary=sides)
    settings = replace(flow.case.flow, solve=True, turbulence="sa", linearization="full")
    equations, random = settings.equations, np.random.default_rng(3)
    fields = flow.fields + random.uniform(-0.1, 0.1, flow.fields.shape)
    fields = np.column_stack([fields, random.uniform(-15, 40, len(fields))])
    fields[:, equations.unknowns.w] = 0
    everywhere = np.ones(fields.shape, bool)
    flow = replace(flow, case=replace(flow.case, flow=settings), fields=fields, forced=everywhere, measured=everywhere)
    rows, planar = BlockRows(flow.mesh, 0, flow.mesh.size), equations.unknowns.planar
    residual = SteadyResidual(rows, equations, flow.case.boundary, equations.as_state(fields))

    change, linear = random.normal(size=fields.shape), arrays(flow)
    change[:, equations.unknowns.w] = 0
    plus, minus = (residual.at(equations, equations.as_state(fields + size * change)) for size in (1e-6, -1e-6))
    differences = (minus - plus) / 2e-6 / rows.volume[:, None]
    exact = (linear["operator"] @ change.ravel()).reshape(fields.shape)[:, planar]
    is_free = linear["forcing_map"].reshape(fields.shape)[:, planar].all(axis=1)
    assert (abs(exact - differences)[is_free].max(axis=0) < 1e-7 * abs(differences).max(axis=0)).all()


def test_the_other_linearizations_are_those_of_the_same_flow_as_a_mean(prepared, arrays, tmp_path):
    flow = prepared(flow=SA, **PLATE)
    domain = flow.domain
    given = {name: domain.base_flow[name] for name in ("u", "v", "eddy_viscosity")}
    np.savez(tmp_path / "mean.npz", x=domain.x, y=domain.y, **given)
    mean = {"reynolds": 1e5, "mach": 0, "file": "mean.npz"}
    operators = []
    for linearization, keys in (("frozen", {"eddy_viscosity": "eddy_viscosity"}), ("molecular", {})):
        computed = arrays(prepared(flow=SA | {"linearization": linearization}, **PLATE), 2.0)["operator"]
        assert "reusing" in prepared.lines[1]
        expected = arrays(prepared(flow=mean | keys, boundary=PLATE["boundary"]), 2.0)["operator"]
        assert abs(computed - expected).max() < 1e-6 * abs(expected).max()
        operators.append(computed)
    assert abs(operators[0] - operators[1]).max() > 1e-3 * abs(expected).max()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solve": False}, "flow.turbulence is for a computed flow"),
        ({"angle": 3, "axisymmetric": True}, "flow.angle turns a uniform, planar stream"),
        ({"nu_tilde": -1}, "nu_tilde"),
    ],
)
def test_what_is_refused(prepared, keys, message):
    with pytest.raises(InputError, match=message):
        prepared(flow=SA | keys, **PLATE)


def test_the_models_keys_on_a_laminar_flow_are_said_to_be_unused(prepared):
    prepared(flow=GIVEN | {"nu_tilde": 1, "linearization": "full"}, **PLATE | {"grid": PLATE["grid"] | {"y_plus": 2}})
    assert "no use for flow.nu_tilde, flow.linearization, grid.y_plus" in prepared.lines[0]


@pytest.mark.parametrize("mach", [0, 2])
def test_the_compressibility_correction_takes_from_a_shear_layer_as_its_mach_number_squared(mach):
    def source(turbulence):
        flow = SA | {"mach": mach, "turbulence": turbulence}
        equations = from_table(FlowCase, {"flow": flow, "grid": {"kind": "cylinder"}}).flow.equations
        state = equations.as_state(equations.fields_of(np.array([[1.0, 1, 0, 0, 1]]))).T
        state[-1], gradient = 500, np.zeros((3, *state.shape))
        gradient[1, equations.unknowns.u] = 40
        return equations.source(state, gradient, Site())[0] / SA["reynolds"]

    assert source("sa-comp") - source("sa") == pytest.approx(-3.5 * (500 / SA["reynolds"] * 40 * mach) ** 2)
