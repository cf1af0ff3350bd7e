"""`grid_error`, against finer grids and exact volumes, and in every way that a sweep can be run."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

from randres_hpc import InputError, RandresWarning, read_results, resolvent_analysis, run_case
from randres_hpc.analysis.grid_error.corrections import Corrector
from randres_hpc.analysis.resolvent.gains import Analysis
from randres_hpc.errors import SolveError
from randres_hpc.flow.discretization.assembly import BlockRows
from randres_hpc.flow.grid_error import enriched
from randres_hpc.flow.grid_error.volume_fractions import Region, cover
from randres_hpc.flow.steady.newton import Newton

CHANNEL = """
modes = 2
discount_check = false
[flow]
profile = "poiseuille"
reynolds = 100
mach = 0.2
[grid]
kind = "rectangle"
x = [0, 3]
dx = 0.25
y = [-1, 1]
dy = 0.125
[boundary]
left = "periodic"
right = "periodic"
bottom = "wall"
top = "wall"
"""
STEP = """
modes = 1
omega = 1
discount_check = false
[flow]
reynolds = 40
mach = 0.2
profile = "poiseuille"
solve = true
store = "baseflows"
[grid]
kind = "rectangle"
x = [0, 4]
dx = 0.2
y = [0, 1]
dy = 0.1
solids = [[-1, 1, -1, 0.4]]
[boundary]
left = "inlet"
bottom = "wall"
top = "wall"
"""
pytestmark = pytest.mark.filterwarnings("ignore:the grid is too coarse")


@pytest.fixture
def computed(monkeypatch):
    """The number of unknowns at each point that is computed."""
    sizes, at_each = [], Analysis.at_each

    def noting(self, omegas, *more):
        sizes.extend([self.problem.size] * len(omegas))
        return at_each(self, omegas, *more)

    monkeypatch.setattr(Analysis, "at_each", noting)
    return sizes


def assert_within(results, reference, factor=2):
    true = abs(results.gain / reference.gain - 1)
    ratios = (results.grid_error / true)[true > 0.003]
    assert len(ratios) and (ratios > 1 / factor).all() and (ratios < factor).all(), ratios


def test_a_computed_flow_with_a_corner(write_case, monkeypatch):
    path = write_case(STEP)
    reference = run_case(path, grid={"order": 4, "refine": 1.5})
    assert_within(run_case(path, grid_error=True), reference)
    monkeypatch.setattr(enriched, "BYTES_PER_ENTRY", 1e12)
    with pytest.warns(RandresWarning, match="extrapolated from a coarser grid.*of memory"):
        assert_within(run_case(path, grid_error=True), reference, 3)


def test_a_mean_flow_from_a_file(write_case, shared_tmp_path):
    x, y = np.meshgrid(np.linspace(0, 3, 31), np.linspace(-1, 1, 41), indexing="ij")
    sponge = np.maximum(-np.sin(2 * np.pi * x / 3), 0) ** 2
    np.savez(shared_tmp_path / "mean.npz", x=x, y=y, u=np.cos(np.pi * y / 2), v=0 * x, sponge=sponge)
    path = write_case(CHANNEL.replace('profile = "poiseuille"', 'file = "mean.npz"') + '[sponge]\nfield = "sponge"')
    reference = run_case(path, omega=0.5, kz=2, grid={"order": 4, "dx": 0.04})
    assert_within(run_case(path, omega=0.5, kz=2, grid_error=True), reference)


def test_a_region_that_ends_between_nodes_is_a_share_of_the_error(write_case):
    """A streak does not vary in x, so the forcing's length alone sets its gain: 1 is asked for, and 1.25 is taken."""
    path, streak = write_case(CHANNEL), {"omega": 0, "kz": 2, "modes": 1, "grid": {"dy": 0.05}}
    results = run_case(path, forcing={"region": [0.99, 2.01, -1, 1]}, grid_error=True, **streak)
    exact = run_case(path, forcing={"region": [0.9, 1.9, -1, 1]}, **streak).gain[0, 0] * np.sqrt(1.02)
    assert results.grid_error[0, 0] == pytest.approx(results.gain[0, 0] / exact - 1, rel=0.25)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("box", [(0.33, 1.71, 0.12, 0.77), (1.07, 1.16, -1, 2)])
def test_the_shares_of_nodes_add_up_to_the_area_of_a_box(prepared, monkeypatch, order, box):
    monkeypatch.setattr("randres_hpc.flow.grid_error.volume_fractions._SAMPLES", 60)
    grid = {"kind": "rectangle", "x": [0, 2], "dx": 0.2, "y": [0, 1], "dy": 0.125, "order": order}
    mesh = prepared(flow={"reynolds": 1, "mach": 0.1, "solve": False}, grid=grid, boundary={"bottom": "symmetry"}).mesh
    area = BlockRows(mesh, 0, mesh.size).volume @ cover(mesh, Region(box)).share
    assert area == pytest.approx((box[1] - box[0]) * (min(box[3], 1) - max(box[2], 0)), abs=0.003)


@pytest.mark.parallel
@pytest.mark.parametrize("groups", [1, "auto"])
def test_ranks_groups_and_folders_give_the_estimates_of_one_rank(write_case, comm, shared_tmp_path, groups):
    from randres_hpc.parallel.runtime.libraries import MPI

    path = write_case(STEP + "[response]\nregion = [1.3, 3.1, 0, 1]")
    settings = {"omega": [-1, 1], "kz": [0, 2], "grid": {"refine": 0.6}, "grid_error": True}
    in_folder = run_case(path, groups=groups, output=shared_tmp_path / "out", **settings)
    alone = run_case(path, comm=MPI.COMM_SELF, **settings).grid_error
    assert np.isfinite(alone).all()
    for results in (in_folder, read_results(shared_tmp_path / "out"), run_case(path, groups=groups, **settings)):
        np.testing.assert_allclose(results.grid_error, alone, rtol=0.02)


def test_a_finished_folder_gets_its_estimates_part_by_part_and_once(write_case, shared_tmp_path, computed, monkeypatch):
    corrected, correct = [], Corrector.__call__
    monkeypatch.setattr(Corrector, "__call__", lambda *given: corrected.append(1) or correct(*given))
    path, settings = (
        write_case(CHANNEL),
        {"omega": [0.5, 1, 2], "store_modes": "none", "output": shared_tmp_path / "out"},
    )
    gains = run_case(path, **settings).gain
    computed.clear()
    first = run_case(path, grid_error=True, part="0/2", **settings)
    assert np.isfinite(first.grid_error[:, 0]).tolist() == [True, False, True]
    for _ in range(2):
        results = run_case(path, grid_error=True, **settings)
        assert not computed and len(corrected) == 3
        assert np.isfinite(results.grid_error).all()
    np.testing.assert_array_equal(results.gain, gains)


def test_added_frequencies_are_checked_at_the_chosen_discount(write_case, monkeypatch):
    monkeypatch.setattr("randres_hpc.analysis.resolvent.discount.choose_discount", lambda *_: 0.3)
    path, settings = write_case(CHANNEL), {"kz": 2, "modes": 1, "grid": {"dx": 0.75, "dy": 0.25}, "grid_error": True}
    results = run_case(path, omega=[0, 2], adaptive=0.1, discount="auto", **settings)
    assert len(results) > 9 and np.isfinite(results.grid_error).all()
    exact = run_case(path, omega=0, discount=0.3, kz=2, modes=1, grid={"dx": 0.75, "order": 4}).gain[0, 0]
    assert results.grid_error[0, 0] == pytest.approx(abs(exact / results.gain[0, 0] - 1), rel=0.2)


@pytest.mark.parallel
@pytest.mark.parametrize("obstacle", ["Newton's method", "singular"])
def test_a_missing_estimate_is_said_and_loses_no_gain(write_case, monkeypatch, obstacle):
    def singular(*_):
        raise SolveError("S is singular")

    path, grid = write_case(STEP), {"refine": 0.6}
    plain = run_case(path, grid=grid)
    if obstacle == "singular":
        monkeypatch.setattr(Corrector, "factor", singular)
    else:
        monkeypatch.setattr(Newton, "solve", lambda *_: None)
    with pytest.warns(RandresWarning, match=f"cannot be estimated.*{obstacle}"):
        results = run_case(path, grid=grid, grid_error=True)
    assert results[0].grid_error is None
    np.testing.assert_allclose(results.gain, plain.gain, rtol=1e-6)


def test_only_a_large_error_is_warned_of(write_case):
    path = write_case(CHANNEL)
    with pytest.warns(RandresWarning, match="too coarse"):
        assert run_case(path, omega=0, kz=2, grid={"dy": 0.34}, grid_error=True).grid_error.max() > 0.05
    with warnings.catch_warnings():
        warnings.simplefilter("error", RandresWarning)
        assert run_case(path, omega=0, kz=2, modes=1, grid={"order": 4}, grid_error=True).grid_error.max() < 0.05


def test_a_given_operator_is_refused():
    with pytest.raises(InputError, match=r"needs a case with a \[flow\] table"):
        resolvent_analysis(-np.eye(3), omega=1, grid_error=True)


def test_the_command_says_what_was_checked(randres, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "commands" / "version_1", tmp_path / "stored")
    refused = randres("run", "operator.h5", "--omega", 1, "--grid-error", "-o", "none", cwd=folder)
    assert (refused.returncode, "[flow]" in refused.stderr, (folder / "none").exists()) == (2, True, False)
    command = "run", "step.toml", "--omega", 8, "-o", "out"
    assert "the grid was not checked" in randres(*command, cwd=folder).stdout
    checked = randres(*command, "--grid-error", cwd=folder)
    assert (checked.returncode, "not checked" in checked.stdout, "too coarse" in checked.stderr) == (0, False, True)
    assert f"{100 * read_results(folder / 'out').grid_error[0, 1]:.1f} %" in checked.stdout
