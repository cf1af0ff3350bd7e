"""Three-dimensional cases as a user runs them, against the plane flow and the line that they repeat."""

import numpy as np
import pytest
from volumes import write_tetrahedra

import randres_hpc
from randres_hpc.errors import InputError

CHANNEL = """
omega = 0.5
modes = 3
discount_check = false
[flow]
reynolds = 40
mach = 0
profile = { u = "1 - y^2" }
[boundary]
bottom = "wall"
top = "wall"
"""
PERIODIC = dict.fromkeys(("left", "right", "front", "back"), "periodic")
BOX = {"kind": "rectangle", "order": 3, "x": [0, 1], "dx": 0.5, "y": [-1, 1], "dy": 0.5}
SPAN = {"z": [0, 1], "dz": 0.5}


@pytest.fixture
def case(comm, shared_tmp_path):
    if comm.rank == 0:
        (shared_tmp_path / "case.toml").write_text(CHANNEL)
        lines = np.linspace(0, 0.9, 4), np.linspace(-1, 1, 9), np.linspace(0, np.pi, 9)
        write_tetrahedra(shared_tmp_path / "box.msh", *lines)
    comm.Barrier()
    return shared_tmp_path / "case.toml"


@pytest.mark.parallel
@pytest.mark.parametrize("solver", ["mumps", "multigrid"])
@pytest.mark.parametrize("cells", ["hexahedra", "tetrahedra"])
def test_a_periodic_span_has_the_gains_of_its_wavenumbers(case, cells, solver):
    line = randres_hpc.run_case(case, grid={"kind": "line", "y": [-1, 1]}, kx=1, kz=[0, 2])
    uniform, wavy = line.gain.reshape(2, -1)
    grid = {"kind": "mesh", "file": case.parent / "box.msh", "order": 3}
    if cells == "hexahedra":
        grid = BOX | {"x": [0, 0.9], "dx": 0.15, "dy": 0.17, "z": [0, np.pi], "dz": 0.32}
    found = randres_hpc.run_case(case, grid=grid, boundary=PERIODIC, kx=1, solver=solver, output=case.parent / "out")
    assert found.gain[0] == pytest.approx(sorted([*uniform, *wavy, *wavy], reverse=True)[:3], rel=0.01)
    assert found.domain.is_volume


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"grid": BOX | SPAN, "kz": 1}, "takes no kz"),
        ({"grid": BOX | SPAN, "kx": 1}, "two 'periodic' sides"),
        ({"grid": BOX | {"z": [0, 1]}}, "give grid.dz"),
        ({"grid": BOX | SPAN, "boundary": {"front": "wall"}}, "boundary.back is missing"),
        ({"grid": BOX | SPAN, "boundary": {"front": "wall", "back": "periodic"}}, "both be periodic"),
        ({"grid": BOX, "boundary": {"front": "wall"}}, "give grid.z"),
        ({"grid": BOX | SPAN, "flow": {"axisymmetric": True}}, "is for a plane grid"),
        ({"grid": BOX, "forcing": {"region": [0, 1, 0, 1, 0, 1]}}, "this flow has no z"),
        ({"grid": BOX | SPAN, "forcing": {"region": [0, 1, 0, 1, 1, 0]}}, "z0 < z1"),
        ({"grid": BOX | SPAN, "forcing": {"region": "z > 2"}}, "holds no point"),
        ({"grid": BOX | {"solids": [[0, 1, 0, 1, 0, 1]]}}, "the grid is plane"),
        ({"grid": BOX | {"z": [0, 1], "dz": 1e-9}}, "far too many"),
        ({"grid": {"kind": "mesh", "file": "box.msh"} | SPAN}, "three-dimensional already"),
    ],
)
@pytest.mark.filterwarnings("ignore::randres_hpc.RandresWarning")
def test_what_does_not_suit_the_dimension_is_refused(case, tables, cause, monkeypatch):
    monkeypatch.chdir(case.parent)
    with pytest.raises(InputError, match=cause):
        randres_hpc.run_case(case, **tables)
