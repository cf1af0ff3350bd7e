"""`grid_error` in three dimensions, against exact volumes and the gain of a parallel flow."""

import numpy as np
import pytest
from volume_meshing import SIDES

from randres_hpc import run_case
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.grid_error.volume_fractions import Region, cover

CHANNEL = """
omega = 0.5
modes = 1
discount_check = false
[flow]
profile = "poiseuille"
reynolds = 50
mach = 0
[response]
region = [-9, 9, -0.37, 0.61]
[boundary]
bottom = "wall"
top = "wall"
"""


@pytest.mark.parametrize(("kind", "order"), [("hexahedron", 3), ("tetra", 2), ("mixed", 3)])
@pytest.mark.parametrize(
    ("box", "volume"), [((0.13, 0.71, 0.3, 2, -1, 0.57), 0.58 * 0.7 * 0.57), ((0, 1, 0.3, 0.4), 0.1)]
)
def test_the_shares_add_up_to_the_volume_of_a_box(prepared, box_file, kind, order, box, volume):
    grid, walls = box_file([0, 1] * 3, 4, kind, order=order), dict.fromkeys(SIDES, "wall")
    mesh = prepared(flow={"reynolds": 1, "mach": 0, "solve": False}, grid=grid, boundary=walls).mesh
    assert BlockRows(mesh, 0, mesh.size).volume @ cover(mesh, Region(box)).share == pytest.approx(volume, rel=0.03)


@pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")
def test_the_estimate_on_quadratic_tetrahedra(box_file, tmp_path):
    (case := tmp_path / "channel.toml").write_text(CHANNEL, encoding="utf-8")
    exact = run_case(case, grid={"kind": "line", "y": [-1, 1]}, kx=1, kz=2).gain[0, 0]
    grid = box_file([0, 2 * np.pi, -1, 1, 0, np.pi], (2, 3, 2), "tetra", order=3, refine=2)
    periodic = dict.fromkeys(["left", "right", "front", "back"], "periodic")
    results = run_case(case, grid=grid, boundary=periodic, grid_error=True)
    assert 1 / 3 < results.grid_error[0, 0] / abs(results.gain[0, 0] / exact - 1) < 3
