"""A flow's actuators and sensors, against exact solutions, a Chebyshev code and differences of base flows."""

import numpy as np
import pytest
import scipy.sparse as sp
from chebyshev_channel import collocated
from numpy.polynomial import chebyshev
from scipy.special import jv, kv
from volumes import write_tetrahedra

from randres_hpc import InputError, RandresWarning, load_problem, respond, run_case

pytestmark = pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")

WALLS = {"bottom": "isothermal-wall", "top": "isothermal-wall"}
LINE = {"kind": "line", "y": [-1, 1]}
REYNOLDS, OMEGA = 20, 0.8


@pytest.fixture
def case(comm, shared_tmp_path):
    """An empty case file, whose tables are then given as keywords."""
    if comm.rank == 0:
        (shared_tmp_path / "case.toml").write_text("")
    comm.Barrier()
    return shared_tmp_path / "case.toml"


def named(*tables):
    return [{"name": str(number), **table} for number, table in enumerate(tables, 1)]


def transfer(case, actuators, sensors, omega=OMEGA, **tables):
    """[sensor, actuator] at the last wavenumber."""
    tables |= {"actuators": named(*actuators), "sensors": named(*sensors)}
    return respond(case, omega=omega, discount_check=False, **tables).matrix[-1]


def at_rest(mach=0, **keys):
    return {"reynolds": REYNOLDS, "mach": mach, "profile": {"u": "0"}, **keys}


@pytest.mark.parametrize("mach", [0, 0.3])
def test_an_oscillating_wall_makes_stokes_layer_and_an_oscillating_force_womersleys_flow(case, mach):
    sensors = [{"variable": "u", "point": -0.63}, {"variable": "u", "weight": "1"}]
    sensors += [{"variable": variable, "boundary": "bottom"} for variable in ("shear", "drag", "u")]
    actuators = [{"boundary": "bottom", "u": 1}, {"u": 1}]
    found = transfer(case, actuators, sensors, flow=at_rest(mach), grid=LINE, boundary=WALLS)
    k = np.sqrt(-1j * OMEGA * REYNOLDS)
    shear = -k / np.tanh(2 * k) / REYNOLDS
    assert found[:, 0] == pytest.approx([np.sinh(1.63 * k) / np.sinh(2 * k), np.tanh(k) / k, shear, 2 * shear, 1])
    shear = k * np.tanh(k) / REYNOLDS
    exact = np.array([1 - np.cosh(0.63 * k) / np.cosh(k), 2 - 2 * np.tanh(k) / k, shear, 2 * shear, 0])
    assert found[:, 1] == pytest.approx(exact / (-1j * OMEGA))


def test_the_drag_of_a_pipe_and_the_lift_of_a_shaken_cylinder_are_those_of_womersley_and_stokes(case):
    z, flow = np.sqrt(1j * OMEGA * REYNOLDS), at_rest(axisymmetric=True)
    sensors = [{"variable": "drag"}, {"variable": "u", "point": [0]}]
    found = transfer(case, [{"u": 1}], sensors, flow=flow, grid=LINE | {"y": [0, 1]}, boundary={"top": "wall"})
    assert found[:, 0] == pytest.approx([4 * np.pi * jv(1, z) / (z * jv(0, z)), 1j / OMEGA * (1 - 1 / jv(0, z))])

    shaking, grid = [{"boundary": "bottom", name: 1} for name in "vw"], {"y": [1, 3, 300], "dy": [0.03, 0.1, 8]}
    sensors = [{"variable": variable, "boundary": "bottom"} for variable in ("lift", "side", "drag")]
    found = transfer(case, shaking, sensors, flow=flow, grid=LINE | grid, boundary=WALLS, kz=1) @ [1, 1j]
    z = np.sqrt(-1j * OMEGA * REYNOLDS)
    force = 2j * OMEGA * np.pi * (1 + 4 * kv(1, z) / (z * kv(0, z)))
    assert found == pytest.approx([force, 1j * force, 0], rel=1e-4)


def test_what_an_inlet_blows_into_a_pipe_leaves_by_its_outlet(case):
    grid = {"kind": "rectangle", "x": [0, 2], "y": [0, 1], "dx": 0.1, "dy": 0.05, "order": 3}
    boundary = {"left": "inlet", "right": "outlet", "top": "wall"}
    sensors = [{"variable": "u", "boundary": "right"}, {"variable": "u", "point": [0, 0]}]
    sensors += [{"variable": "p", "point": [0, y], "boundary": "left"} for y in (0, 0.05)]
    actuators, flow = [{"boundary": "left", "normal": "1 - y^2"}], poiseuille(0) | {"axisymmetric": True}
    flux, on_axis, *pressures = transfer(case, actuators, sensors, flow=flow, grid=grid, boundary=boundary)[:, 0]
    assert (flux, on_axis) == pytest.approx((1 / 4, 1))
    assert pressures[0] == pytest.approx(pressures[1], rel=0.01)


def channel(mach, kx, kz, points=48):
    """[(p, shear_x and shear_z at y = −1; v and p at y = 0.3; ∫ y u dy), (v = 1 at y = −1; a force v = 1 + y)]"""
    y, to_series, equations, fields = collocated(REYNOLDS, kx, kz, OMEGA, mach, points)
    inputs = np.zeros((5, points, 2))
    inputs[1, 0, 0], inputs[1, 1:-1, 1] = 1, 1 + y[1:-1]
    states = np.linalg.solve(equations.reshape(5 * points, -1), inputs.reshape(-1, 2))
    own = {name: rows @ states for name, rows in fields.items()}
    inner = [chebyshev.chebval(0.3, to_series @ own[name]) for name in "vp"]
    moment = chebyshev.chebval(1, chebyshev.chebint(to_series @ (y[:, None] * own["u"]), lbnd=-1))
    return np.array([own["p"][0], own["shear_x"][0], own["shear_z"][0], *inner, moment])


def poiseuille(mach):
    return {"reynolds": REYNOLDS, "mach": mach, "profile": {"u": "1 - y^2"}} | (
        {"viscosity": "constant"} if mach else {}
    )


@pytest.mark.parallel
@pytest.mark.parametrize("mach", [0, 0.5])
def test_a_line_has_the_transfer_functions_of_a_chebyshev_code(case, mach):
    sensors = [{"variable": variable, "boundary": "bottom"} for variable in ("p", "shear_x", "shear_z")]
    sensors += [{"variable": "v", "point": 0.3}, {"variable": "p", "point": [0, 0.3]}, {"variable": "u", "weight": "y"}]
    actuators = [{"boundary": "bottom", "normal": 1}, {"v": "1 + y"}]
    found = transfer(case, actuators, sensors, flow=poiseuille(mach), grid=LINE, boundary=WALLS, kx=[1, 1.5], kz=2)
    np.testing.assert_allclose(found, channel(mach, 1.5, 2), rtol=1e-7)


@pytest.mark.parallel
@pytest.mark.parametrize(("shape", "allowed"), [("plane", 5e-4), ("hexahedra", 0.005), ("tetrahedra", 0.04)])
def test_a_bloch_wave_in_a_plane_or_a_volume_is_that_of_the_line(case, comm, shape, allowed):
    """The box is a sixth of a wave long. The point sensors lie in the elements at its seam."""
    grid = {"kind": "rectangle", "x": [0, 1], "dx": 1 / 9, "y": [-1, 1], "dy": 1 / 12, "order": 4}
    boundary, z = WALLS | dict.fromkeys(("left", "right"), "periodic"), [0.11] * (shape != "plane")
    if shape == "hexahedra":
        grid |= {"dx": 1 / 6, "dy": 1 / 10, "z": [0, 1], "dz": 1 / 6, "order": 3}
    elif shape == "tetrahedra":
        if comm.rank == 0:
            across = np.linspace(0, 1, 4)
            write_tetrahedra(case.parent / "box.msh", across, -np.cos(np.linspace(0, np.pi, 11)), across)
        grid = {"kind": "mesh", "file": case.parent / "box.msh", "order": 3}
    boundary |= dict.fromkeys(("front", "back") * len(z), "periodic")
    actuators = [{"boundary": "bottom", "v": f"{wave}(x)"} for wave in ("cos", "sin")]
    actuators += [{"v": f"(1 + y) * {wave}(x)"} for wave in ("cos", "sin")]
    sensors = [{"variable": "p", "boundary": "bottom", "point": [0.95, -1, *z]}]
    sensors += [{"variable": variable, "boundary": "bottom"} for variable in ("shear", "drag")]
    sensors += [{"variable": variable, "point": [0.95, 0.3, *z]} for variable in "vp"]
    sensors += [{"variable": "u", "weight": "y"}]
    found = transfer(case, actuators, sensors, flow=poiseuille(0), grid=grid, boundary=boundary, kx=1)
    there, integral = np.exp(0.95j), (np.exp(1j) - 1) / 1j
    exact = channel(0, 1, 0)[[0, 1, 1, 3, 4, 5]] * np.c_[[there, integral, 2 * integral, there, there, integral]]
    np.testing.assert_allclose(found[:, ::2] + 1j * found[:, 1::2], exact, rtol=allowed)


@pytest.mark.parametrize(("mach", "allowed"), [(0, 1e-5), (0.3, 1e-3)])
def test_steady_actuators_change_the_loads_as_two_base_flows_differ(case, prepared, mach, allowed):
    """A steady flow has a far field of its own, and mends a wall's flux: so this has an inlet, and linear blowing.

    A gas's force is interpolated as an acceleration here, and as a force in the base flow.
    """
    grid = {"kind": "cylinder", "order": 3, "radius": 12, "spacing": 0.25, "wake": 3}
    flow, outer = {"reynolds": 20, "mach": mach, "angle": 10, "store": case.parent}, {"outer": "inlet"}
    force, blowing, step = "exp(-(x - 0.6)^2 - (y - 0.4)^2)", "(1 + y)", 1e-4
    actuators, sensors = (
        [{"v": force}, {"boundary": "body", "v": blowing}],
        [{"variable": "drag"}, {"variable": "lift"}],
    )
    found = transfer(case, actuators, sensors, omega=0, flow=flow, grid=grid, boundary=outer)

    def loads(amount):
        pushed = prepared(flow=flow | {"body_force": [0, f"{amount} * {force}", 0]}, grid=grid, boundary=outer).loads()
        body = {"condition": "wall", "v": f"{amount} * {blowing}"}
        blown = prepared(flow=flow, grid=grid, boundary=outer | {"body": body}).loads()
        return np.array([[pushed.drag, blown.drag], [pushed.lift, blown.lift]])

    np.testing.assert_allclose(found, (loads(step) - loads(-step)) / (2 * step), rtol=allowed)


BOX = {"flow": at_rest(), "grid": {"kind": "rectangle", "x": [0, 1], "y": [0, 1], "dx": 0.125, "dy": 0.125, "order": 3}}
BOX["boundary"] = dict.fromkeys(("left", "right", "bottom", "top"), "wall")


@pytest.mark.parallel
def test_an_enclosed_flow_has_a_pressure_of_zero_mean_and_passes_a_force_to_its_walls(case):
    sensors = [{"variable": "p", "point": [0.8, 0.3]}, {"variable": "p", "boundary": "right"}, {"variable": "drag"}]
    found = transfer(case, [{"u": 1}], sensors, **BOX, response={"boundary": "top", "variables": ["shear"]})
    assert found[:, 0] == pytest.approx([0.3, 0.5, 2])


@pytest.mark.parallel
def test_a_forcing_on_its_own_points_acts_as_its_formula(case, comm):
    x, y = np.meshgrid(np.linspace(0, 1, 31), np.linspace(0, 1, 41))
    if comm.rank == 0:
        np.savez(case.parent / "plane.npz", x=x[0], y=y[:, 0], v=1j * x * y**2, u=1j * (1 - y))
        np.savez(case.parent / "far.npz", x=x + 5, y=y, v=x)
    comm.Barrier()
    tables = BOX | {"omega": OMEGA, "discount_check": False, "sensors": named({"variable": "v", "point": [0.3, 0.6]})}
    expected = respond(case, forcing={"v": "x * y^2", "u": "1 - y"}, **tables)
    assert respond(case, forcing=case.parent / "plane.npz", **tables).matrix == pytest.approx(
        1j * expected.matrix, 1e-4
    )
    with pytest.raises(InputError, match="outside the grid"):
        respond(case, forcing=case.parent / "far.npz", **tables)


def test_a_table_forces_a_line(case):
    (table := case.parent / "f.csv").write_text("y,u\n-1,1\n0,1\n1,1\n")
    tables = {"flow": at_rest(), "grid": LINE, "boundary": WALLS, "sensors": named({"variable": "u", "point": 0})}
    expected = (1 - 1 / np.cosh(np.sqrt(-1j * OMEGA * REYNOLDS))) / (-1j * OMEGA)
    assert respond(case, forcing=table, omega=OMEGA, **tables).matrix.item() == pytest.approx(expected)


@pytest.mark.parallel
def test_a_formula_a_file_and_ones_own_maps_act_as_the_named_actuator_and_sensor(case, comm):
    shape, tables = "x * (1 - x) * y^2 * (1 - y)", BOX | {"kz": 1, "omega": OMEGA, "discount_check": False}
    sensors = named({"variable": "v", "point": [0.25, 0.5]}, {"variable": "lift"})
    expected = respond(case, actuators=named({"v": shape}), sensors=sensors, **tables)
    stated = respond(case, forcing={"v": shape}, sensors=sensors, **tables)
    np.testing.assert_allclose(stated.matrix, expected.matrix, rtol=1e-9)
    np.testing.assert_allclose(stated.response(), expected.response(), atol=1e-12)

    problem = load_problem(case, kz=1, comm=comm.Split(comm.rank), **BOX)
    x, y, unknown = problem.domain.x, problem.domain.y, problem.domain.node * 4 + problem.domain.variables.index("v")
    field, probe = np.zeros((2, problem.size))
    field[unknown], probe[unknown[np.isclose(x, 0.25) & np.isclose(y, 0.5)]] = x * (1 - x) * y**2 * (1 - y), 1
    files = {"forcing_map": case.parent / "b.npz", "response_map": case.parent / "c.npz"}
    if comm.rank == 0:
        np.save(case.parent / "f.npy", field.reshape(-1, 4))
        sp.save_npz(files["forcing_map"], sp.csr_matrix(problem.arrays["mass"].local @ field[:, None]))
        sp.save_npz(files["response_map"], sp.csr_matrix(probe))
    comm.Barrier()
    assert respond(case, forcing=case.parent / "f.npy", **tables).gain == pytest.approx(stated.gain[:1])
    value = expected.matrix[0, 0, 0]
    assert respond(case, **files, **tables).matrix.item() == pytest.approx(value)
    assert respond(case, forcing_map=files["forcing_map"], sensors=sensors[:1], **tables).matrix == pytest.approx(value)
    assert run_case(case, **files, **tables, modes=1).gain.item() == pytest.approx(abs(value))


def test_actuators_leave_a_folder_of_gains_open_and_other_ones_are_refused_there(case):
    tables = BOX | {"omega": 1, "output": case.parent / "out"}
    run_case(case, **tables)
    tables |= {"actuators": named({"u": "a * y"}), "sensors": named({"variable": "drag"})}
    respond(case, parameters={"a": 1}, **tables)
    with pytest.raises(InputError, match="another analysis"):
        respond(case, parameters={"a": 2}, **tables)


def test_an_actuator_that_the_grid_misses_is_told(case):
    with pytest.warns(RandresWarning, match="does not resolve the actuator '1'"):
        transfer(case, [{"u": "exp(-((x - 0.5) / 0.02)^2)"}], [{"variable": "drag"}], **BOX)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("actuator", "sensor", "message"),
    [
        ({}, {}, "does nothing"),
        ({"u": 1, "name": "=1,2"}, {}, "must start with a letter"),
        ({"u": "x > 2"}, {}, "zero at every node"),
        ({"u": 1, "boundary": "roof"}, {}, "no boundary 'roof', only bottom"),
        ({"v": "x * (1 - x)", "boundary": "top"}, {}, "net flux"),
        ({"u": 1}, {"variable": "rho", "point": [0, 0]}, "no variable 'rho'"),
        ({"u": 1}, {"variable": "u"}, "has no place"),
        ({"u": 1}, {"variable": "u", "point": [1.01, 0.5]}, "outside the flow"),
        ({"u": 1}, {"variable": "shear", "point": [0.5, 0.5]}, "off the walls"),
        ({"u": 1}, {"variable": "u", "point": [0.5]}, r"must be \[x, y\]"),
    ],
)
def test_bad_input_is_refused(case, actuator, sensor, message):
    with pytest.raises(InputError, match=message):
        transfer(case, [actuator], [{"variable": "drag"} | sensor], **BOX)


def test_a_misplaced_sensor_is_refused_before_the_base_flow(prepared, tmp_path):
    grid, sensors = {"kind": "cylinder", "spacing": 0.3}, [{"name": "tap", "variable": "p", "point": [0, 0]}]
    with pytest.raises(InputError, match="the sensor 'tap' lies outside the flow"):
        prepared(flow={"reynolds": 20, "mach": 0}, grid=grid, sensors=sensors)
    assert not (tmp_path / "baseflows").exists()
