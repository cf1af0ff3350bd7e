import numpy as np
import pytest

from randres_hpc.flow.steady.loads import write_surface


@pytest.mark.parametrize("span", [{}, {"z": [0, 1], "dz": 0.5}], ids=["plane", "volume"])
@pytest.mark.parametrize("bottom", ["isothermal-wall", "wall"])
def test_the_walls_of_couettes_flow_take_up_its_heat(prepared, tmp_path, span, bottom):
    """The work of the sliding wall is μU²/h. Two equally cold walls take half each."""
    flow = {"reynolds": 20, "mach": 0.8, "viscosity": "constant", "profile": "couette", "solve": True}
    grid = {"kind": "rectangle", "order": 3, "x": [0, 1], "dx": 0.5, "y": [0, 1], "dy": 0.25} | span
    boundary = {"left": "periodic", "right": "periodic", "bottom": bottom, "top": "moving-wall"}
    write_surface(tmp_path / "wall.csv", prepared(flow=flow, grid=grid, boundary=boundary).loads())
    wall = np.genfromtxt(tmp_path / "wall.csv", delimiter=",", names=True)
    is_adiabatic, on_top = bottom == "wall", wall["y"] == 1
    share = on_top if is_adiabatic else 0.5
    assert wall["heat_flux"] == pytest.approx(share * 2 / 20, rel=1e-5)
    assert wall["temperature"] == pytest.approx(1 + is_adiabatic * ~on_top * 0.72 * 0.2 * 0.8**2, rel=1e-5)
    assert wall["pressure"] == pytest.approx(1 + 0.7 * 0.8**2 * wall["cp"])
