"""Meshes whose nodes are repeated, hang, or are off by rounding."""

import numpy as np
import pytest
from meshing import rectangle, write_gmsh

from randres_hpc import run_case
from randres_hpc.errors import InputError
from randres_hpc.flow.checks.topology import mesh_findings
from randres_hpc.flow.mesh.connectivity import Resolution
from randres_hpc.flow.mesh.grid import Grid
from randres_hpc.flow.mesh.structured.geometry import StructuredGeometry
from randres_hpc.flow.mesh.unstructured.from_data import data_geometry
from randres_hpc.flow.mesh.unstructured.from_file import file_geometry
from randres_hpc.formats.meshes.contents import MeshFile
from randres_hpc.parallel.runtime.libraries import MPI
from randres_hpc.reporter import LineReporter, Reporter

ROUNDINGS = {
    "exact": lambda x: x,
    "last bit": lambda x: np.nextafter(x, np.inf),
    "single": lambda x: x.astype(np.float32).astype(float),
    "six digits": lambda x: np.char.mod("%g", x).astype(float),
}
STRETCHED = np.append(0, np.geomspace(1e-3, 1, 9))
LINEAR = Resolution(1, 1)


def turned(points):
    return points @ [[0.8, 0.6], [-0.6, 0.8]] + [np.pi, 0.1]


def block(x, y, kind="quads"):
    points, (cells,), _ = rectangle(np.array(x, float), np.array(y, float), kind)
    return points, cells


def together(*blocks):
    firsts = np.cumsum([0, *(len(points) for points, _ in blocks)])
    cells = [cells + first for (_, cells), first in zip(blocks, firsts, strict=False)]
    return np.vstack([points for points, _ in blocks]), np.vstack(cells)


def merged(points, cells):
    points, number = np.unique(points.round(12), axis=0, return_inverse=True)
    return points, number.ravel()[cells]


def from_file(points, cells, edges=None, conditions=None, axisymmetric=False, lines=None):
    held = MeshFile(points, {"triangle" if cells.shape[1] == 3 else "quad": cells}, edges or {})
    return file_geometry(held, conditions or {}, axisymmetric, LineReporter(([] if lines is None else lines).append))


def from_data(points, cells, is_at_rest=lambda at: np.zeros(at.shape, bool)):
    return data_geometry(points @ [1, 1j], [cells], is_at_rest, {}, False, Reporter())


def area_and_perimeter(mesh):
    return sum(batch.points.size.sum() for batch in mesh.batches()), mesh.on(mesh.faces).size.sum()


@pytest.mark.parametrize("source", [from_file, from_data])
@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("kind", ["triangles", "quads"])
def test_cells_with_their_own_nodes_are_joined(source, rounding, kind):
    points, cells = block(np.linspace(0, 2, 6), STRETCHED, kind)
    copies = turned(points)[cells]
    copies[::2] = ROUNDINGS[rounding](copies[::2])
    mesh = source(copies.reshape(-1, 2), np.arange(cells.size).reshape(cells.shape)).mesh(LINEAR)
    assert (mesh.size, len(mesh.faces.name)) == (60, 28)


@pytest.mark.parametrize("source", [from_file, from_data])
@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("rows", [4, 8, 12, 7])
@pytest.mark.parametrize("kind", ["triangles", "quads"])
def test_blocks_are_joined_whether_they_match_or_not(source, rounding, rows, kind):
    first, second = block([0, 1, 2], np.linspace(0, 1, 5), kind), block([2, 2.5, 3], np.linspace(0, 1, rows + 1), kind)
    points, cells = together((turned(first[0]), first[1]), (ROUNDINGS[rounding](turned(second[0])), second[1]))
    mesh = source(points, cells).mesh(Resolution(1, 2))
    assert area_and_perimeter(mesh) == pytest.approx((3, 8), rel=1e-4)
    assert not mesh_findings(mesh, np.full(len(mesh.faces.name), "farfield"))


def test_a_refined_patch_and_a_step_are_joined():
    points, cells = block(range(5), range(5))
    patch, step = block(np.linspace(1, 2, 5), np.linspace(1, 2, 3)), block([4, 5], [0, 1, 2.5])
    lines = []
    mesh = from_file(*merged(*together((points, np.delete(cells, 5, 0)), patch, step)), lines=lines).mesh(LINEAR)
    assert area_and_perimeter(mesh) == pytest.approx((18.5, 18))
    assert "10 hanging nodes in [1, 4, 1, 2.5]" in lines[0]


def test_a_collapsed_side_makes_a_triangle():
    points, cells = block(np.linspace(0, 1, 4), np.linspace(0, 2 * np.pi, 9))
    disc = points[:, :1] * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])])
    mesh = from_data(disc, cells).mesh(LINEAR)
    assert (mesh.size, len(mesh.faces.name)) == (25, 8)


@pytest.mark.parametrize(
    ("turn", "conditions", "names"),
    [
        (2, {"outer": "wall"}, ["outer"]),
        (2, {}, ["outer", "right"]),
        (2, {"outer": "wall", "right": "outlet"}, ["outer", "right"]),
        (1, {"outer": "wall", "left": "inlet"}, ["left", "outer", "right"]),
        (1, {"outer": "wall", "left": "wall"}, ["left", "outer"]),
    ],
)
def test_an_unnamed_disc_gets_an_outlet_only_in_a_stream(turn, conditions, names):
    points, cells = block(np.linspace(0, 1, 4), np.pi * np.linspace(-0.5, turn - 0.5, 17))
    disc = points[:, :1] * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])])
    geometry = data_geometry(
        disc @ [1, 1j], [cells], lambda at: np.zeros(at.shape, bool), conditions, False, Reporter()
    )
    assert np.unique(geometry.names).tolist() == names


def test_a_plate_between_blocks_stays():
    points, cells = together(block(range(6), [-1, 0]), block(range(6), [0, 1]))
    lower = np.array([[3, 5], [5, 7], [7, 9]])  # from x = 1 to 4
    mesh = from_data(points, cells, lambda at: (at.imag == 0) & (abs(at.real - 2.5) < 2)).mesh(LINEAR)
    assert (mesh.size, (mesh.faces.name == "body").sum()) == (20, 6)

    rim = mesh.face_points(mesh.faces[mesh.faces.name != "body"]) @ [1, 1j]
    outer = abs(rim[..., None] - points @ [1, 1j]).argmin(axis=-1)
    edges = {"lower": lower, "upper": lower + 11, "outer": outer}
    is_upper = (points[outer, 1].sum(axis=1) > 0)[:, None] & (outer < 12)
    outer[is_upper] += 11
    named = from_file(points, cells, edges, {"lower": "wall", "upper": "wall"}).mesh(LINEAR)
    assert (named.size, (named.faces.name == "upper").sum()) == (20, 3)
    assert not mesh_findings(named, np.where(named.faces.name == "outer", "farfield", "wall"))

    lines = []
    unnamed = from_file(mesh.points, mesh.cells[0].points[:, [0, 2, 3, 1]], lines=lines).mesh(LINEAR)
    assert unnamed.size == 20 and "3 edges in [1, 4, 0, 0] is taken as a plate" in lines[0]


def test_a_seam_is_no_plate_where_it_meets_a_wall():
    y = np.append(0, np.geomspace(1e-6, 1, 20))
    mesh = from_data(*together(block([0, 1], y), block([1, 2], y)), lambda at: at.imag < 1e-3).mesh(LINEAR)
    assert mesh.size == 3 * 21


def test_hanging_nodes_change_a_gain_no_more_than_the_cells_do(tmp_path):
    def gain(rows):
        blocks = block([0, 1, 2], np.linspace(-1, 1, rows + 1)), block([2, 2.5, 3], np.linspace(-1, 1, 9))
        points, cells = together(*blocks)
        write_gmsh(tmp_path / "a.msh", points, [cells], {})
        (tmp_path / "case.toml").write_text("omega = 0.3\nkz = 1\nmodes = 1")
        flow, grid = {"profile": "poiseuille", "reynolds": 20, "mach": 0}, {"kind": "mesh", "order": 4}
        boundary = {"left": "inlet", "bottom": "wall", "top": "wall"}
        grid |= {"file": str(tmp_path / "a.msh"), "refine": 2}
        return run_case(tmp_path / "case.toml", comm=MPI.COMM_SELF, flow=flow, grid=grid, boundary=boundary).gain

    assert gain(4) == pytest.approx(gain(8), rel=1e-3)


def pipe(structured, radii, offset=0.0):
    points, cells = block(np.linspace(0, 4, 5), radii)
    points[points[:, 1] == 0, 1] = offset
    if structured:
        return StructuredGeometry(Grid.of(*points.T.reshape(2, 5, -1)), axisymmetric=True)
    return from_file(points, cells, axisymmetric=True)


@pytest.mark.parametrize("structured", [True, False])
@pytest.mark.parametrize("offset", [6e-17, 4e-8, -4e-8, [0, 2e-6, -1e-6, 0, 1e-7]])
def test_an_axis_is_at_zero_exactly(structured, offset):
    mesh = pipe(structured, np.linspace(0, 1, 7), offset).mesh(Resolution(2, 3))
    assert not mesh.face_points(mesh.faces[mesh.faces.name == "bottom"])[..., 1].any()


@pytest.mark.parametrize("structured", [True, False])
@pytest.mark.parametrize("radii", [[0, 1e-9, 2e-9, 1], [1e-5, 0.5, 1], [1e-7, 2e-7, 1], [1, 1 + 1e-6, 1 + 2e-6]])
def test_thin_cells_and_wires_are_no_axis(structured, radii):
    assert np.unique(pipe(structured, radii).mesh(LINEAR).points[..., 1]).tolist() == radii


def test_an_axis_ends_at_a_slender_cone():
    x, y = np.meshgrid(np.linspace(0, 4, 12), np.linspace(0, 1, 5), indexing="ij")
    grid = Grid.of(x, y + 0.1 * np.maximum(x - x[5], 0))
    x, y = StructuredGeometry(grid, axisymmetric=True).mesh(Resolution(2, 3)).points[:, 0].T
    assert np.array_equal(y == 0, x <= 20 / 11 + 1e-9)


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_structured_seam_and_period_allow_for_rounding(rounding):
    ring = np.exp(1j * np.linspace(1, 1 + 2 * np.pi, 25))[:, None] * (1 + STRETCHED)
    points = np.array([ring.real, ring.imag])
    points[:, -1] = ROUNDINGS[rounding](points[:, -1])
    assert set(StructuredGeometry(Grid.of(*points)).mesh(Resolution(4, 1)).faces.name) == {"bottom", "top"}
    points, _ = block(np.linspace(0, 2, 5), STRETCHED)
    grid = Grid.of(*ROUNDINGS[rounding](turned(points)).T.reshape(2, 5, -1))
    assert StructuredGeometry(grid, (True, False)).mesh(LINEAR).size == 40


@pytest.mark.parametrize("structured", [True, False])
@pytest.mark.parametrize("refine", [1e4, 1e300])
def test_a_slip_in_refine_is_refused(structured, refine):
    with pytest.raises(InputError, match=r"far too many") as refusal:
        pipe(structured, [0, 0.5, 1]).mesh(Resolution(refine, 1))
    assert "grid.refine" in str(refusal.value)
