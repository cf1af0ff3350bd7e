"""`grid_tol`, against a spectral line and much finer grids, and the folder that it leaves."""

import json
import re
import warnings

import numpy as np
import pytest

from randres_hpc import InputError, RandresWarning, eigenvalues, read_results, resolvent_analysis, run_case
from randres_hpc.case import adapting
from randres_hpc.errors import RandresError, StoppedError
from randres_hpc.flow.adaptation import mmg as remesher
from randres_hpc.parallel.runtime.memory import Headroom

START = 'modes = 1\ndiscount_check = false\n[flow]\nreynolds = 100\nmach = 0\nprofile = "poiseuille"\n'
WALLS = '[boundary]\nbottom = "wall"\ntop = "wall"\n'
LINE = f'{START}[grid]\nkind = "line"\ny = [-1, 1]\n{WALLS}'
CHANNEL = f"""{START}[grid]
kind = "rectangle"
order = 3
x = [0, 1]
dx = 0.17
y = [-1, 1]
dy = 0.25
{WALLS}left = "periodic"
right = "periodic"
"""
STEP = f"""omega = 1
{START}solve = true
[grid]
kind = "rectangle"
x = [0, 4]
dx = 0.34
y = [0, 1]
dy = 0.17
solids = [[-1, 1, -1, 0.4]]
{WALLS}left = "inlet"
[response]
region = [1.3, 3.1, -1, 2]
"""
STEP_GAIN = 2.06  # at order 4 with grid.refine = 8, and corrected by its estimate
pytestmark = pytest.mark.filterwarnings("ignore:the (domain|grid)", "ignore:.*outlet")


@pytest.fixture
def write(shared_tmp_path, comm):
    def written(text, name="case.toml"):
        if comm.rank == 0:
            (shared_tmp_path / name).write_text(text)
        comm.Barrier()
        return shared_tmp_path / name

    return written


def steps(folder):
    return json.loads((folder / "adaptation/history.json").read_text())["steps"]


@pytest.mark.parallel
def test_a_band_of_bloch_waves_meets_the_gains_of_a_line(mmg, write):
    points = {"omega": np.linspace(0.2, 0.8, 6), "kx": 1, "kz": 1}
    path = write(CHANNEL)
    results = run_case(path, grid_tol=0.01, output=path.parent / "out", **points)
    exact = run_case(write(LINE, "line.toml"), **points).gain
    assert steps(results.folder)[0]["error"] > 0.03
    assert len(steps(results.folder)[-1]["omega"]) < len(results) == 6
    assert results.grid_error.max() < 0.01
    assert results.gain == pytest.approx(exact, rel=0.015)


def test_an_eigenvalue_meets_that_of_a_line_without_a_folder(mmg, write):
    found, exact = (
        eigenvalues(write(text), (-0.1, 0.5), kx=1, **more).spectrum
        for text, more in ((CHANNEL, {"grid_tol": 0.003}), (LINE, {}))
    )
    assert found.grid_error[0] < 0.003
    assert found.growth_rate + 1j * found.omega == pytest.approx(exact.growth_rate + 1j * exact.omega, rel=0.0045)


def test_a_line_is_refined_without_the_remesher(write, monkeypatch):
    monkeypatch.setattr(remesher.shutil, "which", lambda *_, **__: None)
    case = {"omega": 0.26, "kx": 1, "flow": {"reynolds": 5000}}
    found, exact = run_case(write(LINE), grid_tol=1e-4, grid={"refine": 0.2}, **case), run_case(write(LINE), **case)
    assert found.gain == pytest.approx(exact.gain, rel=1.5e-4)
    with pytest.raises(InputError, match=r"needs the remesher MMG.* Add it with: .*mmg"):
        run_case(write(STEP), grid_tol=0.01)


def test_a_stopped_run_goes_on_and_its_mesh_gives_the_same_gain_again(mmg, write, monkeypatch):
    path = write(STEP)
    folder, load = path.parent / "out", adapting.load_family

    def stopping(case, *others, **named):
        if case.flow.grid.kind == "mesh":
            raise StoppedError("stopped")
        return load(case, *others, **named)

    with monkeypatch.context() as patch, pytest.raises(StoppedError):
        patch.setattr(adapting, "load_family", stopping)
        run_case(path, grid_tol=0.02, output=folder)
    written = (folder / "adaptation/mesh-1/adapted.msh").stat().st_mtime_ns
    results = run_case(path, grid_tol=0.02, output=folder)
    assert (folder / "adaptation/mesh-1/adapted.msh").stat().st_mtime_ns == written
    assert results.gain == pytest.approx(STEP_GAIN, rel=0.03)
    assert read_results(folder / "adaptation/mesh-0").grid_error[0, 0] > 0.02
    assert read_results(folder).grid_error[0, 0] == steps(folder)[-1]["error"] < 0.02
    assert read_results(folder).export(path.parent / "vtk")

    again = re.sub(r"(?s)kind =.*?\[boundary", 'kind = "mesh"\nfile = "out/adapted.msh"\n[boundary', STEP)
    assert run_case(write(again, "again.toml")).gain == pytest.approx(results.gain, rel=1e-7)
    with pytest.raises(InputError, match="adapted for another flow"):
        run_case(path, grid_tol=0.02, output=folder, flow={"reynolds": 50})


def test_a_limit_of_memory_ends_it_with_status_3(mmg, write, monkeypatch, capsys):
    from randres_hpc.cli.main import main

    monkeypatch.setattr(adapting, "headroom", lambda comm: Headroom(6e6, "the SLURM allocation"))
    path = write(CHANNEL)
    assert main(["run", str(path), "--omega", "0.5", "--kx", "1", "--grid-tol", "1e-5", "-o", f"{path}.out"]) == 3
    said = re.search(r"not met: the grid's error is (\S+) %.*not fit in the SLURM", capsys.readouterr().err)
    assert float(said[1]) == pytest.approx(100 * read_results(f"{path}.out").grid_error[0, 0], rel=0.05)


def test_a_mesh_that_cannot_be_solved_leaves_the_results_of_the_one_before(mmg, write, monkeypatch):
    path, load = write(CHANNEL), adapting.load_family

    def failing(case, *others, **named):
        if case.flow.grid.kind == "mesh":
            raise RandresError("no room")
        return load(case, *others, **named)

    monkeypatch.setattr(adapting, "load_family", failing)
    with pytest.warns(RandresWarning, match="not met.*no room"):
        results = run_case(path, omega=0.5, kx=1, grid_tol=1e-3, output=path.parent / "out")
    assert read_results(results.folder).gain == pytest.approx(run_case(path, omega=0.5, kx=1).gain)
    assert not (results.folder / "adapted.msh").exists()


@pytest.mark.parametrize("points, is_limit", [(5, True), (101, False)])
def test_it_says_when_the_mean_flow_is_too_coarse(mmg, write, recwarn, points, is_limit):
    path = write(CHANNEL.replace('profile = "poiseuille"', 'file = "mean.npz"'))
    x, y = np.meshgrid(np.linspace(0, 1, 5), np.linspace(-1, 1, points), indexing="ij")
    np.savez(path.parent / "mean.npz", x=x, y=y, u=1 - y**2, v=0 * y)
    run_case(path, omega=0.5, kx=1, grid_tol=0.01)
    assert any("own resolution is the limit" in str(warning.message) for warning in recwarn) == is_limit


@pytest.mark.filterwarnings("ignore:the flow is at rest")
def test_a_plain_script_is_meshed_and_another_is_not_run(mmg, write):
    pytest.importorskip("gmsh")
    script = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMax = 0.5;
    Physical Curve("wall") = {1}; Physical Surface("fluid") = {1};"""
    case = 'modes = 1\n[flow]\nreynolds = 1\nmach = 0\nprofile = { u = "0" }\nspeed = 1\n'
    path = write(case + '[grid]\nkind = "mesh"\nfile = "disk.geo"\norder = 3\n[boundary]\nwall = "wall"\n')
    write(script, "disk.geo")
    spectrum = eigenvalues(path, (-5, 0), grid_tol=2e-5, output=path.parent / "out").spectrum
    assert len(steps(path.parent / "out")) > 1
    assert spectrum.growth_rate[0] == pytest.approx(-(2.404825558**2), rel=3e-5)  # w decays as Bessel's J₀
    write(f'{script} SystemCall "touch {path.parent}/ran";', "disk.geo")
    with pytest.raises(InputError, match="'SystemCall' may do more"):
        eigenvalues(path, (-5, 0), grid_tol=0.01)
    assert not (path.parent / "ran").exists()


def test_what_has_no_mesh_to_adapt_is_refused(write):
    with pytest.raises(InputError, match="no mesh to adapt"):
        resolvent_analysis(-np.eye(3), omega=1, grid_tol=0.01)
    with pytest.raises(InputError, match="cannot be split"):
        run_case(write(STEP), grid_tol=0.01, part="1/2")
    with pytest.raises(InputError, match="for temporal eigenvalues"):
        eigenvalues(write(LINE), spatial=True, omega=0.3, grid_tol=0.01)


@pytest.mark.parametrize("modes", [1, 3])
def test_an_eigenvalue_near_zero_has_a_finite_error(mmg, write, modes):
    """Taylor vortices at their onset (DiPrima and Swinney 1981), where a line gives a growth rate of 2.138e-5."""
    flow = '[flow]\nreynolds = 68.19\nmach = 0\naxisymmetric = true\nprofile = { u = 0, w = "(4 / y - y) / 3" }\n'
    grid = '[grid]\nkind = "rectangle"\nx = [0, 0.6]\ndx = 0.15\ny = [1, 2]\ndy = 0.125\n'
    sides = '[boundary]\nbottom = "moving-wall"\ntop = "wall"\nleft = "periodic"\nright = "periodic"\n'
    path = write(f"kx = 3.16\n{flow}{grid}{sides}")
    spectrum = eigenvalues(path, near=[(0, 0)], modes=modes, grid_tol=0.02, output=path.parent / "out").spectrum
    size = 0.01 * (abs(spectrum.growth_rate[2]) if modes == 3 else 1 / 0.6)
    assert len(spectrum.direct[0]) < 3000
    change = (2.138e-5 - spectrum.growth_rate[0]) / size
    stored = json.loads(next(path.parent.glob("out/*.grid.json")).read_text())
    assert stored["companion"]["change"][0] == pytest.approx(change, rel=0.25)
    assert abs(change) < spectrum.grid_error[0] < 0.02


def test_a_domain_that_is_measured_is_not_also_suspected(write, recwarn):
    warnings.simplefilter("always")
    flow = '[flow]\nreynolds = 300\nmach = 0\nprofile = "blasius"\ndisplacement_thickness = 1\n'
    grid = '[grid]\nkind = "rectangle"\norder = 3\nx = [0, 20]\ndx = 2.5\ny = [0, 5]\ndy = 0.5\n'
    case = write(f'omega = 0.1\ndiscount_check = false\n{flow}{grid}[boundary]\nleft = "inlet"\nbottom = "wall"\n')
    for is_measured in (False, True):
        recwarn.clear()
        run_case(case, grid_tol=0.9, domain_error=is_measured)
        assert any("may be too small" in str(own.message) for own in recwarn) != is_measured
