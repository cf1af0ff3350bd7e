"""Sweeps over k_x and phase speeds, on advection and diffusion across a channel, against the dense SVD."""

import csv

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from randres_hpc import InputError, Problem, RandresWarning, read_results, resolvent_analysis, run_case
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.pipeline import eigenvalues_of, gains_of
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.schema import from_table
from randres_hpc.sweep.task import Progress
from randres_hpc.system.family import ProblemFamily

Y = np.linspace(-1, 1, 42)[1:-1]


def operator(kx, kz):
    across = sp.diags([1, -2, 1], [-1, 0, 1], (len(Y), len(Y))) / (Y[1] - Y[0]) ** 2
    return 0.02 * across.tocsr() - sp.diags(1j * kx * (1 - Y**2) + 0.02 * (kx**2 + kz**2), format="csr")


def family():
    return ProblemFamily(
        MPI.COMM_WORLD, {"flow": "channel"}, lambda group, _: lambda pair: Problem(operator(*pair), comm=group)
    )


def swept(**settings):
    return gains_of(family(), from_table(Settings, settings), Progress())


def dense_gains(kx, kz, speed):
    return 1 / np.linalg.svd(-1j * speed * kx * np.eye(len(Y)) - operator(kx, kz).toarray())[1][:-4:-1]


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parallel
@pytest.mark.parametrize("convention", ["minus", "plus"])
def test_a_map_at_given_phase_speeds(tmp_path, convention):
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    swept(kx=[0, "0.3:3:2:log"], kz=[0, 2], phase_speed=[0.4, 0.7], convention=convention, output=folder)
    results = read_results(folder)
    assert len(results) == 2 + 8  # at k_x = 0 every speed gives ω = 0
    np.testing.assert_array_equal(np.unique(results.phase_speed), [0.4, 0.7, np.nan])
    for point in results:
        expected = dense_gains(point.kx, point.kz, np.nan_to_num(point.phase_speed))
        np.testing.assert_allclose(point.gain, expected, 1e-6)
    assert abs(results.at(phase_speed=0.7, kx=3, kz=2).omega) == pytest.approx(2.1)
    cells = {(row["kx"], row["phase_speed"]) for row in rows_of(folder / "gains.csv")}
    assert cells == {("0.0", ""), ("0.3", "0.4"), ("0.3", "0.7"), ("3.0", "0.4"), ("3.0", "0.7")}


def test_a_map_is_resumed_extended_compared_and_exported(tmp_path):
    first = swept(kx=[1, 2], kz=1, phase_speed=0.5, output=tmp_path / "map")
    written = [point.path.stat().st_mtime_ns for point in first]
    results = swept(kx=[1, 2, 3], kz=1, phase_speed=0.5, output=tmp_path / "map")
    assert [point.path.stat().st_mtime_ns for point in results[:2]] == written
    with pytest.warns(RandresWarning, match="only the 1 in common"):
        table = results.compare(swept(kx=[2, 3], kz=1, omega=1))
    assert set(table["kx"]) == {2} and table["gain_error"].max() < 1e-6
    results.export(tmp_path / "export", "mat")
    stored = scipy.io.loadmat(tmp_path / "export" / "gains.mat", squeeze_me=True)
    assert stored["kx"].tolist() == [1, 2, 3] and stored["phase_speed"].tolist() == [0.5] * 3


def test_an_adaptive_sweep_keeps_to_the_band_of_phase_speeds():
    results = swept(kx=[0, 1, 4], phase_speed=[0.2, 1.2], adaptive=0.02, modes=1)
    assert np.count_nonzero(results.kx == 0) == 1
    speeds = np.linspace(0.2, 1.2, 41)
    for kx in (1, 4):
        speed, gain = results.phase_speed[results.kx == kx], results.gain_curve(kx * speeds, kx=kx)
        assert (speed[0], speed[-1]) == (0.2, 1.2)
        np.testing.assert_allclose(gain, [dense_gains(kx, 0, c)[0] for c in speeds], 0.02)


def test_eigenvalues_have_their_kx_and_phase_speed(tmp_path):
    eigenvalues_of(family(), [(0.0, 1.0)], Settings(kx=(1.0, 2.0), modes=1, output=tmp_path), Progress())
    rows = rows_of(tmp_path / "eigenvalues.csv")
    assert [row["kx"] for row in rows] == ["1.0", "2.0"]
    for kx, row in enumerate(rows, 1):
        values = np.linalg.eigvals(operator(kx, 0).toarray())
        assert float(row["phase_speed"]) == pytest.approx(-values[abs(values + 1j).argmin()].imag / kx)


@pytest.mark.parallel
def test_each_point_of_a_map_is_told_whether_it_is_unstable(shared_tmp_path, comm):
    """At Re = 10 000, the neutral curve of plane Poiseuille flow is crossed at k_x = 0.79 and 1.09."""
    case = shared_tmp_path / "channel.toml"
    if comm.rank == 0:
        case.write_text('flow = {profile = "poiseuille", reynolds = 1e4, mach = 0}\ngrid = {kind = "line", y = [-1,1]}')
    with pytest.warns(RandresWarning, match="the flow is unstable"):
        results = run_case(case, kx=[0.75, 0.82, 1, 1.08, 1.15], phase_speed=0.8, output=shared_tmp_path / "map")
    assert [point.kx for point in results if point.warnings] == [0.82, 1, 1.08]
    assert {point.metadata["solver"] for point in results} == {"banded"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"kx": 1, "omega": 1}, "kx applies to a case that describes a flow"),
        ({"phase_speed": 1}, "kx is 0: add --kx"),
        ({"phase_speed": 1, "omega": 1}, "omega and phase_speed are both given"),
    ],
)
def test_a_bare_operator_has_no_kx(settings, words):
    with pytest.raises(InputError, match=words):
        resolvent_analysis(operator(1, 0), **settings)
