"""A real flow in a volume, from its run to its pictures and its export."""

from dataclasses import replace

import numpy as np
import pytest
from pictures import colours, read_vtk
from volume_meshing import box, write_volume

import randres_hpc
from randres_hpc.flow.checks.finding import Finding
from randres_hpc.flow.checks.summary import check_of

pytest.importorskip("vtkmodules")

CASE = """
modes = 1
[flow]
reynolds = 10
mach = 0
profile = { u = "16 * y * (1 - y) * z * (1 - z)" }
[grid]
kind = "mesh"
file = "duct.msh"
order = 3
[boundary]
left = "inlet"
right = "outlet"
bottom = "wall"
top = "wall"
front = "wall"
back = "wall"
"""
BLOCK = {"kind": "rectangle", "order": 3, "x": [-2, 0, 1, 4], "dx": 0.5, "y": [-2, 0, 1, 3], "dy": 0.5}
BLOCK |= {"solids": [[0, 1, 0, 1]], "z": [0, 2], "dz": 0.3}


@pytest.mark.parallel
def test_a_run_on_all_four_shapes_is_stored_and_exported_whole(comm, shared_tmp_path):
    case = shared_tmp_path / "duct.toml"
    if comm.rank == 0:
        write_volume(case.with_suffix(".msh"), *box(np.linspace(0, 2, 5), *[np.linspace(0, 1, 3)] * 2))
        case.write_text(CASE)
    comm.Barrier()
    stored = randres_hpc.run_case(case, omega=[0.5, 1, 2], groups=comm.size, output=shared_tmp_path / "results")
    held = randres_hpc.run_case(case, omega=[1])
    assert held.compare(stored.select(1))["response_similarity"] == pytest.approx(1, abs=1e-6)
    assert set(stored.domain.cells) == {"tetra", "hexahedron", "wedge", "pyramid"}
    assert stored.domain.node_volume.sum() == pytest.approx(2)
    assert sum(stored.energy_shares().values()) == pytest.approx(1)

    folder = shared_tmp_path / f"export{comm.rank}"
    held.export(folder, pieces=2)
    points, arrays, sizes = read_vtk(folder / "omega_1_kz_0.pvtu")
    _, y, z = points.T
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(2)
    assert arrays["base_u"] == pytest.approx(16 * y * (1 - y) * z * (1 - z))
    assert np.array_equal(arrays["response1_u_abs"] < 1e-9, (arrays["base_u"] < 1e-9) | (points[:, 0] == 0))
    assert read_vtk(folder / "walls.vtu")[2].sum() == pytest.approx(8)


def test_a_built_operator_keeps_its_volume(randres, tmp_path):
    write_volume(tmp_path / "duct.msh", *box(np.linspace(0, 2, 5), *[np.linspace(0, 1, 3)] * 2))
    (tmp_path / "duct.toml").write_text(CASE)
    for command in ("build duct.toml", "run operator.h5 --omega 1 --modes 1 --fixed-rows keep -o built"):
        assert (finished := randres(*command.split(), cwd=tmp_path, ranks=2)).returncode == 0, finished.stderr
    built, direct = (
        randres_hpc.read_results(tmp_path / "built"),
        randres_hpc.run_case(tmp_path / "duct.toml", omega=[1]),
    )
    assert direct.compare(built)["response_similarity"] == pytest.approx(1, abs=1e-6)
    np.testing.assert_equal(built.domain.cells, direct.domain.cells)


@pytest.fixture
def block(prepared):
    flow = prepared(flow={"reynolds": 20, "mach": 0, "solve": False}, grid=BLOCK, boundary={"bottom": "symmetry"})
    x, y, z = flow.mesh.positions.T
    return replace(flow, fields=np.column_stack([np.hypot(x - 2, y - 0.5) - 0.6, y - 0.5, np.sin(np.pi * z), 0 * x]))


def test_the_base_flow_is_cut_through_the_body(block):
    from randres_hpc.flow.volume_picture import volume_figure

    figure = volume_figure(block)
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert {"the walls, and reversed flow", "$z$ = $1$", "$y$ = $0.5$"} <= set(panels)
    assert colours(figure, panels["$v$"], (0.5, 0.5), (1.5, 1.5), (1.5, -0.5)) == ["grey", "red", "blue"]
    assert colours(figure, panels["$w$"], (0.5, 1), (1.5, 0.5), (1.5, 1.5)) == ["grey", "red", "blue"]
    middles = np.mean(panels["$z$ = $1$"].collections[-1].get_segments(), axis=1)
    assert np.isclose(middles, middles.round()).any(axis=1).all()  # the elements are unit squares


def test_a_check_colours_each_boundary_and_marks_its_findings(block):
    from randres_hpc.flow.checks.volume_picture import volume_check_figure

    outlet = np.array([[4, -0.5, 1]])
    figure = volume_check_figure(block, replace(check_of(block), findings=(Finding("here", outlet),)))
    inside = figure.axes[1]
    assert {"body", "right", "bottom"} <= {text.get_text() for text in inside.texts}
    assert figure.legends[0].get_texts()[-1].get_text() == " here"
    (mark,) = (line for line in inside.lines if line.get_label() == " here")
    assert colours(figure, inside, mark.get_xydata()[0] - [0, 0.4]) == ["red"]  # an outlet is orange
