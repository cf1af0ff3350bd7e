"""The built-in profiles in a volume, against exact solutions and the plane's profiles."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from volume_meshing import SIDES, running_gmsh

from randres_hpc.errors import InputError

LAMINAR = {"reynolds": 100, "mach": 0, "profile": "poiseuille"}
WALLS = dict.fromkeys(SIDES, "wall")
OPEN, PERIODIC = {"left": "inlet", "right": "outlet"}, {"left": "periodic", "right": "periodic"}
PLANE = {"kind": "rectangle", "x": [0, 2], "dx": 0.5, "y": [-1, 1], "dy": 0.25, "order": 3}
SPAN = {"z": [-1, 1], "dz": 0.5}


def square_duct(y, z):
    """The Fourier series, with a peak of 1."""

    def series(y, z):
        k = (np.arange(200) + 0.5)[:, None] * np.pi
        return 1 - y**2 - (4 * np.sin(k) / k**3 * np.cos(k * y) * np.cosh(k * z) / np.cosh(k)).sum(axis=0)

    return series(y, z) / series(0, 0)


@pytest.mark.parametrize(
    ("extents", "kind", "sides"),
    [
        ([-1, 1, -1, 1], "mixed", OPEN),
        ([-1, 1, -1, 1], "tetra", PERIODIC),
        ([0, 1, 0, 1], "tetra", {"left": "farfield", "right": "outlet", "bottom": "symmetry", "front": "symmetry"}),
    ],
)
def test_a_square_duct(prepared, box_file, extents, kind, sides):
    flow = prepared(flow=LAMINAR, grid=box_file([0, 2, *extents], 3, kind, order=3), boundary=WALLS | sides)
    assert flow.fields[:, 0] == pytest.approx(square_duct(*flow.mesh.positions.T[1:]), abs=2e-4)
    assert not flow.fields[:, 1:].any()


def test_a_turned_duct_with_a_slanting_inlet(prepared, box_file):
    turn = Rotation.from_rotvec([0.4, -0.7, 0.9]).as_matrix()
    grid = box_file(
        [0, 2, -1, 1, -1, 1], 3, "tetra", mapping=lambda at: (at + np.outer(at[:, 1], [0.5, 0, 0])) @ turn.T
    )
    flow = prepared(flow=LAMINAR, grid=grid, boundary=WALLS | OPEN)
    exact = np.outer(square_duct(*(flow.mesh.positions @ turn).T[1:]), turn[:, 0])
    assert flow.fields[:, :3] == pytest.approx(exact, abs=2e-4)


def test_a_duct_along_z(prepared):
    flow = prepared(flow=LAMINAR, grid=PLANE | SPAN | {"x": [-1, 1]}, boundary=dict.fromkeys(SIDES[:4], "wall"))
    assert flow.fields[:, 2] == pytest.approx(square_duct(*flow.mesh.positions.T[:2]), abs=2e-4)


def test_a_pipe(prepared, tmp_path):
    with running_gmsh() as gmsh:
        gmsh.model.occ.addCylinder(0, 0, 0, 2, 0, 0, 1)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "pipe.msh"))
    grid, sides = {"kind": "mesh", "file": "pipe.msh"}, OPEN | {"outer": "wall"}
    prepared(flow=LAMINAR, grid=grid, boundary=sides)
    assert not [line for line in prepared.lines if "parallel" in line]  # though its flat faces tilt
    flow = prepared(flow=LAMINAR, grid=grid | {"order": 3}, boundary=sides)
    radius = np.hypot(*flow.mesh.positions.T[1:])
    assert flow.fields[:, 0] == pytest.approx(1 - radius**2, abs=1e-3)

    turbulent = {"reynolds": 180, "mach": 0, "profile": "cess"}
    pipe = prepared(flow=turbulent, grid=grid | {"order": 3}, boundary=sides)
    line = prepared(
        flow=turbulent | {"axisymmetric": True}, grid={"kind": "line", "y": [0, 1]}, boundary={"top": "wall"}
    )
    assert pipe.fields[:, 0] == pytest.approx(np.interp(radius, line.mesh.positions[:, 1], line.fields[:, 0]), abs=0.1)


@pytest.mark.parametrize(
    ("flow", "grid", "sides"),
    [
        ({}, {}, PERIODIC),
        ({}, {"order": 2, "dy": 0.4}, OPEN | {"top": "symmetry"}),
        ({}, {"solids": [[0, 1, -1, 0]]}, OPEN),
        ({"profile": "couette"}, {}, PERIODIC | {"bottom": "moving-wall"}),
        ({"profile": "couette"}, {}, OPEN),
        ({"profile": "cess", "eddy_viscosity": "cess"}, {}, PERIODIC),
        ({"profile": "blasius", "leading_edge": -1, "mach": 0.5}, {}, {"top": "farfield"}),
    ],
)
@pytest.mark.parametrize("ends", ["periodic", "symmetry"])
def test_an_extruded_grid_has_the_planes_profile(prepared, flow, grid, sides, ends):
    flow, sides = LAMINAR | flow, {"bottom": "wall", "top": "wall"} | sides
    plane = prepared(flow=flow, grid=PLANE | grid, boundary=sides)
    volume = prepared(flow=flow, grid=PLANE | grid | SPAN, boundary=sides | {"front": ends, "back": ends})
    expected = plane.inputs.given_at(plane.mesh, volume.mesh.positions[:, :2])
    assert volume.fields == pytest.approx(plane.case.flow.equations.fields_of(expected), abs=1e-7)


def test_a_closed_box_has_no_section(prepared):
    with pytest.raises(InputError, match="needs a section through which the stream enters"):
        prepared(flow=LAMINAR, grid=PLANE | SPAN, boundary=WALLS)
