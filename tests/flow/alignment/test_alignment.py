"""A user's modes against response modes that are formulas, so that every alignment is known."""

import csv

import numpy as np
import pytest

from randres_hpc import InputError, Point, Problem, RandresWarning, Results, compare_modes, resolvent_analysis
from randres_hpc.cli.main import main
from randres_hpc.domain import Domain

pytestmark = pytest.mark.filterwarnings("error::randres_hpc.RandresWarning")
X, Y = np.linspace(0, 2, 41), np.linspace(0, 1, 31)
OMEGAS = (np.pi / 2, np.pi)


def wave(number, omega, x, y, *_):
    """[..., (u, v, p)]. Those of different numbers are orthogonal over 0 < y < 1, and u has 4/5 of their energy."""
    shape = np.exp(2j * omega * x) * np.sin(number * np.pi * y)
    return np.stack([2 * shape, 1j * shape, 5 + 0 * shape], axis=-1)


def mixture(*place):
    return 0.8 * wave(1, *place) + 0.6j * wave(2, *place)


def results_on(axes, kz=0.0, variables=("u", "v", "p")):
    grid = np.meshgrid(*axes, indexing="ij")
    node = np.arange(grid[0].size).reshape(grid[0].shape)
    domain = Domain(variables, grid[0], grid[1], node)
    if len(axes) == 3:
        domain = Domain(variables, grid[0].ravel(), grid[1].ravel(), node.ravel(), z=grid[2].ravel())
    points = []
    for omega in OMEGAS:
        modes = np.array([wave(number, omega, *grid).ravel() for number in (1, 2)])
        numbers = np.array([2.0, 1.0]), np.zeros(2), np.zeros(2)
        points.append(Point(omega, kz, omega / 2 / np.pi, 0.0, *numbers, response_modes=modes))
    return Results(points, domain, response_weight=np.tile([1.0, 1.0, 0.0], node.size))


PLANE = results_on((X, Y))


def assert_is_the_mixture(table, coverage=1.0):
    first = table[table["mode"] == 1]
    np.testing.assert_allclose(first["alignment"].reshape(-1, 2), [[0.8, 0.6]] * (len(first) // 2), atol=3e-3)
    np.testing.assert_allclose(first["captured"].reshape(-1, 2), [[0.64, 1]] * (len(first) // 2), atol=5e-3)
    np.testing.assert_allclose(first["coverage"], coverage, atol=0.02)


def test_the_folder_of_pyspod_is_read_with_its_sign(tmp_path):
    """The layout is that of PySPOD 2.0: [y, x, variable, mode] for each frequency of NumPy's rfft."""
    x, y, run = np.linspace(0, 2, 33), np.linspace(0, 1, 24), tmp_path / "nfft8_novlp0_nblks2"
    (run / "modes").mkdir(parents=True)
    np.savez(run / "eigs_freq", eigs=np.ones((5, 2)), freq=(frequency := np.fft.rfftfreq(8, 0.5)))
    for number, omega in enumerate(2 * np.pi * frequency):
        modes = np.stack([mixture(omega, *np.meshgrid(x, y)), wave(3, omega, *np.meshgrid(x, y))], axis=-1)
        np.save(run / "modes" / f"freq_idx_{number:08d}.npy", modes.conj())
    found = compare_modes(PLANE, tmp_path, coordinates=[x, y], names=["U", "velocity_y", "p"])
    assert_is_the_mixture(found.table)
    assert found.table["alignment"][found.table["mode"] == 2].max() < 1e-3
    assert (sorted(set(found.table["omega"])), found.table["conjugated"].all()) == (list(OMEGAS), True)
    for said in ("'velocity_y' with v", "nothing in p", "3 of the modes' 5 frequencies", "exp(+i omega t)"):
        assert said in "\n".join(found.notes)


def test_one_variable_in_a_window_with_a_hole():
    x, y = np.meshgrid(np.linspace(0.5, 2.5, 45), np.linspace(0, 1, 28))
    u = np.where(x < 1.8, mixture(np.pi, x, y)[..., 0], np.nan)
    found = compare_modes(PLANE, {"x": x, "y": y, "u": u, "frequency": 0.5}, convention="minus")
    assert_is_the_mixture(found.table, coverage=0.8 * 28 / 41)  # the data reach one cell beyond their edges


@pytest.mark.parametrize("sign", ["-", "+"])
def test_scattered_dmd_modes_have_their_sign_and_layout_guessed_aloud(sign):
    shaken = np.reshape(np.meshgrid(X, Y, indexing="ij"), (2, -1)) + np.random.default_rng(0).normal(
        0, 0.004, (2, 1271)
    )
    columns = np.array([mixture(omega, *shaken)[:, :2].T.ravel() for omega in OMEGAS]).T
    arrays = {"Phi": columns if sign == "-" else columns.conj(), "omega": OMEGAS, "x": shaken[0], "y": shaken[1]}
    with pytest.warns(RandresWarning) as caught:
        assert_is_the_mixture(compare_modes(PLANE, arrays).table)
    for guess in (f"exp({sign}i omega t)", "one variable after the other", "taken to be u, v"):
        assert any(guess in str(warning.message) for warning in caught)


def test_a_volume():
    results = results_on((X[::4], Y[::3], np.linspace(0, 1, 3)))
    axes = np.linspace(0, 2, 25), np.linspace(0, 1, 20), np.linspace(0, 1, 5)
    modes = mixture(OMEGAS[0], *np.meshgrid(*axes, indexing="ij"))[..., :2]
    options = {"omega": OMEGAS[0], "coordinates": axes, "names": ["u", "v"], "convention": "minus"}
    assert_is_the_mixture(compare_modes(results, modes, **options).table)
    with pytest.raises(InputError, match="a slice cannot be compared with a volume"):
        compare_modes(results, modes[:, :, 0], **options | {"coordinates": axes[:2]})


def test_a_conjugate_is_reflected_to_have_the_same_kz():
    results, grid = results_on((X, Y), kz=1.0, variables=("u", "w", "p")), np.meshgrid(X, Y, indexing="ij")
    u, w, _ = np.moveaxis(mixture(np.pi, *grid).conj(), -1, 0)
    with pytest.warns(RandresWarning, match="are reflected in z"):
        found = compare_modes(results, {"u": u, "w": -w, "x": X, "y": Y}, omega=np.pi, convention="plus")
    assert_is_the_mixture(found.table)


def test_the_command_compares_the_vectors_of_a_bare_operator_in_its_weight(tmp_path, capsys):
    random = np.random.default_rng(0)
    operator, weight = random.standard_normal((12, 12)) - 5 * np.eye(12), random.uniform(1, 9, 12)
    results = resolvent_analysis(Problem(operator, weight=weight), omega=[0.5], output=tmp_path / "results")
    mode = random.standard_normal(12) + 1j * random.standard_normal(12)
    np.savez(tmp_path / "dmd.npz", modes=mode, omega=0.5)
    flags = ["compare", str(tmp_path / "results"), "--modes", str(tmp_path / "dmd.npz")]
    assert main([*flags, "--convention", "minus"]) == 0
    rows = list(csv.DictReader((tmp_path / "results" / "alignment.csv").read_text().splitlines()))
    exact = abs(results[0].response.conj() @ (weight * mode)) / np.sqrt(weight @ abs(mode) ** 2)
    np.testing.assert_allclose([float(row["alignment"]) for row in rows], exact)
    np.testing.assert_allclose([float(row["captured"]) for row in rows], np.cumsum(exact**2))
    assert (tmp_path / "results" / "alignment.png").exists()
    assert main([*flags, "--omega", "3"]) == main(flags[:2]) == 2
    assert "no frequency is in common" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x": X + 9}, "outside the response's region"),
        ({"x": X[:-2]}, "does not fit"),
        ({"u": None, "p": np.ones((41, 31))}, "counts nothing in p"),
        ({"u": None, "T": np.ones((41, 31))}, "do not each name one"),
        ({"omega": None}, "no finite frequency"),
        ({"omega": [1, 2, 3]}, "no index for 3 frequencies"),
        ({"u": np.full((41, 31), np.nan)}, "no finite value"),
    ],
)
def test_bad_modes_are_refused(change, cause):
    arrays = {"x": X, "y": Y, "u": np.ones((41, 31)), "omega": np.pi} | change
    with pytest.raises(InputError, match=cause):
        compare_modes(PLANE, {name: own for name, own in arrays.items() if own is not None}, convention="minus")
