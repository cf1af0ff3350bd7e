"""Grid errors and energy gains in a folder's table, its reader, its export and its picture."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from randres_hpc import read_results
from randres_hpc.results.model.error_estimates import write_estimate
from randres_hpc.results.model.folder import write_gains_table
from randres_hpc.results.model.point import write_point


def rows_of(folder):
    write_gains_table(folder)
    with (folder / "gains.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def checked_folder(cylinder_folder):
    """Estimates at the first two of its three points."""
    for point, errors in zip(read_results(cylinder_folder), ([0.01, np.nan], [0.25, 0.02]), strict=False):
        write_estimate(point.path, "grid_error", np.array(errors), {}, gain=point.gain)
    return cylinder_folder


def test_without_estimates_the_table_has_no_column_for_them(cylinder_folder):
    rows, results = rows_of(cylinder_folder), read_results(cylinder_folder)
    assert list(rows[0])[10:] == ["format_version", "energy_gain", "kx", "phase_speed"]
    assert [float(row["energy_gain"]) for row in rows] == [float(row["gain"]) * float(row["gain"]) for row in rows]
    np.testing.assert_array_equal(results.energy_gain, results.gain * results.gain)
    assert results[0].grid_error is None and np.isnan(results.grid_error).all()


def test_estimates_reach_the_table_the_reader_and_matlab(checked_folder, tmp_path):
    expected = [[0.01, np.nan], [0.25, 0.02], [np.nan, np.nan]]
    rows, results = rows_of(checked_folder), read_results(checked_folder)
    assert list(rows[0])[11:] == ["energy_gain", "grid_error", "kx", "phase_speed"]
    assert [row["grid_error"] for row in rows] == ["0.01", "", "0.25", "0.02", "", ""]
    np.testing.assert_array_equal(results.grid_error, expected)
    results.export(tmp_path, "mat")
    table, point = (scipy.io.loadmat(tmp_path / name) for name in ("gains.mat", "omega_1_kz_0.mat"))
    np.testing.assert_array_equal(table["grid_error"], expected)
    np.testing.assert_array_equal(table["energy_gain"], table["gain"] * table["gain"])
    np.testing.assert_array_equal(point["grid_error"].ravel(), expected[1])


@pytest.mark.parametrize("change", ["other gains", "cut short"])
def test_an_estimate_that_is_stale_or_damaged_counts_as_missing(checked_folder, change):
    point = read_results(checked_folder)[1]
    if change == "other gains":
        write_point(checked_folder, replace(point, gain=1.001 * point.gain), None, None)
    else:
        (checked_folder / "omega_1_kz_0.grid.json").write_text('{"format_version": 1, "ga')
    assert [point.grid_error is None for point in read_results(checked_folder)] == [False, True, True]


def test_the_picture_has_a_bar_for_each_estimate_and_marks_the_large_one(checked_folder):
    results = read_results(checked_folder)
    (axes,) = results.plot_gains("omega").axes
    bars = np.array([bar for bars in axes.collections for bar in bars.get_segments()])
    np.testing.assert_array_equal(bars[:, 0, 0], [0.5, 1, 1])
    np.testing.assert_allclose(bars[:, 1, 1], results.gain[[0, 1, 1], [0, 0, 1]] * [1.01, 1.25, 1.02])
    (marked,) = (line for line in axes.lines if line.get_label() == "above 5 %")
    assert marked.get_xydata().tolist() == [[1, results.gain[1, 0]]]
