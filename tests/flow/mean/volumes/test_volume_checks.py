"""Names, units, placing and the diagnostics of a plane apply to a volume too."""

import numpy as np
import pytest
from volume_files import WRITERS, axes_of, box, named, parabola, probes, swirl, warped

from randres_hpc.errors import InputError

GRID = box(11, 12, 13)


def arrays(values, grid=GRID):
    return axes_of(grid) | named(values, "uvw")


def error(mean, exact=swirl):
    return abs(mean.at(probes())[:, 1:4] - exact(probes())).max()


def test_units_flips_the_origin_and_a_turn(bench):
    cos, sin = np.cos(np.radians(30)), np.sin(np.radians(30))
    back, mirror = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]), [1, 1, -1]
    points, moving = 40 * GRID @ back * mirror + [5, -2, 7], 12 * parabola(GRID) @ back * mirror
    source = named(points, ["X [mm]", "Y [mm]", "Z [mm]"]) | named(moving, [f"UMean_{k} [m/s]" for k in "xyz"])
    source |= named(0 * moving, ["U_x", "U_y", "U_z"]) | {"nut [m2/s]": 12 * 0.04 * 0.01 * GRID[..., 2] ** 2}
    keys = {"axes": 3, "origin": [5, -2, 7], "rotate": 30, "flip": ["z", "w"], "eddy_viscosity": "nut"}
    with pytest.raises(InputError, match=r"set mean\.velocity_scale"):
        bench.load(source, length_scale=40, **keys)
    mean = bench.load(source, length_scale=40, velocity_scale=12, **keys)
    assert error(mean, parabola) < 1e-12 and "the average is preferred" in bench.log
    assert mean.extra_at("nut", probes()) == pytest.approx(0.01 * probes()[:, 2] ** 2)


def test_the_files_axes_can_be_exchanged_by_name(bench):
    source = named(GRID, "xzy") | named(swirl(GRID), ["Ux", "Uz", "Uy"])
    assert error(bench.load(source, axes=3, y="z")) < 1e-3 and "w = 'Uy'" in bench.log


def test_a_gas_from_conservative_variables(bench):
    density, temperature = 1 + 0.05 * GRID[..., 2], 1 - 0.03 * GRID[..., 0]
    energy = density * (temperature / (1.4 * 0.4 * 0.3**2) + (swirl(GRID) ** 2).sum(axis=-1) / 2)
    source = axes_of(GRID) | named(density[..., None] * swirl(GRID), ["rhou", "rhov", "rhow"])
    state = bench.load(source | {"rho": density, "rhoE": energy}, axes=3).at(probes())
    assert state[:, [0, 4]] == pytest.approx(1 + probes()[:, [2, 0]] * [0.05, -0.03])


def test_what_is_lacking_or_unscaled_is_refused(bench):
    with pytest.raises(InputError, match=r'set mean\.w to its name, or to "none"'):
        bench.load({name: values for name, values in arrays(swirl(GRID)).items() if name != "w"}, axes=3)
    with pytest.raises(InputError, match="does not seem scaled"):
        bench.load(arrays(30 * swirl(GRID)), axes=3)
    with pytest.raises(InputError, match="does not fit axes of 11 points in x, 12 in y and 13 in z"):
        bench.load(arrays(swirl(GRID).reshape(22, 6, 13, 3)), axes=3)
    with pytest.raises(InputError, match=r"fills a volume, but mean\.revolve"):
        bench.load(arrays(swirl(GRID)), axes=3, revolve=True)
    with pytest.raises(InputError, match="do not span a volume"):
        tilted = probes() @ np.array([[1, 0, 0.3], [0, 1, 0.2], [0, 0, 0]])
        bench.load(named(tilted, "xyz") | named(swirl(tilted), "uvw"), axes=3)


@pytest.mark.parametrize("kind", ["hdf5", "wedge"])
def test_continuity_shows_a_wrong_sign_and_exchanged_components(bench, kind):
    def log(change):
        grid = GRID if kind == "hdf5" else warped(GRID)
        bench.load(WRITERS[kind](bench.folder, grid, lambda at: change(swirl(at))), axes=3)
        return bench.log

    assert "warning" not in log(lambda u: u)
    assert "reversing w" in log(lambda u: u * [1, 1, -1])
    assert "exchanging two velocities" in log(lambda u: u[..., [0, 2, 1]])


def test_noise_is_noticed_and_smoothed(bench):
    noisy = arrays(parabola(GRID) + 0.01 * np.random.default_rng(0).standard_normal(GRID.shape))
    inner = GRID[2:-2, 2:-2, 2:-2].reshape(-1, 3)
    bench.load(noisy, axes=3)
    assert "scatters from point to point" in bench.log and "continuity" not in bench.log
    mean = bench.load(noisy, axes=3, smooth=True)
    assert (mean.at(inner)[:, 1:4] - parabola(inner)).std() < 0.003 and "scatters" not in bench.log


@pytest.mark.parametrize("kind", ["hdf5", "tetra"])
def test_small_holes_and_lone_zeros_are_filled(bench, kind):
    def spoiled(value):
        return lambda at: np.where((at == GRID[4, 5, 6]).all(axis=-1, keepdims=True), value, parabola(at))

    assert error(bench.load(WRITERS[kind](bench.folder, GRID, spoiled(np.nan)), axes=3), parabola) < 1e-8
    assert "small holes are filled" in bench.log
    path = WRITERS[kind](bench.folder, GRID, spoiled(0))
    bench.load(path, axes=3)
    assert "lone zero vectors in moving fluid (1, the first at (0.8, 0.380165, 0.5))" in bench.log
    assert bench.load(path, axes=3, lone_zeros="fill").at(GRID[4, 5])[:, 1:4] == pytest.approx(parabola(GRID[4, 5]))


def test_a_sponge_stays_zero_where_it_is_zero(bench):
    mean = bench.load(arrays(swirl(GRID)) | {"damping": (GRID[..., 0] - 1).clip(min=0)}, axes=3, sponge="damping")
    rate = mean.extra_at("damping", probes())
    assert not rate[probes()[:, 0] <= 1].any() and abs(rate - (probes()[:, 0] - 1).clip(min=0)).max() < 0.02
