"""New meshes for given metrics, against exact volumes and walls; and the metric, against exact optima."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from randres_hpc.case.file import case_of
from randres_hpc.flow.adaptation.local_errors import LocalErrors, _directions, element_frames
from randres_hpc.flow.adaptation.metric import Aim, with_metric
from randres_hpc.flow.adaptation.remeshing import Remesher
from randres_hpc.flow.adaptation.simplices import Simplices
from randres_hpc.flow.discretization.conditions import face_conditions
from randres_hpc.flow.inputs import FlowInputs
from randres_hpc.flow.mean.interpolation.elements import sampled
from randres_hpc.flow.mesh.connectivity import Resolution
from randres_hpc.flow.mesh.settings import GridSettings, within
from randres_hpc.formats.meshes.gmsh_script import unsafe_word
from randres_hpc.reporter import Reporter

SQUARE = {"kind": "rectangle", "x": [0, 1], "dx": 0.25, "y": [0, 1], "dy": 0.25}
PERIODIC = dict.fromkeys(("left", "right", "bottom", "top"), "periodic")


def flow_case(grid, **tables):
    return case_of({"flow": {"reynolds": 10, "mach": 0}, "grid": grid, **tables}, Path()).flow


def mesh_of(case, degree):
    return FlowInputs(case, Reporter()).geometry().mesh(Resolution(case.grid.refine, degree))


def remeshed(case, sizes, folder, degree=3):
    """`sizes` gives the wanted lengths [point, axis] at points."""
    start, _ = Simplices.of(mesh_of(case, 1))
    logarithms = -2 * np.log(sizes(start.points))[:, :, None] * np.eye(start.dimension)
    assert not Remesher(case).write(replace(start, log_metric=logarithms), folder / "new.msh", degree + 1)
    return mesh_of(replace(case, grid=GridSettings("mesh", file=folder / "new.msh")), degree)


def volumes(mesh):
    return np.concatenate([batch.points.weight.sum(axis=1) for batch in mesh.batches()])


def test_new_nodes_lie_on_the_true_wall_and_the_default_conditions_hold(mmg, tmp_path):
    case = flow_case({"kind": "cylinder", "radius": 4, "spacing": 0.05, "wake": 2, "refine": 0.2})
    mesh = remeshed(case, lambda at: 0.04 + 0.22 * (np.hypot(*at.T)[:, None] - 0.5) + 0 * at, tmp_path)
    wall = mesh.faces[mesh.faces.name == "body"]
    assert len(wall.name) > 3 * (mesh_of(case, 1).faces.name == "body").sum()
    assert np.linalg.norm(mesh.face_points(wall), axis=-1) == pytest.approx(0.5, abs=1e-5)
    assert volumes(mesh).sum() == pytest.approx(np.pi * (16 - 0.25), rel=1e-4)
    assert set(face_conditions(mesh, case.boundary, False)) == {"wall", "farfield", "outlet"}


def test_cells_are_stretched_and_end_where_a_patch_and_a_region_do(mmg, tmp_path):
    patch, box = {"side": "bottom", "region": "x < 0.3", "condition": "symmetry"}, (0.13, 0.61, -1, 0.42)
    case = flow_case(SQUARE, boundary={"bottom": "wall", "patches": [patch]}, forcing={"region": list(box)})
    mesh = remeshed(case, lambda at: 0 * at + [0.2, 0.02], tmp_path, 1)
    widths = np.ptp(mesh.element_points(slice(None)), axis=1).mean(axis=0)
    assert widths[0] > 6 * widths[1]
    slipping = mesh.faces[face_conditions(mesh, case.boundary, False) == "symmetry"]
    assert mesh.on(slipping).weight.sum() == pytest.approx(0.3, abs=1e-10)
    assert volumes(mesh) @ within(element_frames(mesh)[0], box) == pytest.approx(0.48 * 0.42, abs=1e-12)


@pytest.mark.parametrize("span, size", [({}, 0.06), ({"z": [0, 1], "dz": 0.25}, 0.17)])
def test_periodic_seams_are_refined_and_still_match(mmg, tmp_path, span, size):
    boundary = PERIODIC | ({"bottom": "wall", "top": "wall"} if span else {})
    mesh = remeshed(flow_case(SQUARE | span, boundary=boundary), lambda at: 0 * at + size, tmp_path, 1)
    assert set(mesh.faces.name) == ({"bottom", "top"} if span else set())
    assert volumes(mesh).sum() == pytest.approx(1)
    assert (abs(mesh.positions[:, 0] - 0.5) > 0.5 - 1e-9).sum() > 0.7 / size ** (mesh.dimension - 1)


def test_a_sharp_trailing_edge_is_kept(mmg, tmp_path):
    case = flow_case({"kind": "airfoil", "x": [-2, 3], "y": [-2, 2], "wake": 1, "upstream": 0.5, "refine": 0.25})
    mesh = remeshed(case, lambda at: 0.03 + 0.3 * np.hypot(at[:, :1] - 1, at[:, 1:]) + 0 * at, tmp_path)
    points = mesh.on(mesh.faces[mesh.faces.name == "body"])
    x = mesh.places(mesh.faces.element[mesh.faces.name == "body"], points)[..., 0]
    assert -(x * points.normal[..., 0] * points.weight).sum() == pytest.approx(0.0817, abs=2e-4)  # NACA 0012's area


def test_the_metric_has_the_size_and_the_shape_that_are_best_for_a_quadratic():
    rich, (mesh, elements) = mesh_of(flow_case(SQUARE | {"refine": 2}), 2), Simplices.of(mesh_of(flow_case(SQUARE), 1))
    directions = _directions(rich, rich.positions**2 @ [[1.0], [4.0]], 0)
    errors = LocalErrors(*element_frames(rich), np.full(16, 0.09 / 16), directions)
    mesh, is_enough = with_metric(mesh, errors.centres[elements], [], [errors], 1, Aim(0.01, 1, 1, 1e9))
    sizes = np.exp(-np.diagonal(mesh.log_metric, axis1=1, axis2=2) / 2)
    assert is_enough
    assert sizes[:, 0] / sizes[:, 1] == pytest.approx(2, rel=0.05)
    left = 2 * np.sqrt(1 * 16) / (1 + 16)  # of the error, by the shape alone
    assert np.sqrt(sizes.prod(axis=1)) == pytest.approx(0.25 / np.sqrt(9 * left), rel=0.07)


def test_a_thin_layer_that_is_much_coarsened_has_no_slivers(mmg, tmp_path):
    layer = {"kind": "rectangle", "x": [0, 1], "dx": 0.006, "y": [0, 0.3], "dy": [0.0002, 0.1]}

    def sizes(at):
        return np.column_stack([0.02 + 0.2 * (at[:, 0] - 0.6) ** 2 + 0.5 * at[:, 1], 0.0004 + 0.5 * at[:, 1]])

    mesh = remeshed(flow_case(layer), sizes, tmp_path, 1)
    shares = volumes(mesh) / (3**0.5 / 4 * sizes(element_frames(mesh)[0]).prod(axis=1))
    assert 0.1 < shares.min() < shares.max() < 4


@pytest.mark.parametrize("of_triangles", [False, True])
def test_a_cubic_is_carried_exactly_to_other_points(mmg, tmp_path, of_triangles):
    case, targets = flow_case(SQUARE), np.random.default_rng(0).random((50, 2))
    mesh = remeshed(case, lambda at: 0 * at + [0.5, 0.1], tmp_path) if of_triangles else mesh_of(case, 3)

    def cubic(at):
        return at**3 - 2 * at**2 * at[..., ::-1]

    assert sampled(mesh, cubic(mesh.points), targets) == pytest.approx(cubic(targets), abs=1e-10)
    assert sampled(mesh, mesh.points, targets, is_linear=True) == pytest.approx(targets)


@pytest.mark.parametrize(
    "script, word",
    [
        ('R = 1; Lx[] = {2}; // SystemCall\nDisk(1) = {0, 0, 0, R}; Physical Curve("Save") = {1};', None),
        ('SystemCall "ls";', "SystemCall"),
        ('Include = 1; Include "other.geo";', "Include"),
        ('/* " */ Merge "other.geo"; // "', "Merge"),
        ("Field[1] = ExternalProcess;", "ExternalProcess"),
        ('Delete "file";', "Delete"),
        ("Unheard 3;", "Unheard"),
    ],
)
def test_only_a_script_of_plain_geometry_counts_as_harmless(script, word):
    assert unsafe_word(script) == word
