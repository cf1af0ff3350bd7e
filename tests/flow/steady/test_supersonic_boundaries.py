import numpy as np
import pytest

from randres_hpc import eigenvalues
from randres_hpc.cli.main import main
from randres_hpc.errors import InputError
from randres_hpc.flow.checks.stream import inflow_waves
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.discretization.open_boundaries import subsonic_layers
from randres_hpc.flow.inputs import FlowInputs
from randres_hpc.flow.mesh.connectivity import Resolution
from randres_hpc.flow.mesh.distribution import Ownership
from randres_hpc.flow.profiles.flat_plate import flat_plate
from randres_hpc.flow.settings import FlowCase
from randres_hpc.flow.shock_settings import IncidentShock, oblique_jump
from randres_hpc.flow.steady.residual import SteadyResidual
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.reporter import Reporter
from randres_hpc.settings.schema import from_table

BOX = {"kind": "rectangle", "x": [0, 2], "dx": 0.1, "y": [0, 1], "dy": 0.05}


def stated(flow, grid=BOX, **boundary):
    """A case, its mesh, and the stream that it states."""
    flow = {"reynolds": 1e4, "mach": 2} | flow
    case = from_table(FlowCase, {"flow": flow, "grid": grid, "boundary": {"bottom": "wall"} | boundary})
    inputs = FlowInputs(case, Reporter())
    mesh = inputs.geometry().mesh(Resolution(1, case.grid.degree))
    return case, mesh, inputs.fields(mesh)


@pytest.mark.parametrize(
    ("mach", "angle", "turn", "pressure", "density"),
    [(2, 32.58, 3.08531, 1.186467, 1.129735), (2.9, 29, 10.94037, 2.139471, 1.699966)],
)
def test_the_jump_is_that_of_the_tables(mach, angle, turn, pressure, density):
    radians = IncidentShock((0, 0), turn=turn).radians(mach, 1.4)
    jump = oblique_jump(mach, 1.4, radians)
    assert (np.degrees(radians), jump.density) == pytest.approx((angle, density), rel=1e-6)
    assert jump.density * jump.temperature == pytest.approx(pressure, rel=1e-6)


@pytest.mark.parametrize(("side", "sense", "stream"), [("above", -1, 0), ("below", 1, 5)])
def test_the_stream_has_the_shock_where_it_is_stated(side, sense, stream):
    shock = {"angle": 32.58, "through": [0.93, 0.5], "side": side}
    _, mesh, fields = stated({"incident_shock": shock, "angle": stream}, left="inlet", bottom="farfield")
    x, y = mesh.positions.T
    share = (fields[y == 0.5, 0] - 1) / 0.129735
    assert 2 - (share[1:] + share[:-1]) @ np.diff(x[y == 0.5]) / 2 == pytest.approx(0.93, abs=0.005)
    u, v = fields[(x == 2) & (y == 0.5), 1:3][0]
    assert np.degrees(np.arctan2(v, u)) == pytest.approx(stream + sense * 3.08531, rel=1e-5)
    assert np.hypot(*fields[(x == 0) & (y == 0.5), 1:3][0]) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("shock", "flow", "message"),
    [
        ({}, {}, "give one of them"),
        ({"angle": 10}, {}, "above the Mach angle, 30°"),
        ({"turn": 32}, {}, "below 22.97°"),
        ({"turn": 3}, {"mach": 0.8}, "needs a supersonic stream"),
        ({"turn": 3}, {"solve": False}, "is computed"),
        ({"turn": 3, "through": [9, 0]}, {}, "enters by no"),
    ],
)
def test_refusals(shock, flow, message):
    with pytest.raises(InputError, match=message):
        stated({"incident_shock": {"through": [1, 0]} | shock} | flow)


@pytest.mark.parametrize(
    ("speed", "bottom", "free_below"),
    [("tanh(8 * y)", "wall", 0.1), ("0.1 + exp(-(4 * y)^2)", "symmetry", 0), ("0.4", "symmetry", 0)],
    ids=["boundary layer", "jet", "subsonic"],
)
def test_only_a_layer_beside_a_supersonic_outflow_is_left_free(speed, bottom, free_below):
    case, mesh, fields = stated({"profile": {"u": speed}, "solve": True}, bottom=bottom)
    equations, conditions = case.flow.equations, face_conditions(mesh, case.boundary, perturbation=False)
    is_free = subsonic_layers(mesh, equations, conditions, equations.as_state(fields))
    assert (is_free == (conditions == "outlet") & (mesh.face_centres(mesh.faces)[:, 1] < free_below)).all()


def test_an_outlet_lets_the_pressure_go_where_the_flow_has_become_supersonic():
    grid = BOX | {"dx": 0.5, "dy": 0.25}
    case, mesh, fields = stated({"mach": 0.5}, grid, left="inlet", bottom="symmetry", top="symmetry")
    equations, (x, y) = case.flow.equations, mesh.positions.T
    rows = BlockRows.of(Ownership(MPI.COMM_SELF, mesh))
    residual = SteadyResidual(rows, equations, case.boundary, equations.as_state(fields))

    def uniform(speed):
        return np.tile([0.3, speed, 0, 0, 1], (mesh.size, 1))

    assert abs(residual.at(equations, uniform(1.9))[x == 2]).max() > 0.01
    assert abs(residual.at(equations, uniform(2.3))[x == 2]).max() < 1e-12
    assert_exact_jacobian(residual, equations, uniform(1.9) + np.outer(y, [0.1, 0.4, 0, 0, 0]))


def test_the_jacobian_of_a_partly_subsonic_outlet():
    case, mesh, fields = stated({"shocks": "always"}, BOX | {"dx": 0.5, "dy": 0.25, "order": 3})
    equations, (x, y) = case.flow.equations, mesh.positions.T
    rows = BlockRows.of(Ownership(MPI.COMM_SELF, mesh))
    residual = SteadyResidual(rows, equations, case.boundary, equations.as_state(fields))
    assert_exact_jacobian(residual, equations, np.column_stack([0.02 * x, y, 0.1 * x * y**2, 0 * x, 1.5 - y / 2]))


def assert_exact_jacobian(residual, equations, state):
    step = np.zeros(state.shape)
    step[:, residual.variables] = 1e-6 * np.random.default_rng(0).standard_normal((len(state), 4))
    change = (residual.at(equations, state + step) - residual.at(equations, state - step)) / 2
    jacobian = residual.rows.csr(residual.jacobian(equations, state))
    assert jacobian @ step[:, residual.variables].ravel() == pytest.approx(change.ravel(), abs=1e-12)


def test_a_plate_may_begin_in_the_grid_and_its_layer_leaves_undisturbed(prepared):
    grid = {"kind": "rectangle", "x": [-0.1, 0, 1], "dx": [0.04, 0.02, 0.06], "y": [0, 0.7], "dy": [0.005, 0.08]}
    ahead = {"side": "bottom", "region": "x < 0", "condition": "symmetry"}
    boundary = {"left": {"condition": "inlet", "profile": "blasius"}, "bottom": "wall", "patches": [ahead]}
    flow = prepared(flow={"reynolds": 1e4, "mach": 2}, grid=grid | {"order": 3}, boundary=boundary)
    assert not [line for line in prepared.lines if "warning" in line]
    x, cp, friction = flow.loads().surface[:, [0, 2, 3]].T
    aft = (x > 0.5) & (x < 1)  # the corner's residual holds the outlet's stress too
    assert friction[aft] == pytest.approx(0.635 / np.sqrt(1e4 * x[aft]), rel=0.025)
    # The displacement raises the pressure, by 2 θ / √(M² − 1), as far as the outlet.
    assert cp[x > 0.8] == pytest.approx(2 * 3.3 / (2 * np.sqrt(1e4 * x[x > 0.8])) / np.sqrt(3), rel=0.06)


@pytest.mark.parametrize(
    ("turbulence", "span"),
    [("none", {}), ("sa", {}), ("none", {"z": [0, 0.1], "dz": 0.05})],
    ids=["plane", "sa", "volume"],
)
def test_a_wedges_shock_leaves_by_the_far_field_unreflected(prepared, grid_file, turbulence, span):
    """The characteristic condition alone would send back an expansion of 18 %."""

    def wedge(s, t):
        x = 1.2 * s - 0.1
        return x, 0.3 * t + (1 - t) * np.tan(np.radians(10)) * np.maximum(x, 0)

    flow = {"reynolds": 1e7, "mach": 2, "turbulence": turbulence}
    made = prepared(flow=flow, grid=grid_file(wedge, (24, 8), **span), boundary={"left": "inlet", "bottom": "symmetry"})
    behind = made.fields[made.mesh.positions[:, 0] > 0.8]
    assert behind[:, 0] * behind[:, 4] == pytest.approx(1.7066, rel=0.01)
    assert not [line for line in prepared.lines if "warning" in line]


@pytest.mark.parallel
def test_an_incident_shock_reflects_from_a_slip_wall(prepared, comm):
    """At Mach 2.9 and 29°, the pressure rises to 2.1395 and then to 4.1076."""
    flow = {"reynolds": 1e7, "mach": 2.9, "incident_shock": {"angle": 29, "through": [1.5, 0]}}
    grid = {"kind": "rectangle", "x": [0, 3], "dx": 0.1, "y": [0, 1], "dy": 0.05}
    made = prepared(comm, flow=flow, grid=grid, boundary={"left": "inlet", "bottom": "symmetry"})
    (x, y), pressure = made.mesh.positions.T, made.fields[:, 0] * made.fields[:, 4]
    assert pressure[(abs(x - 1.5) < 0.2) & (y > 0.7)] == pytest.approx(2.1395, rel=0.01)
    assert pressure[(x > 2.6) & (y < 0.15)] == pytest.approx(4.1076, rel=0.01)


def test_the_waves_of_a_similarity_layers_inflow_are_warned_of():
    def warnings(leading_edge):
        case, mesh, _ = stated({"mach": 4.5, "profile": "blasius", "solve": True, "leading_edge": leading_edge})
        return [finding.message for finding in inflow_waves(flat_plate(case, mesh), mesh, case.flow)]

    assert "about 19%" in warnings(-2)[0]
    assert not warnings(-100)


def test_the_example_has_a_steady_mode_that_grows_in_its_bubble(tmp_path, monkeypatch):
    """On half the cells each way, the growth rate falls from 0.058 to 0.039."""
    monkeypatch.chdir(tmp_path)
    main(["example", "interaction"])
    results = eigenvalues("interaction.toml", grid={"refine": 0.5}, near=(0.08, 0), modes=1)
    spectrum, domain = results.spectrum, results.domain
    assert spectrum.growth_rate[0] == pytest.approx(0.0558, abs=0.025)
    assert abs(spectrum.omega[0]) < 1e-8
    reversed_at = domain.x[domain.base_flow["u"] < 0]
    assert (reversed_at.min(), reversed_at.max()) == pytest.approx((0.51, 1.41), abs=0.07)
    peak = abs(domain.on_grid(spectrum.direct[0], "u")).argmax()
    assert 0.9 < domain.x.flat[peak] < 1.2 and domain.y.flat[peak] < 0.04


def test_a_diamond_airfoil_that_slips_has_ackerets_loads_and_no_wake(prepared, tmp_path):
    x = np.linspace(1, 0, 5)
    upper = np.column_stack([x, 0.1 * np.minimum(x, 1 - x)])
    np.savetxt(tmp_path / "diamond.dat", np.concatenate([upper, upper[-2::-1] * [1, -1]]))
    grid = {"kind": "airfoil", "file": "diamond.dat", "angle": 3, "x": [-2, 3], "y": [-2, 2], "wake": 0.2}
    grid |= {"spacing": 0.08, "wall_spacing": 0.03, "upstream": 0.3}
    made = prepared(flow={"reynolds": 1e6, "mach": 2}, grid=grid, boundary={"body": "symmetry"})
    loads, incidence = made.loads(), np.radians(3)
    section = loads.surface[:, :2] @ [1, 1j] * np.exp(1j * incidence)
    assert abs(section.imag) == pytest.approx(0.1 * np.minimum(section.real, 1 - section.real), abs=1e-9)
    assert loads.lift == pytest.approx(4 * incidence / np.sqrt(3), rel=0.04)
    assert loads.drag == pytest.approx(4 * (incidence**2 + 0.1**2) / np.sqrt(3), rel=0.06)
    assert made.fields[:, 4].max() < 1.2  # a node at rest would have 1.8
