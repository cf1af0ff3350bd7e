"""The dual-weighted residual: its spaces, its signed estimates against exact values, and where it puts the error."""

import json

import numpy as np
import pytest
from meshing import rectangle, write_gmsh
from volume_meshing import SIDES

from randres_hpc import InputError, eigenvalues, read_results, run_case
from randres_hpc.cli.main import main
from randres_hpc.flow.elements.shapes import triangle
from randres_hpc.flow.grid_error.transfer import Interpolation
from randres_hpc.flow.mesh.connectivity import Resolution
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root

CHANNEL = """
modes = 1
discount_check = false
flow = {reynolds = 10000, mach = 0, profile = "poiseuille"}
grid = {kind = "rectangle", order = 4, x = [0, 6.283185307179586], dx = 0.7, y = [-1, 0, 1], dy = [0.02, 0.14, 0.02]}
boundary = {left = "periodic", right = "periodic", bottom = "wall", top = "wall"}
"""
STEP = """
modes = 1
omega = [0.5, 1]
discount_check = false
flow = {reynolds = 40, mach = 0, profile = "poiseuille", solve = true, store = "baseflows"}
grid = {kind = "rectangle", order = 3, x = [0, 4], dx = 0.25, y = [0, 1], dy = 0.1, solids = [[-1, 1, -1, 0.4]]}
boundary = {left = "inlet", bottom = "wall", top = "wall"}
"""
pytestmark = pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")


def written(folder, text, comm=MPI.COMM_SELF):
    on_root(comm, lambda: (folder / "case.toml").write_text(text))
    return folder / "case.toml"


def stored_change(path):
    return json.loads(path.with_suffix(".grid.json").read_text())["companion"]


def test_the_nodes_of_a_quartic_triangle_are_a_quadrature():
    shape = triangle(4)
    weights = shape.weights @ shape.inner_basis[:, 0]
    assert weights.min() > 0
    assert weights @ shape.nodes[:, 1] ** 5 == pytest.approx(shape.weights @ shape.points[:, 1] ** 5)


@pytest.mark.parametrize(("kind", "order"), [("mixed", 2), ("mixed", 4), ("triangles", 3), ("triangles", 4)])
def test_the_richer_mesh_holds_every_polynomial_of_the_run(prepared, box_file, tmp_path, kind, order):
    if kind == "mixed":
        grid, walls = box_file([0, 1] * 3, 3, kind, jitter=0, order=order), dict.fromkeys(SIDES, "wall")
    else:
        path = write_gmsh(tmp_path / "plane.msh", *rectangle(np.linspace(0, 1, 4), np.linspace(0, 1, 3)))
        grid, walls = {"kind": "mesh", "file": str(path), "order": order}, dict.fromkeys(SIDES[:4], "wall")
    flow = prepared(flow={"reynolds": 1, "mach": 0, "solve": False}, grid=grid, boundary=walls)
    richer = flow.inputs.kept_geometry.mesh(Resolution(1, order - 1).enriched(1))
    before, after = ((1 + mesh.positions @ [1, -2, 3][: mesh.axes]) ** (order - 1) for mesh in (flow.mesh, richer))
    np.testing.assert_allclose(Interpolation.between(flow.mesh, richer).weights @ before, after, atol=1e-10)


@pytest.mark.parallel
def test_the_change_of_an_eigenvalue_leads_to_that_of_orszag(shared_tmp_path, comm):
    case, folder = written(shared_tmp_path, CHANNEL, comm), shared_tmp_path / "out"
    spectrum = eigenvalues(case, near=(0.004, 0.2375), grid_error=True, output=folder).spectrum
    value, stored = complex(spectrum.growth_rate[0], spectrum.omega[0]), stored_change(spectrum.paths[0])
    true = (0.00373967 + 0.23752649j - value) / abs(value)
    assert abs(true) > 1e-3
    assert complex(stored["change"][0], stored["change_of_omega"][0]) == pytest.approx(true, rel=0.25)
    assert 1 / 2 < read_results(folder).spectrum.grid_error[0] / abs(true) < 2


@pytest.mark.parallel
@pytest.mark.parametrize("is_finished", [False, True])
def test_a_wave_that_overtakes_a_streak_on_a_finer_grid_is_in_the_estimate(shared_tmp_path, comm, is_finished):
    """The streak's own gain is right to 1e-5."""
    case, point = written(shared_tmp_path, CHANNEL, comm), {"omega": 0.186, "kz": 1, "flow": {"reynolds": 1000}}
    coarse = {"grid": {"dx": 1.05}, "output": shared_tmp_path / "out", **point}
    if is_finished:
        run_case(case, **coarse)
    results = run_case(case, grid_error=True, **coarse)
    true = 1 - results.gain[0, 0] / run_case(case, grid={"dx": 0.35}, **point).gain[0, 0]
    assert results.gain.shape == (1, 1) and true > 0.005
    assert results.grid_error[0, 0] == pytest.approx(true, rel=0.5)


def test_a_wave_of_one_cubic_element_is_not_called_resolved_though_a_quartic_one_agrees(tmp_path):
    case, point = written(tmp_path, CHANNEL), {"omega": 0.5, "kz": 1, "modes": 3, "flow": {"reynolds": 1000}}
    results = run_case(case, grid={"dx": 1.05}, grid_error=True, output=tmp_path / "out", **point)
    true = 1 - results.gain[0, 2] / run_case(case, grid={"dx": 0.35}, **point).gain[0, 2]
    assert abs(stored_change(results[0].path)["change"][2]) < true / 5
    assert 1 / 2 < results.grid_error[0, 2] / true < 2


def test_the_base_flow_errs_at_a_corner_and_the_map_is_drawn(tmp_path):
    case, folder = written(tmp_path, STEP), tmp_path / "out"
    results = run_case(case, grid_error=True, output=folder)
    sources = read_results(folder).grid_error_sources()
    assert set(sources.elements) == {"modes", "base_flow"}
    assert np.linalg.norm(sources.centres[sources.elements["base_flow"].argmax()] - [1, 0.4]) < 0.6
    assert 1 / 3 < sum(map(np.sum, sources.elements.values())) / results.at(0.5).grid_error[0] < 3
    with pytest.raises(InputError, match="at that point alone"):
        results.grid_error_sources(results.at(1))
    assert run_case(case, omega=1, grid_error=True, output=folder).grid_error_sources(results.at(1)).centres.size
    assert main(["plot", str(folder), "--kind", "grid_error"]) == 0
    assert len(list(folder.glob("plots/grid_error_*.png"))) == 2
    assert not list(folder.glob("unfinished*"))


@pytest.mark.parallel
def test_a_volume_in_parts_has_the_estimate_and_the_map_of_one_rank(shared_tmp_path, comm):
    grid = {"order": 2, "dx": 0.75, "dy": 0.2, "z": [0, 1], "dz": 0.5}
    case, response = written(shared_tmp_path, STEP, comm), {"region": [1.3, 3.1, 0, 1]}
    settings = {"omega": 1, "grid": grid, "response": response, "grid_error": True}
    shared = run_case(case, output=shared_tmp_path / "out", **settings)
    alone = run_case(case, comm=MPI.COMM_SELF, **settings)
    np.testing.assert_allclose(shared.grid_error, alone.grid_error, rtol=0.02)
    found, expected = shared.grid_error_sources(), alone.grid_error_sources()
    assert len(found.centres) == len(expected.centres)
    for cause in ("modes", "base_flow", "regions"):
        assert found.elements[cause].sum() == pytest.approx(expected.elements[cause].sum(), rel=0.02)
        assert abs(found.density[cause] - expected.density[cause]).max() < 0.02 * expected.density[cause].max()


def test_eigs_says_what_it_cannot_estimate(tmp_path, capsys):
    command = ["eigs", str(written(tmp_path, STEP)), "--near", "-1", "0", "--grid-error", "--set", "grid.refine=0.5"]
    assert main([*command, "--kz", "0", "1", "-o", str(tmp_path / "kept")]) == 0
    assert np.isfinite(read_results(tmp_path / "kept").spectrum.grid_error).all()
    assert "grid_error" in (tmp_path / "kept" / "eigenvalues.csv").read_text()
    assert main([*command, "--store-modes", "none", "-o", str(tmp_path / "none")]) == 3
    assert "cannot be estimated" in capsys.readouterr().err
    assert main([*command, "--spatial", "--omega", "1"]) == 2
