import numpy as np
import pytest

SLIP = {"left": "inlet", "bottom": "symmetry", "top": "symmetry"}


def warnings(prepared):
    return " ".join(line for line in prepared.lines if "warning" in line)


@pytest.mark.parametrize(("mach", "start", "is_held"), [(1.3, -0.1, True), (3, -0.1, False), (3, 0, False)])
def test_a_detached_shock_against_the_inlet_is_warned_of(prepared, grid_file, mach, start, is_held):
    """A wedge of 15° has an attached shock above Mach 1.62."""

    def wedge(s, t):
        x = start + 0.5 * s
        return x, 0.5 * t + (1 - t) * np.tan(np.radians(15)) * np.maximum(x, 0)

    prepared(flow={"reynolds": 1e6, "mach": mach}, grid=grid_file(wedge, (10, 10)), boundary=SLIP | {"top": "farfield"})
    assert ("stands against the inlet" in warnings(prepared)) == is_held


@pytest.mark.parametrize(("speed", "is_held"), [("1", False), ("1 - 0.7 * x", True)])
def test_a_back_pressure_is_held_or_else_warned_of(prepared, grid_file, speed, is_held):
    profile = {"u": speed, "density": "1 + x", "temperature": "1 + 0.4 * x"}
    flow = {"reynolds": 1e6, "mach": 1.5, "solve": True, "profile": profile}
    made = prepared(flow=flow, grid=grid_file(lambda s, t: (s, 0.02 * t * (1 + s)), (50, 1)), boundary=SLIP)
    leaving = made.fields[made.mesh.positions[:, 0] == 1]
    assert leaving[:, 0] * leaving[:, 4] == pytest.approx(2.8 if is_held else 0.264, rel=0.02)
    assert "is not held" in warnings(prepared) if not is_held else not warnings(prepared)


def test_a_choked_nozzle_is_told_the_flux_of_its_throat(prepared, grid_file):
    """An area ratio of 2 takes in Mach 0.306."""
    profile = {"u": "1", "density": "1 - 0.4 * x", "temperature": "1"}
    flow = {"reynolds": 1e6, "mach": 0.33, "solve": True, "profile": profile, "shocks": "always"}
    grid = grid_file(lambda s, t: (s, 0.01 * t * (1 + (2 * s - 1) ** 2)), (50, 1))
    prepared(flow=flow, grid=grid, boundary=SLIP | {"left": "farfield"})
    factor = warnings(prepared).partition("multiply the stream's speed by ")[2].split()[0]
    assert 0.33 * float(factor) == pytest.approx(0.306, rel=0.02)
