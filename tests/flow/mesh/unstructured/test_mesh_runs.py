"""Whole analyses on unstructured meshes."""

import tomllib

import numpy as np
import pytest
from meshing import rectangle, write_gmsh

from randres_hpc import read_results, run_case
from randres_hpc.cli.main import main
from randres_hpc.flow.elements.subdivision import Subdivision
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.parallel.runtime.together import on_root

CONSTRICTION = """
omega = 1
kz = 0.5
modes = 2
[flow]
reynolds = 40
mach = 0
profile = "poiseuille"
solve = true
store = "baseflows"
[grid]
kind = "mesh"
file = "duct.msh"
order = 3
[boundary]
in-flow = "inlet"
2 = "outlet"
Walls = "wall"
"""


def constriction(folder):
    def narrowed(x, y):
        return x, y * (1 - 0.3 * np.sin(np.pi * x / 4) ** 4)

    points, cells, sides = rectangle(np.linspace(0, 4, 13), np.linspace(-1, 1, 7), "mixed", 0.2, narrowed)
    edges = {"in-flow": sides["left"], "2": sides["right"], "Walls": np.vstack([sides["bottom"], sides["top"]])}
    write_gmsh(folder / "duct.msh", points, cells, edges)
    (folder / "case.toml").write_text(CONSTRICTION)
    return folder / "case.toml"


@pytest.mark.parallel
@pytest.mark.parametrize("mach", [0, 0.2])
def test_the_gains_are_the_same_on_any_number_of_ranks(comm, shared_tmp_path, tmp_path, mach):
    case = on_root(comm, lambda: constriction(shared_tmp_path))
    shared = run_case(case, flow={"mach": mach}, groups=1, tol=1e-7)
    alone = run_case(constriction(tmp_path), comm=MPI.COMM_SELF, flow={"mach": mach}, tol=1e-7)
    assert shared.gain == pytest.approx(alone.gain, rel=1e-8)


@pytest.mark.parallel
def test_ranks_that_round_differently_hold_the_same_mesh(comm, shared_tmp_path, prepared, monkeypatch):
    positions = Subdivision.positions
    monkeypatch.setattr(Subdivision, "positions", lambda *given: positions(*given) * (1 + 4e-16 * comm.rank))
    on_root(comm, lambda: constriction(shared_tmp_path))
    tables = {key: table for key, table in tomllib.loads(CONSTRICTION).items() if isinstance(table, dict)}
    tables["flow"]["solve"] = False
    mesh = prepared(comm, shared_tmp_path, **tables).mesh
    assert len(set(comm.allgather(mesh.points.tobytes() + mesh.node.tobytes()))) == 1


@pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")
@pytest.mark.parametrize(("order", "refine"), [(2, 2), (3, 1)])
def test_the_grid_error_of_a_mesh(tmp_path, order, refine):
    case = constriction(tmp_path)
    (point,) = run_case(case, grid={"order": order, "refine": refine}, grid_error=True)
    true_error = abs(point.gain / run_case(case, grid={"order": 4, "refine": 2}).gain[0] - 1)
    assert abs(np.log(point.grid_error / true_error)).max() < np.log(3), (point.grid_error, true_error)


def test_the_norm_on_cubic_triangles_is_as_accurate_as_the_modes(tmp_path):
    """Their nodes as a quadrature would make these differ by 0.35 %."""
    coarse, fine = (
        run_case(constriction(tmp_path), grid={"order": 4, "refine": refine}, discount_check=False) for refine in (1, 2)
    )
    assert coarse.gain == pytest.approx(fine.gain, rel=2e-4)


def test_a_finer_mesh_starts_from_the_stored_flow_and_is_reused(tmp_path, capsys):
    case = str(constriction(tmp_path))
    for settings in ([], ["--set", "grid.refine=2"], ["--set", "grid.refine=2"]):
        assert main(["baseflow", case, *settings]) == 0
    _, finer, again = capsys.readouterr().out.split("grid: ")[1:]
    assert "(1 factorizations" in finer or "(2 factorizations" in finer
    assert "reusing" in again


def test_the_tandem_example_from_its_script_to_a_picture(tmp_path, monkeypatch, randres):
    pytest.importorskip("gmsh")
    monkeypatch.chdir(tmp_path)
    assert main(["example", "tandem"]) == 0
    assert randres("mesh", "tandem.geo", cwd=tmp_path).returncode == 0
    finished = randres("run", "tandem.toml", "--omega", 0.6, "--set", "grid.order=2", "-o", "results", cwd=tmp_path)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert main(["plot", "results"]) == 0
    results = read_results(tmp_path / "results")
    assert len(results.domain.walls) == 2
    assert results.gain[0, 0] > 20 * results.gain[0, 1]  # the shedding mode stands alone
