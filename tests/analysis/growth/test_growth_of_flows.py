"""Transient growth of flows on a line, in a plane and in a volume, against a spectral code."""

import numpy as np
import pytest

from randres_hpc import InputError, RandresWarning, growth, read_results
from randres_hpc.cli.main import main

LINE = '[flow]\nmach = 0\nreynolds = 1000\nprofile = "poiseuille"\n[grid]\nkind = "line"\ny = [-1, 1]\n'
PLANE = """
[flow]
mach = 0
reynolds = 1000
profile = "poiseuille"
[grid]
kind = "rectangle"
order = 4
x = [0, 1]
dx = 0.13
y = [-1, 1]
dy = 0.06
[boundary]
left = "periodic"
right = "periodic"
bottom = "wall"
top = "wall"
"""


def test_the_command_finds_the_growth_of_a_channel_and_it_is_drawn_and_exported(write_case, capsys):
    path = write_case(LINE)
    folder = path.with_name("results")
    flags = ["--time", "0", "0.01", "10", "--kx", "1", "--kz", "1", "--modes", "2", "-o", str(folder)]
    assert main(["growth", str(path), *flags]) == 0
    assert "largest energy gain 19.976" in capsys.readouterr().out
    found = read_results(folder).answers["growth"]
    np.testing.assert_allclose(found.energy_gain[found.mode == 1], [1, 1.0045469, 19.97642], rtol=2e-6)
    assert found.at(time=10).rows[1]["energy_gain"] == pytest.approx(13.32960, rel=2e-6)
    assert main(["plot", str(folder), "--plane", "zy"]) == main(["export", str(folder), "--time", "10"]) == 0
    stem = "growth_at_time_10_kz_1_kx_1"
    assert {path.name for path in (folder / "plots").iterdir()} == {"growth.png", f"{stem}_mode1_zy.png"}
    assert {path.name for path in (folder / "export").glob("growth*")} == {"growth.mat", f"{stem}.mat", f"{stem}.vtu"}


def test_regions_hold_the_initial_state_and_the_measured_one(write_case):
    regions = {"forcing": {"region": "y < 0"}, "response": {"region": "y < 0", "variables": ["u"]}}
    found = growth(write_case(LINE), 20, kz=2.044, modes=1, **regions)
    initial, final = (found[0].modes(role)[0].reshape(-1, 4) for role in ("initial", "final"))
    y, weight = found.domain.y, found._results.forcing_weight.reshape(-1, 4)
    assert not initial[y > 1e-9].any()
    assert (weight * abs(initial) ** 2).sum() == pytest.approx(1, rel=1e-2)
    assert (weight * abs(final) ** 2)[y < 0, 0].sum() == pytest.approx(found.energy_gain[0], rel=1e-2)
    assert 30 < found.energy_gain[0] < 71.03


def test_a_forced_boundary_is_refused(write_case):
    with pytest.raises(InputError, match="cannot lie on a boundary"):
        growth(write_case(LINE), 1, kz=1, forcing={"boundary": "bottom"})


@pytest.mark.parallel
def test_a_periodic_plane_has_the_growth_of_the_line(write_case):
    found = growth(write_case(PLANE), 20, kz=2.044, modes=2, tol=1e-3)
    np.testing.assert_allclose(found.energy_gain, [71.03077, 48.48233], rtol=1e-3)


def test_growth_within_the_time_of_a_cell_is_warned_of(write_case):
    with pytest.warns(RandresWarning, match="states that the grid does not resolve"):
        growth(write_case(PLANE), 0.002, kz=2, modes=1, tol=1e-3, grid={"order": 2, "dx": 0.25, "dy": 0.2})


def test_sound_is_not_followed_to_the_end(write_case, capsys):
    """At Mach 0.05 the growth is nearly a liquid's, but waves of a frequency above 100 last all the while."""
    gas = LINE.replace("mach = 0", 'mach = 0.05\nviscosity = "constant"\nnorm = "kinetic"')
    path = write_case(gas + '[boundary]\nbottom = "isothermal-wall"\ntop = "isothermal-wall"\n')
    flags = ["--time", "20", "--kz", "2.044", "--modes", "1", "-o", str(path.with_name("results"))]
    assert main(["growth", str(path), *flags]) == 0
    assert "such as sound" in capsys.readouterr().out
    assert read_results(path.with_name("results")).answers["growth"].energy_gain == pytest.approx([71.03], rel=2e-3)


@pytest.mark.parallel
def test_multigrid_gives_the_growth_that_factors_give_in_a_volume(write_case):
    grid = {"order": 2, "dx": 0.5, "dy": 0.34, "z": [0, 3], "dz": 0.75}
    options = {"modes": 1, "tol": 1e-2, "flow": {"reynolds": 100}, "grid": grid}
    iterated, factored = (growth(write_case(PLANE), 2, solver=solver, **options) for solver in ("multigrid", "mumps"))
    assert iterated.energy_gain == pytest.approx(factored.energy_gain, rel=1e-3)
    assert factored.energy_gain > 1
