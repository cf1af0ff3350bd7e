"""Forcing on a boundary, and pressure or wall shear as the response, against exact solutions and a Chebyshev code."""

import numpy as np
import pytest
import scipy.sparse.linalg as sparse_linalg
from chebyshev_channel import channel_gains
from scipy.special import iv, kv

from randres_hpc.errors import InputError

WALLS = {"bottom": "isothermal-wall", "top": "isothermal-wall"}
BOX = {"left": "wall", "right": "wall", "bottom": "wall", "top": "wall"}
AT_REST = {"reynolds": 20, "mach": 0, "profile": {"u": "0"}}
PAIRS = [
    (("bottom", "v"), ("volume", "uvw")),
    (("volume", "uvw"), ("volume", "p")),
    (("volume", "uvw"), ("bottom", "p")),
    (("volume", "uvw"), ("bottom", ["shear_x", "shear_z"])),
    (("bottom", "u"), ("bottom", "p")),
    (("bottom", "uvw"), ("bottom", ["shear_x", "shear_z"])),
]


def table(place, variables):
    return {"variables": list(variables)} | ({} if place == "volume" else {"boundary": place})


def channel(forcing, response, mach=0, **grid):
    flow = {"reynolds": 200, "mach": mach, "profile": "poiseuille", "viscosity": "constant"}
    grid = {"kind": "line", "y": [-1, 1], **grid}
    return {"flow": flow, "grid": grid, "boundary": WALLS, "forcing": table(*forcing), "response": table(*response)}


@pytest.mark.parametrize("mach", [0, 0.8])
@pytest.mark.parametrize(("forcing", "response"), PAIRS)
def test_a_channel_has_the_gain_of_a_chebyshev_code(prepared, dense_gains, forcing, response, mach):
    flow = prepared(**channel(forcing, response, mach, dy=0.02, order=4))
    expected = channel_gains(200, 1, 2, 0.4, forcing, response, mach, points=48)
    assert dense_gains(flow, 0.4, 1, 2)[:2] == pytest.approx(expected[:2], rel=2e-5)


@pytest.mark.parametrize(("forcing", "response"), PAIRS[2:4])
def test_a_wall_stress_converges_at_the_order_of_the_elements(prepared, dense_gains, forcing, response):
    expected = channel_gains(200, 1, 2, 0.4, forcing, response, points=48)[0]
    flows = (prepared(**channel(forcing, response, dy=dy, order=2)) for dy in (0.04, 0.02))
    coarse, fine = (dense_gains(flow, 0.4, 1, 2)[0] / expected - 1 for flow in flows)
    assert coarse / fine == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(("forcing", "response"), [PAIRS[0], PAIRS[3]])
def test_a_periodic_plane_grid_has_the_gains_of_the_parallel_flow(prepared, dense_gains, forcing, response):
    grid = {"kind": "rectangle", "x": [0, 0.9], "dx": 0.1, "dy": 0.05, "order": 4}
    tables = channel(forcing, response, **grid) | {"boundary": WALLS | {"left": "periodic", "right": "periodic"}}
    expected = channel_gains(200, 1, 2, 0.4, forcing, response, points=48)[0]
    assert dense_gains(prepared(**tables), 0.4, 1, 2)[0] == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize("omega", [0.5, 8])
def test_an_oscillating_wall_drives_the_stokes_layer(prepared, dense_gains, omega):
    tables = {"flow": AT_REST, "grid": {"kind": "line", "y": [0, 1, 8], "dy": [0.005, 0.03, 0.5]}, "boundary": WALLS}
    tables["forcing"], depth = table("bottom", "u"), np.sqrt(2 / (20 * omega))
    assert dense_gains(prepared(**tables), omega) == pytest.approx([np.sqrt(depth / 2)], rel=1e-6)
    shear = prepared(**tables, response=table("bottom", ["shear"]))
    assert dense_gains(shear, omega) == pytest.approx([np.sqrt(omega / 20)], rel=1e-6)


def test_the_norm_of_a_pipes_wall_has_its_radius(prepared, dense_gains):
    """The wall turns, so w = I₁(κr)/I₁(κR), and its shear is ν r d(w/r)/dr."""
    tables = {"flow": AT_REST | {"axisymmetric": True}, "grid": {"kind": "line", "y": [0, 3], "dy": 0.03}}
    tables |= {"boundary": {"top": "wall"}, "forcing": table("top", "w")}
    kappa, r = np.sqrt(-20j), np.linspace(0, 3, 30001)
    energy = (abs(iv(1, kappa * r) / iv(1, kappa * 3)) ** 2 * r) @ np.append(np.ones(30000), 0.5) * r[1]
    assert dense_gains(prepared(**tables), 1) == pytest.approx([np.sqrt(energy / 3)], rel=1e-5)
    shear = abs(kappa * iv(2, kappa * 3) / iv(1, kappa * 3)) / 20
    assert dense_gains(prepared(**tables, response=table("top", ["shear"])), 1) == pytest.approx([shear], rel=1e-5)


def test_a_turning_cylinder_has_the_exact_shear_on_its_curved_wall(prepared, arrays):
    grid = {"kind": "cylinder", "radius": 6, "spacing": 0.1, "wake": 1, "order": 3}
    maps = {"forcing": {"boundary": "body"}, "response": table("body", ["shear"])}
    flow = prepared(flow=AT_REST, grid=grid, boundary={"outer": "wall", "right": "wall"}, **maps)
    made, (x, y) = arrays(flow), flow.mesh.positions.T
    turning = np.zeros(made["mass"].shape[0], complex)
    turning[: 4 * len(x)] = np.column_stack([-2 * y, 2 * x, 0 * x, 0 * x]).ravel()
    state = sparse_linalg.spsolve((-1j * made["mass"] - made["operator"]).tocsc(), made["forcing_map"] @ turning)
    mean_shear = (made["response_weight"] * turning) @ (made["response_map"] @ state) / np.pi
    kappa = np.sqrt(-20j)
    assert mean_shear == pytest.approx(-kappa * kv(2, kappa / 2) / kv(1, kappa / 2) / 20, rel=1e-4)


def test_blowing_through_two_walls_is_a_uniform_stream_with_a_linear_pressure(prepared, dense_gains):
    """Enclosed, both walls must move alike: v = g, and p = iωgy about its mean."""
    tables = {"flow": AT_REST, "grid": {"kind": "line", "y": [-1, 1], "dy": 0.1}, "boundary": WALLS}
    tables["forcing"] = table(["bottom", "top"], "v")
    assert dense_gains(prepared(**tables), 3) == pytest.approx([1, 0], abs=1e-10)
    assert dense_gains(prepared(**tables, response=table("volume", "p")), 3)[0] == pytest.approx(np.sqrt(3))
    assert dense_gains(prepared(**tables, response=table("top", "p")), 3)[0] == pytest.approx(3 / np.sqrt(2))
    with pytest.raises(InputError, match="cannot take the flux"):
        dense_gains(prepared(**tables | {"forcing": table("top", "v")}), 3)


def test_an_enclosed_flow_takes_no_net_flux(prepared, arrays):
    grid = {"kind": "rectangle", "x": [0, 1], "y": [0, 1], "dx": [0.05, 0.2], "dy": 0.1, "order": 3}
    flow = prepared(flow=AT_REST, grid=grid, boundary=BOX, forcing=table("top", "v"))
    made, x = arrays(flow), flow.mesh.positions[:, 0]
    forcing = np.outer(x, [0, 1, 0, 0]).ravel()
    state = sparse_linalg.spsolve((1j * made["mass"] - made["operator"]).tocsc(), made["forcing_map"] @ forcing + 0j)
    on_top = flow.mesh.positions[:, 1] == 1
    assert state.reshape(-1, 4)[on_top, 1] == pytest.approx(x[on_top] - 0.5)


@pytest.mark.parametrize(("variables", "region"), [("uvw", None), ("v", None), ("u", [-1, 1, -0.33, 0.41])])
def test_corners_and_the_edges_of_a_slot_keep_the_second_order(prepared, dense_gains, variables, region):
    def gain(cell):
        grid = {"kind": "rectangle", "x": [0, 1], "y": [-1, 1], "dx": cell, "dy": cell}
        flow = {"reynolds": 10, "mach": 0, "profile": {"u": "1 - y^2"}}
        forcing, boundary = table("left", variables) | {"region": region}, WALLS | {"left": "inlet", "right": "inlet"}
        return dense_gains(prepared(flow=flow, grid=grid, boundary=boundary, forcing=forcing), 0.5)[0]

    coarse, middle, fine = map(gain, (0.125, 0.0625, 0.03125))
    assert (coarse - middle) / (middle - fine) > 2.8


def test_a_weight_scales_a_boundary_and_a_response_may_lie_on_an_outlet(prepared, dense_gains):
    """A steady inflow at a low Reynolds number leaves as a parabola, which has 6/5 of a uniform flux's energy."""
    grid = {"kind": "rectangle", "x": [0, 6], "y": [-1, 1], "dx": 0.2, "dy": 0.1, "order": 3}
    tables = {"flow": AT_REST, "grid": grid}
    tables["boundary"] = WALLS | {"left": "inlet", "perturbation": {"right": "neumann"}}
    tables |= {"forcing": {"boundary": "left", "region": "3 + 0 * y"}, "response": {"boundary": "right"}}
    assert dense_gains(prepared(**tables), 0)[0] == pytest.approx(3 * np.sqrt(6 / 5), rel=1e-3)


def test_a_stress_on_the_forced_wall_is_warned_of(prepared):
    grid = {"kind": "rectangle", "x": [0, 1], "y": [0, 1], "dx": 0.25, "dy": 0.25}
    for wall, is_warned in (("top", True), ("bottom", False)):
        prepared(flow=AT_REST, grid=grid, boundary=BOX, forcing={"boundary": "top"}, response=table(wall, "p"))
        assert any("grow without bound" in line for line in prepared.lines) == is_warned


@pytest.mark.parametrize(("reynolds", "is_warned"), [(5, True), (100, False)])
def test_a_gass_forced_inlet_is_warned_of_where_its_gains_do_not_converge(prepared, dense_gains, reynolds, is_warned):
    def gain(cell):
        flow = {"reynolds": reynolds, "mach": 0.4, "profile": {"u": "1 - y^2"}}
        grid = {"kind": "rectangle", "x": [0, 1], "y": [0, 1], "dx": [cell / 2, 2 * cell], "dy": cell}
        boundary = {"left": "inlet", "top": "wall", "bottom": "symmetry"}
        return dense_gains(prepared(flow=flow, grid=grid, boundary=boundary, forcing={"boundary": "left"}), 0.5)[0]

    coarse, fine = gain(0.125), gain(0.0625)
    assert any("viscous length" in line for line in prepared.lines) == is_warned
    assert fine > 1.5 * coarse if is_warned else fine == pytest.approx(coarse, rel=0.02)


def test_a_very_viscous_gas_is_warned_of_unless_only_its_velocity_counts(prepared):
    grid = {"kind": "rectangle", "x": [0, 1], "y": [0, 1], "dx": 0.1, "dy": 0.25}
    for norm, is_warned in (("chu", True), ("kinetic", False)):
        flow = AT_REST | {"reynolds": 5, "mach": 0.7, "norm": norm}
        prepared(flow=flow, grid=grid, boundary=BOX, forcing={"boundary": "top"})
        assert any("gains of about 1," in line for line in prepared.lines) == is_warned


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"forcing": {"boundary": "lid"}}, "no boundary 'lid', only bottom, left, right, top"),
        ({"forcing": {"boundary": "left"}}, "'left' is 'farfield'.*a wall or an inlet"),
        ({"forcing": {"boundary": []}}, "is empty"),
        ({"forcing": table("top", "p")}, "only the velocity"),
        ({"forcing": table("volume", "p")}, "holds nothing"),
        ({"forcing": {"boundary": "top", "region": [0, 1, -1, 0]}}, "holds no part of forcing.boundary"),
        ({"forcing": {"boundary": "top"}, "sponge": {"outside": [0, 1, -1, 0]}}, "sponge covers all"),
        ({"response": table("volume", ["shear"])}, "name that in response.boundary"),
        ({"response": table("right", ["shear"])}, "has no wall shear"),
        ({"response": table("top", ["shear_y"])}, "no shear along its normal"),
        ({"response": table("top", "up")}, "two runs"),
        ({"response": {"boundary": "top"}}, "would be zero"),
    ],
)
def test_what_cannot_be_forced_or_measured_is_refused(prepared, arrays, tables, message):
    grid = {"kind": "rectangle", "x": [0, 1], "y": [-1, 1], "dx": 0.25, "dy": 0.25}
    with pytest.raises(InputError, match=message):
        arrays(prepared(flow={"reynolds": 10, "mach": 0, "profile": "poiseuille"}, grid=grid, boundary=WALLS, **tables))
